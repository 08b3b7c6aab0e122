"""`leakloc size`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from leakloc.cli import sizing_options as sizing
from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.forecast import with_forecast_options
from leakloc.cli.genetic import with_genetic_options
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out, Seed
from leakloc.cli.sizing_options import LIMITS, METHOD, option
from leakloc.design.options import LAWS, METHODS
from leakloc.evolution.settings import GeneticSettings

_NETWORK = "What the network lacks"


@with_forecast_options
@with_genetic_options
def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL.inp", help="An EPANET model, or a folder or workbook of nodes and pipes.")
    ],
    catalogue: Annotated[str, typer.Argument(metavar="CATALOGUE", help="A table of diameter_mm and cost_per_m.")],
    min_pressure: sizing.MinPressure = None,
    max_pressure: sizing.MaxPressure = None,
    min_velocity: sizing.MinVelocity = None,
    max_velocity: sizing.MaxVelocity = None,
    limits: Annotated[str | None, option(LIMITS, "FILE", "min_pressure_m or max_pressure_m by node.")] = None,
    keep: Annotated[str | None, option(LIMITS, "FILE", "Pipes that exist and stay: a table, or 1,2,3.")] = None,
    source_head: Annotated[str | None, option(_NETWORK, "M", "The source's head, or a range such as 50:100.")] = None,
    lift_cost: Annotated[float | None, option(_NETWORK, "COST", "Cost of each metre of source head.")] = None,
    roughness: Annotated[float | None, option(_NETWORK, "VALUE", "Of new pipes: C, mm or n, by formula.")] = None,
    headloss: Annotated[str | None, option(_NETWORK, "NAME", f"{', '.join(LAWS)}.")] = None,
    method: Annotated[str, option(METHOD, "NAME", f"{', '.join(METHODS)}. The first is the default.")] = "auto",
    time_limit: sizing.TimeLimit = None,
    evaluations: sizing.Evaluations = None,
    flows: Annotated[str | None, option(METHOD, "FILE", "flow_ls by pipe, for lp, lpg and hybrid.")] = None,
    min_segment: sizing.MinSegment = 0.0,
    one_size: sizing.OneSize = False,
    design_velocity: Annotated[float | None, option(METHOD, "V", "Of the method velocity, m/s.")] = None,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Repeat the method velocity until the sizes stay.", rich_help_panel=METHOD)
    ] = False,
    gradient: Annotated[float | None, option(METHOD, "M/KM", "Friction slope of uniform-gradient.")] = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    *,
    genetic: GeneticSettings,
    forecast: Any,  # a DemandForecast or None; importing its module would slow --help
) -> None:
    """Choose the cheapest pipe diameters that keep pressures and velocities within limits."""
    from leakloc.api.size import size

    with progress_bar() as progress:
        result = size(
            model,
            catalogue,
            min_pressure_m=min_pressure,
            max_pressure_m=max_pressure,
            min_velocity_ms=min_velocity,
            max_velocity_ms=max_velocity,
            limits=limits,
            keep=keep,
            method=method,
            time_limit_s=time_limit,
            evaluations=evaluations,
            source_head_m=source_head,
            lift_cost_per_m=lift_cost,
            roughness=roughness,
            headloss=headloss,
            forecast=forecast,
            flows=flows,
            min_segment_m=min_segment,
            one_size=one_size,
            design_velocity_ms=design_velocity,
            repeat=repeat,
            gradient_m_per_km=gradient,
            genetic=genetic,
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
