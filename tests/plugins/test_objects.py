"""Distributions, models and policies that are given as Python objects, without a hook."""

import json
import pickle
import subprocess
import sys
import tomllib
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import vlcsim
from vlcsim import VlcsimError, load_scenario

TILT = "orientation.tilt_deg"
DROPS = {
    "duration_s": 20,
    "step_s": 0.1,
    "leds": {"positions_m": [[0, 0, 3]]},
    "receiver": {"height_m": 1, "fov_deg": 45},
    "mobility": {"model": "drop", "dwell_s": 0.1, "x_m": 0},
    "link": {"es_n0_db": 125},
}
CELL = """
import numpy as np

class Flat:
    def __init__(self, high):
        self.high = high * SCALE
    def cdf(self, x):
        return np.clip(x / self.high, 0, 1)
    def ppf(self, p):
        return p * self.high

class Square:
    dimensions = 2
    def __init__(self, side):
        self.side = side
    def from_uniform(self, u):
        return u * self.side * SCALE

def stand(env, user, rng, x_m=1):
    user.place(x_m * SCALE, 0)
    yield env.timeout(1000)
"""


def cell(scale=1):
    """Run a notebook's cell. Its classes and functions cannot be imported by another process."""
    names = {"__name__": "__main__"}
    exec(CELL.replace("SCALE", str(scale)), names)
    return names["Flat"], names["Square"], names["stand"]


Flat, Square, stand = cell()


def written(scenario):
    return tomllib.loads(scenario.to_toml())


def first_x_m(scenario):
    return float(vlcsim.simulate(scenario).x[0, 0])


def test_the_seed_is_that_of_an_override():
    scenario = load_scenario(DROPS, {TILT: Flat(60)})
    trace = vlcsim.simulate(scenario, seed=np.int64(7))
    xr.testing.assert_identical(trace, vlcsim.simulate(load_scenario(scenario, {"seed": 7})))
    assert trace.attrs["seed"] == "7"
    assert not trace.tilt.equals(vlcsim.simulate(scenario).tilt)
    assert vlcsim.simulate(DROPS | {"seed": 3}, seed=0).attrs["seed"] == "0"
    with pytest.raises(VlcsimError, match="seed: -1 is out of range"):
        vlcsim.simulate(scenario, seed=-1)


@pytest.mark.parametrize(
    ("given", "name", "parameters"),
    [
        (stats.norm(-30, np.float32(5)), "scipy.norm", {"loc": -30, "scale": 5}),
        (stats.triang(0.5, scale=20), "scipy.triang", {"c": 0.5, "scale": 20}),
        (stats.binom(4, 0.3, -2), "scipy.binom", {"n": 4, "p": 0.3, "loc": -2}),
        (
            stats.truncnorm(0, np.inf, 0, 9),
            "scipy.truncnorm",
            {"a": 0, "b": 1000, "loc": 0, "scale": 9},
        ),
        (stats.Normal(mu=3, sigma=2), "normal", {"mean": 3, "std": 2}),
        (stats.Uniform(a=1, b=2), "uniform", {"low": 1, "high": 2}),
    ],
)
def test_scipys_distributions_are_stored_by_name_and_parameters(given, name, parameters):
    stored = written(load_scenario(DROPS, {TILT: given}))
    assert stored["orientation"]["tilt_deg"] == {"distribution": name, **parameters}
    x = np.linspace(-40, 20, 121) + 0.01
    loaded = load_scenario(stored).orientation.tilt_deg.distribution
    assert loaded.cdf(x) == pytest.approx(given.cdf(x), abs=1e-5)


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("given", "median"),
    [
        (Ramp(a=0, b=1, name="norm")(scale=10), 10 / 2**0.5),
        (stats.rv_histogram(([1, 3], [0, 1, 2])), 4 / 3),
        (stats.rv_discrete(values=([1, 5], [0.2, 0.8])), 5),
        (3 * stats.Normal(mu=-10, sigma=5) + 1, -29),  # SciPy's copy of it has the median 1.
        ({"distribution": Flat(60), "truncate": [0, 10]}, 5),
        ({"distribution": "mixture", "components": [Flat(10), Flat(30), stats.uniform(0, 30)]}, 9),
    ],
)
def test_other_distributions_keep_their_own_values(given, median):
    scenario = load_scenario(DROPS | {"orientation": {"tilt_deg": given}})
    assert scenario.orientation.tilt_deg.distribution.ppf(0.5) == pytest.approx(median, abs=1e-3)


