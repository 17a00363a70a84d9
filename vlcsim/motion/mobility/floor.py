"""The distribution of x_m and y_m, conditioned on the walkable floor of a plan."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.distributions.univariate import Distribution
from vlcsim.motion.mobility.conditioned import LEAST_ACCEPTANCE, ConditionedPositions

if TYPE_CHECKING:  # A run without a plan does not import Shapely.
    from vlcsim.geometry.routes import WalkableFloor

# Choices, which affect the share of the proposals that is lost, but not the distribution.
_CELL_M, _CELLS = 0.1, (64, 256)  # The side of a cell, and the least and most cells along an axis.
_MARGIN_M = 1e-5


class FloorPositions(ConditionedPositions):
    """Positions from independent distributions of x and y, given that they lie on a floor.

    The distribution is a function on the unit square. That square is cut into cells, and those
    that cannot reach the floor are left out. A proposal is uniform over the other cells, and is
    accepted if it lies on the floor. So the result is exact, and few proposals are lost.
    """

    @cached_property
    def _floor(self) -> "WalkableFloor":
        floor = self._setting.scene.walkable_floor(self._keys.clearance_m)
        assert floor is not None
        return floor

    @cached_property
    def _cells(self) -> "_Cells":
        return _Cells(self._floor, self.x, self.y)

    def _propose(self, along: Floats, across: Floats) -> tuple[Floats, Bools]:
        return self._cells.propose(along, across)

    def _evenly_spread_m(self, count: int) -> Floats:
        return super()._evenly_spread_m(count) if self._cells.area else np.empty((2, 0))

    def enforce(self) -> None:
        if self._acceptance >= LEAST_ACCEPTANCE:
            return
        median_m, where = np.array([self.x.span(0.5)[0], self.y.span(0.5)[0]]), ""
        if not self._floor.contains(median_m):
            where = f" Their median is {self._floor.why_not(median_m)}."
        raise VlcsimError(
            f"mobility.x_m: x_m and y_m put users on the walkable floor too seldom.{where} "
            "Change them, remove them to use the whole floor, or give static users places_m."
        )

    def atom(self, x_m: Values, y_m: Values) -> Values:
        return super().atom(x_m, y_m) / (self._acceptance * self._cells.area)

    @cached_property
    def longest_distance_m(self) -> float:
        return self._floor.longest_route_m


class _Cells:
    """The cells of the unit square that can reach a floor. `area` is their share of the square."""

    def __init__(self, floor: "WalkableFloor", x: Distribution, y: Distribution) -> None:
        self.floor, self._marginals = floor, (x, y)
        counts = np.clip((floor.high_m - floor.low_m) / _CELL_M, *_CELLS).astype(int)
        # Only the part of the square that falls within the floor's bounds is cut.
        bounds_m = np.transpose([floor.low_m - _MARGIN_M, floor.high_m + _MARGIN_M])
        self._ranges = [marginal.cdf(ends) for marginal, ends in zip((x, y), bounds_m, strict=True)]
        # A quantile function never falls, so a cell becomes a rectangle on the floor.
        edges_m = [
            np.clip(self._quantile(axis, np.linspace(0, 1, counts[axis] + 1)), *bounds_m[axis])
            for axis in range(2)
        ]
        self._is_kept, self._is_covered = _cells_on(floor, *map(tuple, edges_m))
        self._columns, self._rows = np.nonzero(self._is_kept)
        self._column_starts = np.searchsorted(self._columns, np.arange(counts[0] + 1))
        self.area = float(self._is_kept.mean() * np.diff(self._ranges).prod())

    def _quantile(self, axis: int, share: Floats) -> Floats:
        low, high = self._ranges[axis]
        return self._marginals[axis].ppf(low + share * (high - low))

    def propose(self, along: Floats, across: Floats) -> tuple[Floats, Bools]:
        """Pick a column of cells and a cell in it, so that near numbers give near positions."""
        along, across = (np.clip(u, 1e-12, 1 - 1e-12) for u in (along, across))
        rank = along * self._columns.size
        column = self._columns[rank.astype(int)]
        first = self._column_starts[column]
        cells = self._column_starts[column + 1] - first
        cell, in_cell = np.divmod(across * cells, 1)
        kept = first + cell.astype(int)
        u = (column + (rank - first) / cells, self._rows[kept] + in_cell)
        points_m = np.array([self._quantile(k, u[k] / self._is_kept.shape[k]) for k in range(2)])
        accepted = self._is_covered[kept]
        unsure = np.flatnonzero(~accepted)
        accepted[unsure] = self.floor.contains(points_m[:, unsure])
        return points_m, accepted


@lru_cache(maxsize=4)  # The scenarios of a sweep or a design mostly have the same cells.
def _cells_on(floor: "WalkableFloor", *edges_m: tuple[float, ...]) -> tuple[Bools, Bools]:
    """Tell which cells of a grid meet the floor, and which of those lie wholly on it."""
    low_m, high_m = (
        np.array(np.meshgrid(*(edges[part] for edges in edges_m), indexing="ij"))
        for part in (slice(-1), slice(1, None))
    )
    meets = floor.meets(low_m, high_m)
    return meets, floor.covers(low_m[:, meets], high_m[:, meets])
