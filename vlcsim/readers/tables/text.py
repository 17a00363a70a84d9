"""Parse a table's text: the names and units in its header, its separator, and its numbers."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.files import PathLike
from vlcsim.readers.tables.limits import MAX_LINE_CHARACTERS, RawTable

if TYPE_CHECKING:  # It is slow to import, and most scenarios read no table.
    import pandas as pd

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
# Each unit's symbol, and a pattern for the ways in which headers spell it.
UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?|sek|sekunden|с|秒",
    "ms": "ms|msecs?|millis(?:ec(?:ond)?s?)?|мс",
    "us": "[uμ]s|[uμ]secs?|micros(?:ec(?:ond)?s?)?",
    "ns": "ns|nsecs?|nanos(?:ec(?:ond)?s?)?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "g": "g",
    "m/s2": r"m[/_ ]?s\^?-?2|m/s/s|м/с\^?2",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|°",
}
# Anything in brackets at the end of a name, or else a known unit after "/", "_" or a space.
_UNIT = re.compile(rf"[(\[]([^(\[]*)[)\]]$|(?:[/_ ]in)?[/_ ]({'|'.join(UNIT_SPELLINGS.values())})$")
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[^\x00-`])(?=[A-Z])")

HEAD_LINES, _HEAD_CHARACTERS = 300, 2**20  # The header and the first row must be within these.
_SEPARATORS = (";", "\t", ",", " ")  # In order of preference. A space stands for any white space.
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MISSING = ["", "NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "None"]
_LARGEST = 1e30  # No clock or sensor gives more, and its square is still finite.
_CHUNK_ROWS = 2**16  # This bounds the memory, and the rows that one bad cell sends the slow way.


class Column(NamedTuple):
    position: int  # From 0, at the left.
    name: str  # As it is written.
    unit: str  # Empty if the name gives none.
    sign: int = 0  # 1 or −1 if the name starts with + or -, and otherwise 0.


class HeaderCandidate(NamedTuple):
    """A line that may be the header, split at one of the possible separators."""

    line_number: int  # From 1.
    separator: str
    names: list[str]
    is_comment: bool


class Header(NamedTuple):
    """The columns to read, and what the header tells of the rows below it.

    Attributes:
        columns: The columns to read, under keys that the caller chooses.
        line_number: The header's line, from 1. It is 0 if the user listed the columns.
        width: The largest number of cells that a row may have, or None if that is unknown.
        separator: The separator of the rows, or None if it is to be found from their numbers.
    """

    columns: dict[str, Column]
    line_number: int = 0
    width: int | None = None
    separator: str | None = None


class Layout(NamedTuple):
    """All that is needed to parse the rows of a table."""

    columns: dict[str, Column]
    separator: str
    decimal: str
    quoted: bool
    preamble: list[str]  # The lines above the first row.
    text_key: str | None  # The key of a column that holds text, such as people's ids.


def text_of(table: RawTable) -> str:
    """Return a table's text, with typographic minus signs and spaces made plain."""
    return table.text().replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def first_lines(text: str) -> list[str]:
    """Return the lines from which the header and the layout are found."""
    lines = text[:_HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]
    if not any(line.strip() for line in lines):
        raise VlcsimError("the file is empty. Export it again.")
    return lines


def split_cells(line: str, separator: str) -> list[str]:
    line = line[:MAX_LINE_CHARACTERS]
    if separator == " ":  # A unit in brackets belongs to the name before it.
        line = " ".join(line.split()).replace(" (", "(").replace(" [", "[")
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def split_unit(name: str) -> tuple[str, str]:
    """Return the words of a column's name and its unit as it is spelt, both in small letters.

    >>> split_unit("gravityX (m/s^2)"), split_unit("x_in_metres")
    (('gravity x', 'm/s^2'), ('x', 'metres'))
    """
    unit = ""
    if match := _UNIT.search(name.lower()):
        name, unit = name[: match.start()], (match[1] or match[2] or "").strip()
    return " ".join(re.findall(r"[^\W_]+", _CAMEL_CASE_BOUNDARY.sub(" ", name))).lower(), unit


