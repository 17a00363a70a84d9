"""Tests of the postures and heights: how often each is drawn, when they change, and their keys."""

from collections.abc import Iterator

import numpy as np

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.checking.draws import DrawTests
from vlcsim.checking.reference.gains import los_gains
from vlcsim.checking.reference.people import heights_m, posture_key, posture_names, shares
from vlcsim.checking.results import (
    Agreement,
    Finding,
    Result,
    Skipped,
    about_distribution,
    binomial_test,
)
from vlcsim.checking.samples import Extent, Samples
from vlcsim.checking.walks import WalkTests
from vlcsim.distributions.univariate import Table
from vlcsim.estimation.links import Links
from vlcsim.plugins.quantities import Quantity
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import changed, value_keys
from vlcsim.system import system_of


def posture_tests(
    scenario: Scenario, extent: Extent, walk: WalkTests | None
) -> Iterator["PostureTests | HeightTests"]:
    """Yield the tests that the scenario or the trace calls for."""
    if scenario.postures or extent.run.postures:
        yield PostureTests(scenario, extent, walk)
    if scenario.postures or system_of(scenario).motion.postures.height_varies or "z" in extent.held:
        yield HeightTests(scenario, extent)


def value_keys_of(scenario: Scenario) -> list[str]:
    """Return the keys that can be tested, with those of the postures under their own names."""
    if not scenario.postures:
        return value_keys()
    keys = [key for key in value_keys() if not key.startswith("postures")]
    for name, posture in scenario.postures.items():
        given = [key for key, value in posture if value is not None and key != "correlation"]
        given += [f"correlation.{pair}" for pair, _ in posture.correlation or ()]
        keys += [f"postures.{name}.{key}" for key in given]
    return keys


def body_height_keys(scenario: Scenario, samples: Samples) -> Iterator[str]:
    """Yield the postures' body heights for which a tenth more or less changes the blockage."""

    def is_seen(other: Scenario) -> Bools:
        return los_gains(other, samples.receivers(other)) > 0

    postures = scenario.postures or {}
    for name, own in postures.items():
        if own.body_height_m is None:
            continue
        expected = is_seen(scenario)
        wrong = (changed(own, "body_height_m", own.body_height_m * k) for k in (0.9, 1.1))
        others = (changed(scenario, "postures", postures | {name: keys}) for keys in wrong)
        if not any(np.array_equal(is_seen(other), expected) for other in others):
            yield f"postures.{name}.body_height_m"


def _dwells(scenario: Scenario, extent: Extent, part: Links) -> Floats:
    """Return the number of the drop that each sample belongs to; 0 if users are not dropped."""
    if system_of(scenario).motion.mobility.pattern.dropped:
        return extent.dwells(part.block, part.led.size, scenario.mobility.dwell_s)
    return np.zeros(part.led.size)


class HeightTests:
    """Tests each posture's heights. A user draws one at first, and again at each drop."""

    def __init__(self, scenario: Scenario, extent: Extent) -> None:
        self._scenario, self._extent, self.variables = scenario, extent, extent.held
        self._tests = [
            DrawTests(
                f"the height in the posture {name}" if scenario.postures else "the height",
                " m",
                own.distribution if isinstance(own, Quantity) else Table.of_samples(own),
            )
            for name, own in zip(posture_names(scenario), heights_m(scenario), strict=True)
        ]
        self.count = sum(tests.count for tests in self._tests)
        self._kept = Agreement("heights that change only with the posture, or at a drop")
        self._last: dict[int, Floats] = {}  # The last drop and height in each posture.

    def add(self, part: Links) -> None:
        columns, size = part.block.columns, part.led.size
        z_m = np.broadcast_to(columns.get("z", self._extent.run.receiver.nominal_height_m), size)
        now = np.array([_dwells(self._scenario, self._extent, part), z_m])
        posture = self._extent.postures(columns, size)
        if part.block.start == 0:
            self._last = {}
        for number in np.unique(posture[part.present]):
            own = now[:, part.present & (posture == number)]
            is_drawn, changes = np.diff(own, prepend=self._last.get(number, np.nan)) != 0
            self._last[number] = own[:, -1:]
            self._tests[number].add(own[1, is_drawn])
            self._kept.add(is_drawn | ~changes)

    def results(self, alpha: float) -> Iterator[Result]:
        for number, tests in enumerate(self._tests):
            key = posture_key(self._scenario, number, "height_m", "receiver")
            yield from tests.results(key, alpha)
        yield self._kept.result()


class PostureTests:
    """Tests the shares of the postures. Each pause, drop or static user is one draw."""

    def __init__(self, scenario: Scenario, extent: Extent, walk: WalkTests | None) -> None:
        self._scenario, self._extent, self._walk = scenario, extent, walk
        self.variables, self._shares = ("x", "y", "heading", *extent.held), shares(scenario)
        self._why_not = None if walk is None else walk.why_not
        if extent.postures_are_set:
            self._why_not = "a process may have set them"
        elif walk is None and system_of(scenario).motion.mobility.why_no_distribution:
            self._why_not = "the pauses of replayed people are not tested"
        self._draws = np.zeros(self._shares.size)
        self._kept = Agreement("postures that last as long as their pause, drop or static user")
        self._steps = self._steps_in_a_posture = 0
        self._last: Floats = np.zeros((5, 1))
        self._stood = False
        self.count = 0 if self._why_not else self._shares.size + (walk is not None)

    def add(self, part: Links) -> None:
        if self._why_not:
            return
        block, size = part.block, part.led.size
        posture = self._extent.postures(block.columns, size)
        position = [block.columns[name] for name in ("x", "y", "heading")]
        now = np.array([*position, _dwells(self._scenario, self._extent, part), posture])
        steps = np.diff(now, prepend=self._last if block.start else np.nan)
        self._last, changes = now[:, -1:], steps != 0
        if self._walk is None:
            is_drawn = changes[3]
            self._kept.add(is_drawn | ~changes[4])
        else:
            is_drawn = self._add_walk(changes[:3].any(axis=0), posture, posture - steps[4])
        self._draws += np.bincount(posture[is_drawn], minlength=self._draws.size)

    def _add_walk(self, moves: Bools, posture: Ints, before: Floats) -> Bools:
        """Test the steps of a walk, and return the first one of each pause."""
        assert self._walk is not None
        stood = np.append(self._stood, ~moves[:-1])
        self._stood = not moves[-1]
        if self._walk.distinct:  # Otherwise a leg of no length may join two pauses.
            self._kept.add((posture == before)[~moves])
        self._steps += int(moves.sum())
        self._steps_in_a_posture += int((moves & (posture > 0) & (before > 0)).sum())
        return ~moves & ~stood

    def results(self, alpha: float) -> Iterator[Result]:
        names, run = posture_names(self._scenario), posture_names(self._extent.run)
        known = len(set(run) & set(names))
        yield Finding.of("postures of the trace that the scenario has", len(run), *[known] * 3)
        if self._why_not or not self._draws.any():
            yield Skipped("the shares of the postures", self._why_not or "nobody pauses")
        else:
            for name, share, hits in zip(names, self._shares, self._draws, strict=True):
                title = f"share of the posture {name} among its draws"
                test = binomial_test(title, share, hits, self._draws.sum(), alpha, 1e-9)
                yield from about_distribution([test], f"postures.{name}.share")
            yield self._kept.result()
        if self._walk is not None and self._steps:
            # A leg within one step leads from one pause to the next, which gives one such step.
            name, error = "P(another posture than default) while walking", 2 / self._walk.walk_steps
            yield binomial_test(name, 0, self._steps_in_a_posture, self._steps, alpha, error)