def test_a_trace_with_scipys_distributions_is_checked_in_a_new_process(tmp_path):
    changes = {
        "mobility.x_m": None,
        "mobility.xy_m": stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]]),
        "postures.seated": {"share": 0.5, "tilt_deg": stats.laplace(-20, 4)},
        "receiver.height_m": stats.uniform(0.8, 0.4),
    }
    vlcsim.simulate(load_scenario(DROPS, changes), tmp_path / "t.nc").close()
    code = "import sys, vlcsim; print(vlcsim.check(sys.argv[1]).verdict)"
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "t.nc"], capture_output=True)
    assert done.stdout.strip() == b"pass", done.stderr


def test_a_check_needs_the_same_objects_again(tmp_path):
    path, plugin = tmp_path / "t.nc", tmp_path / "flat.py"
    changes = {TILT: Flat(60), "orientation.roll_deg": Flat(10)}
    with vlcsim.simulate(load_scenario(DROPS, changes), path) as trace:
        assert vlcsim.check(trace).verdict == "pass"
        assert json.loads(trace.attrs["plugins"])["Flat"]["plugin"] == "Flat"
    assert 0 < vlcsim.summarize(path).no_link_probability < 1
    with pytest.raises(VlcsimError, match=r"'Flat' was a Python object.*plugins=\[Flat\(...\)\]"):
        vlcsim.check(path)
    edited = cell(2)[0]
    for wrong in ([Flat(60)], [Flat(60), Flat(10.01)], [edited(60), edited(10)]):
        with pytest.raises(VlcsimError, match="had other values than the Flat that is given"):
            vlcsim.check(path, plugins=wrong)
    assert vlcsim.check(path, plugins=[Flat(10), cell()[0](60)]).verdict == "pass"
    hook = "def vlcsim_orientation_distributions():\n    return {'Flat': lambda: Flat(60)}"
    plugin.write_text(f"import vlcsim\nSCALE = 1{CELL}\n@vlcsim.hookimpl\n{hook}")
    assert vlcsim.check(path, plugins=[plugin, Flat(10)]).verdict == "pass"


@pytest.mark.parametrize("given", [Flat, Square])
def test_a_class_in_place_of_an_instance_is_named(given):
    remedy = rf"Give an instance, as in {given.__name__}\(...\)"
    with pytest.raises(VlcsimError, match=remedy):
        vlcsim.verify_distribution(given)
    with pytest.raises(VlcsimError, match=remedy):
        load_scenario(DROPS, plugins=[given])


def test_joint_angles_name_every_separate_angle_at_once():
    joint = stats.multivariate_normal([0, 0, 0])
    changes = {TILT: 5, "orientation.roll_deg": 5, "orientation.angles_deg": joint}
    with pytest.raises(VlcsimError, match=r"with tilt_deg, roll_deg\. .*None in Python"):
        load_scenario(DROPS, changes)


def test_the_fingerprint_that_files_hold_stays_the_same():
    stored = written(load_scenario(DROPS, {TILT: Flat(60)}))["orientation"]["tilt_deg"]
    assert stored == {"distribution": "Flat", "fingerprint": "values:7cb0333ad9b8"}


def test_an_edited_cell_changes_only_the_scenarios_that_are_given_its_objects():
    # The LED is in view within 2 m, so a Flat(high) has no link with a probability of 1 - 2 / high.
    old = load_scenario(DROPS, {"mobility.x_m": Flat(4)})
    new = load_scenario(old, {"mobility.x_m": cell(2)[0](4)})
    assert old != new
    for scenario, expected in ((old, 0.5), (new, 0.75), (load_scenario(old, {"seed": 1}), 0.5)):
        assert vlcsim.exact(scenario).no_link_probability == pytest.approx(expected, abs=1e-3)
    assert vlcsim.check(vlcsim.simulate(old), against=new).verdict == "mismatch"

    old = load_scenario(DROPS, {"mobility.model": stand})
    new = load_scenario(old, {"mobility.model": cell(2)[2]})
    again = load_scenario(old, plugins=[cell(3)[2]])
    copied = old.model_copy(update={"mobility": {"model": cell(4)[2]}})
    assert first_x_m(copied) == 4
    varied = [load_scenario(pickle.loads(pickle.dumps(s)), {"seed": 1}) for s in (old, new, again)]
    assert [first_x_m(s) for s in (old, new, again, *varied)] == [1, 2, 3] * 2


