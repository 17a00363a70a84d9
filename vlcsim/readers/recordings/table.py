"""A recording's table: its numbers by role, people's ids, its clock, and its unusable rows."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import NDArray

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.readers.recordings.columns import LABELS, find_header, listed_header
from vlcsim.readers.recordings.source import Recording
from vlcsim.readers.tables import text
from vlcsim.readers.tables.text import SECONDS, Column, Layout

if TYPE_CHECKING:  # It is slow to import, and most scenarios read no table.
    import pandas as pd

GAP_STEPS = 10  # A step in time is a gap only if it is this many times the median. It is a choice.
_MAX_UNUSABLE_SHARE = 0.2  # Of the rows. With more, the file is probably misread. It is a choice.
_DAY_S = 86_400
# A median step below each bound means that unit. They fit any rate from 0.5 Hz to 500 Hz.
_TIME_UNIT_BELOW = {"s": 2, "ms": 2e3, "us": 5e5, "ns": np.inf}
# A comment such as "framerate: 25" or "Sample period (ms) = 20". The groups are the word for a
# period, a unit in brackets, the number, and a unit after it.
_STATED_RATE = re.compile(
    r"(?i)(?:frame ?rate|\bfps|(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq\w*|"
    r"(time|period|interval)))(?: ?[(\[](\w+)[)\]])?\W{1,5}([0-9]{1,5}(?:[.,][0-9]{1,20})?)"
    r" ?(k?hz|[muµ]?s(?=ec|\b))?"
)
# A comment such as "x/cm" or "coordinates (in metres)". The group is the unit's prefix.
_STATED_UNIT = re.compile(
    r"(?i)(?:\bx ?[/(\[]|\bcoordinates \(?in |\bunits?\W{1,3})"
    r"(c|m|centi|milli)?m(?:eters?|etres?)?\b"
)
_NUMERIC_ID = re.compile(r"[-+]?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]{1,3})?")


@dataclass
class RecordingTable:
    """The table of a recording while it is being read.

    Attributes:
        rows: The numbers by role, NaN where a cell holds none. The index is the line number.
        columns: The position, written name, unit and sign of each role's column.
        preamble: The text above the first row, which may state a rate or a unit.
        first_rows: The cells of the first rows, as text, in every column.
        name: The name of the file, archive member or sheet.
        source: The user's keys for reading it.
        notes: Sentences for the user about what may be wrong.
        read_as: Phrases for the user about how the columns and units were understood.
    """

    rows: pd.DataFrame
    columns: dict[str, Column]
    preamble: str
    first_rows: list[list[str]]
    name: str
    source: Recording
    notes: list[str]
    read_as: list[str] = field(default_factory=list)

    def __getitem__(self, roles: Sequence[str]) -> Floats:
        """Return the values of some columns, shape (rows, roles)."""
        return self.rows[list(roles)].to_numpy(float)

    def has(self, *roles: str) -> bool:
        return self.columns.keys() >= set(roles)

    def names(self, roles: Sequence[str]) -> str:
        """Return the names of some columns as the file has them, for a message."""
        return ", ".join(self.columns[role].name for role in roles)

    def columns_flag(self, roles: Sequence[str], names: Sequence[str]) -> str:
        """Return the --columns that gives these roles new names, and keeps the clock and the id."""
        labels = {role: role for role in ("t", "frame", "id") if self.has(role)}
        listed = {}
        for role, name in (labels | dict(zip(roles, names, strict=True))).items():
            position, _, unit, _ = self.columns[role]
            listed[position] = f"{name}_{unit}" if unit in (*SECONDS, "deg", "rad") else name
        return "--columns " + ",".join(listed.get(k, "_") for k in range(max(listed) + 1))

    def keep(self, usable: Bools, expected: str) -> None:
        """Leave out a few unusable rows with a warning, or raise if there are many.

        Args:
            usable: Shape (rows,).
            expected: What a usable row holds, for the message.
        """
        lines = self.rows.index[~usable]
        if lines.size:
            fault = f"line {lines[0]} does not hold {expected}"
            fault += f", nor do {lines.size - 1:,} more" if lines.size > 1 else ""
            if lines.size > max(_MAX_UNUSABLE_SHARE * usable.size, 1):
                raise VlcsimError(
                    f"{fault}. Save plain numbers, without thousands separators, or say which "
                    "column is which with --columns."
                )
            warn(f"{self.source.path}: {fault}. Such rows are left out.")
            self.rows = self.rows[usable]
        if len(self.rows) < 2:
            raise VlcsimError("there are fewer than two usable rows. Record for longer.")

    def keep_complete(self, roles: Sequence[str]) -> None:
        """Keep the rows that have these values, and a time and an id if the table has those."""
        needed = [role for role in ("id", "t", "frame") if self.has(role)] + list(roles)
        self.keep(np.isfinite(self[needed].sum(axis=1)), f"a value for each of {', '.join(needed)}")

    @property
    def length_unit(self) -> str:
        """The unit of x that its name or a comment states. It is empty if there is none."""
        unit = self.columns["x"].unit
        if not unit and (stated := _STATED_UNIT.search(self.preamble)):
            return (stated[1] or "")[:1].lower() + "m"
        return unit

    @property
    def rate_hz(self) -> float | None:
        """The rate that the user gave, or else the one that a comment states, or else None."""
        stated = _STATED_RATE.search(self.preamble)
        if self.source.rate_hz or not stated:
            return self.source.rate_hz
        value = float(stated[3].replace(",", "."))
        unit = (stated[4] or stated[2] or "").lower().replace("µ", "u")
        if value and unit in SECONDS:  # The unit decides, because HyperIMU calls its period a rate.
            return 1 / (value * SECONDS[unit])
        is_period = stated[1] is not None
        if is_period or not value:
            return None
        return value * 1000 if unit == "khz" else value

    def times_s(self) -> Floats:
        """Return each row's time from the earliest, in seconds rounded to microseconds."""
        path, has_frames = self.source.path, self.has("frame")
        if self.has("t"):
            ticks, tick_s = self[["t"]][:, 0], self._time_unit_s()
            if self.source.rate_hz:
                warn(f"{path}: the table has times, so the rate that was given is unused.")
        else:
            ticks = self[["frame"]][:, 0] if has_frames else np.arange(len(self.rows), dtype=float)
            if self.rate_hz is None:
                lack = "counts frames" if has_frames else "has no column of times"
                raise VlcsimError(f"the table {lack}, and states no rate. Give it with --rate-hz.")
            tick_s = 1 / self.rate_hz
            counted = f"frames from {self.names(['frame'])}," if has_frames else "rows"
            stated = "" if self.source.rate_hz else ", as the file states"
            self.read_as.append(f"{counted} at {self.rate_hz:g} Hz{stated}")
        time_s = np.round((ticks - ticks.min()) * tick_s, 6)
        is_faster_than_100_khz = time_s.max() < 1e-5 * np.unique(ticks).size
        if not 0 < time_s.max() < 1e9 or is_faster_than_100_khz:
            raise VlcsimError(
                f"the times span {time_s.max():.3g} s, which cannot be right. Name the clock with "
                "its unit in --columns, as in t_ms, or skip it with _ and give --rate-hz."
            )
        return time_s

    def _time_unit_s(self) -> float:
        """Return the unit of the times: as stated, or as the median step of a person implies."""
        _, name, unit, _ = self.columns["t"]
        if unit in SECONDS or unit == "clock":
            written_as = "as a clock" if unit == "clock" else f"in {unit}"
            self.read_as.append(f"time from {name}, {written_as}")
            return SECONDS.get(unit, 1.0)
        if unit:
            raise VlcsimError(
                f"the times are in '{unit[:20]}', which is not known. Name the clock in --columns "
                f"with one of {', '.join(SECONDS)}, as in t_ms, or skip it with _ and give "
                "--rate-hz."
            )
        ordered = self.rows.sort_values("t")
        steps = (ordered.groupby("id") if self.has("id") else ordered)["t"].diff()
        step = steps[steps > 0].median()
        unit = next((unit for unit, bound in _TIME_UNIT_BELOW.items() if step < bound), "s")
        if unit == "s" and 1e12 < ordered["t"].iloc[0] < 5e12:  # Milliseconds since 1970, at 1 kHz.
            unit = "ms"
        self.read_as.append(f"time from {name}, in {unit} to judge by its steps")
        return SECONDS[unit]


