"""The result of a design search, and its table and JSON document."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from vlcsim.base.formatting import Tabular
from vlcsim.distributions.replicates import rounded_up
from vlcsim.estimation.limits import EXACT
from vlcsim.metrics import metric
from vlcsim.presentation.blocks import Block, Row, Table, with_interval
from vlcsim.presentation.tables import estimate_text, interval_text, number
from vlcsim.scenario import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Case(Tabular):
    """One scenario of a design, with the metrics that the objective and the limits name.

    Attributes:
        values: The value of each varied key.
        estimates: The value of each metric, or None if it has no value.
        intervals: Each metric's 95% confidence interval, or the error bounds of its exact value.
        decided_by: For each metric, "exact" or "simulation".
        confirmation: Each metric's value and the two ends of its confidence interval, from a
            simulation with a seed that the search did not use.
        scenario: The scenario with these values.
    """

    values: dict[str, Any]
    estimates: dict[str, float | None]
    intervals: dict[str, tuple[float, float] | None]
    decided_by: dict[str, str]
    confirmation: dict[str, tuple[float, float, float]]
    scenario: Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Design(Case):
    """The best candidate of a design. If none is feasible, it is the nearest one.

    Attributes:
        problem: The objective and the limits, in words.
        feasible: Whether the candidate meets every limit.
        binding: The limits without which there would be a better answer.
        misses: For each limit that is not met, how far the confidence interval goes beyond it.
        start: The scenario from which the search started.
        notes: Sentences on how far the answer can be trusted.
    """

    problem: str
    feasible: bool
    binding: tuple[str, ...]
    misses: dict[str, float | None]
    start: Case
    notes: tuple[str, ...]


def design_blocks(design: Design) -> list[Block]:
    """Return what `vlcsim design` prints."""
    blocks: list[Block] = [design.problem, design_table(design)]
    if sentences := [*verdict(design), *design.notes]:
        blocks += ["", *sentences]
    return blocks


def case_blocks(case: Case) -> list[Block]:
    """Return the table of a design's start."""
    return [case.scenario.name, (("", "Value"), case_rows(case))]


def design_table(design: Design) -> Table:
    """Return the varied keys and the metrics, at the start and at the answer."""
    rows = case_rows(design)
    if not design.start.decided_by:  # The search was interrupted before it evaluated the start.
        return ("", "Best" if design.feasible else "Nearest"), [row[::2] for row in rows]
    return ("", "Start", "Answer" if design.feasible else "Nearest"), rows


def case_rows(own: Case) -> list[Row]:
    """Return the varied keys and the metrics. For a design, the start's cells come first."""
    cases = (own.start, own) if isinstance(own, Design) else (own,)
    rows = []
    for key, value in own.values.items():
        values = [case.values[key] for case in cases]
        if not isinstance(value, list):
            numbers = [(v if isinstance(v, int | float) else None, None) for v in values]
            rows.append(Row((key, *map(_value_text, values)), _record(key, numbers)))
            continue
        for led, positions_m in enumerate(zip(*values, strict=True)):
            cells = (f"LED {led} at x, y (m)", *(f"{x:.2f}, {y:.2f}" for x, y, _ in positions_m))
            records = (
                _record(f"{key}[{led}][{axis}]", [(xyz[axis], None) for xyz in positions_m])
                for axis in (0, 1)
            )
            rows.append(Row(cells, *records))
    for name in own.estimates:
        record = _record(name, [(c.estimates.get(name), c.intervals.get(name)) for c in cases])
        cells = (name, *(_deciding_text(case, name) for case in cases))
        # `leds.count` can be both a varied key and a metric.
        rows.append(Row(cells) if name in own.values else Row(cells, record))
        runs = [case.confirmation.get(name) for case in cases]
        if any(runs):
            cells = ("  on a fresh seed", *(_simulated_text(name, *r) if r else "" for r in runs))
            fresh = [(run[0], run[1:]) if run else (None, None) for run in runs]
            rows.append(Row(cells, _record(f"{name} on a fresh seed", fresh)))
    return rows


def _record(name: str, by_case: list[Any]) -> dict[str, Any]:
    """Return a record from each case's value and interval. A start comes first, if there is one."""
    record = {"name": name, **with_interval(*by_case[-1])}
    for start in by_case[:-1]:
        columns = ("start", "start_low", "start_high")
        record |= zip(columns, with_interval(*start).values(), strict=True)
    return record


def _value_text(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:.12g}"
    return "not set" if value is None else f"{value!r:.30}"


def _simulated_text(name: str, value: float, low: float, high: float) -> str:
    text = estimate_text(name, value)
    return text if low == high else f"{text} ({interval_text((low, high), name)})"


def _deciding_text(case: Case, name: str) -> str:
    """Return the value that the search relied on, with its error or confidence interval."""
    value, ends = case.estimates.get(name), case.intervals.get(name)
    if ends is None:
        return "none" if case.decided_by else ""
    if case.decided_by[name] != EXACT:
        return _simulated_text(name, -math.inf if value is None else value, *ends)
    if value is None or not (error := ends[1] - value):
        return f"{estimate_text(name, value)}, exact"
    if value < error and not metric(name).in_db:
        return f"below {rounded_up(ends[1])}, exact"
    return f"{estimate_text(name, value)} ± {rounded_up(error)}, exact"


def verdict(design: Design) -> list[str]:
    """Return sentences that name the binding limits, or say why no candidate is feasible."""
    if design.feasible:
        return [f"The limit {limit} binds." for limit in design.binding]
    if not design.misses:
        return ["No candidate is feasible, because none has a value of the objective."]
    return [
        f"No candidate is feasible. The nearest {_miss_text(limit, miss)}."
        for limit, miss in design.misses.items()
    ]


def _miss_text(limit: str, miss: float | None) -> str:
    if miss is None:
        return f"has no value for {limit}"
    if miss == math.inf:
        return f"has no signal for {limit}"
    return f"misses {limit} by {number(miss)}"


def design_document(case: Case) -> dict[str, Any]:
    """Return what `vlcsim design --json` prints."""
    document = {field.name: getattr(case, field.name) for field in dataclasses.fields(case)}
    del document["scenario"]
    return document | ({"start": design_document(case.start)} if isinstance(case, Design) else {})
