"""Random drops: users get a new, independent position after every dwell time."""

import itertools
from collections.abc import Iterator

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.fields import Positive
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.motion.mobility.keys import PositionKeys
from vlcsim.motion.mobility.legs import Legs, require_few_legs
from vlcsim.motion.mobility.model import Model, MovementPattern, NextLeg


class DropKeys(PositionKeys):
    dwell_s: Positive = key("The time from one drop to the next.", default=1)


class Drop(Model[DropKeys]):
    reads = (*Model.reads, "xy_m", "heading_deg", "dwell_s")
    moves_together = True

    @property
    def pattern(self) -> MovementPattern:
        return self._standing_pattern(dropped="xy")

    def enforce(self) -> None:
        super().enforce()
        require_few_legs("dwell_s", self.leg_s or np.inf, self.setting.step_s)

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        if not self.leg_s:
            yield from super().plan(user, streams)
            return
        count = self._batch_legs
        for done in itertools.count(0, count):
            # Slightly early, so that a sample at the time of a drop sees the new position.
            start_s = np.arange(done, done + count) * self.keys.dwell_s * (1 - 1e-14)
            yield self._draw_standing(streams, start_s)

    @property
    def _sampled_dwell_s(self) -> float:
        """The dwell time as a trace shows it, in which drops between two samples are not seen."""
        return max(self.keys.dwell_s, self.setting.step_s)

    def present_leg(self, u: Floats) -> tuple[Floats, Floats]:
        return np.ones(u.shape[1]), u[1] * self._sampled_dwell_s

    def next_leg(self, x_m: Floats, y_m: Floats, rng: np.random.Generator) -> NextLeg:
        (to_x_m, to_y_m), ones = self.positions.sample(rng, x_m.size), np.ones(x_m.size)
        heading_deg = self.heading.ppf(rng.random(x_m.size)) if self.heading_varies else None
        return NextLeg(to_x_m, to_y_m, ones, ones * self._sampled_dwell_s, heading_deg)

    @property
    def leg_s(self) -> float:
        varies = self.position_varies or self.heading_varies or self.setting.posture_varies
        return self.keys.dwell_s if varies else 0.0

    @property
    def correlation_time_s(self) -> float:
        return 2 * self.leg_s

    @property
    def fade_duration_s(self) -> float | None:
        return self.leg_s or None
