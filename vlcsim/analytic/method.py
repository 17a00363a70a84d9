"""What the two methods of integration have in common."""

from collections.abc import Callable
from typing import Protocol

from vlcsim.arrays import Floats
from vlcsim.distributions.laws import Table


class Method(Protocol):
    """The law of the strongest gain h (not squared). Results come with their absolute errors."""

    name: str
    difference_step: float  # The relative step in h² over which the cdf may be differenced.

    def cdf(self, gain: Floats) -> tuple[Floats, Floats]:
        """Return P(h ≤ gain), for increasing gains of shape (n,)."""

    def table(self) -> Table:
        """Return the whole law, with a small relative error in its lower tail."""

    def statistic(self, of_law: Callable[[Table], float]) -> tuple[float, float]:
        """Return a function of the whole law."""

    def serving_share(self) -> tuple[Floats, float]:
        """Return the probability that each LED is the strongest."""
