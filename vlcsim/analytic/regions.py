"""The ranges of tilt in which the same LEDs are strongest and second strongest."""

import numpy as np
import pandas as pd

from vlcsim.analytic.arcs import Circle, winners
from vlcsim.analytic.neighbours import Neighbours
from vlcsim.arrays import Floats, Ints
from vlcsim.distributions.laws import Table
from vlcsim.errors import VlcsimError
from vlcsim.optics.geometry import Pose
from vlcsim.scenario import ScenarioSource, load_scenario
from vlcsim.scenario.model import channel, in_room_frame

MAX_LEDS = 128  # The nearest; the work grows with the cube of their number.
_SLIVER_DEG = 1e-7


def ranked_regions(neighbours: Neighbours, pose: Pose, circle: Circle) -> tuple[Floats, Ints]:
    """Return cuts in degrees, shape (m + 1,), and the two strongest LEDs between them, (m, 2)."""
    arcs, leds = neighbours.arcs(pose, 1)
    cuts_deg, gains = arcs.partition(circle)
    first = winners(gains)
    np.put_along_axis(gains, first[:, None], 0, axis=1)
    ranks = np.hstack([neighbours.led_numbers(rows, leds) for rows in (first, winners(gains))])
    wide = np.diff(cuts_deg[:, 0]) > _SLIVER_DEG
    ranks, starts_deg = ranks[wide], cuts_deg[:-1, 0][wide]
    new = np.append(True, (ranks[1:] != ranks[:-1]).any(axis=1))
    return np.r_[cuts_deg[0], starts_deg[new][1:], cuts_deg[-1]], ranks[new]


def tilt_regions(
    scenario: ScenarioSource,
    *,
    x_m: float,
    y_m: float = 0.0,
    heading_deg: float = 0.0,
    azimuth_deg: float = 0.0,
    roll_deg: float = 0.0,
) -> pd.DataFrame:
    """Return which LEDs are strongest and second strongest as the tilt runs from −180° to 180°.

    The angles are in the scenario's frame. The columns are `from_deg`, `to_deg`, `strongest` and
    `second`; an LED of −1 means that no (other) LED is in view.
    """
    scenario = load_scenario(scenario)
    written = Pose(*map(float, (x_m, y_m, heading_deg, 0, azimuth_deg, roll_deg)))
    if not np.all(np.abs(np.array(written)) <= 1e9):
        raise VlcsimError("The position and the angles must be numbers within ±1e9.")
    cuts_deg, ranks = ranked_regions(
        Neighbours(channel(scenario), MAX_LEDS),
        in_room_frame(scenario, written),
        Circle(Table.uniform(-180, 180), -180),
    )
    cuts_deg = cuts_deg.round(8) + 0.0
    columns = (cuts_deg[:-1], cuts_deg[1:], *ranks.T)
    names = ("from_deg", "to_deg", "strongest", "second")
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
