"""The sections [postures.NAME], and how users hold their receivers: posture, angles and height."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.fields import Length, Number, Section
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.frames import Pose
from vlcsim.motion.mobility.legs import Route
from vlcsim.motion.orientation import (
    ANGLES,
    SEPARATE_KEYS,
    Correlation,
    Orientation,
    OrientationModel,
    RecordedAngles,
    refuse_two_sources,
)
from vlcsim.motion.wobble import Wobble
from vlcsim.plugins.quantities import Angle, Height, JointAngles, Quantity
from vlcsim.readers.recordings import Phone

DEFAULT = "default"  # The name of the scenario's own posture.
MAX_POSTURES, _MAX_NAME_LENGTH = 100, 60
_HEIGHT_TAIL = 1e-12  # A height is kept within the range that leaves this probability on each side.
_ROUNDING = 1e-9  # Shares such as 0.1, 0.2 and 0.7 add up to 1 only within this.


class PostureKeys(Section):
    share: Annotated[Number, Field(ge=0, le=1)] = key(
        "The probability that a pause, a drop or a static user has this posture. What all shares "
        "leave of 1 goes to the posture `default`."
    )
    height_m: Height | None = key(
        "The receiver's height, or its distribution. By default it is `receiver.height_m`.",
        default=None,
    )
    body_height_m: Length | None = key(
        "The height of the user's body. By default it is `body.height_m`.",
        default=None,
        when=lambda scenario: scenario.body is not None,
    )
    tilt_deg: Angle | None = key(
        "The distribution of the tilt. By default it is that of `[orientation]`.", default=None
    )
    azimuth_deg: Angle | None = key(
        "The distribution of the azimuth. By default it is that of `[orientation]`.", default=None
    )
    roll_deg: Angle | None = key(
        "The distribution of the roll. By default it is that of `[orientation]`.", default=None
    )
    angles_deg: JointAngles | None = key(
        "A joint distribution of (tilt, azimuth, roll), in place of the three. If `[orientation]` "
        "has one, a posture keeps it, gives its own, or gives all three angles.",
        default=None,
    )
    correlation: Correlation | None = key(
        "The correlations of the angles. This table replaces the whole of "
        "`orientation.correlation`, which is the default.",
        default=None,
    )

    @property
    def own_angles(self) -> dict[str, Any]:
        """The keys of [orientation] that this posture sets, with their values."""
        return {k: v for k, v in self if v is not None and k in Orientation.model_fields}

    def orientation(self, inherited: Orientation) -> Orientation:
        """Return the keys of [orientation] as they are in this posture."""
        own = self.own_angles
        if self.angles_deg is not None:
            level = Orientation()
            own = {key: getattr(level, key) for key in SEPARATE_KEYS} | own
        elif own:
            own = {"angles_deg": None} | own
        return inherited.model_copy(update=own)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        refuse_two_sources(self.angles_deg, [k for k in self.own_angles if k in SEPARATE_KEYS])
        return self


class _ByName(dict[str, PostureKeys]):
    """A scenario is hashable, so its postures are too."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


def _validated(postures: dict[str, PostureKeys]) -> _ByName:
    for name in postures:
        if name == DEFAULT:
            raise ValueError(
                f"the name '{DEFAULT}' belongs to the posture of [receiver] and [orientation]. "
                "Set its keys there, or choose another name"
            )
        if not (0 < len(name.strip()) <= len(name) <= _MAX_NAME_LENGTH and name.isprintable()):
            raise ValueError(
                f"{name!r:.70} cannot name a posture. Use 1 to {_MAX_NAME_LENGTH} printable "
                "characters"
            )
        if "." in name:
            raise ValueError(
                f"{name!r} cannot name a posture, since a dot separates keys. Remove the dot"
            )
    if (total := sum(posture.share for posture in postures.values())) > 1 + _ROUNDING:
        terms = " + ".join(f"postures.{name}.share" for name in postures)
        raise ValueError(f"{terms} is {total:.10g}, which is more than 1. Lower a share")
    return _ByName(postures)


PosturesByName = Annotated[
    dict[str, PostureKeys], Field(max_length=MAX_POSTURES), AfterValidator(_validated)
]


@dataclass(frozen=True, eq=False)
class Posture:
    """One way to hold the receiver, with all that it inherits filled in.

    Attributes:
        share: The probability that a pause, a drop or a static user draws it.
        height_m: The receiver's height as the scenario gives it: a number or a distribution.
        body_height_m: The height of the body, or None if users have no bodies.
    """

    name: str
    share: float
    height_m: float | Quantity
    body_height_m: float | None
    orientation: OrientationModel

    @cached_property
    def height(self) -> Distribution:
        """The distribution of the receiver's height in metres."""
        if isinstance(self.height_m, Quantity):
            return self.height_m.distribution
        return Table.of_samples(self.height_m)

    @cached_property
    def height_range_m(self) -> tuple[float, float]:
        """The lowest and the highest that the receiver can be."""
        return self.height.span(_HEIGHT_TAIL)

    def height_at(self, u: Values) -> Values:
        """Return the heights in metres at these quantiles."""
        if self.height.constant is not None:
            return self.height.constant
        return self.height.ppf(np.clip(u, _HEIGHT_TAIL, 1 - _HEIGHT_TAIL))


