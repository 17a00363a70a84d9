"""Results as text, as HTML and as DataFrames, and the details that wait for --all."""

import dataclasses
import io
import json
import math
import re
import sys
import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest
from made_up_readings import BEAM, RANGES, scenario, table
from support import CORRIDOR, ROOT, cli, corridor

import vlcsim
from vlcsim.base.encodings import without_symbols
from vlcsim.presentation.designs import Case, Design

NAME = "<b>$x$ & $y$</td><script>"
FOV, OUTAGE = "receiver.fov_deg", "outage_probability"


@pytest.fixture(scope="module")
def trace():
    postures = {"<i>$a$": {"share": 0.5, "height_m": 0.8}}
    drops = {"model": "drop", "dwell_s": 0.1}
    return vlcsim.simulate(corridor(name=NAME, users=2, mobility=drops, postures=postures))


@pytest.fixture(scope="module")
def design():
    def case(fov_deg, x_m, outage, run):
        values = {FOV: fov_deg, "leds.positions_m": [[x_m, 0.5, 3.0]]}
        interval = {OUTAGE: (outage - 0.01, outage + 0.01)}
        return Case(values, {OUTAGE: outage}, interval, {OUTAGE: "exact"}, run, corridor())

    answer = case(41.5, 2.0, 0.125, {OUTAGE: (0.13, 0.11, 0.15)})
    about = {"feasible": True, "binding": (), "misses": {}, "notes": ()}
    return Design(**vars(answer), problem=NAME, start=case(None, 1.0, 0.5, {}), **about)


@pytest.fixture(scope="module")
def calibration():
    x_m, y_m = (axis.ravel() for axis in np.mgrid[0.25:4:0.5, 0.25:3:0.5])
    gains = vlcsim.probe(scenario(), x_m=x_m, y_m=y_m).gain.to_numpy()
    noise = 10 ** np.random.default_rng(0).normal(0, 0.01, gains.shape)
    return vlcsim.calibrate(scenario(), table(x_m, y_m, 1e6 * gains * noise), {BEAM: RANGES[BEAM]})


@pytest.fixture(scope="module")
def results(trace, design, calibration):
    recordings = ROOT / "tests" / "recordings" / "small"
    return {
        "summary": vlcsim.summarize(trace),
        "exact": vlcsim.exact(corridor(name=NAME)),
        "check": vlcsim.check(trace),
        "design": design,
        "start": design.start,
        "calibration": calibration,
        "orientation": vlcsim.fit(recordings / "phyphox.zip"),
        "trajectories": vlcsim.fit(recordings / "sumo_fcd.xml"),
    }


def parsed(result):
    """Parse the HTML strictly, so that an unescaped character is an error or a foreign tag."""
    root = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
    own = {"div", "p", "strong", "details", "summary", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in root.iter()} <= own
    assert "mathjax_ignore" in root.get("class").split()
    return root


def test_the_html_shows_the_same_words_and_numbers_as_the_prompt(results):
    for kind, result in results.items():
        shown = [
            text for part in parsed(result) if part.tag != "details" for text in part.itertext()
        ]
        assert without_symbols(" ".join(shown)).split() == repr(result).split(), kind
        assert re.search(r"\d", repr(result)), kind


def test_names_with_markup_stay_text(results):
    for result in (results["summary"], results["exact"], results["design"], corridor(name=NAME)):
        assert NAME in parsed(result).find("p/strong").text
    assert "<i>$a$" in [cell.text for cell in parsed(results["summary"]).iter("td")]
    assert "<i>$a$" in "".join(parsed(results["check"]).itertext())


def test_a_scenario_shows_the_given_keys_first_and_cuts_long_values():
    leds = {"positions_m": [[x / 10, 0, 3] for x in range(200)]}
    root = parsed(corridor(leds=leds))
    given, other = (
        {key.text: value.text for key, value in root.findall(f"{where}table/tbody/tr")}
        for where in ("", "details/")
    )
    assert float(given["orientation.tilt_deg.mean"]) == -29.67
    assert len(given["leds.positions_m"]) < 200
    assert float(other["association.delay_s"]) == 0


def test_a_summary_as_a_dataframe(results):
    summary = results["summary"]
    frame = summary.to_dataframe()
    assert list(frame.dtypes.items()) == [("value", float), ("low", float), ("high", float)]
    # The table leaves out the last of these, because it is 0.
    for name in (OUTAGE, "ber", "median_snr_db", "switching_probability"):
        assert tuple(frame.loc[name]) == (getattr(summary, name), *getattr(summary, f"{name}_ci"))
    assert "wifi_share" not in frame.index
    assert list(frame.filter(like="serving_share", axis=0).value) == list(summary.serving_share)


