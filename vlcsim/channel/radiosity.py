"""The exitance of a box's faces after all bounces: equation (6) of the system model.

It does not depend on the receiver, so it is solved once for a room and its LEDs. The faces are
divided into tiles, a tile into 4 × 4 patches, and a patch into 5 × 5 cells. The first bounce is
computed on the cells. Each later bounce is gathered on the patches, by the rays of `rays`.

In a long room, a cell or patch stores only the LEDs near it, and the tiles store the others. The
work then grows in proportion to the room's length.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import compiled
from vlcsim.base.parallel import in_parallel, in_ranges
from vlcsim.channel.line_of_sight import gain_along
from vlcsim.channel.rays import (
    LANES,
    NO_BODIES,
    RAYS_A_PIECE,
    Bodies,
    Layer,
    aligned_zeros,
    fan,
    gather,
)
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.frames import Triple, triple
from vlcsim.geometry.scene import ON_FACE_M, Box, inward_normal

MAX_VALUES = 2**25  # The number of cells times the LEDs that each stores: 128 MB of float32.
# These are choices. The tests hold the result against a path tracer and against Radiance.
_CELLS_A_PATCH, _PATCHES_A_TILE = 5, 4  # Along one side.
_TILES_ACROSS = (2.0, 1.5, 1.0, 0.7, 0.5)  # Along the shortest side. The first that fits is used.
_NEAR = 4  # An LED is near a cell if it is within this many widths of the room.
_FIRST_RAYS, _RAYS = 2048, 256  # The first bounce has the sharpest peaks, so it needs more rays.
_FAR_RAYS = 32  # At a receiver, for the far LEDs of a long room. Their light is weak and smooth.
_WIDE_WINDOW = 32  # With more LEDs in a cell, distant rays take the means of patches.
_VALUES_A_PIECE = 2**17  # Of the cells that one piece of parallel work fills.
MAX_BOUNCES, _TOLERANCE = 400, 1e-3  # The tolerance is relative to the flux of later bounces.
MAX_HALVINGS = 24  # Of a cell's side. They resolve an LED that is nanometres from a face.


class Mesh(NamedTuple):
    """The division of a room's faces into tiles, and the LEDs that each part stores.

    Attributes:
        ranked: The indices of the LEDs, sorted along the room's longest axis.
        tiles: The number of tiles along each axis, shape (3,).
        first: As in `Layer`, for each tile along the longest axis.
        window: The number of LEDs that a cell stores.
    """

    ranked: Ints
    tiles: Ints
    first: Ints
    window: int

    @classmethod
    def of(cls, room: Box, leds_m: Floats) -> "Mesh | None":
        """Return the finest mesh within `MAX_VALUES` for LEDs at these positions, or None."""
        size_m, axis = room.size_m, int(room.size_m.argmax())
        ranked = np.argsort(leds_m[:, axis], kind="stable")
        along_m = leds_m[ranked, axis] - room.low_m[axis]
        span_m = 2 * _NEAR * np.sort(size_m)[1] * (1 - 1e-9)
        window = _padded(
            (np.searchsorted(along_m, along_m + span_m) - np.arange(ranked.size)).max()
        )
        for across in _TILES_ACROSS:
            tiles = np.ceil(size_m / size_m.min() * across - 1e-9)
            count = 2 * (tiles @ np.roll(tiles, 1))
            values = count * (_CELLS_A_PATCH * _PATCHES_A_TILE) ** 2 * window
            if max(values, 16 * count * ranked.size) <= MAX_VALUES:
                middles_m = (np.arange(tiles[axis]) + 0.5) * size_m[axis] / tiles[axis]
                # The window advances where the LED after it is nearer than its first LED.
                first = np.searchsorted((along_m[:-window] + along_m[window:]) / 2, middles_m)
                return cls(ranked, tiles.astype(np.int64), first, window)
        return None

    def layer(self, room: Box, per_tile: int, *, every_led: bool = False) -> Layer:
        """Return a layer of zeros with `per_tile` cells along each side of a tile."""
        counts, axis = self.tiles * per_tile, int(room.size_m.argmax())
        window = _padded(self.ranked.size) if every_led else self.window
        exitance = aligned_zeros(2 * int(counts @ np.roll(counts, 1)) + 1, window)
        first = np.zeros_like(self.first) if every_led else self.first
        return Layer(room.size_m, counts, axis, first.repeat(per_tile).astype(np.int32), exitance)


def _padded(count: int) -> int:
    """Return the next multiple of `LANES`."""
    return math.ceil(count / LANES) * LANES


class Exitance(NamedTuple):
    """The solution for a room. The exitance is the sum of the layers."""

    ranked: Ints  # As in `Mesh`.
    layers: tuple[Layer, ...]  # The near LEDs on cells, and in a long room the far LEDs on tiles.

    def gather(
        self,
        count: int,
        fov_deg: float,
        points_m: Floats,
        normal: Floats,
        bodies: Bodies,
        found: Floats,
    ) -> None:
        """Put into the zeros of `found` the mean exitance at the ends of `count` rays.

        `rays.gather` describes the arguments.
        """
        spin, first = np.zeros(len(found)), np.empty(0, np.int32)
        for layer, rays in zip(self.layers, (count, _FAR_RAYS), strict=False):
            gather(layer, fan(rays, fov_deg), points_m, normal, spin, *bodies, first, found)
            bodies = *bodies[:3], None  # The first layer's rays have found the bodies' patches.


def solve(room: Box, leds: LedArray) -> Exitance:
    """Return the exitance of the faces for each watt of each LED, summed over all bounces.

    The LEDs' scale must be that for a receiver of 1 m², so that a gain is an irradiance.
    """
    mesh = Mesh.of(room, leds.positions_m)
    assert mesh is not None, "a scenario's rules refuse a room that is too large"
    leds = leds.take(mesh.ranked).relative_to(room.low_m)
    near = _Iteration(room, mesh.layer(room, _PATCHES_A_TILE), leds)
    iterations, has_far_leds = [near], mesh.window < mesh.ranked.size
    if has_far_leds:
        iterations.append(far := _Iteration(room, mesh.layer(room, 1, every_led=True), leds))
        slot = np.arange(far.last.shape[1]) - mesh.first[far.indices[far.layer.axis], None]
        is_near, first_bounce = (slot >= 0) & (slot < mesh.window), far.last.copy()
    most = np.inf if room.bounces is None else room.bounces
    for bounce in range(2, int(min(most, MAX_BOUNCES)) + 1):
        before = near.last.copy()
        share: Floats | float = 1.0
        if has_far_leds:  # The tiles tell how much light leaves the windows, and how much returns.
            arriving = far.irradiance(_RAYS if bounce == 2 else _RAYS // 4, 1.0)
            share = ratio(far.flux(arriving * is_near), far.flux(far.last * is_near))
            far.reflect(arriving)
        near.reflect(near.irradiance(_FIRST_RAYS if bounce == 2 else _RAYS, share))
        # Once a bounce is a multiple of the one before, the remaining ones are a geometric series.
        flux = near.flux(near.last)
        decay = np.minimum(ratio(flux, near.flux(before)), max(room.reflectance))
        remaining = decay * (1 - decay ** (most - bounce)) / (1 - decay)
        change = near.flux(np.abs(near.last - before * near.by_cell(decay)))
        error = remaining * np.minimum(flux, change / (1 - decay))
        if bounce == MAX_BOUNCES or np.all(
            error <= _TOLERANCE * (near.flux(near.later[:-1]) + remaining * flux)
        ):
            for iteration in iterations:
                iteration.later[:-1] += iteration.last * iteration.by_cell(remaining)
            break
    fine = _on_cells(room, mesh, leds, near.layer._replace(exitance=near.later))
    if not has_far_leds:
        return Exitance(mesh.ranked, (fine,))
    far.last[:] = (first_bounce + far.later[:-1]) * ~is_near
    return Exitance(mesh.ranked, (fine, far.layer))


def _on_cells(room: Box, mesh: Mesh, leds: LedArray, later: Layer) -> Layer:
    """Return the exitance of all bounces on the cells, given that of later ones on the patches."""
    fine, reflectance = (
        mesh.layer(room, _PATCHES_A_TILE * _CELLS_A_PATCH),
        np.array(room.reflectance),
    )
    cells, patches = len(fine.exitance) - 1, len(later.exitance) - 1
    if mesh.window > _WIDE_WINDOW:
        fine = fine._replace(
            exitance=aligned_zeros(cells + patches + 1, mesh.window),
            patch_of_cell=np.empty(cells, np.int32),
            patch_m=float((later.size_m / later.counts).max()),
        )

    def fill(strip: _Strip) -> None:
        _add_first_bounce(fine, strip, leds, reflectance)
        _add_interpolated(fine, strip, later)
        if fine.patch_of_cell.size:
            _fill_patches(fine, strip)

    in_parallel(fill, _strips(fine, _CELLS_A_PATCH))
    return fine


class _Strip(NamedTuple):
    """Some consecutive rows of the cells on one face."""

    face: int
    start: int  # The first row.
    stop: int
    columns: int
    first_cell: int  # Of the whole face.


def _strips(layer: Layer, step: int) -> list[_Strip]:
    """Divide a layer into pieces of parallel work, each with a multiple of `step` rows."""
    strips, first_cell = [], 0
    for face in range(6):
        rows, columns = np.delete(layer.counts, face // 2).tolist()
        length = step * math.ceil(_VALUES_A_PIECE / (step * columns * layer.exitance.shape[1]))
        for start in range(0, rows, length):
            strips.append(_Strip(face, start, min(start + length, rows), columns, first_cell))
        first_cell += rows * columns
    return strips


def _fill_patches(layer: Layer, strip: _Strip) -> None:
    """Fill in the means of a strip's patches, and `patch_of_cell` for its cells."""
    side, columns = _CELLS_A_PATCH, strip.columns // _CELLS_A_PATCH
    start, stop = (strip.first_cell + row * strip.columns for row in (strip.start, strip.stop))
    patches = layer.patch_of_cell.size + np.arange(start // side**2, stop // side**2)
    cells = layer.exitance[start:stop].reshape(-1, side, columns, side, layer.exitance.shape[1])
    layer.exitance[patches] = cells.sum(axis=1).sum(axis=2).reshape(patches.size, -1) / side**2
    layer.patch_of_cell[start:stop] = patches.reshape(-1, columns).repeat(side, 0).repeat(side)


class _Iteration:
    """The exitance on one layer, advanced one bounce at a time.

    Attributes:
        indices: Each cell's index along the three axes, shape (3, cells).
        last: The exitance of the latest bounce, shape (cells, window). It is a view of the layer.
        later: The sum of all bounces so far but the first, in the shape of the layer.
    """

    def __init__(self, room: Box, layer: Layer, leds: LedArray) -> None:
        self.layer, self._ranks = layer, _padded(len(leds.axes)) + LANES
        (faces, self.indices), cell_m = _cells(layer.counts), layer.size_m / layer.counts
        normals = -room.outward_normals[faces].T
        self._poses = np.array([(self.indices + (1 - normals) / 2) * cell_m[:, None], normals])
        self._reflectance = np.array(room.reflectance, np.float32)[faces, None]
        # The cells at one step along the longest axis all store the same LEDs.
        self._step, area_m2 = self.indices[layer.axis], cell_m.prod() / cell_m[faces // 2]
        entries = area_m2.astype(np.float32), (self._step, np.arange(faces.size))
        self._areas_m2, self._first = scipy.sparse.csr_array(entries), layer.first[self._step]
        self._rank = layer.first[:, None] + np.arange(layer.exitance.shape[1])
        # Each cell rotates its fan by a different angle, so that their errors tend to cancel.
        self._spin = np.random.default_rng(0).uniform(0, 2 * np.pi, self._first.size)
        reflectance = np.array(room.reflectance)
        in_parallel(lambda own: _add_first_bounce(layer, own, leds, reflectance), _strips(layer, 1))
        self.last = layer.exitance[:-1]
        self.later = np.zeros_like(layer.exitance)

    def flux(self, density: Floats) -> Floats:
        """Integrate an exitance or an irradiance over the faces, for the LED of each rank."""
        watts = (self._areas_m2 @ density).ravel()
        return np.bincount(self._rank.ravel(), watts, self._ranks).astype(float)

    def by_cell(self, of_rank: Floats) -> Floats:
        """Arrange one value for each rank in the shape (cells, window)."""
        return of_rank.astype(np.float32)[self._rank].take(self._step, axis=0)

    def irradiance(self, rays: int, share: Floats | float) -> Floats:
        """Return the irradiance that the latest bounce causes, from this many rays for each cell.

        It is scaled to carry exactly `share` of that bounce's flux, so that energy is conserved.
        """
        found, directions = np.zeros_like(self.last), fan(rays, 90)
        layer, first = self.layer, self._first[:0]
        if layer.first.any():  # Each cell needs only the LEDs of its own window.
            padded = np.hstack([np.zeros_like(layer.exitance), layer.exitance])
            layer, first = layer._replace(exitance=padded), self._first

        def fill(start: int, stop: int) -> None:
            part = slice(start, stop)
            centres_m, normals = np.array(self._poses[..., part], order="C")
            fans = directions, centres_m, normals, self._spin[part]
            gather(layer, *fans, *NO_BODIES, first[part], found[part])

        in_ranges(fill, len(found), RAYS_A_PIECE // rays)
        found *= self.by_cell(ratio(share * self.flux(self.last), self.flux(found)))
        return found

    def reflect(self, irradiance: Floats) -> None:
        """Make the reflection of this irradiance the latest bounce."""
        self.last[:] = irradiance * self._reflectance
        self.later[:-1] += self.last


def _cells(counts: Ints) -> tuple[Ints, Ints]:
    """Return each cell's face, shape (cells,), and its index along each axis, shape (3, cells)."""
    parts = []
    for face in range(6):
        shape = np.where(np.arange(3) == face // 2, 1, counts)
        index = np.indices(tuple(shape), np.int32).reshape(3, -1)
        index[face // 2] = counts[face // 2] - 1 if face % 2 else 0
        parts.append(index)
    faces = np.repeat(np.arange(6, dtype=np.int8), [part.shape[1] for part in parts])
    return faces, np.hstack(parts)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Return the quotient, or 0 where the denominator is all but 0."""
    return np.where(denominator > 1e-30, numerator / np.maximum(denominator, 1e-30), 0.0)


@compiled
def _face_axes(face: int) -> tuple[int, int, int]:
    """Return the axis that is perpendicular to a face, and then the two axes along it."""
    across = face // 2
    return across, 1 if across == 0 else 0, 1 if across == 2 else 2


@compiled
def _add_first_bounce(layer: Layer, strip: _Strip, leds: LedArray, reflectance: Floats) -> None:
    """Add the first-bounce exitance, which is the reflectance times each cell's mean irradiance.

    The LEDs are in the order of their ranks, and are measured from the room's low corner.
    """
    layer, leds, face = borrowed(layer), borrowed(leds), strip.face
    if reflectance[face] == 0:
        return
    (across, u, v), stack = _face_axes(face), np.empty((3 * MAX_HALVINGS + 1, 3))
    width_m, height_m = layer.size_m[u] / layer.counts[u], layer.size_m[v] / layer.counts[v]
    plane_m = layer.size_m[across] if face % 2 else 0.0
    normal, sides_m = inward_normal(face), (width_m, height_m)
    tangents = inward_normal(2 * u), inward_normal(2 * v)
    for i in range(strip.start, strip.stop):
        for j in range(strip.columns):
            cell, first = strip.first_cell + i * strip.columns + j, _first_rank(layer, face, i, j)
            x, y, z = _on_face(tangents, (i + 0.5) * width_m, (j + 0.5) * height_m)
            x, y, z = x - plane_m * normal[0], y - plane_m * normal[1], z - plane_m * normal[2]
            for led in range(first, min(first + layer.exitance.shape[1], len(leds.axes))):
                if abs(leds.positions_m[led, across] - plane_m) > ON_FACE_M:
                    led_x, led_y, led_z = triple(leds.positions_m, led)
                    ray_m = led_x - x, led_y - y, led_z - z
                    found = mean_irradiance(leds, led, ray_m, normal, tangents, sides_m, stack)
                    layer.exitance[cell, led - first] += reflectance[face] * found


@compiled
def _first_rank(layer: Layer, face: int, i: int, j: int) -> int:
    """Return the first rank in the window of the cell in row i and column j of a face."""
    across, u, _ = _face_axes(face)
    if across == layer.axis:
        return int(layer.first[-1 if face % 2 else 0])
    return int(layer.first[i if u == layer.axis else j])


@compiled
def _on_face(tangents: tuple[Triple, Triple], a_m: float, b_m: float) -> Triple:
    """Return the sum of these steps along the two tangents of a face."""
    u, v = tangents
    return a_m * u[0] + b_m * v[0], a_m * u[1] + b_m * v[1], a_m * u[2] + b_m * v[2]


@compiled
def mean_irradiance(
    leds: LedArray,
    led: int,
    ray_m: Triple,
    normal: Triple,
    tangents: tuple[Triple, Triple],
    sides_m: tuple[float, float],
    stack: Floats,
) -> float:
    """Return one LED's mean irradiance on a rectangle, by the midpoint rule on adaptive parts.

    A part is divided into four until the irradiance is nearly constant over it. `ray_m` goes from
    the rectangle's centre to the LED, and its sides are along the `tangents`. `stack` is work
    space of shape (3·`MAX_HALVINGS` + 1, 3).
    """
    # cosᵐ changes little over 0.2/√m radians, and is below 1e-7 beyond 5.7/√m radians.
    (x, y, z), longest_m = ray_m, max(sides_m[0], sides_m[1])
    if longest_m**2 * (leds.order + 2) <= 0.2**2 * (x * x + y * y + z * z):
        return gain_along(leds, led, ray_m, normal, 0.0)
    stack, axis = borrowed(stack), triple(leds.axes, led)
    smooth, widest = 0.2 / math.sqrt(leds.order + 2), 5.7 / math.sqrt(leds.order)
    widest, total, depth = math.pi if leds.table.size else widest, 0.0, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = 0.0, 0.0, 1.0
    while depth:
        depth -= 1
        i, j, side = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        step_m = _on_face(tangents, i * sides_m[0], j * sides_m[1])
        x, y, z = ray_m[0] - step_m[0], ray_m[1] - step_m[1], ray_m[2] - step_m[2]
        distance_m = math.sqrt(x * x + y * y + z * z)
        angle = side * longest_m / distance_m  # Of the part, seen from the LED.
        if angle > smooth and side > 0.5**MAX_HALVINGS:
            cosine = -(x * axis[0] + y * axis[1] + z * axis[2]) / distance_m
            if angle > 0.5 or math.acos(min(max(cosine, -1.0), 1.0)) < widest + angle:
                for corner in range(4):
                    shift_i, shift_j = (corner % 2 - 0.5) / 2, (corner // 2 - 0.5) / 2
                    stack[depth, 0], stack[depth, 1] = i + shift_i * side, j + shift_j * side
                    stack[depth, 2], depth = side / 2, depth + 1
                continue
        total += side * side * gain_along(leds, led, (x, y, z), normal, 0.0)
    return total


@compiled
def _add_interpolated(layer: Layer, strip: _Strip, coarse: Layer) -> None:
    """Add the exitance of a coarser layer, interpolated bilinearly between its cells' centres."""
    layer, coarse, face = borrowed(layer), borrowed(coarse), strip.face
    factor, window = layer.counts[0] // coarse.counts[0], layer.exitance.shape[1]
    rows, columns = coarse.counts[_face_axes(face)[1]], strip.columns // factor
    start = strip.first_cell // factor**2
    for i in range(strip.start, strip.stop):
        low_i, part_i = _locate(i, factor, rows)
        for j in range(strip.columns):
            cell = np.uint64(strip.first_cell + i * strip.columns + j)
            own = np.uint64(start + i // factor * columns + j // factor)
            first, (low_j, part_j) = _first_rank(layer, face, i, j), _locate(j, factor, columns)
            for corner in range(4):
                row, column = (
                    min(low_i + corner % 2, rows - 1),
                    min(low_j + corner // 2, columns - 1),
                )
                weight = part_i if corner % 2 else 1 - part_i
                weight *= part_j if corner // 2 else 1 - part_j
                source = np.uint64(start + row * columns + column)
                shift = first - _first_rank(coarse, face, row, column)
                for slot in range(0 if shift else window):  # The usual case, which vectorises.
                    layer.exitance[cell, slot] += weight * coarse.exitance[source, slot]
                for slot in range(window if shift else 0):
                    if 0 <= slot + shift < window:
                        value = coarse.exitance[source, slot + shift]
                    else:  # The neighbour does not store this LED.
                        value = coarse.exitance[own, slot]
                    layer.exitance[cell, slot] += weight * value


@compiled
def _locate(fine: int, factor: int, count: int) -> tuple[int, float]:
    """Return the last coarse centre before a fine cell's, and the fraction of the way to the next.

    There are `count` coarse cells along this axis, each of `factor` fine cells.
    """
    position = min(max((fine + 0.5) / factor - 0.5, 0.0), count - 1.0)
    return int(position), position - int(position)
