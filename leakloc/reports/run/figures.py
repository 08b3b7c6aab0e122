"""The figures of a leak search."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.readings import FLOW_KINDS, Sensor
from leakloc.messages import joined, number, say
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MAX_NAMED_POINTS,
    ORANGE,
    PURPLE,
    RED,
    legend_above,
    name_meters,
    name_points,
    new_figure,
    panel_grid,
    plot_series,
    shortened,
    time_axis,
)
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.route_blocks import with_routes
from leakloc.reports.run import words
from leakloc.reports.run.findings import LeakFindings, unit_of

_ROUND_PERCENTS = np.outer(10.0 ** np.arange(-3, 2), [1, 2, 5]).ravel()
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
    return chance_colours(values)


def chance_colours(values: Floats) -> Colouring:
    """Return the colours of each link's probability, which is NaN outside the zones."""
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
            markers.append(Marker(name, sensor.index, colour=colour, legend=legend, tag=sensor.name))
        else:
            markers.append(
                Marker(name, link=sensor.index, shape="diamond", colour=colour, legend=legend, tag=sensor.name)
            )
    return markers


def _after_label(findings: LeakFindings) -> str | None:
    """Return the label of the second curve, or None where the search changed nothing."""
    is_same = np.array_equal(findings.fit.before, findings.fit.after)
    return None if is_same else say("run.with_changes", changes=say(f"run.changes.{words.changes_key(findings)}"))


def series_figure(findings: LeakFindings, columns: Sequence[int]) -> Figure:
    """Return measured and simulated values through time, with a panel for each of these columns of the fit."""
    fit, after_label = findings.fit, _after_label(findings)
    figure, panels = panel_grid(len(columns), span=fit.times[-1] - fit.times[0])
    for axes, column in zip(panels, columns, strict=False):
        sensor, fault = fit.sensors[column], findings.loggers.fault.iloc[column]
        scale = 1.0 if sensor.kind == "pressure" else HOUR_S
        measured = _measured(findings, column)
        times, is_joined = _simulated_times(fit.times, measured.index)
        for values, colour, line, label in (
            (fit.before, GREY, "--", say("run.as_given")),
            (fit.after, RED, "-", after_label),
        ):
            if label:
                style = line if is_joined else "_" if len(times) == 1 else "."
                size = 6 if len(times) == 1 else 3
                axes.plot(times, values[:, column] * scale, style, color=colour, lw=1.1, markersize=size, label=label)
        plot_series(
            axes, measured * scale, color=BLUE, zorder=1.9 if len(measured) > 60 else 3, label=say("run.measured")
        )
        title = f"{shortened(sensor.name, 24)} ({unit_of(sensor).replace('3', '³')})"
        title = say("common.labelled", label=title, text=words.fault_text(fault)) if fault else title
        axes.set_title(fill(title, 32), loc="left", fontsize=9, color=ORANGE if fault else INK, weight="bold")
        if len(fit.times) == 1:
            axes.set_xticks(date2num(fit.times), [f"{fit.times[0]:%H:%M}"])
        else:
            time_axis(axes)
    legend_above(figure)
    return figure


def _measured(findings: LeakFindings, column: int) -> pd.Series:
    """Return a logger's own readings over the fit's period, or the fit's means for a result that did not keep them."""
    fit, readings = findings.fit, findings.readings
    if readings is None or fit.sensors[column] not in readings.sensors:
        return pd.Series(fit.measured[:, column], fit.times)
    series = pd.Series(readings.values[:, readings.sensors.index(fit.sensors[column])], readings.times)
    return series[series.index >= fit.times[0]]


def _simulated_times(starts: pd.DatetimeIndex, measured: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, bool]:
    """Return the middle of the readings that each simulated value stands for, and whether a line may join them."""
    if min(len(starts), len(measured)) < 2:
        return starts, False
    step, own_step = (times.to_series().diff().median() for times in (starts, measured))
    hour = pd.Timedelta(hours=1)
    # A large model is solved every few hours only, and a line through those would draw a day that never was.
    return starts + max(min(step, hour) - own_step, pd.Timedelta(0)) / 2, step <= max(own_step, hour)


def _named_loggers(findings: LeakFindings) -> pd.DataFrame:
    loggers = findings.loggers.query("unit == 'm' and fault == ''").dropna(subset="rmse_before")
    return loggers.nlargest(MAX_NAMED_POINTS, "rmse_before").sort_values("mean_residual_before")


def correlation_caption(findings: LeakFindings) -> str:
    total = findings.sound_pressures.logger.nunique()
    some = say("page.furthest_named", total=total, shown=MAX_NAMED_POINTS) if total > MAX_NAMED_POINTS else None
    return joined(say("run.correlation_caption"), some)


def correlation_figure(findings: LeakFindings) -> Figure:
    """Return simulated against measured pressure, and each logger's mean residual, which that scale would hide."""
    figure, (scatter, by_logger) = new_figure(1, 2, height_in=4.2, gridspec_kw={"wspace": 0.06})
    rows, after_label, named = findings.sound_pressures, _after_label(findings), _named_loggers(findings)
    scatter.plot(
        rows.measured, rows.before, "o", color=GREY, markersize=4, markerfacecolor="none", label=say("run.as_given")
    )
    if after_label:
        scatter.plot(rows.measured, rows.after, "o", color=RED, markersize=2.2, label=after_label)
    if len(rows):
        scatter.axline((rows.measured.iloc[0],) * 2, slope=1, color=INK, linewidth=0.7)
    scatter.set(xlabel=say("run.measured_pressure"), ylabel=say("run.simulated_pressure"))
    means = rows[rows.logger.isin(named.index)].groupby("logger")[["measured", "after"]].mean()
    name_points(scatter, means.index.tolist(), means.measured.tolist(), means.after.tolist())
    if np.isfinite(correlation := findings.fit_figures["correlation_after"]):
        scatter.text(0.04, 0.96, f"r = {number(correlation, '.4f')}", transform=scatter.transAxes, va="top", fontsize=9)
    _mean_residuals(by_logger, named, both=after_label is not None)
    legend_above(figure)
    return figure


def _mean_residuals(axes: Axes, loggers: pd.DataFrame, *, both: bool) -> None:
    places = np.arange(len(loggers))
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.plot(loggers.mean_residual_before, places, "o", color=GREY, markerfacecolor="white", zorder=3)
    if both:
        axes.hlines(places, loggers.mean_residual_before, loggers.mean_residual_after, color=GREY, linewidth=1)
        axes.plot(loggers.mean_residual_after, places, "o", color=RED, markersize=4.5, zorder=4)
    axes.set_yticks(places, [shortened(name, 16) for name in loggers.index], fontsize=8.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlabel(say("run.mean_residual"))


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
        name_meters(total, [sensor.name for sensor in findings.sensors if sensor.kind in FLOW_KINDS])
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
