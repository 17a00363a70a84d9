"""Continue a sweep that other versions of vlcsim, NumPy or SciPy have stored."""

import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.metrics import METRICS
from vlcsim.studies.sweeps.journal import Journal
from vlcsim.studies.sweeps.plan import Plan
from vlcsim.studies.sweeps.results import RESULT
from vlcsim.studies.workers.jobs import Workers, outcomes

_ROUNDING = 1e-9  # Estimates that differ by less than this share are the same.


def take_over(journal: Journal, plan: Plan, workers: Workers, folder: Path) -> None:
    """Repeat one stored run of each point, and refuse the sweep unless its estimates still hold."""
    firsts: dict[int, int] = {}
    for run in sorted(journal.finished()):
        firsts.setdefault(run // plan.grid.replications, run)

    absent: set[str] = set()
    for run, outcome in outcomes(workers, firsts.values(), plan.estimates_job):
        if outcome.error:
            raise VlcsimError(f"{plan.describe(run)}: {outcome.error}")
        stored = journal.values(run)
        for name, metric in METRICS.items():
            # A newer metric may be missing, but not one in dB, where that would mean no signal.
            if name not in stored and outcome.values[name] is not None and not metric.in_db:
                absent.add(name)
            elif not all(_is_same(stored, outcome.values, key) for key in (name, f"{name}_ci")):
                raise VlcsimError(
                    f"{folder}: other versions of vlcsim, NumPy or SciPy stored this sweep, and "
                    f"its {name} no longer holds at {plan.describe(run)}. Choose another folder. "
                    "The manual lists the corrected results."
                )
    kept = ""
    if (folder / RESULT).exists():
        names = (folder / f"earlier-{k}.nc" for k in itertools.count(1))
        copy = next(name for name in names if not name.exists())
        with files.replacing(copy) as scratch:
            shutil.copyfile(folder / RESULT, scratch)
        kept = f" The earlier results are kept in {copy.name}."
    lacking = f" Runs that are not repeated lack {', '.join(sorted(absent))}." if absent else ""
    warn(
        f"{folder}: other versions of vlcsim, NumPy or SciPy stored this sweep. One run of each "
        "point gave the same estimates again. Verdicts and exact values are not reused, so the "
        f"check, unless it is turned off, repeats every run.{lacking}{kept}"
    )


def _is_same(stored: Mapping[str, Any], fresh: Mapping[str, Any], name: str) -> bool:
    one, other = (np.array(values.get(name), float) for values in (stored, fresh))
    return one.shape == other.shape and np.allclose(one, other, _ROUNDING, 0, equal_nan=True)
