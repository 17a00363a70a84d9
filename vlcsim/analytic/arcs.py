"""The exact integral over the tilt, for the line-of-sight gain of equation (4).

With everything else fixed, each LED has cos(incidence) = a + s·sin(tilt) + c·cos(tilt). So the
tilts at which its gain exceeds a level form one arc of the circle. The strongest gain stays below
that level in the gaps between all LEDs' arcs, and the tilt's cdf gives their probability.

The LEDs are visited outward from the receiver, along the longer side of their layout. On each side
the visit ends once bounds on the distance and on the direction show that the rest cannot matter.
So the work at one pose does not grow with the length of a row of LEDs.
"""

import math
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats, Ints, Values
from vlcsim.base.compiled import compiled
from vlcsim.channel.blockage import NO_OFFSETS, intersects_body, own_bodies_m, part_below_top
from vlcsim.channel.channel import Channel
from vlcsim.channel.line_of_sight import ROUNDING, gain_along
from vlcsim.channel.sources import LedArray
from vlcsim.distributions.tabulate import tabulate
from vlcsim.distributions.univariate import Distribution
from vlcsim.geometry.frames import Pose, Triple, filled, sin_cos
from vlcsim.geometry.plan import FloorPlan

_MAX_TURNS = 500
# The bound on the direction costs as much as one LED. It is tried after this many LEDs on a side,
# and again whenever their number has doubled.
_FIRST_TRY = 3
_SAFETY = 1.001  # This factor keeps a bound safe from rounding.

_Turn = tuple[float, float, float, float]  # The sine and cosine of the azimuth and of the roll.


