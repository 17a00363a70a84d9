"""The reflected light that reaches a point in a floor plan, as a mean over a fixed fan of rays.

This is the method of `rays`, with another way to find where a ray ends. A whole fan is tested
against one face at a time, which vectorises. The faces are taken in the order of their distance,
and a ray is finished once it has ended nearer than the next face. The few rays that pass all the
nearby faces are traced one by one. A face is skipped if no unfinished ray goes in its direction.

All positions here are in metres from the plan's low corner.
"""

import math
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import add_eight, compiled
from vlcsim.channel.blockage import Body
from vlcsim.channel.body_patches import BodyPatches
from vlcsim.channel.rays import (
    LANES,
    add_rows,
    block_by_bodies,
    patch_distance_m,
    rotate,
    use_patches,
)
from vlcsim.channel.spots import BY_RAYS, SPREAD, Spots, add_sources, treatment
from vlcsim.geometry.faces import TOUCH_M, PlanArrays, intersect_plan, is_visible
from vlcsim.geometry.frames import Triple, triple
from vlcsim.geometry.sightlines import SECTORS, bearing_of, covered

NEAR_GROUPS = 4  # The groups of LEDs that a cell stores. It is a choice.
STAGES = (16, 48, 160)  # After this many of the nearest faces, the finished rays are set aside.
# The squares of level faces start this many cells before the low corner. It is no round number,
# so that no wall of a usual plan lies on the border between two squares.
GRID_SHIFT = 0.381966
DARK = 0  # The cell of a ray that brings no light. Its exitance is 0.
LIFT_M = 1e-5  # A point on a face is moved this far into the room before it looks at anything.
_OVERLAP_M = 1e-4  # Each face is this much larger, so that rounding opens no gap at a joint.
_VECTOR = 16  # Loops over rays are fastest for a multiple of this count.
_BITS = 64  # A set of bearings is an integer, with one bit for each of this many sectors.
_F = np.float32


class Surfaces(NamedTuple):
    """The faces of a plan and their cells, in the form that compiled loops take.

    Each face is covered by a rectangle of squares, and `cell_of_square` has all of them in a row.

    Attributes:
        plan: The plan's own arrays.
        cell_m: The side of a square on a level face.
        uprights: For each upright face: its start (x, y), its direction (x, y), its length, its
            low and high z, its first square, and its numbers of columns and rows.
        levels: For the floor, the ceiling and each other level face: its z, 1 if it faces up or
            else −1, its first square, that square's indices along x and y, and its numbers of
            squares along x and y.
        region_m: The side of the square regions into which the floor is divided.
        nearest: For each region, the plan's pieces in the order of their distance from its centre,
            and then −1. Shape (x, y, STAGES[-1]).
        bearings: The set of bearings in which each of those pieces may be seen from the region.
        clear_m: The horizontal distance from that centre to the nearest face that is left after
            each stage, shape (x, y, stages).
        cell_of_square: The cell of each square. A square that a thin wall divides has several
            cells, and then this is −k, where k is the start of their list in `shared`.
        shared: Lists of cells, each of which ends with `DARK`.
        points_m: A point of each cell, `LIFT_M` off its face. Shape (cells, 3).
    """

    plan: PlanArrays
    cell_m: float
    uprights: Floats
    levels: Floats
    region_m: float
    nearest: Ints
    bearings: Ints
    clear_m: Floats
    cell_of_square: Ints
    shared: Ints
    points_m: Floats


class Light(NamedTuple):
    """The exitance of a plan's faces in 1/m², for each watt of each LED, in float32.

    The LEDs are ranked so that each `LANES` consecutive ones are a group of neighbours. The cells
    of a tile store the groups that are brightest there, and the tile stores the mean of the others.

    Attributes:
        patch_m: The side of a patch.
        patch_of_cell: For each cell, the row of `near` that has the mean of its patch. In a
            tile that has spots, it is the cell's own row.
        tile_of_row: For each cell and each patch.
        groups: The groups that the cells of each tile store, in ascending order. Shape (tiles, k).
        near: Their exitance, shape (rows, k·LANES). The rows are the cells, then the patches, and
            then once more the cells of the tiles that have spots, but without the spots.
        to_spotless: For each tile that has spots, how many rows further on those last cells are.
        far: The exitance of all other LEDs, shape (tiles, ranks).
        spots: The brightest parts of `near`.
    """

    patch_m: float
    patch_of_cell: Ints
    tile_of_row: Ints
    groups: Ints
    near: Floats
    to_spotless: Ints
    far: Floats
    spots: Spots


