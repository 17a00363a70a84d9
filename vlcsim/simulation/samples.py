"""The users' samples within a block, each computed only once something asks for it.

There are four stages: positions, how the receiver is held, gains, and the association. Each is
known up to some sample. A process's command discards what was computed beyond the present, so
looking ahead never changes a result.
"""

import itertools
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.streams import Streams
from vlcsim.channel import line_of_sight
from vlcsim.channel.blockage import ALONE, Crowd, body_offsets_m
from vlcsim.channel.channel import ChannelGains
from vlcsim.geometry.frames import Pose
from vlcsim.link.model import NO_LINK, WIFI, Reception
from vlcsim.motion.mobility.legs import Route
from vlcsim.readers.recordings import Phone
from vlcsim.simulation.association import Association, Service
from vlcsim.simulation.transmission import Transmitter
from vlcsim.system import System
from vlcsim.traces.layout import POSE
from vlcsim.traces.stores import FileStore, MemoryStore

_FIRST_LOOK_AHEAD = 8  # Samples, after a command. It doubles for as long as no other one comes.
_READ_AHEAD = 512  # Samples of a reading that are computed at once. They cost about two calls.
_NO_VALUES = np.empty(0)
_FAR_AWAY_M = 1e40  # An absent user's body stands here, where it blocks nothing.
# A trace's optional variables, with their names in a `LinkPerformance`.
_OPTIONAL = {"order": "order", "expected_ber": "ber", "capacity": "capacity_bps"}


class Person:
    """The state of one user that lasts from block to block."""

    def __init__(self, number: int, system: System, seed: int, phone: Phone | None) -> None:
        streams = Streams(seed, number)
        self.number = number
        self.route = Route(system.motion.mobility.plan(number, streams))
        self.holder = system.motion.start(number, streams, phone)
        self.association = Association(system)
        self.is_watched = False  # Whether a process can read this user.
        self.delivered_bits = 0.0  # In the recorded blocks. Only a watched user counts them.
        self.transmitter = Transmitter(system.link, system.step_s, streams)


class Block:
    """Consecutive samples of all users, with what couples them: bodies and shared access points.

    Attributes:
        variables: The names of the trace's variables.
        every_gain: Whether every LED's gain is computed, or only the strongest.
        is_kept: Whether the block can still be read after it has gone into the trace.
        axes_m: The x and y of each body's axis, shape (2, users, n), if bodies block other users.
            If their heights vary, those are a third row.
        zeros: Arrays of gains that are no longer needed and are all 0, shapes (LEDs, n). With
            many LEDs, filling a new one for each user would empty the processor's cache.
    """

    def __init__(
        self,
        system: System,
        people: list[Person],
        samples: slice,
        variables: Collection[str],
        *,
        every_gain: bool,
        is_kept: bool,
    ) -> None:
        self.system, self.variables = system, variables
        self.every_gain, self.is_kept = every_gain, is_kept
        self.start, self.stop, self.size = samples.start, samples.stop, samples.stop - samples.start
        self.time_s = np.arange(samples.start, samples.stop, dtype=float) * system.step_s
        self._samples = np.arange(self.size if system.link.has_shared_access_point else 0)
        self.users = [Samples(self, person) for person in people]
        rows = 3 if system.motion.postures.body_height_varies else 2
        self.axes_m = np.empty((rows, len(people) if system.bodies_block_others else 0, self.size))
        self.zeros: list[Floats] = []
        self._all_positioned = 0
        self._crowd = (range(0), ALONE)  # The latest, which the next user is likely to ask for.

    def crowd(self, first: int, stop: int) -> Crowd:
        """Return the bodies that can block other users' links at these samples."""
        if self.system.bodies_block_others and self._crowd[0] != range(first, stop):
            if self._all_positioned < stop:
                for user in self.users:
                    user.positions_to(stop)
                self._all_positioned = stop
            self._crowd = range(first, stop), Crowd.of(self.axes_m[..., first:stop], walks=True)
        return self._crowd[1]

    def moved(self, user: "Samples", first: int) -> list["Samples"]:
        """Discard the results that depend on a user's route or posture, from the sample `first` on.

        Returns the users whose results were discarded: all of them, if bodies block other users.
        """
        self._all_positioned = min(self._all_positioned, first)
        user.forget_poses_from(first)
        self._crowd = (range(0), ALONE)
        affected = self.users if self.system.bodies_block_others else [user]
        for other in affected:
            other.forget_from(first)
        return affected

    def receive(self, users: list["Samples"], store: MemoryStore | FileStore) -> None:
        """Call `Samples.receive` for these users.

        They pass through each stage together, so that its code stays in the processor's cache.
        """
        for stage in (Samples.holding_to, Samples.gains_to, Samples.service_to):
            for user in users:
                stage(user, self.size)
        for user in users:
            user.receive(store)

    def _cells(self, access_point: Ints) -> Ints:
        """Return indices into `_load`. The two negative access points count from its end."""
        return self._samples + access_point * np.intp(self.size)

    @cached_property
    def _load(self) -> Ints:
        """The number of users on each access point at each sample, as a flat array."""
        load = np.zeros((len(self.system.channel) + 2) * self.size, np.int16)
        for user in self.users:
            load[self._cells(user.access_point(slice(0, self.size)))] += 1
        return load

    def airtime(self, access_point: Ints) -> Values:
        """Return the share of the time of a user who has these access points, shape (n,)."""
        link = self.system.link
        if not link.has_shared_access_point:
            return 1.0
        return link.airtime(access_point, self._load.take(self._cells(access_point)))


