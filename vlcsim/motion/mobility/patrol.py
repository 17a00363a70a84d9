"""Users who walk to and fro between the ends of x_m, each in a lane at one draw of y_m."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from vlcsim.base.arrays import Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.streams import Streams
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.motion.mobility.components import PositionComponent, normalised
from vlcsim.motion.mobility.legs import Legs
from vlcsim.motion.mobility.model import MovementPattern
from vlcsim.motion.mobility.positions import draw
from vlcsim.motion.mobility.walking import Walking


class Patrol(Walking):
    reads = (*Walking.reads, "route_m")
    _legs_per_correlation_time = 1.2

    @property
    def pattern(self) -> MovementPattern:
        return MovementPattern(kept="y", walked="x", turns_at_ends=True, headings_deg=(0, 180))

    def _enforce_positions(self) -> None:
        require_uniform(self.x)

    @cached_property
    def _ends_m(self) -> tuple[float, float]:
        return self.x.span(0)

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        ends = np.array([self._ends_m, np.repeat(draw(self.y, streams, "y", 1), 2)])
        if streams["start"].random() < 0.5:
            ends = ends[:, ::-1]
        paused = streams["start"].random() * self.leg_s >= self.leg_m * self.pace_s_m
        return self._walk(streams, ends, paused, lambda count: np.tile(ends, count // 2))

    def components(self) -> list[PositionComponent]:
        components, walk_s = [], self.leg_m * self.pace_s_m
        for end_m, heading_deg in zip(self._ends_m[::-1], (0, 180), strict=True):
            components.append(
                PositionComponent.facing(heading_deg, walk_s, self.x, self.y, partial(_end, end_m))
            )
            components.append(
                PositionComponent.facing(
                    heading_deg, self.mean_pause_s, Table.of_samples(end_m), self.y
                )
            )
        return normalised(components, 2 * self.leg_s)

    def _next_targets(
        self, x_m: Floats, y_m: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        return sum(self._ends_m) - x_m, y_m

    @property
    def drawn_once(self) -> list[str]:
        return ["lane"] if self.keys.y_m.varies else []

    @property
    def may_keep_distance(self) -> bool:
        return True

    @property
    def _is_periodic(self) -> bool:
        """Whether every round trip takes the same time."""
        return not (self.keys.speed_m_s.varies or self.keys.pause_s.varies)

    @property
    def spacing_correlation_time_s(self) -> float:
        """How long two users keep their distance: three times T³ / (π·σ)².

        If a leg and its pause take a time of mean T and variance σ², the lag between two users
        diffuses around the round trip. Its slowest harmonic decays with that time constant.
        """
        walk_s, pause_s = (0.0, 0.0) if self._is_periodic else self._length_bias_s
        variance_s2 = walk_s * (self.leg_s - self.mean_pause_s) + pause_s * self.mean_pause_s
        return 3 * self.leg_s**3 / np.pi**2 / variance_s2 if variance_s2 else np.inf

    def lattice_m(self, duration_s: float, step_s: float) -> tuple[float, float]:
        if not self._is_periodic:
            return 0.0, 0.0
        steps, trips = 2 * self.leg_s / step_s, max(int(duration_s / (2 * self.leg_s)), 1)
        repeats_after = Fraction(steps).limit_denominator(trips).denominator
        # The samples nearly repeat after that many round trips, but for this fraction of a step.
        slip = abs(steps * repeats_after - round(steps * repeats_after))
        step_m = step_s / self.pace_s_m
        return step_m / repeats_after, step_m * max(1 / repeats_after - slip * trips, 0)

    @property
    def leg_m(self) -> float:
        return self._ends_m[1] - self._ends_m[0]

    @property
    def fade_duration_s(self) -> float:
        """A patrol passes every position within the trace, but may not show its longest pause."""
        return self._length_bias_s[1]

    def dwell_time_s(self, correlation_time_s: float, fade_duration_s: float) -> float:
        # The correlation time is a round trip, in which a patrol dwells nowhere but in its pauses.
        return 4 * fade_duration_s


def require_uniform(x: Distribution) -> None:
    (low_m, high_m), p = x.span(), np.linspace(0, 1, 33)
    if low_m == high_m or not np.allclose(x.cdf(low_m + p * (high_m - low_m)), p, atol=1e-6):
        cause = "runs between the ends of a uniform distribution"
        if low_m == high_m:
            cause = "has no length"
        raise VlcsimError(
            f'mobility.x_m: the patrol {cause}. Write x_m = {{ distribution = "uniform", '
            'low = 0, high = 10 }, or use model = "static" or "waypoint".'
        )


def _end(end_m: float, x_m: Values, y_m: Values, u: Floats) -> tuple[Values, Values]:
    """Return the target of a patrolling user, which is the end of their lane."""
    return end_m, y_m
