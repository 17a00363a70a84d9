"""Loops that Numba compiles on first use, and keeps on disk for later processes.

This module uses Numba's public interface only. The rest is in `numba_internals`.
"""

import enum
import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, overload

from vlcsim.base import numba_internals, progress
from vlcsim.base.arrays import Floats, Values

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a loop. It may use the constants and the compiled functions of any package."""
    # NumPy's error model omits the test for a division by zero, which lets loops vectorise.
    options = {"error_model": "numpy", "nogil": True, "forceinline": True, "no_cfunc_wrapper": True}
    loop = numba_internals.jit(function, **options)
    numba_internals.cache_on_disk(loop, partial(_fingerprint, loop))
    return loop


class _Announcer(event.Listener):  # type: ignore[misc]
    """Makes each compilation a task. They nest, and Numba's lock keeps them to one thread."""

    def __init__(self) -> None:
        self._tasks: list[ExitStack] = []

    def on_start(self, _: object) -> None:
        self._tasks.append(task := ExitStack())
        task.enter_context(progress.task(progress.COMPILING))

    def on_end(self, _: object) -> None:
        if self._tasks:  # Ctrl-C can come before `on_start`.
            self._tasks.pop().close()


event.register("numba:compile", _Announcer())


def value_at(values: Values, k: int) -> float:
    """Return the value of sample k, from an array or from one number that holds for all samples.

    A loop that calls this is compiled once for each case, so the plain number costs no time.
    """
    return float(values[k]) if isinstance(values, np.ndarray) else values


@overload(value_at, strict=False, jit_options={"forceinline": True})  # type: ignore[untyped-decorator]
def _compile_value_at(values: Any, k: Any) -> Callable[..., Any]:
    if isinstance(values, numba.types.Array):
        return lambda values, k: values[k]
    return lambda values, k: values


def add_eight(target: Floats, at: int, source: Floats, start: int) -> None:
    """Do `target[at : at + 8] += source[start : start + 8]` on flat, contiguous float32 arrays.

    In a compiled loop this is one vector instruction, if this version of Numba can emit it.
    """
    for lane in range(8):
        target[at + lane] += source[start + lane]


@overload(add_eight, strict=False, jit_options={"forceinline": True})  # type: ignore[untyped-decorator]
def _compile_add_eight(target: Any, at: Any, source: Any, start: Any) -> Callable[..., Any]:
    if (add := numba_internals.vector_addition()) is None:
        return add_eight
    return lambda target, at, source, start: add(target, at, source, start)


def _fingerprint(loop: Any) -> str:
    """Return a hash of the code and the constants that are compiled into a loop.

    Numba itself watches only the file that defines the loop. It would keep stale machine code
    after a change to a function or a constant that the loop takes from another file.
    """
    parts = "\n".join(_describe(loop, (), set()))
    return hashlib.sha256(_compiler_sources() + parts.encode()).hexdigest()


@cache
def _compiler_sources() -> bytes:
    """Return the two files that set the compiler's options and define the functions above."""
    return Path(__file__).read_bytes() + Path(numba_internals.__file__).read_bytes()


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """Yield text that changes whenever this value would be compiled differently.

    Args:
        value: A compiled function, or anything that one refers to.
        names: The global and attribute names in the code that refers to the value.
        seen: The functions and modules that have been described already.
    """
    children: Any = ()
    if is_jitted(value):
        function = value.py_func
        yield function.__qualname__
        if function not in seen:
            seen.add(function)
            names = _names_in(function.__code__)
            constants = [c for c in function.__code__.co_consts if c is not function.__doc__]
            closure = [cell.cell_contents for cell in function.__closure__ or ()]
            used = [function.__globals__[name] for name in names if name in function.__globals__]
            yield repr((function.__code__.co_code, names))
            children = (*constants, function.__defaults__, *closure, *used)
    elif isinstance(value, CodeType):  # A nested function or a comprehension.
        yield repr(value.co_code)
        children = value.co_consts
    elif isinstance(value, ModuleType):
        yield value.__name__
        is_library = value.__name__.partition(".")[0] in ("numpy", "numba")
        if not is_library and (value, names) not in seen:
            seen.add((value, names))
            children = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, tuple):
        yield repr(getattr(value, "_fields", len(value)))
        children = value
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, enum.EnumMeta):
        children = tuple(value)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | enum.Enum | None):
        yield repr(value)
    else:  # A class, such as a NamedTuple, or a function that Numba implements itself.
        name = getattr(value, "__name__", type(value).__name__)
        yield repr((name, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)))
    for child in children:
        yield from _describe(child, names, seen)


def _names_in(code: CodeType) -> tuple[str, ...]:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return (*code.co_names, *(name for inner in nested for name in _names_in(inner)))
