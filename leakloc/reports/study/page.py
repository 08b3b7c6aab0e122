"""The report of a study."""

from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from leakloc.errors import InputError
from leakloc.messages import number, say, translated
from leakloc.reports.common.figures import GREY, SERIES, legend_above, new_figure
from leakloc.reports.common.network_map import NetworkMap
from leakloc.reports.common.page import Block, Chart, Fact, Section, Table, render_page
from leakloc.reports.place.page import logger_markers, miss_map
from leakloc.reports.study.words import (
    answer,
    condition_text,
    describe_conditions,
    events_table,
    heading,
    headline_table,
    readable,
    set_label,
    set_name,
    size_label,
)
from leakloc.studies.statistics import misses_by_pipe
from leakloc.studies.studyfile import SensorSet
from leakloc.studies.tables import CONDITIONS, StudyTables

_MAX_LINES = 6
_MAX_MAPS = 2
_MAIN_COLUMNS = ("event", "sensor_set", "loggers", "leak_size", "median_miss_m", "detection_rate", "false_alarm_rate")


def study_page(tables: StudyTables, assumptions: Sequence[str], warnings: Sequence[str]) -> str:
    table, scored = tables.table, bool(tables.ranked_sets)
    facts = [
        Fact(
            say("study.scenarios"),
            number(tables.scenario_count, ","),
            say("study.failed_count", failed=tables.failed_count),
        ),
        Fact(say("study.leak_places"), number(table["place"].nunique(), ","), say("study.same_places")),
        Fact(say("study.sensor_sets"), f"{len(tables.study.sensor_sets)}"),
    ]
    explanation = say("study.explanation")
    sets: list[Block] = [explanation, _with_main(headline_table(tables))]
    sections = [
        Section(say("study.how_many"), [Chart(loggers_figure(tables), say("study.bars")), *sets] if scored else sets)
    ]
    if scored:
        sections += [
            Section(
                say("study.how_small"),
                [Chart(sizes_figure(tables), say("study.bars")), _table(tables.first(tables.by_size))],
            ),
            Section(say("study.blind_spots"), _blind_spots(tables)),
            Section(say("study.coverage"), _coverage(tables)),
        ]
    with_leaks = tables.by_set[tables.by_set["leak_count"] > 0]
    failures = pd.DataFrame(
        [(translated(reason), count) for reason, count in tables.failures],
        columns=[heading("failure"), say("study.scenarios")],
    )
    sections += [
        Section(
            say("study.events"),
            [] if tables.by_event.empty else [say("study.events_caption"), _with_main(events_table(tables))],
        ),
        Section(say("study.conditions"), [_table(with_leaks)] if tables.sweeps_conditions else []),
        Section(say("study.failures"), [Table(failures, max_rows=20)] if len(failures) else []),
    ]
    return render_page(
        title=say("study.title"),
        subtitle=say("common.labelled", label=tables.model.name, text=describe_conditions(tables)),
        lead=answer(tables),
        tone="caution" if tables.failed_count else "neutral",
        facts=facts,
        sections=sections,
        assumptions=assumptions,
        warnings=warnings,
    )


def _table(rows: pd.DataFrame) -> Table:
    table = readable(rows)
    for key in reversed(["leak_count", *CONDITIONS, "leak_size"]):
        if key in rows and (rows[key].nunique() > 1 or key == "leak_size"):
            table.insert(2, key, [condition_text(key, value) for value in rows[key]])
    return _with_main(table.rename(columns=heading))


def _with_main(table: pd.DataFrame) -> Table:
    is_swept = any(heading(key) in table for key in ("leak_count", *CONDITIONS))  # rows differ only in those columns
    return Table(table, main_columns=[] if is_swept else [heading(key) for key in _MAIN_COLUMNS])


def _points(axes: Axes, x: Iterable[float], rows: pd.DataFrame, name: str, **style: object) -> None:
    spread = np.abs(rows[[f"{name}_low", f"{name}_high"]].to_numpy(float).T - rows[name].to_numpy(float))
    axes.errorbar(list(x), rows[name], np.nan_to_num(spread), marker="o", markersize=4.5, elinewidth=0.9, **style)  # type: ignore[arg-type]


def _three_panels(lines: list[tuple[str, np.ndarray, pd.DataFrame]], x_label: str, span: float) -> Figure:
    figure, panels = new_figure(columns=3)
    for axes, name in zip(panels, ("median_miss_m", "mean_miss_m", "detection_rate"), strict=True):
        for rank, ((label, x, rows), colour) in enumerate(zip(lines, cycle(SERIES))):
            aside = (rank - (len(lines) - 1) / 2) * span * 0.018  # so that the bars do not hide each other
            _points(axes, x + aside, rows, name, label=label, color=colour)
        axes.set(xlabel=x_label, ylabel=heading(name), ylim=(0, None))
    panels[-1].set(ylim=(0, 1.03), ylabel=say("study.leaks_detected"))
    panels[-1].yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(figure)
    return figure