def parse_table(
    content: str, name: str, source: Recording, *, prefer_paths: bool
) -> RecordingTable:
    """Parse the text of the table `name`. See `columns.identify` for `prefer_paths`."""
    lines = text.first_lines(content)
    if source.columns is None:
        header = find_header(lines, prefer_paths=prefer_paths)
    else:
        header = listed_header(source.columns, prefer_paths=prefer_paths)
    layout = text.find_layout(
        lines,
        header,
        numeric=[role for role in header.columns if role not in LABELS],
        text_key="id",
        other_remedy="Or say which column is which with --columns.",
    )
    notes: list[str] = []
    top = len(layout.preamble)
    first_rows = [
        text.split_cells(line, layout.separator)
        for line in lines[top:-1]  # The last line may be cut short.
        if line.strip() and not text.is_comment(line)
    ]
    if source.columns and not text.is_comment(lines[top]) and _starts_with_summary(first_rows):
        layout = layout._replace(preamble=lines[: top + 1])
        notes.append(f"Line {top + 1} has more numbers than the rows below it, so it is left out.")
    try:
        rows, has_dates = _parse_rows(text.without_cut_line(content, layout, source.path), layout)
    except (ValueError, OverflowError) as error:
        raise text.broken_table(error) from None
    columns = dict(layout.columns)
    if has_dates:
        columns["t"] = columns["t"]._replace(unit="clock")
    if "id" in rows:
        rows = _with_numbered_people(rows, notes, id_starts_line=columns["id"].position == 0)
    preamble = "\n".join(layout.preamble)
    return RecordingTable(rows, columns, preamble, first_rows, name, source, notes)


