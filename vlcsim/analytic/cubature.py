"""Randomised quasi-Monte Carlo cubature, for scenarios in which several quantities vary."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from vlcsim.analytic.neighbours import Neighbours
from vlcsim.analytic.occupancy import Branch, finite_points
from vlcsim.arrays import Floats, Ints
from vlcsim.distributions.laws import Law, Table
from vlcsim.optics.geometry import receiver_normal
from vlcsim.optics.lambertian import strongest

_REPLICATES = 8  # Independent scramblings of the Sobol points; their spread gives the error.
_STANDARD_ERRORS = 3.5  # Student's t with 7 degrees of freedom exceeds this once in 100.
_FIRST_POINTS, _MAX_POINTS = 2**16, 2**19
_TAIL_STRETCH = 1.5  # Points reach this much further into tails, and weigh less to match.


class _Rule(NamedTuple):
    """One set of weighted points, in order of their strongest gain."""

    gain: Floats
    cumulative: Floats  # Starts with 0, so it is one longer.
    shares: Floats

    def cdf(self, gain: Floats) -> Floats:
        return self.cumulative[np.searchsorted(self.gain, gain, side="right")]

    def table(self) -> Table:
        """Return the law on fewer points: all of the lowest, and ever fewer above them."""
        dark = int(np.searchsorted(self.gain, 0, side="right"))
        lit = self.gain.size - dark
        ranks = np.union1d(np.geomspace(1, max(lit, 1), 2000), np.linspace(0, lit, 2000)).round()
        gain = np.unique(self.gain[np.maximum(dark - 1 + ranks.astype(int), 0)])
        below = self.cumulative[np.searchsorted(self.gain, gain, side="left")]
        return Table(np.repeat(gain, 2), np.column_stack([below, self.cdf(gain)]).ravel())


class Cubature:
    difference_step = 2e-2

    def __init__(
        self, branches: list[Branch], neighbours: Neighbours, tilt: Law, tolerance: float
    ) -> None:
        self._branches, self._neighbours, self._tilt = branches, neighbours, tilt
        finite = is_finite(branches, tilt)
        self.name = "a finite sum" if finite else "quasi-Monte Carlo cubature"
        count = _FIRST_POINTS
        while True:
            self._rules = [self._rule(count, seed) for seed in range(1 if finite else _REPLICATES)]
            self._tables = [rule.table() for rule in self._rules]
            error = max(self.cdf(self._tables[0].x)[1].max(), self.serving_share()[1])
            if error <= tolerance or count >= _MAX_POINTS:
                return
            count *= 2

    def _rule(self, count: int, seed: int) -> _Rule:
        parts = [self._evaluate(branch, count, seed) for branch in self._branches]
        led, gain, weight = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        weight = weight / weight.sum()
        order = np.argsort(gain)
        cumulative = np.append(0, np.cumsum(weight[order]))
        shares = np.bincount(led + 1, weight, len(self._neighbours.channel) + 1)[1:]
        return _Rule(gain[order], cumulative / cumulative[-1], shares.astype(float))

    def _evaluate(self, branch: Branch, count: int, seed: int) -> tuple[Ints, Floats, Floats]:
        """Return the strongest LED, its gain and the weight of each of a branch's points."""
        draws, weights = _points([*branch.random_laws, self._tilt], count, seed)
        weights, led, gain = weights.copy(), np.empty(weights.size, int), np.empty(weights.size)
        length = max(2**16 // self._neighbours.count, 1)
        for chunk in (slice(start, start + length) for start in range(0, weights.size, length)):
            pose, density = branch.pose([draw[chunk] for draw in draws[:-1]], draws[-1][chunk])
            leds = self._neighbours.leds(pose, weights[chunk].size)
            normal = receiver_normal(
                tilt_deg=pose.tilt_deg, azimuth_deg=pose.azimuth_deg, roll_deg=pose.roll_deg
            )
            row, gain[chunk] = strongest(
                self._neighbours.channel.gain(
                    x_m=pose.x_m,
                    y_m=pose.y_m,
                    normal=normal,
                    heading_deg=pose.heading_deg,
                    leds=leds,
                )
            )
            led[chunk] = self._neighbours.led_numbers(row[None], leds)[0]
            weights[chunk] *= density
        return led, gain, weights

    def _combine(self, values: list[Floats] | list[float]) -> tuple[Floats, Floats]:
        spread = np.std(values, axis=0) / np.sqrt(max(len(values) - 1, 1))
        return np.mean(values, axis=0), _STANDARD_ERRORS * spread

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        value, error = self._combine([rule.cdf(gain) for rule in self._rules])
        return value, error + self._neighbours.error

    def table(self) -> Table:
        gain = np.unique(np.concatenate([table.x for table in self._tables]))
        below, at = self.cdf(np.nextafter(gain, -1))[0], self.cdf(gain)[0]
        return Table(np.repeat(gain, 2), np.column_stack([below, at]).ravel())

    def statistic(self, of_law: Callable[[Table], float]) -> tuple[float, float]:
        value, error = self._combine([of_law(table) for table in self._tables])
        return float(value), float(error)

    def serving_share(self) -> tuple[Floats, float]:
        shares, errors = self._combine([rule.shares for rule in self._rules])
        return shares, float(errors.max()) + self._neighbours.error


def is_finite(branches: list[Branch], tilt: Law) -> bool:
    """Tell whether there are so few poses that all of them can be listed."""
    return all(finite_points([*branch.random_laws, tilt]) is not None for branch in branches)


def _points(laws: list[Law], count: int, seed: int) -> tuple[list[Floats], Floats]:
    """Return points, one array of values for each law, and weights that sum to about 1."""
    if (every := finite_points(laws)) is not None:
        return every
    draws, weights = [], np.full(count, 1 / count)
    for law, p in zip(laws, qmc.Sobol(len(laws), bits=52, rng=seed).random(count).T, strict=True):
        if law.corners().size >= 2 or law.constant is not None:
            draws.append(law.ppf(p))
            continue
        z = special.ndtri(p)
        draws.append(law.from_normal(_TAIL_STRETCH * z))
        weights *= _TAIL_STRETCH * np.exp((1 - _TAIL_STRETCH**2) / 2 * z * z)
    return draws, weights
