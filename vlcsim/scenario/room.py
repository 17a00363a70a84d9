"""The section [room]: a box or an outline, the obstacles in it, and their reflectances."""

import re
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from vlcsim.base.fields import Coordinate, Length, Number, Section, Whole
from vlcsim.base.keys import key
from vlcsim.geometry.plan import FloorPlan, Prism, Shape
from vlcsim.geometry.scene import FACES, Box
from vlcsim.readers.plans.limits import MAX_VERTICES
from vlcsim.readers.plans.source import PlanKey

MAX_CROSSINGS = 20_000  # Of the edges of obstacles.

Reflectance = Annotated[Number, Field(ge=0, lt=1)]
_REFLECTANCE = TypeAdapter(Reflectance)


class Reflectances(Section):
    walls: Reflectance = key(
        "The reflectance of each wall that has no value of its own.", default=0.5
    )
    ceiling: Reflectance = key("The reflectance of the ceiling.", default=0.7)
    floor: Reflectance = key("The reflectance of the floor.", default=0.2)
    x_low: Reflectance | None = key(
        "The reflectance of the wall at the lower x, in place of `walls`.", default=None
    )
    x_high: Reflectance | None = key(
        "The reflectance of the wall at the higher x, in place of `walls`.", default=None
    )
    y_low: Reflectance | None = key(
        "The reflectance of the wall at the lower y, in place of `walls`.", default=None
    )
    y_high: Reflectance | None = key(
        "The reflectance of the wall at the higher y, in place of `walls`.", default=None
    )

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        return dict.fromkeys(("walls", "ceiling", "floor"), _REFLECTANCE.validate_python(value))

    def of(self, face: str) -> float:
        own = getattr(self, face)
        return self.walls if own is None else own


def _range(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{value!r:.40} is no range. Give the two walls, as in [0, 5]")
    return value


def _has_a_length(ends_m: tuple[float, float]) -> tuple[float, float]:
    if ends_m[1] - ends_m[0] < 1e-3 - 1e-8:
        raise ValueError(f"{list(ends_m)} has no length. Give the lower wall first")
    return ends_m


def _require_few_vertices(count: int) -> None:
    if count > MAX_VERTICES:
        raise ValueError(
            f"{count:,} vertices are past the limit of {MAX_VERTICES:,}. Simplify the curves, or "
            "model a part of the floor"
        )


def _corners(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) >= 3:
        _require_few_vertices(len(value))
        if all(isinstance(corner, list | tuple) and len(corner) == 2 for corner in value):
            return value
    raise ValueError(
        f"{value!r:.40} is no outline. Give three or more corners, as in [[0, 0], [5, 0], [0, 4]]"
    )


def _is_simple(corners_m: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    import shapely

    polygon = shapely.Polygon(corners_m)
    if polygon.convex_hull.area < 1e-7:
        x_m, y_m = corners_m[0]
        raise ValueError(
            f"the outline from ({x_m:.10g}, {y_m:.10g}) has no area. Give corners that are not "
            "all on one line"
        )
    if found := re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon)):
        x_m, y_m = map(float, found.groups())
        raise ValueError(
            f"the outline crosses or touches itself at ({x_m:.10g}, {y_m:.10g}). List the corners "
            "in their order along the walls"
        )
    return corners_m


Range = Annotated[
    tuple[Coordinate, Coordinate], BeforeValidator(_range), AfterValidator(_has_a_length)
]
Outline = Annotated[
    tuple[tuple[Coordinate, Coordinate], ...], BeforeValidator(_corners), AfterValidator(_is_simple)
]


def _require_one_shape(section: "Obstacle | Room") -> None:
    for name in ("x_m", "y_m"):
        if section.outline_m is None and getattr(section, name) is None:
            raise ValueError(f"{name} is missing. Give x_m and y_m, or outline_m")
        if section.outline_m is not None and getattr(section, name) is not None:
            raise ValueError(f"{name} and outline_m both give the shape. Remove one")


def _shape(section: "Obstacle | Room") -> Shape:
    import shapely

    if isinstance(section, Room) and section.plan is not None:
        return section.plan.outline
    if section.x_m is None or section.y_m is None:
        return shapely.Polygon(section.outline_m)
    return shapely.box(section.x_m[0], section.y_m[0], section.x_m[1], section.y_m[1])


def _require_obstacles_inside(plan: FloorPlan) -> None:
    """Refuse an obstacle beyond the room's bounds. One may reach through a wall or the ceiling."""
    bounds = plan.outline.envelope
    for k, (footprint, low_m, high_m, _) in enumerate(plan.prisms):
        if low_m >= plan.height_m or high_m <= 0:
            raise ValueError(
                f"obstacles[{k}] has z_m = [{low_m:g}, {high_m:g}], of which no part is between "
                f"the floor and the ceiling. Give heights from 0 to {plan.height_m:g} m"
            )
        if not bounds.intersects(footprint):
            x_m, y_m, *_ = footprint.bounds
            span = "({:.10g}, {:.10g}) to ({:.10g}, {:.10g}) m".format(*bounds.bounds)
            raise ValueError(
                f"obstacles[{k}], near ({x_m:.10g}, {y_m:.10g}), is wholly outside the room. Give "
                f"it in the coordinates of the floor, which runs from {span}, or remove it"
            )


