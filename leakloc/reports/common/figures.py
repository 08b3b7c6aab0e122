"""One look for every figure, without pyplot and without touching Matplotlib's global settings."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from textwrap import fill
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator, PercentFormatter, ScalarFormatter, StrMethodFormatter

from leakloc.messages import language, listing, number, say
from leakloc.messages.message import number_marks

INK = "#1c2733"
GREY = "#8a96a3"
FAINT = "#e3e8ed"
BLUE = "#1769aa"
RED = "#c62828"
ORANGE = "#e58a00"
GREEN = "#2e7d5b"
PURPLE = "#7b4fa3"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, "#3aa6c4", "#8d6346", GREY)

WIDTH_IN = 9.0
DOTS_PER_INCH = 150
MAX_NAMED_POINTS = 22
_TIME_LABEL_IN = 0.62
_MAX_DRAWN_POINTS = 3000  # two for each dot across a picture
_LONG_SERIES = pd.Timedelta(hours=50)
DRAWING = threading.RLock()  # Matplotlib shares its fonts between figures


class _LocalTicks(Formatter):
    """Another formatter's labels, reworded. Matplotlib's own way needs the locale of the whole process."""

    def __init__(self, formatter: Formatter, reword: Callable[[str], str]) -> None:
        self._formatter, self._reword = formatter, reword

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._reword(self._formatter(x, pos))

    def format_ticks(self, values: Any) -> list[str]:
        return [self._reword(label) for label in self._formatter.format_ticks(values)]

    def get_offset(self) -> str:
        return self._reword(self._formatter.get_offset())


class _RoomyDates(matplotlib.dates.AutoDateLocator):
    """Leaves out the ticks whose labels would touch, at whatever width the axes are drawn."""

    def __call__(self) -> Any:
        axes = self.axis.axes  # type: ignore[union-attr]
        first, last = axes.get_xlim()
        ticks = np.asarray(super().__call__())
        ticks = ticks[(ticks >= first) & (ticks <= last)]
        if len(ticks) < 2:
            return ticks
        room = _TIME_LABEL_IN * (last - first) * axes.figure.dpi / axes.bbox.width
        stride = int(np.ceil(room / np.median(np.diff(ticks))))
        ticks = ticks[np.argmax(ticks % 1 == 0) % stride :: stride]  # midnight names the day, so it stays
        return ticks[np.diff(ticks, append=np.inf) > 0.8 * room]  # the 31st gives way to the 1st


class PlainFigure(Figure):
    """A figure that shows itself in a notebook, and keeps the number format of the language in which it was made.

    An ID with dollar signs is not read as mathematics.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._marks = number_marks(language())

    def draw(self, renderer: Any) -> None:
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if self._marks):
            if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter | PercentFormatter | StrMethodFormatter):
                axis.set_major_formatter(_LocalTicks(ticks, lambda label: label.translate(self._marks)))
        for text in self.findobj(Text):
            if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
                text.set_parse_math(False)
        with DRAWING, warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png_bytes(self, dots_per_inch=100)


