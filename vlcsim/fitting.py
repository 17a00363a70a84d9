"""Fit a scenario's orientation or mobility model to a recording, and write its section as TOML."""

import json
import numbers
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy import optimize, signal, special, stats

from vlcsim.base import files
from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.base.formatting import Shown
from vlcsim.motion.orientation import ANGLES, MATERN_COHERENCE
from vlcsim.readers.recordings import Crowd, Phone, read_recording
from vlcsim.readers.recordings.source import Recording
from vlcsim.readers.recordings.table import GAP_STEPS
from vlcsim.readers.recordings.trajectories import CONSTANT_AXIS_NOTE
from vlcsim.scenario.reading import explain

# The candidates for an angle's distribution, each with a mean of 0 and a standard deviation of 1.
STANDARD_DISTRIBUTIONS = {
    "normal": stats.norm(),
    "laplace": stats.laplace(scale=0.5**0.5),
    "uniform": stats.uniform(-(3**0.5), 12**0.5),
}

# These thresholds are choices. With them, the tests recover the parameters of simulated recordings.
_CONSTANT_BELOW_DEG = 0.01  # An angle with a smaller standard deviation counts as constant.
_POOR_KS_DISTANCE = 0.1
_LAG_COUNT = 40
_SHORTEST_LAG_S = 0.02  # At shorter lags, a sensor's noise is larger than the hand's movement.
_MODEL_ERROR = 0.02  # The least relative error that is assumed at a lag, in any recording.
_MIN_DRIFT_RATIO = 3.0  # The drift's coherence time is at least this many times the sway's.
_MIN_DRIFT_IMPROVEMENT = 10.0  # A drift is kept if it lowers the sum of squares by this much.
_LEAST_CORRELATION = 0.1  # A smaller one is not printed, however long the recording is.
_STANDARD_ERRORS = 3.0  # A correlation is printed if it is this far from 0.
_MAX_CELLS = 10_000  # Of a heat map.
_POINTS_PER_CELL = 16  # A straight piece of a track is sampled this often as it crosses a cell.

_PAIRS = {"tilt_roll": (0, 2), "tilt_azimuth": (0, 1), "azimuth_roll": (1, 2)}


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


def source_of(recording: files.PathLike, **keys: object) -> Recording:
    """Validate a recording's path and the keys that say how to read it."""
    if not isinstance(recording, str | os.PathLike):
        raise VlcsimError(f"A recording is a path, not a {type(recording).__name__}.")
    try:
        return Recording.model_validate({"path": os.fspath(recording), **keys})
    except ValidationError as failure:
        raise VlcsimError(str(explain(failure))) from None


def fit_recording(
    source: Recording, heat_map_m: float | None = None
) -> tuple[Phone | Crowd, OrientationFit | TrajectoryFit]:
    """Read a recording, and return it with its fit. `heat_map_m` is the side of a cell."""
    is_number = isinstance(heat_map_m, numbers.Real) and not isinstance(heat_map_m, bool)
    if heat_map_m is not None and not (is_number and 0 < heat_map_m < np.inf):
        raise VlcsimError(
            f"heat_map_m is {heat_map_m!r:.40}. Give the side of a cell in metres, such as 0.5."
        )
    recording = read_recording(source)
    if isinstance(recording, Phone):
        if heat_map_m is not None:
            raise VlcsimError(
                f"{source.path} has a phone's orientation and no positions, so it has no heat map. "
                "Leave out heat_map_m (--heat-map-m)."
            )
        return recording, _fit_orientation(recording, source)
    return recording, _fit_trajectories(recording, source, heat_map_m)


# The distributions of the angles.


def centred_angles_deg(phone: Phone) -> dict[str, Floats]:
    """Return each angle within ±180° of its circular mean, so that it does not wrap around."""
    angles_deg = {}
    for name, values in zip(ANGLES, phone.angles_deg, strict=True):
        centre = stats.circmean(values, high=180, low=-180)
        angles_deg[name] = values - 360 * np.round((values - centre) / 360)
    return angles_deg


