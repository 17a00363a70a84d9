"""The lowest, the highest and the mean value of each coverage map."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vlcsim.base.arrays import Floats
from vlcsim.distributions.replicates import FOR_MAPS
from vlcsim.geometry.frames import Pose
from vlcsim.maps.area import map_area
from vlcsim.maps.coverage_maps import mean_outage
from vlcsim.maps.lighting import Lighting
from vlcsim.maps.probing import readings
from vlcsim.scenario import Scenario

_POINTS = 2**10  # In each replicate. This is a choice, and the error that it leaves is stated.
_CONVERSIONS: dict[str, Callable[[Floats], Floats]] = {
    "illuminance": lambda lux: lux,
    "received_power": lambda watts: 10 * np.log10(watts) + 30,
    "snr": lambda snr: 10 * np.log10(snr),
    "outage_probability": lambda probability: 100 * probability,
}


def in_map_units(variable: str, values: ArrayLike) -> Floats:
    """Convert a variable of `coverage` to lx, dBm, dB or %. No signal gives −inf."""
    with np.errstate(divide="ignore"):
        return _CONVERSIONS[variable](np.asarray(values))


def map_summary(scenario: Scenario, floor: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Return each variable's extremes on the grid, and its mean over the area with its error.

    The units are those of `in_map_units`. The means come from quasi-random points, because a
    regular grid can alias with the grid of the LEDs.
    """
    summary = {name: _extremes(floor, name) for name in _CONVERSIONS if name in floor}
    x_m, y_m = map_area(scenario).points_m(_POINTS).reshape(2, -1)
    level = Pose(x_m, y_m, 0, 0, 0, 0)
    for name, values in readings(scenario, level, x_m.size, ("received_power", "snr")).items():
        summary[name] |= _mean(in_map_units(name, values.reshape(-1, _POINTS)))
    mean, error = mean_outage(scenario)
    summary["outage_probability"] |= {"mean": 100 * mean, "mean_error": 100 * error}
    if lighting := Lighting.of(floor):
        summary["illuminance"] |= {
            "lowest": lighting.uniformity * lighting.mean_illuminance_lx,
            "mean": lighting.mean_illuminance_lx,
            "mean_error": lighting.mean_illuminance_error_lx,
            "uniformity": lighting.uniformity,
            "uniformity_error": lighting.uniformity_error,
        }
    return summary


def _extremes(floor: xr.Dataset, variable: str) -> dict[str, Any]:
    values = in_map_units(variable, floor[variable])
    finite = values[np.isfinite(values)]
    lowest, highest = (finite.min(), finite.max()) if finite.size else (None, None)
    return {"lowest": lowest, "highest": highest, "no_signal_share": 0.0}


def _mean(values_db: Floats) -> dict[str, Any]:
    """Return the mean where there is a signal, of values of shape (replicates, points)."""
    has_signal = np.isfinite(values_db)
    if not has_signal.any():
        return {"mean": None, "mean_error": None, "no_signal_share": 1.0}
    mean = values_db[has_signal].mean()
    # The mean is a ratio of two sums, so its error is that of these residuals.
    residuals = np.where(has_signal, values_db - mean, 0).mean(axis=1)
    error = FOR_MAPS.means(residuals)[1] / has_signal.mean()
    return {"mean": mean, "mean_error": float(error), "no_signal_share": 1 - has_signal.mean()}
