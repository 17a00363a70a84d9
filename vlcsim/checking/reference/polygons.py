"""Polygons as lists of edges. A point of the floor is the complex number x + iy, in metres."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlcsim.base.arrays import Bools, Floats, Ints

Points: TypeAlias = NDArray[np.complex128]

_PAIRS = 2**17  # Of a point and an edge. A choice, which keeps the work in the processor's cache.


def flat(points_m: ArrayLike) -> Points:
    """Return x + iy of points whose coordinates lie along the last axis."""
    points_m = np.asarray(points_m, float)
    return points_m[..., 0] + 1j * points_m[..., 1]


def cross(a: Points, b: Points) -> Floats:
    """Return the cross product, which is positive if b points to the left of a."""
    return a.real * b.imag - a.imag * b.real


def edges_of(rings: Iterable[ArrayLike]) -> Points:
    """Return the start and end of each edge of a polygon, shape (2, edges). It is to their left.

    The first ring is its outside, and the others are its holes.
    """
    edges = []
    for index, ring in enumerate(map(flat, rings)):
        is_anticlockwise = cross(ring - ring[0], np.roll(ring, -1) - ring[0]).sum() > 0
        starts = ring if is_anticlockwise == (index == 0) else ring[::-1]
        edges.append(np.array([starts, np.roll(starts, -1)]))
    start, end = both = np.hstack(edges)
    return both[:, start != end]


def joined(polygons: Sequence[Points]) -> Points:
    return np.hstack([np.empty((2, 0), complex), *polygons])


def _batches(count: int, edges: Points) -> Iterator[slice]:
    size = max(_PAIRS // max(edges.shape[1], 1), 1)
    return (slice(first, first + size) for first in range(0, max(count, 1), size))


def crossings(edges: Points, start: Points, way: Points) -> tuple[Ints, Ints, Floats]:
    """Find where the lines start + t·way go from the left of an edge to its right.

    Returns the line, the edge and t of each such crossing. Two edges agree on which side of a
    line their common vertex is, so no line slips between them.
    """
    origin = edges[0, 0] if edges.size else 0  # Products of large coordinates would lose digits.
    edges, start = edges - origin, start - origin
    vertices, ends = np.unique(edges, return_inverse=True)
    first, second = ends.reshape(edges.shape)
    vertex_xy = np.column_stack([vertices.real, vertices.imag])
    left_xy, offset = np.array([-way.imag, way.real]), cross(way, start)
    lines, crossed = [], []
    for batch in _batches(start.size, edges):
        is_left = vertex_xy @ left_xy[:, batch] > offset[batch]
        pairs = np.flatnonzero(is_left[second] & ~is_left[first])
        edge, line = np.divmod(pairs, max(is_left.shape[1], 1))
        lines.append(batch.start + line)
        crossed.append(edge)
    line, edge = np.concatenate(lines), np.concatenate(crossed)
    along = (edges[1] - edges[0])[edge]
    t = cross(edges[0, edge] - start[line], along) / np.maximum(cross(way[line], along), 1e-100)
    return line, edge, t


def holds(edges: Points, points: Points) -> Bools:
    """Tell which points are inside: a ray from there leaves more often than it enters."""
    # Only a point within the bounds of the edges can be inside.
    inside = np.ones(points.size, bool)
    for at, ends in ((points.real, edges.real), (points.imag, edges.imag)):
        inside &= (ends.min(initial=np.inf) <= at) & (at <= ends.max(initial=-np.inf))
    if not inside.any():
        return inside
    near = points[inside]
    east = np.ones(near.size, complex)
    leaving, entering = (crossings(own, near, east) for own in (edges, edges[::-1]))
    leaves, enters = (
        np.bincount(line[t > 0], minlength=near.size) for line, _, t in (leaving, entering)
    )
    inside[inside.copy()] = leaves > enters
    return inside


def distances_m(edges: Points, points: Points) -> Floats:
    """Return the distance from each point to the nearest edge."""
    along, nearest_m = edges[1] - edges[0], np.empty(points.size)
    for batch in _batches(points.size, edges):
        # In these coordinates each edge runs from 0 along the real axis.
        local = (points[batch, None] - edges[0]) * (abs(along) / along)
        beyond = local.real - np.clip(local.real, 0, abs(along))
        nearest_m[batch] = np.sqrt((beyond**2 + local.imag**2).min(axis=1, initial=np.inf))
    return nearest_m
