"""`calibrate` finds known values again, and says where the readings cannot support a fit."""

import json

import numpy as np
import pandas as pd
import pytest
from exports import workbook
from made_up_readings import (
    BEAM,
    LAMP,
    LEVELS,
    RANGES,
    ROOM,
    TRUTH,
    covers,
    fit_again,
    readings,
    scenario,
    table,
    true_scenario,
)
from scipy import optimize, stats
from support import ROOT, Z, assert_95_percent_coverage, cli

import vlcsim
from vlcsim import VlcsimError, VlcsimWarning
from vlcsim.studies.calibration.uncertainty import blocks_of

REAL = ROOT.parent / "shared" / "measurements"
VARY = {BEAM: RANGES[BEAM]}
X_M, Y_M = (axis.ravel() for axis in np.mgrid[0.25:4:0.5, 0.25:3:0.5])
LEDS = ["led_0", "led_1", "led_2"]


def lambertian(beam_deg, z_m=0.8):
    """Return the gains of a level receiver in closed form, shape (positions, LEDs)."""
    order, (x_m, y_m, _) = -np.log(2) / np.log(np.cos(np.radians(beam_deg))), LEDS_M.T
    rise_m = 2.5 - np.reshape(z_m, (-1, 1))
    squares_m2 = (X_M[:, None] - x_m) ** 2 + (Y_M[:, None] - y_m) ** 2 + rise_m**2
    return (order + 1) / (2 * np.pi * squares_m2) * (rise_m**2 / squares_m2) ** ((order + 1) / 2)


LEDS_M = scenario().leds.positions()
CLEAN = table(X_M, Y_M, 700 * lambertian(48) * LEVELS)
NOISY = CLEAN.copy()
NOISY[LEDS] *= 10 ** np.random.default_rng(0).normal(0, 0.03, (len(CLEAN), 3))
NOISY = NOISY.round(4)


def test_a_beam_and_the_levels_are_found_in_a_closed_form():
    fit = vlcsim.calibrate(scenario(), CLEAN, VARY)
    assert fit.values[BEAM] == pytest.approx(48, abs=0.01)
    assert fit.scenario.leds.half_power_angle_deg == fit.values[BEAM]
    assert fit.scenario.leds.levels == pytest.approx(LEVELS, rel=1e-3)
    assert fit.rms_db < 0.002 < 0.3 < fit.start_rms_db
    np.testing.assert_allclose(fit.residuals["predicted"], CLEAN[LEDS].to_numpy().ravel(), 1e-3)


def test_without_scales_the_levels_stay_and_without_keys_nothing_is_fitted():
    fit = vlcsim.calibrate(scenario(beam_deg=48), CLEAN, scales=False)
    assert (fit.values, fit.scenario.leds.levels) == ({}, None)
    by_led_db = fit.residuals.groupby("led")["residual_db"].mean()
    np.testing.assert_allclose(by_led_db - by_led_db[1], 10 * np.log10(LEVELS), atol=1e-6)


def test_lux_are_absolute_and_heights_count():
    z_m = np.resize([0.2, 0.8, 1.1], X_M.size)
    lux = {"x": X_M, "y": Y_M, "z (cm)": 100 * z_m, "E (lx)": 900 * lambertian(60, z_m).sum(axis=1)}
    start = scenario(flux_lm=1000)
    assert vlcsim.calibrate(start, pd.DataFrame(lux)).rms_db == pytest.approx(-10 * np.log10(0.9))
    fit = vlcsim.calibrate(start, pd.DataFrame(lux), {"leds.flux_lm": (10, 5000)})
    assert fit.values["leds.flux_lm"] == pytest.approx(900, rel=1e-3)
    assert fit.scenario.leds.levels is None
    with pytest.raises(VlcsimError, match=r"Give leds\.flux_lm"):
        vlcsim.calibrate(scenario(), pd.DataFrame(lux))


