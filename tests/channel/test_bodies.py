"""Bodies that reflect, that have heights of their own, and that are left out when too near."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import constants, integrate

import vlcsim
from vlcsim.channel.blockage import Body, Crowd
from vlcsim.channel.channel import Channel
from vlcsim.channel.path_tracer import PathTracer, sobol_points
from vlcsim.channel.sources import LedArray
from vlcsim.geometry.frames import Pose
from vlcsim.geometry.scene import Box
from vlcsim.system import system_of

PEOPLE = json.loads((Path(__file__).parents[1] / "reference" / "people.json").read_text())
CASE = next(case for case in PEOPLE if case["name"] == "a body that reflects")
BODY = Body(0.15, 1.75, 0.3, 0.6)
# Only the floor reflects, and only once, so a receiver that looks up sees nothing but bodies.
DARK_ROOM = Box((-4.0, -4.0, 0.0), (4.0, 4.0, 3.0), (0, 0, 0, 0, 0.1, 0), 1)
DIVIDED = {
    "leds": {"positions_m": [[1, 1, 2.8], [4, 2, 2.8]]},
    "receiver": {"height_m": 1, "fov_deg": 70},
    "link": {"es_n0_db": 125},
    "mobility": {"model": "static", "x_m": 1, "y_m": 1},
    "room": {
        "outline_m": [[0, 0], [2.4, 0], [2.4, 2], [2.6, 2], [2.6, 0], [5, 0], [5, 3], [0, 3]],
        "height_m": 2.8,
        "reflectance": 0.5,
    },
    "body": {"reflectance": 0.8},
}


def downlights(*positions_m):
    ones = np.ones(len(positions_m))
    return LedArray.lambertian(np.array(positions_m, float), np.outer(ones, [0, 0, -1]), ones, 1.0)


def reflected(channel, pose, count=1, **options):
    gains = channel.dc_gains(pose, count, **options)
    return gains.gain - gains.direct_gain


def from_a_cylinder(led_m, axis_m, top_m):
    """Integrate ρ·E·cos·cos / (π·d²) over a body, for a level receiver at (0, 0, 1)."""
    angle, z_m = np.linspace(0, 2 * np.pi, 721)[:, None], np.linspace(1, top_m, 201)
    normal = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=-1)
    at_m = [*axis_m, 0] + BODY.radius_m * normal + z_m[:, None] * [0, 0, 1]
    terms = BODY.reflectance * BODY.radius_m
    for ray_m in (led_m - at_m, [0, 0, 1] - at_m):
        cosines = np.maximum((ray_m * normal).sum(axis=-1), 0) * np.abs(ray_m[..., 2])
        terms = terms * cosines / (np.pi * (ray_m**2).sum(axis=-1) ** 2)
    return integrate.trapezoid(integrate.trapezoid(terms, z_m), angle[:, 0])


def test_the_gains_beside_a_body_that_reflects_are_those_of_another_path_tracer():
    for known in CASE["poses"]:
        found = vlcsim.probe(CASE["scenario"], **known["pose"])
        error = CASE["tolerance"] * max(known["reflected_gain"])
        gain = (found.gain - found.direct_gain).values
        assert gain == pytest.approx(known["reflected_gain"], abs=error)


def test_each_body_returns_its_direct_light_as_a_lambertian_cylinder():
    leds_m = np.array([[1.5, 0.5, 3], [-1, -2, 3]])
    channel = Channel(downlights(*leds_m), 1.0, 1.0, 90.0, BODY, DARK_ROOM)
    pose = Pose(0, 0, 0, 0, 0, 0, body_height_m=1.5)
    own = [from_a_cylinder(led_m, (-0.3, 0), 1.5) for led_m in leds_m]
    other = [from_a_cylinder(led_m, (0.2, 0.4), 2.0) for led_m in leds_m]
    # The crowd has the user's own body too, and an absent user.
    axes_m = np.array([[-0.3, 0.2, np.nan], [0, 0.4, 0]])[..., None]
    crowd = Crowd.of(axes_m, heights_m=np.array([[1.5], [2.0], [1.75]]))
    zero = np.zeros(1)
    for body, expected in ((BODY, np.add(own, other)), (BODY._replace(min_distance_m=0.5), own)):
        found = replace(channel, body=body).reflections.gains(
            zero, zero, 1.0, zero, np.c_[[0.0, 0, 1]], crowd.axes_m, 4096, 1.5
        )
        assert found[:, 0] == pytest.approx(expected, abs=0.02 * max(expected))
    rng = np.random.default_rng(0)
    traced = PathTracer(channel, 0).trace(pose, sobol_points(2**16, rng), rng)
    assert traced.item() == pytest.approx(own[0], rel=0.01)


def test_a_receiver_inside_another_body_has_light_only_if_that_body_is_left_out():
    room = replace(DARK_ROOM, reflectance=(0.5,) * 6)
    pose, crowd = Pose(0, 0, 0, 0, 0, 0), Crowd.of(np.array([[[0.1]], [[0.0]]]))
    for reflectance in (0.0, 0.6):
        body = BODY._replace(reflectance=reflectance)
        channel = Channel(downlights([1, 0, 3]), 1.0, 1.0, 70.0, body, room)
        assert channel.dc_gains(pose, 1, crowd=crowd).gain == 0
        apart = replace(channel, body=body._replace(min_distance_m=0.11))
        assert apart.dc_gains(pose, 1, crowd=crowd).gain == channel.dc_gains(pose, 1).gain > 0


def test_each_body_blocks_the_line_of_sight_up_to_its_own_height():
    # The rays to these LEDs reach the own body at z = 1.3 m, and the other one at z = 1.7 m.
    channel = Channel(downlights([-1, 0, 3], [1, 0, 3]), 1.0, 1.0, 70.0, BODY)
    tops_m, zeros = np.linspace(1.001, 2.001, 300), np.zeros(300)
    crowd = Crowd.of(np.array([[zeros + 0.5], [zeros]]), walks=True, heights_m=tops_m[::-1])
    gain = channel.dc_gains(Pose(0, 0, 0, 0, 0, 0, None, tops_m), 300, crowd=crowd).gain
    np.testing.assert_array_equal(gain > 0, [tops_m < 1.3, tops_m[::-1] < 1.7])


@pytest.mark.parametrize("bounces", [2, None])
@pytest.mark.parametrize("scenario", [CASE["scenario"], DIVIDED], ids=["box", "plan"])
def test_the_patches_of_a_body_agree_with_the_path_tracer(scenario, bounces):
    changes = {"body.reflectance": 0.8} | ({"room.bounces": bounces} if bounces else {})
    channel = system_of(vlcsim.load_scenario(scenario, changes)).channel
    # The last receiver looks down on the top of a low body.
    tilt_deg, z_m, top_m = np.array(
        [[-50, -70, -30, -140], [1, 0.8, 1.3, 1.6], [1.75, 1.3, 2, 1.2]]
    )
    poses = Pose(np.array([0.6, 2.0, 3.5, 1.0]), 0.7, 0, tilt_deg, 0, 0, z_m, top_m)
    found, rng = reflected(channel, poses, 4)[:2], np.random.default_rng(0)
    tracers, sobol = [PathTracer(channel, led) for led in range(2)], sobol_points(2**15, rng)
    for k in range(4):
        traced = [tracer.trace(poses.take(k), sobol, rng).item() for tracer in tracers]
        assert found[:, k] == pytest.approx(traced, abs=0.03 * max(traced))


def test_probes_at_a_height_are_those_of_a_scenario_with_that_height():
    scenario = {key: CASE["scenario"][key] for key in ("leds", "receiver", "link")}
    point = vlcsim.probe(scenario, 0, z_m=[0.5, 2])
    np.testing.assert_allclose(point.gain[:, 0], 1e-4 / (np.pi * np.array([2.5, 1]) ** 2))
    assert point.z.values.tolist() == [0.5, 2]
    h = vlcsim.impulse_response(scenario, x_m=0, z_m=2).impulse_response.sel(led=0)
    assert h.idxmax("delay") == pytest.approx(1 / constants.c, abs=0.1e-9)
    fixed = vlcsim.load_scenario(scenario, {"receiver.height_m": 2})
    assert vlcsim.tilt_regions(scenario, x_m=1, z_m=2).equals(vlcsim.tilt_regions(fixed, x_m=1))
    for z_m, message in ((3.1, "z = 3.1 m, outside"), (-1, "below the floor"), (np.nan, "finite")):
        with pytest.raises(vlcsim.VlcsimError, match=message):
            vlcsim.probe(CASE["scenario"], 0, z_m=z_m)


def test_bounds_hold_at_the_height_of_every_posture():
    scenario = {key: CASE["scenario"][key] for key in ("leds", "receiver", "link")}
    scenario["postures"] = {"high": {"share": 0.5, "height_m": 2}}
    channel = system_of(vlcsim.load_scenario(scenario)).channel
    assert channel.highest_gain == pytest.approx(1e-4 / np.pi, rel=2e-3)


def test_the_outage_map_covers_all_postures_and_heights_and_the_other_maps_one_height():
    # A level receiver at a distance x sees the LED if it is at least x below it.
    scenario = {
        "leds": {"positions_m": [[0, 0, 3]]},
        "receiver": {"height_m": {"distribution": "uniform", "low": 0, "high": 2}, "fov_deg": 45},
        "link": {"es_n0_db": 150},
        "mobility": {"model": "drop", "x_m": 0},
        "orientation": {"tilt_deg": 0},
        "room": {"x_m": [0, 3], "y_m": [0, 0.1], "height_m": 3, "bounces": 0},
        "postures": {"high": {"share": 0.25, "height_m": 2.6}},
    }
    floor = vlcsim.coverage(scenario, cell_m=0.25).isel(y=0)
    x_m = floor.x.values
    expected = 0.25 * (x_m > 0.4) + 0.75 * np.clip((x_m - 1) / 2, 0, 1)
    assert floor.outage_error.max() < 0.01
    assert np.all(np.abs(floor.outage_probability - expected) <= 2 * floor.outage_error)
    assert floor.gain[0, 0] == pytest.approx(1e-4 / (np.pi * 2**2))