def new_figure(
    rows: int = 1, columns: int = 1, *, height_in: float = 3.4, width_in: float = WIDTH_IN, **subplot_options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row. `subplot_options` go to `Figure.subplots`."""
    figure = PlainFigure(figsize=(width_in, height_in), layout="constrained", facecolor="white")
    panels = list(figure.subplots(rows, columns, squeeze=False, **subplot_options).flat)
    for axes in panels:
        axes.set_prop_cycle(color=SERIES)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
        axes.grid(color=FAINT, linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def panel_grid(count: int, *, span: pd.Timedelta | None = None, row_in: float = 1.65) -> tuple[Figure, list[Axes]]:
    """Return a figure of so many small panels, which are wider for series that `span` several days."""
    across = min(max(count, 1), 2 if span is not None and span > _LONG_SERIES else 3)
    rows = max(-(-count // across), 1)
    figure, panels = new_figure(rows, across, height_in=0.5 + (2.4 if rows == 1 else row_in) * rows)
    for axes in panels:
        axes.tick_params(labelsize=8.5)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.yaxis.set_major_locator(MaxNLocator(4))
    for spare in panels[count:]:
        spare.set_visible(False)
    return figure, panels


def plot_series(axes: Axes, series: pd.Series, **style: Any) -> None:
    """Draw readings at their own time step: dots if they are few, else a line that breaks where some are missing."""
    known = series.dropna()
    if len(known) <= 60:
        axes.plot(known, "o", markersize=2.6, **style)
        return
    steps = known.index.to_series().diff()
    run = (steps > 2.5 * steps.median()).cumsum().to_numpy()
    # Of the readings that fall on one dot of the picture, the least and the greatest draw the same line as all.
    dot = np.arange(len(known)) // max(2 * len(known) // _MAX_DRAWN_POINTS, 1)
    groups = pd.Series(known.to_numpy()).groupby([run, dot])
    rows = np.union1d(groups.idxmin(), groups.idxmax())
    breaks = np.flatnonzero(np.diff(run[rows])) + 1
    times, values = known.index.to_numpy()[rows], known.to_numpy(float)[rows]
    is_alone = np.insert(np.bincount(run)[run[rows]] == 1, breaks, False)
    if is_alone.any():
        style |= {"marker": ".", "markersize": 3, "markevery": is_alone}
    axes.plot(np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan), lw=1.0, **style)


def name_points(axes: Axes, names: Sequence[str], x: Sequence[float], y: Sequence[float]) -> None:
    """List the names down the right of the axes, each with a thread to its point."""
    low, high = axes.get_ylim()
    order, gap = np.argsort(y, kind="stable"), 1 / MAX_NAMED_POINTS
    ladder = gap * np.arange(len(order))
    wanted = (np.asarray(y)[order] - low) / (high - low) - ladder
    pushed = (np.maximum.accumulate(wanted) + np.minimum.accumulate(wanted[::-1])[::-1]) / 2
    thread = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 0}
    style: dict[str, Any] = {"textcoords": "axes fraction", "va": "center", "fontsize": 8.5, "color": INK}
    for point, height in zip(order, np.clip(pushed, gap / 2, 1 - gap * (len(order) - 0.5)) + ladder, strict=True):
        axes.annotate(shortened(names[point], 16), (x[point], y[point]), (1.03, height), arrowprops=thread, **style)


def name_meters(axes: Axes, names: Sequence[str]) -> None:
    """Say above the axes which meters a flow comes from."""
    if names:
        words = say("page.meters", count=len(names), names=listing([shortened(name, 24) for name in names]))
        axes.set_title(fill(words, 46), loc="left", fontsize=9, color=INK, pad=12)


def shortened(name: str, letters: int) -> str:
    """Return a name less its middle, since loggers' names often differ only at one end."""
    return name if len(name) <= letters else f"{name[: letters // 2]}…{name[1 - letters // 2 :]}"


def time_axis(axes: Axes, max_ticks: int = 9) -> None:
    """Put short date and clock labels along the x axis."""
    locator = _RoomyDates(minticks=3, maxticks=max(max_ticks, 8))
    axes.xaxis.set_major_locator(locator)
    names = {f"<{month:02}>": number(date(2000, month, 1), "month") for month in range(1, 13)}
    month = "<%m>"  # not %b, which follows the locale of the process
    day = say("format.axis_day", month=month, day="%d")
    formats = ["%Y", month, day, "%H:%M", "%H:%M", "%S.%f"]
    at_turns = ["", "%Y", day, day, "%H:%M", "%H:%M"]
    ticks = matplotlib.dates.ConciseDateFormatter(locator, formats=formats, zero_formats=at_turns, show_offset=False)
    axes.xaxis.set_major_formatter(_LocalTicks(ticks, partial(re.compile(r"<\d\d>").sub, lambda key: names[key[0]])))


def legend_above(figure: Figure) -> None:
    """Add one legend for the whole figure, clear of the data, with each label once."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        letters = 11.5 * figure.get_figwidth()  # across the figure
        columns = int(np.clip(letters // (max(map(len, entries)) + 4), 1, min(len(entries), 4)))
        figure.legend(entries.values(), entries, loc="outside upper left", ncols=columns, frameon=False, fontsize=9)


def png_bytes(figure: Figure, dots_per_inch: int = DOTS_PER_INCH) -> bytes:
    buffer = io.BytesIO()
    with DRAWING:
        figure.savefig(buffer, format="png", dpi=dots_per_inch, metadata={"Software": None})
    return buffer.getvalue()
