"""The tables in Excel workbooks, SQLite, HDF5, JSON and XML, each converted to text.

The library calamine would read both Excel formats. It is not used because it allocates every cell
up to the farthest one, and aborts the interpreter if that fails.
"""

import importlib
import io
import itertools
import math
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any
from xml.parsers import expat

import numpy as np

from vlcsim.base.errors import VlcsimError
from vlcsim.readers.tables.limits import (
    HEAD_SIZE,
    LIMIT_MB,
    MAX_COLUMNS,
    LimitExceeded,
    RawTable,
    UnpackingBudget,
)

# openpyxl streams the sheets, but keeps the rest of a workbook in memory.
_MAX_SHEETS_MB, _MAX_REST_MB = 256, 32
_MAX_EXCEL_ROWS = 2**20  # Excel's own limit.
_TABLES_IN_METRES = ("trajectory_data", "trajectory")  # JuPedSim's, and the Jülich archive's.
_MAX_METADATA, _MAX_HDF5_OBJECTS, _HDF5_BLOCK_ROWS = 30, 10_000, 2**12
_MAX_DEPTH = 32
# JSON and XML are parsed in chunks. A parser scans an unfinished value again with every chunk, so
# a value that spans many chunks would take quadratic time.
_CHUNK_BYTES = 2**20
_DEPTH_LIMIT, _VALUE_LIMIT = f"{_MAX_DEPTH} levels of nesting", "1 MB for one value"


def _optional_library(name: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise VlcsimError(
            f"reading {purpose} needs {name}. Install the extra vlcsim-mobility[recordings], with "
            'pip install ".[recordings]" in a clone. Or export the table as CSV.'
        ) from None


def read_xls(content: bytes, budget: UnpackingBudget) -> list[RawTable]:
    """Return the sheets of a workbook in Excel's old binary format."""
    xlrd = _optional_library("xlrd", "an .xls workbook")
    log = io.StringIO()  # Otherwise xlrd prints its remarks to standard output.
    _refuse_sector_cycle(xlrd.compdoc.CompDoc(content, log).SSAT)
    book = xlrd.open_workbook(file_contents=content, logfile=log, ragged_rows=True, on_demand=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        # The value of an error cell is a code, which would be read as a number.
        return "error" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(number: int) -> Iterator[Iterator[object]]:
        return (map(value, row) for row in book.sheet_by_index(number).get_rows())

    return [budget.table("sheet", name, rows(k)) for k, name in enumerate(book.sheet_names())]


def _refuse_sector_cycle(next_sector: list[int]) -> None:
    """Raise if a chain of sectors never ends. xlrd would follow it until the memory is full."""
    later = np.array([*next_sector, -1])
    later[(later < 0) | (later >= len(next_sector))] = -1
    for _ in range(len(next_sector).bit_length()):  # Each round doubles the number of steps.
        later = later[later]
    if later.max() >= 0:
        raise ValueError("its sectors form a ring")


def read_xlsx(content: bytes, archive: zipfile.ZipFile, budget: UnpackingBudget) -> list[RawTable]:
    """Return the sheets of an .xlsx workbook, whose `content` is already open as `archive`."""
    openpyxl = _optional_library("openpyxl", "an .xlsx workbook")
    members = archive.infolist()
    sheet_bytes = sum(m.file_size for m in members if m.filename.startswith("xl/worksheets/"))
    other_bytes = sum(m.file_size for m in members) - sheet_bytes
    if sheet_bytes > _MAX_SHEETS_MB * 2**20 or other_bytes > _MAX_REST_MB * 2**20:
        raise LimitExceeded(
            f"{_MAX_SHEETS_MB} MB of sheets and {_MAX_REST_MB} MB of other content in a workbook"
        )
    budget.spend(sheet_bytes + other_bytes)
    # openpyxl expands XML entities and trusts the stated sizes, so both are checked first.
    for member in members:
        stated, member.file_size = member.file_size, member.file_size + 1
        with archive.open(member) as file:
            unpacked = file.read(member.file_size)
        if len(unpacked) != stated:
            raise zipfile.BadZipFile("a false size")
        with suppress(expat.ExpatError):  # Not every member is XML.
            _visit_xml(unpacked, lambda tag, attributes: None)
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    budget.callback(book.close)

    def rows(sheet: Any) -> Iterator[tuple[object, ...]]:
        sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
        filled = sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True)
        for row in itertools.islice(filled, _MAX_EXCEL_ROWS):
            blanks = row.count(None)
            has_only_trailing_blanks = blanks > 0 and row[-blanks:].count(None) == blanks
            yield row[:-blanks] if has_only_trailing_blanks else row

    return [budget.table("sheet", sheet.title, rows(sheet)) for sheet in book.worksheets]


def _header_rows(name: str, metadata: list[Any], header: Sequence[str]) -> list[Sequence[str]]:
    """Return a comment for each (key, value) of a table's metadata, and then its header."""
    metadata = metadata[:_MAX_METADATA]
    if name in _TABLES_IN_METRES:
        metadata.append(("unit", "m"))
    return [*([f"# {key!s:.40}: {value!s:.40}"] for key, value in metadata), header]


def read_sqlite(content: bytes, budget: UnpackingBudget) -> list[RawTable]:
    """Return the tables of a database. One named "metadata" becomes comments above the others."""
    import sqlite3

    database = budget.enter_context(closing(sqlite3.connect(":memory:")))
    # Bytes 18 and 19 may ask for write-ahead mode, which a database in memory cannot use.
    database.deserialize(content[:18] + b"\1\1" + content[20:])
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 2**24)
    database.text_factory = lambda text: text.decode(errors="replace")

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    # Only stored values are read. A view, a virtual table or a generated column would run code.
    stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    tables = {}
    for (name,) in database.execute(stored):
        header = [row[1] for row in database.execute(f"PRAGMA table_info({quoted(name)})")]
        query = f"SELECT {', '.join(map(quoted, header[:MAX_COLUMNS]))} FROM {quoted(name)}"
        tables[name] = header[:MAX_COLUMNS], query
    metadata = []
    if "metadata" in tables and len(tables["metadata"][0]) == 2:
        metadata = database.execute(tables.pop("metadata")[1]).fetchmany(_MAX_METADATA)
    return [
        budget.table(
            "table",
            name,
            itertools.chain(_header_rows(name, metadata, header), database.execute(query)),
        )
        for name, (header, query) in tables.items()
    ]


