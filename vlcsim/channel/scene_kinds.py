"""The choice between the channel's methods for a box and those for a floor plan.

The modules for a plan are imported late, since they import Shapely, which a box does not need.
"""

from typing import TYPE_CHECKING, TypeAlias

from vlcsim.base.arrays import Floats
from vlcsim.channel import radiosity
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.plan import FloorPlan, as_plan
from vlcsim.geometry.scene import Box, Scene
from vlcsim.geometry.sightlines import Sightlines, sightlines

if TYPE_CHECKING:
    from vlcsim.channel import plan_radiosity

Exitance: TypeAlias = "radiosity.Exitance | plan_radiosity.Exitance"


def sightlines_in(scene: Scene, leds_m: Floats, lowest_m: float) -> Sightlines | None:
    """Return the sightlines to points at least this high, or None if no face can hide an LED."""
    return sightlines(scene, leds_m, lowest_m) if isinstance(scene, FloorPlan) else None


def solve(room: Scene, leds: LedArray) -> Exitance:
    """Return the exitance of a room's faces. The LEDs' scale is that for a receiver of 1 m²."""
    if isinstance(room, Box):
        return radiosity.solve(room, leds)
    from vlcsim.channel import plan_radiosity

    return plan_radiosity.solve(as_plan(room), leds)


def exceeded_limit(room: Scene, leds_m: Floats) -> int:
    """Return the limit on the values of a solution if this room is past it, or else 0."""
    if isinstance(room, Box):
        return 0 if radiosity.Mesh.of(room, leds_m) else radiosity.MAX_VALUES
    from vlcsim.channel import plan_mesh

    return 0 if plan_mesh.cell_side_m(as_plan(room), len(leds_m)) else plan_mesh.MAX_VALUES
