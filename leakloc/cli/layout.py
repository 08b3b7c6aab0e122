"""`leakloc layout`."""

from typing import Annotated, Any

import typer

from leakloc.cli import sizing_options as sizing
from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.forecast import with_forecast_options
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out, Seed
from leakloc.cli.sizing_options import METHOD, option
from leakloc.design.options import METHODS


@with_forecast_options
def command(
    nodes: Annotated[
        str, typer.Argument(metavar="NODES", help="A table of node, x_m, y_m, elevation_m, demand_m3h, capacity_m3h.")
    ],
    catalogue: Annotated[
        str | None, typer.Argument(metavar="[CATALOGUE]", help="A table of diameter_mm and cost_per_m, to size from.")
    ] = None,
    connections: Annotated[int, typer.Option(metavar="K", help="Least pipes per node: 1 is a tree, 2 has loops.")] = 2,
    links: Annotated[str | None, typer.Option(metavar="FILE", help="The links allowed: from, to, length_m.")] = None,
    all_links: Annotated[bool, typer.Option("--all-links", help="Lay every link of --links.")] = False,
    no_bridges: Annotated[
        bool, typer.Option("--no-bridges", help="Only a pipe at a source may cut nodes off, whatever it costs.")
    ] = False,
    source_in_loop: Annotated[bool, typer.Option("--source-in-loop", help="No pipe at all may cut nodes off.")] = False,
    roughness: Annotated[float, typer.Option(metavar="C", help="Hazen-Williams C of the pipes.")] = 130,
    min_pressure: sizing.MinPressure = None,
    max_pressure: sizing.MaxPressure = None,
    min_velocity: sizing.MinVelocity = None,
    max_velocity: sizing.MaxVelocity = None,
    method: Annotated[
        str | None, option(METHOD, "NAME", f"Of sizing: {', '.join(METHODS)} or published. Default: auto.")
    ] = None,
    loop_flow: Annotated[
        float | None, option(METHOD, "M3H", "Published route: the flow in each pipe that closes a loop.")
    ] = None,
    loop_share: Annotated[
        float | None, option(METHOD, "SHARE", "Or that flow as a share of the demand at its end.")
    ] = None,
    loop_slope: Annotated[
        float | None, option(METHOD, "M/KM", "Or as the flow that loses this much in the smallest size.")
    ] = None,
    min_segment: sizing.MinSegment = 0.0,
    one_size: sizing.OneSize = False,
    time_limit: sizing.TimeLimit = None,
    evaluations: sizing.Evaluations = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    *,
    forecast: Any,  # a DemandForecast or None; importing its module would slow --help
) -> None:
    """Lay out the shortest network through given nodes, and size its pipes."""
    from leakloc.api.layout import layout

    with progress_bar() as progress:
        result = layout(
            nodes,
            catalogue,
            connections=connections,
            links=links,
            all_links=all_links,
            no_bridges=no_bridges,
            source_in_loop=source_in_loop,
            forecast=forecast,
            roughness=roughness,
            min_pressure_m=min_pressure,
            max_pressure_m=max_pressure,
            min_velocity_ms=min_velocity,
            max_velocity_ms=max_velocity,
            method=method,
            loop_flow_m3h=loop_flow,
            loop_share=loop_share,
            loop_slope_m_per_km=loop_slope,
            min_segment_m=min_segment,
            one_size=one_size,
            time_limit_s=time_limit,
            evaluations=evaluations,
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
