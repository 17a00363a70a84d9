"""Mobility models and policies from plugins: runs, sweeps, traces without them, and faults."""

import json
import os
import subprocess
import sys
import textwrap

import distributed
import numpy as np
import pytest
import xarray as xr
from support import CORRIDOR, ROOT, cli, corridor

import vlcsim
from vlcsim.base.errors import VlcsimWarning
from vlcsim.plugins import interpreter
from vlcsim.plugins.processes import fingerprint

EXAMPLES = """
import vlcsim

def to_the_door(env, user, rng, *, door_m=9.0):
    user.place(0, 0)
    while True:
        yield user.walk_to(door_m, 0, speed_m_s=1.2)
        yield env.timeout(rng.exponential(3))
        yield user.walk_to(0, 0)

def now_and_then(env, users, rng, *, every_s=0.5):
    while True:
        for user in users:
            user.hand_over(int(user.gains.argmax()))   # its own LED: nothing happens
        yield env.timeout(every_s)

@vlcsim.hookimpl
def vlcsim_mobility_models():
    return {"to_the_door": to_the_door}

@vlcsim.hookimpl
def vlcsim_association_policies():
    return {"now_and_then": now_and_then}
"""
DOOR, POLICY = {"mobility__model": "to_the_door"}, {"association__policy": "now_and_then"}
POSE = ["x", "y", "heading", "tilt", "azimuth", "roll"]
ROOM = {"x_m": [-1, 22], "y_m": [-1, 1], "height_m": 3, "bounces": 0}


@pytest.fixture
def examples(tmp_path):
    (tmp_path / "examples.py").write_text(EXAMPLES)
    return tmp_path / "examples.py"


def own(folder, body, signature="def mine(env, user, rng)"):
    """Write a plugin whose function `mine` has its body from line 3 on."""
    (folder / "own.py").write_text(
        f"import simpy, vlcsim\n{signature}:\n{textwrap.indent(body, '    ')}\n"
        "@vlcsim.hookimpl\ndef vlcsim_mobility_models():\n    return {'mine': mine}\n"
    )
    return folder / "own.py"


def run(folder, plugin, *settings):
    quick = ("duration_s=10", "link.transmission=binomial", *settings)
    flags = [word for setting in quick for word in ("--set", setting)]
    return cli("run", CORRIDOR, "-o", folder / "t.nc", "--plugin", plugin, "--json", *flags)


def test_examples_run_and_their_trace_needs_no_plugin(examples, tmp_path):
    names = ("mobility.model=to_the_door", "association.policy=now_and_then")
    assert run(tmp_path, examples, *names, "mobility.options.door_m=6").code == 0
    examples.unlink()
    path = tmp_path / "t.nc"
    with vlcsim.open_trace(path) as trace:
        np.testing.assert_allclose(trace.x[0, :501], 1.2 * trace.time[:501], atol=1e-9)
        assert trace.x.max() == pytest.approx(6)
        makers = json.loads(trace.attrs["plugins"])
    assert makers["to_the_door"]["plugin"] == makers["now_and_then"]["plugin"] == "examples.py"
    assert "walk remembers its past is unknown" in " ".join(vlcsim.summarize(path).notes)
    result = vlcsim.check(path)
    assert result.verdict != "mismatch"
    assert {"mobility.model", "mobility.options", "association.policy"} <= set(result.untested)
    assert {"the choice of LED", "where and how users walk"} <= {s.name for s in result.skipped}
    assert cli("report", path, "-o", tmp_path / "report.html").code == 0


def test_examples_sweep_alike_on_two_workers_and_on_dask(examples):
    scenario = corridor([examples], **DOOR, **POLICY, duration_s=10, receiver__fov_deg=70)
    scenario = vlcsim.load_scenario(scenario, {"orientation": {}})
    vary = {"mobility.options.door_m": [1, 21], "association.options.every_s": [0.5, 100]}
    examples.unlink()
    pooled = vlcsim.sweep(scenario, vary, workers=2)
    assert (pooled["error"] == "").all()
    # In 10 s the walk to the far door passes four edges of cells, and only a look finds them.
    assert pooled["handovers_per_s"].values.ravel() == pytest.approx([0, 0, 0.4, 0], abs=1e-3)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, protocol="tcp"
    ) as local:
        clustered = vlcsim.sweep(scenario, vary, scheduler=local.scheduler_address)
    xr.testing.assert_identical(clustered, pooled)