@compiled
def gather(
    surfaces: Surfaces,
    light: Light,
    rays: Floats,
    cos_fov: float,
    points_m: Floats,
    normal: Floats,
    body: Body,
    own_m: Floats,
    others_m: Floats,
    patches: BodyPatches | None,
    found: Floats,
) -> None:
    """Fill `found` with the mean exitance at the ends of the rays. See `rays.gather`."""
    surfaces, light, rays, normal = borrowed((surfaces, light, rays, normal))
    own_m, others_m, patches = borrowed((own_m, others_m, patches))
    count, window, ranks = rays.shape[1], light.near.shape[1], light.far.shape[1]
    ray, length = np.empty((3, count), _F), np.empty(count, _F)
    cell, scratch = np.empty(count, np.int32), np.empty(count + 1, np.int32)
    near, total, hits = light.near.ravel(), np.zeros(ranks, _F), np.zeros(len(light.far), np.int32)
    tiles, slots = np.empty(count + 3, np.int32), np.empty(len(light.far), np.int32)
    sums = np.zeros(min(count, len(light.far)) * window if window < ranks else 0, _F)
    spots, weight = light.spots, count / (1 - cos_fov**2)
    distant_m, spare = patch_distance_m(rays, light.patch_m), np.empty(4 * LANES, _F)
    for k in range(points_m.shape[1]):
        at_m = points_m[0, k], points_m[1, k], points_m[2, k]
        axis = normal[0, k], normal[1, k], normal[2, k]
        rotate(rays, axis[0], axis[1], axis[2], 0.0, ray)
        cast(surfaces, at_m, ray, length, cell, scratch)
        if own_m.size:
            block_by_bodies(
                rays, ray, length, at_m, normal, body, own_m, others_m, patches, k, cell, DARK
            )
        if window < ranks:
            use_patches(light.patch_of_cell, distant_m, length, cell, scratch)
        if window < ranks or spots.x_m.size:
            for r in range(count):
                scratch[r] = light.tile_of_row[np.uint32(cell[r])]
        if spots.x_m.size:
            _leave_out_spots(light, at_m, cos_fov, cell, scratch, total)
            plan = surfaces.plan
            add_sources(spots, plan, at_m, axis, cos_fov, body, own_m, others_m, k, total, weight)
        if window == ranks:  # All cells store all LEDs.
            for r in range(count):
                cell[r] *= np.int32(window)
            add_rows(total, near, cell, window, spare)
        else:
            _add_by_tile(light, near, cell, scratch, tiles, hits, slots, sums, total)
        for rank in range(found.shape[1]):
            found[k, rank] = total[rank] * _F(1 / count)
        for rank in range(ranks):
            total[rank] = 0


@compiled
def _leave_out_spots(
    light: Light, at_m: Triple, cos_fov: float, row: Ints, tile: Ints, total: Floats
) -> None:
    """Move each ray that is to leave out a spot to its row without it, and add what is spread."""
    row, tile, total = borrowed((row, tile, total))
    spots = light.spots
    for r in range(row.size):
        own = spots.row_of_tile[np.uint32(tile[r])]
        if own < 0:
            continue
        how = treatment(spots, own, at_m, cos_fov)
        if how != BY_RAYS:
            row[r] += light.to_spotless[own]
        if how == SPREAD:
            for spot in range(spots.first_spot[own], spots.first_spot[own + 1]):
                total[spots.ranks[spot]] += spots.sources[spot, 4] / spots.tiles[own, 5]


@compiled
def _add_by_tile(
    light: Light,
    near: Floats,
    row: Ints,
    tile_of_ray: Ints,
    tiles: Ints,
    hits: Ints,
    slots: Ints,
    sums: Floats,
    total: Floats,
) -> None:
    """Add the rays' rows of `near` for each tile, and then that sum and the tile's row of `far`.

    `tiles` and `slots` are space to work in, and `hits` and `sums` are zeros to work in.
    """
    near, row, tile_of_ray, tiles = borrowed((near, row, tile_of_ray, tiles))
    hits, slots, sums, total = borrowed((hits, slots, sums, total))
    far, distinct, window = light.far, 0, NEAR_GROUPS * LANES
    for r in range(row.size):
        tile = np.uint32(tile_of_ray[r])
        tiles[np.uint32(distinct)] = tile
        distinct += hits[tile] == 0
        hits[tile] += 1
    for index in range(distinct):
        slots[np.uint32(tiles[index])] = index * window
    for r in range(row.size):
        slot, start = slots[np.uint32(tile_of_ray[r])], row[r] * window
        for lane in range(0, window, LANES):
            add_eight(sums, slot + lane, near, start + lane)
    for index in range(distinct):
        for group in range(NEAR_GROUPS):
            lane = light.groups[np.uint32(tiles[index]), group] * LANES
            add_eight(total, lane, sums, index * window + group * LANES)
    for index in range(distinct * window):
        sums[index] = 0
    tiles[distinct : distinct + 3] = DARK
    for index in range(0, distinct, 4):  # Four at a time, to read and write `total` less often.
        a, b = np.uint32(tiles[index]), np.uint32(tiles[index + 1])
        c, d = np.uint32(tiles[index + 2]), np.uint32(tiles[index + 3])
        of_a, of_b, of_c, of_d = _F(hits[a]), _F(hits[b]), _F(hits[c]), _F(hits[d])
        hits[a] = hits[b] = hits[c] = hits[d] = 0
        for rank in range(total.size):
            first = of_a * far[a, rank] + of_b * far[b, rank]
            total[rank] += first + (of_c * far[c, rank] + of_d * far[d, rank])


