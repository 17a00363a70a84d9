"""Tests of the receiver's angles: their distributions, their frame and their autocorrelation."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from vlcsim.base.arrays import Floats, Values
from vlcsim.base.errors import VlcsimError
from vlcsim.base.keys import Stage
from vlcsim.checking.positions import why_unreadable
from vlcsim.checking.results import (
    Agreement,
    Result,
    Skipped,
    about_distribution,
    are_sharp,
)
from vlcsim.checking.samples import Extent
from vlcsim.checking.wobble import ROUNDING_DEG, DependenceTests, ExpectedAngles, WobbleTests
from vlcsim.estimation.links import Links
from vlcsim.estimation.timing import Timing
from vlcsim.geometry.frames import Pose
from vlcsim.motion.orientation import ANGLES
from vlcsim.readers.recordings import Phone, read_recording
from vlcsim.readers.recordings.source import Recording
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import keys_of, perturbed
from vlcsim.system import system_of
from vlcsim.traces.layout import POSE


def _apart_deg(a_deg: Values, b_deg: Values) -> Floats:
    return np.asarray(np.abs((a_deg - b_deg + 180) % 360 - 180))


def phone_angles(source: Recording) -> Callable[[int, Floats], Floats]:
    """Return a function of a user's number and of times, which gives angles of shape (3, n)."""
    phone = read_recording(source)
    if not isinstance(phone, Phone):
        raise VlcsimError("it holds no orientation")
    length_s = phone.time_s[-1]

    def played(user: int, time_s: Floats) -> Floats:
        # Forward and backward in turn, from the golden ratio's multiples of the round trip.
        trips = time_s / (2 * length_s) + user * (5**0.5 - 1) / 2
        return phone.at(length_s * (1 - np.abs(1 - 2 * (trips % 1))))

    return played


def _has_dependence(scenario: Scenario) -> bool:
    """Tell whether any key makes the angles depend on each other. It needs no plugin."""
    every = (model.keys for model in system_of(scenario).motion.orientations)
    return any(keys.correlation is not None or keys.angles_deg is not None for keys in every)


class AngleTests:
    """Tests each angle against its distribution, its constant or its recording.

    It reads the samples of one posture. A recording holds for all of them.
    """

    def __init__(self, scenario: Scenario, timing: Timing, extent: Extent, posture: int) -> None:
        self._scenario, self._extent = scenario, extent
        self.variables = (*POSE, *extent.held)
        self._expected = expected = ExpectedAngles(scenario, posture, timing)
        self._why_not: str | None = None
        self._distributions, self._played = expected.marginals, None
        if recording := scenario.orientation.recording:
            self._distributions = {}
            try:
                self._played = phone_angles(recording)
            except VlcsimError as error:
                self._why_not = why_unreadable(error)
        self._replayed = Agreement("angles that follow the recording")
        self._wobbles: dict[str, WobbleTests] = {}
        self._constants = {}
        for angle, distribution in self._distributions.items():
            if distribution.constant is not None:
                name = f"samples with {angle} = {distribution.constant:g}°{expected.suffix}"
                self._constants[angle] = Agreement(name)
            elif not extent.postures_are_set:
                self._wobbles[angle] = WobbleTests(expected, angle)
        is_asked = _has_dependence(scenario) or _has_dependence(extent.run)
        self._dependence = DependenceTests(expected, self._wobbles if is_asked else {})
        self._other_frames = [
            system_of(other).motion.orientation
            for other in perturbed(scenario, "orientation.frame")
        ]
        # For each other frame, the number of samples whose angles it would clearly change.
        self._differing = np.zeros(len(self._other_frames), int)
        self._samples = 0
        self.count = self._dependence.count + sum(wobble.count for wobble in self._wobbles.values())

    def add(self, part: Links) -> None:
        columns, size = part.block.columns, part.led.size
        level = Pose(
            columns["x"], columns["y"], columns["heading"], 0.0, 0.0, 0.0, columns.get("z")
        )
        own = self._extent.postures(columns, size) == self._expected.posture
        own |= self._scenario.orientation.recording is not None
        frame_deg = system_of(self._scenario).motion.orientation.in_room_frame(level)[3:6]
        written_deg = {a: columns[a] - zero for a, zero in zip(ANGLES, frame_deg, strict=True)}
        rounding_deg = ROUNDING_DEG * (
            1 + np.abs(columns["x"]) / 100
        )  # A frame may follow the position.
        for angle, wobble in self._wobbles.items():
            wobble.add(part.block.start, part.present & own, written_deg[angle])
        self._dependence.add(part.block.start, part.present & own, written_deg)
        for angle, agreement in self._constants.items():
            constant = self._distributions[angle].constant or 0.0
            agreement.add((_apart_deg(written_deg[angle], constant) <= rounding_deg)[own])
        if self._played is not None:
            few = slice(None, None, -(-size // 4096))
            time_s = self._extent.time_s(part.block, size)[few]
            played_deg = self._played(self._extent.users[part.block.row], time_s)
            apart_deg = _apart_deg(np.array(list(written_deg.values()))[:, few], played_deg)
            self._replayed.add((apart_deg <= rounding_deg[few]).all(axis=0))
        self._samples += int((own & part.present).sum()) if self._expected.suffix else size
        spreads_deg = [
            np.ptp(self._distributions[a].span(0.1)) if self._distributions else 0 for a in ANGLES
        ]
        for k, orientation in enumerate(self._other_frames):
            other = orientation.in_room_frame(level)
            shows = (
                _apart_deg(a, b) > spread + 1
                for a, b, spread in zip(other[3:6], frame_deg, spreads_deg, strict=True)
            )
            differs = functools.reduce(np.logical_or, shows) & part.present & own
            self._differing[k] += int(differs.sum())

    def results(self, alpha: float) -> Iterator[Result]:
        expected = self._expected
        if not self._samples:
            yield Skipped(f"the angles{expected.suffix}", "nobody has it in this trace")
            return
        if self._extent.postures_are_set and expected.random:
            yield Skipped(f"the random angles{expected.suffix}", "a process may have set postures")
        distributions = {
            angle: list(wobble.distribution_tests(alpha)) for angle, wobble in self._wobbles.items()
        }
        shows = np.all(self._differing > self._samples / 3)
        frame = (
            ["orientation.frame"] if shows and all(map(are_sharp, distributions.values())) else []
        )
        keys = {angle: [expected.key(f"{angle}_deg")] for angle in ANGLES}
        if expected.is_joint:
            is_shown = len(distributions) == len(expected.random)
            is_shown &= all(map(are_sharp, distributions.values()))
            keys = dict.fromkeys(ANGLES, [expected.key("angles_deg")] * is_shown)
        for angle, tests in distributions.items():
            yield from about_distribution(tests, *keys[angle], *frame)
            yield from self._wobbles[angle].autocorrelation_results(alpha)
        for angle, agreement in self._constants.items():
            yield agreement.result(*keys[angle], *frame)
        yield from self._dependence.results(alpha)
        if self._why_not is not None:
            yield Skipped("the replayed angles", self._why_not)
        elif self._played is not None:
            read = [
                key
                for key in keys_of(self._scenario, Stage.REPLAY)
                if key.startswith("orientation.")
            ]
            yield self._replayed.result(*read, *frame)
