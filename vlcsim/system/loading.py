"""From a file or a mapping to a validated scenario."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import Section
from vlcsim.motion.mobility import MODELS
from vlcsim.plugins.loading import running_plugin
from vlcsim.plugins.objects import take_objects
from vlcsim.plugins.quantities import RandomKey
from vlcsim.plugins.registry import Offer, Registry, tables_in, unpacked
from vlcsim.readers.plans.source import PlanFile
from vlcsim.scenario.documents import plain, with_overrides
from vlcsim.scenario.leds import BeamFile
from vlcsim.scenario.origins import carried_files, named_processes, origin
from vlcsim.scenario.reading import read_file, validate
from vlcsim.scenario.schema import Origin, Scenario, quantities
from vlcsim.system import rules

ScenarioSource: TypeAlias = Scenario | Mapping[str, Any] | files.PathLike


def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] | None = None,
) -> Scenario:
    """Return a validated, frozen scenario.

    Args:
        source: The path of a TOML file, the name of a bundled scenario, a mapping of a file's
            shape, or a scenario to vary.
        overrides: Values by dotted key, such as {"receiver.fov_deg": 35}. None removes a key.
            A distribution may be one of SciPy, or any object that keeps the contract. A mobility
            model or a policy may be a generator function.
        plugins: Modules, objects or paths of Python files that offer distributions, mobility
            models or handover policies; or the objects that a stored scenario was given.

    Raises:
        VlcsimError: With the file, the key and the remedy.
    """
    return _load(source, overrides, plugins, runs=True)


def load_for_analysis(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] | None = None,
) -> Scenario:
    """Load and validate a scenario that will not run, and so needs no plugin's process."""
    return _load(source, overrides, plugins, runs=False)


def _load(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    plugins: Iterable[object] | None,
    *,
    runs: bool,
) -> Scenario:
    """Load a scenario. Only if it `runs` are the processes that it names looked up."""
    kept = {}
    if isinstance(source, Scenario):
        known = origin(source)
        changes = _changes(source, known)
        has_processes = known.processes is not None or not runs
        if not (changes or overrides or plugins) and (has_processes or not named_processes(source)):
            return source
        document = with_overrides(known.document, changes)
        known = replace(known, document=document, folder=known.folder or Path.cwd())
        # A variation keeps a luminaire and a plan as they were read, unless it names the file.
        named = {".".join(str(key).split(".")[:2]) for key in (*changes, *(overrides or ()))}
        for key, file in carried_files(source).items() if known.loaded else ():
            if not named & {key, key.partition(".")[0]}:
                kept[key] = file.stored()
    elif isinstance(source, Mapping) and not hasattr(source, "data_vars"):  # Not a trace.
        known = Origin(source, Path.cwd())
    elif isinstance(source, str | os.PathLike):
        known = read_file(Path(source))
    else:
        raise VlcsimError(f"A scenario is a path or a mapping, not a {type(source).__name__}.")
    registry = _registry(known, plugins)
    try:
        document = with_overrides(known.document, overrides or {})
        registry = _with_objects(registry, document)
        context = {"registry": registry, "folder": known.folder}
        scenario = validate(with_overrides(document, kept) if kept else document, context)
        offers, processes = _bind(scenario, registry, runs=runs)
        rules.enforce(scenario)
    except VlcsimError as error:
        where = f"{source}: " if isinstance(source, str | os.PathLike) else ""
        raise VlcsimError(f"{where}{error}") from error.__cause__
    offers += [
        registry.offer_for(table, quantity.kind)
        for quantity in quantities(scenario).values()
        for table in tables_in(quantity.written)
    ]
    suppliers = {o.name: {"plugin": o.plugin.name, "version": o.plugin.version} for o in offers}
    inputs = (*known.files, *registry.files)
    scenario._origin = Origin(
        document, known.folder, inputs, suppliers, registry, processes, dict(vars(scenario))
    )
    return scenario


def _registry(known: Origin, plugins: Iterable[object] | None) -> Registry:
    """Return the registry of these plugins, or the scenario's own. The scenario's objects stay."""
    if not plugins:
        return known.registry or unpacked(known.packed_plugins)
    registry = Registry(plugins)
    if known.registry or known.packed_plugins:
        registry.objects = _registry(known, None).objects | registry.objects
    return registry


def _with_objects(registry: Registry, document: dict[str, Any]) -> Registry:
    """Move the Python objects of a document into a copy of the registry."""
    objects = take_objects(document)
    for name in objects:
        if "mobility" in name.kinds and name in MODELS:
            raise VlcsimError(
                f"mobility.model: the function has the name of the built-in model '{name}', so a "
                "trace could not tell them apart. Rename it."
            )
    return registry.with_objects(objects)


def _changes(scenario: Scenario, known: Origin) -> dict[str, Any]:
    """Return, as overrides, what `model_copy` or `Scenario(...)` has set without loading it."""
    return {
        key: _written(value)
        for key, value in vars(scenario).items()
        if key in scenario.model_fields_set
        and (key not in known.loaded or not _is_same(key, value, known.loaded[key]))
    }


def _is_same(key: str, one: Any, other: Any) -> bool:
    if one is other:
        return True
    written = plain(_written({key: one}))  # An edited function still has the name of the old one.
    return not take_objects(written) and written == plain(_written({key: other}))


def _written(value: Any) -> Any:
    """Return a value in the form of a scenario file. It need not have been validated."""
    match value:
        case Section():
            return _written({k: v for k, v in vars(value).items() if k in value.model_fields_set})
        case RandomKey():
            return value.written
        case BeamFile() | PlanFile():
            return value.stored()
        case dict():
            return {key: _written(item) for key, item in value.items()}
        case list() | tuple():
            return [_written(item) for item in value]
    return value


def _bind(
    scenario: Scenario, registry: Registry, *, runs: bool
) -> tuple[list[Offer], dict[str, Any] | None]:
    """Find the mobility process and the handover policy that the scenario names, in its plugins.

    Returns the plugins' entries for them, and the processes by section.
    """
    offers, processes = [], {}
    for kind, (key, name, options) in named_processes(scenario).items() if runs else ():
        try:
            offer = registry.find(name, kind, built_in=MODELS if kind == "mobility" else ())
        except VlcsimError as error:
            raise VlcsimError(f"{kind}.{key}: {error}") from error.__cause__
        with running_plugin(f"{kind}.options: {offer.label}"):
            processes[str(kind)] = offer.make(options)
        offers.append(offer)
    return offers, processes if runs else None
