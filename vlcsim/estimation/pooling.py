"""The mean of a metric over the replications of a sweep, with its confidence interval."""

import numpy as np
import xarray as xr
from scipy import special

# An event that none of n runs saw occurs in at most −ln(0.025) / n of all runs, with a confidence
# of 97.5%.
_MOST_UNSEEN = 3.7


def pooled(results: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Return the mean over the n replications that have a value, and its 95% confidence interval.

    Each side of the interval is the wider of two. One is Student's t·s/√n, which is 0 if no run
    saw a rare event. The other combines the runs' own sides as √(Σ side²)/n, and need not exceed
    3.7/n of one run's side. An SNR of 0 is −inf dB, and so is the mean if any run has that value.

    Returns:
        The mean, the lower end and the upper end. They have the shape of the sweep's grid and the
        unit of the metric.
    """
    values, ends = results[name], results[f"{name}_ci"]
    n = values.count("replication")
    n = n.where(n > 0)
    mean = values.sum("replication") / n
    student = student_half_width(values)
    own = ((ends - values) ** 2).sum("replication") ** 0.5 / n * (_MOST_UNSEEN / n**0.5).clip(max=1)
    below, above = (own.sel(bound=end, drop=True).clip(min=student) for end in ("low", "high"))
    if values.attrs["units"] == "dB":
        ran = results["error"] == ""
        has_signal = ~(values.isnull() & ran).any("replication")
        top = ends.sel(bound="high", drop=True).fillna(-np.inf).max("replication")
        low, high = (mean - below).where(has_signal, -np.inf), (mean + above).where(has_signal, top)
        return mean.where(has_signal, -np.inf), low, high
    ceiling = 1 if values.attrs["units"] == "1" else np.inf
    return mean, (mean - below).clip(min=0), (mean + above).clip(max=ceiling)


def student_half_width(values: xr.DataArray) -> xr.DataArray:
    """Return t·s/√n at 95% over the n replications that have a value, or 0 if n is below 2."""
    n = values.count("replication")
    n = n.where(n > 1)
    variance = ((values - values.sum("replication") / n) ** 2).sum("replication") / (n - 1)
    half_width: xr.DataArray = special.stdtrit(n - 1, 0.975) * (variance / n) ** 0.5
    return half_width.fillna(0)