def _require_few_crossings(plan: FloorPlan) -> None:
    """Each crossing becomes a vertex, so a few long obstacles could make millions of them."""
    from vlcsim.geometry.partition import cross_more_often

    if plan.prisms and cross_more_often([prism.footprint for prism in plan.prisms], MAX_CROSSINGS):
        raise ValueError(
            f"the edges of the obstacles cross more often than the limit of {MAX_CROSSINGS:,} "
            "times. Merge those that overlap, or model a part of the floor"
        )


class Obstacle(Section):
    """An upright prism that blocks and reflects light."""

    x_m: Range | None = key("The lowest and the highest x of a rectangular obstacle.", default=None)
    y_m: Range | None = key("Its lowest and its highest y.", default=None)
    outline_m: Outline | None = key(
        "Its corners, as `[[x, y], ...]`, in place of `x_m` and `y_m`.", default=None
    )
    z_m: Range | None = key(
        "The heights of its underside and its top. By default it reaches from the floor to the "
        "ceiling.",
        default=None,
    )
    reflectance: Reflectance | None = key(
        "The reflectance of its faces. The default is that of the walls.", default=None
    )

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        _require_one_shape(self)
        return self


class Room(Section):
    x_m: Range | None = key(
        "The x of the two walls that bound the room along x, as in `[0, 5]`.", default=None
    )
    y_m: Range | None = key("The y of the two walls that bound the room along y.", default=None)
    outline_m: Outline | None = key(
        "The corners of the floor in their order along the walls, as `[[x, y], ...]`, in place of "
        "`x_m` and `y_m`.",
        default=None,
    )
    plan: PlanKey | None = key(
        "A WKT or DXF file that gives the floor and its walls, in place of `outline_m`. It is a "
        "path, or a table of `path`, `floor`, `walls` and `unit`.",
        default=None,
    )
    obstacles: tuple[Obstacle, ...] | None = key(
        "Tables that each give an upright prism, such as a pillar, an inner wall or the top of a "
        "desk. Each has `x_m` and `y_m`, or `outline_m`. It reaches from the floor to the ceiling "
        "unless it has `z_m = [low, high]`, and reflects as the walls do unless it has a "
        "`reflectance`. Prisms may touch and overlap.",
        default=None,
    )
    height_m: Annotated[Length, Field(ge=1e-3)] = key(
        "The height of the ceiling. The floor is at 0."
    )
    reflectance: Reflectances = key(
        "The share of light that a face reflects, from 0 to below 1. Give one number for all "
        "faces, or a table. By default the walls have 0.5, the ceiling 0.7 and the floor 0.2.",
        default={},
    )
    bounces: Annotated[Whole, Field(ge=0, le=10**9)] | None = key(
        "The largest number of reflections on a path. With 0 there is only the line of sight. "
        "By default there is no limit.",
        default=None,
    )

    @model_validator(mode="after")
    def _has_a_floor(self) -> Self:
        if self.plan is None:
            _require_one_shape(self)
        for name in ("x_m", "y_m", "outline_m") if self.plan else ():
            if getattr(self, name) is not None:
                raise ValueError(
                    f"{name} and plan both give the shape. Remove one, as with "
                    f"--set room.{name}=None"
                )
        for name in FACES[:4] if self.x_m is None else ():
            if getattr(self.reflectance, name) is not None:
                raise ValueError(
                    f"reflectance.{name} names a wall of a box, but this room has an outline. "
                    "Give reflectance.walls, or an obstacle with its own reflectance"
                )
        own = self.plan.vertices if self.plan else len(self.outline_m or range(4))
        _require_few_vertices(own + sum(len(o.outline_m or range(4)) for o in self.obstacles or ()))
        if isinstance(plan := self.scene, FloorPlan):
            _require_obstacles_inside(plan)
            _require_few_crossings(plan)
            if plan.floor.is_empty:
                cause = "the obstacles fill the whole room" if plan.prisms else "it is too narrow"
                raise ValueError(f"no floor is left, because {cause}. Check the coordinates")
        return self

    @property
    def is_plain_box(self) -> bool:
        """Whether the room is an empty box, and so no floor plan."""
        return self.x_m is not None and not self.obstacles

    @property
    def scene(self) -> Box | FloorPlan:
        return _scene(self)

    @property
    def bounds_m(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The lowest and the highest x of the floor, and the same for y."""
        scene = self.scene
        return (scene.low_m[0], scene.high_m[0]), (scene.low_m[1], scene.high_m[1])


@lru_cache(maxsize=8)  # The scenarios of a sweep then share one plan and its results.
def _scene(room: Room) -> Box | FloorPlan:
    reflectance = tuple(map(room.reflectance.of, FACES))
    if room.is_plain_box and room.x_m and room.y_m:
        low_m, high_m = (room.x_m[0], room.y_m[0], 0.0), (room.x_m[1], room.y_m[1], room.height_m)
        return Box(low_m, high_m, reflectance, room.bounces)
    prisms = tuple(
        Prism(
            _shape(obstacle),
            *(obstacle.z_m or (0.0, room.height_m)),
            room.reflectance.walls if obstacle.reflectance is None else obstacle.reflectance,
        )
        for obstacle in room.obstacles or ()
    )
    return FloorPlan(_shape(room), prisms, room.height_m, reflectance, room.bounces)
