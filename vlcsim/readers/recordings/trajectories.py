"""People's trajectories from a table with a row for each person and time."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.readers.recordings.columns import COMPASS, POSITION, STEP_END
from vlcsim.readers.recordings.crowds import ASSUMED_METRES, Crowd, Track
from vlcsim.readers.recordings.table import RecordingTable, split_at_gaps
from vlcsim.readers.recordings.walks import ONE_FLOOR, SPRINT_M_S
from vlcsim.readers.tables.text import METRES, SECONDS

CONSTANT_AXIS_NOTE = "{} never changes. If it is the height, name the right column with --columns."

# The thresholds in this module are choices, and were not fitted to data.
_LONGEST_INTERPOLATED_GAP_S = 1.0


def read_positions(table: RecordingTable) -> Crowd:
    """Return the trajectories in a table with a row for each person and time."""
    import pandas as pd

    has_footsteps = table.has("t", *STEP_END)
    table.keep_complete(POSITION + STEP_END if has_footsteps else POSITION)
    if has_footsteps:  # The end of each footstep becomes a row of its own.
        ends = {role.removeprefix("end_"): table.rows[role] for role in STEP_END}
        table.rows = pd.concat([table.rows, table.rows.assign(**ends)])
    table.read_as += [
        f"{'footsteps' if has_footsteps else 'positions'} from {table.names(POSITION)}",
        f"ids from {table.names(['id'])}" if table.has("id") else "one person",
    ]
    time_s = table.times_s()
    _require_plausible_height(table, time_s)
    unit_m = _length_unit_m(table)
    position_m = table[POSITION] @ [1, 1j] * (unit_m or 1)
    person = table[["id"]][:, 0] if table.has("id") else np.zeros(time_s.size)
    order = np.lexsort((time_s, person))
    person, time_s, position_m = person[order], time_s[order], position_m[order]

    step_s, step_m = np.diff(time_s), np.abs(np.diff(position_m))
    is_same_person = np.diff(person) == 0
    is_repeat, is_leg = is_same_person & (step_s == 0), is_same_person & (step_s > 0)
    if is_leg.sum() <= 4 * np.count_nonzero(is_repeat & (step_m > 0)):
        raise VlcsimError(
            "the rows do not make trajectories: people are in several places at once, or appear "
            "only once. Say which column is the person's id and which the time, with --columns."
        )
    speed_m_s = _usual_speed_m_s(step_m[is_leg], step_s[is_leg])
    _require_plausible_units(table, speed_m_s, position_m, has_length_unit=unit_m is not None)
    if table.has("frame") and (frames := np.median(step_s[is_leg]) * (table.rate_hz or 0)) > 1.5:
        table.read_as.append(f"a row every {frames:.0f} frames")

    kept = np.append(True, ~is_repeat)
    starts = np.flatnonzero(np.diff(person[kept])) + 1
    paths = zip(np.split(time_s[kept], starts), np.split(position_m[kept], starts), strict=True)
    # A person who waits takes no footstep, but is still there.
    gap_s = np.inf if has_footsteps else _LONGEST_INTERPOLATED_GAP_S
    people = [
        [Track(t[p], xy[p], is_noisy=not has_footsteps) for p in split_at_gaps(t, gap_s=gap_s)]
        for t, xy in paths
    ]
    x_changes, y_changes = np.ptp(position_m.real) > 0, np.ptp(position_m.imag) > 0
    if table.source.columns and len(people) > 1 and x_changes != y_changes:
        table.notes.append(CONSTANT_AXIS_NOTE.format("y" if x_changes else "x"))
    if table.has("floor") and (floors := table.rows["floor"].nunique()) > 1:
        table.notes.append(f"{table.names(['floor'])} names {floors:,} floors. {ONE_FLOOR}")
    heights_m = _height_range_m(table, order, unit_m or 1)
    return Crowd(people, tuple(table.read_as), tuple(table.notes), heights_m)


def _usual_speed_m_s(step_m: Floats, step_s: Floats) -> float:
    """Return the mean speed without the fastest 5% of the moves, which may be jumps."""
    speed_m_s = step_m / step_s
    if not speed_m_s.any():
        return 0.0
    is_usual = speed_m_s <= np.quantile(speed_m_s[speed_m_s > 0], 0.95, method="higher")
    return float(step_m[is_usual].sum() / step_s[is_usual].sum())


def _height_range_m(
    table: RecordingTable, order: NDArray[np.intp], unit_m: float
) -> tuple[float, float]:
    """Return the range of z, without a tracker's single errors. `order` sorts the rows."""
    if not table.has("z") or table.rows["z"].isna().all():
        return 0.0, 0.0
    z = table.rows["z"].iloc[order].dropna().to_numpy()
    unit_m = table.source.metres or METRES.get(table.columns["z"].unit, unit_m)
    z_m = scipy.ndimage.median_filter(z, 3, mode="nearest") * unit_m
    return float(z_m.min()), float(z_m.max())


def _length_unit_m(table: RecordingTable) -> float | None:
    """Return the unit of the positions, or None if none is stated and metres are assumed."""
    unit = table.length_unit
    if unit_m := table.source.metres or METRES.get(unit):
        table.read_as.append(f"lengths in units of {unit_m:g} m")
        return unit_m
    # Trackers that count frames write centimetres as often as metres, so nothing is assumed.
    if unit or table.has("frame"):
        cause = f"are in '{unit[:20]}', which is not known" if unit else "have no stated unit"
        raise VlcsimError(f"the positions {cause}. Give --unit: m, cm, mm or a number of metres.")
    table.read_as.append(ASSUMED_METRES)
    return None


def _require_plausible_units(
    table: RecordingTable,
    speed_m_s: float,
    position_m: NDArray[Any],
    *,
    has_length_unit: bool,
) -> None:
    """Raise if a unit was assumed, and the mean speed shows that it is wrong."""
    is_time_assumed = table.has("t") and table.columns["t"].unit not in (*SECONDS, "clock")
    if speed_m_s > SPRINT_M_S and (is_time_assumed or not has_length_unit):
        remedy = "Give the unit of length with --unit"
        if is_time_assumed:
            flag = table.columns_flag(["t", *POSITION], ["t_s", *POSITION])
            remedy += f", or that of time, as in {flag}"
        raise VlcsimError(f"people would move at {speed_m_s:.3g} m/s. {remedy}.")
    may_be_degrees = np.abs(position_m).max() < 202  # The largest is |180 + 90i|.
    if not has_length_unit and 0 < speed_m_s < 1e-4 and may_be_degrees:
        raise VlcsimError(
            "x and y barely change, as longitude and latitude would. Export metres: in SUMO, "
            "without --fcd-output.geo. If they are metres, give --unit m."
        )


def _require_plausible_height(table: RecordingTable, time_s: Floats) -> None:
    """Raise if a table has only x, y and z, and z cannot be a height. It may hold any sensor."""
    if not table.has("z") or table.has("id") or table.source.columns:
        return
    z_m = table.rows["z"].fillna(0).to_numpy() * (table.source.metres or 1)
    climb_m_s = np.abs(np.diff(z_m)).sum() / time_s.max()
    if table.columns["x"].unit not in METRES and z_m.std() > 0.3 and climb_m_s > 0.5:
        raise VlcsimError(
            "z changes too fast for a person's height in metres. If x, y and z are a phone's "
            f"angles, as MATLAB Mobile writes them, give {table.columns_flag('xyz', COMPASS)}. If "
            f"they are a position, give {table.columns_flag('xy', 'xy')}, and its unit. A "
            "gyroscope or a magnetometer gives no tilt."
        )
