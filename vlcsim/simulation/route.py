"""A user's way as a chain of straight legs. Positions in between are worked out on request."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vlcsim.arrays import Bools, Floats, Values


class Legs(NamedTuple):
    """Consecutive legs, shapes (n,). Each lasts until the next starts; a pause has no velocity."""

    start_s: Floats
    x_m: Floats
    y_m: Floats
    vx_m_s: Floats
    vy_m_s: Floats
    heading_deg: Floats
    present: Floats  # 1, or 0 while a replayed person is not there.

    @classmethod
    def of(cls, *fields: Values) -> "Legs":
        """Return legs from fields in the order above, of which some may be plain numbers."""
        return cls(*np.broadcast_arrays(*(np.atleast_1d(field) for field in fields)))


class Places(NamedTuple):
    """Where a user is at each sample of a block. What does not change is a plain number."""

    x_m: Values
    y_m: Values
    heading_deg: Values
    present: Bools | None  # None if the user is there throughout.


class Route:
    """Takes legs from `plan` as time goes on, and forgets those that are over."""

    def __init__(self, plan: Iterator[Legs]) -> None:
        self._plan = plan
        self._legs = np.array(next(plan), dtype=float)  # (fields, legs)

    def advance(self, time_s: Floats) -> Places:
        """Return the places at increasing times, which follow those of the last call."""
        batches = [self._legs]
        while batches[-1][0, -1] <= time_s[-1] and (more := next(self._plan, None)) is not None:
            batches.append(np.array(more, dtype=float))
        known = np.hstack(batches) if len(batches) > 1 else self._legs
        first, last = np.searchsorted(known[0], time_s[[0, -1]], side="right") - 1
        self._legs, legs = known[:, last:], Legs(*known[:, first : last + 1])
        counts = np.diff(np.searchsorted(time_s, legs.start_s), append=time_s.size)

        def spread(values: Floats) -> Values:
            return float(values[0]) if np.all(values == values[0]) else np.repeat(values, counts)

        elapsed_s = time_s - spread(legs.start_s)
        x_m, y_m = (
            spread(start) + spread(velocity) * elapsed_s if velocity.any() else spread(start)
            for start, velocity in ((legs.x_m, legs.vx_m_s), (legs.y_m, legs.vy_m_s))
        )
        present = None if legs.present.all() else np.repeat(legs.present > 0, counts)
        return Places(x_m, y_m, spread(legs.heading_deg), present)