class WrappedAngle(NamedTuple):
    """The distribution of an angle, wrapped into the one turn that begins at `start_deg`."""

    distribution: Distribution
    start_deg: float

    @classmethod
    def of(cls, distribution: Distribution) -> "WrappedAngle":
        low, high = distribution.span()
        if high - low < 360:
            return cls(distribution, (low + high) / 2 - 180)
        # The turn begins just off the round numbers, at which atoms tend to lie.
        start = distribution.span(0.5)[0] - 180.001
        first, last = np.clip((np.array([low, high]) - start) // 360, -_MAX_TURNS, _MAX_TURNS)
        turns = 360 * np.arange(first, last + 1)[:, None]
        # Beyond hundreds of turns, a tail is as good as flat within each.
        flat = 1 - distribution.mass(start + turns[0], start + 360 + turns[-1])

        def cdf(angle_deg: Floats) -> Floats:
            within = np.clip(angle_deg, start, start + 360)
            folded = sum(distribution.mass(start + turn, within + turn) for turn in turns)
            return folded + flat * (within - start) / 360

        return cls(tabulate(cdf, landmarks=start + np.linspace(0, 360, 37)), start)

    def likely_deg(self, outside: float) -> tuple[float, float]:
        """Return a part of the turn, beyond which lies a probability of at most `outside`."""
        angles_deg, mass = self.start_deg + np.arange(361.0), self.distribution.mass
        low = np.flatnonzero(mass(np.full(361, angles_deg[0]), angles_deg) <= outside / 2)[-1]
        high = np.flatnonzero(mass(angles_deg, np.full(361, angles_deg[-1])) <= outside / 2)[0]
        # One more degree keeps an atom away from the ends.
        return float(angles_deg[max(low - 1, 0)]), float(angles_deg[min(high + 1, 360)])


class _Layout(NamedTuple):
    """The order of the LEDs along the longer side of their layout, and bounds on all of them."""

    axis: int  # 0 for x, and 1 for y.
    order: Ints
    along_m: Floats  # The increasing coordinates on that axis.
    across_m: tuple[float, float]  # The least and the greatest of the other horizontal coordinate.
    rise_m: tuple[float, float]  # Likewise of the vertical distance from the receiver.
    peak_m2: float  # An upper bound on gain·distance².

    @classmethod
    def of(cls, leds: LedArray) -> "_Layout":
        axis = int(np.ptp(leds.positions_m[:, :2], axis=0).argmax())
        order = np.argsort(leds.positions_m[:, axis], kind="stable")
        across_m, rise_m = leds.positions_m[:, 1 - axis], np.abs(leds.positions_m[:, 2])
        return cls(
            axis,
            order,
            leds.positions_m[order, axis],
            (float(across_m.min()), float(across_m.max())),
            (float(rise_m.min()), float(rise_m.max())),
            _SAFETY * leds.peak_m2,
        )


class Arcs(NamedTuple):
    """Gains as functions of the tilt in the scenario's frame, at n poses.

    h = facing·cos(incidence) within the field of view, and
    cos(incidence) = level + sine·sin t + cosine·cos t, with t = tilt + offset.

    Attributes:
        facing: The gain of a receiver that faces the LED, shape (LEDs, n). If it is empty, each
            gain is computed where it is needed.
        leds: With heights above the receiver.
        poses: Rows of x, y, the offset, and the sine and cosine of azimuth and of roll, (7, n).
        bodies_m: The axis and the top of the user's body, measured from the receiver, (3, n). It
            is empty if there is no body, or if `facing` includes the blockage.
    """

    facing: Floats
    leds: LedArray
    layout: _Layout
    cos_fov: float
    poses: Floats
    bodies_m: Floats
    body_radius_m: float

    @classmethod
    def of(cls, channel: Channel, pose: Pose, count: int, *, every_gain: bool = True) -> "Arcs":
        """Return the arcs at `count` poses, whose tilt is what the frame adds to a tilt of 0.

        Without `every_gain`, `facing` may be empty.
        """
        turns = (*sin_cos(pose.azimuth_deg), *sin_cos(pose.roll_deg))
        poses = np.array([filled(v, count) for v in (pose.x_m, pose.y_m, pose.tilt_deg, *turns)])
        leds, body = channel.relative_leds, channel.body
        facing: Floats = np.empty((0, 0))
        bodies_m, radius_m = NO_OFFSETS, 0.0
        if every_gain or not channel.searches or isinstance(channel.scene, FloorPlan):
            facing = channel.facing_gains(pose, count)
        elif body is not None:
            bodies_m = own_bodies_m(filled(pose.heading_deg, count), body, pose.body_height_m)
            bodies_m[2] -= channel.receiver_height_m
            radius_m = float(body.radius_m)
        return cls(facing, leds, _Layout.of(leds), channel.cos_fov, poses, bodies_m, radius_m)

    def cosines(self, tilts_deg: Floats) -> Floats:
        """Return cos(incidence) at its highest, then at each tilt. Shape (1 + tilts, LEDs, n)."""
        level, sine, cosine = _all_terms(self.leds.positions_m, self.poses)
        sin_t, cos_t = sin_cos(tilts_deg[:, None, None] + self.poses[2])
        highest = level + np.sqrt(sine * sine + cosine * cosine)
        return np.vstack([[highest], level + sine * sin_t + cosine * cos_t])

    def probability_at_most(
        self, gain: Values, tilt: WrappedAngle, exact_deg: tuple[float, float]
    ) -> Floats:
        """Return P(strongest gain ≤ gain) at each pose, shape (n,).

        Far LEDs may be left out at tilts beyond the range `exact_deg`. So the result may be too
        high by the probability of those tilts.
        """
        count, start_deg = self.poses.shape[1], float(tilt.start_deg)
        ends_deg = (float(end_deg - start_deg) for end_deg in exact_deg)
        pose, low_deg, high_deg = _gaps(self, filled(gain, count), start_deg, *ends_deg)
        return np.bincount(pose, tilt.distribution.mass(low_deg, high_deg), count).astype(float)

    def partition(self, start_deg: float, end_deg: float) -> tuple[Ints, Floats, Floats, Ints]:
        """Cut up to a turn of tilt wherever the strongest LED changes.

        Returns for each piece its pose, its two ends in degrees, and the LED or −1.
        """
        return _envelopes(self, float(start_deg), float(end_deg))


@compiled
def _ray_m(leds_m: Floats, led: int, x_m: float, y_m: float) -> Triple:
    return leds_m[led, 0] - x_m, leds_m[led, 1] - y_m, leds_m[led, 2]


@compiled
def _terms(ray_m: Triple, turn: _Turn) -> Triple:
    """Return level, sine and cosine for light from the direction of this ray."""
    (x, y, z), (sin_azimuth, cos_azimuth, sin_roll, cos_roll) = ray_m, turn
    per_m = 1 / math.sqrt(x * x + y * y + z * z + 1e-60)
    return (
        per_m * sin_roll * (x * sin_azimuth - y * cos_azimuth),
        per_m * cos_roll * (x * cos_azimuth + y * sin_azimuth),
        per_m * cos_roll * z,
    )


@compiled
def _all_terms(leds_m: Floats, poses: Floats) -> Floats:
    terms = np.empty((3, len(leds_m), poses.shape[1]))
    for led in range(terms.shape[1]):
        for k in range(terms.shape[2]):
            terms[0, led, k], terms[1, led, k], terms[2, led, k] = _terms(
                _ray_m(leds_m, led, poses[0, k], poses[1, k]),
                (poses[3, k], poses[4, k], poses[5, k], poses[6, k]),
            )
    return terms


@compiled
def _facing_gain(leds: LedArray, led: int, ray_m: Triple) -> float:
    """Return the gain of a receiver that faces the LED, without blockage."""
    x, y, z = ray_m
    per_m = 1 / math.sqrt(x * x + y * y + z * z + 1e-60)
    return gain_along(leds, led, ray_m, (x * per_m, y * per_m, z * per_m), 0.0)


@compiled
def _is_blocked(ray_m: Triple, body_m: Triple, radius_m: float) -> bool:
    first, last = part_below_top(ray_m[2], body_m[2])
    return intersects_body(ray_m[0], ray_m[1], first, last, body_m[0], body_m[1], radius_m)


@compiled
def _off_axis_m2(
    across_m: tuple[float, float], rise_m: tuple[float, float], at_m: float
) -> tuple[float, float]:
    """Bound the LEDs' squared distance from the line through the receiver along `_Layout.axis`."""
    low_m, high_m = across_m[0] - at_m, across_m[1] - at_m
    return (
        max(low_m, -high_m, 0.0) ** 2 + rise_m[0] ** 2 + 1e-60,
        _SAFETY * (max(-low_m, high_m) ** 2 + rise_m[1] ** 2) + 1e-12,
    )


@compiled
def _far_arc(
    least: float, axis: int, ahead_m: float, off_axis_m2: float, turn: _Turn, origin_deg: float
) -> tuple[float, float]:
    """Return an arc beyond which cos(incidence) < `least` for all LEDs from `ahead_m` on.

    Those LEDs lie in a cone around the axis, whose half-angle α has tan α = off_axis / |ahead|. So
    the receiver's normal must be within acos(least) + α of the axis. The result is as in `_arc`.
    """
    spread = math.sqrt((1 - least * least) * off_axis_m2)
    widened = (least * abs(ahead_m) - spread) / math.sqrt(ahead_m * ahead_m + off_axis_m2)
    side = math.copysign(1.0, ahead_m)
    level, sine, cosine = _terms((side * (1 - axis), side * axis, 0.0), turn)
    return _arc(widened - level, sine, cosine, origin_deg)


@compiled
def _overlaps(low: float, high: float, begin: float, width: float) -> bool:
    """Tell whether a range within [0, 360] meets an arc, which may run over the top of the turn."""
    end = begin + width
    return (low < high) & (width > 0) & ((low < end - 360) | ((begin < high) & (low < end)))


@compiled
def _arc(least: float, sine: float, cosine: float, origin_deg: float) -> tuple[float, float]:
    """Return the arc on which sine·sin t + cosine·cos t ≥ least, as a start and a width.

    Both are in degrees. The start is in [0, 360), and is measured from `origin_deg`.
    """
    radius = math.sqrt(sine * sine + cosine * cosine) + 1e-150
    if least >= radius:
        return 0.0, 0.0
    if least <= -radius:
        return 0.0, 360.0
    half_deg = math.degrees(math.acos(least / radius))
    start_deg = math.degrees(math.atan2(sine, cosine)) - half_deg - origin_deg
    return start_deg - 360 * math.floor(start_deg / 360), 2 * half_deg


@compiled
def _gaps(
    arcs: Arcs, gain: Floats, start_deg: float, exact_from: float, exact_to: float
) -> tuple[Ints, Floats, Floats]:
    """Return the pose and the ends of each range of tilt in which no LED exceeds `gain`.

    They are exact between the last two arguments, which are in degrees from `start_deg`.
    """
    known, leds, layout, cos_fov, poses, bodies_m, radius_m = arcs
    axis, order, along_m, across_m, rise_m, peak_m2 = layout
    leds_m, count = leds.positions_m, poses.shape[1]
    capacity = count * (order.size + 1)
    pose, low, high, used = np.empty(capacity, np.intp), np.empty(capacity), np.empty(capacity), 0
    for k in range(count):
        first, origin_deg = used, start_deg + poses[2, k]
        pose[used], low[used], high[used], used = k, 0.0, 360.0, used + 1
        turn = (poses[3, k], poses[4, k], poses[5, k], poses[6, k])
        least_m2, most_m2 = _off_axis_m2(across_m, rise_m, poses[1 - axis, k])
        middle = _count_below(along_m, poses[axis, k])
        for side in (1, -1):
            next_try = _FIRST_TRY
            for visited in range(order.size - middle if side > 0 else middle):
                rank = middle + visited if side > 0 else middle - 1 - visited
                led, ahead_m = order[rank], along_m[rank] - poses[axis, k]
                needed = gain[k] * (ahead_m * ahead_m + least_m2) / peak_m2  # Of cos(incidence).
                if not needed < 1:
                    break
                if visited == next_try:
                    least, matters, next_try = max(cos_fov, needed), False, 2 * next_try
                    begin, width = _far_arc(least, axis, ahead_m, most_m2, turn, origin_deg)
                    for gap in range(first, used):
                        exact = max(low[gap], exact_from), min(high[gap], exact_to)
                        matters |= _overlaps(exact[0], exact[1], begin, width)
                    if not matters:
                        break
                ray_m = _ray_m(leds_m, led, poses[0, k], poses[1, k])
                facing = known[led, k] if known.size else _facing_gain(leds, led, ray_m)
                if facing <= gain[k]:
                    continue
                if bodies_m.size:
                    body_m = (bodies_m[0, k], bodies_m[1, k], bodies_m[2, k])
                    if _is_blocked(ray_m, body_m, radius_m):
                        continue
                level, sine, cosine = _terms(ray_m, turn)
                least = max(cos_fov, gain[k] / facing) - level
                begin, width = _arc(least, sine, cosine, origin_deg)
                end = begin + width
                for gap in range(used - 1 if width > 0 else -1, first - 1, -1):
                    # An arc that runs over the top of the turn covers its bottom too.
                    low[gap] = max(low[gap], end - 360)
                    if low[gap] < begin and end < high[gap]:
                        pose[used], low[used], high[used], used = k, end, high[gap], used + 1
                    if low[gap] < begin:
                        high[gap] = min(high[gap], begin)
                    else:
                        low[gap] = max(low[gap], end)
                    if low[gap] >= high[gap]:
                        used -= 1
                        low[gap], high[gap] = low[used], high[used]
    return pose[:used], low[:used] + start_deg, high[:used] + start_deg


@compiled
def _count_below(increasing: Floats, value: float) -> int:
    """Return `np.searchsorted` of one value. Numba takes far longer to compile that function."""
    low, count = 0, increasing.size
    while count > 1:
        half = count // 2
        low, count = low + half if increasing[low + half] < value else low, count - half
    return low + (1 if increasing[low] < value else 0)


@compiled
def _envelopes(arcs: Arcs, start_deg: float, end_deg: float) -> tuple[Ints, Floats, Floats, Ints]:
    """Split a range of tilts by the strongest LED, and return the arrays of `Arcs.partition`.

    This builds the upper envelope of the LEDs' gains over the tilt. The LEDs are added one by one.
    Each takes the tilts at which it is in view and stronger than the leader so far. The two rows
    of `ends` and `leaders` hold the old and the new envelope.
    """
    known, leds, layout, cos_fov, poses, bodies_m, radius_m = arcs
    axis, order, along_m, across_m, rise_m, peak_m2 = layout
    leds_m, count = leds.positions_m, poses.shape[1]
    # Each LED's gain and each pair's difference change sign twice a turn, so the strongest of L
    # changes fewer than 8·L times.
    most = 8 * order.size + 2
    pose, winner = np.empty(count * most, np.intp), np.empty(count * most, np.intp)
    low, high, used = np.empty(count * most), np.empty(count * most), 0
    ends, leaders, facing = np.empty((2, most)), np.empty((2, most), np.intp), np.empty(order.size)
    for k in range(count):
        origin_deg, old, pieces = start_deg + poses[2, k], 0, 1
        ends[0, 0], leaders[0, 0] = end_deg - start_deg, -1
        turn = (poses[3, k], poses[4, k], poses[5, k], poses[6, k])
        least_m2, most_m2 = _off_axis_m2(across_m, rise_m, poses[1 - axis, k])
        middle = _count_below(along_m, poses[axis, k])
        for side in (1, -1):
            next_try = _FIRST_TRY
            for visited in range(order.size - middle if side > 0 else middle):
                rank = middle + visited if side > 0 else middle - 1 - visited
                led, ahead_m = order[rank], along_m[rank] - poses[axis, k]
                if visited == next_try:
                    strongest = peak_m2 / (ahead_m * ahead_m + least_m2)
                    at, matters, next_try = 0.0, False, 2 * next_try
                    begin, width = _far_arc(cos_fov, axis, ahead_m, most_m2, turn, origin_deg)
                    for piece in range(pieces):
                        leader, stop = leaders[old, piece], ends[old, piece]
                        if leader < 0 or cos_fov * facing[leader] <= strongest:
                            matters |= _overlaps(at, stop, begin, width)
                        at = stop
                    if not matters:
                        break
                ray_m = _ray_m(leds_m, led, poses[0, k], poses[1, k])
                facing[led] = known[led, k] if known.size else _facing_gain(leds, led, ray_m)
                if bodies_m.size:
                    body_m = (bodies_m[0, k], bodies_m[1, k], bodies_m[2, k])
                    if _is_blocked(ray_m, body_m, radius_m):
                        continue
                level, sine, cosine = _terms(ray_m, turn)
                begin, width = _arc(cos_fov - level, sine, cosine, origin_deg)
                if facing[led] == 0 or width == 0:
                    continue
                new, made, at = 1 - old, 0, 0.0
                for piece in range(pieces):
                    leader, stop = leaders[old, piece], ends[old, piece]
                    meets = _overlaps(at, stop, begin, width)
                    wins_from, wins_for = 0.0, 360.0 if meets and leader < 0 else 0.0
                    if meets and leader >= 0 and _SAFETY * facing[led] > cos_fov * facing[leader]:
                        # The factor for rounding gives a tie to the LED with the lower number.
                        ratio = min(facing[leader] / facing[led], 1e100)
                        ratio *= 1 + ROUNDING if leader < led else 1 - ROUNDING
                        leading = _terms(_ray_m(leds_m, leader, poses[0, k], poses[1, k]), turn)
                        wins_from, wins_for = _arc(
                            ratio * leading[0] - level,
                            sine - ratio * leading[1],
                            cosine - ratio * leading[2],
                            origin_deg,
                        )
                    while at < stop:
                        until, taken = stop, False
                        if wins_for > 0:
                            for cut in (begin, begin + width, wins_from, wins_from + wins_for):
                                within = cut - 360 if cut > 360 else cut
                                until = within if at < within < until else until
                            half = (at + until) / 2
                            in_view = (half - begin) % 360 < width
                            taken = in_view and (half - wins_from) % 360 < wins_for
                        owner = led if taken else leader
                        if made == 0 or (leaders[new, made - 1] != owner and made < most):
                            leaders[new, made], made = owner, made + 1
                        ends[new, made - 1] = at = until
                old, pieces = new, made
        for piece in range(pieces):
            pose[used], winner[used] = k, leaders[old, piece]
            low[used] = start_deg + (ends[old, piece - 1] if piece else 0.0)
            high[used], used = start_deg + ends[old, piece], used + 1
    return pose[:used], low[:used], high[:used], winner[:used]