@compiled
def bearings_of_pieces(corners_m: Floats, nearest: Ints, region_m: float) -> Ints:
    """Return `Surfaces.bearings`, given the corners of each piece as seen from above."""
    found, radius_m = np.full(nearest.shape, -1, np.int64), 0.71 * region_m + 2 * _OVERLAP_M
    for (i, j, slot), piece in np.ndenumerate(nearest):
        if piece < 0 or slot < STAGES[0]:
            continue
        first, stop, least_m = covered(
            corners_m, int(piece), (i + 0.5) * region_m, (j + 0.5) * region_m
        )
        if least_m > radius_m:
            margin, step = SECTORS / 4 * math.asin(radius_m / least_m), SECTORS / _BITS
            low, high, bits = (first - margin) / step, (stop + margin) / step, 0
            for bit in range(math.floor(low), math.ceil(high)):
                bits |= 1 << (bit & (_BITS - 1))
            found[i, j, slot] = bits
    return found


@compiled
def cells_seen(
    surfaces: Surfaces, rays: Floats, cells: Ints, normals: Floats, spin: Floats
) -> Ints:
    """Return the cells at which the fans of n patches end, shape (n, parts, count).

    Args:
        surfaces: The faces.
        rays: One fan in parts, shape (parts, 3, count).
        cells: The cell from which each part starts, shape (n, parts).
        normals: The axis of each fan, shape (n, 3).
        spin: The rotation of each fan about its axis, in radians, shape (n,).
    """
    surfaces, (parts, _, count) = borrowed(surfaces), rays.shape
    ray, length = np.empty((3, count), _F), np.empty(count, _F)
    seen, scratch = np.empty((len(cells), parts, count), np.int32), np.empty(count + 1, np.int32)
    for k in range(len(cells)):
        for part in range(parts):
            rotate(rays[part], normals[k, 0], normals[k, 1], normals[k, 2], spin[k], ray)
            at_m = triple(surfaces.points_m, cells[k, part])
            cast(surfaces, at_m, ray, length, seen[k, part], scratch)
    return seen


