"""The line-of-sight (LOS) gain from LEDs to a photodiode: equation (4) of the system model.

The functions for n receivers share these arguments:

- `x_m` and `y_m`, shape (n,), and `z_m`, which is one float or has that shape: their positions.
- `normal`, shape (3, n): the unit normals of their photodiodes.
- `cos_fov`: the cosine of the field of view (FOV).
- `offsets_m`: the result of `blockage.own_bodies_m`, or `NO_OFFSETS` if users have no body.
"""

import math

import numpy as np

from vlcsim.base.arrays import Floats, Ints, SampleRanges, Values, everywhere
from vlcsim.base.compiled import compiled, value_at
from vlcsim.channel.blockage import BATCH, Body, bounds, intersects_body, part_below_top
from vlcsim.channel.sources import LedArray, photometric_angles_deg, tabulated_pattern
from vlcsim.geometry.frames import Triple, triple

# Gains or cosines this close count as equal. Rounding then decides neither a tie between LEDs nor
# whether an LED on the very edge of the FOV is in view.
ROUNDING = 1e-12
# Added to a squared distance, so that a receiver that touches an LED does not divide 0 by 0.
_TINY_M2 = 1e-60


@compiled
def _lambertian_gain(
    ray_m: Triple, axis: Triple, normal: Triple, order: float, scale_m2: float, cos_fov: float
) -> float:
    """Return h = scale·cosᵐ(irradiance angle)·cos(incidence angle) / d², or 0 outside the FOV.

    See Kahn and Barry, Proc. IEEE 85(2), 1997. The ray runs from the receiver to the LED.
    """
    x, y, z = ray_m
    square_m2 = x * x + y * y + z * z + _TINY_M2
    along_m = -(x * axis[0] + y * axis[1] + z * axis[2])  # d·cos(irradiance angle)
    facing_m = x * normal[0] + y * normal[1] + z * normal[2]  # d·cos(incidence angle)
    if not ((along_m > 0) & (facing_m * abs(facing_m) >= cos_fov * cos_fov * square_m2)):
        return 0.0
    narrowing = 1.0 if order == 1 else (along_m / math.sqrt(square_m2)) ** (order - 1)
    return scale_m2 * narrowing * along_m * facing_m / (square_m2 * square_m2)


@compiled
def gain_along(leds: LedArray, led: int, ray_m: Triple, normal: Triple, cos_fov: float) -> float:
    """Return one LED's LOS gain without blockage, given the ray from the receiver to that LED."""
    scale_m2 = leds.scale_m2 * leds.levels[led]
    axis = triple(leds.axes, led)
    if not leds.table.size:
        return _lambertian_gain(ray_m, axis, normal, leds.order, scale_m2, cos_fov)
    x, y, z = ray_m
    per_m = 1 / math.sqrt(x * x + y * y + z * z + _TINY_M2)
    cos_incidence = (x * normal[0] + y * normal[1] + z * normal[2]) * per_m
    if cos_incidence < cos_fov:
        return 0.0
    gamma_deg, c_deg = photometric_angles_deg(axis, triple(leds.c0, led), (-x, -y, -z))
    pattern = tabulated_pattern(leds.table, leds.gamma_deg, leds.c_deg, gamma_deg, c_deg)
    return scale_m2 * per_m * per_m * pattern * cos_incidence


def gains(
    ranges: SampleRanges,
    leds: LedArray,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    normal: Floats,
    z_m: Values = 0.0,
    zeros: Floats | None = None,
) -> Floats:
    """Return the LOS gains without blockage, shape (LEDs, n). They are 0 outside `ranges`.

    If `normal` is empty, of shape (3, 0), each gain is that of a receiver that faces the LED.
    `zeros` is an array of zeros that becomes the result, in place of a new one.
    """
    if normal.size and leds.table.size:
        fill = _fill_tabulated
    elif normal.size and leds.order == 1:
        fill = _fill_first_order
    else:
        fill = _fill_general
    gain = np.zeros((len(leds.positions_m), x_m.size)) if zeros is None else zeros
    fill(gain, ranges, leds, cos_fov, x_m, y_m, z_m, normal)
    return gain


