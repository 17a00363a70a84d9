"""The multipath impulse response of reflected light, by Monte Carlo path tracing.

This solves equations (6) and (7) of the system model without a mesh, and keeps the length of each
path. It is far slower than `reflections`, whose error it also measures.

A path starts at the receiver and bounces from face to face. Each of its vertices is joined to the
LED by way of one more point on a face, which is sampled in two ways: as the path's own next vertex,
and from the LED's radiation pattern. Multiple importance sampling with the balance heuristic
(Veach and Guibas, 1995) weights the two. Every term is then bounded, even for an LED near a face.

The same loops serve a box and a floor plan. They are compiled once for each.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from vlcsim.base.arrays import Floats
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import compiled
from vlcsim.base.parallel import in_parallel
from vlcsim.channel.blockage import NO_BODY, intersects_body, own_bodies_m, part_below_top
from vlcsim.channel.channel import SCREEN, Channel
from vlcsim.channel.line_of_sight import gain_along
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.faces import TOUCH_M
from vlcsim.geometry.frames import Pose, Triple, filled, normals, series_sin_cos, triple
from vlcsim.geometry.plan import FloorPlan, PlanArrays, face_normal, intersect_plan, is_visible
from vlcsim.geometry.scene import ON_FACE_M, Box, Scene, intersect_box, inward_normal

# All of these are choices that balance time against noise. Only the first two limit a result.
MAX_MEAN_BOUNCES = 2000  # Beyond this, too few paths can be followed to their end.
_SIMPLIFIED_BOUNCES = 200
_SOBOL_BOUNCES = 5  # These bounces take three Sobol numbers each. Later ones take random numbers.
_ROULETTE_BELOW = 0.1  # A path whose weight falls below this is ended or kept by Russian roulette.
_LED_RAYS, _LIT_POINTS = 2**15, 2**13
_PATHS_A_PIECE = 2**13  # Of parallel work.
# `reflection_error` starts with this many vertices for each pose and replicate. It quadruples them,
# twice at most, until the tracer's relative rms noise is below the target.
_ERROR_POSES, _ERROR_REPLICATES, _ERROR_VERTICES, _TARGET_NOISE = 32, 4, 2**13, 0.01


def mean_bounces(scene: Scene) -> float:
    """Return roughly how many faces a path meets before it ends, which is a measure of its cost."""
    loss = -math.log(np.clip(scene.mean_reflectance, 0.1, 1 - 1e-9))
    bounces = 1 + (1 - math.log(_ROULETTE_BELOW)) / loss
    return bounces if scene.bounces is None else min(bounces, scene.bounces)


def simplified(channel: Channel) -> Channel:
    """Return a channel that is quick to trace: with one photodiode, and with no very long paths."""
    room = _room(channel)
    if mean_bounces(room) > _SIMPLIFIED_BOUNCES:
        channel = replace(channel, scene=replace(room, bounces=_SIMPLIFIED_BOUNCES))
    return channel if channel.photodiodes == SCREEN else replace(channel, photodiodes=SCREEN)


def _room(channel: Channel) -> Box | FloorPlan:
    assert isinstance(channel.scene, Box | FloorPlan)
    return channel.scene


def receiver_positions_m(channel: Channel, along: Floats, across: Floats) -> tuple[Floats, Floats]:
    """Map uniform numbers to x and y, evenly over all of the floor where a receiver can be."""
    if isinstance(room := _room(channel), Box):
        return room.floor_positions_m(along, across)
    return room.floor_positions_m(along, across, channel.receiver_height_m)


def sobol_points(paths: float, rng: np.random.Generator) -> Floats:
    """Return one row of quasi-random numbers for each path. Their count is a nearby power of 2."""
    power = round(math.log2(max(paths, 16)))
    return np.asarray(scipy.stats.qmc.Sobol(3 * _SOBOL_BOUNCES, rng=rng).random_base2(power))


class _Receiver(NamedTuple):
    """One photodiode, and its user's body. The body's top and axis are measured from it."""

    position_m: Triple
    normal: Triple
    cos_fov: float
    body_radius_m: float
    body_top_m: float
    body_axis_m: tuple[float, float]
    body_reflectance: float


class PathTracer:
    """Traces the reflected light of one LED, in a channel whose room reflects."""

    def __init__(self, channel: Channel, led: int) -> None:
        # Everything is measured from the room's low corner.
        self._channel, room = channel, _room(channel)
        plan = room.arrays if isinstance(room, FloorPlan) else None
        self._geometry = tuple(room.size_m), plan
        self._reflectance = np.array(room.reflectance, float) if plan is None else plan.reflectance
        self._led = channel.leds.take(np.array([led])).relative_to(channel.scene.low_m)
        self._lit_points, self._flux = _sample_lit_points(self._led, *self._geometry)
        self.mean_bounces = mean_bounces(channel.scene)

    def trace(
        self,
        pose: Pose,
        sobol: Floats,
        rng: np.random.Generator,
        step_m: float = math.inf,
        bins: int = 1,
        photodiode: tuple[float, float] = SCREEN[0],
    ) -> Floats:
        """Return the reflected gain at one pose as a histogram over path length, shape (bins,).

        Bin k has the lengths nearest to k·step_m, and the last bin also has all longer ones.
        `sobol` is the result of `sobol_points`, and sets the number of paths.
        """
        channel, room, body = self._channel, self._channel.scene, self._channel.body or NO_BODY
        z_m = float(channel.heights_m(pose, 1))
        position_m = np.array([pose.x_m, pose.y_m, z_m]) - channel.scene.low_m
        axis_x, axis_y, top_m = own_bodies_m(filled(pose.heading_deg, 1), body, pose.body_height_m)[
            :, 0
        ]
        receiver = _Receiver(
            tuple(np.clip(position_m, 0, room.size_m)),
            tuple(normals(pose, 1, photodiode)[:, 0]),
            channel.cos_fov,
            float(body.radius_m),
            top_m - z_m,
            (axis_x, axis_y),
            float(body.reflectance),
        )
        most = min(room.bounces or 2**62, 2**62)
        source = self._led, self._lit_points, self._flux
        faces = *self._geometry, self._reflectance
        rngs = [rng, *rng.spawn((len(sobol) - 1) // _PATHS_A_PIECE)]

        def follow(piece: int) -> Floats:
            paths, own = sobol[piece * _PATHS_A_PIECE :][:_PATHS_A_PIECE], np.zeros(bins)
            _follow_paths(*source, *faces, most, receiver, paths, rngs[piece], step_m, own)
            return own

        found: Floats = np.sum(in_parallel(follow, range(len(rngs))), axis=0)
        return found * (channel.area_m2 * (1 - channel.cos_fov**2) / len(sobol))


@functools.lru_cache(maxsize=1)
def reflection_error(channel: Channel) -> float:
    """Return the rms relative error of a channel's largest reflected gain, all over the room.

    Its square is the mean square difference from the path tracer, minus the tracer's own variance,
    plus one standard error of that variance's contribution. In a room so white that paths hardly
    end, it is the error of the first 200 bounces.
    """
    channel, rng = simplified(channel), np.random.default_rng(1)
    along, across, heading, up, around = scipy.stats.qmc.Sobol(5, rng=rng).random(_ERROR_POSES).T
    x_m, y_m = receiver_positions_m(channel, along, across)
    tilt_deg = np.degrees(np.arccos(1 - 2 * up**2))  # Mostly upward, as receivers are.
    poses = Pose(
        x_m, y_m, 360 * heading, tilt_deg, 360 * around, 0.0, channel.trial_heights_m(x_m, y_m)
    )
    reflected = np.subtract(*channel.total_and_los_gains(poses, _ERROR_POSES))
    leds, gain = reflected.argmax(axis=0), reflected.max(axis=0)
    distinct = np.unique(leds)
    tracers = dict(
        zip(distinct, in_parallel(functools.partial(PathTracer, channel), distinct), strict=True)
    )
    rngs = rng.spawn(_ERROR_POSES)

    def trace(sobols: list[Floats], k: int) -> list[float]:
        tracer, pose, own = tracers[leds[k]], poses.take(k), rngs[k]
        # The shifts make the noise of each pose independent.
        shifted = (sobol + own.random(sobol.shape[1]) for sobol in sobols)
        return [tracer.trace(pose, sobol - np.floor(sobol), own)[0] for sobol in shifted]

    # In a plan, poses in dark rooms may never reach the target, and a vertex costs more.
    for factor in (1, 4, 16) if channel.scene.is_convex else (1, 4):
        paths = factor * _ERROR_VERTICES / mean_bounces(channel.scene)
        work = functools.partial(
            trace, [sobol_points(paths, rng) for _ in range(_ERROR_REPLICATES)]
        )
        traced = np.transpose(in_parallel(work, range(_ERROR_POSES), "Checking the reflections"))
        reference = traced.mean(axis=0)
        # At a pose that gets almost no light, the error is relative to a typical gain instead.
        scale = np.maximum(np.maximum(reference, gain / 2), np.median(reference) / 2) + 1e-300
        variance = np.var(traced / scale, axis=0, ddof=1) / _ERROR_REPLICATES
        if variance.mean() <= _TARGET_NOISE**2:
            break
    excess = np.mean(((gain - reference) / scale) ** 2) - variance.mean()
    return float(np.sqrt(max(excess, 0) + np.sqrt(2 * np.sum(variance**2)) / _ERROR_POSES))


def _sample_lit_points(
    led: LedArray, size_m: Triple, plan: PlanArrays | None
) -> tuple[Floats, float]:
    """Return points on the faces whose density follows an LED's irradiance, and its flux on them.

    Each row has x, y, z, the face, the irradiance and the distance to the LED.
    """
    directions = _directions_around(tuple(led.axes[0].astype(float)))
    points, flux = _irradiate(led, directions, size_m, plan)
    cumulative = np.cumsum(flux)
    drawn = (np.arange(_LIT_POINTS) + 0.5) / _LIT_POINTS * cumulative[-1]
    return points[np.searchsorted(cumulative, drawn)], float(cumulative[-1])


@compiled
def _directions_around(axis: Triple) -> Floats:
    """Return unit vectors along a Fibonacci spiral over the whole sphere, shape (n, 3).

    Their angle from the axis has the cosine 1 − 2u³ for uniform u, which resolves a narrow beam.
    """
    directions = np.empty((_LED_RAYS, 3))
    for k in range(_LED_RAYS):
        u = (k + 0.5) / _LED_RAYS
        direction = _direction(axis, 1 - 2 * u**3, k * (math.sqrt(5) - 1) / 2)
        directions[k, 0], directions[k, 1], directions[k, 2] = direction
    return directions


@compiled
def _irradiate(
    led: LedArray, directions: Floats, size_m: Triple, plan: PlanArrays | None
) -> tuple[Floats, Floats]:
    """Return a row of `_sample_lit_points` for each of `_directions_around`, and its flux."""
    led, plan, directions = borrowed((led, plan, directions))
    rows, flux = np.zeros((_LED_RAYS, 6)), np.zeros(_LED_RAYS)
    for k in range(_LED_RAYS):
        direction, u = triple(directions, k), (k + 0.5) / _LED_RAYS
        at_m, face, distance_m = _intersect(size_m, plan, triple(led.positions_m, 0), direction)
        if face < 0:
            continue
        irradiance = _irradiance(led, plan, at_m, _normal(plan, face))[0]
        rows[k, 0], rows[k, 1], rows[k, 2] = at_m
        rows[k, 3], rows[k, 4], rows[k, 5] = face, irradiance, distance_m
        if irradiance > 0:  # The intensity, times the solid angle for which this direction stands.
            intensity = irradiance * distance_m**2 / abs(_dot(direction, _normal(plan, face)))
            flux[k] = intensity * 12 * math.pi * u * u / _LED_RAYS
    return rows, flux


@compiled
def _follow_paths(
    led: LedArray,
    lit_points: Floats,
    flux: float,
    size_m: Triple,
    plan: PlanArrays | None,
    reflectance: Floats,
    max_bounces: int,
    receiver: _Receiver,
    sobol: Floats,
    rng: np.random.Generator,
    step_m: float,
    found: Floats,
) -> None:
    """Add the exitance that each path collects to the histogram `found`.

    At every bounce, each of the two sampled points adds ρ·E·K / (K + E/Φ). Here ρ is the point's
    reflectance and E is its irradiance. K and E/Φ are the densities of the two ways to sample it.
    """
    led, lit_points, plan = borrowed((led, lit_points, plan))
    if flux == 0:
        return
    for path in range(len(sobol)):
        at_m, normal, cos_fov = receiver.position_m, receiver.normal, receiver.cos_fov
        weight, length_m = 1.0, 0.0
        for bounce in range(max_bounces):
            if bounce < _SOBOL_BOUNCES:
                column = 3 * bounce
                u, v, w = sobol[path, column], sobol[path, column + 1], sobol[path, column + 2]
            else:
                u, v, w = rng.random(), rng.random(), rng.random()
            sin2_fov = 1 - cos_fov * cos_fov
            onward = _direction(normal, math.sqrt(1 - u * sin2_fov), v)
            next_m, next_face, onward_m = _intersect(size_m, plan, at_m, onward)
            if next_face < 0:  # Rounding has put the path inside a wall.
                break
            is_on_body = False
            for way in range(2):
                is_next_vertex = way == 1
                if is_next_vertex:
                    to_m, face = next_m, next_face
                    irradiance, to_led_m = _irradiance(led, plan, next_m, _normal(plan, face))
                else:
                    k = int(w * len(lit_points))
                    to_m, face = triple(lit_points, k), int(lit_points[k, 3])
                    irradiance, to_led_m = lit_points[k, 4], lit_points[k, 5]
                ray_m = (to_m[0] - at_m[0], to_m[1] - at_m[1], to_m[2] - at_m[2])
                if bounce == 0 and _is_blocked(ray_m, receiver):
                    is_on_body = is_next_vertex
                    continue
                apart_m, ahead_m = math.sqrt(_dot(ray_m, ray_m)), _dot(ray_m, normal)
                if is_next_vertex and apart_m < ON_FACE_M:  # A receiver on a face looks into it.
                    balance = 1.0
                elif irradiance > 0 and ahead_m > cos_fov * apart_m:
                    by_path = -ahead_m * _dot(ray_m, _normal(plan, face)) * flux
                    if by_path <= 0 or not (is_next_vertex or _is_visible(plan, at_m, to_m)):
                        continue
                    balance = by_path / (by_path + irradiance * math.pi * sin2_fov * apart_m**4)
                else:
                    continue
                index = min((length_m + apart_m + to_led_m) / step_m + 0.5, found.size - 1)
                found[int(index)] += weight * reflectance[face] * irradiance * balance
            next_normal, kept = _normal(plan, next_face), reflectance[next_face]
            if is_on_body:  # No point of a body is drawn from the LED, so there is one way only.
                next_m, next_normal, onward_m = _meet_body(onward, receiver)
                kept = receiver.body_reflectance
                irradiance, to_led_m = _irradiance(led, plan, next_m, next_normal)
                index = min((onward_m + to_led_m) / step_m + 0.5, found.size - 1)
                found[int(index)] += kept * irradiance
            weight *= kept
            if weight < _ROULETTE_BELOW:
                if rng.random() * _ROULETTE_BELOW >= weight:
                    break
                weight = _ROULETTE_BELOW
            at_m, normal, cos_fov = next_m, next_normal, 0.0
            length_m += onward_m


@compiled
def _irradiance(
    led: LedArray, plan: PlanArrays | None, at_m: Triple, normal: Triple
) -> tuple[float, float]:
    """Return an LED's irradiance at a point of a face, in 1/m², and its distance from the point."""
    led_m = triple(led.positions_m, 0)
    ray_m = (led_m[0] - at_m[0], led_m[1] - at_m[1], led_m[2] - at_m[2])
    irradiance = gain_along(led, 0, ray_m, normal, 0.0)
    is_in_front = _dot(ray_m, normal) > (ON_FACE_M if plan is None else TOUCH_M)
    is_lit = is_in_front and irradiance > 0 and _is_visible(plan, at_m, led_m)
    return irradiance if is_lit else 0.0, math.sqrt(_dot(ray_m, ray_m))


