"""`leakloc step-test`."""

from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import show_result
from leakloc.cli.meters import FlowsFile, Inflow, Outflow
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out
from leakloc.cli.reading_options import with_reading_options
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions


@with_reading_options(without=("pressure_unit", "level_unit", "heads", "model_start", "column_order"))
def command(
    flows: FlowsFile,
    closures: Annotated[Path, typer.Argument(metavar="CLOSURES", help="A table of sections and when each was shut.")],
    inflow: Inflow = None,
    outflow: Outflow = None,
    settle: Annotated[float, typer.Option(metavar="MINUTES", help="Time the flow takes to settle after a valve.")] = 2,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    reading: ReadingOptions = DEFAULT_OPTIONS,
) -> None:
    """Give the loss in each section from a night's valve closures."""
    from leakloc.api.step_test import step_test

    result = step_test(flows, closures, inflow=inflow, outflow=outflow, settle_minutes=settle, reading=reading)
    show_result(result, result.save(out, report=not no_report))
