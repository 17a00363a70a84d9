"""The division of a floor plan's faces into tiles, a tile into patches, and a patch into cells.

No tile, patch or cell lies on both sides of a closed wall, however thin that is, so no light can
pass such a wall in the solution. This module imports Shapely, so it is itself imported only once
there is a plan. All positions are in metres from the plan's low corner.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
import shapely

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.base.parallel import in_parallel
from vlcsim.channel.plan_rays import DARK, GRID_SHIFT, LIFT_M, STAGES, Surfaces, bearings_of_pieces
from vlcsim.channel.rays import LANES
from vlcsim.geometry.faces import Shape
from vlcsim.geometry.partition import piece_corners_m, triangles_m
from vlcsim.geometry.plan import FloorPlan

MAX_CELLS = 2**21  # Each stores up to 32 LEDs: 268 MB of float32.
MAX_VALUES = 2**26  # The number of tiles times that of all LEDs: as much again.
# These are choices. The tests hold the result against a path tracer.
CELLS_A_PATCH, CELLS_A_TILE, _CELLS_A_REGION = 4, 16, 8  # Along one side.
_CELLS_ACROSS = (32, 24, 16, 12, 8)  # Along the shortest side. The first that fits is used.
_USUAL_HEIGHT_M = 3.0  # A higher room starts with the cells of this one, for its furniture's sake.
_SAMPLES = np.array([1.5, 7.5, 8.5, 14.5]) / 16  # One cell in each row and column of a full patch.


class Mesh(NamedTuple):
    """The cells, patches and tiles, in the order of their tiles. Number 0 of each is dark.

    Attributes:
        areas_m2: Of each cell.
        patch_of_cell: Shape (cells,).
        first_cell: Of each patch, and then the number of cells.
        samples: Four cells of each patch, from which its view is taken. Shape (patches, 4).
        centres_m: Of each patch, shape (patches, 3).
        patch_areas_m2: Shape (patches,).
        tile_of_patch: Shape (patches,).
        first_patch: Of each tile, and then the number of patches.
        normals: The unit vector that points into the room from each tile, shape (tiles, 3).
        cell_sides_m: The width and the height of each tile's cells, shape (tiles, 2).
        reflectance: Of each tile.
        is_convex: Of each tile.
    """

    areas_m2: Floats
    patch_of_cell: Ints
    first_cell: Ints
    samples: Ints
    centres_m: Floats
    patch_areas_m2: Floats
    tile_of_patch: Ints
    first_patch: Ints
    normals: Floats
    cell_sides_m: Floats
    reflectance: Floats
    is_convex: Bools


class _Cells(NamedTuple):
    """The cells of one face, and the squares that lead to them. Numbers count within the face."""

    points_m: Floats  # Shape (cells, 3).
    areas_m2: Floats
    tile: Ints  # Of each cell. Numbers may be left out.
    patch: Ints  # Of each cell. Two tiles may use the same number.
    is_convex: Bools  # The tile of each cell.
    squares: Ints  # A square appears once for each cell that it may lead to.
    cells: Ints  # Those cells.


def cell_side_m(plan: FloorPlan, led_count: int) -> float | None:
    """Return the side of the finest cells that are within the limits, or None."""
    ranks, shortest_m = math.ceil(led_count / LANES) * LANES, plan.size_m.min()
    sides_m = [shortest_m / across for across in _CELLS_ACROSS]
    finer_m = [_USUAL_HEIGHT_M / across for across in _CELLS_ACROSS]
    for cell_m in [side_m for side_m in finer_m if side_m < sides_m[0]] + sides_m:
        squares = _level_table(plan, cell_m, 0)[0][:, 5:].prod(axis=1).sum()
        upright = _upright_table(plan, cell_m)[:, 8:]
        level_m2 = plan.face_areas_m2[len(upright) :].sum()
        cells = upright.prod(axis=1).sum() + level_m2 / cell_m**2
        # The floor and the ceiling are cut into about one more tile at each upright face.
        tiles = np.ceil(upright / CELLS_A_TILE).prod(axis=1).sum() + len(upright)
        tiles += level_m2 / (CELLS_A_TILE * cell_m) ** 2
        if max(cells, squares / 8) <= MAX_CELLS and tiles * ranks <= MAX_VALUES:
            return float(cell_m)
    return None


def divide(plan: FloorPlan, cell_m: float) -> tuple[Surfaces, Mesh]:
    """Return the faces with cells of about this side."""
    uprights, arrays = _upright_table(plan, cell_m), plan.arrays
    levels, square_count = _level_table(plan, cell_m, int(uprights[:, 8:].prod(axis=1).sum()))
    parts = [_upright_cells(row) for row in uprights]
    polygons = [level.polygon for level in plan.faces.levels]
    parts += in_parallel(lambda k: _level_cells(polygons[k], levels[k], cell_m), range(len(levels)))
    counts, one = np.array([part.tile.size for part in parts]), np.zeros(1, int)
    dark = _Cells(np.zeros((1, 3)), np.ones(1), one, one, np.ones(1, bool), one[:0], one[:0])
    every = _Cells(*map(np.concatenate, zip(dark, *parts, strict=True)))
    face = np.append(-1, np.repeat(np.arange(len(parts)), counts))
    order = np.lexsort((every.patch, every.tile, face))
    starts_tile = (np.diff(face, prepend=-2) != 0) | (np.diff(every.tile[order], prepend=0) != 0)
    starts_patch = starts_tile | (np.diff(every.patch[order], prepend=0) != 0)
    first_cell = np.append(np.flatnonzero(starts_patch), order.size)
    points_m = every.points_m[order] + LIFT_M * arrays.normals[face]
    areas_m2, tile_face = every.areas_m2[order], face[starts_tile]
    patch_areas_m2 = np.add.reduceat(areas_m2, first_cell[:-1])
    sides_m = np.full((len(parts), 2), cell_m)
    sides_m[: len(uprights)] = np.c_[uprights[:, 4], np.diff(uprights[:, 5:7])] / uprights[:, 8:]
    mesh = Mesh(
        areas_m2,
        np.cumsum(starts_patch, dtype=np.int32) - np.int32(1),
        first_cell,
        first_cell[:-1, None] + np.outer(np.diff(first_cell), _SAMPLES).astype(np.int64),
        np.add.reduceat(points_m * areas_m2[:, None], first_cell[:-1]) / patch_areas_m2[:, None],
        patch_areas_m2,
        np.cumsum(starts_tile[starts_patch], dtype=np.int32) - np.int32(1),
        np.append(np.flatnonzero(starts_tile[starts_patch]), patch_areas_m2.size),
        arrays.normals[tile_face],
        sides_m[tile_face],
        np.where(tile_face < 0, 0, arrays.reflectance[tile_face]).astype(np.float32),
        every.is_convex[order[starts_tile]],
    )
    renumbered = np.empty(order.size, np.int32)
    renumbered[order] = np.arange(order.size)
    offsets = np.repeat(1 + np.cumsum(counts) - counts, [part.cells.size for part in parts])
    lookup = _lookup(every.squares, renumbered[every.cells + offsets], square_count)
    region_m = _CELLS_A_REGION * cell_m
    nearest = _nearest_faces(plan, region_m)
    return Surfaces(arrays, cell_m, uprights, levels, region_m, *nearest, *lookup, points_m), mesh


def _upright_table(plan: FloorPlan, cell_m: float) -> Floats:
    """Return `Surfaces.uprights`."""
    start_m, end_m, low_m, high_m, _ = plan.faces.uprights
    length_m = np.linalg.norm(end_m - start_m, axis=1)
    counts = np.maximum(np.ceil(np.c_[length_m, high_m - low_m] / cell_m - 1e-3), 1)
    first = np.cumsum(counts.prod(axis=1)) - counts.prod(axis=1)
    along = (end_m - start_m) / length_m[:, None]
    return np.column_stack([start_m, along, length_m, low_m, high_m, first, counts])


def _level_table(plan: FloorPlan, cell_m: float, first: int) -> tuple[Floats, int]:
    """Return `Surfaces.levels` with squares from number `first` on, and the number after them."""
    levels = plan.faces.levels
    bounds_m = shapely.bounds([level.polygon for level in levels])
    bounds_m[:2] = 0, 0, *plan.size_m[:2]
    low, high = np.hsplit(np.floor(bounds_m / cell_m + GRID_SHIFT), 2)
    squares = (high - low + 1).prod(axis=1)
    planes = [(level.z_m, 1 if level.faces_up else -1) for level in levels]
    table = np.column_stack([planes, first + np.cumsum(squares) - squares, low, high - low + 1])
    return table, first + int(squares.sum())


def _upright_cells(upright: Floats) -> _Cells:
    """Return the cells of a row of `Surfaces.uprights`. Each square is a cell."""
    x_m, y_m, along_x, along_y, length_m, low_m, high_m, first = upright[:8]
    counts = upright[8:].astype(int)[:, None]
    patches, tiles = -(-counts // CELLS_A_PATCH), -(-counts // CELLS_A_TILE)
    index = np.indices(tuple(counts[:, 0])).reshape(2, -1)
    patch = index * patches // counts
    tile, cells = patch * tiles // patches, np.arange(index.shape[1])
    along_m, up_m = (index + 0.5) / counts * [[length_m], [high_m - low_m]]
    return _Cells(
        np.column_stack([x_m + along_m * along_x, y_m + along_m * along_y, low_m + up_m]),
        np.full(cells.size, length_m * (high_m - low_m) / cells.size),
        tile[0] * tiles[1] + tile[1],
        patch[0] * patches[1] + patch[1],
        np.ones(cells.size, bool),
        int(first) + cells,
        cells,
    )


def _level_cells(polygon: Shape, level: Floats, cell_m: float) -> _Cells:
    """Return the cells of a polygon, given its row of `Surfaces.levels`.

    The polygon is cut along a grid into connected pieces. A piece is a convex tile, or a patch of
    another tile. Its cells are the squares whose centres it holds, and any other square that it
    touches leads to the nearest of them. Lengths are in units of cells until the end.
    """
    z_m, first, low, counts = level[0], level[2], level[3:5].astype(int), level[5:].astype(int)
    parts = shapely.get_parts(shapely.transform(polygon, lambda m: m / cell_m + GRID_SHIFT - low))
    parts = parts[shapely.area(parts) > 0]
    side = max(2 ** math.ceil(math.log2(counts.max())), CELLS_A_TILE)
    tiles, corners, _ = _cut(parts, np.zeros((len(parts), 2), int), side, CELLS_A_TILE)
    is_convex = np.asarray(shapely.area(shapely.convex_hull(tiles)) <= shapely.area(tiles) + 1e-6)
    patches, _, parent = _cut(tiles[~is_convex], corners[~is_convex], CELLS_A_TILE, CELLS_A_PATCH)
    pieces = np.concatenate([tiles[is_convex], patches])
    tile = np.append(np.flatnonzero(is_convex), np.flatnonzero(~is_convex)[parent])
    shapely.prepare(pieces)

    bounds = shapely.bounds(pieces)
    start = np.floor(bounds[:, :2] + 1e-9).astype(int)
    sides = np.maximum(np.ceil(bounds[:, 2:] - 1e-9).astype(int) - start, 1)
    sizes = sides.prod(axis=1)
    piece = np.repeat(np.arange(len(pieces)), sizes)
    within = np.arange(piece.size) - (np.cumsum(sizes) - sizes)[piece]
    square = start[piece] + np.column_stack(np.divmod(within, sides[piece, 1]))
    centres = square + 0.5
    is_cell = (shapely.area(pieces) >= sizes - 1e-6)[piece]
    is_cell[~is_cell] = shapely.contains_xy(pieces[piece[~is_cell]], *centres[~is_cell].T)
    others = np.flatnonzero(~is_cell)
    others = others[shapely.dwithin(pieces[piece[others]], shapely.points(centres[others]), 0.71)]

    thin = np.setdiff1d(np.arange(len(pieces)), piece[is_cell])  # Each of these gets one cell.
    inner = shapely.get_coordinates(shapely.point_on_surface(pieces[thin]))
    points, owner = np.vstack([centres[is_cell], inner]), np.append(piece[is_cell], thin)
    apart = 4 * CELLS_A_TILE  # As a third coordinate, this keeps the search within a piece.
    partial = np.flatnonzero(np.isin(owner, piece[others]))
    tree = scipy.spatial.KDTree(np.c_[points[partial], apart * owner[partial]])
    nearest = partial[tree.query(np.c_[centres[others], apart * piece[others]])[1]]
    square = np.clip(np.vstack([square[is_cell], square[others]]), 0, counts - 1)
    in_tile = points.astype(int) % CELLS_A_TILE // CELLS_A_PATCH
    return _Cells(
        np.c_[(points + low - GRID_SHIFT) * cell_m, np.full(owner.size, z_m)],
        (shapely.area(pieces) / np.bincount(owner))[owner] * cell_m**2,
        tile[owner],
        np.where(is_convex[tile[owner]], in_tile @ [CELLS_A_TILE, 1], owner),
        is_convex[tile[owner]],
        int(first) + square @ [counts[1], 1],
        np.append(np.arange(is_cell.sum()), nearest),
    )


def _cut(pieces: Shape, corners: Ints, side: int, final_side: int) -> tuple[Shape, Ints, Ints]:
    """Cut polygons, each within a square, into connected pieces within smaller squares.

    Halving the side step by step keeps the work in proportion to the area. Return the pieces, the
    low corners of their squares, and the index of the polygon from which each comes.
    """
    parent = np.arange(len(pieces))
    while side > final_side:
        side //= 2
        corners = (corners[:, None] + side * np.indices((2, 2)).reshape(2, 4).T).reshape(-1, 2)
        boxes = shapely.box(*corners.T, *(corners + side).T)
        quarters = shapely.intersection(pieces.repeat(4), boxes)
        pieces, quarter = shapely.get_parts(quarters, return_index=True)
        has_area = shapely.area(pieces) > 1e-9
        pieces, quarter = pieces[has_area], quarter[has_area]
        corners, parent = corners[quarter], parent[quarter // 4]
    return pieces, corners, parent


def _lookup(squares: Ints, cells: Ints, square_count: int) -> tuple[Ints, Ints]:
    """Return `cell_of_square` and `shared` of `Surfaces`, given each square's cells as pairs."""
    cell_of_square = np.full(square_count, DARK, np.int32)
    cell_of_square[squares] = cells
    pairs = np.flatnonzero(np.bincount(squares)[squares] > 1)
    pairs = pairs[np.argsort(squares[pairs], kind="stable")]
    divided, starts = np.unique(squares[pairs], return_index=True)
    cell_of_square[divided] = -(starts + np.arange(1, starts.size + 1))
    return cell_of_square, np.insert(cells[pairs], np.append(starts, pairs.size), DARK)


