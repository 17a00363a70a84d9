"""Users who walk to and fro through the points of route_m, and pause at its two ends.

Measured along the route, this is the patrol on a line. So `x` is the distance along the route, and
positions are moved onto the route last.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from vlcsim.base.arrays import Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.polylines import Polylines, as_text
from vlcsim.motion.mobility.components import PositionComponent, Target, WeightedPosition
from vlcsim.motion.mobility.model import MovementPattern
from vlcsim.motion.mobility.patrol import Patrol, require_uniform
from vlcsim.motion.mobility.positions import Extent


class RoutedPatrol(Patrol):
    draws_positions = False

    @property
    def x(self) -> Distribution:
        return self._along

    @cached_property
    def _along(self) -> Distribution:
        return Table.uniform(0, self._both_ways.length_m[0])

    @property
    def y(self) -> Distribution:
        return Table.of_samples(0.0)

    @property
    def pattern(self) -> MovementPattern:
        return MovementPattern(
            on_floor=self.setting.scene.has_plan, routed=True, turns_at_ends=True
        )

    @cached_property
    def stops_m(self) -> Floats:
        """The points to pass, shape (2, n): those of route_m, or else the two ends of the lane."""
        if self.keys.route_m:
            return np.transpose(self.keys.route_m).astype(float)
        lane_m = self.keys.y_m.distribution.constant
        return np.array([self.setting.x_m.distribution.span(0), (lane_m, lane_m)], float)

    @cached_property
    def _both_ways(self) -> Polylines:
        """The whole route, and its reverse."""
        stops_m = self.stops_m[:, np.append(True, np.diff(self.stops_m).any(axis=0))]
        points_m = self.route(stops_m[:, :-1], stops_m[:, 1:]).joined_m
        return Polylines.of(
            np.hstack([points_m, points_m[:, ::-1]]), np.arange(3) * points_m.shape[1]
        )

    def _enforce_positions(self) -> None:
        key, remedy = "route_m", "Move it, or lower mobility.clearance_m"
        if not self.keys.route_m:
            key, remedy = "x_m", "Give the patrol's points as route_m = [[x, y], [x, y]]"
            if self.keys.y_m.varies:
                raise VlcsimError(
                    f"mobility.y_m: a patrol in a floor plan has no random lanes. {remedy}."
                )
            require_uniform(self.setting.x_m.distribution)
        if self.floor is not None:
            for stop_m in self.stops_m.T[~self.floor.contains(self.stops_m)]:
                raise VlcsimError(
                    f"mobility.{key}: the patrol cannot reach {self.floor.why_not(stop_m)}. "
                    f"{remedy}."
                )
        if not np.diff(self.stops_m).any():
            raise VlcsimError(
                f"mobility.route_m: all of its points are at {as_text(self.stops_m[:, 0])}. Give "
                'two different points, or use model = "static".'
            )

    def extents(self) -> Iterator[Extent]:
        for axis, along_m in zip("xy", self.stops_m, strict=True):
            yield Extent(axis, along_m, "mobility.route_m: the patrol reaches", "Move that point")

    def ranges_m(self) -> list[tuple[float, float]]:
        return [(along_m.min(), along_m.max()) for along_m in self._both_ways.points_m]

    def _legs(self, points_m: Floats) -> Polylines:
        ways, count = self._both_ways, points_m.shape[1] - 1
        size = ways.starts[1]
        columns = size * (points_m[0, :-1, None] > 0) + np.arange(size)
        return Polylines.of(ways.points_m[:, columns.ravel()], np.arange(count + 1) * size)

    def components(self) -> list[PositionComponent]:
        return [
            replace(
                part,
                position=partial(self._placed, part),
                target=partial(_target_and_distance, part.target),
                allows_quadrature=False,
            )
            for part in super().components()
        ]

    def _placed(self, part: PositionComponent, *variables: Values) -> WeightedPosition:
        along_m, _, heading_deg, density = part.position(*variables)
        rows = np.array(np.broadcast_arrays(along_m, 0, heading_deg), float)
        x_m, y_m, heading_deg = self.from_walk_frame(rows.reshape(3, -1)).reshape(rows.shape)
        return x_m, y_m, heading_deg, density

    def to_walk_frame(self, pose: Floats, along_m: Floats) -> Floats:
        # Users who pause have walked toward the end at which they are.
        return np.array([along_m, 0 * along_m, np.where(along_m > 0, 0.0, 180.0)])

    def from_walk_frame(self, pose: Floats) -> Floats:
        goes_back = np.abs(pose[2]) > 90
        along_m = np.where(goes_back, self.leg_m - pose[0], pose[0])
        return self._both_ways.at(goes_back.astype(np.int64), along_m)

    def route_in_walk_frame(self, from_m: Floats, to_m: Floats) -> Polylines:
        return Polylines.straight(from_m, to_m)

    @property
    def drawn_once(self) -> list[str]:
        return []


def _target_and_distance(
    target: Target | None, along_m: Values, y_m: Values, u: Floats
) -> tuple[Values, ...]:
    return (*(target(along_m, y_m, u) if target else (np.nan, np.nan)), along_m)
