"""The geometry that figures and the report's replay draw: walls, LEDs, receivers and bodies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from vlcsim.base.arrays import Bools, Floats
from vlcsim.geometry.frames import receiver_normal
from vlcsim.geometry.plan import HEADROOM_M, FloorPlan, Shape
from vlcsim.presentation.plots import link_states, style
from vlcsim.scenario import Scenario
from vlcsim.system import System, system_of

# A view shows x and one other coordinate. These are the indices of that coordinate.
ABOVE, SIDE = 1, 2
_THICKEST_WALL_M = 0.5
_VISIBILITY_RAYS = 720
_LEAST_RISE_M = 0.1  # The cone of a receiver at the ceiling is still visible.
# How the prisms of a plan are drawn, from the lowest layer to the highest. page.css has the same.
_PRISMS: dict[str, dict[str, Any]] = {
    "furniture": {"label": "Furniture", "fc": ("#C8A165", 0.55), "ec": "#7A5A28", "lw": 0.6},
    "lintels": {"label": "Lintel", "fc": ("white", 0.6), "ec": style.GREY, "lw": 0.6, "ls": "--"},
}


@dataclass(frozen=True, eq=False)
class Layout:
    """A scenario as it is drawn. This is the only class from which figures learn of the room."""

    scenario: Scenario
    system: System

    @classmethod
    def of(cls, scenario: Scenario) -> "Layout":
        return cls(scenario, system_of(scenario))

    @property
    def leds_m(self) -> Floats:
        """The positions of the LEDs, shape (LEDs, 3)."""
        return self.scenario.leds.positions()

    @property
    def is_dead(self) -> Bools:
        """Whether each LED is switched off, shape (LEDs,)."""
        leds = self.scenario.leds
        return np.broadcast_to(np.equal(leds.levels or 1, 0), leds.number)

    @property
    def has_serving_led(self) -> bool:
        return link_states.has_serving_led(self.system)

    @property
    def bounds_m(self) -> Floats | None:
        """The lowest and the highest corner of the room, shape (2, 3), or None without a room."""
        scene = self.system.scene
        return np.array([scene.low_m, scene.high_m], float) if scene.is_bounded else None

    @property
    def needs_plan(self) -> bool:
        """Whether a side view is not enough, because there are walls or the LEDs form a grid."""
        length_m, width_m, _ = np.ptp(self.leds_m, axis=0)
        return self.system.scene.is_bounded or bool(width_m * style.CORRIDOR_ASPECT > length_m)

    @property
    def top_m(self) -> float:
        """The height up to which a field of view is drawn."""
        top_m = self.leds_m[:, 2].max() if self.bounds_m is None else self.bounds_m[1, 2]
        return max(float(top_m), self.system.channel.receiver_height_m + 0.5)

    @property
    def plan(self) -> FloorPlan | None:
        return scene if isinstance(scene := self.system.scene, FloorPlan) else None

    @cached_property
    def shapes_m(self) -> dict[str, list[Floats]]:
        """The room from above, as closed rings of shape (corners, 2). Holes run clockwise.

        "walls" bounds the floor. A plan also has "solid", which is the inside of its walls and
        pillars, "furniture" and "lintels". Kinds that the room lacks are left out.
        """
        if (plan := self.plan) is None:
            return {} if self.bounds_m is None else {"walls": [_rectangle_m(self.bounds_m[:, :2])]}
        import shapely

        building = shapely.union_all([shapely.Polygon(r) for r in _rings_m(plan.outline)])
        # Rooms that are close together have a wall between them, also if it is no part of the plan.
        for outward_m in (_THICKEST_WALL_M / 2, -_THICKEST_WALL_M / 2):
            building = building.buffer(outward_m, join_style="mitre")
        shapes = {"walls": plan.floor, "solid": building - plan.floor}
        for kind, is_overhead in (("furniture", False), ("lintels", True)):
            own = [p.footprint for p in plan.prisms if (p.low_m >= HEADROOM_M) == is_overhead]
            shapes[kind] = shapely.union_all(own) & plan.floor
        return {kind: rings for kind, shape in shapes.items() if (rings := _rings_m(shape))}

    def draw_walls(
        self, ax: Axes, view: int, colour: str = style.GREY, width: float = 1.4
    ) -> list[Line2D | Patch]:
        """Draw the room, and return the entries of a legend."""
        if self.bounds_m is None:
            return []
        shapes_m = self.shapes_m if view == ABOVE else self._side_shapes_m()
        width *= 1 if self.plan is None else 0.6  # A thick line would close the doors.
        looks: dict[str, dict[str, Any]] = _PRISMS | {
            "solid": {"fc": (style.GREY, 1 if view == ABOVE else 0.15), "ec": colour, "lw": width},
            "walls": {"fill": False, "ec": colour, "lw": width},
        }
        for kind, look in looks.items():
            if kind in shapes_m:
                patch = PathPatch(path_of(shapes_m[kind]), gid=kind, zorder=1.5, **look)
                ax.add_patch(patch).set_label("")
        prisms = [Patch(**look) for kind, look in _PRISMS.items() if kind in shapes_m]
        return [Line2D([], [], color=colour, lw=width, label="Wall"), *prisms]

    def _side_shapes_m(self) -> dict[str, list[Floats]]:
        """As `shapes_m`, from the side: the room's bounds, and those of each prism."""
        assert self.bounds_m is not None
        shapes_m = {"walls": [_rectangle_m(self.bounds_m[:, ::2])]}
        for footprint, low_m, high_m, _ in () if self.plan is None else self.plan.prisms:
            kind = "lintels" if low_m >= HEADROOM_M else "furniture"
            if low_m <= 0 and high_m >= self.bounds_m[1, 2]:
                kind = "solid"
            corners_m = np.column_stack([footprint.bounds[::2], [low_m, high_m]])
            shapes_m.setdefault(kind, []).append(
                _rectangle_m(corners_m.clip(*self.bounds_m[:, ::2]))
            )
        return shapes_m

    def visibility_polygon_m(self, pose: dict[str, Any]) -> Floats:
        """Return the outline of the floor that no wall hides from the receiver, shape (rays, 2)."""
        at_m, rings_m = self.receiver_m(pose)[:2], self.shapes_m["walls"]
        # As complex numbers, the cross product of a and b is the imaginary part of conj(a)·b.
        starts_m = (np.vstack([ring_m[:-1] for ring_m in rings_m]) - at_m) @ [1, 1j]
        walls_m = np.vstack([np.diff(ring_m, axis=0) for ring_m in rings_m]) @ [1, 1j]
        ends_m = []
        for ray in np.exp(2j * np.pi * np.arange(_VISIBILITY_RAYS) / _VISIBILITY_RAYS):
            across_m = (ray.conjugate() * walls_m).imag
            facing = across_m > 0  # The floor is to the left of each wall.
            start_m, wall_m, across_m = starts_m[facing].conj(), walls_m[facing], across_m[facing]
            away_m, along = (start_m * wall_m).imag / across_m, (start_m * ray).imag / across_m
            hits_m = away_m[(away_m >= -1e-6) & (np.abs(along - 0.5) <= 0.5 + 1e-9)]
            ends_m.append(ray * (hits_m.min() if hits_m.size else 0))
        return np.asarray(at_m + np.column_stack([np.real(ends_m), np.imag(ends_m)]))

    def receiver_m(self, pose: dict[str, Any]) -> Floats:
        """Return the position of the receiver in one sample of a trace, shape (3,)."""
        return np.array([pose["x"], pose["y"], pose["z"]])

    def cones_m(self, pose: dict[str, Any]) -> list[Floats]:
        """Return the ends of rays that fill each photodiode's field of view, shape (rays, 3).

        A ray ends at a wall, at the height `top_m`, or after three times the rise to that height.
        """
        start_m, cones_m = self.receiver_m(pose), []
        off_axis = np.radians(np.linspace(0, self.scenario.receiver.fov_deg, 32))[:, None, None]
        around = np.linspace(0, 2 * np.pi, 144, endpoint=False)
        for photodiode in self.system.channel.photodiodes:
            normal = normal_of(pose, photodiode)
            across = np.linalg.svd(normal[None])[2][1:]  # Two unit vectors across the normal.
            ring = np.column_stack([np.cos(around), np.sin(around)]) @ across
            rays = (np.cos(off_axis) * normal + np.sin(off_axis) * ring).reshape(-1, 3)
            length_m = max(self.top_m - start_m[2], _LEAST_RISE_M) / np.maximum(rays[:, 2], 1 / 3)
            if self.system.scene.contains(start_m):  # A replayed person may be inside a wall.
                hits = self.system.scene.intersect(start_m, rays)
                length_m = np.minimum(length_m, hits.distances_m)
            cones_m.append(start_m + rays * length_m[:, None])
        return cones_m


