"""The keys that a sweep varies, and their values."""

import itertools
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vlcsim.base.errors import VlcsimError, printable
from vlcsim.plugins.objects import ObjectName
from vlcsim.scenario import parse_setting
from vlcsim.scenario.documents import plain
from vlcsim.studies.sweeps.variants import Variants, require_variants
from vlcsim.studies.varied_keys import require_key

MAX_RUNS = 100_000
VARIANT = "variant"  # The name of the variants' dimension.

_NUMBER = r"\s*([-+]?[\d.][\w.+-]*)\s*"
_PUNCTUATION = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|[][{},]""")


class Grid:
    """Every combination of the keys' values and the variants, which are the last dimension.

    Points are numbered with the last dimension running fastest.
    """

    def __init__(
        self, vary: Mapping[str, Iterable[Any]], replications: int, variants: Variants | None = None
    ) -> None:
        if not isinstance(vary, Mapping):
            raise VlcsimError('Say what to vary by key, as in {"receiver.fov_deg": [30, 45]}.')
        self.values: dict[str, list[Any]] = {}
        self.replications = self.runs = _within_limit(replications)
        for key, given in vary.items():
            # A range may be endless, so take only enough values to pass the limit.
            values = list(itertools.islice(_in_order(key, given), MAX_RUNS // self.runs + 1))
            self.runs = _within_limit(self.runs * len(values))
            if not values:
                raise VlcsimError(f"{key}: there is no value to try. Give at least one.")
            self.values[key] = [_plain(key, value) for value in values]
        self.labels = {key: _labels(key, values) for key, values in self.values.items()}
        self.variants: dict[str, dict[str, Any]] = {}
        if VARIANT in self.values:
            raise VlcsimError("variant is not a scenario key. Use variants=, or --variants.")
        if variants is not None:
            require_variants(variants, self.values)
            self.runs = _within_limit(self.runs * len(variants))
            for name, settings in variants.items():
                self.variants[name] = {str(k): _plain(str(k), v) for k, v in settings.items()}
            self.labels[VARIANT] = _labels(VARIANT, list(variants))
        self._variants = list(self.variants.values()) or [{}]
        self.shape = tuple(map(len, self.labels.values()))
        self.points = math.prod(self.shape)

    def overrides(self, point: int) -> dict[str, Any]:
        """Return the value of each key at a point."""
        varied = {key: self.values[key][k] for key, k in self._indices(point) if key != VARIANT}
        return self._variants[self.variant_at(point)] | varied

    def variant_at(self, point: int) -> int:
        """Return the index of a point's variant, which is also that variant's first point."""
        return point % len(self._variants)

    def sets(self, key: str) -> bool:
        """Tell whether the key is varied, or set by a variant."""
        return any(key in settings for settings in (self.values, *self._variants))

    def describe(self, point: int) -> str:
        """Return the settings of a point, as a message names them."""
        settings = (
            f"{key}={self.labels[key][index]!s:.200}" for key, index in self._indices(point)
        )
        return ", ".join(settings) or "the scenario"

    def _indices(self, point: int) -> Iterator[tuple[str, np.intp]]:
        return zip(self.labels, np.unravel_index(point, self.shape), strict=True)


def parse_axis(text: str) -> tuple[str, Iterator[Any]]:
    """Return the key and values of KEY=A,B,…, each a TOML value or START:STOP:STEP.

    >>> key, values = parse_axis("leds.spacing_m=1,2.1:2.3:0.1")
    >>> key, list(values)
    ('leds.spacing_m', [1, 2.1, 2.2, 2.3])
    """
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise VlcsimError(f"'{text}' is not KEY=A,B,… For example: receiver.fov_deg=30,45,60.")
    return key, itertools.chain.from_iterable([_values(key, item) for item in _split(listed)])


def _split(text: str) -> Iterator[str]:
    """Split at the commas that are outside of quotes, lists and tables."""
    depth = start = 0
    for mark in _PUNCTUATION.finditer(text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(mark[0], 0)
        if mark[0] == "," and depth == 0:
            yield text[start : mark.start()]
            start = mark.end()
    yield text[start:]


def _values(key: str, item: str) -> Iterable[Any]:
    """Return the values of one item of a list: a single value, or those of START:STOP:STEP."""
    if not item.strip():
        raise VlcsimError(f"{key}: a value is empty. Remove the extra comma.")
    if not re.fullmatch(f"{_NUMBER}(:{_NUMBER})+", item):
        return [parse_setting(f"{key}={item}")[1]]
    numbers = [parse_setting(f"{key}={part}")[1] for part in item.split(":")]
    # In decimal, so that 0.1:0.3:0.1 ends on 0.3 exactly.
    start, stop, step, *_ = *(Decimal(repr(number)) for number in numbers), Decimal(0)
    if len(numbers) != 3 or step == 0 or (stop - start) / step < 0:
        raise VlcsimError(
            f"{key}: {item} is no range. Write START:STOP:STEP with a step that leads from one to "
            "the other, as in 20:60:10."
        )
    kind = int if all(isinstance(number, int) for number in numbers) else float
    return (kind(start + k * step) for k in range(int((stop - start) / step) + 1))


def _in_order(key: object, values: Iterable[Any]) -> Iterator[Any]:
    """Return an iterator over a key's values, if they were given as an ordered collection."""
    key = require_key(key)
    if not isinstance(values, str | bytes | os.PathLike | Mapping | Set):
        try:
            return iter(values.to_numpy() if hasattr(values, "to_numpy") else values)
        except TypeError:
            pass
    raise VlcsimError(f"{key}: give the values to try as a list, not as {values!r:.60}.")


def _plain(key: str, value: Any) -> Any:
    return None if value is None else plain(value, (*key.split("."),))


def _within_limit(runs: int) -> int:
    if runs > MAX_RUNS:
        raise VlcsimError(
            f"The sweep is past the limit of {MAX_RUNS:,} runs (grid points × replications). "
            "Take fewer values or replications."
        )
    return runs


def _labels(key: str, values: list[Any]) -> NDArray[Any]:
    """Return a dimension's coordinate: numbers, booleans or text as they are, and else JSON."""
    functions = [value for value in values if isinstance(value, ObjectName)]
    if len({id(name.source) for name in functions}) > len(set(functions)):  # Some share a name.
        values = [f"{v} {k}" if isinstance(v, ObjectName) else v for k, v in enumerate(values)]
    kinds = {type(value) for value in values}
    labels = np.array(values if kinds <= {int, float} or kinds == {bool} else None)
    # An integer that netCDF cannot hold, or a float would round, becomes text too.
    if labels.dtype.kind not in "bif" or labels.tolist() != values:
        texts = (v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values)
        labels = np.array([printable(text) for text in texts], dtype=object)
    label, count = Counter(labels.tolist()).most_common(1)[0]
    if count > 1:
        raise VlcsimError(f"{key}: the value {label!s:.80} is there twice. Give each one once.")
    return labels
