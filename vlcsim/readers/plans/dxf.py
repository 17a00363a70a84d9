"""Make a floor and its walls from the named layers of a DXF drawing."""

import difflib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import shapely

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, printable
from vlcsim.readers.plans import shapes
from vlcsim.readers.plans.dxf_layers import ANNOTATIONS, Layers, is_shape

WALL_THICKNESS_M = 0.1
_WIDEST_DOOR_M = 2
_LISTED_LAYERS = 200


def read_dxf(
    layers: Layers, *, floor: Sequence[str], walls: Sequence[str], unit_m: float | None
) -> shapes.Drawing:
    contents = layers.contents()
    if not floor and not walls:
        raise VlcsimError(
            "name the layers of its floor, of its walls or of both, as in plan = { path = "
            f'"plan.dxf", floor = "LAYER", walls = ["LAYER", "LAYER"] }}. {_listing(contents)}'
        )
    floor_layers, wall_layers = _named(floor, contents), _named(walls, contents)
    if both := floor_layers & wall_layers:
        raise VlcsimError(
            f"the layer {min(both)!r:.60} is both `floor` and `walls`. Remove one. If it holds "
            "the outline of the floor and inner walls, move the outline to a layer of its own."
        )
    notes: Counter[str] = Counter()
    for layer in sorted(floor_layers | wall_layers):
        for kind, count in contents[layer].items():
            if not is_shape(kind) and kind not in ANNOTATIONS:
                notes[f"{kind}s, which are left out"] += count
    is_unit_missing = not (unit_m or layers.unit_m)
    unit_m = unit_m or layers.unit_m or 1.0

    floor_shapes: list[list[Floats]] = []
    wall_shapes: list[list[Floats]] = []
    vertices = 0
    for found, names in ((floor_shapes, floor_layers), (wall_shapes, wall_layers)):
        for lines_m in layers.lines(names, unit_m):
            vertices += sum(len(line_m) - _is_closed(line_m) for line_m in lines_m)
            shapes.require_few_vertices(vertices)
            found.append(lines_m)
    shapes.require_few_crossings([line for lines in floor_shapes + wall_shapes for line in lines])

    solids, lines = _walls(wall_shapes, notes)
    if floor:
        area = _floor(floor_shapes, notes)
    else:  # It ends at the middle of thin walls, so that no strip of floor lies outside them.
        area = shapely.GeometryCollection([*solids, *lines]).convex_hull
    if area.is_empty and floor:
        raise VlcsimError(
            f"`floor` holds no closed shape with an area, in units of {unit_m:g} m. Close the "
            f"outline, check `unit`, or name the layer as `walls`. {_listing(contents)}"
        )
    thick = shapely.buffer(lines, WALL_THICKNESS_M / 2, cap_style="flat", join_style="mitre")
    all_walls = shapes.joined([*solids, *thick])
    if not floor and area.area > 0:
        notes += _doubts_about_hull(area, all_walls, solids)
    return shapes.Drawing(area, all_walls, unit_m, notes, is_unit_missing)


def _doubts_about_hull(hull: Any, walls: Any, solids: list[Any]) -> Counter[str]:
    """Count the signs that the convex hull of the walls, less the walls, is not the floor."""
    open_edge = hull.exterior.difference(walls.buffer(shapes.GAP_M))
    gaps_m = shapely.length(shapely.get_parts(shapely.line_merge(open_edge)))
    return Counter(
        {
            "closed shapes on `walls` that are solid and fill most of the floor, so that an "
            "outline of a room must move to a layer of `floor`": sum(
                solid.area > hull.area / 2 for solid in solids
            ),
            "open sides, so that the floor may include ground outside the building unless `floor` "
            "names the layer of its outline": int((gaps_m > _WIDEST_DOOR_M).sum()),
        }
    )


def _listing(contents: dict[str, Counter[str]]) -> str:
    if not contents:
        return "Its model space is empty."
    rows = []
    for layer in sorted(contents, key=str.casefold)[:_LISTED_LAYERS]:
        held = (
            f"{count:,} {kind}{'s' if count > 1 else ''}" if count < 1e9 else f"countless {kind}s"
            for kind, count in contents[layer].most_common(8)
        )
        rows.append(f'\n  "{printable(layer[:255])}": {", ".join(held)}')
    if len(contents) > _LISTED_LAYERS:
        rows.append(f"\n  and {len(contents) - _LISTED_LAYERS:,} more")
    return f"Its layers hold:{''.join(rows)}."


