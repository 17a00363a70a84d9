"""Where a run's blocks go: into arrays in memory, or straight into a netCDF file."""

import math
import mmap
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from vlcsim.base import files, machine
from vlcsim.base.arrays import Floats, SampleRanges, Values
from vlcsim.base.compiled import compiled
from vlcsim.base.errors import VlcsimError
from vlcsim.scenario import Scenario
from vlcsim.scenario.origins import input_files
from vlcsim.system import system_of
from vlcsim.traces import layout, netcdf
from vlcsim.traces.ascii_paths import name_for_writing

_MANY_LEDS = 32  # A choice: with more LEDs than this, most gains are taken to be 0.


class MemoryStore:
    """Collects the samples of a run in arrays, which become a Dataset."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        needed, free = size_bytes(scenario), machine.free_memory_bytes()
        refusal = VlcsimError(
            f"The trace needs {needed / 1e9:.3g} GB, past the limit of free memory. Stream it to "
            'a file with output="trace.nc", set trace.per_led = false, or shorten duration_s.'
        )
        if needed > 0.9 * free:
            raise refusal
        sizes = _sizes(scenario)
        try:
            self._arrays = {
                name: _zeros([sizes[dim] for dim in variable.dims], variable.dtype)
                for name, variable in layout.variables_of(scenario).items()
            }
        except (MemoryError, OSError):  # A cap on this process alone.
            raise refusal from None

    def write(
        self,
        user: int,
        samples: slice,
        columns: Mapping[str, Any],
        ranges: SampleRanges | None = None,
    ) -> None:
        """Store samples of one user, by variable. Each LED's gain is 0 outside its `ranges`."""
        for name in columns.keys() & self._arrays.keys():
            array, values = self._arrays[name], columns[name]
            # A 0 is there already, and pages that are never touched cost nothing. Only these
            # variables are so often 0 that it pays to look.
            if name == "gain" and ranges is not None:
                _copy_ranges(values.T, ranges, array[user].T, samples.start)
            elif name not in ("y", "roll") or _has_nonzero(values):
                array[user, samples] = values

    def copy_to(self, store: "FileStore", stop: int) -> None:
        """Write the samples before `stop` into a file."""
        for user in range(self._scenario.users):
            columns = {name: array[user, :stop] for name, array in self._arrays.items()}
            store.write(user, slice(0, stop), columns)

    def dataset(self, attributes: Mapping[str, Any]) -> xr.Dataset:
        scenario = self._scenario
        time_s = np.arange(system_of(scenario).sample_count, dtype=float) * scenario.step_s
        coordinates = layout.fixed_coordinates(scenario) | {"time": time_s}
        variables = layout.variables_of(scenario)
        trace = xr.Dataset(
            {
                name: (variables[name].dims, values, variables[name].attributes)
                for name, values in self._arrays.items()
            },
            {
                name: (variable.dims, coordinates[name], variable.attributes)
                for name, variable in layout.COORDINATES.items()
            },
            attributes,
        )
        for name in trace.variables:
            trace[name].encoding["_FillValue"] = None
        return trace


class FileStore:
    """Writes the samples of a run straight into an open netCDF file."""

    def __init__(self, scenario: Scenario, file: netCDF4.Dataset, path: files.PathLike) -> None:
        self._file, self._path, self._step_s = file, path, scenario.step_s
        self._names = list(layout.variables_of(scenario))
        file.set_fill_off()
        for dim, size in _sizes(scenario).items():
            file.createDimension(dim, size)
        # Sizes are known beforehand, so no chunks are needed, and contiguous data is the fastest.
        for name, spec in (layout.COORDINATES | layout.variables_of(scenario)).items():
            flag = spec.dtype == "bool"  # netCDF has none; xarray decodes a byte so marked.
            variable = file.createVariable(
                name, "i1" if flag else spec.dtype, spec.dims, contiguous=True
            )
            variable.setncatts(spec.attributes | ({"dtype": "bool"} if flag else {}))
        file.set_auto_maskandscale(False)
        file.setncattr("coordinates", "led_x led_y led_z")
        for name, values in layout.fixed_coordinates(scenario).items():
            file[name][:] = values

    def write(
        self,
        user: int,
        samples: slice,
        columns: Mapping[str, Any],
        ranges: SampleRanges | None = None,
    ) -> None:
        """Store samples of one user, by variable. All gains are written, whatever the `ranges`."""
        count = samples.stop - samples.start
        with _writing(self._path):
            if user == 0 and "x" in columns:
                self._file["time"][samples] = np.arange(samples.start, samples.stop) * self._step_s
            for name in filter(columns.__contains__, self._names):
                values = columns[name] if np.ndim(columns[name]) else np.full(count, columns[name])
                self._file.variables[name][user, samples] = values


