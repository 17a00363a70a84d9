"""The journal of a sweep's finished runs.

It is an SQLite database, which stays whole if the process is killed. Its lock, which ends with the
process, keeps a second sweep out of the folder.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Set
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError
from vlcsim.studies.sweeps.plan import VERSIONS_PART, Plan
from vlcsim.studies.sweeps.results import RESULT, TRACES
from vlcsim.studies.sweeps.runs import CHECK, EXACT

JOURNAL = "runs.sqlite"
_HOW_TO_RESUME = " An output folder keeps the finished runs: free some space, and sweep again."
_OPTIONAL = frozenset((CHECK, EXACT))
_LEFT_OUT = "left out"  # Among a stored run's values: the optional parts that it lacks, if any.
_REPLICATIONS = "number of replications"  # In a stored identity: the most that were asked for.


class Journal:
    """The values of the finished runs, by the number of the run.

    The database may have more replications than the plan. They are kept for a later sweep.
    """

    def __init__(
        self, database: sqlite3.Connection, path: Path, plan: Plan, stored: Mapping[str, Any]
    ) -> None:
        self._database, self._path, self._identity = database, path, plan.identity
        self._replications, self._rows_per_point = plan.grid.replications, stored[_REPLICATIONS]
        self.has_other_versions = stored[VERSIONS_PART] != self._identity[VERSIONS_PART]

    def resume(self) -> None:
        """Make room for the plan's replications. This happens completely or not at all.

        Of the runs of other versions, only the estimates are kept.
        """
        before, after = self._rows_per_point, max(self._rows_per_point, self._replications)
        if after == before and not self.has_other_versions:
            return
        with _reporting_failure(self._path), self._database as database:
            database.execute("BEGIN")
            rows = database.execute("SELECT run FROM runs ORDER BY run DESC").fetchall()
            for (row,) in rows:  # The last row moves first, so that its new number is free.
                values = self._read(row)
                if self.has_other_versions:
                    values = {k: v for k, v in values.items() if not k.startswith("exact_")}
                    values[_LEFT_OUT] = sorted(_OPTIONAL)
                point, replication = divmod(row, before)
                database.execute(
                    "UPDATE runs SET run = ?, results = ? WHERE run = ?",
                    (point * after + replication, json.dumps(values), row),
                )
            identity = json.dumps(self._identity | {_REPLICATIONS: after})
            database.execute("UPDATE sweep SET identity = ?", [identity])
        self._rows_per_point, self.has_other_versions = after, False

    def finished(self) -> dict[int, Set[str]]:
        """Return the optional parts that each finished run has."""
        return {run: _OPTIONAL.difference(values.get(_LEFT_OUT, ())) for run, values in self}

    def values(self, run: int) -> dict[str, Any]:
        """Return the values of a run, which are empty if it has not finished."""
        return self._read(self._row(run))

    def add(self, run: int, values: Mapping[str, Any], parts: Set[str]) -> None:
        """Store a run with these optional parts. It keeps the other parts that it had before."""
        earlier = self.values(run)
        left_out = {*earlier.get(_LEFT_OUT, () if earlier else _OPTIONAL)} - parts
        text = json.dumps({**earlier, **values, _LEFT_OUT: sorted(left_out)})
        with _reporting_failure(self._path, remark=_HOW_TO_RESUME):
            self._database.execute("REPLACE INTO runs VALUES (?, ?)", (self._row(run), text))

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        with _reporting_failure(self._path):
            for row, values in self._database.execute("SELECT * FROM runs"):
                point, replication = divmod(row, self._rows_per_point)
                if replication < self._replications:
                    yield point * self._replications + replication, json.loads(values)

    def _row(self, run: int) -> int:
        point, replication = divmod(run, self._replications)
        return int(point * self._rows_per_point + replication)

    def _read(self, row: int) -> dict[str, Any]:
        with _reporting_failure(self._path):
            found = self._database.execute("SELECT results FROM runs WHERE run = ?", [row])
            return next((json.loads(text) for (text,) in found.fetchall()), {})


@contextmanager
def open_journal(folder: Path, plan: Plan, *, is_temporary: bool) -> Iterator[Journal]:
    """Start the sweep in `folder` or resume it, and lock the folder meanwhile."""
    path = folder / JOURNAL
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [name for name in (RESULT, TRACES) if (folder / name).exists()]
    except (OSError, ValueError) as error:
        raise files.cannot_write(folder, error) from None
    if taken and not path.exists():
        raise VlcsimError(
            f"{folder}: it holds {taken[0]} but no {JOURNAL}, so that may be another sweep's. "
            "Choose another folder."
        )
    with _reporting_failure(path):
        database = sqlite3.connect(path, timeout=0, isolation_level=None)
    with closing(database):
        with _reporting_failure(path):
            if is_temporary:  # Nobody can resume it, so it need not wait for the disk.
                database.execute("PRAGMA synchronous = OFF")
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS sweep (id INTEGER PRIMARY KEY, identity TEXT);"
                "CREATE TABLE IF NOT EXISTS runs (run INTEGER PRIMARY KEY, results TEXT); COMMIT;"
            )
            new = json.dumps(plan.identity | {_REPLICATIONS: plan.grid.replications})
            database.execute("INSERT OR IGNORE INTO sweep VALUES (0, ?)", [new])
            stored = json.loads(database.execute("SELECT identity FROM sweep").fetchone()[0])
        if part := plan.differing_part(stored):
            raise VlcsimError(
                f"{folder}: it holds a different sweep, which differs in its {part}. "
                "Choose another folder, or delete this one."
            )
        yield Journal(database, path, plan, stored)


@contextmanager
def _reporting_failure(path: Path, remark: str = "") -> Iterator[None]:
    """Turn SQLite's errors into ours. The `remark` is added if the file cannot be written."""
    try:
        yield
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise VlcsimError(
                f"{path.parent}: a sweep is running in this folder. Wait for it, or choose another."
            ) from None
        if isinstance(error, sqlite3.OperationalError):
            raise VlcsimError(f"{files.cannot_write(path, error)}{remark}") from None
        raise VlcsimError(f"{path}: it is damaged ({error}). Choose another folder.") from None