@compiled
def clear(gain: Floats, ranges: SampleRanges) -> None:
    """Set the gains within `ranges` to 0. `gain` has the shape (LEDs, n)."""
    for row in range(len(ranges)):
        led = ranges[row, 0]
        for k in range(ranges[row, 1], ranges[row, 2]):
            gain[led, k] = 0.0


@compiled
def _fill_first_order(
    gain: Floats,
    ranges: SampleRanges,
    leds: LedArray,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Values,
    normal: Floats,
) -> None:
    """Fill in the gains for a Lambertian order of 1. That needs no power function, and is fast."""
    positions_m, axes, levels = leds.positions_m, leds.axes, leds.levels
    for row in range(len(ranges)):
        led = ranges[row, 0]
        (led_x, led_y, led_z), axis = triple(positions_m, led), triple(axes, led)
        scale_m2 = leds.scale_m2 * levels[led]
        for k in range(ranges[row, 1], ranges[row, 2]):
            ray_m = (led_x - x_m[k], led_y - y_m[k], led_z - value_at(z_m, k))
            facing = (normal[0, k], normal[1, k], normal[2, k])
            gain[led, k] = _lambertian_gain(ray_m, axis, facing, 1.0, scale_m2, cos_fov)


@compiled
def _fill_tabulated(
    gain: Floats,
    ranges: SampleRanges,
    leds: LedArray,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Values,
    normal: Floats,
) -> None:
    """Fill in the gains for a table. This is `gain_along` in three passes; two vectorise."""
    gamma_deg, c_deg = np.empty(x_m.size), np.empty(x_m.size)
    table, gamma_nodes_deg, c_nodes_deg = leds.table, leds.gamma_deg, leds.c_deg
    for row in range(len(ranges)):
        led, first, stop = ranges[row, 0], ranges[row, 1], ranges[row, 2]
        led_x, led_y, led_z = triple(leds.positions_m, led)
        scale_m2 = leds.scale_m2 * leds.levels[led]
        axis, c0 = triple(leds.axes, led), triple(leds.c0, led)
        for k in range(first, stop):
            x, y, z = led_x - x_m[k], led_y - y_m[k], led_z - value_at(z_m, k)
            per_m = 1 / math.sqrt(x * x + y * y + z * z + _TINY_M2)
            cos_incidence = (x * normal[0, k] + y * normal[1, k] + z * normal[2, k]) * per_m
            gain[led, k] = (
                scale_m2 * per_m * per_m * cos_incidence if cos_incidence >= cos_fov else 0.0
            )
        for k in range(first, stop):
            to_receiver_m = (x_m[k] - led_x, y_m[k] - led_y, value_at(z_m, k) - led_z)
            gamma_deg[k], c_deg[k] = photometric_angles_deg(axis, c0, to_receiver_m)
        for k in range(first, stop):
            if gain[led, k] > 0:
                gain[led, k] *= tabulated_pattern(
                    table, gamma_nodes_deg, c_nodes_deg, gamma_deg[k], c_deg[k]
                )


@compiled
def _fill_general(
    gain: Floats,
    ranges: SampleRanges,
    leds: LedArray,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Values,
    normal: Floats,
) -> None:
    """Fill in the gains one by one, for any pattern, and with or without normals."""
    for row in range(len(ranges)):
        led = ranges[row, 0] + 0  # A signed index, so that `gain_along` is compiled only once.
        led_x, led_y, led_z = triple(leds.positions_m, led)
        for k in range(ranges[row, 1], ranges[row, 2]):
            x, y, z = led_x - x_m[k], led_y - y_m[k], led_z - value_at(z_m, k)
            per_m = 1 / math.sqrt(x * x + y * y + z * z + _TINY_M2)
            facing = (x * per_m, y * per_m, z * per_m)
            if normal.size:
                facing = (normal[0, k], normal[1, k], normal[2, k])
            if (x * facing[0] + y * facing[1] + z * facing[2]) * per_m >= cos_fov:
                gain[led, k] = gain_along(leds, led, (x, y, z), facing, cos_fov)


