"""The line-of-sight gain from Lambertian LEDs to a photodiode with a limited field of view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlcsim.arrays import Floats, Ints, Values
from vlcsim.optics.geometry import Body, Vector, dot

# Gains or cosines this close count as equal, so that rounding decides neither a tie between
# LEDs nor whether an LED on the very edge of the field of view is in it.
ROUNDING = 1e-12


def lambertian_order(*, half_power_angle_deg: float) -> float:
    """Return m = −1 / log₂ cos(half-power angle), for a beam whose intensity is cosᵐ(angle).

    >>> lambertian_order(half_power_angle_deg=60), lambertian_order(half_power_angle_deg=45)
    (1.0, 2.0)
    """
    return round(float(-1 / np.log2(np.cos(np.radians(half_power_angle_deg)))), 13)


@dataclass(frozen=True, eq=False)
class Channel:
    """A set of LEDs and a kind of receiver: all that the gain depends on besides the pose.

    Methods take receivers of shape (n,) and return arrays with the LED axis first, (LEDs, n).
    `leds`, of shape (k, n), picks k LEDs for each receiver in place of all of them.
    """

    positions_m: Floats  # (LEDs, 3)
    normals: Floats  # (LEDs, 3), unit vectors
    order: float
    receiver_height_m: float
    area_m2: float  # The detector's area times the concentrator's gain.
    fov_deg: float
    body: Body | None = None

    def __len__(self) -> int:
        return len(self.positions_m)

    @cached_property
    def scale_m2(self) -> float:
        """(m + 1)·A·g / 2π, the gain at 1 m when LED and receiver face each other."""
        return (self.order + 1) * self.area_m2 / (2 * np.pi)

    @cached_property
    def highest_gain(self) -> float:
        """A gain that no pose exceeds, unless it comes within 1 mm of an LED."""
        rise_m = np.abs(self.positions_m[:, 2] - self.receiver_height_m).min()
        return 1.001 * self.scale_m2 / max(float(rise_m), 1e-3) ** 2

    @cached_property
    def cos_fov(self) -> float:
        return max(float(np.cos(np.radians(self.fov_deg))) - ROUNDING, 0.0)

    @cached_property
    def _columns(self) -> list[Values]:
        """x, y, z and the reversed normal of each LED; a plain number where all LEDs agree."""
        columns = np.hstack([self.positions_m, -self.normals]).T
        return [float(c[0]) if np.all(c == c[0]) else c.copy() for c in columns]

    def _of_leds(self, columns: slice, leds: Ints | None) -> list[Values]:
        return [
            c if isinstance(c, float) else c[:, None] if leds is None else c.take(leds)
            for c in self._columns[columns]
        ]

    def rays_m(self, x_m: Values, y_m: Values, leds: Ints | None = None) -> Vector:
        """Return the vectors from the receivers to the LEDs."""
        led_x, led_y, led_z = self._of_leds(slice(0, 3), leds)
        return led_x - x_m, led_y - y_m, led_z - self.receiver_height_m

    def flux(
        self, ray_m: Vector, heading_deg: Values, leds: Ints | None = None
    ) -> tuple[Values, Values]:
        """Return w such that h = w·(ray·normal) within the field of view, and r² in m².

        w = (m + 1)·A·g·cosᵐ(irradiance) / (2π r³), or 0 behind the LED or the user's own body.
        """
        x, y, z = ray_m
        # The 1e-60 keeps a receiver that touches an LED from dividing 0 by 0.
        square_m2 = x * x + (y * y + (z * z + 1e-60))
        ahead_m = np.maximum(dot(ray_m, tuple(self._of_leds(slice(3, 6), leds))), 0.0)
        flux = self.scale_m2 * ahead_m / (square_m2 * square_m2)
        if self.order != 1:
            flux *= (np.maximum(ahead_m * ahead_m, 1e-200) / square_m2) ** ((self.order - 1) / 2)
        if self.body is not None:
            flux = flux * ~self.body.blocks(ray_m, self.body.axis_offset_m(heading_deg))
        return flux, square_m2

    def gain(
        self,
        *,
        x_m: Values,
        y_m: Values,
        normal: Vector,
        heading_deg: Values = 0.0,
        leds: Ints | None = None,
    ) -> Floats:
        """Return h = (m + 1)·A·g / (2π r²) · cosᵐ(irradiance) · cos(incidence), dimensionless.

        h is 0 where the incidence exceeds the field of view. The shape is (LEDs, n), with n = 1
        if nothing varies. See Kahn and Barry, Proc. IEEE 85(2), 1997.
        """
        ray_m = self.rays_m(x_m, y_m, leds)
        flux, square_m2 = self.flux(ray_m, heading_deg, leds)
        facing_m = np.abs(signed_m := dot(ray_m, normal))
        in_view = signed_m * facing_m >= self.cos_fov**2 * square_m2
        gain = np.atleast_2d(flux * facing_m * in_view)
        rows = len(self if leds is None else leds)
        return gain if len(gain) == rows else np.repeat(gain, rows, axis=0)


def strongest(gain: Floats) -> tuple[Ints, Floats]:
    """Return the row of the highest gain (the lowest on a tie, −1 if all are 0), and that gain.

    >>> strongest(np.array([[0.0, 2.0, 1.0], [0.0, 2.0, 3.0]]))
    (array([-1,  0,  1], dtype=int16), array([0., 2., 3.]))
    """
    best = gain.max(axis=0)
    # Several times faster than argmax along the first axis.
    rank = np.arange(len(gain), 0, -1, dtype=np.int16)[:, None]
    row = len(gain) - ((gain >= best * (1 - ROUNDING)) * rank).max(axis=0)
    return (row + 1) * (best > 0) - 1, best
