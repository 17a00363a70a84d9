"""The words on a figure are whole, and name the right quantity and unit."""

import numpy as np
import pytest
import xarray as xr

import vlcsim
from vlcsim.presentation.plots import style


def axes():
    return style.new_figure().subplots()


def drawn_sweep(key, values):
    variables = {"exact_ber": (key, [0.1] * len(values)), "error": (key, [""] * len(values))}
    return vlcsim.plot_sweep(xr.Dataset(variables, {key: np.array(values)}), "ber", ax=axes())


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("noise.transconductance_s", "Noise transconductance (S)"),
        ("mobility.options.turns_per_s", "Mobility options turns (1/s)"),
        ("association.dwell_s", "Association dwell (s)"),
        ("link.target_ber", "Link target BER"),
    ],
)
def test_a_keys_unit(key, label):
    assert drawn_sweep(key, [1.0, 2.0]).get_xlabel() == label


def test_a_line_break_does_not_show_the_escape_of_a_dollar_sign():
    ax = drawn_sweep("variant", ["lamps_at_just$5", "other"])
    assert ax.get_xticklabels()[0].get_text() == "lamps_at_just\\$\n5"


def test_a_remark_that_is_the_end_of_an_earlier_one_is_kept():
    ax = axes()
    for label in ("130°", "30°", "30°"):
        style.caption(ax, f"{label}: No outage in this trace.")
    assert [line.partition(":")[0] for line in style.caption_text(ax).split("\n")] == [
        "130°",
        "30°",
    ]


def test_a_threshold_with_interference_is_one_of_the_sinr():
    trace = vlcsim.simulate(
        vlcsim.load_scenario("corridor", {"duration_s": 1, "link.interference": True})
    )
    ax = vlcsim.plot_outage_durations(trace, ax=axes(), snr_threshold_db=5)
    assert "(SINR < 5 dB)" in ax.get_xlabel()
