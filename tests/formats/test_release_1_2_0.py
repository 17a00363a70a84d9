"""What 1.2.0 stored and named. If a test fails, mend the code and never the files."""

import tomllib
from pathlib import Path

import pytest
import xarray as xr
from scipy import stats
from support import cli, corridor

import vlcsim
from vlcsim.scenario.keys import known_keys

HERE = Path(__file__).parent / "1.2.0"
# Reflected gains are good to some 1%, and a later release may work them out better.
REFLECTIONS = 0.03


def test_every_released_key_remains():
    released = (HERE / "keys.txt").read_text(encoding="utf-8").split()
    assert not set(released) - set(known_keys())


def test_results_keep_their_tables():
    trace = HERE / "trace.nc"
    summary, check = vlcsim.summarize(trace), vlcsim.check(trace)
    assert {"value", "low", "high"} <= set(summary.to_dataframe())
    assert {"value", "error"} <= set(vlcsim.exact(corridor(), tolerance=1e-3).to_dataframe())
    assert {"expected", "observed", "low", "high", "verdict"} <= set(check.to_dataframe())
    assert set(summary.per_posture) == {"default", "seated"}
    assert check.verdict == "inconclusive"  # It is short, but nothing mismatches.


def test_the_scenario_keeps_every_value():
    written = tomllib.loads((HERE / "scenario.toml").read_text(encoding="utf-8"))
    loaded = tomllib.loads(vlcsim.load_scenario(HERE / "scenario.toml").to_toml())
    assert loaded["room"].pop("plan")["path"].endswith(written["room"].pop("plan"))

    def holds(whole, part):
        if isinstance(part, dict):
            return all(holds(whole[key], value) for key, value in part.items())
        if isinstance(part, list):
            return all(holds(*pair) for pair in zip(whole, part, strict=True))
        return whole == part

    assert holds(loaded, written)


def test_the_trace_opens_whole():
    stored = xr.load_dataset(HERE / "trace.nc")
    with vlcsim.open_trace(HERE / "trace.nc") as trace:
        xr.testing.assert_identical(trace[list(stored)], stored)
        summary = vlcsim.summarize(trace)
    latency_s = stored.latency_sum.sum() / stored.packets_delivered.sum()
    assert summary.mean_latency_s == pytest.approx(float(latency_s))
    assert cli("summary", HERE / "trace.nc", "--all").code == 0


def test_the_trace_runs_again_without_its_plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = xr.load_dataset(HERE / "trace.nc")
    again = vlcsim.simulate(tomllib.loads(stored.attrs["scenario"]))
    assert stored.attrs.keys() <= again.attrs.keys()
    for name, variable in stored.variables.items():
        assert variable.dims == again[name].dims
        assert variable.attrs.get("units") == again[name].attrs.get("units")
    for name in ("x", "y", "z", "posture", "tilt", "roll", "packets_offered", "bytes_offered"):
        assert again[name].to_numpy() == pytest.approx(stored[name].to_numpy(), rel=1e-6, abs=0)
    gain = stored["gain"].to_numpy()
    assert again["gain"].to_numpy() == pytest.approx(gain, abs=REFLECTIONS * gain.max())


def test_the_sweep_holds_the_stored_trace_and_would_be_written_alike():
    stored, trace = xr.load_dataset(HERE / "sweep.nc"), xr.load_dataset(HERE / "trace.nc")
    own = stored.sel({"traffic.deadline_s": 0.15, "variant": "unchanged", "replication": 0})
    assert own["goodput_bps"] == pytest.approx(8 * float(trace.bytes_delivered.mean()) / 0.1)
    fresh = vlcsim.sweep(
        corridor(duration_s=1, traffic={"arrivals": "periodic", "rate_bps": 1e4}),
        {"traffic.deadline_s": [0.15]},
        variants=tomllib.loads((HERE / "variants.toml").read_text(encoding="utf-8")),
        workers=1,
    )
    assert stored.attrs.keys() <= fresh.attrs.keys()
    for name, variable in stored.variables.items():
        assert variable.dims == fresh[name].dims
        assert variable.attrs.get("units") == fresh[name].attrs.get("units")


@pytest.mark.parametrize("name", ["ring", "heat_map", "multivariate_normal"])
def test_an_older_plugin_keeps_a_name_that_is_now_built_in(name):
    class Plugin:
        @vlcsim.hookimpl
        def vlcsim_location_distributions(self):
            return {name: lambda: stats.uniform(4, 1)}

    walk = {"duration_s": 1, "mobility": {"model": "drop", "x_m": {"distribution": name}}}
    x_m = vlcsim.simulate(vlcsim.load_scenario("corridor", walk, plugins=[Plugin()]))["x"]
    assert 4 <= x_m.min() <= x_m.max() <= 5
