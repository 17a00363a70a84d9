"""People in floor plans, against a plain visibility graph and closed forms."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.sparse import csgraph
from shapely import affinity

import vlcsim
from tests.support import normal, uniform
from vlcsim.base.streams import Streams
from vlcsim.distributions.replicates import normal_points, sobol_sequence
from vlcsim.geometry import clearance, routes
from vlcsim.motion.mobility.legs import Route
from vlcsim.motion.stationary import StationarySampler
from vlcsim.motion.trajectories import Trajectories
from vlcsim.system import system_of

FALSE_ALARM_RATE = 1e-5  # Of each comparison.
Z = stats.norm.isf(FALSE_ALARM_RATE / 2)
ELL = [[0, 0], [12, 0], [12, 9], [10, 9], [10, 2], [0, 2]]
# From (1, 1) to (11, 8) in the L: two tangents to the circle of 0.3 m round (10, 2), and its arc.
_TO_CORNER_M = np.hypot([9, 1], [1, 6])
_ARC_RAD = np.arctan2(6, 1) - np.arctan2(1, 9) + np.arcsin(0.3 / _TO_CORNER_M).sum()
ROUND_THE_CORNER_M = np.sqrt(_TO_CORNER_M**2 - 0.3**2).sum() + 0.3 * _ARC_RAD
ARC_EXCESS_M = 0.3 * 0.02 * _ARC_RAD  # Routes pass a corner at up to 1.02 times the clearance.


def scenario(mobility, room=None, led=(2, 1), **keys):
    return vlcsim.load_scenario(
        {
            "room": {"outline_m": ELL, "height_m": 3, "bounces": 0} | (room or {}),
            "leds": {"positions_m": [[*led, 3]]},
            "receiver": {"height_m": 1, "fov_deg": 90},
            "link": {"es_n0_db": 150},
            "mobility": mobility,
        }
        | keys
    )


def stated_error(exact, name):
    return exact._long_run.value(name).error


def random_plan(seed):
    """Return a waypoint scenario, its outline, and the footprints that people must go round.

    Odd seeds have walls on a lattice, where many corners are in line. Each second pair of seeds is
    turned, and moved by 5,000 km.
    """
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(0, 0.8, 9)) * 2 * np.pi / 9
    outline = shapely.Polygon((rng.uniform(3, 8, 9) * [np.cos(angles), np.sin(angles)]).T)
    low, size = rng.uniform(-5, 4, (6, 2)), rng.uniform(0.05, 2, (6, 2))
    shapes = [affinity.rotate(s, rng.uniform(0, 90)) for s in shapely.box(*low.T, *(low + size).T)]
    if seed % 2:
        outline = shapely.box(-6, -6, 6, 6).difference(shapely.box(2, 1, 6, 6))
        shapes = shapely.box(*np.floor(low).T, *(np.floor(low) + np.ceil(size)).T)
    turn, shift = (rng.uniform(0, 360), 5e6) if seed % 4 > 1 else (0, 0)
    outline, *shapes = (
        affinity.translate(affinity.rotate(shape, turn, (0, 0)), shift, shift)
        for shape in (outline, *shapes)
    )
    heights = [[0, 3], [0.7, 0.75], [2.1, 3], [0, 1.2], [0, 3], [1.9, 2.2]]
    obstacles = [
        {"outline_m": shape.exterior.coords[:-1], "z_m": z_m}
        for shape, z_m in zip(shapes, heights, strict=True)
    ]
    room = {"outline_m": outline.exterior.coords[:-1], "obstacles": obstacles}
    led = outline.difference(shapely.union_all(shapes)).representative_point().coords[0]
    mobility = {
        "model": "waypoint",
        "clearance_m": [0.3, 0.15, 0.5, 0.3, 0][seed % 5],
        "speed_m_s": uniform(0.5, 2),
        "pause_s": uniform(0, 4),
    }
    blocking = [shape for shape, z_m in zip(shapes, heights, strict=True) if z_m[0] < 2]
    return scenario(mobility, room, led, duration_s=200, step_s=0.05), outline, blocking


def uniform_points(polygon, rng, count):
    points = rng.uniform(polygon.bounds[:2], polygon.bounds[2:], (20 * count, 2))
    return points[shapely.contains_xy(polygon, *points.T)][:count]


def brute_routes(polygon, points):
    """Return all nodes, and the lengths and predecessors of routes from the points to them.

    The points are the first nodes. Every two nodes are tried for a straight line.
    """
    nodes = np.vstack([points, np.unique(shapely.get_coordinates(polygon), axis=0)])
    a, b = np.triu_indices(len(nodes), 1)
    padded = polygon.buffer(1e-6)
    shapely.prepare(padded)
    free = shapely.covers(padded, shapely.linestrings(np.stack([nodes[a], nodes[b]], axis=1)))
    graph = np.zeros((len(nodes), len(nodes)))
    graph[a, b] = free * (np.linalg.norm(nodes[a] - nodes[b], axis=1) + 1e-7)
    sources = np.arange(len(points))
    return nodes, *csgraph.dijkstra(graph, False, sources, return_predecessors=True)


@pytest.mark.parametrize("seed", range(12))
def test_routes_are_the_shortest_and_keep_the_clearance(seed):
    plan, outline, blocking = random_plan(seed)
    model, rng = system_of(plan).motion.mobility, np.random.default_rng(seed)
    floor = model.floor.polygon
    # Ends on vertices and on edges are the degenerate cases.
    vertices = rng.permutation(shapely.get_coordinates(floor))[:8]
    on_edges = shapely.line_interpolate_point(floor.boundary, rng.random(8), normalized=True)
    points = np.vstack(
        [uniform_points(floor, rng, 14), vertices, shapely.get_coordinates(on_edges)]
    )
    a, b = np.indices((30, 30)).reshape(2, -1)
    found = model.route(points[a].T, points[b].T)
    assert found.length_m == pytest.approx(brute_routes(floor, points)[1][a, b], abs=2e-5)
    assert (np.diff(found.starts) > 2).any()

    trace = vlcsim.simulate(plan)
    walked = shapely.multipoints(np.column_stack([trace.x[0], trace.y[0]]))
    lines = np.repeat(np.arange(a.size), np.diff(found.starts))
    ways = shapely.multilinestrings(shapely.linestrings(found.points_m.T, indices=lines))
    free = outline.difference(shapely.union_all(blocking))
    for shape, rounding_m in ((ways, 2e-6), (walked, 1e-5)):
        assert free.buffer(rounding_m).covers(shape)
        assert free.boundary.distance(shape) >= plan.mobility.clearance_m - rounding_m


@pytest.mark.parametrize(("affordable", "excess"), [(4000, 1.02), (0, 1.4143)])
def test_the_walkable_floor_loses_only_the_stated_margin(affordable, excess, monkeypatch):
    monkeypatch.setattr(clearance, "_AFFORDABLE_BENDS", affordable)
    for seed in range(2):
        _, outline, blocking = random_plan(seed)
        free = outline.difference(shapely.union_all(blocking))
        clear = clearance.kept_clear(free, 0.3)
        assert clear.covers(free.buffer(-0.3 * excess * 1.001, quad_segs=64))
        assert clear.distance(free.boundary) == pytest.approx(0.3, abs=1e-6)


def poses_of_users(model, users, times_s):
    """Return x, y, heading and speed of independent users, shape (4, times, users)."""
    times_s = np.add.outer(times_s, [0, 1e-4]).ravel()
    poses = np.array([Route(model.plan(k, Streams(0, k))).at(times_s) for k in range(users)])
    now, soon = poses[:, :3, ::2], poses[:, :3, 1::2]
    speed = np.linalg.norm((soon - now)[:, :2], axis=1, keepdims=True) / 1e-4
    return np.concatenate([now, speed], axis=1).transpose(1, 2, 0)


def features(x, y, heading_deg, speed, *, centre):
    x, y, heading = x - centre[0], y - centre[1], np.radians(heading_deg)
    outward = x * np.cos(heading) + y * np.sin(heading)
    return np.array([x, y, np.hypot(x, y), x * y, np.cos(2 * heading), outward, speed, speed > 0.1])


def sampled_features(plan, time_s, centre):
    """Return the integration's means at a time after its stationary start, and their errors."""
    motion, rng = system_of(plan).motion, np.random.default_rng(0)
    sampler, count = StationarySampler.of(motion), 2**14
    z, u = normal_points(sobol_sequence(sampler.dimensions, 0), count), rng.random((3, count))
    start = sampler.positions(z, u[2])
    walks = Trajectories(motion, start, u, time_s + 1, rng, are_crowds=False)
    now, soon = (walks.at(np.arange(count), np.full(count, time_s + t)) for t in (0, 1e-4))
    values = features(*now, np.hypot(*(soon - now)[:2]) / 1e-4, centre=centre)
    weight = start.weight / start.weight.sum()
    means = values @ weight
    return means, np.sqrt((values - means[:, None]) ** 2 @ weight**2)


