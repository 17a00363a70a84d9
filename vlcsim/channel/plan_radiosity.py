"""The exitance of a floor plan's faces after all bounces: equation (6) of the system model.

The first bounce is computed on the cells of `plan_mesh`, and later bounces pass between its
patches. That is done for the LEDs that are brightest on each tile. The light of all other LEDs
passes between whole tiles, so none is dropped, and the work on cells and patches grows in
proportion to the floor.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.borrowed import borrowed
from vlcsim.base.compiled import compiled
from vlcsim.base.parallel import in_parallel, in_ranges
from vlcsim.channel import plan_mesh
from vlcsim.channel.plan_mesh import CELLS_A_PATCH, CELLS_A_TILE, Mesh
from vlcsim.channel.plan_rays import LIFT_M, NEAR_GROUPS, Light, Surfaces, gather
from vlcsim.channel.plan_transfer import Transfer
from vlcsim.channel.radiosity import MAX_HALVINGS, mean_irradiance
from vlcsim.channel.rays import LANES, Bodies, aligned_zeros, fan
from vlcsim.channel.sources import LedArray
from vlcsim.channel.spots import Spots
from vlcsim.geometry.faces import is_visible
from vlcsim.geometry.frames import Triple, triple
from vlcsim.geometry.plan import FloorPlan

# These are choices. The tests hold the result against a path tracer.
_DISTANT_TILES = 6  # From this many tiles away, an LED is tried on every fifth patch of a tile.
_SPOT_LIMIT = 0.4  # Times an LED's reflected flux, over the square of the room's shortest side.
_CELLS_A_PIECE = 2**13  # Of parallel work.
_F = np.float32


class Exitance(NamedTuple):
    """The solution for a plan."""

    ranked: Ints  # The index of the LED of each rank.
    surfaces: Surfaces
    light: Light

    def gather(
        self,
        count: int,
        fov_deg: float,
        points_m: Floats,
        normal: Floats,
        bodies: Bodies,
        found: Floats,
    ) -> None:
        """As `radiosity.Exitance.gather`."""
        rays, cos_fov = fan(count, fov_deg), math.cos(math.radians(fov_deg))
        gather(self.surfaces, self.light, rays, cos_fov, points_m, normal, *bodies, found)


def solve(plan: FloorPlan, leds: LedArray) -> Exitance:
    """Return the exitance of the faces for each watt of each LED, summed over all bounces.

    The LEDs' scale must be that for a receiver of 1 m², so that a gain is an irradiance.
    """
    cell_m = plan_mesh.cell_side_m(plan, len(leds.axes))
    assert cell_m is not None, "a scenario's rules refuse a plan that is too large"
    surfaces, mesh = plan_mesh.divide(plan, cell_m)
    leds = leds.relative_to(plan.low_m)
    ranked = _in_groups(leds.positions_m, np.arange(len(leds.axes)))
    leds, group_count = leds.take(ranked), math.ceil(ranked.size / LANES)
    transfer = Transfer(surfaces, mesh, plan.bounces)
    far = np.zeros((len(mesh.normals), group_count * LANES), _F)
    groups = np.tile(np.arange(min(group_count, NEAR_GROUPS), dtype=np.int32), (len(far), 1))
    if group_count > NEAR_GROUPS:
        light_tiles = partial(_light_tiles, surfaces, mesh, leds, far)
        in_ranges(light_tiles, len(far), _CELLS_A_PIECE // CELLS_A_TILE**2)
        groups = transfer.brightest_groups(far)
    near = aligned_zeros(len(mesh.areas_m2), groups.shape[1] * LANES)
    on_patches = np.zeros((len(mesh.samples), near.shape[1]), _F)
    light_cells = partial(_light_cells, surfaces, mesh, leds, groups, near, on_patches)
    in_ranges(light_cells, len(on_patches), _CELLS_A_PIECE // CELLS_A_PATCH**2)
    by_group = on_patches.reshape(len(on_patches), -1, LANES)
    groups_of_patch = groups[mesh.tile_of_patch]

    def spread(group: int) -> None:
        patches, slots = np.nonzero(groups_of_patch == group)
        on_tiles = far[:, group * LANES : (group + 1) * LANES]
        by_group[patches, slots], later = transfer.later_bounces(
            patches, by_group[patches, slots], on_tiles
        )
        on_tiles += later
        on_tiles[mesh.tile_of_patch[patches]] = 0

    in_parallel(spread, range(group_count))
    in_ranges(
        partial(_add_interpolated, surfaces, mesh, on_patches, near), len(near), _CELLS_A_PIECE
    )
    spots = _spots(surfaces, mesh, groups, near, plan.size_m.min())
    return Exitance(ranked, surfaces, _light(mesh, groups, near, far, spots))


def _light(mesh: Mesh, groups: Ints, on_cells: Floats, far: Floats, spots: Spots) -> Light:
    """Return the light, with the further rows that `Light.near` has after those of the cells."""
    cells, patches = len(on_cells), len(mesh.samples)
    tile_of_cell = mesh.tile_of_patch[mesh.patch_of_cell]
    has_spots = spots.row_of_tile[tile_of_cell] >= 0
    copied = np.flatnonzero(has_spots)
    near = aligned_zeros(cells + patches + copied.size, on_cells.shape[1])
    share = (mesh.areas_m2 / mesh.patch_areas_m2[mesh.patch_of_cell]).astype(_F)
    mean = scipy.sparse.csr_array((share, np.arange(cells), mesh.first_cell))
    near[:cells], near[cells : cells + patches] = on_cells, mean @ on_cells
    limits = spots.limit.reshape(-1, LANES)[groups[tile_of_cell[copied]]]
    near[cells + patches :] = np.minimum(on_cells[copied], limits.reshape(-1, near.shape[1]))
    to_spotless = np.zeros(spots.x_m.size, np.int32)
    further = cells + patches + np.arange(copied.size) - copied
    to_spotless[spots.row_of_tile[tile_of_cell[copied]]] = further
    return Light(
        CELLS_A_PATCH * spots.cell_m,
        np.where(has_spots, np.arange(cells), cells + mesh.patch_of_cell).astype(np.int32),
        np.append(tile_of_cell, mesh.tile_of_patch).astype(np.int32),
        groups,
        near,
        to_spotless,
        far,
        spots,
    )


def _spots(surfaces: Surfaces, mesh: Mesh, groups: Ints, near: Floats, shortest_m: float) -> Spots:
    """Find the exitance above each LED's limit. Its area is at most shortest² / `_SPOT_LIMIT`."""
    first_cells, first_patches = mesh.first_cell[mesh.first_patch[:-1]], mesh.first_patch[:-1]
    ranks = (groups[:, :, None] * LANES + np.arange(LANES)).reshape(len(groups), -1)
    ends = np.append(first_cells, len(near))
    by_tile = scipy.sparse.csr_array((mesh.areas_m2.astype(_F), np.arange(len(near)), ends))
    limit = _SPOT_LIMIT * np.bincount(ranks.ravel(), (by_tile @ near).ravel()) / shortest_m**2
    tile_m2 = np.add.reduceat(mesh.patch_areas_m2, first_patches)
    tile_m = np.add.reduceat(mesh.centres_m * mesh.patch_areas_m2[:, None], first_patches)
    tile_m /= tile_m2[:, None]
    limit = limit.astype(_F)
    tile_of_cell = mesh.tile_of_patch[mesh.patch_of_cell]
    cell, slot = np.nonzero(near > limit[ranks][tile_of_cell])
    tile = tile_of_cell[cell]
    # The rays alone suffice for a tile that is nowhere far above a limit.
    is_bright = np.isin(tile, tile[near[cell, slot] > 2 * limit[ranks[tile, slot]]])
    cell, slot, tile = cell[is_bright], slot[is_bright], tile[is_bright]
    order = np.lexsort((slot, mesh.patch_of_cell[cell], tile_m[tile, 0]))
    cell, slot, tile = cell[order], slot[order], tile[order]
    rank, points_m = ranks[tile, slot], surfaces.points_m[cell]
    flux = (near[cell, slot] - limit[rank]) * mesh.areas_m2[cell]
    is_first = np.diff(mesh.patch_of_cell[cell].astype(int) * near.shape[1] + slot, prepend=-1) != 0
    starts, spot = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    spot_flux = np.add.reduceat(flux, starts)
    spot_m = np.add.reduceat(points_m * flux[:, None], starts) / spot_flux[:, None]
    radius_m = np.full(cell.size, surfaces.cell_m / 2)
    reach_m = np.linalg.norm(points_m - spot_m[spot], axis=1) + radius_m
    first_spot = np.flatnonzero(np.diff(tile[starts], prepend=-1))
    bright, row_of_tile = tile[starts[first_spot]], np.full(len(groups), -1, np.int32)
    row_of_tile[bright] = np.arange(bright.size)
    whole = np.c_[spot_m, np.maximum.reduceat(reach_m, starts), spot_flux]
    return Spots(
        limit,
        surfaces.cell_m,
        row_of_tile,
        tile_m[bright, 0],
        np.ascontiguousarray(np.c_[tile_m[bright, 1:], mesh.normals[bright], tile_m2[bright]]),
        np.append(first_spot, starts.size),
        rank[starts],
        np.ascontiguousarray(np.vstack([whole, np.c_[points_m, radius_m, flux]])),
        starts.size + np.append(starts, cell.size),
    )


