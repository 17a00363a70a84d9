"""Means and least values over the floor, where a fixed grid would fall into step with the lamps."""

import json

import numpy as np
import pytest
from catalogue import ies, lopsided
from scipy import integrate, stats
from support import cli

import vlcsim
from vlcsim.maps.coverage_maps import mean_outage
from vlcsim.maps.lighting import Lighting, lighting
from vlcsim.presentation.map_tables import lighting_table
from vlcsim.presentation.plots import style

# The stated error is Student's 99% interval of 8 replicates. This widens it to 1 in 10,000.
WIDER = stats.t.isf(0.5e-4, 7) / stats.t.isf(0.005, 7)


def hall(side_m, count, angle_deg, changes=None):
    document = {
        "room": {"x_m": [0, side_m], "y_m": [0, side_m], "height_m": 3, "bounces": 0},
        "leds": {"count": [count, count], "half_power_angle_deg": angle_deg, "flux_lm": 1000},
        "receiver": {"height_m": 0.8, "fov_deg": 60},
        "link": {"bandwidth_hz": 1e7},
    }
    return vlcsim.load_scenario(document, changes)


def lux(scenario, x_m, y_m):
    """Equation (29) for Lambertian LEDs without walls."""
    leds = scenario.leds
    order = -1 / np.log2(np.cos(np.radians(leds.half_power_angle_deg)))
    axes = np.broadcast_to(leds.normals or [0.0, 0.0, -1.0], (leds.number, 3))
    total = 0
    for (x, y, z), axis, level in zip(
        leds.positions(), axes, leds.levels or [1] * leds.number, strict=True
    ):
        r = np.sqrt((x_m - x) ** 2 + (y_m - y) ** 2 + (z - 0.8) ** 2)
        along = (x_m - x) * axis[0] + (y_m - y) * axis[1] + (0.8 - z) * axis[2]
        beam = np.maximum(along / r / np.linalg.norm(axis), 0) ** order
        total = total + level * (order + 1) / (2 * np.pi) * beam * (z - 0.8) / r**3
    return 1000 * total


def simpson_mean(values):
    return integrate.simpson(integrate.simpson(values)) / (len(values) - 1) ** 2


@pytest.mark.filterwarnings("ignore:.*looks like radians")
@pytest.mark.parametrize("angle_deg", [0.1, 1, 10])
def test_all_the_flux_of_narrow_beams_reaches_the_floor(angle_deg):
    found = lighting(hall(48, 12, angle_deg))
    assert found.mean_illuminance_lx == pytest.approx(144 * 1000 / 48**2, rel=1e-4)
    assert found.mean_illuminance_error_lx < 1e-4 * found.mean_illuminance_lx
    assert found.uniformity < 1e-6


def test_design_finds_the_flux_that_a_hall_needs():
    """300 lx on 48² m² is 4,800 lm for each of 144 LEDs. The walls take under 0.05% of it."""
    best = vlcsim.design(
        hall(48, 12, 15),
        vary={"leds.flux_lm": (3000, 6000)},
        at_least={"mean_illuminance_lx": 300},
        minimize="leds.flux_lm",
        workers=1,
    )
    assert 4800 <= best.values["leds.flux_lm"] <= 4800 * 1.0007


@pytest.mark.parametrize(
    ("angle_deg", "normal"),
    [(60, [0, 0, -1]), (5, [1, 0.3, -1]), (20, [1, 0, -0.1]), (70, [1, 1, 0.5])],
)
def test_the_mean_of_leaning_beams_is_within_its_error(angle_deg, normal):
    scenario = hall(8, 2, angle_deg, {"leds.normals": [normal], "leds.height_m": 2.5})
    side_m = np.linspace(0, 8, 801)
    expected = simpson_mean(lux(scenario, side_m[:, None], side_m))
    found = lighting(scenario)
    error = WIDER * found.mean_illuminance_error_lx + 1e-6 * expected  # And Simpson's own.
    assert found.mean_illuminance_lx == pytest.approx(expected, abs=error)
    assert error < 3e-4 * expected


@pytest.mark.parametrize("seed", range(12))
def test_random_halls_agree_with_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    side_m, count = rng.uniform(3, 16), int(rng.integers(1, 4))
    normals = np.c_[rng.normal(0, 0.3, (count**2, 2)), -np.ones(count**2)]
    keys = {"leds.normals": normals.tolist(), "leds.levels": rng.random(count**2).tolist()}
    scenario = hall(side_m, count, rng.uniform(10, 60), keys)
    along_m = np.linspace(0, side_m, 401)
    grid = lux(scenario, along_m[:, None], along_m)
    found, mean_lx = lighting(scenario), simpson_mean(grid)
    error = WIDER * found.mean_illuminance_error_lx + 1e-6 * mean_lx  # And Simpson's own.
    assert found.mean_illuminance_lx == pytest.approx(mean_lx, abs=error)
    # The grid's least value is an upper bound of the true one, and its points are 4 cm apart.
    assert -1e-6 < grid.min() / mean_lx - found.uniformity + found.uniformity_error < 1e-3


