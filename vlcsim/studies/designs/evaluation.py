"""The evaluation of a design's candidates, each only as accurately as the limits require."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vlcsim import metrics
from vlcsim.analytic import long_run
from vlcsim.base.errors import VlcsimError
from vlcsim.estimation.limits import EXACT, SIMULATED, MetricValue, log_value
from vlcsim.estimation.pooling import pooled
from vlcsim.estimation.summary import summarize
from vlcsim.estimation.timing import Timing
from vlcsim.maps.lighting import lighting
from vlcsim.motion import ENOUGH_CORRELATION_TIMES
from vlcsim.scenario import Scenario, origins
from vlcsim.simulation import simulate
from vlcsim.studies.designs.goal import COUNT, LIGHTING, Goal, Trial
from vlcsim.studies.designs.space import Point, Space, is_number
from vlcsim.studies.replications import over_all_seeds, replication_seed
from vlcsim.studies.workers.jobs import LOST_TWICE, Job, Outcome, Workers, outcomes
from vlcsim.system import system_of
from vlcsim.system.rules import MAX_SAMPLES

_ESTIMATES = metrics.names(per_led=False)
_IN_MEMORY_SAMPLES = 500_000  # A longer trace goes to a file. It is only a choice.
_FRESH = 10**9  # The search's replications count from 0, and those that confirm it from here.
MARGIN = 1 / 3  # The largest half-width that is accepted, as a share of a limit. It is a choice.
# The default budget of each candidate, and how it is spent. These are choices, and were not tuned.
_USUAL_SAMPLES, _USUAL_RUNS = 4e6, 64
_FIRST_RUNS, _MAX_GROWTH = 8, 16


class Fidelity(NamedTuple):
    """How accurately a candidate is evaluated.

    Attributes:
        duration_s: The duration of each run.
        runs: The number of runs, each with its own seed.
        is_rough: Whether exact values are integrated with few points.
        is_fresh: Whether every metric is simulated, on seeds that the search never uses.
    """

    duration_s: float
    runs: int = 1
    is_rough: bool = False
    is_fresh: bool = False

    def seeds(self, scenario: Scenario) -> list[int]:
        first = _FRESH if self.is_fresh else 0
        return [replication_seed(scenario.seed, first + run) for run in range(self.runs)]


def measure(
    names: Sequence[str], fidelity: Fidelity, scenario: Scenario, path: Path
) -> dict[str, Any]:
    """Evaluate one candidate on a worker: by exact values where they exist, else by simulation.

    Returns:
        Under "metric values", those of the named metrics that have a value. Under "notes", the
        notes of the summary if there was a single run. `path` is for a temporary trace.
    """
    found: dict[str, MetricValue] = {}
    if COUNT in names:
        count = scenario.leds.number
        found[COUNT] = MetricValue(count, count, count, EXACT)
    if {*names} & {*LIGHTING} and not fidelity.is_fresh and (light := lighting(scenario)):
        errors = (light.mean_illuminance_error_lx, light.uniformity_error)
        for name, error in zip(LIGHTING, errors, strict=True):
            if name in names:
                value = getattr(light, name)
                found[name] = MetricValue(value, max(value - error, 0.0), value + error, EXACT)
    names = [name for name in names if name in _ESTIMATES]
    if names and not fidelity.is_fresh and system_of(scenario).motion.why_no_distribution is None:
        statistics = long_run.LongRun(scenario, rough=fidelity.is_rough)
        found |= {name: estimate for name in names if (estimate := _exact(statistics, name))}
    notes: tuple[str, ...] = ()
    if missing := [name for name in names if name not in found]:
        runs = []
        for seed in fidelity.seeds(scenario):
            with _run(scenario, path, seed=seed, duration_s=fidelity.duration_s) as trace:
                summary = summarize(trace)
                runs.append(over_all_seeds(summary, scenario, Timing.of(trace)))
        found |= {name: estimate for name in missing if (estimate := _simulated(runs, name))}
        notes = summary.notes if fidelity.runs == 1 else ()
    return {"metric values": found, "notes": notes}


def _exact(statistics: long_run.LongRun, name: str) -> MetricValue | None:
    """Return a metric's exact value within its error, or None if it has none."""
    metric = metrics.METRICS[name]
    in_db, lowest = metric.in_db, metric.lowest
    found = statistics.value(name) if metric.has_exact and name != "ber" else None
    # The rate has an exact value unless the link depends on its past.
    if found is None and (name == "ber" or in_db):
        if statistics.why_none("delivered_bps"):
            return None
        if name != "ber":
            return MetricValue(-math.inf, -math.inf, -math.inf, EXACT)
        found = statistics.ber.full(statistics.budget)
    if found is None:
        return None
    value, error = map(float, found)
    return MetricValue(max(value, lowest), max(value - error, lowest), value + error, EXACT)