def cull(
    leds_m: Floats,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Values,
    normal: Floats,
    body: Body,
    offsets_m: Floats,
) -> SampleRanges:
    """Return, for each batch of samples, the LEDs whose LOS gain may differ from 0.

    An LED is left out only if bounds on the batch's poses prove that it stays outside the FOV or
    behind the user's own body. Culling therefore changes no result. Along a trajectory it leaves
    few LEDs. `leds_m` has the LEDs' positions, shape (LEDs, 3).
    """
    ranges = np.empty((math.ceil(x_m.size / BATCH) * len(leds_m), 3), np.uint32)
    heights_m = np.array(z_m, ndmin=1)
    by_axis_m = np.array(leds_m.T, order="C")
    found = _fill_ranges(by_axis_m, cos_fov, x_m, y_m, heights_m, normal, body, offsets_m, ranges)
    return ranges[:found]


@compiled
def _fill_ranges(
    leds_m: Floats,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Floats,
    normal: Floats,
    body: Body,
    offsets_m: Floats,
    ranges: SampleRanges,
) -> int:
    """Fill the first rows of `ranges`, and return their number.

    Here `leds_m` has the shape (3, LEDs), so that its loop vectorises. `z_m` has n values, or one.
    """
    found, slack_m2 = 0, np.empty(leds_m.shape[1])
    for first in range(0, x_m.size, BATCH):
        # Within this batch, each quantity q stays between q − dq and q + dq.
        (x, dx), (y, dy) = _midrange(x_m, first), _midrange(y_m, first)
        z, dz = _midrange(z_m, first if z_m.size > 1 else 0)
        (nx, dnx), (ny, dny) = _midrange(normal[0], first), _midrange(normal[1], first)
        nz, dnz = _midrange(normal[2], first)
        (ax, dax), (ay, day) = _midrange(offsets_m[0], first), _midrange(offsets_m[1], first)
        top, dtop = _midrange(offsets_m[2], first)
        moved_m, turned_m = math.sqrt(dx * dx + dy * dy), math.sqrt(dax * dax + day * day)
        drift_m = dx * (abs(nx) + dnx) + dy * (abs(ny) + dny) + dz * (abs(nz) + dnz)
        for led in range(slack_m2.size):
            ray_x, ray_y, ray_z = leds_m[0, led] - x, leds_m[1, led] - y, leds_m[2, led] - z
            # In view, ray·normal ≥ cos(FOV)·|ray|. Bound the left from above, the right from below.
            most = ray_x * nx + ray_y * ny + ray_z * nz + drift_m
            most += abs(ray_x) * dnx + abs(ray_y) * dny + abs(ray_z) * dnz
            least2 = max(abs(ray_x) - dx, 0.0) ** 2 + max(abs(ray_y) - dy, 0.0) ** 2
            least2 += max(abs(ray_z) - dz, 0.0) ** 2
            slack_m2[led] = most * abs(most) - cos_fov**2 * least2
        for led in range(slack_m2.size):
            if slack_m2[led] < 0:
                continue
            if offsets_m.size:
                ray_x, ray_y, ray_z = leds_m[0, led] - x, leds_m[1, led] - y, leds_m[2, led] - z
                # What is below the top for the highest receiver is below it for all of them.
                low, high = part_below_top(ray_z - dz, top - dtop - (z + dz))
                high = min(high, body.distance_m / math.sqrt(ray_x**2 + ray_y**2 + _TINY_M2))
                # Relative to the axis, the point t·ray moves by at most t·moved + turned.
                core_m = body.radius_m - high * moved_m - turned_m
                if core_m > 0 and intersects_body(ray_x, ray_y, low, high, ax, ay, core_m):
                    continue
            ranges[found, 0], ranges[found, 1] = led, first
            ranges[found, 2], found = min(first + BATCH, x_m.size), found + 1
    return found


@compiled
def _midrange(values: Floats, first: int) -> tuple[float, float]:
    """Return the middle of the values in the batch that starts at `first`, and half their range."""
    low, high = bounds(values[first : first + BATCH])
    return (low + high) / 2, (high - low) / 2


