"""The report and the workbook of a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from leakloc.calibration.readiness import zone_fits
from leakloc.hydraulics.network import Network
from leakloc.messages import joined, say
from leakloc.reports.calibrate import figures, readiness
from leakloc.reports.calibrate.words import FIT_COLUMNS, Tables, heading, median_rmse_m, verdict, with_worded_values
from leakloc.reports.calibrate.zone_map import with_zone_colours, with_zone_names
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import BLUE, GREEN, MAX_NAMED_POINTS, ORANGE, PURPLE, RED
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Block, Bullets, Chart, Fact, Section, Table, render_page
from leakloc.reports.common.sheets import notes_table, worded, workbook_bytes

_SHEETS = ("changes", "suspects", "leaks", "patterns", "pipes", "junctions", "loggers", "criteria", "readings")
_MAX_READINGS = 100_000
_MAPPED_SUSPECTS = 5
_LOGGER_CLASSES = ((0.5, GREEN), (2.0, ORANGE))
_SUSPECT_COLUMNS = ("rank", "link", "description", "state", "probability", "head_loss_m", "in_model", "in_series")
_MAIN_COLUMNS = ("link", "probability", "head_loss_m", "element", "after", "before", "unit", "held_back_after")
_LOGGER_COLUMNS = ("logger", "kind", "unit", *FIT_COLUMNS, "offset_m")


def workbook(network: Network, tables: Tables, assumptions: Sequence[str], warnings: Sequence[str]) -> bytes:
    sheets = {"zones": readiness.zone_table(zone_fits(network, tables))} | {name: tables[name] for name in _SHEETS}
    if len(sheets["readings"]) > _MAX_READINGS:
        sheets["readings"] = sheets["readings"].nlargest(_MAX_READINGS, "time").sort_index()
        assumptions = [*assumptions, say("calibration.readings_cut", count=_MAX_READINGS)]
    sheets = {
        name: with_worded_values(table).rename(columns=lambda column: worded("calibration.column_", column))
        for name, table in sheets.items()
    }
    sheets["notes"] = notes_table(assumptions, warnings)
    return workbook_bytes({worded("calibration.sheet_", name): table for name, table in sheets.items()})


def changes_map(network: Network, tables: Tables) -> NetworkMap:
    pipes, loggers = tables["pipes"], tables["loggers"]
    change = np.full(network.link_count, np.nan)
    change[network.is_pipe] = (100 * (pipes["roughness_after"] / pipes["roughness_before"] - 1)).where(
        pipes["roughness_after"] != pipes["roughness_before"]
    )
    markers = []
    for row in loggers[loggers["kind"] == "pressure"].itertuples():
        error_m = row.rmse_held_back_after if pd.notna(row.rmse_held_back_after) else row.rmse_after
        limit_m, colour = next((one for one in _LOGGER_CLASSES if error_m <= one[0]), (_LOGGER_CLASSES[-1][0], RED))
        legend = say("calibration.logger_beyond" if colour == RED else "calibration.logger_within", limit_m=limit_m)
        name = say("calibration.logger_marker", name=row.logger, rmse_m=error_m, bias_m=row.bias_after)
        markers.append(Marker(name, network.node_index[row.element], colour=colour, legend=legend, tag=row.logger))
    for row in tables["suspects"].head(_MAPPED_SUSPECTS).iloc[::-1].itertuples():
        legend = say("calibration.throttled_in_model" if row.in_model else "calibration.other_suspect")
        link, colour = network.link_index[row.link], PURPLE if row.in_model else BLUE
        markers.append(Marker(f"{row.rank}. {row.link}", None, link, "diamond", colour, legend, row.in_model))
    for row in tables["leaks"].itertuples():
        name, legend = say("calibration.leak_marker", node=row.junction), say("calibration.possible_leak")
        markers.append(Marker(name, network.node_index[row.junction], None, "target", RED, legend))
    title = worded("calibration.change_of_", network.headloss)
    links = Colouring(title, change, unit="%", palette="diverging") if np.isfinite(change).any() else None
    base = NetworkMap(network, links=links, markers=markers, link_names=network.link_comments)
    return with_zone_names(base, tables["junctions"], zone_fits(network, tables))


def page(
    name: str,
    network: Network,
    tables: Tables,
    held_back: str,
    assumptions: Sequence[str],
    warnings: Sequence[str],
    crs: str | None,
) -> str:
    loggers, rmse_m = tables["loggers"], median_rmse_m(tables["loggers"])
    facts = [
        Fact(heading(key), say("calibration.metres", value_m=value_m), say("calibration.median_rmse"))
        for key, value_m in rmse_m.items()
        if pd.notna(value_m)
    ]
    fits, changed = zone_fits(network, tables), changes_map(network, tables)
    zones = [with_zone_colours(changed, tables["junctions"], fits)] if len(fits) > 1 else []
    sections = [
        Section(say("readiness.heading"), [Bullets(readiness.zone_lines(fits)), *zones, readiness.rule()]),
        Section(say("calibration.fit"), _fit_blocks(tables, held_back)),
        Section(say("calibration.map"), [changed] if changed.links or not zones else []),
        Section(say("calibration.valves_to_check"), _suspect_blocks(tables["suspects"])),
        Section(say("calibration.patterns"), _pattern_blocks(tables["patterns"])),
        Section(say("calibration.changes"), _change_blocks(tables["changes"])),
        Section(say("calibration.loggers"), _logger_blocks(tables)),
    ]
    return render_page(
        title=say("calibration.title"),
        subtitle=name,
        lead=[readiness.headline(fits, loggers), *verdict(loggers, tables["suspects"])],
        tone="caution" if warnings or not readiness.is_ready(fits) else "good",
        facts=facts,
        sections=sections,
        assumptions=assumptions,
        warnings=warnings,
        crs=crs,
    )


def _table(table: pd.DataFrame, caption: str, formats: Mapping[str, str], **options: Any) -> Table:
    shown = with_worded_values(table).rename(columns=heading)
    styles = {heading(column): style for column, style in formats.items()}
    main = [shown.columns[0], *(heading(column) for column in _MAIN_COLUMNS if column in table.columns[1:])]
    return Table(shown, caption, styles, main_columns=main, **options)


def _fit_blocks(tables: Tables, held_back: str) -> list[Block]:
    criteria = tables["criteria"].dropna(axis=1, how="all")
    caption = say("calibration.held_back_caption", what=held_back) if held_back else ""
    total = int((tables["loggers"]["kind"] == "pressure").sum())
    some = say("page.furthest_named", total=total, shown=MAX_NAMED_POINTS) if total > MAX_NAMED_POINTS else None
    return [
        *([_table(criteria, caption, dict.fromkeys(FIT_COLUMNS, "{:.0%}"))] if len(criteria) else []),
        Chart(figures.fit_figure(tables["loggers"]), say("calibration.errors_caption")),
        Chart(figures.correlation_figure(tables["readings"]), joined(say("calibration.correlation_caption"), some)),
    ]


def _suspect_blocks(suspects: pd.DataFrame) -> list[Block]:
    if suspects.empty:
        return []
    shown = suspects[[column for column in _SUSPECT_COLUMNS if (suspects[column] != "").any()]]
    return [
        say("calibration.suspects_caption"),
        _table(
            shown, "", {"probability": "{:.0%}", "head_loss_m": "{:.2f}"}, link_column=heading("link"), tick_boxes=True
        ),
    ]


def _pattern_blocks(patterns: pd.DataFrame) -> list[Block]:
    if patterns.empty:
        return []
    ways = [by for by in ("zone", "category") if patterns[by].nunique() > 1] or ["category"]
    return [Chart(figures.patterns_figure(patterns, by), say(f"calibration.demand_by_{by}")) for by in ways]


def _change_blocks(changes: pd.DataFrame) -> list[Block]:
    shown = changes[(changes["quantity"] != "logger offset") | (changes["after"] != 0)]
    caption = say("calibration.changes_caption")
    return [_table(shown, caption, {"before": "{:.5g}", "after": "{:.5g}", "sd": "{:.2g}"})] if len(shown) else []


def _logger_blocks(tables: Tables) -> list[Block]:
    loggers = tables["loggers"]
    shown = loggers.rename(columns=lambda column: column.removeprefix("rmse_"))[list(_LOGGER_COLUMNS)]
    formats = dict.fromkeys([*FIT_COLUMNS, "offset_m"], "{:.2f}")
    return [
        Chart(
            figures.series_figure(tables["readings"], figures.worst_loggers(loggers)), say("calibration.worst_caption")
        ),
        _table(shown.dropna(axis=1, how="all"), say("calibration.loggers_caption"), formats),
    ]
