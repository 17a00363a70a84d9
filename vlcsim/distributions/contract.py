"""The contract that a user's distribution must keep, and its conversion to a `Distribution`."""

import hashlib
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, describe
from vlcsim.base.numerics import Panels, integrate
from vlcsim.distributions.joint_contract import (
    FULL_POINTS,
    QUICK_POINTS,
    is_joint,
    joint_values,
    verify_joint,
)
from vlcsim.distributions.tabulate import tabulate, tabulate_density
from vlcsim.distributions.univariate import LARGEST, Distribution

# The probabilities at which a distribution is tested: whenever it is loaded, and when verified.
_QUICK = np.concatenate([[1e-6, 1e-3], np.linspace(0.013, 0.987, 20), [1 - 1e-3, 1 - 1e-6]])
_FULL = np.union1d(_QUICK, np.linspace(0.0007, 0.9993, 400))
_DISAGREEMENT = 1e-5  # In probability; leaves room for a ppf that comes from a root finder.


def verify_distribution(distribution: object) -> None:
    """Hold a distribution to the whole contract, and raise `VlcsimError` if it breaks a rule.

    The cdf rises from 0 to 1 and never falls, the ppf is its inverse, both are finite and take
    arrays of any shape, and a pdf, if there is one, integrates to the cdf. Atoms are allowed.

    A joint distribution has 2 or 3 `dimensions`. Its `from_uniform(u)` returns finite values of
    the shape of `u`, and each row depends on that row of `u` alone, at every call.

    >>> verify_distribution(scipy.stats.triang(0.5, -40, 20))
    """
    try:
        if is_joint(distribution):
            verify_joint(distribution, FULL_POINTS)
            return
        loaded = to_distribution(distribution, probabilities=_FULL)
        if _defines_only_pdf(distribution):
            return
        cdf, ppf = _methods(distribution)
        grid = _QUICK.reshape(4, -1)
        if not np.allclose(cdf(ppf(grid)).ravel(), cdf(ppf(_QUICK))):
            raise VlcsimError("its cdf or ppf gives other values for a 2-D array than for a row")
        if hasattr(distribution, "pdf") and not loaded.atoms()[0].size:
            _verify_pdf(partial(_call, distribution, "pdf"), loaded)
    except VlcsimError as error:
        fault = str(error)
        if isinstance(distribution, type):
            fault = f"it is a class. Give an instance, as in {distribution.__name__}(...)"
        raise VlcsimError(f"The distribution breaks the contract: {fault}.") from error.__cause__


def to_distribution(
    distribution: object,
    *,
    truncate: tuple[float, float] | None = None,
    probabilities: Floats = _QUICK,
) -> Distribution:
    """Test a distribution at `probabilities`, and return it as a `Distribution`."""
    if _defines_only_pdf(distribution):
        try:
            distribution = tabulate_density(distribution)
        except VlcsimError:
            raise
        except Exception as error:
            raise VlcsimError(f"its pdf raised {describe(error)}") from error
    cdf, ppf = _methods(distribution)
    x = ppf(probabilities)
    if np.any(np.diff(x) < 0):
        raise VlcsimError("its ppf falls as the probability rises; it must be the cdf's inverse")
    if np.abs(x[2:-2]).max() > LARGEST:
        raise VlcsimError(f"its values go beyond ±{LARGEST:g}. Check the parameters' units")
    # With atoms, all that holds is cdf(just below x) ≤ p ≤ cdf(x).
    margin = 1e-9 * (np.abs(x) + (x[-3] - x[2])) + 1e-300
    below, above = cdf(x - margin), cdf(x + margin)
    excess = np.maximum(below - probabilities, probabilities - above)
    if excess.max() > _DISAGREEMENT:
        worst = excess.argmax()
        raise VlcsimError(
            f"its cdf and ppf disagree: ppf({probabilities[worst]:.4g}) = {x[worst]:.6g}, but "
            f"cdf({x[worst]:.6g}) = {above[worst]:.4g}. Make each the inverse of the other"
        )
    if isinstance(distribution, Distribution) and truncate is None:
        return distribution
    return tabulate(cdf, landmarks=x[2:-2], ppf=ppf, between=truncate)


def fingerprint_of(distribution: Any) -> str:
    """Return a short hash of a distribution's values, which does not depend on how it is written.

    Scenario files and traces store it, so its definition must not change. The values are rounded to
    1e-6, so that the rounding errors of another machine give the same hash.
    """
    uniform = np.random.Generator(np.random.PCG64(0)).random
    if is_joint(distribution):
        verify_joint(distribution, QUICK_POINTS)
        values = joint_values(distribution, uniform((4096, distribution.dimensions)))
    else:
        is_slow = _defines_only_pdf(distribution)
        cdf, ppf = _methods(to_distribution(distribution) if is_slow else distribution)
        x = ppf(np.sort(np.append(uniform(20), [1e-4, 1 - 1e-4])))
        between = x[:-1] + np.diff(x) * uniform((50, x.size - 1))
        # The small step keeps a rounding error from deciding on which side of an atom a point lies.
        values = np.append(x, cdf(between.ravel() + 1e-9 * (1 + np.abs(x).max())))
    rounded = np.round(values, 6) + 0.0  # The sum turns -0.0 into 0.0.
    return "values:" + hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:12]


