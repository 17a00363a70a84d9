"""Open and validate a trace, recover its scenario, and read it in blocks of bounded size."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import BaseModel, TypeAdapter

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.readers.recordings import LIMIT_MB
from vlcsim.scenario import Scenario, read_stored
from vlcsim.scenario.documents import parse_toml
from vlcsim.scenario.origins import named_processes, origin, with_steering
from vlcsim.scenario.recording import recordings_of
from vlcsim.scenario.schema import MAX_USERS
from vlcsim.system import load_for_analysis, system_of
from vlcsim.traces import netcdf
from vlcsim.traces.layout import COORDINATES, TRACE_FORMAT, TRAFFIC, VARIABLES, variables_of
from vlcsim.traces.xarray_internals import indexed

TraceSource: TypeAlias = xr.Dataset | files.PathLike

_BLOCK_VALUES = 2**16  # A choice: half a megabyte of each variable.
_HUGE = 1e100  # Beyond any run's values, and small enough to be squared and summed.
# What netCDF4 and xarray raise for a damaged file, or for attributes that they cannot decode.
_UNREADABLE = (OSError, RuntimeError, ValueError, TypeError, AttributeError, LookupError)
# In a Dataset's `encoding`, which is never saved: the scenario with its distributions built.
LOADED_SCENARIO = "vlcsim_scenario"
NOBODY_PRESENT = "Nobody is present in this trace. Select another period or user."


class _Supplier(BaseModel):
    plugin: str
    version: str


_RECORDINGS = TypeAdapter(dict[str, dict[str, str]])
_SUPPLIERS = TypeAdapter(dict[str, _Supplier])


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
    files.require_netcdf_name(path)
    damaged = VlcsimError(
        f"{path}: the file is cut short or damaged, or another program is writing to it. "
        "Copy it again, or run the scenario again."
    )
    source = Path(path).resolve()
    try:
        opener = netcdf.SameFile(source, source.stat())
        with netcdf.TURN:
            trace = xr.open_dataset(
                xr.backends.NetCDF4DataStore(opener, lock=netcdf.LOCK),
                decode_times=False,
                decode_timedelta=False,
                create_default_indexes=False,
            )
    except _UNREADABLE:
        raise damaged from None
    trace.encoding["source"] = str(source)
    opened = trace
    try:
        _require_trace(trace, f"{path}: ")
        if head.startswith(b"CDF") and netcdf.is_cut_short(source):
            raise damaged
        for dim, variable in trace.variables.items():
            if variable.dims == (dim,):
                opened = opened.assign_coords(indexed(variable))
    except (VlcsimError, *_UNREADABLE) as error:
        trace.close()
        raise error if isinstance(error, VlcsimError) else damaged from None
    opened.set_close(opener.close)
    return opened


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
    if not (1 / _HUGE < trace.attrs["memory_s"] < _HUGE and 0 <= trace.attrs["episode_s"] < _HUGE):
        raise VlcsimError(f"{where}the trace's memory_s or episode_s is damaged. Run it again.")


def _require_layout(trace: xr.Dataset) -> None:
    """Allow what slicing does to a trace, but not stacking, renaming or a change of type."""
    for name, expected in (COORDINATES | VARIABLES).items():
        found = trace.variables.get(name)
        dims = [dim for dim in expected.dims if dim in trace.dims]
        if found is not None and set(found.dims) != set(dims):
            raise VlcsimError(
                f"The trace's {name} has the dimensions {found.dims}, not {tuple(dims)}. "
                "Select one trace, or a part of one, with sel or isel."
            )
        if found is not None and found.dtype.kind not in (
            "fiub" if expected.dtype == "bool" else "fiu"
        ):
            raise VlcsimError(f"The trace's {name} holds {found.dtype}. Keep it as plain numbers.")


def as_trace(source: TraceSource) -> xr.Dataset:
    """Return a trace, or a slice of one, with a user dimension and evenly spaced samples."""
    trace = open_trace(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(trace, xr.Dataset):
        raise VlcsimError(f"A trace is an xarray Dataset or a path, not a {type(trace).__name__}.")
    _require_trace(trace, "")
    if not {"user", "time"} <= trace.coords.keys():
        raise VlcsimError("The trace has lost its user or time coordinate. Keep both.")
    _require_layout(trace)
    if "time" not in trace.dims:
        trace = trace.expand_dims("time")
    if 0 in (trace.sizes["time"], trace.sizes.get("user")):
        raise VlcsimError("The trace holds no sample. Select a wider slice.")
    _read("user", trace["user"].variable, {}, (0, MAX_USERS))
    picks = np.unique(np.linspace(0, trace.sizes["time"] - 1, 9).astype(int))
    time_s = _read("time", trace["time"].variable, {"time": picks}, (-_HUGE, _HUGE))
    step_s = sample_step_s(trace)
    if step_s <= 0 or np.abs(time_s - time_s[0] - picks * step_s).max() > step_s / 100:
        raise VlcsimError(
            "The trace's samples are not evenly spaced in time, so durations and confidence "
            "intervals would be wrong. Select one period, as in trace.sel(time=slice(10, 60))."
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
    """Return the trace's scenario without building its distributions, so it needs no plugin."""
    try:
        return as_steered(trace, read_stored(trace.attrs["scenario"]))
    except VlcsimError as error:
        raise VlcsimError(f"The scenario in the trace is damaged: {error}") from None


