"""The distributions of the gain and of the rate, and the BER: a trace beside the exact curve."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter
from numpy.typing import ArrayLike

from vlcsim.estimation import curves
from vlcsim.estimation.ber_curves import LOWEST_BER, ber_curves
from vlcsim.estimation.expected import why_no_crowd
from vlcsim.link.budget import LOW
from vlcsim.presentation.map_tables import snr_name
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.arrangement import Panel
from vlcsim.presentation.plots.overlay import Series, exact_or_reason, with_distributions
from vlcsim.traces.reading import TraceSource, as_trace, stored_scenario

_TINY_BER = 1e-100  # It stands for 0, which a logarithmic axis cannot show.


def plot_pdf(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    plugins: Iterable[object] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the probability density of h², the square of the strongest LED's DC gain.

    The trace is drawn as points, and the exact density as a line. A single value that has a
    positive probability, such as 0 when no LED is in view, is an arrow with that probability.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        plugins: As in `load_scenario`, for distributions that are not installed.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    trace = with_distributions(as_trace(trace), plugins)
    statistics, remark = exact_or_reason(trace)
    simulated, exact = curves.gain_distributions(trace, statistics)
    series = Series(ax, label, mathtext, keywords)
    x, density = simulated.density()
    series.points(x[density > 0], density[density > 0], "simulated")
    peak = density.max()
    if exact is not None:
        x, density = exact.density()
        series.line(x, density, "exact")
        # A density can be infinite at one end, which must not flatten the rest of the curve.
        peak = max(peak, min(density.max(), 1.5 * peak or np.inf))
    series.limit("y", 0, 1.45 * peak or 1 / x[-1])
    _draw_atoms(series, simulated, exact)
    return _finish_gain_axes(series, simulated, remark, "Probability density")


def _draw_atoms(
    series: Series, simulated: curves.GainDistribution, exact: curves.GainDistribution | None
) -> None:
    """Draw an arrow at each value that has a positive probability."""
    ax = series.ax
    for k, (atom, mass) in enumerate(zip(simulated.atoms, simulated.masses, strict=True)):
        if not mass and (exact is None or exact.masses[k] < 1e-14):
            continue
        text = f"{mass:.3g}" if exact is None else f"{exact.masses[k]:.3g} (sim. {mass:.3g})"
        # Each arrow is shorter than the one before, so that their labels do not overlap.
        height = 0.97 - 0.07 * (len(Panel.of(ax).notes) % 10)
        frame = ax.get_xaxis_transform()
        arrow = {"arrowstyle": "-|>", "color": series.colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (atom, height), (atom, 0), frame, frame, arrow, fontsize=style.FONT_PT)
        side, offset_pt = ("right", -4) if atom > simulated.edges[-1] / 2 else ("left", 4)
        look = {"xycoords": frame, "ha": side, "va": "top", "color": series.colour}
        style.note(ax, f"P = {text}", (atom, height), (offset_pt, 0), **look)


def plot_cdf(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    plugins: Iterable[object] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the cdf of h², the square of the strongest LED's DC gain.

    The trace is drawn as points with a 95% confidence band, and the exact cdf as a line. At 0 the
    cdf jumps by the probability that no LED is in view.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        plugins: As in `load_scenario`, for distributions that are not installed.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    trace = with_distributions(as_trace(trace), plugins)
    statistics, remark = exact_or_reason(trace)
    simulated, exact = curves.gain_distributions(trace, statistics)
    series = Series(ax, label, mathtext, keywords)
    x, cdf = np.append(0, simulated.edges), np.append(simulated.masses[0], simulated.cdf)
    series.points(x, cdf, "simulated")
    series.band(x, curves.gain_band(trace, x))
    if exact is not None:
        # The line continues to the right, since other traces may have higher gains.
        x = np.concatenate([[0, 0], exact.edges, [100 * exact.edges[-1]]])
        series.line(x, np.concatenate([[0, exact.masses[0]], exact.cdf, [1]]), "exact")
        if exact.masses[0]:
            series.plot([0], exact.masses[:1], marker=".", markersize=4)
    series.limit("y", -0.02, 1.02)
    return _finish_gain_axes(series, simulated, remark, "Cumulative probability")


def _finish_gain_axes(
    series: Series, distribution: curves.GainDistribution, remark: str | None, ylabel: str
) -> Axes:
    series.limit("x", -0.03 * distribution.edges[-1], 1.02 * distribution.edges[-1])
    for axis in (series.ax.xaxis, series.ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_formatter(ScalarFormatter(useMathText=True))
    series.remark(remark)
    return series.finish("Square of the strongest gain, $h^2$", ylabel)


def plot_snr(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    **keywords: Any,
) -> Axes:
    """Draw the cdf of the SNR in dB, over all users and all the time, with a confidence band.

    At each SNR, the band is the 95% confidence interval of the share of time at or below it. It
    allows for the correlation of the samples. The curve starts at the share of time without any
    signal. With interference, it is the cdf of the SINR.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    trace = as_trace(trace)
    band = curves.snr_band(trace)
    series, snr_db = Series(ax, label, mathtext, keywords), 10 * np.log10(band.x)
    series.line(snr_db, band.cdf)
    series.band(snr_db, band)
    series.limit("x", snr_db[1] - 1, snr_db[-2] + 1)
    series.limit("y", -0.02, 1.02)
    style.grid(series.ax)
    series.remark("Never any signal." if band.cdf[0] == 1 else None)
    return series.finish(f"{snr_name(stored_scenario(trace))} (dB)", "Cumulative probability")


