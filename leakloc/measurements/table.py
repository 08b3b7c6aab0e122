"""Plain tables, such as catalogues and lists of nodes, whose columns are found by their headings."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.errors import InputError
from leakloc.measurements.files.grid import Grid, are_errors, are_unknown, column_letters
from leakloc.measurements.files.sources import Sheet, Source, names_a_file, open_source
from leakloc.measurements.files.workbook_extras import UNCALCULATED
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing import words
from leakloc.measurements.parsing.columns import Column, Matches, fits, match_columns
from leakloc.measurements.parsing.numbers import read_numbers, without_cell_units, without_currency
from leakloc.measurements.parsing.times import Context, RowTimes, read_times
from leakloc.measurements.parsing.units import Heading, can_convert, convert, find_unit, split_heading
from leakloc.measurements.parsing.words import fold
from leakloc.messages import Message, joined, listing, number, quoted, say
from leakloc.notes import Notes

_HEADING_ROWS = 50
_HEADING_COLUMNS = 100
_NO_VALUE = -9999


@dataclass(frozen=True, eq=False)
class Table:
    headings: tuple[str, ...]
    file: Path | None
    _body: Grid
    _parts: tuple[Heading, ...]
    _positions: dict[str, int]
    _decimal: str | None
    _notes: Notes
    _matches: Matches

    def __len__(self) -> int:
        return self._body.height

    @property
    def where(self) -> str:
        return self._body.where

    def has(self, key: str) -> bool:
        return key in self._positions

    def keys_of(self, kind: str) -> list[str]:
        """Return the keys of all the columns that one `Column` has claimed."""
        return [key for key in self._positions if key.partition("#")[0] == kind]

    def rows(self, keep: Bools) -> "Table":
        return replace(self, _body=self._body.rows(keep))

    def row_number(self, row: int) -> int:
        return int(self._body.row_numbers[row])

    def heading(self, key: str) -> str:
        return self.headings[self._positions[key]]

    def unit(self, key: str) -> str | None:
        return self._parts[self._positions[key]].unit if self.has(key) else None

    def place(self, row: int, key: str) -> str:
        return say("read.annotated", text=self._body.place(row, self._positions[key]), note=self.heading(key))

    def with_column(self, key: str, heading: str) -> "Table":
        """Return the same table, with a column that no alias found now known by `key`."""
        return replace(self, _positions=self._positions | {key: self.headings.index(heading)})

    def without_column(self, key: str) -> "Table":
        rivals = {column: winner for column, winner in self._matches.rivals.items() if winner != key}
        positions = {name: column for name, column in self._positions.items() if name != key}
        return replace(self, _positions=positions, _matches=replace(self._matches, rivals=rivals))

    def text(self, key: str) -> list[str]:
        """Return the cells as written; all blank if the column is absent."""
        return self._body.column(self._positions[key]).to_pylist() if self.has(key) else [""] * len(self)

    def numbers(
        self,
        key: str,
        *,
        to: str | None = None,
        assume: str | None = None,
        blank: float | None = None,
        is_large: bool = False,
    ) -> Floats:
        """Return a column in the unit `to`, from the unit of its heading or else from `assume`.

        `blank` stands in for empty cells and for an absent column. Without it an empty cell is an error.
        `is_large` says that the values run to thousands, so that `675.200` needs other numbers to settle its meaning.
        """
        if not self.has(key) and blank is not None:
            return np.full(len(self), float(blank))
        self.refuse_errors(key)
        column = self._positions[key]
        body, cell_units = without_cell_units(without_currency(self._body), [column])
        thousands = ".," if is_large else "." if body.delimiter == ";" else ""
        values = read_numbers(body, [column], self._decimal, self._notes, thousands=thousands)[:, 0]
        is_unknown = are_unknown(body.column(column)) | (values == _NO_VALUE)
        is_blank = body.pool.is_nothing[body.codes[:, column]] | is_unknown
        if len(wrong := np.flatnonzero(np.isnan(values) & ~is_blank)):
            raise InputError(
                say("read.not_a_number", cell=self._body.quote(wrong[0], column), heading=self.heading(key))
            )
        if blank is None and is_blank.any():
            raise InputError(say("read.missing_value", place=self.place(int(is_blank.argmax()), key)))
        if is_unknown.any():
            cell = body.quote(int(is_unknown.argmax()), column)
            meaning = number(blank, "g") if blank is not None and np.isfinite(blank) else say("read.an_empty_cell")
            more = int(is_unknown.sum()) - 1
            code = "read.taken_as_with_more" if more else "read.taken_as"
            self._notes.warn(say(code, cell=cell, meaning=meaning, count=more))
        if to is not None:
            values = convert(values, self._unit_for(key, cell_units.get(column), to, assume or to), to)
        return values if blank is None else np.where(is_blank, blank, values)

    def refuse_errors(self, key: str) -> None:
        """Raise on a formula that failed, which is neither a zero nor a cell left empty on purpose."""
        if not self.has(key) or not (is_error := are_errors(self._body.column(self._positions[key]))).any():
            return
        row = int(is_error.argmax())
        if (cell := self.text(key)[row]) == UNCALCULATED:
            raise InputError(say("read.uncalculated", place=self.place(row, key)))
        raise InputError(say("read.error_value", place=self.place(row, key), text=cell))

    def times(self, *keys: str, options: ReadingOptions = DEFAULT_OPTIONS) -> RowTimes:
        """Return when things happened, from a time column or from a date and a time. Empty cells give NaN."""
        keys = tuple(key for key in keys if self.has(key))
        if not len(self):
            return RowTimes(np.empty(0), "dated")
        for key in keys:
            self.refuse_errors(key)
        columns = [self._positions[key] for key in keys]
        times = read_times(self._body, columns, list(self.headings), Context(options, self._notes, are_events=True))
        if (unread := np.isnan(times.seconds) & ~self._body.pool.is_nothing[self._body.codes[:, columns[-1]]]).any():
            raise InputError(say("read.not_a_clock_time", cell=self._body.quote(int(unread.argmax()), columns[-1])))
        return times

    def name_unused_columns(self) -> None:
        """Note the unread columns, with a warning for figures, since they may have been meant to count."""
        body, used = self._body, set(self._positions.values())
        figures, remarks = [], []
        for column, heading in enumerate(self.headings):
            if column in used or not body.codes[:, column].any():
                continue
            letters = column_letters(int(body.column_numbers[column]))
            name = quoted(heading[:40]) if heading else say("read.column", letters=letters)
            if rival := self._matches.rivals.get(column):
                remarks.append(say("read.beside_column", name=name, heading=self.heading(rival)))
            elif body.pool.is_number[body.codes[:, column]].any() and fold(heading) not in words.LOGGER + words.ASIDE:
                figures.append(name)
            else:
                remarks.append(name)
        for tell, names in ((self._notes.warn, figures), (self._notes.assume, remarks)):
            if names:
                tell(say("read.unused_columns", where=self.where, names=listing(names, 30)))
        for column, alias in self._matches.guessed.items():
            self._notes.assume(
                say("read.guessed_heading", where=self.where, heading=self.headings[column], alias=alias)
            )

    def indices(self, key: str, matcher: IdMatcher) -> Ints:
        places = ((name, "" if name in matcher else self.place(row, key)) for row, name in enumerate(self.text(key)))
        return np.array([matcher.index(name, place) for name, place in places], dtype=int)

    def _unit_for(self, key: str, in_cells: str | None, to: str, assume: str) -> str:
        part = Heading(key, in_cells) if in_cells else self._parts[self._positions[key]]
        if part.remark or (part.unit and not can_convert(part.unit, to)):
            raise InputError(
                say(
                    "read.column_unit",
                    where=self.where,
                    heading=self.heading(key),
                    unit=part.unit or part.remark,
                    to=to,
                    example=assume,
                )
            )
        if part.unit is None:
            self._notes.assume(
                say("read.assumed_column_unit", where=self.where, heading=self.heading(key), unit=assume)
            )
        return part.unit or assume


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    what: str | None = None,
    sheet: Sequence[str] = (),
    notes: Notes | None = None,
    options: ReadingOptions = DEFAULT_OPTIONS,
) -> Table:
    """Read the sheet with one of the names in `sheet`, or else the only one that has the required columns.

    `what` is a message that names the table by a singular noun without an article: English puts "the" before it
    ("table of pipes"), and French "votre" ("tableau des tronçons").
    """
    notes, what = Notes() if notes is None else notes, what or say("read.table")
    sheets = open_source(source, what, options, notes)
    table = table_from_sheets(_named(sheets, sheet) or sheets, columns, what, options.decimal, notes)
    table.name_unused_columns()
    return table


def table_from_sheets(
    sheets: list[Sheet], columns: Sequence[Column], what: str, decimal: str | None, notes: Notes
) -> Table:
    tables = []
    errors: list[tuple[bool, int, InputError]] = []
    for sheet in sheets:
        grid = sheet.read()
        try:
            tables.append(_table(grid, sheet.file, columns, what, decimal, notes))
        except InputError as error:
            errors.append((grid.height == 0, len(errors), error))
    if not tables:
        raise min(errors)[2]
    if len(tables) > 1:
        places = joined(*(table.where for table in tables[:4]), separator=say("common.or"))
        raise InputError(say("read.several_tables", what=what, places=places))
    return tables[0]


def typed_ids(source: object) -> list[str] | None:
    """Return the IDs of `12,40,7` or of a Python sequence; None if `source` is a table."""
    if isinstance(source, os.PathLike) and not isinstance(source, str):
        source = os.fspath(source)
    if isinstance(source, str):
        return None if names_a_file(source) else [name.strip() for name in re.split("[,;]", source) if name.strip()]
    if isinstance(source, pd.DataFrame) or not isinstance(source, Iterable):
        return None
    return [str(name) for name in source]


def read_ids(
    source: Source | Iterable[object], matcher: IdMatcher, *, what: str | None = None, notes: Notes | None = None
) -> Ints:
    """Return the positions of IDs that are typed, in a sequence, or in a table's column, which needs no heading if
    it is the first. `what` names the list as it does a table in `read_table`.
    """
    what = what or say("read.list")
    if (names := typed_ids(source)) is not None:
        where = say("read.typed_list", what=what)
        return np.array([matcher.index(name, where) for name in names], dtype=int)
    kind = "id" if isinstance(matcher.kind, Message) else matcher.kind
    column = Column("id", (kind, f"{kind}s", f"{kind} id", *words.ELEMENT, *words.LOGGER))
    if isinstance(source, pd.DataFrame) and source.shape[1] == 1 and source.index.name is None:
        return read_ids(source.iloc[:, 0].dropna(), matcher, what=what)
    notes = Notes() if notes is None else notes
    sheets = open_source(source, what, DEFAULT_OPTIONS, notes)
    grid = sheets[0].read()
    has_no_heading = grid.height and matcher.find(grid.cell(0, 0)) is not None
    if len(sheets) == 1 and has_no_heading and not isinstance(source, pd.DataFrame):
        grid = grid.transpose() if grid.height == 1 else grid
        if grid.width > 1:
            notes.assume(say("read.first_column_only", where=grid.where))
        return np.array([matcher.index(grid.cell(row, 0), grid.place(row, 0)) for row in range(grid.height)], dtype=int)
    table = table_from_sheets(sheets, [column], what, None, notes)
    table.name_unused_columns()
    return table.indices("id", matcher)


def _named(sheets: list[Sheet], names: Sequence[str]) -> list[Sheet]:
    for name in [names] if isinstance(names, str) else names:
        if found := [sheet for sheet in sheets if fits(fold(sheet.name), name)]:
            return found
    return []


def _table(
    grid: Grid, file: Path | None, columns: Sequence[Column], what: str, decimal: str | None, notes: Notes
) -> Table:
    if not grid.height:
        raise InputError(say("read.empty_table", where=grid.where, what=what))
    header = _heading_row(grid, columns)
    headings = grid.row(header)
    parts = [split_heading(heading) for heading in headings]
    found = match_columns(headings, columns)
    positions = found.positions
    for column in columns:
        if column.required and column.key not in positions:
            aliases = listing((quoted(alias.rstrip("*")) for alias in column.aliases or [column.key]), 4)
            row, present = int(grid.row_numbers[header]), listing((quoted(text[:40]) for text in headings if text), 12)
            raise InputError(say("read.no_column", where=grid.where, what=what, aliases=aliases, row=row, has=present))
    _refuse_twins(grid, header, positions)
    body = grid.rows(slice(header + 1, None))
    if body.height > 1 and (units := _units_row(body)):
        parts = [Heading(part.name, part.unit or unit, part.remark) for part, unit in zip(parts, units, strict=True)]
        body = body.rows(slice(1, None))
    body = _without_footer(body, headings, positions, notes)
    _refuse_overflow(body, headings)
    return Table(tuple(headings), file, body, tuple(parts), positions, decimal, notes, found)


def _heading_row(grid: Grid, columns: Sequence[Column]) -> int:
    """Return the row with most of the columns wanted, and then with most cells."""
    top = grid.rows(slice(_HEADING_ROWS)).columns(slice(_HEADING_COLUMNS))
    is_text = ~top.pool.is_number[top.codes] & (top.codes != 0)

    def rank(row: int) -> tuple[int, int, int]:
        texts = [cell for cell, counts in zip(top.row(row), is_text[row], strict=True) if counts]
        found = match_columns(texts, columns).positions
        required = sum(column.key in found for column in columns if column.required)
        return required, len(found), int(np.count_nonzero(top.codes[row]))

    return max(range(top.height), key=rank)


def _refuse_twins(grid: Grid, header: int, positions: dict[str, int]) -> None:
    folded = [fold(heading) for heading in grid.row(header)]
    for position in positions.values():
        if folded.count(folded[position]) > 1:
            raise InputError(say("read.twin_heading", cell=grid.quote(header, position)))


def _units_row(body: Grid) -> list[str | None]:
    units = [find_unit(cell) for cell in body.row(0)]
    has_numbers = body.pool.is_number[body.codes[:2]]
    is_unitless = all(cell.strip("()[]") in ("", "-") for cell in body.row(0))
    heads_numbers = is_unitless or any(unit and below for unit, below in zip(units, has_numbers[1], strict=True))
    return units if heads_numbers and not has_numbers[0].any() else []


def _without_footer(body: Grid, headings: list[str], positions: dict[str, int], notes: Notes) -> Grid:
    """Return the rows without repeated headings, comments, and the totals and remarks that close a table."""
    cells = body.pool.texts
    keep = np.ones(body.height, bool)
    for row in np.flatnonzero(
        np.asarray(cells.take(body.codes[:, 0]).to_pylist(), dtype=object) == headings[0]
    ).tolist():
        keep[row] = body.row(row) != headings
    keep &= body.codes[:, list(positions.values())].any(axis=1) if positions else True
    alone = np.count_nonzero(body.codes, axis=1) == 1
    for row in np.flatnonzero(alone & (body.codes[:, 0] != 0)).tolist():
        keep[row] &= not body.cell(row, 0).startswith("# ")
    for row in range(body.height - 1, 0, -1):
        first = next(cell for cell in body.row(row) if cell)
        # IDs hold no spaces, so a lone phrase is a remark.
        is_remark = alone[row] and (" " in first or first.endswith(":")) and (body.width > 1 or first.count(" ") > 1)
        if not (is_remark or not fold(first) or words.is_total(first) or not keep[row]):
            break
        if keep[row]:
            notes.assume(say("read.footer", where=body.where, row=int(body.row_numbers[row]), text=first[:40]))
        keep[row] = False
    return body.rows(keep)


def _refuse_overflow(body: Grid, headings: list[str]) -> None:
    """Raise on numbers beyond the last heading, which come of decimal commas in a comma-separated file."""
    last = max(position for position, heading in enumerate(headings) if heading)
    beyond = body.pool.is_number[body.codes[:, last + 1 :]]
    if body.delimiter == "," and beyond.any():
        row, column = np.argwhere(beyond)[0]
        raise InputError(say("read.unheaded_commas", cell=body.quote(row, last + 1 + column)))
