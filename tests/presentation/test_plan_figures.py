"""Figures and the replay draw a floor plan, with walls, furniture and lintels told apart."""

import shutil

import numpy as np
import pytest
import shapely

import vlcsim
from vlcsim.presentation import reporting
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.layout import ABOVE, Layout
from vlcsim.presentation.plots.scene import draw_moments

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
CHROMIUM = next(filter(None, map(shutil.which, BROWSERS)), None)
L_SHAPE_M = np.array([[0, 0], [8, 0], [8, 6], [6, 6], [6, 2], [0, 2]])
# From (5, 1), the corner at (6, 2) hides the floor beyond the line to (8, 4).
SEEN_M2 = 16 + 2


def l_shape(shift_m=(0, 0), obstacles=()):
    x_m, y_m = shift_m
    room = {"outline_m": (L_SHAPE_M + shift_m).tolist(), "height_m": 3, "bounces": 0}
    document = {
        "duration_s": 0.1,
        "room": room | {"obstacles": list(obstacles)},
        "leds": {"positions_m": [[x_m + 3, y_m + 1, 3]]},
        "receiver": {"height_m": 1, "fov_deg": 70},
        "mobility": {"model": "static", "places_m": [[x_m + 5, y_m + 1]]},
        "link": {"es_n0_db": 130},
    }
    return vlcsim.load_scenario(document)


FURNISHED = [
    {"x_m": [1, 1.5], "y_m": [0.5, 1]},
    {"x_m": [2, 4], "y_m": [0, 0.5], "z_m": [0.7, 0.75]},
    {"x_m": [6, 8], "y_m": [4, 4.2], "z_m": [2.1, 3]},
]


def areas_m2(ax):
    """Return the area of each kind of shape, in which a clockwise ring is a hole."""
    rings = {p.get_gid(): map(shapely.LinearRing, p.get_path().to_polygons()) for p in ax.patches}
    return {
        kind: sum(shapely.Polygon(r).area * (1 if r.is_ccw else -1) for r in rings[kind])
        for kind in ("walls", "solid", "furniture", "lintels")
    }


def test_each_view_from_above_has_each_kind_of_prism_to_scale():
    scenario = l_shape(obstacles=FURNISHED)
    on_map = vlcsim.plot_map(
        vlcsim.coverage(scenario, cell_m=0.5), ax=style.new_figure().subplots()
    )
    moments = draw_moments(vlcsim.simulate(scenario), style.new_figure().subplots(), ABOVE)
    for ax in (on_map, moments):
        expected = {"walls": 23.75, "solid": 0.25, "furniture": 1, "lintels": 0.4}
        assert areas_m2(ax) == pytest.approx(expected)
        assert {"Wall", "Furniture", "Lintel"} <= {t.get_text() for t in ax.get_legend().texts}


def test_the_outside_of_a_plan_is_not_drawn_as_floor_without_signal():
    scenario = vlcsim.load_scenario(
        l_shape(), {"leds.positions_m": [[7, 1, 3]], "receiver.fov_deg": 89}
    )
    ax = vlcsim.plot_map(vlcsim.coverage(scenario, cell_m=0.5), ax=style.new_figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == ["LED", "Wall"]


def test_a_drawn_field_of_view_ends_at_the_corner():
    outline_m = Layout.of(l_shape()).visibility_polygon_m({"x": 5, "y": 1, "z": 1})
    assert shapely.Polygon(outline_m).area == pytest.approx(SEEN_M2, rel=0.01)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_replay_draws_a_plan_in_map_coordinates(tmp_path, monkeypatch):
    playwright = pytest.importorskip("playwright.sync_api")
    monkeypatch.setattr(reporting.style, "as_pngs", lambda figures: [b""] * len(figures))
    path = vlcsim.report(vlcsim.simulate(l_shape((5e5, 5e6))), tmp_path / "page.html")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.goto(path.as_uri())
        assert "x = 500005.00 m" in page.locator("#status").text_content()
        size = page.locator(".walls").evaluate("e => [e.getBBox().width, e.getBBox().height]")
        assert size == pytest.approx([8, 6])
        points = page.locator("#horizon polygon").get_attribute("points").split()
        horizon = shapely.Polygon([[float(v) for v in point.split(",")] for point in points])
        assert horizon.area == pytest.approx(SEEN_M2, rel=0.01)
