"""Where outages happen, and how long they last."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from vlcsim.base.arrays import Floats
from vlcsim.estimation.curves import outage_duration_distribution, time_average
from vlcsim.estimation.links import outage_snr
from vlcsim.estimation.positions import by_position, extent_m
from vlcsim.presentation.map_tables import snr_name
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.layout import ABOVE, Layout
from vlcsim.presentation.plots.overlay import Series
from vlcsim.traces.reading import TraceSource, as_trace, sample_step_s, stored_scenario


def plot_outage(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    bin_m: float | None = None,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the outage probability against the position.

    A corridor has one curve for each walking direction, and a room has a map.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces of a corridor. The default is a new
            pyplot figure.
        label: The trace's name in the legend or above the map.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        bin_m: The width of a bin in metres. By default, a corridor has 80 bins, and a room has 20
            along its longer side.
        snr_threshold_db: A lower SNR counts as an outage, as in `summarize`.
        ber_threshold: A higher expected BER counts as an outage, as in `summarize`.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.
            A room takes those of a map, such as `cmap`, `vmin` and `vmax`.

    Returns:
        The axes that were drawn on.
    """
    trace = as_trace(trace)
    length_m, width_m = np.ptp(extent_m(trace), axis=0)
    is_room = width_m * style.CORRIDOR_ASPECT > length_m
    if bin_m is None and length_m + width_m > 0:
        bin_m = max(length_m, width_m) / (20 if is_room else 80)
    binned = by_position(
        trace, bin_m=bin_m, snr_threshold_db=snr_threshold_db, ber_threshold=ber_threshold
    )
    layout = Layout.of(stored_scenario(trace))
    leds_m = layout.leds_m
    name = _with_threshold("Outage probability", trace, snr_threshold_db, ber_threshold)
    if is_room:
        label, keywords = style.label_text(label, mathtext), style.checked(keywords, for_map=True)
        ax = style.axes_or_new(ax)
        if len(entries := layout.draw_walls(ax, ABOVE)) > 1:
            style.legend(ax, entries, above=True)
        return _draw_map(ax, binned, leds_m, name, label, keywords)
    return _draw_line(Series(ax, label, mathtext, keywords), binned, leds_m, name)


def _with_threshold(
    name: str, trace: xr.Dataset, snr_threshold_db: float | None, ber_threshold: float | None
) -> str:
    if ber_threshold is not None:
        return f"{name} (BER > {ber_threshold:g})"
    scenario = stored_scenario(trace)
    if snr_threshold_db is None:
        snr_threshold_db = scenario.link.min_snr_db
    if snr_threshold_db is None:
        return name
    return f"{name} ({snr_name(scenario)} < {snr_threshold_db:g} dB)"


def _edges_m(binned: xr.Dataset, axis: str) -> Floats:
    centres_m, half_m = binned[axis].to_numpy(), binned.attrs["bin_m"] / 2
    return np.append(centres_m - half_m, centres_m[-1] + half_m)


def _draw_line(series: Series, binned: xr.Dataset, leds_m: Floats, name: str) -> Axes:
    ax, edges_m = series.ax, _edges_m(binned, "x")
    outage = time_average(binned, "outage_probability", "direction", "x")
    no_led = time_average(binned, "no_link_probability", "direction", "x")
    x_m = np.repeat(edges_m, 2)[1:-1]
    for direction, dashes, colour, total, unseen in zip(
        ("facing +x", "facing −x"), ("-", (0, (3, 1))), style.PALETTE, outage, no_led, strict=False
    ):
        if np.isnan(total).all():
            continue
        colour = colour if series.is_alone else series.colour
        draw = series.line if dashes == "-" else series.plot
        draw(x_m, np.repeat(total, 2), direction, color=colour, linestyle=dashes)
        if np.any(total > unseen + 1e-12) and np.any(unseen > 0):
            ax.fill_between(x_m, np.repeat(unseen, 2), color=colour, alpha=0.25, linewidth=0)
            series.key("no LED in view", color=style.GREY, alpha=0.35, linewidth=5)
    top = float(np.nanmax(outage))
    if not series.index:
        size, frame = 4 if len(leds_m) <= 40 else 1.5, ax.get_xaxis_transform()
        ceiling = [0.98] * len(leds_m)
        ax.plot(leds_m[:, 0], ceiling, "v", color=style.AMBER, ms=size, mew=0, transform=frame)
        ax.plot([], [], "v", color=style.AMBER, ms=4, mew=0, label="LED")
    series.remark(None if top else "No outage in this trace.")
    top = top or (1e-9 if series.index else 0.9)  # Without outages, it keeps the others' range.
    series.limit("x", *(edges_m[[0, -1]] + np.ptp(edges_m) * np.array([-0.02, 0.02])))
    series.limit("y", -0.02 * top, 1.12 * top)
    return series.finish("x (m)", name)


