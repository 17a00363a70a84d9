"""The style that all figures share, and the functions that save them."""

import copy
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import normalize_kwargs
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D

from vlcsim.base import files, progress
from vlcsim.base.errors import WARNING_FILTERS, VlcsimError, printable, suggest, warn
from vlcsim.base.parallel import in_parallel
from vlcsim.presentation.plots.arrangement import Panel, small_renderer, unwrapped

# Okabe and Ito's colours, which remain distinct in the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PURPLE, AMBER, SKY, BLACK = PALETTE
GREY, SILVER, PALE = "#707070", "#B0B0B0", "#DDDDDD"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")  # For print without colour.
COLUMN_IN, PAGE_IN = 3.5, 7.2  # The widths of one and two columns of a journal.
CORRIDOR_IN, TIMELINE_IN = (PAGE_IN, 1.9), (PAGE_IN, 6.2)
CORRIDOR_ASPECT = 4  # A floor counts as a corridor if it is so many times as long as wide.
FONT_PT, SMALL_PT = 8, 7
FORMATS = ("png", "svg", "pdf")
_DPI = 250


def led_colour(led: int) -> str:
    """Return a colour that differs from those of the LED's neighbours."""
    return (*PALETTE, GREY)[led % (len(PALETTE) + 1)]


def new_figure(width_in: float = COLUMN_IN, height_in: float = 2.6) -> Figure:
    """Return a figure that needs no display and that pyplot does not know of."""
    return Figure(figsize=(width_in, height_in), layout="compressed")


def axes_or_new(ax: Axes | None, width_in: float = COLUMN_IN, height_in: float = 2.6) -> Axes:
    """Return `ax`, or new axes that a notebook or `pyplot.show` will show."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width_in, height_in), layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise VlcsimError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def setting(name: str, ours: Any) -> Any:
    """Return one of matplotlib's rcParams if the user has changed it, or else our own choice."""
    key: Any = name
    is_changed = mpl.rcParams[key] != mpl.rcParamsDefault[key]
    if name.endswith(("labelsize", "titlesize", "fontsize")):  # By default they follow font.size.
        is_changed |= mpl.rcParams["font.size"] != mpl.rcParamsDefault["font.size"]
    return mpl.rcParams[key] if is_changed else ours


def small_font() -> Any:
    """Return the size of legends, captions and notes."""
    return setting("legend.fontsize", SMALL_PT)


def checked(keywords: Mapping[str, Any], *, for_map: bool = False) -> dict[str, Any]:
    """Return a user's style keywords under their full names, once matplotlib has drawn with them.

    matplotlib itself would refuse some values only when the figure is saved.
    """
    if not keywords:
        return {}
    kind, what = (QuadMesh, "a map") if for_map else (Line2D, "a line")
    known = [name.removeprefix("set_") for name in dir(kind) if name.startswith("set_")]
    known += ["vmin", "vmax"] if for_map else []
    ax, any_range = Figure().add_subplot(), [[-1e30, 1e-30, 1e30]]
    for name, value in keywords.items():
        if name not in known or name.endswith("data"):
            examples = "cmap, vmin or vmax" if for_map else "color, marker or linestyle"
            hint = suggest(name, set(known) - {name})
            raise VlcsimError(
                f"'{name}' is neither an argument of this function nor a style keyword of {what}, "
                f"such as {examples}. {hint if hint.endswith('?') else 'Leave it out.'}"
            )
        try:
            one = {name: copy.copy(value)}  # A norm would keep the range of the trial.
            drawn = ax.pcolormesh(any_range, **one) if for_map else ax.plot(range(200), **one)[0]
            if name == "markevery":  # It is read only where there are markers.
                drawn.set(marker="o")
            drawn.draw(small_renderer())
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise VlcsimError(f"matplotlib refuses {name}={value!r:.60}: {error!s:.300}") from None
    try:
        full = normalize_kwargs(dict(keywords), kind)
    except TypeError as error:
        raise VlcsimError(f"{error}. Give only one.") from None
    return {name: value for name, value in full.items() if value is not None}


