"""The section [orientation], and the model of a handheld receiver's three angles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from vlcsim.base.arrays import Floats
from vlcsim.base.fields import NonNegative, Number, Section
from vlcsim.base.keys import Stage, half_and_twice, key, plus_and_minus
from vlcsim.base.streams import Streams
from vlcsim.distributions.copula import GaussianCopula
from vlcsim.distributions.joint import Independent, JointDistribution
from vlcsim.distributions.replicates import sobol_sequence
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.frames import Pose
from vlcsim.motion.wobble import MATERN_COHERENCE, GaussianProcess, Wobble
from vlcsim.plugins.quantities import Angle, JointAngles
from vlcsim.readers.recordings import Phone
from vlcsim.readers.recordings.source import Recording

ANGLES = ("tilt", "azimuth", "roll")
SEPARATE_KEYS = ("tilt_deg", "azimuth_deg", "roll_deg", "correlation")  # What angles_deg replaces.
_MARGINAL_POINTS = 2**14
# A recording states no time scales. These two are choices that suit a handheld phone, whose angles
# drift over seconds and tremble at a few hertz.
_RECORDED_COHERENCE_TIME_S, _RECORDED_CROSSINGS_PER_S = 2.0, 10
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples, modulo 1, spread evenly for any number of users.


def refuse_two_sources(joint: object, separate: list[str]) -> None:
    """Raise ValueError if a section gives angles_deg, and also these of `SEPARATE_KEYS`."""
    if joint is not None and separate:
        raise ValueError(
            f"angles_deg gives all three angles, so it cannot go with {', '.join(separate)}. "
            "Remove one or the other, with --set KEY=None, or with the value None in Python"
        )


def _draws_each_angle(scenario: Any) -> bool:
    return not (scenario.orientation.recording or scenario.orientation.angles_deg)


def _for_each_angle(default: float) -> BeforeValidator:
    """Return a validator that takes one number for all three angles, or a table by angle."""

    def spread(value: Any) -> Any:
        if isinstance(value, dict):
            given = {name.removesuffix("_deg"): number for name, number in value.items()}
            return dict.fromkeys(ANGLES, default) | given
        return dict.fromkeys(ANGLES, value)

    return BeforeValidator(spread)


def _is_random(scenario: Any, angle: str) -> bool:
    own = scenario.orientation
    of_postures = (posture.orientation(own) for posture in (scenario.postures or {}).values())
    return any(keys.varies(angle) for keys in (own, *of_postures)) and not own.recording


def _time_key(part: Literal["sway", "drift"], angle: str) -> Any:
    def has_variance(scenario: Any) -> bool:
        drift_share = getattr(scenario.orientation.drift_share, angle)
        share = drift_share if part == "drift" else 1 - drift_share
        return _is_random(scenario, angle) and share > 0

    description = f"The coherence time of the {angle}'s {part}."
    return key(description, stage=Stage.WOBBLE, perturb=half_and_twice, when=has_variance)


def _share_key(angle: str) -> Any:
    return key(
        f"The share of the {angle}'s variance that belongs to the drift.",
        stage=Stage.WOBBLE,
        perturb=plus_and_minus(0.3, low=0, high=1),
        when=lambda scenario: _is_random(scenario, angle),
    )


class SwayTimes(Section):
    tilt: NonNegative = _time_key("sway", "tilt")
    azimuth: NonNegative = _time_key("sway", "azimuth")
    roll: NonNegative = _time_key("sway", "roll")


class DriftTimes(Section):
    tilt: NonNegative = _time_key("drift", "tilt")
    azimuth: NonNegative = _time_key("drift", "azimuth")
    roll: NonNegative = _time_key("drift", "roll")


class Shares(Section):
    tilt: Annotated[Number, Field(ge=0, le=1)] = _share_key("tilt")
    azimuth: Annotated[Number, Field(ge=0, le=1)] = _share_key("azimuth")
    roll: Annotated[Number, Field(ge=0, le=1)] = _share_key("roll")


def _correlation_key(first: str, second: str) -> Any:
    return key(
        f"The correlation of the {first} and the {second}, from −1 to 1.",
        default=0,
        when=lambda scenario: _is_random(scenario, first) and _is_random(scenario, second),
    )


class Correlation(Section):
    tilt_roll: Annotated[Number, Field(ge=-1, le=1)] = _correlation_key("tilt", "roll")
    tilt_azimuth: Annotated[Number, Field(ge=-1, le=1)] = _correlation_key("tilt", "azimuth")
    azimuth_roll: Annotated[Number, Field(ge=-1, le=1)] = _correlation_key("azimuth", "roll")

    @property
    def matrix(self) -> Floats:
        """The correlation matrix of tilt, azimuth and roll, shape (3, 3)."""
        a, b, c = self.tilt_azimuth, self.tilt_roll, self.azimuth_roll
        return np.array([[1, a, b], [a, 1, c], [b, c, 1]], float)

    @model_validator(mode="after")
    def _is_a_correlation_matrix(self) -> Self:
        a, b = self.tilt_azimuth, self.tilt_roll
        reach = math.sqrt((1 - a * a) * (1 - b * b))  # Beyond it, the determinant is negative.
        if abs(self.azimuth_roll - a * b) > reach + 1e-12:
            raise ValueError(
                f"no three angles can have these correlations. With tilt_roll = {b:g} and "
                f"tilt_azimuth = {a:g}, azimuth_roll must lie between {a * b - reach:.4g} and "
                f"{a * b + reach:.4g}, but it is {self.azimuth_roll:g}. Change one of them"
            )
        return self


class Orientation(Section):
    frame: Literal["heading", "room", "led"] = key(
        'What the angles are measured from. With "heading", the walking direction is added to '
        'the azimuth. With "room", they are used as written. With "led", the tilt is measured '
        "from the line of sight to LED 0, in the x-z plane.",
        default="heading",
    )
    tilt_deg: Angle = key(
        "The distribution of the tilt. A positive tilt at an azimuth of 0 leans the receiver "
        "toward +x.",
        default=0,
        when=_draws_each_angle,
    )
    azimuth_deg: Angle = key(
        "The distribution of the azimuth, which is the turn about the vertical from +x toward +y.",
        default=0,
        when=_draws_each_angle,
    )
    roll_deg: Angle = key(
        "The distribution of the roll, which is the turn about the receiver's own x axis.",
        default=0,
        when=_draws_each_angle,
    )
    angles_deg: JointAngles | None = key(
        "A joint distribution of (tilt, azimuth, roll), in place of the three keys above and of "
        "`correlation`. Its k-th uniform number changes with the time scales of the k-th angle.",
        default=None,
    )
    correlation: Correlation | None = key(
        "The correlations of a Gaussian copula, as in `{ tilt_roll = -0.6 }`. Each angle keeps its "
        "distribution. By default the angles are independent.",
        default=None,
    )
    wobble: Literal["smooth", "ar1"] = key(
        'The random process of the angles: "smooth" (Matérn-3/2), or "ar1" (autoregressive), '
        "whose handover rate grows as the step shrinks.",
        default="smooth",
        stage=Stage.WOBBLE,
        when=lambda scenario: any(_is_random(scenario, angle) for angle in ANGLES),
    )
    coherence_time_s: Annotated[SwayTimes, _for_each_angle(0.13)] = key(
        "The lag at which the autocorrelation of an angle's fast sway is 0.05. With 0, samples "
        "are independent. Give one number, or a table of `tilt`, `azimuth` and `roll`.",
        default=0.13,
    )
    drift_share: Annotated[Shares, _for_each_angle(0)] = key(
        "The share of an angle's variance, from 0 to 1, that belongs to a slow drift and not to "
        "the sway. Give one number, or a table of `tilt`, `azimuth` and `roll`.",
        default=0,
    )
    drift_time_s: Annotated[DriftTimes, _for_each_angle(10)] = key(
        "The coherence time of the drift. Give one number, or a table of `tilt`, `azimuth` and "
        "`roll`.",
        default=10,
    )
    recording: Recording | None = key(
        "A file of a phone's orientation to replay, in place of the distributions. Give its "
        "path, or a table.",
        default=None,
        unused=lambda _: ("turn_deg", "shift_x_m", "shift_y_m"),
    )

    def varies(self, angle: str) -> bool:
        """Tell whether the wobble's number for this angle has an effect. It needs no plugin."""
        return self.angles_deg is not None or bool(getattr(self, f"{angle}_deg").varies)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = {key: value for key, value in self if key in SEPARATE_KEYS and value is not None}
        # A stored scenario has every key, so an angle of 0 counts as not given.
        separate = [key for key, value in given.items() if getattr(value, "written", 1) != 0]
        refuse_two_sources(self.angles_deg, separate)
        if self.recording is not None and (self.angles_deg or self.correlation):
            key = "angles_deg" if self.angles_deg else "correlation"
            raise ValueError(f"a recording gives the angles, so {key} has no use. Remove one")
        return self

    def components(self, angle: str) -> list[tuple[float, float]]:
        """Return (share of the variance, coherence time in s) of z₁ and z₂ in equation (27)."""
        share = getattr(self.drift_share, angle)
        return [
            (1 - share, getattr(self.coherence_time_s, angle)),
            (share, getattr(self.drift_time_s, angle)),
        ]


