"""The options that every command which reads loggers shares."""

from collections.abc import Callable, Collection
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from leakloc.cli.bundles import Command, bundle
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions

Flows = Annotated[Path | None, typer.Option(help="Table of flows, by link, reservoir or 'inflow'.")]
Baseline = Annotated[Path | None, typer.Option(help="Pressures from a period before the suspected leak.")]
BaselineFlows = Annotated[Path | None, typer.Option(help="Flows from that earlier period.")]
Sensors = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|A,B,C", help="A table that maps loggers to model IDs, or the nodes of columns without headings."
    ),
]


class _ColumnOrder(StrEnum):
    MODEL = "model"
    TYPED = "typed"


def _flag(kind: Any, text: str, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind, typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading tables")]


_FLAGS = {
    "pressure_unit": _flag(str | None, "Of pressures that state none: m, bar, kPa, psi or ft.", metavar="UNIT"),
    "level_unit": _flag(str | None, "Of tank levels and heads that state none: m, cm or ft.", metavar="UNIT"),
    "flow_unit": _flag(str | None, "Of flows that state none: L/s, m3/h, m3/d, gpm, ...", metavar="UNIT"),
    "heads": _flag(bool, "Junctions' columns hold heads, not pressures.", "--heads"),
    "day_first": _flag(bool | None, "How to read a date such as 03/04/2024.", "--day-first/--month-first"),
    "decimal": _flag(str | None, "The decimal mark, '.' or ',', where the numbers leave it open.", metavar="MARK"),
    "encoding": _flag(str | None, "Of text files other than UTF-8, UTF-16 and Windows-1252.", metavar="NAME"),
    "time_zone": _flag(str | None, "The network's, such as Europe/Paris, for times in another.", metavar="ZONE"),
    "logger_time_zone": _flag(str | None, "Of times that carry none, such as UTC.", metavar="ZONE"),
    "model_start": _flag(str | None, "The model's time 0: '2024-03-11 06:00' or 'Sunday 06:00'.", metavar="TIME"),
    "column_order": _flag(_ColumnOrder, "Of columns without headings: the model's node order, or as typed."),
}


def with_reading_options(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Shows a command's `reading: ReadingOptions` parameter as one flag per field."""
    flags = {name: annotation for name, annotation in _FLAGS.items() if name not in without}
    return bundle("reading", _reading_options, flags, DEFAULT_OPTIONS)


def _reading_options(**given: Any) -> ReadingOptions:
    if "column_order" in given:
        given["column_order"] = str(given["column_order"])
    return ReadingOptions(**given)
