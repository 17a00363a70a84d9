"""People's recorded trajectories, in the form that every format is read into.

A position is the complex number x + iy, in metres, so that a turn is a multiplication.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlcsim.base.arrays import Floats
from vlcsim.readers.recordings.table import smooth

ASSUMED_METRES = "lengths taken for metres"  # The phrase in `read_as` if no unit is known.

# These thresholds are choices, and were not fitted to data.
_STANDING_M_S = 0.1  # Below this speed, a tracked person only sways.
_JITTER_SIGMA_S = 0.1  # This removes a tracker's jitter, and hardly blurs a stop.


class Track(NamedTuple):
    """A part of one person's trajectory that has no gap. It is straight from point to point.

    Attributes:
        time_s: Shape (n,), increasing.
        position_m: Shape (n,), as x + iy.
        is_noisy: True if a tracker measured it, and False if a program generated it.
    """

    time_s: Floats
    position_m: NDArray[np.complex128]
    is_noisy: bool = True

    def velocity_m_s(self, *, sigma_s: float) -> NDArray[np.complex128]:
        """Return the velocity from point to point, shape (n − 1,). It is 0 in a pause.

        A noisy track is first smoothed with a Gaussian of standard deviation `sigma_s`.
        """
        if not self.is_noisy:
            return np.diff(self.position_m) / np.diff(self.time_s)
        smoothed_m = smooth(self.time_s, self.position_m, sigma_s=sigma_s, trend=True)
        velocity_m_s = np.diff(smoothed_m) / np.diff(self.time_s)
        return np.where(np.abs(velocity_m_s) > _STANDING_M_S, velocity_m_s, 0)


class Crowd(NamedTuple):
    """The recorded trajectories of one or more people, on one clock that starts at 0.

    Attributes:
        people: Each person's tracks, in the order of the people's ids.
        read_as: Phrases for the user about how the file was understood.
        notes: Sentences for the user about what may be wrong.
        height_range_m: The lowest and the highest z in the file. A replay does not use z.
    """

    people: list[list[Track]]
    read_as: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    height_range_m: tuple[float, float] = (0.0, 0.0)

    @property
    def tracks(self) -> list[Track]:
        return [track for person in self.people for track in person]

    @property
    def duration_s(self) -> float:
        return max(float(track.time_s[-1]) for track in self.tracks)

    def speeds(self) -> tuple[Floats, Floats]:
        """Return the speed of every leg in m/s, which is 0 in a pause, and its duration in s."""
        velocity_m_s = [track.velocity_m_s(sigma_s=_JITTER_SIGMA_S) for track in self.tracks]
        leg_s = [np.diff(track.time_s) for track in self.tracks]
        return np.abs(np.concatenate(velocity_m_s)), np.concatenate(leg_s)
