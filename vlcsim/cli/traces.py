"""The commands that start from a trace."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

import vlcsim
from vlcsim.base import files
from vlcsim.base.errors import warn
from vlcsim.cli.display import print_blocks, print_json, print_when_saved
from vlcsim.cli.exits import INCONCLUSIVE, MISMATCH
from vlcsim.cli.options import (
    AllShares,
    BerThreshold,
    Format,
    Json,
    Plugins,
    Settings,
    SnrThreshold,
    TraceFile,
    output_option,
    overrides_from,
)

_EXIT_CODES = {"pass": 0, "mismatch": MISMATCH, "inconclusive": INCONCLUSIVE}
_From = Annotated[float | None, typer.Option(help="Leave out the samples before this time.")]
_To = Annotated[float | None, typer.Option(help="Leave out the samples after this time.")]
_User = Annotated[
    int | None, typer.Option(help="Show this user in the views of the room and in the timeline.")
]


def check(
    trace_file: TraceFile,
    against: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help="Use this scenario instead of the trace's own."),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
    show_all: Annotated[bool, typer.Option("--all", help="Also print each test.")] = False,
    as_json: Json = False,
) -> None:
    """Test whether a trace agrees with its scenario.

    It prints the verdict, the tests that failed, and what could not be tested. The exit code is 0
    for a pass, 1 for a mismatch, and 3 if the trace is too short to judge.
    """
    from vlcsim.presentation.blocks import for_command
    from vlcsim.presentation.tables import check_blocks
    from vlcsim.system import load_for_analysis
    from vlcsim.traces.reading import runnable_scenario

    with vlcsim.open_trace(trace_file) as trace:
        overrides = overrides_from(settings)
        if against is not None:
            scenario = load_for_analysis(against, overrides, plugins)
        else:
            scenario = load_for_analysis(runnable_scenario(trace, plugins), overrides)
        result = vlcsim.check(trace, against=scenario)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        verdict, *rest = for_command(check_blocks(result), show_all=show_all)
        print_blocks(verdict, f"Trace: {trace_file}, against {against or 'its scenario'}", *rest)
    raise typer.Exit(_EXIT_CODES[result.verdict])


def summary(
    trace_file: TraceFile,
    snr_threshold_db: SnrThreshold = None,
    ber_threshold: BerThreshold = None,
    fec_ber: Annotated[
        float, typer.Option(help="The highest BER that forward error correction (FEC) corrects.")
    ] = 3.8e-3,
    ping_pong_s: Annotated[
        float,
        typer.Option(help="Count a handover back to the last LED within this time as a ping-pong."),
    ] = 1.0,
    show_all: AllShares = False,
    as_json: Json = False,
) -> None:
    """Print a trace's estimates with 95% confidence intervals."""
    from vlcsim.presentation.blocks import for_command
    from vlcsim.presentation.tables import summary_blocks, summary_document

    result = vlcsim.summarize(
        trace_file,
        snr_threshold_db=snr_threshold_db,
        ber_threshold=ber_threshold,
        fec_ber=fec_ber,
        ping_pong_s=ping_pong_s,
    )
    if as_json:
        print_json(summary_document(result))
    else:
        print_blocks(*for_command(summary_blocks(result), show_all=show_all))


def events(
    trace_file: TraceFile,
    output: Annotated[
        Path | None, output_option("FILE", "Write to this file instead of standard output.")
    ] = None,
) -> None:
    """List handovers, link losses and recoveries as CSV.

    Vertical handovers, between the light and the radio, are listed too.
    """
    if output is not None:
        files.refuse_overwriting(output, [trace_file])
    text = vlcsim.events(trace_file).to_csv(index=False, float_format="%.12g", lineterminator="\n")
    if output is None:
        sys.stdout.write(text)
    else:
        files.write_text(output, text)


def plot(
    trace_file: TraceFile,
    output: Annotated[Path, output_option("DIR", "Write the figures to this folder.")],
    kind: Format = "png",
    from_s: _From = None,
    to_s: _To = None,
    user: _User = None,
    snr_threshold_db: SnrThreshold = None,
    ber_threshold: BerThreshold = None,
    plugins: Plugins = None,
) -> None:
    """Draw all the figures of a trace."""
    from vlcsim.estimation.links import outage_snr
    from vlcsim.presentation.plots import excerpts, gallery, overlay, style
    from vlcsim.traces.reading import as_trace

    folder = style.Folder(output, kind)
    with vlcsim.open_trace(trace_file) as whole:
        trace = overlay.with_distributions(excerpts.between(as_trace(whole), from_s, to_s), plugins)
        # All are drawn before any is saved, so that bad input leaves the folder as it was.
        figures = dict(
            gallery.gallery(
                trace, user=user, snr_threshold_db=snr_threshold_db, ber_threshold=ber_threshold
            )
        )
        maps = gallery.floor_maps(trace, outage_snr(snr_threshold_db, ber_threshold, trace))
    if maps.why_none:
        warn(maps.why_none)
    paths = folder.save(figures | maps.figures, [trace_file, *(plugins or ())])
    print_when_saved(*map(str, paths.values()))


def report(
    trace_file: TraceFile,
    output: Annotated[Path, output_option("FILE", "Write the report to this HTML file.")],
    from_s: _From = None,
    to_s: _To = None,
    user: _User = None,
    snr_threshold_db: SnrThreshold = None,
    ber_threshold: BerThreshold = None,
    plugins: Plugins = None,
) -> None:
    """Write a report of a trace as one HTML page."""
    from vlcsim.presentation.plots import excerpts
    from vlcsim.traces.reading import as_trace

    with files.all_or_none(), vlcsim.open_trace(trace_file) as trace:
        vlcsim.report(
            excerpts.between(as_trace(trace), from_s, to_s),
            output,
            user=user,
            snr_threshold_db=snr_threshold_db,
            ber_threshold=ber_threshold,
            plugins=plugins,
        )
    print_blocks(f"Report: {output}")
