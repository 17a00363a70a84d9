"""All geometry of the reference model: where a ray ends, and what blocks it.

Points and directions have the shape (n, 3), in metres.
"""

from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Bools, Floats
from vlcsim.checking.reference.plan import TOUCH_M, Plan, has_plan
from vlcsim.scenario import Scenario


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def toward(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Return the unit vector from one point to another, and their distance."""
    distance_m = np.sqrt(dot(end - start, end - start) + 1e-30)
    return (end - start) / distance_m[..., None], distance_m


class Hit(NamedTuple):
    """Where rays meet a surface."""

    point_m: Floats
    normal: Floats
    reflectance: Floats
    distance_m: Floats


class Scene:
    def __init__(self, scenario: Scenario) -> None:
        self._room, self._body = scenario.room, scenario.body
        self.plan = Plan(scenario.room) if has_plan(scenario.room) else None

    @property
    def reflectances(self) -> Floats:
        """Of the low and the high face along x, y and z, shape (3, 2). 0 if nothing reflects."""
        if self._room is None or self._room.bounces == 0:
            return np.zeros((3, 2))
        given = self._room.reflectance
        walls = (given.x_low, given.x_high, given.y_low, given.y_high)
        faces = [given.walls if own is None else own for own in walls]
        return np.reshape([*faces, given.floor, given.ceiling], (3, 2))

    @property
    def reflects(self) -> bool:
        return self._room is not None and self._room.bounces != 0 and self.whitest > 0

    @property
    def whitest(self) -> float:
        """The highest reflectance of a prism, or of two opposite faces on average."""
        prisms = self.plan.prisms if self.plan else ()
        return float(max([*self.reflectances.mean(axis=1), *(own.reflectance for own in prisms)]))

    @property
    def wall_count(self) -> int:
        return 4 if self.plan is None else self.plan.walls[0].shape[1]

    @property
    def can_block(self) -> bool:
        """Whether the room itself may block a line of sight. An empty box cannot."""
        return self.plan is not None

    def intersect(self, start: Floats, direction: Floats) -> Hit:
        """Return the first face of the room that each ray meets."""
        assert self._room is not None
        if self.plan is not None:
            faces = self.plan.first_faces(start, direction)
            point_m = start + faces.distance_m[:, None] * direction
            return Hit(point_m, faces.normal, faces.reflectance, faces.distance_m)
        low_m, high_m = np.transpose([self._room.x_m, self._room.y_m, (0, self._room.height_m)])
        ahead_m = np.where(direction > 0, high_m - start, start - low_m)
        distances_m = np.maximum(ahead_m, 1e-12) / (np.abs(direction) + 1e-100)
        rays, axis = np.arange(len(start)), distances_m.argmin(axis=1)
        distance_m, side = distances_m[rays, axis], (direction[rays, axis] > 0).astype(int)
        normal = np.eye(3)[axis] * (1 - 2 * side)[:, None]
        point_m = start + distance_m[:, None] * direction
        return Hit(point_m, normal, self.reflectances[axis, side], distance_m)

    def visible(self, start: Floats, end: Floats, axes_m: Floats | None = None) -> Bools:
        """Equation (5): tell which segments nothing blocks. An empty box blocks none.

        `axes_m` is as in `Receivers`, with NaN for absent users.
        """
        clear = np.ones(len(start), bool)
        if self.plan is not None:
            direction, length_m = toward(start, end)
            clear = self.plan.first_faces(start, direction).distance_m > length_m - 10 * TOUCH_M
        if self._body is None or axes_m is None:
            return clear
        x, y, z = (end - start).T
        for axis_m in axes_m.transpose(1, 0, 2):
            # The point start + t·(end − start) is above the body's circle between two roots.
            to_x, to_y, top_m = (axis_m - start).T
            a, b = x * x + y * y + 1e-30, x * to_x + y * to_y
            discriminant = b * b - a * (to_x**2 + to_y**2 - self._body.radius_m**2)
            root = np.sqrt(np.maximum(discriminant, 0))
            enters, leaves = np.maximum((b - root) / a, 0), np.minimum((b + root) / a, 1)
            clear &= ~((enters < leaves) & (np.minimum(enters * z, leaves * z) <= top_m))
        return clear

    def intersect_bodies(self, start: Floats, direction: Floats, axes_m: Floats) -> Hit:
        """Return the first body that each ray meets, at an infinite distance if there is none.

        A receiver inside a body sees black.
        """
        assert self._body is not None
        distance_m, normal = np.full(len(start), np.inf), np.zeros_like(start)
        (x, y, z), radius_m = direction.T, self._body.radius_m
        for axis_m in axes_m.transpose(1, 0, 2):
            to_x, to_y, top_m = (axis_m - start).T
            a, b = x * x + y * y + 1e-30, x * to_x + y * to_y
            discriminant = b * b - a * (to_x**2 + to_y**2 - radius_m**2)
            root = np.sqrt(np.maximum(discriminant, 0))
            at_side, at_top = (b - root) / a, top_m / np.where(z == 0, 1e-100, z)
            # The ray is inside the body while it is both above its circle and below its top.
            enters = np.maximum(np.maximum(at_side, 0), np.where(z < 0, at_top, 0))
            leaves = np.minimum((b + root) / a, np.where(z < 0, np.inf, at_top))
            k = (enters < leaves) & (enters < distance_m)
            outward = np.column_stack([enters * x - to_x, enters * y - to_y, 0 * z]) / radius_m
            distance_m[k] = enters[k]
            normal[k] = np.where((enters == at_side)[k, None], outward[k], [0, 0, 1])
        is_met = np.isfinite(distance_m)
        point_m = start + np.where(is_met, distance_m, 0)[:, None] * direction
        return Hit(
            point_m, normal, self._body.reflectance * (is_met & (distance_m > 0)), distance_m
        )
