"""What distributions of the position share if they are conditioned on where users can be."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.streams import Streams
from vlcsim.distributions.joint import Independent
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.motion.mobility.components import ALONG_X, PositionComponent, WeightedPosition
from vlcsim.motion.mobility.positions import Distances, Extent, PositionDistribution

LEAST_ACCEPTANCE = 0.1  # Of proposed positions. Below it, integration would lose most points.
_UNIFORM = Table.uniform(0, 1)
_PILOT_POINTS = 2**14
_PILOT_LEGS = 2048  # They give the time scales to about 2%. No probability depends on them.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class ConditionedPositions(PositionDistribution):
    """Positions that are proposed from two uniform numbers, and accepted where users can be."""

    def _propose(self, along: Floats, across: Floats) -> tuple[Floats, Bools]:
        """Return the proposals, shape (2, n), and which of them are accepted."""
        raise NotImplementedError

    @cached_property
    def _pilot_m(self) -> Floats:
        """The accepted ones of evenly spread proposals, shape (2, n)."""
        return self._evenly_spread_m(_PILOT_POINTS)

    def _evenly_spread_m(self, count: int) -> Floats:
        k = np.arange(count) + 0.5
        points_m, accepted = self._propose(k / count, k * _GOLDEN_RATIO % 1)
        return points_m[:, accepted]

    @property
    def _acceptance(self) -> float:
        """About what share of the proposals is accepted."""
        return self._pilot_m.shape[1] / _PILOT_POINTS

    @property
    def is_along_an_axis(self) -> bool:
        return False

    def enforce_waypoints(self) -> None:
        if not np.ptp(self._pilot_m, axis=1).any():
            raise VlcsimError(
                f"mobility.{self.key}: every waypoint is the same point, or out of reach, so "
                'there is nowhere to walk. Give more points, or use model = "static".'
            )

    def extents(self) -> Iterator[Extent]:
        return iter(())

    def ranges_m(self) -> list[tuple[float, float]]:
        return [(along_m.min(), along_m.max()) for along_m in self._pilot_m]

    def draw(self, streams: Streams, count: int) -> Floats:
        return self.sample(streams["xy"], count)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return the generator's accepted proposals in order, however many are drawn at once."""
        found_m = np.empty((2, 0))
        while missing := count - found_m.shape[1]:
            points_m, accepted = self._propose(*rng.random((missing, 2)).T)
            found_m = np.hstack([found_m, points_m.compress(accepted, axis=1)])
        return found_m

    @property
    def variables(self) -> tuple[Distribution, Distribution]:
        return _UNIFORM, _UNIFORM

    def weighted(self, first: Values, second: Values) -> tuple[Floats, Floats]:
        """A rejected proposal has the weight 0, and is replaced by some accepted one."""
        points_m, accepted = self._propose(np.asarray(first), np.asarray(second))
        return np.where(accepted, points_m, self._pilot_m[:, :1]), accepted / self._acceptance

    def standing(self, heading: Distribution | None) -> PositionComponent:
        if not self.varies:
            return super().standing(heading)
        variables = Independent(*self.variables, ALONG_X if heading is None else heading)
        return PositionComponent(1, variables, self._standing)

    def _standing(self, first: Values, second: Values, heading_deg: Values) -> WeightedPosition:
        (x_m, y_m), weight = self.weighted(first, second)
        return x_m, y_m, heading_deg, weight

    @cached_property
    def _pilot_ends_m(self) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(0)
        return self.sample(rng, _PILOT_LEGS), self.sample(rng, _PILOT_LEGS)

    @cached_property
    def distances(self) -> Distances:
        lengths_m = self._setting.scene.route(*self._pilot_ends_m, self._keys.clearance_m).length_m
        return Distances(float(lengths_m.mean()), float(np.mean(lengths_m**2)))

    @property
    def least_mean_distance_m(self) -> float:
        return float(np.hypot(*np.subtract(*self._pilot_ends_m)).mean())