@contextmanager
def _run(scenario: Scenario, path: Path, **changes: Any) -> Iterator[xr.Dataset]:
    """Yield a trace of the scenario. It skips the costly parts that change no statistic."""
    changes |= {"link": {"transmission": "binomial"}, "trace": {"per_led": False}}
    scenario = origins.varied(scenario, **changes)
    is_small = system_of(scenario).sample_count * scenario.users <= _IN_MEMORY_SAMPLES
    with simulate(scenario, None if is_small else path) as trace:
        yield trace


def _simulated(runs: Sequence[dict[str, Any]], name: str) -> MetricValue | None:
    """Return a metric's mean over some runs with its confidence interval, or else None."""
    in_db = metrics.METRICS[name].in_db
    if len(runs) == 1:
        value, ends = runs[0][name], runs[0][f"{name}_ci"]
        if value is None and not in_db:
            return None
        low, high = ends or (-math.inf, -math.inf)
        return MetricValue(-math.inf if value is None else value, low, high, SIMULATED)
    values = np.array([run[name] for run in runs], float)
    ends = np.array([run[f"{name}_ci"] or [None, None] for run in runs], float)
    table = xr.Dataset(
        {
            name: ("replication", values, {"units": "dB" if in_db else ""}),
            f"{name}_ci": (("replication", "bound"), ends),
            "error": ("replication", [""] * len(runs)),
        },
        {"bound": ["low", "high"]},
    )
    value, low, high = map(float, pooled(table, name))
    return None if math.isnan(value) else MetricValue(value, low, high, SIMULATED)


class SimulationBudget:
    """How much may be simulated of each candidate.

    Attributes:
        drawn_once: What a run draws once and keeps. Only more runs average over it.
        is_replay: Whether the walks come from a recording.
        total_s: The longest time that all runs of a candidate may simulate together.
        first: The fidelity with which the search starts.
    """

    def __init__(self, scenario: Scenario, max_duration_s: float | None) -> None:
        samples_per_s = scenario.users / scenario.step_s
        if max_duration_s is not None and not (
            is_number(max_duration_s)
            and scenario.step_s <= max_duration_s <= MAX_SAMPLES / samples_per_s
        ):
            raise VlcsimError(
                f"The longest duration is {max_duration_s!r:.40}. Give seconds, from "
                f"{scenario.step_s:g} to the limit of {MAX_SAMPLES / samples_per_s:g}."
            )
        duration_s = scenario.duration_s
        self.is_replay = scenario.mobility.recording is not None  # A longer run adds no walks.
        if not self.is_replay:
            duration_s = max(
                duration_s, 2 * ENOUGH_CORRELATION_TIMES * system_of(scenario).correlation_time_s
            )
        self.total_s = max_duration_s or max(_USUAL_SAMPLES / samples_per_s, scenario.duration_s)
        if duration_s != scenario.duration_s:
            duration_s = _two_digits(duration_s)
        duration_s = min(duration_s, self.total_s)
        drawn = system_of(scenario).drawn_once(duration_s=duration_s, step_s=scenario.step_s)
        self.drawn_once = str(drawn)
        self._most_runs = int(self.total_s / duration_s)
        if max_duration_s is None:
            self._most_runs = min(max(self._most_runs, _FIRST_RUNS), _USUAL_RUNS)
        runs = min(_FIRST_RUNS, self._most_runs) if self.drawn_once else 1
        self.first = Fidelity(duration_s, runs, is_rough=True)

    def raised(
        self,
        fidelity: Fidelity,
        goal: Goal,
        trials: Iterable[Trial],
        *,
        variable_count: int,
        undecided: bool,
    ) -> Fidelity:
        """Return the fidelity that these trials need, as far as the budget allows."""
        widest = {EXACT: 0.0, SIMULATED: 2 * MARGIN if undecided else 0.0}
        for trial in trials:
            margins = [(r.source, margin) for _, r, margin in critical_limits(goal, trial)]
            estimate = trial.metric_values.get(goal.objective or "")
            # No run tells two estimates of 0 apart, and accurate exact values throughout a search
            # of many keys would take hours.
            if estimate and (
                variable_count == 1 if estimate.source == EXACT else estimate.value != 0
            ):
                margins.append(
                    (estimate.source, relative_half_width(str(goal.objective), estimate))
                )
            for source, margin in margins:
                widest[source] = max(widest[source], margin)
        if widest[EXACT] > MARGIN:
            fidelity = fidelity._replace(is_rough=False)
        if widest[SIMULATED] <= MARGIN or self.is_replay:
            return fidelity
        # A confidence interval narrows with the square root of the time. The factor 1.3 often
        # saves another round.
        growth = min(max(1.3 * min(widest[SIMULATED] / MARGIN, 10) ** 2, 2), _MAX_GROWTH)
        if self.drawn_once:
            return fidelity._replace(runs=min(math.ceil(fidelity.runs * growth), self._most_runs))
        return fidelity._replace(
            duration_s=min(_two_digits(fidelity.duration_s * growth), self.total_s)
        )