def unit_symbol(unit: str) -> str:
    """Return the symbol of a unit. One that is not known stays as it is spelt.

    >>> unit_symbol("milliseconds since boot"), unit_symbol("lx")
    ('ms', 'lx')
    """
    unit = re.sub(r" (since|from) .*|\b(unix|epoch|utc)\b|^in |\.$", "", unit).strip()
    return next((key for key, forms in UNIT_SPELLINGS.items() if re.fullmatch(forms, unit)), unit)


def header_candidates(lines: list[str], *, containing: str) -> Iterator[HeaderCandidate]:
    """Yield each line that matches the pattern `containing`, once for each separator."""
    for number, line in enumerate(lines, start=1):
        if re.search(containing, line, re.IGNORECASE):
            for separator in _SEPARATORS:
                names = split_cells(line.lstrip("#%/ "), separator)
                yield HeaderCandidate(number, separator, names, is_comment(line))


def find_layout(
    lines: list[str],
    header: Header,
    *,
    numeric: Collection[str],
    text_key: str | None = None,
    other_remedy: str = "",
) -> Layout:
    """Return the separator that gives the most numbers, the decimal mark and the first row.

    Args:
        lines: From `first_lines`.
        header: The columns to read.
        numeric: The keys of the columns that are sure to hold plain numbers.
        text_key: The key of a column that is to be kept as text.
        other_remedy: A sentence to add to the error messages.
    """
    columns, top = header.columns, header.line_number
    positions = [columns[key].position for key in numeric]
    starts_with_text = text_key in columns and columns[text_key].position == 0

    def numbers(line: str, separator: str) -> list[str]:
        row = split_cells(line, separator)
        found = [row[k] for k in positions if k < len(row) and _NUMBER.fullmatch(row[k])]
        # A full row may start with an id such as "#1", which is then no comment.
        is_row = starts_with_text and len(found) == len(positions) and re.match(r"\S\S", line)
        return [] if is_comment(line) and not is_row else found

    separators = [header.separator] if header.separator else _SEPARATORS
    found = {mark: [numbers(line, mark) for line in lines[top:]] for mark in separators}
    separator = max(found, key=lambda mark: sum(map(len, found[mark])))
    # Without a header, a title with a number in it must not be taken for the first row.
    fewest = 1 if top else len(positions) // 2 + 1
    rows = [top + k for k, row in enumerate(found[separator]) if len(row) >= fewest]
    if not rows:
        raise VlcsimError(
            f"there are no rows with numbers for {', '.join(columns)}. Export the table again, "
            f"with plain numbers. {other_remedy}".strip()
        )
    first = split_cells(lines[rows[0]], separator)
    if header.width is not None and any(first[header.width :]):
        raise VlcsimError(
            f"line {rows[0] + 1} has {len(first)} cells under {header.width} names. If its numbers "
            f"have decimal commas, save it with semicolons between cells. {other_remedy}".strip()
        )
    digits = "".join(cell for row in found[separator] for cell in row)
    decimal = "," if digits.count(",") > digits.count(".") else "."
    quoted = any('"' in lines[row] for row in rows)
    text_key = text_key if text_key in columns else None
    return Layout(columns, separator, decimal, quoted, lines[: rows[0]], text_key)


def without_cut_line(text: str, layout: Layout, path: PathLike) -> str:
    """Return the text without its last line, and warn, if that line was cut short."""
    if not _is_cut_short(text, layout):
        return text
    warn(f"{path}: the last line is cut short, so it is left out.")
    return text[: text.rfind("\n")]


