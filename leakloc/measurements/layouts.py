"""Finding the parts of a table of readings: its time columns, its headings and its rows of data."""

import re
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.errors import InputError
from leakloc.measurements import words
from leakloc.measurements.grid import Grid
from leakloc.measurements.stamps import looks_like_time, parse_stamps
from leakloc.measurements.times import date_part_columns
from leakloc.measurements.units import FLOW, HEAD, find_unit, split_heading, split_logger_heading
from leakloc.measurements.words import Quantity, fold

_TOP_ROWS = 300
_HEADING_ROWS = 8


class NoReadingsError(InputError):
    """A sheet holds something other than a time series."""


@dataclass(frozen=True, eq=False)
class Layout:
    body: Grid  # from the first row of data on
    time_columns: list[int]  # none if rows are simply hours
    headings: list[str]  # all blank if there are none
    units: list[str | None]  # from a row of their own
    quantities: list[Quantity | None]
    labels: dict[str, str]  # lines such as `Logger: P12` above the table, by folded key
    shared_units: list[str | None]  # from a title, or from a label over several columns
    unread: list[str]  # quoted cells between the headings and the data
    groups: dict[int, str]  # by column, a label that stands above one to its left, as merged cells are stored

    def is_relabelled_by(self, row: int) -> bool:
        """Whether a row amid the data names another logger or unit than the top of the table does."""
        cells = self.body.row(row)
        labels = _label(cells) if any(cells) else {}
        names = labels.keys() & self.labels.keys() & {*words.LOGGER, *words.ELEMENT}
        if any(labels[key] != self.labels[key] for key in names):
            return True
        if title_unit := _title_unit(labels):
            return title_unit not in self.shared_units
        is_units_row = not self.body.pool.is_number[self.body.codes[row]].any()
        return is_units_row and any(
            unit not in (self.units[column], self.shared_units[column], split_heading(self.headings[column]).unit)
            for column, unit in enumerate(map(find_unit, cells))
            if unit in HEAD | FLOW and fold(self.headings[column]) not in words.UNIT
        )


def find_layout(grid: Grid, expected_columns: int | None = None) -> Layout:
    """`expected_columns` is the number of sensors typed, which helps where there is no heading."""
    if not grid.height:
        raise NoReadingsError(f"{grid.where} is empty.")
    if grid.width == 2 and grid.height > 1 and (snapshot := _snapshot(grid)):
        return snapshot
    if _has_loggers_in_rows(grid):
        grid = _turned(grid)
    top = grid.rows(slice(_TOP_ROWS))
    is_time = _time_cells(top)
    is_number = top.pool.is_number[top.codes]
    columns, first = _written_times(top, is_time, is_number) or _counted_times(top, is_number, expected_columns)
    return _with_headings(grid, columns, first)


def side_by_side(layout: Layout, grid: Grid) -> list[Grid]:
    """The tables that stand next to each other in a sheet, each with its own times; none if there is just one."""
    if layout.body.transposed or not layout.time_columns or len(layout.time_columns) > 2:
        return []
    top = layout.body.rows(slice(20))
    is_number = top.pool.is_number[top.codes]
    is_time = _time_cells(top).sum(axis=0) > is_number.sum(axis=0)
    first_heading = layout.headings[min(layout.time_columns)]
    is_time |= [bool(heading) and heading == first_heading for heading in layout.headings]
    is_time[layout.time_columns] = True
    has_readings = ~is_time & is_number.any(axis=0)
    starts = [min(layout.time_columns)]
    for column in np.flatnonzero(is_time).tolist():
        if has_readings[starts[-1] : column].any() and has_readings[column:].any():
            starts.append(column)
    if len(starts) == 1:
        return []
    blocks = [grid.columns(slice(start, end)) for start, end in zip(starts, [*starts[1:], None], strict=True)]
    blocks = [block.rows(np.flatnonzero(block.codes.any(axis=1))) for block in blocks]
    # A lone cell on top names the logger. Without one, two columns headed `Pressure` must not pass for one logger.
    return [
        replace(block, name=block.cell(0, 0) if np.flatnonzero(block.codes[0]).tolist() == [0] else f"table {number}")
        for number, block in enumerate(blocks, 1)
    ]