@dataclass(frozen=True, eq=False)
class OrientationModel:
    """The random tilt, azimuth and roll of a receiver: equation (27) of the system model.

    Attributes:
        first_led_m: The x and z of LED 0, for the frame "led".
        height_m: The height of a pose that has no `z_m`.
        step_s: The time between two samples.
    """

    keys: Orientation
    first_led_m: tuple[float, float]
    height_m: float
    step_s: float

    @cached_property
    def distributions(self) -> tuple[Distribution, Distribution, Distribution]:
        """The marginal distributions of tilt, azimuth and roll, in the scenario's frame.

        Those of `angles_deg` are only the values at some Sobol points. No result rests on them.
        """
        if self.keys.angles_deg is not None:
            u = sobol_sequence(len(ANGLES), 0).random(_MARGINAL_POINTS).T
            first, second, third = map(Table.of_samples, self.joint.from_uniform(u))
            return first, second, third
        tilt, azimuth, roll = self.keys.tilt_deg, self.keys.azimuth_deg, self.keys.roll_deg
        return tilt.distribution, azimuth.distribution, roll.distribution

    @cached_property
    def joint(self) -> JointDistribution:
        """The joint distribution of the three angles. It has a dimension for each random one."""
        if self.keys.angles_deg is not None:
            return self.keys.angles_deg.distribution
        independent = Independent(*self.distributions)
        if self.keys.correlation is None:
            return independent
        rows = [ANGLES.index(angle) for angle in self.random_angles]
        matrix = self.keys.correlation.matrix[np.ix_(rows, rows)]
        if np.array_equal(matrix, np.eye(len(rows))):
            return independent
        return GaussianCopula(independent, matrix)

    @cached_property
    def random_angles(self) -> list[str]:
        """The names of the angles that are not constant. With `angles_deg`, all three count."""
        if self.keys.angles_deg is not None:
            return list(ANGLES)
        pairs = zip(ANGLES, self.distributions, strict=True)
        return [angle for angle, distribution in pairs if distribution.constant is None]

    @property
    def follows_heading(self) -> bool:
        """Whether the receiver turns with its user."""
        return self.keys.frame == "heading"

    def in_room_frame(self, pose: Pose) -> Pose:
        """Convert the angles of a pose from the scenario's frame to the room's."""
        if self.follows_heading:
            return pose._replace(azimuth_deg=pose.azimuth_deg + pose.heading_deg)
        if self.keys.frame == "led":
            x_m, z_m = self.first_led_m
            rise_m = z_m - (self.height_m if pose.z_m is None else pose.z_m)
            toward_led_deg = np.degrees(np.arctan2(x_m - pose.x_m, rise_m))
            return pose._replace(tilt_deg=pose.tilt_deg + toward_led_deg)
        return pose

    def wobble(self, angles: list[str], streams: Streams) -> Wobble:
        """Return one user's independent Gaussian processes, one for each of these angles."""
        return Wobble([self._processes[angle] for angle in angles], streams)

    @cached_property
    def _processes(self) -> dict[str, dict[str, GaussianProcess]]:
        """For each angle, the processes that add up to it, by the names of their streams."""
        smooth = self.keys.wobble == "smooth"
        return {
            angle: {
                f"{angle} {part}": GaussianProcess(
                    smooth=smooth, coherence_time_s=time_s, step_s=self.step_s, share=share
                )
                for part, (share, time_s) in zip(
                    ("sway", "drift"), self.keys.components(angle), strict=True
                )
                if share
            }
            for angle in ANGLES
        }

    def autocorrelation(self, angle: str, lag_s: float) -> float:
        """Return the autocorrelation of the Gaussian process that drives an angle.

        It is (1 − μ)·ϱ₁(lag) + μ·ϱ₂(lag), with the symbols of equation (27) of the system model.
        """
        total, smooth = 0.0, self.keys.wobble == "smooth"
        for share, time_s in self.keys.components(angle):
            u = MATERN_COHERENCE * lag_s / time_s if time_s else 1e3  # White noise, in effect.
            total += share * ((1 + u) * np.exp(-u) if smooth else 0.05 ** (u / MATERN_COHERENCE))
        return min(total, 1)

    @property
    def coherence_times_s(self) -> list[float]:
        """The coherence times of all Gaussian processes that drive a random angle."""
        if self.keys.recording is not None:
            return [_RECORDED_COHERENCE_TIME_S]
        components = (pair for angle in self.random_angles for pair in self.keys.components(angle))
        return [time_s for share, time_s in components if share]

    def crossing_probability(self, lag_s: float) -> float:
        """Return the probability that the fastest angle is across its median after `lag_s`.

        It is arccos(ρ)/π, for the autocorrelation ρ. That is about how often the link changes at
        the worst position, on the edge of an LED's cell. It needs no plugin.
        """
        if self.keys.recording is not None:
            return min(_RECORDED_CROSSINGS_PER_S * lag_s, 0.5)
        varying = [angle for angle in ANGLES if self.keys.varies(angle)]
        rho = min((self.autocorrelation(angle, lag_s) for angle in varying), default=1)
        return float(np.arccos(rho) / np.pi)


class RecordedAngles:
    """One user's angles from a recording, played forward and backward in turn to avoid a jump.

    User 0 begins at the recording's start, and the others at points spread over the round trip.
    """

    def __init__(self, phone: Phone, user: int) -> None:
        self._phone, self._length_s = phone, phone.time_s[-1]
        self._offset_s = 2 * self._length_s * (user * _GOLDEN_RATIO % 1)

    def advance(self, time_s: Floats) -> list[Floats]:
        """Return the three angles in degrees at these times."""
        round_trip_s = (time_s + self._offset_s) % (2 * self._length_s)
        return [*self._phone.at(np.minimum(round_trip_s, 2 * self._length_s - round_trip_s))]