class Held(NamedTuple):
    """How n receivers are held. Each value is a number, or has the shape (n,).

    Attributes:
        posture: The index into `Postures`.
        angles_deg: The tilt, azimuth and roll in the scenario's frame.
        z_m: The receiver's height. None unless `Postures.height_varies`.
        body_height_m: None unless `Postures.body_height_varies`.
    """

    posture: Ints | int
    angles_deg: list[Values]
    z_m: Values | None
    body_height_m: Values | None

    def pose(self, x_m: Values, y_m: Values, heading_deg: Values) -> Pose:
        """Return the poses at these positions, with their angles in the scenario's frame."""
        return Pose._make([x_m, y_m, heading_deg, *self.angles_deg, self.z_m, self.body_height_m])


class Postures(tuple[Posture, ...]):
    """All postures of a scenario. The first is `default`, which walkers have.

    They share one wobble, which has a standard normal number for each of `random_angles`, and one
    quantile of the height. So a user who holds the receiver high does that in every posture.
    """

    @property
    def names(self) -> list[str]:
        return [posture.name for posture in self]

    @cached_property
    def shares(self) -> Floats:
        return np.array([posture.share for posture in self])

    @cached_property
    def is_random(self) -> bool:
        """Whether a draw can give more than one posture. It needs no plugin."""
        return bool(np.count_nonzero(self.shares) > 1)

    @cached_property
    def height_is_random(self) -> bool:
        """Whether some posture gives its height as a distribution. It needs no plugin."""
        return any(isinstance(posture.height_m, Quantity) for posture in self)

    @cached_property
    def height_varies(self) -> bool:
        """Whether receivers can be at several heights. It needs no plugin."""
        return self.height_is_random or len({posture.height_m for posture in self}) > 1

    @cached_property
    def body_height_varies(self) -> bool:
        """Whether bodies can have several heights. It needs no plugin."""
        return len({posture.body_height_m for posture in self}) > 1

    @property
    def height_range_m(self) -> tuple[float, float]:
        """The lowest and the highest that a receiver can be, in any posture."""
        lows_m, highs_m = zip(*(posture.height_range_m for posture in self), strict=True)
        return min(lows_m), max(highs_m)

    @cached_property
    def random_angles(self) -> list[str]:
        """The names of the angles that are random in some posture."""
        return [a for a in ANGLES if any(a in own.orientation.random_angles for own in self)]

    @property
    def unbounded(self) -> list[bool]:
        """For each of `random_angles`, whether an angle has an unbounded tail along its number."""
        found = np.zeros(len(self.random_angles), bool)
        for own in self:
            found[self.rows_of(own)] |= np.array(own.orientation.joint.unbounded, bool)
        return [*map(bool, found)]

    def rows_of(self, posture: Posture) -> list[int]:
        """Return which numbers of the wobble a posture's angles take."""
        return [self.random_angles.index(angle) for angle in posture.orientation.random_angles]

    def draw(self, u: Floats) -> Ints:
        """Return the postures that uniform numbers draw, by their shares."""
        return pick(self.shares, u)

    def angles_deg(
        self, posture: Ints | int, points: Sequence[Floats] | Floats, *, uniform: bool = False
    ) -> list[Values]:
        """Return tilt, azimuth and roll in these postures, shape (n,), given the wobble.

        `points` has one row of shape (n,) for each of `random_angles`, and may have further rows.
        They are standard normal, or else `uniform` on [0, 1].
        """

        def of(own: Posture, at: slice | Ints) -> list[Values]:
            rows, joint = [points[row][at] for row in self.rows_of(own)], own.orientation.joint
            return joint.from_uniform(rows) if uniform else joint.from_normal(rows)

        if not isinstance(posture, np.ndarray):
            return of(self[posture], slice(None))
        groups = list(self._groups(posture))
        found = [of(own, at) for own, at in groups]
        indices = [at for _, at in groups]
        return [_merged([own[k] for own in found], indices) for k in range(len(ANGLES))]

    def held(self, posture: Ints | int, angles_deg: list[Values], quantile: Values) -> Held:
        """Return these angles, with the heights of these postures at a quantile."""
        z_m = self.heights_m(posture, quantile)
        return Held(posture, angles_deg, z_m, self.body_heights_m(posture))

    def heights_m(self, posture: Ints | int, quantile: Values) -> Values | None:
        """Return the receivers' heights, or None if they do not vary."""
        if not self.height_varies:
            return None
        if not isinstance(posture, np.ndarray):
            return self[posture].height_at(quantile)
        if not isinstance(quantile, np.ndarray):
            return np.array([own.height_at(quantile) for own in self]).take(posture)
        z_m = np.empty(posture.size)
        for own, at in self._groups(posture):
            z_m[at] = own.height_at(quantile[at])
        return z_m

    def body_heights_m(self, posture: Ints | int) -> Values | None:
        """Return the bodies' heights, or None if they do not vary."""
        if not self.body_height_varies:
            return None
        return np.array([own.body_height_m for own in self], float).take(posture)

    def _groups(self, posture: Ints) -> Iterable[tuple[Posture, Ints]]:
        for number, own in enumerate(self):
            if (at := np.flatnonzero(posture == number)).size:
                yield own, at


