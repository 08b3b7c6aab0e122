"""`leakloc place`."""

from typing import Annotated

import typer

from leakloc.cli.console import progress_bar, show_result
from leakloc.cli.options import DEFAULT_OUT, ModelFile, NoReport, Out, Seed


def command(
    model: ModelFile,
    count: Annotated[int, typer.Option(metavar="N", help="How many loggers in all, those kept included.")],
    keep: Annotated[str, typer.Option(metavar="A,B", help="Junctions that have a logger, or a file of them.")] = "",
    candidates: Annotated[
        str | None, typer.Option(metavar="FILE", help="The only junctions that may get one, such as hydrants.")
    ] = None,
    flows: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="The flow meters: links, reservoirs or 'inflow'. [default: sources and pumps]"
        ),
    ] = None,
    no_flows: Annotated[bool, typer.Option("--no-flows", help="There is no flow meter.")] = False,
    no_levels: Annotated[bool, typer.Option("--no-levels", help="The tanks' levels are not logged.")] = False,
    no_baseline: Annotated[bool, typer.Option("--no-baseline", help="No readings from before the leak.")] = False,
    leak_flow: Annotated[
        float | None, typer.Option(metavar="M3H", help="The size of leak to place for. [default: 2 to 10 % of demand]")
    ] = None,
    seed: Seed = 0,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Choose where to put pressure loggers."""
    from leakloc.api.place import place

    if no_flows and flows:
        raise typer.BadParameter("Give either --flows or --no-flows.")
    with progress_bar() as progress:
        result = place(
            model,
            count,
            keep=keep,
            candidates=candidates,
            meters=() if no_flows else flows,
            levels=not no_levels,
            baseline=not no_baseline,
            leak_m3h=leak_flow,
            seed=seed,
            progress=progress,
        )
        saved = result.save(out, report=not no_report)
    show_result(result, saved)
