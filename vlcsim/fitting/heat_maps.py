"""Measure the share of the time that recorded people spend in each cell of a grid."""

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.readers.recordings import Crowd

_MAX_CELLS = 10_000
_POINTS_PER_CELL = 16  # A straight piece of a track is sampled this often as it crosses a cell.


def time_in_cells(crowd: Crowd, cell_m: float) -> tuple[Floats, Floats]:
    """Return the ranges of x and y, shape (2, 2), and the share of the time in each cell.

    The cells divide the ranges evenly, and their sides are at most `cell_m`.
    """
    every_m = np.concatenate([track.position_m for track in crowd.tracks])
    ranges_m = np.array([[along.min(), along.max()] for along in (every_m.real, every_m.imag)])
    sizes_m = np.diff(ranges_m)[:, 0]
    counts = np.maximum(np.ceil(sizes_m / max(cell_m, 1e-12) - 1e-9), 1)
    if counts.prod() > _MAX_CELLS:
        enough_m = max(np.sqrt(2 * sizes_m.prod() / _MAX_CELLS), 3 * sizes_m.sum() / _MAX_CELLS)
        raise VlcsimError(
            f"A heat map of {sizes_m[0]:.4g} × {sizes_m[1]:.4g} m in cells of {cell_m:g} m is past "
            f"the limit of {_MAX_CELLS:,} cells. Raise heat_map_m (--heat-map-m) to {enough_m:.2g}."
        )
    ranges_m[sizes_m < 1e-3] += -1e-3, 1e-3  # A cell needs some width.
    time_s = np.zeros(counts.astype(int))
    for track in crowd.tracks:
        step_m = np.diff(track.position_m)
        points = 1 + (np.abs(step_m) * _POINTS_PER_CELL / max(cell_m, 1e-3)).astype(int)
        piece = np.repeat(np.arange(step_m.size), points)
        done = (np.arange(piece.size) - (np.cumsum(points) - points)[piece] + 0.5) / points[piece]
        at_m = track.position_m[piece] + done * step_m[piece]
        weights_s = (np.diff(track.time_s) / points)[piece]
        time_s += np.histogram2d(at_m.real, at_m.imag, time_s.shape, ranges_m, weights=weights_s)[0]
    if not time_s.any():
        raise VlcsimError("Nobody is seen twice, so there is no time to put in a heat map.")
    return ranges_m, time_s / time_s.sum()
