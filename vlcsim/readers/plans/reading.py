"""Recognise a plan's format, read it, and refuse a floor whose size shows a wrong unit."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.readers.plans import shapes, wkt
from vlcsim.readers.tables.limits import reporting_damage

# These limits are choices. The last two apply only while the user has not given the unit.
_LIMIT_MB = 64
_PERSON_WIDTH_M = 0.5
_WIDEST_M = 1000
_SMALL_M2 = 4

_BINARY_DXF = b"AutoCAD Binary DXF"
_DXF_START = re.compile(r"^[ \t]*+0[ \t]*+\nSECTION", re.MULTILINE)
_UNIT_REMEDY = "Give the plan's `unit`: m, cm, mm, or the metres in one unit, such as 0.0254"


def read_plan(
    path: str, *, floor: Sequence[str] = (), walls: Sequence[str] = (), unit_m: float | None = None
) -> list[Any]:
    """Return the parts of a file's floor as Shapely polygons in metres, whose holes are walls."""
    content = files.read_bytes(path, what="plan", limit_mb=_LIMIT_MB)
    if re.match(rb"AC10\d\d", content):
        raise VlcsimError(f"{path}: this is a DWG file. Save it as DXF in your CAD program.")
    is_binary = content.startswith(_BINARY_DXF)
    text = None if is_binary else files.decode(content, source=path, expect_8_bit=True)
    try:
        with reporting_damage("drawing"), np.errstate(all="ignore"):
            if text is None or _DXF_START.search(text[:10_000]):
                drawing = _read_dxf(content, text, floor, walls, unit_m)
            elif not wkt.is_wkt(text):
                raise VlcsimError(
                    "this is neither WKT, which starts with a word such as POLYGON, nor a DXF "
                    "drawing. Save the plan in one of these formats."
                )
            elif floor or walls:
                raise VlcsimError("WKT has no layers. Remove `floor` and `walls`.")
            else:
                drawing = wkt.read_wkt(text, unit_m or 1.0)
            parts = _free_floor(drawing, is_unit_given=unit_m is not None)
    except VlcsimError as error:
        raise VlcsimError(f"{path}: {error}") from None
    if drawing.notes:
        kinds = "; ".join(f"{kind} ({count:,})" for kind, count in drawing.notes.items())
        warn(f"{path} has {kinds}. Look at a map of the floor.")
    area_m2 = sum(part.area for part in parts)
    if unit_m is None and (drawing.is_unit_missing or drawing.floor.area < _SMALL_M2):
        cause = " states no unit, and" if drawing.is_unit_missing else ""
        warn(
            f"{path}{cause} has a floor of {area_m2:,.1f} m² in units of {drawing.unit_m:g} m, "
            f"which may be wrong. {_UNIT_REMEDY}."
        )
    return parts


def _read_dxf(
    content: bytes,
    text: str | None,
    floor: Sequence[str],
    walls: Sequence[str],
    unit_m: float | None,
) -> shapes.Drawing:
    if not (b"EOF\0" in content[-1000:] if text is None else re.search(r"\nEOF\b", text)):
        raise VlcsimError("it is cut short: its last line, EOF, is missing. Export it again.")
    try:
        importlib.import_module("ezdxf")
    except ImportError:
        raise VlcsimError(
            "reading DXF needs ezdxf. Install the extra vlcsim-mobility[plans], with "
            'pip install ".[plans]" in a clone. Or export the floor as WKT.'
        ) from None
    from vlcsim.readers.plans import dxf, dxf_layers

    if text is not None:  # Editors leave spaces at the ends of lines, which ezdxf does not expect.
        text = "\n".join(line.rstrip(" \t\x1a") for line in text.lstrip().split("\n"))
    return dxf.read_dxf(dxf_layers.Layers(content, text), floor=floor, walls=walls, unit_m=unit_m)


def _fits(area: Any, width_m: float) -> bool:
    return not area.buffer(-width_m / 2).is_empty


def _free_floor(drawing: shapes.Drawing, *, is_unit_given: bool) -> list[Any]:
    """Return the floor less the walls, in an order that does not depend on the file's."""
    if drawing.floor.area == 0:
        raise VlcsimError(
            f"its floor has no area, in units of {drawing.unit_m:g} m. Draw an outline that "
            "encloses the floor, or check the plan's `unit`."
        )
    low_m, high_m = np.reshape(drawing.floor.bounds, (2, 2))
    size = (
        f"in units of {drawing.unit_m:g} m, the floor runs from {shapes.point_text(low_m)} to "
        f"{shapes.point_text(high_m)} m"
    )
    if not _fits(drawing.floor, _PERSON_WIDTH_M):
        raise VlcsimError(f"{size}, and no person fits on it. {_UNIT_REMEDY}.")
    if not is_unit_given and max(high_m - low_m) > _WIDEST_M:
        raise VlcsimError(f"{size}, which is more than {_WIDEST_M:,} m. {_UNIT_REMEDY}.")
    floor = drawing.floor if drawing.walls.is_empty else drawing.floor.difference(drawing.walls)
    parts = [part for part in shapes.polygons_in(floor.normalize()) if _fits(part, shapes.GAP_M)]
    if not drawing.walls.is_empty:  # The space between the two lines of a wall is not floor.
        parts = [part for part in parts if _fits(part, _PERSON_WIDTH_M)]
    if not any(_fits(part, _PERSON_WIDTH_M) for part in parts):
        raise VlcsimError(
            f"{size}, and no person fits between its walls. A closed shape on `walls` is solid, so "
            "no layer of `walls` may hold the outline of a room or of the building. Move it to a "
            "layer of `floor`, or explode it into lines. Or check the plan's `unit`."
        )
    rings = len(parts) + int(shapely.get_num_interior_rings(parts).sum())
    shapes.require_within_limits(shapely.get_coordinates(parts), closing_vertices=rings)
    return parts