def test_a_resumed_sweep_notices_a_changed_cell(tmp_path):
    def sweep(source, cell):
        names = {"__name__": "__main__"}
        exec(compile(source, cell, "exec"), names)
        scenario = corridor([names["vlcsim_mobility_models"]], **DOOR, duration_s=1)
        return vlcsim.sweep(scenario, {"users": [1]}, output=tmp_path / "sweep", workers=1)

    source = EXAMPLES.replace("=1.2", "=pace()") + "PACE = [1.2]\ndef pace(): return PACE[0]\n"
    xr.testing.assert_equal(sweep(source, "cell 1"), sweep("\n\n" + source, "cell 2"))
    for change in (("[1.2]", "[1.3]"), ("=9.0", "=8.0"), ("PACE[0]", "PACE[0] / 2")):
        with pytest.raises(vlcsim.VlcsimError, match="differs in its mobility models or policies"):
            sweep(source.replace(*change), "cell 1")


STATEFUL = """
import dataclasses, functools, numpy as np
@dataclasses.dataclass
class Walk:
    doors: object
    @staticmethod
    def pace(): return 1.2
    def __call__(self, env, user, rng, name):
        if name in {"a", "b", "c", "d"}:
            yield user.walk_to(self.doors[0], 0, self.pace())
walk = functools.partial(Walk(np.array([3.0, 4.0])), name="a")
"""


