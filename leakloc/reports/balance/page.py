"""The water balance, for the terminal and as a page."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leakloc.messages import number, say
from leakloc.reports.common.plain import plain_table
from leakloc.reports.common.sheets import worded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_BARS = 40
_WHO = ["district", "period"]
_USES = ["billed_m3", "unbilled_m3", "apparent_losses_m3", "real_losses_m3"]
_VOLUMES = [*_WHO, "days", "system_input_m3", "exported_m3", *_USES, "non_revenue_m3"]
_MONEY = ["real_losses_cost", "apparent_losses_cost", "losses_cost"]
_RANKING = ["rank", *_WHO, "mains_km", "recoverable_m3_day", "recoverable_m3_day_km", "ili"]
# fmt: off
_INDICATORS = [
    *_WHO, "non_revenue_percent", "primary_efficiency_percent", "net_efficiency_percent", "loss_factor_percent",
    "linear_loss_index_m3_day_km", "linear_leakage_index_m3_day_km", "ili", "ili_band_developed", "ili_band_developing",
]
_FRENCH = [
    *_WHO, "net_efficiency_percent", "efficiency_threshold_percent", "met", "linear_loss_index_m3_day_km",
    "linear_unmetered_index_m3_day_km", "linear_consumption_index_m3_day_km",
]
_BRIEF = [
    "rank", *_WHO, "non_revenue_percent", "net_efficiency_percent", "real_losses_m3", "linear_leakage_index_m3_day_km",
    "ili", "bands", "losses_cost",
]
# fmt: on


def _heading(key: str) -> str:
    return say(f"balance.heading_{key}")


def _headed(table: pd.DataFrame, keys: list[str], variant: str = "balance.heading_") -> pd.DataFrame:
    """Return those columns under their headings. `variant` starts the codes of any that differ in this table."""
    return table[keys].rename(columns=lambda key: _heading(key) if (own := worded(variant, key)) is key else own)


def _main(*keys: str) -> list[str]:
    return [_heading(key) for key in (*_WHO, *keys)]


def _french(balance: pd.DataFrame) -> pd.DataFrame:
    """Return the figures of a French utility's yearly report, for the rows that have a length of mains."""
    rows = balance[balance["mains_km"].notna()]
    met = rows["net_efficiency_percent"].round(9) >= rows["efficiency_threshold_percent"].round(9)
    return _headed(rows.assign(met=met), _FRENCH, "balance.french_")


def _latest(balance: pd.DataFrame, ranking: pd.DataFrame) -> pd.DataFrame:
    return ranking[["rank", *_WHO]].merge(balance, on=_WHO)


def _headline(balance: pd.DataFrame, ranking: pd.DataFrame) -> str:
    first, best = _latest(balance, ranking).iloc[0], ranking.iloc[0]
    if len(ranking) == 1:
        return say(
            "balance.one_district",
            district=first["district"],
            percent=first["loss_factor_percent"],
            daily_m3=first["real_losses_m3"] / first["days"],
        )
    if best["recoverable_m3_day"] == 0:
        return say("balance.nothing_to_win")
    code = "balance.search_first_per_km" if best["mains_km"] > 0 else "balance.search_first"
    return say(
        code, district=best["district"], daily_m3=best["recoverable_m3_day"], per_km=best["recoverable_m3_day_km"]
    )


def summary(balance: pd.DataFrame, ranking: pd.DataFrame) -> str:
    latest = _latest(balance, ranking)
    latest["bands"] = (latest["ili_band_developed"] + "/" + latest["ili_band_developing"]).replace("/", "")
    parts = [_headline(balance, ranking), plain_table(_headed(latest, _BRIEF, "balance.brief_"))]
    if latest["ili"].notna().any():
        parts[-1] += f"\n  {say('balance.bands')}\n  {say('balance.two_bands')}"
    if len(french := _french(latest)):
        parts.append(f"{say('balance.french_indicators_units')}\n{plain_table(french)}")
    return "\n\n".join(parts)


def plot_balance(balance: pd.DataFrame) -> "Figure":
    from leakloc.reports.common.figures import BLUE, GREEN, ORANGE, RED, legend_above, new_figure

    figure, (axes,) = new_figure(height_in=1.4 + 0.34 * len(balance))
    places, left = np.arange(len(balance)), np.zeros(len(balance))
    for column, colour in zip(_USES, (BLUE, GREEN, ORANGE, RED), strict=True):
        share = (100 * balance[column] / balance["system_input_m3"]).to_numpy()
        axes.barh(places, share, 0.65, left, color=colour, label=_heading(column))
        left = left + share
    axes.set_yticks(places, [fill(f"{name[:40]} {period}", 24) for name, period in balance[_WHO].to_numpy()])
    axes.set(xlim=(0, 100), ylim=(len(balance) - 0.4, -0.6), xlabel=say("balance.share_axis"))
    axes.grid(axis="y", visible=False)
    legend_above(figure)
    return figure


def page(balance: pd.DataFrame, ranking: pd.DataFrame, assumptions: Sequence[str], warnings: Sequence[str]) -> str:
    from leakloc.reports.common.page import Block, Chart, Fact, Section, Table, render_page

    latest = _latest(balance, ranking)
    daily = latest.filter(regex="_m3$").div(latest["days"], axis=0).sum()
    supplied = daily["system_input_m3"]
    facts = [Fact(_heading("system_input_m3"), say("balance.daily", volume_m3=supplied), say("balance.latest_period"))]
    for column in ("non_revenue_m3", "real_losses_m3", "apparent_losses_m3"):
        share = f"{number(100 * daily[column] / supplied, '.1f')} %"
        facts.append(Fact(_heading(column), share, say("balance.daily", volume_m3=daily[column])))
    order: list[Block] = [
        say("balance.ranking_caption"),
        Table(
            _headed(ranking, _RANKING),
            main_columns=[_heading(key) for key in ("district", "recoverable_m3_day", "rank", "ili")],
        ),
    ]
    volumes = _headed(balance, [key for key in _VOLUMES if key != "exported_m3" or balance[key].any()])
    french, costs = _french(balance), _headed(balance.dropna(how="all", subset=_MONEY), [*_WHO, *_MONEY])
    report = say("balance.french_caption")
    value = say("balance.costs_caption")
    return render_page(
        title=say("balance.title"),
        lead=_headline(balance, ranking),
        facts=facts,
        sections=[
            Section(say("balance.where_to_search"), order if len(ranking) > 1 else []),
            Section(
                say("balance.where_it_goes"),
                [
                    Chart(plot_balance(balance if len(balance) <= _MAX_BARS else latest.head(_MAX_BARS))),
                    Table(
                        volumes,
                        say("balance.volumes_caption"),
                        {_heading("days"): "{:g}"},
                        main_columns=_main("real_losses_m3", "system_input_m3"),
                    ),
                ],
            ),
            Section(
                say("balance.indicators"),
                [
                    Table(
                        _headed(balance, _INDICATORS),
                        say("balance.indicators_caption", bands=say("balance.bands")),
                        main_columns=_main("net_efficiency_percent", "ili", "non_revenue_percent"),
                    )
                ],
            ),
            Section(
                say("balance.french_indicators"),
                [Table(french, report, main_columns=french.columns[[0, 1, 2, 4, 5, 3]].tolist())]
                if len(french)
                else [],
            ),
            Section(
                say("balance.costs"), [Table(costs, value, main_columns=_main("losses_cost"))] if len(costs) else []
            ),
        ],
        assumptions=assumptions,
        warnings=warnings,
    )