def test_angles_count_and_may_be_in_radians():
    angles_deg = {"tilt": np.resize([0, 10, 20], X_M.size), "azimuth": 40 * X_M, "roll": 3 * Y_M}
    gain = vlcsim.probe(scenario(), X_M, Y_M, **{f"{k}_deg": v for k, v in angles_deg.items()}).gain
    in_radians = {f"{name} (rad)": np.radians(deg) for name, deg in angles_deg.items()}
    assert (
        vlcsim.calibrate(scenario(), table(X_M, Y_M, gain.values).assign(**in_radians)).rms_db
        < 1e-6
    )


def test_the_fit_and_the_held_out_error_are_those_of_plain_refits():
    measured_db = 10 * np.log10(NOISY[LEDS].to_numpy())

    def errors_db(p, rows):
        return (measured_db - 10 * np.log10(lambertian(p[0])) - p[1:])[rows].ravel()

    def refit(rows):
        start = [50, 28, 28, 28]
        return optimize.least_squares(errors_db, start, loss="cauchy", f_scale=0.5, args=(rows,)).x

    every = np.arange(X_M.size)
    blocks = blocks_of(np.array([X_M, Y_M]))
    held_out_db = np.hstack([errors_db(refit(np.setdiff1d(every, own)), own) for own in blocks])
    fit = vlcsim.calibrate(scenario(), NOISY, VARY)
    assert fit.values[BEAM] == pytest.approx(refit(every)[0], abs=0.02)
    excess_db = np.sqrt(np.mean(held_out_db**2)) - fit.rms_db
    assert fit.held_out_rms_db - fit.rms_db == pytest.approx(excess_db, rel=0.25)


def test_the_intervals_cover_with_noise_clipping_and_blockage():
    """The benchmark `measurements` does this for three keys in a room that reflects."""
    truth, start = true_scenario(has_walls=False), scenario(lamp_x_m=TRUTH[LAMP])

    def is_covered(seed):
        frame, limit = readings(truth, seed)
        return covers(vlcsim.calibrate(start, frame, VARY, detection_limit=limit))

    assert_95_percent_coverage(is_covered)


def assert_found(fit):
    for key, (low, high) in fit.intervals.items():
        assert high - low < 0.25 * np.ptp(RANGES[key])
        assert abs(fit.values[key] - TRUTH[key]) < Z * (high - low) / 2 / stats.t.ppf(0.975, 15)


def test_a_beam_a_wall_and_a_lamp_are_found_together():
    assert_found(fit_again(0))


def test_clipping_leaves_no_bias_in_many_readings():
    frame, limit = readings(true_scenario(has_walls=False), 0, count=20_000)
    assert_found(
        vlcsim.calibrate(scenario(lamp_x_m=TRUTH[LAMP]), frame, VARY, detection_limit=limit)
    )


def test_in_a_plan_a_missing_pillar_shows_in_the_residuals(tmp_path):
    plan = {"outline_m": [[0, 0], [4, 0], [4, 3], [0, 3]], "height_m": 2.6, "bounces": 0}
    pillar = {"obstacles": [{"x_m": [1.35, 1.65], "y_m": [1.35, 1.65]}]}
    gain = vlcsim.probe(scenario(beam_deg=48, room=plan | pillar), X_M, Y_M).gain.to_numpy()
    frame, limit = table(X_M, Y_M, gain), gain[gain > 0].min() / 10
    fit = vlcsim.calibrate(
        scenario(room=plan), frame, VARY, detection_limit=limit, figure=tmp_path / "map.png"
    )
    assert fit.values[BEAM] == pytest.approx(48, abs=0.5)
    assert (gain == 0).sum() > 5
    np.testing.assert_array_equal(fit.residuals["residual_db"] < -3, gain.ravel() == 0)
    fit = vlcsim.calibrate(scenario(room=plan | pillar), frame, VARY, detection_limit=limit)
    assert fit.residuals["residual_db"].abs().max() < 0.01
    with pytest.raises(VlcsimError, match=r"a reading is at .* inside room\.obstacles\[0\]"):
        vlcsim.calibrate(scenario(room=plan | pillar), frame.assign(x=1.5, y=1.5))