PATROL = {"model": "patrol", "route_m": [[1, 1], [11, 8], [6, 0.5], [1, 1]]}
VARIED = {"speed_m_s": uniform(0.5, 2), "pause_s": uniform(0, 8)}
STEADY = {
    "random plan": lambda: random_plan(0)[0],
    "far and turned": lambda: random_plan(3)[0],
    "closed patrol": lambda: scenario(PATROL | VARIED),
    "conditioned": lambda: scenario({"model": "waypoint", "x_m": normal(9, 3)} | VARIED),
    "three desks": lambda: scenario(
        {
            "model": "waypoint",
            "x_m": {"distribution": "empirical", "samples": [1, 11, 11]},
            "y_m": {"distribution": "empirical", "samples": [1, 8]},
        }
        | VARIED
    ),
}


@pytest.mark.parametrize("name", STEADY)
def test_walkers_start_in_the_steady_state_in_both_methods(name):
    plan, users = STEADY[name](), 1000
    model = system_of(plan).motion.mobility
    centre = model.floor.polygon.centroid.coords[0]
    # After some 8 legs the start is forgotten, so those poses are the steady state.
    poses = poses_of_users(model, users, [0, *np.linspace(8, 13, 6) * model.leg_s])
    values = features(*poses, centre=centre)
    late = values[:, 1:].mean(axis=1)
    found = [(values[:, 0].mean(axis=1), stats.sem(values[:, 0], axis=1))]
    found += [sampled_features(plan, time_s, centre) for time_s in (0, 0.7 * model.leg_s)]
    for means, errors in found:
        tolerance = Z * np.hypot(errors, stats.sem(late, axis=1))
        np.testing.assert_array_less(np.abs(means - late.mean(axis=1)), tolerance)


