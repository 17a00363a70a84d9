"""A room with any outline, and with upright prisms in it.

Importing this module does not import Shapely. The use of a plan does.
"""

import math
import threading
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.geometry.faces import (
    TOUCH_M,
    Faces,
    PlanArrays,
    Shape,
    each_is_visible,
    face_normal,
    intersect_each,
    intersect_plan,
    is_visible,
)
from vlcsim.geometry.scene import Box, Intersections, Scene

if TYPE_CHECKING:
    from vlcsim.geometry.partition import Partition
    from vlcsim.geometry.routes import WalkableFloor

__all__ = [
    "HEADROOM_M",
    "EvenSpread",
    "Faces",
    "FloorPlan",
    "PlanArrays",
    "Prism",
    "Shape",
    "as_plan",
    "face_normal",
    "intersect_plan",
    "is_visible",
]

HEADROOM_M = 2.0  # People walk under a prism that is at least this far above the floor.
_PREPARED_LOCK = threading.Lock()  # GEOS does not let threads share a prepared shape.


class Prism(NamedTuple):
    """An upright solid whose faces are Lambertian reflectors."""

    footprint: Shape
    low_m: float
    high_m: float
    reflectance: float


class EvenSpread:
    """A map from the unit square to a shape that keeps areas in proportion."""

    def __init__(self, shape: Shape) -> None:
        from vlcsim.geometry.partition import triangles_m

        corners_m = triangles_m(shape)
        corners_m = corners_m[np.argsort(corners_m[:, :, 0].sum(axis=1), kind="stable")]
        self._apex_m, self._sides_m = corners_m[:, 0], corners_m[:, 1:] - corners_m[:, :1]
        areas = np.abs(np.linalg.det(self._sides_m))
        self._shares = np.append(0, np.cumsum(areas)) / areas.sum()

    def positions_m(self, along: Floats, across: Floats) -> tuple[Floats, Floats]:
        """Map pairs of numbers in [0, 1] to x and y. The first number also picks the triangle."""
        k = np.searchsorted(self._shares[1:-1], along, side="right")
        share = (along - self._shares[k]) / np.maximum(np.diff(self._shares)[k], 1e-300)
        outward = np.sqrt(np.clip(share, 0, 1))
        x_m, y_m = (
            self._apex_m[k, axis]
            + outward
            * ((1 - across) * self._sides_m[k, 0, axis] + across * self._sides_m[k, 1, axis])
            for axis in range(2)
        )
        return x_m, y_m


