"""The difference from a baseline point, and its confidence interval."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import Z, cli

import vlcsim
from vlcsim.estimation.pooling import pooled

FOV, TRIALS = "receiver.fov_deg", 4000


def made_up(values, low, high, name="ber", unit="1"):
    """Return a sweep's results for arrays of the shape (2 variants, trials, replications)."""
    dims = ("variant", "trial", "replication")
    return xr.Dataset(
        {
            name: (dims, values, {"units": unit}),
            f"{name}_ci": ((*dims, "bound"), np.stack([low, high], axis=-1)),
            "error": (dims, np.full(values.shape, "")),
        },
        {"variant": ["a", "b"], "bound": ["low", "high"], "replication": range(values.shape[2])},
    )


def coverage(results, truth):
    paired = vlcsim.paired_difference(results, "ber", {"variant": "a"}).sel(variant="b")
    return float(((paired["low"] <= truth) & (truth <= paired["high"])).mean())


@pytest.mark.parametrize("replications", [1, 2, 5, 20])
def test_the_interval_covers_95_percent(replications):
    rng = np.random.default_rng(1)
    shared = rng.normal(0, 0.03 if replications > 1 else 0, (TRIALS, replications))
    values = np.array([0.4, 0.5])[:, None, None] + shared + rng.normal(0, 0.01, (2, *shared.shape))
    results = made_up(values, values - 0.0196, values + 0.0196)
    assert coverage(results, 0.1) == pytest.approx(0.95, abs=Z * np.sqrt(0.95 * 0.05 / TRIALS))


@pytest.mark.parametrize("events_per_run", [0.02, 0.2, 0.5, 3])
def test_a_rare_event_keeps_the_interval_open(events_per_run):
    """Only the second variant has events. Student's interval alone is 0 to 0 if none is seen."""
    counts = np.random.default_rng(1).poisson([[[0]], [[events_per_run]]], (2, TRIALS, 10))
    low, high = np.nan_to_num(stats.gamma.ppf(0.025, counts)), stats.gamma.ppf(0.975, counts + 1)
    results = made_up(counts / 1e3, low / 1e3, high / 1e3)
    assert coverage(results, events_per_run / 1e3) > 0.95 - Z * np.sqrt(0.95 * 0.05 / TRIALS)


def test_no_signal_has_no_difference():
    values = np.array([[[1.0, 2, 3], [1, 2, 3]], [[2, 4, 6], [2, np.nan, 6]]])
    results = made_up(values, values - 1, values + 1, "low_snr_db", "dB")
    paired = vlcsim.paired_difference(results, "low_snr_db", {"variant": "a"})
    np.testing.assert_array_equal(paired["difference"], [[0, 0], [2, np.nan]])
    assert paired["low"].isnull().equals(paired["difference"].isnull())


@pytest.mark.parametrize(
    ("metric", "baseline", "message"),
    [
        ("ber", "None", "the baseline 'None' is not in the sweep. Choose from None, 'mine'"),
        (["ber"], None, "one metric"),
    ],
)
def test_a_slip_gets_a_remedy_that_works(metric, baseline, message):
    values = np.full((2, 1, 2), 0.1)
    results = made_up(values, values, values).assign_coords(variant=["null", "mine"])
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.paired_difference(results, metric, {"variant": baseline})
    assert vlcsim.paired_difference(results, "ber", {"variant": None})["pairs"].min() == 2


def test_pairing_narrows_the_interval_of_real_runs(standing, tmp_path, jobs):
    vary = {FOV: [18, 20], "link.min_snr_db": [None, -50]}
    results = vlcsim.sweep(standing, vary, tmp_path, replications=8, check=False, exact=False)
    name = "no_link_probability"
    paired = vlcsim.paired_difference(results, name, {FOV: 18, "link.min_snr_db": None})
    assert paired.isel({FOV: 0, "link.min_snr_db": 0}).to_dataarray().values.tolist() == [
        0,
        0,
        0,
        8,
    ]
    difference, low, high, _ = paired.to_dataarray().values[:, 1, 0]
    narrow, wide = results[name].values[:, 0]
    assert (low, high) == pytest.approx(stats.ttest_rel(wide, narrow).confidence_interval())
    # The tilt is uniform over 80°, so 5% of the 8 × 400 samples lie between the two limits.
    assert difference == pytest.approx(-0.05, abs=Z * np.sqrt(0.05 * 0.95 / 3200))
    _, own_low, own_high = pooled(results, name)
    assert high - low < 0.6 * np.hypot(*(own_high - own_low).values[:, 0])  # In theory, 0.31.
    shares = vlcsim.paired_difference(results, "serving_share", {FOV: 18})["difference"]
    assert shares.values[1, 0] == pytest.approx([-difference, 0])

    command = ("sweep", standing, "-o", tmp_path, "--replications", 8, "--no-check", "--no-exact")
    command += ("--vary", f"{FOV}=18,20", "--vary", "link.min_snr_db=None,-50")
    row = cli(*command, "--baseline", f"{FOV}=18").out.splitlines()[5].split()
    assert [float(row[k]) for k in (6, 7, 9)] == pytest.approx([difference, low, high], rel=1e-3)
    for baseline, message in ((f"{FOV}=19", "Choose from 18, 20"), ("users=1", "does not vary")):
        outcome = cli(*command, "--baseline", baseline)
        assert (outcome.code, message in outcome.err) == (2, True)