def _merged(parts: list[Values], indices: list[Ints]) -> Values:
    """Return an array with each part at its indices, or the number that all parts are."""
    if not any(map(np.ndim, parts)) and len(set(map(float, parts))) == 1:
        return parts[0]
    merged = np.empty(sum(at.size for at in indices))
    for values, at in zip(parts, indices, strict=True):
        merged[at] = values
    return merged


def pick(probabilities: Floats, u: Floats) -> Ints:
    """Return the indices that uniform numbers pick. One whose probability is 0 is never picked."""
    possible = np.flatnonzero(probabilities)
    passed = np.zeros(np.shape(u), np.int16)
    for edge in np.cumsum(probabilities[possible])[:-1]:  # With few, this is quicker than a search.
        passed += u >= edge
    return possible.take(passed)


def default_share(postures: Iterable[PostureKeys]) -> float:
    """Return what the other postures' shares leave of 1."""
    left = 1 - sum(posture.share for posture in postures)
    return left if left > _ROUNDING else 0.0


class Holder:
    """How one user holds the receiver during a run.

    Call `advance` once for each block of times, in their order. `at` can then be asked for any part
    of that block, and asked again after a command has changed the route or the posture.
    """

    def __init__(
        self, postures: Postures, user: int, streams: Streams, phone: Phone | None, *, drops: bool
    ) -> None:
        """`phone` is the recording of the angles, if any. With `drops`, each leg is a drop."""
        self._postures, self._drops = postures, drops
        self._step_s = postures[0].orientation.step_s
        self._source: RecordedAngles | Wobble
        if phone is None:
            self._source = postures[0].orientation.wobble(postures.random_angles, streams)
        else:
            self._source = RecordedAngles(phone, user)
        self._commanded: int | None = None
        self._key, self._height_quantile = 0, 0.5
        if len(postures) > 1 or postures.height_is_random:
            self._key = int(streams["posture"].integers(2**63))
            self._height_quantile = streams["height"].random()

    def advance(self, time_s: Floats) -> None:
        """Move on to the block of these times, which follow those of the last call."""
        self._time_s, self._rows = time_s, self._source.advance(time_s)

    def release(self) -> None:
        """Free the block's memory. `at` cannot be asked again before the next `advance`."""
        del self._time_s, self._rows

    def set_posture(self, posture: int | None) -> None:
        """Keep this posture in all later answers of `at`. With None, postures are drawn again."""
        self._commanded = posture

    def at(self, route: Route, samples: slice) -> Held:
        """Return how the user, who follows this route, holds the receiver at these samples."""
        postures, rows = self._postures, [row[samples] for row in self._rows]
        posture, quantile = self.draws(route, self._time_s[samples])
        is_recorded = isinstance(self._source, RecordedAngles)
        angles_deg: list[Values] = [*rows] if is_recorded else postures.angles_deg(posture, rows)
        return postures.held(posture, angles_deg, quantile)

    def draws(self, route: Route, time_s: Floats) -> tuple[Ints | int, Values]:
        """Return the posture and the quantile of the height at these times."""
        posture: Ints | int = self._commanded or 0
        quantile: Values = self._height_quantile
        draws_posture = self._commanded is None and self._postures.shares[0] < 1
        draws_height = self._drops and self._postures.height_is_random
        if not (time_s.size and (draws_posture or draws_height)):
            return posture, quantile
        first, stands, counts = route.legs_at(time_s)
        # A counter-based generator gives each leg its own numbers, however often it is asked.
        began = max(round(route.began_s / self._step_s), 0)
        generator = np.random.Philox(key=self._key, counter=first + (began << 64))
        u = np.random.Generator(generator).random((stands.size, 4))
        if draws_posture:
            drawn = np.where(stands, self._postures.draw(u[:, 0]), 0)
            posture = np.repeat(drawn, counts) if np.ptp(drawn[counts > 0]) else int(drawn[0])
        if draws_height:
            quantile = np.repeat(u[:, 1], counts)
        return posture, quantile
