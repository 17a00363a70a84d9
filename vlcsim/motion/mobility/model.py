"""The interface of a mobility model. Nothing outside this package knows a model by its name."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from vlcsim.base.arrays import Bools, Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import FARTHEST_M, Coordinate, NonNegative, Section
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.distributions.joint import Independent
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.polylines import Polylines
from vlcsim.geometry.scene import FREE_SPACE, Scene
from vlcsim.motion.mobility.floor import UNIFORM, ConditionedPositions, FloorPositions
from vlcsim.motion.mobility.joint_positions import JointPositions
from vlcsim.motion.mobility.legs import Legs
from vlcsim.plugins.quantities import Angle, JointLocation, Location, Quantity

if TYPE_CHECKING:
    from vlcsim.geometry.routes import WalkableFloor

_LEAST_ACCEPTANCE = 0.1  # Of proposed positions. Below it, integration would lose most points.
_ALONG_X = Table.of_samples(0.0)  # The default heading.
_PLANNED_SAMPLES = 2**18  # Of all users together. It limits the memory that planned legs take.

# x in m, y in m, the heading in degrees, and a density that weights the time spent there.
WeightedPosition: TypeAlias = tuple[Values, Values, Values, Values]
Target: TypeAlias = Callable[..., tuple[Values, ...]]


def _pair(position: Any) -> Any:
    if not isinstance(position, list | tuple) or len(position) != 2:
        raise ValueError(
            f"{position!r:.40} is not a position. Give a list of positions, as in [[x, y], [x, y]]"
        )
    return position


Position = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)]


def _draws_positions(scenario: Any) -> bool:
    return not (scenario.mobility.places_m or scenario.mobility.route_m or scenario.mobility.xy_m)


def _keeps_to_a_floor(scenario: Any) -> bool:
    mobility, room = scenario.mobility, scenario.room
    return bool(room and room.scene.has_plan and not (mobility.places_m and mobility.is_built_in))


class PositionKeys(Section):
    x_m: Location | None = key(
        "The distribution of the position along x. By default it is uniform from the first LED "
        "to the last. In a floor plan, positions are conditioned on the walkable floor, and by "
        "default they are uniform over it.",
        default=None,
        when=_draws_positions,
    )
    y_m: Location = key(
        "The distribution of the position along y. In a room, the default is the middle. Under "
        "a grid of LEDs, give a distribution, or all users stay on one line. In a floor plan, the "
        "default covers the walkable floor.",
        default=0,
        when=_draws_positions,
    )
    xy_m: JointLocation | None = key(
        "A joint distribution of the position (x, y), in place of `x_m` and `y_m`. In a room it is "
        "conditioned on the space inside the walls, and in a floor plan on the walkable floor.",
        default=None,
    )
    heading_deg: Angle | None = key(
        "The distribution of the direction that static and dropped users face, from +x toward +y. "
        "It is drawn with each position, and is 0 by default.",
        default=None,
    )
    clearance_m: NonNegative = key(
        "In a floor plan, the distance that users keep from walls, and from obstacles that reach "
        "below 2 m. The walkable floor is the largest connected floor that is this far from them.",
        default=0.3,
        when=_keeps_to_a_floor,
    )


class Setting(NamedTuple):
    """What a model needs to know of the rest of its scenario."""

    users: int
    duration_s: float
    step_s: float
    x_m: Quantity  # With its default, the span of the LEDs, filled in.
    scene: Scene = FREE_SPACE
    posture_varies: bool = False  # Two drops can differ in their posture or height.


class MovementPattern(NamedTuple):
    """What a check may expect of the positions in a trace. By default, nothing."""

    kept: str = ""  # The axes along which each user draws one value for the whole run.
    dropped: str = ""  # The axes that are drawn anew after each dwell time.
    walked: str = ""  # The axes along which users walk straight from target to target.
    turns_at_ends: bool = False  # The targets are the two ends of x in turn, and not draws.
    headings_deg: tuple[float, ...] | None = None  # If only these headings occur.
    # Users keep to `Model.floor`. Their draws of x and y are conditioned on it, so the two are not
    # independent, and `Model.x` and `Model.y` are not their distributions.
    on_floor: bool = False
    # Users take `Model.route` from target to target, at one speed for each leg, and pause only at
    # its end. With `turns_at_ends`, a leg passes all of `Model.stops_m`, forward and back in turn.
    routed: bool = False
    # Positions are draws of xy_m, given that they lie inside the walls or on the floor. `Model.x`
    # and `Model.y` are then only rough marginals.
    joint: bool = False


class Extent(NamedTuple):
    """Coordinates that users reach along one axis. A room must contain them."""

    axis: str
    coordinates_m: ArrayLike
    what: str  # The start of the error message, if the room does not.
    remedy: str


class NextLeg(NamedTuple):
    """The next leg and pause of n users, shapes (n,). Users who do not walk jump to the target."""

    target_x_m: Floats
    target_y_m: Floats
    speed_m_s: Floats
    pause_s: Floats
    heading_deg: Floats | None = None  # After a jump, if the heading is drawn anew.


@dataclass(frozen=True)
class PositionComponent:
    """One mixture component of the stationary position and heading, such as walking toward +x.

    Attributes:
        weight: Over a model's components, the weights times the mean densities sum to 1.
        variables: The random variables that decide the position.
        position: Maps their values to a `WeightedPosition`.
        target: Maps their values and one more uniform number to the end of the present leg. It is
            None if the user stands. A model with a walk frame adds the distance along its route.
        allows_quadrature: False if the positions follow a line that is not along x or y.
    """

    weight: float
    variables: Independent
    position: Callable[..., WeightedPosition]
    target: Target | None = None
    allows_quadrature: bool = True

    @classmethod
    def facing(
        cls,
        heading_deg: float,
        weight: float,
        x: Distribution,
        y: Distribution,
        target: Target | None = None,
    ) -> "PositionComponent":
        """Return a mixture component in which x and y are independent and the heading is fixed."""
        return cls(weight, Independent(x, y), partial(_facing, float(heading_deg)), target)

    def given_users(self, positions_m: Floats) -> "PositionComponent":
        """Condition a component over (x, y) on each user's own y.

        `positions_m` has the shape (2, users). The first variable is then the user's number.
        """
        user = Table.of_samples(np.arange(positions_m.shape[1], dtype=float))
        x = self.variables.marginals[0]
        return replace(
            self,
            variables=Independent(user, x),
            position=partial(_for_user, self.position, positions_m[1]),
            target=self.target and partial(_for_user, self.target, positions_m[1]),
        )


def normalised(components: list[PositionComponent], total: float) -> list[PositionComponent]:
    """Divide the weights by `total`, and leave out the components that have none."""
    return [replace(part, weight=part.weight / total) for part in components if part.weight > 0]


def _facing(heading_deg: float, x_m: Values, y_m: Values) -> WeightedPosition:
    return x_m, y_m, heading_deg, 1.0


def _standing(x_m: Values, y_m: Values, heading_deg: Values) -> WeightedPosition:
    return x_m, y_m, heading_deg, 1.0


def _standing_user(poses: Floats, user: Values, heading_deg: Values) -> WeightedPosition:
    """Return a user's own x and y, and own heading if `poses` has that third row."""
    x_m, y_m, *own_deg = poses[:, np.int_(user)]
    return x_m, y_m, own_deg[0] if own_deg else heading_deg, 1.0


