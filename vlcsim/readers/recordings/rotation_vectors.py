"""Android's rotation vector, which is a unit quaternion's x, y and z, with or without its w."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from vlcsim.base.errors import VlcsimError
from vlcsim.readers.recordings.columns import (
    ACCELERATION,
    QUATERNION,
    ROTATION_VECTOR,
    refuse_unusable_sensor,
)
from vlcsim.readers.recordings.table import RecordingTable
from vlcsim.readers.tables.text import Column

_ROUNDING = 0.01  # Of a vector's length, if its parts have two decimals.
_WEAKEST_GRAVITY_G = 0.97  # An accelerometer at rest reads no less. This is a choice.


def refuse_unnamed(table: RecordingTable) -> None:
    """Raise if plain x, y and z may be a rotation vector, and not a position or gravity in g."""
    if not table.has(*"xyz") or table.source.columns or table.source.unit or table.length_unit:
        return
    length = np.linalg.norm(table["xyz"], axis=1)
    length = length[length > 0]
    if not length.size or table.rows["z"].nunique() < 2:
        return
    shortest, longest = np.quantile(length, [0.05, 0.99])
    if longest > 1 + _ROUNDING or shortest > 1 - _ROUNDING:
        return
    if (position := _position_of_w(table, "xyz")) is not None:
        table.columns["w"] = Column(position, "w", "")
        flag = table.columns_flag("xyzw", QUATERNION)
    elif table.columns["z"].position < table.columns["x"].position and longest < 0.5:
        return  # Sensor Logger writes z, y and x, and such small ones are refused as a sensor's.
    elif shortest < _WEAKEST_GRAVITY_G:
        refuse_unusable_sensor(table.name)
        flag = table.columns_flag("xyz", ROTATION_VECTOR)
    else:
        return
    raise VlcsimError(
        "x, y and z have no unit, and their vector is never longer than 1. If they are a phone's "
        f"rotation vector, give {flag}. If they are a position, give --unit. If they are "
        f"acceleration with gravity, in g, give {table.columns_flag('xyz', ACCELERATION)}."
    )


def _position_of_w(table: RecordingTable, roles: Sequence[str]) -> int | None:
    """Return the column that makes a unit quaternion with these in most of the first rows."""
    xyz = [table.columns[role].position for role in roles]
    for position in sorted(set(range(max(map(len, table.first_rows), default=0))) - set(xyz)):
        fits = 0
        for row in table.first_rows:
            with suppress(ValueError, IndexError):
                parts = [float(row[k].replace(",", ".")) for k in (*xyz, position)]
                fits += abs(np.hypot.reduce(parts) - 1) < _ROUNDING and parts[3] != 0
        if fits > 0.8 * len(table.first_rows):
            return position
    return None


def complete(table: RecordingTable) -> None:
    """Set qw = √(1 − qx² − qy² − qz²) if it is missing, or if it is always 0 and cannot be."""
    if not table.has(*ROTATION_VECTOR) or (table.has("qw") and table.rows["qw"].any()):
        return
    length = np.linalg.norm(table[ROTATION_VECTOR], axis=1)
    formula = "sqrt(1 - qx² - qy² - qz²)"
    if np.mean(length > 1 + _ROUNDING) > 0.05:
        raise VlcsimError(
            f"{table.names(ROTATION_VECTOR)} have no qw, and are too large for the parts of a unit "
            "quaternion. Say which column is which with --columns."
        )
    if not table.has("qw") and (position := _position_of_w(table, ROTATION_VECTOR)) is not None:
        raise VlcsimError(
            f"{table.names(ROTATION_VECTOR)} are not a whole quaternion, and column {position + 1} "
            "holds its fourth part. Name all four in --columns."
        )
    if table.has("qw"):
        if not np.any((length > 0) & (length < 1 - _ROUNDING)):
            return
        table.notes.append(
            f"{table.names(['qw'])} is always 0, as some Android phones write it, so {formula} is "
            "used in its place."
        )
    table.columns["qw"] = table.columns.get("qw", Column(-1, "", ""))._replace(name=formula)
    table.rows = table.rows.assign(qw=np.sqrt(np.maximum(1 - length**2, 0)))
