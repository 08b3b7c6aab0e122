from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.options import ModelFile, NoReport
from leakloc.cli.reading_options import Baseline, BaselineFlows, Flows, Sensors, with_reading_options
from leakloc.errors import HydraulicError
from leakloc.measurements.options import ReadingOptions

Readings = Annotated[
    Path | None,
    typer.Argument(metavar="READINGS", help="Pressures, or a workbook or folder with all the tables."),
]
OptionalOut = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Also save a report in this folder.")]


@with_reading_options()
def command(
    model: ModelFile,
    readings: Readings = None,
    flows: Flows = None,
    baseline: Baseline = None,
    baseline_flows: BaselineFlows = None,
    sensors: Sensors = None,
    out: OptionalOut = None,
    no_report: NoReport = False,
    *,
    reading: ReadingOptions,
) -> None:
    """Say what was read from a model and its readings, and what is wrong with them."""
    from leakloc.api.check import check

    with progress_bar() as progress:
        result = check(
            model,
            readings,
            flows=flows,
            baseline=baseline,
            baseline_flows=baseline_flows,
            sensors=sensors,
            reading=reading,
            progress=progress,
        )
        saved = result.save(out, report=not no_report) if out else []
    show_result(result, saved)
    if not result.solves:
        raise HydraulicError(f"{model.name} does not solve as it stands. The lines above say where.")
