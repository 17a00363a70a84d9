"""Sweeps over a grid of scenarios: validate it, run what is missing, and gather the results."""

import functools
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar, cast

import xarray as xr

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, printable, warn
from vlcsim.studies.sweeps.earlier import take_over
from vlcsim.studies.sweeps.grid import Grid
from vlcsim.studies.sweeps.journal import open_journal
from vlcsim.studies.sweeps.plan import Plan
from vlcsim.studies.sweeps.results import RESULT, SCRATCH, TRACES, gather, write
from vlcsim.studies.workers import require_count, require_workers, worker_starter
from vlcsim.studies.workers.jobs import outcomes
from vlcsim.system import ScenarioSource

_MAX_MESSAGES = 10  # Of warnings, and of errors. A large sweep could otherwise fill the screen.
_Sweep = TypeVar("_Sweep", bound=Callable[..., xr.Dataset])


def _or_variants_alone(function: _Sweep) -> _Sweep:
    """Let a call with `variants` leave out `vary`, which the released signature requires."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> xr.Dataset:
        if len(arguments) < 2 and options.get("variants") is not None:
            options.setdefault("vary", {})
        return function(*arguments, **options)

    return cast(_Sweep, call)


@_or_variants_alone
def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]],
    output: files.PathLike | None = None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    replications: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    check: bool = True,
    exact: bool = True,
    exact_only: bool = False,
    keep_traces: bool = False,
    snr_threshold_db: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Run a scenario with every combination of some keys' values, and return the results.

    A run that fails gives a warning, and its cause is in the variable `error`.

    Args:
        scenario: From `load_scenario`, or anything that it takes.
        vary: The values to try, by dotted key, such as {"receiver.fov_deg": [30, 45, 60]}.
            With `variants` it may be left out.
        output: A folder for sweep.nc, in which the same call resumes. None keeps nothing.
        variants: Keys that change together, by name, such as {"narrow": {"receiver.fov_deg": 30,
            "leds.spacing_m": 2}, "unchanged": {}}. They form the dimension `variant`.
        replications: Runs at each point, with seeds that are the same at every point. With a
            larger number and the same `output`, only the new runs are simulated.
        workers: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        check: Check each run, and give its `verdict`. False saves much of the time of short runs.
        exact: Give the exact values too. False saves time in the same way.
        exact_only: Simulate nothing, and give only the exact values.
        keep_traces: Keep each run's trace, in the folder `traces` of `output`.
        snr_threshold_db: As in `summarize`.
        overrides: As in `load_scenario`, for every point.
        plugins: As in `load_scenario`.
        progress: Called with the share of the runs that are done, up to 1.
    """
    require_count("replications", replications)
    require_workers(workers, scheduler)
    files.require_path(output, "output")
    if not isinstance(overrides, Mapping | None):
        raise VlcsimError('Give overrides by key, as in {"receiver.fov_deg": 30}.')
    if keep_traces and exact_only:
        raise VlcsimError("Exact values leave no traces to keep. Ask for one or the other.")
    if exact_only and not exact:
        raise VlcsimError("Exact values are both asked for and turned off. Keep one of the two.")
    if keep_traces and output is None:
        raise VlcsimError("Kept traces need a folder. Give one as output=.")
    grid = Grid(vary, 1 if exact_only else int(replications), variants)
    plan = Plan(
        scenario,
        grid,
        overrides=overrides or {},
        plugins=plugins,
        check=bool(check),
        exact=bool(exact),
        exact_only=bool(exact_only),
        keep_traces=keep_traces,
        snr_threshold_db=snr_threshold_db,
    )
    errors: dict[int, str] = {}
    warned: set[str] = set()
    with ExitStack() as stack:
        # This comes first, so that a wrong address leaves no folder behind.
        start_workers = worker_starter(stack, workers, scheduler, runs=grid.runs)
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        )
        files.require_netcdf_name(folder)
        journal = stack.enter_context(open_journal(folder, plan, is_temporary=output is None))
        _clean_folder(folder, keep_traces=keep_traces)
        if journal.has_other_versions:
            with start_workers(folder.resolve() / SCRATCH, plan.copies) as started:
                take_over(journal, plan, started, folder)
        journal.resume()
        done = {run for run, parts in journal.finished().items() if plan.parts(run) <= parts}
        if keep_traces:
            done = {run for run in done if (folder / plan.trace_file(run)).exists()}
        missing = [run for run in range(grid.runs) if run not in done]
        report = progress or (lambda share: None)
        report(len(done) / grid.runs)
        if missing:
            with start_workers(folder.resolve() / SCRATCH, plan.copies) as started:
                files.require_unchanged(plan.stamps)  # The workers' copies are what was hashed.
                job_of = functools.partial(plan.job, folder=folder)
                for run, outcome in outcomes(started, missing, job_of, alike=grid.replications):
                    if outcome.error:
                        errors[run] = printable(outcome.error)
                    else:
                        journal.add(run, outcome.values, plan.parts(run))
                    done.add(run)
                    for message in outcome.warnings:
                        if message not in warned and len(warned) < _MAX_MESSAGES:
                            warned.add(message)
                            warn(f"{plan.describe(run)}: {message}")
                    report(len(done) / grid.runs)
        gathered = gather(plan, journal, errors)
        if output is not None:
            files.save_answer(lambda: write(gathered, folder / RESULT))
    if errors:
        lines = [f"\n  {plan.describe(run)}: {errors[run]}" for run in sorted(errors)]
        warn(
            f"{len(errors):,} of {grid.runs:,} runs failed; the variable `error` has every cause. "
            f"The same sweep tries them again.{''.join(lines[:_MAX_MESSAGES])}"
        )
    return gathered


def _clean_folder(folder: Path, *, keep_traces: bool) -> None:
    """Remove what a killed sweep left, and make room for traces."""
    shutil.rmtree(folder / SCRATCH, ignore_errors=True)
    try:
        for part in (*folder.glob(f".{RESULT}.*.part"), *folder.glob(f"{TRACES}/.*.part")):
            part.unlink()
        if keep_traces:
            (folder / TRACES).mkdir(exist_ok=True)
    except OSError as error:
        raise files.cannot_write(folder, error) from None
