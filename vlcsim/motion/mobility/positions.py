"""The distribution from which a mobility model draws positions and waypoints."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcsim.base.arrays import Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.streams import Streams
from vlcsim.distributions.joint import Independent
from vlcsim.distributions.univariate import Distribution
from vlcsim.motion.mobility.components import PositionComponent, WeightedPosition
from vlcsim.motion.mobility.keys import PositionKeys, Setting


class Extent(NamedTuple):
    """Coordinates that users reach along one axis. A room must contain them."""

    axis: str
    coordinates_m: ArrayLike
    what: str  # The start of the error message, if the room does not.
    remedy: str


class Distances(NamedTuple):
    """Rough statistics of the way from one drawn position to another, for time scales."""

    mean_m: float
    mean_square_m2: float


class PositionDistribution:
    """Independent draws of x_m and y_m. Subclasses condition them on where users can be.

    A subclass that is not a product of two distributions gives rough marginals as `x` and `y`.
    """

    key: ClassVar[str] = "x_m"  # The key of [mobility] that an error names.
    is_joint: ClassVar[bool] = False  # Whether x and y come from one joint distribution.

    def __init__(self, keys: PositionKeys, setting: Setting) -> None:
        self._keys, self._setting = keys, setting

    @property
    def x(self) -> Distribution:
        return self._setting.x_m.distribution

    @property
    def y(self) -> Distribution:
        return self._keys.y_m.distribution

    @property
    def varies(self) -> bool:
        """Whether two draws can differ. It needs no plugin."""
        return self._setting.x_m.varies or self._keys.y_m.varies

    @property
    def is_along_an_axis(self) -> bool:
        """Whether positions are plain draws of one coordinate, and the other is constant."""
        return self.x.constant is not None or self.y.constant is not None

    # The rules of its keys.

    def enforce(self) -> None:
        """Raise an error that starts with the key's name, unless users can be at its positions."""

    def enforce_waypoints(self) -> None:
        """Likewise, unless a walk from draw to draw has a steady state."""
        if not self.varies:
            raise VlcsimError(
                "mobility.x_m: every waypoint is the same point, so there is nowhere to walk. "
                'Give x_m or y_m a distribution, or use model = "static".'
            )
        require_light_tails("x_m", self.x)
        require_light_tails("y_m", self.y)

    def extents(self) -> Iterator[Extent]:
        """Yield how far positions get along each axis, if that may be outside a room."""
        for axis, distribution in (("x", self.x), ("y", self.y)):
            bound = "Bound the distribution with truncate = [low, high]"
            remedy = bound if distribution.constant is None else "Move them"
            yield Extent(axis, distribution.span(1e-12), f"mobility.{axis}_m: users reach", remedy)

    def ranges_m(self) -> list[tuple[float, float]]:
        """Return the range of x and of y. An unbounded tail is cut at 0.1%."""
        ranges_m = []
        for distribution in (self.x, self.y):
            ends_m = np.array(distribution.span(0))
            is_bounded = np.isin(ends_m, distribution.corners())
            low_m, high_m = np.where(is_bounded, ends_m, distribution.span(1e-3))
            ranges_m.append((float(low_m), float(high_m)))
        return ranges_m

    # Draws.

    def draw(self, streams: Streams, count: int) -> Floats:
        """Return independent draws of (x, y) from one user's streams, shape (2, count)."""
        return np.array([draw(self.x, streams, "x", count), draw(self.y, streams, "y", count)])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return such draws for the numerical integration."""
        along, across = rng.random((2, count))
        return np.array([self.x.ppf(along), self.y.ppf(across)])

    # The distribution as a function of two independent variables.

    @property
    def variables(self) -> tuple[Distribution, Distribution]:
        return self.x, self.y

    def weighted(self, first: Values, second: Values) -> tuple[Any, Values]:
        """Map values of `variables` to the pair of x and y, and to weights of about the mean 1."""
        return (first, second), 1.0

    def atom(self, x_m: Values, y_m: Values) -> Values:
        """Return about how likely a draw is to give exactly these positions."""
        return self.x.atom(x_m) * self.y.atom(y_m)

    def standing(self, heading: Distribution | None) -> PositionComponent:
        """Return the component of users who stand at a draw. By default they face +x."""
        if heading is None:
            return PositionComponent.facing(0, 1, self.x, self.y)
        variables = Independent(self.x, self.y, heading)
        return PositionComponent(1, variables, _standing, allows_quadrature=False)

    # The way between two draws.

    @cached_property
    def distances(self) -> Distances:
        mean_m = float(np.hypot(_mean_distance(self.x), _mean_distance(self.y)))
        return Distances(mean_m, 2 * (self.x.variance() + self.y.variance()))

    @property
    def least_mean_distance_m(self) -> float:
        """A lower bound on `distances.mean_m` that is quick to find."""
        return self.distances.mean_m

    @cached_property
    def longest_distance_m(self) -> float:
        """An upper bound on the way's length, with tails followed out to 1e-9."""
        return float(np.hypot(np.ptp(self.x.span(1e-9)), np.ptp(self.y.span(1e-9))))


def _standing(x_m: Values, y_m: Values, heading_deg: Values) -> WeightedPosition:
    return x_m, y_m, heading_deg, 1.0


def _mean_distance(distribution: Distribution) -> float:
    """Return E|X − X'| for two independent draws, which is E[X·(4·F(X) − 2)], to about 0.1%."""
    p = (np.arange(4096) + 0.5) / 4096
    return float(np.mean(distribution.ppf(p) * (4 * p - 2)))


def require_light_tails(key: str, distribution: Distribution) -> None:
    """Refuse a distribution whose rarest values are over 10,000 times its usual spread."""
    spread = np.ptp(distribution.span(1e-2))
    if spread and np.ptp(distribution.span(1e-9)) > 1e4 * spread:
        raise VlcsimError(
            f"mobility.{key}: the distribution's tails are so heavy that the walk would never "
            "reach a steady state. Bound it with truncate = [low, high]."
        )


def draw(distribution: Distribution, streams: Streams, name: str, count: int) -> Floats:
    """Return `count` independent draws from the stream `name`, which a constant leaves unused."""
    if distribution.constant is not None:
        return np.full(count, distribution.constant)
    return distribution.ppf(streams[name].random(count))
