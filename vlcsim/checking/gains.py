"""Tests of the DC gains against the recorded poses, with the blockage by all users' bodies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.parallel import in_parallel
from vlcsim.channel.blockage import ALONE, Crowd
from vlcsim.channel.channel import ChannelGains
from vlcsim.checking.reference.gains import combined, transmitted
from vlcsim.checking.reference.people import body_heights_m
from vlcsim.checking.reference_gains import gain_results
from vlcsim.checking.reference_rates import rate_results
from vlcsim.checking.results import Agreement, Result, Skipped
from vlcsim.checking.samples import ROUNDING, Extent, SamplePicker, Segment
from vlcsim.geometry.frames import Pose
from vlcsim.scenario import Scenario
from vlcsim.system import system_of
from vlcsim.traces.layout import POSE, LinkState
from vlcsim.traces.reading import stored_scenario

# A choice: at most this many gains are computed, at the beginning of each segment.
_MAX_GAINS = 2**23
_UNDERFLOW = 2e-38  # Float32 loses what is smaller.
# Choices, as shares of the largest gain: for rays that a rounded pose moves to other cells of the
# room, and for the sum over rays, which is formed in float32.
_RAY_TOLERANCE, _SUM_TOLERANCE = 0.005, 2e-5


class Bounds(NamedTuple):
    """The lowest and highest values that rounding allows. For gains, the shapes are (LEDs, n)."""

    low: Floats
    high: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats, *, rounded: bool) -> "Bounds":
        tiny = _UNDERFLOW if rounded else 0
        return cls(np.maximum(low * (1 - ROUNDING) - tiny, 0), high * (1 + ROUNDING) + tiny)

    @property
    def size(self) -> int:
        return self.low.shape[1]

    def of(self, led: np.ndarray) -> "Bounds":
        """Return the bounds for one LED at each sample, shapes (n,); 0 where it is −1."""
        return Bounds(*(np.where(led >= 0, bound[led, np.arange(self.size)], 0) for bound in self))

    def of_rival(self, led: np.ndarray) -> "Bounds":
        """Return the bounds for the strongest LED other than `led` at each sample, shapes (n,)."""
        is_rival = np.arange(len(self.low))[:, None] != led
        return Bounds(*(np.where(is_rival, bound, 0).max(axis=0) for bound in self))

    def hold(self, value: Floats) -> Bools:
        return (self.low <= value) & (value <= self.high)


class GainBounds(NamedTuple):
    """The gains of a segment's first n samples, from which the link and the SINR are tested."""

    leds: Bounds  # Combined over the photodiodes. In a broadcast, LED 0 stands for all.
    photodiodes: list[Bounds]  # At each photodiode, if there are several. No trace has these.
    exact: ChannelGains | None  # The simulator's, unless poses are rounded or bodies are missing.


