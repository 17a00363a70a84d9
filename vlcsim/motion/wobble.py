"""The stationary Gaussian processes that drive the angles: equation (27) of the system model."""

import math

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.compiled import compiled
from vlcsim.base.streams import Streams

# λ times the coherence time of the smooth wobble: the root of (1 + u)·exp(−u) = 0.05.
MATERN_COHERENCE = 4.743864518390578


class Wobble:
    """One user's independent standard normal processes, from which the angles follow."""

    def __init__(self, processes: list[dict[str, "GaussianProcess"]], streams: Streams) -> None:
        self._processes, self._streams = processes, streams
        self._states = {
            name: process.start(streams[name])
            for of_angle in processes
            for name, process in of_angle.items()
        }

    def advance(self, time_s: Floats) -> list[Floats]:
        """Return each process at the samples that follow those of the last call."""
        z = []
        for of_angle in self._processes:
            first, *others = (
                process.advance(self._streams[name], self._states[name], time_s.size)
                for name, process in of_angle.items()
            )
            z.append(sum(others, start=first))
        return z


class GaussianProcess:
    """A stationary Gaussian process of mean 0 and variance `share`. Each user has a state of it.

    Its autocorrelation is ϱ in equation (27) of the system model: 0.05^(τ / coherence time) for
    AR(1), and (1 + λτ)·exp(−λτ) for the smooth process, Matérn-3/2. At any step the samples of the
    latter are exactly ARMA(2, 1), with a double pole at a = exp(−λ·step). It is filtered in two
    first-order sections, which stay accurate when a is close to 1.
    """

    def __init__(
        self, *, smooth: bool, coherence_time_s: float, step_s: float, share: float = 1
    ) -> None:
        # Beyond 100, neighbouring samples are independent to the last digit.
        steps = min(max(step_s / coherence_time_s, 1e-15), 100) if coherence_time_s else 100
        if not smooth:
            a = 0.05**steps
            sigma = math.sqrt(-math.expm1(2 * steps * math.log(0.05)))
            self._filter = (sigma, 0.0, a, 0.0, math.sqrt(share))
            self._stationary_root = np.array([[a, 0], [0, 0]])
            return
        x = MATERN_COHERENCE * steps
        a, rest = math.exp(-x), -math.expm1(-2 * x)
        sigma, theta = _moving_average(x)
        self._filter = (sigma, sigma * theta, a, a, math.sqrt(share))
        # In the stationary state, the first section holds c·Σ aʲ·noise, and the second a·z.
        c = sigma * (a + theta)
        correlation = (sigma + c * a / rest) / math.sqrt(rest)
        apart = math.sqrt(max(1 - correlation**2, 0))
        # The Cholesky factor of the covariance of the two.
        self._stationary_root = np.array([[c / math.sqrt(rest), 0], [a * correlation, a * apart]])

    def start(self, rng: np.random.Generator) -> Floats:
        """Return the filter's state, shape (2,), drawn from its stationary distribution."""
        return np.asarray(self._stationary_root.dot(rng.standard_normal(2)))

    def advance(self, rng: np.random.Generator, state: Floats, count: int) -> Floats:
        """Return the next `count` samples, and update `state` in place."""
        z = rng.standard_normal(count)
        _filter(z, state, *self._filter)
        return z


@compiled
def _filter(
    z: Floats, state: Floats, now: float, before: float, a: float, b: float, weight: float
) -> None:
    """Pass noise through (now + before·D) / (1 − a·D) and 1 / (1 − b·D), where D is a delay."""
    first, second = state[0], state[1]
    for k in range(z.size):
        between = now * z[k] + first
        first = before * z[k] + a * between
        z[k], second = weight * (between + second), b * (between + second)
    state[0], state[1] = first, second


def _moving_average(x: float) -> tuple[float, float]:
    """Return σ and θ in z[k] − 2a·z[k−1] + a²·z[k−2] = σ·(e[k] + θ·e[k−1]), for a = exp(−x)."""
    a = math.exp(-x)
    if x < 0.02:  # The closed forms below cancel to third order.
        variance = 8 / 3 * a**2 * x**3 * (1 + x**2 / 5 + 2 * x**4 / 105)
        covariance = 2 / 3 * a**2 * x**3 * (1 + x**2 / 10 + x**4 / 280)
    else:
        variance = 1 - a**4 - 4 * x * a**2
        covariance = a * (x - 1) + a**3 * (x + 1)
    ratio = covariance / variance
    theta = 2 * ratio / (1 + math.sqrt(1 - 4 * ratio**2))
    return math.sqrt(variance / (1 + theta**2)), theta