def test_round_a_corner_holds_in_both_methods():
    cases = json.loads((Path(__file__).parents[1] / "reference/people.json").read_text())
    case = next(case for case in cases if case["name"] == "round a corner")
    right, tolerance = case["right"], case["tolerance"]
    plan = vlcsim.load_scenario(case["scenario"] | {"users": 40, "duration_s": 4000, "step_s": 0.5})
    trace, exact = vlcsim.simulate(plan), vlcsim.exact(plan, tolerance=0.005)
    summary = vlcsim.summarize(trace)
    for name in ("no_link_probability", "outage_probability"):
        assert getattr(exact, name) == pytest.approx(right[name], abs=tolerance)
        assert getattr(summary, name) == pytest.approx(right[name], abs=tolerance)
    # A user has some 400 legs, so the users' counts are independent and nearly normal.
    rates = [user.handovers_per_s for user in summary.per_user]
    error = stats.t.isf(FALSE_ALARM_RATE / 2, 39) * stats.sem(rates)
    assert abs(np.mean(rates) - exact.handovers_per_s) < error + stated_error(
        exact, "handovers_per_s"
    )
    sampler = StationarySampler.of(system_of(plan).motion)
    pose, weight = sampler.poses(normal_points(sobol_sequence(sampler.dimensions, 0), 2**15))
    for share in (float((trace.y > 2).mean()), np.average(pose.y_m > 2, weights=weight)):
        assert share == pytest.approx(right["share_beyond_y_2"], abs=tolerance)


