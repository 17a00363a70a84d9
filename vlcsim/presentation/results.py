"""What each kind of result shows. `base.formatting` calls this module."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from vlcsim.analytic.statistics import ExactStatistics
from vlcsim.checking import Check
from vlcsim.estimation.summary import Summary
from vlcsim.fitting import OrientationFit, TrajectoryFit
from vlcsim.presentation import blocks, calibrations, designs, exact_tables, fits, tables
from vlcsim.presentation.scenarios import scenario_blocks
from vlcsim.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

_OUTPUTS: dict[type, Callable[[Any], blocks.Output]] = {
    Summary: partial(tables.summary_blocks, users_are_details=True),
    Check: tables.check_blocks,
    ExactStatistics: exact_tables.statistics_blocks,
    designs.Case: designs.case_blocks,
    designs.Design: designs.design_blocks,
    calibrations.Calibration: lambda fit: [*calibrations.calibration_blocks(fit), *fit.warnings],
    OrientationFit: partial(fits.fit_blocks, "Orientation"),
    TrajectoryFit: partial(fits.fit_blocks, "Trajectories"),
    Scenario: scenario_blocks,
}
# The tables above are made of these same rows.
_ROWS: dict[type, Callable[[Any], list[blocks.Row]]] = {
    Summary: tables.summary_rows,
    Check: tables.check_rows,
    ExactStatistics: exact_tables.statistics_rows,
    designs.Case: designs.case_rows,
    calibrations.Calibration: calibrations.calibration_rows,
}


def _described(result: object, by_type: dict[type, Any]) -> Any:
    return next(by_type[kind] for kind in type(result).__mro__ if kind in by_type)(result)


def result_text(result: object) -> str:
    return blocks.as_text(_described(result, _OUTPUTS))


def result_html(result: object) -> str:
    return blocks.as_html(_described(result, _OUTPUTS))


def result_dataframe(result: object) -> "pd.DataFrame":
    return blocks.as_dataframe(_described(result, _ROWS))
