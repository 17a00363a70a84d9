"""Maps that decide most poses with few rays, and that use several cores."""

from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from support import normal

import vlcsim
from vlcsim.base import parallel, progress
from vlcsim.maps import coverage_maps
from vlcsim.maps.screening import PILOT_POSES, OutageScreen
from vlcsim.maps.summary import map_summary

ROOM = {
    "room": {"x_m": [0, 5], "y_m": [0, 4], "height_m": 3},
    "leds": {"count": [2, 2], "power_w": 3},
    "receiver": {"height_m": 1, "fov_deg": 60},
    "mobility": {"model": "drop", "x_m": 2, "y_m": 2},
    "orientation": {"tilt_deg": normal(-29, 20), "azimuth_deg": normal(0, 90)},
    "link": {"bandwidth_hz": 20e6},
}
KINDS = {
    "interference": {"link.interference": True},
    "a body and a narrow view": {"body": {}, "receiver.fov_deg": 30},
    "photodiodes": {
        "link.interference": True,
        "receiver.combining": "mrc",
        "receiver.photodiodes": [{"tilt_deg": 30, "azimuth_deg": a} for a in (0, 180)],
    },
    "a pillar": {"room.obstacles": [{"x_m": [3, 3.4], "y_m": [0, 2.5]}], "room.bounces": 1},
}


@pytest.mark.parametrize("kind", KINDS)
def test_screening_gives_the_answers_of_the_full_fan(kind):
    """The threshold is a random quantile of the SINR, so that many poses are near it."""
    rng = np.random.default_rng(len(kind))
    positions_m = rng.uniform(0, [[2.9], [4]], (2, 500))

    def user(**changes):
        return coverage_maps._lone_user(vlcsim.load_scenario(ROOM, KINDS[kind] | changes))

    sampler, receiver = user()
    pose, _ = sampler.scenario_frame_poses(rng.random((sampler.dimensions, PILOT_POSES)))
    pose = coverage_maps._moved(sampler, pose, rng.choice(positions_m, PILOT_POSES, axis=1))
    snr = receiver(pose, PILOT_POSES).snr(receiver.system.link.budget)
    min_snr_db = 10 * np.log10(np.quantile(snr, rng.uniform(0.2, 0.8)))
    sampler, receiver = user(**{"link.min_snr_db": min_snr_db})
    screen = OutageScreen(receiver, coverage_maps._pilot(sampler, positions_m))
    expected = snr < 10 ** (min_snr_db / 10)
    assert 0 < screen.wrong_share < 0.003
    allowed = screen.wrong_share / 4  # The bound is several times the share that is expected.
    assert np.mean(screen.is_outage(pose, PILOT_POSES) != expected) <= allowed
    coarsest, _ = screen._stages[0]  # On its own, it would be wrong more often.
    assert np.mean(coarsest.is_outage(coarsest(pose, PILOT_POSES)) != expected) > allowed


@pytest.mark.parametrize("min_snr_db", [None, 3])
def test_a_screened_map_is_the_full_one_at_each_position(monkeypatch, min_snr_db):
    changes = {"link.interference": True, "link.min_snr_db": min_snr_db, "room.bounces": 1}
    # After one bounce the ceiling is still dark, and a narrow view may hold nothing else.
    scenario = vlcsim.load_scenario(ROOM, changes | {"receiver.fov_deg": 25})
    monkeypatch.setattr(coverage_maps, "_WORK", 1)
    full = vlcsim.coverage(scenario, cell_m=1)
    monkeypatch.setattr(coverage_maps, "_SCREENED_POSES", 0)
    screened = vlcsim.coverage(scenario, cell_m=1)
    assert full.outage_probability.max() > 0.05
    assert abs(screened.outage_probability - full.outage_probability).max() <= 1 / 256
    assert screened.outage_error.min() > full.outage_error.min()


def test_maps_are_the_same_on_any_number_of_cores_and_report_progress(monkeypatch):
    scenario = vlcsim.load_scenario(ROOM, {"link.interference": True, "link.min_snr_db": 3})
    monkeypatch.setattr(coverage_maps, "_WORK", 1)
    monkeypatch.setattr(coverage_maps, "_AREA_POINTS", 256)
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    shares, found = {}, []

    @contextmanager
    def display(label):
        yield shares.setdefault(label, []).append

    for threads in "31":
        shares.clear()
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        with progress.shown_by(display):
            floor = vlcsim.coverage(scenario, cell_m=0.4)
            found.append((floor, map_summary(scenario, floor)))
        assert shares["Mapping the outage"] == [1 / 3, 2 / 3, 1]
    xr.testing.assert_identical(found[0][0], found[1][0])
    assert found[0][1] == found[1][1]
