"""The report: one self-contained HTML page about a trace."""

import base64
import hashlib
import os
import re
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from matplotlib.ticker import EngFormatter

from vlcsim.base import files, progress
from vlcsim.base.errors import VlcsimError, printable
from vlcsim.base.version import __version__
from vlcsim.checking import Check, started_check
from vlcsim.estimation.links import outage_snr
from vlcsim.estimation.summary import Summary, summarize
from vlcsim.plugins.registry import listed
from vlcsim.presentation import map_tables, tables
from vlcsim.presentation.plots import link_states, style
from vlcsim.presentation.plots.gallery import gallery, started_maps
from vlcsim.presentation.plots.overlay import with_distributions, with_quick_curves
from vlcsim.presentation.reporting.replay import replay_data
from vlcsim.system import system_of
from vlcsim.traces.reading import TraceSource, as_trace, stored_scenario

_MAX_SCENARIO_CHARACTERS = 50_000  # An empirical distribution or 10,000 LEDs can be far longer.
_PACKED_BEAM = re.compile(r'^beam = ".*"$', re.MULTILINE)


def report(
    trace: TraceSource,
    output: files.PathLike,
    *,
    user: int | None = None,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    plugins: Iterable[object] | None = None,
) -> Path:
    """Write a report of a trace as one HTML page.

    The page holds the check, the summary, an animated replay, the figures and the scenario. It
    needs no network, and its size does not grow with the trace.

    Args:
        trace: A trace, a slice of one, or its path.
        output: The HTML file to write.
        user: The user whom the replay and the timelines follow. The default is the first who is
            ever present.
        snr_threshold_db: A lower SNR counts as an outage, as in `summarize`.
        ber_threshold: A higher expected BER counts as an outage, as in `summarize`.
        plugins: As in `load_scenario`. If the trace needs a plugin that is missing, the page says
            so and has no check.

    Returns:
        The path of the page.
    """
    trace, plugins = as_trace(trace), listed(plugins)
    if not isinstance(output, str | os.PathLike):
        raise VlcsimError(f"The output is a path, not a {type(output).__name__}.")
    inputs = [trace.encoding.get("source"), *plugins]
    files.refuse_overwriting(output, [i for i in inputs if isinstance(i, str | os.PathLike)])
    thresholds = {"snr_threshold_db": snr_threshold_db, "ber_threshold": ber_threshold}
    with files.replacing(output) as scratch:
        page = _page(with_distributions(trace, plugins), user, thresholds)
        scratch.write_text(page, encoding="utf-8", newline="")
    return Path(output)


def _page(trace: xr.Dataset, user: int | None, thresholds: dict[str, Any]) -> str:
    min_snr = outage_snr(thresholds["snr_threshold_db"], thresholds["ber_threshold"], trace)
    with progress.task("Computing the summary"):
        replay, summary = replay_data(trace, user, min_snr), summarize(trace, **thresholds)
    # The replay replaces the views of the room. Without an outage, two figures would be empty.
    unused = ["corridor", "plan"]
    unused += [] if summary.outage_probability else ["outage", "outage_durations"]
    # matplotlib is not thread-safe, so it stays on this thread while the others compute.
    with _started_check(trace) as finished_check, started_maps(trace, min_snr) as finished_maps:
        drawn = dict(gallery(with_quick_curves(trace), user=user, without=unused, **thresholds))
        pngs = style.as_pngs([*drawn.values()])  # An SVG would grow with the number of points.
        maps, scenario = finished_maps(), stored_scenario(trace)
        pngs += style.as_pngs([*maps.figures.values()])
        checked, unchecked = finished_check()
    drawn |= maps.figures
    radios = link_states.radios_of(system_of(scenario))
    occurring = {replay["states"][k] for person in replay["people"] for k in person["state"]}
    legend = {"served", "switching", "no_led", *radios, *occurring & {"reflected"}}
    if summary.snr_threshold_db is not None:
        legend.add("weak")
    images = {name: _data_url(png) for name, png in zip(drawn, pngs, strict=True)}
    script, text = _asset("replay.js"), _PACKED_BEAM.sub('beam = "…"', trace.attrs["scenario"])
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html")).render(
        summary=summary,
        check=checked,
        unchecked=unchecked,
        tables=tables,
        map_tables=map_tables,
        headline=headline(summary),
        causes=causes(summary),
        leading=_leading(images, summary, is_plan=replay["is_plan"]),
        scenario=scenario,
        scenario_text=text[:_MAX_SCENARIO_CHARACTERS],
        scenario_is_cut=text[:_MAX_SCENARIO_CHARACTERS] != trace.attrs["scenario"],
        first_s=float(trace["time"].variable[0]),
        images=images,
        maps=maps,
        wide=[name for name, figure in drawn.items() if figure.get_figwidth() >= style.PAGE_IN],
        replay=replay,
        states=link_states.STATES,
        legend=legend,
        radios=radios,
        css=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        simulated_by=str(trace.attrs.get("vlcsim_version", "")),
        version=__version__,
    )