@dataclass(frozen=True)
class FloorPlan(Scene):
    """An outline from the floor at z = 0 to the ceiling, and prisms, which may touch and overlap.

    Points and shapes are in the room's own coordinates. Only `faces` and `arrays` are relative to
    `low_m`.

    Attributes:
        outline: A valid Polygon or MultiPolygon. Its holes are walls.
        prisms: Where two share a surface, it has the reflectance of the later one.
        reflectance: One for each of `FACES`, as in a box. A wall of the outline has that of the
            box's wall that faces most nearly the same way.
    """

    outline: Shape
    prisms: tuple[Prism, ...]
    height_m: float
    reflectance: tuple[float, ...]
    bounces: int | None

    is_convex, has_plan = False, True

    def __post_init__(self) -> None:
        x_low, y_low, x_high, y_high = self.outline.bounds
        vars(self).update(low_m=(x_low, y_low, 0.0), high_m=(x_high, y_high, float(self.height_m)))

    def __reduce__(self) -> tuple[Any, ...]:
        return FloorPlan, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _origin_m(self) -> Floats:
        return np.array(self.low_m[:2])

    @cached_property
    def _partition(self) -> "Partition":
        from vlcsim.geometry.partition import Partition

        return Partition(self.outline, self.prisms, self.height_m, self._origin_m)

    @cached_property
    def _known(self) -> dict[tuple[str, float | None], Any]:
        """The results of the methods that take a height or a clearance."""
        return {}

    def _placed(self, relative: Shape) -> Shape:
        from vlcsim.geometry.partition import moved

        return moved(relative, self._origin_m)

    @cached_property
    def faces(self) -> Faces:
        return self._partition.faces(self.reflectance)

    @cached_property
    def arrays(self) -> PlanArrays:
        from vlcsim.geometry.partition import plan_arrays

        return plan_arrays(self.faces, self.size_m)

    @cached_property
    def face_areas_m2(self) -> Floats:
        uprights, levels = self.faces
        lengths_m = np.linalg.norm(uprights.end_m - uprights.start_m, axis=1)
        upright_m2 = lengths_m * (uprights.high_m - uprights.low_m)
        return np.append(upright_m2, [level.polygon.area for level in levels])

    @cached_property
    def mean_reflectance(self) -> float:
        return float(np.average(self.arrays.reflectance, weights=self.face_areas_m2))

    @cached_property
    def floor(self) -> Shape:
        """The outline less the prisms that reach from the floor to the ceiling."""
        return self._placed(self._partition.where_air(lambda air: True))

    @property
    def floor_area_m2(self) -> float:
        return self.floor.area

    @property
    def similar_box_m(self) -> Floats:
        area_m2, mean_m = self.floor_area_m2, self.floor.length / 4
        length_m = max(mean_m + math.sqrt(max(mean_m**2 - area_m2, 0)), math.sqrt(area_m2))
        return np.array([length_m, area_m2 / length_m, self.height_m])

    def free_share(self, z_m: float) -> float:
        return float(self.free_floor(z_m).area / self.size_m[:2].prod())

    def free_floor(self, z_m: float) -> Shape:
        """Return the outline less the prisms that hold this height. A desk's top is free."""
        if ("free", z_m) not in self._known:
            self._known["free", z_m] = self._placed(self._relative_free_floor(z_m))
        return self._known["free", z_m]

    def _relative_free_floor(self, z_m: float) -> Shape:
        return self._partition.where_air(lambda a: a.low_m - TOUCH_M <= z_m <= a.high_m + TOUCH_M)

    def walkable(self, clearance_m: float) -> Shape:
        """Return the largest connected floor that is this far from walls and low prisms.

        It is one Polygon, which is empty if there is no such floor. It goes round corners along
        tangents to the circle of the clearance, so no point of it is nearer.
        """
        from vlcsim.geometry.clearance import kept_clear

        if ("walkable", clearance_m) not in self._known:
            top_m = min(HEADROOM_M, self.height_m)
            clear = self._partition.where_air(lambda air: air.low_m == 0 and air.high_m >= top_m)
            clear = kept_clear(clear, clearance_m) if clearance_m else clear
            largest = max(getattr(clear, "geoms", [clear]), key=lambda part: part.area)
            self._known["walkable", clearance_m] = self._placed(largest)
        return self._known["walkable", clearance_m]

    def walkable_floor(self, clearance_m: float) -> "WalkableFloor":
        from vlcsim.geometry.routes import walkable_floor

        return walkable_floor(self.walkable(clearance_m), clearance_m)

    def is_free_step(self, from_m: Floats, to_m: Floats) -> bool:
        import shapely

        step, start = shapely.LineString([from_m, to_m]), shapely.Point(from_m)
        return self.floor.buffer(TOUCH_M).covers(step) and not any(
            prism.footprint.crosses(step) and not prism.footprint.intersects(start)
            for prism in self.prisms
            if prism.low_m < HEADROOM_M
        )

    def floor_positions_m(
        self, along: Floats, across: Floats, z_m: float | None = None
    ) -> tuple[Floats, Floats]:
        if ("spread", z_m) not in self._known:
            shape = self.floor if z_m is None or not self.free_share(z_m) else self.free_floor(z_m)
            self._known["spread", z_m] = EvenSpread(shape)
        return self._known["spread", z_m].positions_m(along, across)

    @cached_property
    def _steps_m(self) -> Floats:
        """The heights at which the free floor changes, in order."""
        ends_m = [0.0, self.height_m, *(z_m for prism in self.prisms for z_m in prism[1:3])]
        return np.unique(np.add.outer(ends_m, [-TOUCH_M, TOUCH_M]))

    def contains(self, points_m: Floats) -> Bools:
        import shapely

        x_m, y_m, z_m = np.subtract(points_m, self.low_m).reshape(-1, 3).T
        inside, steps = np.zeros(z_m.size, bool), np.searchsorted(self._steps_m, z_m)
        for step in np.unique(steps[(steps > 0) & (steps < self._steps_m.size)]):
            if (shape := self._known.get(("contains", step))) is None:
                free = self._relative_free_floor(self._steps_m[step - 1 : step + 1].mean())
                shapely.prepare(shape := free.buffer(TOUCH_M, quad_segs=1))
                self._known["contains", step] = shape
            at = steps == step
            with _PREPARED_LOCK:
                inside[at] = shapely.intersects_xy(shape, x_m[at], y_m[at])
        return inside.reshape(np.shape(points_m)[:-1])

    def visible(self, from_m: Floats, to_m: Floats) -> Bools:
        inside = self.contains(from_m) & self.contains(to_m)
        ends_m = np.array(np.broadcast_arrays(from_m, to_m), float) - self.low_m
        visible = np.array(inside)
        visible[inside] = each_is_visible(self.arrays, ends_m[0][inside], ends_m[1][inside])
        return visible

    def intersect(self, origins_m: Floats, directions: Floats) -> Intersections:
        rays = np.array(np.broadcast_arrays(np.subtract(origins_m, self.low_m), directions), float)
        shape, flat = rays.shape[1:-1], np.ascontiguousarray(rays.reshape(2, -1, 3))
        points_m, faces, distances_m = intersect_each(self.arrays, flat[0], flat[1])
        points_m[faces < 0] = np.nan
        return Intersections(
            (points_m + self.low_m).reshape(*shape, 3),
            faces.reshape(shape),
            distances_m.reshape(shape),
        )

    def touched_faces(self, points_m: Floats) -> tuple[Ints, Floats, list[str]]:
        # A ray along one of the six directions of the axes meets any face that its origin lies on.
        hits = self.intersect(points_m[:, None], np.kron(np.eye(3), [[-1.0], [1.0]]))
        points, rays = np.nonzero(hits.distances_m <= 2 * TOUCH_M)
        outward = -self.arrays.normals[hits.faces[points, rays]]
        kinds = ("a floor or the top of an obstacle", "a wall", "a ceiling")
        return points, outward, [kinds[round(up) + 1] for up in outward[:, 2]]


def as_plan(room: Scene) -> FloorPlan:
    """Return a room as a floor plan, also if it is a box."""
    if isinstance(room, FloorPlan):
        return room
    import shapely

    assert isinstance(room, Box)
    outline = shapely.box(*room.low_m[:2], *room.high_m[:2])
    return FloorPlan(outline, (), room.high_m[2], room.reflectance, room.bounces)
