"""Trace format 1: variables, coordinates and attributes."""

import json
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import scipy

from vlcsim.base.arrays import Floats
from vlcsim.base.version import __version__
from vlcsim.scenario import Scenario
from vlcsim.scenario.origins import origin, with_steering
from vlcsim.system import System, system_of
from vlcsim.system.multipath_error import multipath_error

TRACE_FORMAT = 1
_NOT_IN_A_FLAG = re.compile(r"[^\w.+@-]")  # CF allows no other signs in `flag_meanings`.


class LinkState(IntEnum):
    served = 0
    switching = 1
    no_led = 2
    absent = 3
    wifi = 4


class Variable(NamedTuple):
    dtype: str
    units: str
    long_name: str
    dims: tuple[str, ...] = ("user", "time")
    flag_meanings: tuple[str, ...] = ()  # The names of the values 0, 1, …, if they are categories.

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"units": self.units, "long_name": self.long_name}
        if words := [_NOT_IN_A_FLAG.sub("_", word) for word in self.flag_meanings]:
            attributes["flag_values"] = np.arange(len(words), dtype=self.dtype)
            attributes["flag_meanings"] = " ".join(words)
        return attributes


HELD = ("z", "posture")  # A trace has these only if users hold their receivers in several ways.
POSE = ("x", "y", "heading", "tilt", "azimuth", "roll")  # In the order of a `Pose`.
TRAFFIC = {
    "queue_bytes": Variable("f8", "byte", "size of the packets in the queue as this step begins"),
    "packets_offered": Variable("i4", "1", "packets that arrived in this step"),
    "packets_delivered": Variable("i4", "1", "packets whose last bit was sent in this step"),
    "packets_dropped": Variable("i4", "1", "packets dropped in this step"),
    "bytes_offered": Variable("f8", "byte", "size of the packets that arrived in this step"),
    "bytes_delivered": Variable("f8", "byte", "size of the packets delivered in this step"),
    "bytes_dropped": Variable("f8", "byte", "size of the packets dropped in this step"),
    "latency_sum": Variable("f8", "s", "sum of the latencies of this step's delivered packets"),
    "latency_sample": Variable("f8", "s", "latency of a random one of them, 0 if there is none"),
}
VARIABLES = {
    "x": Variable("f8", "m", "position along the corridor"),
    "y": Variable("f8", "m", "position across the corridor"),
    "z": Variable("f8", "m", "height of the receiver"),
    "posture": Variable("i1", "1", "posture of the user"),
    "heading": Variable("f8", "degree", "walking direction, from +x toward +y"),
    "tilt": Variable("f8", "degree", "receiver tilt in the room frame"),
    "azimuth": Variable("f8", "degree", "receiver azimuth in the room frame"),
    "roll": Variable("f8", "degree", "receiver roll"),
    "gain": Variable("f8", "1", "gain of each LED", ("user", "time", "led")),
    "serving_led": Variable("i2", "1", "serving LED, -1 for none"),
    "link_state": Variable("i1", "1", "state of the link", flag_meanings=(*LinkState.__members__,)),
    "line_of_sight": Variable("bool", "1", "whether the serving LED is seen directly"),
    "h_best": Variable("f8", "1", "strongest gain"),
    "h_eff": Variable("f8", "1", "gain in use"),
    "snr": Variable("f8", "1", "linear SNR, or SINR with interference"),
    "bits": Variable("i8", "1", "bits sent in this step"),
    "bit_errors": Variable("i8", "1", "bits received wrongly in this step"),
    "order": Variable("i2", "1", "order of the modulation, 0 where the light carries no bits"),
    "expected_ber": Variable("f8", "1", "probability that a bit of this step is wrong"),
    "capacity": Variable("f8", "bit/s", "capacity, with the share of airtime"),
    **TRAFFIC,
}
COORDINATES = {
    "user": Variable("i4", "1", "user", ("user",)),
    "time": Variable("f8", "s", "time", ("time",)),
    "led": Variable("i4", "1", "LED", ("led",)),
    **{f"led_{axis}": Variable("f8", "m", f"{axis} of the LED", ("led",)) for axis in "xyz"},
}


def variables_of(scenario: Scenario) -> dict[str, Variable]:
    """Return the variables that a run of this scenario records."""
    system = system_of(scenario)
    link, postures = system.link, system.motion.postures
    optional = {
        "z": postures.height_varies,
        "posture": len(postures) > 1,
        "gain": scenario.trace.per_led,
        "line_of_sight": system.scene.is_bounded,
        "order": link.modem.is_adaptive,
        # The BER of OOK follows from the SNR alone.
        "expected_ber": link.is_hybrid or not link.is_ook,
        "capacity": link.bandwidth_hz is not None,
        **dict.fromkeys(TRAFFIC, system.traffic is not None),
    }
    named = {"posture": VARIABLES["posture"]._replace(flag_meanings=(*postures.names,))}
    return {name: own for name, own in (VARIABLES | named).items() if optional.get(name, True)}


def heights_m(
    system: System, columns: Mapping[str, np.ndarray], shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return the heights of the receiver and of the body at some samples, each of this shape.

    `columns` holds those of `HELD` that the trace has. A missing body has the height 0.
    """
    bodies_m = np.array([posture.body_height_m or 0.0 for posture in system.motion.postures])
    return (
        np.broadcast_to(columns.get("z", system.channel.receiver_height_m), shape),
        np.broadcast_to(bodies_m[columns.get("posture", 0)], shape),
    )


def fixed_coordinates(scenario: Scenario) -> dict[str, Any]:
    """Return the values of every coordinate but time, which may be too long to hold."""
    x_m, y_m, z_m = scenario.leds.positions().T
    user, led = np.arange(scenario.users, dtype="i4"), np.arange(x_m.size, dtype="i4")
    return {"user": user, "led": led, "led_x": x_m, "led_y": y_m, "led_z": z_m}


def trace_attributes(
    scenario: Scenario, steered: Iterable[str], recordings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a trace's attributes. `steered` names the sections that a process controlled."""
    ran = with_steering(scenario, steered)
    error = multipath_error(system_of(scenario), system_of(ran)).user
    return {
        "Conventions": "CF-1.11",
        "title": f"Visible-light links in the scenario {scenario.name!r}",
        "history": f"Simulated by vlcsim {__version__}",  # No date: a seed gives one trace.
        "scenario": scenario.to_toml(),
        "seed": str(scenario.seed),
        "vlcsim_version": __version__,
        "numpy_version": np.__version__,
        "scipy_version": scipy.__version__,
        "plugins": json.dumps(origin(scenario).suppliers),
        "recordings": json.dumps(recordings),
        "steered": " ".join(sorted(steered)),
        # The correlation time and fade duration, for confidence intervals without the plugins.
        "memory_s": system_of(ran).correlation_time_s,
        "episode_s": system_of(ran).fade_duration_s,
        **({"multipath_error": error} if error else {}),
        "trace_format": TRACE_FORMAT,
    }
