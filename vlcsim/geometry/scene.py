"""The scene: the surfaces that enclose the users, and that block and reflect light.

Points are in metres in the room's frame. Points and directions have the shape (..., 3), and two
such arguments broadcast together.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.base.compiled import compiled
from vlcsim.geometry.frames import Triple, triple
from vlcsim.geometry.polylines import Polylines

if TYPE_CHECKING:
    from vlcsim.geometry.routes import WalkableFloor

# The faces of a box. Face 2a is at the low end of axis a, and face 2a + 1 is at its high end.
FACES = ("x_low", "x_high", "y_low", "y_high", "floor", "ceiling")
# A point this near to a face lies on it, so that rounding cannot put it outside the room.
ON_FACE_M = 1e-9


class Intersections(NamedTuple):
    """The first surface that each ray meets."""

    points_m: Floats  # Shape (..., 3). NaN where the ray meets nothing.
    faces: Ints  # Shape (...). The index of the face, or −1.
    distances_m: Floats  # Shape (...). Infinite where the ray meets nothing.


class Scene(ABC):
    """The surroundings of the LEDs and the receivers. The users' bodies are not part of it.

    Attributes:
        low_m: The lowest x, y and z of any point inside.
        high_m: The highest.
        bounces: The largest number of reflections on a path of light, or None for no limit.
    """

    low_m: Triple
    high_m: Triple
    bounces: int | None
    has_plan = False  # Whether people keep to a walkable floor.

    @abstractmethod
    def contains(self, points_m: Floats) -> Bools:
        """Tell whether each point is inside the scene or on one of its faces."""

    @abstractmethod
    def visible(self, from_m: Floats, to_m: Floats) -> Bools:
        """Tell whether the straight segment between two points stays inside the scene."""

    @abstractmethod
    def intersect(self, origins_m: Floats, directions: Floats) -> Intersections:
        """Return where rays first meet a face. They start inside, along unit vectors."""

    def walkable_floor(self, clearance_m: float) -> "WalkableFloor | None":
        """Return the floor that people keep to, or None if they may be anywhere in the scene."""
        return None

    def is_free_step(self, from_m: Floats, to_m: Floats) -> bool:
        """Tell whether a straight step meets no wall, and no low prism but those at its start."""
        return True

    def route(self, from_m: Floats, to_m: Floats, clearance_m: float) -> Polylines:
        """Return the shortest routes between points of the walkable floor, shapes (2, n)."""
        floor = self.walkable_floor(clearance_m)
        return Polylines.straight(from_m, to_m) if floor is None else floor.routes(from_m, to_m)

    @property
    @abstractmethod
    def is_convex(self) -> bool:
        """Whether any two points inside see each other, so that `visible` need not be asked."""

    @property
    @abstractmethod
    def mean_reflectance(self) -> float:
        """The mean reflectance of the faces, weighted by their areas."""

    @property
    def reflects(self) -> bool:
        """Whether any light reaches a receiver by way of a face."""
        return self.bounces != 0 and self.mean_reflectance > 0

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low_m[0])

    @property
    def size_m(self) -> Floats:
        """The sides of the bounding box, shape (3,)."""
        return np.subtract(self.high_m, self.low_m, dtype=float)

    @property
    def similar_box_m(self) -> Floats:
        """The sides of a box whose floor has the same area and, if it can, the same perimeter."""
        return self.size_m

    def free_share(self, z_m: float) -> float:
        """Return the share of the bounding box's floor that is inside the scene at this height."""
        return 1.0

    def floor_positions_m(
        self, along: Floats, across: Floats, z_m: float | None = None
    ) -> tuple[Floats, Floats]:
        """Map pairs of numbers in [0, 1] to x and y, evenly over the floor that is free at `z_m`.

        Without a height, or if nothing is free there, they cover the whole floor.
        """
        length_m, width_m, _ = self.size_m
        return self.low_m[0] + length_m * along, self.low_m[1] + width_m * across

    def touched_faces(self, points_m: Floats) -> tuple[Ints, Floats, list[str]]:
        """For each point and face that touch, return the point, the outward normal and a name."""
        return np.empty(0, int), np.empty((0, 3)), []


class FreeSpace(Scene):
    """The scene of a scenario without a room. It has no surfaces."""

    low_m, high_m = (-math.inf, -math.inf, -math.inf), (math.inf, math.inf, math.inf)
    bounces, is_convex, mean_reflectance = 0, True, 0.0

    def contains(self, points_m: Floats) -> Bools:
        return np.ones(np.shape(points_m)[:-1], bool)

    def visible(self, from_m: Floats, to_m: Floats) -> Bools:
        return self.contains(from_m) & self.contains(to_m)

    def intersect(self, origins_m: Floats, directions: Floats) -> Intersections:
        shape = np.broadcast_shapes(np.shape(origins_m), np.shape(directions))
        return Intersections(
            np.full(shape, np.nan), np.full(shape[:-1], -1), np.full(shape[:-1], np.inf)
        )


