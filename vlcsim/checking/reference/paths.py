"""Reflected light by path tracing: equations (6), (7) and (13).

A path starts at the receiver and goes from face to face. Each of its points is joined to the LED in
two ways: through the path's next point, and through a point that a ray from the LED has hit. The
balance heuristic weights the two, which bounds what one path can add, even under a narrow beam.

Bodies are only in the way of a path's first leg. So they neither shade nor light the room.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy
from scipy import constants

from vlcsim.base.arrays import Floats, Ints
from vlcsim.checking.reference.gains import Receivers, effective_area_m2
from vlcsim.checking.reference.scene import Hit, Scene, dot, toward
from vlcsim.checking.reference.sources import Sources
from vlcsim.scenario import Scenario

_RINGS, _AROUND = 256, 64  # The grid from which the LED's rays are drawn.
_BIN_M = 0.02  # Of a path's length. That is 67 ps.


def _unit_vectors(cosine: Floats, angle: Floats) -> Floats:
    sine = np.sqrt(1 - cosine**2)
    return np.column_stack([sine * np.cos(angle), sine * np.sin(angle), cosine])


def diffuse_directions(normal: Floats, sin_fov: float, rng: np.random.Generator) -> Floats:
    """Draw a direction within a cone about each normal, with a density that follows the cosine."""
    u, v = rng.random((2, len(normal)))
    x, y, z = _unit_vectors(np.sqrt(1 - u * sin_fov**2), 2 * np.pi * v).T[..., None]
    side = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)])
    side /= np.sqrt(dot(side, side))[:, None]
    return x * side + y * np.cross(normal, side) + z * normal


def _emit(sources: Sources, led: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a direction from each LED. Returns it, and its intensity over its density."""
    edges = np.cos(np.pi * np.linspace(0, 1, _RINGS + 1) ** 2)
    cosine, angle = np.meshgrid(edges, np.linspace(0, 2 * np.pi, _AROUND))
    brightest = sources.beam(_unit_vectors(cosine.ravel(), angle.ravel()))
    brightest = brightest.reshape(_AROUND, -1).max(axis=0)
    solid_angle = -2 * np.pi * np.diff(edges)
    density = brightest[1:] + brightest[:-1] + 1e-3
    density /= density @ solid_angle
    ring, (u, v) = rng.choice(_RINGS, led.size, p=density * solid_angle), rng.random((2, led.size))
    local = _unit_vectors(edges[ring] + u * np.diff(edges)[ring], 2 * np.pi * v)
    return np.einsum("ni,nij->nj", local, sources.frames[led]), sources.beam(local) / density[ring]


def direct_irradiance(
    scene: Scene, sources: Sources, led: Ints, point_m: Floats, normal: Floats
) -> Floats:
    """Return the irradiance of each point of a face for one watt of its LED, without its level."""
    inward, in_m = toward(sources.positions_m[led], point_m)
    irradiance = sources.intensity(led, inward) / in_m**2 * np.maximum(-dot(normal, inward), 0)
    k = np.flatnonzero(irradiance)
    irradiance[k] *= scene.visible(point_m[k], sources.positions_m[led[k]]) & (in_m[k] > 1e-7)
    return irradiance


def _bounces(
    scenario: Scenario, at: Receivers, cells: Ints, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield paths' numbers, the gain that each adds, and the length of that light's way.

    `cells` has the photodiode, the LED and the sample of each path, shape (3, paths).
    """
    assert scenario.room is not None
    scene, sources, (photodiode, led, sample) = Scene(scenario), Sources(scenario), cells
    led_m, (direction, carried) = sources.positions_m[led], _emit(sources, led, rng)
    lit = scene.intersect(led_m, direction)
    carried *= lit.distance_m > 1e-7  # What an LED sends into the face that it lies on is lost.
    sin_fov = math.sin(math.radians(scenario.receiver.fov_deg))
    scale_m2 = effective_area_m2(scenario) * sin_fov**2 * sources.levels[led]
    path, behind_m = np.arange(led.size), np.zeros(led.size)
    point_m, normal = at.position_m[sample], at.normals[sample, photodiode]
    axes_m: Floats | None = at.axes_m[sample]
    for bounce in itertools.count(1):
        ahead = diffuse_directions(normal, sin_fov, rng)
        seen = scene.intersect(point_m, ahead)
        for hit, weight in ((Hit(*(part[path] for part in lit)), carried[path]), (seen, 1)):
            outward, out_m = toward(point_m, hit.point_m)
            cosine = dot(normal, outward)
            cosine *= cosine >= math.sqrt(1 - sin_fov**2)
            clear = scene.visible(point_m, hit.point_m, axes_m)
            density = clear * cosine * np.maximum(-dot(hit.normal, outward), 0)
            density /= np.pi * sin_fov**2 * out_m**2  # Of the hit, among those that are drawn.
            in_m = toward(led_m[path], hit.point_m)[1]
            irradiance = direct_irradiance(scene, sources, led[path], hit.point_m, hit.normal)
            balanced = irradiance * density / (irradiance + density + 1e-300)
            gain = scale_m2[path] * weight * hit.reflectance * balanced
            yield path, gain, behind_m + out_m + in_m
        if axes_m is not None and scenario.body is not None and scenario.body.reflectance:
            body = scene.intersect_bodies(point_m, ahead, axes_m)
            k = np.flatnonzero(body.distance_m < seen.distance_m)
            for part, of_body in zip(seen, body, strict=True):
                part[k] = of_body[k]
            clear[k], in_m = True, toward(led_m[k], seen.point_m[k])[1]
            light = direct_irradiance(scene, sources, led[k], seen.point_m[k], seen.normal[k])
            yield k, scale_m2[k] * seen.reflectance[k] * light, seen.distance_m[k] + in_m
        # A path goes on with the probability that light does.
        on = clear & (rng.random(path.size) < seen.reflectance)
        if bounce == scenario.room.bounces or not on.any():
            return
        path, behind_m = path[on], (behind_m + seen.distance_m)[on]
        point_m, normal, sin_fov, axes_m = seen.point_m[on], seen.normal[on], 1.0, None


def path_gains(scenario: Scenario, at: Receivers, cells: Ints, rng: np.random.Generator) -> Floats:
    """Return an independent, unbiased estimate of equation (7) from each path, shape (paths,).

    `cells` has the photodiode, the LED and the sample of each path, shape (3, paths).
    """
    gains = np.zeros(cells.shape[1])
    for path, gain, _ in _bounces(scenario, at, cells, rng):
        gains[path] += gain
    return gains


def reflected_responses(
    scenario: Scenario, at: Receivers, paths: Ints, hz: Floats, rng: np.random.Generator
) -> Floats:
    """Return the reflected part of H(f), complex, shape (frequencies, photodiodes, LEDs, n).

    `paths` is the number of paths for each gain, shape (photodiodes, LEDs, n). The LED's low-pass
    is left out.
    """
    owner = np.repeat(np.arange(paths.size), paths.ravel())
    cells = np.array(np.unravel_index(owner, paths.shape))
    path, gain, way_m = map(np.concatenate, zip(*_bounces(scenario, at, cells, rng), strict=True))
    bins, column = np.unique(np.round(way_m / _BIN_M), return_inverse=True)
    impulses = scipy.sparse.csr_array((gain, (owner[path], column)), (paths.size, bins.size))
    sums = [impulses @ np.exp(-2j * np.pi * f * bins * _BIN_M / constants.c) for f in hz]
    return np.reshape(sums, (len(hz), *paths.shape)) / np.maximum(paths, 1)
