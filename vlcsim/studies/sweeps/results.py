"""All results of a sweep, as a Dataset and as sweep.nc (format 1)."""

import itertools
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from vlcsim.base import files
from vlcsim.metrics import METRICS
from vlcsim.presentation.sweep_tables import DRAWN_ONCE, NOTES
from vlcsim.studies.replications import replication_seed
from vlcsim.studies.sweeps.plan import Plan
from vlcsim.studies.workers.jobs import VERSIONS
from vlcsim.traces import netcdf
from vlcsim.traces.ascii_paths import name_for_writing

SWEEP_FORMAT = 1
RESULT, TRACES, SCRATCH = "sweep.nc", "traces", ".vlcsim-scratch"

# A scenario's key ends in its unit. The first ending that fits counts.
_KEY_UNITS = {
    **{"_per_s": "1/s", "_m_s": "m/s", "_bps": "bit/s", "transconductance_s": "S", "_s": "s"},
    **{"_a2_hz": "A2/Hz", "_lm": "lm", "_lm_w": "lm/W"},
    **{"_m": "m", "_deg": "degree", "_hz": "Hz", "power_w": "W", "area_cm2": "cm2"},
}


def gather(
    plan: Plan, finished: Iterable[tuple[int, Mapping[str, Any]]], errors: Mapping[int, str]
) -> xr.Dataset:
    """Return the results by key and replication. A value that does not exist is NaN."""
    grid, keys = plan.grid, tuple(plan.grid.labels)
    each_run = keys if plan.exact_only else (*keys, "replication")
    sizes = dict(zip(keys, grid.shape, strict=True))
    sizes |= {"replication": grid.replications, "led": plan.leds, "bound": 2}
    variables: dict[str, xr.Variable] = {}
    flat = {}  # Views with one row for each run, or for each point.

    def add(
        name: str, label: str, dims: tuple[str, ...], *inner: str, unit: str = "", fill: str = ""
    ) -> None:
        """Add a variable of numbers if it has a unit, and else one of text."""
        shape = [sizes[dim] for dim in (*dims, *inner)]
        values = np.full(shape, np.nan) if unit else np.full(shape, fill, object)
        units = {"units": unit} if unit else {}
        variables[name] = xr.Variable((*dims, *inner), values, {"long_name": label} | units)
        flat[name] = values.reshape(-1, *shape[len(dims) :])

    for name, metric in METRICS.items():
        label, unit, leds = metric.label, metric.unit, ["led"] if metric.per_led else []
        if not plan.exact_only:
            add(name, label, each_run, *leds, unit=unit)
            interval = f"{label}: 95% confidence interval"
            add(f"{name}_ci", interval, each_run, *leds, "bound", unit=unit)
        if metric.has_exact and plan.exact:
            add(f"exact_{name}", f"{label}: exact", keys, *leds, unit=unit)
    if plan.check:
        add("verdict", "The check's verdict, or failed", each_run, fill="failed")
    if not plan.exact_only:
        add(DRAWN_ONCE, "What the run drew once and kept", each_run)
    add("error", "Why the run failed", each_run)
    if plan.keep_traces:
        add("trace_file", "The run's trace, relative to this file", each_run)
    if not plan.exact_only:
        add(NOTES, "The notes of the run's summary", each_run)

    for run, values in finished:
        if run in errors:  # It was being run again for its trace, or for an optional part.
            continue
        for name, value in values.items():
            row = run // grid.replications if name.startswith("exact_") else run
            if value is not None and name in flat:
                flat[name][(row, slice(len(value))) if isinstance(value, list) else row] = value
        if plan.keep_traces:
            flat["trace_file"][run] = plan.trace_file(run)
    for run, error in errors.items():
        flat["error"][run] = error
    return xr.Dataset(variables, _coordinates(plan), _attributes(plan))


def _coordinates(plan: Plan) -> dict[str, Any]:
    grid = plan.grid
    coordinates: dict[str, Any] = {
        key: (key, labels, _attributes_of_key(key)) for key, labels in grid.labels.items()
    }
    coordinates["led"] = ("led", np.arange(plan.leds), {"long_name": "LED"})
    if plan.exact_only:
        return coordinates
    varied = ["seed"] if "seed" in grid.values else []
    pairs = itertools.product(grid.values.get("seed", [plan.first.seed]), range(grid.replications))
    # Seeds are stored as text, as in a trace, because one may have 256 bits.
    seeds = np.array([str(replication_seed(int(seed or 0), k)) for seed, k in pairs], object)
    return coordinates | {
        "replication": ("replication", np.arange(grid.replications), {"long_name": "replication"}),
        "replication_seed": (
            (*varied, "replication"),
            seeds.reshape(-1, grid.replications) if varied else seeds,
            {"long_name": "the seed of the run"},
        ),
        "bound": (
            "bound",
            np.array(["low", "high"], object),
            {"long_name": "end of a confidence interval"},
        ),
    }


def _attributes(plan: Plan) -> dict[str, Any]:
    threshold_db = plan.snr_threshold_db
    recordings = [{"name": Path(p).name, "sha256": sha} for p, sha in plan.recordings.items()]
    return {
        "scenario": plan.first.to_toml(),
        "vary": json.dumps(plan.grid.values),
        **({"variants": json.dumps(plan.grid.variants)} if plan.grid.variants else {}),
        **({} if threshold_db is None else {"snr_threshold_db": threshold_db}),
        **VERSIONS,
        "plugins": json.dumps(plan.plugins),
        "recordings": json.dumps(recordings),
        "sweep_format": SWEEP_FORMAT,
    }


def _attributes_of_key(key: str) -> dict[str, str]:
    unit = next((unit for end, unit in _KEY_UNITS.items() if key.endswith(end)), None)
    return {"long_name": key} | ({"units": unit} if unit else {})


def write(results: xr.Dataset, path: Path) -> None:
    """Write the results as a netCDF file, which appears whole or not at all."""
    with files.replacing(path) as scratch:
        try:
            no_gaps = {name: {"_FillValue": None} for name in results.coords}
            with name_for_writing(scratch) as name, netcdf.TURN:
                results.to_netcdf(name, engine="netcdf4", encoding=no_gaps)
        except RuntimeError as error:  # netCDF4's way to report a full disk.
            raise files.cannot_write(path, error) from None
