"""A validated sweep: its identity, by which it can be resumed, and the job of each run."""

import functools
import hashlib
import json
import pickle
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vlcsim.base import files, machine
from vlcsim.base.errors import VlcsimError
from vlcsim.estimation.links import outage_snr
from vlcsim.plugins.processes import Process, fingerprint
from vlcsim.plugins.registry import BUILT_IN
from vlcsim.scenario import Scenario, origins
from vlcsim.scenario.recording import recordings_of
from vlcsim.scenario.schema import quantities
from vlcsim.studies.replications import replication_seed
from vlcsim.studies.sweeps import runs
from vlcsim.studies.sweeps.grid import Grid
from vlcsim.studies.workers.jobs import VERSIONS, Job, copies_of
from vlcsim.system import ScenarioSource, load_scenario, system_of
from vlcsim.system.recordings import verify_recordings

VERSIONS_PART = "versions of vlcsim, NumPy and SciPy"
_PROBABILITIES = np.linspace(0.001, 0.999, 101)  # A distribution is hashed by these quantiles.


class Plan:
    """The runs of a sweep, after every point has been loaded and validated.

    Runs are numbered point by point, so that a worker gets the replications of a point in a row.
    """

    def __init__(
        self,
        source: ScenarioSource,
        grid: Grid,
        *,
        overrides: Mapping[str, Any],
        plugins: Iterable[object] | None,
        exact_only: bool,
        keep_traces: bool,
        snr_threshold_db: float | None,
        check: bool = True,
        exact: bool = True,
    ) -> None:
        outage_snr(snr_threshold_db, None)
        if snr_threshold_db is not None and grid.sets("link.min_snr_db"):
            raise VlcsimError(
                "link.min_snr_db is varied, but the SNR threshold would take its place at every "
                "point. Leave one of them out."
            )
        self.grid, self._fixed = grid, overrides
        self.exact_only, self.keep_traces = exact_only, keep_traces
        self.check, self.exact = check and not exact_only, exact
        self.snr_threshold_db = None if snr_threshold_db is None else float(snr_threshold_db)
        self.leds = 0  # The most at any point.
        self.plugins: dict[str, Any] = {}
        self.recordings: dict[str, str] = {}  # The SHA-256 of each path.
        self.stamps: dict[str, tuple[int, ...]] = {}  # Of each, from before it was read.
        self._processes: dict[str, str] = {}  # The fingerprint of each, by its label.
        # By a function's id. Its process is kept, so that no other function can get that id.
        self._functions: dict[int, tuple[Process, str]] = {}
        self._points = hashlib.sha256()
        # Luminaires and plans as each was first read, by their key and how the file is read.
        self._files: dict[tuple[str, str], origins.CarriedFile] = {}
        self._files_at: dict[int, dict[str, origins.CarriedFile]] = {}
        self._scenario_at = functools.lru_cache(maxsize=1)(self._load)
        # The first point of each variant. The source alone may lack what the grid supplies.
        self._starts: list[Scenario] = []
        plugins = list(plugins) if isinstance(plugins, Iterator) else plugins
        for point in range(grid.points):
            try:
                if point == grid.variant_at(point):
                    self._starts.append(load_scenario(source, self._overrides(point), plugins))
                self._validate(point, self._load(point))
            except VlcsimError as error:
                place = f"\nThe sweep was checking {grid.describe(point)}."
                raise VlcsimError(f"{error}{place}") from error.__cause__
        self.first = self._starts[0]
        self.copies = copies_of(self.recordings)
        # Each LED's share and its interval, with room for a copy.
        if grid.runs * self.leds * 48 > machine.free_memory_bytes():
            raise VlcsimError(
                f"The shares of {self.leds:,} LEDs in {grid.runs:,} runs are past the limit of "
                "free memory. Split the sweep."
            )

    def _overrides(self, point: int) -> dict[str, Any]:
        """Return a point's overrides. A table comes before the keys inside it, which refine it."""
        settings = {**self._fixed, **self.grid.overrides(point)}
        return dict(sorted(settings.items(), key=lambda setting: str(setting[0]).count(".")))

    def _validate(self, point: int, scenario: Scenario) -> None:
        """Refuse a point that cannot run, and add what it depends on to the sweep's identity."""
        if self.exact_only and (reason := system_of(scenario).motion.why_no_distribution):
            raise VlcsimError(f"There are no exact statistics: {reason}. Simulate it.")
        paths = [source.path for source in recordings_of(scenario).values()]
        self.stamps = {path: files.stamp(path) for path in paths} | self.stamps
        verify_recordings(scenario)
        self.recordings |= {p: files.sha256(p) for p in paths if p not in self.recordings}
        self._files_at[point] = {
            key: self._files.setdefault((key, repr(file)), file)
            for key, file in origins.carried_files(scenario).items()
        }
        self.leds = max(self.leds, scenario.leds.number)
        self._points.update(json.dumps(origins.origin(scenario).document, sort_keys=True).encode())
        suppliers = origins.origin(scenario).suppliers
        self.plugins |= suppliers
        if any(supplier["plugin"] != BUILT_IN for supplier in suppliers.values()):
            # A plugin's version does not change with a notebook's cell, or with data that it reads.
            for quantity in quantities(scenario).values():
                self._points.update(quantity.fingerprint(_PROBABILITIES).astype("<f4").tobytes())
        for process in origins.processes(scenario).values():
            if id(process.function) not in self._functions:
                pickle.dumps(process)  # This fails now if it cannot be sent to a worker.
                self._functions[id(process.function)] = process, fingerprint(process.function)
            _, own = self._functions[id(process.function)]
            if self._processes.setdefault(process.label, own) != own:  # Two share a name.
                self._points.update(own.encode())

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the numbers, under the names by which a difference is reported."""
        # Stored sweeps hold these names, so they must not change.
        parts = {
            "keys and values": list(self.grid.values.items()),
            "variants": list(self.grid.variants.items()) or None,
            "scenario": origins.origin(self.first).document,
            "choice of exact values only": self.exact_only,
            "SNR threshold": self.snr_threshold_db,
            "recordings": list(self.recordings.values()),
            "luminaires": self._digests("leds.file"),
            "floor plans": self._digests("room.plan"),
            "plugins": self.plugins,
            # None matches a sweep that an older release stored without this part.
            "mobility models or policies": self._processes or None,
            "settings or laws": self._points.hexdigest(),
            VERSIONS_PART: VERSIONS,
        }
        return json.loads(json.dumps(parts))

    def differing_part(self, stored: Mapping[str, Any]) -> str | None:
        """Return the first part in which a stored identity differs, if that rules out resuming."""
        identity, stored = self.identity, dict(stored)
        # A repeated run can show that other versions give the same estimates. It cannot show that
        # for a process, which may act only on rare events.
        if not (self.exact_only or self._processes):
            del identity[VERSIONS_PART]
        for parts in (identity, stored):  # A built-in distribution has the version of vlcsim.
            parts["plugins"] = {
                k: v for k, v in parts["plugins"].items() if v["plugin"] != BUILT_IN
            }
        return next((part for part in identity if identity[part] != stored.get(part)), None)

    def _digests(self, key: str) -> list[str] | None:
        return [file.digest for (own, _), file in self._files.items() if own == key] or None

    def parts(self, run: int) -> set[str]:
        """Return which of the optional parts a run must have. A point needs exact values once."""
        is_first = run % self.grid.replications == 0
        wanted = {runs.CHECK: self.check, runs.EXACT: self.exact and is_first}
        return {part for part, is_wanted in wanted.items() if is_wanted}

    def job(self, run: int, folder: Path) -> Job:
        """Return the job of a run. A kept trace goes into `folder`."""
        kept = str(folder / self.trace_file(run)) if self.keep_traces else None
        return self._job(run, self.parts(run), kept)

    def estimates_job(self, run: int) -> Job:
        """Return a job that gives only the estimates of a run."""
        return self._job(run, set(), None)

    def _job(self, run: int, parts: set[str], keep_as: str | None) -> Job:
        point, replication = divmod(run, self.grid.replications)
        scenario, threshold_db = self._scenario_at(point), self.snr_threshold_db
        if self.exact_only:
            return Job(scenario, functools.partial(runs.exact_only, threshold_db), self.copies)
        return Job(
            origins.varied(scenario, seed=replication_seed(scenario.seed, replication)),
            functools.partial(runs.simulated, threshold_db, parts=parts, keeps_trace=bool(keep_as)),
            self.copies,
            keep_as=keep_as,
        )

    def _load(self, point: int) -> Scenario:
        overrides = self._overrides(point)
        for key, file in self._files_at.get(point, {}).items():  # It may change during the sweep.
            overrides[key] = file.stored()
        start = self._starts[self.grid.variant_at(point)]
        return origins.without_plugins(load_scenario(start, overrides))

    def describe(self, run: int) -> str:
        """Return the settings of a run, as a message names them."""
        point, replication = divmod(run, self.grid.replications)
        return self.grid.describe(point) + (
            "" if self.exact_only else f", replication {replication}"
        )

    def trace_file(self, run: int) -> str:
        """Return the name of a kept trace: the run's index along each dimension."""
        indices = np.unravel_index(run, (*self.grid.shape, self.grid.replications))
        return f"traces/{'-'.join(map(str, indices))}.nc"
