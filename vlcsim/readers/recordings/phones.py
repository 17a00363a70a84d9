"""A phone's recorded orientation, from a quaternion, angles, gravity or raw acceleration.

A phone's own axes are x to the right, y to the top edge, and z out of the screen.
"""

import re
import warnings
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import WARNING_FILTERS, VlcsimError, warn
from vlcsim.readers.recordings import rotation_vectors
from vlcsim.readers.recordings.columns import (
    ACCELERATION,
    COMPASS,
    EULER,
    GRAVITY,
    INCLINATION,
    POSITION,
    QUATERNION,
    refuse_unusable_sensor,
)
from vlcsim.readers.recordings.table import RecordingTable, smooth, split_at_gaps
from vlcsim.readers.tables.text import METRES

_STANDARD_GRAVITY_M_S2 = 9.80665
_XYZ = ("x", "y", "z")  # The axes of a sensor that the header does not name.
_VECTORS = (GRAVITY, ACCELERATION, _XYZ)
# For each set of angles: who defines them, and the signs that make them turns about z, x and y.
_CONVENTIONS: dict[tuple[str, ...], tuple[str, Floats]] = {
    EULER: ("Core Motion", np.array([1.0, 1, 1])),
    COMPASS: ("Android", np.array([-1.0, -1, 1])),
}

# The thresholds in this module are choices, and were not fitted to data.
_LONGEST_INTERPOLATED_GAP_S = 5.0
_COMPASS_SIGMA_S = 1.0  # This follows a turn at a corner, but not the sway of a stride, near 1 Hz.
_JUMP_DEG_S, _JUMP_MEDIANS = 300.0, 15.0  # A jump of the compass is faster than both of these.
_FACE_DOWN_DEG = 110.0  # This polar angle is well past upright.
_FOOTSTEP_SIGMA_S = 0.2  # This passes 4% of the acceleration of two footsteps a second.


class Phone(NamedTuple):
    """A phone's recorded orientation, relative to the heading of its user.

    Attributes:
        time_s: Shape (n,), increasing from 0.
        angles_deg: Tilt, azimuth and roll, shape (3, n).
        sensor: "quaternion", "attitude", "gravity" or "acceleration".
        notes: Sentences for the user about what may be wrong.
        read_as: Phrases for the user about how the file was understood.
    """

    time_s: Floats
    angles_deg: Floats
    sensor: str
    notes: tuple[str, ...]
    read_as: tuple[str, ...] = ()

    @property
    def has_azimuth(self) -> bool:
        return self.sensor in ("quaternion", "attitude")

    def at(self, time_s: Floats) -> Floats:
        """Return the angles at any times in the recording, shape (3, times), by SLERP."""
        after = np.maximum(np.searchsorted(self.time_s, time_s), 1)
        near = np.union1d(after - 1, after)
        tilt, azimuth, roll = self.angles_deg[:, near]
        known = Rotation.from_euler("ZYX", np.column_stack([azimuth, tilt, roll]), degrees=True)
        azimuth, tilt, roll = _euler_deg(Slerp(self.time_s[near], known)(time_s), "ZYX")
        return np.array([tilt, azimuth if self.has_azimuth else np.zeros_like(azimuth), roll])


def holds_sensor(table: RecordingTable) -> bool:
    """Tell whether a table holds a phone's sensor and not positions. Both may have x, y and z."""
    if not table.has("x", "y"):
        return True
    x = table.columns["x"]
    if re.search(r"/s|^[μu]t$", x.unit):  # An acceleration, a rate of turn or a magnetic field.
        return True
    if not table.has("z") or table.has("id") or table.source.columns or x.unit in METRES:
        return False
    if table.columns["z"].position < x.position:  # Sensor Logger writes z, y and x.
        return True
    spread = table.rows[list(_XYZ)].std().round(6)
    keeps_height = spread["z"] < 0.05 * spread.max()
    return not keeps_height and _gravity_size(table[_XYZ]) > 0