def _snapshot(grid: Grid) -> Layout | None:
    """One reading per logger and no time, as is taken for a steady-state model."""
    names, value = grid.row(0)
    part = split_heading(value)
    if fold(names) not in words.LOGGER + words.ELEMENT or not words.is_generic(part.name):
        return None
    turned = grid.rows(slice(1, None)).transpose()
    quantities = [words.quantity_in(part.name)] * turned.width
    body, width = turned.rows(slice(1, None)), turned.width
    return Layout(body, [], turned.row(0), [None] * width, quantities, {}, [part.unit] * width, [], {})


def _time_cells(grid: Grid) -> Bools:
    distinct, positions = np.unique(grid.codes, return_inverse=True)
    return looks_like_time(grid.pool.texts.take(distinct))[positions].reshape(grid.codes.shape)


def _has_loggers_in_rows(grid: Grid) -> bool:
    corner = grid.rows(slice(40)).columns(slice(40))
    is_time = _time_cells(corner)
    across, down = is_time.sum(axis=1).max(), is_time.sum(axis=0).max()
    row = int(is_time.sum(axis=1).argmax())
    counts_hours = (
        words.is_time_heading(corner.cell(row, 0)) and corner.pool.is_number[corner.codes[row + 1 :, 0]].all()
    )
    if (row + 1 < corner.height and is_time[row + 1 :, 0].mean() > 0.5) or (
        counts_hours and not any(":" in cell for cell in corner.row(row))
    ):
        return False  # IDs such as `10-1-2` and `3H` only look like times
    if across > 2 or down > 2:
        return bool(across > down and across > corner.width / 2)
    return _hours_row(corner) is not None or bool(across == 2 and down == 1 and corner.width == 3 and is_time[0, 2])


def _hours_row(corner: Grid) -> int | None:
    """A row of evenly rising numbers above rows that begin with a logger's name."""
    for row in range(corner.height - 1):
        numbers = np.fmin(corner.pool.with_point[corner.codes[row, 1:]], corner.pool.with_comma[corner.codes[row, 1:]])
        steps = np.diff(numbers)
        if len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.05):
            is_named = not corner.pool.is_number[corner.codes[row + 1, 0]] and not _time_cells(corner)[row + 1, 0]
            return row if is_named or fold(corner.cell(row, 0)) in words.LOGGER + words.ELEMENT else None
    return None


def _turned(grid: Grid) -> Grid:
    """Transposed, with the title lines kept on top."""
    corner = grid.rows(slice(40)).columns(slice(40))
    counts = _time_cells(corner).sum(axis=1)
    first = int(np.argmax(counts > counts.max() / 2)) if counts.max() > 1 else _hours_row(corner) or 0
    turned = grid.rows(slice(first, None))
    has_data = (turned.codes[:, 1:] != 0).any(axis=1) | np.array(
        [" " not in name for name in turned.column(0).to_pylist()]
    )
    turned = turned.rows(has_data).transpose()
    if not words.is_time_heading(turned.cell(0, 0)):
        codes = turned.codes.copy()
        codes[0, 0] = 0
        turned = replace(turned, codes=codes)
    return turned


def _written_times(top: Grid, is_time: Bools, is_number: Bools) -> tuple[list[int], int] | None:
    """The columns of dates and clock times, and the first row of data."""
    counts = is_time.sum(axis=0)
    rows_of_numbers = int(is_number.any(axis=1).sum())
    if counts.max() == 0 or counts.max() < rows_of_numbers / 3:
        return None
    main = int(np.argmax(counts >= 0.9 * counts.max()))
    data_rows = np.flatnonzero(is_time[:, main] & is_number.any(axis=1))
    first = int(data_rows[0]) if len(data_rows) else int(is_time[:, main].argmax())
    # Rows that hold only gaps or notes are data too, unlike a heading whose corner cell gives the date.
    while first and is_time[first - 1, main] and (":" in top.cell(first - 1, main)) == (":" in top.cell(first, main)):
        first -= 1
    headings = top.row(_heading_row(top, [main], first)) if first else [""] * top.width
    stamps = parse_stamps(top.column(main)[first:])
    has_date, has_clock = stamps.has_date.any(), np.nan_to_num(stamps.clock_s).any()
    if has_date and has_clock:
        return [main], first
    for other in sorted(range(top.width), key=lambda column: abs(column - main))[1:]:
        partner = parse_stamps(top.column(other)[first:]) if is_time[first:, other].any() else None
        if partner is not None and (partner.has_clock if has_date else partner.has_date).any():
            return [main, other], first
        is_counted = abs(other - main) == 1 and words.is_time_heading(headings[other]) and is_number[first, other]
        if is_counted and (has_date or top.pool.with_point[top.codes[first, other]] > 10_000):
            return [main, other], first
    return [main], first


