"""Fit the distributions of a phone's three angles, and their correlations."""

from dataclasses import asdict

import numpy as np
from scipy import stats

from vlcsim.base.arrays import Floats
from vlcsim.fitting.autocorrelation import (
    Autocorrelation,
    fit_autocorrelation,
    measured_coherence_time_s,
    normal_scores,
    resample_evenly,
)
from vlcsim.fitting.results import AngleFit, Correlations, OrientationFit, Spread
from vlcsim.fitting.sections import orientation_section
from vlcsim.motion.orientation import ANGLES
from vlcsim.readers.recordings import Phone
from vlcsim.readers.recordings.source import Recording

# The candidates for an angle's distribution, each with a mean of 0 and a standard deviation of 1.
STANDARD_DISTRIBUTIONS = {
    "normal": stats.norm(),
    "laplace": stats.laplace(scale=0.5**0.5),
    "uniform": stats.uniform(-(3**0.5), 12**0.5),
}

# These thresholds are choices. With them, the tests recover the parameters of simulated recordings.
_CONSTANT_BELOW_DEG = 0.01  # An angle with a smaller standard deviation counts as constant.
_POOR_KS_DISTANCE = 0.1
_LEAST_CORRELATION = 0.1  # A smaller one is not printed, however long the recording is.
_STANDARD_ERRORS = 3.0  # A correlation is printed if it is this far from 0.

_PAIRS = {"tilt_roll": (0, 2), "tilt_azimuth": (0, 1), "azimuth_roll": (1, 2)}


def centred_angles_deg(phone: Phone) -> dict[str, Floats]:
    """Return each angle within ±180° of its circular mean, so that it does not wrap around."""
    angles_deg = {}
    for name, values in zip(ANGLES, phone.angles_deg, strict=True):
        centre = stats.circmean(values, high=180, low=-180)
        angles_deg[name] = values - 360 * np.round((values - centre) / 360)
    return angles_deg


def fit_orientation(phone: Phone, source: Recording) -> OrientationFit:
    angles_deg, duration_s = centred_angles_deg(phone), float(phone.time_s[-1])
    fits = {name: _fit_angle(phone.time_s, values) for name, values in angles_deg.items()}
    upward = np.cos(np.radians(angles_deg["tilt"])) * np.cos(np.radians(angles_deg["roll"]))
    polar_deg = np.degrees(np.arccos(upward))
    coherence_time_s = 0.0
    if polar_deg.std() > _CONSTANT_BELOW_DEG:
        coherence_time_s = measured_coherence_time_s(*resample_evenly(phone.time_s, polar_deg))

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
        toml=orientation_section(fits, correlation if is_shown else None, source),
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
    autocorrelation = fit_autocorrelation(*resample_evenly(time_s, angle_deg))
    return AngleFit(best, mean, std, distances[best], *autocorrelation)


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
            scores[k] = stats.zscore(normal_scores(angles_deg[name]))
            in_time = Autocorrelation(fit.coherence_time_s, fit.drift_share, fit.drift_time_s)
            rho[k] = 1 - in_time.variogram(lag_s)
    # The factor keeps the matrix valid when it is rounded, even if one angle decides another.
    matrix = 0.9995 * scores @ scores.T / time_s.size
    errors = np.sqrt((1 + 2 * rho @ rho.T) / time_s.size)
    return (
        Correlations(**{pair: float(matrix[at]) for pair, at in _PAIRS.items()}),
        {pair: float(errors[at]) for pair, at in _PAIRS.items()},
    )
