"""Results as rows of plain text, for the terminal, a notebook and the report alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from vlcsim.errors import printable

if TYPE_CHECKING:
    from vlcsim.analysis.checking import Check
    from vlcsim.analysis.summary import Summary
    from vlcsim.analytic import ExactStatistics

Table: TypeAlias = tuple[Sequence[str], list[Sequence[str]]]  # A header, and rows.

LABELS = {
    "no_link_probability": "No LED in view (share of time)",
    "switching_probability": "Lost to handovers (share of time)",
    "outage_probability": "Outage (share of time)",
    "ber": "Bit error rate",
    "delivered_bps": "Delivered within FEC (bit/s)",
    "handovers_per_s": "Handovers (1/s)",
    "ping_pongs_per_s": "Ping-pongs (1/s)",
    "outages_per_s": "Outages (1/s)",
    "mean_outage_s": "Mean outage (s)",
    "mean_stay_s": "Mean stay on one LED (s)",
}
_BRIEF = ("no_link_probability", "ber", "delivered_bps", "handovers_per_s", "mean_outage_s")
_MAX_ROWS = 32


def number(value: float | None, digits: int = 4) -> str:
    """
    >>> number(None), number(0.0123456), number(97123.4), number(2.6e-6)
    ('none', '0.01235', '97,123', '2.6e-06')
    """
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _range(interval: Iterable[float] | None) -> str:
    return "" if interval is None else " to ".join(number(bound) for bound in interval)


def _at_most(rows: list[Sequence[str]]) -> list[Sequence[str]]:
    if len(rows) <= _MAX_ROWS:
        return rows
    rest = f"{len(rows) - _MAX_ROWS:,} more in the JSON output"
    return [*rows[:_MAX_ROWS], [rest, *[""] * (len(rows[0]) - 1)]]


def as_text(
    title: str, header: Sequence[str], rows: list[Sequence[str]], notes: Iterable[str]
) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
    return printable("\n".join([title, *lines, *notes]))


def summary_title(summary: "Summary") -> str:
    users = "1 user" if summary.users == 1 else f"{summary.users:,} users"
    title = f"{summary.name}: {users} for {number(summary.duration_s, 6)} s"
    threshold_db = summary.snr_threshold_db
    return title if threshold_db is None else f"{title}, outage below {threshold_db:.3g} dB of SNR"


def summary_table(summary: "Summary", *, brief: bool = False) -> Table:
    # Rows that would only repeat another, or say that a feature is off, are left out.
    shown = dict.fromkeys(LABELS, not brief) | dict.fromkeys(_BRIEF, True)
    shown["switching_probability"] = summary.switching_probability > 0
    shown["outage_probability"] = (
        shown["switching_probability"] or summary.snr_threshold_db is not None
    )
    rows: list[Sequence[str]] = [
        (label, number(getattr(summary, name)), _range(getattr(summary, f"{name}_ci")))
        for name, label in LABELS.items()
        if shown[name]
    ]
    shares = zip(summary.serving_share, summary.serving_share_ci, strict=True)
    if not brief:
        rows += _at_most(
            [(f"Share of LED {k}", number(p), _range(ci)) for k, (p, ci) in enumerate(shares)]
        )
    return ("Estimate", "Value", "95% interval"), rows


def users_table(summary: "Summary") -> Table:
    names = ("outage_probability", "ber", "delivered_bps", "handovers_per_s")
    rows: list[Sequence[str]] = [
        [str(user.user)]
        + [f"{number(getattr(user, n))} ({_range(getattr(user, f'{n}_ci'))})" for n in names]
        for user in summary.per_user
    ]
    return ("User", *(LABELS[name] for name in names)), _at_most(rows)


def check_table(check: "Check") -> Table:
    return ("Test", "Expected", "Observed", "Interval", "Verdict"), [
        (
            test.name,
            number(test.expected),
            number(test.observed),
            _range(test.interval),
            test.verdict,
        )
        for test in check.tests
    ]


def check_notes(check: "Check") -> list[str]:
    notes = [f"Not tested: {skipped.name}, because {skipped.reason}." for skipped in check.skipped]
    if check.needed_duration_s is not None:
        notes.append(
            "The trace is too short to judge the long run. "
            f"It needs duration_s = {check.needed_duration_s:g} or more."
        )
    return notes


def exact_figures(statistics: "ExactStatistics", *, target_ber: float) -> dict[str, Any]:
    probabilities = (0.01, 0.1, 0.5, 0.9)
    return {
        "no_link_probability": statistics.no_link_probability,
        "ber": statistics.ber(),
        "ber_floor": statistics.ber_floor,
        "target_ber": target_ber,
        "required_es_n0_db": statistics.required_es_n0_db(target_ber),
        "square_gain_quantiles": dict(
            zip(map(str, probabilities), statistics.quantile(probabilities), strict=True)
        ),
        "serving_share": statistics.serving_share,
        "handover_rate": statistics.handover_rate,
        "two_nearest_error": statistics.two_nearest_error,
        "method": statistics.method,
        "tolerance": statistics.tolerance,
        "error": statistics.error,
        "notes": statistics.notes,
    }


def exact_table(figures: Mapping[str, Any]) -> Table:
    def row(label: str, value: float | None, error_key: str = "") -> Sequence[str]:
        error = figures["error"].get(error_key)
        return label, number(value, 6), "" if error is None else f"{error:.0e}"

    needed_db = figures["required_es_n0_db"]
    rows = [
        row(LABELS["no_link_probability"], figures["no_link_probability"], "no_link_probability"),
        row(LABELS["ber"], figures["ber"], "ber"),
        row("BER floor", figures["ber_floor"]),
        (
            f"Es/N0 for a BER of {figures['target_ber']:g} (dB)",
            "below the floor" if math.isinf(needed_db) else f"{needed_db:.2f}",
            "",
        ),
        *(row(f"h² at cdf {p}", x) for p, x in figures["square_gain_quantiles"].items()),
        ("The cdf, by " + figures["method"], "", f"{figures['error']['cdf']:.0e}"),
        ("Change in cdf if two LEDs count", number(figures["two_nearest_error"], 2), ""),
    ]
    if figures["handover_rate"] is not None:
        rows.append(row(LABELS["handovers_per_s"], figures["handover_rate"]))
    shares = enumerate(figures["serving_share"])
    rows += _at_most([row(f"Share of LED {k}", share, "serving_share") for k, share in shares])
    return ("Quantity", "Value", "Estimated error"), rows


def regions_table(regions: Iterable[Mapping[str, Any]]) -> Table:
    return ("Tilt from (°)", "To (°)", "Strongest", "Second"), [
        [f"{region[key]:.2f}" for key in ("from_deg", "to_deg")]
        + [f"LED {region[key]}" if region[key] >= 0 else "none" for key in ("strongest", "second")]
        for region in regions
    ]
