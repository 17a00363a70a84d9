import numpy as np
import pytest
import xarray as xr
from support import ROOT, corridor, normal, uniform

import vlcsim
from vlcsim.maps import probing

ROOM = {"x_m": [-1, 4], "y_m": [-1, 1], "height_m": 3}
KOMINE = ROOT / "scenarios" / "komine.toml"


@pytest.mark.parametrize("room", [None, ROOM], ids=["open", "room"])
@pytest.mark.parametrize("interference", [False, True])
def test_a_probe_equals_a_trace_at_the_same_poses(room, interference, monkeypatch):
    monkeypatch.setattr(probing, "_CHUNK_VALUES", 300)
    scenario = corridor(
        room=room,
        body={},
        leds__count=2,
        leds__power_w=3,
        link={"bandwidth_hz": 2e7, "interference": interference},
        receiver__fov_deg=60,
        mobility={"model": "waypoint", "x_m": uniform(0, 3), "y_m": uniform(-1, 1)},
        orientation__azimuth_deg=normal(0, 20),
        orientation__roll_deg=normal(0, 20),
    )
    trace = vlcsim.simulate(scenario)
    angles = {f"{name}_deg": trace[name] for name in ("tilt", "azimuth", "roll", "heading")}
    found = vlcsim.probe(scenario, trace.x, trace.y, **angles)
    for name in ("gain", "serving_led", "snr"):
        xr.testing.assert_allclose(found[name].variable, trace[name].variable, rtol=1e-9, atol=0)
    np.testing.assert_array_equal(found.time, trace.time)
    np.testing.assert_allclose(found.received_power, 3 * trace.gain.sum("led"))
    unlit = vlcsim.probe(vlcsim.load_scenario(scenario, {"room": None}), trace.x, trace.y, **angles)
    np.testing.assert_allclose(found.direct_gain, unlit.gain)
    assert (found.gain > found.direct_gain).any() == (room is not None)


def test_under_an_led_and_out_of_its_sight():
    found = vlcsim.probe(corridor(), [3, 4.5])
    gain = 1e-4 / (np.pi * 2**2)
    assert found.gain.dims == ("point", "led")
    assert found.gain.sum("led").values == pytest.approx([gain, 0])
    assert found.snr.values == pytest.approx([10**12.5 * gain**2, 0])
    assert found.serving_led.values.tolist() == [1, -1]
    assert "received_power" not in found
    assert all("units" in variable.attrs for variable in found.variables.values())


def test_data_arrays_broadcast_by_name(tmp_path):
    x_m, y_m = xr.DataArray([1, 2, 3], dims="x"), xr.DataArray([1, 4], coords={"row": ["a", "b"]})
    tilt_deg = xr.DataArray([[0, 10, 20], [30, 40, 50]], dims=("row", "x"))
    found = vlcsim.probe(KOMINE, x_m, y_m, tilt_deg=tilt_deg)
    assert found.gain.dims == ("x", "row", "led")
    one = vlcsim.probe(KOMINE, 2, 4, tilt_deg=40)
    np.testing.assert_allclose(found.gain.sel(x=2, row="b"), one.gain)
    found.to_netcdf(tmp_path / "probe.nc")
    assert vlcsim.probe(KOMINE, []).gain.shape == (0, 4)


def along(dim, size, **options):
    return xr.DataArray(np.zeros(size), dims=dim, **options)


@pytest.mark.parametrize(
    ("pose", "message"),
    [
        ({"x_m": [0, np.nan]}, "x_m holds nan"),
        ({"roll_deg": np.inf}, "roll_deg holds inf"),
        ({"y_m": "1"}, "y_m must be a number"),
        ({"y_m": None}, "y_m must be a number"),
        ({"y_m": [[0], [0, 1]]}, "y_m must be a number"),
        ({"x_m": np.zeros((2, 2))}, "2 dimensions without names"),
        ({"x_m": [0, 1], "tilt_deg": [0, 1, 2]}, "x_m has 2 values .* tilt_deg has 3"),
        ({"y_m": [0, 1.5]}, "y = 1.5 m, outside the room"),
        ({"x_m": along("a", 10**5), "y_m": along("b", 10**5)}, "past the limit"),
        ({"x_m": along("led", 2)}, "'led'.*Rename"),
        (
            {"x_m": along("a", 1, coords={"a": [0]}), "y_m": along("a", 1, coords={"a": [1]})},
            "label one dimension in different ways",
        ),
    ],
)
def test_bad_poses_are_refused_by_name(pose, message):
    scenario = corridor(room=ROOM, leds__count=2, mobility__x_m=None)
    with pytest.raises(vlcsim.VlcsimError, match=message):
        vlcsim.probe(scenario, **{"x_m": 0} | pose)


def test_scattered_poses_in_a_room_keep_their_order():
    x_m, y_m = np.random.default_rng(1).uniform([0, -0.5], [20, 0.5], (40, 2)).T
    together = vlcsim.probe("hallway", x_m=x_m, y_m=y_m)["gain"].to_numpy()
    alone = [vlcsim.probe("hallway", x_m=x, y_m=y)["gain"] for x, y in zip(x_m, y_m, strict=True)]
    np.testing.assert_allclose(together, alone, rtol=1e-6)
