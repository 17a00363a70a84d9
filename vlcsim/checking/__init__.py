"""Test a trace against what its scenario implies.

Each group of tests reads the trace in parts with `add`, and then gives its `results`. Its `count`
is the number of tests that can fail by chance. These share `FALSE_ALARM_RATE` equally.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

import xarray as xr

from vlcsim.base import progress
from vlcsim.base.parallel import in_background
from vlcsim.checking.angles import AngleTests
from vlcsim.checking.association import HandoverTests, PolicyTests
from vlcsim.checking.floors import FloorTests
from vlcsim.checking.gains import GainTests
from vlcsim.checking.long_run import LongRunTests
from vlcsim.checking.metadata import corrections, size_results
from vlcsim.checking.positions import PositionTests, TrajectoryTests
from vlcsim.checking.postures import posture_tests, value_keys_of
from vlcsim.checking.rates import AirtimeTests, BitErrorTests, ModulationTests
from vlcsim.checking.results import Check, Evidence, Finding, Result, Skipped, Verdict
from vlcsim.checking.samples import Extent, segments
from vlcsim.checking.sinr import SinrTests
from vlcsim.checking.traffic import TrafficTests
from vlcsim.checking.walks import WalkTests
from vlcsim.estimation.links import Links, has_old_steering, links
from vlcsim.estimation.timing import Timing
from vlcsim.link.model import LinkModel
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import keys_in_effect
from vlcsim.system import ScenarioSource, load_for_analysis, system_of
from vlcsim.traces.reading import (
    TraceSource,
    as_steered,
    as_trace,
    runnable_scenario,
    stored_scenario,
    with_found_recordings,
)

__all__ = ["Check", "check"]

# The chance that a correct trace fails any test. Confidence intervals for correlated samples are
# approximate, so this is well below the 1% that is promised.
FALSE_ALARM_RATE = 0.003
_WORST_FIRST: tuple[Verdict, ...] = ("mismatch", "inconclusive")
# A choice: up to this many users are read together, even if they should not affect each other.
_FEW_USERS = 64


class _Group(Protocol):
    count: int

    @property
    def variables(self) -> tuple[str, ...]: ...

    def add(self, part: Links) -> None: ...

    def results(self, alpha: float) -> Iterator[Result]: ...


def check(
    trace: TraceSource,
    against: ScenarioSource | None = None,
    *,
    plugins: Iterable[object] | None = None,
) -> Check:
    """Test a trace against a scenario. `verdict` sums it up, for all keys but the `untested`.

    Args:
        trace: A trace, a slice of one, or its path.
        against: The scenario under test, if not the one that is stored in the trace.
        plugins: As in `load_scenario`, for distributions that are not installed.
    """
    with started_check(as_trace(trace), against, plugins) as finished:
        return finished()


@contextmanager
def started_check(
    trace: xr.Dataset,
    against: ScenarioSource | None = None,
    plugins: Iterable[object] | None = None,
) -> Iterator[Callable[[], Check]]:
    """Do `check`, but leave the reference model in the background. The function waits for it."""
    if against is None:
        scenario = runnable_scenario(trace, plugins)
    else:
        scenario = load_for_analysis(against, plugins=plugins)
        scenario = with_found_recordings(trace, scenario, is_own=False)
    # A run keeps the mean response of its scenario's own users, even if a process steers them.
    link, scenario = system_of(scenario).link, as_steered(trace, scenario)
    timing, extent = Timing.of(trace), Extent.of(trace, scenario)
    with progress.task("Computing the exact statistics"):
        long_run = LongRunTests(trace, scenario, timing)
        errors = BitErrorTests(scenario, stored_scenario(trace))
        with in_background(long_run.choose_gains) as wait:
            stages = _link_tests(trace, scenario, link, extent, errors)
            wait()
    with in_background(lambda: [result for stage in stages for result in stage]) as of_link:
        with progress.task("Testing the poses") as report:
            groups: list[_Group] = [long_run, *_pose_tests(scenario, timing, extent)]
            done = 0
            for part in links(trace, [name for group in groups for name in group.variables]):
                for group in groups:
                    group.add(part)
                done += part.led.size
                report(done / (timing.users * timing.samples))
        traffic = TrafficTests(trace, scenario, extent)
        count = BitErrorTests.count + traffic.count + sum(group.count for group in groups)
        alpha = FALSE_ALARM_RATE / count
        with progress.task("Testing the long-run averages"):
            first = [result for group in groups for result in group.results(alpha)]
        with progress.task("Testing the packets"):
            last = [*errors.results(alpha), *traffic.results(alpha)]
        last += size_results(trace, scenario, extent)
        corrected = tuple(corrections(trace))
        yield lambda: _conclude([*first, *of_link(), *last], scenario, timing, corrected)


def _pose_tests(scenario: Scenario, timing: Timing, extent: Extent) -> Iterator[_Group]:
    system, walk = system_of(scenario), None
    mobility = system.motion.mobility
    for posture in range(1 if scenario.orientation.recording else len(system.motion.postures)):
        yield AngleTests(scenario, timing, extent, posture)
    yield PositionTests(scenario, extent)
    if mobility.pattern.walked or mobility.pattern.routed:
        yield (walk := WalkTests(scenario, timing, extent))
    if scenario.mobility.recording and "recording" in mobility.reads:
        yield TrajectoryTests(scenario, scenario.mobility.recording, extent)
    elif system.scene.has_plan:  # Replayed people may pass through walls.
        yield FloorTests(scenario, timing, extent)
    yield from posture_tests(scenario, extent, walk)


def _link_tests(
    trace: xr.Dataset, scenario: Scenario, link: LinkModel, extent: Extent, errors: BitErrorTests
) -> list[Iterator[Result]]:
    """Test each stage from the pose to the bit errors, on the record of the stage before.

    Each stage's results are worked out when they are read. The bit errors only go into `errors`,
    since their test needs the count of all tests.
    """
    gains = GainTests(trace, scenario, extent)
    handover = _rule_tests(trace, scenario, extent, gains)
    modulation = ModulationTests(trace, scenario, link, extent)
    sinr = SinrTests(scenario, gains.why_unknown, gains.why_no_sinr)
    airtime, width = AirtimeTests(scenario, extent), gains.leds * gains.photodiodes
    crowd = (
        gains.bodies_block_others
        or system_of(scenario).users_interact
        or scenario.link.share_airtime
    )
    crowd = len(extent.users) > 1 and (crowd or len(extent.users) <= _FEW_USERS)
    with progress.task("Testing the gains and the link") as report:
        done = 0
        for segment in segments(trace, extent, leds=width, gains=gains.recorded, crowd=crowd):
            found = gains.add(segment, modulation.needed_gains)
            if found is not None:
                handover.add(segment, found)
            sinr.add(segment, found)
            modulation.add(segment, found)
            airtime.add(segment)
            errors.add(segment)
            done += segment.size
            report(done / (len(extent.users) * trace.sizes["time"]))
    return [stage.results() for stage in (gains, handover, sinr, modulation, airtime)]


def _rule_tests(
    trace: xr.Dataset, scenario: Scenario, extent: Extent, gains: GainTests
) -> HandoverTests | PolicyTests:
    """Replay the handover rule if that is possible. Otherwise test what holds for any policy."""
    system = system_of(scenario)
    why_no_snr = gains.why_no_sinr if system.link.has_interference else gains.why_unknown
    can_replay = not system.link.is_hybrid or (extent.stride == 1 and not why_no_snr)
    if can_replay and not system.handover.has_policy:
        return HandoverTests(scenario, extent, gains.why_unknown)
    return PolicyTests(scenario, extent, gains.why_unknown, is_old=has_old_steering(trace))


def _conclude(
    results: list[Result], scenario: Scenario, timing: Timing, corrected: tuple[str, ...]
) -> Check:
    skipped = [result for result in results if isinstance(result, Skipped)]
    evidence = [
        result.about() if isinstance(result, Finding) else result
        for result in results
        if isinstance(result, Finding | Evidence)
    ]
    in_effect = keys_in_effect(scenario)
    tested = {key for test, keys in evidence if test.verdict != "inconclusive" for key in keys}
    untested = tuple(key for key in value_keys_of(scenario) if key not in tested & in_effect)
    if named := ", ".join(key for key in untested if key in in_effect):
        skipped.append(Skipped(f"the keys {named}", "no test of this trace tells their values"))
    verdicts = {test.verdict for test, _ in evidence}
    return Check(
        verdict=next((verdict for verdict in _WORST_FIRST if verdict in verdicts), "pass"),
        tests=tuple(test for test, _ in evidence),
        skipped=tuple(skipped),
        needed_duration_s=timing.needed_s if "inconclusive" in verdicts else None,
        untested=untested,
        corrections=corrected,
    )