def _nearest_faces(plan: FloorPlan, region_m: float) -> tuple[Ints, Ints, Floats]:
    """Return `nearest`, `bearings` and `clear_m` of `Surfaces`."""
    uprights, levels = plan.faces
    corners_m = np.vstack([np.empty((0, 3, 2))] + [triangles_m(own.polygon) for own in levels[2:]])
    # A triangle counts as the circle around its centre that holds it.
    middles_m = corners_m.mean(axis=1) @ [1, 1j]
    radii_m = np.abs(corners_m @ [1, 1j] - middles_m[:, None]).max(axis=1)
    start_m, step_m = uprights.start_m @ [1, 1j], (uprights.end_m - uprights.start_m) @ [1, 1j]
    columns, rows = np.ceil(plan.size_m[:2] / region_m).astype(int)
    nearest = np.full((columns, rows, STAGES[-1]), -1, np.int32)
    clear_m = np.empty((columns, rows, len(STAGES)))

    def fill(column: int) -> None:
        centres_m = ((column + 0.5 + 1j * (np.arange(rows) + 0.5)) * region_m)[:, None]
        own_m = (centres_m - start_m) * (np.abs(step_m) / step_m)  # Along each face, and before it.
        to_upright_m = np.abs(own_m - np.clip(own_m.real, 0, np.abs(step_m)))
        to_upright_m[own_m.imag < -0.71 * region_m] = np.inf  # The whole region is behind it.
        none = np.full((rows, STAGES[-1] + 1), np.inf)
        away_m = np.hstack([to_upright_m, np.abs(centres_m - middles_m) - radii_m, none])
        order = np.argpartition(away_m, STAGES[-1])[:, : STAGES[-1] + 1]
        order = np.take_along_axis(order, np.take_along_axis(away_m, order, 1).argsort(), 1)
        away_m = np.take_along_axis(away_m, order, 1)
        nearest[column] = np.where(np.isfinite(away_m), order, -1)[:, :-1]
        clear_m[column] = away_m[:, STAGES]

    in_parallel(fill, range(columns))
    return nearest, bearings_of_pieces(piece_corners_m(plan.faces), nearest, region_m), clear_m
