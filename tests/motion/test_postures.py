"""Postures, heights and dependent angles: their keys, their process and their exact statistics."""

import json
import pickle
import re

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, Z, normal, uniform

import vlcsim
from vlcsim.estimation.expected import long_run_for
from vlcsim.scenario import keys
from vlcsim.system import system_of

PEOPLE = json.loads((ROOT / "tests" / "reference" / "people.json").read_text(encoding="utf-8"))
CASES = {case["name"]: case for case in PEOPLE}
CORRELATED = CASES["tilt and roll correlated by -0.7"]
OWN_CASES = [name for name in CASES if re.search("correlated|height|sit", name)]
# A level receiver under one LED. With a tilt of 90° it has no link.
UNDER_AN_LED = {
    "leds": {"positions_m": [[0, 0, 3]]},
    "receiver": {"height_m": 1, "fov_deg": 45},
    "link": {"es_n0_db": 125, "transmission": "binomial"},
    "mobility": {"places_m": [[0, 0]]},
}
TRIPLES = {"distribution": "empirical", "samples": [[-30, 0, 5], [-40, 0, -5]]}
L_SHAPE = {
    "outline_m": [[-1, -1], [2, -1], [2, 2], [0.5, 2], [0.5, 1], [-1, 1]],
    "height_m": 3,
    "bounces": 0,
}


def load(changes, base=UNDER_AN_LED):
    return vlcsim.load_scenario(base, changes)


def assert_within_error(scenario, **expected):
    found = vlcsim.exact(scenario)._long_run
    for name, value in expected.items():
        own = found.value(name)
        assert own.value == pytest.approx(value, abs=own.error + 1e-12 * value), name
        assert own.error < 0.1 * value, name


@pytest.mark.parametrize("name", OWN_CASES)
def test_reference_cases_by_both_methods(name):
    case, count = CASES[name], 40_000
    exact = vlcsim.exact(case["scenario"])
    step_s = 20 * np.pi  # Many legs, which leaves the samples independent.
    sparse = {"step_s": step_s, "duration_s": count * step_s, "link.transmission": "binomial"}
    if case["scenario"]["mobility"].get("model") == "drop":
        sparse["mobility.dwell_s"] = step_s
    summary = vlcsim.summarize(vlcsim.simulate(load(sparse, case["scenario"])))
    for metric in ("no_link_probability", "outage_probability"):
        p, tolerance = case["right"][metric], case["tolerance"]
        assert getattr(exact, metric) == pytest.approx(p, abs=tolerance)
        spread = Z * np.sqrt(p * (1 - p) / count)
        assert getattr(summary, metric) == pytest.approx(p, abs=tolerance + spread)


def test_a_copula_keeps_each_distribution_and_its_correlation_at_any_coherence_times():
    angles = {
        "tilt_deg": normal(-30, 8),
        "azimuth_deg": uniform(-20, 20),
        "roll_deg": normal(0, 5),
        "correlation": {"tilt_roll": -0.6, "tilt_azimuth": 0.3, "azimuth_roll": 0.2},
        "coherence_time_s": {"tilt": 0.4, "azimuth": 0, "roll": 0.05},
    }
    scenario = load({"orientation": angles, "step_s": 0.1, "duration_s": 10_000})
    trace = vlcsim.simulate(scenario)
    tilt, azimuth, roll = (trace[name].to_numpy().ravel() for name in ("tilt", "azimuth", "roll"))
    z = np.array([(tilt + 30) / 8, special.ndtri((azimuth + 20) / 40), roll / 5])
    # Samples that are 0.8 s apart are independent, and using the others too cannot be worse.
    spread = Z * np.sqrt(2 * 8 / tilt.size)
    wanted = [[1, 0.3, -0.6], [0.3, 1, 0.2], [-0.6, 0.2, 1]]
    assert np.cov(z) == pytest.approx(np.array(wanted), abs=spread)
    # The roll has 0.6² of the tilt's slow process, and its other parts have no memory at 0.1 s.
    u = 4.74386 * 0.1 / 0.4
    memory = 0.36 * (1 + u) * np.exp(-u)
    assert np.mean(z[2, 1:] * z[2, :-1]) == pytest.approx(memory, abs=spread)


def test_a_correlation_of_one_ties_two_angles_and_ignores_a_constant_one():
    angles = {"azimuth_deg": normal(0, 10), "roll_deg": normal(0, 5), "tilt_deg": -10}
    correlation = {"azimuth_roll": -1, "tilt_roll": 0.5, "tilt_azimuth": -0.5}
    trace = vlcsim.simulate(load({"orientation": angles | {"correlation": correlation}}))
    assert trace["roll"].to_numpy() == pytest.approx(-trace.azimuth.to_numpy() / 2, abs=1e-3)