@contextmanager
def file_store(
    scenario: Scenario, path: files.PathLike, attributes: Callable[[], dict[str, Any]]
) -> Iterator[FileStore]:
    """Yield a store whose file appears as `path` only if the block succeeds.

    `attributes` is called at the end.
    """
    files.refuse_overwriting(path, input_files(scenario))
    files.require_netcdf_name(path)
    with files.drafting(path) as scratch, ExitStack() as naming:
        with _writing(path):
            needed, free = size_bytes(scenario), shutil.disk_usage(scratch.parent).free
        if needed > free:
            raise VlcsimError(
                f"{path}: the trace needs {needed / 1e9:.3g} GB, past the limit of free space on "
                f"the disk ({free / 1e9:.3g} GB). Set trace.per_led = false, or shorten duration_s."
            )
        with _writing(path):
            scratch.unlink()  # ext4 would flush a file that was truncated, which takes long.
            file = netCDF4.Dataset(naming.enter_context(name_for_writing(scratch)), "x")
        try:
            with _writing(path):
                store = FileStore(scenario, file, path)
            yield store
            final = attributes()
            with _writing(path):
                # Last, so that what a killed run leaves behind is not taken for a trace.
                file.setncatts(final)
                file.close()
                naming.close()  # It may copy the file, and so find the disk full.
        except BaseException:
            # Not LOCK, because this thread may still hold it after an interrupt.
            with suppress(RuntimeError, OSError), netcdf.TURN:
                file.close()
            raise


@contextmanager
def _writing(path: files.PathLike) -> Iterator[None]:
    try:
        with netcdf.LOCK:
            yield
    except (RuntimeError, OSError) as error:  # netCDF4 reports a full disk as a RuntimeError.
        raise files.cannot_write(path, error) from None


def _has_nonzero(values: Values) -> bool:
    return bool(values[0] or values.any()) if isinstance(values, np.ndarray) else values != 0


@compiled
def _copy_ranges(gain: Floats, ranges: SampleRanges, target: Floats, start: int) -> None:
    for row in range(len(ranges)):
        led, first, stop, is_lit = ranges[row, 0], ranges[row, 1], ranges[row, 2], False
        for k in range(first, stop):
            is_lit |= gain[led, k] != 0
        # In a crowd most ranges are blocked throughout, and their pages need never be touched.
        for k in range(first, stop if is_lit else first):
            target[led, np.uint64(start + k)] = gain[led, k]


def _zeros(shape: list[int], dtype: str) -> np.ndarray:
    """Return an array whose second axis, time, runs fastest in memory, as it does in a block."""
    users, times, *leds = shape
    if math.prod(leds) <= _MANY_LEDS:
        return np.moveaxis(np.zeros((users, *leds, times), dtype), -1, 1)
    # Pages of zeros that are never written take no memory. NumPy would ask for huge pages, and
    # nearly all of those would be written.
    pages = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.moveaxis(np.frombuffer(pages, dtype).reshape(users, *leds, times), -1, 1)


def _sizes(scenario: Scenario) -> dict[str, int]:
    leds = scenario.leds.number
    return {"user": scenario.users, "time": system_of(scenario).sample_count, "led": leds}


def size_bytes(scenario: Scenario) -> int:
    sizes = _sizes(scenario)
    return sum(
        np.dtype(variable.dtype).itemsize * math.prod(sizes[dim] for dim in variable.dims)
        for variable in (layout.COORDINATES | layout.variables_of(scenario)).values()
    )
