"""`leakloc calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.options import ModelFile, NoReport, Out, Seed
from leakloc.cli.reading_options import Flows, Sensors, with_reading_options
from leakloc.measurements.options import ReadingOptions

SettingsFile = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE.toml", help="Groups, bounds and logged boundaries.")
]
CalibrationFolder = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="DIR", help="The results of `leakloc calibrate`, to search with."),
]


@with_reading_options()
def command(
    model: ModelFile,
    pressures: Annotated[
        Path, typer.Argument(metavar="PRESSURES", help="Pressures, tank levels and source heads.", show_default=False)
    ],
    flows: Flows = None,
    sensors: Sensors = None,
    fit: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Any of patterns, demands, roughness, valves, settings, offsets. By default, all that the readings "
            "determine.",
        ),
    ] = None,
    settings: SettingsFile = None,
    method: Annotated[
        str, typer.Option(metavar="local|global", help="global starts from a genetic search, and takes longer.")
    ] = "local",
    seed: Seed = 0,
    out: Out = Path("leakloc-calibration"),
    no_report: NoReport = False,
    *,
    reading: ReadingOptions,
) -> None:
    """Make a model match the field: patterns, demands, roughness, valves and logger offsets."""
    from leakloc.api.calibrate import calibrate

    with progress_bar() as progress:
        result = calibrate(
            model,
            pressures,
            flows,
            sensors=sensors,
            fit=fit,
            settings=settings,
            method=method,  # type: ignore[arg-type]  # checked there
            reading=reading,
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