def _require_leaks(tables: StudyTables) -> None:
    if not tables.ranked_sets:
        raise InputError(say("study.nothing_to_plot"))


def loggers_figure(tables: StudyTables) -> Figure:
    _require_leaks(tables)
    groups = tables.headline.sort_values("loggers", kind="stable").groupby("sensor_set", sort=False)
    lines = [(set_name(str(name)), rows["loggers"].to_numpy(), rows) for name, rows in groups]
    counts = tables.headline["loggers"]
    figure = _three_panels(lines, heading("loggers"), max(np.ptp(counts), 2))
    for axes in figure.axes:
        axes.set_xlim(counts.min() - 1, counts.max() + 1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def _shown_sets(tables: StudyTables) -> list[SensorSet]:
    """Return the sets from the best to the worst, thinned to what a chart can hold."""
    ranked = tables.ranked_sets
    return [ranked[place] for place in np.unique(np.linspace(0, len(ranked) - 1, _MAX_LINES).round().astype(int))]


def sizes_figure(tables: StudyTables) -> Figure:
    _require_leaks(tables)
    labels = [size_label(size.label) for size in tables.study.sizes]
    lines = [
        (set_label(one), np.arange(len(labels)), tables.of_set(tables.by_size, one)) for one in _shown_sets(tables)
    ]
    figure = _three_panels(lines, heading("leak_size"), len(labels))
    for axes in figure.axes:
        axes.set_xticks(range(len(labels)), labels, rotation=40 if len(labels) > 3 else 0)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return figure


def coverage_figure(tables: StudyTables) -> Figure:
    _require_leaks(tables)
    rows = tables.headline
    figure, (axes,) = new_figure()
    _points(axes, range(len(rows)), rows, "zone_coverage", linestyle="none", label=say("study.held"))
    axes.plot(rows["zone_promised"], "_", color=GREY, markersize=28, markeredgewidth=2, label=say("study.promised"))
    labels = [set_label(one) for one in tables.study.sensor_sets]
    axes.set_xticks(
        range(len(rows)), labels, rotation=90 if len(rows) > 7 else 30, ha="center" if len(rows) > 7 else "right"
    )
    axes.set(ylabel=say("study.zones_axis"), ylim=(0, 1.03), xlim=(-0.5, len(rows) - 0.5))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(figure)
    return figure


def _coverage(tables: StudyTables) -> list[Block]:
    rows = tables.headline.dropna(subset="zone_promised")
    if rows.empty:
        return [say("study.no_promise")]
    promised, held = rows["zone_promised"].mean(), rows["zone_coverage"].mean()
    words = say("study.promise", promised=100 * promised, held=100 * held)
    return [words, Chart(coverage_figure(tables), say("study.bars"))]


def _misses(tables: StudyTables, chosen: SensorSet) -> pd.DataFrame:
    return misses_by_pipe(tables.model.network, tables.of_set(tables.table, chosen))


def _mapped_sets(tables: StudyTables) -> list[SensorSet]:
    """Return the best set with fixed places, and the best of the user's own."""
    ranked = sorted(tables.ranked_sets, key=lambda one: one.kind == "random")
    return list(dict.fromkeys([*ranked[:1], *(one for one in ranked if one.kind == "listed")]))[:_MAX_MAPS]


def blind_spot_maps(tables: StudyTables) -> list[NetworkMap]:
    _require_leaks(tables)
    network, maps = tables.model.network, []
    for chosen in _mapped_sets(tables):
        misses = _misses(tables, chosen)
        maps.append(
            miss_map(
                network,
                np.array([network.link_index[pipe] for pipe in misses["pipe"]]),
                misses["mean_miss_m"].to_numpy(),
                say("study.mean_miss"),
                logger_markers(network, tables.logger_nodes.get(chosen.label, ()), say("study.logger")),
                say("study.map_caption", name=set_label(chosen), count=len(misses)),
            )
        )
    return maps


def _blind_spots(tables: StudyTables) -> list[Block]:
    best = _mapped_sets(tables)[0]
    worst = _misses(tables, best).head(10)
    keys = ["pipe", *["street"] * bool(worst["street"].any()), "mean_miss_m", "detection_rate"]
    worst = worst[keys].rename(columns=heading)
    caption = say("study.worst_pipes", name=set_label(best))
    main = [heading(key) for key in ("pipe", "mean_miss_m", "detection_rate")]
    first, *others = blind_spot_maps(tables)
    return [
        first,
        Table(worst, caption, {heading("detection_rate"): "{:.0%}"}, link_column=heading("pipe"), main_columns=main),
        *others,
    ]
