"""Coverage maps: the illuminance, received power, SNR and outage probability over the floor."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.maps.lighting import Lighting
from vlcsim.maps.summary import in_map_units
from vlcsim.presentation.map_tables import lux_text, snr_name
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.layout import ABOVE, Layout, path_of
from vlcsim.scenario import Scenario, read_stored

_WIDE = 2  # A plan that is so many times as long as wide has its colour bar below it.


class Layer(NamedTuple):
    """How a variable of `coverage` is labelled and coloured."""

    name: str
    unit: str  # As `in_map_units` gives it.
    colours: str = "viridis"


LAYERS = {
    "illuminance": Layer("Illuminance", "lx", "inferno"),
    "received_power": Layer("Received power", "dBm"),
    "snr": Layer("SNR", "dB"),
    "outage_probability": Layer("Outage", "%", "YlOrRd"),
}


def layer_of(scenario: Scenario, variable: str) -> Layer:
    layer = LAYERS[variable]
    return layer._replace(name=snr_name(scenario)) if variable == "snr" else layer


def _size_in(floor: xr.Dataset) -> tuple[float, float]:
    """Return the width and height of a figure that suits the floor's shape."""
    if min(floor.x.size, floor.y.size) == 1:
        return style.PAGE_IN, 2.2
    length_m, width_m = np.ptp(_view_m(floor), axis=1)
    if length_m > _WIDE * width_m:
        return style.PAGE_IN, 1.5 + (style.PAGE_IN - 0.6) * width_m / length_m
    return 4.2, min(0.8 + 2.9 * width_m / length_m, 8)


def map_figures(floor: xr.Dataset) -> dict[str, Figure]:
    """Return a figure for each variable that the floor has."""
    figures = {name: style.new_figure(*_size_in(floor)) for name in LAYERS if name in floor}
    for name, figure in figures.items():
        plot_map(floor, name, ax=figure.subplots())
    return figures


def plot_map(
    floor: xr.Dataset,
    variable: str = "snr",
    *,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    **keywords: Any,
) -> Axes:
    """Draw a variable of `coverage` over the floor, to scale, with the LEDs and the walls.

    A floor that is only a line or a single position is drawn as a curve.

    Args:
        floor: The result of `coverage`.
        variable: "illuminance" (lx), "received_power" (dBm), "snr" (dB) or
            "outage_probability" (%).
        ax: The axes to draw on. The default is a new pyplot figure.
        label: The title.
        mathtext: Typeset what stands between dollar signs in `label`. Otherwise it is plain text.
        **keywords: matplotlib's style keywords of a map, such as `cmap`, `vmin` and `vmax`. A curve
            takes those of a line.

    Returns:
        The axes that were drawn on.
    """
    _require_map(floor, variable)
    is_curve = 1 in floor[variable].shape
    label = style.label_text(label, mathtext)
    keywords = style.checked(keywords, for_map=not is_curve)
    ax = style.axes_or_new(ax, *_size_in(floor))
    layout = Layout.of(read_stored(floor.attrs["scenario"]))
    layer = layer_of(layout.scenario, variable)
    values = in_map_units(variable, floor[variable].transpose("y", "x"))
    draw = _draw_curve if is_curve else _draw_plan
    style.legend(ax, draw(ax, layout, floor, values, layer, keywords), above=True)
    style.caption(ax, _conditions(layout.scenario, floor, variable))
    if label is not None:
        style.title(ax, label)
    return style.finished(ax)


def _draw_plan(
    ax: Axes,
    layout: Layout,
    floor: xr.Dataset,
    values: Floats,
    layer: Layer,
    keywords: dict[str, Any],
) -> list[Line2D | Patch]:
    """Draw values of shape (y, x) as colours, and return the entries of the legend."""
    has_signal, view_m = np.isfinite(values), _view_m(floor)
    inside = floor.inside.transpose("y", "x").values if "inside" in floor else np.array(True)
    low, high = (values[has_signal].min(), values[has_signal].max()) if has_signal.any() else (0, 1)
    if layer.unit == "%":
        low, high = 0, high or 100
    look = style.coloured(
        keywords, cmap=style.setting("image.cmap", layer.colours), vmin=low, vmax=high
    )
    edges_m = _edges(floor.x.values), _edges(floor.y.values)
    shown = _up_to_the_walls(np.where(has_signal, values, -np.inf), inside)
    mesh = ax.pcolormesh(*edges_m, np.ma.masked_invalid(shown), **look)
    if np.isneginf(shown).any():
        dark = np.ma.masked_equal(np.isneginf(shown), False)
        ax.pcolormesh(*edges_m, dark, cmap=ListedColormap([style.PALE]), rasterized=True)
    for cells in ax.collections if layout.plan is not None else ():
        cells.set_clip_path(path_of(layout.shapes_m["walls"]), ax.transData)
    size_pt = float(np.clip(40 / np.sqrt(floor.led.size), 1.5, 5))
    handles = _draw_leds(ax, layout, floor, floor.led_x.values, floor.led_y.values, size_pt)
    handles += layout.draw_walls(ax, ABOVE, style.BLACK, 1.5)
    if (inside & ~has_signal).any():
        handles.append(Patch(color=style.PALE, label="No signal"))
    ax.set(xlim=view_m[0], ylim=view_m[1], aspect="equal")
    style.label_axes(ax, "x (m)", "y (m)")
    if has_signal.any():
        length_m, width_m = np.ptp(view_m, axis=1)
        below = length_m > _WIDE * width_m
        side, aspect = ("bottom", 60) if below else ("right", 25)
        style.colour_bar(ax, mesh, f"{layer.name} ({layer.unit})", location=side, aspect=aspect)
    return handles


