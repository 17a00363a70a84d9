"""Jobs, what a worker does with one, and how they are handed to the workers.

The distributions of a loaded scenario are plain tables, and its processes carry their own code, so
a worker needs no plugin's file. Each worker has copies of the recordings in its own folder.
"""

import secrets
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import netCDF4
import numpy as np
import scipy

from vlcsim.base import parallel
from vlcsim.base.errors import WARNING_FILTERS, VlcsimError, VlcsimWarning, describe, sentence
from vlcsim.base.version import __version__
from vlcsim.scenario import Scenario, origins
from vlcsim.scenario.recording import recordings_of
from vlcsim.traces import netcdf
from vlcsim.traces.ascii_paths import name_for_writing

VERSIONS = {
    "vlcsim_version": __version__,
    "numpy_version": np.__version__,
    "scipy_version": scipy.__version__,
}


@dataclass(frozen=True)
class Job:
    """One scenario and what to compute for it, as they are sent to a worker."""

    scenario: Scenario
    measure: Callable[[Scenario, Path], dict[str, Any]]  # The path is for a trace.
    copies: Mapping[str, str]  # From `copies_of`.
    keep_as: str | None = None  # Where the trace goes, on the caller's disk.
    versions: Mapping[str, str] = field(default_factory=VERSIONS.copy)


@dataclass
class Outcome:
    """What a worker sends back for a job."""

    values: dict[str, Any] = field(default_factory=dict)  # What the job measured.
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    trace: str | None = None  # A path on the worker's disk.
    worker: str = ""  # Its address, on a cluster.


def copies_of(recordings: Iterable[str]) -> dict[str, str]:
    """Return, for each recording's path, the path of its copy in a worker's folder."""
    return {path: f"{k}/{Path(path).name}" for k, path in enumerate(recordings)}


def perform(job: Job, folder: Path) -> Outcome:
    """Do a job in a worker's folder. Errors and warnings are returned in the outcome."""
    outcome, trace = Outcome(), folder / f"{secrets.token_hex(8)}.nc"
    with parallel.on_one_thread(), WARNING_FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VlcsimWarning)
        try:
            outcome.values = _values(job, folder, trace)
        except VlcsimError as error:
            outcome.error = str(error)
        except Exception as error:
            outcome.error = sentence(describe(error))
    for message in (str(w.message) for w in caught if w.category is VlcsimWarning):
        if str(folder) not in message:  # The caller has already warned of the original recording.
            outcome.warnings.append(message)
    if job.keep_as and not outcome.error:
        outcome.trace = str(trace)
    else:
        trace.unlink(missing_ok=True)
    return outcome


def _values(job: Job, folder: Path, trace: Path) -> dict[str, Any]:
    if job.versions != VERSIONS:
        raise VlcsimError(
            f"The worker has {VERSIONS}, but the sweep has {job.versions}, so their numbers may "
            "differ. Install the same versions on both."
        )
    copied = {
        name: {"recording": own.model_copy(update={"path": str(folder / job.copies[own.path])})}
        for name, own in recordings_of(job.scenario).items()
    }
    values = job.measure(origins.varied(job.scenario, **copied), trace)
    if job.keep_as and copied:  # The trace must name the recordings, not their copies.
        with name_for_writing(trace) as name, netcdf.LOCK, netCDF4.Dataset(name, "a") as file:
            file.setncattr("scenario", job.scenario.to_toml())
    return values


LOST_TWICE = "Its worker died each time. It may be short of memory."


class LostWorker(Exception):
    """The worker died, and the job may or may not be the cause."""


class Workers(Protocol):
    """A process pool or a Dask cluster."""

    last_free_is_next: bool  # Whether a job goes to the worker that was collected from last.

    def capacity(self) -> int:
        """Return how many jobs to have under way."""

    def submit(self, job: Job) -> Future[Outcome]:
        """Start a job."""

    def collect(self, future: Future[Outcome], keep_as: str | None) -> Outcome:
        """Return a finished job's outcome, and move its trace to `keep_as`."""


def outcomes(
    workers: Workers, numbers: Iterable[int], job_of: Callable[[int], Job], *, alike: int = 1
) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's number and outcome as it finishes. A job whose worker dies is tried twice.

    Args:
        workers: They do the jobs.
        numbers: Those of the jobs.
        job_of: Makes a job when it is needed, since all jobs together could fill the memory.
        alike: This many consecutive jobs form a group with the same exact statistics, which can
            cost as much as ten runs. A worker caches the last ones that it computed. So a worker
            stays with its group where that can be arranged, and the others start on other groups.
    """
    waiting: OrderedDict[int, deque[int]] = OrderedDict()  # By group.
    for number in numbers:
        waiting.setdefault(number // alike, deque()).append(number)
    under_way: dict[Future[Outcome], tuple[int, str | None]] = {}
    lost = set()
    while waiting or under_way:
        room = workers.capacity()
        while waiting and len(under_way) < room:
            group, rest = waiting.popitem(last=False)
            number = rest.popleft()
            if rest:
                waiting[group] = rest
                waiting.move_to_end(group, last=workers.last_free_is_next)
            try:
                job = job_of(number)
            except VlcsimError as error:
                yield number, Outcome(error=str(error))
            else:
                under_way[workers.submit(job)] = number, job.keep_as
        # Waking each second lets a cluster grow, and Ctrl-C through on Windows.
        done = wait(under_way, timeout=1, return_when=FIRST_COMPLETED).done
        if not done:
            continue
        future = min(done, key=under_way.__getitem__)
        number, keep_as = under_way.pop(future)
        if (group := number // alike) in waiting:
            waiting.move_to_end(group, last=False)
        try:
            outcome = workers.collect(future, keep_as)
        except LostWorker:
            if number not in lost:
                lost.add(number)
                waiting.setdefault(group, deque()).append(number)
                continue
            outcome = Outcome(error=LOST_TWICE)
        yield number, outcome
