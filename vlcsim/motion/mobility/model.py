"""The interface of a mobility model. Nothing outside this package knows a model by its name."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.streams import Streams
from vlcsim.distributions.univariate import Distribution
from vlcsim.geometry.polylines import Polylines
from vlcsim.motion.mobility.components import ALONG_X, PositionComponent
from vlcsim.motion.mobility.floor import FloorPositions
from vlcsim.motion.mobility.joint_positions import JointPositions
from vlcsim.motion.mobility.keys import PositionKeys, Setting
from vlcsim.motion.mobility.legs import Legs
from vlcsim.motion.mobility.positions import Extent, PositionDistribution, draw

if TYPE_CHECKING:
    from vlcsim.geometry.routes import WalkableFloor

_PLANNED_SAMPLES = 2**18  # Of all users together. It limits the memory that planned legs take.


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


class NextLeg(NamedTuple):
    """The next leg and pause of n users, shapes (n,). Users who do not walk jump to the target."""

    target_x_m: Floats
    target_y_m: Floats
    speed_m_s: Floats
    pause_s: Floats
    heading_deg: Floats | None = None  # After a jump, if the heading is drawn anew.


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

    @cached_property
    def positions(self) -> PositionDistribution:
        """The distribution of a drawn position or waypoint."""
        if self.keys.xy_m is not None:
            return JointPositions(self.keys, self.setting)
        if self.draws_positions and self.setting.scene.has_plan:
            return FloorPositions(self.keys, self.setting)
        return PositionDistribution(self.keys, self.setting)

    @property
    def x(self) -> Distribution:
        return self.positions.x

    @property
    def y(self) -> Distribution:
        return self.positions.y

    @property
    def heading(self) -> Distribution:
        """The distribution of the heading in degrees, for users who do not walk."""
        return self.keys.heading_deg.distribution if self.keys.heading_deg else ALONG_X

    @property
    def heading_varies(self) -> bool:
        """Whether `heading` is random. It needs no plugin."""
        return self.keys.heading_deg is not None and self.keys.heading_deg.varies

    @property
    def position_varies(self) -> bool:
        """Whether two draws of the position can differ. It needs no plugin."""
        return self.draws_positions and self.positions.varies

    def _standing_pattern(self, **drawn: Any) -> MovementPattern:
        return MovementPattern(
            headings_deg=None if self.keys.heading_deg else (0,),
            on_floor=self.setting.scene.has_plan and self.draws_positions,
            joint=self.positions.is_joint,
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

    # The rules of its keys.

    def enforce(self) -> None:
        """Raise an error that starts with the key's name, unless the keys make sense."""
        self.positions.enforce()

    def extents(self) -> Iterator[Extent]:
        """Yield how far users get along each axis."""
        return self.positions.extents()

    def wall_note(self, z_m: float) -> str | None:
        """Return a note if receivers at this height pass through a wall or an obstacle."""
        return None

    # The random process.

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        """Yield a user's legs in batches. At time 0 the user has the stationary distribution."""
        yield self._draw_standing(streams, np.zeros(1))

    def _draw_standing(self, streams: Streams, start_s: Floats) -> Legs:
        """Draw a position and a heading for each of these times."""
        x_m, y_m = self.positions.draw(streams, start_s.size)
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

    # The stationary distribution.

    def components(self) -> list[PositionComponent]:
        """Return the mixture components of the stationary position and heading."""
        return [self.positions.standing(self.heading if self.keys.heading_deg else None)]

    def components_given(self, positions_m: Floats) -> list[PositionComponent]:
        """Return the components, given each user's position or lane, shape (2, users).

        A third row gives the headings of users who stand. Without it they are random.
        """
        if self.walks:
            return [part.given_users(positions_m) for part in self.components()]
        return [PositionComponent.standing_users(positions_m, self.heading)]

    def ranges_m(self) -> list[tuple[float, float]]:
        """Return the range of the users' x and y. An unbounded tail is cut at 0.1%."""
        return self.positions.ranges_m()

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