def test_a_later_change_of_an_object_leaves_the_scenario_as_it_was():
    square = Square(1)
    scenario = load_scenario(DROPS, {"mobility.x_m": None, "mobility.xy_m": square})
    square.side = 50
    assert 0.9 < vlcsim.simulate(load_scenario(scenario, {TILT: Flat(30)})).x.max() <= 1


def test_functions_of_every_form_are_models_and_policies():
    def keep_first(env, users, rng):
        users[0].hand_over(0)
        yield env.timeout(1000)

    lambdas = {
        "mobility.model": lambda env, user, rng: stand(env, user, rng, 0.5),
        "association.policy": lambda env, users, rng: keep_first(env, users, rng),
    }
    assert first_x_m(load_scenario(DROPS, lambdas)) == 0.5
    options = {"mobility.model": stand, "mobility.options": {"x_m": np.float64(0.25)}}
    assert first_x_m(load_scenario(DROPS, options)) == 0.25
    stored = written(load_scenario(DROPS, {"mobility.model": partial(stand, x_m=1.5)}))
    assert stored["mobility"]["model"] == "stand(x_m=1.5)"
    assert first_x_m(load_scenario(stored, plugins=[partial(stand, x_m=1.5)])) == 1.5
    with pytest.raises(VlcsimError, match="give the function itself"):
        load_scenario(stored, plugins=[partial(stand, x_m=2)])
    with pytest.raises(VlcsimError, match="Two functions in plugins= have the name 'lambda'"):
        load_scenario(DROPS, plugins=list(lambdas.values()))


def test_a_sweep_sends_objects_to_its_workers_and_notices_an_edit(tmp_path):
    def standing_at(x_m):
        where = stats.Normal(mu=x_m, sigma=0.1)
        return lambda env, user, rng: stand(env, user, rng, float(where.mean()))

    def sweep(far_m):
        vary = {
            "mobility.model": ["drop", standing_at(1), standing_at(far_m)],
            "mobility.x_m": [Flat(4), Flat(8), stats.uniform(0, 10)],
        }
        fixed = {"orientation.azimuth_deg": Flat(90)}
        variants = {"low": {"receiver.height_m": Flat(1e-4), "leds.positions_m": [[0, 0, 2]]}}
        return vlcsim.sweep(
            DROPS, vary, tmp_path, variants=variants, overrides=fixed, workers=1, check=False
        )

    result = sweep(5).squeeze()
    assert list(result["mobility.model"]) == ["drop", "lambda 1", "lambda 2"]
    assert result.exact_no_link_probability[0].values == pytest.approx([0.5, 0.75, 0.8], abs=1e-3)
    assert result.no_link_probability[1:].values.tolist() == [[0] * 3, [1] * 3]
    assert sweep(5).no_link_probability.size == 9
    with pytest.raises(VlcsimError, match="settings or laws"):
        sweep(6)


def test_arrays_of_other_libraries_are_lists():
    table = {"distribution": "empirical", "samples": pd.Series([1.0, 2.0])}
    scenario = load_scenario(DROPS, {TILT: table, "receiver.fov_deg": xr.DataArray(30)})
    assert scenario.orientation.tilt_deg.written["samples"] == [1, 2]
    assert scenario.receiver.fov_deg == 30


def patrol(env, user, rng):
    yield env.timeout(1)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (TILT, Flat, r"tilt_deg: .* instance of the class, as in Flat\(...\)"),
        (TILT, lambda p: p, "tilt_deg: a function has no place.*cdf and ppf"),
        ("orientation.angles_deg", Square(1).from_uniform, "object with dimensions and from_"),
        ("mobility.xy_m", Square(np.inf), r"is infinite at u = .*np\.clip"),
        (TILT, Flat(0), "tilt_deg: distribution 'Flat': its"),
        (TILT, Square(1), "'Square' gives 2 variables at once"),
        (TILT, stats.gamma, "its parameters are a, loc, scale"),
        (TILT, stats.norm([1, 2]), "loc must be a number"),
        (TILT, stats.norm(0, -1), "out of range"),
        ("receiver.fov_deg", stats.norm(), "fov_deg: .* Give a number"),
        ("mobility.model", patrol, "name of the built-in model 'patrol'"),
        ("mobility.model", lambda env: None, r"must take \(env, user, rng\)"),
        ("mobility.model", stand(None, None, None), "without calling it"),
        ("mobility.options", {"wait": stats.expon()}, "options.wait: .*functools.partial"),
    ],
)
def test_an_object_that_does_not_fit_is_refused(key, value, message):
    with pytest.raises(VlcsimError, match=message):
        load_scenario(DROPS, {key: value})