@compiled
def cast(
    surfaces: Surfaces, at_m: Triple, ray: Floats, length: Floats, cell: Ints, scratch: Ints
) -> None:
    """Fill in the length of each ray from a point, and the cell at its end.

    The order of the rays, shape (3, count), may change.
    """
    x, y, z = at_m
    surfaces, ray, length, cell, scratch = borrowed((surfaces, ray, length, cell, scratch))
    uprights, nearest, region_m = surfaces.uprights, surfaces.nearest, surfaces.region_m
    i = min(max(int(x / region_m), 0), nearest.shape[0] - 1)
    j = min(max(int(y / region_m), 0), nearest.shape[1] - 1)
    off_centre_m = math.sqrt((x - (i + 0.5) * region_m) ** 2 + (y - (j + 0.5) * region_m) ** 2)
    _meet_floor_or_ceiling(surfaces.levels, surfaces.cell_m, at_m, ray, length, cell)
    active, done, bearings = length.size, 0, -1
    for stage, end in enumerate(STAGES):
        count = min(-(-active // _VECTOR) * _VECTOR, length.size)
        for slot in range(done, end):
            face = nearest[i, j, slot]
            if face < 0:
                break
            if not bearings & surfaces.bearings[i, j, slot]:
                continue
            if face < len(uprights):
                _meet_upright(uprights, face, at_m, ray, count, length, cell)
            else:
                _meet_triangle(surfaces, face, at_m, ray, count, length, cell)
        done, clear_m = end, surfaces.clear_m[i, j, stage] - off_centre_m
        if clear_m == math.inf:
            active = 0
        else:
            active = _move_unfinished_first(max(clear_m, 0.0), ray, active, length, cell, scratch)
        if not active:
            break
        if off_centre_m < 0.71 * region_m:
            bearings = 0
            for r in range(active):
                bit = int(bearing_of(float(ray[0, r]), float(ray[1, r])) * (_BITS / SECTORS))
                bearings |= 1 << (bit & (_BITS - 1))
    for r in range(active):
        direction = float(ray[0, r]), float(ray[1, r]), float(ray[2, r])
        end_m, face, distance_m = intersect_plan(surfaces.plan, at_m, direction)
        if face >= 0:
            length[r], cell[r] = distance_m, _square_at(surfaces, face, end_m)
    cell_of_square, lowest = surfaces.cell_of_square, 0
    for r in range(length.size):
        cell[r] = cell_of_square[np.uint32(cell[r])]
        lowest = min(lowest, cell[r])
    for r in range(length.size if lowest < 0 else 0):
        if cell[r] < 0:
            short_m = max(length[r] - _OVERLAP_M, 0.0) * (1 - 1e-6)
            end_m = x + short_m * ray[0, r], y + short_m * ray[1, r], z + short_m * ray[2, r]
            cell[r] = _cell_in_view(surfaces, -cell[r], end_m)


@compiled
def _cell_in_view(surfaces: Surfaces, index: int, at_m: Triple) -> int:
    """Return the first cell of a list in `shared` that is on this point's side of the walls."""
    for cell in surfaces.shared[index:]:
        if cell == DARK or is_visible(surfaces.plan, at_m, triple(surfaces.points_m, cell)):
            return int(cell)
    return DARK


@compiled
def _move_unfinished_first(
    clear_m: float, ray: Floats, count: int, length: Floats, cell: Ints, scratch: Ints
) -> int:
    """Move the rays that go at least this far horizontally to the front, and count them."""
    unfinished, clear_m2 = 0, _F(clear_m**2)
    for r in range(count):
        reach_m2 = (ray[0, r] * ray[0, r] + ray[1, r] * ray[1, r]) * length[r] * length[r]
        scratch[r] = reach_m2 >= clear_m2
    for r in range(count):
        is_unfinished, scratch[np.uint32(unfinished)] = scratch[r], r
        unfinished += is_unfinished
    for front in range(unfinished):
        back = np.uint32(scratch[front])
        length[front], length[back] = length[back], length[front]
        cell[front], cell[back] = cell[back], cell[front]
        for axis in range(3):
            ray[axis, front], ray[axis, back] = ray[axis, back], ray[axis, front]
    return unfinished


@compiled
def _square(column: np.float32, row: np.float32, columns: np.float32, rows: np.float32) -> np.int32:
    """Return the index of the square that is nearest to a position in a rectangle of squares."""
    i = np.int32(min(column if column > 0 else _F(0), columns - _F(1)))
    j = np.int32(min(row if row > 0 else _F(0), rows - _F(1)))
    return np.int32(i * np.int32(rows) + j)


@compiled
def _square_at(surfaces: Surfaces, face: int, at_m: Triple) -> int:
    """Return the square of a point on one of the plan's faces."""
    x, y, z = at_m
    if face < len(surfaces.uprights):
        own = surfaces.uprights[face]
        column = ((x - own[0]) * own[2] + (y - own[1]) * own[3]) / own[4] * own[8]
        row = (z - own[5]) / (own[6] - own[5]) * own[9]
        return int(own[7]) + int(_square(_F(column), _F(row), _F(own[8]), _F(own[9])))
    own = surfaces.levels[face - len(surfaces.uprights)]
    column, row = x / surfaces.cell_m + GRID_SHIFT, y / surfaces.cell_m + GRID_SHIFT
    return int(own[2]) + int(_square(_F(column - own[3]), _F(row - own[4]), _F(own[5]), _F(own[6])))


@compiled
def _meet_floor_or_ceiling(
    levels: Floats, cell_m: float, at_m: Triple, ray: Floats, length: Floats, square: Ints
) -> None:
    """End every ray on the plane of the floor or of the ceiling, which have the same squares."""
    x, y, z = at_m
    below_m, above_m = _F(max(z, 0.0)), _F(max(levels[1, 0] - z, 0.0))
    floor, ceiling = np.int32(levels[0, 2]), np.int32(levels[1, 2])
    column = _F(x / cell_m + GRID_SHIFT - levels[0, 3])
    row, per_m = _F(y / cell_m + GRID_SHIFT - levels[0, 4]), _F(1 / cell_m)
    columns, rows = _F(levels[0, 5]), _F(levels[0, 6])
    for r in range(length.size):
        is_rising = ray[2, r] > 0
        t = ((above_m if is_rising else below_m) + _F(1e-6)) / (abs(ray[2, r]) + _F(1e-12))
        own = _square(column + t * per_m * ray[0, r], row + t * per_m * ray[1, r], columns, rows)
        length[r], square[r] = t, (ceiling if is_rising else floor) + own


@compiled
def _meet_upright(
    uprights: Floats, face: int, at_m: Triple, ray: Floats, count: int, length: Floats, square: Ints
) -> None:
    """Shorten each of the first `count` rays that meets the front of an upright face."""
    x, y = at_m[0] - uprights[face, 0], at_m[1] - uprights[face, 1]
    along_x, along_y = uprights[face, 2], uprights[face, 3]
    gap_m = y * along_x - x * along_y
    if gap_m < -TOUCH_M:
        return
    # Positions on the face are measured in columns and rows.
    columns, rows, first = uprights[face, 8], uprights[face, 9], np.int32(uprights[face, 7])
    per_width, per_height = (
        columns / uprights[face, 4],
        rows / (uprights[face, 6] - uprights[face, 5]),
    )
    column0 = _F((x * along_x + y * along_y) * per_width)
    row0, gap = _F((at_m[2] - uprights[face, 5]) * per_height), _F(max(gap_m, 0.0))
    ex, ey = _F(along_x), _F(along_y)
    ux, uy, uz = _F(along_x * per_width), _F(along_y * per_width), _F(per_height)
    left, right = _F(-_OVERLAP_M * per_width), _F(columns + _OVERLAP_M * per_width)
    bottom, top = _F(-_OVERLAP_M * per_height), _F(rows + _OVERLAP_M * per_height)
    for r in range(count):
        approach = ray[0, r] * ey - ray[1, r] * ex
        t = gap / approach
        column, row = column0 + t * (ray[0, r] * ux + ray[1, r] * uy), row0 + t * ray[2, r] * uz
        meets = (approach > 0) & (t < length[r]) & (left <= column) & (column <= right)
        meets &= (bottom <= row) & (row <= top)
        own = np.int32(first + _square(column, row, _F(columns), _F(rows)))
        length[r], square[r] = t if meets else length[r], own if meets else square[r]


@compiled
def _meet_triangle(
    surfaces: Surfaces,
    index: int,
    at_m: Triple,
    ray: Floats,
    count: int,
    length: Floats,
    square: Ints,
) -> None:
    """Shorten each of the first `count` rays that meets the front of a level triangle."""
    (x, y, z), edges, levels = at_m, surfaces.plan.pieces, surfaces.levels
    level = surfaces.plan.piece_faces[index] - len(surfaces.uprights)
    gap_m = (z - levels[level, 0]) * levels[level, 1]
    if gap_m < -TOUCH_M:
        return
    gap, toward, per_m = _F(max(gap_m, 0.0)), _F(-levels[level, 1]), _F(1 / surfaces.cell_m)
    a1, b1, c1 = _edge_from(edges, index, 4, x, y)
    a2, b2, c2 = _edge_from(edges, index, 8, x, y)
    a3, b3, c3 = _edge_from(edges, index, 12, x, y)
    column = _F(x / surfaces.cell_m + GRID_SHIFT - levels[level, 3])
    row = _F(y / surfaces.cell_m + GRID_SHIFT - levels[level, 4])
    first, columns, rows = np.int32(levels[level, 2]), _F(levels[level, 5]), _F(levels[level, 6])
    for r in range(count):
        approach = ray[2, r] * toward
        t = gap / approach
        dx, dy = t * ray[0, r], t * ray[1, r]
        meets = (approach > 0) & (t < length[r]) & (a1 * dx + b1 * dy >= c1)
        meets &= (a2 * dx + b2 * dy >= c2) & (a3 * dx + b3 * dy >= c3)
        own = np.int32(first + _square(column + dx * per_m, row + dy * per_m, columns, rows))
        length[r], square[r] = t if meets else length[r], own if meets else square[r]


@compiled
def _edge_from(
    edges: Floats, index: int, start: int, x: float, y: float
) -> tuple[np.float32, np.float32, np.float32]:
    """Return a, b and c, so that a step from (x, y) ends inside an edge if a·dx + b·dy ≥ c."""
    a, b, c = edges[index, start], edges[index, start + 1], edges[index, start + 2]
    return _F(a), _F(b), _F(-(a * x + b * y + c + _OVERLAP_M))
