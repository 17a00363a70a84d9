"""Read measured light: poses, and at each a reading for every LED or one of the illuminance."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.files import PathLike
from vlcsim.readers.tables import Table, read_table, table_of

_LENGTHS, _ANGLES = ("x", "y", "z"), ("tilt", "azimuth", "roll", "heading")
_DEGREES = {"": 1.0, "deg": 1.0, "rad": 180 / np.pi}
_LUX = re.compile(r"(?<!f)lux|lx|illuminance")  # A flux is no illuminance.
_ONLY_LED = re.compile(r"led|rssi?|power|signal|reading")
_DECIBELS = re.compile(r"(?<![a-z])d_?b_?(m|w|v|[uμ]v|fs)?(?![a-z])|decibel")
_TO_LINEAR = "Convert them to a linear unit: 10^(dB/10) if optical, and 10^(dB/20) if electrical."


class Measurements(NamedTuple):
    """The readings at n poses.

    Attributes:
        source: The file, or words for a DataFrame. Messages start with it.
        lines: The line of each pose in the file, or its row in a DataFrame. Shape (n,).
        poses: The given parts of the poses, such as "x_m" and "tilt_deg". Shapes (n,).
        values: Shape (LEDs, n), or (1, n) for lux. An empty cell is NaN.
        names: The written name of each column of `values`.
        are_lux: Whether the values are the illuminance from all LEDs together.
        unused: The names of the numeric columns that were not read.
    """

    source: str
    lines: Ints
    poses: dict[str, Floats]
    values: Floats
    names: list[str]
    are_lux: bool
    unused: list[str]


def read_measurements(source: PathLike | pd.DataFrame, *, led_count: int) -> Measurements:
    """Read a file or a DataFrame of readings in a room with so many LEDs."""
    if isinstance(source, pd.DataFrame):
        table = table_of(source, required=("x", "y"))
    else:
        table = read_table(source, required=("x", "y"), what="measurement")
    pose_keys = [key for key in (*_LENGTHS, *_ANGLES) if key in table.columns]
    others = [key for key in table.columns if key not in pose_keys]
    keys, are_lux = _reading_keys(table, others, led_count)
    values = np.array([table.rows[key].to_numpy(float) for key in keys])
    _require_linear(table, keys, values, are_lux=are_lux)
    poses = {f"{key}_m": table.lengths_m(key) for key in pose_keys if key in _LENGTHS}
    poses |= {f"{key}_deg": _angles_deg(table, key) for key in pose_keys if key in _ANGLES}
    has_reading, lines = ~np.isnan(values).all(axis=0), table.rows.index.to_numpy()
    has_pose = ~np.isnan(list(poses.values())).any(axis=0)
    if (lost := lines[has_reading & ~has_pose]).size:
        warn(
            f"{table.path}: rows that lack one of {', '.join(pose_keys)} are left out. There are "
            f"{lost.size:,}, from line {lost[0]} on."
        )
    kept = has_reading & has_pose
    return Measurements(
        source=str(table.path),
        lines=lines[kept],
        poses={name: column[kept] for name, column in poses.items()},
        values=np.ascontiguousarray(values[:, kept]),
        names=[table.columns[key].name for key in keys],
        are_lux=are_lux,
        unused=[table.columns[key].name for key in others if key not in keys],
    )


def _reading_keys(table: Table, keys: list[str], led_count: int) -> tuple[list[str], bool]:
    """Return the columns of the readings in the order of the LEDs, and whether they are lux."""
    series: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
    for key in keys:
        if match := re.fullmatch(r"(\D*)(\d+)(\D*)", key):
            series[match[1].strip("_"), match[3]].append((int(match[2]), key))
    numbered = [[key for _, key in sorted(columns)] for columns in series.values()]
    lux = [key for key in keys if _LUX.search(key) or _LUX.search(table.columns[key].unit)]
    choices = [(columns, False) for columns in numbered if len(columns) == led_count]
    if len(lux) == 1 and not any(lux == columns for columns, _ in choices):
        choices.append((lux, True))
    if led_count == 1 and not choices:
        choices = [([key], False) for key in keys if _ONLY_LED.fullmatch(key)]
    if len(choices) == 1:
        return choices[0]

    def listed(columns: list[str]) -> str:
        names = [repr(table.columns[key].name) for key in columns]
        return ", ".join(names if len(names) < 5 else [*names[:2], "…", names[-1]])

    if choices:
        cause = f"the readings may be {listed(choices[0][0])} or {listed(choices[1][0])}. Keep one."
    elif numbered:
        longest = max(numbered, key=len)
        cause = (
            f"the number of columns of readings is {len(longest)} ({listed(longest)}), but the "
            f"number of LEDs is {led_count}. Give one column for each LED. It may be empty."
        )
    else:
        cause = (
            "no column holds readings. Number one column for each LED, as in led_0 and led_1, or "
            "name one column lux."
        )
    raise VlcsimError(f"{table.path}: {cause}")


def _require_linear(table: Table, keys: list[str], values: Floats, *, are_lux: bool) -> None:
    """Raise unless the readings are in one unit that is proportional to optical power."""
    columns = [table.columns[key] for key in keys]
    if in_db := [c.name for c in columns if _DECIBELS.search(f"{c.name} {c.unit}".lower())]:
        raise VlcsimError(f"{table.path}: the readings {in_db[0]!r} are in dB. {_TO_LINEAR}")
    if (values < 0).sum() > (values > 0).sum():
        raise VlcsimError(
            f"{table.path}: most readings are negative, so they look like dB. {_TO_LINEAR}"
        )
    if len(units := sorted({column.unit for column in columns} - {""})) > 1:
        raise VlcsimError(
            f"{table.path}: the readings have the units {units[0]!r} and {units[1]!r}. Use one."
        )
    unit = columns[0].unit or keys[0].rpartition("_")[2]
    if are_lux and (unit not in ("lx", "lux") if columns[0].unit else unit in ("klx", "klux")):
        raise VlcsimError(f"{table.path}: the illuminance is in {unit!r}. Convert it to lux.")


def _angles_deg(table: Table, key: str) -> Floats:
    column = table.columns[key]
    if column.unit not in _DEGREES:
        raise VlcsimError(
            f"{table.path}: the unit of the column {column.name!r} is not known. Give angles in "
            "deg or rad."
        )
    return table.rows[key].to_numpy(float) * _DEGREES[column.unit]
