"""The readings, events and commands through which a SimPy process observes and steers a user."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import simpy

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.fields import FARTHEST_M
from vlcsim.geometry.frames import Pose
from vlcsim.geometry.polylines import as_text
from vlcsim.motion.mobility.legs import Legs, Route
from vlcsim.motion.mobility.walking import USUAL_SPEED_M_S
from vlcsim.motion.orientation import ANGLES
from vlcsim.scenario.receiver import Receiver
from vlcsim.simulation.processes import Environment, EventGenerator, ProcessError
from vlcsim.simulation.queues import Queues
from vlcsim.simulation.samples import Samples
from vlcsim.simulation.sending import Sender
from vlcsim.simulation.world import World
from vlcsim.system.room_rules import require_inside
from vlcsim.system.traffic import MAX_PACKET_BYTES

_REROUTE_COST = 20  # For the guard against endless loops: a new route counts as 20 readings.

_MOVE = "Call user.place(x_m, y_m) or user.walk_to(x_m, y_m, speed_m_s)"
_HAND_OVER = "Call user.hand_over(led)"
_DERIVED = "It follows from the pose and the link: call user.place or user.hand_over"
_SET_POSTURE = "call user.set_posture(name)"
_TURN = f"Set the angles under [orientation] in the scenario, or {_SET_POSTURE}"
# A process may keep its own attributes on a user, but not these, which would seem to steer it.
_REFUSED = (
    dict.fromkeys(["x_m", "y_m"], _MOVE)
    | {"heading_deg": "Call user.place(x_m, y_m, heading_deg=...)"}
    | dict.fromkeys(["gains", "snr", "snr_by_led", "wifi_snr"], _DERIVED)
    | dict.fromkeys(["rate_bps", "total_delivered_bits"], _DERIVED)
    | dict.fromkeys([f"{angle}_deg" for angle in ANGLES], _TURN)
    | dict.fromkeys(Receiver.model_fields, "Set it under [receiver] in the scenario")
    | {"height_m": f"Set it under [receiver] in the scenario, or {_SET_POSTURE}"}
    | {"queue_bytes": "Call user.send(size_bytes)"}
    | {"link": _HAND_OVER, "posture": _SET_POSTURE.capitalize()}
)
_WARNED = (  # These could also be a process's own, so they get a warning.
    dict.fromkeys(["x", "y", "position", "position_m", "heading", "speed", "speed_m_s"], _MOVE)
    | dict.fromkeys(["led", "serving_led", "link_state"], _HAND_OVER)
    | dict.fromkeys([*ANGLES, "orientation"], _TURN)
    | {"gain": _DERIVED}
)


class _ReadOnly(ProcessError, AttributeError):
    """The error for an assignment to a user's attribute, which the simulator would ignore."""


@dataclass(frozen=True)
class Link:
    """The state of a user's link.

    Attributes:
        time_s: The time since which the link has been in this state.
        led: The serving LED, or −1 for none. During a handover it is the target.
        state: "served", "switching", "no_led", "absent" or "wifi".
    """

    time_s: float
    led: int
    state: str


