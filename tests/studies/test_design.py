"""Designs whose answers are known in closed form.

A user stands under one LED with a tilt that is uniform within ±40°, so the outage is 1 − FOV / 40°.
"""

import json
import math
import re
import shlex
import shutil
from contextlib import nullcontext

import distributed
import numpy as np
import pytest
from scipy import optimize
from support import CORRIDOR, ROOT, Z, cli, uniform

import vlcsim
from vlcsim.analytic.long_run import LongRun
from vlcsim.studies.designs import search
from vlcsim.studies.designs.answers import _assumptions

FOV, OUTAGE, LUX = "receiver.fov_deg", "outage_probability", "mean_illuminance_lx"
NARROWEST = {"vary": {FOV: (5, 85)}, "at_most": {OUTAGE: 0.25}, "minimize": FOV}
FLAGS = ["--vary", f"{FOV}=5:85", "--at-most", f"{OUTAGE}=0.25", "--minimize", FOV]
TIMER = {"association.margin_db": 1}  # No exact outage, though it is the same.
# A level phone 2 m below the LEDs sees one within 2·tan(FOV) of it. People stand at both ends.
ROW = {
    "orientation": None,
    "mobility": {"model": "static", "places_m": [[0, 0], [12, 0]]},
    "leds": {"count": 2},
    "room": {"x_m": [0, 12], "y_m": [-1, 1], "height_m": 3, "bounces": 0},
}
LENS = {"receiver.refractive_index": 1.5, "link.min_snr_db": 24.7}


def lens_outage(fov_deg):
    gain = 1e-4 / (math.pi * 2**2) * (1.5 / math.sin(math.radians(fov_deg))) ** 2
    least_cosine = math.sqrt(10**2.47 / 1e11) / gain
    return 1 - min(fov_deg, math.degrees(math.acos(min(least_cosine, 1))), 40) / 40


@pytest.fixture
def standing(standing):
    standing.write_text(standing.read_text().replace(", [4, 0, 3]", ""))
    return standing


@pytest.fixture
def design(standing, jobs, monkeypatch):
    monkeypatch.setattr(search, "_generations", lambda space: 1)  # benchmarks/ has full searches.
    return lambda changes=None, **problem: vlcsim.design(standing, overrides=changes, **problem)


@pytest.fixture
def short_survey(monkeypatch):
    monkeypatch.setattr(search, "_LINE_POINTS", 4)


def test_the_fewest_lamps_of_a_grid(design):
    # A level phone in a corner sees the nearest LED if that is within 2·tan 45° = 2 m.
    room = {"x_m": [0, 9], "y_m": [0, 2], "height_m": 3, "bounces": 0}
    changes = ROW | {"room": room, "leds": {"count": [1, 1]}, FOV: 45}
    changes["mobility"] = {"places_m": [[0, 0]]}
    sides = {"leds.count[0]": (1, 4), "leds.count[1]": (1, 2)}
    best = design(changes, vary=sides, at_most={OUTAGE: 0.01}, minimize="leds.count")
    assert (best.values, best.estimates["leds.count"]) == (dict(zip(sides, (3, 1), strict=True)), 3)
    assert not any("one line" in note for note in best.notes)
    assert any("link.min_snr_db is left out" in note for note in best.notes)


@pytest.mark.parametrize(
    ("mobility", "noted"),
    [
        ({"model": "patrol"}, ["range moves", "one line"]),
        (
            {"model": "patrol", "x_m": {"distribution": "uniform", "low": 0, "high": 1}},
            ["one line"],
        ),
        ({"model": "patrol", "route_m": [[0, 0], [1, 0]]}, []),
        ({"places_m": [[0, 0]]}, []),
    ],
)
def test_only_defaults_that_decide_where_users_are_get_a_note(mobility, noted):
    document = {"mobility": mobility, "receiver": {"height_m": 1, "fov_deg": 60}, "duration_s": 1}
    document["link"] = {"es_n0_db": 130, "min_snr_db": 10}
    start, best = (
        vlcsim.load_scenario(document | {"leds": {"positions_m": [[0, 0, 3], [x_m, 1, 3]]}})
        for x_m in (2, 3)
    )
    notes = " ".join(_assumptions(start, best, goal=None))
    assert [words for words in ("range moves", "one line") if words in notes] == noted


def test_users_of_a_plugins_walk_are_not_said_to_keep_to_one_line(design, short_survey):
    class Walks:
        @vlcsim.hookimpl
        def vlcsim_mobility_models(self):
            return {"aside": lambda env, user, rng: user.place(3, rng.uniform(-1, 1))}

    changes = ROW | {"mobility": {"model": "aside"}, "duration_s": 0.1}
    best = design(changes, plugins=[Walks()], place_leds=True, max_duration_s=0.1)
    assert not any("one line" in note or "range moves" in note for note in best.notes)