def strongest(gain: Floats, ranges: SampleRanges | None = None) -> tuple[Ints, Floats]:
    """Return each sample's strongest LED and its gain, from gains of shape (LEDs, n).

    A tie goes to the lowest index. The LED is −1 where all gains are 0.
    """
    led, best = np.full(gain.shape[1], -1.0), np.zeros(gain.shape[1])
    _fill_strongest(gain, everywhere(*gain.shape) if ranges is None else ranges, led, best)
    return led.astype(np.int16), best


@compiled
def _fill_strongest(gain: Floats, ranges: SampleRanges, best_led: Floats, best: Floats) -> None:
    for row in range(len(ranges)):
        led = ranges[row, 0]
        for k in range(ranges[row, 1], ranges[row, 2]):
            h, so_far = gain[led, k], best[k]
            is_stronger = so_far < h * (1 - ROUNDING)
            # An `if` would be compiled to a masked store, which is slower than this sum.
            best_led[k] += (led - best_led[k]) * is_stronger
            best[k] = h if h > so_far else so_far


@compiled
def search_strongest(
    leds: LedArray,
    by_x: Ints,
    cos_fov: float,
    x_m: Floats,
    y_m: Floats,
    z_m: Values,
    normal: Floats,
    body: Body,
    offsets_m: Floats,
) -> tuple[Ints, Floats]:
    """Return the result of `strongest` without computing every gain, blockage included.

    The search starts at the LEDs nearest in x. It moves outward on each side until a bound shows
    that no further LED can be stronger. `by_x` has the indices of the LEDs, sorted by x.
    """
    best_led, best = np.full(x_m.size, -1, np.int16), np.zeros(x_m.size)
    leds_m, peak_m2 = leds.positions_m, 0.0
    lowest_m, highest_m = math.inf, -math.inf
    for led in by_x:
        lowest_m, highest_m = min(lowest_m, leds_m[led, 2]), max(highest_m, leds_m[led, 2])
        peak_m2 = max(peak_m2, leds.scale_m2 * leds.levels[led])
    sin2_fov, start = 1.001 * (1 - cos_fov**2), 0  # Each 1.001 keeps a bound safe from rounding.
    for k in range(x_m.size):
        facing, height_m = (normal[0, k], normal[1, k], normal[2, k]), value_at(z_m, k)
        least_rise_m, most_rise_m = lowest_m - height_m, highest_m - height_m
        start = _first_at_or_beyond(leds_m, by_x, x_m[k], start)
        for side in (1, -1):
            for rank in range(
                start if side > 0 else start - 1, by_x.size if side > 0 else -1, side
            ):
                led = by_x[rank]
                x, y = leds_m[led, 0] - x_m[k], leds_m[led, 1] - y_m[k]
                z = leds_m[led, 2] - height_m
                if 1.001 * peak_m2 < best[k] * (x * x + max(least_rise_m, 0.0) ** 2):
                    break  # The remaining LEDs are too far away.
                away_m = side * (x * facing[2] - most_rise_m * facing[0])
                if least_rise_m > 0 and away_m * abs(away_m) > sin2_fov * (x * x + most_rise_m**2):
                    break  # They lie beyond a plane through the receiver that the FOV misses.
                gain = gain_along(leds, led, (x, y, z), facing, cos_fov)
                if gain == 0 or gain < best[k] * (1 - ROUNDING):
                    continue
                if offsets_m.size:
                    first, last = part_below_top(z, offsets_m[2, k] - height_m)
                    axis_x, axis_y = offsets_m[0, k], offsets_m[1, k]
                    if intersects_body(x, y, first, last, axis_x, axis_y, body.radius_m):
                        continue
                best_led[k] = led if best[k] < gain * (1 - ROUNDING) else min(led, best_led[k])
                best[k] = max(best[k], gain)
    return best_led, best


@compiled
def _first_at_or_beyond(leds_m: Floats, by_x: Ints, x_m: float, guess: int) -> int:
    """Return the index in `by_x` of the first LED whose x is at least `x_m`.

    This is a bisection that first tries `guess`, which is nearly always right along a trajectory.
    """
    low = guess if guess > 0 and leds_m[by_x[guess - 1], 0] < x_m else 0
    high = guess if guess < by_x.size and leds_m[by_x[guess], 0] >= x_m else by_x.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if leds_m[by_x[middle], 0] < x_m else (low, middle)
    return low
