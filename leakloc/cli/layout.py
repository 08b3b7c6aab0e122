"""`leakloc layout`"""

from typing import Annotated

import typer

from leakloc.cli import forecast as f
from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out, Seed
from leakloc.design.options import DEFAULT_TIME_LIMIT_S, METHODS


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
    min_pressure: Annotated[
        float | None, typer.Option(metavar="M", help="Where NODES gives no least pressure.")
    ] = None,
    max_pressure: Annotated[float | None, typer.Option(metavar="M", help="Where NODES gives no greatest one.")] = None,
    min_velocity: Annotated[float | None, typer.Option(metavar="V", help="Least velocity, m/s.")] = None,
    max_velocity: Annotated[float | None, typer.Option(metavar="V", help="Greatest velocity, m/s.")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Of sizing: {', '.join(METHODS)} or published. Default: auto.")
    ] = None,
    loop_flow: Annotated[
        float | None, typer.Option(metavar="M3H", help="Published route: the flow in each pipe that closes a loop.")
    ] = None,
    loop_share: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="Or that flow as a share of the demand at its end.")
    ] = None,
    loop_slope: Annotated[
        float | None, typer.Option(metavar="M/KM", help="Or as the flow that loses this much in the smallest size.")
    ] = None,
    min_segment: Annotated[float, typer.Option(metavar="M", help="Shortest segment of a split pipe.")] = 0.0,
    one_size: Annotated[bool, typer.Option("--one-size", help="Round split pipes to one size, with repair.")] = False,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help=f"Longest search for sizes; {DEFAULT_TIME_LIMIT_S:g} unless --evaluations."
        ),
    ] = None,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="Simulations allowed for sizing: one answer per seed.")
    ] = None,
    inhabitants: f.Inhabitants = None,
    allowance: f.Allowance = None,
    growth_rate: f.GrowthRate = None,
    horizon: f.Horizon = None,
    other_users: f.OtherUsers = None,
    peak_factor: f.PeakFactor = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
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
            forecast=f.forecast_from_options(inhabitants, allowance, growth_rate, horizon, other_users, peak_factor),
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
