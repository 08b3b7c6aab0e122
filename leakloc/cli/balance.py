"""`leakloc balance`."""

from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import show_result
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out
from leakloc.cli.reading_options import with_reading_options
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions

_NOT_FOR_VOLUMES = (
    *("pressure_unit", "level_unit", "flow_unit", "heads", "column_order"),
    *("day_first", "time_zone", "logger_time_zone", "model_start"),
)


@with_reading_options(without=_NOT_FOR_VOLUMES)
def command(
    volumes: Annotated[Path, typer.Argument(metavar="VOLUMES", help="A table with a row per district and period.")],
    model: Annotated[Path | None, typer.Option(metavar="MODEL.inp", help="Gives the length of mains.")] = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    reading: ReadingOptions = DEFAULT_OPTIONS,
) -> None:
    """Work out the water balance, and rank districts by where a search pays most."""
    from leakloc.api.balance import balance

    result = balance(volumes, model=model, reading=reading)
    show_result(result, result.save(out, report=not no_report))
