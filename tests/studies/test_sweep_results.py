"""What a sweep holds, and what it refuses."""

import itertools
import json
import re
import shutil
from concurrent.futures import BrokenExecutor, Future

import numpy as np
import pytest
import xarray as xr
from support import ROOT, Z, normal, uniform

import vlcsim
from vlcsim.studies.sweeps.grid import parse_axis
from vlcsim.studies.workers import pool

FOV = "receiver.fov_deg"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=20:40:10,45", [20, 30, 40, 45]),
        ("k=0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("k=-10:-31:-10", [-10, -20, -30]),
        ("k=1e3 : 2e3 : 1e3", [1000.0, 2000.0]),
        ("k=drop, patrol,true", ["drop", "patrol", True]),
        ("""k="a,b",'1:2:1'""", ["a,b", "1:2:1"]),
        ("k=[[0,1],[2,3]],{a=1,b='}'}", [[[0, 1], [2, 3]], {"a": 1, "b": "}"}]),
    ],
)
def test_values_of_a_key(text, values):
    assert repr(list(parse_axis(text)[1])) == repr(values)


@pytest.mark.parametrize("text", ["k", "k=", "k=1,,2", "k=1:5", "k=1:5:0", "k=5:1:1", "k=1:2:1x"])
def test_bad_values_of_a_key(text):
    with pytest.raises(vlcsim.VlcsimError, match="k"):
        parse_axis(text)


def test_each_cell_is_the_run_of_its_point_and_seed(standing, tmp_path, jobs):
    vary = {FOV: np.array([30, 20]), "orientation.tilt_deg.high": range(40, 61, 20)}
    results = vlcsim.sweep(
        standing, vary, tmp_path / "out", replications=2, snr_threshold_db=7, keep_traces=True
    )
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out" / "sweep.nc"), results)
    assert results["ber"].dims == (*vary, "replication")
    assert results[FOV].attrs["units"] == "degree"
    seeds = [int(seed) for seed in results["replication_seed"].values]
    assert seeds[0] == 7 != seeds[1]
    for fov_deg, high_deg, k in itertools.product(*vary.values(), range(2)):
        point = dict(zip(vary, (fov_deg, high_deg), strict=True))
        cell = results.sel(point).sel(replication=k)
        trace = vlcsim.simulate(vlcsim.load_scenario(standing, point | {"seed": seeds[k]}))
        summary = vlcsim.summarize(trace, snr_threshold_db=7)
        for name in ("ber", "ber_ci", "outage_probability", "serving_share", "serving_share_ci"):
            np.testing.assert_array_equal(cell[name], getattr(summary, name))
        assert cell["verdict"] == vlcsim.check(trace).verdict
        assert vlcsim.open_trace(tmp_path / "out" / cell["trace_file"].item()).equals(trace)
        # LED 1 lies 63° from the vertical, so it takes over past 63° − FOV.
        second_deg = max(high_deg - (np.degrees(np.arctan2(4, 2)) - fov_deg), 0)
        p = 1 - (2 * fov_deg + second_deg) / (high_deg + 40)
        assert cell["exact_no_link_probability"] == pytest.approx(p, abs=1e-6)
        assert cell["no_link_probability"] == pytest.approx(p, abs=Z * np.sqrt(p * (1 - p) / 400))


def test_exact_only_simulates_nothing(standing, jobs, monkeypatch):
    monkeypatch.delattr("vlcsim.studies.sweeps.runs.simulate")
    results = vlcsim.sweep(standing, {FOV: [10, 20]}, exact_only=True, replications=5)
    np.testing.assert_allclose(results["exact_no_link_probability"], [0.75, 0.5], atol=1e-6)
    assert "replication" not in results.dims
    assert "ber" not in results


def test_any_kind_of_value_is_a_dimension(standing, tmp_path, jobs):
    vary = {
        "orientation.tilt_deg": [normal(0, 10), 25],
        "mobility.model": ["static"],
        "trace.per_led": [False],
        "leds.positions_m": [[[0, 0, 3]], [[0, 0, 3], [9, 0, 3]]],
        "seed": [2**70],
    }
    results = vlcsim.sweep(standing, vary, tmp_path / "out")
    stored = xr.load_dataset(tmp_path / "out" / "sweep.nc")
    xr.testing.assert_identical(stored, results)
    assert json.loads(stored.attrs["vary"]) == vary
    assert stored["replication_seed"].item() == str(2**70)
    steady = stored.sel({"orientation.tilt_deg": "25", "trace.per_led": False}).squeeze()
    np.testing.assert_array_equal(steady["no_link_probability"], [0, 0])
    np.testing.assert_array_equal(steady["serving_share"], [[1, np.nan], [1, 0]])