FREE_SPACE = FreeSpace()


@dataclass(frozen=True)
class Box(Scene):
    """An empty rectangular room whose six faces are Lambertian reflectors."""

    low_m: Triple
    high_m: Triple
    reflectance: tuple[float, ...]  # One for each of `FACES`.
    bounces: int | None

    is_convex = True

    @property
    def mean_reflectance(self) -> float:
        # The area of a face is the volume divided by the side across that face.
        return float(np.average(self.reflectance, weights=np.repeat(1 / self.size_m, 2)))

    @property
    def reflects(self) -> bool:
        return self.bounces != 0 and any(self.reflectance)

    def contains(self, points_m: Floats) -> Bools:
        low_m, high_m = np.subtract(self.low_m, ON_FACE_M), np.add(self.high_m, ON_FACE_M)
        return np.asarray(np.all((low_m <= points_m) & (points_m <= high_m), axis=-1))

    def visible(self, from_m: Floats, to_m: Floats) -> Bools:
        return self.contains(from_m) & self.contains(to_m)

    def intersect(self, origins_m: Floats, directions: Floats) -> Intersections:
        rays = np.array(np.broadcast_arrays(np.subtract(origins_m, self.low_m), directions), float)
        shape, flat = rays.shape[1:-1], np.ascontiguousarray(rays.reshape(2, -1, 3))
        points_m, faces, distances_m = _intersect_each(flat[0], flat[1], tuple(self.size_m))
        return Intersections(
            (points_m + self.low_m).reshape(*shape, 3),
            faces.reshape(shape),
            distances_m.reshape(shape),
        )

    def touched_faces(self, points_m: Floats) -> tuple[Ints, Floats, list[str]]:
        planes_m = np.transpose([self.low_m, self.high_m])
        gaps_m = np.abs(points_m[:, :, None] - planes_m).reshape(-1, 6)
        points, faces = np.nonzero(gaps_m <= ON_FACE_M)
        return points, self.outward_normals[faces], [f"the room's face {FACES[k]}" for k in faces]

    @property
    def outward_normals(self) -> Floats:
        """The unit vector that leaves the room through each of `FACES`, shape (6, 3)."""
        return np.kron(np.eye(3), [[-1.0], [1.0]])


@compiled
def intersect_box(origin_m: Triple, direction: Triple, size_m: Triple) -> tuple[Triple, int, float]:
    """Return the point, the face and the distance at which a ray leaves a box.

    This is `Box.intersect` for one ray in a compiled loop. The box's low corner is the origin.
    """
    face, distance_m = 0, math.inf
    for axis in range(3):
        is_rising = direction[axis] > 0
        gap_m = size_m[axis] - origin_m[axis] if is_rising else origin_m[axis]
        to_plane_m = gap_m / abs(direction[axis])
        if to_plane_m < distance_m:
            face, distance_m = 2 * axis + (1 if is_rising else 0), to_plane_m
    x = min(max(origin_m[0] + distance_m * direction[0], 0.0), size_m[0])
    y = min(max(origin_m[1] + distance_m * direction[1], 0.0), size_m[1])
    z = min(max(origin_m[2] + distance_m * direction[2], 0.0), size_m[2])
    return (x, y, z), face, distance_m


@compiled
def inward_normal(face: int) -> Triple:
    """Return the unit vector that points into a box from one of its `FACES`."""
    axis, sign = face // 2, -1.0 if face % 2 else 1.0
    zero = sign * 0.0  # Its sign selects the frame in which the path tracer draws directions.
    return sign if axis == 0 else zero, sign if axis == 1 else zero, sign if axis == 2 else zero


@compiled
def _intersect_each(
    origins_m: Floats, directions: Floats, size_m: Triple
) -> tuple[Floats, Ints, Floats]:
    count = len(origins_m)
    points_m, faces, distances_m = np.empty((count, 3)), np.empty(count, np.int64), np.empty(count)
    for k in range(count):
        at_m, faces[k], distances_m[k] = intersect_box(
            triple(origins_m, k), triple(directions, k), size_m
        )
        points_m[k, 0], points_m[k, 1], points_m[k, 2] = at_m
    return points_m, faces, distances_m
