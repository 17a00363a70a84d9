"""Validation of the parameters of the built-in distributions."""

import math

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.distributions.univariate import Distribution, Table


def require_numbers(**parameters: object) -> None:
    for name, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e18:
            raise VlcsimError(f"{name} must be a number within ±1e18, but is {value!r:.40}")


def require_positive(**parameters: float) -> None:
    require_numbers(**parameters)
    for name, value in parameters.items():
        if value <= 0:
            raise VlcsimError(
                f"{name} must be above 0, but is {value}. For a constant, write a plain number"
            )


def number_list(name: str, values: object) -> Floats:
    if not isinstance(values, list) or not values:
        raise VlcsimError(f"{name} must be a list of numbers, such as [1, 2.5]")
    for value in values:
        require_numbers(**{f"each of {name}": value})
    return np.array(values, dtype=float)


def number_rows(name: str, rows: object, example: str) -> Floats:
    """Return a list of equally long lists of numbers as a matrix."""
    is_nested = isinstance(rows, list) and all(isinstance(row, list) and row for row in rows)
    if not (is_nested and isinstance(rows, list) and len({len(row) for row in rows}) == 1):
        raise VlcsimError(f"{name} must be a list of equally long lists, such as {example}")
    return np.array([number_list(name, row) for row in rows])


def as_component(value: object) -> Distribution:
    """Return a component of a mixture, which is a distribution or a number, as a distribution."""
    if isinstance(value, Distribution):
        return value
    return Table.of_samples(number_list("components", [value]))


def shares_of(weights: object, count: int) -> Floats:
    """Return the weights of `count` components, scaled to a sum of 1. By default they are equal."""
    shares = np.ones(count) if weights is None else number_list("weights", weights)
    if shares.size != count or shares.min() < 0 or not 0 < shares.sum() < math.inf:
        raise VlcsimError(f"weights must be {count} numbers, none negative and not all 0")
    return np.asarray(shares / shares.sum())