def test_the_grid_completes_a_scenario_and_a_key_refines_a_varied_table(standing, jobs):
    standing.write_text(standing.read_text().replace("fov_deg = 30", ""))
    results = vlcsim.sweep(
        standing,
        {FOV: [10], "orientation.tilt_deg": [uniform(-20, 0), uniform(-60, 0)]},
        overrides={"orientation.tilt_deg.high": 20},
        exact_only=True,
    )
    np.testing.assert_allclose(results["exact_no_link_probability"], [[0.5, 0.75]], atol=1e-6)


def test_exact_values_that_do_not_apply_are_left_out(standing, jobs):
    results = vlcsim.sweep(standing, {"association.delay_s": [0, 0.1]}, exact_only=True)
    assert results["exact_ber"].notnull().values.tolist() == [True, False]
    assert results["exact_no_link_probability"].notnull().all()


def test_a_worker_stays_with_its_point(standing, jobs):
    vlcsim.sweep(standing, {FOV: [10, 20]}, replications=2, workers=2)
    assert [job.scenario.receiver.fov_deg for job in jobs] == [10, 20, 10, 20]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({FOV: [30, 100]}, {}, r"fov_deg[\s\S]*checking receiver.fov_deg=100"),
        ({"receiver.fov": [30]}, {}, "Did you mean 'fov_deg'"),
        ({"orientation.recording": ["absent.csv"]}, {}, "no such recording"),
        ({FOV: [30, 30.0]}, {}, "twice"),
        ({FOV: []}, {}, "no value"),
        ({FOV: 30}, {}, "as a list"),
        ({FOV: [np.nan]}, {}, "not a finite number"),
        ({"a/b": [1]}, {}, "not a scenario key"),
        ({"seed": itertools.count()}, {}, "limit of 100,000 runs"),
        ({"seed": range(1001)}, {"replications": 100}, "limit of 100,000 runs"),
        ({}, {"replications": 0}, "whole number"),
        ({}, {"workers": 1.5}, "whole number"),
        ({}, {"workers": 10**5, "replications": 10**5}, "free memory"),
        ({}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "its own workers"),
        ({}, {"scheduler": ""}, "scheduler's address"),
        ({}, {"exact_only": True, "keep_traces": True}, "no traces"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(standing, tmp_path, jobs, vary, options, message):
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.sweep(standing, vary, tmp_path / "out", **options)
    assert not jobs
    assert not (tmp_path / "out").exists()


def test_a_different_sweep_is_refused(make_study, tmp_path, jobs):
    same = make_study(tmp_path).arguments | {"output": tmp_path / "out", "replications": 1}
    vlcsim.sweep(**same)
    before = (tmp_path / "out" / "sweep.nc").read_bytes()

    def refuse(part, **changes):
        with pytest.raises(vlcsim.VlcsimError, match=f"different sweep.*{part}"):
            vlcsim.sweep(**same | changes)

    refuse("variants", variants={"a": {}})
    refuse("keys and values", vary=same["vary"] | {FOV: [35, 25]})
    refuse("scenario", overrides={"seed": 8})
    refuse("threshold", snr_threshold_db=3)
    for part, name, old, new in [
        ("plugins", "law.py", "/ 2", "/ 3"),
        ("recordings", "phone.csv", "0.258819", "0.258818"),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        refuse(part)
        make_study(tmp_path)
    assert (tmp_path / "out" / "sweep.nc").read_bytes() == before
    vlcsim.sweep(**same, workers=2)
    assert len(jobs) == 4

    (tmp_path / "out" / "runs.sqlite").write_bytes(b"not a journal" * 100)
    with pytest.raises(vlcsim.VlcsimError, match="damaged"):
        vlcsim.sweep(**same)
    (tmp_path / "out" / "runs.sqlite").unlink()
    with pytest.raises(vlcsim.VlcsimError, match="may be another sweep's"):
        vlcsim.sweep(**same)


def test_a_failed_run_is_named_and_tried_again(standing, tmp_path, jobs, monkeypatch):
    arguments = (standing, {"duration_s": [1, 30, 2]}, tmp_path / "out")
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    with monkeypatch.context() as patch:
        patch.setattr("vlcsim.studies.sweeps.runs.MOST_BYTES_IN_MEMORY", 0)
        patch.setattr(shutil, "disk_usage", lambda path: usage)
        with pytest.warns(vlcsim.VlcsimWarning, match="duration_s=30, replication 0: .*free space"):
            results = vlcsim.sweep(*arguments).squeeze()
    assert (results["verdict"] == "failed").values.tolist() == [False, True, False]
    assert results["ber"].isnull().values.tolist() == [False, True, False]
    assert "free space" in results["error"][1].item()
    assert vlcsim.sweep(*arguments)["ber"].notnull().all()
    assert len(jobs) == 4


def test_a_run_that_kills_its_worker_fails_alone(standing, jobs, monkeypatch):
    submit = pool.ProcessPoolExecutor.submit

    def die_at_20(executor, function, job, folder):
        if job.scenario.receiver.fov_deg != 20:
            return submit(executor, function, job, folder)
        future = Future()
        future.set_exception(BrokenExecutor())
        return future

    monkeypatch.setattr(pool.ProcessPoolExecutor, "submit", die_at_20)
    with pytest.warns(vlcsim.VlcsimWarning, match=re.escape(f"{FOV}=20: Its worker died")):
        results = vlcsim.sweep(standing, {FOV: [20, 10]}, exact_only=True)
    np.testing.assert_allclose(results["exact_no_link_probability"], [np.nan, 0.75], atol=1e-6)


def test_a_worker_with_other_versions_is_not_used(standing, jobs, monkeypatch):
    monkeypatch.setattr("vlcsim.studies.workers.jobs.VERSIONS", {"numpy_version": "0"})
    with pytest.warns(vlcsim.VlcsimWarning, match="Install the same versions"):
        vlcsim.sweep(standing, {}, exact_only=True)


def test_a_stored_sweep_of_format_1_opens_whole_and_is_what_we_still_write(standing, jobs):
    stored = xr.load_dataset(ROOT / "tests" / "formats" / "sweep.nc")
    assert stored.attrs["sweep_format"] == 1
    np.testing.assert_allclose(stored["exact_no_link_probability"], [[0.75] * 2, [0.5] * 2], 1e-5)
    standing.write_text(stored.attrs["scenario"])
    fresh = vlcsim.sweep(standing, json.loads(stored.attrs["vary"]), replications=2)
    assert stored.attrs.keys() <= fresh.attrs.keys()
    xr.testing.assert_equal(stored["replication_seed"], fresh["replication_seed"])
    for name, variable in stored.variables.items():
        assert variable.dims == fresh[name].dims
        assert variable.attrs.get("units") == fresh[name].attrs.get("units")
        gained = name == "exact_handovers_per_s"  # Rice's limit did not exist here, but this does.
        assert (fresh[name].isnull() == (variable.isnull() & (not gained))).all()


def test_a_recording_has_no_exact_values(make_study, tmp_path, jobs):
    with pytest.raises(vlcsim.VlcsimError, match="no exact statistics"):
        vlcsim.sweep(**make_study(tmp_path).arguments, exact_only=True)


@pytest.mark.parametrize("exact_only", [False, True])
def test_exact_values_go_by_the_sweeps_threshold(standing, jobs, exact_only):
    # Under LED 0 the SNR goes as cos²(tilt), and the tilt is even on ±40° and new at each step.
    def snr_db(tilt_deg):
        return 110 + 20 * np.log10(1e-4 / (4 * np.pi) * np.cos(np.radians(tilt_deg)))

    options = {"snr_threshold_db": snr_db(30), "exact_only": exact_only}
    point = vlcsim.sweep(standing, {FOV: [50]}, **options).squeeze()
    expected = {
        "outage_probability": 0.25,
        "median_snr_db": snr_db(20),
        "low_snr_db": snr_db(38),
        "outages_per_s": 0.25 * 0.75 / 0.01,
        "mean_outage_s": 0.01 / 0.75,
    }
    assert {name: point[f"exact_{name}"].item() for name in expected} == pytest.approx(
        expected, rel=0.01
    )


def test_the_mean_of_each_positions_median_has_no_exact_value(standing, jobs):
    point = vlcsim.sweep(standing, {FOV: [80]}, overrides={"mobility.x_m": uniform(0, 4)})
    assert point["exact_median_snr_db"].isnull().all()
    assert point["exact_delivered_bps"].notnull().all()
