"""The DC gains of all LEDs at given poses: equation (8) of the system model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints, SampleRanges, Values, everywhere
from vlcsim.channel import blockage, line_of_sight, walls
from vlcsim.channel.blockage import ALONE, NO_BODY, NO_OFFSETS, Body, Crowd
from vlcsim.channel.reflections import Reflections, trial_heights_m
from vlcsim.channel.scene_kinds import sightlines_in
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.frames import Pose, filled, normals
from vlcsim.geometry.scene import FREE_SPACE, Scene
from vlcsim.geometry.sightlines import Sightlines

# Up to about this many LEDs, computing every gain is quicker than a search for the strongest.
_FEW_LEDS = 12

SCREEN = ((0.0, 0.0),)  # The default photodiodes: one, whose normal is that of the phone's screen.


class ChannelGains(NamedTuple):
    """The DC gains of n samples. An array that was not asked for, or does not apply, is None.

    Attributes:
        best_led: The strongest LED, or −1 where no LED is in view. Shape (n,).
        h_best: Its gain, shape (n,).
        gain: Every LED's gain after the photodiodes are combined, shape (LEDs, n).
        direct_gain: The line-of-sight part of that, if the room reflects. In a broadcast it has
            one row, for all LEDs together.
        each_photodiode: The gains of several photodiodes, shape (photodiodes, LEDs, n).
        direct_by_photodiode: Their line-of-sight parts, in that shape, if the room reflects.
        ranges: The parts of `gain` that may differ from 0, if they are known.
    """

    best_led: Ints
    h_best: Floats
    gain: Floats | None
    direct_gain: Floats | None = None
    each_photodiode: Floats | None = None
    direct_by_photodiode: Floats | None = None
    ranges: SampleRanges | None = None

    def take(self, samples: slice) -> "ChannelGains":
        """Return the gains of these samples."""
        if samples == slice(0, self.h_best.size):
            return self
        arrays = (None if array is None else array[..., samples] for array in self[:-1])
        return ChannelGains._make([*arrays, None])

    def has_line_of_sight(self, led: Ints) -> Bools:
        """Tell at which samples the given LED, shape (n,), is in the line of sight."""
        if self.direct_gain is None:
            return led >= 0
        return (led >= 0) & (self.direct_gain[led, np.arange(led.size)] > 0)

    @property
    def by_photodiode(self) -> Floats | None:
        """The gains in the shape (photodiodes, LEDs, n), also if there is only one photodiode."""
        if self.each_photodiode is None and self.gain is not None:
            return self.gain[None]
        return self.each_photodiode


class Gains(NamedTuple):
    """Every LED's DC gain and its line-of-sight part, both of shape (..., LEDs, n)."""

    total: Floats
    direct: Floats
    ranges: SampleRanges | None = None  # As in `ChannelGains`.


