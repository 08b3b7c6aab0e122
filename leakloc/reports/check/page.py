"""The page, the figure and the workbook of `leakloc check`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.measurements.readings import FLOW_KINDS, Sensor
from leakloc.messages import joined, say, translated
from leakloc.reports.check.words import describe_model, logger_rows, with_worded_values
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import (
    BLUE,
    GREEN,
    ORANGE,
    legend_above,
    panel_grid,
    plot_series,
    shortened,
    time_axis,
)
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.output import REPORT, WORKBOOK
from leakloc.reports.common.page import Bullets, Chart, Section, Table, render_page
from leakloc.reports.common.sheets import notes_table, worded, workbook_bytes

_MAX_PANELS = 60
_PANELS_PER_CHART = 12  # a sheet of paper holds no more


def readings_figure(sensors: Sequence[Sensor], readings: pd.DataFrame | None, simulated: pd.DataFrame | None) -> Figure:
    if readings is None:
        raise InputError(say("check.nothing_to_plot"))
    return _panels(readings, simulated, range(min(len(sensors), _MAX_PANELS)))


def _panels(readings: pd.DataFrame, simulated: pd.DataFrame | None, positions: range) -> Figure:
    figure, panels = panel_grid(len(positions), span=readings.index[-1] - readings.index[0], row_in=1.5)
    for position, axes in zip(positions, panels, strict=False):
        plot_series(axes, readings.iloc[:, position], color=BLUE, label=say("check.measured"))
        if simulated is not None:
            axes.plot(simulated.iloc[:, position], color=ORANGE, lw=1, label=say("check.model_first_day"))
        axes.set_title(shortened(str(readings.columns[position]), 32), fontsize=9, weight="bold")
        time_axis(axes)
    legend_above(figure)
    return figure


def _charts(readings: pd.DataFrame, simulated: pd.DataFrame | None) -> list[Chart]:
    shown = range(min(readings.shape[1], _MAX_PANELS))
    more = readings.shape[1] - len(shown)
    caption = joined(say("check.free_running"), say("check.more_charts", count=more) if more else None)
    parts = [shown[start : start + _PANELS_PER_CHART] for start in shown[::_PANELS_PER_CHART]]
    return [Chart(_panels(readings, simulated, part), caption if part is parts[-1] else "") for part in parts]


def check_files(
    *,
    network: Network,
    facts: Mapping[str, Any],
    findings: Sequence[str],
    solves: bool,
    sensors: Sequence[Sensor],
    loggers: pd.DataFrame,
    periods: Sequence[str],
    readings: pd.DataFrame | None,
    simulated: pd.DataFrame | None,
    assumptions: Sequence[str],
    warnings: Sequence[str],
) -> dict[str, str | bytes]:
    diameters = Colouring(say("check.diameter"), network.diameter_m * 1e3, unit="mm", palette="cool")
    markers = [_marker(sensor) for sensor in sensors if sensor.kind != "inflow"]
    overview = Bullets([*describe_model(facts), *map(translated, findings[1:])])
    sections = [Section(say("check.section_model"), [overview, NetworkMap(network, links=diameters, markers=markers)])]
    if len(loggers):
        rows = logger_rows(loggers)
        main = [say(f"check.heading.{key}") for key in ("name", "status", "first_day_mean", "model_mean", "unit")]
        formats = dict.fromkeys(rows.select_dtypes(float), "{:,.2f}")
        sections.append(
            Section(
                say("check.section_loggers"),
                [Bullets([line.strip() for line in periods]), Table(rows, formats=formats, main_columns=main)],
            )
        )
    if readings is not None:
        sections.append(Section(say("check.section_readings"), _charts(readings, simulated)))
    page = render_page(
        title=say("check.title_with_readings" if len(loggers) else "check.title"),
        subtitle=facts["name"],
        lead=translated(findings[0]),
        tone="alert" if not solves else "caution" if warnings else "good",
        sections=sections,
        assumptions=assumptions,
        warnings=warnings,
    )
    model = pd.DataFrame({"item": [worded("check.fact.", key) for key in facts], "value": list(facts.values())})
    sheets = {"model": model, "loggers": with_worded_values(loggers)}
    sheets = {name: table.rename(columns=partial(worded, "check.column.")) for name, table in sheets.items()}
    sheets["notes"] = notes_table(assumptions, warnings)
    return {REPORT: page, WORKBOOK: workbook_bytes({say(f"check.sheet.{name}"): sheets[name] for name in sheets})}


def _marker(sensor: Sensor) -> Marker:
    if sensor.kind not in FLOW_KINDS:
        return Marker(
            sensor.name, node=sensor.index, shape="square", colour=ORANGE, legend=say("check.logger"), tag=sensor.name
        )
    node, link = (None, sensor.index) if sensor.kind == "flow" else (sensor.index, None)
    return Marker(
        sensor.name,
        node=node,
        link=link,
        shape="diamond",
        colour=GREEN,
        legend=say("check.flow_meter"),
        tag=sensor.name,
    )