def _starts_with_summary(rows: list[list[str]]) -> bool:
    """Tell whether the first row has more numbers than any other, as a line of ranges has."""
    counts = [sum(bool(_NUMERIC_ID.fullmatch(cell)) for cell in row) for row in rows]
    return len(rows) > 5 and counts[0] > max(counts[1:]) + 1


def _parse_rows(content: str, layout: Layout) -> tuple[pd.DataFrame, bool]:
    """Return the rows that are not empty, and whether their times were written as dates."""
    import pandas as pd

    chunks, has_dates = [], None
    for chunk in text.read_chunks(content, layout):
        if has_dates is None:
            has_dates = "t" in chunk and chunk["t"][:20].astype(str).str.contains(":").mean() > 0.5
        for role in chunk.columns.drop("id", errors="ignore"):
            values = _dates_s(chunk[role]) if has_dates and role == "t" else chunk[role]
            chunk[role] = text.to_numbers(values, layout.decimal) * (layout.columns[role].sign or 1)
        chunks.append(chunk)
    rows = pd.concat(chunks)
    if has_dates and rows["t"].max() < _DAY_S:  # These are times of day, and may pass midnight.
        # The period is half a day, because a 12-hour clock also starts again at noon.
        rows.loc[rows["t"].notna(), "t"] = np.unwrap(rows["t"].dropna(), period=_DAY_S / 2)
    return rows, bool(has_dates)


def _dates_s(column: Any) -> Any:
    """Convert dates to seconds. Of a date that is not ISO 8601, only the time of day is read."""
    import pandas as pd

    column = text.plain_text(column).str.replace(",", ".")
    dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    if dates.notna().any():
        return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    clock = column.str.extract(r"([0-9]{1,2}):([0-9]{2}):([0-9]{2})[.:]?([0-9]*)")
    hours, minutes, seconds = (clock[part].astype(float) for part in range(3))
    return 3600 * hours + 60 * minutes + seconds + ("0." + clock[3].fillna("")).astype(float)