def read_phone(table: RecordingTable) -> Phone:
    """Return the orientation that the table's best sensor gives, trimmed and without long gaps."""
    rotation_vectors.complete(table)
    source, notes, roles = table.source, table.notes, _best_sensor(table)
    is_confirmed = roles == GRAVITY and _gravity_confirms_angles(table)
    angle_roles = _angle_roles(table) if is_confirmed or "pitch" in roles else ()
    table.keep_complete(roles + angle_roles if is_confirmed else roles)
    table.read_as.append(f"a phone's orientation from {table.names(angle_roles or roles)}")
    length = np.linalg.norm(table[roles], axis=1)
    if roles == QUATERNION:
        table.keep(np.abs(length - np.median(length)) < 0.05 * length, "a unit quaternion")
    elif roles in _VECTORS:
        table.keep(length > 1e-6, "a direction")
    time_s = _sort_by_time(table)
    clock = table.read_as.pop()  # The phrase on the clock is to come last.
    segments = split_at_gaps(time_s, gap_s=_LONGEST_INTERPOLATED_GAP_S)
    if roles == QUATERNION:
        sensor, angles_deg = "quaternion", _from_rotations(Rotation.from_quat(table[roles]))
        if table.has("t") and table.names(["t", "qw"]) == "Time (s), W":
            inverse = table.columns_flag(QUATERNION, ("-qx", "-qy", "-qz", "qw"))
            notes.append(f"If this is from an NGIMU, which writes the inverse, give {inverse}.")
    elif angle_roles:
        unit, system = _angle_unit(table, angle_roles), _CONVENTIONS[angle_roles][0]
        table.read_as.append(f"in {unit}, as {system} defines them")
        sensor, angles_deg = "attitude", _from_rotations(Rotation.from_euler("ZXY", _turns(table)))
    elif roles == INCLINATION:
        sensor, angles_deg = "gravity", _from_upward(_upward_from_inclination(table))
    else:
        sign = _upward_sign(table, roles)
        table.read_as.append(f"pointing {'up' if sign > 0 else 'down'} at rest")
        sensor, angles_deg = _from_vector(roles, table[roles] * sign, time_s, segments)
    if sensor in ("quaternion", "attitude"):
        angles_deg[1] = _azimuth_about_heading_deg(angles_deg, time_s, segments)
    else:
        filtered = "is raw, so it is low-pass filtered, which also hides the fast sway. It "
        notes.append(
            f"The {sensor} {filtered if sensor == 'acceleration' else ''}gives no azimuth, so "
            "that is 0. A recording with a quaternion gives all three angles."
        )
    kept = (time_s >= source.trim_s) & (time_s <= time_s[-1] - source.trim_s)
    if kept.sum() < 2:
        raise VlcsimError(f"nothing is left of its {time_s[-1]:.4g} s. Lower --trim-s.")
    time_s = _without_gaps(time_s, segments, kept, notes)
    _warn_if_face_down(table, roles, angles_deg[:, kept])
    return Phone(time_s, angles_deg[:, kept], sensor, tuple(notes), (*table.read_as, clock))


def _best_sensor(table: RecordingTable) -> tuple[str, ...]:
    """Return the roles of the columns that tell the orientation best."""
    if table.has(*QUATERNION):
        return QUATERNION
    if table.has(*INCLINATION):
        return INCLINATION
    for roles in _VECTORS:
        if not table.has(*roles) or re.search(r"/s$|^[μu]t$", table.columns[roles[0]].unit):
            continue
        # Many loggers write a gyroscope as gx, gy and gz, so the values must look like gravity.
        if _gravity_size(table[roles]) and (roles != GRAVITY or _keeps_length(table[roles])):
            return roles
    if angle_roles := _angle_roles(table):
        _require_known_convention(table)
        return angle_roles
    if table.has(*POSITION):
        refuse_unusable_sensor(f"{table.names(POSITION)} {table.name}")
    raise VlcsimError(
        "its vectors are not the size of gravity, in g or m/s², so they say nothing of tilt. Use "
        "the orientation, gravity or total acceleration sensor, or check the order in --columns."
    )


