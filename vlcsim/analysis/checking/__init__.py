"""Hold a trace against what its scenario implies."""

from collections.abc import Iterable

from vlcsim.analysis.checking.long_run import LongRunTests
from vlcsim.analysis.checking.results import Check, Finding, Skipped
from vlcsim.analysis.checking.samples import SampleTests
from vlcsim.analysis.intervals import Timing
from vlcsim.analysis.links import links
from vlcsim.scenario import ScenarioSource, load_scenario
from vlcsim.traces.reading import TraceSource, as_trace, runnable_scenario

__all__ = ["Check", "check"]

# The chance that a correct trace fails any test. Intervals for correlated samples are
# approximate, so this is well below the 1% that is promised.
FALSE_ALARM_RATE = 0.003


def check(
    trace: TraceSource,
    against: ScenarioSource | None = None,
    *,
    plugins: Iterable[object] | None = None,
) -> Check:
    """Test a trace against the exact statistics; the result's `verdict` sums it up.

    Args:
        trace: A trace, a slice of one, or its path.
        against: The scenario under test, if not the one that is stored in the trace.
        plugins: As in `load_scenario`, for laws that are not installed.
    """
    trace = as_trace(trace)
    if against is None:
        scenario = runnable_scenario(trace, plugins)
    else:
        scenario = load_scenario(against, plugins=plugins)
    timing = Timing.of(trace)
    groups = (LongRunTests(trace, scenario, timing), SampleTests(trace, scenario))
    for part in links(trace, [name for group in groups for name in group.variables]):
        for group in groups:
            group.add(part)
    risk = FALSE_ALARM_RATE / sum(group.count for group in groups)
    results = [result for group in groups for result in group.results(risk)]
    tests = tuple(result for result in results if isinstance(result, Finding))
    verdicts = {test.verdict for test in tests}
    return Check(
        verdict="mismatch"
        if "mismatch" in verdicts
        else "inconclusive"
        if "inconclusive" in verdicts
        else "pass",
        tests=tests,
        skipped=tuple(result for result in results if isinstance(result, Skipped)),
        needed_duration_s=timing.needed_s if "inconclusive" in verdicts else None,
    )