def _draw_map(
    ax: Axes,
    binned: xr.Dataset,
    leds_m: Floats,
    name: str,
    label: str | None,
    keywords: dict[str, Any],
) -> Axes:
    outage = time_average(binned, "outage_probability", "y", "x")
    edges_m, top = (_edges_m(binned, "x"), _edges_m(binned, "y")), float(np.nanmax(outage))
    look = style.coloured(
        keywords, cmap=style.setting("image.cmap", "cividis"), vmin=0, vmax=top or 1
    )
    mesh = ax.pcolormesh(*edges_m, outage, **look)
    style.colour_bar(ax, mesh, name)
    low_m, high_m = np.transpose([edges[[0, -1]] for edges in edges_m])
    near_m = leds_m[np.all(np.abs(leds_m[:, :2] - (low_m + high_m) / 2) < high_m - low_m, axis=1)]
    size = 4 if len(near_m) <= 40 else 2
    ax.plot(*near_m.T[:2], "o", color="white", markeredgecolor="k", markersize=size, mew=0.4)
    ax.set_aspect("equal")
    style.label_axes(ax, "x (m)", "y (m)")
    remarks = [
        "" if label is None else f"{label}.",
        "Circles are LEDs." if near_m.size else "",
        "Nobody visited the white cells." if np.isnan(outage).any() else "",
        "" if top else "No outage in this trace.",
    ]
    style.caption(ax, " ".join(filter(None, remarks)))
    return style.finished(ax)


def plot_outage_durations(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    snr_threshold_db: float | None = None,
    ber_threshold: float | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the share of the outages that last at least a given time.

    This is the complementary cdf of the outage duration, on logarithmic axes.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        snr_threshold_db: A lower SNR counts as an outage, as in `summarize`.
        ber_threshold: A higher expected BER counts as an outage, as in `summarize`.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    trace = as_trace(trace)
    min_snr, step_s = outage_snr(snr_threshold_db, ber_threshold, trace), sample_step_s(trace)
    duration_s, at_least, total, mean_s = outage_duration_distribution(trace, min_snr)
    series = Series(ax, label, mathtext, keywords)
    series.ax.set(xscale="log", yscale="log")
    if total:
        x_s, share = np.r_[step_s / 2, duration_s, duration_s[-1]], np.r_[1, at_least, 1e-30]
        series.line(x_s, share, drawstyle="steps-pre")
        outages = "1 outage" if total == 1 else f"{total:,} outages"
        series.remark(f"{outages}, mean {mean_s:.3g} s, longest {duration_s[-1]:.3g} s.")
    else:
        series.remark("No outage in this trace.")
    series.limit("x", 0.8 * step_s, max(1.5 * duration_s.max(initial=0), 12 * step_s))
    series.limit("y", 0.5 / max(total, 10), 1.3)
    series.ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    series.ax.xaxis.set_minor_formatter(NullFormatter())
    style.grid(series.ax)
    name = _with_threshold("Outage duration", trace, snr_threshold_db, ber_threshold)
    return series.finish(f"{name} (s)", "Share of outages at least this long")
