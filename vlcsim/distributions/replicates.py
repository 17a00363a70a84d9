"""Randomised quasi-Monte Carlo: scrambled Sobol points, and the mean over their replicates.

Each replicate is an independent scrambling of the same sequence. The spread of the replicates'
results gives the error of their mean; see Owen, "Monte Carlo theory, methods and examples", 2013.
"""

import functools
import math
import pickle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from vlcsim.base.arrays import Floats

if TYPE_CHECKING:  # Importing scipy.stats would double the time that a run takes to start.
    from scipy.stats.qmc import Sobol


class Bounded(NamedTuple):
    """A number, and a bound on its absolute error."""

    value: float
    error: float

    def is_within(self, share: float) -> bool:
        """Tell whether the relative error is at most `share`."""
        return self.error <= share * abs(self.value)

    def times(self, factor: "Bounded") -> "Bounded":
        """Return the product of two numbers that are not negative, with its largest error."""
        value = self.value * factor.value
        return Bounded(value, (self.value + self.error) * (factor.value + factor.error) - value)


class Replication(NamedTuple):
    """How many replicates are taken, and at which confidence the error of their mean is stated.

    Attributes:
        replicates: Their number.
        standard_errors: The half-width of the confidence interval, a quantile of Student's t.
        unseen_points: −ln(1 − confidence). An event whose probability is this many times the
            weight of one point may be missed by all points. The replicates then agree, so their
            spread does not show that error.
    """

    replicates: int
    standard_errors: float
    unseen_points: float

    def means(self, results: ArrayLike) -> tuple[Floats, Floats]:
        """Return the mean over the first axis, and the half-width of its confidence interval."""
        values = np.asarray(results, dtype=float)
        standard_error = values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))
        return values.mean(axis=0), self.standard_errors * standard_error

    def mean(self, results: ArrayLike, unseen: float = 0.0) -> Bounded:
        """Return the mean of one number from each replicate. `unseen` is added to its error."""
        value, error = self.means(results)
        return Bounded(float(value), float(error + unseen))


# The exact statistics state their errors at a confidence of 99.9%, rounded up, and maps at 99%.
FOR_STATISTICS = Replication(16, 4.1, 7)
FOR_MAPS = Replication(8, float(special.stdtrit(7, 0.995)), -math.log(0.01))


def sobol_sequence(dimensions: int, replicate: int) -> "Sobol":
    """Return a scrambled Sobol sequence. The same replicate always has the same points."""
    return pickle.loads(_scrambled(dimensions, replicate))


@functools.lru_cache(maxsize=256)
def _scrambled(dimensions: int, replicate: int) -> bytes:
    """Keep a sequence at its start, since scrambling takes far longer than a copy."""
    return pickle.dumps(scipy.stats.qmc.Sobol(dimensions, bits=52, rng=replicate))


def normal_points(sequence: "Sobol", count: int) -> Floats:
    """Return the sequence's next points as standard normal numbers, shape (dimensions, count)."""
    return to_normal(sequence.random(count).T)


def to_normal(u: Floats) -> Floats:
    """Return Φ⁻¹(u), which is kept finite at u = 0."""
    return np.asarray(special.ndtri(np.maximum(u, 1e-16), order="C"))


def rounded_up(bound: float) -> str:
    """Return a bound as text, rounded up to one digit so that it still holds.

    >>> rounded_up(1.3e-5), rounded_up(0.02), rounded_up(0)
    ('2e-05', '0.02', '0')
    """
    if not 0 < bound < np.inf:
        return "unbounded" if bound else "0"
    unit = 10 ** np.floor(np.log10(bound))
    return f"{np.ceil(bound / unit - 1e-9) * unit:g}"