def _warn_if_face_down(table: RecordingTable, roles: tuple[str, ...], angles_deg: Floats) -> None:
    tilt, _, roll = np.radians(angles_deg)
    polar_deg = np.degrees(np.arccos(np.median(np.cos(tilt) * np.cos(roll))))
    if polar_deg > _FACE_DOWN_DEG:
        remedy = "+z is not the screen's normal, or the columns are in another order"
        if roles in _VECTORS:
            written_z = np.median(table[roles][:, 2]) * (table.columns[roles[2]].sign or 1)
            remedy = f"give {_flag_with_sign(table, roles, '+' if written_z > 0 else '-')}"
        warn(
            f"{table.source.path}: the screen faces down, {polar_deg:.0f}° from straight up. "
            f"If it did not, {remedy}."
        )


def _sort_by_time(table: RecordingTable) -> Floats:
    """Sort the rows and return their times. Rows that share a time are spread up to the next."""
    table.rows = table.rows.assign(time_s=table.times_s())
    steps_s = np.diff(table.rows["time_s"])
    if steps_s.min() < -_LONGEST_INTERPOLATED_GAP_S and steps_s.max() > 0:
        raise VlcsimError(
            f"at line {table.rows.index[steps_s.argmin() + 1]} the time jumps back by "
            f"{-steps_s.min():.4g} s. If two recordings are joined there, save each in a file of "
            "its own. Otherwise sort the rows by time."
        )
    if steps_s.min() <= 0:
        table.rows = table.rows.drop_duplicates().sort_values("time_s", kind="stable")
    stamps_s, first = np.unique(table.rows["time_s"], return_index=True)
    last_s = 2 * stamps_s[-1] - stamps_s[-2]
    count = len(table.rows)
    return np.interp(np.arange(count), np.append(first, count), np.append(stamps_s, last_s))


def _without_gaps(time_s: Floats, segments: list[slice], kept: Bools, notes: list[str]) -> Floats:
    """Return the kept times from 0, with each gap between segments shortened to a median step."""
    steps_s = np.diff(time_s, prepend=0)
    starts = [segment.start for segment in segments[1:]]
    cut_s = np.zeros_like(time_s)
    cut_s[starts] = steps_s[starts] - np.median(steps_s[1:])
    if starts:
        notes.append(
            f"Gaps without samples are cut out: {len(starts)}, of {cut_s.sum():.4g} s in all."
        )
    time_s = (time_s - np.cumsum(cut_s))[kept]
    return time_s - time_s[0]


# Angles, as apps define them.


def _angle_roles(table: RecordingTable) -> tuple[str, ...]:
    return next((roles for roles in _CONVENTIONS if table.has(*roles)), ())


def _angle_unit(table: RecordingTable, roles: tuple[str, ...]) -> str:
    """Return "degrees" or "radians": as stated, or else degrees if the angles go past 2π."""
    stated = table.columns[roles[1]].unit
    passes_two_pi = np.any(np.abs(table[roles]) > 6.3, axis=1).mean() > 0.01
    return "degrees" if stated == "deg" or (stated != "rad" and passes_two_pi) else "radians"


def _radians(table: RecordingTable, roles: tuple[str, ...]) -> Floats:
    return np.radians(table[roles]) if _angle_unit(table, roles) == "degrees" else table[roles]


def _turns(table: RecordingTable) -> Floats:
    """Return the turns about the phone's z, then x, then y, in radians, shape (rows, 3)."""
    roles = _angle_roles(table)
    return _radians(table, roles) * _CONVENTIONS[roles][1]


