"""The mean illuminance and its uniformity over the floor, at the receiver's height.

No fixed grid is used, since one can alias with the grid of LEDs. Each value comes from
independent random replicates, which also give its error. That error leaves out the error of the
reflected gains themselves.
"""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr

from vlcsim.base import progress
from vlcsim.base.arrays import Floats, everywhere
from vlcsim.base.parallel import in_parallel
from vlcsim.channel import line_of_sight
from vlcsim.channel.channel import Channel
from vlcsim.channel.sources import LedArray
from vlcsim.distributions.replicates import FOR_MAPS, Bounded
from vlcsim.geometry.frames import Pose
from vlcsim.maps.area import PlanFloor, Rectangle, map_area, unit_points
from vlcsim.maps.probing import pieces_of
from vlcsim.scenario import Scenario
from vlcsim.system import system_of

# Points are added until the error of the direct and of the reflected light is this share of the
# mean, or until the counts run out. All these numbers are choices.
_DIRECT_TOLERANCE, _NODES_A_SIDE = 1e-4, (32, 64, 128, 256)
_REFLECTED_TOLERANCE, _REFLECTED_POINTS = 1e-3, (2**8, 2**10, 2**12)
# The edges of shadows slow the convergence in a floor plan.
_PLAN_TOLERANCE, _PLAN_POINTS = 2e-3, (2**8, 2**10, 2**12)
_MOST_GAINS, _MOST_SHADOW_RAYS = 2**24, 2**17  # Of one replicate.
_STARTS, _HALVINGS = 3, 12  # Of each replicate's search for the darkest position.
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=2))).T


class Lighting(NamedTuple):
    """The illuminance over the floor. The fields are named as the attributes of a map."""

    mean_illuminance_lx: float
    uniformity: float  # The least illuminance over the mean; 0 in the dark.
    mean_illuminance_error_lx: float = 0.0
    uniformity_error: float = 0.0

    @classmethod
    def of(cls, floor: xr.Dataset) -> "Lighting | None":
        """Return what `coverage` found, or None if the LEDs have no flux."""
        values = [floor.attrs.get(name) for name in cls._fields]
        return None if None in values else cls._make(values)


def lighting(scenario: Scenario) -> Lighting | None:
    """Return the mean of equation (29) over the floor, and its uniformity. None without a flux."""
    if not (lumens := scenario.leds.lumens):
        return None
    meter, area = system_of(scenario).light_meter, map_area(scenario)
    with progress.task("Averaging the illuminance"):
        mean, error = _mean_gain(meter, area)
    if not mean:
        return Lighting(0.0, 0.0)
    with progress.task("Finding the darkest position"):
        least, least_error = _least_gain(meter, area)
    uniformity = min(least / mean, 1.0)
    uniformity_error = (least_error + uniformity * error) / mean
    return Lighting(lumens * mean, uniformity, lumens * error, uniformity_error)


def _mean_gain(meter: Channel, area: Rectangle) -> Bounded:
    """Return the mean over the floor of the sum of all LEDs' gains."""
    leds = meter.relative_leds
    above = [leds.take(np.array([led])) for led in np.flatnonzero(leds.positions_m[:, 2] > 0)]
    if isinstance(area, PlanFloor):
        means, tolerance = _direct_means_in_plan(above, area), 2 * _PLAN_TOLERANCE
    else:
        means, tolerance = _direct_means(above, area.ranges_m, len(meter)), _REFLECTED_TOLERANCE
    found = FOR_MAPS.mean(means)
    for count in _REFLECTED_POINTS if meter.reflects else ():
        _, reflected = _gains(meter, area.points_m(count))
        found = FOR_MAPS.mean(means + reflected.mean(axis=1))
        if found.error <= tolerance * found.value:
            break
    return found


def _direct_means(leds: list[LedArray], ranges_m: Floats, led_count: int) -> Floats:
    """Return each replicate's mean line-of-sight gain of all these LEDs, shape (replicates,).

    Each LED has a grid of nodes. A uniform shift of the grid makes its rectangle rule unbiased.
    """
    shifts = np.random.default_rng(0).random((2, FOR_MAPS.replicates, 1))
    is_line = not np.ptp(ranges_m, axis=1).all()  # A line gets as many nodes as an area.
    for side in _NODES_A_SIDE:
        count = side**2 if is_line else side
        t_x, t_y = (np.arange(count) + shifts) / count
        means = np.zeros(FOR_MAPS.replicates)
        for led in leds:
            _, gain = _weighted_gains(led, ranges_m, t_x[:, :, None], t_y[:, None])
            means += gain.mean(axis=(1, 2))
        mean, error = FOR_MAPS.mean(means)
        if (2 * side) ** 2 * led_count > _MOST_GAINS or error <= _DIRECT_TOLERANCE * mean:
            break
    return means


def _direct_means_in_plan(leds: list[LedArray], floor: PlanFloor) -> Floats:
    """As `_direct_means`, over the nodes that are on the floor and that the LED sees.

    The nodes are Sobol points, since a grid would line up with the walls. Each LED has its own
    shift, so that the errors of the LEDs are independent.
    """
    shifts = np.random.default_rng(0).random((len(leds), 2, FOR_MAPS.replicates, 1))
    for count in _PLAN_POINTS:
        means = np.zeros(FOR_MAPS.replicates)
        for led, shift in zip(leds, shifts, strict=True):
            t_x, t_y = (unit_points(2, count) + shift) % 1
            nodes_m, gain = _weighted_gains(led, floor.ranges_m, t_x, t_y)
            led_m = led.positions_m[0] + [0, 0, floor.z_m]
            is_lit = floor.plan.visible(floor.in_space_m(nodes_m), led_m)
            means += (gain * is_lit).mean(axis=1) / floor.share
        mean, error = FOR_MAPS.mean(means)
        if 4 * count * len(leds) > _MOST_SHADOW_RAYS or error <= _PLAN_TOLERANCE * mean:
            break
    return means