def plot_rate(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    plugins: Iterable[object] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the cdf of one user's delivered rate and capacity, over all users and all the time.

    A dot marks the 5% quantile, which is the rate that a user reaches for 95% of the time. The
    delivered rate has a 95% confidence band. The exact curves are thin and black.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        plugins: As in `load_scenario`, for distributions that are not installed.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    trace = with_distributions(as_trace(trace), plugins)
    series, simulated = Series(ax, label, mathtext, keywords), curves.rate_distributions(trace)
    exact, remark = exact_or_reason(trace)
    if exact is not None and (
        reason := exact.why_none("delivered_bps") or why_no_crowd(trace, stored_scenario(trace))
    ):
        exact, remark = None, f"No exact curve: {reason}."
    top_bps = 1.04 * max(rate_bps[-1] for rate_bps, _ in simulated.values()) or 1
    for name, (rate_bps, cdf) in simulated.items():
        x, y = np.r_[0, rate_bps, 1e3 * top_bps] / 1e6, np.r_[0, cdf, 1]
        if name == "delivered_bps":
            series.line(x, y, "delivered", drawstyle="steps-post")
        else:
            series.plot(x, y, "capacity", drawstyle="steps-post", linestyle=(0, (4, 1.5)))
    band = curves.rate_band(trace, simulated["delivered_bps"])
    series.band(band.x / 1e6, band)
    if exact is not None:
        along_bps = np.linspace(0, top_bps, 1000)
        for name in simulated:
            cdf = exact.throughput.distribution(name).cdf(along_bps)[0]
            thin: dict[str, Any] = {"color": style.BLACK, "linewidth": 0.4}
            series.plot(along_bps / 1e6, cdf, "exact", **thin).set(**thin)
    rate_bps, cdf = simulated["delivered_bps"]
    low = rate_bps[np.searchsorted(cdf, LOW * (1 - 1e-14))] / 1e6
    series.plot([low], [LOW], "5% quantile", marker="o", markersize=4, linestyle="none", zorder=4)
    series.limit("x", -0.02 * top_bps / 1e6, top_bps / 1e6)
    series.limit("y", 0, 1.02)
    style.grid(series.ax)
    series.remark(remark)
    return series.finish("Rate of one user (Mbit/s)", "Cumulative probability")


def plot_ber(
    trace: TraceSource,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    es_n0_db: ArrayLike | None = None,
    plugins: Iterable[object] | None = None,
    **keywords: Any,
) -> Axes:
    """Draw the bit error rate (BER) against Es/N0, with the exact curve and the error floor.

    Each point is the mean expected BER that the trace would have with brighter or dimmer LEDs. A
    point is left out if only a few samples decide its value. A star marks the BER that the run
    counted at its own Es/N0.

    Args:
        trace: A trace, a slice of one, or its path.
        ax: The axes to draw on, which may hold other traces. The default is a new pyplot figure.
        label: The trace's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        es_n0_db: The Es/N0 of each point in dB. By default, the points cover the range in which
            the BER falls.
        plugins: As in `load_scenario`, for distributions that are not installed.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.

    Raises:
        VlcsimError: If the power decides which bits are sent, as with an adaptive order.
    """
    trace = with_distributions(as_trace(trace), plugins)
    exact, remark = exact_or_reason(trace)
    ber = ber_curves(trace, exact, es_n0_db)
    series = Series(ax, label, mathtext, keywords)
    series.ax.set_yscale("log")
    if ber.simulated is not None:
        series.points(ber.points_db, ber.simulated, "simulated")
    if ber.exact is not None:
        series.line(ber.exact.x, np.maximum(ber.exact.y, _TINY_BER), "exact")
    if (alone := ber.strongest_led) is not None:
        series.plot(alone.x, np.maximum(alone.y, _TINY_BER), "strongest LED alone", linestyle="--")
    if ber.floor:
        series.plot(ber.range_db, [ber.floor] * 2, "floor", linestyle=":", linewidth=0.8)
    low_db, high_db = ber.points_db.min(), ber.points_db.max()
    counted = ber.counted if low_db <= ber.run_db <= high_db else 0
    if counted:
        power_w = stored_scenario(trace).leds.power_w
        key = "counted" if power_w is None else f"counted at {power_w:g} W"
        series.plot([ber.run_db], [counted], key, marker="*", markersize=7, linestyle="none")

    bottoms = [ber.no_link_floor / 4 or LOWEST_BER, counted / 4, ber.floor / 4, 0.01]
    series.limit("x", low_db - 1, high_db + 1)
    series.limit("y", min(bottom for bottom in bottoms if bottom > 0), 1)
    style.grid(series.ax)
    series.remark(" ".join(filter(None, [ber.remark, remark])) or None)
    return series.finish("$E_s/N_0$ at the transmitter (dB)", "Bit error rate")
