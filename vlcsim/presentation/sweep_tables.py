"""A sweep's results as a table with one row for each point, or as CSV with one for each run."""

import csv
import itertools
import tomllib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vlcsim import metrics
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.estimation.pooling import pooled
from vlcsim.presentation.blocks import Block, Table
from vlcsim.presentation.tables import CONFIDENCE_INTERVAL, NO_SIGNAL, estimate_text

DRAWN_ONCE = "drawn_once"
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
    varied = "link.min_snr_db" in results.dims
    threshold = varied or "min_snr_db" in link or "snr_threshold_db" in results.attrs
    known = results.get("outage_probability", results["exact_outage_probability"])
    return [
        "outage_probability" if threshold and np.isfinite(known).any() else "no_link_probability",
        "ber",
    ]


def keys_of(results: xr.Dataset) -> list[str]:
    """Return the scenario keys that the sweep varies."""
    return [str(dim) for dim in results["error"].dims if dim != "replication"]


def drawn_once(results: xr.Dataset) -> str:
    """Name the random values that stay fixed during a run, such as a static user's position."""
    texts = set(np.ravel(results.get(DRAWN_ONCE, "")))
    return "; ".join(sorted({part for text in texts for part in text.split("; ") if part}))


def sweep_blocks(results: xr.Dataset, names: Sequence[str]) -> list[Block]:
    """Return what `vlcsim sweep` prints: a table for each metric, and notes."""
    blocks: list[Block] = []
    for name in names:
        blocks += [metrics.METRICS[name].label, _points_table(results, name)]
        if (hidden := results["exact_ber"].size - _MAX_ROWS) > 0:
            blocks.append(f"{hidden:,} more points are in --csv.")
        if name not in results and results[f"exact_{name}"].isnull().any():
            blocks.append("Where a value is none, `vlcsim stats` says why.")
        blocks.append("")
    if drawn := drawn_once(results):
        blocks.append(
            f"Drawn once for each run: {drawn}. The averages and their confidence intervals are "
            "over all seeds, and more replications make the confidence intervals narrower. "
            "A quantile or a "
            "duration is the mean of the runs' own values.\n"
        )
    return blocks


def _points_table(results: xr.Dataset, name: str) -> Table:
    """Return one metric at the first points of the grid."""
    keys, shape = keys_of(results), results["exact_ber"].shape

    def first(array: xr.DataArray) -> Any:
        return array.to_numpy().reshape(-1, *array.shape[len(keys) :])[:_MAX_ROWS]

    def cells(array: xr.DataArray) -> list[str]:
        return ["none" if np.isnan(value) else estimate_text(name, value) for value in first(array)]

    indices = list(itertools.islice(np.ndindex(shape), _MAX_ROWS))
    columns = {
        key: [label(value) for value in results[key].to_numpy()[[at[k] for at in indices]]]
        for k, key in enumerate(keys)
    }
    if name in results:
        columns["Mean"], *ends = map(cells, pooled(results, name))
        columns[CONFIDENCE_INTERVAL] = [
            "" if b in ("none", NO_SIGNAL) else f"{a} to {b}" for a, b in zip(*ends, strict=True)
        ]
    if name in EXACT and (name not in results or results[f"exact_{name}"].count()):
        columns["Exact"] = cells(results[f"exact_{name}"])
    if name in results:
        columns["Check"] = [
            ", ".join(f"{n} {verdict}" for verdict, n in sorted(Counter(row).items()))
            for row in first(results["verdict"])
        ]
    return list(columns), list(zip(*columns.values(), strict=True))


def label(value: object) -> str:
    """Return a key's value as a scenario would write it."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def as_csv(results: xr.Dataset) -> str:
    """Return every variable of every run, except the share of each LED."""
    columns: dict[str, xr.DataArray] = {}
    for name, array in results.drop_dims("led").data_vars.items():
        if "bound" in array.dims:
            columns |= {f"{name}_{end}": array.sel(bound=end, drop=True) for end in ("low", "high")}
        else:
            columns[str(name)] = array
    table = xr.Dataset(columns).expand_dims(row=1)  # There may be no other dimension.
    frame = table.to_dataframe(table["error"].dims).reset_index().drop(columns="row")
    for name in frame:
        if pd.api.types.is_string_dtype(frame[name].dtype):
            # An apostrophe keeps a spreadsheet from taking the text for a formula.
            frame[name] = frame[name].str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
    return frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
