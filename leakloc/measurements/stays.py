"""From when to when each row of the sensors table holds, for loggers that are moved from place to place."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from leakloc.arrays import Bools, Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.units import DAY_S
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing import words
from leakloc.measurements.parsing.stamps import parse_stamps
from leakloc.measurements.readings import SensorRow
from leakloc.measurements.table import Column, Table
from leakloc.messages import listing, say
from leakloc.notes import Notes

_START = words.phrases(
    "from, since, start, from date, start date, start time, installed, du, depuis, debut, date de debut, pose, "
    "date de pose, date et heure de pose, von, desde, dal, vanaf"
)
_END = words.phrases(
    "to, until, end, to date, end date, end time, removed, au, jusqu au, jusqu a, fin, date de fin, depose, "
    "date de depose, date et heure de depose, bis, hasta, al, tot"
)
_STORED_MIDNIGHT = "T00:00:00"  # as a workbook gives a date without a time
_EXCEL_SERIAL = re.compile(r"[45]\d{4}([.,]\d+)?")
STAY_COLUMNS = (Column("from", _START, required=False), Column("to", _END, required=False))


def without_other_ends(table: Table) -> Table:
    """Return the table without a `from` or `to` that holds no time, such as the ends of a meter's pipe."""
    for column in STAY_COLUMNS:
        if any(cells := table.text(column.key)):
            stamps = parse_stamps(pa.array(cells, pa.string()))
            is_named = words.fold(table.heading(column.key)) in column.aliases
            are_serials = is_named and all(_EXCEL_SERIAL.fullmatch(cell) for cell in cells if cell)
            if not (are_serials or (stamps.has_date | stamps.has_clock).any()):
                table = table.without_column(column.key)
    return table


def with_stays(rows: list[SensorRow], table: Table, options: ReadingOptions, notes: Notes) -> list[SensorRow]:
    """Return the rows with their times. Those of one logger do not overlap, and share what was said of it once."""
    (starts_s, starts_by_day), (ends_s, ends_by_day) = (_times_s(table, key, options) for key in ("from", "to"))
    if table.file and all(cell.endswith(_STORED_MIDNIGHT) for cell in table.text("from") + table.text("to") if cell):
        starts_by_day, ends_by_day = np.isfinite(starts_s), np.isfinite(ends_s)
    starts_s = np.nan_to_num(starts_s, nan=-np.inf)
    ends_s = np.nan_to_num(ends_s + (DAY_S - 1) * ends_by_day, nan=np.inf)
    if (crossed := ends_s < starts_s).any():
        raise InputError(say("stays.crossed", place=table.place(int(crossed.argmax()), "to")))
    if starts_by_day.any() or ends_by_day.any():
        notes.assume(say("stays.whole_days", where=table.where))
    by_logger = defaultdict(list)
    for at, row in enumerate(rows):
        by_logger[words.fold(row.logger), row.is_flow].append(at)
    rows, moved_on_a_day = list(rows), []
    for own in by_logger.values():
        if not np.isfinite([starts_s[own], ends_s[own]]).any():
            continue
        for first, second in pairwise(np.array(own)[_in_order(starts_s[own], ends_s[own])].tolist()):
            start_s, end_s = starts_s[second], ends_s[first]
            if np.isinf(start_s) and np.isinf(end_s):
                raise InputError(say("stays.no_time", place=rows[second].place, name=rows[second].logger))
            if np.isinf(start_s):
                starts_s[second] = end_s + 1
                if end_s >= ends_s[second]:
                    raise InputError(say("stays.overlap", place=rows[first].place, name=rows[first].logger))
            elif np.isinf(end_s) or end_s == start_s:
                ends_s[first] = start_s - 1
            elif end_s > start_s:
                if end_s // DAY_S > start_s // DAY_S or not (ends_by_day[first] or starts_by_day[second]):
                    raise InputError(say("stays.overlap", place=rows[second].place, name=rows[second].logger))
                ends_s[first], starts_s[second] = start_s - 1, end_s + 1
                if starts_s[first] > ends_s[first] or starts_s[second] > ends_s[second]:
                    raise InputError(say("stays.no_hour", place=rows[second].place, name=rows[second].logger))
                moved_on_a_day.append(rows[first].logger)
            rows[second] = _like(rows[first], rows[second])
    if moved_on_a_day:
        notes.assume(say("stays.hour_unknown", names=listing(dict.fromkeys(moved_on_a_day))))
    times_s = zip(rows, starts_s.tolist(), ends_s.tolist(), strict=True)
    return [replace(row, start_s=start_s, end_s=end_s) for row, start_s, end_s in times_s]


def _times_s(table: Table, key: str, options: ReadingOptions) -> tuple[Floats, Bools]:
    """Return a column's times, with NaN for an empty cell, and which are dates alone."""
    if not any(table.text(key)):
        return np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    times = table.times(key, options=replace(options, logger_time_zone=None))  # a crew reads the local clock
    stamps = parse_stamps(pa.array(table.text(key), pa.string()))
    if (undated := stamps.has_clock & ~stamps.has_date).any() or times.kind != "dated":
        raise InputError(say("stays.no_date", place=table.place(int(undated.argmax()), key)))
    return times.seconds, (times.seconds % DAY_S == 0) & ~stamps.has_clock


def _in_order(starts_s: Floats, ends_s: Floats) -> Ints:
    """Return the order of one logger's rows. One without any time stays after the row above it."""
    times_s = pd.Series(np.where(np.isfinite(starts_s), starts_s, ends_s - 0.5)).replace(np.inf, np.nan)
    return np.argsort(times_s.ffill().fillna(-np.inf).to_numpy(), kind="stable")


def _like(earlier: SensorRow, row: SensorRow) -> SensorRow:
    """Return the row with its blanks filled from the same logger's earlier one. An elevation is a place's own."""
    if row.accuracy is None:
        row = replace(row, accuracy=earlier.accuracy, accuracy_unit=earlier.accuracy_unit)
    return replace(
        row,
        logger=earlier.logger,
        quantity=row.quantity or earlier.quantity,
        unit=row.unit or earlier.unit,
        is_absolute=row.is_absolute or (earlier.is_absolute and not (row.quantity and row.unit)),
    )