def coloured(keywords: Mapping[str, Any], **ours: Any) -> dict[str, Any]:
    """Return the keywords of a map. A user's `norm` replaces our range of the colours."""
    if "norm" in keywords:
        if "vmin" in keywords or "vmax" in keywords:
            raise VlcsimError("Give either norm, or vmin and vmax.")
        del ours["vmin"], ours["vmax"]
    elif (low := keywords.get("vmin", ours["vmin"])) > (high := keywords.get("vmax", ours["vmax"])):
        raise VlcsimError(
            f"The colours would run from {low:g} down to {high:g}. Change vmin or vmax."
        )
    return {"rasterized": True, **ours, **keywords}


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label both axes, and give them the common fonts and lines."""
    ax.set_xlabel(xlabel, fontsize=setting("axes.labelsize", FONT_PT))
    ax.set_ylabel(ylabel, fontsize=setting("axes.labelsize", FONT_PT))
    ax.spines[["top", "right"]].set_visible(setting("xtick.top", False))
    ax.spines[:].set_linewidth(setting("axes.linewidth", 0.6))
    _style_ticks(ax)


def _style_ticks(ax: Axes) -> None:
    for name, axis in (("xtick", ax.xaxis), ("ytick", ax.yaxis)):
        size = setting(f"{name}.labelsize", SMALL_PT)
        axis.set_tick_params("both", labelsize=size, width=setting(f"{name}.major.width", 0.6))
        axis.get_offset_text().set_fontsize(size)
    Panel.of(ax)


def grid(ax: Axes) -> None:
    ax.grid(linewidth=setting("grid.linewidth", 0.3), color=setting("grid.color", PALE))


def legend(ax: Axes, handles: Sequence[Any] = (), *, above: bool = False, **place: Any) -> None:
    """Draw a legend. Without a `place`, it goes where it covers no data, or above the axes."""
    handles = handles or ax.get_legend_handles_labels()[0]
    look = {
        "fontsize": small_font(),
        "frameon": False,
        "handlelength": setting("legend.handlelength", 1.6),
        "handletextpad": setting("legend.handletextpad", 0.5),
        "columnspacing": setting("legend.columnspacing", 1.0),
        "labelspacing": setting("legend.labelspacing", 0.3),
    }
    if place:
        ax.legend(handles=handles, **look | place)
    elif handles:
        Panel.of(ax).set_legend(handles, above=above, **look)


def colour_bar(ax: Axes, image: ScalarMappable, label: str, **options: Any) -> None:
    bar = ax.figure.colorbar(image, ax=ax, **options)
    bar.set_label(label, fontsize=setting("axes.labelsize", FONT_PT))
    _style_ticks(bar.ax)


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize=setting("axes.titlesize", FONT_PT))


def note(ax: Axes, text: str, at: Any, offset_pt: tuple[float, float], **look: Any) -> None:
    """Write beside a point. The text moves if it would leave the axes or cover another note."""
    look |= {"textcoords": "offset points", "fontsize": small_font(), "in_layout": False}
    Panel.of(ax).notes[ax.annotate(text, at, offset_pt, **look)] = offset_pt


def finished(ax: Axes) -> Axes:
    """Return axes on which all has been drawn."""
    Panel.of(ax).prepare()
    return ax


def label_text(label: object, mathtext: bool) -> str | None:
    """Return a user's label as plain text, or with `mathtext` as matplotlib will typeset it."""
    if label is None:
        return None
    if not mathtext:
        return plain(str(label))
    text = printable(" ".join(str(label).split()))
    try:
        Figure().text(0, 0, text).get_window_extent(small_renderer())
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1]
        raise VlcsimError(
            f"matplotlib cannot typeset the label {text!r:.80}: {reason}. Correct the formula, or "
            "leave out mathtext=True."
        ) from None
    return f" {text}" if text.startswith("_") else text


def plain(text: str, length: int = 60) -> str:
    r"""Return users' text as one short line, which matplotlib will not read as mathematics.

    >>> print(plain("$5 or\n$6"))
    \$5 or \$6
    """
    line = printable(" ".join(text.split()))
    line = line if len(line) <= length else f"{line[: length - 1]}…"
    # A legend leaves out a label that starts with an underscore.
    if line.startswith("_"):
        line = f" {line}"
    return line.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """Break a text from `plain` into lines. No break parts a dollar sign from its backslash."""
    return textwrap.fill(text.replace(r"\$", "$"), width).replace("$", r"\$")