def read_hdf5(content: bytes, budget: UnpackingBudget) -> list[RawTable]:
    """Return each one-dimensional dataset with named fields. Its attributes become comments."""
    h5py = _optional_library("h5py", "HDF5")
    file = budget.enter_context(h5py.File(io.BytesIO(content), "r"))
    tables, visited = [], itertools.count(1)

    def rows(name: str, data: Any) -> Iterator[Sequence[object]]:
        # Text of varying length is not read, because the library may hang on it in a damaged file.
        numeric = [key for key in data.attrs if data.attrs.get_id(key).dtype.kind in "iuf"]
        metadata = [(key, data.attrs[key].flat[0]) for key in numeric]
        header = [key for key in data.dtype.names if data.dtype[key].kind in "iufS"][:MAX_COLUMNS]
        yield from _header_rows(name, metadata, header)
        if header:
            for start in range(0, data.size, _HDF5_BLOCK_ROWS):
                yield from data.fields(header)[start : start + _HDF5_BLOCK_ROWS].tolist()

    def visit(name: str, data: Any) -> None:
        if next(visited) > _MAX_HDF5_OBJECTS or name.count("/") > _MAX_DEPTH:
            raise LimitExceeded(
                f"{_MAX_HDF5_OBJECTS:,} objects or {_MAX_DEPTH} levels in an HDF5 file"
            )
        if isinstance(data, h5py.Dataset) and data.dtype.names and data.ndim == 1:
            if data.external or data.is_virtual:
                raise VlcsimError(
                    f"the dataset {name[:80]} is stored in other files. Export it as CSV."
                )
            if max(data.size, math.prod(data.chunks or ())) * data.dtype.itemsize > LIMIT_MB << 20:
                raise LimitExceeded(f"{LIMIT_MB / 1024:g} GB unpacked")
            tables.append(budget.table("dataset", name, rows(name, data)))

    file.visititems(visit)  # This follows no link to another file.
    return tables


class _Records:
    """Collects rows that are given as {column name: value} into one table."""

    def __init__(self, budget: UnpackingBudget) -> None:
        budget.spend(tables=1)
        self._budget, self._rows = budget, io.StringIO()
        self._names: dict[str, object] = {}  # Only the keys and their order matter.

    def add(self, row: dict[str, object]) -> None:
        if len(self._names) < MAX_COLUMNS:
            self._names |= row
        self._rows.write(self._budget.line(map(row.get, self._names)))

    def table(self, name: str, where: str) -> RawTable:
        text = self._budget.line(self._names) + self._rows.getvalue()
        return RawTable(name, where, text[:HEAD_SIZE], lambda: text)


