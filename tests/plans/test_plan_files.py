"""WKT and DXF files give the floor that was drawn, or an error that says what to do."""

import json
import math
import random
import re
import sys

import ezdxf
import pytest
import shapely
from support import ROOT

from vlcsim import VlcsimError, VlcsimWarning
from vlcsim.base.errors import quietly
from vlcsim.readers.plans.reading import read_plan

REAL = ROOT.parent / "shared" / "plans"
L_SHAPE = [(0, 0), (12, 0), (12, 9), (10, 9), (10, 2), (0, 2)]  # 38 m².
WKT = "POLYGON ((0 0, 12 0, 12 9, 10 9, 10 2, 0 2, 0 0), (4 0.5, 4.5 0.5, 4.5 1, 4 1, 4 0.5))\n"
FLOOR, WALLS = {"layer": "Floor"}, {"layer": "Walls"}
BOTH = {"floor": ["Floor"], "walls": ["Walls"]}


def rectangle(x, y, width, depth):
    return [(x, y), (x + width, y), (x + width, y + depth), (x, y + depth)]


def drawing(outline=None, units=6):
    """Return a drawing and its model space, by default with a floor of 10 × 8 units."""
    document = ezdxf.new(units=units)
    if outline != []:
        document.modelspace().add_lwpolyline(
            outline or rectangle(0, 0, 10, 8), close=True, dxfattribs=FLOOR
        )
    return document, document.modelspace()


@pytest.fixture
def read(tmp_path):
    """Return the floor of a drawing, or of a file's text or bytes."""

    def floor_of(content, **keys):
        path = tmp_path / "plan"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            content.saveas(path)
        return shapely.MultiPolygon(read_plan(str(path), **keys))

    return floor_of


@pytest.mark.skipif(not REAL.is_dir(), reason="the public plans are not on this computer")
def test_public_plans_give_their_areas():
    for case in json.loads((REAL / "expected.json").read_text()):
        layers = {key: [case[key]] for key in ("floor", "walls") if key in case}
        with quietly():
            floor = shapely.MultiPolygon(read_plan(str(REAL / case["file"]), **layers))
        assert floor.area == pytest.approx(case["floor_area_m2"], rel=0.01), case["file"]
        assert shapely.contains_xy(floor, *case["inside_m"])


@pytest.mark.parametrize(
    "content",
    [
        WKT.lower(),
        WKT.replace(", ", ",").replace(" (", "("),
        WKT.replace(", ", " ,\r\n\t").encode("utf-16"),
        WKT.replace(", ", ",\r").encode("utf-8-sig"),
        WKT.replace(" ", "\xa0").encode("cp1252"),
        WKT.encode("utf-16-be"),
        f'# Ward (east), level 2\n\n"SRID=25832;{WKT.strip()}";\n\x1a',
        f"GeometryCollection(GEOMETRYCOLLECTION(POINT EMPTY, {WKT}))",
        re.sub(r"(\d)([,)])", r"\1 3.5\2", WKT).replace("GON", "GON Z"),
        WKT.replace("POLYGON ", "MULTIPOLYGON (") + ")",
        WKT.replace("12 ", "+1.2e1 "),
    ],
)
def test_wkt_reads_the_same_however_it_is_saved(read, content):
    assert read(WKT).area == 37.75
    assert read(content).equals_exact(read(WKT), 0)


def test_polygons_join_across_rounding_also_in_map_coordinates(read):
    rooms = [shapely.box(0, 0, 4, 3), shapely.box(4.0001, 0, 6, 3), shapely.box(5, 0, 8, 3)]
    far = [shapely.transform(room, lambda xy: xy + (5e5, 5.7e6)).wkt for room in rooms]  # noqa: RUF005
    with pytest.warns(VlcsimWarning, match=r"points and lines, which are left out \(1\)"):
        floor = read("\n".join([*far, "LINESTRING (0 0, 1 1)"]))
    assert len(floor.geoms) == 1
    assert floor.area == pytest.approx(24, abs=1e-4)


