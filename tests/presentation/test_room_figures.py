import numpy as np
import pytest
from support import ROOT, cli, corridor

import vlcsim
from vlcsim.presentation import reporting
from vlcsim.presentation.plots import gallery, layout, style
from vlcsim.presentation.plots.scene import draw_moments
from vlcsim.presentation.reporting.replay import replay_data

BODY = {"radius_m": 0.2, "height_m": 1.6, "distance_m": 0.45}


@pytest.fixture(scope="module")
def hallway():
    changes = {"duration_s": 8, "body": BODY, "room.bounces": 1, "mobility.y_m": 0.25}
    return vlcsim.simulate(vlcsim.load_scenario(ROOT / "scenarios/hallway.toml", changes))


def drawn(trace, up, sample=0):
    """Return the marked artists of one moment, by name."""
    ax = style.new_figure(*style.CORRIDOR_IN).subplots()
    draw_moments(trace, ax, up, time_s=float(trace.time[sample]))
    return {artist.get_gid(): artist for artist in [*ax.patches, *ax.lines]}


def test_no_body_or_wall_is_drawn_that_the_scenario_lacks():
    trace = vlcsim.simulate(corridor(duration_s=1, users=2))
    for up in (layout.SIDE, layout.ABOVE):
        assert not {"body", "walls"} & set(drawn(trace, up))
    replay = replay_data(trace, None)
    assert (replay["body"], replay["box_m"], replay["is_room"]) == (None, None, False)


def test_the_body_and_the_walls_are_to_scale(hallway):
    first = hallway.isel(user=0, time=0)
    axis_m = float(first.x - 0.45 * np.cos(np.radians(first.heading)))
    side, plan = drawn(hallway, layout.SIDE), drawn(hallway, layout.ABOVE)
    assert side["body"].get_bbox().bounds == pytest.approx((axis_m - 0.2, 0, 0.4, 1.6))
    assert (*plan["body"].center, plan["body"].radius) == pytest.approx((axis_m, 0.25, 0.2))
    assert side["walls"].get_path().get_extents().bounds == (-1.5, 0, 24, 3)
    assert plan["walls"].get_path().get_extents().bounds == (-1.5, -1, 24, 2)
    cone_y_m = plan["walls"].axes.patches[0].get_xy()[:, 1]
    assert [cone_y_m.min(), cone_y_m.max()] == pytest.approx([-1, 1])


def test_only_a_line_of_sight_is_a_line(hallway):
    direct = hallway.line_of_sight.values[0]
    assert 0 < direct.mean() < 1
    for up in (layout.SIDE, layout.ABOVE):
        assert {"ray", "ring"} & set(drawn(hallway, up, direct.argmax())) == {"ray"}
        assert {"ray", "ring"} & set(drawn(hallway, up, direct.argmin())) == {"ring"}

    ax = vlcsim.plot_timeline(hallway, ax=style.new_figure(*style.TIMELINE_IN).subplots())
    panel = next(child for child in ax.child_axes if "Reflected" in child.get_ylabel())
    assert panel.patches[0].get_data().values.tolist() == (~direct).tolist()

    replay = replay_data(hallway, None, min_snr=100)
    states = np.array(replay["states"])[replay["people"][0]["state"]]
    expected = np.where(hallway.snr[0] < 100, "weak", np.where(direct, "served", "reflected"))
    assert states.tolist() == expected.tolist()
    assert replay["people"][0]["direct"] == direct.tolist()


def booth(plugins=None, **changes):
    """A small room in which the phone is held still."""
    scenario = {
        "duration_s": 1,
        "room": {"x_m": [0, 1], "y_m": [0, 1], "height_m": 2, "bounces": 0},
        "leds": {"positions_m": [[0.5, 0.5, 2]]},
        "receiver": {"height_m": 1, "fov_deg": 80},
        "mobility": {"model": "static", "x_m": 0.5},
        "orientation": {"tilt_deg": 0},
        "link": {"es_n0_db": 110},
    }
    return vlcsim.load_scenario(scenario, changes, plugins=plugins)


def test_a_room_is_plotted_as_a_plan_and_maps(tmp_path, monkeypatch):
    saved = {}
    monkeypatch.setattr(style, "save", lambda figure, path: saved.update({path.stem: figure}))
    vlcsim.simulate(booth(), tmp_path / "t.nc").close()
    assert cli("plot", tmp_path / "t.nc", "-o", tmp_path, "--snr-threshold-db", 17).code == 0
    assert {"plan", "map_snr", "map_outage_probability"} <= set(saved)
    assert not {"corridor", "map_received_power"} & set(saved)
    # 1 m below the LED, h = A / (π·(1 + r²)²).
    x_m, y_m = np.meshgrid(*[np.linspace(-0.5, 0.5, 11)] * 2)
    snr_db = 110 + 20 * np.log10(1e-4 / np.pi / (1 + x_m**2 + y_m**2) ** 2)
    outage = saved["map_outage_probability"].axes[0].collections[0].get_array()
    assert outage.tolist() == (100 * (snr_db < 17)).tolist()


def test_a_room_is_reported_without_its_plugin(tmp_path, monkeypatch):
    monkeypatch.setattr(reporting.style, "as_pngs", lambda figures: [b""] * len(figures))
    plugin = tmp_path / "lopsided.py"
    plugin.write_text(
        "import vlcsim\nfrom scipy import stats\n@vlcsim.hookimpl\n"
        "def vlcsim_orientation_distributions():\n"
        "    return {'lopsided': lambda: stats.triang(0.2, -50, 40)}\n"
    )
    scenario = booth([plugin], **{"orientation.tilt_deg": {"distribution": "lopsided"}})
    vlcsim.simulate(scenario, tmp_path / "t.nc").close()
    page = vlcsim.report(tmp_path / "t.nc", tmp_path / "p.html").read_text(encoding="utf-8")
    assert "No maps. The trace needs the plugin" in page
    assert "<dt>Outage</dt><dd><strong>0%</strong>" in page
    assert "<strong>100 kbit/s</strong>" in page
    assert "never failed" in page
    assert 'id="outage_durations"' not in page


@pytest.mark.parametrize(("length_m", "width_m"), [(40, 40), (300, 1)])
def test_the_maps_of_a_large_room_have_few_positions(length_m, width_m):
    cell_m = gallery.cell_m(booth(**{"room.x_m": [0, length_m], "room.y_m": [0, width_m]}))
    assert (length_m / cell_m + 1) * (width_m / cell_m + 1) == pytest.approx(1200)