def _is_cut_short(text: str, layout: Layout) -> bool:
    """Tell whether a last line without a line end has fewer cells or decimals than those above."""
    *above, last = text[-(2**15) :].split("\n")[-100:]
    row = split_cells(last, layout.separator)
    others = [split_cells(line, layout.separator) for line in above[1:]]
    others = [other for other in others if other and re.match(r"[-+]?\d", other[0])]
    if not any(row) or not others or last.lstrip().startswith(("#", "`")):
        return False
    has_open_quote = last.count('"') % 2 == 1
    if len(row) < min(map(len, others)) or has_open_quote:
        return True
    end = len(row) - 1
    *usual_decimals, last_decimals = (
        len(line[end].partition(layout.decimal)[2]) for line in (*others, row) if line[end:]
    )
    is_read = any(column.position == end for column in layout.columns.values())
    return is_read and len(usual_decimals) >= 20 and last_decimals < min(usual_decimals)


class _TextStream(io.TextIOBase):
    """Gives a header and then a text from `start` on. Unlike StringIO, it copies no large text."""

    def __init__(self, header: str, text: str, start: int) -> None:
        self._pending, self._text, self._start = f"{header}\n", text, start

    def read(self, size: int | None = -1, /) -> str:
        stop = len(self._text) if size is None or size < 0 else self._start + size
        piece = self._pending + self._text[self._start : stop]
        self._pending, self._start = "", stop
        return piece


def read_chunks(text: str, layout: Layout) -> Iterator[pd.DataFrame]:
    """Yield the rows that are not empty, in chunks, with their line numbers as the index.

    The columns are named by the layout's keys. A column with a cell that is not a number comes as
    text, which `to_numbers` converts.
    """
    import pandas as pd

    keys = {str(column.position): key for key, column in layout.columns.items()}
    # With a header of our own, pandas pads short rows and ignores the end of long ones.
    header = layout.separator.join(map(str, range(max(map(int, keys)) + 1)))
    start = sum(len(line) + 1 for line in layout.preamble)
    texts = layout.columns[layout.text_key] if layout.text_key else None
    if text.find("#", start) >= 0:
        # pandas would end a row at any #, also at an id such as "P#1" or a spreadsheet's "#N/A".
        may_start_row = texts and texts.position == 0
        comment_line = r"(?m)^[ \t]*#" + (r"(?![^\s#]).*" if may_start_row else ".*")
        line_end = r'|[ \t]# [^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+$'  # Not within a quoted cell.
        text, start = re.sub(comment_line + line_end, "", text[start:]), 0
    try:
        for chunk in pd.read_csv(
            _TextStream(header, text, start),
            sep=r"\s+" if layout.separator == " " else layout.separator,
            decimal=layout.decimal,
            quoting=csv.QUOTE_MINIMAL if layout.quoted else csv.QUOTE_NONE,
            usecols=list(keys),
            index_col=False,
            skipinitialspace=True,
            dtype={str(texts.position): object} if texts else None,
            keep_default_na=False,  # "NA" may be an id.
            na_values={k: [""] if key == layout.text_key else _MISSING for k, key in keys.items()},
            skip_blank_lines=False,  # This keeps the line numbers.
            chunksize=_CHUNK_ROWS,
            low_memory=False,
        ):
            chunk.index += len(layout.preamble) + 1
            yield chunk.rename(columns=keys).dropna(how="all")
    except (ValueError, OverflowError) as error:
        raise broken_table(error) from None


def broken_table(error: Exception) -> VlcsimError:
    """Return the error to raise when pandas cannot parse a table."""
    return VlcsimError(f"the table is broken ({str(error).strip()}). Look for a stray quote in it.")


def plain_text(column: Any) -> Any:
    """Return a pandas column as stripped text, with characters such as wide digits made plain."""
    return column.astype(str).str.normalize("NFKC").str.strip()


def to_numbers(column: Any, decimal: str) -> Floats:
    """Return a pandas column as numbers, with NaN for each cell that holds no usable number."""
    import pandas as pd

    if column.dtype.kind not in "iuf":
        column = plain_text(column).str.replace(r" *#.*", "", regex=True)
        if decimal == ",":  # A point may then separate thousands, so such a cell is not read.
            column = column.str.replace(".", "?").str.replace(",", ".")
        column = pd.to_numeric(column, errors="coerce")
    values = column.to_numpy(float)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
