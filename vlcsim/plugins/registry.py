"""Find a distribution, mobility model or policy by name, and make it from a scenario's keys."""

import copy
import inspect
import json
import os
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from vlcsim.base.errors import VlcsimError, suggest, warn
from vlcsim.base.version import __version__
from vlcsim.distributions.builtin import FOR_ANGLES, FOR_LOCATIONS, scipy_distributions
from vlcsim.distributions.contract import fingerprint_of, to_distribution
from vlcsim.distributions.joint_contract import is_joint
from vlcsim.distributions.univariate import Distribution
from vlcsim.plugins.hooks import Factory
from vlcsim.plugins.joints import CheckedJoint
from vlcsim.plugins.loading import (
    DISTRIBUTION_KINDS,
    NOUNS,
    Kind,
    Plugin,
    load_plugin,
    running_plugin,
)
from vlcsim.plugins.objects import ObjectName, as_object
from vlcsim.plugins.processes import Process, pack

BUILT_IN = "vlcsim"  # The name of the plugin that offers the built-in distributions.
OBJECT = "Python object"  # The version of a plugin that is one object without a hook.
_CACHED_DISTRIBUTIONS = 256  # The cache is bounded, because a sweep may ask for 100,000.
# Plugins could take these names before they were built in, so a plugin's own still comes first.
_REPLACEABLE = ("ring", "heat_map", "multivariate_normal")


def _built_in(orientation: Mapping[str, Factory], location: Mapping[str, Factory]) -> Plugin:
    factories: dict[tuple[Kind, str], Factory] = {}
    for kind, offered in zip(DISTRIBUTION_KINDS, (orientation, location), strict=True):
        factories |= {(kind, name): factory for name, factory in offered.items()}
    return Plugin(BUILT_IN, __version__, factories)


@dataclass(frozen=True)
class Offer:
    """A distribution, mobility model or policy that a plugin offers under a name."""

    kind: Kind
    name: str
    plugin: Plugin

    @property
    def factory(self) -> Factory:
        return self.plugin.factories[self.kind, self.name]

    @property
    def signature(self) -> inspect.Signature:
        try:
            return inspect.signature(self.factory)
        except ValueError:  # Compiled code may not say what it takes.
            return inspect.signature(lambda **parameters: None)

    @property
    def description(self) -> str:
        described = self.factory.func if isinstance(self.factory, partial) else self.factory
        return (inspect.getdoc(described) or "").split("\n")[0]

    @property
    def label(self) -> str:
        """The name for messages, such as "distribution 'ramp' of plugin ramps.py"."""
        has_source = self.plugin.name != BUILT_IN and self.plugin.version != OBJECT
        source = f" of plugin {self.plugin.name}" if has_source else ""
        return f"{NOUNS[self.kind]} '{self.name}'{source}"

    @property
    def is_distribution(self) -> bool:
        return self.kind in DISTRIBUTION_KINDS

    @property
    def parameters(self) -> list[inspect.Parameter]:
        """The parameters that a scenario sets. A process gets its first three from the run."""
        slots = list(self.signature.parameters.values())
        given = [p for p in slots if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][:3]
        return [p for p in slots if self.is_distribution or p not in given]

    @property
    def _named(self) -> dict[str, inspect.Parameter]:
        slots = self.parameters
        return {p.name: p for p in slots if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}

    @property
    def required(self) -> list[str]:
        return [name for name, slot in self._named.items() if slot.default is slot.empty]

    def make(self, parameters: Mapping[str, Any]) -> object:
        """Return the distribution or the process, after checking that it takes these parameters."""
        if not self.is_distribution:
            self.require_process()
        takes_any = any(p.kind is p.VAR_KEYWORD for p in self.signature.parameters.values())
        if not takes_any and (unknown := parameters.keys() - self._named.keys()):
            name = min(unknown)
            known = [*self._named, "truncate"] if self.is_distribution else list(self._named)
            raise VlcsimError(f"it has no parameter '{name}'. {suggest(name, known or ['none'])}")
        missing = [name for name in self.required if name not in parameters]
        if missing:
            raise VlcsimError(f"missing parameter: {', '.join(missing)}. Add it to the table")
        if self.is_distribution:
            return self.factory(**parameters)
        self.signature.bind("env", "user", "rng", **parameters)
        return Process(self.label, self.factory, dict(parameters))

    def require_process(self) -> None:
        """Raise unless a run can call this as a process."""
        if inspect.iscoroutinefunction(self.factory) or inspect.isasyncgenfunction(self.factory):
            raise VlcsimError("it is async. Write a plain `def` that yields events")
        second = "user" if self.kind == "mobility" else "users"
        wrong = VlcsimError(f"it must take (env, {second}, rng), then its options")
        try:
            given = self.signature.bind_partial("env", "user", "rng").arguments
        except TypeError:
            raise wrong from None
        # A function of (env, user, door_m=9) would get the random generator as its door_m.
        defaults = (self.signature.parameters[name].default for name in given)
        if any(
            default is not None and default is not inspect.Parameter.empty for default in defaults
        ):
            raise wrong