def test_a_dataframe_has_every_led_and_tells_no_signal_from_no_value():
    far = {"model": "static", "places_m": [[0, 50]]}
    dark = corridor(duration_s=1, leds__count=40, mobility=far, orientation=None)
    frame = vlcsim.summarize(vlcsim.simulate(dark)).to_dataframe()
    assert frame.value["median_snr_db"] == -math.inf
    assert math.isnan(frame.value["mean_stay_s"])
    assert frame.value["serving_share[39]"] == 0


def test_exact_statistics_as_a_dataframe(results):
    stats = results["exact"]
    frame = stats.to_dataframe()
    assert tuple(frame.loc[OUTAGE]) == (stats.outage_probability, stats.error[OUTAGE])
    assert frame.value["ber"] == stats.ber()
    assert frame.value["serving_share[7]"] == stats.serving_share[7]
    assert set(frame.index) <= set(results["summary"].to_dataframe().index)
    assert f"{stats.outage_probability:.3g}"[:-1] in repr(stats)


def test_a_check_as_a_dataframe(results):
    check = results["check"]
    assert list(check.to_dataframe().itertuples(name=None)) == [
        (test.name, test.expected, test.observed, *test.interval, test.verdict)
        for test in check.tests
    ]


def test_a_design_as_a_dataframe(design):
    frame, nan = design.to_dataframe(), math.nan
    assert list(frame) == ["value", "low", "high", "start", "start_low", "start_high"]
    expected = {
        FOV: [41.5, nan, nan, nan, nan, nan],
        "leds.positions_m[0][0]": [2, nan, nan, 1, nan, nan],
        "leds.positions_m[0][1]": [0.5, nan, nan, 0.5, nan, nan],
        OUTAGE: [0.125, 0.115, 0.135, 0.5, 0.49, 0.51],
        f"{OUTAGE} on a fresh seed": [0.13, 0.11, 0.15, nan, nan, nan],
    }
    assert list(frame.index) == list(expected)
    np.testing.assert_allclose(frame, list(expected.values()))


def test_a_calibration_as_a_dataframe(calibration):
    fit, frame = calibration, calibration.to_dataframe()
    assert tuple(frame.loc[BEAM]) == (
        fit.values[BEAM],
        *fit.intervals[BEAM],
        fit.start_values[BEAM],
    )
    assert list(frame.value[1:]) == [fit.start_rms_db, fit.rms_db, fit.held_out_rms_db]


def test_check_prints_the_verdict_and_the_failures_and_the_rest_with_all(trace, tmp_path):
    trace.to_netcdf(tmp_path / "t.nc")
    command = ("check", tmp_path / "t.nc", "--set", f"{FOV}=35")
    brief, full, document = cli(*command), cli(*command, "--all"), cli(*command, "--json")
    tests, skipped = (json.loads(document.out)[key] for key in ("tests", "skipped"))
    failed = [test["name"] for test in tests if test["verdict"] == "mismatch"]
    assert brief.code == full.code == 1
    assert brief.out.startswith("Verdict: mismatch\n")
    assert f"Tests: {len(failed)} failed" in brief.out
    rows = [
        line for line in brief.out.splitlines() if line.split()[-1:] in (["pass"], ["mismatch"])
    ]
    assert [row.split("  ")[0].strip() for row in rows[1:]] == failed
    assert all(f"Not tested: {test['name']}" in brief.out for test in skipped)
    assert all(test["name"] in full.out for test in tests)


def test_each_leds_share_waits_for_all(trace, tmp_path):
    trace.to_netcdf(tmp_path / "t.nc")
    for command in (
        ("summary", tmp_path / "t.nc"),
        ("stats", CORRIDOR, "--set", "orientation.tilt_deg=0"),
    ):
        brief = cli(*command).out
        assert "Share of LED" not in brief
        assert "--all" in brief
        assert cli(*command, "--all").out.count("Share of LED") == 8


def test_every_result_prints_into_a_file_in_windows_1252(results, trace, design):
    failed = vlcsim.check(trace, against=corridor(users=2, orientation__tilt_deg=10))
    limited = dataclasses.replace(design, problem="outage ≤ 0.1 and 300 lx ≥ −1")
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    print(*results.values(), failed, limited, trace, corridor(), file=stream, flush=True)
    assert b"outage <= 0.1 and 300 lx >= -1" in stream.buffer.getvalue()


def test_letters_that_standard_output_lacks_are_escaped(monkeypatch):
    named = corridor(name="José 张 ≤ 🙂", duration_s=1)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(vlcsim.summarize(vlcsim.simulate(named)), named, flush=True)
    assert stream.buffer.getvalue().startswith(b"Jos\xe9 \\u5f20 <= \\U0001f642")
    assert tomllib.loads(str(named))["name"] == named.name
