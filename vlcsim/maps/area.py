"""The area that maps cover, and replicates of quasi-random points for means over it."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from vlcsim.base.arrays import Bools, Floats
from vlcsim.distributions.replicates import FOR_MAPS, sobol_sequence
from vlcsim.geometry.plan import FloorPlan
from vlcsim.scenario import Scenario
from vlcsim.system import system_of

_INSET_M = 1e-3  # A point this far from a wall is on one side of it, whatever the rounding.
_FINEST_CELL_M = 0.1


@dataclass(frozen=True, eq=False)
class Rectangle:
    """The floor of a box, or without a room the range of the users' positions. It may be a line.

    Points have the shape (2, ...), with x and y along the first axis.
    """

    ranges_m: Floats  # The lowest and the highest x and y, shape (2, 2).

    @property
    def share(self) -> float:
        """The share of the rectangle of `ranges_m` that belongs to the area."""
        return 1.0

    @property
    def corners_m(self) -> Floats:
        return np.array(list(itertools.product(*self.ranges_m))).T

    def contains(self, points_m: Floats) -> Bools:
        """Tell which points within `ranges_m` belong to the area."""
        return np.ones(points_m.shape[1:], bool)

    def positions_m(self, numbers: Floats) -> Floats:
        """Map pairs of numbers in [0, 1] to points. Uniform numbers cover the area evenly."""
        (low_m, high_m), last = self.ranges_m.T, np.moveaxis(numbers, 0, -1)
        return np.moveaxis(np.minimum(low_m + (high_m - low_m) * last, high_m), -1, 0)

    def points_m(self, count: int) -> Floats:
        """Return points that are uniform over the area, shape (2, replicates, count)."""
        return self.positions_m(unit_points(2, count))

    def survey_m(self, count: int, spacing_m: float) -> Floats:
        """As `points_m`, for a search. Some points lie on the edges, which are often darkest."""
        low_m, high_m = self.ranges_m.T[:, :, None, None]
        beyond_m = np.minimum(spacing_m, np.ptp(self.ranges_m, axis=1) / 4)[:, None] * [-0.5, 0.5]
        return np.clip(Rectangle(self.ranges_m + beyond_m).points_m(count), low_m, high_m)


@dataclass(frozen=True, eq=False)
class PlanFloor(Rectangle):
    """The part of a floor plan that no prism takes up at one height."""

    plan: FloorPlan
    z_m: float

    @property
    def share(self) -> float:
        return self.plan.free_share(self.z_m)

    @property
    def corners_m(self) -> Floats:
        import shapely

        inset = self.plan.free_floor(self.z_m).buffer(-_INSET_M, join_style="mitre")
        return np.asarray(shapely.get_coordinates(inset).T)

    def in_space_m(self, points_m: Floats) -> Floats:
        """Return the points with their height, in the shape (..., 3) that a scene takes."""
        return np.stack([*points_m, np.full(points_m.shape[1:], self.z_m)], axis=-1)

    def contains(self, points_m: Floats) -> Bools:
        return self.plan.contains(self.in_space_m(points_m))

    def positions_m(self, numbers: Floats) -> Floats:
        along, across = numbers.reshape(2, -1)
        return np.reshape(self.plan.floor_positions_m(along, across, z_m=self.z_m), numbers.shape)

    def survey_m(self, count: int, spacing_m: float) -> Floats:
        return self.points_m(count)

    def nearest_m(self, points_m: Floats, margin_m: float) -> Floats:
        """Return the nearest points of the area that keep a margin from its edges."""
        import shapely

        inset = self.plan.free_floor(self.z_m).buffer(-margin_m, join_style="mitre")
        if inset.is_empty:
            return points_m
        lines = shapely.shortest_line(inset, shapely.points(*points_m.reshape(2, -1)))
        return np.reshape(shapely.get_coordinates(lines)[::2].T, points_m.shape)


def map_area(scenario: Scenario, z_m: float | None = None) -> Rectangle:
    """Return the area that a scenario's maps cover. The default height is the receiver's."""
    system = system_of(scenario)
    if not (scene := system.scene).is_bounded:
        return Rectangle(np.array(system.motion.mobility.ranges_m(), float))
    ranges_m = np.array([scene.low_m, scene.high_m], float).T[:2]
    if not isinstance(scene, FloorPlan):
        return Rectangle(ranges_m)
    return PlanFloor(ranges_m, scene, scenario.receiver.nominal_height_m if z_m is None else z_m)


def affordable_cell_m(scenario: Scenario, *, positions: float, gains: float) -> float:
    """Return the cell size of a map with at most so many positions, and positions times LEDs.

    A grid of n points has (length/c + 1)·(width/c + 1) = n. It has at least 100, and no cell is
    below 0.1 m. Only the points inside a plan count, but at least a tenth of all.
    """
    area = map_area(scenario)
    n = np.clip(gains / scenario.leds.number, 100, positions) / max(area.share, 0.1)
    sides_m = np.ptp(area.ranges_m, axis=1)
    total_m, area_m2 = sides_m.sum(), sides_m.prod()
    root_m = (total_m + np.sqrt(total_m**2 + 4 * (n - 1) * area_m2)) / (2 * (n - 1))
    return max(float(root_m), _FINEST_CELL_M)


@functools.lru_cache(maxsize=8)  # A design asks for the same ones at every trial.
def unit_points(dimensions: int, count: int) -> Floats:
    """Return scrambled Sobol points, shape (dimensions, replicates, count)."""
    sequences = (sobol_sequence(dimensions, k) for k in range(FOR_MAPS.replicates))
    return np.stack([sequence.random(count).T for sequence in sequences], axis=1)