def _with_numbered_people(
    rows: pd.DataFrame, notes: list[str], *, id_starts_line: bool
) -> pd.DataFrame:
    """Replace each id, which is text, by the person's number from 0.

    People are ordered by id if most ids are numbers, and otherwise by their first appearance.
    """
    ids = rows["id"].map({name: name.strip() or None for name in rows["id"].dropna().unique()})
    if id_starts_line:
        # A # may then start an id or a comment. A comment has no numbers, or is the row of another
        # person with a # before it.
        names = set(ids.dropna().unique())
        marked = {name for name in names if name[0] == "#"}
        is_comment = ids.isin(marked) & rows["x"].isna()
        is_comment |= ids.isin({name for name in marked if name[1:] in names})
        rows, ids = rows[~is_comment], ids[~is_comment]
    ids = _with_one_spelling(ids, rows.get("t", rows.get("frame", 0)), notes)
    people = list(ids.dropna().unique())
    numbers = {id_: Decimal(id_.replace(",", ".")) for id_ in people if _NUMERIC_ID.fullmatch(id_)}
    if len(numbers) >= len(people) / 2:
        people.sort(key=lambda name: numbers.get(name, Decimal("inf")))
    return rows.assign(id=ids.map({name: k for k, name in enumerate(people)}).astype(float))


def _with_one_spelling(ids: pd.Series, time: object, notes: list[str]) -> pd.Series:
    """Join ids such as Ann and ANN, or 7 and 7.0, unless they are ever seen at the same time."""
    import pandas as pd

    first_spelling: dict[str, str] = {}
    usual = {}
    for name in ids.dropna().unique():
        folded = re.sub(r"[.,]0*$", "", unicodedata.normalize("NFKC", name).casefold())
        usual[name] = first_spelling.setdefault(folded, name)
    if len(first_spelling) == len(usual):
        return ids
    seen = pd.DataFrame({"id": ids, "usual": ids.map(usual), "time": time}).drop_duplicates()
    distinct = set(seen["usual"][seen.duplicated(["usual", "time"])])
    joined = {name: to for name, to in usual.items() if name != to and to not in distinct}
    if not joined:
        return ids
    name, to = next(iter(joined.items()))
    notes.append(f"Ids such as {name[:40]} and {to[:40]} are taken for one person.")
    return ids.map(joined).fillna(ids)


def split_at_gaps(time_s: Floats, *, gap_s: float) -> list[slice]:
    """Split increasing times at each step that is longer than `gap_s` and `GAP_STEPS` medians."""
    steps_s = np.diff(time_s)
    limit_s = max(gap_s, GAP_STEPS * float(np.median(steps_s))) if steps_s.size else gap_s
    edges = [0, *(np.flatnonzero(steps_s > limit_s) + 1).tolist(), time_s.size]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def smooth(time_s: Floats, values: NDArray[Any], *, sigma_s: float, trend: bool) -> NDArray[Any]:
    """Return values convolved with exp(−t²/2σ²), a low-pass filter without delay or overshoot.

    Args:
        time_s: Shape (n,), increasing, evenly spaced or not.
        values: Shape (n,), real or complex.
        sigma_s: σ. A sine of frequency f is scaled by exp(−2π²σ²f²).
        trend: Continue the slope beyond each end, as suits a trajectory. Otherwise mirror the ends.
    """
    grid_s, step_s = np.linspace(time_s[0], time_s[-1], time_s.size, retstep=True)
    if time_s.size < 3 or step_s > 2 * sigma_s:
        return values
    half_width = min(int(4 * sigma_s / step_s), time_s.size - 1)
    kernel = scipy.signal.windows.gaussian(2 * half_width + 1, sigma_s / step_s)
    even = np.interp(grid_s, time_s, values)
    padded = np.pad(even, half_width, mode="reflect", reflect_type="odd" if trend else "even")
    return np.interp(
        time_s, grid_s, scipy.signal.oaconvolve(padded, kernel / kernel.sum(), "valid")
    )