def _offer_of(name: ObjectName, kind: Kind) -> Offer:
    def unchanged() -> object:
        if fingerprint_of(name.source) != name.fingerprint:
            raise VlcsimError("its values have changed since it was given. Give it again")
        return name.source

    factory = name.source if name.fingerprint is None else unchanged
    return Offer(kind, str(name), Plugin(str(name), OBJECT, {(kind, str(name)): factory}))


class Registry:
    """All that is offered by vlcsim itself, by installed packages, and by the given `plugins`.

    Attributes:
        offers: Each offer, by kind and name.
        faults: The errors of installed plugins that were not asked for. They are only warnings.
        files: The paths of the plugins that were given as files.
        objects: Those that were given without a hook, by kind, name and fingerprint.
    """

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self.offers: dict[tuple[Kind, str], Offer] = {}
        self.faults: list[VlcsimError] = []
        self._name_clashes: dict[tuple[Kind, str], VlcsimError] = {}
        self._built: dict[tuple[Kind, str], Distribution | CheckedJoint] = {}
        self._given: list[Plugin] = []
        self.objects: dict[tuple[Kind, str, str | None], ObjectName] = {}
        given = self._without_objects(listed(plugins))
        self.files = [Path(p).resolve() for p in given if isinstance(p, str | os.PathLike)]
        given = [p for p in given if not isinstance(p, str | os.PathLike)]

        self._add(_built_in(FOR_ANGLES, FOR_LOCATIONS))
        # An installed module that is given as well keeps its package's name and version.
        asked = {p.__name__ if inspect.ismodule(p) else id(p): p for p in given}
        for entry_point in sorted(entry_points(group="vlcsim"), key=lambda point: point.value):
            try:
                self._add(load_plugin(entry_point))
            except VlcsimError as error:
                if entry_point.value in asked:
                    raise
                self.faults.append(error)
            asked.pop(entry_point.value, None)
        for source in [*dict.fromkeys(self.files), *asked.values()]:
            self._given.append(source if isinstance(source, Plugin) else load_plugin(source))
            self._add(self._given[-1])
        for fault in self.faults:
            warn(f"{fault} Fix or uninstall it. Everything else still works.")

    def _without_objects(self, plugins: list[object]) -> list[object]:
        """Take in the plugins that are objects without a hook, and return the others."""
        others = []
        for plugin in plugins:
            if (name := as_object(plugin)) is None:
                others.append(plugin)
                continue
            for kind in name.kinds:
                first = self.objects.setdefault((kind, str(name), name.fingerprint), name)
                if name.fingerprint is None and first.source != name.source:
                    raise VlcsimError(
                        f"Two functions in plugins= have the name '{name}'. Give each as an "
                        "override, for mobility.model or association.policy."
                    )
        return others

    def with_objects(self, names: Iterable[ObjectName]) -> "Registry":
        """Return a registry that also has these objects, in place of any of the same name."""
        added = {(kind, str(n), n.fingerprint): n for n in names for kind in n.kinds}
        if all(self.objects.get(key) is name for key, name in added.items()):
            return self
        other = copy.copy(self)  # Earlier scenarios keep this registry, and their own objects.
        other.objects, other._built = self.objects | added, {}
        vars(other).pop("packed", None)
        return other

    @cached_property
    def packed(self) -> tuple[bytes, ...]:
        """The given plugins as pickles for another process, except those that cannot be pickled."""
        packed, objects = [], []
        for (kind, *_), name in self.objects.items():
            objects.append(copy.copy(name))
            objects[-1].kinds = (kind,)  # For its other kinds, a later object may have replaced it.
        for plugin in (*self._given, *objects):
            with suppress(Exception):
                packed.append(pack(plugin))
        return tuple(packed)

    def add_scipy_distributions(self) -> None:
        """Offer SciPy's distributions. This is put off, because `scipy.stats` is slow to import."""
        if ("location", "scipy.norm") not in self.offers:
            factories = scipy_distributions()
            plugin = _built_in(factories, factories)
            self.offers = self.offers | {k: Offer(*k, plugin) for k in plugin.factories}

    def _add(self, plugin: Plugin) -> None:
        clashes = []
        if any(name.startswith("scipy.") for _, name in plugin.factories):
            self.add_scipy_distributions()
        for key in plugin.factories:
            owner = self.offers[key].plugin.name if key in self.offers else None
            if owner is None or (owner == BUILT_IN and key[1] in _REPLACEABLE):
                self.offers[key] = Offer(*key, plugin)
                continue
            clashes.append(
                VlcsimError(
                    f"plugin {plugin.name}: the name '{key[1]}' is already taken by {owner}. "
                    "Rename it, or load only one of the two."
                )
            )
            # Installing a package must not change or break a scenario of built-in distributions.
            if owner != BUILT_IN:
                self._name_clashes[key] = clashes[-1]
        if clashes:
            raise clashes[0]

    def find(self, name: object, kind: Kind, *, built_in: Iterable[str] = ()) -> Offer:
        """Return the offer of this name and kind. `built_in` lists other names to suggest."""
        if not isinstance(name, str):
            raise VlcsimError(
                'the table must name its distribution, as in distribution = "normal".'
            )
        if (kind, name, None) in self.objects:
            return _offer_of(self.objects[kind, name, None], kind)
        if (kind, name) in self._name_clashes:
            raise self._name_clashes[kind, name]
        if (kind, name) not in self.offers:
            self.add_scipy_distributions()
        if (kind, name) in self.offers:
            return self.offers[kind, name]
        if kind not in DISTRIBUTION_KINDS:
            known = [*built_in, *(n for k, n in self.offers if k == kind)]
            hint = suggest(name, known) if known else "None is loaded."
            hint += " In Python, give the function itself in place of its name."
            if kind == "association":
                hint += " For the built-in rule, set it to None."
            raise self._unknown(kind, name, hint)
        for other in DISTRIBUTION_KINDS:
            if (other, name) in self.offers:
                units = {"orientation": "an angle in degrees", "location": "a position in metres"}
                raise VlcsimError(
                    f"{self.offers[other, name].label} is for {other}: it gives {units[other]}. "
                    f"Choose a distribution of kind {kind}. `vlcsim plugins` lists them."
                )
        if (kind, f"scipy.{name}") in self.offers and name != "norm":
            hint = f"Did you mean 'scipy.{name}'?"
        else:
            scipy = name.lower().startswith("scipy")
            names = [n for k, n in self.offers if k == kind and n.startswith("scipy.") == scipy]
            hint = suggest(name, names)
        raise self._unknown(kind, name, hint)

    def offer_for(self, table: Mapping[str, Any], kind: Kind) -> Offer:
        """Return the offer that a table names. An object must have the table's fingerprint."""
        name, wanted = table.get("distribution"), table.get("fingerprint")
        if not _names_an_object(table):
            return self.find(name, kind)
        found = {key[2]: one for key, one in self.objects.items() if key[:2] == (kind, name)}
        hooked = self.offers.get((kind, str(name)))
        if wanted not in found and hooked and not hooked.required:
            with running_plugin(hooked.label):
                made = ObjectName.of_distribution(hooked.make({}), str(name))
            found[made.fingerprint] = made
        if wanted in found:
            return _offer_of(found[wanted], kind)
        fault = "was a Python object, which a file cannot hold"
        if found:
            fault = f"had other values than the {name} that is given now"
        raise VlcsimError(
            f"the distribution '{name}' {fault}. Give it again, with the code and parameters that "
            f"it had, as plugins=[{name}(...)]. For a command, let a plugin's hook offer it as "
            f"'{name}', with the same capital letters and with those parameters as its defaults, "
            "and load that with --plugin FILE.py."
        )

    def _unknown(self, kind: Kind, name: str, hint: str) -> VlcsimError:
        broken = "".join(f" It may be in a broken plugin: {fault}" for fault in self.faults)
        error = VlcsimError(
            f"unknown {NOUNS[kind]} '{name}'. {hint} For a plugin's {NOUNS[kind]}, install the "
            f"plugin or load it with --plugin FILE.py (plugins= in Python).{broken}"
        )
        error.__cause__ = next((fault.__cause__ for fault in self.faults), None)
        return error

    def make(self, table: Mapping[str, Any], kind: Kind) -> object:
        """Call the factory that a scenario's table names. Nested tables become distributions."""

        def resolve(value: Any) -> Any:
            if isinstance(value, list):
                return [resolve(item) for item in value]
            is_distribution = isinstance(value, dict) and "distribution" in value
            return self.build(value, kind) if is_distribution else value

        offer = self.offer_for(table, kind)
        reserved = ["distribution", "truncate"]
        if _names_an_object(table):
            reserved.append("fingerprint")
        parameters = {key: resolve(value) for key, value in table.items() if key not in reserved}
        with running_plugin(offer.label):
            return offer.make(parameters)

    def build(self, table: Mapping[str, Any], kind: Kind) -> Distribution | CheckedJoint:
        """Return the distribution that a table describes, checked, truncated and cached."""
        key = (kind, json.dumps(table, sort_keys=True))
        if (distribution := self._built.get(key)) is None:
            made = self.make(table, kind)
            with running_plugin(label := self.offer_for(table, kind).label):
                if not is_joint(made):
                    bounds = _truncation_bounds(table.get("truncate"))
                    distribution = to_distribution(made, truncate=bounds)
                elif "truncate" in table:
                    raise VlcsimError("a joint distribution cannot be truncated. Remove truncate")
                else:
                    distribution = CheckedJoint(label, made)
            for old in list(self._built)[: 1 - _CACHED_DISTRIBUTIONS]:
                self._built.pop(old, None)
            self._built[key] = distribution
        return distribution