def test_users_on_one_line_are_named_and_two_objectives_refused(design, short_survey, standing):
    best = design(ROW | {"mobility": {"x_m": 3}}, **NARROWEST)
    assert any("one line" in note for note in best.notes)
    outcome = cli("design", standing, *FLAGS, "--minimize", OUTAGE)
    assert (outcome.code, "two objectives" in outcome.err) == (2, True)


def test_the_narrowest_view(design, short_survey, monkeypatch):
    monkeypatch.setattr(LongRun, "handovers_per_s", None)  # What is not named is not worked out.
    shares = []
    best = design(**NARROWEST, progress=shares.append)
    assert best.feasible
    assert 30 <= best.values[FOV] == best.scenario.receiver.fov_deg < 30.02
    assert best.intervals[OUTAGE][1] <= 0.25
    assert (best.decided_by, best.binding) == ({OUTAGE: "exact"}, (f"{OUTAGE} ≤ 0.25",))
    assert (best.start.values, best.start.estimates) == ({FOV: 30}, {OUTAGE: pytest.approx(0.25)})
    error = Z * math.sqrt(0.25 * 0.75 / 400)
    assert best.confirmation[OUTAGE][0] == pytest.approx(0.25, abs=error)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_best_view_behind_a_lens_and_a_window_between_the_surveys_points(design):
    least = optimize.minimize_scalar(lens_outage, bounds=(20, 38))
    best = design(LENS, vary={FOV: (5, 85)}, minimize=OUTAGE)
    assert best.estimates[OUTAGE] == pytest.approx(least.fun, rel=0.01)

    limit = least.fun + 0.01
    assert min(map(lens_outage, np.linspace(5, 85, 17))) > limit
    best = design(LENS, vary={FOV: (5, 85)}, at_most={OUTAGE: limit}, maximize=FOV)
    widest = optimize.brentq(lambda fov: lens_outage(fov) - limit, least.x, 38)
    assert widest - 0.02 < best.values[FOV] <= widest


def test_the_fewest_leds_with_a_second_key(design):
    # The first of n LEDs is 6 / n m from the wall, so at 25° it takes 6.4 of them.
    vary = {"leds.count": (1, 12), FOV: (15, 25)}
    best = design(ROW, vary=vary, at_most={OUTAGE: 0.05}, minimize="leds.count")
    assert best.values["leds.count"] == 7
    assert isinstance(best.values["leds.count"], int)
    assert best.binding


def test_lux_and_outage_share_two_keys(design):
    # Right below the LED there are Φ / (π·d²) lux. It must be far enough away for the outage.
    lamp = {"mobility.x_m": 1, "link": {"bandwidth_hz": 1e6}, "leds.flux_lm": 1000, FOV: 20}
    lamp["orientation.tilt_deg"] = uniform(-40, 0)
    vary = {"leds.positions_m[0][2]": (2, 6), "leds.flux_lm": (100, 9000)}
    limits = {"at_least": {LUX: 50}, "at_most": {OUTAGE: 0.1}}
    best = design(lamp, vary=vary, **limits, minimize="leds.flux_lm")
    # The LED is atan(1 / d) behind, and seen at tilts within 20° of that: 16° to 24° will do.
    d_m = 1 / math.tan(math.radians(24))
    assert best.values["leds.flux_lm"] == pytest.approx(
        50 * math.pi * (d_m**2 + 1) ** 2 / d_m**2, rel=0.01
    )
    assert len(best.binding) == 2


def test_rough_values_only_show_the_way(design, jobs, short_survey):
    # Three random quantities take cubature. The outage is the floor outside a disc.
    floor = {"model": "drop", "x_m": uniform(-2, 2), "y_m": uniform(-2, 2)}
    changes = {"orientation": None, "mobility": floor}
    best = design(changes, vary={FOV: (10, 44)}, at_most={OUTAGE: 0.5}, minimize=FOV)
    right_deg = math.degrees(math.atan(math.sqrt(8 / math.pi) / 2))
    assert right_deg <= best.values[FOV] < right_deg + 0.05
    assert sum(not job.measure.args[1].is_rough for job in jobs) < 10


def test_an_snr_of_zero_is_exactly_too_low(design, short_survey):
    best = design(vary={FOV: (5, 85)}, at_least={"low_snr_db": -20}, minimize=FOV)
    assert 38 <= best.values[FOV] < 38.02
    assert best.decided_by == {"low_snr_db": "exact"}
    assert best.start.estimates == {"low_snr_db": None}


