"""Night flow and alarms, for the terminal and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from leakloc.hydraulics.network import Network
from leakloc.messages import number, say, translated
from leakloc.monitoring.coverage import MIN_WATCHED_H
from leakloc.reports.common.plain import plain_table
from leakloc.reports.common.sheets import worded
from leakloc.reports.monitor import leaks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from leakloc.reports.common.page import Block, Fact, Section
    from leakloc.reports.run.findings import LeakFindings

_MAX_CHARTS = 3
_WEEK = pd.Timedelta(days=7)


@dataclass(frozen=True, eq=False)
class Record:
    alarms: pd.DataFrame
    changes: pd.DataFrame
    days: pd.DataFrame
    flow_m3h: pd.Series
    drop_outs: pd.DataFrame
    night_use_m3h: float
    searches: dict[int, "LeakFindings"]  # by the alarm's row
    leaks: pd.DataFrame
    leak_flows_m3h: pd.DataFrame
    network: Network | None
    assumed_unit: str = ""  # a sentence, if the flows state no unit
    meters: Sequence[str] = ()


def search_file(row: int) -> str:
    return f"alarm-{row + 1}.html"


def _search_sentences(record: Record) -> list[str]:
    if not record.searches:
        return []
    from leakloc.reports.run.words import headline

    return [
        say("monitor.alarm_search", number=row + 1, headline=headline(findings))
        for row, findings in record.searches.items()
    ]


def _search_blocks(record: Record) -> list["Block"]:
    if not record.searches:
        return []
    from leakloc.reports.common.page import Bullets
    from leakloc.reports.run.figures import zone_map

    last = max(record.searches)
    where = say("monitor.map_is_for", number=last + 1, file=search_file(last))
    return [Bullets(_search_sentences(record)), where, zone_map(record.searches[last])]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda key: say(f"monitor.heading_{key}"))


def _main(*keys: str) -> list[str]:
    return [say(f"monitor.heading_{key}") for key in keys]


def _is_too_short(record: Record) -> bool:
    return bool(record.flow_m3h.count() < MIN_WATCHED_H)


def _headline(record: Record) -> str:
    if record.alarms.empty:
        first, last = record.days.index[[0, -1]]
        return say("monitor.record_too_short" if _is_too_short(record) else "monitor.no_alarm", first=first, last=last)
    alarm = record.alarms.iloc[-1]
    code = "monitor.latest_sudden" if alarm["kind"] == "sudden" else "monitor.latest_growth"
    return say(code, count=len(record.alarms), flow_m3h=alarm["flow_m3h"], start=alarm["start"])


def _last_week(record: Record) -> pd.Series | None:
    """Return the median of the last seven nights, or of those since the last change."""
    nights = record.days.dropna(subset="night_flow_m3h").tail(7)
    if len(record.changes) and nights.index.max() > (changed := record.changes["start"].max()):
        nights = nights[nights.index > changed]
    return nights.median() if len(nights) else None


def _worded_kinds(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(kind=[worded("monitor.value_", kind) for kind in table["kind"]]) if "kind" in table else table


def with_worded_kinds(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: _worded_kinds(table) for name, table in tables.items()}


def _alarm_table(record: Record) -> pd.DataFrame:
    table = _worded_kinds(record.alarms)
    table.insert(0, "alarm", range(1, len(table) + 1))
    return _headed(table)


def summary(record: Record) -> str:
    parts = [f"{_headline(record)}\n{translated(record.assumed_unit)}".strip()]
    if len(record.alarms):
        parts.append(plain_table(_alarm_table(record)))
    if sentences := _search_sentences(record):
        parts.append("\n".join(sentences))
    if len(record.leaks):
        parts.append(leaks.summary(record.leaks))
    if (week := _last_week(record)) is not None:
        code = "monitor.loss_about" if record.night_use_m3h else "monitor.loss_at_most"
        parts.append(say(code, flow_m3h=week["night_flow_m3h"], loss_m3=week["loss_m3"]))
    return "\n\n".join(parts)


def plot_night_flow(record: Record) -> "Figure":
    from leakloc.reports.common.figures import (
        BLUE,
        GREEN,
        GREY,
        INK,
        ORANGE,
        RED,
        legend_above,
        name_meters,
        new_figure,
        time_axis,
    )

    figure, (axes,) = new_figure(height_in=4)
    night = record.days["night_flow_m3h"]
    axes.plot(night, ".-", color=BLUE, linewidth=0.6, markersize=3, label=say("monitor.minimum_night_flow"))
    if record.night_use_m3h:
        axes.axhline(record.night_use_m3h, color=GREY, linestyle="--", linewidth=1, label=say("monitor.night_use"))
    top = axes.get_xaxis_transform()
    for rank, alarm in enumerate(record.alarms.itertuples(), 1):
        colour, label = (
            (RED, say("monitor.sudden_rise")) if alarm.kind == "sudden" else (ORANGE, say("monitor.slow_growth"))
        )
        axes.axvspan(alarm.start, alarm.raised, color=colour, alpha=0.12, linewidth=0)
        axes.axvline(alarm.raised, color=colour, linewidth=1.1, label=label)
        axes.text(alarm.raised, 1.01, str(rank), transform=top, ha="center", fontsize=8, color=INK)
    if len(falls := record.changes["start"][record.changes["kind"] == "fall"]):
        axes.plot(falls, [0.03] * len(falls), "v", color=GREEN, transform=top, label=say("monitor.fall"))
    axes.set(ylabel=say("monitor.heading_flow_m3h"), ylim=(0, None))
    name_meters(axes, record.meters)
    time_axis(axes, 13)
    legend_above(figure)
    return figure


def plot_alarm(record: Record, row: int) -> "Figure":
    from leakloc.reports.common.figures import BLUE, GREY, RED, legend_above, name_meters, new_figure, time_axis

    alarm = record.alarms.iloc[row]
    shown = slice(max(alarm["start"], alarm["raised"] - _WEEK / 2) - _WEEK / 2, alarm["raised"] + _WEEK / 3)
    weeks = (alarm["raised"] - alarm["start"]) // _WEEK + 1
    now = record.flow_m3h[shown]
    figure, (axes,) = new_figure(height_in=2.6)
    before = record.flow_m3h.shift(freq=weeks * _WEEK).reindex(now.index)
    axes.plot(before, color=GREY, linewidth=1, label=say("monitor.weeks_earlier", count=weeks))
    axes.plot(now, color=BLUE, linewidth=1.2, label=say("monitor.net_inflow"))
    axes.axvspan(max(alarm["start"], now.index[0]), alarm["raised"], color=RED, alpha=0.1, linewidth=0)
    axes.axvline(alarm["raised"], color=RED, linewidth=1.1, label=say("monitor.heading_alarm"))
    axes.set_ylabel(say("monitor.heading_flow_m3h"))
    name_meters(axes, record.meters)
    time_axis(axes)
    legend_above(figure)
    return figure


def _facts(record: Record) -> list["Fact"]:
    from leakloc.reports.common.page import Fact

    facts = [
        Fact(say("monitor.alarms"), str(len(record.alarms))),
        Fact(say("monitor.mean_inflow"), f"{number(record.flow_m3h.mean(), ',.1f')} m³/h"),
    ]
    if (week := _last_week(record)) is not None:
        hint = say("monitor.last_nights") if record.night_use_m3h else say("monitor.use_included")
        facts += [
            Fact(
                say("monitor.night_flow"), f"{number(week['night_flow_m3h'], ',.1f')} m³/h", say("monitor.last_nights")
            ),
            Fact(say("monitor.daily_loss"), f"{number(week['loss_m3'], ',.0f')} m³", hint),
        ]
    return facts


def _sections(record: Record) -> list["Section"]:
    from leakloc.reports.common.page import Chart, Section, Table

    alarms: list[Block] = [
        Table(
            _alarm_table(record),
            say("monitor.alarms_caption"),
            main_columns=_main("alarm", "flow_m3h", "start", "kind"),
        )
    ] * (len(record.alarms) > 0)
    latest: list[Block] = [
        Chart(
            plot_alarm(record, row),
            say("monitor.alarm_caption", number=row + 1, raised=record.alarms["raised"].iloc[row]),
        )
        for row in range(len(record.alarms))[::-1][:_MAX_CHARTS]
    ]
    changes = record.changes.assign(kind=[worded("monitor.meaning_", kind) for kind in record.changes["kind"]])
    changes = _headed(changes.set_axis(["change_start", "change_m3h", "meaning"], axis=1))
    monthly = record.days.resample("MS").mean().rename(index=lambda day: number(day, "year_month"))
    monthly = _headed(monthly.reset_index(names="month"))
    drop_outs = _headed(record.drop_outs.set_axis(["meter", "from", "to"], axis=1))
    shading = say("monitor.shading") if len(record.alarms) else ""
    return [
        Section(say("tracking.leaks"), leaks.blocks(record.leaks, record.leak_flows_m3h, record.network)),
        Section(say("monitor.night_flow"), [Chart(plot_night_flow(record), shading)]),
        Section(say("monitor.alarms"), alarms),
        Section(say("monitor.where_to_search"), _search_blocks(record)),
        Section(say("monitor.latest_alarms"), latest),
        Section(say("monitor.changes"), [Table(changes, say("monitor.changes_caption"))] if len(changes) else []),
        Section(
            say("monitor.by_month"),
            [
                Table(
                    monthly,
                    say("monitor.by_month_caption"),
                    max_rows=400,
                    main_columns=_main("month", "night_flow_m3h", "loss_m3", "inflow_m3"),
                )
            ],
        ),
        Section(
            say("monitor.failed_meters"),
            [Table(drop_outs, say("monitor.failed_meters_caption"))] if len(drop_outs) else [],
        ),
    ]


def page(record: Record, assumptions: Sequence[str], warnings: Sequence[str], crs: str | None) -> str:
    from leakloc.reports.common.page import render_page

    on_flow = f"{_headline(record)} {translated(record.assumed_unit)}".strip()
    return render_page(
        title=say("monitor.title"),
        subtitle=say("monitor.subtitle", first=record.days.index[0], last=record.days.index[-1]),
        lead=[one for one in (leaks.headline(record.leaks), on_flow) if one],
        tone="alert"
        if len(record.alarms) or len(leaks.running(record.leaks))
        else "caution"
        if _is_too_short(record)
        else "good",
        facts=_facts(record),
        sections=_sections(record),
        assumptions=assumptions,
        warnings=warnings,
        crs=crs,
    )
