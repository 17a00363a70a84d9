"""Calibration: compare a scenario with measured light, and fit some of its keys to it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vlcsim.base import files
from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.base.errors import VlcsimError, printable, quietly, warn
from vlcsim.geometry.frames import Pose
from vlcsim.maps.probing import read_poses, values_each
from vlcsim.presentation.calibrations import Calibration
from vlcsim.readers.measurements import Measurements, read_measurements
from vlcsim.scenario import Scenario
from vlcsim.studies import outputs
from vlcsim.studies.calibration import cautions
from vlcsim.studies.calibration.residuals import DARK_DB, LARGEST_DB, Readings, to_db
from vlcsim.studies.calibration.search import Fractions, Search
from vlcsim.studies.calibration.uncertainty import uncertainty
from vlcsim.studies.designs.space import DesignVariable, Space, is_number
from vlcsim.system import ScenarioSource, load_scenario, system_of
from vlcsim.system.room_rules import require_free

_FEWEST_POSES, _READINGS_PER_UNKNOWN = 4, 2
# A first search on this many poses finds the minimum roughly, and the noise. A second uses all.
_ROUGH_POSES = 500
_NEAR_A_BOUND = 2e-3  # Of a range. The search approaches a bound, but never reaches it.


def calibrate(
    scenario: ScenarioSource,
    readings: files.PathLike | pd.DataFrame,
    vary: Mapping[str, tuple[float, float]] | None = None,
    *,
    detection_limit: float | None = None,
    scales: bool = True,
    output: files.PathLike | None = None,
    figure: files.PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] | None = None,
) -> Calibration:
    """Compare a scenario with measured light, and fit some of its keys to it.

    The residuals are in optical dB, and the loss is Cauchy's at 0.5 dB, so that a blocked reading
    has almost no effect. Readings for each LED may have any linear unit, which is fitted as one
    common factor. Lux are absolute.

    Args:
        scenario: The start. From `load_scenario`, or anything that it takes.
        readings: A table's path or a DataFrame. Its columns are x, y, any of z, tilt, azimuth, roll
            and heading, and either a numbered column for each LED or one of lux.
        vary: The ends of up to six keys' ranges, such as {"leds.half_power_angle_deg": (20, 85)}.
            Without it, no key is fitted.
        detection_limit: A reading at or below this says only that the light was no stronger.
        scales: Whether each LED gets a scale of its own. They go into `leds.levels`, with a median
            of 1. Lux have no scales.
        output: A TOML file for the fitted scenario.
        figure: A PNG, SVG or PDF file for measured against predicted, and a map of the residuals.
        overrides: As in `load_scenario`.
        plugins: As in `load_scenario`.

    Returns:
        `values` and their 95% `intervals` by key, the fitted `scenario`, the errors `start_rms_db`,
        `rms_db` and `held_out_rms_db`, and a DataFrame of `residuals`.
    """
    if not isinstance(readings, str | os.PathLike | pd.DataFrame):
        raise VlcsimError(f"The readings are a path or a DataFrame, not {type(readings).__name__}.")
    if detection_limit is not None and not (is_number(detection_limit) and detection_limit >= 0):
        raise VlcsimError(
            f"The detection limit is {detection_limit!r:.40}. Give a number of 0 or more, in the "
            "unit of the readings."
        )
    start = load_scenario(scenario, overrides, plugins)
    space = None
    if vary is not None and not (isinstance(vary, Mapping) and not vary):
        space = Space(start, vary, place_leds=False)
    inputs = [] if isinstance(readings, pd.DataFrame) else [readings]
    outputs.require_writable(start, output, figure, inputs)
    measured = read_measurements(readings, led_count=start.leds.number)
    result = _fit(start, space, measured, detection_limit, scales=scales)
    for sentence in result.warnings:
        warn(sentence)

    @files.all_or_none()
    def save() -> None:
        if figure is not None:
            from vlcsim.presentation.plots import calibrations, style

            style.save(calibrations.agreement(result), figure)
        if output is not None:
            title = f"Fitted by `vlcsim calibrate`, with an rms error of {result.rms_db:.2f} dB."
            files.write_text(output, outputs.scenario_text(result.scenario, title))

    files.save_answer(save)
    return result


def _fit(
    start: Scenario,
    space: Space | None,
    measured: Measurements,
    detection_limit: float | None,
    *,
    scales: bool,
) -> Calibration:
    variables = space.variables if space else []
    if whole := [variable.key for variable in variables if variable.is_whole]:
        raise VlcsimError(
            f"{whole[0]}: it takes whole numbers, which cannot be fitted. Set each value in "
            "turn, and compare the errors."
        )
    readings, notes = _censored(measured, detection_limit, scales=scales)
    _require_enough(measured, readings, len(variables))
    pose = _pose(start, measured)

    def values_at(point: Iterable[float]) -> tuple[float, ...]:
        return tuple(map(DesignVariable.unrounded_at, variables, point))

    def predict_db(poses: Pose, point: Fractions) -> Floats:
        with quietly():
            candidate = space.scenario(values_at(point)) if space else start
            return _predicted_db(candidate, measured, poses)

    start_db, rows = _predicted_db(start, measured, pose), _some_rows(readings)
    rough = Search(readings.take(rows), partial(predict_db, pose.take(rows)))
    near = rough.explore(space.near_start()) if space else ()
    readings = replace(readings, noise_db=rough.noise_db(near))
    search = Search(readings, partial(predict_db, pose))
    best = search.descend(near) if space else ()
    found, fit_db, fractions = search.residuals(best), search.predicted_db(best), np.array(best)
    is_compared = readings.is_detected & (fit_db > DARK_DB)
    if not is_compared.any():
        raise VlcsimError(
            f"{measured.source}: the scenario predicts no light for any reading. Check the unit of "
            "the positions, the heights and receiver.fov_deg."
        )
    at_bound = np.minimum(fractions, 1 - fractions) < _NEAR_A_BOUND
    xy_m = np.array([pose.x_m, pose.y_m])
    spread = uncertainty(found, search.derivatives_db(best), readings.groups, xy_m, at_bound)
    lows, highs = (values_at(fractions + sign * spread.half_widths) for sign in (-1, 1))
    intervals = {v.key: (low, high) for v, low, high in zip(variables, lows, highs, strict=True)}

    fitted = space.scenario(values_at(best)) if space else start
    if scales and not measured.are_lux:
        fitted = _with_levels(fitted, found.offset_db, is_compared.sum(axis=1) > 0)
    predicted_db = fit_db + found.offset_db[:, None]
    error_db = readings.db - predicted_db
    start_error_db = readings.db - start_db - readings.residuals(start_db).offset_db[:, None]
    warnings = [
        *cautions.about_readings(measured, readings, start_db, fit_db, error_db),
        *cautions.about_keys(variables, intervals, spread.correlation, at_bound),
    ]
    if not search.has_converged:
        warnings.append("The search did not converge. Vary fewer keys, or narrow their ranges.")
    return Calibration(
        values=dict(zip(intervals, values_at(best), strict=True)),
        intervals=intervals,
        start_values={key: space.start_value(key) for key in intervals} if space else {},
        scenario=fitted,
        start_rms_db=_rms(start_error_db[readings.is_detected & (start_db > DARK_DB)]),
        rms_db=_rms(error_db[is_compared]) or 0.0,
        held_out_rms_db=_rms((error_db - spread.held_out_change_db)[is_compared]) or 0.0,
        residuals=_table(measured, readings, np.where(fit_db > DARK_DB, predicted_db, -np.inf)),
        notes=tuple(map(printable, notes)),
        warnings=tuple(map(printable, warnings)),
    )


def _censored(
    measured: Measurements, limit: float | None, *, scales: bool
) -> tuple[Readings, list[str]]:
    """Return the readings in dB, and notes on how they were taken."""
    values, notes, columns = measured.values, [], len(measured.values)
    is_detected, is_censored = values > (limit or 0), values <= (limit or 0)
    if not limit:
        limit = float(np.min(values, where=is_detected, initial=np.finfo(float).max))
        if is_censored.any():
            notes.append(f"Readings of 0 or less count as below the weakest other one, {limit:g}.")
    if measured.unused:
        notes.append(f"These columns were not used: {', '.join(measured.unused)}.")
    groups = np.eye(columns) if scales else np.ones((columns, 1))
    groups = groups[:, (is_detected.any(axis=1) @ groups > 0) & (not measured.are_lux)]
    if not measured.are_lux:  # Without a detected reading, an LED has no scale to compare at.
        is_censored &= groups.any(axis=1, keepdims=True)
    db = to_db(np.where(is_detected, values, limit))
    return Readings(db, is_detected, is_censored, groups), notes


def _require_enough(measured: Measurements, readings: Readings, keys: int) -> None:
    count, poses = readings.is_detected.sum(), readings.is_detected.any(axis=0).sum()
    needed = max(_READINGS_PER_UNKNOWN * (keys + readings.groups.shape[1]), _FEWEST_POSES)
    if count < needed or poses < _FEWEST_POSES:
        raise VlcsimError(
            f"{measured.source}: there are too few readings above the detection limit: {count}, in "
            f"{poses} rows. This fit needs {needed}, in {_FEWEST_POSES} rows or more. Measure at "
            "more positions, or lower the limit."
        )


def _some_rows(readings: Readings) -> Ints:
    """Return the poses for the rough search. They are drawn, as a stride can alias with a grid."""
    rows = np.flatnonzero(readings.is_detected.any(axis=0))
    return np.sort(np.random.default_rng(0).permutation(rows)[:_ROUGH_POSES])


def _pose(start: Scenario, measured: Measurements) -> Pose:
    _require_inside(start, measured)
    level: dict[str, Any] = dict.fromkeys(("tilt_deg", "azimuth_deg", "roll_deg", "heading_deg"), 0)
    each = values_each(system_of(start).channel)
    return read_poses(start, values_each=each, **level | measured.poses).pose


def _require_inside(scenario: Scenario, measured: Measurements) -> None:
    require_free(
        scenario,
        *(measured.poses[name] for name in ("x_m", "y_m", "z_m") if name in measured.poses),
        what=f"{measured.source}: a reading is at",
        remedy="Correct it, or name its unit in the header, as in x (cm)",
    )


def _predicted_db(scenario: Scenario, measured: Measurements, pose: Pose) -> Floats:
    """Return each LED's gain or the illuminance in dB, in the shape of the readings."""
    system, count = system_of(scenario), np.size(pose.x_m)
    _require_inside(scenario, measured)  # A key may have moved a wall.
    if not measured.are_lux:
        if len(system.channel) != len(measured.values):
            raise VlcsimError("The varied keys change the number of LEDs. Narrow their ranges.")
        return to_db(system.channel.gains(pose, count))
    if not scenario.leds.lumens:
        raise VlcsimError("Readings in lux need the flux of the LEDs. Give leds.flux_lm.")
    return to_db(scenario.leds.lumens * system.light_meter.gains(pose, count).sum(axis=0))[None]


