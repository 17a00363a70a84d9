"""A sweep's results as lines or as a heat map, with one panel for each metric."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.estimation.pooling import pooled
from vlcsim.metrics import METRICS
from vlcsim.presentation.plots import style
from vlcsim.presentation.plots.overlay import Series
from vlcsim.presentation.sweep_tables import drawn_once, keys_of, label

_DECADES = 12  # The most that a logarithmic scale spans, since a BER may be 1e-300.
_MAX_TICKS = 10
# A key's name ends in its unit. These parameters of a distribution have the unit of the key.
_UNITS = {"deg": "°", "m": "m", "s": "s", "m_s": "m/s", "cm2": "cm²", "db": "dB", "dbm": "dBm"}
_UNITS |= {"hz": "Hz", "bps": "bit/s", "bytes": "bytes", "w": "W", "lm": "lm", "lm_w": "lm/W"}
_UNITS |= {"k": "K", "a": "A", "a_w": "A/W", "a2_hz": "A²/Hz", "pf_cm2": "pF/cm²"}
_UNITS |= {"per_s": "1/s"}
_KEY = re.compile(rf"(.+?)_({'|'.join(_UNITS)})(\.(?:mean|std|low|high|loc|scale|\d+))?")
_CAPITALS = {"fov": "FOV", "snr": "SNR", "leds": "LEDs", "es n0": "Es/N0", "wifi": "Wi-Fi"}
_CAPITALS |= {"ber": "BER"}


def line_keys(sizes: Mapping[str, int]) -> list[str]:
    """Return the key for the x axis, and then the keys that differ between the lines."""
    keys = [key for key, size in sizes.items() if size > 1] or list(sizes)[:1]
    if not keys:
        raise VlcsimError("A plot needs a key for its axis. Add --vary.")
    remedy = "Vary the key with the most values first, or use --heat-map."
    _require_few_lines([sizes[key] for key in keys[1:]], remedy)
    return keys


def _require_few_lines(sizes: Sequence[int], remedy: str) -> None:
    if (count := math.prod(sizes)) > len(style.PALETTE):
        raise VlcsimError(
            f"The plot would have {count:,} lines, past the limit of {len(style.PALETTE)}. {remedy}"
        )


def map_keys(sizes: Mapping[str, int]) -> list[str]:
    """Return the keys for the two axes of a heat map."""
    keys = [key for key, size in sizes.items() if size > 1]
    if len(keys) != 2:
        raise VlcsimError(
            f"A heat map needs two keys with several values, but the sweep has {len(keys)}. "
            "Use --plot, or draw a slice of sweep.nc in Python."
        )
    return keys


def lines(results: xr.Dataset, names: Sequence[str]) -> Figure:
    """Draw each named metric against the first key that has several values."""
    figure, panels = _panels(names)
    for ax, name in panels:
        plot_sweep(results, name, ax=ax)
    return figure


def plot_sweep(
    result: xr.Dataset,
    metric: str,
    *,
    x: str | None = None,
    hue: str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    mathtext: bool = False,
    **keywords: Any,
) -> Axes:
    """Draw a metric of a sweep against one of its keys.

    A point is the mean over the replications, and its bar is the 95% confidence interval. A solid
    line joins the exact values. The scale is logarithmic if the values are far apart.

    Args:
        result: What `sweep` returns, or a selection from it.
        metric: The name of a metric, such as "outage_probability".
        x: The key along the x axis, or "variant". The default is the first with several values.
        hue: The key that gets one line for each value. By default, each combination of the other
            keys gets a line.
        ax: The axes to draw on, which may hold other sweeps. The default is a new pyplot figure.
        label: The sweep's name in the legend.
        mathtext: Typeset what stands between dollar signs in `label` and in the names of variants.
            Otherwise they are plain text.
        **keywords: matplotlib's style keywords, such as `color`, `marker` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    _require_metric(result, metric)
    result, (key, *others) = _squeezed(result, lambda sizes: _chosen_keys(sizes, x, hue))
    is_number = _is_number(result[key])
    result = result.sortby(key) if is_number else result
    choices = list(itertools.product(*(range(result.sizes[other]) for other in others)))
    curves = [result.isel(dict(zip(others, choice, strict=True))) for choice in choices]
    name, keywords = style.label_text(label, mathtext), style.checked(keywords)
    labels = [[name, *(_setting(curve[k], mathtext) for k in others)] for curve in curves]
    ax = style.axes_or_new(ax)
    along = _along(ax, result[key], mathtext)
    unbounded = []
    for curve, parts in zip(curves, labels, strict=True):
        series = Series(ax, keywords=keywords)
        series.label = ", ".join(filter(None, parts)) or None
        series.is_alone &= series.label is None
        # If the key's values are not numbers, the points of the curves are drawn side by side.
        at = along if is_number else along + 0.1 * (series.index - (len(curves) - 1) / 2)
        unbounded.append((series, at, *_draw_curve(series, at, curve, metric, is_number)))
    drawn = np.concatenate(
        [[], *(line.get_ydata() for line in ax.lines if line.get_gid() == "value")]
    )
    _scale(ax, drawn, metric)
    for series, at, mean, is_infinite in unbounded:
        _draw_unbounded(
            ax, at, mean, is_infinite, color=series.colour, marker=series.marks["marker"]
        )
    no_signal = any(np.isneginf(mean).any() for _, _, mean, _ in unbounded)
    no_signal |= bool(np.isneginf(drawn).any())
    style.caption(ax, "On the lower edge: no signal." if no_signal else "")
    style.caption(ax, "No point has a value." if np.isnan(drawn).all() and not no_signal else "")
    style.caption(ax, _drawn_once_text(result))
    for series, *_ in unbounded:
        series.finish(_axis_label(key), METRICS[metric].label)
    return ax


