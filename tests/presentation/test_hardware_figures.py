"""Lux, beams, dead lamps, broadcasts and photodiodes, as commands and figures show them."""

import json

import numpy as np
import pytest
from catalogue import ies, lopsided
from support import ROOT, cli, corridor

import vlcsim
from vlcsim.maps.lighting import Lighting, lighting
from vlcsim.presentation import reporting
from vlcsim.presentation.map_tables import lighting_table
from vlcsim.presentation.plots import layout, style
from vlcsim.presentation.plots.channel import beam_figure
from vlcsim.presentation.plots.scene import draw_moments

KOMINE = ROOT / "scenarios" / "komine.toml"
NAME = r"<b>$\frac$ & co</b>"
BOOTH = {
    "duration_s": 0.2,
    "room": {"x_m": [0, 2], "y_m": [0, 2], "height_m": 2, "bounces": 0},
    "leds": {"count": 1, "flux_lm": 1000},
    "receiver": {"height_m": 1, "fov_deg": 20},
    "mobility": {"model": "static", "x_m": 0.5},
    "link": {"bandwidth_hz": 1e7},
}


def test_mean_and_uniformity_below_one_lamp():
    """Four unit squares take 4·(2/π)·atan(1/√2)/(2√2) of the flux, and E = Φ / (π·(1 + r²)²)."""
    mean_lx = 1000 * 4 / np.pi * np.arctan(0.5**0.5) / 2**0.5 / 4
    expected = (mean_lx, 1000 / np.pi / 9 / mean_lx)
    assert lighting(vlcsim.load_scenario(BOOTH))[:2] == pytest.approx(expected, rel=1e-5)
    floor = vlcsim.coverage(BOOTH, cell_m=0.05)
    assert (floor.mean_illuminance_lx, floor.uniformity) == pytest.approx(expected, rel=1e-3)
    ax = vlcsim.plot_map(floor, "illuminance", ax=style.new_figure().add_subplot())
    assert (
        style.caption_text(ax)
        == f"At 1 m: mean {floor.mean_illuminance_lx:.0f} lx, uniformity 0.26"
    )


def test_lighting_of_a_line_a_point_the_dark_and_no_flux():
    watts = {"link": {"bandwidth_hz": 1e7}, "leds__flux_lm": 1000, "leds__count": 1}
    along = {"x_m": {"distribution": "uniform", "low": 0, "high": 2}}
    mean_lx = 1000 / np.pi / 4 * (1 / 4 + np.pi / 8)
    assert lighting(corridor(**watts, mobility=along)).mean_illuminance_lx == pytest.approx(mean_lx)
    assert lighting(corridor(**watts, mobility={"x_m": 0}))[:2] == pytest.approx((250 / np.pi, 1))
    assert lighting(vlcsim.load_scenario(BOOTH, {"leds.levels": [0]})) == (0, 0, 0, 0)
    assert lighting(corridor()) is None


def test_commands_give_komines_lux(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "save", lambda *_: None)
    flux = ("--set", "leds.flux_lm=10031")
    found = json.loads(cli("map", KOMINE, "-o", tmp_path, *flux, "--json").out)["illuminance"]
    assert found["mean"] == pytest.approx(884, rel=0.002)
    assert found["uniformity"] == pytest.approx(found["lowest"] / found["mean"])
    assert "EN 12464-1" in cli("map", KOMINE, "-o", tmp_path, "--cell-m", 1).out
    corner = json.loads(cli("probe", KOMINE, "--at", "0,0", *flux, "--json").out)
    assert corner["illuminance_lx"] == pytest.approx(found["lowest"])
    blind = cli("probe", KOMINE, "--at", "0,0", *flux, "--set", "receiver.fov_deg=10").out
    assert "No signal" in blind
    assert f"Illuminance: {found['lowest']:.0f} lx" in blind


@pytest.mark.parametrize(
    ("found", "verdicts"),
    [
        ((500, 0.6), ["met", "met"]),
        ((499, 0.39), ["too uneven", "too dim, too uneven"]),
        ((99, 1), ["too dim", "too dim"]),
    ],
)
def test_the_standard_stands_beside_the_floor(found, verdicts):
    assert [row[-1] for row in lighting_table(Lighting(*found))[1][1:]] == verdicts


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    lamp = tmp_path_factory.mktemp("lamps") / "lamp.ies"
    lamp.write_text(ies(lopsided(0.5, 0.3), range(0, 361, 45), name=NAME))
    changes = {"leds": {"count": [2, 2], "file": lamp, "levels": [1, 1, 0, 1]}}
    changes |= {"receiver.photodiodes": [{}, {"tilt_deg": 45, "azimuth_deg": 180}]}
    return vlcsim.load_scenario(BOOTH, changes | {"link.broadcast": True, "mobility.y_m": 0.5})


def test_the_beam_is_drawn_plane_by_plane_under_its_plain_name(everything):
    figure = beam_figure(everything.leds.file)
    figure.draw_without_rendering()  # Mathematics that is not whole would raise here.
    assert figure.axes[0].get_title() == NAME.replace("$", r"\$")
    for line, sides_cd in zip(figure.axes[0].lines, ([250, 350], [170, 230]), strict=True):
        cd_klm = np.interp([-np.pi / 2, np.pi / 2], *line.get_data())
        assert cd_klm * everything.leds.lumens / 1000 == pytest.approx(sides_cd)


def test_the_report_has_lux_and_the_beam(everything, tmp_path, monkeypatch):
    monkeypatch.setattr(reporting.style, "as_pngs", lambda figures: [b""] * len(figures))
    page = vlcsim.report(vlcsim.simulate(everything), tmp_path / "p.html").read_text("utf-8")
    for part in ('id="beam"', 'id="map_illuminance"', "EN 12464-1", "&lt;b&gt;$\\frac$ &amp; co"):
        assert part in page
    assert "<b>" not in page
    assert everything.leds.file.packed[:40] not in page


def test_a_scene_has_each_cone_the_dead_lamp_and_no_ray_of_a_broadcast(everything):
    ax = draw_moments(vlcsim.simulate(everything), style.new_figure().subplots(), layout.SIDE)
    level, leaning = (patch.get_xy()[:, 0] for patch in ax.patches if patch.get_gid() == "cone")
    assert (level.max(), leaning.max()) == pytest.approx((0.5 + np.tan(np.radians(20)), 0.5))
    assert not {"ray", "ring"} & {line.get_gid() for line in ax.lines}
    hollow = [line for line in ax.lines if line.get_color() == "white"]
    assert hollow[0].get_xydata().tolist() == [[1.5, 2]]
    ax = vlcsim.plot_map(vlcsim.coverage(everything, cell_m=1), ax=style.new_figure().subplots())
    assert ax.lines[1].get_xydata().tolist() == [[1.5, 0.5]]
