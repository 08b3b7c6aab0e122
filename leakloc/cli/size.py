"""`leakloc size`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from leakloc.cli import forecast as f
from leakloc.cli import genetic
from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.options import DEFAULT_OUT, NoReport, Out, Seed
from leakloc.design.options import DEFAULT_TIME_LIMIT_S, LAWS, METHODS
from leakloc.evolution.settings import GeneticSettings

_LIMITS, _NETWORK, _METHOD = "Limits", "What the network lacks", "Method"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=_METHOD)


def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL.inp", help="An EPANET model, or a folder or workbook of nodes and pipes.")
    ],
    catalogue: Annotated[str, typer.Argument(metavar="CATALOGUE", help="A table of diameter_mm and cost_per_m.")],
    min_pressure: Annotated[float | None, _option(_LIMITS, "M", "Least pressure at every junction, m.")] = None,
    max_pressure: Annotated[float | None, _option(_LIMITS, "M", "Greatest pressure at every junction, m.")] = None,
    min_velocity: Annotated[float | None, _option(_LIMITS, "V", "Least velocity in new pipes, m/s.")] = None,
    max_velocity: Annotated[float | None, _option(_LIMITS, "V", "Greatest velocity in all pipes, m/s.")] = None,
    limits: Annotated[str | None, _option(_LIMITS, "FILE", "min_pressure_m or max_pressure_m by node.")] = None,
    keep: Annotated[str | None, _option(_LIMITS, "FILE", "Pipes that exist and stay: a table, or 1,2,3.")] = None,
    source_head: Annotated[str | None, _option(_NETWORK, "M", "The source's head, or a range such as 50:100.")] = None,
    lift_cost: Annotated[float | None, _option(_NETWORK, "COST", "Cost of each metre of source head.")] = None,
    roughness: Annotated[float | None, _option(_NETWORK, "VALUE", "Of new pipes: C, mm or n, by formula.")] = None,
    headloss: Annotated[str | None, _option(_NETWORK, "NAME", f"{', '.join(LAWS)}.")] = None,
    method: Annotated[str, _option(_METHOD, "NAME", f"{', '.join(METHODS)}. The first is the default.")] = "auto",
    time_limit: Annotated[
        float | None, _option(_METHOD, "SECONDS", f"Longest search; {DEFAULT_TIME_LIMIT_S:g} unless --evaluations.")
    ] = None,
    evaluations: Annotated[int | None, _option(_METHOD, "N", "A budget of simulations: one answer per seed.")] = None,
    flows: Annotated[str | None, _option(_METHOD, "FILE", "flow_ls by pipe, for lp, lpg and hybrid.")] = None,
    min_segment: Annotated[float, _option(_METHOD, "M", "Shortest segment of a split pipe, m.")] = 0.0,
    one_size: Annotated[bool, _flag("--one-size", "Round split pipes to one size, with repair.")] = False,
    design_velocity: Annotated[float | None, _option(_METHOD, "V", "Of the method velocity, m/s.")] = None,
    settle: Annotated[bool, _flag("--settle", "Repeat the method velocity until the sizes stay.")] = False,
    gradient: Annotated[float | None, _option(_METHOD, "M/KM", "Friction slope of uniform-gradient.")] = None,
    population: genetic.Population = None,
    generations: genetic.Generations = None,
    selection: genetic.Selection = None,
    crossover: genetic.Crossover = None,
    mutation: genetic.Mutation = None,
    crossover_rate: genetic.CrossoverRate = None,
    mutation_rate: genetic.MutationRate = None,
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
            forecast=f.forecast_from_options(inhabitants, allowance, growth_rate, horizon, other_users, peak_factor),
            flows=flows,
            min_segment_m=min_segment,
            one_size=one_size,
            design_velocity_ms=design_velocity,
            settle=settle,
            gradient_m_per_km=gradient,
            genetic=GeneticSettings(
                population=population,
                generations=generations,
                selection=selection,
                crossover=crossover,
                mutation=mutation,
                crossover_rate=crossover_rate,
                mutation_rate=mutation_rate,
            ),
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
