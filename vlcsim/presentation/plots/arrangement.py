"""Keep an axes' labels, legend, caption and titles apart, at whatever size it is drawn.

That size is known only when the figure is drawn, since the user may add panels, titles or data
after our call. So each axes holds a `Panel`, which can arrange it, and the figure holds one artist
that does so before anything else is drawn. Neither changes the figure's size or its layout engine.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import LineCollection
from matplotlib.layout_engine import LayoutEngine, PlaceHolderLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Annotation, Text
from matplotlib.ticker import FixedLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox, ScaledTranslation, Transform

# A line break that was added here keeps its space, so that it can be undone at another size.
_BREAK = " \n"
# A formula counts as one word, and so does a short remark in parentheses, such as a unit.
_WORD = re.compile(r"(?:\\\$|\$(?:\\\$|[^$])*\$|\([^()$]{1,14}\)|[^ ])+")
_PLACES: dict[Any, Any] = {  # Where a legend may stand inside the axes, in order of preference.
    "upper right": "NE",
    "upper left": "NW",
    "lower right": "SE",
    "lower left": "SW",
    "center right": "E",
    "center left": "W",
    "lower center": "S",
    "upper center": "N",
}
# These are choices.
_GAP_PT = 2
_LEAST_WIDTH_PT, _LEAST_HEIGHT_PT = 100, 70  # Text is not wrapped to less than this.
_MOST_SHARE, _LEAST_FONT_PT = 0.25, 6  # Of the figure's height, for a caption or a legend.
_MOST_ROUNDS = 6


class Panel(Artist):
    """What vlcsim has put on one axes. It draws nothing, and goes when the axes are cleared.

    Attributes:
        series: How many traces or lines of a sweep the axes hold.
        caption: The remarks above the axes.
        notes: The annotations that must stay inside the axes and apart, with their offsets.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax, self.series = ax, 0
        self.caption: Text | None = None
        self.notes: dict[Annotation, tuple[float, float]] = {}
        self._legend: Legend | None = None
        self._handles: Sequence[Any] = ()
        self._options: dict[str, Any] = {}
        self._columns_above = 0  # It is 0 while the legend is inside the axes.
        self.set_in_layout(False)

    @classmethod
    def of(cls, ax: Axes) -> "Panel":
        for artist in ax.artists:
            if isinstance(artist, cls):
                return artist
        figure: Any = ax.get_figure(root=True)
        if not any(isinstance(artist, _Arranger) for artist in figure.artists):
            figure.add_artist(_Arranger()).set(zorder=-np.inf, in_layout=False)
        ax.add_artist(panel := cls(ax))
        return panel

    def set_legend(self, handles: Sequence[Any], *, above: bool, **options: Any) -> None:
        """Give the axes a legend. It goes above them if `above`, or if it would cover data."""
        self._handles, self._options = handles, options
        self._columns_above = 1 if above else 0
        self._build_legend([handle.get_label() for handle in handles])

    def _build_legend(self, labels: list[str]) -> Legend:
        columns = max(self._columns_above, 1)
        self._legend = self.ax.legend(
            self._handles, labels, loc="upper right", ncols=columns, **self._options
        )
        self._legend.set_in_layout(False)  # Inside the axes, it needs no space of its own.
        return self._legend

    def prepare(self) -> None:
        """Arrange now if there is no layout engine, so that a later `tight_layout` leaves space."""
        if _engine(self.ax) is None:
            self.arrange(small_renderer(self.ax.figure.dpi))

    def arrange(self, renderer: RendererBase) -> list[object]:
        """Fit everything to the present size, and return all that decides the space it needs."""
        ax, point = self.ax, self.ax.figure.dpi / 72
        locator: Any = ax.get_axes_locator()
        ax.apply_aspect(locator(ax, renderer) if locator else None)
        width = max(ax.bbox.width, _LEAST_WIDTH_PT * point)
        power_x, power_y = (_power_size(axis, renderer) for axis in (ax.xaxis, ax.yaxis))
        _wrap(ax.xaxis.label, width - 2 * power_x[0], renderer)
        overhang = (8 if _engine(ax) else 30) * point  # Only an engine finds space for more lines.
        _wrap(ax.yaxis.label, max(ax.bbox.height + overhang, _LEAST_HEIGHT_PT * point), renderer)
        self._place_notes(renderer)

        # From the axes upwards stand the y axis' power of ten, the legend, caption and titles.
        lowest = level = power_y[1] + _GAP_PT * point
        if (legend := self._place_legend(width, renderer)) is not None:
            legend.set_bbox_to_anchor((0, 1), self._raised(ax.transAxes, level))
            level += legend.get_window_extent(renderer).height
        if self.caption in ax.texts and self.caption is not None and self.caption.get_visible():
            self._fit_caption(self.caption, width, renderer)
            self.caption.set(transform=self._raised(ax.transAxes, level), in_layout=True)
            level += _size(self.caption, renderer)[1]
        level = 0 if level == lowest else level
        padded = ax.transAxes + ax.titleOffsetTrans  # type: ignore[attr-defined]
        titles = [a for a in ax.get_children() if isinstance(a, Text) and a not in ax.texts]
        below: list[Bbox] = []
        for title in filter(Text.get_text, reversed(titles)):
            _wrap(title, width, renderer)
            title.set_transform(self._raised(padded, level))
            if title.get_window_extent(renderer).count_overlaps(below):
                level += max(box.height for box in below) + _GAP_PT * point
                title.set_transform(self._raised(padded, level))
            below.append(title.get_window_extent(renderer))
        texts = [text.get_text() for text in (ax.xaxis.label, ax.yaxis.label, *titles)]
        return [round(level / point), self._columns_above, *texts]

    def _fit_caption(self, caption: Text, width: float, renderer: RendererBase) -> None:
        _wrap(caption, width, renderer)
        most = _MOST_SHARE * self.ax.figure.bbox.height
        while _size(caption, renderer)[1] > most and float(caption.get_fontsize()) > _LEAST_FONT_PT:
            caption.set_fontsize(float(caption.get_fontsize()) - 1)
            _wrap(caption, width, renderer)

    def _raised(self, transform: Transform, pixels: float) -> Transform:
        figure = self.ax.figure
        return transform + ScaledTranslation(0, pixels / figure.dpi, figure.dpi_scale_trans)

    def _place_notes(self, renderer: RendererBase) -> None:
        """Move each note into the axes, and then towards their middle until it covers no other."""
        frame, point = self.ax.bbox, self.ax.figure.dpi / 72
        taken: list[Bbox] = []
        for note in (note for note in self.notes if note.axes is not None):
            note.xyann = self.notes[note]
            _wrap(note, frame.width - 2 * _GAP_PT * point, renderer)
            box = note.get_window_extent(renderer).padded(point / 2)
            shift = np.maximum(frame.p0 + point - box.p0, 0) + np.minimum(frame.p1 - box.p1, 0)
            while box.translated(*shift).count_overlaps(taken):
                shift[1] += point if box.y0 + box.y1 < frame.y0 + frame.y1 else -point
            note.xyann = tuple(self.notes[note] + shift / point)
            taken.append(box.translated(*shift))

    def _place_legend(self, full_width: float, renderer: RendererBase) -> Legend | None:
        """Move our legend to a free place inside the axes, or else return it to go above them."""
        legend, point = self._legend, self.ax.figure.dpi / 72
        if legend is None or legend is not self.ax.get_legend() or not legend.get_visible():
            return None  # The user has replaced or removed it.
        em = legend.prop.get_size_in_points() * point
        if not self._columns_above:
            free = self.ax.bbox.padded(-legend.borderaxespad * em)
            size = legend.get_window_extent(renderer)
            fits = size.width <= free.width and size.height <= free.height
            for place, anchor in _PLACES.items() if fits else ():
                if not any(_covered(self.ax, size.anchored(anchor, free), renderer)):
                    legend.set_loc(place)
                    return None
        symbol = (legend.handlelength + legend.handletextpad) * em
        width = full_width + (legend.columnspacing - 2 * legend.borderpad) * em
        for text in legend.texts:
            _wrap(text, width - symbol - legend.columnspacing * em, renderer)
        widths = [_size(t, renderer)[0] + symbol + legend.columnspacing * em for t in legend.texts]
        columns = max(
            count
            for count in range(1, len(widths) + 1)
            if count == 1 or sum(map(max, np.array_split(widths, count))) <= width
        )
        if columns != self._columns_above:
            self._columns_above = columns
            legend = self._build_legend([text.get_text() for text in legend.texts])
        is_tall = (
            legend.get_window_extent(renderer).height > _MOST_SHARE * self.ax.figure.bbox.height
        )
        if is_tall and round(em / point) - 1 > _LEAST_FONT_PT:
            self._options["fontsize"] = em / point - 1
            self._build_legend([text.get_text() for text in legend.texts])
            return self._place_legend(full_width, renderer)
        legend.borderaxespad = 0
        legend.set(loc="lower left", in_layout=True)
        return legend


