"""A sweep's results as a table with one row for each point, or as CSV with one for each run."""

import csv
import itertools
import math
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vlcsim import metrics
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.estimation.differences import paired_difference
from vlcsim.estimation.packets import OVERLOADED
from vlcsim.estimation.pooling import pooled
from vlcsim.presentation.blocks import Block, Table
from vlcsim.presentation.tables import CONFIDENCE_INTERVAL, NO_SIGNAL, estimate_text

DRAWN_ONCE, NOTES = "drawn_once", "notes"
EXACT = metrics.names(has_exact=True)
_MAX_ROWS = 200


def require_metrics(names: Sequence[str], *, exact_only: bool) -> None:
    """Refuse a name that a sweep's table cannot show."""
    known = [name for name in metrics.names(per_led=False) if name in EXACT or not exact_only]
    for name in names:
        if name not in known:
            kind = "exact value" if exact_only else "estimate"
            raise VlcsimError(f"There is no {kind} '{name}' to show. {suggest(name, known)}")


def default_metrics(results: xr.Dataset) -> list[str]:
    """Return the outage if there is a threshold, or else the no-link probability, and the BER.

    A sweep that has simulated traffic shows the packet loss and the latency instead.
    """
    if "packet_loss" in results and results["packet_loss"].count():
        return ["packet_loss", "high_latency_s"]
    link = tomllib.loads(results.attrs["scenario"])["link"]
    varied = "link.min_snr_db" in results.dims or "min_snr_db" in results.attrs.get("variants", "")
    threshold = varied or "min_snr_db" in link or "snr_threshold_db" in results.attrs
    known = results["outage_probability" if "ber" in results else "exact_outage_probability"]
    return [
        "outage_probability" if threshold and np.isfinite(known).any() else "no_link_probability",
        "ber",
    ]


def keys_of(results: xr.Dataset) -> list[str]:
    """Return the scenario keys that the sweep varies, and `variant` if it has variants."""
    return [str(dim) for dim in results["error"].dims if dim != "replication"]


def drawn_once(results: xr.Dataset) -> str:
    """Name the random values that stay fixed during a run, such as a static user's position."""
    texts = set(np.ravel(results.get(DRAWN_ONCE, "")))
    return "; ".join(sorted({part for text in texts for part in text.split("; ") if part}))


def sweep_blocks(
    results: xr.Dataset, names: Sequence[str], baseline: Mapping[str, Any] | None = None
) -> list[Block]:
    """Return what `vlcsim sweep` prints: a table for each metric, and notes."""
    blocks: list[Block] = []
    for name in names:
        blocks += [metrics.METRICS[name].label, _points_table(results, name, baseline)]
        if (hidden := math.prod(_shape(results)) - _MAX_ROWS) > 0:
            blocks.append(f"{hidden:,} more points are in --csv.")
        if name not in results and results[f"exact_{name}"].isnull().any():
            blocks.append("Where a value is none, `vlcsim stats` says why.")
        blocks.append("")
    if baseline:
        point = ", ".join(f"{key}={label(value)}" for key, value in baseline.items())
        blocks.append(
            f"Each difference is from the point with {point}, between runs with the same seed.\n"
        )
    if _overloaded(results).any():
        blocks.append(
            f"{OVERLOADED} in the overloaded runs. Their latency measures the buffer or the "
            "deadline, and not the link. Lower traffic.rate_bps.\n"
        )
    if drawn := drawn_once(results):
        blocks.append(
            f"Drawn once for each run: {drawn}. The averages and their confidence intervals are "
            "over all seeds, and more replications make the confidence intervals narrower. "
            "A quantile or a duration is the mean of the runs' own values.\n"
        )
    return blocks


def _shape(results: xr.Dataset) -> tuple[int, ...]:
    return tuple(results.sizes[key] for key in keys_of(results))


def _overloaded(results: xr.Dataset) -> xr.DataArray:
    """Tell for each run whether its summary notes an overloaded queue."""
    return results.get(NOTES, xr.DataArray("")).str.contains(OVERLOADED, regex=False)


def _points_table(results: xr.Dataset, name: str, baseline: Mapping[str, Any] | None) -> Table:
    """Return one metric at the first points of the grid."""
    keys, shape = keys_of(results), _shape(results)

    def first(array: xr.DataArray) -> Any:
        return array.to_numpy().reshape(-1, *array.shape[len(keys) :])[:_MAX_ROWS]

    def cells(array: xr.DataArray) -> list[str]:
        return ["none" if np.isnan(value) else estimate_text(name, value) for value in first(array)]

    def intervals(low: xr.DataArray, high: xr.DataArray) -> list[str]:
        ends = zip(cells(low), cells(high), strict=True)
        return ["" if b in ("none", NO_SIGNAL) else f"{a} to {b}" for a, b in ends]

    indices = list(itertools.islice(np.ndindex(shape), _MAX_ROWS))
    columns = [
        (key, [label(value) for value in results[key].to_numpy()[[at[k] for at in indices]]])
        for k, key in enumerate(keys)
    ]
    if name in results:
        mean, low, high = pooled(results, name)
        columns += [("Mean", cells(mean)), (CONFIDENCE_INTERVAL, intervals(low, high))]
    if baseline:
        paired = paired_difference(results, name, baseline)
        columns += [
            ("Difference", cells(paired["difference"])),
            (CONFIDENCE_INTERVAL, intervals(paired["low"], paired["high"])),
        ]
    exact = results.get(f"exact_{name}")
    if exact is not None and (name not in results or exact.count()):
        columns.append(("Exact", cells(exact)))
    if "verdict" in results:
        verdicts = (sorted(Counter(row).items()) for row in first(results["verdict"]))
        columns.append(("Check", [", ".join(f"{n} {v}" for v, n in row) for row in verdicts]))
    counted = {"Overloaded runs": _overloaded(results)}
    if name in results and "verdict" not in results:
        counted["Failed runs"] = results["error"] != ""
    for title, runs in counted.items():
        if runs.any():
            columns.append((title, [str(n) for n in first(runs.sum("replication"))]))
    titles, contents = zip(*columns, strict=True)
    return list(titles), list(zip(*contents, strict=True))


def label(value: object) -> str:
    """Return a key's value as `--vary` would write it. A removed key is stored as null."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return "None" if value == "null" else str(value)


def as_csv(
    results: xr.Dataset, names: Sequence[str] = (), baseline: Mapping[str, Any] | None = None
) -> str:
    """Return every variable of every run, except the share of each LED.

    With a baseline, each row also has its point's paired differences of the named metrics.
    """
    columns: dict[str, xr.DataArray] = {}
    for name, array in results.drop_dims("led").data_vars.items():
        if "bound" in array.dims:
            columns |= {f"{name}_{end}": array.sel(bound=end, drop=True) for end in ("low", "high")}
        else:
            columns[str(name)] = array
    if baseline:
        for name in names:
            paired = paired_difference(results, name, baseline)
            columns[f"{name}_difference"] = paired["difference"]
            columns |= {f"{name}_difference_ci_{end}": paired[end] for end in ("low", "high")}
    table = xr.Dataset(columns).expand_dims(row=1)  # There may be no other dimension.
    frame = table.to_dataframe(table["error"].dims).reset_index().drop(columns="row")
    for name in frame:
        if pd.api.types.is_string_dtype(frame[name].dtype):
            # An apostrophe keeps a spreadsheet from taking the text for a formula.
            frame[name] = frame[name].str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
    return frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
