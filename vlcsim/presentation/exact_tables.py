"""The exact statistics as a document for JSON, and as tables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vlcsim.analytic.long_run import NAMES
from vlcsim.analytic.statistics import ExactStatistics, has_ber_curve, name_of
from vlcsim.distributions.replicates import rounded_up
from vlcsim.metrics import METRICS, names
from vlcsim.presentation.blocks import Details, Output, Row, Table, paragraphs
from vlcsim.presentation.tables import EACH_LED, number

_PROBABILITIES = (0.01, 0.1, 0.5, 0.9)  # Of the listed quantiles of h².
_HEADER = ("Quantity", "Value", "Error")


def exact_document(
    statistics: ExactStatistics, *, target_ber: float, for_table: bool = False
) -> dict[str, Any]:
    """Return what `vlcsim stats --json` prints. With `for_table`, only what `exact_table` shows."""
    # This comes first, so that a bad target is refused before the long calculations.
    needed_db = statistics.required_es_n0_db(target_ber) if has_ber_curve(statistics) else None
    return {
        **_metrics(statistics),
        "ber_floor": None if for_table and needed_db is None else statistics.ber_floor,
        "target_ber": target_ber,
        "required_es_n0_db": needed_db,
        "square_gain_quantiles": dict(
            zip(map(str, _PROBABILITIES), statistics.quantile(_PROBABILITIES), strict=True)
        ),
        "serving_share": statistics.serving_share,
        "handover_rate": statistics.handover_rate,
        "two_nearest_error": statistics.two_nearest_error,
        "method": statistics.method,
        "tolerance": statistics.tolerance,
        "error": statistics.error,
        "notes": statistics.notes,
    }


def _metrics(statistics: ExactStatistics) -> dict[str, Any]:
    return {name: getattr(statistics, name) for name in NAMES} | {"ber": statistics.ber()}


def _value_and_error(
    value: float | None, error: float | None, *, signed: bool = False
) -> list[str]:
    """Return two cells. A value that cannot be negative and is below its error becomes a bound.

    >>> _value_and_error(0.0257341, 5e-7), _value_and_error(0.0, 1.3e-5), _value_and_error(0.0, 0.0)
    (['0.0257341', '5e-07'], ['below 2e-05', ''], ['0', '0'])
    """
    if value is None or error is None:
        return [number(value, 6), ""]
    if value < error and not signed:
        return [f"below {rounded_up(value + error)}", ""]
    # Digits that are far smaller than the error would mislead.
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and 0 < error < math.inf else 6
    return [number(value, min(max(digits, 2), 6)), rounded_up(error)]


def _metric_rows(values: Mapping[str, Any], errors: Mapping[str, float]) -> dict[str, Row]:
    """Return the metrics that the scenario defines."""
    rows = {}
    for name in names(has_exact=True, per_led=False):
        value, error, metric = values[name], errors.get(name), METRICS[name]
        if metric.requires is None or value is not None:
            cells = metric.label, *_value_and_error(value, error, signed=metric.in_db)
            rows[name] = Row(cells, {"name": name, "value": value, "error": error})
    return rows


def _shown_rows(values: Mapping[str, Any], errors: Mapping[str, float]) -> list[Row]:
    """Return the metrics, without one that would say nothing new."""
    rows = _metric_rows(values, errors)
    if values["no_line_of_sight_probability"] in (None, values["no_link_probability"]):
        del rows["no_line_of_sight_probability"]
    return list(rows.values())


def _share_rows(statistics: ExactStatistics) -> list[Row]:
    error = statistics.error["serving_share"]
    return [
        Row(
            (f"Share of LED {led}", *_value_and_error(share, error)),
            {"name": f"serving_share[{led}]", "value": share, "error": error},
        )
        for led, share in enumerate(statistics.serving_share)
    ]


def statistics_rows(statistics: ExactStatistics) -> list[Row]:
    """Return every metric that the scenario defines, and each LED's share."""
    metrics = _metric_rows(_metrics(statistics), statistics.error)
    return [*metrics.values(), *_share_rows(statistics)]


def statistics_blocks(statistics: ExactStatistics, table: Table | None = None) -> Output:
    """Return a table and the notes. The default table has the metrics, which are the quickest."""
    return [
        f"{name_of(statistics)}: exact statistics",
        table or (_HEADER, _shown_rows(_metrics(statistics), statistics.error)),
        *paragraphs(statistics.notes),
        Details(EACH_LED, (_HEADER, _share_rows(statistics))),
    ]


def exact_table(document: Mapping[str, Any]) -> Table:
    """Return the values of `exact_document` but for the shares, each with its numerical error."""
    errors = document["error"]

    def row(label: str, value: float | None, error_of: str = "") -> Sequence[str]:
        return label, *_value_and_error(value, errors.get(error_of))

    rows: list[Sequence[str]] = [*_shown_rows(document, errors)]
    if document["handover_rate"] is not None:
        rows.append(row("Handovers in continuous time (1/s)", document["handover_rate"]))
    if (needed_db := document["required_es_n0_db"]) is not None:
        floor, target = document["ber_floor"], document["target_ber"]
        needed = "below the floor" if math.isinf(needed_db) else f"{needed_db:.2f}"
        rows.append(row("BER floor", floor, "" if floor else "no_link_probability"))
        rows.append((f"Es/N0 for a BER of {target:g} (dB)", needed, ""))
    quantiles = document["square_gain_quantiles"].items()
    rows += [
        *(row(f"{float(p):.0%} quantile of h²", value) for p, value in quantiles),
        ("The cdf, by " + document["method"], "", rounded_up(errors["cdf"])),
        ("Cdf error with two nearest LEDs", number(document["two_nearest_error"], 2), ""),
    ]
    if (error := errors.get("reflections")) is not None:
        rows.append(("Reflected gains, relative", "", rounded_up(error)))
    return _HEADER, rows


def regions_table(regions: Iterable[Mapping[str, Any]]) -> Table:
    """Return the rows of `tilt_regions`: the two strongest LEDs in each range of the tilt."""
    return ("Tilt from (°)", "To (°)", "Strongest", "Second"), [
        [f"{region[key]:.2f}" for key in ("from_deg", "to_deg")]
        + [f"LED {region[key]}" if region[key] >= 0 else "none" for key in ("strongest", "second")]
        for region in regions
    ]
