"""The limits on a plan, and the steps from its lines to polygons that both formats share."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.readers.plans.limits import MAX_VERTICES

FARTHEST_M = 1e7
GAP_M = 1e-3  # Narrower gaps and shapes are taken for inaccuracies of the drawing.


class Drawing(NamedTuple):
    """What a reader found.

    Attributes:
        floor: The floor in metres, before any walls are taken from it.
        walls: The solid walls.
        unit_m: The metres in one unit of the file.
        notes: How many shapes were left out or repaired, by a description of their kind.
        is_unit_missing: Whether metres were assumed in a format that should state its unit.
    """

    floor: Any
    walls: Any
    unit_m: float
    notes: Counter[str]
    is_unit_missing: bool = False


def require_few_vertices(count: int, what: str = "vertices") -> None:
    if count > MAX_VERTICES:
        raise VlcsimError(
            f"it is past the limit of {MAX_VERTICES:,} {what}. Simplify the drawing, or keep only "
            "the part of the floor that you study."
        )


def require_within_limits(points_m: Floats, *, closing_vertices: int = 0) -> None:
    """Raise for too many points of shape (n, 2), or for one that is too far or not a number."""
    require_few_vertices(len(points_m) - closing_vertices)
    if len(far_m := points_m[~(np.abs(points_m) <= FARTHEST_M).all(axis=1)]):
        raise VlcsimError(
            f"the point {point_text(far_m[0])} is not within the limit of ±{FARTHEST_M:,.0f} m. "
            "Check the plan's `unit`, or move the drawing nearer to its origin."
        )


def require_few_crossings(lines_m: Sequence[Floats]) -> None:
    """Raise before lines are joined, as n lines can cross in n² / 4 new vertices."""
    ends_m = [np.stack([line[:-1], line[1:]], axis=1) for line in lines_m]
    segments: Any = shapely.linestrings(np.concatenate([np.empty((0, 2, 2)), *ends_m]))
    tree, crossings = shapely.STRtree(segments), 0
    for start in range(0, len(segments), 50):
        crossings += tree.query(segments[start : start + 50], predicate="crosses").shape[1]
        require_few_vertices(crossings // 2, "crossings of lines")


def point_text(point_m: Floats) -> str:
    return f"({point_m[0]:.10g}, {point_m[1]:.10g})"


def polygons_in(geometry: Any) -> list[Any]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def enclosed(ring_m: Floats) -> tuple[Any, str | None]:
    """Return the area inside a closed ring, and the point where the ring crosses itself, if any.

    A ring that only touches itself, as one does that goes in to a pillar and back, does not cross.
    """
    if len(ring_m) < 4:
        return shapely.Polygon(), None
    drawn = shapely.Polygon(ring_m)
    if drawn.is_valid:
        return drawn, None
    area = shapely.union_all(polygons_in(shapely.make_valid(drawn)))
    # Where a ring crosses itself, its signed area counts a part twice or with the wrong sign.
    if abs(area.area - drawn.area) <= GAP_M**2:
        return area, None
    where = shapely.is_valid_reason(drawn).partition("[")[2].rstrip("]")
    return area, point_text(np.array(where.split(), float))


def crossing_error(where: str) -> VlcsimError:
    return VlcsimError(
        f"an outline crosses itself at {where} m. Put its corners in their order along the wall."
    )


def joined(areas: Sequence[Any]) -> Any:
    """Return the union of polygons, without the gaps that rounding leaves between neighbours."""
    union = shapely.union_all(areas)
    if len(areas) < 2:
        return union
    grown = union.buffer(GAP_M / 2, join_style="mitre")
    return shapely.set_precision(grown.buffer(-GAP_M / 2, join_style="mitre"), 1e-6)