def test_an_outline_may_touch_itself_to_go_round_a_pillar(read):
    assert read("POLYGON ((0 0, 2 2, 2 3, 3 3, 3 2, 2 2, 0 0, 6 0, 6 6, 0 6, 0 0))").area == 35


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "neither WKT"),
        ("AC1027\0\0\0", "DWG"),
        (WKT[:-3], "cut short"),
        (WKT + "POLYG", "cut short"),
        ("POLYGON ((0 0, 4 0, 4 3))", "first point again"),
        ("POLYGON ((0 0, 4 4, 4 0, 0 4, 0 0))", r"crosses itself at \(2, 2\)"),
        ("POLYGON ((0 0, 4 0, 4 4, 0 0), (7 7, 8 7, 8 8, 7 7))", r"hole at \(7, 7\)"),
        ("POLYGON ((0 0, 4 0, 4 nan, 0 0))", r"\(4, nan\)"),
        ("POLYGON ((0 0, 2e7 0, 4 4, 0 0))", r"\(20000000, 0\)"),
        ("POLYGON ((0 0, 1 1, 2 2, 0 0))", "no area"),
        ("POLYGON ((6.4 50.9, 6.401 50.9, 6.401 50.901, 6.4 50.9))", "no person fits.*`unit`"),
        ("LINESTRING (0 0, 1 1)", "no polygon"),
        pytest.param("GEOMETRYCOLLECTION (" * 20_000 + WKT + ")" * 20_000, "32 lev", id="deep"),
    ],
)
def test_bad_wkt_is_refused_with_its_cause(read, content, message):
    with pytest.raises(VlcsimError, match=message):
        read(content)


