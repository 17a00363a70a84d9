"""The built-in distributions. The docstrings of the public ones are shown by `vlcsim plugins`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.distributions import multivariate
from vlcsim.distributions.joint import VectorDistribution
from vlcsim.distributions.parameters import (
    as_component,
    number_list,
    number_rows,
    require_numbers,
    require_positive,
    shares_of,
)
from vlcsim.distributions.tabulate import ABSOLUTE_ERROR, tabulate
from vlcsim.distributions.univariate import Distribution, Normal, Table


def uniform(low: float, high: float) -> Distribution:
    """Equally likely anywhere from low to high."""
    require_numbers(low=low, high=high)
    if low > high:
        raise VlcsimError(f"low = {low} is above high = {high}. Swap them")
    return Table.uniform(low, high)


def normal(mean: float, std: float | None = None, variance: float | None = None) -> Distribution:
    """Gaussian, with either std or variance."""
    if std is not None and variance is None:
        require_positive(std=std)
    elif variance is not None and std is None:
        require_positive(variance=variance)
        std = math.sqrt(variance)
    else:
        raise VlcsimError("give either std or variance, and not both")
    require_numbers(mean=mean)
    return Normal(mean, std)


def laplace(mean: float, std: float) -> Any:
    """A sharp peak with exponential tails."""
    require_numbers(mean=mean)
    require_positive(std=std)
    return scipy.stats.laplace(mean, std / math.sqrt(2))


def rayleigh(scale: float) -> Any:
    """The length of a 2-D Gaussian vector; scale is the mode."""
    require_positive(scale=scale)
    return scipy.stats.rayleigh(scale=scale)


def von_mises(mean: float, kappa: float) -> Any:
    """The circular bell curve on mean ± 180°; a higher kappa is narrower."""
    require_numbers(mean=mean)
    require_positive(kappa=kappa)
    return scipy.stats.vonmises(kappa, mean, math.degrees(1))


def empirical(samples: list[float] | list[list[float]]) -> Distribution | VectorDistribution:
    """Each of the listed numbers, pairs or triples, equally likely."""
    if isinstance(samples, list) and any(isinstance(sample, list) for sample in samples):
        return multivariate.Empirical(number_rows("samples", samples, "[[1, 2], [3, 4]]"))
    return Table.of_samples(number_list("samples", samples))


def mixture(
    components: list[Any], weights: list[float] | None = None
) -> Distribution | VectorDistribution:
    """One of several distributions or numbers, chosen by weight (equal by default)."""
    if not isinstance(components, list) or not components:
        raise VlcsimError("components must be a list of distributions or numbers, as in [0, {...}]")
    if any(isinstance(part, list | VectorDistribution) for part in components):
        return multivariate.Mixture(components, shares_of(weights, len(components)))
    parts = [as_component(part) for part in components]
    shares = shares_of(weights, len(parts))

    def cdf(x: Floats) -> Floats:
        return np.asarray(sum(w * part.cdf(x) for w, part in zip(shares, parts, strict=True)))

    quantiles = [part.ppf(np.linspace(0.01, 0.99, 9)) for part in parts]
    table = tabulate(cdf, landmarks=np.concatenate(quantiles + [part.atoms()[0] for part in parts]))
    # The last cell of a thin tail is wide, and must not reach past the components' own ends.
    ends = [part.x[[0, -1]] if isinstance(part, Table) else (-np.inf, np.inf) for part in parts]
    return Table(np.clip(table.x, np.min(ends), np.max(ends)), table.cumulative)


def _scipy_factory(family: Any) -> Callable[..., Any]:
    """Return a function that validates parameters, and gives a SciPy family those parameters."""

    def factory(**parameters: float) -> Any:
        """A distribution of scipy.stats, with its own parameters."""
        shapes = (family.shapes or "").replace(",", " ").split()
        is_continuous = isinstance(family, scipy.stats.rv_continuous)
        optional = ["loc", "scale"] if is_continuous else ["loc"]
        if not set(shapes) <= set(parameters) <= {*shapes, *optional}:
            raise VlcsimError(
                f"its parameters are {', '.join(shapes + optional)}, but it was given "
                f"{', '.join(parameters) or 'none'}"
            )
        require_numbers(**parameters)
        if any(abs(value) > 1e9 for value in parameters.values()):  # Some would never return.
            raise VlcsimError(f"its parameters must lie within ±1e9, but are {parameters}")
        frozen = family(**parameters)
        if np.isnan(frozen.support()).any():
            raise VlcsimError(f"{parameters} is out of range; see scipy.stats.{family.name}")
        return frozen if is_continuous else _from_pmf(family, **parameters)

    return factory


def _from_pmf(family: Any, loc: float = 0, **shapes: float) -> Distribution:
    """Tabulate a discrete distribution from its pmf.

    SciPy's cdf can be wrong between the values, and its ppf may never return.
    """
    distribution = family(**shapes)
    with np.errstate(all="ignore"):
        low, high = distribution.support()
        centre = np.clip(np.nan_to_num(distribution.mean(), posinf=0).round(), low, high)
        values = np.arange(max(low, centre - 1e5), min(high, centre + 1e5) + 1, dtype=float)
        masses = distribution.pmf(values)
    if not abs(masses.sum() - 1) < ABSOLUTE_ERROR:
        raise VlcsimError("it spreads over too many whole numbers. Choose a continuous one")
    return Table.of_atoms(values[masses > 1e-18] + loc, masses[masses > 1e-18])


def scipy_distributions() -> dict[str, Callable[..., Any]]:
    """Return every family of scipy.stats, by its name in a scenario."""
    return {
        f"scipy.{name}": _scipy_factory(family)
        for name, family in vars(scipy.stats).items()
        if isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    }


FOR_ANY_QUANTITY: dict[str, Callable[..., Any]] = {
    distribution.__name__: distribution
    for distribution in (uniform, normal, laplace, rayleigh, empirical, mixture)
} | {"multivariate_normal": multivariate.MultivariateNormal}
FOR_ANGLES = FOR_ANY_QUANTITY | {"von_mises": von_mises}
FOR_LOCATIONS = FOR_ANY_QUANTITY | {"ring": multivariate.Ring, "heat_map": multivariate.HeatMap}
