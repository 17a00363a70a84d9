"""A plugin's mobility model or policy: bound to its options, sent to workers, and fingerprinted."""

import functools
import hashlib
import inspect
import io
import pickle
import sys
import types
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import cloudpickle
import scipy

from vlcsim.base.errors import VlcsimError
from vlcsim.plugins import interpreter
from vlcsim.plugins.loading import FILE_MODULE_PREFIX


@dataclass(frozen=True)
class Process:
    """The generator function of a SimPy process, with the options that the scenario gives it."""

    label: str  # For messages, such as "policy 'balancing' of plugin vlcsim-balancing".
    function: Callable[..., Any]
    options: dict[str, Any]

    def call(self, *arguments: Any) -> Any:
        """Call the function with a copy of the options, which it may then change freely."""
        return self.function(*arguments, **deepcopy(self.options))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the code itself, because a worker does not have a plugin's file or notebook."""
        try:
            return _restore, (self.label, pack(self.function), self.options)
        except Exception as error:
            raise VlcsimError(
                f"{self.label} cannot be sent to another process: {error}. If it uses an object "
                "such as an open file, create that inside the function."
            ) from error


def _normal(mu: Any, sigma: Any) -> Any:
    return scipy.stats.Normal(mu=mu, sigma=sigma)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # In SciPy 1.17, a pickle of any Normal comes back as the standard normal distribution.
        if (stats := sys.modules.get("scipy.stats")) and type(value) is stats.Normal:
            return _normal, (value.mu, value.sigma)
        return super().reducer_override(value)


def pack(code: object) -> bytes:
    """Return a pickle that can be loaded where a plugin's file or notebook is missing."""
    for name, module in list(sys.modules.items()):
        if name.startswith(FILE_MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    file = io.BytesIO()
    _Pickler(file).dump(code)
    return file.getvalue()


def _restore(label: str, code: bytes, options: dict[str, Any]) -> Process:
    """Unpickle a process. If that fails, the error is kept for the run, so the worker survives."""
    try:
        return Process(label, pickle.loads(code), options)
    except Exception as error:
        reason = f"a worker cannot load it: {error}. Install it there, or give it as a file"

    def fail(*_: Any, **__: Any) -> None:
        raise VlcsimError(reason)

    return Process(label, fail, options)


class _BytecodeHidden(Exception):
    """This Python does not show the content of code objects."""


def fingerprint(function: Any) -> str:
    """Return a hash by which a resumed sweep notices that a plugin's function has changed.

    It covers the function's code, and the values and the plugin's other code that the function
    names. It is the same in every Python process. Where the bytecode cannot be read, the hash is
    that of a pickle. A pickle holds line numbers, and sets in any order, so it may then report a
    change that has no effect.
    """
    inner = function.func if isinstance(function, functools.partial) else function
    plugin_package = _package(inner)
    # By id. The value is kept too, so that no other value can get its id.
    visited: dict[int, tuple[Any, str]] = {}

    def digest(value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in visited:
            visited[id(value)] = (value, "circle")  # For a value that contains itself.
            parts = [digest(part) for part in _parts(value, plugin_package)]
            if isinstance(value, set | frozenset):
                parts.sort()
            visited[id(value)] = (value, digest(repr(parts).encode()))
        return visited[id(value)][1]

    try:
        return digest(function)
    except _BytecodeHidden:
        return digest(pack(function))


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _parts(value: Any, plugin_package: str) -> list[Any]:
    """Return the values that define `value`. A library's code is defined by its name alone."""
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return list(_bytecode(value))
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, property):
        return [value.fget]
    if inspect.isfunction(value) or inspect.isclass(value):
        package = _package(value)
        is_library = package not in (plugin_package, "__main__") and package in sys.modules
        if is_library:
            return [package, value.__qualname__, getattr(value, "__wrapped__", None)]
        if inspect.isclass(value):
            members = [
                (name, member)
                for name, member in vars(value).items()
                if callable(member) or not name.startswith("__")
            ]
            return [value.__bases__, *members]
        scope, cells = value.__globals__, value.__closure__ or ()
        used = [scope[name] for name in _names_used(value.__code__) if name in scope]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    with suppress(Exception):  # A closure's cell may be empty, and an object may refuse pickling.
        if isinstance(value, types.CellType):
            return [value.cell_contents]
        return [getattr(value, "__wrapped__", None) or value.__reduce_ex__(4)]
    return [type(value)]


def _bytecode(code: types.CodeType) -> interpreter.Bytecode:
    if (content := interpreter.bytecode(code)) is None:
        raise _BytecodeHidden
    return content


def _names_used(code: types.CodeType) -> list[str]:
    """Return the global names and attributes that a function and its nested functions use."""
    _, names, constants = _bytecode(code)
    nested = (constant for constant in constants if isinstance(constant, types.CodeType))
    return [*names, *(name for inner in nested for name in _names_used(inner))]