@contextmanager
def _started_check(trace: xr.Dataset) -> Iterator[Callable[[], tuple[Check | None, str | None]]]:
    """Start the check. Yield a function that waits for it, or says why there can be none."""

    def outcome() -> tuple[Check | None, str | None]:
        try:
            return (None, reason) if reason else (finished(), None)
        except VlcsimError as error:
            return None, str(error)

    with ExitStack() as stack:
        try:
            finished, reason = stack.enter_context(started_check(trace)), None
        except VlcsimError as error:
            reason = str(error)
        yield outcome


def _leading(images: Container[str], summary: Summary, *, is_plan: bool) -> list[str]:
    """Return the figures that open the page: where the link fails, and its latency or rate."""
    where = ["outage", "map_snr"]
    if summary.wifi_share:
        where.insert(1, "map_outage_probability")
    if is_plan:  # The cells of a run's own map are too coarse for doors and corners.
        where.insert(0, "map_snr")
    leading = []
    for candidates in (where, ["latency", "rate", "outage_durations"]):
        leading += [name for name in candidates if name in images][:1]
    return leading


def _asset(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def headline(summary: Summary) -> list[tuple[str, str, str]]:
    """Return the numbers that open the page, each as a name, a value and a remark."""
    outage = "of the time"
    if summary.mean_outage_s is not None:
        outage += f", {summary.mean_outage_s:.2g} s on average"
    if _percent(summary.zero_rate_probability) != _percent(summary.outage_probability):
        outage += f"; no bits are delivered for {_percent(summary.zero_rate_probability)}"
    low = "no signal for 5% of the time or more"
    if summary.low_snr_db is not None:
        low = f"above {_decibels(summary.low_snr_db)} for 95% of the time"
    if summary.wifi_share is not None:
        outage += f"; Wi-Fi serves for {_percent(summary.wifi_share)}"
    rate = "for each user, within the FEC threshold"
    if summary.low_rate_bps:
        rate = f"for each user; {_rate(summary.low_rate_bps)} or more for 95% of the time"
    numbers = [
        ("Outage", _percent(summary.outage_probability), outage),
        ("Median SNR", _decibels(summary.median_snr_db), low),
        ("Delivered rate", _rate(summary.delivered_bps), rate),
    ]
    if summary.packet_loss is not None:
        latency = "no packet was delivered"
        if summary.high_latency_s is not None:
            latency = f"at most {summary.high_latency_s:.2g} s of latency for 95% of the rest"
        numbers.append(("Packet loss", _percent(summary.packet_loss), latency))
    return numbers


def causes(summary: Summary) -> str:
    """Return a few sentences on the causes of the outages."""
    no_link, threshold_db = summary.no_link_probability, summary.snr_threshold_db
    weak = (
        "the SNR is too low" if threshold_db is None else f"the SNR is below {threshold_db:.3g} dB"
    )
    rest = summary.outage_probability - summary.switching_probability
    if summary.wifi_share is None:
        shares = {"no LED is in view": no_link, weak: rest - no_link}
    else:
        shares = {"the light has failed and Wi-Fi has not yet taken over": rest}
    shares["a handover is under way"] = summary.switching_probability
    ranked = sorted(shares.items(), key=lambda cause: -cause[1])
    parts = [f"{why} ({_percent(share)})" for why, share in ranked if share > 1e-12]
    text = "The link never failed in this trace."
    if summary.zero_rate_probability:
        text = "This trace has no outage, but at times the SNR is too low to deliver any bits."
    if parts:
        text = f"The link is down while {', or while '.join(parts)}."
    if summary.wifi_share:
        text += (
            f" Wi-Fi takes over where {weak}" if threshold_db is not None else " Wi-Fi takes over"
        )
        text += f"; no LED at all is in view for {_percent(no_link)} of the time."
        text += (
            f" Each user changes to or from Wi-Fi {summary.vertical_handovers_per_s:.2g} times "
            "a second."
        )
    elif (reflected := summary.no_line_of_sight_probability - no_link) > 1e-12:
        text += (
            f" For {_percent(reflected)} of the time, only reflected light arrives from the LED."
        )
    return text


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _rate(rate_bps: float) -> str:
    return str(EngFormatter(unit="bit/s")(float(f"{rate_bps:.3g}")))


def _decibels(value: float | None) -> str:
    return "no signal" if value is None else f"{value:.1f} dB"
