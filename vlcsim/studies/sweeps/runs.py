"""What a worker computes in one run of a sweep, under the names of the variables of sweep.nc."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from vlcsim.analytic.long_run import NAMES
from vlcsim.analytic.statistics import ExactStatistics, exact
from vlcsim.base.errors import printable
from vlcsim.checking import check
from vlcsim.estimation.expected import long_run_for
from vlcsim.estimation.summary import summarize
from vlcsim.estimation.timing import Timing
from vlcsim.metrics import METRICS, Kind
from vlcsim.presentation.sweep_tables import DRAWN_ONCE, NOTES
from vlcsim.scenario import Scenario, origins
from vlcsim.simulation import simulate
from vlcsim.studies.replications import over_all_seeds
from vlcsim.system import system_of
from vlcsim.traces.reading import as_steered
from vlcsim.traces.stores import size_bytes

CHECK, EXACT = "check", "exact"  # The parts of a run that a sweep may leave out.
MOST_BYTES_IN_MEMORY = 30e6  # For a small trace, a file takes longer than the run.

# If runs differ in what they drew once, the mean of these over the runs is not their exact value.
_NOT_AVERAGES = [n for n, row in METRICS.items() if row.kind in (Kind.QUANTILE, Kind.DURATION)]


def exact_only(snr_threshold_db: float | None, scenario: Scenario, path: Path) -> dict[str, Any]:
    """Return the exact values of one point. `path` is unused, since there is no trace."""
    return _exact_values(scenario, exact(_with_threshold(scenario, snr_threshold_db)))


def simulated(
    snr_threshold_db: float | None,
    scenario: Scenario,
    path: Path,
    *,
    parts: Collection[str],
    keeps_trace: bool,
) -> dict[str, Any]:
    """Return a run's estimates and optional `parts`. A large or kept trace goes to `path`."""
    needs_file = keeps_trace or size_bytes(scenario) > MOST_BYTES_IN_MEMORY
    with simulate(scenario, path if needs_file else None) as trace:
        summary = summarize(trace, snr_threshold_db=snr_threshold_db)
        values = over_all_seeds(summary, scenario, Timing.of(trace))
        values[NOTES] = printable(" ".join(summary.notes))
        if CHECK in parts:
            values["verdict"] = check(trace, against=scenario).verdict
        scenario = as_steered(trace, scenario)  # A policy may also move users, and vice versa.
        if EXACT in parts and system_of(scenario).motion.why_no_distribution is None:
            asked = _with_threshold(scenario, snr_threshold_db)
            # A check has cached them. They do not serve if they are for what was drawn once.
            drawn = system_of(scenario).motion.drawn_by_users
            statistics = exact(asked) if drawn else ExactStatistics(long_run_for(trace, asked))
            left_out = _NOT_AVERAGES if values[DRAWN_ONCE] else ()
            values |= _exact_values(scenario, statistics, left_out)
    return values


def _with_threshold(scenario: Scenario, snr_threshold_db: float | None) -> Scenario:
    if snr_threshold_db is None:
        return scenario
    return origins.varied(scenario, link={"min_snr_db": snr_threshold_db})


def _exact_values(
    scenario: Scenario, statistics: ExactStatistics, left_out: Collection[str] = ()
) -> dict[str, Any]:
    """Return the exact values that are the long-run value of the estimate with the same name."""
    values = {name: getattr(statistics, name) for name in NAMES if name not in left_out}
    if system_of(scenario).strongest_serves:
        values["serving_share"] = statistics.serving_share.tolist()
    if values["delivered_bps"] is not None:  # The link does not depend on its past.
        values["ber"] = float(statistics.ber())
    return {f"exact_{name}": value for name, value in values.items()}
