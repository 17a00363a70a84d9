"""Read a recording of a phone's orientation or of people's trajectories, whichever a file holds."""

import functools
import re
from contextlib import suppress
from pathlib import PurePosixPath
from typing import TypeVar

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, sentence, warn
from vlcsim.readers.recordings import phones, rotation_vectors, trajectories, walks, waypoints
from vlcsim.readers.recordings.columns import find_header
from vlcsim.readers.recordings.crowds import Crowd, Track
from vlcsim.readers.recordings.phones import Phone
from vlcsim.readers.recordings.source import Recording
from vlcsim.readers.recordings.table import parse_table
from vlcsim.readers.tables import open_tables
from vlcsim.readers.tables.limits import LIMIT_MB, LimitExceeded, RawTable
from vlcsim.readers.tables.text import text_of

__all__ = ["LIMIT_MB", "Crowd", "Phone", "Track", "load_recording", "read_recording"]

# Of several tables, the one with the earliest of these roles is read. Then the names decide.
_PREFERRED_ROLES = ("qw", "gx", "pitch", "ax", "updown", "id", "x")
_PREFERRED_NAMES = ("orientation|flat", "gravity", "total", "uncalibrated", "acc", "")
_UNWANTED_NAMES = re.compile("watch|wrist|headphone|gyro|magnetom|magnetic.?field|linear")
_UNLIKELY = len(_PREFERRED_ROLES)  # A table of this rank is tried only if there is no better one.

_Content = TypeVar("_Content", Crowd, Phone)
_DESCRIPTIONS = {Crowd: "people's positions", Phone: "a phone's orientation"}


def read_recording(source: Recording, *, prefer_paths: bool = False) -> Phone | Crowd:
    """Read a recording. If it has positions and rotations, `prefer_paths` chooses the positions."""
    with open_tables(source.path, what="recording") as tables:
        return _read_best(tables, source, prefer_paths)


def load_recording(section: str, source: Recording, kind: type[_Content]) -> _Content:
    """Return the recording that a scenario's `section` replays, which must be of this `kind`.

    The file is read again only when it has changed. Messages name the scenario's keys.
    """
    recording = _cached(section, source, files.stamp(source.path))
    if not isinstance(recording, kind):
        raise VlcsimError(
            f"{section}.recording: {source.path} holds {_DESCRIPTIONS[type(recording)]}, but this "
            f"key needs {_DESCRIPTIONS[kind]}. Name another file, or set "
            f"{section}.recording.columns."
        )
    return recording


@functools.lru_cache(maxsize=4)
def _cached(section: str, source: Recording, file_stamp: tuple[int, ...]) -> Crowd | Phone:
    def with_keys(message: object) -> str:
        """Put the scenario's key beside each flag of `vlcsim fit` that a message names."""
        return f"{section}.recording: " + re.sub(
            r"(?<= )--(columns|rate-hz|unit|trim-s)\b",
            lambda flag: f"{section}.recording.{flag[1].replace('-', '_')} ({flag[0]})",
            str(message),
        )

    needs_paths = section == "mobility"
    try:
        recording = read_recording(source, prefer_paths=needs_paths)
    except VlcsimError as error:
        raise VlcsimError(with_keys(error)) from None
    if isinstance(recording, Crowd if needs_paths else Phone):
        for note in recording.notes:
            warn(with_keys(f"{source.path}: {note}"))
    return recording


def _read_best(tables: list[RawTable], source: Recording, prefer_paths: bool) -> Phone | Crowd:
    """Return the best table that can be read, with notes on those that were passed over."""
    ranks = {table: _rank(table, prefer_paths) if len(tables) > 1 else (0, 0) for table in tables}
    tables = sorted(tables, key=lambda table: (ranks[table], len(table.name)))
    faults = []
    for table in [table for table in tables if ranks[table][0] < _UNLIKELY] or tables:
        try:
            recording = _read(table, source, prefer_paths)
        except LimitExceeded:
            raise
        except VlcsimError as error:
            faults.append(f"in {table.where}, {error}" if table.where else str(error))
            continue
        notes = [f"A better table could not be used: {sentence(faults[0])}"] if faults else []
        if alike := [t.where for t in tables if ranks[t] == ranks[table] and t is not table]:
            notes.append(
                f"Of {len(alike) + 1} tables that are alike, {table.where} was read. To read "
                f"another, such as {alike[0]}, save it as a file of its own."
            )
        if isinstance(recording, Phone) and recording.sensor == "quaternion":
            notes += filter(None, map(_note_on_iphone_signs, tables))
        return recording._replace(
            read_as=(table.where, *recording.read_as) if table.where else recording.read_as,
            notes=(*recording.notes, *notes),
        )
    raise VlcsimError(faults[0])


def _rank(table: RawTable, prefer_paths: bool) -> tuple[int, int]:
    """Return a table's rank by its columns, and then by its name. The lowest is the best."""
    name, roles = PurePosixPath(table.name).name.lower(), set()
    with suppress(VlcsimError):
        roles = set(find_header(table.head.split("\n")[:50], prefer_paths=prefer_paths).columns)
    if waypoints.is_ns2(table.head) or ".movements" in name:
        roles = {"id", "x"}
    if _UNWANTED_NAMES.search(name) and "id" not in roles:
        return _UNLIKELY if roles else _UNLIKELY + 1, 0
    if prefer_paths and "x" in roles:
        return -2 if "id" in roles else -1, 0
    by_roles = next((k for k, role in enumerate(_PREFERRED_ROLES) if role in roles), _UNLIKELY)
    by_name = next(k for k, words in enumerate(_PREFERRED_NAMES) if re.search(words, name))
    return by_roles if roles else _UNLIKELY + 1, by_name


def _note_on_iphone_signs(table: RawTable) -> str | None:
    if "metadata" in table.name.lower() and re.search(r"(?s)\bios\b.*\btrue\b", table.head[:999]):
        return (
            "With Standardise Units & Frames on, Sensor Logger may have changed the signs of an "
            "iPhone's quaternion. Compare the tilt and the roll with those of its Gravity.csv."
        )
    return None


def _read(raw: RawTable, source: Recording, prefer_paths: bool) -> Phone | Crowd:
    text = text_of(raw)
    if waypoints.is_ns2(text):
        return walks.prepared(waypoints.read_ns2(text, source), source)
    if not source.columns and (crowd := waypoints.read_bonnmotion(text, raw.name, source)):
        return walks.prepared(crowd, source)
    table = parse_table(text, raw.name, source, prefer_paths=prefer_paths)
    del text  # This frees up to a gigabyte.
    rotation_vectors.refuse_unnamed(table)
    if phones.holds_sensor(table):
        return phones.read_phone(table)
    return walks.prepared(trajectories.read_positions(table), source)