def _require_metric(result: xr.Dataset, metric: str) -> None:
    if not (isinstance(result, xr.Dataset) and "error" in result):
        raise VlcsimError("plot_sweep draws the Dataset that `sweep` returns. Give it that.")
    known = [
        name
        for name, row in METRICS.items()
        if not row.per_led and (name in result or f"exact_{name}" in result)
    ]
    if metric not in known:
        raise VlcsimError(
            f"The sweep has no metric {metric!r:.60} to draw. {suggest(str(metric), known)}"
        )
    if metric in result and "replication" not in result.dims:
        raise VlcsimError(
            "plot_sweep needs the dimension replication. Select with a list, as in [0]."
        )


def _chosen_keys(sizes: Mapping[str, int], x: str | None, hue: str | None) -> list[str]:
    """Return the key for the x axis, and then the keys that differ between the lines."""
    for argument, key in (("x", x), ("hue", hue)):
        if key is not None and key not in list(sizes):
            hint = suggest(str(key), sizes) if sizes else "It varies no key."
            raise VlcsimError(f"{argument}: the sweep does not vary {key!r:.60}. {hint}")
    free = [key for key in sizes if key != hue]
    varied = [key for key in free if sizes[key] > 1]
    if (x := x or next(iter(varied + free), None)) is None or x == hue:
        raise VlcsimError("The x axis needs a key of its own. Vary one more, or leave out hue.")
    others = [key for key in varied if key != x]
    if hue is not None and others:
        raise VlcsimError(
            f"The sweep also varies {others[0]}. Choose one value with "
            f"result.sel({{'{others[0]}': ...}}), or leave out hue."
        )
    others = others if hue is None else [hue]
    remedy = "Choose some with result.sel, or another key for x."
    _require_few_lines([sizes[key] for key in others], remedy)
    return [x, *others]


def _along(ax: Axes, key: xr.DataArray, mathtext: bool) -> Floats:
    """Prepare the x axis, and return where the key's values lie on it."""
    if not _is_number(key):
        names = [_tick_text(value, mathtext) for value in key.to_numpy().tolist()]
        axis: Any = ax.xaxis
        axis.update_units(names)  # A name keeps its place if an earlier sweep had it too.
        x = np.asarray(axis.convert_units(names))
        ax.set_xlim(-0.5, max(x.max() + 0.5, ax.get_xlim()[1] if ax.lines else 0))
        return x
    x = key.to_numpy()
    if x[0] > 0 and x.size > 2 and np.all(x[1:] / x[:-1] >= 2) and x[-1] >= 100 * x[0]:
        ax.set_xscale("log")
    elif x.dtype.kind == "i" and ax.get_xscale() == "linear":
        ax.locator_params("x", integer=True)
    return x


