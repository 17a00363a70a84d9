"""Open a trace, and walk through it in blocks of bounded size."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from vlcsim import files
from vlcsim.errors import VlcsimError, warn
from vlcsim.scenario import Scenario, load_scenario, read_stored
from vlcsim.scenario.documents import parse_toml
from vlcsim.scenario.model import origin
from vlcsim.traces.layout import TRACE_FORMAT, VARIABLES

TraceSource: TypeAlias = xr.Dataset | files.PathLike

# An index holds the whole time axis in memory. Selecting by time works without one.
_MAX_INDEXED_SAMPLES = 1_000_000
_BLOCK_VALUES = 2**16
# In a Dataset's `encoding`, which is never saved: the scenario with its laws already built.
LOADED_SCENARIO = "vlcsim_scenario"


def open_trace(path: files.PathLike) -> xr.Dataset:
    """Return the trace in a netCDF file. Its data is read when it is used.

    Raises:
        VlcsimError: If the file is missing, empty, cut short, not a trace, or of a newer format.
    """
    head = files.read_bytes(path, what="trace", limit_mb=2**40, count=8)
    if not head:
        raise VlcsimError(f"{path}: the file is empty. Run the scenario again.")
    if not (head.startswith(b"CDF") or b"\x89HDF\r\n\x1a\n".startswith(head)):
        raise VlcsimError(f"{path}: this is not a netCDF file. `vlcsim run` writes a trace.")
    try:
        trace = xr.open_dataset(
            Path(path).absolute(),
            engine="netcdf4",
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
        )
    except (OSError, RuntimeError, ValueError, AttributeError):
        raise VlcsimError(
            f"{path}: the file is cut short or damaged. Copy it again, or run the scenario again."
        ) from None
    try:
        _require_trace(trace, f"{path}: ")
    except VlcsimError:
        trace.close()
        raise
    indexed = trace
    for dim, size in trace.sizes.items():
        if dim in trace.coords and size <= _MAX_INDEXED_SAMPLES:
            indexed = indexed.set_xindex(str(dim))
    if indexed is not trace:
        indexed.set_close(trace.close)
    return indexed


def _require_trace(trace: xr.Dataset, where: str) -> None:
    version = trace.attrs.get("trace_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise VlcsimError(
            f"{where}this is not a vlcsim trace: it has no trace_format attribute. It is someone "
            "else's netCDF data, or is left from an unfinished run. `vlcsim run` writes a trace."
        )
    if version > TRACE_FORMAT:
        raise VlcsimError(
            f"{where}the trace has format {version}, newer than this vlcsim reads "
            f"(format {TRACE_FORMAT}). Upgrade vlcsim."
        )
    for name, kind in (("scenario", str), ("memory_s", float), ("episode_s", float)):
        if not isinstance(trace.attrs.get(name), kind):
            raise VlcsimError(f"{where}the trace has lost its attribute {name}. Keep its attrs.")


def as_trace(source: TraceSource) -> xr.Dataset:
    """Return a trace, or a slice of one, with a user dimension and evenly spaced samples."""
    trace = open_trace(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(trace, xr.Dataset):
        raise VlcsimError(f"A trace is an xarray Dataset or a path, not a {type(trace).__name__}.")
    _require_trace(trace, "")
    if not {"user", "time"} <= trace.coords.keys():
        raise VlcsimError("The trace has lost its user or time coordinate. Keep both.")
    if "time" not in trace.dims:
        trace = trace.expand_dims("time")
    if 0 in (trace.sizes["time"], trace.sizes.get("user")):
        raise VlcsimError("The trace holds no sample. Select a wider slice.")
    time, count = trace["time"].variable, trace.sizes["time"]
    picks = np.unique(np.linspace(0, count - 1, 9).astype(int))
    even_s = float(time[0]) + picks * sample_step_s(trace)
    if sample_step_s(trace) <= 0 or np.abs(time[picks] - even_s).max() > sample_step_s(trace) / 100:
        raise VlcsimError(
            "The trace's samples are not evenly spaced in time, so durations and intervals would "
            "be wrong. Select one stretch, as in trace.sel(time=slice(10, 60))."
        )
    return trace


def user_numbers(trace: xr.Dataset) -> list[int]:
    return [int(user) for user in np.atleast_1d(trace["user"])]


def sample_step_s(trace: xr.Dataset) -> float:
    """Return the time from one sample to the next, which a strided slice lengthens."""
    time, count = trace["time"].variable, trace.sizes["time"]
    if count == 1:
        return stored_scenario(trace).step_s
    return float(f"{(float(time[-1]) - float(time[0])) / (count - 1):.12g}")


def stored_scenario(trace: xr.Dataset) -> Scenario:
    """Return the trace's scenario as it is written. Its laws are not built; no plugin is needed."""
    try:
        return read_stored(trace.attrs["scenario"])
    except VlcsimError as error:
        raise VlcsimError(f"The scenario in the trace is damaged: {error}") from None


