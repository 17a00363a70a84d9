"""Trajectories that a program generated as waypoints: ns-2 traces and BonnMotion's format."""

import re
from collections import defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np

from vlcsim.base.errors import VlcsimError, warn
from vlcsim.readers.recordings.crowds import Crowd, Track
from vlcsim.readers.recordings.source import Recording
from vlcsim.readers.recordings.walks import SAME_PLACE_M, TICK_S
from vlcsim.readers.tables.limits import HEAD_SIZE

_LONGEST_DURATION_S = 1e9

_NODE = r"\$node_\(([0-9]{1,9})\)"
_UNSIGNED = r"((?:[0-9]{1,20}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)"
_SIGNED = _UNSIGNED.replace("(", "([-+]?", 1)
_NS2_SET = re.compile(rf'(?:\$ns_? at {_UNSIGNED} " ?)?{_NODE} set ([XYZ])_ {_SIGNED}(?(1) ?")')
_NS2_MOVE = re.compile(
    rf'\$ns_? at {_UNSIGNED} " ?{_NODE} setdest {_SIGNED} {_SIGNED} {_UNSIGNED} ?"'
)

_Waypoints: TypeAlias = list[tuple[float, complex]]  # Each is a time and a position.


class _Move(NamedTuple):
    """A command of ns-2: walk to the destination at this speed."""

    time_s: float
    destination_m: complex
    speed_m_s: float


class _Placement(NamedTuple):
    """A command of ns-2: set one coordinate at once."""

    time_s: float
    axis: str
    value_m: float


def is_ns2(text: str) -> bool:
    return "$node_(" in text[:HEAD_SIZE]


def read_ns2(text: str, source: Recording) -> Crowd:
    """Return the trajectories in an ns-2 movement trace, as BonnMotion and setdest write it."""
    unit_m = source.metres or 1
    starts: dict[int, dict[str, float]] = defaultdict(dict)
    commands: dict[int, list[_Move | _Placement]] = defaultdict(list)
    heights_m = []
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        line = " ".join(line.partition("#")[0].split()).rstrip("; ")
        if match := _NS2_SET.fullmatch(line):
            placement = _Placement(float(match[1] or 0), match[3], float(match[4]) * unit_m)
            if placement.axis == "Z":
                heights_m.append(placement.value_m)
            elif placement.time_s:
                commands[int(match[2])].append(placement)
            else:
                starts[int(match[2])][placement.axis] = placement.value_m
        elif match := _NS2_MOVE.fullmatch(line):
            time_s, node, x, y, speed = map(float, match.groups())
            commands[int(node)].append(_Move(time_s, complex(x, y) * unit_m, speed * unit_m))
        elif number == len(lines) and line.startswith("$"):
            warn(f"{source.path}: the last line is cut short, so it is left out.")
        elif "$node_" in line:
            raise VlcsimError(
                f"line {number} is not understood: {line[:100]}\nWrite either $node_(0) set X_ 1.5 "
                'or $ns_ at 2.0 "$node_(0) setdest X Y SPEED", with decimal points.'
            )
    nodes = []
    for node in sorted(starts.keys() | commands.keys()):
        if not starts[node].keys() >= {"X", "Y"}:
            raise VlcsimError(
                f"node {node} has no starting point. Add its set X_ and set Y_ lines."
            )
        nodes.append(_ns2_waypoints(complex(starts[node]["X"], starts[node]["Y"]), commands[node]))
    return _from_waypoints(nodes, heights_m, "an ns-2 trace", source)