class _Arranger(Artist):
    """Arranges all panels of a figure, in turns with its layout engine, until both agree."""

    def draw(self, renderer: RendererBase) -> None:
        figure: Any = self.figure
        everywhere = [each for ax in figure.axes for each in (ax, *ax.child_axes)]
        panels = [a for ax in everywhere for a in ax.artists if isinstance(a, Panel)]
        panels = [panel for panel in panels if panel.ax.get_visible()]
        engine, before = _engine(self), None
        for _ in range(_MOST_ROUNDS):
            needs = [panel.arrange(renderer) for panel in panels]
            axes = [axis for p in panels if p.ax.axison for axis in (p.ax.xaxis, p.ax.yaxis)]
            if not sum(_thin_ticks(axis, renderer) for axis in axes) and (
                needs == before or engine is None
            ):
                return
            before = needs
            if engine is not None:
                engine.execute(figure)


def _engine(artist: Artist) -> LayoutEngine | None:
    figure: Any = artist.get_figure(root=True)
    engine: LayoutEngine | None = figure.get_layout_engine()
    return None if isinstance(engine, PlaceHolderLayoutEngine) else engine


def small_renderer(dpi: float = 72) -> RendererBase:
    """Return a renderer of one pixel, which is enough to measure a text or to try a style."""
    return RendererAgg(1, 1, dpi)  # type: ignore[no-untyped-call]