def path_of(rings_m: list[Floats]) -> Path:
    """Return closed rings as one path."""
    return Path.make_compound_path(*(Path(ring_m, closed=True) for ring_m in rings_m))


def _rectangle_m(corners_m: Floats) -> Floats:
    """Return the closed ring of a rectangle, from its lowest and its highest corner."""
    return np.column_stack([corners_m[[0, 1, 1, 0, 0], 0], corners_m[[0, 0, 1, 1, 0], 1]])


def _rings_m(shape: Shape) -> list[Floats]:
    """Return the rings of the polygons in a Shapely geometry, with their inside to the left."""
    from shapely import get_parts
    from shapely.geometry.polygon import orient

    # Rounding leaves slivers where two shapes share an edge.
    polygons = [orient(part) for part in get_parts(shape) if part.area > 1e-6 * part.length]
    return [np.array(ring.coords) for p in polygons for ring in (p.exterior, *p.interiors)]


def normal_of(pose: dict[str, Any], direction_deg: tuple[float, float] = (0, 0)) -> Floats:
    """Return a direction that is fixed to the receiver, as a unit vector in the room's frame.

    `direction_deg` is its tilt and azimuth on the receiver. The default is the screen's normal.
    This is equation (1) of the system model.
    """
    angles = {f"{name}_deg": pose[name] for name in ("tilt", "azimuth", "roll")}
    return receiver_normal(**angles, photodiode=direction_deg)
