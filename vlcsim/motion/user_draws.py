"""What each user keeps for a whole run, on which the stationary distribution can be conditioned."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats, Ints
from vlcsim.motion import Motion


class UserDraws(NamedTuple):
    """The values of `Motion.drawn_by_users` in one run. A field is None if users do not keep it.

    Attributes:
        positions: x and y of each user, shape (2, users). Of a walker only y counts, which is the
            lane. A third row gives the headings of users who stand.
        posture: The index into `Postures`, shape (users,).
        height_quantile: Shape (users,). It is NaN where it is not known.
    """

    positions: Floats | None = None
    posture: Ints | None = None
    height_quantile: Floats | None = None

    @classmethod
    def seen_in(cls, motion: Motion, read: Callable[[str, slice], Any]) -> "UserDraws":
        """Return what some samples of a run show.

        `read` returns a slice of those samples for a variable of the trace, shape (users, n).
        """
        found, mobility, first, every = cls(), motion.mobility, slice(1), slice(None)
        if mobility.drawn_once or mobility.given_positions_m is not None:
            found = cls(
                np.array([read(name, first) for name in ("x", "y", "heading")], float)[..., 0]
            )
        if motion.keeps_posture:
            found = found._replace(posture=read("posture", first)[:, 0].astype(int))
        if motion.keeps_height:
            quantile = _quantiles(motion, read("posture", every), read("z", every))
            found = found._replace(height_quantile=quantile)
        return found

    @property
    def users(self) -> int:
        """The number of users, or 0 if nothing is kept."""
        return max((values.shape[-1] for values in self if values is not None), default=0)

    @property
    def has_only_positions(self) -> bool:
        return self.posture is None and self.height_quantile is None

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserDraws) and self._bytes == other._bytes

    @property
    def _bytes(self) -> tuple[bytes, ...]:
        return tuple(b"" if values is None else values.tobytes() for values in self)


def _quantiles(motion: Motion, posture: Ints, z_m: Floats) -> Floats:
    """Return each user's quantile of the height, from a sample in which the height is random."""
    quantile = np.full(len(posture), np.nan)
    for number, own in enumerate(motion.postures):
        has = posture == number
        users = np.flatnonzero(has.any(axis=1) & np.isnan(quantile))
        if own.height.constant is None:
            seen_m = z_m[users, has[users].argmax(axis=1)].astype(float)
            # The mean of both sides finds an atom, even if the height was stored rounded.
            quantile[users] = own.height.cdf(np.outer([1 - 2e-7, 1 + 2e-7], seen_m)).mean(0)
    return quantile