def as_steered(trace: xr.Dataset, scenario: Scenario) -> Scenario:
    """Return the scenario, marking the sections that the caller's processes controlled."""
    named = named_processes(read_stored(trace.attrs["scenario"]))  # These are the scenario's own.
    return with_steering(scenario, set(str(trace.attrs.get("steered", "")).split()) - set(named))


def runnable_scenario(trace: xr.Dataset, plugins: Iterable[object] | None = None) -> Scenario:
    """Return the trace's scenario with its distributions, or name the plugins that are missing."""
    return with_found_recordings(trace, _with_distributions(trace, plugins), is_own=True)


def loaded_scenario(trace: xr.Dataset) -> Scenario | None:
    """Return the scenario with its distributions, if this Dataset still carries it."""
    loaded = trace.encoding.get(LOADED_SCENARIO)
    is_own = isinstance(loaded, Scenario) and loaded.to_toml() == trace.attrs["scenario"]
    return loaded if is_own else None


def _with_distributions(trace: xr.Dataset, plugins: Iterable[object] | None) -> Scenario:
    if not plugins and (loaded := loaded_scenario(trace)):
        return loaded
    try:
        recorded = _SUPPLIERS.validate_json(trace.attrs.get("plugins", "{}"))
    except ValueError:
        raise VlcsimError("The trace's attribute plugins is damaged. Run it again.") from None
    try:
        scenario = load_for_analysis(parse_toml(trace.attrs["scenario"]), plugins=plugins)
    except VlcsimError as error:
        for distribution, source in recorded.items():
            if re.search(rf"unknown \w+ '{re.escape(distribution)}'", str(error)):
                raise VlcsimError(
                    f"The trace needs the plugin {source.plugin} (version {source.version}) "
                    f"for its distribution '{distribution}'. Install it, or load it with "
                    "--plugin FILE.py (plugins= in Python)."
                ) from error.__cause__
        raise
    for distribution, now in origin(scenario).suppliers.items():
        then = recorded.get(distribution)
        if then and now["plugin"] != "vlcsim" and now["version"] != then.version:
            warn(
                f"The trace took the distribution '{distribution}' from {then.plugin} "
                f"{then.version}, but it now comes from {now['plugin']} {now['version']}."
            )
    return scenario


def with_found_recordings(trace: xr.Dataset, scenario: Scenario, *, is_own: bool) -> Scenario:
    """Return the scenario with new paths for recordings that have moved since the run.

    They are found by their hashes, beside the trace or the scenario's file.

    Args:
        is_own: The scenario is the trace's, so a file with other content is the wrong one too.
    """
    try:
        read = _RECORDINGS.validate_json(trace.attrs.get("recordings", "{}"))
    except ValueError:
        return scenario
    homes = [trace.encoding.get("source"), *origin(scenario).files[:1]]
    folders = [Path(home).parent for home in homes if home]
    found = {}
    for section, source in recordings_of(scenario).items():
        name, sha256 = (read.get(section, {}).get(key, "") for key in ("name", "sha256"))
        old = PureWindowsPath(source.path)  # It takes either slash.
        is_there = bool(files.stamp(source.path))
        if old.name != name or (is_there and (not is_own or _has_hash(Path(source.path), sha256))):
            continue
        if copy := next(
            (path for path in _candidates(old, folders) if _has_hash(path, sha256)), None
        ):
            found[f"{section}.recording"] = source.model_dump() | {"path": str(copy)}
        elif is_there:
            warn(f"{source.path} has changed since the run. Put the original beside the trace.")
    return load_for_analysis(scenario, found)


