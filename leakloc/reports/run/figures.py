"""The figures of a leak search."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.readings import Sensor
from leakloc.messages import number, say
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    legend_above,
    new_figure,
    time_axis,
)
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.route_blocks import with_routes
from leakloc.reports.run import words
from leakloc.reports.run.findings import LeakFindings, unit_of

_ROUND_PERCENTS = np.outer(10.0 ** np.arange(-3, 2), [1, 2, 5]).ravel()
_PANELS_ACROSS = 3
_MAX_NAMED_LOGGERS = 40
_PALE_BLUE = "#b9d3e8"


def zone_map(findings: LeakFindings) -> NetworkMap:
    outcome = findings.outcome
    shut = list(outcome.mismatch.links) if outcome.mismatch else []
    markers = _sensor_markers(findings)
    markers += [
        Marker(say("run.best_place"), one.node, shape="diamond", colour=GREEN, legend=say("run.add_logger"))
        for one in words.useful_advice(findings)
        if one.node is not None
    ]
    markers += [
        Marker(
            say("run.is_closed", link=findings.network.link_ids[link]),
            link=link,
            shape="target",
            colour=PURPLE,
            legend=say("run.perhaps_shut"),
            labelled=not rank,
        )
        for rank, link in enumerate(shut)
    ]
    legend = say("run.leak" if outcome.verdict == "leak" else "run.best_guess")
    for leak in outcome.leaks:
        name = say("common.labelled", label=words.leak_name(findings, leak), text=words.flow_text(leak.flow_m3s))
        markers.append(Marker(name, leak.node, shape="target", colour=INK, legend=legend, labelled=True))
    drawing = NetworkMap(
        findings.network,
        links=_zone_colours(findings) if findings.zoned_pipes else None,
        markers=markers,
        focus_links=shut + findings.zoned_pipes,
        link_names=findings.street_names if any(findings.street_names) else None,
    )
    return with_routes(drawing, findings.routes)


def _zone_colours(findings: LeakFindings) -> Colouring:
    values = np.full(findings.network.link_count, np.nan)
    for leak in findings.outcome.leaks:
        values[leak.zone.pipes] = np.fmax(values, leak.pipe_probability)[leak.zone.pipes]
    if not findings.has_probabilities:
        return Colouring(say("run.heading.score"), values.round(3))
    percents = np.array([float(f"{100 * value:.2g}") for value in values])
    edges = _ROUND_PERCENTS[np.nanmax(percents) >= _ROUND_PERCENTS][-4:]
    return Colouring(say("run.chance_of_the_leak"), percents, unit="%", edges=edges.tolist() or None)


def _sensor_markers(findings: LeakFindings) -> list[Marker]:
    outcome, markers = findings.outcome, []
    doubts: dict[Sensor, str] = dict.fromkeys(
        outcome.mismatch.sensors if outcome.mismatch else (), say("run.fits_badly")
    )
    doubts |= {fault.sensor: words.fault_text(fault.kind) for fault in outcome.faults}
    for sensor in findings.sensors:
        if sensor.kind not in ("pressure", "flow"):
            continue
        colour, legend = BLUE, say(f"run.marker.{sensor.kind}")
        name = f"{legend} {sensor.name}"
        if sensor in doubts:
            colour, legend = ORANGE, say(f"run.marker.{sensor.kind}_to_check")
            name = say("common.labelled", label=name, text=doubts[sensor])
        if sensor.kind == "pressure":
            markers.append(Marker(name, sensor.index, colour=colour, legend=legend))
        else:
            markers.append(Marker(name, link=sensor.index, shape="diamond", colour=colour, legend=legend))
    return markers


def _after_label(findings: LeakFindings) -> str | None:
    """Return the label of the second curve, or None where the search changed nothing."""
    is_same = np.array_equal(findings.fit.before, findings.fit.after)
    return None if is_same else say("run.with_changes", changes=say(f"run.changes.{words.changes_key(findings)}"))


def series_figure(findings: LeakFindings, columns: Sequence[int]) -> Figure:
    """Return measured and simulated values through time, with a panel for each of these columns of the fit."""
    fit, after_label = findings.fit, _after_label(findings)
    across = min(max(len(columns), 1), _PANELS_ACROSS)
    rows = max(-(-len(columns) // across), 1)
    figure, panels = new_figure(rows, across, height_in=0.5 + (1.65 if across == _PANELS_ACROSS else 2.6) * rows)
    marker = "_" if len(fit.times) == 1 else ""  # a line through one point would not show
    for axes, column in zip(panels, columns, strict=False):
        sensor, fault = fit.sensors[column], findings.loggers.fault.iloc[column]
        scale = 1.0 if sensor.kind == "pressure" else HOUR_S
        axes.plot(
            fit.times, fit.before[:, column] * scale, "--", color=GREY, marker=marker, lw=1.3, label=say("run.as_given")
        )
        if after_label:
            axes.plot(fit.times, fit.after[:, column] * scale, color=RED, marker=marker, lw=1.3, label=after_label)
        axes.plot(
            fit.times, fit.measured[:, column] * scale, "o", color=BLUE, markersize=2.6, label=say("run.measured")
        )
        title = f"{sensor.name[:28]} ({unit_of(sensor).replace('3', '³')})"
        title = say("common.labelled", label=title, text=words.fault_text(fault)) if fault else title
        axes.set_title(title, loc="left", fontsize=9, color=ORANGE if fault else INK, weight="bold")
        axes.tick_params(labelsize=7.5)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.yaxis.set_major_locator(MaxNLocator(4))
        if len(fit.times) == 1:
            axes.set_xticks(date2num(fit.times), [f"{fit.times[0]:%H:%M}"])
        else:
            time_axis(axes, 6)
    for axes in panels[len(columns) :]:
        axes.set_visible(False)
    legend_above(figure)
    return figure


def correlation_figure(findings: LeakFindings) -> Figure:
    """Return simulated against measured pressure, and each logger's mean residual, which that scale would hide."""
    figure, (scatter, by_logger) = new_figure(1, 2, height_in=3.9, width_ratios=(2, 3))
    rows, after_label = findings.sound_pressures, _after_label(findings)
    scatter.plot(
        rows.measured, rows.before, "o", color=GREY, markersize=4, markerfacecolor="none", label=say("run.as_given")
    )
    if after_label:
        scatter.plot(rows.measured, rows.after, "o", color=RED, markersize=2.2, label=after_label)
    if len(rows):
        scatter.axline((rows.measured.iloc[0],) * 2, slope=1, color=INK, linewidth=0.7)
    scatter.set(xlabel=say("run.measured_pressure"), ylabel=say("run.simulated_pressure"))
    scatter.set_aspect("equal", adjustable="datalim")
    if np.isfinite(correlation := findings.fit_figures["correlation_after"]):
        scatter.text(0.04, 0.96, f"r = {number(correlation, '.4f')}", transform=scatter.transAxes, va="top", fontsize=9)
    _mean_residuals(by_logger, findings, both=after_label is not None)
    legend_above(figure)
    return figure


