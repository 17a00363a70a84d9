"""What `fit` returns. The attributes are the keys of `vlcsim fit --json`."""

from dataclasses import dataclass

from vlcsim.base.formatting import Shown


@dataclass(frozen=True)
class Spread:
    """A mean and a standard deviation."""

    mean: float
    std: float


@dataclass(frozen=True)
class AngleFit:
    """The distribution of one angle, in degrees, and how the angle varies in time.

    Attributes:
        law: The name of the distribution: "normal", "laplace", "uniform" or "constant".
        mean: The mean of the samples.
        std: Their standard deviation.
        ks_distance: The Kolmogorov-Smirnov distance between the distribution and the samples.
        coherence_time_s: The coherence time of the sway, which is the fast component.
        drift_share: The share of the variance that is in the drift, which is the slow component.
        drift_time_s: The coherence time of the drift, or 0 if there is none.
    """

    law: str
    mean: float
    std: float
    ks_distance: float
    coherence_time_s: float
    drift_share: float
    drift_time_s: float


@dataclass(frozen=True)
class Correlations:
    """The correlations of the angles' normal scores. They are 0 for a constant angle."""

    tilt_roll: float
    tilt_azimuth: float
    azimuth_roll: float


@dataclass(frozen=True, repr=False)
class OrientationFit(Shown):
    """The result of `fit` for a recording of a phone's orientation.

    Attributes:
        kind: Always "orientation".
        sensor: "quaternion", "attitude", "gravity" or "acceleration".
        samples: The number of rows that were used.
        duration_s: Their duration, without gaps.
        polar_angle_deg: The angle between the screen's normal and the vertical.
        coherence_time_s: The first lag at which the polar angle's autocorrelation is 0.05 or less.
        tilt_deg: The fit of the tilt.
        azimuth_deg: The fit of the azimuth about the heading.
        roll_deg: The fit of the roll.
        notes: Sentences about what may be wrong.
        toml: An [orientation] section to paste into a scenario.
        read_as: How the file's columns and units were understood.
        correlation: As measured. `toml` has it only if it is too large to be chance.
    """

    kind: str
    sensor: str
    samples: int
    duration_s: float
    polar_angle_deg: Spread
    coherence_time_s: float
    tilt_deg: AngleFit
    azimuth_deg: AngleFit
    roll_deg: AngleFit
    notes: tuple[str, ...]
    toml: str
    read_as: str
    correlation: Correlations = Correlations(0.0, 0.0, 0.0)


@dataclass(frozen=True, repr=False)
class TrajectoryFit(Shown):
    """The result of `fit` for a recording of people's positions.

    Attributes:
        kind: Always "trajectory".
        people: The number of people.
        duration_s: The time from the first position to the last.
        speed_m_s: The speed over the time spent walking. It is 0 if nobody walks.
        paused_share: The share of the recorded time in which a person stands still.
        x_range_m: The lowest and the highest x.
        y_range_m: The lowest and the highest y.
        notes: Sentences about what may be wrong.
        toml: A [mobility] section to paste into a scenario.
        read_as: How the file's columns and units were understood.
    """

    kind: str
    people: int
    duration_s: float
    speed_m_s: Spread
    paused_share: float
    x_range_m: tuple[float, float]
    y_range_m: tuple[float, float]
    notes: tuple[str, ...]
    toml: str
    read_as: str