def _in_groups(positions_m: Floats, leds: Ints) -> Ints:
    """Return these LEDs in an order in which each `LANES` consecutive ones are neighbours."""
    if leds.size <= LANES:
        return leds
    own_m = positions_m[leds]
    leds = leds[np.argsort(own_m[:, np.ptp(own_m, axis=0).argmax()], kind="stable")]
    half = math.ceil(leds.size / LANES) // 2 * LANES
    return np.concatenate([_in_groups(positions_m, part) for part in (leds[:half], leds[half:])])


@compiled
def _light_tiles(
    surfaces: Surfaces, mesh: Mesh, leds: LedArray, far: Floats, start: int, stop: int
) -> None:
    """Fill in every LED's first bounce in some rows of `far`, shape (tiles, ranks)."""
    surfaces, mesh, leds = borrowed((surfaces, mesh, leds))
    stack = np.empty((3 * MAX_HALVINGS + 1, 3))
    distant_m = _DISTANT_TILES * CELLS_A_TILE * surfaces.cell_m
    for tile in range(max(start, 1), stop):
        normal, first = triple(mesh.normals, tile), mesh.first_patch[tile]
        tangents, sides_m = _tangents(normal), _sides_m(mesh, tile, CELLS_A_PATCH)
        for led in range(len(leds.axes)):
            led_m = triple(leds.positions_m, led)
            ray_m = _step(triple(mesh.centres_m, first), led_m)
            if _dot(ray_m, normal) <= LIFT_M:
                continue
            total = area_m2 = 0.0
            stride = 5 if _dot(ray_m, ray_m) > distant_m**2 else 1
            for patch in range(first, mesh.first_patch[tile + 1], stride):
                ray_m = _step(triple(mesh.centres_m, patch), led_m)
                found = mean_irradiance(leds, led, ray_m, normal, tangents, sides_m, stack)
                from_m = triple(surfaces.points_m, mesh.samples[patch, patch % 4])
                if found > 0 and is_visible(surfaces.plan, from_m, led_m):
                    total += found * mesh.patch_areas_m2[patch]
                area_m2 += mesh.patch_areas_m2[patch]
            far[tile, led] = mesh.reflectance[tile] * total / area_m2


