"""The DC gain of reflected light at any pose: equation (7) of the system model."""

import functools
import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from vlcsim.base import progress
from vlcsim.base.arrays import Floats, Ints, Values, everywhere
from vlcsim.base.parallel import in_ranges
from vlcsim.channel import line_of_sight, radiosity, walls
from vlcsim.channel.blockage import NO_AXES, NO_BODY, NO_OFFSETS, Body, own_bodies_m
from vlcsim.channel.body_patches import BodyPatches, add_light
from vlcsim.channel.rays import NO_BODIES, RAYS_A_PIECE, Bodies
from vlcsim.channel.scene_kinds import Exitance, sightlines_in, solve
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.scene import Scene

# The fan has the first of these counts of rays that meets the tolerance at the trial poses. The
# tolerance is for the rms error, relative to the largest reflected gain at each pose.
_RAY_COUNTS = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 4096)
_TOLERANCE, _TRIAL_POSES, _REFERENCE_RAYS = 0.005, 128, 16_384
# In a plan with more LEDs than a cell stores, each ray costs several times as much.
_BUILDING_LEDS, _BUILDING_TOLERANCE = 32, 0.015
# A body's patch has one ray for this many of the receiver's. These three are choices.
_RAYS_PER_PATCH_RAY, _FEWEST_PATCH_RAYS = 8, 48
_PATCH_VALUES = 2**20  # Of the bodies' patches and their light, at once.
_NEIGHBOURHOOD_M = 1.5  # A choice. Receivers this close together see mostly the same cells.
_FEW_LEDS = 16  # Up to this many, a solution is small, and the order of the poses hardly matters.
_KEPT_SOLUTIONS = 3  # A run, its check and a sweep over receivers all share one solution.


