"""The table of a step test's closures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats
from leakloc.errors import InputError
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.times import past_midnight
from leakloc.measurements.table import Column, Table, read_table
from leakloc.messages import say
from leakloc.monitoring.step_test import Closure
from leakloc.notes import Notes

_DAY = pd.Timedelta(days=1)
_ALIASES = {
    "reopened": "reopened*, opened*, open, opening*, reouverture, ouverture, heure d ouverture, heure de reouverture",
    "shut": "shut*, closed*, close, closure*, closing*, time*, datetime, date time, fermeture, heure*, horodatage, "
    "date heure, date",
    "date": "date, day, jour",
    "section": "section*, ilot, secteur, troncon, zone, area, step, valve*, vanne*, name, nom",
    "valves": "valves, valve, valves to shut, vannes, vanne, vannes a fermer",
    "length": "length, mains, pipe length, longueur, lineaire",
    "night_use": "night use, use, consommation nocturne, consommation",
}
_COLUMNS = [Column(key, aliases.split(", "), required=key == "shut") for key, aliases in _ALIASES.items()]


@dataclass(frozen=True, eq=False)
class Sections:
    """In the order in which they were shut."""

    closures: list[Closure]
    length_m: Floats  # NaN where unknown
    night_use_m3s: Floats
    has_night_use: Bools
    valves: list[str]  # as written; the section's name where the table has no column of valves
    places: list[str]  # of those cells
    has_valves: bool


def read_closures(source: Source, times: pd.DatetimeIndex, options: ReadingOptions, notes: Notes) -> Sections:
    """Return the sections. `times` are those of the flows, which date the closures that have only a clock time."""
    sheets = ("closures", "valves", "fermetures", "vannes")
    table = read_table(source, _COLUMNS, what=say("step_test.table"), sheet=sheets, notes=notes, options=options)
    if not len(table):
        raise InputError(say("step_test.no_closure", where=table.where))
    shut = _shut_times(table, times, options)
    reopened = _reopening_times(table, shut, options)
    table.refuse_errors("section")
    names = [
        name or str(say("step_test.unnamed_section", number=row + 1)) for row, name in enumerate(table.text("section"))
    ]
    for row, name in enumerate(names):
        if name in names[:row]:
            raise InputError(say("step_test.section_twice", place=table.place(row, "section"), name=name))
    length_m = table.numbers("length", to="m", blank=np.nan)
    night_use_m3s = table.numbers("night_use", to="m3/s", assume=options.flow_unit or "m3/h", blank=np.nan)
    for key, wrong in (("length", length_m <= 0), ("night_use", night_use_m3s < 0)):
        if wrong.any():
            raise InputError(say("common.above_zero_or_empty", place=table.place(int(wrong.argmax()), key)))
    if None in reopened:
        notes.assume(say("step_test.stay_shut"))
    order = np.argsort(shut, kind="stable")
    closures = [Closure(names[row], shut[row], reopened[row]) for row in order]
    key = next(key for key in ("valves", "section", "shut") if table.has(key))
    valves = table.text(key) if table.has("valves") else names
    return Sections(
        closures,
        length_m[order],
        np.nan_to_num(night_use_m3s)[order],
        has_night_use=np.isfinite(night_use_m3s)[order],
        valves=[valves[row] for row in order],
        places=[table.place(row, key) for row in order.tolist()],
        has_valves=table.has("valves"),
    )


def _shut_times(table: Table, times: pd.DatetimeIndex, options: ReadingOptions) -> pd.DatetimeIndex:
    read = table.times("date", "shut", options=options)
    if np.isnan(read.seconds).any():
        raise InputError(say("step_test.no_time", place=table.place(int(np.isnan(read.seconds).argmax()), "shut")))
    if read.kind == "dated":
        shut = pd.to_datetime(read.seconds, unit="s")
    else:
        clock = pd.to_timedelta(past_midnight(read.seconds), unit="s")
        dates = pd.date_range(times[0].normalize(), times[-1])
        dates = dates[(dates + clock.min() > times[0]) & (dates + clock.max() < times[-1])]
        if len(dates) > 1:
            raise InputError(say("step_test.several_nights", first=times[0], last=times[-1], where=table.where))
        shut = (dates[0] if len(dates) else times[0].normalize()) + clock
    if (outside := (shut <= times[0]) | (shut >= times[-1])).any():
        place = table.place(int(outside.argmax()), "shut")
        raise InputError(say("step_test.outside_flows", place=place, first=times[0], last=times[-1]))
    return shut


def _reopening_times(table: Table, shut: pd.DatetimeIndex, options: ReadingOptions) -> list[pd.Timestamp | None]:
    if not any(table.text("reopened")):
        return [None] * len(table)
    read = table.times("reopened", options=options)
    if read.kind == "dated":
        reopened = pd.to_datetime(read.seconds, unit="s")
    else:
        reopened = shut + (shut.normalize() + pd.to_timedelta(read.seconds, unit="s") - shut) % _DAY
    if (wrong := (reopened <= shut) | (reopened > shut + _DAY / 2)).any():
        raise InputError(say("step_test.reopened_too_soon", place=table.place(int(wrong.argmax()), "reopened")))
    return [None if pd.isna(time) else time for time in reopened]
