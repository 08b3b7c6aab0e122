"""The register as a page."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leakloc.districts.overview import Overview, districts_table
from leakloc.messages import number, say
from leakloc.reports.common import figures
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Block, Bullets, Chart, Fact, Section, Table, render_page
from leakloc.reports.common.route_blocks import stretch_table, with_routes
from leakloc.reports.status import words
from leakloc.reports.status.routes import routes

_MARKS = {
    "listened": ("o", figures.GREY),
    "found": ("D", figures.ORANGE),
    "repaired": ("v", figures.GREEN),
    "false_alarm": ("x", figures.PURPLE),
}
# fmt: off
_MAIN_COLUMNS = (
    "district", "open_leaks", "running_m3h", "leak", "state", "flow_m3h", "miss_m", "in_zone", "date", "kind", "place",
    "street", "probability", "length_m", "pipe",
)
# fmt: on
_PERCENT_EDGES = np.array([0.3, 1, 3, 10, 30])


def plot_night_flow(district: Overview) -> Figure:
    figure, (axes,) = figures.new_figure(height_in=3.6)
    night, top = district.nights["night_flow_m3h"], axes.get_xaxis_transform()
    label = say("monitor.minimum_night_flow")
    axes.plot(night, ".-", color=figures.BLUE, linewidth=0.6, markersize=3, label=label)
    for leak in district.leaks.dropna(subset="raised").itertuples():
        colour = figures.GREY if leak.state == "dismissed" else figures.RED
        label = say("status.state_dismissed" if leak.state == "dismissed" else "status.leak_raised")
        end = district.last_reading if pd.isna(leak.end) else leak.end
        axes.axvspan(night.index[0] if pd.isna(leak.start) else leak.start, end, color=colour, alpha=0.07, linewidth=0)
        axes.axvline(leak.raised, color=colour, linewidth=1.1, label=label)
        axes.text(leak.raised, 1.01, str(leak.leak), transform=top, ha="center", fontsize=8, color=figures.INK)
    records = district.records[~district.records["undone"]]
    # A report from long after the last reading would squeeze the curve into a corner.
    records = records[records["date"] <= district.last_reading + pd.Timedelta(days=31)]
    for level, (kind, (mark, colour)) in enumerate(_MARKS.items(), 1):
        if len(dates := records["date"][records["kind"] == kind]):
            label = say(f"status.kind_{kind}")
            axes.plot(dates, [0.04 * level] * len(dates), mark, color=colour, transform=top, label=label)
    axes.set(ylabel=say("status.column_flow_m3h"), ylim=(0, 1.1 * night.max() if night.max() > 0 else None))
    figures.name_meters(axes, district.meters)
    figures.time_axis(axes)
    figures.legend_above(figure)
    return figure


def _table(data: pd.DataFrame, caption: str = "", formats: dict[str, str] | None = None) -> Table:
    return Table(data, caption, formats or {}, main_columns=[say(f"status.column_{key}") for key in _MAIN_COLUMNS])


def zone_map(district: Overview) -> NetworkMap:
    network, percents = district.model.network, np.full(district.model.network.link_count, np.nan)
    links = [network.link_index[pipe] for pipe in district.zones["pipe"]]
    np.fmax.at(percents, links, [float(f"{100 * value:.2g}") for value in district.zones["probability"]])
    markers = [
        Marker(
            say("status.leak_name", number=leak),
            link=network.link_index[pipe],
            shape="target",
            colour=figures.INK,
            labelled=True,
        )
        for leak, pipe in district.zones.groupby("leak")["pipe"].first().items()
    ]
    edges = _PERCENT_EDGES[np.nanmax(percents) >= _PERCENT_EDGES][-4:].tolist()
    return NetworkMap(
        network,
        links=Colouring(say("run.chance_of_the_leak"), percents, unit="%", edges=edges or None),
        markers=markers,
        focus_links=links,
        link_names=district.street_names if any(district.street_names) else None,
    )


def _search_blocks(district: Overview) -> list[Block]:
    if not len(district.zones):
        return []
    own = routes(district)
    tables = [stretch_table(own, leak, say("status.leak_name", number=leak)) for leak in own.by_leak]
    return [with_routes(zone_map(district), own), *tables]


def _accuracy_blocks(district: Overview) -> list[Block]:
    found = district.leaks.dropna(subset="miss_m")[["leak", "pipe", "street", "miss_m", "in_zone", "zone_length_m"]]
    formats: dict[str, str] = {say(f"status.column_{name}"): "{:,.0f}" for name in ("miss_m", "zone_length_m")}
    return [_table(words.headed(found), words.accuracy([district]), formats)] if len(found) else []


def _sections(district: Overview, *, is_alone: bool) -> list[Section]:
    sentences = words.to_do(district, district.leaks["leak"].tolist()[::-1])
    blocks: dict[str, Sequence[Block]] = {
        "leaks": [_table(words.leak_table(district)), Bullets(sentences)] if len(district.leaks) else [],
        "nights": [Chart(plot_night_flow(district), say("status.shading"))] if district.nights.count().any() else [],
        "zones": _search_blocks(district),
        "accuracy": _accuracy_blocks(district),
        "records": [_table(words.records_table(district.records[::-1]))] if len(district.records) else [],
    }
    if is_alone:
        return [Section(say(f"status.sheet_{name}"), own) for name, own in blocks.items()]
    return [Section(district.name, [block for own in blocks.values() for block in own])]


def page(districts: Sequence[Overview], assumptions: Sequence[str], warnings: Sequence[str]) -> str:
    table, is_alone = districts_table(districts), len(districts) == 1
    facts = [
        Fact(say("status.column_open_leaks"), str(table["open_leaks"].sum())),
        Fact(say("status.losing"), f"{number(table['running_m3h'].sum(), 'rounded')} m³/h"),
        Fact(say("status.lost"), f"{number(table['volume_m3'].sum(), ',.0f')} m³"),
    ]
    if table["cost"].notna().all() and table["currency"].nunique() == 1:
        facts.append(Fact(say("status.column_cost"), words.money(table["cost"].sum(), districts[0].currency)))
    sections = [] if is_alone else [Section(say("status.sheet_districts"), [_table(words.ranking_table(districts))])]
    return render_page(
        title=say("status.title"),
        subtitle=", ".join(one.name for one in districts) if is_alone else "",
        lead=words.headline(districts),
        tone="alert" if table["open_leaks"].any() else "good",
        facts=facts,
        sections=[*sections, *(section for one in districts for section in _sections(one, is_alone=is_alone))],
        assumptions=assumptions,
        warnings=warnings,
    )
