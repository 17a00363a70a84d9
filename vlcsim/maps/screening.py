"""Finding outages with few rays of reflected light, wherever more would not change the answer.

Most poses are far from the lowest usable SINR, so a coarse fan of rays decides them. A random pilot
sample shows how far a coarse fan can be from the full one. Poses that are nearer to the threshold
than that go on to a finer fan, and in the end to the full one.
"""

import math
from dataclasses import replace

import numpy as np

from vlcsim.analytic.reception import Receiver
from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.parallel import in_parallel
from vlcsim.geometry.frames import Pose

# These are choices. They change the work, and the bound holds for any of them.
PILOT_POSES = 2**13
_COARSE_RAYS, _LEAST_SAVING = (16, 128), 4  # A fan is used if the full one has 4 times its rays.
_FAR_DB = 6.0  # Differences between the fans do not count beyond this distance from the threshold.
_PILOT_PIECE = 2**10


class OutageScreen:
    """Tells which poses in the room's frame are an outage.

    Attributes:
        wrong_share: With 99% confidence, at most this share of the poses that are distributed as
            the pilot's get another answer than the full fan gives.
    """

    def __init__(self, receiver: Receiver, pilot: Pose | None = None) -> None:
        """`pilot` has `PILOT_POSES` independent poses. Without it, the full fan decides all."""
        self._receiver, self.wrong_share = receiver, 0.0
        # Each coarse receiver, with its largest errors in dB without and with a line of sight.
        self._stages: list[tuple[Receiver, Floats]] = []
        channel = receiver.channel
        if pilot is None or not channel.reflects:
            return
        fans = [
            Receiver(receiver.system, replace(channel, ray_count=rays), alone=True)
            for rays in _COARSE_RAYS
            if rays * _LEAST_SAVING <= channel.reflections.ray_count
        ]
        if not fans:
            return

        def largest_errors_db(start: int) -> Floats:
            pose = pilot.take(slice(start, start + _PILOT_PIECE))
            full_db, _ = _margins_db(receiver, pose, _PILOT_PIECE)
            found = np.full((len(fans), 2), -1.0)
            for fan, largest_db in zip(fans, found, strict=True):
                coarse_db, has_sight = _margins_db(fan, pose, _PILOT_PIECE)
                np.maximum.at(largest_db, has_sight.astype(int), np.abs(coarse_db - full_db))
            return found

        pieces = in_parallel(largest_errors_db, range(0, PILOT_POSES, _PILOT_PIECE))
        errors_db = np.max(pieces, axis=0)
        errors_db[errors_db < 0] = np.inf  # The pilot has no pose of this kind.
        self._stages = list(zip(fans, errors_db, strict=True))
        # A share p of the poses exceeds the largest of n errors with the probability (1 − p)ⁿ;
        # see Wilks, Ann. Math. Statist. 12(1), 1941. The risk of 1% is divided among the bounds.
        self.wrong_share = errors_db.size * math.log(errors_db.size / 0.01) / PILOT_POSES

    def is_outage(self, pose: Pose, count: int) -> Bools:
        outage, undecided = np.empty(count, bool), np.arange(count)
        for fan, errors_db in self._stages:
            margin_db, has_sight = _margins_db(fan, pose, undecided.size)
            outage[undecided] = margin_db < 0
            near = np.flatnonzero(np.abs(margin_db) <= errors_db[has_sight.astype(int)])
            if not near.size:
                return outage
            pose, undecided = pose.take(near), undecided[near]
        outage[undecided] = self._receiver.is_outage(self._receiver(pose, undecided.size))
        return outage


def _margins_db(receiver: Receiver, pose: Pose, count: int) -> tuple[Floats, Bools]:
    """Return the SINR above the threshold within ±`_FAR_DB`, and where there is a line of sight."""
    reception, link = receiver(pose, count), receiver.system.link
    margin_db = np.full(count, _FAR_DB)
    if link.min_snr:
        ratio = reception.snr(link.budget) / link.min_snr
        margin_db = np.clip(10 * np.log10(ratio + 1e-300), -_FAR_DB, _FAR_DB)
    return np.where(reception.led >= 0, margin_db, -_FAR_DB), reception.has_line_of_sight
