"""`check` on traces in floor plans: it passes right ones, and sees wrong walls, light and walks."""

import functools

import numpy as np
import pytest
from support import normal, uniform

import vlcsim
from vlcsim.checking import long_run
from vlcsim.geometry.plan import FloorPlan
from vlcsim.geometry.polylines import Polylines
from vlcsim.motion.mobility.floor import FloorPositions

pytestmark = pytest.mark.filterwarnings("ignore::vlcsim.VlcsimWarning")

OUTLINE = [[0, 0], [8, 0], [8, 6], [3, 6], [3, 4], [0, 4]]
PILLAR = {"x_m": [5, 5.4], "y_m": [3.6, 4]}
DOORWAY = {"x_m": [3, 4], "y_m": [2, 2.1]}
WALL = [{"x_m": [0, 3], "y_m": [2, 2.1]}, {"x_m": [4, 8], "y_m": [2, 2.1]}]
LINTEL = DOORWAY | {"z_m": [2.1, 2.8]}
FLAT = {
    "duration_s": 300,
    "step_s": 0.05,
    "users": 8,
    "room": {"outline_m": OUTLINE, "height_m": 2.8, "bounces": 0},
    "leds": {"count": [3, 3]},
    "receiver": {"height_m": 1, "fov_deg": 80},
    "mobility": {"model": "waypoint", "pause_s": uniform(0, 2)},
    "orientation": {"tilt_deg": normal(-20, 10)},
    "link": {"es_n0_db": 125, "transmission": "binomial"},
}
ROUTE = [[1, 1], [6, 3], [7, 5]]
MODELS = {
    "waypoint": {},
    "drop": {"mobility": {"model": "drop", "dwell_s": 0.1, "x_m": normal(3, 2)}},
    "static": {"mobility": {"model": "static"}, "users": 200, "duration_s": 1},
    "patrol": {"mobility": {"model": "patrol", "route_m": ROUTE, "speed_m_s": uniform(1, 2)}},
    "reflections": {"room.bounces": None, "duration_s": 30, "step_s": 0.2},
}


def flat(model, changes=None):
    with_obstacles = FLAT | {"room": FLAT["room"] | {"obstacles": [PILLAR, *WALL, LINTEL]}}
    return vlcsim.load_scenario(vlcsim.load_scenario(with_obstacles, MODELS[model]), changes)


@functools.cache
def trace_of(model):
    return vlcsim.simulate(flat(model))


def failed_tests(trace, against=None):
    tests = vlcsim.check(trace, against).tests
    return " | ".join(test.name for test in tests if test.verdict == "mismatch")


@pytest.fixture(autouse=True)
def _without_exact_statistics(monkeypatch):
    """They are slow, and the random scenarios test them in plans."""
    monkeypatch.setattr(long_run, "why_no_exact_gain", lambda *_: "they are slow")


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("waypoint", ["mobility.clearance_m", "mobility.x_m", "mobility.speed_m_s", "leds.count"]),
        ("drop", ["mobility.clearance_m", "mobility.x_m", "mobility.y_m", "mobility.dwell_s"]),
        ("static", ["mobility.model"]),
        ("patrol", ["mobility.route_m", "mobility.model"]),
        ("reflections", ["room.outline_m", "room.obstacles", "room.reflectance.walls"]),
    ],
)
def test_a_correct_trace_does_not_mismatch_and_tests_its_keys(model, keys):
    check = vlcsim.check(trace_of(model))
    assert [test for test in check.tests if test.verdict == "mismatch"] == []
    assert not set(keys) & set(check.untested)


@pytest.mark.parametrize("model", ["waypoint", "patrol", "reflections"])
def test_a_copy_in_float32_does_not_mismatch(model):
    trace = trace_of(model).isel(user=[0, 1])
    floats = [name for name in trace if trace[name].dtype.kind == "f"]
    assert not failed_tests(trace.assign({name: trace[name].astype("f4") for name in floats}))


@pytest.mark.parametrize("model", ["drop", "reflections"])
@pytest.mark.parametrize(
    "obstacles",
    [[PILLAR | {"x_m": [5.3, 5.7]}, *WALL, LINTEL], [PILLAR, *WALL, DOORWAY]],
    ids=["moved pillar", "closed door"],
)
def test_a_moved_pillar_or_a_closed_door_mismatches(model, obstacles):
    failed = failed_tests(trace_of(model), flat(model, {"room.obstacles": obstacles}))
    assert "gains that follow from the pose" in failed
    assert "clearance" in failed


@pytest.mark.parametrize(
    ("model", "changes", "test"),
    [
        ("drop", {"mobility.clearance_m": 0.33}, "clearance"),
        ("drop", {"mobility.x_m": normal(3.3, 2)}, "P(users' x"),
        ("waypoint", {"mobility.y_m": uniform(2, 6)}, "P(y"),
        ("patrol", {"mobility.clearance_m": 0.27}, "steps that a walk allows"),
        ("patrol", {"mobility.route_m": [*ROUTE[:2], [7, 5.1]]}, "steps that a walk allows"),
        ("patrol", {"mobility.route_m": [*ROUTE, [5, 5.5]]}, "steps that a walk allows"),
    ],
)
def test_other_positions_mismatch(model, changes, test):
    assert test in failed_tests(trace_of(model), flat(model, changes))