def test_drops_are_uniform_over_the_largest_connected_floor():
    # A wall at x = 3 cuts off the end of the corridor.
    room = {"obstacles": [{"x_m": [3, 3.1], "y_m": [0, 2]}]}
    trace = vlcsim.simulate(scenario({"model": "drop"}, room, duration_s=20_000, step_s=1))
    x, y = trace.x.values[0], trace.y.values[0]
    assert x.min() == pytest.approx(3.4, abs=0.01)
    corner_m2 = 0.3**2 * (1 - np.pi / 4)
    share = 6.7 * 1.4 / ((8.3 + 7) * 1.4 + corner_m2)
    assert stats.binomtest((y > 2).sum(), y.size, share).pvalue > FALSE_ALARM_RATE


def test_a_given_distribution_is_conditioned_on_the_floor():
    plan = scenario({"model": "drop", "x_m": normal(9, 2), "y_m": 5}, duration_s=5000, step_s=1)
    trace = vlcsim.simulate(plan)
    truncated = stats.truncnorm((10.3 - 9) / 2, (11.7 - 9) / 2, 9, 2)
    assert stats.kstest(trace.x.values[0], truncated.cdf).pvalue > FALSE_ALARM_RATE
    assert (trace.y == 5).all()


def test_the_shadow_of_a_thin_post_has_its_exact_probability_and_rate():
    # The LED is 1.2 m from the lane, and the post's near face 0.4 m from the LED.
    room = {"obstacles": [{"x_m": [4.99, 5.01], "y_m": [1.3, 1.31]}]}
    patrol = {"model": "patrol", "x_m": uniform(1, 9), "y_m": 0.5, "speed_m_s": 1}
    exact = vlcsim.exact(scenario(patrol, room, led=(5, 1.71)))
    shadow_m = 0.02 * 1.21 / 0.4
    for name, right in (("no_link_probability", shadow_m / 8), ("outages_per_s", 1 / 8)):
        assert abs(getattr(exact, name) - right) <= stated_error(exact, name) < 0.1 * right


def test_a_rare_outage_in_a_plan_is_found_by_importance_sampling():
    # Every position has the LED within 0.05° of straight up, so only the tilt matters.
    room = {"outline_m": [[0, 0], [0.602, 0], [0.602, 0.602], [0, 0.602]]}
    tilt = {"tilt_deg": normal(0, 10)}
    receiver = {"height_m": 1, "fov_deg": 55}
    plan = scenario({"model": "drop"}, room, (0.301, 0.301), orientation=tilt, receiver=receiver)
    exact, right = vlcsim.exact(plan), 2 * stats.norm.sf(5.5)
    error = stated_error(exact, "no_link_probability")
    assert abs(exact.no_link_probability - right) <= error < 0.2 * right


def test_a_patrol_passes_its_points_and_pauses_at_the_ends():
    patrol = {"model": "patrol", "route_m": [[1, 0.4], [1, 1], [11, 8]], "pause_s": 2}
    plan = scenario(patrol | {"speed_m_s": 1}, duration_s=100)
    assert system_of(plan).motion.mobility.leg_m == pytest.approx(
        0.6 + ROUND_THE_CORNER_M, abs=ARC_EXCESS_M
    )
    trace = vlcsim.simulate(plan)
    points = np.column_stack([trace.x[0], trace.y[0]]).astype(float)
    steps_m = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert steps_m.max() == pytest.approx(0.01, abs=1e-5)
    assert np.unique(points[1:][steps_m == 0].round(5), axis=0).tolist() == [[1, 0.4], [11, 8]]
    assert np.linalg.norm(points - [1, 1], axis=1).min() <= 0.005


def test_a_route_needs_no_plan_and_no_shapely():
    program = """
import sys, vlcsim
route = {"model": "patrol", "route_m": [[0, 0], [3, 0], [3, 4]], "speed_m_s": 1}
scenario = vlcsim.load_scenario(dict(
    leds={"positions_m": [[0, 0, 3]]}, receiver={"height_m": 1, "fov_deg": 45},
    link={"es_n0_db": 130}, mobility=route, duration_s=14,
))
print(float((vlcsim.simulate(scenario).serving_led >= 0).mean()), "shapely" in sys.modules)
"""
    share, imported = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert float(share) == pytest.approx(2 / 7, abs=2 / 1400)
    assert imported == "False"


