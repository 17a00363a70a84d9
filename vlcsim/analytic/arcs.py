"""The tilt, integrated exactly.

With everything else fixed, each LED has r·cos(incidence) = a + s·sin(tilt) + c·cos(tilt). So the
tilts at which its gain exceeds a level form one arc, and those at which the strongest gain does
not are the gaps between the arcs. The tilt's cdf gives their probability.
"""

from typing import NamedTuple

import numpy as np

from vlcsim.arrays import Floats, Ints, Values
from vlcsim.distributions.laws import Law
from vlcsim.distributions.tabulate import tabulate
from vlcsim.optics.geometry import Pose, dot, sin_cos
from vlcsim.optics.lambertian import ROUNDING, Channel

_MAX_TURNS = 500
_DEGREES = 180 / np.pi  # Multiplying is several times as fast as np.degrees.


class Circle(NamedTuple):
    """The law of an angle, folded into the one turn from `start_deg`."""

    law: Law
    start_deg: float

    @classmethod
    def of(cls, law: Law) -> "Circle":
        low, high = law.span()
        if high - low < 360:
            return cls(law, (low + high) / 2 - 180)
        start = law.span(0.5)[0] - 180.001  # Off the round numbers at which atoms tend to lie.
        first, last = np.clip((np.array([low, high]) - start) // 360, -_MAX_TURNS, _MAX_TURNS)
        turns = 360 * np.arange(first, last + 1)[:, None]
        # Beyond hundreds of turns, a tail is as good as flat within each.
        flat = 1 - law.mass(start + turns[0], start + 360 + turns[-1])

        def cdf(angle_deg: Floats) -> Floats:
            within = np.clip(angle_deg, start, start + 360)
            folded = sum(law.mass(start + turn, within + turn) for turn in turns)
            return folded + flat * (within - start) / 360

        return cls(tabulate(cdf, landmarks=start + np.linspace(0, 360, 37)), start)

    def fold(self, angle_deg: Floats) -> Floats:
        return angle_deg - 360 * np.floor((angle_deg - self.start_deg) / 360)


class Arcs(NamedTuple):
    """Gains as functions of the tilt as written, for n poses and k LEDs. Shapes (k, n).

    h = flux·(level + sine·sin t + cosine·cos t) where the bracket is at least `edge`, and else 0,
    with t = tilt + offset.
    """

    flux: Floats
    level_m: Floats
    sine_m: Floats
    cosine_m: Floats
    edge_m: Floats
    offset_deg: Floats

    @classmethod
    def of(cls, channel: Channel, pose: Pose, count: int, leds: Ints | None) -> "Arcs":
        """Return the arcs at `count` poses, whose tilt is what the frame adds to a tilt of 0."""
        x, y, z = ray_m = channel.rays_m(pose.x_m, pose.y_m, leds)
        flux, square_m2 = channel.flux(ray_m, pose.heading_deg, leds)
        sin_azimuth, cos_azimuth = sin_cos(pose.azimuth_deg)
        sin_roll, cos_roll = sin_cos(pose.roll_deg)
        fields = (
            flux,
            dot((x, y), (sin_roll * sin_azimuth, -sin_roll * cos_azimuth)),
            dot((x, y), (cos_roll * cos_azimuth, cos_roll * sin_azimuth)),
            z * cos_roll,
            channel.cos_fov * np.sqrt(square_m2),
            pose.tilt_deg,
        )
        shape = (len(channel if leds is None else leds), count)
        return cls(*(np.broadcast_to(field, shape) for field in fields))

    def gain(self, tilt_deg: Values) -> Floats:
        """Return the gains, shape (..., k, n), at tilts that broadcast with (k, n)."""
        sine, cosine = sin_cos(tilt_deg + self.offset_deg[:1])
        facing_m = self.level_m + self.sine_m * sine + self.cosine_m * cosine
        return self.flux * facing_m * (facing_m >= self.edge_m)

    def turning_points(self) -> Floats:
        """Return the gains, shape (2k, n), at which an arc appears and the FOV caps it."""
        peak_m = self.level_m + np.sqrt(self.sine_m**2 + self.cosine_m**2)
        flux = self.flux * (peak_m >= self.edge_m)
        return np.vstack([flux * peak_m, flux * self.edge_m])

    def probability_at_most(self, gain: Values, tilt: Circle) -> Floats:
        """Return P(strongest gain ≤ gain) at each pose, shape (n,)."""
        count, top_deg = self.flux.shape[1], tilt.start_deg + 360
        needed_m = np.maximum(self.edge_m, gain / (self.flux + 1e-200)) - self.level_m
        reached = (needed_m < np.sqrt(self.sine_m**2 + self.cosine_m**2)) & (self.flux > 0)
        flat = np.flatnonzero(reached.T)
        pose = flat // len(reached)  # Far quicker than divmod or a 2-D nonzero.
        led = flat - pose * len(reached)
        level, sine, cosine = (field[led, pose] for field in (needed_m, self.sine_m, self.cosine_m))
        start_deg, width_deg = _arc(level, sine, cosine, self.offset_deg[0].take(pose))
        start_deg = tilt.fold(start_deg)
        end_deg = start_deg + width_deg

        # With starts and ends each in order, a gap runs from one end to the next start.
        starts_deg, ends_deg = (
            edge[np.argsort(pose * 1024.0 + edge, kind="stable")] for edge in (start_deg, end_deg)
        )
        first = np.flatnonzero(np.diff(pose, prepend=-1) > 0)
        counts = np.diff(first, append=pose.size)
        last_deg = ends_deg[first + counts - 1]
        before_deg = np.roll(ends_deg, 1)
        before_deg[first] = tilt.start_deg
        # An arc that runs over the top of the turn covers its bottom too.
        before_deg = np.maximum(before_deg, np.repeat(last_deg - 360, counts))

        low_deg = np.append(before_deg, last_deg)
        high_deg = np.append(starts_deg, np.full(first.size, top_deg))
        gaps = np.flatnonzero(low_deg < high_deg)
        masses = tilt.law.mass(low_deg[gaps], high_deg[gaps])
        dark = ~reached.any(axis=0)
        return np.bincount(np.append(pose, pose[first])[gaps], masses, count) + 1.0 * dark

    def partition(self, circle: Circle) -> tuple[Floats, Floats]:
        """Cut the turn wherever an LED enters the view or two LEDs change places in strength.

        Returns the cuts in degrees, shape (m + 1, n), and the gains between them, (m, k, n).
        """
        count = len(self.flux)
        # The slightest of handicaps, so that an atom of tilt on a tie goes to the lower LED.
        flux = self.flux * (1 - ROUNDING * np.arange(count)[:, None])
        first, second = np.triu_indices(count, 1)
        level, sine, cosine = (
            (flux * field)[first] - (flux * field)[second]
            for field in (self.level_m, self.sine_m, self.cosine_m)
        )
        start_deg, width_deg = _arc(
            np.vstack([self.edge_m - self.level_m, -level]),
            np.vstack([self.sine_m, sine]),
            np.vstack([self.cosine_m, cosine]),
            self.offset_deg[:1],
        )
        inner_deg = np.sort(circle.fold(np.vstack([start_deg, start_deg + width_deg])), axis=0)
        ends_deg = np.full_like(inner_deg[:1], circle.start_deg)
        cuts_deg = np.vstack([ends_deg, inner_deg, ends_deg + 360])
        middle_deg = (cuts_deg[1:, None] + cuts_deg[:-1, None]) / 2
        return cuts_deg, self._replace(flux=flux).gain(middle_deg)


def _arc(level: Floats, sine: Floats, cosine: Floats, offset_deg: Floats) -> tuple[Floats, Floats]:
    """Return start and width, in degrees, of where sine·sin t + cosine·cos t ≥ level."""
    radius = np.sqrt(sine * sine + cosine * cosine) + 1e-150
    half_deg = _DEGREES * np.arccos(np.clip(level / radius, -1, 1))
    return _DEGREES * np.arctan2(sine, cosine) - offset_deg - half_deg, 2 * half_deg


def winners(gains: Floats) -> Ints:
    """Return the row of the strongest of gains (m, k, n), shape (m, n), or −1 where all are 0."""
    return np.where(gains.max(axis=1) > 0, gains.argmax(axis=1), -1)
