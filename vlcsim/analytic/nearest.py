"""The error of the paper's approximation, which counts only the two LEDs nearest to the user."""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy import spatial

from vlcsim.analytic.integrator import Integrator
from vlcsim.base.arrays import Floats
from vlcsim.channel.channel import Channel, Gains
from vlcsim.geometry.frames import Pose, filled


def two_nearest_error(integrator: Integrator, gain: Floats) -> float:
    """Return the largest change in the cdf at these increasing gains."""
    system, every = integrator.system, integrator.channel
    two = _NearestTwo(*(getattr(every, field.name) for field in fields(every)))
    if integrator.nodes_per_gain:
        pair = [integrator, Integrator(system, two, tolerance=integrator.tolerance)]
    else:  # On the same points, the difference is accurate with few of them.
        tolerance = 0.012 * np.sqrt(2) ** integrator.receiver.halvings  # Costly poses are fewer.
        pair = [Integrator(system, channel, tolerance=tolerance) for channel in (every, two)]
    cdfs = [own.gain.cdf(gain)[0] for own in pair]
    return float(np.abs(np.subtract(*cdfs)).max())


class _NearestTwo(Channel):
    """A channel in which the gains of all but the two nearest LEDs are 0."""

    searches = False

    def of_photodiode(
        self, photodiode: tuple[float, float], pose: Pose, *more: Any, **named: Any
    ) -> Gains:
        gains = super().of_photodiode(photodiode, pose, *more, **named)
        return gains._replace(total=self._masked(gains.total, pose))

    def facing_gains(self, pose: Pose, count: int) -> Floats:
        return self._masked(super().facing_gains(pose, count), pose)

    def _masked(self, gain: Floats, pose: Pose) -> Floats:
        count = gain.shape[1]
        x_m, y_m, z_m = self.receiver_position_m(pose)
        raised_m = z_m - self.receiver_height_m
        positions_m = np.column_stack([filled(v, count) for v in (x_m, y_m, raised_m)])
        _, nearest = spatial.KDTree(self.relative_leds.positions_m).query(
            positions_m, [1, min(2, len(self))]
        )
        kept = np.zeros_like(gain)
        kept[nearest.T, np.arange(count)] = gain[nearest.T, np.arange(count)]
        return kept