def test_a_joint_normal_distribution_gives_what_the_copula_gives():
    cov = [[100, 0, -84], [0, 1e-6, 0], [-84, 0, 144]]
    joint = {"distribution": "multivariate_normal", "mean": [-30, 0, 0], "cov": cov}
    scenario = load({}, CORRELATED["scenario"] | {"orientation": {"angles_deg": joint}})
    exact, p = vlcsim.exact(scenario), CORRELATED["right"]["no_link_probability"]
    assert exact.no_link_probability == pytest.approx(p, abs=CORRELATED["tolerance"])
    trace = vlcsim.simulate(load({"duration_s": 1000, "link.transmission": "binomial"}, scenario))
    dark = trace.serving_led.to_numpy().ravel() < 0
    assert dark.mean() == pytest.approx(p, abs=Z * np.sqrt(p * (1 - p) / (1000 / 0.26)))
    rate = np.count_nonzero(dark[1:] & ~dark[:-1]) / 1000
    assert exact.outages_per_s == pytest.approx(rate, rel=0.015 + Z / np.sqrt(1000 * rate))


@pytest.mark.parametrize("frame", ["heading", "led"])
def test_static_postures_mix_the_scenarios_that_have_one_each(frame):
    base = UNDER_AN_LED | {
        "leds": {"positions_m": [[-1, 0, 3], [0.9, 0, 3]]},
        "orientation": {"tilt_deg": normal(10, 25), "frame": frame},
        "body": {},
    }
    seated = {"share": 0.3, "height_m": 0.6, "body_height_m": 0.9, "tilt_deg": uniform(-60, 50)}
    alone = {"receiver.height_m": 0.6, "body.height_m": 0.9}
    its_angles = {"orientation": {"tilt_deg": seated["tilt_deg"], "frame": frame}}
    mixed = vlcsim.exact(load({"postures.seated": seated}, base))
    parts = vlcsim.exact(base), vlcsim.exact(load(alone, base | its_angles))
    assert mixed.method == "adaptive quadrature"
    gains = np.linspace(0, 7e-6, 8) ** 2
    for of in (
        lambda own: own.cdf(gains),
        lambda own: own.serving_share,
        lambda own: own.handover_rate,
        lambda own: own.handovers_per_s,
    ):
        assert of(mixed) == pytest.approx(0.7 * of(parts[0]) + 0.3 * of(parts[1]), abs=1e-9)


def test_each_drop_draws_a_posture_and_a_height_even_at_one_position():
    drops = {"mobility": {"model": "drop", "x_m": 1, "dwell_s": 0.5, "places_m": None}}
    # 1 m to the side, the LED leaves the view above a height of 2 m.
    changes = {"receiver.height_m": uniform(1.25, 2.25), "duration_s": 2000, "step_s": 0.25}
    scenario = load(drops | changes | {"postures.away": {"share": 0.2, "tilt_deg": 90}})
    p = 1 - 0.8 * 0.75
    assert_within_error(scenario, no_link_probability=p, outages_per_s=p * (1 - p) / 0.5)
    trace = vlcsim.simulate(scenario)
    z_m, posture = (trace[name].to_numpy().reshape(-1, 2) for name in ("z", "posture"))
    assert not np.ptp(z_m, axis=1).any()
    assert not np.ptp(posture, axis=1).any()
    assert stats.kstest(z_m[:, 0], stats.uniform(1.25, 1).cdf).pvalue > 1e-5
    assert posture.mean() == pytest.approx(0.2, abs=Z * np.sqrt(0.16 / len(posture)))


@pytest.mark.parametrize(
    "changes",
    [
        {"mobility.x_m": uniform(-0.5, 0.5)},
        {"mobility.route_m": [[-0.5, 0], [0.5, 0]], "room": L_SHAPE},
    ],
    ids=["free space", "floor plan"],
)
def test_outages_begin_where_a_pause_draws_a_dark_posture(changes):
    patrol = {"model": "patrol", "speed_m_s": 1, "pause_s": 3, "places_m": None}
    dark = {"postures.away": {"share": 0.4, "tilt_deg": 90}}
    scenario = load({"mobility": patrol, "duration_s": 8000, "step_s": 0.5} | changes | dark)
    # A leg and its pause take 4 s.
    assert_within_error(scenario, no_link_probability=0.4 * 3 / 4, outages_per_s=0.4 / 4)
    share = float((vlcsim.simulate(scenario).serving_led < 0).mean())
    assert share == pytest.approx(0.3, abs=0.75 * Z * np.sqrt(0.24 / 2000))
    assert system_of(scenario).fade_duration_s == pytest.approx(3)


def test_a_rare_outage_in_a_rare_posture():
    angles = {"tilt_deg": normal(0, 4), "azimuth_deg": normal(0, 30)}
    rare = {"share": 1e-4, "tilt_deg": normal(0, 10), "correlation": {"tilt_azimuth": 0.7}}
    scenario = load({"orientation": angles, "postures.rare": rare})
    assert_within_error(scenario, no_link_probability=1e-4 * 2 * stats.norm.sf(4.5))


def test_a_rare_outage_in_the_tail_of_the_height():
    changes = {"receiver.height_m": normal(1.45, 0.1), "mobility.places_m": [[1, 0]]}
    assert_within_error(load(changes), no_link_probability=stats.norm.sf(5.5))


