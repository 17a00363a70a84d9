"""The commands that run many scenarios: a sweep over a grid, a design search and a calibration."""

import re
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vlcsim
from vlcsim.base import files
from vlcsim.base.errors import VlcsimError
from vlcsim.base.progress import task
from vlcsim.cli.display import print_blocks, print_json, print_when_saved
from vlcsim.cli.exits import BAD_INPUT, INFEASIBLE
from vlcsim.cli.options import (
    Json,
    Plugins,
    ScenarioFile,
    Scheduler,
    Settings,
    SnrThreshold,
    Workers,
    figure_option,
    output_option,
    overrides_from,
    scenario_from,
)

if TYPE_CHECKING:
    from vlcsim.presentation.designs import Design


def sweep(
    scenario_file: ScenarioFile,
    output: Annotated[Path, output_option("DIR", "Write the results to this folder.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,…",
            help="Vary a key over a list or START:STOP:STEP. Repeat for more keys.",
        ),
    ] = None,
    variants_file: Annotated[
        Path | None,
        typer.Option(
            "--variants",
            metavar="FILE",
            help="Run each table of this TOML file, whose keys change together.",
        ),
    ] = None,
    replications: Annotated[
        int,
        typer.Option(metavar="N", help="The number of runs at each point. It can be raised later."),
    ] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_check: Annotated[bool, typer.Option("--no-check", help="Do not check the runs.")] = False,
    no_exact: Annotated[
        bool, typer.Option("--no-exact", help="Do not compute exact values.")
    ] = False,
    exact_only: Annotated[
        bool, typer.Option("--exact-only", help="Compute only exact values, without simulating.")
    ] = False,
    keep_traces: Annotated[
        bool, typer.Option("--keep-traces", help="Keep each run's trace in DIR/traces.")
    ] = False,
    snr_threshold_db: SnrThreshold = None,
    show: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Show this metric, such as ber. Repeat for more."),
    ] = None,
    baseline_settings: Annotated[
        list[str] | None,
        typer.Option(
            "--baseline",
            metavar="KEY=VALUE",
            help="Show the paired difference from this value of a varied key, or from "
            "variant=NAME. Repeat for more keys.",
        ),
    ] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print every run as CSV instead of the table.")
    ] = False,
    plot: Annotated[Path | None, figure_option("the metrics against the first key")] = None,
    heat_map: Annotated[Path | None, figure_option("a heat map over two keys")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Run a scenario for every combination of some keys' values.

    The results are collected in DIR/sweep.nc. To resume an interrupted sweep, give the same command
    again. If a run fails, the others still finish and the exit code is 2.
    """
    from vlcsim.presentation import sweep_tables
    from vlcsim.studies.sweeps.grid import Grid
    from vlcsim.studies.sweeps.variants import read_variants

    variants = read_variants(variants_file) if variants_file else None
    grid = Grid(_axes(vary or ()), 1, variants)
    baseline = _baseline(baseline_settings or (), grid.labels)
    if baseline and exact_only:
        raise VlcsimError("A paired difference needs runs. Leave out --baseline or --exact-only.")
    sweep_tables.require_metrics(show or (), exact_only=exact_only)
    if plot or heat_map:
        _require_drawable(dict(zip(grid.labels, grid.shape, strict=True)), output, plot, heat_map)
    try:
        with task("Sweeping") as progress:
            results = vlcsim.sweep(
                scenario_file,
                grid.values,
                output,
                variants=variants,
                replications=replications,
                check=not no_check,
                exact=not no_exact,
                workers=workers,
                scheduler=scheduler,
                exact_only=exact_only,
                keep_traces=keep_traces,
                snr_threshold_db=snr_threshold_db,
                overrides=overrides_from(settings),
                plugins=plugins,
                progress=progress,
            )
    except KeyboardInterrupt:
        print("Finished runs are kept, and the same command resumes.", file=sys.stderr)
        raise
    names = list(dict.fromkeys(show or sweep_tables.default_metrics(results)))
    if plot or heat_map:
        from vlcsim.presentation.plots import sweeps
        from vlcsim.presentation.plots.style import save

        for path, draw in ((plot, sweeps.lines), (heat_map, sweeps.heat_map)):
            if path:
                files.save_answer(partial(save, draw(results, names), path))
    if as_csv:
        sys.stdout.write(sweep_tables.as_csv(results, names, baseline))
    else:
        print_blocks(*sweep_tables.sweep_blocks(results, names, baseline))
        print_when_saved(f"Results: {output / 'sweep.nc'}")
    if (results["error"] != "").any():
        raise typer.Exit(BAD_INPUT)


def _axes(texts: Iterable[str]) -> dict[str, Iterable[Any]]:
    from vlcsim.studies.sweeps.grid import parse_axis

    axes: dict[str, Iterable[Any]] = {}
    for key, values in map(parse_axis, texts):
        if key in axes:
            raise VlcsimError(f"{key}: it is varied twice. List all its values in one --vary.")
        axes[key] = values
    return axes


def _baseline(texts: Iterable[str], labels: Mapping[str, Any]) -> dict[str, Any]:
    """Return the baseline's value of each key, and refuse one that is not in the sweep."""
    from vlcsim.estimation.differences import baseline_indices
    from vlcsim.scenario import parse_setting

    baseline = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if key in baseline:
            raise VlcsimError(f"{key}: --baseline names it twice. Keep one.")
        # A variant's name is any text, and need not be a TOML value.
        is_label = key in labels and value in labels[key].tolist()
        baseline[key] = value if is_label else parse_setting(text)[1]
    if baseline:
        baseline_indices(labels, baseline)
    return baseline


def _require_drawable(
    sizes: Mapping[str, int], output: Path, plot: Path | None, heat_map: Path | None
) -> None:
    """Refuse a figure before the first run, if it could not be drawn or saved after the last."""
    from vlcsim.presentation.plots import sweeps
    from vlcsim.presentation.plots.style import format_of

    if plot == heat_map:
        raise VlcsimError(f"{plot}: both figures have this name. Give each its own.")
    for path, choose_keys in ((plot, sweeps.line_keys), (heat_map, sweeps.map_keys)):
        if path is None:
            continue
        choose_keys(sizes)
        format_of(path)
        if not (path.parent.is_dir() or output.resolve().is_relative_to(path.parent.resolve())):
            raise VlcsimError(f"{path}: the folder {path.parent} does not exist. Create it.")


def design(
    scenario_file: ScenarioFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW:HIGH", help="Search this range of a key. Repeat for up to six keys."
        ),
    ] = None,
    at_most: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="Set an upper limit, as in outage_probability=0.01."),
    ] = None,
    at_least: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="Set a lower limit, as in mean_illuminance_lx=300."),
    ] = None,
    minimize: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Minimize this varied key, this metric, or leds.count."),
    ] = None,
    maximize: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Maximize this varied key, this metric, or leds.count."),
    ] = None,
    place_leds: Annotated[
        bool,
        typer.Option(
            "--place-leds",
            help="Move each LED. Without a limit or an objective, minimize the outage.",
        ),
    ] = False,
    output: Annotated[
        Path | None, output_option("FILE", "Write the answer to this scenario file.")
    ] = None,
    figure: Annotated[Path | None, figure_option("the trade-off around the answer")] = None,
    max_duration_s: Annotated[
        float | None, typer.Option(help="Simulate each candidate for at most this time.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Find the best values of some keys within given limits.

    The exit code is 1 if no candidate is feasible. Ctrl-C stops the search and shows the best
    candidate so far.
    """
    from vlcsim.studies.designs import Interrupted

    if max(len(minimize or ()), len(maximize or ())) > 1:
        raise VlcsimError(
            "There are two objectives. Keep one, and make the other a limit. For a grid's fewest "
            "lamps, minimize leds.count."
        )
    ranges = _parse_numbers("--vary", vary, "KEY=LOW:HIGH", "receiver.fov_deg=20:85")
    most, least = (
        {name: x for name, (x,) in _parse_numbers(flag, texts, "NAME=X", example).items()}
        for flag, texts, example in (
            ("--at-most", at_most, "outage_probability=0.01"),
            ("--at-least", at_least, "delivered_bps=9e4"),
        )
    )
    try:
        with task("Searching") as progress:
            best = vlcsim.design(
                scenario_from(scenario_file, settings, plugins),
                ranges,
                at_most=most,
                at_least=least,
                minimize=minimize[0] if minimize else None,
                maximize=maximize[0] if maximize else None,
                place_leds=place_leds,
                output=output,
                figure=figure,
                max_duration_s=max_duration_s,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except Interrupted as interrupt:
        _print_design(interrupt.best, as_json=as_json)
        raise
    _print_design(best, as_json=as_json)
    if not as_json and (output or figure):
        print_blocks("")
        if output:
            print_when_saved(
                f"Scenario: {output}" if best.feasible else f"{output} was not written."
            )
        if figure:
            print_when_saved(f"Figure: {figure}")
    if not best.feasible:
        raise typer.Exit(INFEASIBLE)


def calibrate(
    scenario_file: ScenarioFile,
    readings: Annotated[
        Path,
        typer.Argument(
            metavar="READINGS", help="A table of x, y, and a column for each LED or one of lux."
        ),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW:HIGH", help="Fit a key within this range. Repeat for up to six keys."
        ),
    ] = None,
    detection_limit: Annotated[
        float | None,
        typer.Option(metavar="X", help="Take a reading at or below this as too weak to measure."),
    ] = None,
    no_scales: Annotated[
        bool, typer.Option("--no-scales", help="Keep the LEDs' levels, and fit only their unit.")
    ] = False,
    output: Annotated[
        Path | None, output_option("FILE", "Write the fitted scenario to this file.")
    ] = None,
    figure: Annotated[
        Path | None, figure_option("measured against predicted, and a map of the residuals,")
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Compare a scenario with measured light, and fit some of its keys to it.

    Errors are in optical dB. Without --vary, no key is fitted.
    """
    from vlcsim.presentation.calibrations import calibration_blocks, calibration_document

    ranges = _parse_numbers("--vary", vary, "KEY=LOW:HIGH", "leds.half_power_angle_deg=20:85")
    fit = vlcsim.calibrate(
        scenario_from(scenario_file, settings, plugins),
        readings,
        ranges,
        detection_limit=detection_limit,
        scales=not no_scales,
        output=output,
        figure=figure,
    )
    if as_json:
        print_json(calibration_document(fit))
        return
    written = {"Scenario": output, "Figure": figure}
    print_blocks(*calibration_blocks(fit))
    print_when_saved(*(f"{k}: {path}" for k, path in written.items() if path))


def _parse_numbers(
    flag: str, texts: Iterable[str] | None, form: str, example: str
) -> dict[str, Any]:
    """Return the numbers of each NAME=X or KEY=LOW:HIGH, as a tuple for each name."""
    found = {}
    for text in texts or ():
        name, _, rest = (part.strip() for part in text.partition("="))
        try:
            numbers = tuple(float(part.replace("−", "-")) for part in rest.split(":"))
        except ValueError:
            numbers = ()
        if not name or len(numbers) != 1 + form.count(":"):
            hint = " Write 1% as 0.01, and 0,5 as 0.5." if re.search(r"%|\d,\d", rest) else ""
            raise VlcsimError(f"'{text}' is not {form}. For example: {flag} {example}.{hint}")
        if name in found:
            raise VlcsimError(f"{name}: {flag} names it twice. Keep one.")
        found[name] = numbers
    return found


def _print_design(best: "Design", *, as_json: bool) -> None:
    from vlcsim.presentation.designs import design_blocks, design_document

    if as_json:
        print_json(design_document(best))
    else:
        print_blocks(*design_blocks(best))
