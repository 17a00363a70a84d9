"""Randomised quasi-Monte Carlo cubature, for scenarios in which several quantities vary."""

import itertools
from collections.abc import Callable, Iterator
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
_FIRST_POINTS, _MAX_DOUBLINGS = 2**16, 3
_TAIL_STRETCH = 1.5  # Points reach this much further into tails, and weigh less to match.

_Found = tuple[Ints, Floats, Floats]  # The strongest LED, its gain and the weight of each point.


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
        gain = np.unique(self.gain.take(dark - 1 + ranks.astype(int), mode="clip"))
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
        seeds = range(1 if finite else _REPLICATES)
        sources = [[_points([*b.random_laws, tilt], seed) for b in branches] for seed in seeds]
        found: list[list[_Found]] = [[] for _ in seeds]
        for _ in range(_MAX_DOUBLINGS + 1):
            for parts, own in zip(found, sources, strict=True):
                parts += [self._evaluate(b, *next(s)) for b, s in zip(branches, own, strict=True)]
            self._rules = [self._rule(parts) for parts in found]
            self._tables = [rule.table() for rule in self._rules]
            error = max(self.cdf(self._tables[0].x)[1].max(), self.serving_share()[1])
            if finite or error <= tolerance:
                return

    def _rule(self, parts: list[_Found]) -> _Rule:
        led, gain, weight = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        weight = weight / weight.sum()
        order = np.argsort(gain)
        cumulative = np.append(0, np.cumsum(weight[order]))
        shares = np.bincount(led + 1, weight, len(self._neighbours.channel) + 1)[1:]
        return _Rule(gain[order], cumulative / cumulative[-1], shares.astype(float))

    def _evaluate(self, branch: Branch, draws: list[Floats], weights: Floats) -> _Found:
        led, gain = np.empty(weights.size, np.int16), np.empty(weights.size)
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


def _points(laws: list[Law], seed: int) -> Iterator[tuple[list[Floats], Floats]]:
    """Yield batches of points, each as large as all before it: values of each law, and weights.

    A batch's weights sum to about its size over that of the first.
    """
    every, sobol = finite_points(laws), qmc.Sobol(len(laws), bits=52, rng=seed)
    for size in (2 ** max(doublings, 0) for doublings in itertools.count(-1)):
        if every is not None:
            yield every[0], every[1] * size
            continue
        draws, weights = [], np.full(size * _FIRST_POINTS, 1 / _FIRST_POINTS)
        for law, p in zip(laws, sobol.random(weights.size).T.copy(), strict=True):
            if law.corners().size >= 2 or law.constant is not None:
                draws.append(law.ppf(p))
                continue
            z = special.ndtri(p)
            draws.append(law.from_normal(_TAIL_STRETCH * z))
            weights *= _TAIL_STRETCH * np.exp((1 - _TAIL_STRETCH**2) / 2 * z * z)
        yield draws, weights