def _gravity_confirms_angles(table: RecordingTable) -> bool:
    """Tell whether the angles give the direction of gravity to 0.5°, in 95% of the rows."""
    if not _angle_roles(table):
        return False
    _, pitch, roll = _turns(table).T
    gravity = table[GRAVITY]
    up = np.column_stack(
        [-np.cos(pitch) * np.sin(roll), np.sin(pitch), np.cos(pitch) * np.cos(roll)]
    )
    along, length = np.abs(np.sum(up * gravity, axis=1)), np.linalg.norm(gravity, axis=1)
    return bool(np.mean(along > np.cos(np.radians(0.5)) * length) > 0.95)


def _require_known_convention(table: RecordingTable) -> None:
    """Raise unless the names of the angles or the user have told how they are defined."""
    roles = _angle_roles(table)
    is_core_motion = re.match("(?i)attitude|motion", table.columns["pitch"].name)
    if roles == EULER and not is_core_motion and not table.source.columns:
        raise VlcsimError(
            "apps disagree on the axes and signs of yaw, pitch and roll. Export a quaternion or "
            f"gravity. Or, if pitch is about the phone's x, give {table.columns_flag(EULER, EULER)}"
            " if raising the top edge makes it positive (iOS), and "
            f"{table.columns_flag(EULER, COMPASS)} if that makes it negative (Android)."
        )
    if np.mean(np.abs(_turns(table)[:, 1]) > np.radians(90.5)) > 0.01:
        raise VlcsimError(
            "its pitch goes past 90°, so the angles follow another convention than "
            f"{_CONVENTIONS[roles][0]}'s, or are in another order. Export a quaternion or gravity."
        )


def _upward_from_inclination(table: RecordingTable) -> Floats:
    """Return the upward vector, shape (rows, 3), from its angles atan2(y, z) and atan2(x, z)."""
    if PurePosixPath(table.name).stem.lower() in ("upright", "side"):
        raise VlcsimError("phyphox measures these angles from another pose. Export its table Flat.")
    table.read_as.append(f"in {_angle_unit(table, INCLINATION)}, as phyphox's Flat defines them")
    along, across = _radians(table, INCLINATION).T
    scale = np.abs(np.cos(across))
    up = [np.sin(across) * np.abs(np.cos(along)), np.sin(along) * scale, np.cos(along) * scale]
    return np.column_stack(up)


# Gravity and acceleration. Vectors are in the phone's axes, with shape (rows, 3).


def _gravity_size(vectors: Floats) -> float:
    """Return 1 if the vectors hold gravity in g, 9.81 if in m/s², and 0 if they do not hold it."""
    vectors = vectors[np.linalg.norm(vectors, axis=1) > 0]
    if not vectors.size:
        return 0
    length = np.median(np.linalg.norm(vectors, axis=1))
    if not _keeps_length(vectors) and np.linalg.norm(np.median(vectors, axis=0)) < length / 4:
        return 0  # They point every way, as rates of turn and linear acceleration do.
    return next((g for g in (1, _STANDARD_GRAVITY_M_S2) if abs(length / g - 1) < 0.2), 0)


def _keeps_length(vectors: Floats) -> bool:
    """Tell whether vectors keep their length, as gravity does and raw acceleration does not."""
    low, high = np.nanquantile(np.linalg.norm(vectors, axis=1), [0.25, 0.75])
    return bool(high - low < 0.02 * high)


def _flag_with_sign(table: RecordingTable, roles: tuple[str, ...], sign: str) -> str:
    """Return the --columns that gives this file's vector the sign "+" or "-"."""
    names = GRAVITY if roles != ACCELERATION and _keeps_length(table[roles]) else ACCELERATION
    return table.columns_flag(roles, [sign + name for name in names])


