"""The night flow, laid out in percent so that the page can draw it at any width."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from leakloc.districts.overview import Overview

_DATES_SHOWN = 4


@dataclass(frozen=True)
class NightChart:
    first: date
    days: int
    path: str  # SVG, in a box of 100 by 100
    flows: list[tuple[float, float]]  # a flow in m³/h, and its distance from the top
    dates: list[tuple[date, float]]  # a day, and its distance from the left
    leaks: list[tuple[int, float, float]]  # a leak, and where it begins and ends
    latest_m3h: float


def night_chart(overview: Overview, leak: int | None = None) -> NightChart | None:
    night = overview.nights["night_flow_m3h"]
    if night.count() < 2:
        return None
    first, days = night.index[0], len(night)
    ticks = MaxNLocator(3).tick_values(min(night.min(), 0), max(1.08 * night.max(), 1e-3))

    def across(time: pd.Timestamp) -> float:
        return float(np.clip(100 * ((time - first) / pd.Timedelta(days=days)), 0, 100))

    def down(flow_m3h: float) -> float:
        return float(100 * (ticks[-1] - flow_m3h) / np.ptp(ticks))

    # Each night is a step as wide as its day, and the line breaks where a night is missing.
    steps = [
        f"{'L' if is_joined else 'M'}{100 * day / days:.2f} {down(flow):.1f}h{100 / days:.2f}"
        for day, (flow, is_joined) in enumerate(zip(night, night.shift().notna(), strict=True))
        if np.isfinite(flow)
    ]
    leaks = overview.leaks.dropna(subset="raised")
    return NightChart(
        first=first.date(),
        days=days,
        path="".join(steps),
        flows=[(float(flow), down(flow)) for flow in ticks],
        dates=[(day.date(), across(day)) for day in night.index[:: -(-days // _DATES_SHOWN)]],
        leaks=[
            (one.leak, 0 if pd.isna(one.start) else across(one.start), 100 if pd.isna(one.end) else across(one.end))
            for one in leaks[leaks["state"] != "dismissed" if leak is None else leaks["leak"] == leak].itertuples()
        ],
        latest_m3h=float(night.dropna().iloc[-1]),
    )
