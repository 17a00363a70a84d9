"""The result of a calibration, and its tables and JSON document."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vlcsim.base.formatting import Tabular
from vlcsim.presentation.blocks import Block, Row, with_interval
from vlcsim.presentation.tables import CONFIDENCE_INTERVAL, number
from vlcsim.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

FAR_OFF_DB = 3.0  # A factor of 2.
_MOST_LISTED_LEVELS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabular):
    """A scenario that was compared with readings, or fitted to them.

    The errors are in optical dB. They count every reading above the detection limit for which the
    scenario predicts any light, blocked ones too.

    Attributes:
        values: The fitted value of each varied key.
        intervals: Its 95% confidence interval, within its range.
        start_values: Its value in the given scenario, or None if it has none.
        scenario: The scenario with the fitted values, and with the scales in `leds.levels`.
        start_rms_db: The error of the given scenario, with its own best unit and scales. It is None
            if that scenario predicts no light.
        rms_db: The error of the fitted scenario.
        held_out_rms_db: The error if each block of neighbouring positions is left out of the fit
            that predicts it.
        residuals: A row for each reading: `line`, `x`, `y`, `led` (not for lux), `measured`,
            `predicted`, `residual_db` and `censored`. The residual is measured over predicted,
            within ±30 dB. For a censored reading it is that of the limit, and at most 0.
        notes: Sentences on how the table was read.
        warnings: The warnings about the fit, which were also issued.
    """

    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    start_values: dict[str, Any]
    scenario: Scenario
    start_rms_db: float | None
    rms_db: float
    held_out_rms_db: float
    residuals: "pd.DataFrame"
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def calibration_blocks(fit: Calibration) -> list[Block]:
    """Return what `vlcsim calibrate` prints."""
    table = fit.residuals
    title = f"{len(table):,} readings in {table['line'].nunique():,} rows"
    if censored := table["censored"].sum():
        title += f", {censored:,} of them at or below the detection limit"
    blocks: list[Block] = [title]
    if fit.values:
        rows = [_key_row(fit, key) for key in fit.values]
        blocks += [(("Key", "Start", "Fitted", CONFIDENCE_INTERVAL), rows), ""]
    blocks += [(("", "rms error (dB)"), _error_rows(fit)), ""]
    compared = table[~table["censored"] & (table["predicted"] > 0)]
    blocks.append(f"The median error is {compared['residual_db'].abs().median():.2f} dB.")
    far_off = (table["residual_db"].abs() > FAR_OFF_DB).sum()
    blocks.append(f"Readings that are more than {FAR_OFF_DB:g} dB off: {far_off:,}.")
    if far_off:
        blocks.append("They hardly move the fit, but count in the rms errors unless censored.")
    levels = fit.scenario.leds.levels
    if levels and len(levels) <= _MOST_LISTED_LEVELS:
        blocks.append(f"The LEDs' levels are {', '.join(f'{level:.3g}' for level in levels)}.")
    elif levels:
        blocks.append(f"The LEDs' levels are from {min(levels):.3g} to {max(levels):.3g}.")
    return [*blocks, *fit.notes]


def calibration_rows(fit: Calibration) -> list[Row]:
    """Return the fitted keys, and the rms errors."""
    return [*(_key_row(fit, key) for key in fit.values), *_error_rows(fit)]


def _error_rows(fit: Calibration) -> list[Row]:
    labels = {"rms_db": "Given scenario"}
    if fit.values:
        labels = {"start_rms_db": "Given scenario", "rms_db": "Fitted scenario"}
    rows = []
    for name, label in (labels | {"held_out_rms_db": "  at held-out positions"}).items():
        error_db = getattr(fit, name)
        text = "no light" if error_db is None else f"{error_db:.2f}"
        rows.append(
            Row((label, text), {"name": name, **with_interval(error_db, None), "start": None})
        )
    return rows


def _key_row(fit: Calibration, key: str) -> Row:
    """Return a key's values, with enough digits to tell the ends of its interval apart."""
    (low, high), start = fit.intervals[key], fit.start_values[key]
    decimals = max(1 - math.floor(math.log10(high - low or 1)), 0)
    fitted, *ends = (f"{value:.{decimals}f}" for value in (fit.values[key], low, high))
    start = start if isinstance(start, int | float) else None
    return Row(
        (key, "" if start is None else number(start, 8), fitted, " to ".join(ends)),
        {"name": key, **with_interval(fit.values[key], (low, high)), "start": start},
    )


def calibration_document(fit: Calibration) -> dict[str, Any]:
    """Return what `vlcsim calibrate --json` prints."""
    document = {field.name: getattr(fit, field.name) for field in dataclasses.fields(fit)}
    del document["scenario"]
    return document | {
        "residuals": fit.residuals.to_dict("list"),
        "levels": fit.scenario.leds.levels,
    }