def test_a_row_that_leaves_the_room_is_infeasible(design, short_survey):
    changes, key = ROW | {"leds": {"count": 4, "spacing_m": 1}}, "leds.spacing_m"
    best = design(changes, vary={key: (1, 9)}, at_most={OUTAGE: 0.9}, maximize=key)
    assert 3.998 < best.values[key] <= 4
    assert not best.binding
    assert any("outside the room" in note for note in best.notes)


def test_placed_leds_go_to_where_people_stand(design):
    places = {"model": "static", "places_m": [[0, 0], [1, 0], [9, 0], [12, 0]]}
    changes = {"orientation": None, "mobility": places, "duration_s": 0.1}
    best = design(changes | {"leds": {"count": 2, "spacing_m": 5, "height_m": 3}}, place_leds=True)
    assert best.start.estimates[OUTAGE] == 0.5
    # One LED can serve the first two, and none the last two.
    assert best.estimates[OUTAGE] == best.confirmation[OUTAGE][0] == 0.25
    assert best.values["leds.positions_m"] == best.scenario.leds.positions().tolist()


def test_simulation_lengthens_its_runs_until_a_limit_is_clear(design, jobs):
    problem = {"vary": {"users": (1, 2)}, "at_most": {OUTAGE: 0.02}, "minimize": "users"}
    best = design(TIMER | {FOV: 39.6}, **problem)
    assert (best.values, best.decided_by) == ({"users": 1}, {OUTAGE: "simulation"})
    value, (_, high) = best.estimates[OUTAGE], best.intervals[OUTAGE]
    assert high <= min(value + 0.02 / 3, 0.02)
    efforts = [job.measure.args[1] for job in jobs]
    assert efforts[0].duration_s == 4 < efforts[-1].duration_s
    assert value == pytest.approx(0.01, abs=Z * math.sqrt(0.01 / (100 * efforts[-1].duration_s)))
    assert best.confirmation[OUTAGE][0] != value
    assert not any("budget" in note for note in best.notes)

    short = design(TIMER | {FOV: 39.6}, **problem, max_duration_s=2)
    assert not short.feasible
    assert any("The budget ran out" in note for note in short.notes)


def test_runs_are_lengthened_while_only_their_intervals_stand_in_the_way(design):
    # 1.75% against 2% needs a margin of far less than a third.
    best = design(TIMER | {FOV: 39.3}, vary={"users": (1, 2)}, at_most={OUTAGE: 0.02})
    assert best.feasible


def test_a_position_that_is_drawn_once_takes_more_runs(design):
    changes = TIMER | {"orientation": None, "mobility.x_m": uniform(0, 2), "duration_s": 0.5}
    best = design(changes, vary={"users": (1, 2)}, at_most={OUTAGE: 0.1}, max_duration_s=1)
    # The true outage is 1 − tan(30°), though many a single run has none.
    assert not best.feasible
    assert any("2 runs" in note for note in best.notes)


def test_nothing_is_feasible(standing, jobs, tmp_path):
    command = [
        "design",
        standing,
        *FLAGS[2:],
        "--vary",
        f"{FOV}=5:20",
        "-o",
        tmp_path / "best.toml",
    ]
    outcome = cli(*command, "--figure", tmp_path / "best.svg")
    assert outcome.code == 1
    assert f"The nearest misses {OUTAGE} ≤ 0.25 by 0.25." in outcome.out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["best.svg", "standing.toml"]


def test_ctrl_c_shows_the_best_so_far(standing, jobs, tmp_path, monkeypatch):
    def press(share):
        if len(jobs) >= 9:
            raise KeyboardInterrupt

    monkeypatch.setattr("vlcsim.cli.studies.task", lambda label: nullcontext(press))
    outcome = cli(
        "design", standing, *FLAGS, "--json", "-o", tmp_path / "best.toml", "--workers", 1
    )
    assert outcome.code == 130
    best = json.loads(outcome.out)
    assert (best["feasible"], best["values"], best["confirmation"]) == (True, {FOV: 35}, {})
    assert not (tmp_path / "best.toml").exists()


