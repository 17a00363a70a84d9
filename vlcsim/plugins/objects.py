"""Python objects that stand in a scenario without a hook: distributions and processes.

A scenario is plain data, so each object is replaced by what a file would hold. For a distribution
of SciPy, that is its name and parameters. Any other object counts as a plugin of its own name.
"""

import copy
import functools
import inspect
import math
import numbers
import sys
from contextlib import suppress
from typing import Any, Self

from vlcsim.distributions.contract import fingerprint_of
from vlcsim.plugins.loading import DISTRIBUTION_KINDS, HOOKS, Kind, running_plugin

PROCESS_KEYS: dict[str, Kind] = {"mobility.model": "mobility", "association.policy": "association"}
_MAX_NAME = 200  # The limit of a name in a scenario.
_OPEN_END = 1000.0  # In standard deviations. No float can hold the probability beyond it.


class ObjectName(str):
    """An object's name in a scenario, which carries the object until a registry takes it over.

    Attributes:
        source: The distribution, or the generator function.
        kinds: What it can serve as.
        fingerprint: For a distribution, the hash of its values. It tells two instances of one class
            apart, and an edited class from the original. For a process it is None.
    """

    source: Any
    kinds: tuple[Kind, ...]
    fingerprint: str | None = None

    @classmethod
    def of_process(cls, function: Any, *kinds: Kind) -> Self:
        name = cls(_name(function)[:_MAX_NAME])
        name.source, name.kinds = function, kinds
        return name

    @classmethod
    def of_distribution(cls, distribution: Any, called: str | None = None) -> Self:
        family = getattr(distribution, "dist", None)  # Of a frozen subclass of `rv_continuous`.
        name = cls(called or _name(family if is_distribution(family) else distribution))
        name.source, name.kinds = distribution, DISTRIBUTION_KINDS
        with running_plugin(f"distribution '{name}'"):
            name.fingerprint = fingerprint_of(distribution)
            # A copy keeps the scenario as it is if the object changes later. Not every object can
            # be copied, and some lose their parameters, as SciPy's `Normal` does.
            with suppress(Exception):
                if fingerprint_of(own := copy.deepcopy(distribution)) == name.fingerprint:
                    name.source = own
        return name

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # Nothing changes it.


def is_distribution(value: object) -> bool:
    """Tell whether an object is meant as a distribution, even if it breaks the contract."""
    if inspect.isclass(value) or inspect.ismodule(value):
        return False
    return any(callable(getattr(value, m, None)) for m in ("cdf", "ppf", "icdf", "from_uniform"))


def as_table(distribution: Any) -> dict[str, Any]:
    """Return the table that stands for a distribution in a scenario."""
    if table := _scipy_table(distribution):
        return table
    name = ObjectName.of_distribution(distribution)
    return {"distribution": name, "fingerprint": name.fingerprint}


def as_object(plugin: object) -> ObjectName | None:
    """Return an entry of `plugins=` by its name, or None if it is a plugin with hooks."""
    if isinstance(plugin, ObjectName):
        return plugin
    has_hook = any(name.startswith("vlcsim_") for name in dir(plugin))
    if has_hook or inspect.isclass(plugin) or _name(plugin) in HOOKS.values():
        return None
    if is_distribution(plugin):
        return ObjectName.of_distribution(plugin)
    return ObjectName.of_process(plugin, *PROCESS_KEYS.values()) if callable(plugin) else None


def take_objects(document: dict[str, Any] | list[Any]) -> list[ObjectName]:
    """Return the objects at any depth of a document, and leave only their names in it."""
    found = []
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        if isinstance(value, ObjectName):
            found.append(value)
            document[key] = str(value)  # type: ignore[index]
        elif isinstance(value, dict | list):
            found += take_objects(value)
    return found


def _name(value: Any) -> str:
    """Return the name of a function or of an object's class, with the arguments of a partial."""
    if not isinstance(value, functools.partial):
        return str(getattr(value, "__name__", type(value).__name__)).strip("<>")

    def text(argument: object) -> str:
        return str(argument) if isinstance(argument, numbers.Real | str) else "..."

    named = (f"{key}={text(argument)}" for key, argument in sorted(value.keywords.items()))
    return f"{_name(value.func)}({', '.join([*map(text, value.args), *named])})"


def _scipy_table(distribution: Any) -> dict[str, Any] | None:
    """Return the name and parameters of one of SciPy's own distributions, or else None."""
    if (stats := sys.modules.get("scipy.stats")) is None:  # It is slow to import.
        return None
    if type(distribution) is type(stats.multivariate_normal()):
        mean, cov = distribution.mean, distribution.cov
        return {"distribution": "multivariate_normal", "mean": mean, "cov": cov}
    if type(distribution) in (stats.Normal, type(stats.Normal())):
        return {"distribution": "normal", "mean": distribution.mu, "std": distribution.sigma}
    if type(distribution) is stats.Uniform:
        return {"distribution": "uniform", "low": distribution.a, "high": distribution.b}
    family = distribution.dist if hasattr(distribution, "dist") else distribution
    is_scipys = type(distribution).__module__.startswith("scipy.")
    # A user's subclass may have any name, so it must also have the class of SciPy's own family.
    namesake = getattr(stats, str(getattr(family, "name", "")), None)
    if not is_scipys or len({type(family), type(namesake)}) > 1:
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = dict(zip(names, getattr(distribution, "args", ()), strict=False))
    parameters |= getattr(distribution, "kwds", {})
    for name, value in parameters.items():
        if isinstance(value, float) and math.isinf(value):  # A scenario holds finite numbers.
            if family.name != "truncnorm" or name not in ("a", "b"):
                return None
            parameters[name] = math.copysign(_OPEN_END, value)
    in_order = {name: parameters[name] for name in names if name in parameters}
    return {"distribution": f"scipy.{family.name}", **in_order}
