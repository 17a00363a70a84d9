"""The commands that start from a scenario, or help to write one."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

import vlcsim
from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.progress import task
from vlcsim.cli.display import print_blocks, print_json, print_when_saved
from vlcsim.cli.options import (
    AllShares,
    Format,
    Json,
    Plugins,
    ScenarioFile,
    Seed,
    Settings,
    figure_option,
    output_option,
    scenario_from,
)

_POSE = ("x_m", "y_m", "tilt_deg", "azimuth_deg", "roll_deg")
_RATE_METRICS = (
    "low_rate_bps",
    "delivered_bps",
    "capacity_bps",
    "outage_probability",
    "zero_rate_probability",
    "wifi_share",
    "vertical_handovers_per_s",
)
_RATE_CASES = {"with_wifi": "With Wi-Fi", "without_wifi": "Without Wi-Fi"}


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The scenario to print.")
    ] = None,
) -> None:
    """List the bundled scenarios, or print one of them."""
    from vlcsim.scenario import reading

    if name is not None:
        print(reading.example(name), end="")
        return
    rows = [(key, reading.example(key).split("\n")[0].lstrip("# ")) for key in reading.examples()]
    print_blocks((("Name", "What it is"), rows))


def run(
    scenario_file: ScenarioFile,
    output: Annotated[Path, output_option("FILE", "Write the trace to this netCDF file.")],
    seed: Seed = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Simulate a scenario, write its trace, and print a summary."""
    from vlcsim.presentation import blocks, tables
    from vlcsim.system.recordings import readings

    scenario = scenario_from(scenario_file, settings, plugins, seed=seed)
    recordings = "".join(f"\n{reading}" for reading in readings(scenario))
    with files.all_or_none():
        with task("Simulating") as progress:
            trace = vlcsim.simulate(scenario, output, progress=progress)
        with trace, task("Summarizing"):
            summary = vlcsim.summarize(trace)
    if as_json:
        print_json(tables.summary_document(summary))
    else:
        brief = blocks.for_command(tables.summary_blocks(summary, brief=True), show_all=False)
        print_blocks(*brief, f"{recordings}\nTrace: {output}")


