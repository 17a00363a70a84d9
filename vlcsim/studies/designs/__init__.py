"""Design: find the best values of some keys, under limits on metrics."""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, printable
from vlcsim.presentation.designs import Design
from vlcsim.scenario.recording import recordings_of
from vlcsim.studies import outputs
from vlcsim.studies.designs.answers import answer, nearest_better, remarks
from vlcsim.studies.designs.evaluation import Fidelity, SimulationBudget, Trials, is_undecided
from vlcsim.studies.designs.goal import Goal, Trial
from vlcsim.studies.designs.search import Search, expected_trials, survey
from vlcsim.studies.designs.space import Point, Space
from vlcsim.studies.workers import require_workers, worker_starter
from vlcsim.studies.workers.jobs import copies_of
from vlcsim.system import ScenarioSource, load_scenario
from vlcsim.system.recordings import readings, verify_recordings


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a design. `best` is the best result so far."""

    def __init__(self, best: Design) -> None:
        super().__init__(f"\n{best!r}")
        self.best = best


def design(
    scenario: ScenarioSource,
    vary: Mapping[str, tuple[float, float]] | None = None,
    *,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    place_leds: bool = False,
    output: files.PathLike | None = None,
    figure: files.PathLike | None = None,
    max_duration_s: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Design:
    """Return the best values of some keys that keep some estimates within limits.

    Exact values decide where they exist, and simulation elsewhere. If nothing is `feasible`, the
    result is the nearest candidate. The KeyboardInterrupt of Ctrl-C holds the `best` so far.

    Args:
        scenario: The start. From `load_scenario`, or anything that it takes.
        vary: The ends of up to six keys' ranges, such as {"receiver.fov_deg": (20, 85)}.
        at_most: Upper limits, by an estimate's name, such as {"outage_probability": 0.01}.
        at_least: Lower limits.
        minimize: A varied key or an estimate. By default, the largest margin to the limits wins.
        maximize: What to maximise, in the same form as `minimize`.
        place_leds: Also move each LED, within the room or else the users' range.
        output: A TOML file for the answer, which is written only if it is feasible.
        figure: A PNG, SVG or PDF file for the trade-off around the answer.
        max_duration_s: The most that is simulated of each candidate; by default 4e6 samples.
        workers: As in `sweep`.
        scheduler: As in `sweep`.
        overrides: As in `load_scenario`.
        plugins: As in `load_scenario`.
        progress: Called with a guess at the share of the work that is done, up to 1.
    """
    require_workers(workers, scheduler)
    start = load_scenario(scenario, overrides, plugins)
    space = Space(start, {} if vary is None else vary, place_leds=place_leds)
    first = space.first_valid(survey(space))
    goal = Goal(space, at_most=at_most, at_least=at_least, minimize=minimize, maximize=maximize)
    budget = SimulationBudget(start, max_duration_s)
    outputs.require_writable(start, output, figure)
    paths = dict.fromkeys(recording.path for recording in recordings_of(start).values())
    copies = copies_of(paths)
    stamps = {path: files.stamp(path) for path in paths}
    verify_recordings(start)
    goal.require_defined(first)

    report = progress or (lambda share: None)
    counter, expected = itertools.count(1), expected_trials(space)
    with ExitStack() as stack:
        start_workers = worker_starter(stack, workers, scheduler, runs=expected)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        started = stack.enter_context(start_workers(folder / "workers", copies))
        files.require_unchanged(stamps)
        trials = Trials(
            space, goal, started, copies, lambda: report(_share(next(counter) / expected))
        )
        result = None
        try:
            report(0)
            fidelity, best = _search(trials, budget)
            result = _confirmed(trials, budget, fidelity, best)
            drawn = None if figure is None else _drawn(trials, fidelity, best, result)
        except KeyboardInterrupt:
            # If only the figure was interrupted, the answer is already confirmed.
            if (so_far := _best_so_far(trials) if result is None else result) is None:
                raise
            raise Interrupted(so_far) from None

    @files.all_or_none()
    def save() -> None:
        if figure is not None and drawn is not None:
            drawn(figure)
        if output is not None and result.feasible:
            title = f"The answer of `vlcsim design` for {result.problem}."
            files.write_text(output, outputs.scenario_text(result.scenario, title))

    files.save_answer(save)
    report(1)
    return result


def _share(of_expected: float) -> float:
    """Return the progress to show. It rises evenly at first, and stays below 1 however long."""
    return float(0.99 * of_expected / (1 + of_expected**4) ** 0.25)


def _search(trials: Trials, budget: SimulationBudget) -> tuple[Fidelity, Trial]:
    """Search until the fidelity suffices. Return it, and the best trial at full accuracy."""
    space, fidelity = trials.space, budget.first
    hints: list[Point] = []
    while True:
        search = Search(trials, fidelity)
        search.explore(hints)
        best, *others = trials.all(fidelity)
        close = filter(None, (best, nearest_better(space, best, others)))
        undecided = is_undecided(trials.goal, [best, *others])
        raised = budget.raised(
            fidelity, trials.goal, close, variable_count=len(space.variables), undecided=undecided
        )
        if raised == fidelity:
            break
        fidelity, hints = raised, [best.point]
    final = fidelity._replace(is_rough=False) if trials.has_exact_values(fidelity) else fidelity
    search.refine_on_limit(final)
    if (best := trials.all(final)[0]).error:
        raise VlcsimError(f"{best.error}\nThe best candidate could not be run.")
    return fidelity, best


def _confirmed(trials: Trials, budget: SimulationBudget, fidelity: Fidelity, best: Trial) -> Design:
    """Simulate the start and the best trial on fresh seeds, and return the result."""
    space, goal = trials.space, trials.goal
    fresh = fidelity._replace(is_fresh=True)
    tasks = [
        (lambda: space.start, fidelity._replace(is_rough=False)),
        (lambda: space.start, fresh),
        (lambda: space.candidate(best.point), fresh),
    ]
    outcomes = [outcome for _, outcome in sorted(trials.outcomes(tasks), key=lambda pair: pair[0])]
    start, fresh_start, fresh_best = (
        outcome.values.get("metric values", {}) for outcome in outcomes
    )
    others = [*(trials.done[fidelity] | trials.done[fidelity._replace(is_rough=False)]).values()]
    others.sort(key=lambda trial: trial.point)
    notes = [
        *remarks(space, goal, budget, fidelity, best, others, fresh_best),
        *outcomes[2].values.get("notes", ()),
        *readings(space.start),
        *(f"A run for this table failed: {o.error}" for o in outcomes if o.error),
    ]
    return answer(
        space,
        goal,
        best,
        others=others,
        start=start,
        fresh=(fresh_start, fresh_best),
        notes=list(dict.fromkeys(map(printable, notes))),
    )


def _best_so_far(trials: Trials) -> Design | None:
    """Return the result of an interrupted search. Rough values count with their whole error."""
    judged = [
        trials.goal.judge(trial.point, trial.metric_values)
        for done in trials.done.values()
        for trial in done.values()
        if not trial.error
    ]
    if not judged:
        return None
    note = f"The search was interrupted. This is the best of {len(judged):,} trials, unconfirmed."
    best = min(judged, key=lambda trial: trial.merit)
    return answer(trials.space, trials.goal, best, notes=[note])


def _drawn(
    trials: Trials, fidelity: Fidelity, best: Trial, result: Design
) -> Callable[[files.PathLike], None]:
    """Draw the figure of the trade-off, and return a function that saves it."""
    from vlcsim.presentation.plots import designs, style
    from vlcsim.studies.designs.cuts import cuts

    drawing = designs.trade_off(result, trials.goal.limits, list(cuts(trials, fidelity, best)))
    return lambda path: style.save(drawing, path)