def read_json(content: bytes, budget: UnpackingBudget) -> list[RawTable]:
    """Return a table for each value of the key "sensor", or else for each list of objects.

    A row is an object in a list, or on a line of its own. An object inside a row adds columns.
    """
    ijson = _optional_library("ijson", "JSON")
    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, multiple_values=True)
    tables: dict[str, tuple[str, _Records]] = {}
    # For each open level: the row being filled (None in a list), and the keys that lead to it.
    levels: list[tuple[dict[str, object] | None, str]] = []
    row: dict[str, object] | None = None
    path = key = ""
    row_count, is_nested_root = 0, False
    for start in range(0, len(content) + _CHUNK_BYTES, _CHUNK_BYTES):
        if chunk := content[start : start + _CHUNK_BYTES]:
            parser.send(chunk)
        else:
            parser.close()
        if not events and len(chunk) == _CHUNK_BYTES:
            raise LimitExceeded(_VALUE_LIMIT)
        for event, value in events:
            if event == "map_key":
                key = path + value[:100]
            elif event in ("start_map", "start_array"):
                levels.append((row, path))
                if len(levels) > _MAX_DEPTH:
                    raise LimitExceeded(_DEPTH_LIMIT)
                if event == "start_array":
                    row, path = None, path if row is None else key
                else:
                    is_nested_root |= len(levels) == 2 and row is not None
                    row, path = ({}, "") if row is None else (row, f"{key} ")
            elif event in ("end_map", "end_array"):
                finished, (row, path) = row, levels.pop()
                if finished and row is None:
                    row_count += 1
                    name = str(finished.pop("sensor", path))[:80]
                    folded = unicodedata.normalize("NFKD", name).casefold().strip(" .")
                    if folded not in tables:
                        tables[folded] = name, _Records(budget)
                    tables[folded][1].add(finished)
            elif row is not None and len(row) < MAX_COLUMNS:
                row[key] = value
        events.clear()
    if is_nested_root and row_count == 1:
        raise VlcsimError(
            "this JSON has objects within objects, as Pathfinder writes them, and no list of rows. "
            "Export CSV instead. A table of trajectories needs id, t, x and y."
        )
    return [rows.table(name, f"the JSON rows {name}".strip()) for name, rows in tables.values()]


def _visit_xml(
    content: bytes, visit: Callable[[str, dict[str, str]], None], encoding: str | None = None
) -> None:
    """Call `visit` with each element's tag and attributes, without building a tree."""
    parser, depth = expat.ParserCreate(encoding), 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > _MAX_DEPTH:
            raise LimitExceeded(_DEPTH_LIMIT)
        visit(tag, attributes)

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*declaration: Any) -> None:
        raise VlcsimError("the XML has a DOCTYPE, and entities are never expanded. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse
    for start in range(0, len(content), _CHUNK_BYTES):
        stop = start + _CHUNK_BYTES
        parser.Parse(content[start:stop], stop >= len(content))
        if parser.CurrentByteIndex < start - _CHUNK_BYTES:
            raise LimitExceeded(_VALUE_LIMIT)


def read_sumo_xml(content: bytes, budget: UnpackingBudget) -> list[RawTable]:
    """Return the pedestrians in SUMO's floating car data, which is the only XML that is read."""
    records, root, time, count = _Records(budget), "", None, 0
    vehicles: set[tuple[str | None, str | None]] = set()  # Their places in this time step.

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal root, time, count
        root = root or tag
        place = attributes.get("x"), attributes.get("y")
        if tag == "timestep":
            time = attributes.get("time")
            vehicles.clear()
        elif tag == "vehicle":
            vehicles.add(place)
        # A passenger comes after its vehicle and has the same place, but need not name it.
        elif tag == "person" and time and not attributes.get("vehicle") and place not in vehicles:
            count += 1
            keys = ("x", "y", "id", "z") if "z" in attributes else ("x", "y", "id")
            records.add({"t_s": time} | {key: attributes.get(key) for key in keys})

    _visit_xml(content, visit, "utf-8")  # It was converted to UTF-8, whatever it declares.
    if not count:
        raise VlcsimError(
            f"this is XML, <{root[:40]}>, with no <person> on foot in a <timestep>. From SUMO, "
            "export --fcd-output of a run with pedestrians. From other programs, export a table "
            "as CSV. A table of trajectories needs id, t, x and y."
        )
    return [records.table("person", "SUMO's persons on foot")]