IN_DB = NOISY.assign(**{led: 10 * np.log10(NOISY[led]) + 30 for led in LEDS})


@pytest.mark.parametrize(
    ("frame", "vary", "overrides", "message"),
    [
        (NOISY, {BEAM: (50, 85)}, {}, "ends at a bound"),
        (NOISY, VARY | {"receiver.area_cm2": (0.5, 2)}, {}, r"do not determine receiver\.area"),
        (NOISY, VARY | {"receiver.height_m": (0, 1.5)}, {}, "can hardly tell"),
        (NOISY, {}, {"receiver.fov_deg": 55}, "predicts no light for"),
        (NOISY.assign(led_1=np.nan), VARY, {}, "No reading of led_1"),
        (NOISY.rename(columns={"led_0": "led_5"}), {}, {}, "order of the LEDs"),
        (NOISY.assign(x=NOISY["x"].mask(NOISY.index == 7)), {}, {}, "left out.* line 7"),
        (IN_DB, {}, {}, "look like dB"),
        (NOISY.assign(led_1=NOISY["led_0"]), VARY, {}, r"readings of led_1 \(LED 1\) are more"),
    ],
)
def test_what_is_doubtful_gives_a_warning(frame, vary, overrides, message):
    with pytest.warns(VlcsimWarning, match=message):
        vlcsim.calibrate(scenario(), frame, vary, overrides=overrides)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (NOISY[:3], {}, "too few readings"),
        (NOISY[:0], {}, "too few readings"),
        (NOISY, {"detection_limit": 1e9}, "too few readings"),
        (NOISY, {"detection_limit": -1}, "0 or more"),
        (NOISY.drop(columns="led_1"), {}, "readings is 2 .* LEDs is 3"),
        (NOISY.drop(columns="y"), {}, "no column y"),
        (NOISY[["x", "y"]], {}, "no column holds readings"),
        (NOISY.assign(lux=1.0), {}, "Keep one"),
        (NOISY[["x", "y"]].assign(flux=1.0), {}, "no column holds readings"),
        (NOISY.assign(x=100 * X_M), {"overrides": {"room": ROOM}}, "x = 375 m, outside the room"),
        (NOISY.rename(columns={"led_0": "led_0 (dBm)"}), {}, "are in dB"),
        (NOISY.assign(**{led: IN_DB[led] - 90 for led in LEDS}), {}, "look like dB"),
        (NOISY, {"vary": {"leds.levels[1]": (0.5, 2)}}, r"Give leds\.levels its starting"),
        (NOISY, {"vary": {"users": (1, 5)}}, "whole numbers"),
        (NOISY, {"vary": {"leds.beam": (1, 5)}}, "No candidate"),
        (NOISY.to_numpy(), {}, "a path or a DataFrame"),
    ],
)
def test_what_cannot_be_fitted_is_refused(frame, options, message):
    with pytest.raises(VlcsimError, match=message):
        vlcsim.calibrate(scenario(), frame, **options)


