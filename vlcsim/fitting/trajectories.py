"""Fit a mobility model to people's recorded trajectories."""

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.fitting.heat_maps import time_in_cells
from vlcsim.fitting.results import Spread, TrajectoryFit
from vlcsim.fitting.sections import heat_map_lines, mobility_section, patrol_lines
from vlcsim.readers.recordings import Crowd
from vlcsim.readers.recordings.source import Recording
from vlcsim.readers.recordings.trajectories import CONSTANT_AXIS_NOTE


def fit_trajectories(crowd: Crowd, source: Recording, heat_map_m: float | None) -> TrajectoryFit:
    speed_m_s, leg_s = crowd.speeds()
    walking_s = np.where(speed_m_s > 0, leg_s, 0)
    position_m = np.concatenate([track.position_m for track in crowd.tracks])
    anyone_walks = walking_s.any()
    notes = list(crowd.notes)
    if not anyone_walks:
        notes.append("Nobody walks. Check the rate, and the units of time and length.")
    for axis, along_m in (("x", position_m.real), ("y", position_m.imag)):
        if anyone_walks and np.ptp(along_m) == 0 and CONSTANT_AXIS_NOTE.format(axis) not in notes:
            notes.append(CONSTANT_AXIS_NOTE.format(axis))
    if once := sum(len(person) == 1 and person[0].time_s.size == 1 for person in crowd.people):
        notes.append(f"People who are seen only once: {once:,}. Look for a mistyped id.")
    # A scenario draws one speed for each leg, so its distribution is weighted by distance.
    speed_by_distance = _spread(speed_m_s, leg_s * speed_m_s) if anyone_walks else None
    if heat_map_m is None:
        model = patrol_lines(speed_by_distance)
    else:
        model = heat_map_lines(*time_in_cells(crowd, float(heat_map_m)))
    return TrajectoryFit(
        kind="trajectory",
        people=len(crowd.people),
        duration_s=crowd.duration_s,
        speed_m_s=_spread(speed_m_s, walking_s) if anyone_walks else Spread(0.0, 0.0),
        paused_share=float(1 - walking_s.sum() / leg_s.sum()) if anyone_walks else 1.0,
        x_range_m=(float(position_m.real.min()), float(position_m.real.max())),
        y_range_m=(float(position_m.imag.min()), float(position_m.imag.max())),
        notes=tuple(notes),
        toml=mobility_section(model, len(crowd.people), source),
        read_as="; ".join(crowd.read_as),
    )


def _spread(values: Floats, weights: Floats) -> Spread:
    mean = np.average(values, weights=weights)
    return Spread(float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5))