class Reflections:
    """The reflected light of a room, as one kind of receiver collects it.

    The room's exitance can take hundreds of megabytes, so this object does not hold it. It is kept
    for the few rooms that were used last, and is solved again if it is needed after that.

    Attributes:
        ray_count: The number of rays for each pose.
    """

    def __init__(
        self,
        room: Scene,
        leds: LedArray,
        heights_m: tuple[float, ...],
        fov_deg: float,
        body: Body | None,
    ) -> None:
        """Take LEDs whose scale is for 1 m². `ray_count` is chosen for `trial_heights_m`."""
        self._room, self._fov_deg, self._body = room, fov_deg, body
        self._problem = _Problem(room, tuple(np.asarray(part).tobytes() for part in leds), leds)
        self._sightlines = None  # From the LEDs to bodies that reflect.
        if body and body.reflectance:
            self._sightlines = sightlines_in(room, leds.positions_m, 0.0)
        ray_counts = _solution(self._problem).ray_counts
        if (receiver := (heights_m, fov_deg, body)) not in ray_counts:
            with progress.task("Choosing the number of rays"):
                ray_counts[receiver] = self._fewest_rays(heights_m)
        self.ray_count = ray_counts[receiver]

    def gains(
        self,
        x_m: Floats,
        y_m: Floats,
        z_m: Values,
        heading_deg: Floats,
        normal: Floats,
        others_m: Floats,
        ray_count: int = 0,
        body_height_m: Values | None = None,
    ) -> Floats:
        """Return the gains for each m² of receiver, sin²(FOV)·mean exitance. Shape (LEDs, n).

        Args:
            x_m: The receivers' x, shape (n,).
            y_m: Their y, shape (n,).
            z_m: Their height, as one number or of shape (n,).
            heading_deg: The direction that each user faces, shape (n,).
            normal: The normals of the photodiodes, shape (3, n).
            others_m: The axes of other users' bodies, as in `Crowd.axes_m`.
            ray_count: A number of rays to use in place of the attribute.
            body_height_m: The height of each user's own body, as in `Pose`.
        """
        low_m = np.array(self._room.low_m)
        points_m = np.array([x_m, y_m, np.full(x_m.size, z_m)]) - low_m[:, None]
        own_m, body = NO_OFFSETS, NO_BODY
        if self._body is not None:
            body = self._body._replace(height_m=self._body.height_m - self._room.low_m[2])
            own_m = own_bodies_m(heading_deg, self._body, body_height_m)
            own_m[:2] += points_m[:2]
            own_m[2] -= low_m[2]
            others_m = others_m - low_m[: len(others_m), None, None]
        exitance, count = _solution(self._problem).exitance, ray_count or self.ray_count
        ranked, columns, longest = exitance.ranked, others_m.shape[2], RAYS_A_PIECE // count
        gain, cone = np.empty((ranked.size, x_m.size)), np.sin(np.radians(self._fov_deg)) ** 2
        gather = functools.partial(exitance.gather, count, self._fov_deg)
        if body.reflectance:
            gather = functools.partial(
                self._gather_with_bodies, exitance, self._around_bodies(), count
            )
            values_each = BodyPatches.most_each(1 + others_m.shape[1], count) * (ranked.size + 8)
            longest = min(longest, _PATCH_VALUES // values_each)

        order = (
            order_by_position(points_m) if ranked.size > _FEW_LEDS and x_m.size > longest else None
        )

        def fill(start: int, stop: int) -> None:
            part = np.arange(start, stop) if order is None else order[start:stop]
            at_m, facing = points_m.take(part, axis=1), normal.take(part, axis=1)
            own = own_m.take(part, axis=1) if own_m.size else own_m
            others = others_m.take(part % columns if columns > 1 else [0], axis=2)
            found = np.zeros((part.size, ranked.size), np.float32)
            gather(at_m, facing, (body, own, others, None), found)
            gain[ranked, start:stop] = np.multiply(found.T, cone, dtype=float, order="C")

        in_ranges(fill, x_m.size, longest)
        return gain if order is None else gain.take(np.argsort(order), axis=1)

    def _gather_with_bodies(
        self,
        exitance: Exitance,
        around_bodies: "Exitance | None",
        count: int,
        points_m: Floats,
        normal: Floats,
        bodies: Bodies,
        found: Floats,
    ) -> None:
        """Do what `Exitance.gather` does, and add the light that the bodies return."""
        body, own_m, others_m, _ = bodies
        patches = BodyPatches.empty(len(found), 1 + others_m.shape[1], count)
        exitance.gather(
            count, self._fov_deg, points_m, normal, (body, own_m, others_m, patches), found
        )
        if not patches.counts.all():
            return
        small, large = (
            np.array(t[:6, :n]) for t, n in zip(patches[:2], patches.counts, strict=True)
        )
        direct = self._direct_irradiance(small[:3], small[3:], exitance.ranked)
        add_light(found, patches.small, direct.T, body.reflectance)
        if around_bodies is not None:
            rays = max(count // _RAYS_PER_PATCH_RAY // 16 * 16, _FEWEST_PATCH_RAYS)
            diffuse = np.zeros((large.shape[1], found.shape[1]), np.float32)
            around_bodies.gather(rays, 90.0, large[:3], large[3:], NO_BODIES, diffuse)
            add_light(found, patches.large, diffuse, body.reflectance)

    def _direct_irradiance(self, points_m: Floats, normal: Floats, ranked: Ints) -> Floats:
        """Return these LEDs' direct irradiance for each watt, in 1/m². Shape (LEDs, n).

        The points, shape (3, n), are measured from the room's low corner.
        """
        x_m, y_m, z_m = points_m + np.array(self._room.low_m)[:, None]
        leds, sight = self._problem.leds, self._sightlines
        ranges = everywhere(ranked.size, x_m.size) if sight is None else walls.cull(sight, x_m, y_m)
        irradiance = line_of_sight.gains(ranges, leds, 0.0, x_m, y_m, normal, z_m)
        if sight is not None:
            walls.block(irradiance, ranges, sight, x_m, y_m, z_m)
        return irradiance[ranked]

    def _around_bodies(self) -> "Exitance | None":
        """Return the exitance of the faces that lights the bodies, if any does.

        The reflection from a body counts as a bounce, so the faces have one fewer.
        """
        problem, bounces = self._problem, self._room.bounces
        if bounces is None or bounces > radiosity.MAX_BOUNCES:
            return _solution(problem).exitance
        if bounces == 1:
            return None
        return _solution(replace(problem, room=self._with_one_bounce_fewer), "bodies").exitance

    @functools.cached_property
    def _with_one_bounce_fewer(self) -> Scene:
        return replace(self._room, bounces=(self._room.bounces or 0) - 1)  # type: ignore[type-var]

    def _fewest_rays(self, heights_m: tuple[float, ...]) -> int:
        """Return the fewest rays that meet the tolerance, at trial poses all over the room.

        The count thus depends on the room and the receiver alone, and never on where users go.
        """
        along, across, heading, up, around = (
            scipy.stats.qmc.Sobol(5, rng=0).random(_TRIAL_POSES).T.copy()
        )
        room = self._room
        x_m, y_m = room.floor_positions_m(along, across, heights_m[0])
        rise, around = 1 - 2 * up**2, 2 * np.pi * around  # Mostly upward, as receivers are.
        horizontal = np.sqrt(1 - rise**2)
        normal = np.array([horizontal * np.cos(around), horizontal * np.sin(around), rise])
        at_m = x_m, y_m, trial_heights_m(room, x_m, y_m, heights_m)
        trial = functools.partial(self.gains, *at_m, 360 * heading, normal, NO_AXES)
        reference = trial(_REFERENCE_RAYS)
        largest = reference.max(axis=0)
        # At a pose that gets almost no light, the error is relative to a typical gain instead.
        scale = np.maximum(largest, np.median(largest) / 2) + 1e-300
        is_building = not room.is_convex and len(reference) > _BUILDING_LEDS
        for count in _RAY_COUNTS:
            errors = np.abs(trial(count) - reference).max(axis=0) / scale
            if np.sqrt(np.mean(errors**2)) <= (_BUILDING_TOLERANCE if is_building else _TOLERANCE):
                break
        return count


def order_by_position(points_m: Floats) -> Ints | None:
    """Return an order in which most points are near the one before, or None if they are already.

    The cells that one point's rays have met are then still in the cache for the next point.
    """
    column, row = np.floor(points_m[:2] / _NEIGHBOURHOOD_M)
    square = column * (row.max() + 1) + row
    is_scattered = np.count_nonzero(np.diff(square)) > square.size / 4
    return np.argsort(square) if is_scattered else None


def trial_heights_m(room: Scene, x_m: Floats, y_m: Floats, heights_m: tuple[float, ...]) -> Values:
    """Return heights for trial positions, evenly from the lowest to the highest of `heights_m`.

    A position that would then be outside the room, or inside an obstacle, takes the first height.
    """
    if (span_m := max(heights_m) - min(heights_m)) == 0:
        return heights_m[0]
    z_m = min(heights_m) + span_m * (np.arange(x_m.size) * (5**0.5 - 1) / 2 % 1)
    return np.where(room.contains(np.column_stack([x_m, y_m, z_m])), z_m, heights_m[0])


@dataclass(frozen=True)
class _Problem:
    """A room and its LEDs as the key of a cache. The LEDs are compared by their bytes."""

    room: Scene
    led_bytes: tuple[bytes, ...]
    leds: LedArray = field(compare=False)


class _Solution(NamedTuple):
    exitance: Exitance
    ray_counts: dict[object, int]  # For each kind of receiver that has been used in this room.


_IN_THIS_THREAD = threading.local()
_SOLVING = threading.Lock()  # Otherwise, threads that need the same room would each solve it.


def _solution(problem: _Problem, use: str = "latest") -> _Solution:
    """Return the solution of a problem, from the cache if it was used recently.

    Each thread also holds its last solution for each `use`. Otherwise, threads with different
    rooms would push each other's solutions out of the cache, and solve them for every block.
    """
    latest: tuple[_Problem, _Solution] | None = getattr(_IN_THIS_THREAD, use, None)
    if latest is None or latest[0] != problem:
        with _SOLVING:
            latest = problem, _solve(problem)
        setattr(_IN_THIS_THREAD, use, latest)
    return latest[1]


@functools.lru_cache(maxsize=_KEPT_SOLUTIONS)
def _solve(problem: _Problem) -> _Solution:
    with progress.task("Solving the reflections"):
        return _Solution(solve(problem.room, problem.leds), {})