def test_ctrl_c_during_the_figure_keeps_the_confirmed_answer(standing, jobs, tmp_path, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vlcsim.studies.designs.cuts.cuts", press)
    with pytest.raises(KeyboardInterrupt) as caught:
        vlcsim.design(standing, **NARROWEST, figure=tmp_path / "best.svg", workers=1)
    assert OUTAGE in caught.value.best.confirmation
    assert caught.value.best.values[FOV] == pytest.approx(30, abs=0.1)


def test_the_readmes_command(make_study, jobs, short_survey, tmp_path, monkeypatch):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("\\\n", "")
    monkeypatch.chdir(tmp_path)
    shutil.copy(CORRIDOR, tmp_path)
    (make_study(tmp_path).folder / "phone.csv").rename("Orientation.csv")
    command = shlex.split(re.search(r"^\$ vlcsim (design .*)", readme, re.M)[1])
    outcome = cli(*command, "--max-duration-s", 300, "--set", "step_s=0.05")
    assert outcome.code == 0, outcome
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    longer = {"duration_s": 3000, "link.transmission": "binomial"}
    run = vlcsim.simulate(vlcsim.load_scenario(shutil.move("../best.toml", "moved.toml"), longer))
    assert 0.005 < vlcsim.summarize(run).outage_probability < 0.02


def test_one_worker_and_two_of_dask_give_the_same_answer(make_study, jobs, tmp_path):
    study = make_study(tmp_path)
    changes = {"orientation": {"recording": "phone.csv"}, "duration_s": 30}
    problem = {"scenario": study.folder / "study.toml", "overrides": changes}
    problem |= {"vary": {"users": (1, 4)}, "at_most": {OUTAGE: 0.9}, "minimize": "ber"}
    on_pool = vlcsim.design(**problem, max_duration_s=30, workers=1)
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        on_dask = vlcsim.design(**problem, max_duration_s=30, scheduler=local.scheduler_address)
    assert on_pool.feasible
    assert repr(on_dask) == repr(on_pool)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vary": {"receiver.fov": (5, 85)}}, "Did you mean 'fov_deg'"),
        ({"vary": {"mobility.model": (1, 2)}}, "No candidate in the ranges"),
        ({"vary": {FOV: (95, 120)}}, "out of range"),
        ({"vary": {FOV: (30, 30)}}, "is empty"),
        ({"vary": {FOV: (5, math.nan)}}, "two finite numbers"),
        ({"vary": {FOV: [5, 30, 85]}}, "two finite numbers"),
        ({"vary": {FOV: (5, [30, 85])}}, "two finite numbers"),
        ({"vary": {FOV: (5, 10**400)}}, "two finite numbers"),
        ({"changes": {"body": {}}, "vary": {"body": (1, 2)}}, "No candidate in the ranges"),
        ({"vary": {"users": (1.2, 2.8)}}, "no choice"),
        ({"vary": {"seed": (1, 9)}}, "not the link"),
        ({"vary": {"leds.positions_m[2][0]": (1, 9)}}, "no such number"),
        ({"vary": {f"key{k}": (0, 1) for k in range(7)}}, "limit of 6"),
        ({"vary": {}}, "Say what to vary"),
        ({"at_most": {"outage": 0.1}}, f"Did you mean '{OUTAGE}'"),
        ({"at_most": {"serving_share": 0.1}}, "no estimate"),
        ({"at_most": {OUTAGE: 2}}, "write 0.02"),
        ({"at_most": {OUTAGE: -1}}, "never negative"),
        ({"at_most": {OUTAGE: 10**400}}, "finite number"),
        ({"at_most": None}, "end of its range"),
        ({"at_least": {OUTAGE: 0.5}}, "is empty"),
        ({"at_least": {LUX: 300}}, "no flux"),
        ({"at_least": {"capacity_bps": 1e6}}, "no such estimate"),
        ({"at_least": {"fairness": 0.9}}, "no such estimate"),
        ({"at_most": {"wifi_share": 0.1}}, "no such estimate"),
        ({"minimize": "leds.count"}, "neither a varied key"),
        ({"maximize": OUTAGE}, "two objectives"),
        ({"place_leds": True}, "one spot"),
        ({"max_duration_s": 0}, "longest duration"),
        ({"workers": 0}, "number of workers"),
        ({"figure": "best.jpg"}, ".png"),
        ({"output": "standing.toml"}, "also an input"),
        ({"output": "missing/best.toml"}, "does not exist"),
    ],
)
def test_nonsense_is_refused_before_any_work(design, jobs, changes, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vlcsim.VlcsimError, match=words):
        design(**NARROWEST | changes)
    assert not jobs


@pytest.mark.parametrize(
    "slip", [("--vary", "users=1,2"), ("--at-least", "ber=1%"), ("--at-most", f"{OUTAGE}=0.1")]
)
def test_slips_at_the_command_line(standing, jobs, slip):
    outcome = cli("design", standing, *FLAGS, *slip)
    assert (outcome.code, jobs) == (2, [])
    assert re.search("For example|twice", outcome.err)