@dataclass(frozen=True, eq=False)
class Channel:
    """The LEDs, the scene and one kind of receiver: all that a gain depends on but the pose.

    The methods take `count` poses in the room's frame. The LEDs and the poses must be inside the
    scene.

    Attributes:
        leds: Their scale is that for a receiver of 1 m².
        receiver_height_m: The height of a pose that has no `z_m`.
        area_m2: The area of a photodiode, times the concentrator's gain.
        fov_deg: The field of view (FOV), as a half-angle.
        body: The size of a user's body, or None for no blockage.
        photodiodes: The tilt and azimuth of each photodiode on the phone, in degrees.
        mrc: Whether photodiodes are combined by maximal-ratio combining, or else by selection.
        broadcast: Whether all LEDs send one signal. The sum of their gains then counts as LED 0's.
        other_heights_m: Returns the lowest and the highest height of the receivers, or nothing if
            it does not vary. It is a function, since a plugin may be needed for the answer.
        ray_count: The rays of reflected light for each pose, or 0 for all that it needs.
    """

    leds: LedArray
    receiver_height_m: float
    area_m2: float
    fov_deg: float
    body: Body | None = None
    scene: Scene = FREE_SPACE
    photodiodes: tuple[tuple[float, float], ...] = SCREEN
    mrc: bool = False
    broadcast: bool = False
    other_heights_m: Callable[[], tuple[float, ...]] = tuple
    ray_count: int = 0

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def positions_m(self) -> Floats:
        """The positions of the LEDs, shape (LEDs, 3)."""
        return self.leds.positions_m

    @cached_property
    def _scaled_leds(self) -> LedArray:
        return self.leds._replace(scale_m2=self.leds.scale_m2 * self.area_m2)

    @cached_property
    def relative_leds(self) -> LedArray:
        """The LEDs with their heights above `receiver_height_m`, and their scale for `area_m2`."""
        return self._scaled_leds.relative_to((0, 0, self.receiver_height_m))

    @property
    def height_range_m(self) -> tuple[float, float]:
        """The lowest and the highest height of the users' receivers."""
        return min(self._heights_m), max(self._heights_m)

    @cached_property
    def _heights_m(self) -> tuple[float, ...]:
        return self.receiver_height_m, *self.other_heights_m()

    def trial_heights_m(self, x_m: Floats, y_m: Floats) -> Values:
        """Return a height for each of these positions, spread over `height_range_m`."""
        return trial_heights_m(self.scene, x_m, y_m, self._heights_m)

    @cached_property
    def _least_rise_m(self) -> Floats:
        """Each LED's least vertical distance from a receiver in `height_range_m`."""
        z_m = self.positions_m[:, 2]
        return np.abs(z_m - np.clip(z_m, *self.height_range_m))

    @cached_property
    def highest_gain(self) -> float:
        """An upper bound on the line-of-sight gain within `height_range_m`, after any combining.

        It holds for a receiver that is at least 1 mm from every LED.
        """
        leds, rise_m = self._scaled_leds, self._least_rise_m.min()
        sum_of_leds = len(self) if self.broadcast else 1
        combining_gain = len(self.photodiodes) ** 0.5 if self.mrc else 1
        peak_m2 = leds.peak_m2 or leds.scale_m2  # It stays above 0 if all LEDs are off.
        return 1.001 * (sum_of_leds * combining_gain) * peak_m2 / max(float(rise_m), 1e-3) ** 2

    @cached_property
    def cos_fov(self) -> float:
        """The cosine of the FOV, lowered slightly so that its very edge is in view."""
        return max(float(np.cos(np.radians(self.fov_deg))) - line_of_sight.ROUNDING, 0.0)

    @property
    def has_arcs(self) -> bool:
        """Whether each gain is `facing_gains` times the cosine of the screen's angle of incidence.

        The tilts at which a gain exceeds a threshold then form one arc, which has a closed form.
        """
        return self.photodiodes == SCREEN and not (self.reflects or self.broadcast)

    @property
    def searches(self) -> bool:
        """Whether the strongest LED can be found without computing every LED's gain."""
        return len(self) > _FEW_LEDS and self.has_arcs

    @property
    def reflects(self) -> bool:
        """Whether the gains include reflected light."""
        return self.scene.reflects

    @cached_property
    def reflections(self) -> Reflections:
        return Reflections(self.scene, self.leds, self._heights_m, self.fov_deg, self.body)

    def receiver_position_m(self, pose: Pose) -> tuple[Values, Values, Values]:
        """Return the receivers' x, y and z in the room."""
        return pose.x_m, pose.y_m, self.receiver_height_m if pose.z_m is None else pose.z_m

    def heights_m(self, pose: Pose, count: int) -> Values:
        """Return the receivers' height: one float if it does not vary, else shape (count,)."""
        *_, z_m = self.receiver_position_m(pose)
        return filled(z_m, count) if isinstance(z_m, np.ndarray) and z_m.ndim else float(z_m)

    def dc_gains(
        self,
        pose: Pose,
        count: int,
        *,
        every_gain: bool = True,
        present: Bools | None = None,
        crowd: Crowd = ALONE,
        zeros: Floats | None = None,
    ) -> ChannelGains:
        """Return the strongest LED at each pose, and its gain.

        Args:
            pose: The poses of the receiver.
            count: Their number.
            every_gain: Whether to return the gains of all LEDs too.
            present: Whether the user is in the room, shape (count,). If not, all gains are 0.
            crowd: The bodies of other users.
            zeros: An array of zeros, shape (LEDs, count), that may become part of the result.
        """
        if self.searches and crowd is ALONE and not every_gain:
            led, best = self._search_strongest(pose, count)
            if present is not None:
                led[~present], best[~present] = -1, 0
            return ChannelGains(led, best, None)
        each, direct, ranges = self._of_each_photodiode(pose, count, crowd, zeros)
        if present is not None:
            each *= present
        candidates = gain = self._combined(each)
        each_direct = direct if every_gain and self.reflects else None
        if each_direct is not None and present is not None:
            each_direct *= present
        if self.broadcast:
            candidates = self._combined(each.sum(axis=1, keepdims=True))
            direct = direct.sum(axis=1, keepdims=True)
        return ChannelGains(
            *line_of_sight.strongest(candidates, None if self.broadcast else ranges),
            gain if every_gain else None,
            self._combined(direct) if self.reflects else None,
            each if every_gain and len(each) > 1 else None,
            each_direct,
            ranges,
        )

    def gains(self, pose: Pose, count: int) -> Floats:
        """Return every LED's DC gain, shape (LEDs, count)."""
        return self._combined(self._of_each_photodiode(pose, count).total)

    def total_and_los_gains(self, pose: Pose, count: int) -> tuple[Floats, Floats]:
        """Return every LED's DC gain, and its gain without reflections. Shapes (LEDs, count)."""
        total, direct, _ = self._of_each_photodiode(pose, count)
        return self._combined(total), self._combined(direct)

    def facing_gains(self, pose: Pose, count: int) -> Floats:
        """Return each LED's line-of-sight gain if the receiver faced it, shape (LEDs, count)."""
        x_m, y_m, z_m, offsets_m = self._positions(pose, count)
        sight = self._sightlines(z_m)
        ranges = everywhere(len(self), count) if sight is None else walls.cull(sight, x_m, y_m)
        return self._los_gains(ranges, 0.0, np.empty((3, 0)), x_m, y_m, z_m, offsets_m)

    def of_photodiode(
        self,
        photodiode: tuple[float, float],
        pose: Pose,
        count: int,
        crowd: Crowd = ALONE,
        zeros: Floats | None = None,
    ) -> Gains:
        """Return the gains at one photodiode, given by its tilt and azimuth on the phone."""
        x_m, y_m, z_m, offsets_m = self._positions(pose, count)
        normal, leds_m = normals(pose, count, photodiode), self.positions_m
        body = self.body or NO_BODY
        ranges = line_of_sight.cull(leds_m, self.cos_fov, x_m, y_m, z_m, normal, body, offsets_m)
        if (sight := self._sightlines(z_m)) is not None:
            ranges = walls.cull(sight, x_m, y_m, ranges)
        direct = self._los_gains(ranges, self.cos_fov, normal, x_m, y_m, z_m, offsets_m, zeros)
        if self.body is not None and crowd is not ALONE:
            blockage.block_by_crowd(direct, ranges, leds_m, x_m, y_m, z_m, body, crowd)
        if not self.reflects:
            return Gains(direct, direct, ranges)
        heading_deg = filled(pose.heading_deg, count)
        gain = self.reflections.gains(
            x_m, y_m, z_m, heading_deg, normal, crowd.axes_m, self.ray_count, pose.body_height_m
        )
        gain *= self.area_m2
        gain += direct
        return Gains(gain, direct)

    def weights(self, gains: Floats) -> Floats:
        """Return the weights w of the photodiodes, for which Σ w·h is the combined gain.

        The first axis of `gains` and of the result is that of the photodiodes.
        """
        if self.mrc:
            return gains / np.maximum(self._combined(gains), 1e-300)
        return np.equal.outer(np.arange(len(gains)), gains.argmax(axis=0)).astype(float)

    def _combined(self, gains: Floats) -> Floats:
        """Combine the gains of the photodiodes, which are along the first axis."""
        if len(gains) == 1:
            return gains[0]
        if self.mrc:
            return np.sqrt(np.einsum("i...,i...->...", gains, gains))
        return gains.max(axis=0)

    def _of_each_photodiode(
        self, pose: Pose, count: int, crowd: Crowd = ALONE, zeros: Floats | None = None
    ) -> Gains:
        """Return gains of shape (photodiodes, LEDs, count)."""
        if len(self.photodiodes) == 1:
            only = self.of_photodiode(self.photodiodes[0], pose, count, crowd, zeros)
            return Gains(only.total[None], only.direct[None], only.ranges)
        each = [self.of_photodiode(own, pose, count, crowd) for own in self.photodiodes]
        total = np.array([own.total for own in each])
        return Gains(total, np.array([own.direct for own in each]) if self.reflects else total)

    def _positions(self, pose: Pose, count: int) -> tuple[Floats, Floats, Values, Floats]:
        """Return the receivers' x, y and z, and the offsets from them to their users' bodies."""
        offsets_m = NO_OFFSETS
        if self.body is not None:
            heading_deg = filled(pose.heading_deg, count)
            offsets_m = blockage.own_bodies_m(heading_deg, self.body, pose.body_height_m)
        x_m, y_m = filled(pose.x_m, count), filled(pose.y_m, count)
        return x_m, y_m, self.heights_m(pose, count), offsets_m

    def _los_gains(
        self,
        ranges: SampleRanges,
        cos_fov: float,
        normal: Floats,
        x_m: Floats,
        y_m: Floats,
        z_m: Values,
        offsets_m: Floats,
        zeros: Floats | None = None,
    ) -> Floats:
        """Return the line-of-sight gains, after blockage by the user's own body and the scene."""
        leds_m = self.positions_m
        gain = line_of_sight.gains(ranges, self._scaled_leds, cos_fov, x_m, y_m, normal, z_m, zeros)
        if self.body is not None:
            blockage.block_by_own_body(gain, ranges, leds_m, x_m, y_m, z_m, self.body, offsets_m)
        if (sight := self._sightlines(z_m)) is not None:
            walls.block(gain, ranges, sight, x_m, y_m, z_m)
        return gain

    def _sightlines(self, z_m: Values) -> Sightlines | None:
        """Return what the LEDs can see of a floor plan at these heights, or None without a plan."""
        if self.scene.is_convex:
            return None
        # Furniture that is lower than every receiver need not be tested.
        usual_m = self.height_range_m[0]
        lowest_m = 0.0 if np.min(z_m, initial=np.inf) < usual_m else usual_m
        if lowest_m not in self._known_sightlines:
            self._known_sightlines[lowest_m] = sightlines_in(self.scene, self.positions_m, lowest_m)
        return self._known_sightlines[lowest_m]

    @cached_property
    def _known_sightlines(self) -> dict[float, Sightlines | None]:
        return {}

    def _search_strongest(self, pose: Pose, count: int) -> tuple[Ints, Floats]:
        x_m, y_m, z_m, offsets_m = self._positions(pose, count)
        normal, body = normals(pose, count, SCREEN[0]), self.body or NO_BODY
        leds, receivers = self._scaled_leds, (self.cos_fov, x_m, y_m, z_m, normal, body, offsets_m)
        if (sight := self._sightlines(z_m)) is not None:
            return walls.search_strongest(leds, leds.peak_m2, sight, *receivers)
        return line_of_sight.search_strongest(leds, self._by_x, *receivers)

    @cached_property
    def _by_x(self) -> Ints:
        return np.argsort(self.positions_m[:, 0], kind="stable")
