"""The LEDs that matter at a place. In a long corridor they are a small share of all."""

import numpy as np
from scipy import spatial
from scipy.stats import qmc

from vlcsim.analytic.arcs import Arcs, Circle
from vlcsim.analytic.occupancy import Branch
from vlcsim.arrays import Floats, Ints
from vlcsim.optics.geometry import Pose
from vlcsim.optics.lambertian import Channel

_ALWAYS_ALL = 16


class Neighbours:
    """The `count` LEDs nearest to each receiver."""

    def __init__(self, channel: Channel, count: int) -> None:
        self.channel, self.count = channel, min(count, len(channel))
        self.error = 0.0  # The estimated effect on the cdf of leaving the others out.
        self._tree = spatial.KDTree(channel.positions_m)

    def leds(self, pose: Pose, size: int) -> Ints | None:
        """Return LED numbers in increasing order, shape (count, size); None stands for all."""
        if self.count == len(self.channel):
            return None
        points_m = np.empty((size, 3))
        points_m[:, 0], points_m[:, 1] = pose.x_m, pose.y_m
        points_m[:, 2] = self.channel.receiver_height_m
        return np.sort(self._tree.query(points_m, self.count)[1].reshape(size, -1)).T

    def arcs(self, pose: Pose, size: int) -> tuple[Arcs, Ints | None]:
        leds = self.leds(pose, size)
        return Arcs.of(self.channel, pose, size, leds), leds

    def led_numbers(self, rows: Ints, leds: Ints | None) -> Ints:
        """Turn rows of `leds`, shape (m, n), into LED numbers. −1 stays −1."""
        return rows if leds is None else np.where(rows < 0, -1, np.take_along_axis(leds, rows, 0))


def enough_neighbours(
    channel: Channel, branches: list[Branch], tilt: Circle, tolerance: float
) -> Neighbours:
    """Return the fewest neighbours that give the cdf of all LEDs, judged at a few hundred poses."""
    everyone = Neighbours(channel, len(channel))
    if len(channel) <= _ALWAYS_ALL:
        return everyone
    size, poses = 256, []
    for branch in branches:
        laws = branch.random_laws
        points = qmc.Sobol(len(laws) + 1, rng=0).random(size).T
        poses.append(branch.pose([law.ppf(p) for law, p in zip(laws, points, strict=False)])[0])
    gains = np.append(0, channel.highest_gain * np.geomspace(1e-4, 0.3, 6))

    def cdf(neighbours: Neighbours) -> Floats:
        every = (neighbours.arcs(pose, size)[0] for pose in poses)
        return np.array([[arcs.probability_at_most(h, tilt) for h in gains] for arcs in every])

    full, count = cdf(everyone), 4
    while count < len(channel):
        neighbours = Neighbours(channel, count)
        neighbours.error = float(np.abs(cdf(neighbours) - full).mean(axis=-1).max())
        if neighbours.error <= tolerance / 100:
            return neighbours
        count *= 2
    return everyone
