"""The estimator of each metric in `vlcsim.metrics`, as a function with the metric's name.

Each function asks the `Analysis` for the series that it needs. It returns a second function, which
computes the estimate from their `Averages`, or None if the trace lacks what it needs.
"""

from vlcsim.estimation.estimators import events, rates, shares  # They register their estimators.
from vlcsim.estimation.estimators.registry import ESTIMATORS

__all__ = ["ESTIMATORS", "events", "rates", "shares"]
