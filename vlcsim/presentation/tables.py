"""Numbers, summaries and checks as lines and tables."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from vlcsim.base.errors import warn
from vlcsim.metrics import METRICS, metric, names
from vlcsim.presentation.blocks import (
    Block,
    Details,
    Output,
    Row,
    Table,
    paragraphs,
    shortened,
    with_interval,
)

if TYPE_CHECKING:  # These are slow to import, and most commands need only one or neither.
    from vlcsim.checking import Check
    from vlcsim.estimation.summary import Estimates, Summary

NO_SIGNAL = "no signal"  # An SNR of 0 has no value in dB.
CONFIDENCE_INTERVAL = "95% confidence interval"
_USER_COLUMNS = ("outage_probability", "median_snr_db", "delivered_bps", "ber", "handovers_per_s")
_POSTURE_COLUMNS = _USER_COLUMNS[:3]
EACH_LED = "Each LED's share of the time"
_ESTIMATE_HEADER = ("Estimate", "Value", CONFIDENCE_INTERVAL)
_CHECK_HEADER = ("Test", "Expected", "Observed", "Confidence interval", "Verdict")
_MAX_SHARES_IN_JSON = 3e7  # Users times LEDs.


def number(value: float | None, digits: int = 4) -> str:
    """Return a number with so many significant digits. From 1,000 on, it is written in full.

    >>> number(None), number(0.0123456), number(97123.4), number(2.6e-6)
    ('none', '0.01235', '97,123', '2.6e-06')
    """
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def estimate_text(name: str, value: float | None) -> str:
    """Return a value of the metric `name`. A value in dB has two decimals.

    >>> estimate_text("low_snr_db", None), estimate_text("low_snr_db", -3.14159)
    ('no signal', '-3.14')
    """
    if not metric(name).in_db:
        return number(value)
    return NO_SIGNAL if value is None or value == -math.inf else f"{value:.2f}"


def interval_text(interval: Iterable[float] | None, name: str | None = None) -> str:
    """Return "LOW to HIGH", in the format of the metric `name` if one is given.

    A metric's interval without an upper end is put into words.

    >>> [interval_text((low, math.inf), "median_snr_db") for low in (21.5, -math.inf)]
    ['at least 21.50', 'too few observations']
    """
    if interval is None:
        return ""
    low, high = interval
    if name and high == math.inf:
        has_lower_end = low > (-math.inf if metric(name).in_db else 0)
        return f"at least {estimate_text(name, low)}" if has_lower_end else "too few observations"
    return " to ".join(estimate_text(name, end) if name else number(end) for end in (low, high))


def summary_blocks(
    summary: Summary, *, brief: bool = False, users_are_details: bool = False
) -> Output:
    """Return what `vlcsim summary` prints, or with `brief` what `vlcsim run` prints."""
    blocks: list[Block | Details] = [summary_title(summary), metrics_table(summary, brief=brief)]
    if summary.per_posture:
        blocks += ["\nEach posture", postures_table(summary)]
    details = []
    if not brief:
        details.append(Details(EACH_LED, (_ESTIMATE_HEADER, _share_rows(summary))))
        if len(summary.per_user) > 1 and users_are_details:
            details.append(Details("Each user", users_table(summary)))
        elif len(summary.per_user) > 1:
            blocks += ["\nEach user", users_table(summary)]
    return [*blocks, *paragraphs(summary.notes), *details]


def summary_title(summary: Summary) -> str:
    users = "1 user" if summary.users == 1 else f"{summary.users:,} users"
    title = f"{summary.name}: {users} for {number(summary.duration_s, 6)} s"
    threshold_db = summary.snr_threshold_db
    if threshold_db is None:
        return f"{title}, no SNR threshold for an outage"
    return f"{title}, outage below {threshold_db:.3g} dB of SNR"


def summary_rows(summary: Summary) -> list[Row]:
    """Return every metric that the scenario defines, and each LED's share."""
    return [*_metric_rows(summary).values(), *_share_rows(summary)]


def _metric_rows(summary: Summary) -> dict[str, Row]:
    rows = {}
    for name in names(per_led=False):
        value, interval = getattr(summary, name), getattr(summary, f"{name}_ci")
        if value is None and METRICS[name].requires is not None:
            continue
        if value is None and METRICS[name].in_db:  # The SNR is 0.
            value, interval = -math.inf, interval or (-math.inf, -math.inf)
        cells = METRICS[name].label, *_value_and_interval(summary, name)
        rows[name] = Row(cells, {"name": name, **with_interval(value, interval)})
    return rows


def _share_rows(summary: Summary) -> list[Row]:
    shares = enumerate(zip(summary.serving_share, summary.serving_share_ci, strict=True))
    return [
        Row(
            (f"Share of LED {led}", number(share), interval_text(ends)),
            {"name": f"serving_share[{led}]", **with_interval(share, ends)},
        )
        for led, (share, ends) in shares
    ]


