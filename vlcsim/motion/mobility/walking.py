"""What the patrol and the random waypoint model share: legs at a random speed, and pauses."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from vlcsim.base.arrays import Floats
from vlcsim.base.compiled import compiled
from vlcsim.base.errors import VlcsimError
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.distributions.univariate import Distribution
from vlcsim.geometry.polylines import Polylines
from vlcsim.motion.mobility.keys import Position, PositionKeys
from vlcsim.motion.mobility.legs import Legs, require_few_legs
from vlcsim.motion.mobility.model import Model, NextLeg
from vlcsim.motion.mobility.positions import draw, require_light_tails
from vlcsim.plugins.quantities import Location

USUAL_SPEED_M_S = 1.34  # The mean speed of pedestrians who walk freely (Weidmann, 1993).


class WalkKeys(PositionKeys):
    speed_m_s: Location = key(
        "The distribution of the walking speed, which is drawn for each leg. It must stay above 0.",
        default=USUAL_SPEED_M_S,
    )
    pause_s: Location = key("The distribution of the pause after each leg.", default=0)
    route_m: Annotated[tuple[Position, ...], Field(min_length=2, max_length=1000)] | None = key(
        "The points through which a patrol goes to and fro, as `[[x, y], ...]`, in place of `x_m` "
        "and `y_m`. It takes the shortest way from each to the next, and pauses at the two ends.",
        default=None,
    )


class Walking(Model[WalkKeys]):
    """Users who walk to a target, pause, and go on. A subclass chooses the targets."""

    reads: ClassVar[tuple[str, ...]] = (*Model.reads, "speed_m_s", "pause_s")
    walks = True
    # A choice for each model, which the tests of the confidence intervals' coverage support.
    _legs_per_correlation_time: ClassVar[float]

    @property
    def speed(self) -> Distribution:
        return self.keys.speed_m_s.distribution

    @property
    def pause(self) -> Distribution:
        return self.keys.pause_s.distribution

    @cached_property
    def pace_s_m(self) -> float:
        """E[1/speed]: the mean time that one metre of a leg takes."""
        return self.speed.mean(np.reciprocal)

    @cached_property
    def mean_pause_s(self) -> float:
        return self.pause.mean()

    @property
    def leg_m(self) -> float:
        """Roughly the mean length of a leg."""
        raise NotImplementedError

    @property
    def _effective_leg_m(self) -> float:
        """The length of a leg for the correlation time, which rare long legs increase."""
        return self.leg_m

    @property
    def _least_leg_m(self) -> float:
        """A lower bound on `leg_m` that is quick to find."""
        return self.leg_m

    def _legs(self, points_m: Floats) -> Polylines | None:
        """Return the legs from each target to the next, or None if they are straight."""
        return None

    def _pieces(
        self, points_m: Floats, speed_m_s: Floats, pause_s: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Cut legs into straight pieces, which keep the leg's speed and have no pause between."""
        if (legs := self._legs(points_m)) is None:
            return points_m, speed_m_s, pause_s
        counts = np.diff(legs.starts) - 1
        pauses_s = np.zeros(counts.sum())
        pauses_s[np.cumsum(counts) - 1] = pause_s
        return np.ascontiguousarray(legs.joined_m), np.repeat(speed_m_s, counts), pauses_s

    def _enforce_positions(self) -> None:
        raise NotImplementedError

    def _next_targets(
        self, x_m: Floats, y_m: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def enforce(self) -> None:
        speed = self.speed
        # The second test finds a density that reaches down to 0, for which E[1/speed] is infinite.
        if speed.span()[0] <= -1e-9 or speed.cdf(max(1e-6 * speed.span(0.5)[0], 1e-9)) > 1e-8:
            raise VlcsimError(
                "mobility.speed_m_s: the speed can be 0, so a leg may last for ever and the walk "
                "has no steady state. Keep it above 0, for example with truncate = [0.3, 3]."
            )
        if self.pause.span(1e-12)[0] < -1e-9:
            raise VlcsimError(
                "mobility.pause_s: a pause can be negative. Keep it at 0 or more, for example with "
                "truncate = [0, 60]."
            )
        require_light_tails("pause_s", self.pause)
        super().enforce()
        if self.floor is not None:
            self.floor.require_few_corners()
        self._enforce_positions()
        least_leg_s = self._least_leg_m * self.pace_s_m + self.mean_pause_s
        require_few_legs(
            "route_m" if self.keys.route_m else self.positions.key, least_leg_s, self.setting.step_s
        )

    def _walk(
        self, streams: Streams, first: Floats, paused: bool, targets: Callable[[int], Floats]
    ) -> Iterator[Legs]:
        """Yield batches of legs without end, starting in the stationary distribution.

        The speed or pause at time 0 is drawn in proportion to how long it lasts.

        Args:
            streams: The user's random numbers.
            first: x and y of both ends of the first leg, shape (2, 2).
            paused: Whether time 0 falls in the pause after that leg, and not on the leg.
            targets: Returns a given number of further targets, shape (2, count).
        """
        biased, phase = streams["start"].random(2)
        speed_m_s = np.array([self.speed.weighted_ppf(biased, np.reciprocal)])
        pause_s = draw(self.pause, streams, "pause", 1)
        if paused:
            pause_s[0] = self.pause.weighted_ppf(biased, np.abs)
        points, speed_m_s, pause_s = self._pieces(first.copy(), speed_m_s, pause_s)
        walk_s, last = float(np.hypot(*np.diff(points)).sum() / speed_m_s[0]), first[:, 1:]
        clock_s = -(walk_s + phase * pause_s[-1]) if paused else -phase * walk_s
        heading_deg, count = 0.0, self._batch_legs
        while True:
            legs = np.empty((len(Legs._fields), 2 * speed_m_s.size))
            clock_s = _fill_legs(points, speed_m_s, pause_s, clock_s, heading_deg, legs)
            yield Legs(*legs)
            heading_deg = legs[5, -1]
            points = np.concatenate([last, targets(count)], axis=1).copy()
            last = points[:, -1:]
            speed_m_s = draw(self.speed, streams, "speed", count)
            pause_s = draw(self.pause, streams, "pause", count)
            points, speed_m_s, pause_s = self._pieces(points, speed_m_s, pause_s)

    def present_leg(self, u: Floats) -> tuple[Floats, Floats]:
        speed_m_s = self.speed.weighted_ppf(u[0], np.reciprocal)
        return speed_m_s, u[1] * self.pause.weighted_ppf(u[0], np.abs)

    def next_leg(self, x_m: Floats, y_m: Floats, rng: np.random.Generator) -> NextLeg:
        target_m, (speeds, pauses) = self._next_targets(x_m, y_m, rng), rng.random((2, x_m.size))
        return NextLeg(*target_m, self.speed.ppf(speeds), np.maximum(self.pause.ppf(pauses), 0))

    @property
    def leg_s(self) -> float:
        return self.leg_m * self.pace_s_m + self.mean_pause_s

    @property
    def pause_duration_s(self) -> float:
        return self.mean_pause_s + self._length_bias_s[1]

    @property
    def single_change_s(self) -> float:
        return min(super().single_change_s, 0.5 * self.pace_s_m)  # Half a metre of walking.

    @cached_property
    def _length_bias_s(self) -> tuple[float, float]:
        """By how much the leg and the pause around a random instant outlast the mean ones.

        An instant falls in a duration D in proportion to its length, so that one has the mean
        E[D²] / E[D].
        """
        biased_s = self._effective_leg_m * self.speed.mean(lambda v: v**-2.0) / self.pace_s_m
        pause_s = self.pause.variance() / self.mean_pause_s if self.mean_pause_s > 0 else 0.0
        return max(biased_s - self.leg_m * self.pace_s_m, 0.0), pause_s

    @property
    def correlation_time_s(self) -> float:
        longer_walk_s, longer_pause_s = self._length_bias_s
        # Long pauses that take a small share of the time are far apart, so they increase the
        # correlation time. The factor 2.5 and the limits of that share are choices.
        paused = min(max(self.mean_pause_s / self.leg_s, 0.05), 0.4)
        return (
            self._legs_per_correlation_time * self.leg_s
            + 2.5 * longer_walk_s
            + longer_pause_s / paused
        )


@compiled
def _fill_legs(
    points: Floats,
    speed_m_s: Floats,
    pause_s: Floats,
    clock_s: float,
    heading_deg: float,
    legs: Floats,
) -> float:
    """Fill `legs` with a leg and a pause for each pair of points; return the time they end."""
    for k in range(speed_m_s.size):
        dx, dy = points[0, k + 1] - points[0, k], points[1, k + 1] - points[1, k]
        length_m, speed = math.hypot(dx, dy), speed_m_s[k]
        if length_m > 0:  # Else the heading stays.
            heading_deg = math.degrees(math.atan2(dy, dx))
            dx, dy = dx * speed / length_m, dy * speed / length_m
        walk = (clock_s, points[0, k], points[1, k], dx, dy, heading_deg, 1.0)
        clock_s += length_m / speed
        rest = (clock_s, points[0, k + 1], points[1, k + 1], 0.0, 0.0, heading_deg, 1.0)
        clock_s += max(pause_s[k], 0.0)
        for field in range(len(walk)):
            legs[field, 2 * k], legs[field, 2 * k + 1] = walk[field], rest[field]
    return clock_s
