"""How light passes from one bounce to the next between the patches and tiles of a floor plan."""

import math

import numpy as np
import scipy

from vlcsim.base.arrays import Floats, Ints
from vlcsim.base.compiled import compiled
from vlcsim.base.parallel import in_ranges
from vlcsim.channel.plan_mesh import Mesh
from vlcsim.channel.plan_rays import NEAR_GROUPS, Surfaces, cells_seen
from vlcsim.channel.radiosity import MAX_BOUNCES, ratio
from vlcsim.channel.rays import LANES, RAYS_A_PIECE, fan

# These are choices. The tests hold the result against a path tracer.
_ALL_RAYS, _RAYS_A_PATCH = 2**21, (128, 1024)  # The patches share the first, within these limits.
_TOLERANCE = 3e-4  # Relative to the flux of later bounces.
_TRIAL_BOUNCES = 4  # They decide which LEDs are the brightest on a tile.
_BALANCING_STEPS = 12
_ENTRIES_A_PIECE = 2**19  # Of a matrix, in one piece of parallel work.
_F = np.float32


def _form_factors(surfaces: Surfaces, mesh: Mesh) -> "scipy.sparse.csr_array":
    """Return F, where F[i, j] is the share of patch i's view that patch j takes.

    The rays from i to j and those from j to i estimate the same Aᵢ·F[i, j], where A is the area,
    so they are pooled. That symmetric matrix is scaled until the rows of F add up to 1. A bounce
    then conserves energy.
    """
    count, parts = mesh.samples.shape
    rays = int(np.clip(_ALL_RAYS / count, *_RAYS_A_PATCH)) // 64 * 64
    fans = np.ascontiguousarray(fan(rays, 90).reshape(3, -1, parts).transpose(2, 0, 1))
    normals = mesh.normals[mesh.tile_of_patch]
    # Each patch rotates its fan by a different angle, so that their errors tend to cancel.
    spin = 2 * np.pi * (np.arange(count) * math.sqrt(2) % 1)

    def count_hits(start: int, stop: int) -> "scipy.sparse.csr_array":
        part, size = slice(start, stop), stop - start
        seen = cells_seen(surfaces, fans, mesh.samples[part], normals[part], spin[part])
        columns = np.sort(mesh.patch_of_cell[seen.reshape(size, rays)]).ravel()
        starts = np.arange(size + 1, dtype=np.int32) * rays
        hits = scipy.sparse.csr_array(((columns > 0).astype(_F), columns, starts), (size, count))
        hits.sum_duplicates()
        return hits

    hits = scipy.sparse.vstack(in_ranges(count_hits, count, RAYS_A_PIECE // 4 // rays), "csr")
    hits.data[: hits.indptr[1]] = 0  # Patch 0 is that of the dark cell.
    pooled = (hits + hits.T).tocsr()
    area_m2, entries = mesh.patch_areas_m2.astype(_F), np.diff(pooled.indptr)
    pooled.data /= np.repeat(rays / area_m2, entries) + (rays / area_m2)[pooled.indices]
    scale = np.ones(count, _F)
    for _ in range(_BALANCING_STEPS):
        scale = np.sqrt(scale * ratio(area_m2, pooled @ scale))
    pooled.data *= np.repeat(ratio(np.ones_like(scale), pooled @ scale), entries)
    pooled.data *= scale[pooled.indices]
    return pooled


class Transfer:
    """The matrices that turn the exitance of one bounce into that of the next."""

    def __init__(self, surfaces: Surfaces, mesh: Mesh, bounces: int | None) -> None:
        self._most = np.inf if bounces is None else bounces
        self._tile_of_patch, self._highest_reflectance = mesh.tile_of_patch, mesh.reflectance.max()
        self._areas_m2 = np.bincount(mesh.tile_of_patch, mesh.patch_areas_m2).astype(_F)
        count = len(mesh.samples)
        patches, tiles = np.arange(count, dtype=np.int32), mesh.tile_of_patch
        share = (mesh.patch_areas_m2 / self._areas_m2[tiles]).astype(_F)
        self._mean = scipy.sparse.csr_array((share, (tiles, patches)))
        self._patches = scipy.sparse.csr_array((count, count), dtype=_F)
        if self._most > 1:
            self._patches = _form_factors(surfaces, mesh)
            self._patches.data *= np.repeat(mesh.reflectance[tiles], np.diff(self._patches.indptr))
        spread = scipy.sparse.csr_array((np.ones(count, _F), (patches, tiles)))
        self._tiles = self._mean @ (self._patches @ spread)

    def brightest_groups(self, first_bounce: Floats) -> Ints:
        """Return `Light.groups`, given every LED's first bounce on the tiles."""
        total, last = first_bounce.copy(), first_bounce
        for _ in range(int(min(self._most, _TRIAL_BOUNCES)) - 1):
            total += (last := self._tiles @ last)
        brightness = total.reshape(len(total), -1, LANES).max(axis=2)
        return np.sort(np.argsort(-brightness, kind="stable")[:, :NEAR_GROUPS]).astype(np.int32)

    def later_bounces(self, patches: Ints, near: Floats, far: Floats) -> tuple[Floats, Floats]:
        """Return the sum of all bounces but the first, for one group of LEDs.

        Args:
            patches: The patches of the tiles that store this group.
            near: The first bounce on these patches, shape (patches, LANES).
            far: The first bounce on all tiles, shape (tiles, LANES).

        Returns:
            The exitance in the shapes of `near` and `far`.
        """
        tiles = np.unique(self._tile_of_patch[patches])
        to_patches, mean = self._patches, self._mean[tiles][:, patches]
        if patches.size < self._tile_of_patch.size:
            # A patch reads the other patches from `near`, or else from their tiles in `far`.
            source, own = self._tile_of_patch + np.int32(patches.size), self._patches[patches]
            source[patches] = np.arange(patches.size)
            shape = patches.size, patches.size + len(far)
            to_patches = scipy.sparse.csr_array((own.data, source[own.indices], own.indptr), shape)
        last = np.vstack([near, far])
        near, far, later = last[: patches.size], last[patches.size :], np.zeros_like(last)
        far[tiles] = mean @ near
        for bounce in range(2, int(min(self._most, MAX_BOUNCES)) + 1):
            before = far.copy()
            near[:], far[:] = _product(to_patches, last), _product(self._tiles, far)
            far[tiles] = mean @ near
            later += last
            # Once a bounce is a multiple of the one before, the rest is a geometric series.
            flux = (self._areas_m2 @ far).astype(float)
            decay = np.minimum(ratio(flux, self._areas_m2 @ before), self._highest_reflectance)
            remaining = decay * (1 - decay ** (self._most - bounce)) / (1 - decay)
            change = self._areas_m2 @ np.abs(far - before * decay)
            error = remaining * np.minimum(flux, change / (1 - decay))
            total = self._areas_m2 @ later[patches.size :] + remaining * flux
            if bounce == MAX_BOUNCES or np.all(error <= _TOLERANCE * total):
                later += last * remaining
                break
        return later[: patches.size], later[patches.size :]


def _product(matrix: "scipy.sparse.csr_array", values: Floats) -> Floats:
    """Return `matrix @ values` for float32 values of shape (n, LANES), faster than SciPy does."""
    rows, found = matrix.shape[0], np.empty((matrix.shape[0], LANES), _F)
    # A plan's limits keep the number of entries far below 2³¹.
    starts, columns = (np.asarray(own, np.int32) for own in (matrix.indptr, matrix.indices))
    entries, flat = np.asarray(matrix.data, _F), np.ascontiguousarray(values, _F).ravel()

    def fill(start: int, stop: int) -> None:
        _multiply(starts[start : stop + 1], columns, entries, flat, found[start:stop])

    in_ranges(fill, rows, math.ceil(rows * _ENTRIES_A_PIECE / max(matrix.nnz, 1)))
    return found


@compiled
def _multiply(starts: Ints, columns: Ints, entries: Floats, values: Floats, found: Floats) -> None:
    """Fill in some rows of `_product`. The eight sums are written out, to stay in registers."""
    for row in range(len(found)):
        a = b = c = d = e = f = g = h = _F(0)
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            factor, at = entries[entry], np.int64(np.uint32(columns[entry])) * LANES
            a, b = a + factor * values[at], b + factor * values[at + 1]
            c, d = c + factor * values[at + 2], d + factor * values[at + 3]
            e, f = e + factor * values[at + 4], f + factor * values[at + 5]
            g, h = g + factor * values[at + 6], h + factor * values[at + 7]
        found[row, 0], found[row, 1], found[row, 2], found[row, 3] = a, b, c, d
        found[row, 4], found[row, 5], found[row, 6], found[row, 7] = e, f, g, h
