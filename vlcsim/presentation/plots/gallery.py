"""The set of figures that `vlcsim plot` saves and the report shows."""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlcsim.base import progress
from vlcsim.base.errors import VlcsimError
from vlcsim.base.parallel import in_background
from vlcsim.estimation.packets import has_packets
from vlcsim.maps.area import affordable_cell_m
from vlcsim.maps.coverage_maps import quick_coverage
from vlcsim.maps.lighting import Lighting
from vlcsim.presentation.plots import excerpts, style
from vlcsim.presentation.plots.channel import beam_figure
from vlcsim.presentation.plots.distributions import plot_ber, plot_cdf, plot_pdf, plot_rate
from vlcsim.presentation.plots.latency import draw_latency
from vlcsim.presentation.plots.layout import ABOVE, Layout
from vlcsim.presentation.plots.maps import map_figures
from vlcsim.presentation.plots.outages import plot_outage, plot_outage_durations
from vlcsim.presentation.plots.scene import draw_moments, plot_corridor
from vlcsim.presentation.plots.timeline import DETAILED_SAMPLES, plot_timeline
from vlcsim.scenario import Scenario
from vlcsim.scenario.origins import varied
from vlcsim.traces.reading import as_trace, runnable_scenario, stored_scenario

# These limit the time that the maps of a report take. They are choices.
_MOST_POSITIONS = 1200
_MOST_GAINS = 50_000  # Positions times LEDs.


def gallery(
    trace: xr.Dataset, *, user: int | None = None, without: Container[str] = (), **thresholds: Any
) -> list[tuple[str, Figure]]:
    """Return each figure with its name. `user` is the one in the corridor, plan and timeline."""
    wanted = [pair for pair in _makers(as_trace(trace), user, thresholds) if pair[0] not in without]
    figures = []
    with progress.task("Preparing the figures") as report:
        for name, make in wanted:
            figures.append((name, make()))
            report(len(figures) / len(wanted))
    return figures


def _makers(
    trace: xr.Dataset, user: int | None, thresholds: dict[str, Any]
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield the name of each figure that suits the trace, and a function that makes it."""

    def of(plot: Callable[..., Axes], *size_in: float, **options: Any) -> Callable[[], Figure]:
        return partial(_figure_of, partial(plot, **options), trace, size_in)

    layout = Layout.of(stored_scenario(trace))
    if layout.bounds_m is None:
        yield "corridor", of(plot_corridor, *style.CORRIDOR_IN, user=user)
    if layout.needs_plan:
        yield "plan", of(draw_moments, *_plan_size_in(layout), view=ABOVE, user=user)
    if layout.scenario.leds.file is not None:
        yield "beam", partial(beam_figure, layout.scenario.leds.file)
    timeline = partial(plot_timeline, user=user, **thresholds)
    yield "timeline", of(timeline, *style.TIMELINE_IN)
    if trace.sizes["time"] > DETAILED_SAMPLES:
        start = excerpts.first_present(trace, user)[1]
        detail = trace.isel(time=slice(start, start + DETAILED_SAMPLES // 2))
        yield "timeline_detail", partial(_figure_of, timeline, detail, style.TIMELINE_IN)
    yield "outage", of(plot_outage, **thresholds)
    yield "outage_durations", of(plot_outage_durations, **thresholds)
    if _has_several_rates(layout):
        yield "rate", of(plot_rate)
    if has_packets(trace):
        yield "latency", of(draw_latency)
    if layout.system.link.ber_follows_power:
        yield "ber", of(plot_ber)
    yield "pdf", of(plot_pdf)
    yield "cdf", of(plot_cdf)


def _figure_of(plot: Callable[..., Axes], trace: xr.Dataset, size_in: tuple[float, ...]) -> Figure:
    figure = style.new_figure(*size_in)
    plot(trace, ax=figure.subplots())
    return figure


def _plan_size_in(layout: Layout) -> tuple[float, float]:
    """Return the size of the plan's figure: one column, or two for a long or detailed floor."""
    corners_m = layout.leds_m if layout.bounds_m is None else layout.bounds_m
    length_m, width_m, _ = np.ptp(corners_m, axis=0)
    is_long = length_m > 2 * width_m
    if is_long or layout.plan is not None:
        return style.PAGE_IN, 1.1 + 6 * min(width_m / length_m, 1)
    return style.COLUMN_IN, 3


def _has_several_rates(layout: Layout) -> bool:
    """Tell whether the link has a capacity, or a rate that is more than just on or off."""
    link = layout.system.link
    is_shared = link.shares_airtime and layout.system.users > 1
    return is_shared or not link.ber_follows_power or link.bandwidth_hz is not None


class Maps(NamedTuple):
    figures: dict[str, Figure]
    why_none: str | None = None
    lighting: Lighting | None = None


def floor_maps(trace: xr.Dataset, min_snr: float) -> Maps:
    """Return the coverage maps of a trace's room. A linear SNR below `min_snr` is an outage."""
    with started_maps(trace, min_snr) as maps:
        return maps()


@contextmanager
def started_maps(trace: xr.Dataset, min_snr: float) -> Iterator[Callable[[], Maps]]:
    """Compute `floor_maps` in the background. The function that this gives makes their figures."""
    if not Layout.of(stored_scenario(trace)).needs_plan:
        yield lambda: Maps({})
        return

    def coverage() -> xr.Dataset:
        scenario = runnable_scenario(trace)
        min_snr_db = float(10 * np.log10(min_snr)) if min_snr else None
        return quick_coverage(varied(scenario, link={"min_snr_db": min_snr_db}), cell_m(scenario))

    def maps() -> Maps:
        try:
            floor = computed()
        except VlcsimError as error:
            return Maps({}, f"No maps. {error}")
        figures = {f"map_{name}": figure for name, figure in map_figures(floor).items()}
        return Maps(figures, None, Lighting.of(floor))

    with in_background(coverage) as computed:
        yield maps


def cell_m(scenario: Scenario) -> float:
    """Return the cell size of a report's maps."""
    return affordable_cell_m(scenario, positions=_MOST_POSITIONS, gains=_MOST_GAINS)
