"""The style that all figures share, and the functions that save them."""

import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from vlcsim.base import files
from vlcsim.base.errors import WARNING_FILTERS, VlcsimError, printable, suggest, warn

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


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label both axes, and give them the common fonts and lines."""
    ax.set_xlabel(xlabel, fontsize=FONT_PT)
    ax.set_ylabel(ylabel, fontsize=FONT_PT)
    ax.tick_params(which="both", labelsize=SMALL_PT, width=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_linewidth(0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(SMALL_PT)


def legend(ax: Axes, *entries: Any, **options: Any) -> None:
    spacing: dict[str, Any] = {"handlelength": 1.6, "columnspacing": 1.2, "labelspacing": 0.3}
    ax.legend(*entries, fontsize=SMALL_PT, frameon=False, **spacing | options)


def colour_bar(ax: Axes, image: ScalarMappable, label: str, **options: Any) -> None:
    bar = ax.figure.colorbar(image, ax=ax, **options)
    bar.set_label(label, fontsize=FONT_PT)
    bar.ax.tick_params(which="both", labelsize=SMALL_PT, width=0.6)
    bar.ax.yaxis.get_offset_text().set_fontsize(SMALL_PT)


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


def caption(ax: Axes, text: str) -> None:
    """Put a remark above the axes, where it cannot cover data."""
    ax.set_title(textwrap.fill(text, 56), loc="left", fontsize=SMALL_PT, color=GREY)


def caption_of(remarks: Mapping[str, object]) -> str:
    """Join those remarks whose condition, which is their value, holds."""
    return " ".join(text for text, applies in remarks.items() if applies)


def format_of(path: files.PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise VlcsimError(f"{path}: a figure's name ends in .png, .svg or .pdf. Choose one.")
    return kind


def require_savable(path: files.PathLike, inputs: Iterable[files.PathLike]) -> None:
    """Before any long work, refuse a path that cannot be written or that is one of the inputs."""
    format_of(path)
    files.refuse_overwriting(path, inputs)
    files.require_writable(path)


def save(figure: Figure, path: files.PathLike) -> None:
    """Write a figure in the format that its name ends in. It appears only once complete."""
    kind = format_of(path)
    with files.replacing(path) as scratch:
        render(figure, scratch, kind)


def render(figure: Figure, target: Path | IO[bytes], kind: str) -> None:
    """Write a figure as "png", "svg" or "pdf". Warnings of matplotlib become those of vlcsim."""
    # Publishers refuse Type 3 fonts. With a fixed salt and no date, the bytes are repeatable.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with (
        WARNING_FILTERS,  # This lock also protects matplotlib's settings, which are global.
        mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "vlcsim"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", message="Glyph ")
        figure.savefig(target, format=kind, dpi=250, metadata=undated)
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
        with files.all_or_none():
            for path, figure in figures.items():
                save(figure, path)
