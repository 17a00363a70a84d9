"""The residuals of readings against predictions, in optical dB, and Cauchy's loss of them.

Arrays of readings have the shape (columns, poses). A column is an LED, or the illuminance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from vlcsim.base.arrays import Bools, Floats, Ints

LOSS_SCALE_DB = 0.5
DARK_DB = -1000.0  # This stands for no light at all.
LARGEST_DB = 30.0  # A residual counts as at most this, so that a prediction of 0 has a finite loss.
LEAST_NOISE_DB = 1e-3
_MEDIAN_OF = 2000  # An offset starts at the median of at most so many readings.
_LONG_STEPS = 8
_MAX_STEPS, _TOLERANCE_DB = 50, 1e-3  # Of the offsets. The error after the last step is far less.


def to_db(values: Floats) -> Floats:
    return 10 * np.log10(np.maximum(values, 10 ** (DARK_DB / 10)))


def cauchy_weights(residual_db: Floats) -> Floats:
    """Return w = 1 / (1 + (r / c)²). Half the loss has the slope w·r and curvature w·(2w − 1)."""
    return LOSS_SCALE_DB**2 / (LOSS_SCALE_DB**2 + residual_db * residual_db)


class Residuals(NamedTuple):
    """The residuals at the best offsets.

    Attributes:
        db: Measured minus predicted, and 0 for an empty cell.
        slope: By how much each residual falls if its prediction rises by 1 dB.
        offset_db: What was added to the predictions of each column, shape (columns,).
    """

    db: Floats
    slope: Floats
    offset_db: Floats

    @property
    def loss(self) -> float:
        """Cauchy's loss, Σ ln(1 + (r / c)²), with c = `LOSS_SCALE_DB`."""
        return float(np.log1p((self.db / LOSS_SCALE_DB) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings in dB, and the unknown offsets between them and the predictions.

    Attributes:
        db: The readings. A censored one is at the detection limit.
        is_detected: Whether a reading is above the detection limit.
        is_censored: Whether it is at or below that limit. An empty cell is neither.
        groups: Shape (columns, offsets): 1 where an offset applies to a column, and else 0.
        noise_db: The standard deviation of a reading, which only censored ones need.
    """

    db: Floats
    is_detected: Bools
    is_censored: Bools
    groups: Floats
    noise_db: float = LEAST_NOISE_DB

    @cached_property
    def _censored(self) -> Ints:
        return np.flatnonzero(self.is_censored)

    def take(self, rows: Ints) -> "Readings":
        """Return the readings at these poses."""
        is_detected, is_censored = self.is_detected.take(rows, 1), self.is_censored.take(rows, 1)
        return Readings(self.db.take(rows, 1), is_detected, is_censored, self.groups, self.noise_db)

    def residuals(self, predicted_db: Floats) -> Residuals:
        """Return the residuals after the offsets that minimise the loss, by Newton's method."""
        gap_db = self.db - predicted_db
        is_usable = self.is_detected & (predicted_db > DARK_DB)
        gaps_db = (gap_db[own][is_usable[own]] for own in self.groups.T > 0)
        samples_db = (np.sort(db[:: 1 + db.size // _MEDIAN_OF]) for db in gaps_db)
        medians_db = [db[db.size // 2] if db.size else 0.0 for db in samples_db]
        found = self._at(gap_db, self.groups @ np.array(medians_db, float))
        for count in range(_MAX_STEPS):
            weight = cauchy_weights(found.db)
            weighted = weight * found.slope
            gradient = np.einsum("cn,cn->c", weighted, found.db) @ self.groups
            total = np.einsum("cn,cn->c", weighted, found.slope) @ self.groups
            curvature = 2 * np.einsum("cn,cn->c", weighted, weighted) @ self.groups - total
            # With half the total weight or more in the divisor, a step cannot raise the loss.
            step_db = gradient / np.maximum(curvature, total / 2).clip(1e-9)
            if count < _LONG_STEPS:  # Widely spread residuals have far less curvature than that.
                limit_db = np.maximum(np.abs(step_db), LOSS_SCALE_DB / 2)
                long_db = gradient / np.maximum(curvature, total / 20).clip(1e-9)
                step_db = long_db.clip(-limit_db, limit_db)
            found = self._at(gap_db, found.offset_db + self.groups @ step_db)
            if np.all(np.abs(step_db) < _TOLERANCE_DB):
                break
        return found

    def _at(self, gap_db: Floats, offset_db: Floats) -> Residuals:
        """Return the residuals at these offsets.

        A censored reading has r = −σ·√(−2 ln Φ(u)), where u = (limit − prediction) / σ. So r² is
        its term in the Tobit likelihood: 0 far below the limit, and the usual square far above it.
        """
        raw_db = gap_db - offset_db[:, None]
        db, slope = raw_db * self.is_detected, self.is_detected.astype(float)
        u = raw_db.take(self._censored) / self.noise_db
        counts = u < 6  # Beyond that, r is 0 to rounding.
        u, where = u[counts], self._censored[counts]
        log_cdf = special.log_ndtr(u)
        root = np.sqrt(-2 * log_cdf)
        db.put(where, -self.noise_db * root)
        slope.put(where, np.exp(-u * u / 2 - log_cdf) / (np.sqrt(2 * np.pi) * root))
        slope *= np.abs(db) < LARGEST_DB
        return Residuals(db.clip(-LARGEST_DB, LARGEST_DB, out=db), slope, offset_db)