def test_a_fingerprint_is_the_same_in_another_python_and_sees_into_objects():
    sources = [STATEFUL, STATEFUL.replace("1.2", "1.3"), STATEFUL.replace("4.0", "5.0")]
    script = "from vlcsim.plugins.processes import fingerprint\n" + "".join(
        f"{source}print(fingerprint(walk))\n" for source in sources
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == 3


def test_a_process_that_cannot_travel_is_refused_before_the_sweep(tmp_path):
    plugin = own(tmp_path, "print(LOCK)\n")
    plugin.write_text(plugin.read_text() + "import threading\nLOCK = threading.Lock()\n")
    with pytest.raises(vlcsim.VlcsimError, match=r"'mine' .* cannot be sent"):
        vlcsim.sweep(corridor([plugin], mobility__model="mine"), {"users": [1]})


@pytest.mark.parametrize("walk", [{}, DOOR])
def test_a_policy_leaves_walk_and_angles_as_they_were(examples, walk):
    free, ruled = (
        vlcsim.simulate(corridor([examples], users=2, **walk, **p)) for p in ({}, POLICY)
    )
    xr.testing.assert_equal(free[POSE], ruled[POSE])
    assert (free.serving_led != ruled.serving_led).any()


def test_the_strongest_led_as_a_plugin_is_the_built_in_rule_one_step_later(examples):
    wide = {"users": 3, "receiver__fov_deg": 85}
    rule = vlcsim.simulate(corridor(**wide)).serving_led.to_numpy()
    scenario = corridor([examples], **wide, **POLICY, association__options={"every_s": 0.01})
    assert np.count_nonzero(np.diff(rule)) > 30
    assert np.array_equal(vlcsim.simulate(scenario).serving_led[:, 1:], rule[:, :-1])


class Hesitant:
    @vlcsim.hookimpl
    def vlcsim_association_policies(self):
        def hesitant(env, users, rng, *, margin_db=1, takes_over_s=1e9):
            (user,) = users
            while True:
                gains = user.gains
                is_beaten = gains.max() > 10 ** (margin_db / 20) * gains[user.link.led]
                if is_beaten or env.now > takes_over_s:
                    user.hand_over(gains.argmax())
                yield env.timeout(0.1)

        return {"hesitant": hesitant}


@pytest.mark.parametrize(
    ("options", "share"), [({}, 100), ({"margin_db": 12}, 100), ({"takes_over_s": 4.95}, 25)]
)
def test_a_policy_that_leaves_users_to_the_built_in_rule_gets_a_warning(options, share):
    policy = {"policy": "hesitant", "options": options}
    scenario = corridor([Hesitant()], association=policy, receiver__fov_deg=85)
    with pytest.warns(VlcsimWarning, match=f"rule chose the link for {share}% .*hand_over"):
        vlcsim.simulate(scenario)


def test_no_exact_no_link_probability_stands_beside_that_of_a_policy(examples):
    scenario = corridor([examples], **POLICY, duration_s=300)
    trace, exact = vlcsim.simulate(scenario), vlcsim.exact(scenario)
    assert vlcsim.summarize(trace).no_link_probability_ci[0] > exact.cdf(0)
    assert exact.no_link_probability is None
    result = vlcsim.check(trace)
    assert result.verdict == "pass"
    unlit = next(test for test in result.tests if test.name == "P(h² = 0)")
    assert unlit.observed == pytest.approx((trace.h_best == 0).mean())
    assert vlcsim.check(trace, against=corridor()).verdict == "mismatch"


def test_check_holds_a_callers_handovers_to_the_view_and_the_delay(monkeypatch):
    monkeypatch.setattr("vlcsim.checking.long_run.why_no_exact_gain", lambda *_: "it is slow")

    def meddle(env, users, rng):
        while True:
            yield env.timeout(rng.exponential(0.1))
            user = users[rng.integers(len(users))]
            user.hand_over(np.argsort(-user.gains)[rng.integers(4)])

    office = vlcsim.load_scenario(ROOT / "scenarios" / "office.toml", {"duration_s": 20})
    simulation = vlcsim.Simulation(office)
    simulation.env.process(meddle(simulation.env, simulation.users, np.random.default_rng(0)))
    trace = simulation.run()

    def failed(trace, **changes):
        tests = vlcsim.check(trace, against=vlcsim.load_scenario(office, changes)).tests
        return {test.name for test in tests if test.verdict == "mismatch"}

    assert not failed(trace) | failed(trace.isel(time=slice(333, None)))
    assert "association.delay_s" not in vlcsim.check(trace).untested
    for delay_s in (0.19, 0.21):
        assert failed(trace, association={"delay_s": delay_s}) == {
            "changes of LED that cost the delay"
        }
    user, time = np.argwhere(trace.link_state.to_numpy() == 0)[99]
    trace["serving_led"][user, time] = trace.gain[user, time].to_numpy().argmin()
    assert "serving LEDs that are in view" in failed(trace)


CHILD = "def child():\n    yield env.timeout(1)\n    {}\n"
FAULTS = [
    ("yield env.timeout(1)\n1 / 0", 4, "ZeroDivisionError"),
    ("raise vlcsim.VlcsimError('no door')", 3, "no door"),
    ("raise SystemExit(0)", 3, "SystemExit"),
    ("yield env.timeout(next(iter([])))", 3, r"StopIteration\.$"),
    (CHILD.format("next(iter([]))") + "yield env.process(child())", 5, "StopIteration"),
    ("yield 3", 3, "yields 3, which is no event"),
    ("yield simpy.Environment().timeout(1)", 3, "no event of this run"),
    ("while True: yield env.timeout(0)", 3, "never lets time pass"),
    ("while True: yield user.walk_to(0, 0)", 3, "never lets time pass"),
    ("while True: user.walk_to(1, 0)", 3, "never lets time pass"),
    ("while env.now < 1: pass", 3, "never lets time pass"),
    ("yield user.walk_to(3, 1.5)", 3, "Keep them inside"),
    ("user.place(float('nan'), 0)", 3, "x_m is nan"),
    ("yield env.timeout(float('nan'))", 3, "NaN"),
    ("yield env.timeout(-1)", 3, "Negative delay"),
    ("user.hand_over(8)", 3, "no LED 8"),
    ("user.hand_over(user.gains.max() * 0)", 3, "no LED 0.0"),
    (CHILD.format("{}[1]") + "env.process(child())", 5, "KeyError"),
    (CHILD.format("{}[1]") + "yield env.process(child()) | env.timeout(5)", 5, "KeyError"),
    (CHILD.format("{}[1]") + "yield env.process(child()) & env.process(child())", 5, "KeyError"),
    (CHILD.format("{}[1]") + "simpy.Process(env, child())", 5, "KeyError"),
    ("env.timeout(1).callbacks.append(lambda event: 1 / 0)", 3, "ZeroDivisionError"),
    (CHILD.format("yield None") + "yield env.process(child())", 5, "yields None"),
    (CHILD.format("pass") + "env.process(child()).interrupt()", 4, "Interrupt"),
]


@pytest.mark.parametrize(("body", "line", "cause"), FAULTS)
def test_a_fault_names_plugin_and_line_and_leaves_no_trace(
    tmp_path, monkeypatch, body, line, cause
):
    monkeypatch.setattr("vlcsim.simulation.processes._MAX_ACTIONS", 5000)
    monkeypatch.setattr("vlcsim.simulation.watchdog.TIME_LIMIT_S", 0.4)
    scenario = corridor([own(tmp_path, body)], mobility__model="mine", room=ROOM)
    with pytest.raises(vlcsim.VlcsimError, match=cause) as caught:
        vlcsim.simulate(scenario, tmp_path / "t.nc")
    assert str(caught.value).startswith(
        f"mobility model 'mine' of plugin own.py, line {line} of own.py: "
    )
    assert [path.name for path in tmp_path.iterdir()] == ["own.py"]


def test_a_plugin_can_catch_the_error_of_its_own_process(tmp_path):
    body = "try: yield env.process(child())\nexcept KeyError: user.place(-7, 0)"
    plugin = own(tmp_path, CHILD.format("{}[1]") + body)
    assert vlcsim.simulate(corridor([plugin], mobility__model="mine")).x[0, -1] == -7


@pytest.mark.parametrize(
    ("signature", "options", "cause"),
    [
        ("def mine(env, user)", {}, r"must take \(env, user, rng\)"),
        ("def mine(env, user, door_m=9)", {}, r"must take \(env, user, rng\)"),
        ("async def mine(env, user, rng)", {}, "async"),
        ("def mine(env, user, rng, *, door_m)", {}, "missing parameter: door_m"),
        ("def mine(env, user, rng, door_m=9)", {"dor_m": 1}, "Did you mean 'door_m'"),
        ("def mine(env, user, rng, **more)", {"rng": 1}, "multiple values"),
        ("def mine(env, user, rng, **more)", {"what": object()}, "mobility"),
        ("def mine(env, user, rng, **more)", {"what": [None]}, "mobility"),
    ],
)
def test_wrong_signatures_and_options_are_refused_at_load(tmp_path, signature, options, cause):
    plugin = own(tmp_path, "pass", signature)
    with pytest.raises(vlcsim.VlcsimError, match=cause):
        corridor([plugin], mobility__model="mine", mobility__options=options)


def test_prints_do_not_spoil_json(tmp_path):
    plugin = own(tmp_path, "print('a')\nyield env.timeout(1)\nprint('b')")
    _, out, err = run(tmp_path, plugin, "mobility.model=mine")
    assert json.loads(out)["users"] == 1
    assert "a\nb\n" in err


def test_the_callers_process_keeps_its_exception_and_its_prints(examples, capsys):
    def mine(env):
        yield env.timeout(1)
        print("mine")
        raise KeyError(1)

    simulation = vlcsim.Simulation(corridor([examples], **DOOR, **POLICY))
    simulation.env.process(mine(simulation.env))
    with pytest.raises(KeyError):
        simulation.run()
    assert capsys.readouterr().out == "mine\n"


def test_a_fault_of_a_policy_names_it_and_one_of_the_progress_bar_does_not(examples):
    scenario = corridor([examples], **POLICY, association__options={"every_s": "often"})
    with pytest.raises(vlcsim.VlcsimError, match=r"^policy 'now_and_then' .* line 15 .*TypeError"):
        vlcsim.simulate(scenario)
    with pytest.raises(ZeroDivisionError):
        vlcsim.simulate(corridor([examples], **POLICY), progress=lambda share: 1 / 0)


def test_both_kinds_are_listed(examples, tmp_path):
    rows = {
        row["law"]: row for row in json.loads(cli("plugins", "--plugin", examples, "--json").out)
    }
    assert rows["to_the_door"].keys() == rows["normal"].keys()
    assert rows["to_the_door"]["parameters"] == "door_m=9.0"
    assert rows["now_and_then"]["kind"] == "association"
    table = cli("plugins", "--plugin", examples).out
    assert table.index("Mobility model") < table.index("to_the_door") < table.index("Policy")
    assert cli("plugins", "--verify", "--plugin", own(tmp_path, "pass", "def mine(env)")).code == 2


@pytest.mark.parametrize("missing", ["ctypes.pythonapi", "sys._current_frames"])
def test_a_python_that_cannot_stop_a_plugin_warns_and_runs_on(tmp_path, monkeypatch, missing):
    monkeypatch.setattr("vlcsim.simulation.watchdog.TIME_LIMIT_S", 0.04)
    body = "import time\nuser.place(3, 0)\ntime.sleep(1)"
    scenario = corridor([own(tmp_path, body)], mobility__model="mine", duration_s=1)
    vlcsim.simulate(corridor(duration_s=1))  # Numba needs ctypes to load its loops.
    monkeypatch.delattr(missing)
    with pytest.warns(VlcsimWarning, match="this Python cannot stop it"):
        assert vlcsim.simulate(scenario).x[0, -1] == 3


def test_a_python_that_hides_its_bytecode_still_notices_a_changed_function(monkeypatch):
    def made(speed_m_s):
        return lambda env, user, rng: user.walk_to(1, 0, speed_m_s)

    assert interpreter.bytecode(object()) is None
    monkeypatch.setattr(interpreter, "bytecode", lambda code: None)
    assert fingerprint(made(1.2)) == fingerprint(made(1.2)) != fingerprint(made(1.3))
