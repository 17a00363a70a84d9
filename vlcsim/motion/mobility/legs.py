"""A user's route: a chain of straight legs and pauses."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints, Values
from vlcsim.base.compiled import compiled
from vlcsim.base.errors import VlcsimError

MAX_LEGS_PER_STEP = 100  # A choice, which limits the work that one sample can cost.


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
        table = np.empty((len(fields), max(map(np.size, fields))))
        for row, field in zip(table, fields, strict=True):
            row[:] = field
        return cls(*table)

    @classmethod
    def standing(cls, start_s: Values, x_m: Values, y_m: Values, heading_deg: Values = 0) -> "Legs":
        return cls.of(start_s, x_m, y_m, 0, 0, heading_deg, 1)


def require_few_legs(key: str, leg_s: float, step_s: float) -> None:
    """Refuse legs that are far shorter than a step, and blame `key`."""
    if leg_s * MAX_LEGS_PER_STEP < step_s:
        raise VlcsimError(
            f"mobility.{key}: users would move on every {leg_s:.2g} s, past the limit of "
            f"{MAX_LEGS_PER_STEP} times a step. Lengthen their legs or pauses, or shorten step_s."
        )


class Route:
    """Where one user is at any time. It takes further legs from `plan` as time goes on.

    Attributes:
        began_s: When its first leg started.
    """

    def __init__(self, plan: Iterator[Legs]) -> None:
        self._plan = plan
        self._legs = np.array(next(plan), dtype=float)  # (fields, legs)
        self.began_s, self._forgotten = float(self._legs[0, 0]), 0

    def _plan_beyond(self, time_s: float) -> None:
        batches = [self._legs]
        while batches[-1][0, -1] <= time_s and (more := next(self._plan, None)) is not None:
            batches.append(np.array(more, dtype=float))
        if len(batches) > 1:
            self._legs = np.hstack(batches)

    def forget_before(self, time_s: float) -> None:
        """Free the memory of the legs that have ended by this time."""
        over = np.searchsorted(self._legs[0], time_s, side="right") - 1
        if over > 0:
            self._legs, self._forgotten = self._legs[:, over:].copy(), self._forgotten + int(over)

    def at(self, time_s: Floats) -> Floats:
        """Return x, y, the heading and the presence at increasing times, shape (4, n)."""
        self._plan_beyond(time_s[-1])
        return _along(self._legs, time_s)

    def legs_at(self, time_s: Floats) -> tuple[int, Bools, Ints]:
        """Describe the legs from the first of these increasing times to the last.

        Returns the first leg's number along the route, whether the user stands on each leg, and
        how many of the times fall in each.
        """
        self._plan_beyond(time_s[-1])
        first, last = np.maximum(np.searchsorted(self._legs[0], time_s[[0, -1]], "right") - 1, 0)
        legs = Legs(*self._legs[:, first : last + 1])
        counts = np.diff(np.searchsorted(time_s, legs.start_s[1:]), prepend=0, append=time_s.size)
        return self._forgotten + int(first), (legs.vx_m_s == 0) & (legs.vy_m_s == 0), counts

    def next_start_s(self, time_s: float) -> float:
        """Return when the next leg or pause starts, if one ever does."""
        self._plan_beyond(time_s)
        later = self._legs[0, np.searchsorted(self._legs[0], time_s, side="right") :]
        return float(later[0]) if later.size else math.inf


@compiled
def _along(legs: Floats, time_s: Floats) -> Floats:
    """Return x, y, the heading and the presence at increasing times, shape (4, times).

    The rows of `legs` are the fields of `Legs`.
    """
    found, leg, start_s = np.empty((4, time_s.size)), 0, legs[0]
    high = start_s.size
    while high - leg > 1:  # Bisection finds the last leg that has started.
        middle = (leg + high) // 2
        leg, high = (middle, high) if start_s[middle] <= time_s[0] else (leg, middle)
    stop = 0
    while stop < time_s.size:  # The times from `first` to `stop` fall in one leg.
        # No time lies beyond NaN, so the last leg takes all that are left.
        first, end_s = stop, start_s[leg + 1] if leg + 1 < start_s.size else math.nan
        while stop < time_s.size and not end_s <= time_s[np.uint64(stop)]:
            stop += 1
        x_m, y_m, vx_m_s, vy_m_s = legs[1, leg], legs[2, leg], legs[3, leg], legs[4, leg]
        began_s, heading_deg, present = start_s[leg], legs[5, leg], legs[6, leg]
        for k in range(np.uint64(first), np.uint64(stop)):
            elapsed_s = time_s[k] - began_s
            found[0, k], found[1, k] = x_m + vx_m_s * elapsed_s, y_m + vy_m_s * elapsed_s
            found[2, k], found[3, k] = heading_deg, present
        leg += 1
    return found
