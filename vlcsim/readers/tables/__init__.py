"""Read a table of numbers as people and programs save it.

The table may be text with any usual separator, decimal mark and encoding. It may also be in a
workbook, a database, JSON or an archive. `read_table` does the whole job. A reader with its own
rules for columns, such as that of recordings, combines `open_tables` with the module `text`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.files import PathLike
from vlcsim.readers.tables import text
from vlcsim.readers.tables.containers import open_tables
from vlcsim.readers.tables.limits import RawTable
from vlcsim.readers.tables.text import METRES, Column, Header, HeaderCandidate

if TYPE_CHECKING:  # It is slow to import, and most scenarios read no table.
    import pandas as pd

__all__ = ["Table", "open_tables", "read_table", "table_of"]

# These also mark a row of units, although nothing converts them.
_OTHER_UNITS = re.compile(r"(db\w*|k?lu?x|ft|feet|in|inch(es)?|[mnuμµ]?[wva])$")


@dataclass(frozen=True)
class Table:
    """The numeric columns of a table.

    A column's key is its name without the unit, in small letters, with "_" between the words. So
    "X (cm)" has the key "x", and "RSS 1" has "rss_1".

    Attributes:
        path: The file.
        where: The table's location in the file, such as "the sheet Room". Empty for plain text.
        rows: The numbers by key, with NaN for an empty cell. The index is the line number.
        columns: The written name and the unit of each column, by key, from left to right.
    """

    path: PathLike
    where: str
    rows: pd.DataFrame
    columns: dict[str, Column]

    def lengths_m(self, key: str) -> Floats:
        """Return a column in metres, shape (rows,). One without a unit is taken to be in metres."""
        column = self.columns[key]
        if column.unit and column.unit not in METRES:
            raise VlcsimError(
                f"{self.path}: the unit of the column {column.name!r} is not known. Give lengths "
                f"in one of {', '.join(METRES)}."
            )
        return self.rows[key].to_numpy(float) * METRES[column.unit or "m"]


def read_table(path: PathLike, *, required: Collection[str], what: str = "table") -> Table:
    """Read the first table in a file whose header has the `required` keys.

    Titles and comments are skipped. So are columns without a name, such as an index, and columns
    of text. In other columns, a cell that is not a number counts as empty, with a warning. The
    units may stand in a row of their own, below the names.

    Args:
        path: The file.
        required: The keys of the columns that must be there, such as ("x", "y"). See `Table`.
        what: What the file should hold, for messages, such as "measurement".
    """
    with open_tables(path, what=what) as tables:
        headers = [_find_header(table.head.split("\n"), required) for table in tables]
        found = [(table, header) for table, header in zip(tables, headers, strict=True) if header]
        if not found:
            start = tables[0].text().strip().partition("\n")[0][:80]
            raise VlcsimError(
                f"no header names the columns {', '.join(required)}. The table starts: {start!r}. "
                "Add a line with the names of the columns above the numbers."
            )
        if len(found) > 1:
            warn(
                f"{path}: {len(found)} tables have these columns, and {found[0][0].where} was "
                "read. To read another, save it as a file of its own."
            )
        return _parse(path, *found[0], required)


def table_of(frame: pd.DataFrame, *, required: Collection[str]) -> Table:
    """Return a DataFrame as `read_table` would read it. Its rows count as lines, from 0."""
    import pandas as pd

    source = "The DataFrame"
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    columns = _by_key([str(name) for name in frame.columns])
    if missing := [key for key in required if key not in columns]:
        raise VlcsimError(f"{source} has no column {missing[0]}. It needs {', '.join(required)}.")
    cells = pd.DataFrame({key: frame.iloc[:, c.position] for key, c in columns.items()})
    return _numeric(source, "", [cells], columns, ".", required)


def _named_columns(names: list[str]) -> list[tuple[str, Column]]:
    """Return the key and the description of each column that has a name."""
    columns = []
    for position, name in enumerate(names):
        words, unit = text.split_unit(unicodedata.normalize("NFKC", name[:100]))
        if words and not words.startswith("unnamed"):  # pandas gives its index that name.
            column = Column(position, name[:100], text.unit_symbol(unit))
            columns.append((words.replace(" ", "_"), column))
    return columns


def _by_key(names: list[str]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for key, column in _named_columns(names):
        if columns.setdefault(key, column) is not column:
            raise VlcsimError(
                f"the columns {columns[key].name!r} and {column.name!r} have the same name. "
                "Rename one of them."
            )
    return columns


def _find_header(lines: list[str], required: Collection[str]) -> HeaderCandidate | None:
    """Return the line that names the required columns. A title or a comment may name them too."""

    def plausibility(candidate: HeaderCandidate) -> tuple[bool, bool, int]:
        below = lines[candidate.line_number :][:50]
        widths = [len(text.split_cells(line, candidate.separator)) for line in below]
        rows_as_wide = widths.count(len(candidate.names))
        return not candidate.is_comment, candidate.separator != " ", rows_as_wide

    candidates = [
        candidate
        for candidate in text.header_candidates(lines[: text.HEAD_LINES], containing=r"[^\W\d]")
        if dict(_named_columns(candidate.names)).keys() >= set(required)
    ]
    return max(candidates, key=plausibility, default=None)


def _parse(
    path: PathLike, table: RawTable, line: HeaderCandidate, required: Collection[str]
) -> Table:
    columns = _by_key(line.names)
    header = Header(columns, line.line_number)
    if not line.is_comment:  # A comment need not be written like the rows.
        header = header._replace(width=len(line.names), separator=line.separator)
    content = text.text_of(table)
    layout = text.find_layout(text.first_lines(content), header, numeric=columns)
    chunks = list(text.read_chunks(text.without_cut_line(content, layout, path), layout))
    for number, below in enumerate(layout.preamble[line.line_number :], line.line_number + 1):
        cells = text.split_cells(below.lstrip("#% "), layout.separator)
        if units := _units_in(cells, columns):
            columns = _with_units(columns, units, number)
        elif re.search(r"\w", below) and not text.is_comment(below):
            warn(f"{path}: line {number} has neither numbers nor known units, so it is left out.")
    return _numeric(path, table.where, chunks, columns, layout.decimal, required)


def _units_in(cells: list[str], columns: Mapping[str, Column]) -> dict[str, str]:
    """Return the unit of each column by its key, if these cells are a row of units."""
    written = {key: cells[c.position] for key, c in columns.items() if c.position < len(cells)}
    units = {key: text.unit_symbol(cell.lower().strip("()[] -")) for key, cell in written.items()}
    is_known = any(
        unit in text.UNIT_SPELLINGS or _OTHER_UNITS.match(unit) for unit in units.values()
    )
    return {key: unit for key, unit in units.items() if unit} if is_known else {}


def _with_units(
    columns: dict[str, Column], units: Mapping[str, str], line_number: int
) -> dict[str, Column]:
    for key, unit in units.items():
        if columns[key].unit not in ("", unit):
            raise VlcsimError(
                f"line {line_number} gives the column {columns[key].name!r} another unit, "
                f"{unit!r}. Keep one."
            )
    return columns | {key: columns[key]._replace(unit=unit) for key, unit in units.items()}


def _numeric(
    path: PathLike,
    where: str,
    chunks: list[pd.DataFrame],
    columns: Mapping[str, Column],
    decimal: str,
    required: Collection[str],
) -> Table:
    """Return the table of those columns that hold numbers."""
    import pandas as pd

    is_filled = pd.concat([chunk.notna() for chunk in chunks])
    rows = {}
    for key, column in columns.items():
        numbers = np.concatenate([text.to_numbers(chunk[key], decimal) for chunk in chunks])
        is_unreadable = np.isnan(numbers) & is_filled[key].to_numpy()
        if is_unreadable.any() and np.isnan(numbers).all() and key not in required:
            continue  # It is a column of text.
        if is_unreadable.any():
            line = is_filled.index[is_unreadable][0]
            cell = str(next(chunk.at[line, key] for chunk in chunks if line in chunk.index))
            is_grouped = re.match(r"[-+]?\d{1,3}[.,' \u202f]\d{3}", cell)
            warn(
                f"{path}: in the column {column.name!r}, cells that are not numbers count as "
                f"empty. There are {is_unreadable.sum():,}, from line {line} on, which has "
                f"{cell[:30]!r}." + (" Save it without thousands separators." if is_grouped else "")
            )
        rows[key] = numbers
    frame = pd.DataFrame(rows, index=is_filled.index).dropna(how="all")
    return Table(path, where, frame, {key: columns[key] for key in rows})
