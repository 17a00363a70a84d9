"""What a check finds, and the two kinds of test: of every sample, and of a long-run average."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.formatting import Tabular
from vlcsim.estimation.intervals import Ratio
from vlcsim.estimation.timing import Timing

Verdict: TypeAlias = Literal["pass", "mismatch", "inconclusive"]


@dataclass(frozen=True)
class Finding:
    """One test. `interval` is the confidence interval, in which `expected` must lie to pass."""

    name: str
    expected: float
    observed: float
    interval: tuple[float, float]
    verdict: Verdict

    @classmethod
    def of(
        cls,
        name: str,
        expected: float,
        observed: float,
        low: float,
        high: float,
        *,
        sure: bool = True,
    ) -> "Finding":
        verdict: Verdict = "pass" if low <= expected <= high else "mismatch"
        interval = (float(low), float(high))
        return cls(
            name, float(expected), float(observed), interval, verdict if sure else "inconclusive"
        )

    def about(self, *keys: str) -> "Evidence":
        """Declare the scenario keys that this test has tested, unless it is inconclusive."""
        return Evidence(self, keys)


class Evidence(NamedTuple):
    """A finding, and the keys whose values it has tested."""

    finding: Finding
    keys: tuple[str, ...]


@dataclass(frozen=True)
class Skipped:
    """A test that could not be made, and why."""

    name: str
    reason: str


Result: TypeAlias = Finding | Evidence | Skipped  # A finding alone counts no key as tested.


class Agreement:
    """Counts the samples that break a rule which every sample of a correct trace keeps."""

    def __init__(self, name: str) -> None:
        self.name, self.count, self._kept = name, 0, 0

    def add(self, kept: Bools) -> None:
        self.count += kept.size
        self._kept += int(np.count_nonzero(kept))

    def result(self, *keys: str) -> Result:
        if not self.count:
            return Skipped(self.name, "the trace has no sample that shows it")
        return Finding.of(self.name, 1, *[self._kept / self.count] * 3).about(*keys)


@dataclass(frozen=True, repr=False)
class Check(Tabular):
    """The result of `check`. `verdict` is the worst verdict of all `tests`."""

    verdict: Verdict
    tests: tuple[Finding, ...]
    skipped: tuple[Skipped, ...]
    needed_duration_s: float | None  # Set if the trace is too short for some of the tests.
    untested: tuple[str, ...] = ()  # The keys that no conclusive test has tested.
    corrections: tuple[str, ...] = ()  # Notes on values in an older trace that were wrong.


# A choice: a wider confidence interval of a probability says too little about a distribution.
_WIDEST = 1 / 3


def ratio_test(
    name: str,
    expected: float,
    error: float,
    found: tuple[Floats, Floats],
    burst: float,
    timing: Timing,
    alpha: float,
    unit: float = 1,
) -> Finding:
    """Test a ratio in [0, 1] of two entries of a `Tally`.

    Args:
        name: The name of the test.
        expected: The ratio in the long run.
        error: A bound on the error of `expected`, which widens the confidence interval.
        found: The numerator and the denominator.
        burst: How much one rare event, such as a fade, may add to the numerator.
        timing: The trace's length and correlation time.
        alpha: The significance level, which is the chance that a correct trace mismatches.
        unit: A factor for the values that are shown.
    """
    ratio = Ratio.of(*found, across_users=timing.across_users)
    low, high = np.nan_to_num(ratio.interval(event_size=max(burst, 2), ceiling=1, risk=alpha))
    expected = min(expected, 1)  # A sum of shares may round up.
    values = (expected, np.nan_to_num(ratio.value), max(low - error, 0), min(high + error, 1))
    # Many users in a short trace suffice, unless hardly any of them is there.
    sure = timing.is_long_enough and ratio.base > 0
    return Finding.of(name, *(float(value) * unit for value in values), sure=bool(sure))


def binomial_test(
    name: str, expected: float, hits: float, count: float, alpha: float, error: float = 1e-6
) -> Finding:
    """Test a probability by Clopper and Pearson's confidence interval, valid for any count."""
    low = special.betaincinv(hits, count - hits + 1, alpha / 2) if hits else 0
    high = special.betaincinv(hits + 1, count - hits, 1 - alpha / 2) if hits < count else 1
    return Finding.of(name, expected, hits / count, max(low - error, 0), min(high + error, 1))


def are_sharp(probabilities: Iterable[Finding]) -> bool:
    """Tell whether all tests are conclusive, with narrow confidence intervals."""
    return all(
        test.verdict != "inconclusive" and test.interval[1] - test.interval[0] < _WIDEST
        for test in probabilities
    )


def about_distribution(probabilities: list[Finding], *keys: str) -> Iterator[Result]:
    """Yield the tests of one distribution. Its keys count as tested only if all are sharp."""
    keys = keys if are_sharp(probabilities) else ()
    return (test.about(*keys) for test in probabilities)