def _for_user(
    function: Callable[..., Any], lanes_m: Floats, user: Values, x_m: Values, *rest: Values
) -> Any:
    """Call a function of x, y and further values, with the user's own y."""
    return function(x_m, lanes_m[np.int_(user)], *rest)


_Keys = TypeVar("_Keys", bound=PositionKeys)


class Model(Generic[_Keys]):
    """A mobility model: its rules, its random process, its stationary distribution and time scales.

    The defaults are those of users who draw a position from x_m and y_m, and never leave it.
    What is marked "needs no plugin" also works for a stored scenario whose plugins are missing.
    """

    reads: ClassVar[tuple[str, ...]] = ("x_m", "y_m", "clearance_m")  # Its keys of [mobility].
    draws_positions: bool = True  # From x_m and y_m.
    walks: ClassVar[bool] = False  # Users walk along random legs.
    moves_together: ClassVar[bool] = False  # All users move at the same instants.
    why_no_distribution: ClassVar[str | None] = None  # Why the stationary one is unknown.

    def __init__(self, keys: _Keys, setting: Setting) -> None:
        self.keys, self.setting = keys, setting

    @property
    def x(self) -> Distribution:
        return (
            self._joint_positions.marginals[0] if self.is_joint else self.setting.x_m.distribution
        )

    @property
    def y(self) -> Distribution:
        return self._joint_positions.marginals[1] if self.is_joint else self.keys.y_m.distribution

    @property
    def heading(self) -> Distribution:
        """The distribution of the heading in degrees, for users who do not walk."""
        return self.keys.heading_deg.distribution if self.keys.heading_deg else _ALONG_X

    @property
    def heading_varies(self) -> bool:
        """Whether `heading` is random. It needs no plugin."""
        return self.keys.heading_deg is not None and self.keys.heading_deg.varies

    @property
    def is_joint(self) -> bool:
        """Whether positions are draws of xy_m. It needs no plugin."""
        return self.keys.xy_m is not None

    @property
    def position_varies(self) -> bool:
        """Whether two draws of the position can differ. It needs no plugin."""
        return self.draws_positions and (
            self.is_joint or self.setting.x_m.varies or self.keys.y_m.varies
        )

    def _standing_pattern(self, **drawn: Any) -> MovementPattern:
        return MovementPattern(
            headings_deg=None if self.keys.heading_deg else (0,),
            on_floor=self.setting.scene.has_plan and self.draws_positions,
            joint=self.is_joint,
            **drawn,
        )

    @property
    def pattern(self) -> MovementPattern:
        return MovementPattern()

    @property
    def stops_m(self) -> Floats | None:
        """The points that a routed patrol passes, shape (2, n)."""
        return None

    # The floor plan.

    @property
    def floor(self) -> "WalkableFloor | None":
        """The floor that users keep to, if the room has a plan. It needs no plugin."""
        return self.setting.scene.walkable_floor(self.keys.clearance_m)

    def route(self, from_m: Floats, to_m: Floats) -> Polylines:
        """Return the shortest routes between points, shapes (2, n). It needs no plugin."""
        return self.setting.scene.route(from_m, to_m, self.keys.clearance_m)

    @property
    def is_conditioned(self) -> bool:
        """Whether positions come from `on_floor`. It needs no plugin."""
        return self.is_joint or (self.setting.scene.has_plan and self.draws_positions)

    @cached_property
    def on_floor(self) -> ConditionedPositions:
        """The distribution of a drawn position, if the room has a plan or xy_m is given."""
        if self.is_joint:
            return self._joint_positions
        assert self.floor is not None
        return FloorPositions(self.floor, self.x, self.y)

    @cached_property
    def _joint_positions(self) -> JointPositions:
        assert self.keys.xy_m is not None
        return JointPositions(self.keys.xy_m.distribution, self._allows)

    def _allows(self, points_m: Floats) -> Bools:
        """Tell whether users can be at points of shape (2, n)."""
        if (floor := self.floor) is not None:
            return floor.contains(points_m)
        scene = self.setting.scene
        if not scene.is_bounded:
            return np.ones(points_m.shape[1], bool)
        return np.asarray(
            ((scene.low_m[:2] <= points_m.T) & (scene.high_m[:2] >= points_m.T)).all(axis=1)
        )

    # The rules of its keys.

    def enforce(self) -> None:
        """Raise an error that starts with the key's name, unless the keys make sense."""
        if self.is_conditioned and self.on_floor.acceptance < _LEAST_ACCEPTANCE:
            floor, where = self.floor, ""
            if self.is_joint:
                raise VlcsimError(
                    f"mobility.xy_m: only {self.on_floor.acceptance:.1%} of its positions are "
                    f"{'inside the walls' if floor is None else 'on the walkable floor'}, and "
                    f"{_LEAST_ACCEPTANCE:.0%} are needed. Move it, or make it narrower."
                )
            assert floor is not None
            median_m = np.array([self.x.span(0.5)[0], self.y.span(0.5)[0]])
            if not floor.contains(median_m):
                where = f" Their median is {floor.why_not(median_m)}."
            raise VlcsimError(
                f"mobility.x_m: x_m and y_m put users on the walkable floor too seldom.{where} "
                "Change them, remove them to use the whole floor, or give static users places_m."
            )
        if self.is_joint and (far_m := np.quantile(abs(self.on_floor.pilot_m), 0.99)) > FARTHEST_M:
            raise VlcsimError(
                f"mobility.xy_m: users reach {far_m:g} m, past the limit of ±{FARTHEST_M:g} m. "
                "Give the position in metres, from an origin near the LEDs."
            )

    def extents(self) -> Iterator[Extent]:
        """Yield how far users get along each axis."""
        if self.is_conditioned:
            return
        for axis, distribution in (("x", self.x), ("y", self.y)):
            bound = "Bound the distribution with truncate = [low, high]"
            remedy = bound if distribution.constant is None else "Move them"
            yield Extent(axis, distribution.span(1e-12), f"mobility.{axis}_m: users reach", remedy)

    def wall_note(self, z_m: float) -> str | None:
        """Return a note if receivers at this height pass through a wall or an obstacle."""
        return None

    # The random process.

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        """Yield a user's legs in batches. At time 0 the user has the stationary distribution."""
        yield self._draw_standing(streams, np.zeros(1))

    def _draw_standing(self, streams: Streams, start_s: Floats) -> Legs:
        """Draw a position and a heading for each of these times."""
        x_m, y_m = self._draw_positions(streams, start_s.size)
        return Legs.standing(
            start_s, x_m, y_m, draw(self.heading, streams, "heading", start_s.size)
        )

    @cached_property
    def _batch_legs(self) -> int:
        """An even number of legs to plan at once: few in a short run, or in a crowd."""
        users, duration_s, step_s, *_ = self.setting
        ahead_s = min(duration_s, _PLANNED_SAMPLES / users * step_s)
        most = 512 if self.walks else max(512, 4096 // users)  # Drops may come at every step.
        return 2 * min(8 + int(ahead_s / self.leg_s / 2), most)

    def _draw_positions(self, streams: Streams, count: int) -> Floats:
        """Return independent draws of (x, y) from one user's streams, shape (2, count)."""
        if self.is_conditioned:
            return self.on_floor.draw(streams["xy"], count)
        return np.array([draw(self.x, streams, "x", count), draw(self.y, streams, "y", count)])

    def _random_positions(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return independent draws of x and y for the numerical integration, shapes (count,)."""
        if self.is_conditioned:
            x_m, y_m = self.on_floor.draw(rng, count)
            return x_m, y_m
        along, across = rng.random((2, count))
        return self.x.ppf(along), self.y.ppf(across)

    # The stationary distribution.

    def components(self) -> list[PositionComponent]:
        """Return the mixture components of the stationary position and heading."""
        if self.is_conditioned and self.position_varies:
            variables = Independent(UNIFORM, UNIFORM, self.heading)
            return [PositionComponent(1, variables, self._standing_on_floor)]
        if self.keys.heading_deg is None:
            return [PositionComponent.facing(0, 1, self.x, self.y)]
        variables = Independent(self.x, self.y, self.heading)
        return [PositionComponent(1, variables, _standing, allows_quadrature=False)]

    def _standing_on_floor(
        self, along: Values, across: Values, heading_deg: Values
    ) -> WeightedPosition:
        (x_m, y_m), weight = self.on_floor.weighted(along, across)
        return x_m, y_m, heading_deg, weight

    def components_given(self, positions_m: Floats) -> list[PositionComponent]:
        """Return the components, given each user's position or lane, shape (2, users).

        A third row gives the headings of users who stand. Without it they are random.
        """
        if self.walks:
            return [part.given_users(positions_m) for part in self.components()]
        user = Table.of_samples(np.arange(positions_m.shape[1], dtype=float))
        variables = Independent(user, self.heading if len(positions_m) == 2 else _ALONG_X)
        position, is_smooth = partial(_standing_user, positions_m), not self.heading_varies
        return [PositionComponent(1, variables, position, allows_quadrature=is_smooth)]

    def ranges_m(self) -> list[tuple[float, float]]:
        """Return the range of the users' x and y. An unbounded tail is cut at 0.1%."""
        if self.is_joint and not self.setting.scene.is_bounded:
            tail = 1e-3 if any(self._joint_positions.joint.unbounded) else 0
            return [tuple(np.quantile(a_m, [tail, 1 - tail])) for a_m in self.on_floor.pilot_m]
        if self.is_conditioned:
            return [(along_m.min(), along_m.max()) for along_m in self.on_floor.pilot_m]
        ranges_m = []
        for distribution in (self.x, self.y):
            ends_m = np.array(distribution.span(0))
            is_bounded = np.isin(ends_m, distribution.corners())
            low_m, high_m = np.where(is_bounded, ends_m, distribution.span(1e-3))
            ranges_m.append((float(low_m), float(high_m)))
        return ranges_m

    def headings(self) -> tuple[Floats, Floats]:
        """Return headings in degrees and their weights, for a model without `components`.

        By default all directions are equally likely.
        """
        return np.arange(0.0, 360, 5), np.ones(72)

    def present_leg(self, u: Floats) -> tuple[Floats, Floats]:
        """Return, for a random instant, the speed in m/s of walkers and the pause left to others.

        `u` is uniform, shape (2, n). Only a model whose users move is asked.
        """
        raise NotImplementedError

    def next_leg(self, x_m: Floats, y_m: Floats, rng: np.random.Generator) -> NextLeg:
        """Draw what users at these positions do next. Only a model whose users move is asked."""
        raise NotImplementedError

    # The walk frame has the coordinates of targets and of `next_leg`. It is the room's own, except
    # for a patrol along a route, whose position in the room does not tell where it goes next.

    def to_walk_frame(self, pose: Floats, along_m: Floats) -> Floats:
        """Convert x, y and heading, shape (3, n), given the distance along the model's route."""
        return pose

    def from_walk_frame(self, pose: Floats) -> Floats:
        return pose

    def route_in_walk_frame(self, from_m: Floats, to_m: Floats) -> Polylines:
        return self.route(from_m, to_m) if self.walks else Polylines.straight(from_m, to_m)

    # What a run draws once and keeps.

    @property
    def drawn_once(self) -> list[str]:
        """What each user draws once and keeps, such as "lane". It needs no plugin."""
        return []

    @property
    def given_positions_m(self) -> Floats | None:
        """x and y of each user, shape (2, users), if the scenario gives them."""
        return None

    @property
    def users_differ(self) -> bool:
        """Whether users have different long-run means without any draw. It needs no plugin."""
        return False

    @property
    def users_may_differ(self) -> bool:
        """Whether only a trace can show if users differ in the long run. It needs no plugin."""
        return False

    @property
    def may_keep_distance(self) -> bool:
        """Whether two users can keep their distance for a whole run. It needs no plugin."""
        return False

    @property
    def spacing_correlation_time_s(self) -> float:
        """How long two users keep their distance."""
        return 0.0

    def lattice_m(self, duration_s: float, step_s: float) -> tuple[float, float]:
        """Return the gap between sampled positions, if a periodic walk keeps repeating them.

        The period need not be a whole number of steps, so the sampled positions drift. The second
        value is the part of the gap that this drift does not cover within `duration_s`.
        """
        return 0.0, 0.0

    # The time scales.

    @property
    def leg_s(self) -> float:
        """Roughly the mean time from one departure to the next; 0 if users never move."""
        return 0.0

    @property
    def pause_duration_s(self) -> float:
        """The mean length of the pause around a random instant; 0 if users do not walk."""
        return 0.0

    @property
    def single_change_s(self) -> float:
        """A time within which the link seldom changes twice because the user moves."""
        return self.leg_s / 4

    @property
    def correlation_time_s(self) -> float:
        """The length of trace that is worth one independent observation of the position."""
        return 0.0

    @property
    def fade_duration_s(self) -> float | None:
        """How long a rare outage that depends on position may last; None if users never move."""
        return None

    def dwell_time_s(self, correlation_time_s: float, fade_duration_s: float) -> float:
        """Return how long users may remain in a rare state, given their system's time scales.

        It needs no plugin.
        """
        return correlation_time_s / 2


def draw(distribution: Distribution, streams: Streams, name: str, count: int) -> Floats:
    """Return `count` independent draws from the stream `name`, which a constant leaves unused."""
    if distribution.constant is not None:
        return np.full(count, distribution.constant)
    return distribution.ppf(streams[name].random(count))
