"""What a design asks for, and how well a candidate does."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from vlcsim import metrics
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.estimation.limits import EXACT, FAR, Limit, MetricValue, log_value
from vlcsim.scenario import Scenario
from vlcsim.studies.designs.space import Point, Space, is_number
from vlcsim.system import system_of

COUNT = "leds.count"  # As a metric it counts all LEDs, so it is the product of a grid's two sides.
LIGHTING = tuple(name for name in metrics.LIGHTING_METRICS if name != COUNT)
_NAMES = (*metrics.names(per_led=False), *metrics.LIGHTING_METRICS)


class Trial(NamedTuple):
    """A candidate that has been evaluated.

    Attributes:
        point: The values of the design variables.
        metric_values: The metrics by name, without those that have no value.
        error: Why the candidate could not be run, or "".
        excesses: `Limit.excess` for each limit. It is positive if the limit is broken.
        excess: The highest of those. It is FAR after an error, or if a metric has no value.
        cost: The objective, on a scale on which lower is better.
    """

    point: Point
    metric_values: Mapping[str, MetricValue]
    error: str
    excesses: tuple[float, ...]
    excess: float
    cost: float

    @property
    def is_feasible(self) -> bool:
        return self.excess <= 0

    @property
    def merit(self) -> float:
        """A number that ranks trials, the best lowest.

        Feasible trials come first, by cost and then by their distance from the limits. The others
        follow by their excess.
        """
        return self.cost + 1e-9 * self.excess if self.is_feasible else 2 * FAR + self.excess


class Goal:
    """The limits and the objective.

    Attributes:
        objective: A varied key or an estimate. None seeks the largest margin to the limits.
        sign: 1 if the objective is minimised, and −1 if it is maximised.
        objective_index: The objective's index among the design variables, or None if it is no key.
        names: The estimates that must be known of each candidate.
    """

    def __init__(
        self,
        space: Space,
        *,
        at_most: Mapping[str, float] | None,
        at_least: Mapping[str, float] | None,
        minimize: str | None,
        maximize: str | None,
    ) -> None:
        self.limits = [*_limits(at_most, is_upper=True), *_limits(at_least, is_upper=False)]
        for name in {*(at_most or ())} & {*(at_least or ())}:
            low, high = (limit.bound for limit in reversed(self.limits) if limit.name == name)
            if low >= high:
                raise VlcsimError(f"{name}: from {low:g} to {high:g} is empty. Widen the limits.")
        if minimize is not None and maximize is not None:
            raise VlcsimError("There are two objectives. Keep one, and make the other a limit.")
        self.objective = maximize if minimize is None else minimize
        self.sign = 1 if maximize is None else -1
        if self.objective is None and space.places_leds and not self.limits:
            self.objective = "outage_probability"
        if self.objective is None and not self.limits:
            raise VlcsimError(
                "Nothing is asked for. Give a limit, as in --at-most outage_probability=0.01, and "
                "something to minimize or maximize."
            )
        self._space, keys = space, [variable.key for variable in space.varied]
        # In a plan, the spacing too decides how many LEDs of a grid are inside the room.
        counting = (COUNT, "leds.spacing_m") if system_of(space.start).scene.has_plan else (COUNT,)
        names = [n for n in _NAMES if n != COUNT or any(key.startswith(counting) for key in keys)]
        if self.objective not in (None, *keys, *names):
            raise VlcsimError(
                f"The objective '{self.objective}' is neither a varied key nor an estimate. "
                + suggest(str(self.objective), (*keys, *names))
            )
        self.objective_index = keys.index(self.objective) if self.objective in keys else None
        named = [
            self.objective if self.objective_index is None else None,
            *(limit.name for limit in self.limits),
        ]
        self.names = tuple(dict.fromkeys(name for name in named if name in _NAMES))
        if not {*self.names} - {COUNT}:
            raise VlcsimError(
                f"Without a limit, the best {self.objective} is just the end of its range. Give "
                "one, as in --at-most outage_probability=0.01."
            )

    def require_defined(self, scenario: Scenario) -> None:
        """Refuse a metric that this scenario does not define."""
        for name in self.names:
            if name in LIGHTING and not scenario.leds.lumens:
                raise VlcsimError(
                    f"{name}: the LEDs have no flux. Give leds.flux_lm, leds.power_w or leds.file."
                )
            needed = metrics.metric(name).requires
            if needed and not needed.is_met(system_of(scenario)):
                raise VlcsimError(
                    f"{name}: this scenario has no such estimate. Add {needed.keys}, or choose "
                    "one that `vlcsim summary` prints."
                )

    def broken_limits(self, trial: Trial) -> list[tuple[Limit, MetricValue | None]]:
        """Return each limit that a trial does not meet, with the value of its metric."""
        pairs = zip(self.limits, trial.excesses, strict=True)
        return [(limit, trial.metric_values.get(limit.name)) for limit, by in pairs if by > 0]

    def judge(
        self,
        point: Point,
        metric_values: Mapping[str, MetricValue],
        error: str = "",
        *,
        rough: bool = False,
    ) -> Trial:
        """Return a candidate's trial. A limit is met if the whole confidence interval meets it.

        With `rough`, exact values only guide the search, so their large errors are ignored.
        """

        def excess(limit: Limit) -> float:
            if (estimate := metric_values.get(limit.name)) is None:
                return FAR
            only_guides = rough and estimate.source == EXACT and limit.name not in LIGHTING
            return limit.excess(estimate.value if only_guides else limit.worst(estimate))

        excesses = tuple(map(excess, self.limits))
        highest = max(excesses, default=-1.0) if len(metric_values) == len(self.names) else FAR
        if self.objective_index is not None:
            cost = self.sign * self._space.variables[self.objective_index].fraction(
                point[self.objective_index]
            )
        elif self.objective is None:
            cost = highest
        elif (estimate := metric_values.get(self.objective)) is None:
            cost = math.inf
        else:
            cost = self.sign * log_value(self.objective, estimate.value)
        return Trial(point, metric_values, error, excesses, highest, cost)


def _limits(given: Any, *, is_upper: bool) -> list[Limit]:
    """Return the limits in the argument `at_most` or `at_least`, or refuse them."""
    if given is None:
        return []
    if not isinstance(given, Mapping):
        raise VlcsimError('Give limits by name, as in at_most={"outage_probability": 0.01}.')
    for name, bound in given.items():
        if name not in _NAMES:
            raise VlcsimError(f"There is no estimate '{name}'. {suggest(str(name), _NAMES)}")
        if not is_number(bound):
            raise VlcsimError(f"{name}: the limit is {bound!r:.40}. Give a finite number.")
        if bound < 0 and not metrics.metric(name).in_db:
            raise VlcsimError(f"{name}: it is never negative, as {bound:g} is. Raise the limit.")
        if bound > 1 and (name == "packet_loss" or metrics.metric(name).kind is metrics.Kind.SHARE):
            raise VlcsimError(
                f"{name}: it is a share from 0 to 1. For {bound:g}%, write {bound / 100:g}."
            )
    return [Limit(name, float(bound), is_upper) for name, bound in given.items()]
