"""The result of a design: the answer, the limits that bind it, and notes on its reliability."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vlcsim.estimation.limits import EXACT, SIMULATED, MetricValue
from vlcsim.presentation.designs import Case, Design
from vlcsim.presentation.tables import number
from vlcsim.scenario import Scenario, origins
from vlcsim.studies.designs.evaluation import (
    MARGIN,
    Fidelity,
    SimulationBudget,
    critical_limits,
    is_undecided,
    relative_half_width,
)
from vlcsim.studies.designs.goal import Goal, Trial
from vlcsim.studies.designs.space import POSITIONS, Space
from vlcsim.system import system_of

MetricValues = Mapping[str, MetricValue]


def answer(
    space: Space,
    goal: Goal,
    best: Trial,
    *,
    others: Sequence[Trial] = (),
    start: MetricValues | None = None,
    fresh: tuple[MetricValues, MetricValues] = ({}, {}),
    notes: Sequence[str] = (),
) -> Design:
    """Return the result. `fresh` holds the confirming runs of the start and of the best trial."""

    def case(
        scenario: Scenario, values: dict[str, Any], known: MetricValues, run: MetricValues
    ) -> Case:
        if space.places_leds:
            values[POSITIONS] = scenario.leds.positions().tolist()
        found = {name: known.get(name) for name in goal.names}
        return Case(
            values,
            {name: r.value if r and r.value > -math.inf else None for name, r in found.items()},
            {name: r and (r.low, r.high) for name, r in found.items()},
            {name: r.source for name, r in found.items() if r},
            {name: (r.value, r.low, r.high) for name, r in run.items() if r.source == SIMULATED},
            scenario,
        )

    keys = [variable.key for variable in space.varied]
    scenario = space.scenario(best.point)
    own = case(scenario, dict(zip(keys, best.point, strict=False)), best.metric_values, fresh[1])
    misses = {
        str(limit): abs(limit.worst(estimate) - limit.bound) if estimate else None
        for limit, estimate in goal.broken_limits(best)
    }
    return Design(
        **vars(own),
        problem=_problem(space, goal),
        feasible=best.is_feasible,
        binding=_binding(space, goal, best, others),
        misses=misses,
        start=case(
            space.start, {key: space.start_value(key) for key in keys}, start or {}, fresh[0]
        ),
        notes=tuple(notes),
    )


def _problem(space: Space, goal: Goal) -> str:
    """Return the question of the design in words."""
    aim = f"the {'lowest' if goal.sign > 0 else 'highest'} {goal.objective}"
    limits = " and ".join(map(str, goal.limits))
    if goal.objective is None:
        return f"{space.start.name}: the largest margin to {limits}"
    return f"{space.start.name}: {aim}" + (f" with {limits}" if limits else "")


def nearest_better(space: Space, best: Trial, others: Sequence[Trial]) -> Trial | None:
    """Return the closest trial that would be the better answer, if it were feasible."""
    here = space.fractions(best.point)
    return min(
        (trial for trial in others if trial.cost < best.cost and not trial.is_feasible),
        key=lambda trial: np.linalg.norm(space.fractions(trial.point) - here),
        default=None,
    )


def _binding(space: Space, goal: Goal, best: Trial, others: Sequence[Trial]) -> tuple[str, ...]:
    """Return the limits that alone rule out a better trial, or else those that do so together."""

    def broken(trial: Trial) -> list[str]:
        return [str(limit) for limit, _ in goal.broken_limits(trial)]

    better = [trial for trial in others if trial.cost < best.cost and not trial.error]
    if not best.is_feasible or (nearest := nearest_better(space, best, better)) is None:
        return ()
    found = {names[0] for names in map(broken, better) if len(names) == 1} or {*broken(nearest)}
    return tuple(str(limit) for limit in goal.limits if str(limit) in found)


def remarks(
    space: Space,
    goal: Goal,
    budget: SimulationBudget,
    fidelity: Fidelity,
    best: Trial,
    others: Sequence[Trial],
    fresh: MetricValues,
) -> Iterator[str]:
    """Yield the notes of a finished search. `fidelity` is the one that the search ended with."""
    for variable, value in zip(space.varied, best.point, strict=False):
        if value in (variable.low, variable.high):
            yield f"{variable.key} is at an end of its range. A wider range may do better."
    if failed := [trial for trial in others if trial.error]:
        nearest = nearest_better(space, best, failed) or failed[0]
        yield f"Some candidates were not valid scenarios. For example: {nearest.error}"
    yield from _assumptions(space.start, space.candidate(best.point), goal)
    yield from _precision(space, goal, budget, fidelity, best, others)
    for limit in goal.limits if best.is_feasible else ():
        if (estimate := fresh.get(limit.name)) and limit.is_surely_broken(estimate):
            yield (
                f"The fresh run does not confirm {limit}. Chance does that to 1 in 40 answers that "
                "lie right on a limit: run the answer for longer to be sure."
            )
        elif estimate and limit.excess(limit.worst(estimate)) > 0 and limit.margin(estimate) > 1:
            yield f"The fresh run is too short to confirm {limit}. Raise duration_s."


def _assumptions(start: Scenario, scenario: Scenario, goal: Goal) -> Iterator[str]:
    """Yield what the question has left to a default that may not be meant."""
    given = origins.origin(scenario).document.get("mobility", {}).keys()
    # A plugin walks where it likes.
    if scenario.mobility.is_built_in and not given & {"xy_m", "places_m", "route_m", "recording"}:
        first_m, (x_m, y_m) = (system_of(s).motion.mobility.ranges_m() for s in (start, scenario))
        if scenario.mobility.x_m is None and x_m != first_m[0]:
            yield "The users' range moves with the LEDs, because mobility.x_m is left out."
        is_wide = scenario.room is not None or np.ptp(scenario.leds.positions()[:, 1]) > 0
        if is_wide and "y_m" not in given and y_m[0] == y_m[1]:
            yield (
                "Users keep to one line, because mobility.y_m is left out. Give it a distribution."
            )
    if scenario.link.min_snr_db is None and any("outage" in name for name in goal.names):
        yield "A weak signal counts as no outage, because link.min_snr_db is left out."
    if scenario.orientation.recording is not None:
        yield "All runs, the fresh one too, loop the same recording. The answer holds for it alone."


def _precision(
    space: Space,
    goal: Goal,
    budget: SimulationBudget,
    fidelity: Fidelity,
    best: Trial,
    others: Sequence[Trial],
) -> Iterator[str]:
    """Yield notes on how precisely the candidates could be told apart."""
    runs = "a run" if fidelity.runs == 1 else f"{fidelity.runs:,} runs"
    if any(estimate.source == SIMULATED for estimate in best.metric_values.values()):
        yield (
            f"Simulation decided, by {runs} of {number(fidelity.duration_s, 6)} s for each "
            "candidate. A limit is met only if its whole 95% confidence interval meets it."
        )
        if budget.drawn_once:
            yield (
                f"Each run draws the {budget.drawn_once} once, so averages are over the runs, and "
                "quantiles and durations are means of each run's own."
            )
    remedy = "Raise --max-duration-s"
    if budget.drawn_once:
        remedy += ", or the number of users"
    if budget.is_replay:
        remedy = "Replay more people"
    if is_undecided(goal, others):
        yield f"The budget ran out while some candidates might still prove feasible. {remedy}."
        return
    rival = nearest_better(space, best, others)
    critical = {
        limit: (estimate, margin)
        for trial in filter(None, (rival, best))
        for limit, estimate, margin in critical_limits(goal, trial)
    }
    for limit, (estimate, margin) in critical.items():
        if margin == math.inf and estimate.source == SIMULATED:
            yield f"No run can show that {limit}. Give a limit that leaves some room."
        elif margin > MARGIN and estimate.source == SIMULATED:
            yield (
                f"The budget ran out with a margin of {margin:.0%} of the limit {limit}, so the "
                f"search was more cautious than need be. {remedy}."
            )
        elif margin > MARGIN and estimate.source == EXACT:
            yield f"The exact value's error is large beside {limit}, so the search was cautious."
    aim = best.metric_values.get(name := goal.objective or "")
    if aim and aim.value > -math.inf and relative_half_width(name, aim) > MARGIN:
        yield f"The search cannot tell values of {name} this small apart. Others may be as good."