def _up_to_the_walls(values: Floats, inside: Bools) -> Floats:
    """Give each point just outside the room its nearest value, so that no gap is left at a wall."""
    if inside.all():
        return values
    cells, nearest = ndimage.distance_transform_edt(~inside, return_indices=True)
    return np.where(cells < 1.5, values[tuple(nearest)], np.nan)


def _draw_curve(
    ax: Axes,
    layout: Layout,
    floor: xr.Dataset,
    values: Floats,
    layer: Layer,
    keywords: dict[str, Any],
) -> list[Line2D | Patch]:
    """Draw the values along a line, and return the entries of the legend."""
    along, across = "xy" if floor.y.size == 1 else "yx"
    positions_m, values = floor[along].values, values.ravel()
    no_signal, leds_m = ~np.isfinite(values), floor[f"led_{along}"].values
    marker = "o" if positions_m.size == 1 else "."
    look: dict[str, Any] = {"marker": marker, "markersize": 3, "linewidth": 1, "color": style.BLUE}
    ax.plot(positions_m, np.ma.masked_invalid(values), **look | keywords)
    ax.margins(y=0.15)
    handles = _draw_leds(ax, layout, floor, leds_m, np.full(leds_m.size, 0.97), 5)
    for marks in handles:
        marks.set_transform(ax.get_xaxis_transform())
    if no_signal.any():
        changes = np.flatnonzero(np.diff(no_signal, prepend=0, append=0))
        for span_m in _edges(positions_m)[changes].reshape(-1, 2):
            ax.axvspan(*span_m, color=style.PALE, zorder=0)
        handles.append(Patch(color=style.PALE, label="No signal"))
    if no_signal.all():
        ax.set_yticks([])
    where = f"{along} (m), at {across} = {floor[across].item():g} m"
    style.label_axes(ax, where, f"{layer.name} ({layer.unit})")
    return handles


def _draw_leds(
    ax: Axes, layout: Layout, floor: xr.Dataset, x: Floats, y: Floats, size_pt: float
) -> list[Line2D | Patch]:
    dead = layout.is_dead[floor.led.values]
    handles: list[Line2D | Patch] = []
    for label, marker, which in (("LED", "o", ~dead), ("Dead LED", "X", dead)):
        if which.any():
            marks = Line2D(x[which], y[which], ls="", marker=marker, ms=size_pt, label=label)
            marks.set(mfc="white", mec=style.BLACK, mew=0.7, zorder=3)
            ax.add_artist(marks)
            handles.append(marks)
    ax.update_datalim(np.column_stack([x, y]), updatey=False)
    ax.autoscale_view()
    return handles


def _edges(positions_m: Floats) -> Floats:
    """Return the edges of the cells. The outer ones end at the outermost positions."""
    return np.concatenate(
        [positions_m[:1], (positions_m[1:] + positions_m[:-1]) / 2, positions_m[-1:]]
    )


def _view_m(floor: xr.Dataset) -> Floats:
    """Return the range of x and of y, shape (2, 2): the grid, and the LEDs that are near it."""
    grid_m = np.array([[floor[axis].min(), floor[axis].max()] for axis in "xy"])
    leds_m, margin_m = np.array([floor.led_x, floor.led_y]), np.ptp(grid_m, axis=1).max() / 2
    near = ((leds_m >= grid_m[:, :1] - margin_m) & (leds_m <= grid_m[:, 1:] + margin_m)).all(axis=0)
    all_m = np.hstack([grid_m, leds_m[:, near]])
    view_m = np.column_stack([all_m.min(axis=1), all_m.max(axis=1)])
    return np.asarray(view_m + np.array([-0.01, 0.01]) * np.ptp(view_m, axis=1).max())


def _conditions(scenario: Scenario, floor: xr.Dataset, variable: str) -> str:
    """Return the caption, which says for what receiver the map holds."""
    if variable == "illuminance":
        height, lighting = f"At {scenario.receiver.nominal_height_m:g} m", Lighting.of(floor)
        if lighting is None or floor.illuminance.size != floor.attrs.get("grid_size"):
            return height  # A part of a map does not have the whole floor's values.
        mean = lux_text(lighting.mean_illuminance_lx)
        return f"{height}: mean {mean} lx, uniformity {lighting.uniformity:.2f}"
    if variable != "outage_probability":
        return "Level receiver" + (", user facing +x" if scenario.body else "")
    min_snr_db = scenario.link.min_snr_db
    return "Handheld receiver, " + (
        "no link" if min_snr_db is None else f"{snr_name(scenario)} below {min_snr_db:g} dB"
    )


def _require_map(floor: xr.Dataset, variable: str) -> None:
    if not (
        isinstance(floor, xr.Dataset)
        and "scenario" in floor.attrs
        and all(name in floor.coords for name in ("x", "y", "led_x", "led_y"))
        and all(floor.sizes.get(axis) for axis in "xy")
    ):
        raise VlcsimError("plot_map draws a Dataset over x and y. Give it what `coverage` returns.")
    known = [name for name in LAYERS if name in floor and set(floor[name].dims) == {"x", "y"}]
    if variable in ("received_power", "illuminance") and variable not in floor:
        raise VlcsimError(
            f"This map has no {variable}. Give the scenario leds.power_w or leds.flux_lm."
        )
    if variable not in known:
        raise VlcsimError(f"There is no map of {variable!r:.40}. {suggest(str(variable), known)}")
