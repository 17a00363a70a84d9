"""Coverage maps: the signal and the outage probability over the floor."""

import math

import numpy as np
import xarray as xr

from vlcsim.analytic.reception import Receiver
from vlcsim.base import progress
from vlcsim.base.arrays import Bools, Floats, as_number
from vlcsim.base.errors import VlcsimError
from vlcsim.base.parallel import in_parallel
from vlcsim.distributions.replicates import FOR_MAPS, Bounded
from vlcsim.geometry.frames import Pose
from vlcsim.maps.area import PlanFloor, map_area, unit_points
from vlcsim.maps.lighting import lighting
from vlcsim.maps.probing import probe, require_memory, values_each
from vlcsim.maps.screening import PILOT_POSES, OutageScreen
from vlcsim.motion.stationary import StationarySampler
from vlcsim.scenario import Scenario
from vlcsim.system import ScenarioSource, load_scenario, system_of
from vlcsim.system.recordings import recorded_phone
from vlcsim.system.room_rules import require_users_inside

# These are choices, which keep a map to a few seconds.
_WORK = 3e7  # Of a whole map, in units of `Receiver.cost`.
_FEWEST, _MOST = 2**5, 2**13  # Orientations at one position, in each replicate.
_AREA_POINTS = 2**12  # In each replicate of the mean outage.
_CHUNK_POSES = 2**14
_SCREENED_POSES = 4 * PILOT_POSES  # A map with fewer poses would not repay the pilot sample.


def coverage(scenario: ScenarioSource, *, cell_m: float = 0.1) -> xr.Dataset:
    """Return signal and outage over `x` and `y`, for a user who is alone. `plot_map` draws them.

    The grid spans the room, or without one the range of the users' positions. It includes the
    edges, and its points are at most `cell_m` apart.

    Returns:
        What `probe` gives for a level receiver at its default height; the `outage_probability` of
        a handheld receiver with the scenario's postures, heights, angles and headings; and
        `outage_error`, the half-width of that value's 99% confidence interval.
        With an `illuminance`, the attributes
        `mean_illuminance_lx` and `uniformity` (the least over the mean) sum it up. They do not
        depend on `cell_m`, and their errors are `mean_illuminance_error_lx` and `uniformity_error`.
        In a floor plan, `inside` tells which points are in the room and outside its prisms, and
        the other variables are NaN elsewhere. The attribute `floor_area_m2` is then the area of
        the outline, less the prisms that reach from the floor to the ceiling.
    """
    return _coverage(load_scenario(scenario), cell_m, _WORK)


def quick_coverage(scenario: Scenario, cell_m: float) -> xr.Dataset:
    """Return `coverage` from about a quarter of the poses, for an overview."""
    return _coverage(load_scenario(scenario), cell_m, _WORK / 4)


def _coverage(scenario: Scenario, cell_m: float, work: float) -> xr.Dataset:
    if not 0 < (cell_m := as_number(cell_m, "cell_m")) < math.inf:
        raise VlcsimError(f"cell_m is {cell_m:g}. Give a length above 0, such as 0.1.")
    (sampler, receiver), area = _lone_user(scenario), map_area(scenario)
    ranges_m = area.ranges_m
    counts = [1 + float(np.ceil(float(high - low) / cell_m * (1 - 1e-9))) for low, high in ranges_m]
    require_memory(math.prod(counts), values_each(receiver.channel), remedy="Raise cell_m")
    x_m, y_m = (
        xr.DataArray(np.linspace(ends_m[0], ends_m[1], int(count)), dims=axis)
        for axis, ends_m, count in zip("xy", ranges_m, counts, strict=True)
    )
    grid_m = np.array(np.meshgrid(x_m, y_m, indexing="ij"))
    if not (inside := area.contains(grid_m)).any():
        raise VlcsimError(f"No point of a grid of {cell_m:g} m is inside the room. Lower cell_m.")
    positions_m = grid_m[:, inside]
    floor = _on_grid(probe(scenario, *positions_m), x_m, y_m, inside)
    if found := lighting(scenario):
        floor.attrs |= found._asdict() | {"grid_size": x_m.size * y_m.size}

    outage, error = _outage(sampler, receiver, positions_m, work)
    for name, values, long_name in (
        ("outage_probability", outage, "outage probability of a phone held here"),
        ("outage_error", error, "half-width of the 99% interval of the outage probability"),
    ):
        attributes = {"units": "1", "long_name": long_name}
        floor[name] = ("x", "y"), _scattered(values, inside), attributes
    if isinstance(area, PlanFloor):
        attributes = {"units": "1", "long_name": "whether a receiver here is inside the room"}
        floor["inside"] = ("x", "y"), inside, attributes
        floor.attrs["floor_area_m2"] = float(area.plan.floor_area_m2)
    return floor


def _on_grid(probed: xr.Dataset, x_m: xr.DataArray, y_m: xr.DataArray, inside: Bools) -> xr.Dataset:
    """Return the probes of a grid's points that are `inside`, over the dimensions x and y."""
    variables = {
        name: (("x", "y", *array.dims[1:]), _scattered(array.values, inside), array.attrs)
        for name, array in probed.data_vars.items()
    }
    axes = {
        name: (name, at_m.values, probed[name].attrs) for name, at_m in (("x", x_m), ("y", y_m))
    }
    leds = {name: array.variable for name, array in probed.coords.items() if "led" in array.dims}
    return xr.Dataset(variables, {**axes, **leds}, probed.attrs)