def _named(names: Sequence[str], contents: dict[str, Counter[str]]) -> set[str]:
    """Return the layers with these names. As in CAD programs, the letter case does not count."""
    found = set()
    for name in names:
        same = {layer for layer in contents if layer.casefold() == name.casefold()}
        if not any(is_shape(kind) for layer in same for kind in contents[layer]):
            near = difflib.get_close_matches(name[:255], contents.keys() - same, n=1)
            remedy = f"Did you mean {near[0]!r:.60}?" if near else "Name another."
            raise VlcsimError(
                f"it has no layer {name!r:.60} with lines or shapes. {remedy} {_listing(contents)}"
            )
        found |= same
    return found


def _is_closed(line_m: Floats) -> bool:
    return bool((line_m[0] == line_m[-1]).all())


def _filled(lines_m: list[Floats]) -> tuple[Any, str | None]:
    """Return the area of a closed shape, less a hatch's islands, and where it crosses itself."""
    rings = [shapes.enclosed(line_m) for line_m in lines_m if _is_closed(line_m)]
    areas = [area for area, _ in rings if not area.is_empty] or [shapely.Polygon()]
    crossing = next((where for _, where in rings if where), None)
    return _covered_an_odd_number_of_times(areas), crossing


def _covered_an_odd_number_of_times(areas: list[Any]) -> Any:
    if len(areas) == 1:
        return areas[0]
    halves = areas[: len(areas) // 2], areas[len(areas) // 2 :]  # One by one would take n² steps.
    return shapely.symmetric_difference(*map(_covered_an_odd_number_of_times, halves))


def _lines(lines_m: list[Floats]) -> list[Any]:
    return [line for line in map(shapely.LineString, lines_m) if line.length > 0]


def _walls(drawn: list[list[Floats]], notes: Counter[str]) -> tuple[list[Any], list[Any]]:
    """Return the solid shapes, and the lines with those joined that meet end to end."""
    solids, lines = [], []
    for lines_m in drawn:
        area, crossing = _filled(lines_m)
        if crossing:
            notes["shapes on `walls` that cross themselves, whose loops are solid"] += 1
        if area.is_empty:
            lines += _lines(lines_m)
        else:
            solids.append(area)
    return solids, list(shapely.get_parts(shapely.line_merge(shapely.union_all(lines))))


def _floor(drawn: list[list[Floats]], notes: Counter[str]) -> Any:
    """Return all that closed shapes enclose, or lines and arcs that meet."""
    areas, lines, crossed = [], [], []
    for lines_m in drawn:
        area, crossing = _filled(lines_m)
        if crossing:
            crossed.append((area, crossing))
        elif area.is_empty:
            lines += _lines(lines_m)
        else:
            areas.append(area)
    loops, *strays = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines)))
    areas += shapes.polygons_in(loops)
    floor = shapes.joined(areas)
    for area, crossing in crossed:
        if area.difference(floor).area > shapes.GAP_M**2:
            raise shapes.crossing_error(crossing)
    notes += Counter(
        {
            "open lines on `floor`, which are left out": len(shapely.get_parts(strays)),
            "shapes inside others on `floor`, which are not walls unless they are on a layer of "
            "`walls`": _number_inside_others(areas) + len(crossed),
        }
    )
    return floor


def _number_inside_others(areas: list[Any]) -> int:
    parts = [part for area in areas for part in shapes.polygons_in(area)]
    outlines = [shapely.Polygon(part.exterior) for part in parts]
    tree, sizes_m2 = shapely.STRtree(outlines), shapely.area(outlines)
    count = 0
    for outline, size_m2 in zip(outlines, sizes_m2, strict=True):
        near = tree.query(outline)
        larger = near[sizes_m2[near] > size_m2 + shapes.GAP_M**2]
        count += any(outlines[k].covers(outline) for k in larger)
    return count
