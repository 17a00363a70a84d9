"""The distribution of the packets' latency, and their loss."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from vlcsim.estimation.packets import latency_distribution
from vlcsim.estimation.quantiles import HIGH
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.overlay import Series
from vlcsim.traces.reading import stored_scenario


def draw_latency(trace: xr.Dataset, *, ax: Axes) -> Axes:
    """Draw the share of the packets that are delivered within each latency.

    Dropped packets count as never delivered, so the curve ends at 1 less the packet loss.
    """
    latency_s, cdf, delivered, dropped = latency_distribution(trace)
    series, traffic = Series(ax), stored_scenario(trace).traffic
    deadline_s = traffic.deadline_s if traffic else None
    loss = dropped / max(delivered + dropped, 1)
    marks_s = [*latency_s[latency_s > 0], *([deadline_s] if deadline_s else [])] or [1.0]
    left_s, right_s = min(marks_s) / 4, max(marks_s) * 4
    ax.set(xscale="log", xlim=(left_s, right_s), ylim=(-0.02, 1.02))
    if delivered:
        x_s, share = np.r_[left_s, latency_s, right_s], np.r_[0, cdf, 1] * (1 - loss)
        series.plot(x_s, share, "delivered", drawstyle="steps-post")
        high_s = latency_s[np.searchsorted(cdf, HIGH)]
        series.plot(high_s, HIGH * (1 - loss), "95% of the delivered", **series.marks)
    if dropped:
        ax.axhspan(1 - loss, 1, color=style.RED, alpha=0.25, linewidth=0, label="dropped")
    if deadline_s:
        ax.axvline(deadline_s, color=style.GREY, linestyle=":", linewidth=0.9, label="deadline")
    series.remark(
        f"{dropped:,} of {delivered + dropped:,} packets were dropped ({100 * loss:.3g}%)."
        if delivered + dropped
        else "No packet was delivered or dropped in this trace."
    )
    ax.xaxis.set_minor_formatter(NullFormatter())
    style.grid(ax)
    return series.finish("Latency (s)", "Share of packets")