def _scattered(values: np.ndarray, inside: Bools) -> np.ndarray:
    """Spread values of shape (points inside, ...) over the grid, with NaN at its other points."""
    shape = (*inside.shape, *values.shape[1:])
    if inside.all():
        return values.reshape(shape)
    spread = np.full(shape, np.nan)
    spread[inside] = values
    return spread


def mean_outage(scenario: Scenario) -> Bounded:
    """Return the mean over the floor's area of what `coverage` gives as `outage_probability`."""
    sampler, receiver = _lone_user(scenario)
    area, u = map_area(scenario), unit_points(2 + sampler.dimensions, _AREA_POINTS)
    replicates = [
        _moved(sampler, sampler.scenario_frame_poses(own[2:])[0], area.positions_m(own[:2]))
        for own in u.swapaxes(0, 1)
    ]
    means = in_parallel(
        lambda pose: receiver.is_outage(receiver(pose, _AREA_POINTS)).mean(),
        replicates,
        "Averaging the outage",
    )
    mean, error = FOR_MAPS.mean(means)
    return Bounded(mean, max(error, _unseen(_AREA_POINTS)))


def _lone_user(scenario: Scenario) -> tuple[StationarySampler, Receiver]:
    """Return the sampler of a user's heading and angles, and a receiver that no one else blocks."""
    system, phone = system_of(scenario), recorded_phone(scenario)
    require_users_inside(scenario)
    has_body = system.channel.body is not None
    sampler = StationarySampler.without_position(system.motion, phone, has_body=has_body)
    return sampler, Receiver(system, alone=True)


def _moved(sampler: StationarySampler, pose: Pose, positions_m: Floats) -> Pose:
    """Move n poses in the scenario's frame to positions of shape (2, n), in the room's frame."""
    moved = pose._replace(x_m=positions_m[0], y_m=positions_m[1])
    return sampler.motion.orientation.in_room_frame(moved)


def _unseen(count: int) -> float:
    """Return the probability of an outage that `count` points in each replicate may all miss."""
    return FOR_MAPS.unseen_points / (count * FOR_MAPS.replicates)


def _outage(
    sampler: StationarySampler, receiver: Receiver, positions_m: Floats, work: float
) -> tuple[Floats, Floats]:
    """Return the outage probability at positions of shape (2, n), and its error. Shapes (n,).

    This is equation (22) of the system model, over the headings and angles. A few discrete ones are
    summed. Otherwise all positions share the same replicates of Sobol points.
    """
    positions, replicates = positions_m.shape[1], FOR_MAPS.replicates
    affordable = work / (receiver.cost * positions * replicates)
    count = 2 ** int(np.log2(np.clip(affordable, _FEWEST, _MOST)))
    finite = sampler.finite_poses
    if finite is not None and finite[1].size <= count * replicates:
        pose, weights = finite
        shares = _outage_shares(sampler, OutageScreen(receiver), positions_m, pose, weights[None])
        return shares[0], np.full(positions, sampler.heading_error)
    # With more than the fewest poses, the error is so small that screening would spoil it.
    is_screened = count == _FEWEST and positions * replicates * count >= _SCREENED_POSES
    with progress.task("Trying coarser reflections"):
        screen = OutageScreen(receiver, _pilot(sampler, positions_m) if is_screened else None)
    u = unit_points(sampler.dimensions, count).reshape(-1, replicates * count)
    pose, weights = sampler.scenario_frame_poses(u)
    weights = weights.reshape(replicates, count) / count
    outage, error = FOR_MAPS.means(_outage_shares(sampler, screen, positions_m, pose, weights))
    return outage, np.maximum(error, _unseen(count)) + screen.wrong_share


def _pilot(sampler: StationarySampler, positions_m: Floats) -> Pose:
    """Return independent poses in the room's frame, at random ones of these positions."""
    rng = np.random.default_rng(0)
    pose, _ = sampler.scenario_frame_poses(rng.random((sampler.dimensions, PILOT_POSES)))
    return _moved(sampler, pose, rng.choice(positions_m, PILOT_POSES, axis=1))


def _outage_shares(
    sampler: StationarySampler,
    screen: OutageScreen,
    positions_m: Floats,
    pose: Pose,
    weights: Floats,
) -> Floats:
    """Return the weight of each set's outages at each position, shape (sets, positions).

    `weights` has the shape (sets, n), and `pose` has those sets one after the other.
    """
    length = max(_CHUNK_POSES // weights.size, 1)

    def shares(start: int) -> Floats:
        here_m = positions_m[:, start : start + length]
        repeated = pose.take(np.tile(np.arange(weights.size), here_m.shape[1]))
        moved = _moved(sampler, repeated, here_m.repeat(weights.size, axis=1))
        outage = screen.is_outage(moved, here_m.shape[1] * weights.size).reshape(-1, *weights.shape)
        # A certain outage is 1 without rounding.
        return np.where(outage.all(axis=2), 1.0, (outage * weights).sum(axis=2))

    starts = range(0, positions_m.shape[1], length)
    return np.concatenate(in_parallel(shares, starts, "Mapping the outage")).T