def _draw_curve(
    series: Series, x: Floats, curve: xr.Dataset, name: str, is_joined: bool
) -> tuple[Floats, Bools]:
    """Draw one line. Return its means, and which sides of their intervals are infinite."""
    exact = curve.get(f"exact_{name}")
    has_exact = exact is not None and bool(exact.count())
    if exact is not None and has_exact:
        look: dict[str, Any] = {"gid": "value"}
        if is_joined and x.size > 1:
            series.line(x, exact.to_numpy(), "exact", **look)
        else:
            series.plot(x, exact.to_numpy(), "exact", linestyle="none", marker="_", ms=10, **look)
    if name not in curve:
        return np.full(x.size, np.nan), np.zeros((2, x.size), bool)
    mean, low, high = (array.to_numpy() for array in pooled(curve, name))
    shown = np.where(np.isfinite(mean), mean, np.nan)
    sides = np.array([shown - low, high - shown])
    is_infinite = np.isinf(sides)
    guide = ":" if is_joined and not has_exact else "none"
    series.points(x, shown, "simulated, 95% CI", linestyle=guide, gid="value")
    sides[is_infinite] = np.nan
    series.ax.errorbar(x, shown, sides, fmt="none", color=series.colour, lw=0.7, capsize=2, mew=0.7)
    return mean, is_infinite


def _scale(ax: Axes, drawn: Floats, name: str) -> None:
    """Make the y axis logarithmic if the values are far apart."""
    if span := _logarithmic_span(drawn, name):
        top = ax.dataLim.y1
        if np.any(drawn < span[0]):  # The lowest part of the scale is linear, to show 0.
            least = 10 ** np.floor(np.log10(span[0]))
            ax.set_yscale("symlog", linthresh=least, linscale=max(np.log10(top / least) / 8, 0.5))
            ax.set_ylim(-least / 4, top * 2)
        else:
            ax.set_yscale("log")
            ax.set_ylim(span[0] / 3, top * 2)
    elif not np.isfinite(drawn).any():
        ax.set_yticks([])
    elif not ax.get_autoscaley_on():  # An earlier sweep has fixed the range.
        ax.set_ylim(min(ax.get_ylim()[0], ax.dataLim.y0), max(ax.get_ylim()[1], ax.dataLim.y1))


def _draw_unbounded(ax: Axes, x: Floats, mean: Floats, is_infinite: Bools, **line: Any) -> None:
    """Draw the infinite sides of confidence intervals, shape (2, points), up to the edges."""
    no_signal = np.isneginf(mean)
    if not (is_infinite.any() or no_signal.any()):
        return
    ax.set_ylim(edges := ax.get_ylim())
    for side, edge in zip(is_infinite, edges, strict=True):
        ax.vlines(x[side], mean[side], edge, color=line["color"], lw=0.7)
    ax.plot(
        x[no_signal], np.full(no_signal.sum(), edges[0]), ls="none", ms=4, clip_on=False, **line
    )


def _drawn_once_text(results: xr.Dataset) -> str:
    drawn = drawn_once(results)
    return drawn and f"Drawn once for each run: {drawn}."


def heat_map(results: xr.Dataset, names: Sequence[str]) -> Figure:
    """Draw each named metric as a colour, against the two keys that have several values."""
    results, keys = _squeezed(results, map_keys)
    results = results.sortby([key for key in keys if _is_number(results[key])])
    figure, panels = _panels(names)
    for ax, name in panels:
        simulated = name in results
        values = (pooled(results, name)[0] if simulated else results[f"exact_{name}"]).to_numpy()
        no_signal = np.isneginf(values)
        values = np.where(no_signal, np.nan, values)
        span = _logarithmic_span(values, name)
        norm = LogNorm(*span) if span else Normalize() if np.nansum(values) else Normalize(0, 1)
        # Zero has no place on a logarithmic scale, and must not look like a missing value.
        under = span is not None and bool(np.any(values < span[0]))
        shown = np.maximum(values, span[0] / 2) if span else values
        colours = mpl.colormaps["viridis"].with_extremes(under="lightgrey", bad="white")
        image = ax.imshow(
            shown.T, colours, norm, aspect="auto", interpolation="nearest", origin="lower"
        )
        style.colour_bar(ax, image, METRICS[name].label, extend="min" if under else "neither")
        for axis, key in zip((ax.xaxis, ax.yaxis), keys, strict=True):
            _name_ticks(axis, results[key])
        style.label_axes(ax, *map(_axis_label, keys))
        remarks = ["Simulated." if simulated else "Exact."]
        if under:
            remarks.append("Grey: 0 or below the scale.")
        if np.isnan(values).any():
            remarks.append("White: no signal." if no_signal.any() else "White: no value.")
        style.caption(ax, " ".join([*remarks, _drawn_once_text(results)]).strip())
    return figure


