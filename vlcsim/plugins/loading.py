"""Load one plugin, ask it what it offers, and keep its errors and prints apart from ours."""

import hashlib
import inspect
import os
import sys
import threading
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast

import pluggy

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, describe, sentence, suggest
from vlcsim.plugins import hooks

Kind: TypeAlias = Literal["orientation", "location", "mobility", "association"]
HOOKS: dict[Kind, str] = {
    "orientation": "vlcsim_orientation_distributions",
    "location": "vlcsim_location_distributions",
    "mobility": "vlcsim_mobility_models",
    "association": "vlcsim_association_policies",
}
DISTRIBUTION_KINDS: tuple[Kind, ...] = ("orientation", "location")
NOUNS: dict[Kind, str] = {
    "orientation": "distribution",
    "location": "distribution",
    "mobility": "mobility model",
    "association": "policy",
}
FILE_MODULE_PREFIX = "vlcsim_plugin_"  # For the name of each module that is made from a file.


@dataclass(frozen=True)
class Plugin:
    """A loaded plugin, with the factory for each kind and name that it offers."""

    name: str
    version: str
    factories: Mapping[tuple[Kind, str], hooks.Factory]


def load_plugin(source: object) -> Plugin:
    """Load an entry point, a Python file, a module, a single hook, or any object with hooks."""
    load: Callable[[], object]
    version = None
    # The class is compared by name, because after Dask has imported the package importlib_metadata,
    # entry points are instances of that package's class.
    if type(source).__name__ == "EntryPoint":
        source = cast(EntryPoint, source)
        name, load = source.dist.name if source.dist else source.name, source.load
        version = source.dist.version if source.dist else None
    elif isinstance(source, str | os.PathLike):
        code = files.read_bytes(source, what="plugin", limit_mb=64)
        digest = hashlib.sha256(code).hexdigest()[:12]
        name, version = Path(source).name, f"sha256:{digest}"
        load = lambda: _run_file(Path(source), code, FILE_MODULE_PREFIX + digest)  # noqa: E731
    else:
        name, load = getattr(source, "__name__", type(source).__name__), lambda: source
    with running_plugin(f"plugin {name} cannot be imported"):
        plugin = load()
    if inspect.isfunction(plugin):  # A single hook, as in a notebook.
        plugin = type(name, (), {plugin.__name__: staticmethod(plugin)})
    with running_plugin(f"plugin {name}"):
        has = set(dir(plugin)) if inspect.isclass(plugin) else set()
        if has & {"cdf", "from_uniform"} and has.isdisjoint(HOOKS.values()):
            raise VlcsimError(f"it is a distribution's class. Give an instance, as in {name}(...)")
        factories = dict(_offers(plugin() if inspect.isclass(plugin) else plugin))
    return Plugin(name, version or str(getattr(plugin, "__version__", "unknown")), factories)


@contextmanager
def running_plugin(label: str) -> Iterator[None]:
    """Run a plugin's code. Any error becomes a VlcsimError that starts with `label`.

    What the code prints goes to standard error, so that it cannot corrupt a result such as JSON.
    """
    try:
        with PRINTS_TO_STDERR:
            yield
    except VlcsimError as error:
        raise VlcsimError(sentence(f"{label}: {error}")) from error.__cause__
    except (Exception, SystemExit) as error:
        raise VlcsimError(sentence(f"{label}: {describe(error)}")) from error


def _run_file(path: Path, code: bytes, module_name: str) -> types.ModuleType:
    module = types.ModuleType(module_name)
    module.__file__ = str(path)
    sys.modules[module_name] = module  # Dataclasses look their module up there.
    # Python itself reads UTF-8 and declared encodings, but not the UTF-16 that PowerShell writes.
    source = files.decode(code, source=path) if b"\0" in code else code
    exec(compile(source, str(path), "exec"), vars(module))
    return module


def _offers(plugin: object) -> Iterator[tuple[tuple[Kind, str], hooks.Factory]]:
    # Each plugin has its own manager. With a shared one, a broken plugin would stop all others.
    manager = pluggy.PluginManager("vlcsim")
    manager.add_hookspecs(hooks)
    manager.register(plugin, "plugin")
    marked = {caller.name for caller in manager.get_hookcallers(plugin) or ()}
    if unknown := sorted(marked - set(HOOKS.values())):
        raise VlcsimError(f"there is no hook '{unknown[0]}'. {suggest(unknown[0], HOOKS.values())}")
    for name in HOOKS.values():
        if hasattr(plugin, name) and name not in marked:
            raise VlcsimError(f"{name} lacks its decorator. Put @vlcsim.hookimpl above it")
    if not marked:
        raise VlcsimError(f"it has no hook. Mark {' or '.join(HOOKS.values())} with @hookimpl")
    for kind, hook in HOOKS.items():
        if hook not in marked:
            continue
        for offer in getattr(manager.hook, hook)() or [None]:
            if not isinstance(offer, Mapping):
                raise VlcsimError(f"{hook} must return {{name: factory}}, but gave {offer!r:.60}")
            for name, factory in offer.items():
                if not isinstance(name, str) or not callable(factory):
                    raise VlcsimError(
                        f"{hook} must return {{name: factory}}, but {name!r} is not the name of a "
                        "function. Wrap a finished distribution as `lambda: distribution`"
                    )
                yield (kind, name), factory


class _StdoutProxy:
    """Replaces `sys.stdout`. It writes to standard error for the redirected threads only."""

    def __init__(self, stdout: Any, depths: dict[int, int]) -> None:
        self.stdout, self._depths = stdout, depths

    def __getattr__(self, name: str) -> Any:
        stream = sys.stderr if threading.get_ident() in self._depths else self.stdout
        return getattr(stream, name) if stream is not None else lambda *_: None


class _ThreadRedirection:
    """Like `redirect_stdout(sys.stderr)`, but it affects only the threads that are inside it."""

    def __init__(self) -> None:
        # The lock is reentrant, because the garbage collector may close a plugin's generator at
        # any moment, and that enters this context too.
        self._lock = threading.RLock()
        self._depths: dict[int, int] = {}  # How many times each thread has entered.
        # The proxy is kept alive here, because `print` holds no reference while it writes.
        self._proxy = _StdoutProxy(None, self._depths)

    def __enter__(self) -> None:
        thread = threading.get_ident()
        with self._lock:
            self._depths[thread] = self._depths.get(thread, 0) + 1
            if not isinstance(sys.stdout, _StdoutProxy):
                if self._proxy.stdout is not sys.stdout:
                    self._proxy = _StdoutProxy(sys.stdout, self._depths)
                sys.stdout = self._proxy

    def __exit__(self, *_: object) -> None:
        thread = threading.get_ident()
        with self._lock:
            if depth := self._depths.pop(thread) - 1:
                self._depths[thread] = depth
            if not self._depths and isinstance(sys.stdout, _StdoutProxy):
                sys.stdout = sys.stdout.stdout


PRINTS_TO_STDERR = _ThreadRedirection()
