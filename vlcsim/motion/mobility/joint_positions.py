"""The distribution of xy_m, conditioned on where users can be."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import FARTHEST_M
from vlcsim.distributions.joint import JointDistribution
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.motion.mobility.conditioned import LEAST_ACCEPTANCE, ConditionedPositions

if TYPE_CHECKING:
    from vlcsim.geometry.routes import WalkableFloor

_ATOM_POINTS = 2**18  # They give the probability of a single position to about 1e-5.


class JointPositions(ConditionedPositions):
    """Positions from any joint distribution. A proposal is one draw of it."""

    key, is_joint = "xy_m", True

    @property
    def _joint(self) -> JointDistribution:
        assert self._keys.xy_m is not None
        return self._keys.xy_m.distribution

    @cached_property
    def _floor(self) -> "WalkableFloor | None":
        return self._setting.scene.walkable_floor(self._keys.clearance_m)

    def _allows(self, points_m: Floats) -> Bools:
        """Tell whether users can be at points of shape (2, n)."""
        if self._floor is not None:
            return self._floor.contains(points_m)
        low_m, high_m = self._setting.scene.low_m[:2], self._setting.scene.high_m[:2]
        return np.asarray(((low_m <= points_m.T) & (high_m >= points_m.T)).all(axis=1))

    def _propose(self, along: Floats, across: Floats) -> tuple[Floats, Bools]:
        points_m = np.array(self._joint.from_uniform([along.ravel(), across.ravel()]))
        return points_m.reshape(2, *along.shape), self._allows(points_m).reshape(along.shape)

    @cached_property
    def _marginals(self) -> list[Distribution]:
        """Roughly the distributions of x and of y, for ranges and time scales."""
        p = np.linspace(0, 1, 257)
        return [Table(np.quantile(along_m, p), p) for along_m in self._pilot_m]

    @cached_property
    def _diagonal_m(self) -> float:
        """The diagonal of a rectangle around all positions, with tails followed out to 1e-9."""
        u = np.concatenate([[1e-9], np.linspace(0.01, 0.99, 31), [1 - 1e-9]])
        far_m, accepted = self._propose(*(grid.ravel() for grid in np.meshgrid(u, u)))
        return float(np.hypot(*np.ptp(np.hstack([self._pilot_m, far_m[:, accepted]]), axis=1)))

    @property
    def x(self) -> Distribution:
        return self._marginals[0]

    @property
    def y(self) -> Distribution:
        return self._marginals[1]

    @property
    def varies(self) -> bool:
        return True

    def enforce(self) -> None:
        if self._acceptance < LEAST_ACCEPTANCE:
            raise VlcsimError(
                f"mobility.xy_m: only {self._acceptance:.1%} of its positions are "
                f"{'inside the walls' if self._floor is None else 'on the walkable floor'}, and "
                f"{LEAST_ACCEPTANCE:.0%} are needed. Move it, or make it narrower."
            )
        if (far_m := np.quantile(abs(self._pilot_m), 0.99)) > FARTHEST_M:
            raise VlcsimError(
                f"mobility.xy_m: users reach {far_m:g} m, past the limit of ±{FARTHEST_M:g} m. "
                "Give the position in metres, from an origin near the LEDs."
            )

    def enforce_waypoints(self) -> None:
        super().enforce_waypoints()
        usual_m = np.hypot(np.ptp(self.x.span(0.01)), np.ptp(self.y.span(0.01)))
        if usual_m and self._diagonal_m > 1e4 * usual_m:
            raise VlcsimError(
                "mobility.xy_m: the distribution's tails are so heavy that the walk would never "
                "reach a steady state. Bound it, or add a [room]."
            )

    def ranges_m(self) -> list[tuple[float, float]]:
        if self._setting.scene.is_bounded or not any(self._joint.unbounded):
            return super().ranges_m()
        return [tuple(np.quantile(along_m, [1e-3, 1 - 1e-3])) for along_m in self._pilot_m]

    @cached_property
    def longest_distance_m(self) -> float:
        return self._diagonal_m if self._floor is None else self._floor.longest_route_m

    def atom(self, x_m: Values, y_m: Values) -> Values:
        points, masses = self._atoms
        if not points.size:
            return 0.0
        wanted = x_m + 1j * np.asarray(y_m)
        index = np.minimum(np.searchsorted(points, wanted), points.size - 1)
        return np.where(points[index] == wanted, masses[index], 0.0)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        """The positions that are drawn more than once, as sorted x + iy, and their shares."""
        x_m, y_m = self._pilot_m
        if np.unique(x_m + 1j * y_m).size < x_m.size:
            x_m, y_m = self._evenly_spread_m(_ATOM_POINTS)
        points, counts = np.unique(x_m + 1j * y_m, return_counts=True)
        return points[counts > 1], counts[counts > 1] / x_m.size
