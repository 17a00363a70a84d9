"""The search for the best candidate of a design.

It samples the whole space, runs SciPy's optimisers, and then finds the point at which a limit is
just met. Each step only adds trials. The answer is the best of them, whatever an optimiser returns.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy import optimize, stats
from scipy.optimize import elementwise

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.studies.designs.evaluation import Fidelity, Trials
from vlcsim.studies.designs.goal import Trial
from vlcsim.studies.designs.space import Point, Space

# The sizes in this module are choices. benchmarks/design.py measures how well they do.
_LINE_POINTS, _LINE_BATCH, _MAX_MINIMA = 17, 6, 3
_MAX_EXCESS = 30  # The huge excess of an invalid point would spoil the local optimiser's model.
_EXACT_ROOT, _SIMULATED_ROOT = 1e-4, 1e-3  # The tolerance of a root, as a part of the ranges.


def survey(space: Space) -> list[Point]:
    """Return points all over the space.

    A local search alone would fail, because the outage is constant at 0 or 1 in large regions.
    """
    size, start = len(space.variables), space.near_start()
    if size == 1:
        fractions = np.linspace(
            0, 1, 2 * _LINE_POINTS if space.variables[0].is_whole else _LINE_POINTS
        )
        return list(dict.fromkeys(space.point([fraction]) for fraction in fractions))
    spread = stats.qmc.Sobol(size, rng=0).random_base2(min(int(np.ceil(np.log2(16 * size))), 7))
    if space.places_leds:  # Few layouts at random are any good, so half stay near the start.
        spread[::2] = (spread[::2] + 5 * start) / 6
    corners = itertools.product((0.0, 1.0), repeat=size) if size <= 4 else ()
    return list(dict.fromkeys(map(space.point, itertools.chain([start], spread, corners))))


def expected_trials(space: Space) -> int:
    """Return a guess at the number of trials, for the progress bar."""
    size = len(space.variables)
    if size == 1:
        return 30
    local = (20 if space.places_leds else 35) * size
    return len(survey(space)) + _population_size(size) * _generations(space) + local


def _population_size(size: int) -> int:
    """Return the population of the differential evolution, for this many variables."""
    return min(max(6 * size, 12), 40)


def _generations(space: Space) -> int:
    """Return the number of generations.

    The coordinates of LEDs add none, since local searches gain more there than generations do.
    """
    return 8 + 3 * len(space.varied)


class Search:
    """One search at one fidelity. Its results are the trials that it adds to `Trials`."""

    def __init__(self, trials: Trials, fidelity: Fidelity) -> None:
        self._trials, self._fidelity = trials, fidelity
        self._space, self._goal = trials.space, trials.goal
        variable = self._goal.objective_index
        self._whole_objective = (
            variable if variable is not None and self._space.variables[variable].is_whole else None
        )

    def _try(self, fractions: Iterable[Iterable[float]]) -> list[Trial]:
        return self._trials.at(self._fidelity, [self._space.point(row) for row in fractions])

    def _merits(self, fractions: Floats) -> Floats:
        """Return the merits of n points, which are given as fractions of shape (variables, n)."""
        return np.array([trial.merit for trial in self._try(fractions.T)])

    def explore(self, hints: Iterable[Point]) -> None:
        """Search the whole space. `hints` are good points of an earlier search."""
        found = self._survey() + self._trials.at(self._fidelity, list(hints))
        if all(trial.error for trial in found):
            raise VlcsimError(f"{found[0].error}\nNo candidate in the ranges could be run.")
        if len(self._space.variables) == 1:
            self._search_local_minima()
        else:
            self._evolve()
            if self._space.places_leds:
                self._search_locally(found[0])  # The start.
            self._search_with_neighbours()
        self.refine_on_limit(self._fidelity)

    def _survey(self) -> list[Trial]:
        points = survey(self._space)
        if len(self._space.variables) > 1 or self._goal.objective_index is None:
            return self._trials.at(self._fidelity, points)
        # Start at the end with the best objective. No point beyond a feasible one can be better,
        # unless that one was judged by rough values.
        points, found = points[:: self._goal.sign], list[Trial]()
        for first in range(0, len(points), _LINE_BATCH):
            found += self._trials.at(self._fidelity, points[first : first + _LINE_BATCH])
            is_rough = self._fidelity.is_rough and self._trials.has_exact_values(self._fidelity)
            if not is_rough and any(trial.is_feasible for trial in found):
                break
        return found

    def _search_local_minima(self) -> None:
        """Refine the local minima along one key, as each may hide a narrow feasible range."""
        best, *_ = found = self._trials.all(self._fidelity)
        line = sorted(found, key=lambda trial: trial.point)
        may_be_anywhere = self._goal.objective_index is None or not best.is_feasible
        brackets = [
            (left, middle, right)
            for left, middle, right in zip(line, line[1:], line[2:], strict=False)
            if left.merit >= middle.merit < right.merit
            and (may_be_anywhere or middle.cost < best.cost)
        ]
        brackets.sort(key=lambda bracket: bracket[1].merit)
        if brackets := brackets[:_MAX_MINIMA]:
            ends = [[self._space.fractions(t.point)[0] for t in bracket] for bracket in brackets]
            elementwise.find_minimum(
                lambda fraction: self._merits(fraction.reshape(1, -1)).reshape(fraction.shape),
                tuple(np.transpose(ends)),
                tolerances={"xatol": 1e-3},
                maxiter=20,
            )
        if self._goal.objective_index is None:  # The best may lie just inside an end of the range.
            self._search_with_neighbours()

    def _evolve(self) -> None:
        """Run differential evolution, starting from the best trials so far."""
        size = len(self._space.variables)
        population = self._trials.all(self._fidelity)[: _population_size(size)]
        if len(population) < 5:  # The survey has tried all that there is.
            return
        optimize.differential_evolution(
            self._merits,
            [(0, 1)] * size,
            init=np.array([self._space.fractions(trial.point) for trial in population]),
            strategy="randtobest1bin",
            recombination=0.9,
            maxiter=_generations(self._space),
            tol=0,
            atol=1e-4,
            rng=0,
            polish=False,
            updating="deferred",
            vectorized=True,
        )

    def _search_with_neighbours(self) -> None:
        """Search locally, and again for each neighbouring value of a whole-number variable."""
        best, seen = self._search_locally(self._trials.all(self._fidelity)[0]), set()
        wholes = [k for k, variable in enumerate(self._space.variables) if variable.is_whole]
        while (here := tuple(best.point[k] for k in wholes)) not in seen:
            seen.add(here)
            found = [best]
            for k, step in itertools.product(wholes, (-1, 1)):
                variable, value = self._space.variables[k], best.point[k] + step
                is_worse = (
                    k == self._goal.objective_index and best.is_feasible and step == self._goal.sign
                )
                point = (*best.point[:k], value, *best.point[k + 1 :])
                is_new = tuple(point[k] for k in wholes) not in seen
                if variable.low <= value <= variable.high and is_new and not is_worse:
                    found.append(self._search_locally(self._trials.at(self._fidelity, [point])[0]))
            best = min(found, key=lambda trial: trial.merit)

    def _search_locally(self, start: Trial) -> Trial:
        """Return the best that a local search finds, with the whole numbers held."""
        free = np.array([not variable.is_whole for variable in self._space.variables])
        fractions, found = self._space.fractions(start.point), [start]
        if not free.any():
            return start

        def trial_at(moved: Floats) -> Trial:
            fractions[free] = moved
            found.extend(self._try([fractions]))
            return found[-1]

        def objective(moved: Floats) -> float:
            trial = trial_at(moved)
            if self._whole_objective is not None or self._goal.objective is None:
                return min(trial.excess, _MAX_EXCESS)
            return min(trial.cost, start.cost + _MAX_EXCESS, 1e3)

        def excesses(moved: Floats) -> Floats:
            trial = trial_at(moved)
            return np.minimum(trial.excesses or trial.excess, _MAX_EXCESS)

        optimize.minimize(
            objective,
            fractions[free],
            method="COBYQA",
            bounds=[(0, 1)] * free.sum(),
            constraints=optimize.NonlinearConstraint(excesses, -np.inf, -1e-3),
            options={
                "initial_tr_radius": 0.05,
                "final_tr_radius": 5e-4,
                "maxfev": 20 + 25 * free.sum(),
            },
        )
        return min(found, key=lambda trial: trial.merit)

    def _front(self) -> list[Trial]:
        """Return the Pareto front of cost against excess, in the order of rising cost."""
        front: list[Trial] = []
        for trial in sorted(self._trials.all(self._fidelity), key=lambda t: (t.cost, t.excess)):
            if not front or trial.excess < front[-1].excess:
                front.append(trial)
        return front

    def refine_on_limit(self, fidelity: Fidelity) -> None:
        """Find where the Pareto front crosses the limits, perhaps with a higher fidelity."""
        front = self._front()
        known = np.array([trial.excess for trial in front])
        corners = np.array([self._space.fractions(trial.point) for trial in front])
        along = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())

        def excess(distance: float) -> float:
            point = self._space.point(np.interp(distance, along, column) for column in corners.T)
            return self._trials.at(fidelity, [point])[0].excess

        here = min(int((known > 0).sum()), len(front) - 1)
        for stride in (2**k for k in itertools.count()):
            found = excess(along[here])
            # The first trial that is feasible, if all have the same error as this one.
            crossing = int((known + found - known[here] > 0).sum())
            there = max(crossing, here + stride) if found > 0 else min(crossing - 1, here - stride)
            there = min(max(there, 0), len(front) - 1)
            if there == here:
                return
            if (excess(along[there]) > 0) != (found > 0):
                break
            here = there
        k = self._whole_objective
        if k is None or abs(front[here].point[k] - front[there].point[k]) > 1:
            within = _EXACT_ROOT if self._trials.has_exact_values(fidelity) else _SIMULATED_ROOT
            optimize.brentq(excess, along[here], along[there], xtol=within, disp=False)
