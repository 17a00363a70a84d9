"""The paired difference between each point of a sweep and a baseline point."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.estimation.pooling import pooled, student_half_width
from vlcsim.metrics import METRICS

# With fewer pairs than this away from the median, the spread of the differences is not known.
_FEWEST_UNEQUAL = 5


def paired_difference(results: xr.Dataset, metric: str, baseline: Mapping[str, Any]) -> xr.Dataset:
    """Return a metric at each point of a sweep minus its value at a baseline point.

    Runs with the same seed form a pair. The 95% confidence interval is Student's, t·s/√n, for the
    differences of the n pairs. If there is only one pair, or if most differences are equal, as for
    a rare event, it is at least as wide as for independent runs.

    Args:
        results: From `sweep`, or its sweep.nc as opened by xarray.
        metric: The name of a metric, such as "outage_probability".
        baseline: Values by varied key, such as {"receiver.fov_deg": 30} or {"variant": "small"}.
            A key that is left out has the same value at a point and at its baseline.
            For a function, such as a policy, give its name as text.

    Returns:
        The variables `difference`, `low` and `high`, in the unit of the metric, and the number of
        `pairs`, each by varied key. They are NaN without a pair, or if a run has no signal in dB.
    """
    if not isinstance(results, xr.Dataset) or not {"error", "replication"} <= {*results.variables}:
        raise VlcsimError(
            "A difference needs the results of a sweep with simulated runs. Give what `sweep` "
            'returned, or xarray.open_dataset("DIR/sweep.nc").'
        )
    if "replication" not in results.dims:
        raise VlcsimError("A difference needs all replications. Do not select one of them.")
    if not isinstance(metric, str):
        raise VlcsimError('A difference is of one metric. Give its name, such as "ber".')
    if metric not in METRICS or metric not in results:
        known = [name for name in METRICS if name in results]
        raise VlcsimError(f"The sweep has no estimate '{metric}'. {suggest(metric, known)}")
    keys = [str(dim) for dim in results["error"].dims if dim != "replication"]
    at = baseline_indices({key: results[key].to_numpy() for key in keys}, baseline)

    differences = results[metric] - results[metric].isel(at, drop=True)
    pairs = differences.count("replication")
    mean, low, high = pooled(results, metric)
    has_value = np.isfinite(mean - mean.isel(at, drop=True))
    difference = (differences.sum("replication") / pairs.where(pairs > 0)).where(has_value)

    median = differences.where(pairs > 0, 0).median("replication")
    unequal = (abs(differences - median) > 0).sum("replication")
    is_known = unequal >= (pairs - 1).clip(1, _FEWEST_UNEQUAL)
    is_known[at] = True  # The baseline never differs from itself.
    paired = student_half_width(differences)
    sides = [
        ((own**2 + other.isel(at, drop=True) ** 2) ** 0.5).where(~is_known, 0).clip(paired)
        for own, other in ((mean - low, high - mean), (high - mean, mean - low))
    ]
    row = METRICS[metric]
    span = row.highest - row.lowest
    variables = {
        "difference": (difference, f"{row.label}: difference from the baseline"),
        "low": ((difference - sides[0]).clip(min=-span), "Its 95% confidence interval: lower end"),
        "high": ((difference + sides[1]).clip(max=span), "Its 95% confidence interval: upper end"),
    }
    found = xr.Dataset({name: array for name, (array, _) in variables.items()} | {"pairs": pairs})
    for name, (_, label) in variables.items():
        found[name].attrs = {"long_name": label, "units": row.unit}
    found["pairs"].attrs = {"long_name": "Seeds with a value at both points"}
    return found.transpose(*keys, ...)


def baseline_indices(labels: Mapping[str, Any], baseline: Mapping[str, Any]) -> dict[str, int]:
    """Return the baseline's index along each of its keys. `labels` are a sweep's coordinates."""
    if not isinstance(baseline, Mapping) or not baseline:
        raise VlcsimError('Give the baseline by varied key, as in {"receiver.fov_deg": 30}.')
    indices = {}
    for key, value in baseline.items():
        if key not in labels:
            remedy = suggest(str(key), labels) if labels else "Vary it."
            raise VlcsimError(f"The baseline names {key}, which the sweep does not vary. {remedy}")
        known = labels[key].tolist()
        wanted = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        matches = [k for k, label in enumerate(known) if label == wanted]
        matches += [k for k, label in enumerate(known) if _decoded(label) == wanted]
        if not matches:
            choices = ", ".join(repr(None if label == "null" else label) for label in known)
            raise VlcsimError(
                f"{key}: the baseline {wanted!r:.80} is not in the sweep. "
                f"Choose from {choices:.300}."
            )
        indices[key] = matches[0]
    return indices


def _decoded(label: object) -> object:
    """Return the value of a label. Tables, lists and values of mixed kinds are stored as JSON."""
    with suppress(TypeError, ValueError):
        return json.loads(label)  # type: ignore[arg-type]
    return label