def _fit_orientation(phone: Phone, source: Recording) -> OrientationFit:
    angles_deg, duration_s = centred_angles_deg(phone), float(phone.time_s[-1])
    fits = {name: _fit_angle(phone.time_s, values) for name, values in angles_deg.items()}
    upward = np.cos(np.radians(angles_deg["tilt"])) * np.cos(np.radians(angles_deg["roll"]))
    polar_deg = np.degrees(np.arccos(upward))
    coherence_time_s = 0.0
    if polar_deg.std() > _CONSTANT_BELOW_DEG:
        coherence_time_s = _coherence_time_s(*resample_evenly(phone.time_s, polar_deg))

    notes = list(phone.notes)
    if poor := [name for name, fit in fits.items() if fit.ks_distance > _POOR_KS_DISTANCE]:
        notes.append(
            f"No distribution fits well for {', '.join(poor)}. Replaying the recording is more "
            "accurate."
        )
    if slow := [name for name, fit in fits.items() if 20 * fit.drift_time_s > duration_s]:
        notes.append(
            f"The recording holds fewer than 20 drift times for {', '.join(slow)}, so those "
            "figures are rough. Record for longer."
        )
    correlation, errors = _fit_correlations(phone.time_s, angles_deg, fits)
    large = {pair: r for pair, r in asdict(correlation).items() if abs(r) >= _LEAST_CORRELATION}
    is_shown = any(abs(r) > np.tanh(_STANDARD_ERRORS * errors[pair]) for pair, r in large.items())
    if large and not is_shown:
        found = ", ".join(f"{pair} = {r:.2f}" for pair, r in large.items())
        notes.append(
            f"The angles may be correlated ({found}), but the recording is too short to tell that "
            "from chance, so the section leaves it out. Record for longer."
        )
    return OrientationFit(
        correlation=correlation,
        kind="orientation",
        sensor=phone.sensor,
        samples=phone.time_s.size,
        duration_s=duration_s,
        polar_angle_deg=Spread(float(polar_deg.mean()), float(polar_deg.std())),
        coherence_time_s=coherence_time_s,
        tilt_deg=fits["tilt"],
        azimuth_deg=fits["azimuth"],
        roll_deg=fits["roll"],
        notes=tuple(notes),
        toml=_orientation_section(fits, correlation if is_shown else None, source),
        read_as="; ".join(phone.read_as),
    )