def _upward_sign(table: RecordingTable, roles: tuple[str, ...]) -> int:
    """Return 1 if the vectors point up at rest, as on Android, and −1 if down, as on iOS."""
    if any(table.columns[role].sign for role in roles):
        return 1  # The user's sign has been applied already.
    vectors = table[roles]
    in_g = _gravity_size(vectors) == 1
    if roles == GRAVITY or (roles == ACCELERATION and not in_g):
        return -1 if in_g else 1
    # The other forms come with either sign, but a screen that is in use faces upward.
    mean_z = np.mean(vectors[:, 2] / np.linalg.norm(vectors, axis=1))
    remedy = (
        f"Give {_flag_with_sign(table, roles, '+')} if z is positive while the phone lies screen "
        f"up, and {_flag_with_sign(table, roles, '-')} if it is negative."
    )
    if abs(mean_z) < 0.2:  # The screen is within 12° of upright.
        raise VlcsimError(f"Android and iOS give these vectors opposite signs. {remedy}")
    if mean_z < 0:
        table.notes.append(
            f"z is negative, which is read as an iPhone with its screen up. {remedy}"
        )
    return 1 if mean_z > 0 else -1


def _from_vector(
    roles: tuple[str, ...], up: Floats, time_s: Floats, segments: list[slice]
) -> tuple[str, Floats]:
    """Return the sensor's name and the angles. Raw acceleration is low-pass filtered first."""
    if roles != ACCELERATION and _keeps_length(up):
        return "gravity", _from_upward(up)
    for part in segments:
        for axis in up.T:
            axis[part] = smooth(time_s[part], axis[part], sigma_s=_FOOTSTEP_SIGMA_S, trend=False)
    return "acceleration", _from_upward(up)


# Tilt, azimuth and roll, in degrees, with shape (3, rows).


def _from_upward(up: Floats) -> Floats:
    """Return the angles from the upward vector. It tells nothing of the azimuth, which is 0."""
    right, top, normal = up.T
    tilt, roll = np.arctan2(-top, np.hypot(right, normal)), np.arctan2(-right, normal)
    return np.degrees([tilt, np.zeros_like(tilt), roll])


def _from_rotations(rotations: Rotation) -> Floats:
    """Return the angles of rotations from the phone's axes to the world's.

    The receiver's +x is the phone's +y, and its +y is the phone's −x. So the phone's turns about
    z, x and y are the azimuth (plus a constant), minus the tilt, and the roll.
    """
    yaw, pitch, roll = _euler_deg(rotations, "ZXY")
    return np.array([-pitch, yaw, roll])


def _euler_deg(rotations: Rotation, axes: str) -> Floats:
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # The angles still make that rotation.
        return rotations.as_euler(axes, degrees=True).T


def _azimuth_about_heading_deg(angles_deg: Floats, time_s: Floats, segments: list[slice]) -> Floats:
    """Return the azimuth without the compass's jumps and the slowly varying heading. Shape (n,)."""
    tilt, azimuth, roll = np.radians(angles_deg)
    # Indoors, a phone may correct its north by tens of degrees from one sample to the next.
    turn = np.diff(azimuth) - np.sin(tilt[1:]) * _wrapped(np.diff(roll))  # About the vertical.
    turn, steps_s = _wrapped(turn), np.diff(time_s)
    rate_deg_s = np.degrees(np.abs(turn)) / np.maximum(steps_s, np.median(steps_s))
    is_jump = (rate_deg_s > _JUMP_DEG_S) & (rate_deg_s > _JUMP_MEDIANS * np.median(rate_deg_s))
    azimuth[1:] -= np.cumsum(np.where(is_jump, turn, 0))
    # The top edge is smoothed as a horizontal vector. That needs no unwrapping, and gives little
    # weight to the times at which the edge points up.
    edge = np.cos(tilt) * np.exp(1j * azimuth)
    heading = [smooth(time_s[p], edge[p], sigma_s=_COMPASS_SIGMA_S, trend=False) for p in segments]
    return np.degrees(_wrapped(azimuth - np.angle(np.concatenate(heading))))


def _wrapped(radians: Floats) -> Floats:
    return radians - 2 * np.pi * np.round(radians / (2 * np.pi))
