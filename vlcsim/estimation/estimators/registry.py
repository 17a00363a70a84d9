"""The table of estimators, by the name of their metric."""

from collections.abc import Callable
from typing import TypeAlias

from vlcsim.estimation.averages import Analysis, Estimator

Preparation: TypeAlias = Callable[[Analysis], Estimator | None]

ESTIMATORS: dict[str, Preparation] = {}


def estimator(prepare: Preparation) -> Preparation:
    """Register a function as the estimator of the metric that has its name."""
    ESTIMATORS[prepare.__name__] = prepare
    return prepare