class GainTests:
    """Tests the recorded gains, and supplies bounds on the gains to the tests of the link.

    Attributes:
        recorded: Whether the trace holds the gain of every LED.
        why_unknown: Why the gains can be neither read nor computed, or None.
        why_no_sinr: The same for the gains at each photodiode, which the SINR needs.
    """

    def __init__(self, trace: xr.Dataset, scenario: Scenario, extent: Extent) -> None:
        self._scenario, system = scenario, system_of(scenario)
        self.leds = scenario.leds.number
        self.photodiodes = system.link.photodiode_count
        self._same_leds = self.leds == stored_scenario(trace).leds.number
        self.recorded = (
            self._same_leds
            and "gain" in trace
            and "led" in trace.dims
            and np.array_equal(trace["led"], np.arange(self.leds))
        )
        self._has_float32 = any(v.dtype == np.float32 for v in trace.data_vars.values())
        self.bodies_block_others = scenario.body is not None and scenario.body.blocks_others
        self._unseen_bodies = self.bodies_block_others and extent.missing_users > 0
        self.why_unknown: str | None = None
        if not self._same_leds:
            self.why_unknown = "the trace has other LEDs"
        elif self._unseen_bodies and not self.recorded:
            self.why_unknown = "the slice has neither each LED's gain nor all users' bodies"
        several = self.photodiodes > 1
        self.why_no_sinr = self.why_unknown or (
            "the slice leaves out some users' bodies" if self._unseen_bodies and several else None
        )
        users = len(extent.users)
        # The cost in line-of-sight gains. Roughly, eight bodies cost one more, reflections seven.
        work = users * trace.sizes["time"] * self.leds * self.photodiodes
        if self.bodies_block_others:
            work *= 1 + users // 8
        self._has_line_of_sight = system.scene.is_bounded and "line_of_sight" in trace
        self._reflects = system.scene.reflects
        if self._reflects:
            work *= 8
        self._lines_of_sight = Agreement("lines of sight that follow from the pose")
        # The replay of handover timers needs the gains of every sample.
        on_record = self.recorded and not (several and system.link.is_hybrid)
        needs_all = not (on_record or system.strongest_serves)
        self._share = np.inf if needs_all else _MAX_GAINS / work
        self._channel, self._unseen_users = system.channel, extent.missing_users
        self._picker = SamplePicker(users * trace.sizes["time"], self.leds * self.photodiodes)
        self._agreement = Agreement("gains that follow from the pose")

    def add(self, segment: Segment, least_exact: int) -> GainBounds | None:
        """Test a segment, and return its gains, unless `why_unknown` has a reason.

        If there are `exact` gains, they cover at least the first `least_exact` samples.
        """
        if not self._same_leds:
            return None
        best, rounded = segment.own["h_best"], self._is_rounded(segment)
        share = min(self._share / (1 + 2 * len(POSE) if rounded else 1), 1)
        is_exact = not (rounded or self._unseen_bodies)
        size = max(int(np.ceil(share * segment.size)), least_exact if is_exact else 0)
        head = segment.part(slice(0, size))
        found = self._channel_gains(head)
        gains, strongest, *photodiodes = self._bounds(head, found, rounded=rounded)
        self._agreement.add(self._agrees(head, gains, strongest))
        self._picker.add(head, segment.size, self._channel_gains)
        if self._has_line_of_sight and is_exact:
            seen = found.has_line_of_sight(head.serving_row(self._scenario))
            self._lines_of_sight.add(seen == head.own["line_of_sight"])
        if self.why_unknown:
            return None
        if self._scenario.link.broadcast:
            together = best * (np.arange(self.leds) == 0)[:, None]
            gains = Bounds.between(together, together, rounded=rounded)
        elif self.recorded:
            recorded = segment.own["gain"].T
            gains = Bounds.between(recorded, recorded, rounded=rounded)
        return GainBounds(
            gains, [] if self.why_no_sinr else photodiodes, found if is_exact else None
        )

    def _is_rounded(self, segment: Segment) -> bool:
        best = segment.own["h_best"]
        return self._has_float32 or bool(best.any() and np.array_equal(best, best.astype("f4")))

    def _agrees(self, segment: Segment, gains: Bounds, strongest: Bounds) -> Bools:
        best, hidden = segment.own["h_best"], self._unseen_bodies
        broadcast = self._scenario.link.broadcast
        # A body takes all of a line of sight or none of it, but any part of a sum of rays.
        if hidden and self._reflects:
            gains = gains._replace(low=0 * gains.low)
        fits = strongest.hold(best)[0]
        if hidden and broadcast:
            fits = best <= strongest.high[0]
        elif hidden:
            fits = gains.hold(best).any(axis=0) | (best == 0)
        if not self.recorded:
            return fits
        gain = segment.own["gain"].T
        if not broadcast:
            fits = np.isclose(gain.max(axis=0), best, rtol=ROUNDING, atol=_UNDERFLOW)
        return fits & (gains.hold(gain) | (hidden & (gain == 0))).all(axis=0)

    def _bounds(self, segment: Segment, found: ChannelGains, *, rounded: bool) -> list[Bounds]:
        """Bound `_gain_rows`. A rounded pose may cross an edge, so each value moves both ways."""
        low = high = self._gain_rows(found)
        for name in segment.own.keys() & {*POSE, "z"} if rounded else ():
            values = segment.own[name]
            error = ROUNDING * (np.abs(values) + (3 if name in ("x", "y", "z") else 180))
            for moved in (values - error, values + error):
                other = segment._replace(own=segment.own | {name: moved})
                gains = self._gain_rows(self._channel_gains(other))
                low, high = [*map(np.minimum, low, gains)], [*map(np.maximum, high, gains)]
        if self._reflects:  # Rounding may move several rays to other cells at once.
            tolerance = (_RAY_TOLERANCE if rounded else _SUM_TOLERANCE) * high[1]
            low, high = [gain - tolerance for gain in low], [gain + tolerance for gain in high]
        return [Bounds.between(*pair, rounded=rounded) for pair in zip(low, high, strict=True)]

    def _gain_rows(self, gains: ChannelGains) -> list[Floats]:
        """Return the LEDs' gains, h_best as a row, and the gains at each of several photodiodes."""
        each = gains.by_photodiode
        assert each is not None
        if len(each) == 1:
            return [each[0], transmitted(self._scenario, each).max(axis=1)]
        rivals = combined(self._scenario, transmitted(self._scenario, each))
        return [combined(self._scenario, each), rivals.max(axis=0)[None], *each]

    def _channel_gains(self, segment: Segment) -> ChannelGains:
        """Return the simulator's gains at the recorded poses, with the other users' bodies."""
        own, crowd, body, bodies = segment.own, segment.crowd, self._scenario.body, ALONE
        tops_m = body_heights_m(self._scenario)
        varies = bool(np.ptp(tops_m))
        if body is not None and body.blocks_others and crowd:
            others = np.arange(len(crowd["x"])) != segment.row
            heading = np.radians(crowd["heading"][others])
            behind_m = body.distance_m * np.array([np.cos(heading), np.sin(heading)])
            bodies_m = np.array([crowd["x"][others], crowd["y"][others]]) - behind_m
            bodies_m[0, crowd["link_state"][others] == LinkState.absent] = 1e40
            heights_m = tops_m[crowd["posture"][others].astype(int)] if varies else None
            bodies = Crowd.of(bodies_m, heights_m=heights_m)
        return self._channel.dc_gains(
            Pose(*(own[name] for name in POSE))._replace(
                z_m=own.get("z"), body_height_m=tops_m[own["posture"]] if varies else None
            ),
            segment.size,
            present=own["link_state"] != LinkState.absent,
            crowd=bodies,
        )

    def results(self) -> Iterator[Result]:
        yield self._agreement.result()
        if (samples := self._picker.samples()) is None:
            yield Skipped("the reference model", self.why_unknown or "hardly any user is there")
        else:
            scenario, all_bodies = self._scenario, not self._unseen_bodies
            parts = (
                gain_results(scenario, samples, recorded=self.recorded, all_bodies=all_bodies),
                rate_results(scenario, samples, self._unseen_users),
            )
            for results in in_parallel(list, parts, "Comparing with the reference model"):
                yield from results
        if self._has_line_of_sight:
            yield self._lines_of_sight.result()
        if self._unseen_bodies:
            yield Skipped(
                "that each blockage has a cause", "the slice leaves out some users' bodies"
            )
