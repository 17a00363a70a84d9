"""The command line. A command imports what it needs only when it runs, so --help is quick."""

from typing import Annotated

import typer

from vlcsim.base import interrupts
from vlcsim.base.version import __version__
from vlcsim.cli import scenarios, studies, traces
from vlcsim.cli.exits import command, prepare_streams

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vlcsim {__version__}")
        raise typer.Exit


_Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version."),
]


@app.callback()
def _root(version: _Version = False) -> None:
    """Simulate visible-light links to people who walk with a handheld receiver.

    Start with:  vlcsim run corridor -o corridor.nc
    """


for _function in (
    scenarios.example,
    scenarios.run,
    scenarios.stats,
    scenarios.rates,
    scenarios.probe,
    scenarios.map,
    traces.check,
    traces.summary,
    traces.events,
    traces.plot,
    traces.report,
    scenarios.plugins,
    scenarios.fit,
    studies.sweep,
    studies.design,
    studies.calibrate,
):
    app.command()(command(_function))


def main() -> None:
    prepare_streams()
    try:
        app(prog_name="vlcsim")
    finally:
        interrupts.stop_listening()
