"""The figures of a calibration."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leakloc.messages import say
from leakloc.reports.calibrate.words import heading, value
from leakloc.reports.common.figures import (
    BLUE,
    GREY,
    INK,
    MAX_NAMED_POINTS,
    ORANGE,
    legend_above,
    name_points,
    new_figure,
    panel_grid,
    plot_series,
    shortened,
    time_axis,
)

_MAX_LOGGERS = 60
_MAX_PANELS = 12
_MAX_POINTS = 4000


def fit_figure(loggers: pd.DataFrame) -> Figure:
    """Return the errors before and after, of the pressure loggers or else of the meters."""
    kind = "pressure" if (loggers["kind"] == "pressure").any() else loggers["kind"].iloc[0]
    rows = loggers[loggers["kind"] == kind]
    before = rows["rmse_before"].fillna(rows["rmse_held_back_before"])
    rows = rows.assign(rmse_before=before).nlargest(_MAX_LOGGERS, "rmse_before").iloc[::-1]
    figure, (axes,) = new_figure(height_in=1.3 + 0.17 * len(rows))
    places = np.arange(len(rows))
    axes.hlines(
        places, rows["rmse_after"].fillna(rows["rmse_held_back_after"]), rows["rmse_before"], color=GREY, lw=0.8
    )
    axes.plot(rows["rmse_before"], places, "o", color=GREY, ms=5, label=heading("before"))
    axes.plot(rows["rmse_after"], places, "o", color=BLUE, ms=5, label=heading("after"))
    if (held_back := rows["rmse_held_back_after"]).notna().any():
        axes.plot(held_back, places, "D", color=ORANGE, ms=5, mfc="none", label=heading("held_back_after"))
    axes.set_yticks(places, [shortened(name, 24) for name in rows["logger"]], fontsize=8.5)
    axes.set(xlim=(0, None), ylim=(-0.7, len(rows) - 0.3), xlabel=say("calibration.rmse", unit=rows["unit"].iloc[0]))
    legend_above(figure)
    return figure


def correlation_figure(readings: pd.DataFrame) -> Figure:
    kinds = [kind for kind in ("pressure", "flow") if (readings["kind"] == kind).any()] or [readings["kind"].iloc[0]]
    figure, panels = new_figure(1, len(kinds), height_in=4.4, width_in=4.5 * len(kinds))
    for axes, kind in zip(panels, kinds, strict=True):
        rows = readings[readings["kind"] == kind]
        rows = rows.assign(miss=(rows["after"] - rows["measured"]).abs())
        means = rows.groupby("logger")[["measured", "after", "miss"]].mean().dropna().nlargest(MAX_NAMED_POINTS, "miss")
        rows = rows.iloc[:: len(rows) // _MAX_POINTS + 1]
        for column, colour in (("before", GREY), ("after", BLUE), ("predicted", ORANGE)):
            if rows[column].notna().any():
                label = heading("held_back_after" if column == "predicted" else column)
                axes.plot(rows["measured"], rows[column], ".", color=colour, ms=3, label=label)
        ends = rows["measured"].agg(["min", "max"]).to_numpy()
        axes.plot(ends, ends, color=INK, lw=0.8)
        name_points(axes, means.index.tolist(), means["measured"].tolist(), means["after"].tolist())
        quantity = {"kind": value(kind), "unit": rows["unit"].iloc[0]}
        axes.set(
            xlabel=say("calibration.measured_axis", **quantity), ylabel=say("calibration.simulated_axis", **quantity)
        )
    legend_above(figure)
    return figure


def patterns_figure(patterns: pd.DataFrame, by: str) -> Figure:
    totals = patterns.groupby([by, "day", "hour"], sort=False)[["before_m3h", "after_m3h"]].sum().astype(float)
    names = totals["after_m3h"].groupby(by, sort=False).mean().nlargest(_MAX_PANELS).index
    figure, panels = panel_grid(len(names), row_in=2.2)
    for axes, name in zip(panels, names, strict=False):
        for day, hourly in totals.loc[name].groupby("day", sort=False):
            style = "--" if day == "weekend" else "-"
            for when, colour in (("before", GREY), ("after", BLUE)):
                label = heading(when) if day == "every day" else f"{heading(when)}, {value(day)}"
                axes.stairs(
                    hourly[f"{when}_m3h"], range(25), baseline=None, color=colour, ls=style, lw=1.5, label=label
                )
        axes.set_title(shortened(str(name), 30), fontsize=9, loc="left", weight="bold")
        axes.set(xlim=(0, 24), ylim=(0, None), xticks=range(0, 25, 6))
        axes.set_xlabel(say("calibration.hour_axis"), fontsize=8.5)
        axes.set_ylabel(say("calibration.demand_axis"), fontsize=8.5)
    legend_above(figure)
    return figure


def worst_loggers(loggers: pd.DataFrame, count: int = 6) -> list[str]:
    """Return the names of the loggers that fit worst, pressure loggers first."""
    error = loggers["rmse_after"].fillna(loggers["rmse_held_back_after"])
    ranked = loggers.assign(error=error, is_pressure=loggers["kind"] == "pressure")
    return ranked.sort_values(["is_pressure", "error"], ascending=False)["logger"].head(count).tolist()


def series_figure(readings: pd.DataFrame, names: Sequence[str]) -> Figure:
    series = [rows for name in names for _, rows in readings[readings["logger"] == name].groupby("kind", sort=False)]
    figure, panels = panel_grid(len(series), span=readings["time"].max() - readings["time"].min(), row_in=2.0)
    for axes, rows in zip(panels, series, strict=False):
        marker, first = "o" if len(rows) < 3 else "", rows.iloc[0]
        axes.plot(rows["time"], rows["before"], color=GREY, lw=1, marker=marker, label=heading("before"))
        axes.plot(rows["time"], rows["after"], color=BLUE, lw=2.2, alpha=0.6, marker=marker, label=heading("after"))
        for held, colour, code in (
            (False, INK, "calibration.measured"),
            (True, ORANGE, "calibration.measured_held_back"),
        ):
            if len(some := rows[rows["held_back"] == held]):
                plot_series(axes, some.set_index("time")["measured"].sort_index(), color=colour, label=say(code))
        title = say(
            "calibration.series", name=shortened(first["logger"], 24), kind=value(first["kind"]), unit=first["unit"]
        )
        axes.set_title(fill(title, 32), fontsize=9, loc="left", weight="bold")
        time_axis(axes)
    legend_above(figure)
    return figure
