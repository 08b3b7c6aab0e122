"""The options that turn a population into demands, shared by `layout` and `size`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from leakloc.cli.bundles import bundle
from leakloc.errors import InputError

if TYPE_CHECKING:
    from leakloc.design.demands import DemandForecast


def _flag(metavar: str, text: str) -> Any:
    return Annotated[
        float | None, typer.Option(metavar=metavar, help=text, rich_help_panel="Demands from a population")
    ]


_FLAGS = {
    "inhabitants": _flag("N", "Population today. The forecast replaces any demands given."),
    "allowance": _flag("LITRES", "Litres per inhabitant per day."),
    "growth_rate": _flag("PERCENT", "Population growth, % a year."),
    "horizon": _flag("YEARS", "Years to the design horizon."),
    "other_users": _flag("M3", "Other users' need, m3 a day."),
    "peak_factor": _flag("FACTOR", "Peak flow over mean flow."),
}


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


with_forecast_options = bundle("forecast", forecast_from_options, _FLAGS)
