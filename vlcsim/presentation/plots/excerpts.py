"""Short parts of a trace, which fit into memory and can be drawn sample by sample."""

import numpy as np
import xarray as xr

from vlcsim.base.errors import VlcsimError
from vlcsim.system import system_of
from vlcsim.traces.layout import HELD, VARIABLES, LinkState, heights_m
from vlcsim.traces.reading import (
    NOBODY_PRESENT,
    blocks,
    sample_step_s,
    stored_scenario,
    user_numbers,
)


def rows(trace: xr.Dataset, which: slice | list[int]) -> xr.Dataset:
    """Select users by their index in the trace. A trace of one user may lack that dimension."""
    return trace.isel(user=which, missing_dims="ignore")


def _row_of(trace: xr.Dataset, user: int) -> int:
    users = user_numbers(trace)
    if user not in users:
        held = f"users {users[0]} to {users[-1]}" if len(users) > 1 else f"only user {users[0]}"
        raise VlcsimError(f"There is no user {user!r}: the trace holds {held}. Choose from those.")
    return users.index(user)


def first_present(trace: xr.Dataset, user: int | None = None) -> tuple[int, int]:
    """Return a user's row, and the first sample at which they are present.

    The default user is the first who is ever present.
    """
    first = 0 if user is None else _row_of(trace, user)
    for block in blocks(trace if user is None else rows(trace, [first]), ["link_state"]):
        present = block.columns["link_state"] != LinkState.absent
        if present.any():
            return first + block.row, block.start + int(present.argmax())
    raise VlcsimError(NOBODY_PRESENT)


def sample_at(trace: xr.Dataset, time_s: float) -> float:
    """Return the fractional index of a time, without loading the time axis."""
    return (time_s - float(trace["time"].variable[0])) / sample_step_s(trace)


def time_range_text(trace: xr.Dataset) -> str:
    time = trace["time"].variable
    return f"the trace runs from {float(time[0]):g} s to {float(time[-1]):g} s"


def between(trace: xr.Dataset, from_s: float | None, to_s: float | None) -> xr.Dataset:
    """Return the samples from one time to another, both included."""
    count = trace.sizes["time"]
    first = 0 if from_s is None else np.ceil(sample_at(trace, from_s) - 1e-6)
    last = count - 1 if to_s is None else np.floor(sample_at(trace, to_s) + 1e-6)
    first, last = np.maximum(first, 0), np.minimum(last, count - 1)
    if not first <= last:
        raise VlcsimError(
            f"No sample lies between those times: {time_range_text(trace)}. Choose times in "
            "that range."
        )
    return trace.isel(time=slice(int(first), int(last) + 1))


def load(excerpt: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the variables of the pose and the link, each of shape (users, samples).

    "z" and "body_height" are always among them.
    """
    names = ["x", "y", "heading", "tilt", "azimuth", "roll", "serving_led", "link_state", "snr"]
    names += [name for name in ("line_of_sight", *HELD) if name in excerpt]
    shape = (len(user_numbers(excerpt)), excerpt.sizes["time"])
    columns = {name: np.empty(shape, VARIABLES[name].dtype) for name in names}
    for block in blocks(excerpt, names):
        for name, values in block.columns.items():
            columns[name][block.row, block.start : block.start + values.size] = values
    # Without a room nothing reflects, so the serving LED always has a line of sight.
    columns.setdefault("line_of_sight", columns["serving_led"] >= 0)
    z_m, body_height_m = heights_m(system_of(stored_scenario(excerpt)), columns, shape)
    return columns | {"z": z_m, "body_height": body_height_m}
