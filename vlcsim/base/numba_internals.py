"""The three uses of Numba's undocumented parts. If a release breaks one, runs only become slower.

- A disk cache that follows all the code in a loop and survives damaged files. Without it, each
  process compiles its loops again. Numba's own cache is no substitute, since it can be stale.
- Machine code only for the loops that Python calls. Without it, the first run compiles for longer.
- An addition of eight numbers in one instruction. Without it, a plain loop adds them.
"""

import copy
import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np

# Another compiler could crash the shortcuts below, so only the tested version of Numba takes them.
_HAS_KNOWN_COMPILER = numba.version_info.short == (0, 68)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, which takes less time to compile.

    Numba wraps each function for Python and makes its machine code, even if it is only ever
    inlined into another. Here a call from compiled code gets a twin without those two steps. The
    twin is still optimised on its own, or the loops around it would run up to 40% slower.
    """
    if not _HAS_KNOWN_COMPILER:
        return numba.njit(**options)(function)
    outer, inner = _compilers()
    loop = numba.njit(**options, pipeline_class=outer)(function)
    twin = numba.njit(**options, pipeline_class=inner, no_cpython_wrapper=True)(function)

    def call_template(kinds: Any, keywords: Any) -> Any:
        """Compile once for all whole numbers, unless the function needs a constant one."""
        constant = numba.types.IntegerLiteral
        general = [kind.literal_type if isinstance(kind, constant) else kind for kind in kinds]
        with suppress(numba.TypingError):
            return twin.get_call_template(general, keywords)
        return twin.get_call_template(kinds, keywords)

    loop.get_call_template, loop.get_overload = call_template, twin.get_overload
    return loop


@cache
def _compilers() -> tuple[type, type]:
    """Return the compiler of a function that Python calls, and that of one that is inlined."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class OuterCode(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            """Simplify the loop, but not the long wrapper that converts Python's arguments."""
            if module.name != "wrapper":
                super()._optimize_functions(module)
                return
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if function.name.startswith("_ZN7cpython"):
                    function.add_function_attribute("noinline")
                    function.add_function_attribute("optnone")

    class InnerCode(OuterCode):
        @property
        def codegen(self) -> Any:
            codegen = copy.copy(self._codegen)
            codegen.set_env = lambda name, environment: None  # It writes into the machine code.
            return codegen

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    def compiler_of(code: Any) -> type:
        class OwnCompiler(Compiler):  # type: ignore[misc]
            def compile_extra(self, function: Any) -> Any:
                self.state.library = code(self.state.targetctx.codegen(), function.__qualname__)
                self.state.library.enable_object_caching()
                return super().compile_extra(function)

        return OwnCompiler

    return compiler_of(OuterCode), compiler_of(InnerCode)


def cache_on_disk(loop: Any, fingerprint: Callable[[], str]) -> None:
    """Keep a loop's machine code on disk, and reuse it while `fingerprint()` stays the same."""
    try:
        loop._cache = _cache_class()(loop.py_func, fingerprint)
    except (RuntimeError, OSError):
        pass  # No folder can be written to.
    except Exception:
        _report_missing_cache()


@cache
def _report_missing_cache() -> None:
    logging.getLogger("vlcsim").warning(
        "vlcsim cannot store compiled code with Numba %s, so each run starts slowly. The results "
        "are not affected. Upgrade vlcsim, or install an earlier version of Numba.",
        numba.__version__,
    )


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    class Cache(FunctionCache):  # type: ignore[misc]
        """A cache whose failure, such as a full disk, costs a compilation and never the run."""

        def __init__(self, function: Callable[..., Any], fingerprint: Callable[[], str]) -> None:
            super().__init__(function)
            self._cache_file: Any = _CheckedFiles(self._cache_file, fingerprint, dumps)

        def load_overload(self, signature: Any, context: Any) -> Any:
            with suppress(Exception):  # A damaged pickle can raise anything.
                if not _HAS_KNOWN_COMPILER:
                    return super().load_overload(signature, context)
                # Numba would first import all that it can compile. Stored code needs only this.
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            with suppress(Exception):
                self.flush()
            return None

        def save_overload(self, *arguments: Any, **keywords: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments, **keywords)

    return Cache


class _CheckedFiles:
    """Numba's cache files, with the loop's fingerprint in each key and a checksum on each entry.

    Damaged machine code would crash the process, hence the checksum. An entry also repeats its
    key, because workers that compile at the same time may give two entries one file name.
    """

    def __init__(
        self, files: Any, fingerprint: Callable[[], str], dumps: Callable[[Any], bytes]
    ) -> None:
        self._files, self._fingerprint, self._dumps = files, fingerprint, dumps
        self.flush = files.flush

    def save(self, key: Any, data: Any) -> None:
        key = self._extended(key)
        packed = self._dumps((key, data))
        self._files.save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        key = self._extended(key)
        checksum, packed = self._files.load(key) or (None, b"")
        if hashlib.sha256(packed).digest() != checksum:
            return None
        saved_key, data = pickle.loads(packed)
        return data if saved_key == key else None

    def _extended(self, key: Any) -> tuple[Any, str, str]:
        return key, self._fingerprint(), repr(_field_names(key))


def _field_names(item: Any) -> list[Any]:
    """Return the fields of each NamedTuple among a loop's argument types, which Numba ignores."""
    parts = item if isinstance(item, tuple) else getattr(item, "types", ())
    return [getattr(item, "fields", None), *map(_field_names, parts)]


@cache
def vector_addition() -> Any:
    """Return `add_eight` as one vector instruction, or None if a trial of it fails.

    Numba does not vectorise so short a loop by itself.
    """
    with suppress(Exception):
        add = _vector_intrinsic()
        target, source = np.ones((2, 10), np.float32)
        numba.njit(lambda target, source: add(target, 1, source, 2))(target, source)
        if target.tolist() == [1, *[2] * 8, 1]:
            return add
    return None


def _vector_intrinsic() -> Any:
    from llvmlite import ir
    from numba.extending import intrinsic

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), 8)
        pointers = []
        for k in (0, 2):  # Each array is followed by its index.
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            element = builder.gep(data, [arguments[k + 1]])
            pointers.append(builder.bitcast(element, vector.as_pointer()))
        total = builder.fadd(*(builder.load(pointer, typ=vector, align=4) for pointer in pointers))
        builder.store(total, pointers[0], align=4)

    def add(_context: Any, _target: Any, _at: Any, _source: Any, _start: Any) -> Any:
        flat = numba.float32[::1]
        return numba.void(flat, numba.intp, flat, numba.intp), generate

    return intrinsic(add)
