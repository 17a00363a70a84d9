"""The random waypoint model: users take the shortest route to one drawn position after another."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from vlcsim.base.arrays import Floats, Values
from vlcsim.base.streams import Streams
from vlcsim.distributions.joint import Independent
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.polylines import Polylines
from vlcsim.motion.mobility.components import PositionComponent, WeightedPosition, normalised
from vlcsim.motion.mobility.legs import Legs
from vlcsim.motion.mobility.model import MovementPattern
from vlcsim.motion.mobility.walking import Walking


class Waypoint(Walking):
    reads = (*Walking.reads, "xy_m")
    _legs_per_correlation_time = 2.5

    @property
    def pattern(self) -> MovementPattern:
        if self.setting.scene.has_plan:
            return MovementPattern(on_floor=True, routed=True, joint=self.positions.is_joint)
        return MovementPattern(walked="xy", joint=self.positions.is_joint)

    def _enforce_positions(self) -> None:
        self.positions.enforce_waypoints()

    def _legs(self, points_m: Floats) -> Polylines | None:
        return None if self.floor is None else self.route(points_m[:, :-1], points_m[:, 1:])

    def _along(self, from_m: Floats, to_m: Floats, share: Values) -> tuple[Floats, ...]:
        """Return x, y and the heading at a share of each leg, and the leg's length."""
        if self.floor is None:
            (x_m, y_m), dx, dy = from_m, to_m[0] - from_m[0], to_m[1] - from_m[1]
            heading_deg = np.degrees(np.arctan2(dy, dx))
            return x_m + share * dx, y_m + share * dy, heading_deg, np.hypot(dx, dy)
        legs = self.route(from_m, to_m)
        length_m = legs.length_m
        return *legs.at(np.arange(length_m.size), share * length_m), length_m

    def _lengths_m(self, from_m: Floats, to_m: Floats) -> Floats:
        if self.floor is None:
            return np.hypot(to_m[0] - from_m[0], to_m[1] - from_m[1])
        return self.route(from_m, to_m).length_m

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        draw, longest_m = partial(self.positions.draw, streams), self.positions.longest_distance_m
        # A random instant falls in a leg in proportion to its length (Navidi and Camp, 2004).
        # Rejection gives that, and the right odds of a pause, without knowing the mean length.
        while True:
            points = draw(128)
            starts, ends = points[:, :64], points[:, 64:]
            walking_s = self._lengths_m(starts, ends) * self.pace_s_m
            instant_s = streams["start"].uniform(-self.mean_pause_s, longest_m * self.pace_s_m, 64)
            if (kept := (instant_s < walking_s).nonzero()[0]).size:
                break
        start, end = starts[:, kept[0]].tolist(), ends[:, kept[0]].tolist()
        while start == end:  # A paused user faces away from the previous waypoint.
            start = draw(1)[:, 0].tolist()
        paused = instant_s[kept[0]] < 0
        return self._walk(streams, np.array([start, end], float).T, paused, draw)

    def components(self) -> list[PositionComponent]:
        if self.positions.is_along_an_axis:
            return self._components_on_a_line()
        # The variables give both ends of a leg, and for a walker the share of it that is done.
        ends, share = 2 * self.positions.variables, Table.uniform(0, 1)
        components = [
            PositionComponent(self.pace_s_m, Independent(*ends, share), self._walking, self._goal),
            PositionComponent(self.mean_pause_s, Independent(*ends), self._arrived),
        ]
        return normalised(components, self.leg_s)

    def _ends(self, *u: Values) -> tuple[Floats, Floats, Values]:
        """Return both ends of the legs that four variables give, and their weights."""
        (from_m, first), (to_m, second) = (self.positions.weighted(*u[k : k + 2]) for k in (0, 2))
        return from_m, to_m, first * second

    def _walking(self, *u: Values) -> WeightedPosition:
        """Return a point of a leg, weighted by the leg's length."""
        from_m, to_m, weight = self._ends(*u)
        x_m, y_m, heading_deg, length_m = self._along(from_m, to_m, u[4])
        return x_m, y_m, heading_deg, weight * length_m

    def _goal(self, *u: Values) -> tuple[Values, ...]:
        """The rest of a shortest route is the shortest route to its end, so the end suffices."""
        return tuple(self.positions.weighted(*u[2:4])[0])

    def _arrived(self, *u: Values) -> WeightedPosition:
        """Return the end of a leg, given that the leg has a length and thus a heading."""
        from_m, to_m, weight = self._ends(*u)
        _, _, heading_deg, length_m = self._along(from_m, to_m, 1)
        moved = (length_m > 0) / np.maximum(1 - self.positions.atom(*to_m), 1e-9)
        return to_m[0], to_m[1], heading_deg, weight * moved

    def _components_on_a_line(self) -> list[PositionComponent]:
        """On a line the density is known, with one component for each direction."""
        x, y, pace_s_m, pause_s = self.x, self.y, self.pace_s_m, self.mean_pause_s
        along_x, components = y.constant is not None, []
        targets = x if along_x else y
        walking, leg_m = _walking_distribution(targets)
        distributions = (walking, y) if along_x else (x, walking)
        for sign, heading_deg in zip((1, -1), (0, 180) if along_x else (90, -90), strict=True):
            target = partial(_target_ahead, targets, along_x, sign)
            components.append(
                PositionComponent.facing(heading_deg, leg_m * pace_s_m / 2, *distributions, target)
            )
            pausing = partial(_pausing_on_a_line, targets, along_x, sign, heading_deg)
            components.append(PositionComponent(pause_s, Independent(x, y), pausing))
        return normalised(components, leg_m * pace_s_m + pause_s)

    def _next_targets(
        self, x_m: Floats, y_m: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        x_m, y_m = self.positions.sample(rng, x_m.size)
        return x_m, y_m

    @property
    def leg_m(self) -> float:
        return self.positions.distances.mean_m

    @property
    def _least_leg_m(self) -> float:
        return self.positions.least_mean_distance_m

    @property
    def _effective_leg_m(self) -> float:
        # This is E[L²] / E[L], less the factor 1.5 of uniform waypoints on a line, which
        # `_legs_per_correlation_time` already includes.
        mean_m, mean_square_m2 = self.positions.distances
        return max(mean_square_m2 / mean_m / 1.5, mean_m) if mean_m else 0.0

    @property
    def fade_duration_s(self) -> float:
        """An outage lasts while the user stands there, or crosses some 0.3 m."""
        return 0.3 * self.pace_s_m + self.mean_pause_s + self._length_bias_s[1]


def _target_ahead(
    targets: Distribution, along_x: bool, sign: int, x_m: Values, y_m: Values, u: Floats
) -> tuple[Values, Values]:
    """Draw a walker's target: any waypoint that lies ahead, in the direction of `sign`."""
    behind = targets.cdf(x_m if along_x else y_m)
    target_m = targets.ppf(behind + u * (1 - behind) if sign > 0 else u * behind)
    return (target_m, y_m) if along_x else (x_m, target_m)


def _walking_distribution(targets: Distribution) -> tuple[Distribution, float]:
    """Return the distribution of a walker's position on a line, and the mean leg in metres.

    For waypoints with the cdf F, the density is in proportion to 2F(1 − F), whose integral is the
    mean leg. Each cell is integrated by the two-point Gauss rule.
    """
    x_m = np.union1d(
        np.append(targets.ppf(special.ndtr(np.linspace(-7, 7, 8001))), targets.atoms()[0]),
        np.linspace(*targets.span(1e-6), 16_001),
    )
    gauss_points = x_m[:-1] + np.outer(0.5 + np.array([-1, 1]) / np.sqrt(12), np.diff(x_m))
    below = targets.cdf(gauss_points)
    cumulative = np.append(0, np.cumsum((below * (1 - below)).sum(axis=0) * np.diff(x_m)))
    return Table(x_m, cumulative / cumulative[-1]), float(cumulative[-1])


def _pausing_on_a_line(
    targets: Distribution, along_x: bool, sign: int, heading_deg: float, x_m: Values, y_m: Values
) -> WeightedPosition:
    """Weight a pause by the probability that the user arrived in the direction of `sign`."""
    here = x_m if along_x else y_m
    from_above = (1 - targets.cdf(here)) / (1 - targets.atom(here))
    return x_m, y_m, float(heading_deg), 1 - from_above if sign > 0 else from_above