def metrics_table(summary: Summary, *, brief: bool = False) -> Table:
    """Return the metrics that the scenario defines, without those that would say nothing new."""
    is_redundant = {
        "switching_probability": not summary.switching_probability,
        "fairness": summary.users == 1,
        "zero_rate_probability": summary.zero_rate_probability == summary.outage_probability,
        "no_line_of_sight_probability": summary.no_line_of_sight_probability
        in (summary.no_link_probability, summary.wifi_share),
    }
    return _ESTIMATE_HEADER, [
        row
        for name, row in _metric_rows(summary).items()
        if not (is_redundant.get(name) or (brief and METRICS[name].is_detail))
    ]


def shares_table(summary: Summary) -> Table:
    """Return the share of the time for which each of the first LEDs serves."""
    return shortened((_ESTIMATE_HEADER, _share_rows(summary)), "the summary's serving_share")


def users_table(summary: Summary) -> Table:
    rows = [
        [str(user.user), *(_cell(user, name) for name in _USER_COLUMNS)]
        for user in summary.per_user
    ]
    header = ("User", *(METRICS[name].label for name in _USER_COLUMNS))
    return shortened((header, rows), "per_user")


def postures_table(summary: Summary) -> Table:
    """Return each posture's share of the time, and its main estimates if it occurs."""
    rows = [
        [
            posture,
            f"{number(own.share)} ({interval_text(own.share_ci)})",
            *(_cell(own, name) if own.share else "" for name in _POSTURE_COLUMNS),
        ]
        for posture, own in summary.per_posture.items()
    ]
    labels = (METRICS[name].label for name in _POSTURE_COLUMNS)
    return shortened((("Posture", "Share of time", *labels), rows), "per_posture")


def comparison_table(summaries: Mapping[str, Summary], shown: Iterable[str]) -> Table:
    """Return the metrics that are named in `shown`, with one column for each summary."""
    rows = [
        [METRICS[name].label, *(_cell(summary, name) for summary in summaries.values())]
        for name in shown
        if any(getattr(summary, name) is not None for summary in summaries.values())
    ]
    return (f"Estimate ({CONFIDENCE_INTERVAL})", *summaries), rows


def _value_and_interval(estimates: Estimates, name: str) -> tuple[str, str]:
    value, interval = getattr(estimates, name), getattr(estimates, f"{name}_ci")
    return estimate_text(name, value), interval_text(interval, name)


def _cell(estimates: Estimates, name: str) -> str:
    value, interval = _value_and_interval(estimates, name)
    return f"{value} ({interval})" if interval else value


def summary_document(summary: Summary) -> dict[str, Any]:
    """Return a summary as dictionaries and lists, for JSON."""
    fields = [field.name for field in dataclasses.fields(summary.per_user[0])]
    if len(summary.per_user) * summary.serving_share.size > _MAX_SHARES_IN_JSON:
        warn("Each user's shares of the LEDs would fill gigabytes, and are left out of the JSON.")
        fields = [name for name in fields if name.removesuffix("_ci") not in names(per_led=True)]
    users = [{name: getattr(user, name) for name in fields} for user in summary.per_user]
    return dataclasses.asdict(dataclasses.replace(summary, per_user=())) | {"per_user": users}


def check_blocks(check: Check) -> Output:
    """Return the verdict, the tests that failed and what was not tested, and then each test."""
    counts: Counter[str] = Counter(test.verdict for test in check.tests)
    outcomes = {"mismatch": "failed", "inconclusive": "inconclusive", "pass": "passed"}
    tally = ", ".join(f"{counts[key]} {word}" for key, word in outcomes.items() if counts[key])
    blocks: list[Block] = [f"Verdict: {check.verdict}", f"Tests: {tally}."]
    header, rows = check_table(check)
    if failed := [row for row in rows if row[-1] == "mismatch"]:
        blocks += ["", (header, failed)]
    if notes := check_notes(check):
        blocks += ["", *notes]
    return [*blocks, Details("Each test", (header, rows))]


def check_table(check: Check) -> Table:
    return _CHECK_HEADER, check_rows(check)


def check_rows(check: Check) -> list[Row]:
    rows = []
    for test in check.tests:
        low, high = test.interval
        texts = number(test.expected), number(test.observed), interval_text(test.interval)
        numbers = {"expected": test.expected, "observed": test.observed, "low": low, "high": high}
        record = {"name": test.name, **numbers, "verdict": test.verdict}
        rows.append(Row((test.name, *texts, test.verdict), record))
    return rows


def check_notes(check: Check) -> list[str]:
    """Return sentences on what was not tested, and on results that a later release corrected."""
    notes = [f"Not tested: {skipped.name}, because {skipped.reason}." for skipped in check.skipped]
    if check.needed_duration_s is not None:
        notes.append(
            "The trace is too short to judge the long run. "
            f"It needs duration_s = {check.needed_duration_s:g} or more."
        )
    return [*check.corrections, *notes]
