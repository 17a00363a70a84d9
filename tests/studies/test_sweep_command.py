"""The command's tables, CSV and figures."""

import csv
import io
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import Z, cli, corridor

import vlcsim
from vlcsim.estimation.pooling import pooled
from vlcsim.presentation.plots import sweeps as figures
from vlcsim.presentation.plots.style import caption_text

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
    monkeypatch.setattr("vlcsim.studies.sweeps.runs.MOST_BYTES_IN_MEMORY", 0)
    unchecked = sweep("--vary", "duration_s=1,30", "--no-check", "--no-exact").out.splitlines()
    assert (unchecked[1].split()[-2:], unchecked[4].split()[-1]) == (["Failed", "runs"], "1")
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
    np.testing.assert_allclose(np.transpose(pooled(results, "p")), expected)


def test_figures_put_each_value_in_its_place(standing, jobs):
    vary = {FOV: [20, 10, 15], "seed": [1], "orientation.tilt_deg.low": [-40, -60]}
    results = vlcsim.sweep(standing, vary, exact_only=True)
    expected = 1 - 2 * np.array([10, 15, 20]) / np.array([[80], [100]])
    lines = figures.lines(results, ["no_link_probability"]).axes[0].lines
    drawn = [line for line in lines if len(line.get_ydata())]  # The others are in the legend.
    np.testing.assert_allclose([line.get_ydata() for line in drawn], expected, atol=1e-6)
    ax = figures.heat_map(results, ["no_link_probability"]).axes[0]
    np.testing.assert_allclose(ax.images[0].get_array(), expected[::-1], atol=1e-6)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["-60", "-40"]


def test_one_drawn_position_says_nothing_of_the_others(sweep, tmp_path):
    anywhere = 'mobility.x_m={distribution="uniform",low=0,high=4}'
    outcome = sweep("--set", anywhere, "--vary", f"{FOV}=25,30", "--plot", tmp_path / "a.svg")
    assert [line.split()[2:5] for line in outcome.out.splitlines()[3:5]] == [["0", "to", "1"]] * 2
    assert "Drawn once for each run: position." in outcome.out
    results = xr.load_dataset(tmp_path / "out" / "sweep.nc")
    assert "each run: position" in " ".join(
        caption_text(figures.lines(results, ["ber"]).axes[0]).split()
    )


def test_replications_cover_the_average_over_positions(jobs):
    scenario = corridor(mobility__model="static", receiver__fov_deg=25, duration_s=1)
    results = vlcsim.sweep(scenario, {}, replications=12)
    _, low, high = pooled(results, "no_link_probability")
    assert results["exact_no_link_probability"] == pytest.approx(0.130, abs=0.001)
    assert low < 0.130 < high < 0.7


def test_the_distance_between_patrollers_widens_only_what_it_affects(jobs):
    pair = corridor(users=2, link__share_airtime=True, receiver__fov_deg=60, duration_s=200)
    run = vlcsim.sweep(pair, {}).squeeze()
    assert run["drawn_once"] == "distance between the patrollers"
    assert run["delivered_bps_ci"].values.tolist() == [0, 100_000]
    assert run["no_link_probability_ci"][1] < 0.01


def test_zeros_show_on_a_logarithmic_scale(standing, jobs):
    results = vlcsim.sweep(standing, {FOV: [10, 39.9, 50]}, exact_only=True)
    ax = figures.lines(results, ["no_link_probability"]).axes[0]
    # Leaning the other way, the user sees LED 1.
    assert ax.lines[0].get_ydata() == pytest.approx([0.75, 0.1 / 80, 0], abs=1e-6)
    assert (ax.get_yscale(), ax.get_ylim()[0] < 0) == ("symlog", True)


def test_decibels_may_be_negative_or_missing(sweep, tmp_path):
    grid = ("--vary", f"{FOV}=30,50", "--vary", "link.es_n0_db=95,110", "--replications", 2)
    drawn = ("--plot", tmp_path / "a.svg", "--heat-map", tmp_path / "b.svg")
    lines = sweep(*grid, "--show", "low_snr_db", *drawn).out.splitlines()
    assert "no signal" in lines[3]
    mean, low, _, high = lines[5].split()[2:6]
    assert float(low) < float(mean) < float(high) < 0
    expected_db = 95 + 20 * np.log10(1e-4 / (4 * np.pi) * np.cos(np.radians(38)))
    assert float(mean) == pytest.approx(expected_db, abs=Z * 0.036)  # 800 independent samples.


def test_the_threshold_may_be_varied(sweep):
    lines = sweep("--vary", "link.min_snr_db=-10,30").out.splitlines()
    assert lines[0] == "Outage (share of time)"
    assert float(lines[3].split()[1]) < 0.5 < float(lines[4].split()[1]) == 1
    assert "Leave one" in sweep("--vary", "link.min_snr_db=1,2", "--snr-threshold-db", 3).err
