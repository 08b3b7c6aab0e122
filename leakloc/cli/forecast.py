"""The options that turn a population into demands, shared by `layout` and `size`."""

from typing import TYPE_CHECKING, Annotated

import typer

from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.design.demands import DemandForecast

_PANEL = "Demands from a population"

Inhabitants = Annotated[
    float | None,
    typer.Option(
        metavar="N", help="Population today. The forecast replaces any demands given.", rich_help_panel=_PANEL
    ),
]
Allowance = Annotated[
    float | None, typer.Option(metavar="LITRES", help="Litres per inhabitant per day.", rich_help_panel=_PANEL)
]
GrowthRate = Annotated[
    float | None, typer.Option(metavar="PERCENT", help="Population growth, % a year.", rich_help_panel=_PANEL)
]
Horizon = Annotated[
    float | None, typer.Option(metavar="YEARS", help="Years to the design horizon.", rich_help_panel=_PANEL)
]
OtherUsers = Annotated[
    float | None, typer.Option(metavar="M3", help="Other users' need, m3 a day.", rich_help_panel=_PANEL)
]
PeakFactor = Annotated[
    float | None, typer.Option(metavar="FACTOR", help="Peak flow over mean flow.", rich_help_panel=_PANEL)
]


def forecast_from_options(
    inhabitants: float | None,
    allowance: float | None,
    growth_rate: float | None,
    horizon: float | None,
    other_users: float | None,
    peak_factor: float | None,
) -> "DemandForecast | None":
    from leakloc.design.demands import DemandForecast

    if all(value is None for value in (inhabitants, allowance, growth_rate, horizon, other_users, peak_factor)):
        return None
    if inhabitants is None or allowance is None:
        raise InputError("A demand forecast needs both --inhabitants and --allowance (litres per inhabitant per day).")
    return DemandForecast(
        population=inhabitants,
        allowance_l_per_day=allowance,
        growth_percent_per_year=growth_rate or 0.0,
        horizon_years=horizon or 0.0,
        other_users_m3_per_day=other_users or 0.0,
        peak_factor=1.0 if peak_factor is None else peak_factor,
    )
