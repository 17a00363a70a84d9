"""The command's tables, CSV and figures."""

import csv
import io
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import cli

import vlcsim
from vlcsim.sweeps import figures, tables

FOV = "receiver.fov_deg"


@pytest.fixture
def sweep(standing, tmp_path, jobs):
    return lambda *arguments: cli("sweep", standing, "-o", tmp_path / "out", *arguments)


def test_the_table_has_each_point_with_its_exact_value(sweep, tmp_path):
    figure = tmp_path / "out" / "lines.svg"
    outcome = sweep("--vary", f"{FOV}=10:20:10", "--replications", 2, "--plot", figure)
    assert outcome.code == 0
    rows = [line.split() for line in outcome.out.splitlines()[3:5]]
    assert [(row[0], row[5]) for row in rows] == [("10", "0.75"), ("20", "0.5")]
    stored = xr.load_dataset(tmp_path / "out" / "sweep.nc")["no_link_probability"]
    assert [float(row[1]) for row in rows] == pytest.approx(stored.values.mean(axis=1), rel=1e-3)
    assert figure.read_text().startswith("<?xml")


@pytest.mark.parametrize("flags", [(), ("--exact-only",)])
def test_a_sweep_needs_no_key(sweep, flags):
    assert " 0.5" in sweep("--set", f"{FOV}=20", *flags).out.replace("\n", "\n ")
    (row,) = csv.DictReader(io.StringIO(sweep("--set", f"{FOV}=20", "--csv", *flags).out))
    assert float(row["exact_no_link_probability"]) == pytest.approx(0.5)


def test_text_stays_text(sweep, tmp_path):
    names = r'name="=1+1"," @x","[red]$\\frac$\u001b"'
    arguments = ("--vary", names, "--vary", "mobility.y_m=-0.5")
    rows = list(csv.DictReader(io.StringIO(sweep(*arguments, "--csv").out)))
    assert [row["name"] for row in rows] == ["'=1+1", "' @x", r"[red]$\frac$\x1b"]
    assert [row["mobility.y_m"] for row in rows] == ["-0.5"] * 3
    stored = xr.load_dataset(tmp_path / "out" / "sweep.nc")
    assert [float(row["ber_ci_high"]) for row in rows] == stored["ber_ci"][
        :, 0, 0, 1
    ].values.tolist()
    assert r"[red]$\frac$\x1b" in sweep(*arguments, "--plot", tmp_path / "names.svg").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--vary", f"{FOV}=40"), "varied twice"),
        (("--vary", "seed=0:1e18:1"), "limit of 100,000 runs"),
        (("--show", "bre"), "Did you mean 'ber'"),
        (("--show", "mean_stay_s", "--exact-only"), "no exact value"),
        (("--plot", "a.jpg"), "ends in .png"),
        (("--plot", "absent/a.png"), "does not exist"),
        (("--plot", "a.png", "--vary", "seed=1:8:1"), "8 lines"),
        (("--heat-map", "a.png"), "two keys"),
    ],
)
def test_bad_options_are_refused_before_any_run(sweep, jobs, arguments, message):
    outcome = sweep("--vary", f"{FOV}=10,20", *arguments)
    assert (outcome.code, outcome.out, jobs) == (2, "", [])
    assert message in outcome.err


def test_a_failed_run_shows_in_the_table_and_the_exit_code(sweep, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    outcome = sweep("--vary", "duration_s=1,30", "--plot", tmp_path / "gap.svg")
    assert outcome.code == 2
    assert "duration_s=30, replication 0" in outcome.err
    assert outcome.out.splitlines()[4].split() == ["30", "none", "none", "1", "failed"]


def test_the_interval_of_a_mean_is_the_wider_of_two():
    values = np.array([[0.2, 0.3, 0.25, 0.22], [0, 0, 0, 0], [0.1, *[np.nan] * 3]])
    ends = np.stack([np.maximum(values - 0.01, 0), values + 0.01], axis=-1)
    dims = ("key", "replication")
    results = xr.Dataset(
        {"p": (dims, values, {"units": "1"}), "p_ci": ((*dims, "bound"), ends)},
        {"bound": ["low", "high"]},
    )
    student = stats.ttest_1samp(values[0], 0).confidence_interval()
    expected = [[0.2425, *student], [0, 0, 0.005], [0.1, 0.09, 0.11]]
    np.testing.assert_allclose(np.transpose(tables.pooled(results, "p")), expected)


def test_figures_put_each_value_in_its_place(standing, jobs):
    vary = {FOV: [20, 10, 15], "seed": [1], "orientation.tilt_deg.low": [-40, -60]}
    results = vlcsim.sweep(standing, vary, exact_only=True)
    expected = 1 - 2 * np.array([10, 15, 20]) / np.array([[80], [100]])
    drawn = figures.lines(results, ["no_link_probability"]).axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in drawn], expected, atol=1e-6)
    ax = figures.heat_map(results, ["no_link_probability"]).axes[0]
    np.testing.assert_allclose(ax.images[0].get_array(), expected[::-1], atol=1e-6)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["-60", "-40"]