def _weighted_gains(
    led: LedArray, ranges_m: Floats, t_x: Floats, t_y: Floats
) -> tuple[Floats, Floats]:
    """Map numbers in [0, 1] to nodes, shape (2, ...), and return one LED's weighted gains there.

    For uniform numbers, their mean is the mean unblocked gain over the ranges. The nodes are
    densest where the beam meets the plane, so that a narrow one is not missed.
    """
    position_m, order = led.positions_m[0], led.order
    # The illuminance is cosᵐ(angle from the axis)·cos³(angle from the vertical), which peaks here.
    toward = order * led.axes[0] - [0, 0, 3]
    toward = toward / -toward[2] if toward[2] < -1e-3 else np.array([0, 0, -1])
    peak_m = position_m[:2] + position_m[2] * toward[:2]
    width_m = position_m[2] * float(np.linalg.norm(toward)) / np.sqrt(order + 3)
    (x_m, x_weight), (y_m, y_weight) = (
        _nodes(ranges_m[axis], peak_m[axis], width_m, t) for axis, t in enumerate((t_x, t_y))
    )
    nodes_m, weight = np.array(np.broadcast_arrays(x_m, y_m)), x_weight * y_weight
    x_m, y_m = nodes_m.reshape(2, -1)
    up = np.repeat([[0.0], [0.0], [1.0]], x_m.size, axis=1)
    gain = line_of_sight.gains(everywhere(1, x_m.size), led, 0.0, x_m, y_m, up)
    return nodes_m, gain.reshape(weight.shape) * weight


def _nodes(ends_m: Floats, peak_m: float, width_m: float, t: Floats) -> tuple[Floats, Floats]:
    """Return the nodes x(t) of a mean along one axis, and their weights x′(t) / length.

    Here x = peak + width·sinh u, and u is linear in t − sin(2πt)/2π. The sine makes the integrand
    periodic, so that the rectangle rule converges quickly. An axis of no length has one node.
    """
    low_m, high_m = ends_m
    if low_m == high_m:
        one = np.ones_like(t[:, :1, :1])
        return low_m * one, one
    peak_m = min(max(peak_m, low_m), high_m)
    first, last = np.arcsinh((ends_m - peak_m) / width_m)
    angle = 2 * np.pi * t
    u = first + (last - first) * (angle - np.sin(angle)) / (2 * np.pi)
    length_m = width_m * np.cosh(u) * (last - first) * (1 - np.cos(angle))
    return peak_m + width_m * np.sinh(u), length_m / (high_m - low_m)


def _least_gain(meter: Channel, area: Rectangle) -> Bounded:
    """Return the least sum of all LEDs' gains that any replicate finds.

    Each replicate surveys the floor, and descends from its darkest points and from the darkest
    corner by a compass search. The error is how far the median replicate stays above the least.
    """
    wanted = min(max(8 * len(meter), 128), _MOST_GAINS / 4 / len(meter))
    count, sides_m = 2 ** int(np.log2(wanted)), np.ptp(area.ranges_m, axis=1)
    spacing_m = max(np.sqrt(area.share * sides_m.prod() / count), sides_m.max() / count)
    low_m, high_m = area.ranges_m.T[:, :, None, None]
    corner_m = _darkest(meter, area.corners_m[:, None], 1).repeat(FOR_MAPS.replicates, 1)
    at_m = np.dstack([_darkest(meter, area.survey_m(count, spacing_m), _STARTS), corner_m])
    at_m = at_m.reshape(2, -1, 1)
    for step_m in spacing_m * 0.5 ** np.arange(_HALVINGS):
        around_m = np.clip(at_m + step_m * _NEIGHBOURS[:, None], low_m, high_m)
        at_m = _darkest(meter, np.where(area.contains(around_m), around_m, at_m), 1)
    least = _gains(meter, at_m)[0].reshape(FOR_MAPS.replicates, -1).min(axis=1)
    return Bounded(float(least.min()), float(np.median(least) - least.min()))


def _darkest(meter: Channel, points_m: Floats, count: int) -> Floats:
    """Return the darkest of each row of points, from shape (2, rows, n) to (2, rows, count)."""
    order = _gains(meter, points_m)[0].argsort(axis=1)
    return np.take_along_axis(points_m, order[None, :, :count], axis=2)


def _gains(meter: Channel, points_m: Floats) -> Floats:
    """Return the sum of all LEDs' gains and its reflected part. Both shapes are (2, ...)."""
    x_m, y_m = points_m.reshape(2, -1)
    pose = Pose(x_m, y_m, 0, 0, 0, 0)

    def sums(part: slice) -> Floats:
        gains = meter.total_and_los_gains(pose.take(part), part.stop - part.start)
        total, direct = (each.sum(axis=0) for each in gains)
        return np.array([total, total - direct])

    sums(slice(0, 0))  # This solves the reflections before the threads need them.
    return np.hstack(in_parallel(sums, pieces_of(x_m.size, meter))).reshape(points_m.shape)
