"""The time that receivers spend inside other users' bodies, since users do not avoid each other."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from vlcsim.base.arrays import Bools, Floats
from vlcsim.channel.blockage import Body
from vlcsim.estimation.links import links, optical_outage_text
from vlcsim.system import system_of
from vlcsim.traces.layout import HELD, heights_m
from vlcsim.traces.reading import stored_scenario, user_numbers

_POSE = ("x", "y", "heading")
_NEIGHBOURS = 4  # Only so many of the bodies that overlap a receiver from above are tested.
_WINDOW_VALUES = 2**18  # Samples of all users that are held at once.


def overlap_notes(trace: xr.Dataset, *, min_snr: float) -> Iterator[str]:
    """Yield a note that says how much of the outage is a receiver inside another body."""
    scenario, users = stored_scenario(trace), len(user_numbers(trace))
    system, body = system_of(scenario), system_of(scenario).channel.body
    if body is None or body.min_distance_m >= body.radius_m or users == 1:
        return
    if not system.bodies_block_others or any(name not in trace for name in _POSE):
        return
    varying = [name for name in HELD if name in trace]
    if not varying and body.height_m <= system.channel.receiver_height_m:
        return
    totals = np.zeros(3, int)  # The samples inside a body, in outage, and in all.
    length = max(_WINDOW_VALUES // users, 1)
    for start in range(0, trace.sizes["time"], length):
        window = trace.isel(time=slice(start, start + length))
        pose = np.empty((5, users, window.sizes["time"]))
        present, lost = np.empty((2, *pose.shape[1:]), bool)
        for part in links(window, [*_POSE, *varying], min_snr=min_snr):
            row, first, columns = part.block
            at = slice(first, first + part.led.size)
            pose[:3, row, at] = [columns[name] for name in _POSE]
            pose[3:, row, at] = heights_m(system, columns, part.led.shape)
            present[row, at] = part.present
            lost[row, at] = part.optical_outage
        inside = _count_inside(pose, present, lost, body)
        totals += inside, lost.sum(), present.sum()
    if totals[0]:
        of_lost, of_all = (f"{float(f'{100 * totals[0] / n:.2g}'):g}%" for n in totals[1:])
        outage = optical_outage_text(system)
        share = f"About {of_lost} of {outage} ({of_all} of all the time)"
        if users < scenario.users:  # The bodies of the others are unknown.
            share = f"At least {of_all} of all the time"
        yield (
            f"{share} is a receiver inside another user's body. Users pass through each other in "
            "this model, while real people keep a distance. To leave out such a body, set "
            f"body.min_distance_m to {body.radius_m:g} or more."
        )


def _count_inside(pose: Floats, present: Bools, counted: Bools, body: Body) -> int:
    """Count the samples whose receiver is inside another user's body that is not left out.

    `pose` has the shape (5, users, samples). It holds x and y in metres, the heading in degrees,
    and the heights of the receiver and of the body in metres.
    The two masks have the shape (users, samples).
    """
    from scipy.spatial import KDTree  # Few summaries need it, and it is slow to import.

    if not counted.any():
        return 0
    (x_m, y_m, heading_deg, z_m, top_m), radius_m = pose, body.radius_m
    # Time is a third coordinate, scaled so that two different samples are too far apart to meet.
    user, sample = np.meshgrid(*map(np.arange, present.shape), indexing="ij")
    apart_m = 2.0 * radius_m * sample
    there = present & counted.any(axis=0)
    heading_rad = np.radians(heading_deg[there])
    axis_x_m = x_m[there] - body.distance_m * np.cos(heading_rad)
    axis_y_m = y_m[there] - body.distance_m * np.sin(heading_rad)
    axes = KDTree(np.column_stack([axis_x_m, axis_y_m, apart_m[there]]), balanced_tree=False)
    receivers_m = np.column_stack([x_m[counted], y_m[counted], apart_m[counted]])
    # A missing neighbour has the index past the end.
    away_m, nearest = axes.query(receivers_m, k=_NEIGHBOURS, distance_upper_bound=radius_m)
    is_other = np.append(user[there], -1)[np.asarray(nearest)] != user[counted][:, None]
    is_below_top = z_m[counted][:, None] < np.append(top_m[there], -np.inf)[np.asarray(nearest)]
    return int((is_other & is_below_top & (away_m >= body.min_distance_m)).any(axis=1).sum())