def _ns2_waypoints(start_m: complex, commands: list[_Move | _Placement]) -> _Waypoints:
    """Return the waypoints of one node. A new command ends the leg that is under way."""
    waypoints = [(0.0, start_m)]
    for command in sorted(commands, key=lambda command: command.time_s):
        time_s, (arrival_s, here_m) = command.time_s, waypoints[-1]
        if arrival_s > time_s:
            waypoints.pop()
            left_s, from_m = waypoints[-1]
            here_m = from_m + (here_m - from_m) * (time_s - left_s) / (arrival_s - left_s)
        waypoints.append((time_s, here_m))
        if isinstance(command, _Placement):
            place_m = {"X": here_m.real, "Y": here_m.imag, command.axis: command.value_m}
            waypoints.append((time_s, complex(place_m["X"], place_m["Y"])))
        elif command.speed_m_s > 1e-9:
            walk_s = abs(command.destination_m - here_m) / command.speed_m_s
            waypoints.append((time_s + walk_s, command.destination_m))
    return waypoints


def read_bonnmotion(text: str, name: str, source: Recording) -> Crowd | None:
    """Return the trajectories in BonnMotion's own format, or None if the text is in another.

    Each line holds one node's waypoints, each as "t x y" or "t x y z". There is no header, so the
    format is recognised by the file's `name`, or else by trying to read it.
    """
    is_named = ".movements" in name.lower()
    last_line_read = 0
    for width in (4,) if text.startswith("#3D") else (3, 4):
        nodes, heights_m, number, offset = [], [], 1, 0
        for line in re.finditer(r"(?m)^[ \t]*([^#\s].*)", text):
            number, offset = number + text.count("\n", offset, line.start()), line.start()
            try:
                points = np.array(line[1].split(), float).reshape(-1, width)
            except ValueError:
                break
            time_s, x, y = points.T[:3]
            # Unlike a row of a table, every node starts at time 0 and moves forward in time.
            if not (np.all(np.abs(points) < 1e30) and np.all(np.diff(time_s, prepend=0) >= 0)):
                break
            if time_s[0] != 0 and not is_named:
                break
            nodes.append(list(zip(time_s, (x + 1j * y) * (source.metres or 1), strict=True)))
            heights_m += (points[:, 3:].ravel() * (source.metres or 1)).tolist()
        else:
            if nodes and (is_named or max(map(len, nodes)) > 1):
                form = f"BonnMotion's waypoints, {' '.join('txyz'[:width])}"
                return _from_waypoints(nodes, heights_m, form, source)
        last_line_read = max(last_line_read, number)
    if is_named:
        raise VlcsimError(
            f"line {last_line_read} is not a node's waypoints, each as t x y or t x y z, in order "
            "of time. Export it again from BonnMotion. If it is a table, give --columns."
        )
    return None


def _from_waypoints(
    nodes: list[_Waypoints], heights_m: list[float], form: str, source: Recording
) -> Crowd:
    """Return a crowd in which each node stays at its last waypoint until all have arrived."""
    end_s = max((waypoints[-1][0] for waypoints in nodes), default=0)
    if not 1e-3 < end_s < _LONGEST_DURATION_S:
        raise VlcsimError(f"its movements take {end_s:.3g} s. Check their times and speeds.")
    return Crowd(
        [[_track([*waypoints, (end_s, waypoints[-1][1])])] for waypoints in nodes],
        read_as=(form, f"lengths in units of {source.metres or 1:g} m"),
        height_range_m=(min(heights_m, default=0.0), max(heights_m, default=0.0)),
    )


def _track(waypoints: _Waypoints) -> Track:
    """Return the track through waypoints. A change of place at one time takes one tick."""
    time_s, position_m = map(np.array, zip(*waypoints, strict=True))
    distinct_s, first = np.unique(np.round(time_s, 6), return_index=True)
    arrived_m, left_m = position_m[first], position_m[np.append(first[1:], 0) - 1]
    is_moved = np.abs(left_m - arrived_m) > SAME_PLACE_M
    time_s = np.append(distinct_s, np.round(distinct_s[is_moved] + TICK_S, 6))
    time_s, kept = np.unique(time_s, return_index=True)
    return Track(time_s, np.append(arrived_m, left_m[is_moved])[kept], is_noisy=False)