def runnable_scenario(trace: xr.Dataset, plugins: Iterable[object] | None = None) -> Scenario:
    """Return the trace's scenario with its laws, or say which plugins that takes."""
    loaded = trace.encoding.get(LOADED_SCENARIO)
    if isinstance(loaded, Scenario) and not plugins and loaded.to_toml() == trace.attrs["scenario"]:
        return loaded
    recorded = json.loads(trace.attrs.get("plugins", "{}"))
    try:
        scenario = load_scenario(parse_toml(trace.attrs["scenario"]), plugins=plugins)
    except VlcsimError as error:
        for law, source in recorded.items():
            if f"unknown law '{law}'" in str(error):
                raise VlcsimError(
                    f"The trace needs the plugin {source['plugin']} (version {source['version']}) "
                    f"for its law '{law}'. Install it, or load it with --plugin FILE.py "
                    "(plugins= in Python)."
                ) from error.__cause__
        raise
    for law, now in origin(scenario).suppliers.items():
        then = recorded.get(law, now)
        if now["plugin"] != "vlcsim" and now["version"] != then["version"]:
            warn(
                f"The trace took the law '{law}' from {then['plugin']} {then['version']}, "
                f"but it now comes from {now['plugin']} {now['version']}."
            )
    return scenario


class Block(NamedTuple):
    """Consecutive samples of one user."""

    row: int  # The user's place in this trace, which is not their number in a slice.
    start: int
    columns: dict[str, NDArray[Any]]  # Shapes (n,); the gain is (n, LEDs).


def blocks(trace: xr.Dataset, names: Iterable[str]) -> Iterator[Block]:
    """Yield the variables `names`, user by user and in order of time, a few megabytes at once."""
    variables = {}
    for name in names:
        if name not in trace or "time" not in trace[name].dims:
            raise VlcsimError(f"The trace has lost its variable {name}. Keep it when slicing.")
        variables[name] = trace[name].variable
    users, count = len(user_numbers(trace)), trace.sizes["time"]
    width = max(trace.sizes.get("led", 1) // 8, 1) if "gain" in variables else 1
    length = max(_BLOCK_VALUES // width, 1)
    together = max(length // count, 1)  # Short users are read many at once.
    for first in range(0, users, together):
        for start in range(0, count, length):
            window = {"user": slice(first, first + together), "time": slice(start, start + length)}
            slabs = {name: _read(name, variable, window) for name, variable in variables.items()}
            for row in range(min(together, users - first)):
                yield Block(first + row, start, {name: slab[row] for name, slab in slabs.items()})


def _read(name: str, variable: xr.Variable, window: dict[str, slice]) -> NDArray[Any]:
    try:
        slab = variable.isel(window, missing_dims="ignore").compute()
    except (OSError, RuntimeError):
        raise VlcsimError(f"The trace's {name} is damaged. Run the scenario again.") from None
    values = slab.set_dims(VARIABLES[name].dims).to_numpy()
    if not np.isfinite(values.sum()):
        raise VlcsimError(
            f"The trace's {name} holds NaN, as after `where`. Select with sel or isel instead."
        )
    return np.asarray(values, dtype=VARIABLES[name].dtype)