DESK = {"x_m": [6, 8], "y_m": [0, 0.7], "z_m": [0.7, 0.75]}
WALL = {"x_m": [3, 3.1], "y_m": [0, 2]}


def steer(process, obstacles=()):
    room = {"obstacles": list(obstacles)}
    simulation = vlcsim.Simulation(scenario({"places_m": [[1, 1]]}, room, duration_s=30))
    simulation.env.process(process(simulation.env, simulation.users[0]))
    return simulation.run()


def test_walk_to_takes_the_shortest_way_and_leaves_a_desk():
    arrivals_s = []

    def process(env, user):
        yield user.walk_to(11, 8, 2)
        arrivals_s.append(env.now)
        user.place(7, 0.5)
        yield user.walk_to(7, 1.5, 1)
        arrivals_s.append(env.now)

    trace = steer(process, [DESK])
    assert arrivals_s[0] * 2 == pytest.approx(ROUND_THE_CORNER_M, abs=ARC_EXCESS_M)
    assert arrivals_s[1] - arrivals_s[0] == pytest.approx(1)
    assert ((trace.x >= 10) | (trace.y <= 2)).all()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lambda user: user.walk_to(5, 5), r"cannot reach \(5, 5\) m.*point on it is \(5, 1.7\)"),
        (lambda user: user.walk_to(11, 8), r"cannot leave \(1, 1\) m.*behind a wall"),
        (lambda user: user.place(3.05, 1), r"place: user 0 would be at \(3.05, 1\) m, inside"),
    ],
)
def test_commands_that_cannot_be_obeyed_are_refused(command, message):
    def process(env, user):
        command(user)
        yield env.timeout(1)

    with pytest.raises(vlcsim.VlcsimError, match=message):
        steer(process, [WALL])


@pytest.mark.parametrize(
    ("mobility", "message"),
    [
        ({"clearance_m": 1.5}, "mobility.clearance_m: .* nobody fits"),
        ({"x_m": 5, "y_m": 5}, r"mobility.x_m: .* \(5, 5\) m"),
        ({"model": "waypoint", "x_m": 5, "y_m": 1}, "nowhere to walk"),
        (PATROL | {"route_m": [[1, 1], [5, 0.1]]}, r"mobility.route_m: .* reach \(5, 0.1\) m"),
        (PATROL | {"route_m": [[1, 1], [1, 1]]}, r"mobility.route_m: all .* \(1, 1\) m"),
        (PATROL | {"model": "waypoint"}, 'mobility.route_m: model = "patrol"'),
        ({"model": "patrol", "y_m": uniform(0.5, 1)}, "mobility.y_m: .* route_m"),
    ],
)
def test_walks_that_cannot_be_are_refused(mobility, message):
    with pytest.raises(vlcsim.VlcsimError, match=message):
        scenario(mobility)


def test_too_many_corners_are_refused(monkeypatch):
    monkeypatch.setattr(routes, "MAX_CORNERS", 3)
    with pytest.raises(vlcsim.VlcsimError, match=r"room: .* 4 corners"):
        scenario({"model": "waypoint"})


def test_a_replayed_person_who_passes_a_wall_stays_as_recorded(tmp_path):
    rows = [f"{t},0,{x},1" for t, x in zip(itertools.count(), [1, 2, 3.5, 4.5, 5.5])]
    (path := tmp_path / "walk.csv").write_text("\n".join(["time,id,x,y", *rows]))
    replay = {"model": "replay", "recording": str(path)}
    free = vlcsim.simulate(scenario(replay, {"obstacles": [DESK]}, duration_s=4))
    with pytest.warns(vlcsim.VlcsimWarning, match=r"person 0 after \(2, 1\) m"):
        trace = vlcsim.simulate(scenario(replay, {"obstacles": [WALL]}, duration_s=4))
    assert (trace.x == free.x).all()
