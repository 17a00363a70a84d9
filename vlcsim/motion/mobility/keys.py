"""The keys of [mobility] that all models share, and what a model needs of the other sections."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from vlcsim.base.fields import Coordinate, NonNegative, Section
from vlcsim.base.keys import key
from vlcsim.geometry.scene import FREE_SPACE, Scene
from vlcsim.plugins.quantities import Angle, JointLocation, Location, Quantity


def _pair(position: Any) -> Any:
    if not isinstance(position, list | tuple) or len(position) != 2:
        raise ValueError(
            f"{position!r:.40} is not a position. Give a list of positions, as in [[x, y], [x, y]]"
        )
    return position


Position = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)]


def _draws_positions(scenario: Any) -> bool:
    return not (scenario.mobility.places_m or scenario.mobility.route_m or scenario.mobility.xy_m)


def _keeps_to_a_floor(scenario: Any) -> bool:
    mobility, room = scenario.mobility, scenario.room
    return bool(room and room.scene.has_plan and not (mobility.places_m and mobility.is_built_in))


class PositionKeys(Section):
    x_m: Location | None = key(
        "The distribution of the position along x. By default it is uniform from the first LED "
        "to the last. In a floor plan, positions are conditioned on the walkable floor, and by "
        "default they are uniform over it.",
        default=None,
        when=_draws_positions,
    )
    y_m: Location = key(
        "The distribution of the position along y. In a room, the default is the middle. Under "
        "a grid of LEDs, give a distribution, or all users stay on one line. In a floor plan, the "
        "default covers the walkable floor.",
        default=0,
        when=_draws_positions,
    )
    xy_m: JointLocation | None = key(
        "A joint distribution of the position (x, y), in place of `x_m` and `y_m`. In a room it is "
        "conditioned on the space inside the walls, and in a floor plan on the walkable floor.",
        default=None,
    )
    heading_deg: Angle | None = key(
        "The distribution of the direction that static and dropped users face, from +x toward +y. "
        "It is drawn with each position, and is 0 by default.",
        default=None,
    )
    clearance_m: NonNegative = key(
        "In a floor plan, the distance that users keep from walls, and from obstacles that reach "
        "below 2 m. The walkable floor is the largest connected floor that is this far from them.",
        default=0.3,
        when=_keeps_to_a_floor,
    )


class Setting(NamedTuple):
    """What a model needs to know of the rest of its scenario."""

    users: int
    duration_s: float
    step_s: float
    x_m: Quantity  # With its default, the span of the LEDs, filled in.
    scene: Scene = FREE_SPACE
    posture_varies: bool = False  # Two drops can differ in their posture or height.
