"""The trade-off around a design's answer: each metric as a function of each varied key."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vlcsim.base.arrays import Floats
from vlcsim.estimation.limits import Limit, MetricValue
from vlcsim.metrics import metric
from vlcsim.presentation.designs import Design
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.layout import ABOVE, Layout

_DEPTH = 1e-2  # A logarithmic axis ends this far below the limit or the answer.
_PANEL_IN = (2.6, 1.7)


class Cut(NamedTuple):
    """The metrics along one design variable, while the others keep the values of the answer."""

    label: str
    at: Sequence[float]  # The values of the variable.
    metric_values: Sequence[Mapping[str, MetricValue]]  # The metrics at each value.
    feasible: Sequence[bool]
    answer_at: float
    is_whole: bool = False  # Whether the variable takes only whole numbers.
    is_logarithmic: bool = False


def trade_off(design: Design, limits: Sequence[Limit], cuts: Sequence[Cut]) -> Figure:
    """Draw a row for each metric and a column for each cut, and a plan of moved LEDs."""
    names, moves_leds = list(design.estimates), isinstance([*design.values.values()][-1], list)
    columns = len(cuts) + 1 if moves_leds else len(cuts)
    figure = style.new_figure(max(_PANEL_IN[0] * columns, 4.4), _PANEL_IN[1] * len(names) + 1.1)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(len(names), columns)
    tops: dict[int, Axes] = {}
    for row, name in enumerate(names):
        own = [limit for limit in limits if limit.name == name]
        first = None
        for column, cut in enumerate(cuts):
            ax = figure.add_subplot(grid[row, column], sharex=tops.get(column), sharey=first)
            first, _ = first or ax, tops.setdefault(column, ax)
            _draw(ax, design, cut, name, own, has_limits=bool(limits))
            label = textwrap.fill(metric(name).label, 24)
            xlabel = style.plain(cut.label) if row == len(names) - 1 else ""
            style.label_axes(ax, xlabel, label if column == 0 else "")
        assert first is not None
        _scale(first, name, [limit.bound for limit in own], design, cuts)
    if moves_leds:
        _plan(figure.add_subplot(grid[:, -1]), design)
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    figure.legend(
        entries.values(),
        list(entries),
        loc="outside lower center",
        ncols=3 if columns < 3 else 6,
        fontsize=style.SMALL_PT,
        frameon=False,
    )
    # A no-break space keeps each limit on one line.
    title = re.sub(" ([≤≥]) ", "\u00a0\\1\u00a0", style.plain(design.problem, 300))
    if not design.feasible:
        title += ". Nothing is feasible"
    title = style.wrapped(title, int(15 * figure.get_figwidth()))
    figure.suptitle(title, fontsize=style.FONT_PT)
    return figure


def _columns(cut: Cut, name: str) -> Floats:
    """Return the value and its lower and upper bound, shape (3, n). A missing one is NaN."""
    rows = [known[name][:3] if name in known else [np.nan] * 3 for known in cut.metric_values]
    values = np.array(rows, float)
    return np.where(np.isfinite(values), values, np.nan).T


def _draw(
    ax: Axes, design: Design, cut: Cut, name: str, limits: Sequence[Limit], *, has_limits: bool
) -> None:
    value, low, high = _columns(cut, name)
    at, feasible = np.array(cut.at, float), np.array(cut.feasible)
    if cut.is_logarithmic:
        ax.set_xscale("log")
    elif cut.is_whole:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    pad = 0.4 if cut.is_whole else 0  # This makes a single feasible number visible.
    if feasible.any() and has_limits:
        ends = np.flatnonzero(np.diff(feasible, prepend=False, append=False)).reshape(-1, 2)
        spans = [(at[a] - pad, at[b - 1] - at[a] + 2 * pad) for a, b in ends]
        shade = {"color": style.GREEN, "alpha": 0.15, "lw": 0, "label": "meets every limit"}
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **shade)  # type: ignore[arg-type]
    ax.fill_between(at, low, high, color=style.BLUE, alpha=0.25, lw=0)
    marker = "o" if cut.is_whole else ""
    ax.plot(at, value, color=style.BLUE, lw=1.1, marker=marker, ms=2, label="value and uncertainty")
    for limit in limits:
        binds = str(limit) in design.binding
        dashes, label = ("-", "binding limit") if binds else ("--", "limit")
        ax.axhline(limit.bound, color=style.RED, lw=0.9, ls=dashes, label=label)
    if (answer := design.estimates[name]) is not None:
        what = "answer" if design.feasible else "nearest"
        ax.plot(cut.answer_at, answer, "ko", ms=4.5, zorder=3, clip_on=False, label=what)
    start = design.start.values.get(cut.label)
    if isinstance(start, int | float) and at[0] <= start <= at[-1]:
        ax.axvline(start, color=style.GREY, lw=0.7, ls=":", label="starting value")


def _scale(ax: Axes, name: str, bounds: list[float], design: Design, cuts: Sequence[Cut]) -> None:
    """Make the y axis logarithmic if the values reach far above the limits or the answer."""
    values = np.concatenate([_columns(cut, name)[0] for cut in cuts])
    marks = [*bounds, design.estimates[name] or 0]
    if metric(name).in_db or min(bounds or marks) <= 0:
        return
    top = np.nanmax([*values, *marks])
    if top > 10 * min(mark for mark in marks if mark > 0):
        ax.set_yscale("log")
        least = min(bounds, default=min(marks))  # An answer may lie far inside its limit.
        lowest = max(np.nanmin([*values, *marks]) / 2, _DEPTH * least)
        bottom = 10 ** math.floor(math.log10(lowest))
        if np.nanmin([*values, *marks]) < bottom:  # The lowest part is linear, to show 0.
            ax.set_yscale("symlog", linthresh=bottom, linscale=0.5)
            bottom = -bottom / 4
        ax.set_ylim(bottom, 1.5 * top)


def _plan(ax: Axes, design: Design) -> None:
    """Draw each LED at its starting position and at that of the answer."""
    before, after = (case.scenario.leds.positions()[:, :2] for case in (design.start, design))
    along_a_line = not np.ptp([*before[:, 1], *after[:, 1]])
    if along_a_line:
        before[:, 1], after[:, 1] = 1, 0
        ax.set_yticks([1, 0], ["start", "answer"])
        ax.set_ylim(-0.4, 1.4)
    else:
        layout = Layout.of(design.scenario)
        layout.draw_walls(ax, ABOVE, width=0.8)
        if layout.plan is not None:
            ax.set_aspect("equal")
    ax.plot(*np.stack([before, after]).transpose(2, 0, 1), color=style.SILVER, lw=0.7)
    ax.plot(*before.T, "s", color=style.GREY, mfc="white", ms=4, label="LED at the start")
    ax.plot(*after.T, "s", color=style.AMBER, ms=5, label="LED of the answer")
    style.label_axes(ax, "x (m)", "" if along_a_line else "y (m)")
