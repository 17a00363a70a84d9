"""A scenario as a table of its keys."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from vlcsim.presentation.blocks import Details, Output, shortened
from vlcsim.scenario import Scenario
from vlcsim.scenario.origins import origin

_MAX_CHARACTERS = 120  # Of one value. A list of positions or a luminaire's beam is far longer.
_MAX_KEYS = 200


def scenario_blocks(scenario: Scenario) -> Output:
    """Return the keys that were given, with the others as details."""
    values = dict(_dotted(tomllib.loads(scenario.to_toml())))
    given = {key for key, _ in _dotted(origin(scenario).document)} or {*values}
    given_rows, other_rows = [], []
    for key, value in values.items():
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        if len(text) > _MAX_CHARACTERS:
            text = f"{text[:_MAX_CHARACTERS]}…"
        # A path or a plugin's name alone may have become a table.
        if key in given or key.rpartition(".")[0] in given:
            given_rows.append((key, text))
        else:
            other_rows.append((key, text))
    first, other = (
        shortened((("Key", "Value"), rows), "to_toml()", _MAX_KEYS)
        for rows in (given_rows, other_rows)
    )
    details = [Details("The other keys", other)] if other_rows else []
    return [f"Scenario: {scenario.name}", first, *details]


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
