"""What users at given poses receive from their strongest LED."""

from dataclasses import replace

import numpy as np

from vlcsim.base.arrays import Bools, Ints, Values
from vlcsim.base.parallel import in_parallel
from vlcsim.channel.blockage import ALONE, Crowd, body_offsets_m
from vlcsim.channel.channel import Channel
from vlcsim.geometry.frames import Pose, filled
from vlcsim.link.model import LinkModel, Reception
from vlcsim.motion.stationary import MixtureComponent
from vlcsim.system import System

__all__ = ["Receiver", "Reception", "airtime", "channel_in"]

_CHUNK_GAINS = 2**17  # The number of gains that are computed at once: 1 MB, to stay in the cache.
_CHUNK_COST = 2**15  # Costly poses come in smaller chunks, so that a few of them use all cores.
_AFFORDABLE_COST = 8  # A choice. If a pose's cost is higher, fewer poses are taken.
_SEARCHED_LEDS = 8  # About how many gains a search for the strongest LED computes.


class Receiver:
    """Turns poses into receptions, through the system's channel and link model.

    Attributes:
        mutual_blockage: Whether users block each other's links. The poses must then be whole
            crowds: the first user of every crowd, then the second user of every crowd, and so on.
        cost: A rough measure of the work for one pose, which is about 1 in a corridor.
        halvings: How often a method halves its usual number of poses, because of that cost.
    """

    def __init__(
        self, system: System, channel: Channel | None = None, *, alone: bool = False
    ) -> None:
        """`channel` replaces the system's own. With `alone`, other users' bodies are left out."""
        self.system = system
        self.channel = channel = system.channel if channel is None else channel
        self.mutual_blockage = system.bodies_block_others and not alone
        self._every_gain = system.link.combiner.needs_every_gain
        searches = channel.searches and not (self._every_gain or self.mutual_blockage)
        leds = _SEARCHED_LEDS if searches else len(channel)
        self._gains_per_pose = leds * len(channel.photodiodes)
        self.cost = self._cost(leds)
        self.halvings = int(np.log2(max(self.cost / _AFFORDABLE_COST, 1)))

    def _cost(self, leds: int) -> float:
        """Estimate the work for one pose. The factors are rough, and only set numbers of points."""
        channel, bodies = self.channel, self.system.users if self.mutual_blockage else 1
        # A Lambertian order other than 1 needs a power of the cosine.
        cost = 1 + leds * (1 if channel.leds.order == 1 else 5) / 50
        if self.mutual_blockage:
            cost += bodies / 100
        if channel.reflects:
            cost_per_ray = 2 + leds / 8 + (bodies if channel.body else 0)
            cost += channel.reflections.ray_count * cost_per_ray / 150
        return cost * ((1 + len(channel.photodiodes)) / 2)

    def __call__(self, pose: Pose, count: int) -> Reception:
        """Return the reception at `count` poses in the room's frame."""
        affordable = max(_CHUNK_COST >> int(np.ceil(np.log2(self.cost))), 2**8)
        length, crowd = max(min(_CHUNK_GAINS // self._gains_per_pose, affordable), 16), ALONE
        if self.mutual_blockage:
            assert self.channel.body is not None
            offset_m = body_offsets_m(filled(pose.heading_deg, count), self.channel.body.distance_m)
            axes_m = np.array([pose.x_m + offset_m[0], pose.y_m + offset_m[1]])
            users, heights_m = self.system.users, pose.body_height_m
            if heights_m is not None:
                heights_m = filled(heights_m, count).reshape(users, -1)
            crowd = Crowd.of(axes_m.reshape(2, users, -1), heights_m=heights_m)
            crowds = crowd.axes_m.shape[2]
            length = max(length // crowds, 1) * crowds  # Each chunk must begin with crowd 0.

        def chunk(start: int) -> Reception:
            poses = pose.take(slice(start, start + length))
            return self._chunk(poses, min(length, count - start), crowd)

        return Reception.joined(in_parallel(chunk, range(0, max(count, 1), length)))

    def _chunk(self, pose: Pose, count: int, crowd: Crowd) -> Reception:
        gains = self.channel.dc_gains(pose, count, every_gain=self._every_gain, crowd=crowd)
        return self.system.link.receive(gains, self.channel.receiver_position_m(pose))

    def is_outage(self, reception: Reception) -> Bools:
        """Tell where the strongest LED gives no usable link."""
        return self.system.link.is_optical_outage(reception)


def channel_in(component: MixtureComponent, channel: Channel) -> Channel:
    """Return the channel with the heights of a component. That of the receiver must be constant."""
    (height_m, body_height_m), body = component.heights_m, channel.body
    assert height_m is not None
    if body is not None and body_height_m is not None:
        body = body._replace(height_m=body_height_m)
    if (height_m, body) == (channel.receiver_height_m, channel.body):
        return channel
    return replace(channel, receiver_height_m=height_m, body=body)


def airtime(link: LinkModel, access_point: Ints, crowd: Ints) -> Values:
    """Return each user's share of the time of their access point, shape (n,).

    `crowd` is the number of each user's crowd. It is empty if each user is alone.
    """
    if not (crowd.size and link.has_shared_access_point):
        return 1.0
    group = crowd * 2**17 + access_point  # One number for each crowd and access point.
    _, which, users = np.unique(group, return_inverse=True, return_counts=True)
    return link.airtime(access_point, users[which])