def caption(ax: Axes, text: str) -> None:
    """Add a line above the axes, where it cannot cover data, unless it stands there already."""
    panel, before = Panel.of(ax), caption_text(ax)
    if not text or text.strip() in map(str.strip, before.split("\n")):
        return
    if panel.caption is None:
        look: dict[str, Any] = {"fontsize": small_font(), "color": GREY, "va": "bottom"}
        panel.caption = ax.text(0, 1, "", transform=ax.transAxes, gid="caption", **look)
    # Until it is wrapped, its width would mislead the layout engine.
    panel.caption.set(text=f"{before}\n{text}".strip(), in_layout=False)


def caption_text(ax: Axes) -> str:
    shown = Panel.of(ax).caption
    return "" if shown is None else unwrapped(shown.get_text())


def format_of(path: files.PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise VlcsimError(f"{path}: a figure's name ends in .png, .svg or .pdf. Choose one.")
    return kind


def require_savable(path: files.PathLike, inputs: Iterable[files.PathLike]) -> None:
    """Before any long work, refuse a path that cannot be written or that is one of the inputs."""
    files.require_path(path, "figure")
    format_of(path)
    files.refuse_overwriting(path, inputs)
    files.require_writable(path)


def save(figure: Figure, path: files.PathLike) -> None:
    """Write a figure in the format that its name ends in. It appears only once complete."""
    kind = format_of(path)
    with files.replacing(path) as scratch:
        render(figure, scratch, kind)


def render(figure: Figure, target: Path | IO[bytes], kind: str) -> None:
    """Write a figure as "png", "svg" or "pdf"."""
    # With no date, the bytes are repeatable.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with _drawing():
        figure.savefig(target, format=kind, dpi=_DPI, metadata=undated)


def as_pngs(figures: Sequence[Figure]) -> list[bytes]:
    """Return figures as PNG files. Unlike `savefig`, this draws each one only once."""

    def compressed(pixels: np.ndarray) -> bytes:
        imsave(content := io.BytesIO(), pixels, format="png", origin="upper", dpi=_DPI)
        return content.getvalue()

    drawn = []
    with progress.task("Drawing the figures") as report, _drawing():
        for figure in figures:
            figure.set_dpi(_DPI)
            canvas: Any = FigureCanvasAgg(figure)
            canvas.draw()
            drawn.append(np.asarray(canvas.buffer_rgba()))
            report(len(drawn) / len(figures))
    return in_parallel(compressed, drawn)


@contextmanager
def _drawing() -> Iterator[None]:
    """Apply our settings to matplotlib, and turn its warnings into those of vlcsim."""
    # Publishers refuse Type 3 fonts. With a fixed salt, the bytes are repeatable.
    with (
        WARNING_FILTERS,  # This lock also protects matplotlib's settings, which are global.
        mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "vlcsim"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", message="Glyph ")
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        lacking = "The font lacks some letters of a name. Set font.family in matplotlibrc."
        warn(lacking if text.startswith("Glyph ") else text)


class Folder:
    """A folder for figures. Either all of them are written, or none."""

    def __init__(self, path: Path, kind: str) -> None:
        if kind.lower() not in FORMATS:
            hint = suggest(kind, FORMATS)
            raise VlcsimError(f"--format: there is no format '{kind}'. {hint}")
        if path.exists() and not path.is_dir():
            raise VlcsimError(f"{path}: this is a file. Give the name of a folder.")
        self._path, self._kind = path, kind.lower()

    def save(self, figures: Mapping[str, Figure], inputs: Sequence[Path]) -> dict[str, Path]:
        """Write the figures, unless one would replace an input, and return their files by name."""
        paths = {name: self._path / f"{name}.{self._kind}" for name in figures}
        for path in paths.values():
            files.refuse_overwriting(path, inputs)
        files.save_answer(lambda: self._write({paths[name]: figures[name] for name in figures}))
        return paths

    def _write(self, figures: Mapping[Path, Figure]) -> None:
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise files.cannot_write(self._path, error) from None
        with files.all_or_none(), progress.task("Drawing the figures") as report:
            for done, (path, figure) in enumerate(figures.items(), 1):
                save(figure, path)
                report(done / len(figures))