def critical_limits(goal: Goal, trial: Trial) -> Iterator[tuple[str, MetricValue, float]]:
    """Yield each limit that may decide the trial's feasibility, with its metric and margin."""
    pairs = [(limit, trial.metric_values.get(limit.name)) for limit in goal.limits]
    if any(estimate is None or limit.is_surely_broken(estimate) for limit, estimate in pairs):
        return
    for limit, estimate in pairs:
        if estimate and limit.excess(limit.worst(estimate)) > math.log(MARGIN):
            yield str(limit), estimate, limit.margin(estimate)


def is_undecided(goal: Goal, trials: Sequence[Trial]) -> bool:
    """Tell whether nothing is feasible, but longer runs might show that something is."""

    def may_pass(trial: Trial) -> bool:
        broken = goal.broken_limits(trial)
        return bool(broken) and all(
            r and r.source == SIMULATED and limit.bound and not limit.is_surely_broken(r)
            for limit, r in broken
        )

    return not any(trial.is_feasible for trial in trials) and any(map(may_pass, trials))


def relative_half_width(name: str, estimate: MetricValue) -> float:
    """Return the upper side of a confidence interval as a share of the (linear) value."""
    return math.expm1(min(log_value(name, estimate.high) - log_value(name, estimate.value), 50))


def _two_digits(duration_s: float) -> float:
    """Return a duration rounded up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(duration_s)) - 1)
    return float(f"{math.ceil(duration_s / unit) * unit:.2g}")


class Trials:
    """Evaluates candidates on the workers, each only once for a fidelity.

    The results never depend on the order in which the workers finish.

    Attributes:
        done: The trials so far, by fidelity and point.
    """

    def __init__(
        self,
        space: Space,
        goal: Goal,
        workers: Workers,
        copies: Mapping[str, str],
        count_one: Callable[[], None],
    ) -> None:
        self.space, self.goal = space, goal
        self._workers, self._copies, self._count_one = workers, copies, count_one
        self.done: dict[Fidelity, dict[Point, Trial]] = defaultdict(dict)

    def all(self, fidelity: Fidelity) -> list[Trial]:
        """Return what has been tried with this fidelity, the best first."""
        return sorted(self.done[fidelity].values(), key=lambda t: (t.merit, t.cost, t.point))

    def has_exact_values(self, fidelity: Fidelity) -> bool:
        return any(r.source == EXACT for t in self.all(fidelity) for r in t.metric_values.values())

    def at(self, fidelity: Fidelity, points: Sequence[Point]) -> list[Trial]:
        """Return the trials at these points, and evaluate those that are new."""
        done = self.done[fidelity]
        new = [point for point in dict.fromkeys(points) if point not in done]
        tasks = [(functools.partial(self.space.candidate, point), fidelity) for point in new]
        for k, outcome in self.outcomes(tasks):
            values = outcome.values.get("metric values", {})
            done[new[k]] = self.goal.judge(new[k], values, outcome.error, rough=fidelity.is_rough)
        return [done[point] for point in points]

    def outcomes(
        self, tasks: Sequence[tuple[Callable[[], Scenario], Fidelity]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield each task's number and outcome as it comes. A scenario is loaded when needed."""

        def job_of(number: int) -> Job:
            load, fidelity = tasks[number]
            own = functools.partial(measure, self.goal.names, fidelity)
            return Job(origins.without_plugins(load()), own, self._copies)

        for number, outcome in outcomes(self._workers, range(len(tasks)), job_of):
            if outcome.error == LOST_TWICE:
                raise VlcsimError(
                    "A worker died twice on one candidate. It may be short of memory: take fewer "
                    "workers, or narrow the ranges."
                )
            yield number, outcome
            self._count_one()