def _mean_residuals(axes: Axes, findings: LeakFindings, *, both: bool) -> None:
    loggers = findings.loggers.query("unit == 'm' and fault == ''").sort_values("mean_residual_before")
    places = np.arange(len(loggers))
    axes.axhline(0, color=INK, linewidth=0.7)
    axes.plot(places, loggers.mean_residual_before, "o", color=GREY, markerfacecolor="white", zorder=3)
    if both:
        axes.vlines(places, loggers.mean_residual_before, loggers.mean_residual_after, color=GREY, linewidth=1)
        axes.plot(places, loggers.mean_residual_after, "o", color=RED, markersize=4.5, zorder=4)
    named = places if len(places) <= _MAX_NAMED_LOGGERS else places[:0]
    axes.set_xticks(named, [name[:14] for name in loggers.index[named]], rotation=90, fontsize=7.5)
    axes.set(xlabel=say("run.heading.logger"), ylabel=say("run.mean_residual"))


def balance_figure(findings: LeakFindings) -> Figure:
    """Return demand and leaks against the supply by hour of the day, and the leaks against the supply's excess."""
    balance = findings.balance.dropna() if findings.balance.supply_m3h.notna().any() else findings.balance
    hourly, is_metered = balance.groupby(balance.index.hour).mean(), balance.supply_m3h.notna().any()
    figure, panels = new_figure(1, 2 if is_metered else 1, height_in=3.2)
    hours, total, excess = hourly.index, panels[0], panels[-1]
    total.bar(hours, hourly.demand_m3h, color=_PALE_BLUE, label=say("run.models_demand"))
    if hourly.leak_m3h.any():
        label = say(f"run.added.{words.changes_key(findings)}")
        total.bar(hours, hourly.leak_m3h, bottom=hourly.demand_m3h, color=RED, label=label)
    if is_metered:
        total.plot(hours, hourly.supply_m3h, "o", color=INK, markersize=3.5, label=say("run.metered_supply"))
        excess.bar(hours, hourly.leak_m3h, color=RED, alpha=0.4)
        excess.plot(hours, hourly.supply_m3h - hourly.demand_m3h, "o", color=INK, markersize=3.5)
        excess.axhline(0, color=INK, linewidth=0.7)
        excess.set_ylabel(say("run.above_demand"))
    total.set_ylabel(say("run.flow"))
    for axes in panels:
        axes.set(xlabel=say("run.hour_of_day"), xticks=range(0, 24, 3), xlim=(-1, 24))
    legend_above(figure)
    return figure


def convergence_figure(findings: LeakFindings) -> Figure:
    figure, (axes,) = new_figure(height_in=2.6)
    history = findings.convergence.replace([np.inf, -np.inf], np.nan)
    axes.plot(history.index, history["median"], color=GREY, label=say("run.median"))
    axes.plot(
        history.index, history.best, color=BLUE, marker="o" if len(history) < 40 else "", ms=3, label=say("run.best")
    )
    measure = say("run.misfit" if findings.has_probabilities else "run.out_of_tolerance")
    axes.set(xlabel=say("run.generation"), ylabel=measure)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(figure)
    return figure
