"""The reflected light that reaches a point, as a mean over a fixed fan of rays.

The integral in equation (7) of the system model, over a cone of half-angle Ψ, equals sin²Ψ times
the mean exitance at the ends of cosine-weighted rays. In this form it has no singularity near a
wall and no step at the edge of the field of view, and blockage only removes rays.

All positions here are in metres from the room's low corner.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import add_eight, compiled
from vlcsim.channel.blockage import NO_AXES, NO_BODY, NO_OFFSETS, Body, body_seen_from
from vlcsim.channel.body_patches import BodyPatches, add_patches, end_on_body
from vlcsim.geometry.frames import Triple

LANES = 8  # This many LEDs are summed in one instruction, so a window is a multiple of it.
# The arguments `body`, `own_m`, `others_m` and `patches` of `gather`.
Bodies = tuple[Body, Floats, Floats, BodyPatches | None]
NO_BODIES: Bodies = NO_BODY, NO_OFFSETS, NO_AXES, None
RAYS_A_PIECE = 2**19  # A piece of parallel work has about this many rays, and takes a millisecond.
# A ray takes a patch's mean where the fan's rays are further apart than this share of its side.
_SPACING = 0.25
_F = np.float32  # Resolves 0.1 mm in a room of 1 km, and is twice as fast as float64.


class Layer(NamedTuple):
    """The exitance on a grid of cells over a box's faces, for each watt of each LED.

    The LEDs are ranked by their position along the room's longest axis. A cell stores only a
    window of consecutive ranks, which are the LEDs nearest to it.

    Attributes:
        size_m: The sides of the room, shape (3,).
        counts: The number of cells along each axis, shape (3,).
        axis: The room's longest axis.
        first: The first rank in the window of the cells at each step along that axis.
        exitance: In 1/m², float32, shape (rows, window). The rows are the cells, with the faces in
            the order of `FACES`, each in C order of its two axes. The means of the patches may
            follow. The last row is 0, for blocked rays.
        patch_of_cell: For each cell, the row that has the mean of its patch. It may be empty.
        patch_m: The longest side of a patch.
    """

    size_m: Floats
    counts: Ints
    axis: int
    first: Ints
    exitance: Floats
    patch_of_cell: Ints = np.empty(0, np.int32)
    patch_m: float = 0.0


def aligned_zeros(rows: int, window: int) -> Floats:
    """Return float32 zeros of this shape, in which no vector straddles two cache lines."""
    memory = np.zeros(rows * window + 2 * LANES, _F)
    skipped = -memory.ctypes.data // 4 % (2 * LANES)
    return memory[skipped : skipped + rows * window].reshape(rows, window)


@functools.lru_cache(maxsize=32)
def fan(count: int, fov_deg: float) -> Floats:
    """Return cosine-weighted unit vectors within the field of view around +z, shape (3, count).

    Their projections cover a disc evenly, along a Fibonacci spiral. Callers share the result.
    """
    radius = math.sin(math.radians(fov_deg)) * np.sqrt((np.arange(count) + 0.5) / count)
    angle = np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.array([radius * np.cos(angle), radius * np.sin(angle), np.sqrt(1 - radius**2)], _F)


@compiled
def gather(
    layer: Layer,
    rays: Floats,
    points_m: Floats,
    normal: Floats,
    spin: Floats,
    body: Body,
    own_m: Floats,
    others_m: Floats,
    patches: BodyPatches | None,
    first: Ints,
    found: Floats,
) -> None:
    """Add to `found` the mean exitance at the ends of the rays from each of n points.

    Args:
        layer: The exitance of the faces.
        rays: The result of `fan`.
        points_m: Shape (3, n).
        normal: The axis of each point's fan, shape (3, n).
        spin: The rotation of each fan about its axis, in radians, shape (n,).
        body: The size of all bodies.
        own_m: x and y of the axis of each point's own body, and its height. Shape (3, n). If it is
            empty, there is no blockage.
        others_m: The axes of the other bodies, as in `Crowd.axes_m`.
        patches: If bodies reflect, the parts of them that the rays meet are added to this.
        first: For each point, the rank of the LED in the first column of `found`, which then has
            one window. Each row of the exitance must then have a window of zeros before its values.
            If it is empty, `found` has all ranks.
        found: In 1/m², float32, shape (n, ranks).
    """
    layer, rays, normal, own_m, others_m = borrowed((layer, rays, normal, own_m, others_m))
    patches, count, window = borrowed(patches), rays.shape[1], layer.exitance.shape[1]
    window //= 2 if first.size else 1
    exitance, dark = layer.exitance.ravel(), len(layer.exitance) - 1
    ray, length = np.empty((3, count), _F), np.empty(count, _F)
    cell, along, starts = np.empty(count, np.int32), np.empty(count, np.int32), layer.first
    # Rays that end in cells with the same window are summed first, and the windows afterwards.
    by_window, spare = np.zeros((starts[-1] + 1) * window, _F), np.empty(4 * LANES, _F)
    distant_m, scratch = patch_distance_m(rays, layer.patch_m), np.empty(count, np.int32)
    for k in range(points_m.shape[1]):
        x, y, z = points_m[0, k], points_m[1, k], points_m[2, k]
        rotate(rays, normal[0, k], normal[1, k], normal[2, k], spin[k], ray)
        _intersect(layer, x, y, z, ray, length, cell, along)
        if layer.patch_of_cell.size:
            use_patches(layer.patch_of_cell, distant_m, length, cell, scratch)
        if own_m.size:
            block_by_bodies(
                rays, ray, length, (x, y, z), normal, body, own_m, others_m, patches, k, cell, dark
            )
        lowest = highest = 0
        if first.size:  # The zeros on both sides stand for the LEDs that a cell does not store.
            for r in range(count):
                scratch[r] = starts[np.uint32(along[r])]
            own = first[k]
            for r in range(count):  # On its own, this loop vectorises.
                shift = min(max(own - scratch[r], -window), window)
                cell[r] = (2 * cell[r] + 1) * window + shift
        else:
            for r in range(count):
                cell[r] *= np.int32(window)
        if first.size or starts[-1] == 0:
            add_rows(by_window, exitance, cell, window, spare)
        else:
            lowest, highest = _add_by_window(by_window, exitance, window, cell, starts, along)
        for start in range(lowest, highest + 1):
            for slot in range(min(found.shape[1] - start, window)):
                part = by_window[np.uint32(start * window + slot)]
                found[k, np.uint32(start + slot)] += part * _F(1 / count)
        for index in range(np.uint64(lowest * window), np.uint64((highest + 1) * window)):
            by_window[index] = 0


@compiled
def patch_distance_m(rays: Floats, patch_m: float) -> np.float32:
    """Return the distance beyond which a fan is too sparse to resolve the cells of a patch."""
    disc = math.pi * (rays[0, -1] ** 2 + rays[1, -1] ** 2)  # The rays cover this area evenly.
    return _F(_SPACING * patch_m * math.sqrt(rays.shape[1] / disc))


@compiled
def use_patches(
    patch_of_cell: Ints, distant_m: np.float32, length: Floats, row: Ints, patch: Ints
) -> None:
    """Replace the cell of each distant ray by its patch. `patch` is work space.

    The patches take a small part of the memory, so they stay in the processor's cache.
    """
    length, row, patch = borrowed((length, row, patch))
    for r in range(row.size):
        patch[r] = patch_of_cell[np.uint32(row[r])]
    for r in range(row.size):  # On its own, this loop vectorises and has no branch.
        own, mean = row[r], patch[r]
        row[r] = mean if length[r] > distant_m else own


@compiled
def add_rows(total: Floats, table: Floats, starts: Ints, width: int, spare: Floats) -> None:
    """Add `table[start : start + width]` to `total` for each start. `width` is a multiple of 8.

    The rows are taken four at a time, so that an addition need not wait for the one before it.
    `spare` is work space for 4·`LANES` values.
    """
    total, table, starts, spare = borrowed((total, table, starts, spare))
    fours, is_wide = starts.size // 4, width > 4 * LANES
    for r in range(fours if is_wide else 0):
        a, b = np.uint64(starts[4 * r]), np.uint64(starts[4 * r + 1])
        c, d = np.uint64(starts[4 * r + 2]), np.uint64(starts[4 * r + 3])
        for slot in range(np.uint64(width)):
            total[slot] += (table[a + slot] + table[b + slot]) + (table[c + slot] + table[d + slot])
    for lane in range(0, width, LANES):
        for r in range(4 * fours, starts.size):
            add_eight(total, lane, table, starts[r] + lane)
        if is_wide:
            continue
        for index in range(4 * LANES):
            spare[index] = 0
        for r in range(fours):
            for part in range(4):
                add_eight(spare, part * LANES, table, starts[4 * r + part] + lane)
        for part in range(4):
            add_eight(total, lane, spare, part * LANES)


@compiled
def _add_by_window(
    by_window: Floats, exitance: Floats, window: int, rows: Ints, starts: Ints, along: Ints
) -> tuple[int, int]:
    """Add the row of each ray to the sum of its window. Return the first and the last window.

    `rows` has the index in the flat `exitance` at which each row begins.
    """
    by_window, exitance, rows, along = borrowed((by_window, exitance, rows, along))
    low = high = along[0]
    for r in range(along.size):
        low, high = min(low, along[r]), max(high, along[r])
    for lane in range(0, window, LANES):
        for r in range(rows.size):
            start = starts[np.uint32(along[r])]
            add_eight(by_window, start * window + lane, exitance, rows[r] + lane)
    return starts[low], starts[high]


@compiled
def rotate(rays: Floats, nx: float, ny: float, nz: float, spin: float, ray: Floats) -> None:
    """Fill `ray` with the fan, rotated to the normal from whichever of +z and −z is nearer."""
    pole = 1.0 if nz >= 0 else -1.0
    a = 1 / (1 + abs(nz))
    u = (1 - nx * nx * a, -nx * ny * a, -pole * nx)
    v = (-nx * ny * a, 1 - ny * ny * a, -pole * ny)
    sine, cosine = (math.sin(spin), math.cos(spin)) if spin else (0.0, 1.0)
    for axis in range(3):
        from_u = _F(cosine * u[axis] + sine * v[axis])
        from_v, from_n = _F(cosine * v[axis] - sine * u[axis]), _F((nx, ny, nz)[axis])
        for r in range(rays.shape[1]):
            ray[axis, r] = rays[0, r] * from_u + rays[1, r] * from_v + rays[2, r] * from_n


@compiled
def _intersect(
    layer: Layer, x: float, y: float, z: float, ray: Floats, length: Floats, cell: Ints, along: Ints
) -> None:
    """Fill in each ray's length, the cell at its end, and that cell's index on the longest axis.

    This is `intersect_box` for a whole fan, in float32 and in units of cells, to vectorise.
    """
    size, zero, tiny = layer.size_m, _F(0), _F(1e-12)
    nx, ny, nz = _F(layer.counts[0]), _F(layer.counts[1]), _F(layer.counts[2])
    per_x, per_y, per_z = _F(nx / size[0]), _F(ny / size[1]), _F(nz / size[2])
    x0, y0 = min(max(_F(x) * per_x, zero), nx), min(max(_F(y) * per_y, zero), ny)
    z0, axis = min(max(_F(z) * per_z, zero), nz), layer.axis
    for r in range(length.size):
        dx, dy, dz = ray[0, r] * per_x, ray[1, r] * per_y, ray[2, r] * per_z
        to_x = (nx - x0 + tiny if dx > 0 else x0 + tiny) / abs(dx)
        to_y = (ny - y0 + tiny if dy > 0 else y0 + tiny) / abs(dy)
        to_z = (nz - z0 + tiny if dz > 0 else z0 + tiny) / abs(dz)
        t = min(to_x, to_y, to_z)
        # Rounding may take a ray slightly past a low face, hence the absolute values.
        i = min(np.floor(abs(x0 + t * dx)), nx - _F(1))
        j = min(np.floor(abs(y0 + t * dy)), ny - _F(1))
        k = min(np.floor(abs(z0 + t * dz)), nz - _F(1))
        on_x = (j + (ny if dx > 0 else zero)) * nz + k
        on_y = (i + (nx if dy > 0 else zero) + ny + ny) * nz + k
        on_z = (i + (nx if dz > 0 else zero)) * ny + j + (nx + nx + ny + ny) * nz
        length[r], cell[r] = t, np.int32(on_x if t == to_x else on_y if t == to_y else on_z)
        along[r] = np.int32(i if axis == 0 else j if axis == 1 else k)


@compiled
def block_by_bodies(
    rays: Floats,
    ray: Floats,
    length: Floats,
    at_m: Triple,
    normal: Floats,
    body: Body,
    own_m: Floats,
    others_m: Floats,
    patches: BodyPatches | None,
    k: int,
    cell: Ints,
    dark: int,
) -> None:
    """Set the cell of each ray from point k that any body blocks to `dark`.

    `ray` is the fan `rays` after its rotation. The other arguments are as in `gather`.
    """
    ray, length, cell = borrowed((ray, length, cell))
    radius_m, bodies = body.radius_m, others_m.shape[1]
    sin_fov = math.sqrt(1 - float(rays[2, -1]) ** 2)
    # No ray is lower than the rim of the cone, so all pass over a body beyond `far_m`.
    horizontal = math.sqrt(max(1 - normal[2, k] ** 2, 0.0))
    rise = normal[2, k] * rays[2, -1] - horizontal * sin_fov - 1e-6
    # A body that reflects needs a second pass, once the nearest body on each ray is known.
    for is_second in range(1 if patches is None else 2):
        for other in range(-1, bodies):
            counts, body_m = body_seen_from(at_m, body, own_m, others_m, k, other)
            far_m = radius_m + max(body_m[2], 0.0) / rise if rise > 0 else math.inf
            if not (counts and body_m[0] ** 2 + body_m[1] ** 2 < far_m**2):
                continue
            mark = -2 - other
            if patches is None:
                _block(ray, length, radius_m, body_m[2], body_m[0], body_m[1], cell, dark)
            elif is_second:
                add_patches(patches, ray, length, at_m, radius_m, body_m, k, cell, mark, dark)
            else:
                end_on_body(ray, length, radius_m, body_m, cell, mark)


@compiled
def _block(
    ray: Floats,
    length: Floats,
    radius_m: float,
    top_m: float,
    axis_x: float,
    axis_y: float,
    cell: Ints,
    dark: int,
) -> None:
    """Set the cell of each ray that a body blocks to `dark`.

    This is `intersects_body` for a whole fan. The top and the axis are measured from the receiver.
    """
    ax, ay, top, zero = _F(axis_x), _F(axis_y), _F(top_m), _F(0)
    radius2, tiny, blocked = _F(radius_m**2), _F(1e-20), np.int32(dark)
    for r in range(length.size):
        dx, dy, dz = ray[0, r], ray[1, r], ray[2, r]
        crossing = top / (dz if abs(dz) > tiny else tiny)
        first = max(crossing, zero) if dz < -tiny else zero
        last = length[r] if dz < -tiny else min(crossing, length[r])
        t = min(max((ax * dx + ay * dy) / (dx * dx + dy * dy + tiny), first), last)
        off_x, off_y = t * dx - ax, t * dy - ay
        inside = (first <= last) & (off_x * off_x + off_y * off_y < radius2)
        cell[r] = blocked if inside else cell[r]