class User:
    """One user of a running simulation, for SimPy processes to observe and steer.

    A reading is that of the latest sample, which may be at the present instant. A command never
    changes a sample that could already be read, so it takes effect from the next sample. After the
    first `place` or `walk_to`, the scenario's mobility model no longer moves this user. After the
    first `hand_over`, its association rule no longer applies to this user. After the first
    `set_posture`, this user draws no more postures.
    """

    def __init__(self, env: Environment, world: World, number: int, everyone: list["User"]) -> None:
        self._env, self._world, self._number, self._everyone = env, world, number, everyone
        self._person = world.people[number]
        self._person.is_watched = True
        self._first_sample_is_read = False
        # Each of these events exists only while a process may be waiting for it.
        self._arrival: simpy.Event | None = None
        self._course_event: simpy.Event | None = None
        self._link_event: simpy.Event | None = None
        self._command_event: simpy.Event | None = None
        self._link_known_at = 0
        self._sender: Sender | None = None

    def __repr__(self) -> str:
        return f"<user {self._number}>"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _REFUSED:
            raise _ReadOnly(f"user.{name} cannot be assigned. {_REFUSED[name]}.")
        if callable(getattr(User, name, None)) and not callable(value):
            raise _ReadOnly(f"user.{name} cannot be assigned. Call it: user.{name}(...).")
        if name in _WARNED and not hasattr(self, name):
            warn(
                f"Assigning user.{name} has no effect on the run. {_WARNED[name]}. For a value "
                "of your own, choose another name."
            )
        object.__setattr__(self, name, value)

    def _require_running(self, command: str) -> None:
        end = self._env.end
        if end is not None and end.triggered and self._env.active_process is None:
            raise ProcessError(
                f"{command}: the run is over. Give commands before its end, or make a new "
                "Simulation."
            )

    def _now(self) -> tuple[Samples, int]:
        self._env.count_action()
        return self._world.now_of(self._number)

    def _read(self) -> tuple[Samples, int]:
        self._first_sample_is_read |= not self._env.is_placing_users
        return self._now()

    def _pose_reading(self, row: int) -> float:
        samples, k = self._read()
        return float(samples.positions_to(k + 1)[row, k])

    @property
    def x_m(self) -> float:
        """The x coordinate of the receiver."""
        return self._pose_reading(0)

    @property
    def y_m(self) -> float:
        """The y coordinate of the receiver."""
        return self._pose_reading(1)

    @property
    def heading_deg(self) -> float:
        """The direction that the user faces, from +x toward +y."""
        return self._pose_reading(2)

    def _pose(self) -> Pose:
        samples, k = self._read()
        return samples.pose(slice(k, k + 1)).take(0)

    @property
    def height_m(self) -> float:
        """The height of the receiver above the floor."""
        z_m = self._pose().z_m
        return float(self._world.channel.receiver_height_m if z_m is None else z_m)

    @property
    def tilt_deg(self) -> float:
        """The receiver's tilt. Like the other angles, it is in the room's frame, as in a trace."""
        return float(self._pose().tilt_deg)

    @property
    def azimuth_deg(self) -> float:
        """The receiver's azimuth, from +x toward +y."""
        return float(self._pose().azimuth_deg)

    @property
    def roll_deg(self) -> float:
        """The receiver's turn about its own x axis."""
        return float(self._pose().roll_deg)

    @property
    def posture(self) -> str:
        """The name of the user's posture, which is "default" unless the scenario has others."""
        samples, k = self._read()
        index = samples.holding_to(k + 1)[0]
        return self._world.system.motion.postures[int(index[k] if np.ndim(index) else index)].name

    @property
    def gains(self) -> Floats:
        """The DC channel gain from each LED, shape (LEDs,)."""
        samples, k = self._read()
        gain = samples.gains_to(k + 1).gain
        assert gain is not None
        return gain[:, k].copy()

    @property
    def snr(self) -> float:
        """The SNR of the link, as a ratio and not in dB. With interference, it is the SINR."""
        samples, k = self._read()
        return float(samples.snr(slice(k, k + 1))[0])

    @property
    def snr_by_led(self) -> Floats:
        """The `snr` that each LED would give if it served, shape (LEDs,). A broadcast has one."""
        samples, k = self._read()
        return samples.snr_by_led(slice(k, k + 1))[:, 0].copy()

    @property
    def wifi_snr(self) -> float:
        """The `snr` that Wi-Fi would give. It is 0 without Wi-Fi, and for an absent user."""
        samples, k = self._read()
        return float(samples.wifi_snr(slice(k, k + 1))[0])

    @property
    def rate_bps(self) -> float:
        """The delivered rate in the latest step, whose mean over a run is `delivered_bps`.

        It includes the share of airtime, and is 0 where the expected BER exceeds the FEC threshold.
        """
        samples, k = self._read()
        return float(samples.delivered_bps(slice(k, k + 1))[0])

    @property
    def total_delivered_bits(self) -> float:
        """The sum of `rate_bps` times `step_s` over all steps so far, the latest included."""
        samples, k = self._read()
        return samples.delivered_bits_to(k + 1)

    @property
    def link(self) -> Link:
        """The serving LED and the state of the link."""
        return self._link_at(*self._read())[1]

    def _link_at(self, samples: Samples, k: int) -> tuple[int, Link]:
        samples.service_to(k + 1)
        since, led, state = self._person.association.latest
        return since, Link(since * self._world.scenario.step_s, led, state.name)

    def link_changed(self) -> simpy.Event:
        """Return an event for the next change of LED or state. Its value is the new `Link`."""
        self._announce_link()
        if self._link_event is None:
            self._link_event, self._link_known_at = self._env.event(), self._world.latest
            simpy.Process(self._env, self._watch_link(self._link_event))
        return self._link_event

    def _watch_link(self, event: simpy.Event) -> EventGenerator:
        """Wait for the next change that the gains predict, and predict again after a command."""
        while not event.triggered:
            samples, k = self._world.now_of(self._number)
            sample = self._world.block.start + samples.next_change(k)
            if sample == self._world.total and self._world.latest == sample - 1:
                return
            self._command_event = self._env.event()
            yield self._world.until(sample) | self._command_event
            self._announce_link()

    def _announce_link(self) -> None:
        if self._link_event is not None:
            since, link = self._link_at(*self._world.now_of(self._number))
            if since > self._link_known_at:
                self._link_event.succeed(link)
                self._link_event = None

    def _announce_command(self) -> None:
        if self._command_event is not None:
            self._command_event.succeed()
            self._command_event = None

    def course_changed(self) -> simpy.Event:
        """Return an event for the next start or end of a straight leg of the walk."""
        if self._course_event is None:
            self._course_event = self._env.event()
            simpy.Process(self._env, self._leg(self._person.route, self._course_event))
        return self._course_event

    def _leg(self, route: Route, course_event: simpy.Event) -> EventGenerator:
        """Trigger the event at the end of the leg, unless a command has replaced the route."""
        left_s = route.next_start_s(self._env.now * (1 + 1e-15)) - self._env.now
        if left_s < math.inf:
            yield self._env.timeout(left_s)
            if course_event is self._course_event:
                self._announce_course()

    def _announce_course(self) -> None:
        if self._course_event is not None:
            self._course_event.succeed()
            self._course_event = None

    def place(self, x_m: float, y_m: float, heading_deg: float | None = None) -> None:
        """Move the user to this position at once, to stand there from now on.

        The user then faces `heading_deg`, from +x toward +y. By default the heading stays.
        """
        self._require_running("place")
        x_m, y_m = self._inside("place", x_m, y_m)
        scene, z_m = self._world.system.scene, self._world.scenario.receiver.nominal_height_m
        if not scene.contains(np.array([x_m, y_m, z_m])):
            raise ProcessError(
                f"place: user {self._number} would be at {as_text(np.array([x_m, y_m]))}, inside "
                "a wall or an obstacle. Choose a position in the room"
            )
        if heading_deg is None:
            heading_deg = self._person.route.at(np.array([float(self._env.now)]))[2, 0]
        else:
            heading_deg = math.remainder(_number("place", "heading_deg", heading_deg), 360)
        self._reroute(Legs.standing(self._env.now, x_m, y_m, heading_deg))

    def walk_to(self, x_m: float, y_m: float, speed_m_s: float = USUAL_SPEED_M_S) -> simpy.Event:
        """Start walking, and return the event of arrival. A later command cancels the arrival.

        In a floor plan the user takes the shortest way, and the goal must be on the walkable floor.
        """
        self._require_running("walk_to")
        x_m, y_m = self._inside("walk_to", x_m, y_m)
        if not 0 < (speed_m_s := _number("walk_to", "speed_m_s", speed_m_s)) <= FARTHEST_M:
            raise ProcessError(f"walk_to: speed_m_s is {speed_m_s:g}. Give a speed above 0, in m/s")
        now_s = float(self._env.now)
        from_x, from_y, heading_deg, _ = self._person.route.at(np.array([now_s]))[:, 0]
        legs, walk_s = [], 0.0
        for (x0, y0), (x1, y1) in pairwise(self._way((from_x, from_y), (x_m, y_m))):
            piece_s = math.hypot(x1 - x0, y1 - y0) / speed_m_s
            vx, vy = ((x1 - x0) / piece_s, (y1 - y0) / piece_s) if piece_s else (0, 0)
            if piece_s * speed_m_s > 1e-12:
                heading_deg = math.degrees(math.atan2(vy, vx))
            legs.append([now_s + walk_s, x0, y0, vx, vy, heading_deg, 1])
            walk_s += piece_s
        legs.append([now_s + walk_s, x_m, y_m, 0, 0, heading_deg, 1])
        self._reroute(Legs(*np.transpose(legs)))
        self._arrival = self._env.event()
        simpy.Process(self._env, self._walk(walk_s, self._arrival))
        return self._arrival

    def _way(self, start: tuple[float, float], goal: tuple[float, float]) -> list[Any]:
        """Return the points of the shortest way. A user off the walkable floor steps onto it."""
        scene = self._world.system.scene
        if (floor := scene.walkable_floor(self._world.scenario.mobility.clearance_m)) is None:
            return [start, goal]
        from_m, to_m, first = np.array(start), np.array(goal), []
        if not floor.contains(to_m):
            raise ProcessError(
                f"walk_to: user {self._number} cannot reach {floor.why_not(to_m)}. Choose another "
                "goal, or lower mobility.clearance_m"
            )
        if not floor.contains(from_m):
            if not scene.is_free_step(from_m, floor.nearest_m(from_m)):
                raise ProcessError(
                    f"walk_to: user {self._number} cannot leave {floor.why_not(from_m)}, behind a "
                    "wall or an obstacle. Call user.place first"
                )
            from_m, first = floor.nearest_m(from_m), [start]
        return [*first, *floor.routes(from_m[:, None], to_m[:, None]).points_m.T.tolist()]

    def _walk(self, walk_s: float, arrival: simpy.Event) -> EventGenerator:
        yield self._env.timeout(walk_s)
        if arrival is self._arrival:
            arrival.succeed()

    def _reroute(self, legs: Legs) -> None:
        with self._changing_pose():
            self._person.route, self._arrival = Route(iter([legs])), None
        self._announce_course()

    def set_posture(self, name: str) -> None:
        """Take this posture at once, and keep it, also while walking, until the next such call."""
        self._require_running("set_posture")
        names = self._world.system.motion.postures.names
        if not isinstance(name, str) or name not in names:
            raise ProcessError(
                f"set_posture: there is no posture {name!r:.70}. Choose from "
                f"{', '.join(names):.300}, or add one under [postures] in the scenario"
            )
        if len(names) > 1:
            with self._changing_pose():
                self._person.holder.set_posture(names.index(name))

    @contextmanager
    def _changing_pose(self) -> Iterator[None]:
        """Let a change count from the next sample on, or from the first if that is still unread."""
        self._env.count_action(_REROUTE_COST)
        samples, k = self._now()
        can_set_first = self._env.is_placing_users or not self._first_sample_is_read
        first = 0 if can_set_first and self._env.is_starting else k + 1
        samples.settle(first)
        yield
        self._world.steered.add("mobility")
        for other in self._world.block.moved(samples, first):
            self._everyone[other.person.number]._announce_command()

    def hand_over(self, led: int | str) -> None:
        """Hand over to this LED or to "wifi", and stay with it even if it leaves the view.

        The handover delay is the same as under the built-in rule. There is none if the user has had
        no link since a time with no LED in view.
        """
        self._require_running("hand_over")
        try:
            number = self._world.system.link.access_point(led, len(self._world.channel))
        except VlcsimError as error:
            raise ProcessError(f"hand_over: {error}") from None
        samples, k = self._now()
        samples.service_to(k + 1)
        self._person.association.hand_over(number, self._world.latest + 1)
        self._world.steered.add("association")
        self._announce_command()

    def _queues(self, member: str) -> Queues:
        if not self._world.queues:
            raise ProcessError(
                f"{member}: the scenario has no [traffic], so users have no queue. Add that "
                "section, which may be empty"
            )
        return self._world.queues[self._number]

    @property
    def queue_bytes(self) -> float:
        """The size of the queued packets at the latest sample, without those sent since then."""
        queues = self._queues("queue_bytes")
        self._now()
        return queues.queue_bytes(self._world.block, self._number, self._world.latest)

    def send(self, size_bytes: float) -> simpy.Event:
        """Put a packet into this user's queue now, and return the event of its leaving.

        The event's value is True if the packet was delivered, and False if it was dropped. It never
        fires for a packet that is still in the queue at the end of the run.
        """
        self._require_running("send")
        queues = self._queues("send")
        if not 0 < (size_bytes := _number("send", "size_bytes", size_bytes)) <= MAX_PACKET_BYTES:
            raise ProcessError(
                f"send: size_bytes is {size_bytes:g}. Give a size above 0 and at most 1e9"
            )
        self._now()
        first = self._everyone[queues.users.start]  # Users who share their queues' airtime use one.
        first._sender = first._sender or Sender(self._env, self._world, queues)
        self._world.steered.add("traffic")
        return first._sender.send(self._number, size_bytes)

    def _inside(self, command: str, x_m: object, y_m: object) -> tuple[float, float]:
        position_m = (_number(command, "x_m", x_m), _number(command, "y_m", y_m))
        for axis, along_m in zip("xy", position_m, strict=True):
            if abs(along_m) > FARTHEST_M:
                raise ProcessError(
                    f"{command}: {axis}_m is {along_m:g}, past the limit of {FARTHEST_M:g} m"
                )
            try:
                what = f"{command}: user {self._number} would be at"
                require_inside(
                    self._world.scenario, axis, along_m, what=what, remedy="Keep them inside"
                )
            except VlcsimError as error:
                raise ProcessError(str(error)) from None
        return position_m


def _number(command: str, name: str, value: Any) -> float:
    is_real = type(value) is float or (
        np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu"
    )
    if not (is_real and math.isfinite(value)):
        raise ProcessError(f"{command}: {name} is {value!r:.40}. Give a finite number")
    return float(value)