def unwrapped(text: str) -> str:
    """Return a text without the line breaks that made it fit."""
    return text.replace(_BREAK, " ")


def _size(text: Text, renderer: RendererBase) -> tuple[float, float]:
    """Return the width and the height of a text in pixels."""
    if not (text.get_visible() and text.get_text()):
        return 0, 0
    box = text.get_window_extent(renderer)
    return box.width, box.height


def _power_size(axis: Axis, renderer: RendererBase) -> tuple[float, float]:
    """Return the size of the power of ten at the end of an axis."""
    axis.get_majorticklabels()  # This tells the formatter of the present range.
    axis.get_offset_text().set_text(axis.get_major_formatter().get_offset())
    return _size(axis.get_offset_text(), renderer)


def _wrap(text: Text, pixels: float, renderer: RendererBase) -> None:
    """Break a text between words, so that it is no longer than `pixels` where that is possible."""

    def fits(candidate: str) -> bool:
        text.set_text(candidate)
        return _size(text, renderer)[text.get_rotation() % 180 == 90] <= pixels

    whole = unwrapped(text.get_text())
    if fits(whole):
        return
    lines: list[str] = []
    for word in _WORD.findall(whole):
        if lines and fits(f"{lines[-1]} {word} "):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    text.set_text(_BREAK.join(lines))


def _covered(ax: Axes, box: Bbox, renderer: RendererBase) -> Iterator[bool]:
    """Tell for each line, area and text of the axes whether the box would cover a part of it."""
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        yield bool(box.padded(_GAP_PT * ax.figure.dpi / 72).count_contains(path.vertices))
        yield line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False)
    for group in ax.collections:
        yield bool(box.count_contains(group.get_offset_transform().transform(group.get_offsets())))
        for path in map(group.get_transform().transform_path, group.get_paths()):
            yield path.intersects_bbox(box, filled=not isinstance(group, LineCollection))
    for other in (*ax.patches, *ax.texts, *ax.images, *ax.child_axes):
        yield box.overlaps(other.get_window_extent(renderer))


def _thin_ticks(axis: Axis, renderer: RendererBase) -> bool:
    """If the labels of the ticks touch, turn them or leave some out, and tell whether so."""
    is_x, (low, high) = isinstance(axis, XAxis), sorted(axis.get_view_interval())
    major, minor = (
        {
            at: label
            for at, label in zip(
                axis.get_ticklocs(minor=kind), axis.get_ticklabels(minor=kind), strict=False
            )
            if low <= at <= high and label.get_text()
        }
        for kind in (False, True)
    )
    labels = [label for _, label in sorted((minor | major).items())]
    gap = _GAP_PT / 2 * axis.figure.dpi / 72 if is_x else 0
    boxes = [label.get_window_extent(renderer).padded(gap, 0) for label in labels]
    is_slanted = any(label.get_rotation() % 90 for label in labels)  # Their boxes overlap anyway.
    if is_slanted or not any(a.overlaps(b) for a, b in itertools.pairwise(boxes)):
        return False
    if minor:
        axis.set_minor_formatter(NullFormatter())
    elif isinstance(locator := axis.get_major_locator(), MaxNLocator) and len(major) > 3:
        locator.set_params(nbins=len(major) - 2)
    elif is_x and not labels[0].get_rotation() and re.match("[^$]*[^\\W\\d]", labels[0].get_text()):
        axis.set_tick_params(labelrotation=90)  # Unlike a number, a name cannot be left out.
    else:
        axis.set_major_locator(FixedLocator(list(major)[::2]))
    return True