def _counted_times(top: Grid, is_number: Bools, expected_columns: int | None) -> tuple[list[int], int]:
    """The same where times are numbers, or absent."""
    is_text = ~is_number & ~top.pool.is_nothing[top.codes]
    for row in np.flatnonzero(is_text[:-1].any(axis=1))[:50]:
        headings = top.row(row)
        named = [at for at in np.flatnonzero(is_text[row]).tolist() if words.is_time_heading(headings[at])]
        is_pair = sum(fold(headings[at]) in ("date", "day", "jour") for at in named[:2]) == 1
        columns = date_part_columns(headings) or named[: 1 + is_pair]
        below = is_number[row + 1 : row + _HEADING_ROWS][:, columns]
        if columns and np.count_nonzero(top.codes[row]) > 1 and below.any():
            counted = [column for column, has_numbers in zip(columns, below.T, strict=True) if has_numbers.any()]
            return counted, int(row + 1 + below.any(axis=1).argmax())
    numeric = is_number.any(axis=1) & (is_number.sum(axis=1) > is_text.sum(axis=1))
    if not numeric.any() or is_text[numeric.argmax() :, 0].mean() > 0.5:
        raise NoReadingsError(
            f"{top.where} has no column of times with readings beside it. Head that column 'time', and fill it with "
            "times such as 2024-03-11 08:00 or 08:00, or with hours from the start."
        )
    first = int(numeric.argmax())
    values = np.fmin(top.pool.with_point[top.codes[first:]], top.pool.with_comma[top.codes[first:]])
    if len(values) > 1 and _is_row_of_ids(values, is_text[first], top.height - first):
        first, values = first + 1, values[1:]
    has_blank_corner = first > 0 and top.codes[first - 1, 0] == 0
    is_spare = expected_columns is not None and top.width == expected_columns + 1
    steps = np.diff(values[:, 0])
    counts_evenly = len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
    is_counter = counts_evenly and (values[0, 0] in (0, 1) or values[0, 0] > 25_569) and top.width != expected_columns
    has_times = top.width > 1 and (is_counter or ((has_blank_corner or is_spare) and bool((steps > 0).all())))
    return [0] if has_times else [], first


def _is_row_of_ids(values: Floats, is_text: Bools, rows: int) -> bool:
    """Whether a first row of whole numbers names the columns: readings do not jump like that."""
    top, rest = values[0], values[1:]
    known = ~np.isnan(top) & ~np.isnan(rest).all(axis=0)
    if not known.any() or (top[known] % 1 != 0).any() or len(np.unique(top[known])) < known.sum():
        return False
    if is_text.any() or (np.isnan(top[0]) and known[1:].all()):
        return True
    low, high = np.nanmin(rest[:, known], axis=0), np.nanmax(rest[:, known], axis=0)
    stands_out = (top[known] < 2 * low - high) | (top[known] > 2 * high - low)
    has_decimals = known.sum() > 1 and np.mean(rest[:, known] % 1 > 0) > 0.5
    return bool(rows % 24 != 0 and (has_decimals or stands_out.mean() > 0.5))


def _heading_row(grid: Grid, time_columns: list[int], first: int) -> int:
    """Of the rows just above the data, the one that names most columns differently."""
    has_data = np.count_nonzero(grid.codes[first : first + _TOP_ROWS], axis=0) > 0
    has_data[time_columns] = False

    merits = []
    is_headed_below = False
    for row in range(first - 1, max(first - _HEADING_ROWS, 0) - 1, -1):
        cells = grid.row(row)
        own = {cell for cell, counts in zip(cells, has_data, strict=True) if counts and cell and not find_unit(cell)}
        names = {cell for cell in own if not words.is_generic(split_heading(cell).name)}
        heads_times = not is_headed_below and any(words.is_time_heading(cells[column]) for column in time_columns)
        lists_loggers = any(
            fold(cell) in words.LOGGER + words.ELEMENT for cell in cells[: max(time_columns, default=0) + 1]
        )
        # `Serial number, 1234` above a single logger's table is no heading, nor is `Elevation, 12, 14`.
        is_label = len(own) == 1 and row < first - 1 and bool(cells[0]) and not (lists_loggers or heads_times)
        merits.append((0 if is_label else len(names), heads_times and bool(own), lists_loggers, bool(own), row))
        is_headed_below |= heads_times and bool(own)
    return max(merits)[-1]