def unpacked(packed: Iterable[bytes]) -> Registry:
    """Return a registry with the plugins of `Registry.packed`.

    A plugin that cannot be unpickled is left out. A scenario that needs it reports an unknown name.
    """
    plugins = []
    for code in packed:
        with suppress(Exception):
            plugins.append(pickle.loads(code))
    return Registry(plugins)


def listed(plugins: object) -> list[object]:
    """Return the argument `plugins=` as a list. It may be None, one plugin or several."""
    if plugins is None:
        return []
    if isinstance(plugins, Iterable) and not isinstance(plugins, str | bytes | Mapping):
        return list(plugins)
    return [plugins]


def tables_in(value: Any) -> Iterator[dict[str, Any]]:
    """Yield every table that names a distribution, at any depth of a scenario's value."""
    if isinstance(value, dict) and "distribution" in value:
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from tables_in(item)


def _names_an_object(table: Mapping[str, Any]) -> bool:
    """Tell whether a table stands for an object. A plugin may have a parameter `fingerprint`."""
    return bool(re.fullmatch(r"values:[0-9a-f]{12}", str(table.get("fingerprint"))))


def _truncation_bounds(truncate: Any) -> tuple[float, float] | None:
    match truncate:
        case None:
            return None
        case [int() | float() as low, int() | float() as high] if low < high:
            return float(low), float(high)
    raise VlcsimError(f"truncate must be [low, high] with low below high, but is {truncate!r:.60}")