def test_each_body_of_a_crowd_has_the_height_of_its_posture():
    # The second user's body is between the first and the LED, whose ray is 1.85 m high there.
    changes = {
        "leds.positions_m": [[2, 0, 3]],
        "receiver.fov_deg": 80,
        "mobility.places_m": [[0, 0], [1.3, 0]],
        "body": {"height_m": 2.2, "radius_m": 0.15, "distance_m": 0.3},
        "postures.seated": {"share": 0.3, "body_height_m": 1.3},
    }
    assert_within_error(load(changes), no_link_probability=0.7 / 2)


@pytest.mark.parametrize("model", ["static", "patrol"])
def test_the_values_for_a_trace_are_given_what_its_users_drew_once(model):
    changes = {
        "users": 5,
        "mobility": {"model": model, "places_m": None, "x_m": uniform(1, 1.00001)},
        "receiver.height_m": uniform(1.5, 2.5),
        "postures.away": {"share": 0.4, "tilt_deg": 90},
        "duration_s": 1,
    }
    if model == "patrol":
        changes |= {"postures.away": {"share": 0.4, "height_m": uniform(1.5, 2.5)}}
        changes |= {"mobility.pause_s": 0.3}
    kept = "position, posture and height" if model == "static" else "height"
    for seed in range(3):
        scenario = load(changes | {"seed": seed})
        assert system_of(scenario).drawn_once(duration_s=1, step_s=0.01).by_users == kept
        trace = vlcsim.simulate(scenario)
        assert not np.ptp(trace.z.to_numpy(), axis=1).any()
        found = long_run_for(trace, scenario).integrator.gain_at_most(0)
        assert found.value == pytest.approx(float((trace.serving_led < 0).mean()), abs=found.error)


def test_a_posture_inherits_what_it_does_not_set():
    three = {"tilt_deg": 5, "azimuth_deg": 0, "roll_deg": uniform(0, 9)}
    postures = {"a": {"share": 0.1}, "b": {"share": 0.2} | three, "c <&>": {"share": 0.7}}
    scenario = load({"orientation.angles_deg": TRIPLES, "postures": postures})
    default, a, b, _ = found = system_of(scenario).motion.postures
    assert list(found.shares) == [0, 0.1, 0.2, 0.7]
    assert a.orientation.joint is default.orientation.joint
    assert b.orientation.random_angles == ["roll"]
    assert type(scenario.receiver.height_m) is float
    assert len({scenario, pickle.loads(pickle.dumps(scenario))}) == 1
    assert keys.value_of(keys.changed(scenario, "postures.b.share", 0), "postures.b.share") == 0


SEATED = {"postures.seated.share": 0.6}
IMPOSSIBLE = {"tilt_roll": 0.9, "tilt_azimuth": 0.9, "azimuth_roll": -0.9}
TABLE = {"x_m": [-0.3, 0.3], "y_m": [-0.3, 0.3], "z_m": [0.6, 0.8]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (SEATED | {"postures.b.share": 0.5}, "postures.seated.share + postures.b.share is 1.1"),
        ({"postures.seated.height_m": 1}, "postures.seated.share: this is missing"),
        (SEATED | {"postures.seated.heigth_m": 1}, "Did you mean 'height_m'?"),
        ({"postures": {"share": 0.5}}, "postures.share: 0.5 does not fit"),
        ({"postures.default.share": 0.5}, "the name 'default'"),
        ({"postures": {"a\x1b[2J": {"share": 0}}}, r"'a\x1b[2J' cannot name a posture"),
        ({"orientation.correlation": IMPOSSIBLE}, "orientation.correlation: no three angles"),
        (SEATED | {"postures.seated.correlation": IMPOSSIBLE}, "seated.correlation: no three"),
        ({"orientation.correlation.tilt_roll": 1.1}, "correlation.tilt_roll: 1.1 is out of range"),
        ({"receiver.height_m": uniform(1, 3.2)}, "receiver.height_m: at 3.2 m the receiver is not"),
        ({"receiver.height_m": normal(0.5, 0.1)}, "below the floor"),
        ({"receiver.height_m": -1}, "receiver.height_m: -1 is out of range"),
        (SEATED | {"postures.seated.height_m": 3}, "postures.seated.height_m: at 3 m"),
        (
            SEATED | {"postures.seated.height_m": uniform(1, 3.5), "room": L_SHAPE},
            "postures.seated.height_m: it reaches z = 3.5 m, outside the room",
        ),
        (
            SEATED | {"postures.seated.height_m": 0.7, "room": L_SHAPE | {"obstacles": [TABLE]}},
            "seated.height_m: a receiver can be at (0, 0, 0.7) m, inside room.obstacles[0]",
        ),
        ({"orientation": {"angles_deg": TRIPLES, "tilt_deg": 5}}, "cannot go with tilt_deg"),
        (
            SEATED | {"orientation.angles_deg": TRIPLES, "postures.seated.roll_deg": 5},
            "postures.seated.roll_deg: a posture cannot change a part",
        ),
    ],
)
def test_wrong_keys_are_refused_by_name(changes, words):
    with pytest.raises(vlcsim.VlcsimError, match=re.escape(words)):
        load(changes)
