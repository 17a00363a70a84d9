"""The built-in joint distributions. They keep the same contract as those of a plugin.

Each maps the k-th uniform number mainly to the k-th variable, and near numbers to near values
where it can. That keeps a wobble smooth, and the numerical integration quick.
"""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.distributions.joint import Dependent, VectorDistribution
from vlcsim.distributions.parameters import as_component, number_list, number_rows, require_numbers
from vlcsim.distributions.univariate import TAIL

_ROUNDING = 1e-12  # Of a covariance, relative to the largest.


class MultivariateNormal:
    """Jointly Gaussian, with a list of means and a covariance matrix."""

    def __init__(self, mean: list[float], cov: list[list[float]]) -> None:
        self._mean, rest = number_list("mean", mean), number_rows("cov", cov, "[[4, 1], [1, 9]]")
        self.dimensions = size = self._mean.size
        tiny = _ROUNDING * np.abs(rest).max()
        if rest.shape != (size, size) or np.abs(rest - rest.T).max() > tiny:
            raise VlcsimError(f"cov must be a symmetric matrix of {size} × {size}, like the mean")
        if np.linalg.eigvalsh(rest)[0] < -tiny:
            raise VlcsimError(
                "no variables have this cov, because it is not positive semidefinite. Put the "
                "variances on its diagonal, and make the other entries smaller"
            )
        # Cholesky's factor, by columns. NumPy's would refuse a variable that is constant.
        self._columns = np.zeros((size, size))
        for k in range(size):
            if rest[k, k] > tiny:
                self._columns[k] = rest[k] / math.sqrt(rest[k, k])
                rest = rest - np.outer(self._columns[k], self._columns[k])

    def from_uniform(self, u: Floats) -> Floats:
        return np.array(self.from_normal(special.ndtri(u.T))).T

    def from_normal(self, z: Floats) -> list[Values]:
        """Return the variables, given a row of standard normal numbers for each."""
        return [
            sum(
                (w * row for w, row in zip(weights, z, strict=True) if w), np.full(z[0].shape, mean)
            )
            for mean, weights in zip(self._mean, self._columns.T, strict=True)
        ]


class JointlyNormal(Dependent):
    """A multivariate normal that uses normal numbers directly, which saves computing Φ and Φ⁻¹."""

    def __init__(self, normal: MultivariateNormal, checked: VectorDistribution) -> None:
        super().__init__(checked)
        self._normal = normal

    def from_normal(self, z: Iterable[Floats]) -> list[Values]:
        return self._normal.from_normal(np.array(list(islice(z, self.dimensions)), float))


class Ring:
    """Uniform by area between two circles around centre = [x, y]; a disc by default."""

    dimensions = 2

    def __init__(self, centre: list[float], outer: float, inner: float = 0) -> None:
        self._centre = _pair("centre", centre, "[x, y]")
        require_numbers(inner=inner, outer=outer)
        if not 0 <= inner <= outer or outer == 0:
            raise VlcsimError(
                f"the radii are inner = {inner} and outer = {outer}. Make outer above 0, and inner "
                "from 0 to outer"
            )
        self._inner, self._outer = inner, outer

    def from_uniform(self, u: Floats) -> Floats:
        radius = np.sqrt(self._inner**2 + u[:, 0] * (self._outer**2 - self._inner**2))
        angle = 2 * np.pi * u[:, 1]
        return np.asarray(
            self._centre[:, None] + radius * np.array([np.cos(angle), np.sin(angle)])
        ).T


class HeatMap:
    """A grid over the ranges x and y; weights[i][j] is for cell i along x and j along y."""

    dimensions = 2

    def __init__(self, x: list[float], y: list[float], weights: list[list[float]]) -> None:
        self._low, high = np.transpose([_pair("x", x, "[low, high]"), _pair("y", y, "[low, high]")])
        if (self._low >= high).any():
            raise VlcsimError(f"x = {x} and y = {y} must each be [low, high], with low below high")
        grid = number_rows("weights", weights, "[[0, 1, 6], [2, 0, 1]]")
        if grid.min() < 0 or not grid.any():
            raise VlcsimError("no weight may be negative, and at least one must be above 0")
        self._cell = (high - self._low) / grid.shape
        grid /= grid.sum()
        is_used = grid > _ROUNDING / grid.size
        self._indices = np.array(np.nonzero(is_used), float)  # In order of x, then of y.
        self._cells = _Intervals(np.append(0, np.cumsum(grid[is_used])))
        # The first cell of each column that has any, and then the number of cells.
        starts = np.flatnonzero(np.diff(self._indices[0], prepend=-1, append=-1))
        self._columns = _Intervals(self._cells.edges[starts])
        self._last_cells = starts[1:] - 1

    def from_uniform(self, u: Floats) -> Floats:
        columns = self._columns
        column, along = columns.pick(u[:, 0])
        at = columns.edges[column] + u[:, 1] * columns.widths[column]
        cell, across = self._cells.pick(at, self._last_cells[column])
        in_cells = self._indices.take(cell, axis=1) + np.array([along, across])
        return np.asarray(self._low[:, None] + self._cell[:, None] * in_cells).T