def stats(
    scenario_file: ScenarioFile,
    ber: Annotated[
        float, typer.Option(help="Find the Es/N0 that gives this bit error rate.")
    ] = 3.8e-3,
    regions_at_m: Annotated[
        float | None,
        typer.Option(metavar="X", help="Also list the two strongest LEDs for each tilt at this x."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    show_all: AllShares = False,
    as_json: Json = False,
) -> None:
    """Compute the exact statistics by numerical integration."""
    from vlcsim.presentation import blocks, exact_tables

    scenario = scenario_from(scenario_file, settings, plugins)
    statistics = vlcsim.exact(scenario)
    document = exact_tables.exact_document(statistics, target_ber=ber, for_table=not as_json)
    if regions_at_m is not None:
        regions = vlcsim.tilt_regions(scenario, x_m=regions_at_m)
        document["tilt_regions"] = regions.to_dict("records")
    if as_json:
        print_json(document)
        return
    output = exact_tables.statistics_blocks(statistics, exact_tables.exact_table(document))
    print_blocks(*blocks.for_command(output, show_all=show_all))
    if regions_at_m is not None:
        table = exact_tables.regions_table(document["tilt_regions"])
        print_blocks(f"\nAt x = {regions_at_m:g} m", table)


def rates(
    scenario_file: ScenarioFile,
    output: Annotated[
        Path | None, output_option("FILE", "Draw the cdf of the rate in this file.")
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Compare the users' rates with and without Wi-Fi.

    Both simulations have the same walks. The 5% quantile is the rate that a user reaches for 95%
    of the time.
    """
    from vlcsim.presentation import blocks, tables
    from vlcsim.presentation.plots import style
    from vlcsim.scenario.origins import input_files

    scenario = scenario_from(scenario_file, settings, plugins, seed=seed)
    cases = {"without_wifi": scenario}
    if scenario.wifi is not None:
        light_only = vlcsim.load_scenario(scenario, {"wifi": None}, plugins)
        cases = {"with_wifi": scenario, "without_wifi": light_only}
    if output is not None:
        style.require_savable(output, input_files(scenario))
    summaries, figure = {}, style.new_figure(4.5, 3)
    ax = figure.subplots()
    with tempfile.TemporaryDirectory() as folder:
        for key, case in cases.items():
            with task(_RATE_CASES[key]) as progress:
                trace = vlcsim.simulate(case, Path(folder) / f"{key}.nc", progress=progress)
            with trace:
                summaries[key] = vlcsim.summarize(trace)
                if output is not None:
                    vlcsim.plot_rate(trace, ax=ax, label=_RATE_CASES[key], plugins=plugins)
    if output is not None:
        files.save_answer(lambda: style.save(figure, output))
    if as_json:
        names = [name + suffix for name in _RATE_METRICS for suffix in ("", "_ci")]
        print_json({key: {n: getattr(own, n) for n in names} for key, own in summaries.items()})
        return
    first, columns = next(iter(summaries.values())), {_RATE_CASES[k]: summaries[k] for k in cases}
    table = tables.comparison_table(columns, _RATE_METRICS)
    print_blocks(tables.summary_title(first), table, *blocks.paragraphs(first.notes))
    if output is not None:
        print_when_saved(f"\nFigure: {output}")


def probe(
    scenario_file: ScenarioFile,
    at: Annotated[
        str,
        typer.Option(
            metavar="X,Y[,TILT,AZIMUTH,ROLL]",
            help="The receiver's position in metres, and its angles in degrees in the room frame.",
        ),
    ],
    heading_deg: Annotated[
        float, typer.Option(help="The direction that the user faces, which positions the body.")
    ] = 0,
    z_m: Annotated[
        float | None,
        typer.Option(
            help="The receiver's height. The default is receiver.height_m, or its median."
        ),
    ] = None,
    figure: Annotated[Path | None, figure_option("the impulse and frequency responses")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Describe the channel at one position and orientation.

    It prints each LED's DC gain, delay spread and bandwidth, and the SNR and the illuminance.
    """
    from vlcsim.presentation.map_tables import probe_blocks, probe_document
    from vlcsim.scenario.origins import input_files

    pose: dict[str, Any] = _parse_pose(at) | {"heading_deg": heading_deg}
    if z_m is not None:
        pose["z_m"] = z_m
    scenario = scenario_from(scenario_file, settings, plugins)
    point, response = vlcsim.probe(scenario, **pose), None
    try:
        response = vlcsim.impulse_response(scenario, **pose)
    except VlcsimError as error:
        if figure is not None:
            raise
        warn(f"There is no delay spread or bandwidth. {error}")
    if figure is not None and response is not None:
        from vlcsim.presentation.plots import channel, style

        style.require_savable(figure, input_files(scenario))
        files.save_answer(lambda: style.save(channel.response_figure(response, point.gain), figure))
    document = pose | probe_document(point, response)
    if as_json:
        print_json(document)
        return
    print_blocks(*probe_blocks(scenario, document))
    if figure is not None:
        print_when_saved(f"Figure: {figure}")


def _parse_pose(text: str) -> dict[str, float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not 2 <= len(numbers) <= len(_POSE):
        raise VlcsimError(
            f"--at: {text!r:.60} is not a pose. Give X,Y and up to three angles, as in 4,0,-30."
        )
    return dict.fromkeys(_POSE, 0.0) | dict(zip(_POSE, numbers, strict=False))


def map(
    scenario_file: ScenarioFile,
    output: Annotated[Path, output_option("DIR", "Write the maps to this folder.")],
    cell_m: Annotated[
        float | None,
        typer.Option(
            help="The largest spacing of the grid's points. The default is 0.1, or more on a large "
            "floor."
        ),
    ] = None,
    kind: Format = "png",
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Draw maps of illuminance, received power, SNR and outage."""
    from vlcsim.maps.area import affordable_cell_m
    from vlcsim.maps.summary import map_summary
    from vlcsim.presentation.map_tables import map_blocks
    from vlcsim.presentation.plots import maps, style
    from vlcsim.scenario.origins import input_files

    folder = style.Folder(output, kind)
    scenario = scenario_from(scenario_file, settings, plugins)
    if cell_m is None:  # These limits keep the command quick. They are choices.
        cell_m = affordable_cell_m(scenario, positions=40_000, gains=500_000)
    floor = vlcsim.coverage(scenario, cell_m=cell_m)
    paths = folder.save(maps.map_figures(floor), input_files(scenario))
    document = {}
    for name, summary in map_summary(scenario, floor).items():
        label, unit, _ = maps.layer_of(scenario, name)
        document[name] = {"name": label, "unit": unit, **summary, "file": str(paths[name])}
    document["outage_probability"]["error"] = 100 * floor.outage_error.max().item()
    if as_json:
        print_json(document)
    else:
        print_blocks(*map_blocks(scenario, floor, document))


def plugins(
    scenario_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="Use this scenario's plugins and parameters."),
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Test that each one meets the plugin contract.")
    ] = False,
    settings: Settings = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """List or test distributions, mobility models and policies."""
    from vlcsim.plugins.catalogue import catalogue
    from vlcsim.plugins.registry import Registry
    from vlcsim.scenario.origins import origin
    from vlcsim.scenario.schema import quantities

    registry, written = None, []
    if scenario_file is not None:
        scenario = scenario_from(scenario_file, settings, plugins)
        registry = origin(scenario).registry
        written = [(quantity.written, quantity.kind) for quantity in quantities(scenario).values()]
    elif settings:
        raise VlcsimError("--set changes a scenario, but none is named. Add its file.")
    entries, faults = catalogue(registry or Registry(plugins or ()), written, verify=verify)
    if as_json:
        print_json(entries)
    else:
        _print_catalogue(entries)
    if faults:
        raise VlcsimError("\n".join(str(fault) for fault in faults)) from faults[0].__cause__


def _print_catalogue(entries: list[dict[str, str]]) -> None:
    """Print the distributions, and then each kind of process in a table of its own."""
    processes = {"mobility": "Mobility model", "association": "Policy"}
    details = [key for key in entries[0] if key not in ("law", "kind", "parameters")]
    headings = [key.capitalize() for key in details]
    rows = [list(entry.values()) for entry in entries if entry["kind"] not in processes]
    print_blocks((["Distribution", "Kind", "Parameters", *headings], rows))
    for kind, noun in processes.items():
        keys = ("law", "parameters", *details)
        if rows := [[entry[key] for key in keys] for entry in entries if entry["kind"] == kind]:
            print_blocks("", ([noun, "Options", *headings], rows))


def fit(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING", help="A file with a phone's orientation or people's positions."
        ),
    ],
    columns: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Name the columns in order, as in t,qx,qy,qz,qw."),
    ] = None,
    rate_hz: Annotated[
        float | None, typer.Option(help="The rows or frames per second of a file without times.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="m|cm|mm|METRES", help="The unit of the positions.")
    ] = None,
    trim_s: Annotated[float, typer.Option(help="Leave out so many seconds at each end.")] = 0,
    heat_map_m: Annotated[
        float | None,
        typer.Option(help="Print where people were, as a heat map with cells of this size."),
    ] = None,
    figure: Annotated[Path | None, figure_option("the recording and the fit")] = None,
    as_json: Json = False,
) -> None:
    """Fit a recording, and print it as a section of a scenario."""
    from vlcsim.presentation.fits import fit_blocks

    result = vlcsim.fit(
        recording,
        columns=columns,
        rate_hz=rate_hz,
        unit=unit,
        trim_s=trim_s,
        figure=figure,
        heat_map_m=heat_map_m,
    )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print_blocks(*fit_blocks(str(recording), result))
