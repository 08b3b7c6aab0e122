"""The sizing options that `size` and `layout` share."""

from typing import Annotated, Any

import typer

from leakloc.design.options import DEFAULT_TIME_LIMIT_S

LIMITS, METHOD = "Limits", "Sizing method"


def option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


MinPressure = Annotated[float | None, option(LIMITS, "M", "Least pressure at junctions with no limit of their own, m.")]
MaxPressure = Annotated[float | None, option(LIMITS, "M", "Greatest pressure at those junctions, m.")]
MinVelocity = Annotated[float | None, option(LIMITS, "V", "Least velocity in new pipes, m/s.")]
MaxVelocity = Annotated[float | None, option(LIMITS, "V", "Greatest velocity in all pipes, m/s.")]
TimeLimit = Annotated[
    float | None, option(METHOD, "SECONDS", f"Longest search for sizes; {DEFAULT_TIME_LIMIT_S:g} unless --evaluations.")
]
Evaluations = Annotated[int | None, option(METHOD, "N", "A budget of simulations: one answer per seed.")]
MinSegment = Annotated[float, option(METHOD, "M", "Shortest segment of a split pipe, m.")]
OneSize = Annotated[
    bool, typer.Option("--one-size", help="Round split pipes to one size, with repair.", rich_help_panel=METHOD)
]
