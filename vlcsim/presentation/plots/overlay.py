"""Draw several traces, with their exact curves, on the same axes."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vlcsim.analytic.long_run import LongRun
from vlcsim.base.errors import VlcsimError
from vlcsim.estimation.curves import Band, is_finer_than_trace
from vlcsim.estimation.expected import long_run_for, why_no_exact_gain
from vlcsim.estimation.timing import Timing
from vlcsim.plugins.registry import listed
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.arrangement import Panel
from vlcsim.traces.reading import LOADED_SCENARIO, runnable_scenario, stored_scenario

_OF_MARKERS = ("marker", "markevery", "fillstyle")  # Keywords that start so style the markers.
_OF_LINES = ("linestyle", "dashes", "drawstyle")
_ROUGH = "vlcsim_rough_curves"  # A key of a trace's `encoding`.


class Series:
    """The curves of one trace, or one line of a sweep, in the next free colour and marker.

    A user's style keywords replace our choices. Those of markers go to the `points`, and those of
    dashes to the main `line`. If a series has only one of the two, that one gets both.

    Attributes:
        index: The number of series that the axes already hold.
        marks: The keywords that draw this series' markers without a line.
    """

    def __init__(
        self,
        ax: Axes | None,
        label: object = None,
        mathtext: bool = False,
        keywords: Mapping[str, Any] | None = None,
    ) -> None:
        self._keywords = style.checked(keywords or {})
        self.label = style.label_text(label, mathtext)
        self.ax = style.axes_or_new(ax)
        self.index = Panel.of(self.ax).series
        Panel.of(self.ax).series += 1
        cycle = style.setting("axes.prop_cycle", None) or [{"color": c} for c in style.PALETTE]
        self._keywords = list(cycle)[self.index % len(cycle)] | self._keywords
        self.colour = self._keywords.pop("color", style.BLACK)
        self.is_alone = not (self.label or self.index) and self.colour == style.PALETTE[0]
        self.marks: dict[str, Any] = {
            "marker": style.MARKERS[self.index % len(style.MARKERS)],
            "markersize": style.setting("lines.markersize", 3.5),
            "markerfacecolor": "none",
            "markeredgewidth": style.setting("lines.markeredgewidth", 0.7),
            "linestyle": "none",
        } | self._given(_OF_MARKERS)
        self._points: list[Line2D] = []
        self._lines: list[Line2D] = []

    def _given(self, kind: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in self._keywords.items() if name.startswith(kind)}

    def plot(self, x: Any, y: Any, key: str | None = None, **look: Any) -> Line2D:
        """Draw a curve whose dashes or marker have a meaning. `key` is a shared legend entry."""
        look = {"color": self.colour, "linewidth": style.setting("lines.linewidth", 1.1)} | look
        look = {"linestyle": "-", "marker": ""} | look
        own = self._given(_OF_MARKERS + _OF_LINES)
        common = {name: value for name, value in self._keywords.items() if name not in own}
        (line,) = self.ax.plot(x, y, **look | common)
        if key is not None:
            self.key(key, **look)
        return line

    def key(self, text: str, **look: Any) -> None:
        """Add an entry to the legend that explains a kind of curve for all series."""
        if text not in self.ax.get_legend_handles_labels()[1]:
            look["color"] = look.get("color", self.colour) if self.is_alone else style.GREY
            self.ax.add_line(Line2D([], [], label=text, **look)).set_gid("key")

    def points(self, x: Any, y: Any, key: str | None = None, **look: Any) -> None:
        self._points.append(self.plot(x, y, key, **self.marks | look))

    def line(self, x: Any, y: Any, key: str | None = None, **look: Any) -> None:
        self._lines.append(self.plot(x, y, key, **look | self._given(_OF_LINES)))

    def band(self, x: Any, band: Band) -> None:
        self.ax.fill_between(x, band.low, band.high, color=self.colour, alpha=0.22, linewidth=0)
        self.key("95% CI", alpha=0.3, linewidth=5, solid_capstyle="butt")

    def limit(self, axis: str, low: float, high: float) -> None:
        """Show this range of "x" or "y", and all that earlier series on this axis asked for."""
        sharing = getattr(self.ax, f"get_shared_{axis}_axes")().get_siblings(self.ax)
        if sum(Panel.of(ax).series for ax in sharing) > 1:
            before = getattr(self.ax, f"get_{axis}lim")()
            low, high = min(low, before[0]), max(high, before[1])
        self.ax.set(**{f"{axis}lim": (low, high)})

    def remark(self, text: str | None) -> None:
        """Add a sentence to the caption above the axes."""
        if text is not None:
            style.caption(self.ax, text if self.label is None else f"{self.label}: {text}")

    def finish(self, xlabel: str, ylabel: str) -> Axes:
        """Label the axes and draw the legend."""
        look = self._given(_OF_LINES)
        if self._points and not self._lines:
            for points in self._points:
                points.set(**look)
        if self._points or self._given(_OF_MARKERS):
            look = self.marks | {"linestyle": "-"} | look
            for line in () if self._points else self._lines:
                line.set(**{"markevery": 0.1 if len(line.get_xydata()) > 50 else None} | look)  # type: ignore[arg-type]
        self.plot([], [], **look | {"markevery": None}).set(label=self.label, gid="series")
        style.label_axes(self.ax, xlabel, ylabel)
        entries = self.ax.get_legend_handles_labels()[0]
        style.legend(self.ax, sorted(entries, key=lambda entry: entry.get_gid() != "series"))
        return style.finished(self.ax)


def with_distributions(trace: xr.Dataset, plugins: Iterable[object] | None) -> xr.Dataset:
    """Load the scenario's distributions once, so that all figures share one exact result."""
    if plugins := listed(plugins):
        scenario, trace = runnable_scenario(trace, plugins), trace.copy()
        trace.encoding = trace.encoding | {LOADED_SCENARIO: scenario}
    else:
        with suppress(VlcsimError):  # A figure that needs a missing plugin says so itself.
            trace.encoding[LOADED_SCENARIO] = runnable_scenario(trace)
    return trace


def with_quick_curves(trace: xr.Dataset) -> xr.Dataset:
    """Let the figures use the check's rough cubature, if the trace cannot tell the difference."""
    exact, _ = exact_or_reason(trace)
    # The curve of the BER depends on the far tail, so it needs the fine cubature anyway.
    if exact is None or exact.integrator.quadrature or exact.downlink.ber_follows_power:
        return trace
    rough, trace = long_run_for(trace, runnable_scenario(trace), rough=True), trace.copy()
    trace.encoding = trace.encoding | {_ROUGH: is_finer_than_trace(rough, trace)}
    return trace


def exact_or_reason(trace: xr.Dataset) -> tuple[LongRun | None, str | None]:
    """Return the exact statistics that describe a trace, or None, and a remark for the caption."""
    if reason := why_no_exact_gain(trace, stored_scenario(trace)):
        return None, f"No exact curve: {reason}."
    drawn = Timing.of(trace).drawn_once.by_users
    remark = f"For the {drawn} that each user drew." if drawn else None
    try:
        rough = trace.encoding.get(_ROUGH, False)
        return long_run_for(trace, runnable_scenario(trace), rough=rough), remark
    except VlcsimError as error:
        return None, f"No exact curve. {style.plain(str(error).split('. ')[0], 120)}."
