"""List what a registry offers, and test each offer, for the command `vlcsim plugins`."""

from collections.abc import Iterable
from typing import Any

from vlcsim.base.errors import VlcsimError
from vlcsim.distributions.contract import verify_distribution
from vlcsim.plugins.loading import NOUNS, Kind, running_plugin
from vlcsim.plugins.registry import BUILT_IN, Offer, Registry, tables_in


def catalogue(
    registry: Registry, written: Iterable[tuple[Any, Kind]], *, verify: bool
) -> tuple[list[dict[str, str]], list[VlcsimError]]:
    """Return a row for each distribution, mobility model and policy, and the faults found.

    Args:
        registry: The plugins to list.
        written: The values of a scenario's random keys, each with its kind. A distribution that
            they name is tested with those parameters, and any other with its defaults.
        verify: Whether to test the offers. Of a model or a policy, only the signature is tested.
    """
    used = [(table, kind) for value, kind in written for table in tables_in(value)]
    names = {table["distribution"] for table, _ in used}
    groups: dict[tuple[str, str, str], list[Offer]] = {}
    registry.add_scipy_distributions()
    for offer in sorted(registry.offers.values(), key=lambda offer: offer.plugin.name != BUILT_IN):
        # SciPy's many distributions share one row, except those that the scenario uses.
        is_scipy = offer.plugin.name == BUILT_IN and offer.name.startswith("scipy.")
        name = "scipy.NAME" if is_scipy and offer.name not in names else offer.name
        groups.setdefault((name, offer.plugin.name, NOUNS[offer.kind]), []).append(offer)

    rows, faults = [], list(registry.faults) if verify else []
    for (name, *_), offers in groups.items():
        offer = offers[0]
        row = {
            "law": name,  # This key is part of the released JSON.
            "kind": ", ".join(dict.fromkeys(each.kind for each in offers)),
            "parameters": ", ".join(
                str(parameter.replace(annotation=parameter.empty)) for parameter in offer.parameters
            ),
            "description": offer.description,
            "source": f"{offer.plugin.name} {offer.plugin.version}",
        }
        if verify:
            tables = [(table, kind) for table, kind in used if table["distribution"] == name]
            if not offer.is_distribution:
                tables = []
            elif not tables and name != "scipy.NAME":
                tables = [({"distribution": name}, o.kind) for o in offers if not o.required]
            found = [fault for table in tables if (fault := _contract_fault(registry, *table))]
            if not offer.is_distribution:
                found += _signature_faults(offer)
            if found:
                row["contract"] = "FAILED"
            else:
                row["contract"] = "passed" if tables else "not tested"
            faults += found
        rows.append(row)
    return rows, faults


def _signature_faults(offer: Offer) -> list[VlcsimError]:
    try:
        with running_plugin(offer.label):
            offer.require_process()
    except VlcsimError as fault:
        return [fault]
    return []


def _contract_fault(registry: Registry, table: dict[str, Any], kind: Kind) -> VlcsimError | None:
    try:
        distribution = registry.make(table, kind)
        with running_plugin(registry.offer_for(table, kind).label):
            verify_distribution(distribution)
    except VlcsimError as fault:
        return fault
    return None
