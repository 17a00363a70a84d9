"""Quantiles of a series over time, such as the SNR, from a histogram of bounded size."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from vlcsim.base.arrays import Floats, Ints
from vlcsim.link.budget import LOW
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import blocks

MEDIAN, HIGH = 0.5, 0.95
LEVELS = (MEDIAN, LOW, HIGH)  # The probabilities at which quantiles can be estimated.

# The bin of a value is its float's exponent and the first 9 bits of its mantissa. A bin is thus at
# most 0.2% wide, or 0.0085 dB. Bin 0 holds the value 0.
_SHIFT = 52 - 9
# The quantile function is kept on a grid of probabilities that is densest near each level.
_OFFSETS = np.geomspace(1e-4, 1, 100)
_GRID = np.array([[*(p * (1 - _OFFSETS[::-1])), p, *(p + (1 - p) * _OFFSETS)] for p in LEVELS])


class Series(NamedTuple):
    """A quantity that is never negative and has one value at each sample of a trace.

    Attributes:
        variables: The variables of the trace from which it follows.
        of: Computes it from those variables in one block, shape (samples,).
        is_discrete: Whether it takes few values, so that a quantile should be one of them.
    """

    variables: Sequence[str]
    of: Callable[[Mapping[str, np.ndarray]], np.ndarray]
    is_discrete: bool = False

    def times(self, other: "Series") -> "Series":
        variables = [*self.variables, *other.variables]
        return Series(variables, lambda columns: self.of(columns) * other.of(columns))


PRESENT = Series(["link_state"], lambda columns: columns["link_state"] != LinkState.absent)


def bins_of(values: np.ndarray) -> Ints:
    """Return the histogram's bin for each value. Bins rise with the values."""
    return np.abs(values, dtype=float).view(np.int64) >> _SHIFT


def distribution(
    trace: xr.Dataset, series: Series, weights: Series | None = None
) -> tuple[Floats, Floats]:
    """Return increasing values that the series takes, to 0.1%, and its cdf at each.

    `weights` says how often each sample counts. By default, each of a present user counts once.
    """
    counts, weights = np.zeros(2 ** (63 - _SHIFT)), weights or PRESENT
    for block in blocks(trace, [*series.variables, *weights.variables]):
        own = weights.of(block.columns).astype(float)
        np.add.at(counts, bins_of(series.of(block.columns)[own > 0]), own[own > 0])
    bins = np.flatnonzero(counts)
    values = np.where(bins > 0, _value_at(bins, 0.5), 0.0)
    return values, counts[bins].cumsum() / max(counts.sum(), 1)


def _value_at(bins: Ints, part: float) -> Floats:
    """Return the value in each bin that lies this part of the way to the next bin."""
    return ((bins.astype(np.int64) << _SHIFT) + int(part * 2**_SHIFT)).view(np.float64)


class Quantiles(NamedTuple):
    """The quantile function of a series around each of `LEVELS`, for some groups of samples.

    Attributes:
        bins: The bin at each probability of the grid, shape (groups, levels, grid).
        extremes: The lowest and the highest value, shape (groups, 2). They make the quantiles of a
            constant series exact.
    """

    bins: Ints
    extremes: Floats

    @classmethod
    def of(cls, trace: xr.Dataset, series: Series, counted: Series) -> dict[str, "Quantiles"]:
        """Return the quantiles of "all" users as one group, and each user's "own".

        `counted` says whether each sample takes part, or how many times it does.
        """
        everyone, found, extremes = np.zeros(2 ** (63 - _SHIFT)), [], []
        parts = blocks(trace, [*series.variables, *counted.variables])
        for _, own in itertools.groupby(parts, lambda block: block.row):
            bins, counts, low, high = np.empty(0, np.int64), np.empty(0), np.inf, 0.0
            for block in own:
                weights = counted.of(block.columns)
                values = series.of(block.columns)[weights > 0].astype(float, copy=False)
                low, high = values.min(initial=low), values.max(initial=high)
                if weights.dtype == bool:  # Counting is several times as fast as weighting.
                    new, new_counts = np.unique(bins_of(values), return_counts=True)
                else:
                    new, new_counts = bins_of(values), weights[weights > 0]
                bins, indices = np.unique(np.append(bins, new), return_inverse=True)
                counts = np.asarray(np.bincount(indices, np.append(counts, new_counts)), float)
            everyone[bins] += counts
            found.append(_on_grid(bins, counts))
            extremes.append((low, high))
        bins, each = np.flatnonzero(everyone), np.array(extremes)
        overall = np.array([[each[:, 0].min(), each[:, 1].max()]])
        return {
            "all": cls(_on_grid(bins, everyone[bins])[None], overall),
            "own": cls(np.array(found), each),
        }

    def bin_at(self, level: float) -> Ints:
        """Return the bin of the quantile at one of `LEVELS`, shape (groups,)."""
        return self.bins[:, LEVELS.index(level), _OFFSETS.size]

    def value(self, level: float) -> Floats:
        """Return the quantile at one of `LEVELS`, shape (groups,)."""
        return self._within(self.bin_at(level), 0.5)

    def interval(
        self, level: float, *, under: Floats, most_under: Floats, over: Floats, most_over: Floats
    ) -> Floats:
        """Return the confidence interval of a quantile, shape (groups, 2), by Woodruff's method.

        If the share of time beyond the quantile may be higher than observed, the true quantile lies
        at another level of the trace's own distribution. An end beyond all samples is 0 or ∞.

        Args:
            level: One of `LEVELS`.
            under: The share of time below the quantile's bin, shape (groups,).
            most_under: The upper end of that share's confidence interval.
            over: The share of time above its bin.
            most_over: The upper end of that share's confidence interval.
        """
        k = LEVELS.index(level)
        grid, groups = _GRID[k], np.arange(len(self.bins))
        low = 1 - (1 - level) * (1 - under) / np.maximum(1 - most_under, 1e-300)
        high = level * (1 - over) / np.maximum(1 - most_over, 1e-300)
        first = np.clip(np.searchsorted(grid, low, side="right") - 1, 0, _OFFSETS.size)
        last = np.clip(np.searchsorted(grid, high), _OFFSETS.size, grid.size - 1)
        lowest = np.where(low > 0, self._within(self.bins[groups, k, first], 0), 0)
        highest = np.where(high < 1, self._within(self.bins[groups, k, last], 1), np.inf)
        return np.stack([lowest, highest], axis=-1)

    def _within(self, bins: Ints, part: float) -> Floats:
        return np.where(bins > 0, np.clip(_value_at(bins, part), *self.extremes.T), 0.0)


def _on_grid(bins: Ints, counts: Floats) -> Ints:
    """Return the first bin at which the cdf reaches each probability of the grid."""
    if not bins.size:
        return np.zeros(_GRID.shape, np.int32)
    cumulative = counts.cumsum()
    return bins[np.searchsorted(cumulative, _GRID * cumulative[-1] * (1 - 1e-14))].astype(np.int32)