def _with_headings(grid: Grid, time_columns: list[int], first: int) -> Layout:
    body = grid.rows(slice(first, None))
    headings = [""] * grid.width
    units: list[str | None] = [None] * grid.width
    quantities: list[Quantity | None] = [None] * grid.width
    header = _heading_row(grid, time_columns, first) if first else -1
    if first and not _is_title(grid, header, body):
        headings = grid.row(header)
    labels: dict[str, str] = {}
    unread = []
    for row in [row for row in range(max(first - 50, 0), first) if row != header or not any(headings)][::-1]:
        cells = grid.row(row)
        if row > header or np.count_nonzero(grid.codes[row]) > 2 or not cells[0]:
            unknown = _take_column_notes(cells, time_columns, headings, units, quantities)
            unread += [grid.quote(row, column) for column in unknown[:1] if row > header]
        else:
            labels = _label(cells) | labels
    shared_units = [_title_unit(labels)] * grid.width
    groups = _groups(grid.row(header - 1), headings, time_columns, units) if header > 0 else {}
    for column, label in groups.items():
        shared_units[column] = split_heading(label).unit or shared_units[column]
        quantities[column] = quantities[column] or words.quantity_in(label)
    return Layout(body, time_columns, headings, units, quantities, labels, shared_units, unread, groups)


def _groups(above: list[str], headings: list[str], time_columns: list[int], units: list[str | None]) -> dict[int, str]:
    """`Pressures (bar)` above one column also covers those to its right that say nothing of their own."""
    groups, label = {}, ""
    for column, (cell, heading) in enumerate(zip(above, headings, strict=True)):
        is_plain = heading and not (units[column] or split_logger_heading(heading).unit or words.quantity_in(heading))
        if not column or column in time_columns or not (cell or is_plain):
            label = ""
        elif cell:
            label = cell if words.is_generic(split_heading(cell).name) else ""
        elif label:
            groups[column] = label
    return groups


def _is_title(grid: Grid, row: int, body: Grid) -> bool:
    is_lone = np.count_nonzero(grid.codes[row]) == 1 and grid.codes[row, 0] != 0
    return bool(is_lone and body.width > 1 and not words.is_time_heading(grid.cell(row, 0)))


def _take_column_notes(
    cells: list[str],
    time_columns: list[int],
    headings: list[str],
    units: list[str | None],
    quantities: list[Quantity | None],
) -> list[int]:
    """A further row of headings gives units, or what each column measures. Returns the columns where it is neither."""
    unknown = []
    for column, cell in enumerate(cells):
        if column in time_columns:
            if cell and (find_unit(cell) or words.is_time_heading(cell) or "utc" in fold(cell)):
                headings[column] = f"{headings[column]} ({cell.strip('()[]')})"
            continue
        unit = find_unit(cell) or split_heading(cell).unit
        units[column] = units[column] or unit
        if words.is_generic(split_heading(cell).name):
            quantities[column] = quantities[column] or words.quantity_in(cell)
        elif not unit and re.search(r"\w", cell):
            unknown.append(column)
    return unknown


def _label(cells: list[str]) -> dict[str, str]:
    filled = [cell for cell in cells if cell]
    key, _, value = (":".join(filled) if len(filled) == 2 else filled[0]).partition(":")
    return {fold(key): value.strip(" :")} if value else {"title " + fold(key): key}


def _title_unit(labels: dict[str, str]) -> str | None:
    """The one unit that the lines above the table name, as in `Unit: bar` or `Pressions en bar`."""
    found = set()
    for key, text in labels.items():
        if key in words.UNIT:
            found.add(find_unit(text))
        elif words.quantity_in(f"{key} {text}"):
            phrases = re.findall(r"[(\[]([^()\[\]]+)[)\]]|\b(?:in|en) (\S+)", f"{key} {text}")
            found |= {find_unit(bracketed or after.rstrip(",;")) for bracketed, after in phrases}
    known = [unit for unit in found if unit in HEAD or unit in FLOW]
    return known[0] if len(known) == 1 else None