def test_the_limit_on_vertices_is_above_a_large_floor(read):
    def circle(vertices):
        return shapely.Point(0, 0).buffer(50, quad_segs=vertices // 4).wkt

    assert read(circle(12_000)).area == pytest.approx(math.pi * 50**2, rel=1e-6)
    with pytest.raises(VlcsimError, match="limit of 50,000 vertices"):
        read(circle(50_004))


def test_layers_that_are_not_named_are_listed_with_what_they_hold(read):
    document, model = drawing()
    model.add_text("Ward", dxfattribs={"layer": "Labels"})
    document.blocks.new("pillar").add_circle((0, 0), 0.2)
    for x in (2, 4):
        model.add_blockref("pillar", (x, 4), dxfattribs=WALLS)
    listing = '"Floor": 1 closed polyline\n  "Labels": 1 text\n  "Walls": 2 circles'
    for keys, start in [({}, "name the layers"), ({"walls": ["Wall"]}, "Did you mean 'Walls'")]:
        with pytest.raises(VlcsimError, match=f"{start}.*\n  {listing}"):
            read(document, **keys)
    with pytest.raises(VlcsimError, match="WKT has no layers"):
        read(WKT, floor=["Floor"])


def test_closed_walls_are_solid_and_lines_are_a_tenth_of_a_metre_thick(read):
    document, model = drawing()
    model.add_lwpolyline([*rectangle(1, 1, 1, 2), (1, 1)], dxfattribs=WALLS)
    model.add_line((5, 0), (5, 3), dxfattribs=WALLS)
    model.add_line((7, 3), (5, 3), dxfattribs=WALLS)
    model.add_line((9, 7), (9, 7), dxfattribs=WALLS)
    hatch = model.add_hatch(dxfattribs=WALLS)
    hatch.paths.add_polyline_path(rectangle(1, 4, 3, 3))
    hatch.paths.add_polyline_path(rectangle(2, 5, 1, 1))
    floor = read(document, floor=["FLOOR"], walls=["walls"])
    assert floor.area == pytest.approx(80 - 2 - 0.5 - 8)


def test_without_a_floor_the_walls_enclose_it(read):
    document, model = drawing([])
    model.add_lwpolyline([(0, 0), (6, 0), (6, 4), (0, 4)], dxfattribs=WALLS)
    with pytest.warns(VlcsimWarning, match=r"has open sides.*\(1\)"):
        assert read(document, walls=["Walls"]).area == pytest.approx(5.95 * 3.9)
    model.add_lwpolyline(rectangle(0, 0, 6, 4), close=True, dxfattribs=WALLS)
    with pytest.raises(VlcsimError, match="closed shape on `walls` is solid"):
        read(document, walls=["Walls"])


def test_the_space_between_the_two_lines_of_a_wall_is_not_floor(read):
    document, model = drawing([])
    for corners in (rectangle(0, 0, 6, 4), rectangle(-0.3, -0.3, 6.6, 4.6)):
        model.add_lwpolyline(corners, close=True, dxfattribs=WALLS).explode()
    assert read(document, walls=["Walls"]).area == pytest.approx(5.9 * 3.9)


def test_ground_outside_the_building_is_reported_and_not_blamed_on_the_unit(read):
    document, model = drawing([])
    corners = [(0, 0), (8, 0), (8, 3), (5, 3), (5, 5), (0, 5)]
    outline = model.add_lwpolyline(corners, close=True, dxfattribs=WALLS)
    with pytest.warns(VlcsimWarning, match="fill most of the floor.*open sides") as caught:
        assert read(document, walls=["Walls"]).area == pytest.approx(3)
    assert len(caught) == 1
    outline.explode()
    with pytest.warns(VlcsimWarning, match=r"has open sides.*outside the building.*\(1\)"):
        read(document, walls=["Walls"])


def test_curves_stay_within_five_millimetres(read):
    document, model = drawing([])
    model.add_lwpolyline([(0, 6), (0, 0), (8, 0)], dxfattribs=FLOOR)
    model.add_line((8, 6), (0, 6), dxfattribs=FLOOR)
    model.add_arc((8, 3), 3, -90, 90, dxfattribs=FLOOR)
    # A mirrored circle has its centre in coordinates whose x is reversed.
    model.add_circle((-2, 3), 1, dxfattribs=WALLS | {"extrusion": (0, 0, -1)})
    model.add_lwpolyline([(5, 3, 1), (7, 3, 1)], "xyb", close=True, dxfattribs=WALLS)
    floor = read(document, **BOTH)
    assert floor.area == pytest.approx(48 + (4.5 - 2) * math.pi, abs=0.005 * 7 * math.pi)
    assert not shapely.contains_xy(floor, [2, 6], 3).any()


def test_blocks_are_placed_turned_and_scaled_on_their_layers(read):
    document, model = drawing(rectangle(0, 0, 10_000, 8000), units=4)
    pillar = document.blocks.new("pillar", base_point=(50, 0))
    pillar.add_lwpolyline(rectangle(50, 0, 100, 100), close=True)
    pillar.add_circle((0, 0), 900, dxfattribs={"layer": "Notes"})
    document.blocks.new("bay").add_blockref("pillar", (1000, 0), {"xscale": 2, "yscale": 3})
    model.add_blockref("bay", (2000, 1000), WALLS | {"rotation": 90}).grid((1, 2), (0, 3000))
    holes = shapely.box(0, 0, 10, 8).difference(read(document, **BOTH))
    expected = shapely.box(1.7, 2, 2, 2.2).union(shapely.box(1.7, 5, 2, 5.2))
    assert holes.symmetric_difference(expected).area < 1e-9


def test_nested_blocks_are_counted_and_not_expanded(read):
    document, model = drawing()
    document.blocks.new("0").add_line((1, 1), (2, 1))
    for level in range(1, 30):
        block = document.blocks.new(str(level))
        for copy in range(10):
            block.add_blockref(str(level - 1), (copy, 0))
    model.add_blockref("29", (0, 0), WALLS)
    assert read(document, floor=["Floor"]).area == 80
    with pytest.raises(VlcsimError, match="limit of 50,000 vertices"):
        read(document, **BOTH)
    document.blocks["0"].add_blockref("5", (0, 0))
    with pytest.raises(VlcsimError, match="contains itself"):
        read(document, **BOTH)


def test_lines_that_cross_too_often_are_refused(read):
    document, model = drawing()
    for k in range(1, 240):
        model.add_line((0, k / 30), (10, k / 30), dxfattribs=WALLS)
        model.add_line((k / 30, 0), (k / 30, 8), dxfattribs=WALLS)
    with pytest.raises(VlcsimError, match="50,000 crossings"):
        read(document, **BOTH)


def test_stray_shapes_are_reported(read):
    document, model = drawing()
    bow = [(1, 1), (3, 3), (3, 1), (1, 3)]
    model.add_line((20, 20), (21, 21), dxfattribs=FLOOR)
    model.add_circle((5, 5), 1, dxfattribs=FLOOR)
    model.add_lwpolyline(bow, close=True, dxfattribs=WALLS)
    model.add_3dface([(0, 0, 0), (1, 0, 0), (1, 0, 3)], dxfattribs=WALLS)
    with pytest.warns(VlcsimWarning, match="3DFACE.*cross themselves.*open lines.*inside others"):
        assert read(document, **BOTH).area == pytest.approx(78)
    with pytest.raises(VlcsimError, match=r"crosses itself at \(2, 2\)"):
        read(drawing(bow)[0], floor=["Floor"])


@pytest.mark.parametrize(
    ("scale", "units", "message"),
    [(1, 4, "no person fits"), (0.1, 6, "no person fits"), (1000, 6, "more than 1,000 m")],
)
def test_a_wrong_unit_is_refused_and_can_be_overridden(read, scale, units, message):
    document, _ = drawing([(x * scale, y * scale) for x, y in L_SHAPE], units)
    with pytest.raises(VlcsimError, match=f"{message}.*`unit`"):
        read(document, floor=["Floor"])
    assert read(document, floor=["Floor"], unit_m=1 / scale).area == pytest.approx(38)


def test_feet_are_converted_and_a_missing_unit_is_reported(read):
    assert read(drawing(units=2)[0], floor=["Floor"]).area == pytest.approx(80 * 0.3048**2)
    with pytest.warns(VlcsimWarning, match="states no unit"):
        assert read(drawing(units=0)[0], floor=["Floor"]).area == 80


def test_dxf_reads_the_same_however_it_is_saved(read, tmp_path):
    document = ezdxf.new("R2000")
    document.encoding = "cp1251"
    document.modelspace().add_lwpolyline(L_SHAPE, close=True, dxfattribs={"layer": "Пол"})
    document.saveas(tmp_path / "text")
    document.saveas(tmp_path / "binary", fmt="bin")
    text, binary = ((tmp_path / name).read_bytes() for name in ("text", "binary"))
    plain = text.decode("cp1251").replace("\r\n", "\n")
    without_model_layout = plain.replace("\nModel\n", "\nOther\n")
    for content in (
        text,
        binary,
        plain.replace("\n", " \r\n").encode("utf-16"),
        without_model_layout,
    ):
        assert read(content, floor=["Пол"]).area == 38
    for content in (text, binary):
        with pytest.raises(VlcsimError, match="cut short"):
            read(content[:-30], floor=["Пол"])


def test_without_ezdxf_the_error_names_the_extra(read, monkeypatch):
    document, _ = drawing()
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(VlcsimError, match=r"vlcsim-mobility\[plans\]"):
        read(document, floor=["Floor"])
    assert read(WKT).area == 37.75


def every_entity(path):
    """Return the text of a drawing with each kind of shape, without the sections it can spare."""
    document, model = drawing()
    block = document.blocks.new("pillar")
    block.add_circle((0, 0), 0.2)
    model.add_blockref("pillar", (1, 1), WALLS | {"rotation": 30, "xscale": 2}).grid((2, 2), (1, 1))
    model.add_arc((5, 5), 1, 10, 100, dxfattribs=WALLS)
    model.add_ellipse((8, 2), (1, 0), 0.5, dxfattribs=WALLS)
    model.add_spline([(1, 6), (2, 7), (3, 6), (4, 7)], dxfattribs=WALLS)
    model.add_open_spline([(6, 6), (7, 7), (8, 6), (9, 7)], dxfattribs=WALLS)
    model.add_polyline2d([(4, 1, 0.5), (5, 1, 0), (5, 2, 0)], "xyb", dxfattribs=WALLS)
    model.add_solid([(8, 4), (9, 4), (8, 5)], dxfattribs=WALLS)
    model.add_hatch(dxfattribs=WALLS).paths.add_edge_path().add_arc((3, 4), 0.5)
    document.saveas(path)
    spare = r"  0\nSECTION\n  2\n(CLASSES|TABLES|OBJECTS)\n.*?ENDSEC\n"
    spare += r"|  9\n\$(?!ACADVER|INSUNITS)[^$]*?(?=  9\n\$|  0\nENDSEC)"
    return re.sub(spare, "", path.read_text(), flags=re.DOTALL)


def damaged(text, separator, rng):
    odd = ["", "0", "-1", "nan", "inf", "1e308", "-1e-300", "1e6", "32767", "(", ")", "é", "pillar"]
    words = text.split(separator)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(words))
        if rng.random() < 0.8:
            words[min(at | 1, len(words) - 1)] = rng.choice([*odd, rng.choice(words)])
        else:
            words[at : at + rng.choice([0, 1, 2, 6])] = rng.sample(words, rng.choice([0, 2]))
    return separator.join(words)


@pytest.mark.parametrize(("form", "trials"), [("wkt", 400), ("dxf", 120)])
def test_a_damaged_file_gives_a_valid_floor_or_a_clear_error(read, tmp_path, form, trials):
    text, separator, keys = f"GEOMETRYCOLLECTION ( {WKT} , {shapely.box(1, 1, 3, 5)} )", " ", {}
    if form == "dxf":
        text, separator, keys = every_entity(tmp_path / "whole.dxf"), "\n", BOTH
    assert read(text, **keys).area > 40
    rng, floors = random.Random(24), 0
    for _ in range(trials):
        try:
            with quietly():
                floor = read(damaged(text, separator, rng), **keys)
        except VlcsimError:
            continue
        assert floor.is_valid
        assert 0 < floor.area < 1e6
        floors += 1
    assert 0 < floors < trials
