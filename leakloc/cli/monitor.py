"""`leakloc monitor`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.meters import FlowsFile, Inflow, Outflow
from leakloc.cli.options import DEFAULT_OUT, Crs, NoReport, Out, Seed, Streets
from leakloc.cli.reading_options import Sensors, with_reading_options
from leakloc.errors import InputError
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions


@with_reading_options(without=("column_order",))
def command(
    flows: FlowsFile,
    inflow: Inflow = None,
    outflow: Outflow = None,
    levels: Annotated[Path | None, typer.Option(metavar="FILE", help="Levels of the district's tanks.")] = None,
    tank_area: Annotated[
        list[str] | None, typer.Option(metavar="TANK=M2", help="A tank's area, if no model gives it. May be repeated.")
    ] = None,
    night: Annotated[str, typer.Option(metavar="FROM-TO", help="The hours of the minimum night flow.")] = "01:00-04:00",
    night_use: Annotated[float, typer.Option(metavar="M3H", help="Customers' legitimate use at night, in m3/h.")] = 0,
    night_day_factor: Annotated[
        float | None,
        typer.Option(metavar="H", help="A day's loss over a night hour's; by default from the pressures, or 24."),
    ] = None,
    leak_exponent: Annotated[
        float, typer.Option(metavar="N", help="How the district's leakage follows pressure, for that factor.")
    ] = 1.0,
    model: Annotated[
        Path | None, typer.Option(metavar="MODEL.inp", help="Gives the tanks' shapes, and allows leak searches.")
    ] = None,
    pressures: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Loggers' readings. With a model, each alarm is located.")
    ] = None,
    sensors: Sensors = None,
    streets: Streets = None,
    crs: Crs = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    reading: ReadingOptions = DEFAULT_OPTIONS,
) -> None:
    """Follow a district's night flow, and raise an alarm for each new leak."""
    from leakloc.api.monitor import monitor

    with progress_bar() as progress:
        result = monitor(
            flows,
            inflow=inflow,
            outflow=outflow,
            levels=levels,
            tank_areas_m2=dict(_tank_area(text) for text in tank_area or []),
            night=night,
            night_use_m3h=night_use,
            night_day_factor_h=night_day_factor,
            leak_exponent=leak_exponent,
            model=model,
            pressures=pressures,
            sensors=sensors,
            streets=streets,
            crs=crs,
            reading=reading,
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)


def _tank_area(text: str) -> tuple[str, float]:
    name, _, area = text.rpartition("=")
    if not (name and re.fullmatch(r"\d+([.,]\d*)?", area.strip())):
        raise InputError(f"--tank-area: {text!r} is not a tank's column and its area in m2, as in T1=200.")
    return name, float(area.replace(",", "."))