@compiled
def _intersect(
    size_m: Triple, plan: PlanArrays | None, origin_m: Triple, direction: Triple
) -> tuple[Triple, int, float]:
    if plan is None:
        return intersect_box(origin_m, direction, size_m)
    return intersect_plan(plan, origin_m, direction)


@compiled
def _normal(plan: PlanArrays | None, face: int) -> Triple:
    if plan is None:
        return inward_normal(face)
    return face_normal(plan, face)


@compiled
def _is_visible(plan: PlanArrays | None, a_m: Triple, b_m: Triple) -> bool:
    if plan is None:
        return True
    return is_visible(plan, a_m, b_m)


@compiled
def _is_blocked(ray_m: Triple, receiver: _Receiver) -> bool:
    """Tell whether the user's own body blocks a ray that starts at the receiver."""
    first, last = part_below_top(ray_m[2], receiver.body_top_m)
    axis_x, axis_y = receiver.body_axis_m
    return intersects_body(ray_m[0], ray_m[1], first, last, axis_x, axis_y, receiver.body_radius_m)


@compiled
def _meet_body(direction: Triple, receiver: _Receiver) -> tuple[Triple, Triple, float]:
    """Return the point, the normal and the distance at which a blocked ray meets the own body."""
    (dx, dy, dz), (ax, ay), radius_m = direction, receiver.body_axis_m, receiver.body_radius_m
    square, toward = dx * dx + dy * dy, ax * dx + ay * dy
    discriminant = toward * toward - square * (ax * ax + ay * ay - radius_m**2)
    t = (toward - math.sqrt(max(discriminant, 0.0))) / square
    normal = (t * dx - ax) / radius_m, (t * dy - ay) / radius_m, 0.0
    if dz < 0 and t * dz > receiver.body_top_m:
        t, normal = receiver.body_top_m / dz, (0.0, 0.0, 1.0)
    x, y, z = receiver.position_m
    return (x + t * dx, y + t * dy, z + t * dz), normal, t


@compiled
def _direction(axis: Triple, cosine: float, turns: float) -> Triple:
    """Return the unit vector with this cosine to an axis, at an azimuth of 360°·turns around it."""
    x, y, z = axis
    sine, pole, a = math.sqrt(1 - cosine * cosine), math.copysign(1.0, z), 1 / (1 + abs(z))
    v, u = series_sin_cos(360 * turns)
    u, v = sine * u, sine * v
    along = u * x + v * y
    return u + x * (cosine - a * along), v + y * (cosine - a * along), z * cosine - pole * along


@compiled
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