def test_keys_that_a_trace_cannot_show_are_not_claimed():
    smaller = flat("drop", {"mobility.clearance_m": 0.27})
    assert "mobility.clearance_m" in vlcsim.check(trace_of("drop"), smaller).untested
    assert "room.outline_m" in vlcsim.check(trace_of("drop")).untested
    only_pillar = flat("drop", {"room.obstacles": [PILLAR], "duration_s": 30})
    assert "room.obstacles" not in vlcsim.check(vlcsim.simulate(only_pillar)).untested
    # Nobody sees the room behind the closed door, or a desk below the receivers' view.
    closed = flat("reflections", {"room.obstacles": [*WALL, DOORWAY]})
    assert "room.outline_m" in vlcsim.check(vlcsim.simulate(closed)).untested
    desk = {"x_m": [6, 7], "y_m": [1, 2], "z_m": [0.7, 0.75]}
    with_desk = vlcsim.load_scenario(only_pillar, {"room.obstacles": [PILLAR, desk]})
    assert "room.obstacles" in vlcsim.check(vlcsim.simulate(with_desk)).untested


def test_lines_of_sight_that_touch_a_corner_may_count_either_way():
    places = [[4, 3], [6, 4], [4, 5], [5.4, 3]]
    leds = {"positions_m": [[6, 5, 2.8], [4, 4, 2.8], [6, 3, 2.8], [5.4, 5, 2.8]]}
    changes = {"mobility": {"places_m": places}, "users": 4, "leds": leds}
    assert not failed_tests(vlcsim.simulate(flat("static", changes)))


def test_a_plan_in_a_maps_coordinates_is_tested_as_sharply():
    outline = np.add(OUTLINE, [4e5, 5e6]).tolist()
    far = vlcsim.load_scenario(FLAT, {"room.outline_m": outline})
    trace = vlcsim.simulate(far)
    check = vlcsim.check(trace)
    assert check.verdict != "mismatch"
    assert not {"mobility.speed_m_s", "mobility.clearance_m"} & set(check.untested)
    assert "clearance" in failed_tests(
        trace, vlcsim.load_scenario(far, {"mobility.clearance_m": 0.33})
    )


def test_a_grid_with_leds_left_out_has_the_reference_models_channels():
    changes = {"leds": {"spacing_m": 1.3}, "link.interference": True, "link.channels": 3}
    scenario = flat("drop", changes | {"duration_s": 5})
    assert scenario.leds.number < 7 * 5
    assert not failed_tests(vlcsim.simulate(scenario))


# Faults planted in the simulator. Each has a height of its own, so that nothing cached is reused.


def test_a_wall_that_does_not_block_mismatches(monkeypatch):
    faces = FloorPlan.faces.func

    def without_the_first_wall(plan):
        prisms = (plan.prisms[0], *plan.prisms[2:])
        return faces(FloorPlan(plan.outline, prisms, plan.height_m, plan.reflectance, plan.bounces))

    monkeypatch.setattr(FloorPlan, "faces", property(without_the_first_wall))
    trace = vlcsim.simulate(flat("drop", {"room.height_m": 2.79, "duration_s": 10}))
    assert failed_tests(trace) == "line-of-sight gains and blockage that match the reference model"


def test_walkers_who_go_through_walls_mismatch(monkeypatch):
    monkeypatch.setattr(FloorPlan, "route", lambda _, a, b, __: Polylines.straight(a, b))
    trace = vlcsim.simulate(flat("waypoint", {"room.height_m": 2.78, "duration_s": 10}))
    assert "clearance" in failed_tests(trace)


def test_drops_that_favour_one_side_of_the_floor_mismatch(monkeypatch):
    propose = FloorPositions._propose
    monkeypatch.setattr(FloorPositions, "_propose", lambda own, u, v: propose(own, u**1.1, v))
    assert "P(users' x" in failed_tests(vlcsim.simulate(flat("drop", {"room.height_m": 2.77})))


def test_reflections_of_a_luminaire_at_several_photodiodes_agree_with_the_reference(tmp_path):
    lamp = tmp_path / "lamp.ies"  # It is twice as bright to one side as to the other.
    lamp.write_text(
        "IESNA:LM-63-2002\nTILT=NONE\n1 1000 1 4 3 1 2 0 0 0\n1 1 10\n0 30 60 90\n0 90 180\n"
        "300 400 300 0\n300 300 200 0\n300 200 100 0\n"
    )
    diodes = [{"tilt_deg": 50, "azimuth_deg": azimuth_deg} for azimuth_deg in (0, 180)]
    hardware = {"leds.file": str(lamp), "receiver.photodiodes": diodes, "users": 2}
    trace = vlcsim.simulate(flat("reflections", hardware))
    tests = vlcsim.check(trace).tests
    assert {test.verdict for test in tests if "reflect" in test.name} == {"pass"}
    assert [test for test in tests if test.verdict == "mismatch"] == []
    darker = flat("reflections", hardware | {"room.reflectance.walls": 0.6})
    assert "gains that follow from the pose" in failed_tests(trace, darker)


def test_a_grid_may_lose_or_gain_an_led_when_the_check_moves_an_obstacle():
    beam = {"x_m": [2.9, 3.1], "y_m": [0.9, 1.1], "z_m": [2.5, 3]}  # It holds the middle LED.
    room = {"x_m": [0, 6], "y_m": [0, 2], "height_m": 3, "bounces": 0, "obstacles": [beam]}
    scenario = {"room": room, "leds": {"count": 3, "height_m": 2.8, "levels": [1, 0.5]}}
    scenario |= {"duration_s": 20, "mobility": {"model": "drop", "dwell_s": 0.01}}
    scenario |= {"receiver": {"fov_deg": 80, "height_m": 1}, "link": {"es_n0_db": 125}}
    check = vlcsim.check(vlcsim.simulate(scenario))
    assert check.verdict == "pass"
    assert "room.obstacles" not in check.untested