def _candidates(old: PureWindowsPath, folders: list[Path]) -> Iterator[Path]:
    """Yield the same name, also in its old subfolders, and then any file with the same ending."""
    for folder in folders:
        yield from (folder.joinpath(*old.parts[-depth:]) for depth in (1, 2, 3))
    for folder in folders:
        with suppress(OSError):
            yield from sorted(p for p in folder.iterdir() if p.suffix.lower() == old.suffix.lower())


def _has_hash(path: Path, sha256: str) -> bool:
    try:
        is_small = path.is_file() and path.stat().st_size <= LIMIT_MB * 2**20
        return is_small and files.sha256(path) == sha256
    except (OSError, VlcsimError):
        return False


class Block(NamedTuple):
    """Consecutive samples of one user."""

    row: int  # The user's index in this trace, which is not their number in a slice.
    start: int
    columns: dict[str, NDArray[Any]]  # Shapes (n,); the gain is (n, LEDs).


def blocks(trace: xr.Dataset, names: Iterable[str]) -> Iterator[Block]:
    """Yield the variables `names`, user by user and in order of time, a few megabytes at once."""
    variables = {}
    for name in names:
        if name not in trace:
            raise VlcsimError(f"The trace has lost its variable {name}. Keep it when slicing.")
        variables[name] = trace[name].variable
    scenario = stored_scenario(trace)
    ranges = {name: _range(name, scenario) for name in variables}
    users, count = len(user_numbers(trace)), trace.sizes["time"]
    width = max(trace.sizes.get("led", 1) // 8, 1) if "gain" in variables else 1
    length = max(_BLOCK_VALUES // width, 1)
    together = max(length // count, 1)  # Short users are read many at once.
    for first in range(0, users, together):
        for start in range(0, count, length):
            window = {"user": slice(first, first + together), "time": slice(start, start + length)}
            slabs = {name: _read(name, variables[name], window, ranges[name]) for name in variables}
            if np.any(slabs.get("bit_errors", 0) > slabs.get("bits", np.inf)):
                raise VlcsimError("The trace has more bit errors than bits. Run it again.")
            for row in range(min(together, users - first)):
                yield Block(first + row, start, {name: slab[row] for name, slab in slabs.items()})


def _range(name: str, scenario: Scenario) -> tuple[float, float]:
    """Return the lowest and highest value that a run can give to a variable."""
    if name == "serving_led":
        return -1, scenario.leds.number - 1
    if name in ("line_of_sight", "expected_ber"):
        return 0, 1
    if name in TRAFFIC:
        return 0, _HUGE
    if (variable := variables_of(scenario).get(name)) and variable.flag_meanings:
        return 0, len(variable.flag_meanings) - 1
    if name in ("bits", "bit_errors"):
        peak_bps = system_of(scenario).link.peak_bit_rate_bps
        return 0, 1.001 * peak_bps * scenario.step_s + 2  # A step also sends carried bits.
    return 0 if name in ("gain", "h_best", "h_eff", "snr", "order", "capacity") else -_HUGE, _HUGE


def _read(
    name: str, variable: xr.Variable, window: Mapping[str, Any], allowed: tuple[float, float]
) -> NDArray[Any]:
    layout = (COORDINATES | VARIABLES)[name]
    try:
        slab = variable.isel(window, missing_dims="ignore").compute()
    except _UNREADABLE:
        raise VlcsimError(f"The trace's {name} is damaged. Run the scenario again.") from None
    values = slab.set_dims(layout.dims).to_numpy()
    for end in map(float, (values.min(initial=0), values.max(initial=0))):
        if np.isnan(end):
            raise VlcsimError(
                f"The trace's {name} holds NaN, as after `where`. Select with sel or isel instead."
            )
        if not allowed[0] <= end <= allowed[1]:
            raise VlcsimError(
                f"The trace's {name} holds {end:g}, which no run gives. Run the scenario again."
            )
    if layout.dtype[0] in "ib" and values.dtype.kind == "f" and np.any(values % 1):
        raise VlcsimError(
            f"The trace's {name} holds fractions, as after a mean or an interpolation. "
            "Thin it with isel(time=slice(None, None, 10)) instead."
        )
    return np.asarray(values, dtype=layout.dtype)