class Samples:
    """One user's samples in a block. Indices count from the block's start.

    A method that ends in `_to` returns arrays for the whole block, which are valid up to `stop`.
    """

    def __init__(self, block: Block, person: Person) -> None:
        self._block, self._system, self.person = block, block.system, person
        # How far each stage is known.
        self._positioned = self._held = self._with_gains = self._associated = 0
        self._postures = block.system.motion.postures
        self._is_held_alike = len(self._postures) == 1 and not self._postures.height_varies
        self._is_received = self._may_be_absent = False
        self._holding: list[Any] = []
        self._latest_pose: tuple[slice, Pose] | None = None
        self._look_ahead = _FIRST_LOOK_AHEAD
        self._known: dict[str, Any] = {}
        self._readings: dict[int | str, tuple[slice, Floats]] = {}
        self._counted, self._delivered_bits = 0, person.delivered_bits

    def _keep(self, name: str, values: Any, first: int) -> Any:
        """Store the samples from `first` on, along the last axis, and return the block's array."""
        if values is None or values.shape[-1] == self._block.size:
            self._known[name] = values
            return values
        if name not in self._known:
            self._known[name] = np.empty((*values.shape[:-1], self._block.size), values.dtype)
        self._known[name][..., first : first + values.shape[-1]] = values
        return self._known[name]

    def positions_to(self, stop: int) -> Floats:
        """Return x, y, the heading and whether the user is present, shape (4, n)."""
        block, first, body = self._block, self._positioned, self._system.channel.body
        if first < stop:
            positions = self.person.route.at(time_s := block.time_s[first:stop])
            self._keep("positions", positions, first)
            self._may_be_absent |= not positions[3].min()
            if self._system.bodies_block_others and body is not None:
                axes_m = block.axes_m[:, self.person.number, first:stop]
                np.add(positions[:2], body_offsets_m(positions[2], body.distance_m), out=axes_m[:2])
                if self._may_be_absent:
                    axes_m[0][positions[3] == 0] = _FAR_AWAY_M
                if len(axes_m) > 2:
                    posture, _ = self.person.holder.draws(self.person.route, time_s)
                    axes_m[2] = self._postures.body_heights_m(posture)
            self._positioned = stop
        return self._known["positions"]

    def holding_to(self, stop: int) -> list[Any]:
        """Return the posture's index, then the fields of a `Pose` from `tilt_deg` on.

        Each has the shape (n,), or is one value for the whole block.
        """
        block, first, holder = self._block, self._held, self.person.holder
        if first < stop:
            if not self._holding:
                holder.advance(block.time_s)
            stop = block.size if self._is_held_alike else stop
            held = holder.at(self.person.route, slice(first, stop))
            rows = [held.posture, *held.angles_deg, held.z_m, held.body_height_m]
            if stop - first < block.size:
                pairs = zip(self._holding or [0] * len(rows), rows, strict=True)
                rows = [_spliced(old, new, slice(first, stop), block.size) for old, new in pairs]
            self._holding, self._held = rows, stop
        return self._holding

    def settle(self, stop: int) -> None:
        """Compute the poses before `stop`, so that a new route or posture leaves them alone."""
        if stop:
            self.positions_to(stop)
            self.holding_to(stop)

    def forget_poses_from(self, first: int) -> None:
        """Discard what the route or the posture decides, from this sample on."""
        self._positioned, self._latest_pose = min(self._positioned, first), None
        if not self._is_held_alike:
            self._held = min(self._held, first)

    def pose(self, samples: slice) -> Pose:
        """Return the receiver's pose in the room's frame."""
        if self._latest_pose is None or self._latest_pose[0] != samples:
            positions = self.positions_to(samples.stop)
            pose = Pose(
                positions[0], positions[1], positions[2], *self.holding_to(samples.stop)[1:]
            )
            if samples != slice(0, self._block.size):
                pose = pose.take(samples)
            self._latest_pose = samples, self._system.motion.orientation.in_room_frame(pose)
        return self._latest_pose[1]

    def gains_to(self, stop: int) -> ChannelGains:
        """Return the DC gains. Some are computed ahead, since a call costs more than a sample."""
        block, first, link = self._block, self._with_gains, self._system.link
        if first < stop:
            stop = min(max(stop, first + self._look_ahead), block.size)
            pose, present = self.pose(slice(first, stop)), self.positions_to(stop)[3, first:stop]
            is_whole = stop - first == block.size
            gains = self._system.channel.dc_gains(
                pose,
                stop - first,
                every_gain=block.every_gain,
                present=present > 0 if self._may_be_absent else None,
                crowd=block.crowd(first, stop),
                zeros=block.zeros.pop() if is_whole and block.zeros else None,
            )
            kept = map(self._keep, ChannelGains._fields, gains[:-1], itertools.repeat(first))
            self._gains = ChannelGains._make([*kept, gains.ranges if is_whole else None])
            if link.is_hybrid:
                self._keep("led_snr", link.snr_by_led(gains), first)
            self._with_gains, self._look_ahead = stop, min(2 * self._look_ahead, block.size)
        return self._gains

    @cached_property
    def _service(self) -> Service:
        return Service.empty(self._block.size)

    def service_to(self, stop: int) -> Service:
        """Return the association. It cannot be undone, so `stop` must not lie in the future."""
        if self._associated < stop:
            self._follow(range(self._associated, stop), trial=False)
            self._associated = stop
        return self._service

    def next_change(self, latest: int) -> int:
        """Return the first sample after `latest` whose link differs, or is not yet known."""
        self.service_to(latest + 1)
        self.gains_to(min(latest + 2, self._block.size))
        return self._follow(range(latest + 1, self._with_gains), trial=True)

    def _follow(self, samples: range, *, trial: bool) -> int:
        gains, present = self.gains_to(samples.stop), self._known["positions"][3]
        association, led_snr = self.person.association, self._known.get("led_snr")
        return association.follow(
            self._block.start, samples, gains, present, self._service, led_snr=led_snr, trial=trial
        )

    def forget_from(self, first: int) -> None:
        """Discard the gains from this sample on."""
        self._with_gains, self._look_ahead = min(self._with_gains, first), _FIRST_LOOK_AHEAD
        self._readings.clear()
        if first == 0 == self._block.start:  # Through the airtime, it can change everyone's rate.
            for user in self._block.users:
                user._counted, user._delivered_bits = 0, 0.0
        if first < self._associated:  # Only a run's first sample can change once it has been read.
            self._associated = 0
            self.person.association.start_again()

    def access_point(self, samples: slice) -> Ints:
        """Return the access point at these samples, as the link model numbers it."""
        service = self.service_to(samples.stop)
        if self._system.link.is_hybrid:
            return service.access_point(samples)
        return service.led[samples]

    def reception(self, samples: slice) -> Reception:
        """Return what the user receives at these samples."""
        service = self.service_to(samples.stop)
        return self._system.link.receive(
            self._gains.take(samples),
            self._system.channel.receiver_position_m(self.pose(samples)),
            serving=(service.led[samples], service.gain[samples]),
        )

    def snr(self, samples: slice) -> Floats:
        """Return the linear SINR of the serving access point at these samples."""
        link = self._system.link
        return link.performance(self.reception(samples), self.access_point(samples)).snr

    def _read_ahead(
        self, key: int | str, samples: slice, compute: Callable[[slice], Floats]
    ) -> Floats:
        """Return `compute(samples)`, which must not depend on the association.

        It is also computed for the next samples whose gains are known, and kept under `key`.
        """
        known, values = self._readings.get(key, (slice(0, 0), _NO_VALUES))
        if samples.start < known.start or known.stop < samples.stop:
            self.gains_to(samples.stop)
            stop = max(samples.stop, min(self._with_gains, samples.start + _READ_AHEAD))
            known = slice(samples.start, stop)
            values = compute(known)
            self._readings[key] = known, values
        return values[..., samples.start - known.start : samples.stop - known.start]

    def snr_by_led(self, samples: slice) -> Floats:
        """Return the linear SINR that each LED would give if it served, shape (LEDs, n)."""
        link = self._system.link
        return self._read_ahead("leds", samples, lambda s: link.snr_by_led(self._gains.take(s)))

    def wifi_snr(self, samples: slice) -> Floats:
        """Return the linear SNR that Wi-Fi would give. It is 0 without Wi-Fi, and while absent."""

        def compute(ahead: slice) -> Floats:
            snr = self._reception_from(WIFI, ahead).wifi_snr
            return self._known["positions"][3, ahead] * (0.0 if snr is None else snr)

        return self._read_ahead("wifi", samples, compute)

    def _reception_from(self, access_point: int, samples: slice) -> Reception:
        """Return what the user would receive if this access point served."""
        gains = self._gains.take(samples)
        led = np.full(samples.stop - samples.start, max(access_point, NO_LINK), np.int16)
        gain = np.zeros(led.size)
        if access_point != WIFI:
            assert gains.gain is not None
            gain = np.where(gains.best_led == led, gains.h_best, gains.gain[access_point])
        position_m = self._system.channel.receiver_position_m(self.pose(samples))
        return self._system.link.receive(gains, position_m, serving=(led, gain))

    def _offered_bps(self, access_point: int, samples: slice) -> Floats:
        """Return the rate that an access point would deliver if it served this user alone."""
        reception = self._reception_from(access_point, samples)
        serving = np.full(reception.led.size, access_point)
        return self._system.link.performance(reception, serving).delivered_bps

    def rate_alone_bps(self, samples: slice) -> Floats:
        """Return the delivered rate at these samples, if the user had the access point alone."""
        if self._is_received:
            return self._alone.delivered_bps[samples]
        access_point = self.access_point(samples)
        is_lit = self._service.gain[samples] > 0  # It is not during a handover.
        rate_bps = np.zeros(access_point.size)
        for one in set(access_point.tolist()) - {NO_LINK}:
            offered_bps = self._read_ahead(one, samples, partial(self._offered_bps, one))
            serves = access_point == one
            np.copyto(rate_bps, offered_bps, where=serves if one == WIFI else serves & is_lit)
        return rate_bps

    def delivered_bps(self, samples: slice) -> Floats:
        """Return the delivered rate of equation (21) at these samples, with the airtime."""
        link, access_point = self._system.link, self.access_point(samples)
        rate_bps = self.rate_alone_bps(samples)
        if link.has_shared_access_point and self._system.users > 1:
            everyone = np.array([user.access_point(samples) for user in self._block.users])
            rate_bps *= link.airtime(access_point, (everyone == access_point).sum(axis=0))
        return rate_bps

    def delivered_bits_to(self, stop: int) -> float:
        """Return the bits that the run's steps before `stop` deliver. `stop` must not decrease."""
        if self._counted < stop:
            rate_bps = self.delivered_bps(slice(self._counted, stop))
            self._delivered_bits += float(rate_bps.sum()) * self._system.step_s
            self._counted = stop
        return self._delivered_bits

    def receive(self, store: MemoryStore | FileStore) -> None:
        """Finish and store the variables that do not depend on other users' associations."""
        block, whole = self._block, slice(0, self._block.size)
        reception, service, gains = self.reception(whole), self._service, self._gains
        self._alone = self._system.link.performance(reception, self.access_point(whole))
        pose, self._is_received = self.pose(whole), True
        columns = dict(zip(POSE, pose.without_height, strict=True)) | {
            "z": pose.z_m,
            "posture": self._holding[0],
            "gain": None if gains.gain is None else gains.gain.T,
            "serving_led": service.led,
            "link_state": service.state,
            "line_of_sight": reception.has_line_of_sight,
            "h_best": gains.h_best,
            "h_eff": service.gain,
        }
        store.write(self.person.number, slice(block.start, block.stop), columns, gains.ranges)
        if not block.is_kept:  # This frees the largest arrays while the other users are computed.
            self._known = {"positions": self._known["positions"]}
            del self._gains, self._holding, self._latest_pose
            self.person.holder.release()
            if not (gains.gain is None or gains.ranges is None or self.person.is_watched):
                line_of_sight.clear(gains.gain, gains.ranges)
                block.zeros.append(gains.gain)

    def send(self) -> dict[str, Any]:
        """Send the block's bits, after `receive`, and return the other variables of the trace."""
        block, present, transmitter = (
            self._block,
            self._known["positions"][3],
            self.person.transmitter,
        )
        airtime = block.airtime(self.access_point(slice(0, block.size)))
        if self._may_be_absent:
            airtime = airtime * present
        performance = replace(self._alone, airtime=airtime)
        bits = transmitter.bits(performance)
        if self.person.is_watched:
            self.person.delivered_bits += (
                float(performance.delivered_bps.sum()) * block.system.step_s
            )
        columns = {
            "snr": performance.snr,
            "bits": bits,
            "bit_errors": transmitter.errors(bits, performance),
        }
        for name in filter(block.variables.__contains__, _OPTIONAL):
            columns[name] = getattr(performance, _OPTIONAL[name])
        if not block.is_kept:
            del self._known, self._service, self._alone
        return columns


def _spliced(old: Any, new: Any, samples: slice, size: int) -> Any:
    """Return `old`, as an array of shape (size,), with `new` at these samples. None stays None."""
    if new is None:
        return None
    values = old if np.ndim(old) else np.full(size, old, float)
    values[samples] = new
    return values
