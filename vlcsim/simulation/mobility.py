"""The mobility models. Each plans legs in batches, and starts in its steady state."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from vlcsim.arrays import Floats
from vlcsim.distributions.laws import Law
from vlcsim.scenario import Scenario
from vlcsim.scenario.model import x_law
from vlcsim.simulation.route import Legs
from vlcsim.simulation.streams import Streams


class Mobility:
    """Plans the legs of any number of users of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        section = scenario.mobility
        self._model, self._dwell_s = section.model, section.dwell_s
        self._x, self._y = x_law(scenario), section.y_m.law
        self._speed, self._pause = section.speed_m_s.law, section.pause_s.law
        if section.walks:
            self._mean_pause_s = self._pause.mean()
            self._mean_pace_s_m = self._speed.mean(np.reciprocal)

    def plan(self, streams: Streams) -> Iterator[Legs]:
        plans = {
            "static": self._static,
            "drop": self._drop,
            "patrol": self._patrol,
            "waypoint": self._waypoint,
        }
        return plans[self._model](streams)

    def _points(self, streams: Streams, count: int) -> Floats:
        """Return independent draws of (x, y), shape (2, count)."""
        return np.array([_draw(self._x, streams, "x", count), _draw(self._y, streams, "y", count)])

    def _static(self, streams: Streams) -> Iterator[Legs]:
        yield Legs.of(0, *self._points(streams, 1), 0, 0, 0, 1)

    def _drop(self, streams: Streams) -> Iterator[Legs]:
        if self._x.constant is not None and self._y.constant is not None:
            yield from self._static(streams)
            return
        done = 0
        for count in _batch_sizes():
            # A hair early, so that rounding cannot put the sample at a drop's very time before it.
            start_s = np.arange(done, done + count) * self._dwell_s * (1 - 1e-14)
            yield Legs.of(start_s, *self._points(streams, count), 0, 0, 0, 1)
            done += count

    def _patrol(self, streams: Streams) -> Iterator[Legs]:
        low_m, high_m = self._x.span(0)
        ends = np.array([[low_m, high_m], np.repeat(_draw(self._y, streams, "y", 1), 2)])
        if streams["start"].random() < 0.5:
            ends = ends[:, ::-1]
        walking_s = (high_m - low_m) * self._mean_pace_s_m
        paused = streams["start"].random() * (walking_s + self._mean_pause_s) >= walking_s
        return self._walk(streams, ends, paused, lambda count: np.tile(ends, count // 2))

    def _waypoint(self, streams: Streams) -> Iterator[Legs]:
        # A random instant falls in a leg in proportion to its length (Navidi and Camp, 2004).
        # Rejection gives that, and the right odds of a pause, without knowing the mean length.
        longest_m = np.hypot(np.ptp(self._x.span(1e-9)), np.ptp(self._y.span(1e-9)))
        longest_s = longest_m * self._mean_pace_s_m
        while True:
            starts, ends = self._points(streams, 64), self._points(streams, 64)
            walking_s = np.hypot(*(ends - starts)) * self._mean_pace_s_m
            instant_s = streams["start"].uniform(-self._mean_pause_s, longest_s, 64)
            if (kept := np.flatnonzero(instant_s < walking_s)).size:
                break
        start, end = starts[:, kept[:1]], ends[:, kept[:1]]
        while np.array_equal(start, end):  # A paused user faces away from the last other place.
            start = self._points(streams, 1)
        paused = instant_s[kept[0]] < 0
        return self._walk(
            streams, np.hstack([start, end]), paused, lambda n: self._points(streams, n)
        )

    def _walk(
        self, streams: Streams, first: Floats, paused: bool, targets: Callable[[int], Floats]
    ) -> Iterator[Legs]:
        """Walk the leg `first`, shape (2, 2), on which time 0 falls, and then on to `targets`.

        The leg or pause that holds time 0 is drawn in proportion to how long it lasts.
        """
        biased, phase = streams["start"].random(2)
        points = first
        speed_m_s = np.array([self._speed.weighted_ppf(biased, np.reciprocal)])
        walk_s = float(np.hypot(*np.diff(first)[:, 0]) / speed_m_s[0])
        pause_s = _draw(self._pause, streams, "pause", 1)
        if paused:
            pause_s[0] = self._pause.weighted_ppf(biased, np.abs)
        clock_s = -(walk_s + phase * pause_s[0]) if paused else -phase * walk_s
        heading_deg = 0.0
        for count in _batch_sizes():
            legs, clock_s = _legs(points, speed_m_s, np.maximum(pause_s, 0), clock_s, heading_deg)
            yield legs
            heading_deg = legs.heading_deg[-1]
            points = np.hstack([points[:, -1:], targets(count)])
            speed_m_s = _draw(self._speed, streams, "speed", count)
            pause_s = _draw(self._pause, streams, "pause", count)


def _legs(
    points: Floats, speed_m_s: Floats, pause_s: Floats, clock_s: float, heading_deg: float
) -> tuple[Legs, float]:
    """Return a walk and a pause for each step from point to point, and the time when they end."""
    steps_m = np.diff(points)
    length_m = np.hypot(*steps_m)
    velocity = steps_m * speed_m_s / np.where(length_m > 0, length_m, 1)
    # A leg of no length keeps the heading of the last one that had a length.
    headings_deg = np.append(heading_deg, np.degrees(np.arctan2(steps_m[1], steps_m[0])))
    latest = np.maximum.accumulate(np.arange(1, length_m.size + 1) * (length_m > 0))

    def alternate(walking: Floats, resting: Floats) -> Floats:
        return np.column_stack([walking, resting]).ravel()

    times_s = np.cumsum(np.append(clock_s, alternate(length_m / speed_m_s, pause_s)))
    legs = Legs.of(
        times_s[:-1],
        *(alternate(axis[:-1], axis[1:]) for axis in points),
        *(alternate(axis, 0 * axis) for axis in velocity),
        np.repeat(headings_deg[latest], 2),
        1,
    )
    return legs, float(times_s[-1])


def _draw(law: Law, streams: Streams, name: str, count: int) -> Floats:
    if law.constant is not None:
        return np.full(count, law.constant)
    return law.ppf(streams[name].random(count))


def _batch_sizes() -> Iterator[int]:
    """Even sizes that grow in a fixed way, so that short runs are cheap and blocks don't matter."""
    return itertools.chain([16, 128], itertools.repeat(1024))
