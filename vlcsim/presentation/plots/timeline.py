"""One user's position, tilt, gains, link and errors against time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import StepPatch
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from vlcsim.base.arrays import Floats
from vlcsim.estimation.links import outage_snr
from vlcsim.presentation.plots import excerpts, style
from vlcsim.presentation.plots.layout import Layout
from vlcsim.presentation.plots.link_states import RADIOS, STATES, radios_of
from vlcsim.traces.layout import LinkState
from vlcsim.traces.reading import (
    TraceSource,
    as_trace,
    blocks,
    sample_step_s,
    stored_scenario,
    user_numbers,
)

_MAX_BINS = 1500  # About one for each pixel.
DETAILED_SAMPLES = 4 * _MAX_BINS  # A longer trace does not get a curve for each LED.
_MAX_LED_CURVES = 12
_OUTAGE_CAUSES = ("no_led", "switching", "weak")


class _Envelopes:
    """The lowest, the highest and the sum of named series in equal bins of time.

    The extremes keep an outage of one sample visible. Drawing every n-th sample would lose it.
    """

    def __init__(self, trace: xr.Dataset, keywords: dict[str, Any]) -> None:
        self.look: dict[str, Any] = {"color": style.BLUE} | keywords  # Of the main curves.
        count, step_s = trace.sizes["time"], sample_step_s(trace)
        self.width = -(-count // _MAX_BINS)
        self.is_detailed = count <= DETAILED_SAMPLES
        edges = np.append(np.arange(0, count, self.width), count)
        self.edges_s = float(trace["time"].variable[0]) + edges * step_s
        self.time_s = (self.edges_s[1:] + self.edges_s[:-1] - step_s) / 2
        self.low: dict[str, Floats] = {}
        self.high: dict[str, Floats] = {}
        self.sum: dict[str, Floats] = {}

    def add(self, start: int, present: np.ndarray, series: dict[str, np.ndarray]) -> None:
        """Add a block of samples, of which the first has the index `start`."""
        bins = (start + np.flatnonzero(present)) // self.width
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        at = bins[firsts]
        for name, values in series.items():
            kept = values[present].astype(float)
            for table, combine, empty in (
                (self.low, np.fmin, np.nan),
                (self.high, np.fmax, np.nan),
                (self.sum, np.add, 0.0),
            ):
                so_far = table.setdefault(name, np.full(self.time_s.size, empty))
                so_far[at] = combine(so_far[at], combine.reduceat(kept, firsts))

    def ratio(self, name: str, base: str) -> Floats:
        """Return the sum of one series divided by that of another, in each bin."""
        return self.sum[name] / np.where(self.sum[base] > 0, self.sum[base], np.nan)

    def draw(
        self, ax: Axes, name: str, label: str | None = None, colour: str | None = None
    ) -> None:
        """Draw a series as a band between its extremes, which is a line where they meet.

        Without a `colour`, it is the panel's main curve.
        """
        low, high = self.low[name], self.high[name]
        look = self.look if colour is None else {"color": colour}
        is_styled = len(look) > 1  # Only a line can show dashes and markers.
        band = ax.fill_between(self.time_s, low, high, color=look["color"])
        band.set(alpha=look.get("alpha"), linewidth=0 if is_styled else 0.5)
        if is_styled:
            ax.plot(self.time_s, high, label=label, **{"linewidth": 0.5, "markevery": 0.1} | look)
        else:
            ax.plot([], [], label=label, **look)

    def fill(self, ax: Axes, share: Floats, colour: str, **options: Any) -> None:
        """Fill each bin up to a share. `Axes.stairs` would take long to find the limits."""
        ax.add_artist(StepPatch(share, self.edges_s, facecolor=colour, linewidth=0, **options))


def plot_timeline(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    user: int | None = None,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    **keywords: Any,
) -> Axes:
    """Draw one user's position, tilt, gains, SNR, serving LED, BER and outages against time.

    For a long trace, each pixel shows the lowest and the highest value, so that even an outage of
    one sample is visible.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes that the panels fill. The default is a new pyplot figure that is two columns
            wide.
        label: The title. The default is the scenario's name.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        user: The user to draw. The default is the first who is ever present.
        snr_threshold_db: A lower SNR counts as an outage, as in `summarize`.
        ber_threshold: A higher expected BER counts as an outage, as in `summarize`.
        **keywords: matplotlib's style keywords for the main curve of each panel, such as `color`.

    Returns:
        The axes that were filled. The panels are their `child_axes`.
    """
    trace = as_trace(trace)
    scenario, min_snr = stored_scenario(trace), outage_snr(snr_threshold_db, ber_threshold, trace)
    trace = excerpts.rows(trace, [excerpts.first_present(trace, user)[0]])
    layout = Layout.of(scenario)
    envelopes = _envelopes_of(trace, layout, min_snr, style.checked(keywords))
    name = style.label_text(scenario.name if label is None else label, mathtext and bool(label))
    functions = _panel_functions(layout, envelopes)

    ax = style.axes_or_new(ax, *style.TIMELINE_IN)
    ax.set_axis_off()
    style.title(ax, f"{name}, user {user_numbers(trace)[0]}")
    is_narrow = ax.bbox.width < style.COLUMN_IN * ax.figure.dpi
    height, shared = 1 / len(functions), None
    tick_pt = FontProperties(size=style.setting("ytick.labelsize", style.SMALL_PT)).get_size()
    leftward = ScaledTranslation(-(6 + 3 * tick_pt) / 72, 0, ax.figure.dpi_scale_trans)
    for k, draw_panel in enumerate(functions):
        panel = ax.inset_axes((0, 1 - (k + 1) * height, 1, 0.86 * height), sharex=shared)
        shared, last = shared or panel, k == len(functions) - 1
        panel.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        draw_panel(panel, envelopes)
        style.label_axes(panel, "Time (s)" if last else "", panel.get_ylabel())
        panel.yaxis.set_label_coords(0, 0.5, panel.transAxes + leftward)
        panel.tick_params(labelbottom=last)
        panel.set_xlim(*envelopes.edges_s[[0, -1]])
        entries = panel.get_legend_handles_labels()[0]
        if is_narrow and _serving in functions:  # That panel shows the colour of each LED too.
            entries = [entry for entry in entries if not str(entry.get_label()).startswith("LED ")]
        if entries:
            columns = 2 if len(entries) > 6 else 1
            style.legend(panel, entries, loc="center left", bbox_to_anchor=(1, 0.5), ncols=columns)
    return style.finished(ax)


def _panel_functions(
    layout: Layout, envelopes: _Envelopes
) -> list[Callable[[Axes, _Envelopes], None]]:
    """Return the function that draws each panel, from the top to the bottom."""
    system = layout.system
    functions: list[Callable[[Axes, _Envelopes], None]] = [_position, _tilt, _gains, _snr]
    if layout.has_serving_led:
        functions.append(_serving)
    if "reflected" in envelopes.sum and system.channel.reflects:
        functions.append(_reflected)
    functions += [partial(_radio, state=state) for state in radios_of(system)]
    if system.link.shares_airtime or not system.link.ber_follows_power:
        functions.append(_rate)
    return [*functions, _errors, _outages]


def _envelopes_of(
    trace: xr.Dataset, layout: Layout, min_snr: float, keywords: dict[str, Any]
) -> _Envelopes:
    """Read the trace of one user block by block, and reduce each series to the bins."""
    envelopes, system = _Envelopes(trace, keywords), layout.system
    names = ["x", "y", "tilt", "h_best", "h_eff", "snr", "serving_led", "link_state"]
    names += ["bits", "bit_errors"]
    if "line_of_sight" in trace:
        names.append("line_of_sight")
    few_leds = 1 < trace.sizes.get("led", 0) <= _MAX_LED_CURVES
    if "gain" in trace and few_leds and envelopes.is_detailed:
        names.append("gain")
    for block in blocks(trace, names):
        series = dict(block.columns)
        state, snr, led = series.pop("link_state"), series["snr"], series["serving_led"]
        if "gain" in series:
            gains = series.pop("gain").T
            for number, gain in zip(trace["led"].to_numpy(), gains, strict=True):
                series[f"LED {number}"] = np.where(gain > 0, gain, np.nan)
            if not layout.has_serving_led:
                series["together"] = series["h_best"]
        series |= {name: state == LinkState[name] for name in ("no_led", "switching", *RADIOS)}
        on_radio = np.any([series[name] for name in RADIOS], axis=0)
        series |= {
            "present": state != LinkState.absent,
            "serving_led": np.where(led < 0, np.nan, led),
            "snr": _decibels(np.where(on_radio, 0, snr)),
            "rate": series["bits"] / system.step_s,
            "weak": (state == LinkState.served) & (snr < min_snr),
        }
        if "line_of_sight" in series:
            series["reflected"] = (state == LinkState.served) & ~series.pop("line_of_sight")
        if system.link.has_interference:
            series["snr_alone"] = _decibels(system.link.budget.snr(series["h_eff"]))
        envelopes.add(block.start, series["present"], series)
    return envelopes


def _decibels(snr: Floats) -> Floats:
    return 10 * np.log10(np.where(snr > 0, snr, np.nan))


def _position(ax: Axes, envelopes: _Envelopes) -> None:
    across = np.nanmax(envelopes.high["y"]) > np.nanmin(envelopes.low["y"])
    envelopes.draw(ax, "x", "x" if across else None)
    if across:
        envelopes.draw(ax, "y", "y", style.AMBER)
    ax.set_ylabel("Position\n(m)" if across else "x (m)")


def _tilt(ax: Axes, envelopes: _Envelopes) -> None:
    envelopes.draw(ax, "tilt")
    ax.set_ylabel("Tilt (°)")


def _gains(ax: Axes, envelopes: _Envelopes) -> None:
    leds = [name for name in envelopes.high if name.startswith("LED ")]
    leds = [name for name in leds if not np.isnan(envelopes.high[name]).all()]
    for name in leds:
        envelopes.draw(ax, name, name, style.led_colour(int(name.removeprefix("LED "))))
    if leds and "together" in envelopes.high:
        envelopes.draw(ax, "together", "together", style.SILVER)
    if not leds:
        differ = not np.array_equal(envelopes.sum["h_best"], envelopes.sum["h_eff"])
        if differ:
            envelopes.draw(ax, "h_best", "strongest", style.SILVER)
        envelopes.draw(ax, "h_eff", "in use" if differ else None)
    # The power of ten goes into the label, as there is no room for it above the panel.
    top = np.nanmax(envelopes.high["h_best"]) or 1e-6
    power = int(np.floor(np.log10(top)))
    ax.set(ylim=(-0.03 * top, 1.1 * top), ylabel=f"Gain\n($10^{{{power}}}$)")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value / 10.0**power:g}")


def _snr(ax: Axes, envelopes: _Envelopes) -> None:
    interference = "snr_alone" in envelopes.high
    if interference:
        envelopes.draw(ax, "snr_alone", "without\ninterference", style.SILVER)
    envelopes.draw(ax, "snr", "SINR" if interference else None)
    ax.set_ylabel("SNR\n(dB)")
    if np.isnan(envelopes.high["snr"]).all():
        ax.set_yticks([])
        _write_in_middle(ax, "never served")


def _serving(ax: Axes, envelopes: _Envelopes) -> None:
    ends = np.array([envelopes.low["serving_led"], envelopes.high["serving_led"]])
    served = ~np.isnan(ends)
    leds, bins = ends[served].astype(int), np.nonzero(served)[1]
    if envelopes.is_detailed:
        colours = [style.led_colour(led) for led in leds]
        spans_s = envelopes.edges_s[bins], envelopes.edges_s[bins + 1]
        ax.hlines(leds, *spans_s, colours, linewidth=1.5, capstyle="projecting")
    else:
        envelopes.draw(ax, "serving_led")
    low, high = (leds.min(), leds.max()) if leds.size else (0, 0)
    margin = 0.5 + 0.04 * (high - low)
    ax.set(ylim=(low - margin, high + margin), ylabel="Serving\nLED")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))


def _reflected(ax: Axes, envelopes: _Envelopes) -> None:
    share = np.nan_to_num(envelopes.ratio("reflected", "present"))
    if share.any():
        envelopes.fill(ax, share, style.GREEN, label="no line\nof sight")
    else:
        _write_in_middle(ax, "never served by reflected light alone")
    ax.set(ylim=(0, 1.05), yticks=[0, 1], ylabel="Reflected\n(share)")


def _radio(ax: Axes, envelopes: _Envelopes, *, state: str) -> None:
    share = np.nan_to_num(envelopes.ratio(state, "present"))
    if share.any():
        envelopes.fill(ax, share, STATES[state].colour)
    else:
        _write_in_middle(ax, f"never {STATES[state].label}")
    ax.set(ylim=(0, 1.05), yticks=[0, 1], ylabel=f"{RADIOS[state]}\n(share)")


def _rate(ax: Axes, envelopes: _Envelopes) -> None:
    top = np.nanmax(envelopes.high["rate"]) or 1
    power = int(np.clip(np.log10(top) // 3, 0, 3))
    envelopes.draw(ax, "rate")
    ax.set(ylim=(0, 1.1 * top), ylabel=f"Sent\n({['', 'k', 'M', 'G'][power]}bit/s)")
    ax.yaxis.set_major_formatter(lambda value, _: f"{value / 1e3**power:g}")


def _errors(ax: Axes, envelopes: _Envelopes) -> None:
    ber = envelopes.ratio("bit_errors", "bits")
    wrong = ber > 0
    lowest = min(int(np.floor(np.log10(ber[wrong].min(initial=1)) - 0.2)), -2)
    # The margin keeps the lowest tick's label away from the panel below.
    ax.set(yscale="log", ylim=(10.0 ** (1.15 * lowest), 1.5), ylabel="BER")
    ax.plot(
        envelopes.time_s[wrong], ber[wrong], ".", color=envelopes.look["color"], markersize=2, mew=0
    )
    ax.set_yticks(10.0 ** np.arange(0, lowest - 1, lowest // 3))
    ax.yaxis.set_minor_locator(NullLocator())
    if not wrong.any():
        _write_in_middle(ax, "no bit errors")


def _outages(ax: Axes, envelopes: _Envelopes) -> None:
    below = np.zeros(envelopes.time_s.size)
    for name in _OUTAGE_CAUSES:
        label, colour = STATES[name]
        share = np.nan_to_num(envelopes.ratio(name, "present"))
        if share.any():
            above = below + share
            envelopes.fill(ax, above, colour, baseline=below, label=label)
            below = above
    if below.any():
        # Every outage gets a tick, even if it is a tiny share of its bin.
        ax.vlines(envelopes.time_s[below > 0], -0.3, -0.1, style.BLACK, lw=0.5, label="any outage")
    else:
        _write_in_middle(ax, "no outage")
    if (absent := envelopes.sum["present"] == 0).any():
        envelopes.fill(ax, 1.0 * absent, style.PALE, label="absent")
    ax.set(ylim=(-0.35, 1.05), yticks=[0, 1], ylabel="Outage\n(share)")


def _write_in_middle(ax: Axes, text: str) -> None:
    look = {"xycoords": ax.transAxes, "ha": "center", "va": "center", "color": style.GREY}
    style.note(ax, text, (0.5, 0.5), (0, 0), **look)
