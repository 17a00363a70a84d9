"""Traces that are damaged, foreign, or changed with xarray."""

import random

import numpy as np
import pytest
import xarray as xr
from support import corridor

import vlcsim


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("traces") / "essai n° 1.nc"
    vlcsim.simulate(corridor(duration_s=5, users=2), path).close()
    return path


@pytest.fixture
def trace(saved):
    return xr.load_dataset(saved)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.nc"


FILES = {
    "empty": (lambda content: b"", "is empty"),
    "text": (lambda content: b"time,x\n0,1\n", "not a netCDF file"),
    "cut in the signature": (lambda content: content[:5], "cut short"),
    "cut in the header": (lambda content: content[:2000], "cut short"),
    "one byte short": (lambda content: content[:-1], "cut short"),
    "copied as text": (lambda content: content.replace(b"\n", b"\r\n"), "not a netCDF file"),
}


@pytest.mark.parametrize(("change", "message"), FILES.values(), ids=FILES)
def test_a_file_that_is_no_whole_trace_says_why(saved, path, change, message):
    path.write_bytes(change(saved.read_bytes()))
    with pytest.raises(vlcsim.VlcsimError, match=f"t.nc: .*{message}"):
        vlcsim.open_trace(path)


def test_a_netcdf3_copy_opens_unless_it_is_cut_short(trace, path):
    trace.to_netcdf(path, format="NETCDF3_64BIT")
    assert vlcsim.summarize(path).ber == pytest.approx(float(trace.bit_errors.sum() / 1e6))
    path.with_name("cut.nc").write_bytes(path.read_bytes()[:-20_000])
    with pytest.raises(vlcsim.VlcsimError, match="cut short"):
        vlcsim.open_trace(path.with_name("cut.nc"))


@pytest.mark.parametrize(
    "selection",
    [{"time": slice(100, 300)}, {"user": 1}, {"time": slice(None, None, 3)}, {"time": 7, "led": 0}],
)
def test_a_slice_that_xarray_saved_again_gives_the_numbers_of_that_slice(trace, path, selection):
    part = trace.isel(selection)
    part.transpose().to_netcdf(path)
    summary = vlcsim.summarize(path)
    assert summary.ber == pytest.approx(float(part.bit_errors.sum() / part.bits.sum()))
    assert summary.no_link_probability == pytest.approx(float((part.serving_led < 0).mean()))


CHANGES = {
    "foreign": (lambda t: xr.Dataset({"rain": ("day", [1.0])}), "someone else's netCDF"),
    "newer": (lambda t: t.assign_attrs(trace_format=2), "format 2, newer .* Upgrade"),
    "scenario": (lambda t: t.assign_attrs(scenario="leds = "), "scenario in the trace is damaged"),
    "memory": (lambda t: t.assign_attrs(memory_s=np.inf), "memory_s or episode_s is damaged"),
    "dropped": (lambda t: t.drop_vars("bits"), "lost its variable bits"),
    "no time": (lambda t: t.drop_vars("time"), "lost its user or time"),
    "nothing": (lambda t: t.isel(time=slice(0)), "no sample"),
    "gaps": (lambda t: t.isel(time=[0, 1, 2, 50]), "not evenly spaced"),
    "backward": (lambda t: t.isel(time=slice(None, None, -1)), "not evenly spaced"),
    "masked": (lambda t: t.where(t.x > t.x.mean()), "holds NaN"),
    "stacked": (lambda t: xr.concat([t, t], "run", data_vars="all"), "has the dimensions"),
    "renamed": (lambda t: t.rename_dims(time="sample"), "has the dimensions"),
    "one user's": (lambda t: t.assign(bits=t.bits[0].variable), "bits has the dimensions"),
    "dates": (lambda t: t.assign_coords(time=np.arange(500).astype("M8[s]")), "plain numbers"),
    "no such LED": (lambda t: t.assign(serving_led=t.serving_led * 0 + 8), "8, which no run gives"),
    "errors": (lambda t: t.assign(bit_errors=t.bits + 1), "more bit errors than bits"),
    "too fast": (lambda t: t.assign(bits=t.bits * 2), "2000, which no run gives"),
    "negative": (lambda t: t.assign(bits=-t.bits), "which no run gives"),
}


@pytest.mark.parametrize(("change", "message"), CHANGES.values(), ids=CHANGES)
def test_a_change_that_would_spoil_the_numbers_is_refused(trace, change, message):
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.summarize(change(trace))


@pytest.mark.parametrize("text", ["", "[]", '{"normal": {}}', 3])
def test_a_damaged_list_of_plugins_is_refused(trace, text):
    with pytest.raises(vlcsim.VlcsimError, match="attribute plugins is damaged"):
        vlcsim.check(trace.assign_attrs(plugins=text))


def test_random_damage_gives_numbers_or_a_refusal(saved, tmp_path):
    rng, refused = random.Random(1), 0
    for attempt in range(30):
        content = bytearray(saved.read_bytes())
        for _ in range(4):  # Most of the structure lies near the start.
            content[rng.randrange(rng.choice([20_000, len(content)]))] = rng.randrange(256)
        (tmp_path / f"{attempt}.nc").write_bytes(content)
        try:
            assert 0 <= vlcsim.summarize(tmp_path / f"{attempt}.nc").no_link_probability <= 1
        except vlcsim.VlcsimError:
            refused += 1
    assert 0 < refused < 30
