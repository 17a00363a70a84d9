"""Measure how an angle varies in time, and fit a fast sway and a slow drift to that."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, special, stats

from vlcsim.base.arrays import Floats
from vlcsim.motion.wobble import MATERN_COHERENCE
from vlcsim.readers.recordings.table import GAP_STEPS

# These thresholds are choices. With them, the tests recover the parameters of simulated recordings.
_LAG_COUNT = 40
_SHORTEST_LAG_S = 0.02  # At shorter lags, a sensor's noise is larger than the hand's movement.
_MODEL_ERROR = 0.02  # The least relative error that is assumed at a lag, in any recording.
_MIN_DRIFT_RATIO = 3.0  # The drift's coherence time is at least this many times the sway's.
_MIN_DRIFT_IMPROVEMENT = 10.0  # A drift is kept if it lowers the sum of squares by this much.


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


def measured_coherence_time_s(values: Floats, step_s: float) -> float:
    """Return the first lag at which Σ x[k]·x[k + lag] / Σ x[k]² ≤ 0.05, for x without its mean."""
    centred = values - values.mean()
    products = signal.correlate(centred, centred, method="fft")[values.size - 1 :]
    return float(np.argmax(products <= 0.05 * products[0]) * step_s)


def normal_scores(values: Floats) -> Floats:
    return np.asarray(special.ndtri(stats.rankdata(values) / (values.size + 1)))


def variogram(values: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Return lags τ in seconds, and E[(z(t + τ) − z(t))²]/2 for the values' normal scores z.

    The simulator makes an angle as ppf(Φ(z)) from a Gaussian process z, and normal scores recover
    z for any distribution. The variogram is 1 − autocorrelation. Estimated in this form, it has a
    small relative error at short lags, which decide how often an angle crosses a level.
    """
    z = normal_scores(values)
    longest = max(values.size // 4, 1)
    shortest = np.clip(round(_SHORTEST_LAG_S / step_s), 1, longest)
    lags = np.unique(np.geomspace(shortest, longest, _LAG_COUNT).round().astype(int))
    semivariance = np.array([np.mean((z[lag:] - z[:-lag]) ** 2) / 2 for lag in lags])
    return lags * step_s, semivariance / max(z.var(), 1e-12)


def fit_autocorrelation(values: Floats, step_s: float) -> Autocorrelation:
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
