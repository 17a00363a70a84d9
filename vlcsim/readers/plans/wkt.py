"""Read a floor from well-known text (WKT): polygons in any collection, whose holes are walls."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from vlcsim.base.errors import VlcsimError
from vlcsim.readers.plans import shapes

_MAX_DEPTH = 32  # GEOS reads nested collections by recursion, without a limit.
_COMMENT = re.compile(r"^[ \t]*+(?:#|--|//).*", re.MULTILINE)
_NOT_GEOMETRY = re.compile(r"SRID ?= ?\d++ ?;|[\"'\x1a\u200b\ufeff]")
_START = re.compile(r"(?i)(?:POLYGON|COLLECTION|POINT|STRING|SURFACE)[\sZM]*+(?:\(|EMPTY)")


def is_wkt(text: str) -> bool:
    return bool(_START.search(text[:10_000]))


def read_wkt(text: str, unit_m: float) -> shapes.Drawing:
    # A ring repeats its first vertex, so it has as many commas as it has vertices.
    shapes.require_few_vertices((text.count(",") + text.count("(")) // 2)
    text = " ".join(_COMMENT.sub("", text).upper().replace("\N{MINUS SIGN}", "-").split())
    notes: Counter[str] = Counter()
    polygons = []
    for part in (p for one in _geometries(_NOT_GEOMETRY.sub("", text)) for p in _parts(one)):
        if isinstance(part, shapely.Polygon):
            rings = shapely.get_rings(part)
            polygons.append([shapely.get_coordinates(r) * unit_m for r in rings if not r.is_empty])
        else:
            notes["points and lines, which are left out"] += 1
    if not polygons:
        raise VlcsimError("it holds no polygon. Save the floor as a POLYGON, with walls as holes.")
    rings_m = [ring for rings in polygons for ring in rings]
    shapes.require_within_limits(np.concatenate(rings_m), closing_vertices=len(rings_m))
    shapes.require_few_crossings(rings_m)
    floor = shapes.joined([_with_holes(rings) for rings in polygons])
    return shapes.Drawing(floor, shapely.Polygon(), unit_m, notes)


def _geometries(text: str) -> Iterator[Any]:
    """Yield each geometry of the text, which may have several in a row."""
    depth = start = 0
    for bracket in re.finditer(r"[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if depth > _MAX_DEPTH:
            raise VlcsimError(f"it is nested past the limit of {_MAX_DEPTH} levels. Flatten it.")
        if depth <= 0:
            yield _parsed(text[start : bracket.end()].lstrip(" ,;"))
            start = bracket.end()
    rest = text[start:].strip(" ,;")
    if depth > 0:
        raise VlcsimError("it is cut short: a bracket is never closed. Copy it or export it again.")
    if rest:
        yield _parsed(rest)


def _parsed(text: str) -> Any:
    try:
        return shapely.from_wkt(text)
    except NotImplementedError:
        raise VlcsimError("it holds curves. Export them as straight segments.") from None
    except (shapely.errors.ShapelyError, ValueError) as error:
        cause = str(error).strip().split("Exception: ")[-1]
        raise VlcsimError(
            f"the WKT that starts with {text[:40]!r} is damaged or cut short ({cause!r:.100}). "
            "Write it as in POLYGON ((0 0, 4 0, 4 3, 0 0)), with the first point again at the end."
        ) from None


def _parts(geometry: Any) -> Iterator[Any]:
    if hasattr(geometry, "geoms"):
        for member in geometry.geoms:
            yield from _parts(member)
    elif not geometry.is_empty:
        yield geometry


def _with_holes(rings_m: list[Any]) -> Any:
    areas = []
    for ring_m in rings_m:
        area, crossing = shapes.enclosed(ring_m)
        if crossing:
            raise shapes.crossing_error(crossing)
        areas.append(area)
    shell, *holes = areas
    shapely.prepare(shell)
    for hole, ring_m in zip(holes, rings_m[1:], strict=True):
        if not hole.is_empty and (not shell.intersects(hole) or shell.touches(hole)):
            raise VlcsimError(
                f"the hole at {shapes.point_text(ring_m[0])} m is outside its polygon. Write "
                "separate parts of a floor as a MULTIPOLYGON."
            )
    return shell.difference(shapely.union_all(holes)) if holes else shell
