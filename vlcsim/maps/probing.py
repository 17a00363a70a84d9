"""Probes: gains, SINR and illuminance at given poses, and the arguments that give those poses."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vlcsim.base.arrays import as_numbers
from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import FARTHEST_M
from vlcsim.base.parallel import in_parallel
from vlcsim.channel.channel import Channel
from vlcsim.channel.reflections import order_by_position
from vlcsim.geometry.frames import POSE_FIELDS, Pose, filled
from vlcsim.scenario import Scenario
from vlcsim.system import ScenarioSource, System, load_scenario, system_of
from vlcsim.system.room_rules import require_free
from vlcsim.traces.layout import COORDINATES, VARIABLES, fixed_coordinates

PoseArgument: TypeAlias = ArrayLike | xr.DataArray

MAX_VALUES = 2**27  # In one result, which then takes 1 GB.
_MAX_ANGLE_DEG = 1e9  # Further out, rounding decides the direction.
_CHUNK_VALUES = 2**18  # Gains that are computed at once.
_REFLECTED_POSES = 2**9  # At most so many poses with reflections, so that all cores get some.
_HEIGHT = {"units": "m", "long_name": "height of the receiver"}
# Units and long name. A new variable needs a line here and one in `_readings`.
_LABELS = {
    **{name: VARIABLES[name][1:3] for name in ("gain", "serving_led", "snr")},
    "direct_gain": ("1", "gain of each LED along the line of sight"),
    "capacity": ("bit/s", "capacity of the light"),
    "received_power": ("W", "optical power received from all LEDs"),
    "illuminance": ("lx", "illuminance over the whole hemisphere, without bodies"),
}


def probe(
    scenario: ScenarioSource,
    x_m: PoseArgument,
    y_m: PoseArgument = 0,
    *,
    tilt_deg: PoseArgument = 0,
    azimuth_deg: PoseArgument = 0,
    roll_deg: PoseArgument = 0,
    heading_deg: PoseArgument = 0,
    z_m: PoseArgument | None = None,
) -> xr.Dataset:
    """Return what one user, alone and served by the strongest LED, receives at these poses.

    Each argument is a number, an array (all of one length, along `point`), or a DataArray; those
    broadcast by name. Angles are in the room frame, as in a trace. The heading decides where the
    user's own body is, if the scenario has one. `z_m` is the height above the floor. It defaults to
    `receiver.height_m`, or to its median if that is a distribution.

    Returns:
        `gain` and `direct_gain` (..., led); `serving_led`, which is −1 without a signal; the linear
        `snr`, which is the SINR with interference; if the LEDs have a power or a flux,
        `received_power` in W and `illuminance` in lx; and with `link.bandwidth_hz`, the light's
        `capacity` in bit/s.
    """
    scenario = load_scenario(scenario)
    poses = read_poses(
        scenario,
        values_each=values_each(system_of(scenario).channel),
        x_m=x_m,
        y_m=y_m,
        tilt_deg=tilt_deg,
        azimuth_deg=azimuth_deg,
        roll_deg=roll_deg,
        heading_deg=heading_deg,
        z_m=z_m,
    )
    variables = {
        name: poses.variable(
            values, *["led"] * (values.ndim - 1), units=_LABELS[name][0], long_name=_LABELS[name][1]
        )
        for name, values in readings(scenario, poses.pose, poses.size).items()
    }
    return poses.dataset(scenario, variables)


def values_each(channel: Channel) -> int:
    """Return how many numbers a probe holds for each pose, at most."""
    return 2 * len(channel) + len(_LABELS)


def pieces_of(count: int, channel: Channel) -> list[slice]:
    """Cut `count` poses into pieces whose gains are computed at once, each on one core."""
    length = max(_CHUNK_VALUES // len(channel), 1)
    if channel.reflects:
        length = min(length, _REFLECTED_POSES)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def readings(
    scenario: Scenario, pose: Pose, count: int, names: Collection[str] = _LABELS
) -> dict[str, np.ndarray]:
    """Return the named variables of `probe` that the scenario has, shape (n,) or (n, LEDs)."""
    system, order = system_of(scenario), np.arange(count)
    if system.channel.reflects and count:  # The poses of a piece then meet the same cells.
        nearby = order_by_position(np.array([filled(pose.x_m, count), filled(pose.y_m, count)]))
        order = order if nearby is None else nearby

    def of(part: slice) -> dict[str, np.ndarray]:
        found = _readings(scenario, system, pose.take(order[part]), part.stop - part.start)
        return {name: read() for name, read in found.items() if name in names}

    def fill(part: slice) -> None:
        for name, values in of(part).items():
            columns[name][order[part]] = values

    # Reading no poses gives the shapes, and solves the reflections before the threads need them.
    columns = {
        name: np.empty((count, *empty.shape[1:]), empty.dtype)
        for name, empty in of(slice(0, 0)).items()
    }
    in_parallel(fill, pieces_of(count, system.channel), "Probing the light")
    return columns


def _readings(
    scenario: Scenario, system: System, pose: Pose, count: int
) -> dict[str, Callable[[], np.ndarray]]:
    """Return a function for each variable that the scenario defines."""
    channel, link, meter = system.channel, system.link, system.light_meter
    gains = channel.dc_gains(pose, count)
    gain, watts, lumens = gains.gain, scenario.leds.watts, scenario.leds.lumens
    assert gain is not None
    optical = link.performance(link.receive(gains, channel.receiver_position_m(pose)))
    direct = gain if gains.direct_gain is None else gains.direct_gain
    found: dict[str, Callable[[], np.ndarray]] = {
        "gain": lambda: gain.T,
        "direct_gain": lambda: (
            (direct if len(direct) == len(gain) else channel.total_and_los_gains(pose, count)[1]).T
        ),
        "serving_led": lambda: gains.best_led.astype(VARIABLES["serving_led"].dtype),
        "snr": lambda: optical.snr,
    }
    if link.bandwidth_hz is not None:
        found["capacity"] = lambda: optical.capacity_bps
    if watts and lumens:
        found["received_power"] = lambda: watts * gain.sum(axis=0)
        found["illuminance"] = lambda: lumens * meter.gains(pose, count).sum(axis=0)
    return found


class Poses(NamedTuple):
    """Poses in the room frame, and the dimensions and coordinates that the caller gave them.

    The fields of `pose` have the shape (size,).
    """

    pose: Pose
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    def variable(self, values: np.ndarray, *dims: str, units: str, long_name: str) -> xr.Variable:
        """Return values of shape (size, ...) over the caller's dimensions, followed by `dims`."""
        self._refuse_names(dims)
        shaped = values.reshape((*self.sizes.values(), *values.shape[1:]))
        return xr.Variable((*self.sizes, *dims), shaped, {"units": units, "long_name": long_name})

    def dataset(self, scenario: Scenario, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
        """Return the variables with the poses and the LEDs as coordinates."""
        leds = {
            name: ("led", values, COORDINATES[name].attributes)
            for name, values in fixed_coordinates(scenario).items()
            if name.startswith("led")
        }
        self._refuse_names((*variables, *leds))
        return xr.Dataset(variables, self.coords | leds, {"scenario": scenario.to_toml()})

    def _refuse_names(self, names: tuple[str, ...]) -> None:
        for name in (name for name in names if name in self.sizes or name in self.coords):
            raise VlcsimError(
                f"The poses have a dimension or coordinate '{name}', as the result does. Rename it."
            )


def read_poses(scenario: Scenario, *, values_each: int, **arguments: PoseArgument | None) -> Poses:
    """Return the poses of numbers, arrays of one length, and DataArrays that broadcast by name.

    Args:
        scenario: Its room, if it has one, must contain the positions.
        values_each: How many numbers the result holds for each pose.
        arguments: Each of `POSE_FIELDS`, and `z_m`, which may be None.
    """
    names = POSE_FIELDS if arguments.get("z_m") is None else (*POSE_FIELDS, "z_m")
    arrays = {name: _labelled(name, arguments[name]) for name in names}
    sizes = _sizes(arrays)
    count = math.prod(sizes.values())
    require_memory(count, values_each, remedy="Ask for fewer at a time")
    at_m = [arrays[name].variable.set_dims(sizes).values for name in names if name.endswith("_m")]
    for lowest_m in (z_m.min() for z_m in at_m[2:] if (z_m < 0).any()):
        raise VlcsimError(f"z_m holds {lowest_m:g}, which is below the floor. Give 0 or more.")
    require_free(scenario, *at_m, what="The receiver is at", remedy="Move it")
    try:
        shared = xr.merge([a.coords for a in arrays.values()], join="exact", compat="minimal")
    except ValueError:
        raise VlcsimError(
            "The poses label one dimension in different ways. Give them the same coordinate."
        ) from None
    coords: dict[Hashable, Any] = dict(shared.coords.variables)
    for argument, array in arrays.items():
        name = argument.rpartition("_")[0]
        if name not in coords and (name not in sizes or array.dims == (name,)):
            coords[name] = (
                array.dims,
                array.values,
                _HEIGHT if name == "z" else VARIABLES[name].attributes,
            )
    flat = (array.variable.set_dims(sizes).values.flatten() for array in arrays.values())
    return Poses(Pose(*flat), sizes, coords)


def require_memory(count: float, values_each: int, *, remedy: str) -> None:
    """Raise if the result for `count` poses would be too large to hold."""
    most = MAX_VALUES // (values_each + len(POSE_FIELDS))
    if count > most:
        raise VlcsimError(
            f"{count:.3g} poses are past the limit of {most:,}, which fill 1 GB. {remedy}."
        )


def _labelled(name: str, value: Any) -> xr.DataArray:
    """Validate one argument, and return it with named dimensions."""
    numbers = as_numbers(value, name)
    require_memory(numbers.size, 0, remedy="Ask for fewer at a time")
    numbers = numbers.copy()  # The result's coordinates must not be the caller's arrays.
    limit = FARTHEST_M if name.endswith("_m") else _MAX_ANGLE_DEG
    for wrong in numbers[~(np.abs(numbers) <= limit)][:1]:
        raise VlcsimError(f"{name} holds {wrong:g}. Give finite numbers within ±{limit:g}.")
    if isinstance(value, xr.DataArray):
        return value.copy(data=numbers)
    if numbers.ndim > 1:
        raise VlcsimError(
            f"{name} has {numbers.ndim} dimensions without names. Flatten it, or give "
            "DataArrays, which broadcast by name."
        )
    return xr.DataArray(numbers, dims=("point",) * numbers.ndim)


def _sizes(arrays: Mapping[str, xr.DataArray]) -> dict[Hashable, int]:
    """Return the size of each dimension, on which all arguments must agree."""
    sizes: dict[Hashable, int] = {}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            if sizes.setdefault(dim, size) != size:
                first = next(other for other in arrays if dim in arrays[other].dims)
                raise VlcsimError(
                    f"{first} has {sizes[dim]} values along '{dim}', but {name} has {size}. Give "
                    "them one length, or give DataArrays with dimensions of different names."
                )
    return sizes
