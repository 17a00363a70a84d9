"""Tests of independent draws, and of the dependence between two variables."""

from collections.abc import Iterator

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Values
from vlcsim.checking.results import Agreement, Finding, Result, about_distribution, binomial_test
from vlcsim.checking.samples import ROUNDING
from vlcsim.distributions.univariate import Distribution

QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_EVENTS = (
    "{} and {} on the same side of their medians",
    "{} and {} both between their quartiles",
    "{} between its quartiles, {} above its median",
    "{} above its median, {} between its quartiles",
)


class Dependence:
    """Four events whose probabilities show how two variables depend on each other.

    The first shows a correlation, the second a ring or a cross, and the others a fan or an arc.

    Attributes:
        expected: The probability of each event, shape (4,).
    """

    count = len(_EVENTS)

    def __init__(self, names: tuple[str, str], draws: Floats, rounding: Values) -> None:
        """`draws` are equally likely pairs, shape (2, n). A value may be off by `rounding`."""
        self.names = [event.format(*names) for event in _EVENTS]
        quartiles = np.quantile(draws, [0.25, 0.5, 0.75], axis=1, method="inverted_cdf")
        self._levels = quartiles[..., None] + rounding  # So that no atom lies on a level.
        self.expected = self.events(draws).mean(axis=1)

    def events(self, pairs: Floats) -> Bools:
        """Tell which events hold for each of the pairs, shape (4, n)."""
        low, above, high = pairs > self._levels
        between = low & ~high
        return np.array([above[0] == above[1], between[0] & between[1], *(between & above[::-1])])

    def share_near_a_level(self, pairs: Floats, distance: float) -> float:
        """Return the share of the pairs whose events may change if they move by `distance`."""
        return float((np.abs(pairs - self._levels) <= distance).any(axis=(0, 1)).mean())

    def tests(
        self, hits: Floats, draws: float, alpha: float, error: float, prefix: str = ""
    ) -> list[Finding]:
        """Test each event's number of `hits` in independent `draws` against its probability."""
        return [
            binomial_test(f"P({prefix}{name})", p, own, draws, alpha, error)
            for name, p, own in zip(self.names, self.expected, hits, strict=True)
        ]


class DrawTests:
    """Tests independent draws of one variable: that each is possible, and their cdf."""

    def __init__(self, name: str, unit: str, distribution: Distribution) -> None:
        self._name, self._unit, self._distribution = name, unit, distribution
        quantiles = np.unique(distribution.ppf(QUANTILES))
        if distribution.constant is not None:
            quantiles = quantiles[:0]
        self._levels = quantiles + 2 * ROUNDING * (1 + np.abs(quantiles))
        self._below, self.count = np.zeros(quantiles.size), quantiles.size
        self._within = Agreement(f"{name} within its distribution")

    def add(self, draws: Floats) -> None:
        rounding = ROUNDING * (1 + np.abs(draws))
        if draws.size:
            self._within.add(self._distribution.mass(draws - rounding, draws + rounding) > 0)
            self._below += (draws[:, None] <= self._levels).sum(axis=0)

    def results(self, key: str, alpha: float) -> Iterator[Result]:
        yield self._within.result(*([] if self.count else [key]))
        if draws := self._within.count:
            tests = [
                binomial_test(
                    f"P({self._name} ≤ {level:.4g}{self._unit})",
                    float(self._distribution.cdf(level)),
                    below,
                    draws,
                    alpha,
                )
                for level, below in zip(self._levels, self._below, strict=True)
            ]
            yield from about_distribution(tests, key)
