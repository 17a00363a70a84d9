"""A stored sweep takes more replications, the check or exact values later."""

import json
import sqlite3
from contextlib import closing

import pytest
import xarray as xr

import vlcsim

VARY = {"receiver.fov_deg": [10, 20]}
QUICK = {"check": False, "exact": False}


@pytest.fixture
def sweep(standing, tmp_path, jobs):
    """Return the results in one folder, and the number of runs that they took."""

    def run(**options):
        jobs.clear()
        return vlcsim.sweep(standing, VARY, tmp_path / "out", **options), len(jobs)

    return run


def test_each_step_runs_only_what_is_missing(sweep, standing):
    whole = vlcsim.sweep(standing, VARY, replications=3)
    optional = [name for name in whole if name.startswith("exact_") or name == "verdict"]
    for options, runs in [
        ({"replications": 2, **QUICK}, 4),
        ({"replications": 3, **QUICK}, 2),
        ({"replications": 1, "check": False}, 2),
        ({"replications": 3, "exact": False}, 6),
        ({"replications": 3}, 0),
        ({"replications": 2, **QUICK}, 0),
    ]:
        results, count = sweep(**options)
        absent = [n for n in optional if ("check" if n == "verdict" else "exact") in options]
        expected = whole.drop_vars(absent).isel(replication=slice(options["replications"]))
        xr.testing.assert_identical(results, expected)
        assert count == runs


def test_an_interrupted_extension_loses_nothing(sweep, standing):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    first, _ = sweep(replications=2, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        sweep(replications=4, progress=interrupt, **QUICK)
    again, count = sweep(replications=2, **QUICK)
    assert again.identical(first)
    assert count == 0
    results, count = sweep(replications=4, **QUICK)
    assert count == 3
    xr.testing.assert_identical(results, vlcsim.sweep(standing, VARY, replications=4, **QUICK))


def as_release_1_1_0(folder, **changes):
    """Rewrite a journal with the version, and without the values, that tell that release apart."""
    newer = ("zero_rate_probability", "zero_rate_probability_ci", "notes", "left out")
    with closing(sqlite3.connect(folder / "runs.sqlite")) as database, database:
        (identity,) = database.execute("SELECT identity FROM sweep").fetchone()
        database.execute(
            "UPDATE sweep SET identity = ?", [identity.replace(vlcsim.__version__, "1.1.0")]
        )
        for run, text in database.execute("SELECT * FROM runs").fetchall():
            values = {k: v for k, v in json.loads(text).items() if k not in newer} | changes
            database.execute("REPLACE INTO runs VALUES (?, ?)", (run, json.dumps(values)))


def test_an_earlier_release_keeps_its_estimates_but_not_its_verdicts(sweep, standing, tmp_path):
    whole = vlcsim.sweep(standing, VARY, replications=3)
    first, _ = sweep(replications=2, **QUICK)
    as_release_1_1_0(tmp_path / "out", verdict="old", exact_capacity_bps=1)
    with pytest.warns(vlcsim.VlcsimWarning, match="lack zero_rate_probability"):
        results, count = sweep(replications=3, **QUICK)
    assert count == 2 + 2
    xr.testing.assert_identical(results["ber"], whole["ber"])
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out" / "earlier-1.nc"), first)
    xr.testing.assert_identical(sweep(replications=3)[0], whole)


def test_an_earlier_release_with_other_estimates_is_left_as_it_is(sweep, tmp_path):
    sweep(**QUICK)
    as_release_1_1_0(tmp_path / "out", ber_ci=[0, 1])
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(vlcsim.VlcsimError, match="its ber no longer holds"):
        sweep(replications=2)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