def test_the_mean_of_a_luminaire_and_of_reflections_is_within_its_error(tmp_path):
    (tmp_path / "lamp.ies").write_text(ies(lopsided(0.5, 0.3), range(0, 361, 45)))
    leds = {"count": [2, 1], "file": tmp_path / "lamp.ies", "height_m": 2.5}
    scenario = hall(4, 1, 60, {"leds": leds, "room.bounces": 1})
    side_m = (np.arange(100) + 0.5) * 0.04
    grid = vlcsim.probe(scenario, np.repeat(side_m, 100), np.tile(side_m, 100)).illuminance
    found, expected = lighting(scenario), float(grid.mean())
    error = WIDER * found.mean_illuminance_error_lx + 1e-4 * expected  # And the grid's own.
    assert found.mean_illuminance_lx == pytest.approx(expected, abs=error)
    assert error < 3e-3 * expected


def test_the_least_illuminance_is_found_under_one_dead_lamp_among_many():
    levels = np.pad(np.ones((10, 10)), 1, constant_values=9)  # So that no edge is darkest.
    levels[4, 7] = 0
    scenario = hall(47, 12, 40, {"leds.levels": levels.ravel().tolist()})
    x_m, y_m, _ = scenario.leds.positions()[4 * 12 + 7]
    near_m = np.linspace(-2, 2, 201)
    least_lx = lux(scenario, x_m + near_m[:, None], y_m + near_m).min()
    found = lighting(scenario)
    assert found.uniformity * found.mean_illuminance_lx == pytest.approx(least_lx, rel=1e-3)
    assert found.uniformity_error < 1e-3 * found.uniformity


def test_a_map_whose_grid_meets_every_lamp_has_the_means_of_the_area(tmp_path, monkeypatch):
    """Each LED is seen from a disc of radius 2.2·tan 20°, where the power goes as cos⁴."""
    monkeypatch.setattr(style, "save", lambda *_: None)
    scenario, path = hall(8, 2, 60, {"receiver.fov_deg": 20}), tmp_path / "hall.toml"
    path.write_text(scenario.to_toml(), encoding="utf-8")
    found = json.loads(cli("map", path, "-o", tmp_path, "--cell-m", 2, "--json").out)
    t = np.tan(np.radians(20)) ** 2
    dark = 1 - np.pi * 2.2**2 * t / 16
    outage, power = found["outage_probability"], found["received_power"]
    assert outage["mean"] == pytest.approx(100 * dark, abs=WIDER * outage["mean_error"])
    assert outage["mean_error"] < 0.3
    assert power["no_signal_share"] == pytest.approx(
        dark, abs=4 * np.sqrt(dark * (1 - dark) / 8192)
    )
    peak_dbm = 10 * np.log10(1000 / 300 * 1e-4 / np.pi / 2.2**2) + 30
    mean_dbm = peak_dbm - 20 / np.log(10) * ((1 + t) * np.log1p(t) / t - 1)
    assert power["mean"] == pytest.approx(mean_dbm, abs=WIDER * power["mean_error"])
    assert power["mean_error"] < 0.05
    side_m = np.linspace(0, 8, 201)
    mean_lx = simpson_mean(lux(scenario, side_m[:, None], side_m))
    assert found["illuminance"]["mean"] == pytest.approx(mean_lx, rel=1e-4)


def test_the_mean_outage_counts_the_angles():
    tilt = {"distribution": "normal", "mean": 0, "std": 30}
    keys = {"leds.count": 1, "receiver.fov_deg": 30, "room": None, "leds.height_m": 3}
    keys |= {"mobility.x_m": {"distribution": "uniform", "low": -2, "high": 2}}
    mean, error = mean_outage(
        hall(4, 1, 60, keys | {"orientation": {"frame": "led", "tilt_deg": tilt}})
    )
    assert mean == pytest.approx(2 * stats.norm.sf(1), abs=WIDER * error)
    assert error < 1e-3


def test_a_part_of_a_map_does_not_show_the_whole_floors_mean():
    part = vlcsim.coverage(hall(4, 1, 60), cell_m=1).sel(x=slice(1, 3))
    ax = vlcsim.plot_map(part, "illuminance", ax=style.new_figure().add_subplot())
    assert style.caption_text(ax) == "At 0.8 m"


def test_errors_are_shown_once_they_matter():
    rows = [lighting_table(Lighting(300, 0.5, *errors))[1][0] for errors in ((0.01, 0), (2, 0.03))]
    assert [row[1:3] for row in rows] == [["300", "0.50"], ["300 ± 2", "0.50 ± 0.03"]]