def _fit_angle(time_s: Floats, angle_deg: Floats) -> AngleFit:
    """Give each candidate the samples' mean and variance, and choose the least KS distance."""
    mean, std = float(angle_deg.mean()), float(angle_deg.std())
    if std < _CONSTANT_BELOW_DEG:
        return AngleFit("constant", round(mean, 2) + 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # Never −0.
    standard = np.sort(angle_deg - mean) / std
    distances = {
        name: float(stats.ks_1samp(standard, distribution.cdf, method="asymp").statistic)
        for name, distribution in STANDARD_DISTRIBUTIONS.items()
    }
    best = min(distances, key=lambda name: distances[name])
    autocorrelation = _fit_autocorrelation(*resample_evenly(time_s, angle_deg))
    return AngleFit(best, mean, std, distances[best], *autocorrelation)


def _normal_scores(values: Floats) -> Floats:
    return np.asarray(special.ndtri(stats.rankdata(values) / (values.size + 1)))


def _fit_correlations(
    time_s: Floats, angles_deg: dict[str, Floats], fits: dict[str, AngleFit]
) -> tuple[Correlations, dict[str, float]]:
    """Return the correlations of the Gaussian copula, and each one's standard error if it were 0.

    For n samples of two independent processes with the autocorrelations ρ₁ and ρ₂, the variance
    is Σ ρ₁(k)·ρ₂(k) / n over all lags k (Bartlett, 1935). The fitted autocorrelations are used.
    """
    scores, rho = np.zeros((3, time_s.size)), np.zeros((3, time_s.size - 1))
    lag_s = np.arange(1, time_s.size) * resample_evenly(time_s, time_s)[1]
    for k, (name, fit) in enumerate(fits.items()):
        if fit.std:
            scores[k] = stats.zscore(_normal_scores(angles_deg[name]))
            in_time = Autocorrelation(fit.coherence_time_s, fit.drift_share, fit.drift_time_s)
            rho[k] = 1 - in_time.variogram(lag_s)
    # The factor keeps the matrix valid when it is rounded, even if one angle decides another.
    matrix = 0.9995 * scores @ scores.T / time_s.size
    errors = np.sqrt((1 + 2 * rho @ rho.T) / time_s.size)
    return (
        Correlations(**{pair: float(matrix[at]) for pair, at in _PAIRS.items()}),
        {pair: float(errors[at]) for pair, at in _PAIRS.items()},
    )


# The autocorrelation of an angle.


class Autocorrelation(NamedTuple):
    """The autocorrelation of a fast sway plus a slow drift. The fields are a scenario's keys."""

    coherence_time_s: float
    drift_share: float
    drift_time_s: float

    def variogram(self, lag_s: Floats) -> Floats:
        """Return 1 − autocorrelation at the lags τ, shape (lags,).

        Each component has the autocorrelation (1 + λτ)·exp(−λτ), which is 0.05 at its coherence
        time. One minus this is the regularised incomplete gamma function P(2, λτ).
        """
        sway, drift = (
            special.gammainc(2, MATERN_COHERENCE * lag_s / max(time_s, 1e-12))
            for time_s in (self.coherence_time_s, self.drift_time_s)
        )
        return (1 - self.drift_share) * sway + self.drift_share * drift


def resample_evenly(time_s: Floats, values: Floats) -> tuple[Floats, float]:
    """Return as many values at even steps, with gaps closed, and that step in seconds."""
    steps_s = np.diff(time_s)
    median_s = float(np.median(steps_s))
    is_gap = steps_s > max(GAP_STEPS * median_s, 0.25)
    time_s = np.append(0, np.cumsum(np.where(is_gap, median_s, steps_s)))
    grid_s, step_s = np.linspace(0, time_s[-1], time_s.size, retstep=True)
    return np.interp(grid_s, time_s, values), float(step_s)


def _coherence_time_s(values: Floats, step_s: float) -> float:
    """Return the first lag at which Σ x[k]·x[k + lag] / Σ x[k]² ≤ 0.05, for x without its mean."""
    centred = values - values.mean()
    products = signal.correlate(centred, centred, method="fft")[values.size - 1 :]
    return float(np.argmax(products <= 0.05 * products[0]) * step_s)


def variogram(values: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Return lags τ in seconds, and E[(z(t + τ) − z(t))²]/2 for the values' normal scores z.

    The simulator makes an angle as ppf(Φ(z)) from a Gaussian process z, and normal scores recover
    z for any distribution. The variogram is 1 − autocorrelation. Estimated in this form, it has a
    small relative error at short lags, which decide how often an angle crosses a level.
    """
    z = _normal_scores(values)
    longest = max(values.size // 4, 1)
    shortest = np.clip(round(_SHORTEST_LAG_S / step_s), 1, longest)
    lags = np.unique(np.geomspace(shortest, longest, _LAG_COUNT).round().astype(int))
    semivariance = np.array([np.mean((z[lag:] - z[:-lag]) ** 2) / 2 for lag in lags])
    return lags * step_s, semivariance / max(z.var(), 1e-12)


def _fit_autocorrelation(values: Floats, step_s: float) -> Autocorrelation:
    """Fit a sway, and a drift if there is one, by least squares on the variogram's logarithm."""
    lag_s, measured = variogram(values, step_s)
    duration_s = values.size * step_s
    relative_error = np.sqrt(lag_s / duration_s + _MODEL_ERROR**2)

    def model(log_sway_s: float, share: float = 0, log_ratio: float = -np.inf) -> Autocorrelation:
        sway_s = float(np.exp(log_sway_s))
        return Autocorrelation(sway_s, float(share), float(sway_s * np.exp(log_ratio)))

    def residuals(parameters: Floats) -> Floats:
        ratio = model(*parameters).variogram(lag_s) / np.maximum(measured, 1e-12)
        return np.log(ratio) / relative_error

    def solve(*start: float) -> tuple[float, Autocorrelation]:
        """Return the least sum of squares and its model, from one or all of its parameters."""
        low = [np.log(step_s / 4), 0, np.log(_MIN_DRIFT_RATIO)][: len(start)]
        high = [np.log(duration_s), 1, np.log(4 * values.size)][: len(start)]
        found = optimize.least_squares(residuals, np.clip(start, low, high), bounds=(low, high))
        return 2 * found.cost, model(*found.x)

    cost, best = solve(np.log(0.2))
    drift_cost, with_drift = min(  # Three starting points guard against a local minimum.
        solve(np.log(best.coherence_time_s * factor), 0.5, np.log(ratio))
        for factor, ratio in ((1, 10), (0.3, 10), (0.3, 100))
    )
    if cost - drift_cost > _MIN_DRIFT_IMPROVEMENT:
        best = with_drift._replace(drift_time_s=min(with_drift.drift_time_s, duration_s))
    # A correlation that lasts only about one step cannot be told from independent samples.
    return best._replace(coherence_time_s=0.0) if best.coherence_time_s < 1.5 * step_s else best


# Trajectories.


def _fit_trajectories(crowd: Crowd, source: Recording, heat_map_m: float | None) -> TrajectoryFit:
    speed_m_s, leg_s = crowd.speeds()
    walking_s = np.where(speed_m_s > 0, leg_s, 0)
    position_m = np.concatenate([track.position_m for track in crowd.tracks])
    anyone_walks = walking_s.any()
    notes = list(crowd.notes)
    if not anyone_walks:
        notes.append("Nobody walks. Check the rate, and the units of time and length.")
    for axis, along_m in (("x", position_m.real), ("y", position_m.imag)):
        if anyone_walks and np.ptp(along_m) == 0 and CONSTANT_AXIS_NOTE.format(axis) not in notes:
            notes.append(CONSTANT_AXIS_NOTE.format(axis))
    if once := sum(len(person) == 1 and person[0].time_s.size == 1 for person in crowd.people):
        notes.append(f"People who are seen only once: {once:,}. Look for a mistyped id.")
    # A scenario draws one speed for each leg, so its distribution is weighted by distance.
    speed_by_distance = _spread(speed_m_s, leg_s * speed_m_s) if anyone_walks else None
    if heat_map_m is None:
        model = _patrol_lines(speed_by_distance)
    else:
        model = _heat_map_lines(*_time_in_cells(crowd, float(heat_map_m)))
    return TrajectoryFit(
        kind="trajectory",
        people=len(crowd.people),
        duration_s=crowd.duration_s,
        speed_m_s=_spread(speed_m_s, walking_s) if anyone_walks else Spread(0.0, 0.0),
        paused_share=float(1 - walking_s.sum() / leg_s.sum()) if anyone_walks else 1.0,
        x_range_m=(float(position_m.real.min()), float(position_m.real.max())),
        y_range_m=(float(position_m.imag.min()), float(position_m.imag.max())),
        notes=tuple(notes),
        toml=_mobility_section(model, len(crowd.people), source),
        read_as="; ".join(crowd.read_as),
    )


def _time_in_cells(crowd: Crowd, cell_m: float) -> tuple[Floats, Floats]:
    """Return the ranges of x and y, shape (2, 2), and the share of the time in each cell.

    The cells divide the ranges evenly, and their sides are at most `cell_m`.
    """
    every_m = np.concatenate([track.position_m for track in crowd.tracks])
    ranges_m = np.array([[along.min(), along.max()] for along in (every_m.real, every_m.imag)])
    sizes_m = np.diff(ranges_m)[:, 0]
    counts = np.maximum(np.ceil(sizes_m / max(cell_m, 1e-12) - 1e-9), 1)
    if counts.prod() > _MAX_CELLS:
        enough_m = max(np.sqrt(2 * sizes_m.prod() / _MAX_CELLS), 3 * sizes_m.sum() / _MAX_CELLS)
        raise VlcsimError(
            f"A heat map of {sizes_m[0]:.4g} × {sizes_m[1]:.4g} m in cells of {cell_m:g} m is past "
            f"the limit of {_MAX_CELLS:,} cells. Raise heat_map_m (--heat-map-m) to {enough_m:.2g}."
        )
    ranges_m[sizes_m < 1e-3] += -1e-3, 1e-3  # A cell needs some width.
    time_s = np.zeros(counts.astype(int))
    for track in crowd.tracks:
        step_m = np.diff(track.position_m)
        points = 1 + (np.abs(step_m) * _POINTS_PER_CELL / max(cell_m, 1e-3)).astype(int)
        piece = np.repeat(np.arange(step_m.size), points)
        done = (np.arange(piece.size) - (np.cumsum(points) - points)[piece] + 0.5) / points[piece]
        at_m = track.position_m[piece] + done * step_m[piece]
        weights_s = (np.diff(track.time_s) / points)[piece]
        time_s += np.histogram2d(at_m.real, at_m.imag, time_s.shape, ranges_m, weights=weights_s)[0]
    if not time_s.any():
        raise VlcsimError("Nobody is seen twice, so there is no time to put in a heat map.")
    return ranges_m, time_s / time_s.sum()


def _spread(values: Floats, weights: Floats) -> Spread:
    mean = np.average(values, weights=weights)
    return Spread(float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5))


# The sections of a scenario, as TOML.


def _orientation_section(
    fits: dict[str, AngleFit], correlation: Correlations | None, source: Recording
) -> str:
    keys: dict[str, Any] = {"frame": "heading"}
    keys |= {f"{name}_deg": _angle_value(fit) for name, fit in fits.items()}
    if correlation is not None:
        keys["correlation"] = {pair: r for pair, r in asdict(correlation).items() if r}
    varying = {name: fit for name, fit in fits.items() if fit.std}
    drifting = {name: fit for name, fit in fits.items() if fit.drift_share}
    angles_by_key = {"coherence_time_s": varying, "drift_share": drifting, "drift_time_s": drifting}
    for key, chosen in angles_by_key.items():
        if chosen:
            keys[key] = {name: getattr(fit, key) for name, fit in chosen.items()}
    lines = [f"{key} = {_inline_toml(value)}" for key, value in keys.items()]
    replay = ["# Or replay it, in place of these distributions:", f"# {_recording_line(source)}"]
    return "\n".join(["[orientation]", *lines, *replay, ""])


def _angle_value(fit: AngleFit) -> float | dict[str, Any]:
    if fit.law == "constant":
        return fit.mean
    if fit.law == "uniform":
        half_width = 3**0.5 * fit.std
        return {
            "distribution": fit.law,
            "low": fit.mean - half_width,
            "high": fit.mean + half_width,
        }
    return {"distribution": fit.law, "mean": fit.mean, "std": fit.std}


def _patrol_lines(speed: Spread | None) -> list[str]:
    lines = ['model = "static"']
    if speed is not None:
        half_width = min(3 * speed.std, 0.8 * speed.mean)  # This keeps the speed away from 0.
        distribution = {
            "distribution": "normal",
            "mean": speed.mean,
            "std": speed.std,
            "truncate": [speed.mean - half_width, speed.mean + half_width],
        }
        value = distribution if speed.std > 0.01 * speed.mean else speed.mean
        lines = ['model = "patrol"', f"speed_m_s = {_inline_toml(value)}"]
    return lines


def _heat_map_lines(ranges_m: Floats, shares: Floats) -> list[str]:
    """Return random drops, whose positions follow the map. Those of a walk would not."""
    x_m, y_m = (_inline_toml(ends_m, digits=12) for ends_m in ranges_m.tolist())
    return [
        'model = "drop"',
        f'xy_m = {{ distribution = "heat_map", x = {x_m}, y = {y_m}, weights = [',
        *(f"  {_inline_toml(row, digits=3)}," for row in (100 * shares).tolist()),
        "] }",
    ]


def _mobility_section(lines: list[str], people: int, source: Recording) -> str:
    replay = [
        f"# Or replay it, with users up to {people}:",
        '# model = "replay"',
        f"# {_recording_line(source)}",
    ]
    return "\n".join(["[mobility]", *lines, *replay, ""])


def _recording_line(source: Recording) -> str:
    """Return the key that replays a recording, read as it was for the fit."""
    keys = source.model_dump(exclude_defaults=True) | {"path": Path(source.path).as_posix()}
    return f"recording = {_inline_toml(keys if len(keys) > 1 else keys['path'], digits=15)}"


def _inline_toml(value: Any, digits: int = 4) -> str:
    """Return a value as TOML on one line, which tomli-w does not offer for tables.

    >>> _inline_toml({"distribution": "normal", "mean": -29.6712, "truncate": [0.0, 3.0]})
    '{ distribution = "normal", mean = -29.67, truncate = [0, 3] }'
    """
    if isinstance(value, Mapping):
        pairs = [f"{key} = {_inline_toml(item, digits)}" for key, item in value.items()]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_inline_toml(item, digits) for item in value)}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.{digits}g}"