def _squeezed(
    results: xr.Dataset, choose: Callable[[Mapping[str, int]], list[str]]
) -> tuple[xr.Dataset, list[str]]:
    """Return the results without the keys that `choose` leaves out, and the chosen keys."""
    sizes = {key: results.sizes[key] for key in keys_of(results)}
    keys = choose(sizes)
    return results.isel({key: 0 for key in sizes if key not in keys}), keys


def _panels(names: Sequence[str]) -> tuple[Figure, list[tuple[Axes, str]]]:
    columns, rows = min(len(names), 2), math.ceil(len(names) / 2)
    figure = style.new_figure(style.COLUMN_IN * columns, 3 * rows)
    return figure, [(figure.add_subplot(rows, columns, k), n) for k, n in enumerate(names, 1)]


def _is_number(key: xr.DataArray) -> bool:
    return key.dtype.kind in "if"


def _name_and_unit(key: str) -> tuple[str, str]:
    """Return a key in words, and its unit.

    >>> _name_and_unit("receiver.fov_deg"), _name_and_unit("mobility.speed_m_s.mean")
    (('Receiver FOV', '°'), ('Mobility speed mean', 'm/s'))
    """
    found = _KEY.fullmatch(key)
    if found is None and any(_KEY.fullmatch(part) for part in key.split(".")):
        return style.plain(key), ""  # Such as a variance, whose unit is not that of its key.
    name, unit = (found[1] + (found[3] or ""), _UNITS[found[2]]) if found else (key, "")
    if name.endswith("transconductance"):  # This key's _s stands for siemens.
        unit = "S"
    name = re.sub("[._]", " ", name)
    name = re.sub(rf"\b({'|'.join(_CAPITALS)})\b", lambda word: _CAPITALS[word[0]], name)
    return style.plain(name[:1].upper() + name[1:]), unit


def _axis_label(key: str) -> str:
    name, unit = _name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def _text(value: object, mathtext: bool = False) -> str:
    """Return a value without the punctuation that makes a distribution too long for a label."""
    text = label(value)
    if text.startswith("{"):
        text = re.sub(r'"distribution": |[{}"]', "", text).replace(": ", "=")
    if mathtext:
        return style.label_text(text, mathtext) or ""
    return style.plain(text, 200)


def _setting(value: xr.DataArray, mathtext: bool) -> str:
    """Return the legend's entry for one value of a key."""
    text, (name, unit) = _text(value.item(), mathtext), _name_and_unit(str(value.name))
    if unit and _is_number(value):
        text += unit if unit == "°" else f"\u00a0{unit}"
    return text if value.name == "variant" else f"{name} = {text}"


def _tick_text(value: object, mathtext: bool = False) -> str:
    text = _text(value, mathtext)
    return text if mathtext and "$" in text else style.wrapped(text, 14)


def _name_ticks(axis: Axis, key: xr.DataArray) -> None:
    at = range(0, key.size, math.ceil(key.size / _MAX_TICKS))
    axis.set_ticks(at, [_tick_text(key[k].item()) for k in at])


def _logarithmic_span(values: Floats, name: str) -> tuple[float, float] | None:
    """Return the range of the positive values, if it is too wide for a linear scale."""
    positive = values[values > 0]
    if METRICS[name].in_db or not positive.size or positive.max() < 50 * positive.min():
        return None
    return max(positive.min(), positive.max() / 10**_DECADES), positive.max()
