"""The options that commands share."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from vlcsim.scenario import Scenario


def _quieten_dask(address: str | None) -> str | None:
    if address:
        logging.disable()  # Dask logs tracebacks whenever a connection ends.
    return address


ScenarioFile = Annotated[
    Path,
    typer.Argument(metavar="SCENARIO", help="A TOML file, or a name that `vlcsim example` lists."),
]
TraceFile = Annotated[
    Path, typer.Argument(metavar="TRACE", help="A trace that `vlcsim run` wrote.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key, as in receiver.fov_deg=35. Repeat for more keys.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="Load a plugin from this Python file."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
AllShares = Annotated[bool, typer.Option("--all", help="Also print each LED's share of the time.")]
Seed = Annotated[int | None, typer.Option(help="Use this seed instead of the scenario's.")]
SnrThreshold = Annotated[float | None, typer.Option(help="Count an SNR below this as an outage.")]
BerThreshold = Annotated[
    float | None, typer.Option(help="Count a step as an outage if its expected BER is above this.")
]
Format = Annotated[
    str, typer.Option("--format", metavar="png|svg|pdf", help="The file format of the figures.")
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Use so many processes. The default is one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", callback=_quieten_dask, help="Run on the Dask cluster at this address."
    ),
]


def output_option(metavar: str, help: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help)


def figure_option(content: str) -> Any:
    return typer.Option(metavar="FILE", help=f"Draw {content} in this PNG, SVG or PDF file.")


def overrides_from(settings: list[str] | None) -> dict[str, Any]:
    """Return the keys and values of the --set options."""
    from vlcsim.scenario import parse_setting

    return dict(map(parse_setting, settings or ()))


def scenario_from(
    path: Path, settings: list[str] | None, plugins: list[Path] | None, seed: int | None = None
) -> "Scenario":
    """Load a scenario, and apply the options --set, --plugin and --seed."""
    from vlcsim.system import load_scenario

    seeded = {} if seed is None else {"seed": seed}
    return load_scenario(path, overrides_from(settings) | seeded, plugins)