@compiled
def _light_cells(
    surfaces: Surfaces,
    mesh: Mesh,
    leds: LedArray,
    groups: Ints,
    near: Floats,
    on_patches: Floats,
    start: int,
    stop: int,
) -> None:
    """Fill in the first-bounce exitance of each tile's own groups, on some patches and their cells.

    Each cell is tested for a shadow only if the samples of its patch disagree.
    """
    surfaces, mesh, leds = borrowed((surfaces, mesh, leds))
    stack, points_m = np.empty((3 * MAX_HALVINGS + 1, 3)), surfaces.points_m
    for patch in range(max(start, 1), stop):
        tile = mesh.tile_of_patch[patch]
        normal, sides_m = triple(mesh.normals, tile), _sides_m(mesh, tile, 1)
        tangents = _tangents(normal)
        for slot in range(near.shape[1]):
            led = groups[tile, slot // LANES] * LANES + slot % LANES
            if led >= len(leds.axes):
                break
            led_m, lit = triple(leds.positions_m, led), 0
            if _dot(_step(triple(mesh.centres_m, patch), led_m), normal) <= LIFT_M:
                continue
            for cell in mesh.samples[patch]:
                lit += is_visible(surfaces.plan, triple(points_m, cell), led_m)
            for cell in range(mesh.first_cell[patch], mesh.first_cell[patch + 1] if lit else 0):
                at_m = triple(points_m, cell)
                if lit == mesh.samples.shape[1] or is_visible(surfaces.plan, at_m, led_m):
                    ray_m = _step(at_m, led_m)
                    found = mean_irradiance(leds, led, ray_m, normal, tangents, sides_m, stack)
                    near[cell, slot] = mesh.reflectance[tile] * found
                    share = mesh.areas_m2[cell] / mesh.patch_areas_m2[patch]
                    on_patches[patch, slot] += share * near[cell, slot]


@compiled
def _add_interpolated(
    surfaces: Surfaces, mesh: Mesh, on_patches: Floats, near: Floats, start: int, stop: int
) -> None:
    """Add the patches' exitance to some cells, interpolated bilinearly within each convex tile.

    A tile that is not convex may lie on both sides of a wall, so its patches stay apart.
    """
    weights = np.empty(len(on_patches), _F)
    for cell in range(max(start, 1), stop):
        first = mesh.patch_of_cell[cell]
        tile, end, total = mesh.tile_of_patch[first], first + 1, 0.0
        if mesh.is_convex[tile]:
            first, end = mesh.first_patch[tile], mesh.first_patch[tile + 1]
        u, v = _tangents(triple(mesh.normals, tile))
        per_width = 1 / (CELLS_A_PATCH * mesh.cell_sides_m[tile, 0])
        per_height = 1 / (CELLS_A_PATCH * mesh.cell_sides_m[tile, 1])
        for patch in range(first, end):
            step_m = _step(triple(surfaces.points_m, cell), triple(mesh.centres_m, patch))
            weight = max(1 - abs(_dot(step_m, u)) * per_width, 0.0)
            weights[patch] = weight * max(1 - abs(_dot(step_m, v)) * per_height, 0.0)
            total += weights[patch]
        for patch in range(first, end):
            if weights[patch] > 0:
                share = _F(weights[patch] / total)
                for slot in range(near.shape[1]):
                    near[cell, slot] += share * on_patches[patch, slot]


@compiled
def _tangents(normal: Triple) -> tuple[Triple, Triple]:
    """Return the directions of the width and of the height of the cells on a face."""
    if normal[2]:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    return (normal[1], -normal[0], 0.0), (0.0, 0.0, 1.0)


@compiled
def _sides_m(mesh: Mesh, tile: int, cells: int) -> tuple[float, float]:
    """Return the width and the height of a square of `cells` by `cells` on a tile."""
    return cells * mesh.cell_sides_m[tile, 0], cells * mesh.cell_sides_m[tile, 1]


@compiled
def _step(start: Triple, end: Triple) -> Triple:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@compiled
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
