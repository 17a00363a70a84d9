"""The contract that a user's joint distribution must keep."""

import itertools
from typing import Any

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, describe
from vlcsim.distributions.univariate import LARGEST, TAIL

_MAX_DIMENSIONS = 3  # No key has more variables.
QUICK_POINTS, FULL_POINTS = 64, 2**16  # Whenever it is loaded, and when it is verified.


def is_joint(distribution: object) -> bool:
    """Tell whether an object is meant as a joint distribution, even if it breaks the contract."""
    has = {name for name in ("cdf", "dimensions", "from_uniform") if hasattr(distribution, name)}
    return bool(has) and ("cdf" not in has or len(has) == 3)


def verify_joint(distribution: Any, count: int) -> None:
    """Raise unless each row of values is finite, and follows from its own uniform numbers alone.

    It is tested at `count` random points, and at the corners and edges of the unit cube.
    """
    size = getattr(distribution, "dimensions", None)
    if not isinstance(size, int | np.integer) or not 2 <= size <= _MAX_DIMENSIONS:
        raise VlcsimError(
            f"its dimensions is {size!r:.40}. Set it to 2 for (x, y), or to 3 for (tilt, azimuth, "
            "roll). A distribution of one variable has cdf and ppf methods instead"
        )
    if not callable(getattr(distribution, "from_uniform", None)):
        raise VlcsimError("it has dimensions, but no method from_uniform(u). Add that method")
    edges = list(itertools.product([TAIL, 0.5, 1 - TAIL], repeat=int(size)))
    u = np.vstack([np.random.default_rng(0).random((count, size)), edges])
    values = joint_values(distribution, u)
    if np.median(np.abs(values), axis=0).max() > LARGEST:
        raise VlcsimError(f"its values go beyond ±{LARGEST:g}. Check the parameters' units")
    require_same(joint_values(distribution, u), values)
    for rows in (slice(None, None, -2), slice(1), slice(size)):
        if not _is_close(joint_values(distribution, u[rows]), values[rows]):
            raise VlcsimError(
                "its from_uniform gives a row other values when the other rows change. Compute "
                "each row from that row of u alone"
            )


def joint_values(distribution: Any, u: Floats) -> Floats:
    """Call `from_uniform`, and refuse a wrong shape, NaN or an exception. Shapes (n, size)."""
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(distribution.from_uniform(u.copy(order="K")))
            values = result.astype(float, casting="same_kind")  # The plugin cannot alter a copy.
    except VlcsimError:
        raise
    except Exception as error:
        raise VlcsimError(
            f"its from_uniform failed with {describe(error)}. It must take and return an array of "
            f"real numbers, of shape (n, {u.shape[1]})"
        ) from error
    if values.shape != u.shape:
        raise VlcsimError(
            f"its from_uniform gave the shape {values.shape} for u of shape {u.shape}. Return one "
            "row for each row of u, as np.column_stack does"
        )
    if not np.isfinite(values).all():
        row = np.isfinite(values).all(axis=1).argmin()
        raise VlcsimError(
            f"its from_uniform is {'NaN' if np.isnan(values[row]).any() else 'infinite'} at u = "
            f"{u[row].tolist()}. It must be finite for all numbers between 0 and 1. If rounding "
            "gives a ppf exactly 0 or 1, limit its argument with np.clip(p, 1e-12, 1 - 1e-12)"
        )
    return values


def require_same(values: Floats, earlier: Floats) -> None:
    if not _is_close(values, earlier):
        raise VlcsimError(
            "its from_uniform gives other values for the same u from one call to the next. Take "
            "all randomness from u, and keep no state"
        )


def _is_close(values: Floats, others: Floats) -> bool:
    """Allow for rounding, which in a matrix product depends on the number of rows."""
    return bool((np.abs(values - others) <= 1e-9 * (1 + np.abs(others))).all())
