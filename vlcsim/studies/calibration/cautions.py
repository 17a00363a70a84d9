"""The reasons for which a calibration should not be trusted, as sentences."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vlcsim.base.arrays import Bools, Floats
from vlcsim.readers.measurements import Measurements
from vlcsim.studies.calibration.residuals import DARK_DB, Readings
from vlcsim.studies.designs.space import DesignVariable

# These thresholds are choices.
_HIGH_CORRELATION = 0.9
_MOST_OF_A_RANGE = 0.9
_POOR_FIT_DB = 1.5
_CLEARLY_LESS = 0.7
_ENOUGH_POSES = 500  # This many are enough to tell dB from a linear unit.


def about_keys(
    variables: Sequence[DesignVariable],
    intervals: Mapping[str, tuple[float, float]],
    correlation: Floats,
    at_bound: Bools,
) -> Iterator[str]:
    for variable, is_at_bound in zip(variables, at_bound, strict=True):
        low, high = map(variable.fraction, intervals[variable.key])
        if high - low > _MOST_OF_A_RANGE:
            yield (
                f"The readings do not determine {variable.key}: its confidence interval fills its "
                "range. Set this key yourself, or measure where it changes the light."
            )
        elif is_at_bound:
            yield (
                f"{variable.key} ends at a bound of its range, {variable.low:g} to "
                f"{variable.high:g}. Widen the range, or look for something else that is wrong in "
                "the scenario."
            )
    for (k, one), (j, other) in itertools.combinations(enumerate(variables), 2):
        if abs(correlation[k, j]) > _HIGH_CORRELATION:
            yield (
                f"The readings can hardly tell {one.key} and {other.key} apart: their estimates "
                f"have a correlation of {correlation[k, j]:.2f}, so either can stand in for the "
                "other. Set one of them yourself, or measure at other positions and tilts."
            )


def about_readings(
    measured: Measurements, readings: Readings, start_db: Floats, fit_db: Floats, error_db: Floats
) -> Iterator[str]:
    """Yield what is odd about the readings, given the predictions at the start and at the fit."""
    if (dark := readings.is_detected & (fit_db <= DARK_DB)).any():
        yield (
            f"The scenario predicts no light for {dark.sum():,} of the readings, from line "
            f"{measured.lines[dark.any(axis=0)][0]} on. The rms errors leave them out. Check "
            "receiver.fov_deg and the walls, or give a detection limit if they are noise."
        )
    is_compared = readings.is_detected & ~dark
    if unseen := [n for n, own in zip(measured.names, is_compared, strict=True) if not own.any()]:
        yield f"No reading of {', '.join(unseen)} can be compared, so no level is fitted there."
    if _look_like_db(measured, readings, is_compared, start_db, fit_db):
        yield (
            "The readings look like dB, since they follow the scenario better that way. They were "
            "taken as linear. If they are dB, convert them to a linear unit."
        )
    elif (median_db := np.median(np.abs(error_db[is_compared]))) > _POOR_FIT_DB:
        yield (
            f"Half of the readings are more than {median_db:.1f} dB off. Fit the beam"
            f"{' and leds.flux_lm' if measured.are_lux else ''} if you have not. Check the unit of "
            "the positions, the order of the LEDs, and that the readings are not in dB and have no "
            "ambient light in them."
        )
    elif poor := [
        f"{name} (LED {led})"
        for led, (name, own) in enumerate(zip(measured.names, is_compared, strict=True))
        if own.any() and np.median(np.abs(error_db[led, own])) > _POOR_FIT_DB
    ]:
        yield (
            f"Half of the readings of {', '.join(poor)} are more than {_POOR_FIT_DB:g} dB off. "
            "Check the positions and the order of the LEDs. A grid is numbered along y first."
        )


def _look_like_db(
    measured: Measurements, readings: Readings, is_compared: Bools, start_db: Floats, fit_db: Floats
) -> bool:
    """Tell whether the written numbers, as optical or electrical dB, fit clearly better."""
    some = np.s_[:, :: 1 + len(measured.lines) // _ENOUGH_POSES]
    usable = is_compared[some] & (start_db[some] > DARK_DB)
    if not usable.any():
        return False

    def scatter_db(db: Floats) -> float:
        columns = (row[own] for row, own in zip(db, usable, strict=True) if own.any())
        return float(np.median(np.abs(np.concatenate([c - np.median(c) for c in columns]))))

    as_db = min(
        scatter_db(factor * measured.values[some] - predicted_db[some])
        for factor in (1, 0.5)
        for predicted_db in (start_db, fit_db)
    )
    linear = scatter_db(readings.db[some] - fit_db[some])
    return as_db < _CLEARLY_LESS * min(linear, scatter_db(start_db[some]))
