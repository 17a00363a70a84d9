"""Joint distributions from plugins: the contract, workers, and traces without the plugin."""

import time

import distributed
import numpy as np
import pytest
import xarray as xr
from support import cli

import vlcsim
from vlcsim.base import parallel

DOORWAY = """
import numpy as np
import vlcsim

class Doorway:
    dimensions = 2

    def __init__(self, reach_m=4.0):
        self.reach_m, self.calls = reach_m, 0

    def from_uniform(self, u):
        self.calls += 1
        r, angle = self.reach_m * np.sqrt(u[:, 0]), np.pi * u[:, 1]
        xy = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
        return xy

@vlcsim.hookimpl
def vlcsim_location_distributions():
    return {"doorway": Doorway}
"""
# The LED is in view within 2 m of the door.
SCENARIO = {
    "duration_s": 20,
    "leds": {"positions_m": [[0, 0, 3]]},
    "receiver": {"height_m": 1, "fov_deg": 45},
    "mobility": {"model": "drop", "dwell_s": 0.1, "xy_m": {"distribution": "doorway"}},
    "link": {"es_n0_db": 125},
}


@pytest.fixture
def plugin(tmp_path):
    def write(old="return xy", new="return xy"):
        (tmp_path / "doorway.py").write_text(DOORWAY.replace(old, new))
        return tmp_path / "doorway.py"

    return write


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return xy", "return xy.T", r"gave the shape \(2, "),
        ("return xy", "return r", "gave the shape"),
        ("return xy", "return np.sqrt(xy)", "is NaN at u"),
        ("return xy", "return xy * 1j", "real numbers"),
        ("return xy", "return xy + np.random.random(xy.shape)", "from one call to the next"),
        ("return xy", "return xy - xy.mean(axis=0)", "when the other rows change"),
        ("return xy", "return xy * 1e12", "units"),
        ("dimensions = 2", "", "dimensions is None"),
        ("from_uniform", "sample", "no method from_uniform"),
    ],
)
def test_a_broken_contract_is_refused_with_the_plugins_name(plugin, old, new, words):
    with pytest.raises(vlcsim.VlcsimError, match=f"xy_m: .* of plugin doorway.py: .*{words}"):
        vlcsim.load_scenario(SCENARIO, plugins=[plugin(old, new)])
    assert cli("plugins", "--verify", "--plugin", plugin(old, new)).code != 0


def test_an_answer_that_changes_later_stops_the_run(plugin):
    path = plugin("return xy", "return xy + (self.calls > 12)")
    scenario = vlcsim.load_scenario(SCENARIO, {"users": 20}, plugins=[path])
    with pytest.raises(vlcsim.VlcsimError, match=r"doorway\.py: .*from one call to the next"):
        vlcsim.simulate(scenario)


def test_verifying_finds_a_nan_that_loading_misses():
    class Holed:
        dimensions = 3

        def from_uniform(self, u):
            return np.where(abs(u - 0.3) < 1e-4, np.nan, u)

    with pytest.raises(vlcsim.VlcsimError, match=r"breaks the contract: .*NaN"):
        vlcsim.verify_distribution(Holed())


def test_a_trace_opens_without_the_plugin_and_check_needs_it(plugin, tmp_path):
    path, output = plugin(), tmp_path / "door.nc"
    assert cli("plugins", "--verify", "--plugin", path).code == 0
    trace = vlcsim.simulate(vlcsim.load_scenario(SCENARIO, plugins=[path]), output=output)
    assert "doorway.py" in trace.attrs["plugins"]
    assert float(vlcsim.summarize(output).outage_probability) == pytest.approx(
        (np.hypot(trace.x, trace.y) > 2).mean()
    )
    with pytest.raises(vlcsim.VlcsimError, match="doorway"):
        vlcsim.check(output)


def test_workers_and_dask_get_the_code_and_the_exact_outage(plugin):
    scenario = vlcsim.load_scenario(SCENARIO, plugins=[path := plugin()])
    path.unlink()
    vary = {"mobility.xy_m.reach_m": [4, 8]}
    pooled = vlcsim.sweep(scenario, vary, workers=1)
    assert pooled["exact_outage_probability"].values == pytest.approx([3 / 4, 15 / 16], abs=1e-3)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, protocol="tcp"
    ) as local:
        clustered = vlcsim.sweep(scenario, vary, scheduler=local.scheduler_address)
    xr.testing.assert_identical(clustered, pooled)


def test_threads_take_turns_at_a_distribution_that_reuses_an_array(monkeypatch):
    class Buffered:
        dimensions = 2

        def from_uniform(self, u):
            self.scratch = 4 * u
            time.sleep(0.002)  # Another thread can run here, as during any long call of NumPy.
            return self.scratch

    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    scenario = vlcsim.load_scenario(SCENARIO, {"mobility.xy_m": Buffered()})
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    joint = scenario.mobility.xy_m.distribution
    u = np.random.default_rng(1).random((6, 2, 50))
    np.testing.assert_allclose(parallel.in_parallel(joint.from_uniform, u), 4 * u)