def _is_scipy(value: object, class_name: str) -> bool:
    """Tell whether a value is an instance of the SciPy class with this name.

    `isinstance` would need an import of `scipy.stats`, which doubles the time to start a run.
    """
    kinds = type(value).__mro__
    return any(k.__name__ == class_name and k.__module__.startswith("scipy.") for k in kinds)


def _defines_only_pdf(distribution: Any) -> bool:
    """Tell whether SciPy would integrate the pdf anew for each value of the cdf."""
    family = getattr(distribution, "dist", distribution)
    if _is_scipy(family, "rv_continuous"):
        return type(family)._cdf is scipy.stats.rv_continuous._cdf
    if type(distribution).__module__.startswith("scipy.") and hasattr(distribution, "icdf"):
        try:  # The newer classes; `stats.truncate` makes one without a formula.
            distribution.cdf(0.0, method="formula")
        except NotImplementedError:
            return True
    return False


def _methods(distribution: Any) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """Return the distribution's cdf and ppf, wrapped so that every result is inspected."""
    inverse = "ppf" if hasattr(distribution, "ppf") else "icdf"
    if not all(callable(getattr(distribution, name, None)) for name in ("cdf", inverse)):
        raise VlcsimError(
            f"expected an object with cdf and ppf methods, but got {type(distribution).__name__}. "
            "Return such an object, for example a frozen scipy.stats distribution"
        )

    distribution = _in_steps(distribution)

    def cdf(x: Floats) -> Floats:
        p = _call(distribution, "cdf", x)
        # SciPy's von Mises cdf goes on counting turns outside its one period.
        circular = _is_scipy(getattr(distribution, "dist", None), "vonmises_gen")
        outside = np.abs(p - 0.5) > 0.5 + 1e-6
        if outside.any() and not circular:
            raise VlcsimError(
                f"its cdf({x[outside][0]:.6g}) = {p[outside][0]:.6g} lies outside [0, 1]. "
                "Make it 0 below the distribution's range and 1 above"
            )
        return np.clip(p, 0, 1)

    return cdf, partial(_call, distribution, inverse)


def _in_steps(distribution: Any) -> Any:
    """Give a SciPy distribution of whole numbers a cdf that is flat between those numbers.

    SciPy's own cdf is NaN there for some families, and a smooth curve for others. Any other
    distribution is returned unchanged.
    """
    family, shift = getattr(distribution, "dist", distribution), 0
    if _is_scipy(family, "rv_discrete") and not hasattr(family, "xk"):  # xk lists any values.
        if family is not distribution:
            shapes, named = distribution.args[: family.numargs], dict(distribution.kwds)
            shift = named.pop("loc", sum(distribution.args[family.numargs :]))
            distribution = family(*shapes, **named)
    elif not _is_scipy(distribution, "DiscreteDistribution"):
        return distribution

    def ppf(p: Floats) -> Floats:
        inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
        return inverse(p) + shift

    return SimpleNamespace(cdf=lambda x: distribution.cdf(np.floor(x - shift)), ppf=ppf, icdf=ppf)


def _call(distribution: Any, method: str, argument: Floats) -> Floats:
    """Call a method of a user's distribution, and refuse a wrong shape, NaN or an exception."""
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(getattr(distribution, method)(argument.copy()), dtype=float)
    except Exception as error:
        scalar = isinstance(error, TypeError | ValueError)  # As `math` and `if` raise for arrays.
        hint = ". It must accept a NumPy array (be vectorised)" if scalar else ""
        raise VlcsimError(f"its {method} raised {describe(error)}{hint}") from error
    if result.shape != argument.shape:
        raise VlcsimError(
            f"its {method} is not vectorised: an array of shape {argument.shape} gave one of "
            f"shape {result.shape}. Return one value for each element"
        )
    bad = ~np.isfinite(result)
    if bad.any():
        value = "NaN" if np.isnan(result[bad][0]) else "infinite"
        raise VlcsimError(
            f"its {method}({argument[bad][0]:.6g}) is {value}. Check the parameters (a scale "
            "must be above 0) and the distribution's formula"
        )
    return result


def _verify_pdf(pdf: Callable[[Floats], Floats], distribution: Distribution) -> None:
    """Raise unless the pdf integrates to the rise of the cdf, in each of 40 cells."""
    edges = distribution.ppf(np.linspace(0.001, 0.999, 41))
    cells = Panels(edges[:-1], edges[1:], np.arange(edges.size - 1))
    found = integrate(
        lambda x, _: pdf(x), cells, tolerance=lambda _: np.array(1e-6), max_panels=5000
    )
    expected = distribution.mass(cells.low, cells.high)
    worst = (np.abs(found.value - expected) - found.error).argmax()
    if abs(found.value[worst] - expected[worst]) > found.error[worst] + _DISAGREEMENT:
        raise VlcsimError(
            f"its pdf and cdf disagree: from {edges[worst]:.6g} to {edges[worst + 1]:.6g} the pdf "
            f"integrates to {found.value[worst]:.4g}, but the cdf rises by {expected[worst]:.4g}"
        )