class Empirical:
    """Equally likely rows of samples, shape (n, dimensions).

    The rows are sorted into strips along the first variable, each strip along the second, and so
    on. Each uniform number then picks one part of what the numbers before it have picked.
    """

    def __init__(self, samples: Floats) -> None:
        count, self.dimensions = samples.shape
        self._parts = math.ceil(count ** (1 / self.dimensions) + 1e-9)
        for k in range(self.dimensions):
            group = np.arange(count) // self._parts ** (self.dimensions - k)
            samples = samples[np.lexsort((samples[:, k], group))]
        self._samples = samples

    def from_uniform(self, u: Floats) -> Floats:
        first = np.zeros(len(u), int)
        for k in range(self.dimensions):
            part = self._parts ** (self.dimensions - 1 - k)
            rows = np.minimum(part * self._parts, len(self._samples) - first)
            first += np.minimum((u[:, k] * rows).astype(int), rows - 1) // part * part
        return self._samples[first]


class Mixture:
    """One of several joint distributions. A list stands for independent variables or constants."""

    def __init__(self, components: list[Any], shares: Floats) -> None:
        parts = [_Product(part) if isinstance(part, list) else part for part in components]
        sizes = {part.dimensions if isinstance(part, VectorDistribution) else 1 for part in parts}
        if len(sizes) > 1:
            raise VlcsimError(
                f"its components have {min(sizes)} and {max(sizes)} variables. Give all of them "
                "the same number"
            )
        self.dimensions = sizes.pop()
        self._parts = [part for part, share in zip(parts, shares, strict=True) if share > _ROUNDING]
        self._shares = _Intervals(np.append(0, np.cumsum(shares[shares > _ROUNDING])))

    def from_uniform(self, u: Floats) -> Floats:
        # The first number picks the component. Its position in that share is uniform again.
        picked, within = self._shares.pick(u[:, 0])
        values = np.column_stack([within, u[:, 1:]])
        for number, part in enumerate(self._parts):
            if (rows := np.flatnonzero(picked == number)).size:
                values[rows] = part.from_uniform(values[rows])
        return values


class _Product:
    """Independent variables, each with a distribution or a number."""

    def __init__(self, marginals: list[Any]) -> None:
        if len(marginals) < 2:
            raise VlcsimError("a component that is a list must be a pair or a triple")
        self.dimensions = len(marginals)
        self._marginals = [as_component(marginal) for marginal in marginals]

    def from_uniform(self, u: Floats) -> Floats:
        return np.column_stack([d.ppf(row) for d, row in zip(self._marginals, u.T, strict=True)])


class _Intervals:
    """Consecutive intervals that cover [0, 1], to rounding."""

    def __init__(self, edges: Floats) -> None:
        self.edges, self.widths = edges, np.maximum(np.diff(edges), TAIL)
        self._ends = np.append(edges[1:-1], np.inf)
        # The interval at each point of an even grid (Chen and Asau, 1974). It spares most searches.
        self._steps = 2 ** (16 * edges.size).bit_length()
        self._guide = np.searchsorted(self._ends, np.arange(self._steps + 1) / self._steps, "right")

    def pick(self, at: Floats, last: Ints | None = None) -> tuple[Ints, Floats]:
        """Return the interval that holds each value, up to `last`, and the share of it below."""
        index = self._guide[(at * self._steps).astype(int)]
        later = np.flatnonzero(at >= self._ends[index])
        index[later] = np.searchsorted(self._ends, at[later], "right")
        if last is not None:
            index = np.minimum(index, last)
        return index, np.clip((at - self.edges[index]) / self.widths[index], TAIL, 1 - TAIL)


def _pair(name: str, values: object, form: str) -> Floats:
    if not isinstance(values, list) or len(values) != 2:
        raise VlcsimError(f"{name} must be {form}, but is {values!r:.40}")
    return number_list(name, values)
