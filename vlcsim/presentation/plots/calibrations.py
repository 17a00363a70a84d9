"""The figure of a calibration: measured against predicted, and a map of the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlcsim.presentation.calibrations import FAR_OFF_DB, Calibration
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.layout import ABOVE, Layout


def agreement(fit: Calibration) -> Figure:
    figure = style.new_figure(style.PAGE_IN, 3.4)
    left, right = figure.subplots(1, 2)
    _draw_pairs(left, fit)
    _draw_map(right, fit)
    return figure


def _draw_pairs(ax: Axes, fit: Calibration) -> None:
    table = fit.residuals
    shown = table[~table["censored"] & (table["predicted"] > 0)]
    pairs = shown[["predicted", "measured"]].to_numpy().T
    size_pt2 = np.clip(3000 / len(shown), 1, 9)
    ax.scatter(pairs[0], pairs[1], s=size_pt2, color=style.BLUE, alpha=0.7, lw=0, rasterized=True)
    # A narrow beam predicts almost no light far away, which must not stretch the axes.
    ends = max(pairs.min(), pairs[1].min() / 100) / 1.3, pairs.max() * 1.3
    ax.plot(ends, ends, color=style.GREY, lw=0.7, zorder=0)
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
    unit = "unit of the readings" if "led" in table else "lx"
    style.label_axes(ax, f"Predicted ({unit})", f"Measured ({unit})")
    remark = f"rms error {fit.rms_db:.2f} dB, held out {fit.held_out_rms_db:.2f} dB."
    if hidden := len(table) - len(shown):
        remark += f" Not shown: {hidden:,} below the limit or without predicted light."
    style.caption(ax, remark)


def _draw_map(ax: Axes, fit: Calibration) -> None:
    """Draw the largest residual at each position, since an obstacle may hide only one LED."""
    by_size = fit.residuals.sort_values("residual_db", key=np.abs)
    worst, layout = by_size.drop_duplicates(["x", "y"], keep="last"), Layout.of(fit.scenario)
    dots = ax.scatter(
        worst["x"],
        worst["y"],
        c=worst["residual_db"],
        s=np.clip(15_000 / len(worst), 2, 36),
        cmap="RdBu_r",
        vmin=-FAR_OFF_DB,
        vmax=FAR_OFF_DB,
        edgecolors=style.SILVER,
        lw=0.3 if len(worst) < 1000 else 0,
        zorder=2,
        rasterized=True,
    )
    x_m, y_m, _ = layout.leds_m.T
    leds = ax.plot(x_m, y_m, "*", ms=7, mfc="white", mec=style.BLACK, mew=0.7, label="LED")
    walls = layout.draw_walls(ax, ABOVE, style.BLACK)
    style.legend(ax, [*leds, *walls], above=True)
    ax.set_box_aspect(1)
    ax.set_aspect("equal", adjustable="datalim")
    style.label_axes(ax, "x (m)", "y (m)")
    style.colour_bar(ax, dots, "Largest residual, measured − predicted (dB)", extend="both")