def _with_levels(scenario: Scenario, offset_db: Floats, is_fitted: Bools) -> Scenario:
    """Return the scenario with the scales in `leds.levels`. An LED without one keeps its level."""
    levels = np.array(scenario.leds.levels or np.ones(len(offset_db)), float)
    scaled = (levels * 10 ** (offset_db / 10))[is_fitted]
    levels[is_fitted] = scaled / np.median(scaled)
    with quietly():
        return load_scenario(scenario, {"leds.levels": levels.clip(0, 1e6).round(6).tolist()})


def _rms(errors_db: Floats) -> float | None:
    return float(np.sqrt(np.mean(errors_db**2))) if errors_db.size else None


def _table(measured: Measurements, readings: Readings, predicted_db: Floats) -> pd.DataFrame:
    """Return `Calibration.residuals`."""
    is_given = (readings.is_detected | readings.is_censored).T
    row, column = np.nonzero(is_given)
    is_censored = readings.is_censored.T[is_given]
    highest_db = np.where(is_censored, 0, LARGEST_DB)
    columns = {
        "line": measured.lines[row],
        "x": measured.poses["x_m"][row],
        "y": measured.poses["y_m"][row],
        **({} if measured.are_lux else {"led": column}),
        "measured": measured.values.T[is_given],
        "predicted": np.exp(predicted_db.T[is_given] * (np.log(10) / 10)),
        "residual_db": (readings.db - predicted_db).T[is_given].clip(-LARGEST_DB, highest_db),
        "censored": is_censored,
    }
    return pd.DataFrame(columns, copy=False)
