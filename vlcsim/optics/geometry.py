"""Directions, and the shadow of a body. x runs along the corridor, y across it, z up."""

from typing import NamedTuple, TypeAlias

import numpy as np

from vlcsim.arrays import Bools, Values

Vector: TypeAlias = tuple[Values, Values, Values]


class Pose(NamedTuple):
    """Where a receiver is and how it is turned in the room. The fields broadcast together."""

    x_m: Values
    y_m: Values
    heading_deg: Values
    tilt_deg: Values
    azimuth_deg: Values
    roll_deg: Values


def sin_cos(angle_deg: Values) -> tuple[Values, Values]:
    """Return the sine and cosine of angles in degrees, in the same shape."""
    if isinstance(angle_deg, np.ndarray) and angle_deg.ndim == 1 and angle_deg.size > 64:
        # A heading holds for a whole leg, and repeating a value is far cheaper than a sine.
        changed = angle_deg[1:] != angle_deg[:-1]
        if np.count_nonzero(changed) < angle_deg.size // 8:
            starts = np.append(0, np.flatnonzero(changed) + 1)
            lengths = np.diff(starts, append=angle_deg.size)
            radians = angle_deg[starts] * (np.pi / 180)
            return np.repeat(np.sin(radians), lengths), np.repeat(np.cos(radians), lengths)
    radians = np.multiply(angle_deg, np.pi / 180)
    return np.sin(radians), np.cos(radians)


def dot(a: tuple[Values, ...], b: tuple[Values, ...]) -> Values:
    """Return Σ aᵢ·bᵢ, broadcast. A term with a factor that is a plain 0 costs nothing."""
    terms = [p * q for p, q in zip(a, b, strict=True) if not (_is_zero(p) or _is_zero(q))]
    return sum(terms[-2::-1], start=terms[-1]) if terms else 0.0


def _is_zero(value: Values) -> bool:
    return isinstance(value, float) and value == 0


def receiver_normal(*, tilt_deg: Values, azimuth_deg: Values, roll_deg: Values) -> Vector:
    """Return n = Rz(azimuth)·Ry(tilt)·Rx(roll)·(0, 0, 1), three arrays that broadcast together.

    >>> np.round(receiver_normal(tilt_deg=30.0, azimuth_deg=0.0, roll_deg=0.0), 3)
    array([0.5  , 0.   , 0.866])
    """
    (sin_tilt, cos_tilt), (sin_roll, cos_roll) = sin_cos(tilt_deg), sin_cos(roll_deg)
    sin_azimuth, cos_azimuth = sin_cos(azimuth_deg)
    forward = sin_tilt * cos_roll
    return (
        dot((cos_azimuth, sin_azimuth), (forward, sin_roll)),
        dot((sin_azimuth, cos_azimuth), (forward, -sin_roll)),
        cos_tilt * cos_roll,
    )


def cylinder_blocks(
    *, ray_m: Vector, axis_m: tuple[Values, Values], radius_m: float, top_m: float
) -> Bools:
    """Tell whether an upright cylinder cuts the segment from the receiver to an LED.

    The points t·ray lie under the cylinder's top for t in one range within [0, 1]. The segment
    is cut if the point of that range that is nearest to the axis lies inside the radius.

    Args:
        ray_m: From the receiver to the LED.
        axis_m: x and y of the cylinder's axis, from the receiver. Broadcasts with `ray_m`.
        radius_m: Of the cylinder, which stands on the floor.
        top_m: Height of its top above the receiver; negative if it is lower.
    """
    (ray_x, ray_y, rise), (axis_x, axis_y) = ray_m, axis_m
    level = top_m / np.where(np.abs(rise) < 1e-30, 1e-30, rise)
    first = np.where(np.less(rise, 0), np.maximum(level, 0), 0)
    last = np.where(np.less(rise, 0), 1, np.minimum(level, 1))
    nearest = (axis_x * ray_x + axis_y * ray_y) / (ray_x**2 + ray_y**2 + 1e-60)
    t = np.minimum(np.maximum(nearest, first), last)
    inside = (t * ray_x - axis_x) ** 2 + (t * ray_y - axis_y) ** 2 < radius_m**2
    return np.asarray(inside & (first <= last))


class Body(NamedTuple):
    """An upright cylinder whose axis stands `distance_m` behind its user's receiver."""

    radius_m: float
    top_m: float  # Above the receiver.
    distance_m: float

    def axis_offset_m(self, heading_deg: Values) -> tuple[Values, Values]:
        sin_heading, cos_heading = sin_cos(heading_deg)
        return -self.distance_m * cos_heading, -self.distance_m * sin_heading

    def blocks(self, ray_m: Vector, axis_m: tuple[Values, Values]) -> Bools:
        return cylinder_blocks(ray_m=ray_m, axis_m=axis_m, radius_m=self.radius_m, top_m=self.top_m)