CSV = NOISY.to_csv(index=False, lineterminator="\n")
IN_CM = NOISY.assign(x=100 * X_M, y=100 * Y_M).to_csv(index=False, header=False)
SAVED = {
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "index": NOISY.to_csv(),
    "centimetres": f"X (cm),Y [cm],RSS 1,RSS 2,RSS 3\n{IN_CM}",
    "a row of units": f"x,y,L1,L2,L3\ncm,[cm],mV,mV,mV\n{IN_CM}",
    "order": NOISY[["led_2", "y", "led_1", "x", "led_0"]].to_csv().replace("led_2", "led_10"),
    "gaps": CSV.replace("\n", "\n,,,,\n1,1,,,\n", 3),
    "ids with #": NOISY.rename(index="P#{}".format).to_csv(),
    "quoted #": NOISY.rename(index="P, # {}".format).to_csv(),
    "comments": CSV.replace("\n", '\n# 1,2,3,4,5\n1,1 # "Dark",9,9\n', 3),
    "workbook": workbook({"Room": [["Survey"], list(NOISY), *NOISY.to_numpy().tolist()]}),
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them_give_the_same_fit(tmp_path, name):
    content = SAVED[name]
    (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    fit, clean = (vlcsim.calibrate(scenario(), source, VARY) for source in (tmp_path / "t", NOISY))
    assert fit.values == pytest.approx(clean.values)
    assert fit.scenario.leds.levels == pytest.approx(clean.scenario.leds.levels)


@pytest.mark.parametrize(
    ("cell", "ending"),
    [("#N/A", ""), ("#DIV/0!", ""), ("1.569,5", " Save it without thousands separators.")],
)
def test_a_cell_that_is_no_number_is_shown_and_costs_no_other_cell(tmp_path, cell, ending):
    lines = SAVED["decimal commas"].split("\n")
    x, y, _, *others = lines[5].split(";")
    lines[5] = ";".join([x, y, cell, *others])
    lines.insert(3, "# A comment counts as a line.")
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.warns(VlcsimWarning, match=f"line 7 on, which has '{cell}'.{ending}$"):
        fit = vlcsim.calibrate(scenario(beam_deg=48), tmp_path / "t.csv")
    assert len(fit.residuals) == NOISY[LEDS].size - 1


def test_the_printed_median_error_ignores_a_blocked_reading():
    blocked = CLEAN.assign(led_0=CLEAN["led_0"].mask(CLEAN.index == 7, CLEAN["led_0"] / 100))
    fit = vlcsim.calibrate(scenario(beam_deg=48), blocked)
    assert fit.rms_db == pytest.approx(20 / np.sqrt(CLEAN[LEDS].size), rel=1e-3)
    assert "median error is 0.00 dB" in str(fit)
    assert "levels are 0.8, 1, 1.3." in str(fit)


def test_the_command_writes_a_scenario_and_never_over_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "room.toml").write_text(scenario().to_toml())
    (tmp_path / "light.toml").write_text(CSV)
    command = ["calibrate", "room.toml", "light.toml", "--vary", f"{BEAM}=20:85"]
    found = json.loads(cli(*command, "--json").out)["values"][BEAM]
    assert "held-out" in cli(*command, "-o", "fitted.toml").out
    assert vlcsim.load_scenario("fitted.toml").leds.half_power_angle_deg == found
    for name in ("room.toml", "light.toml"):
        assert "also an input" in cli(*command, "-o", name, "--figure", "fit.png").err
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["fitted", "light", "room"]


@pytest.mark.skipif(not REAL.is_dir(), reason="The measured readings are not part of the project.")
@pytest.mark.parametrize(
    ("run", "low_deg", "high_deg"),
    [("level_1", 72.6, 76.6), ("level_2", 65, 78), ("blocked_1", 65, 78), ("blocked_2", 65, 78)],
)
def test_the_beam_of_real_lamps(run, low_deg, high_deg):
    x_m, y_m = [0.351, 3.56, 1.711, 3.5, 0.352], [1.342, 1.15, 3.305, 6.249, 5.972]
    positions_m = np.column_stack([x_m, y_m, [2.832, 2.841, 2.84, 2.833, 2.839]]).tolist()
    hall = {"leds.positions_m": positions_m, "receiver.height_m": 0.31}
    fit = vlcsim.calibrate(scenario(), REAL / f"cart_{run}.csv", VARY, overrides=hall)
    assert low_deg <= fit.values[BEAM] <= high_deg
    assert run != "level_1" or fit.rms_db <= 0.28
