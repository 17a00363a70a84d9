"""Keys that change together, in Python and from a file."""

import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
from support import cli, corridor

import vlcsim
from vlcsim.presentation.sweep_tables import sweep_blocks
from vlcsim.studies.sweeps.variants import read_variants

FOV, HIGH = "receiver.fov_deg", "orientation.tilt_deg.high"


def test_a_variant_has_only_its_own_keys(standing, tmp_path, jobs):
    variants = {"both": {FOV: 10, HIGH: 20}, "one": {FOV: 5}, "unchanged": {}}
    vary = {"orientation.tilt_deg.low": [-40, -60]}
    results = vlcsim.sweep(
        standing, vary, tmp_path / "out", variants=variants, overrides={FOV: 20}, exact_only=True
    )
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out" / "sweep.nc"), results)
    assert results["variant"].values.tolist() == list(variants)
    assert json.loads(results.attrs["variants"]) == variants
    in_view = [[20 / 60, 10 / 80, 40 / 80], [20 / 80, 10 / 100, 40 / 100]]
    np.testing.assert_allclose(1 - results["exact_no_link_probability"], in_view, atol=1e-6)


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ({}, "at least one"),
        ([{FOV: 10}], "by name"),
        ({FOV: 10}, "values by key"),
        ({1: {}}, "cannot name"),
        ({"a": {"seed": 1}}, "share their seeds"),
        ({"a": {HIGH: 1}}, "sets it too"),
        ({"a": {}, "b": {"receiver.fov": 1}}, r"Did you mean 'fov_deg'[\s\S]*variant=b"),
        ({"a": {"link.min_snr_db": 1}}, "Leave one"),
    ],
)
def test_bad_variants_are_refused_before_any_run(standing, jobs, variants, message):
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.sweep(standing, {HIGH: [30]}, variants=variants, snr_threshold_db=3)
    assert not jobs


def test_a_file_changes_only_the_keys_that_it_names(tmp_path):
    path = tmp_path / "variants.toml"
    path.write_text(
        '[a]\nlink.min_snr_db = "None"\n"room.plan" = {path = "p.dxf"}\n[a.receiver]\nfov_deg = 9\n'
        '[b]\norientation.tilt_deg = {distribution = "normal", mean = 1, std = 2}\n[c]\n',
        encoding="utf-16",
        newline="\r\n",
    )
    assert read_variants(path) == {
        "a": {"link.min_snr_db": None, "room.plan": {"path": "p.dxf"}, FOV: 9},
        "b": {"orientation.tilt_deg": {"distribution": "normal", "mean": 1, "std": 2}},
        "c": {},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no variant"),
        ("users = 2", "belongs to no variant"),
        ("[a]\nreceiver.fov_deg = 2,5", "decimal point"),
        ('[a]\nreceiver.fov_deg = 2\n"receiver.fov_deg" = 3', "twice"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "v.toml").write_text(text)
    with pytest.raises(vlcsim.VlcsimError, match=f"(?s)v.toml.*{message}"):
        read_variants(tmp_path / "v.toml")


def test_names_stay_text(standing, tmp_path, jobs):
    (tmp_path / "v.toml").write_text(f'["=1+1"]\n{FOV} = 10\n["[red]<b>$x$"]\n{FOV} = 20\n')
    command = ("sweep", standing, "-o", tmp_path / "out", "--variants", tmp_path / "v.toml")
    command += ("--no-check", "--no-exact", "--baseline", "variant==1+1")
    lines = cli(*command, "--plot", tmp_path / "a.svg").out.splitlines()
    assert [line.split()[0] for line in lines[3:5]] == ["=1+1", "[red]<b>$x$"]
    first, second = csv.DictReader(io.StringIO(cli(*command, "--csv").out))
    assert [first["variant"], second["variant"]] == ["'=1+1", "[red]<b>$x$"]
    expected = float(second["ber"]) - float(first["ber"])
    assert float(second["ber_difference"]) == pytest.approx(expected)


def test_the_table_marks_an_overloaded_queue_and_a_removed_key(jobs):
    vary = {"traffic.rate_bps": [1e3, 1e6], "link.min_snr_db": [None]}
    results = vlcsim.sweep(
        corridor(duration_s=5, traffic={"arrivals": "poisson", "rate_bps": 1}),
        vary,
        check=False,
        exact=False,
    )
    _, (header, rows), *notes = sweep_blocks(results, ["packet_loss"])
    assert header[-1] == "Overloaded runs"
    assert [(row[1], row[-1]) for row in rows] == [("None", "0"), ("None", "1")]
    assert "Lower traffic.rate_bps" in "".join(notes)


def test_variants_need_no_varied_key(standing):
    result = vlcsim.sweep(standing, variants={"one": {FOV: 5}, "unchanged": {}}, exact_only=True)
    assert list(result["variant"]) == ["one", "unchanged"]
    assert FOV not in result.dims
