"""The sensors table, which says where each logger is and how to read it."""

import re
from collections import Counter

import numpy as np

from leakloc.errors import InputError
from leakloc.measurements.files.limits import LAND_M
from leakloc.measurements.files.sources import Sheet
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing import words
from leakloc.measurements.parsing.units import FLOW, HEAD, find_unit, require_unit, says_absolute
from leakloc.measurements.parsing.words import Quantity, fold
from leakloc.measurements.readings import SensorRow
from leakloc.measurements.stays import STAY_COLUMNS, with_stays, without_other_ends
from leakloc.measurements.table import Column, Table, table_from_sheets
from leakloc.messages import listing, say
from leakloc.notes import Notes

_ACCURACY = words.phrases(
    "accuracy, precision, uncertainty, incertitude, sigma, error, genauigkeit, precisione, nauwkeurigheid"
)
_ELEVATION = words.phrases(
    "logger elevation, sensor elevation, logger altitude, logger level, logger z, z logger, z capteur, "
    "altitude capteur, altitude du capteur, cote capteur, cote du capteur, elevation, altitude*, cote*, elev, z, "
    "hohe, hoehe, cota, altitud, quota, hoogte"
)
_COLUMNS = (
    Column("element", (*words.ELEMENT, "id", "location", "emplacement", "sensor", "capteur", "logger")),
    Column("logger", words.LOGGER, required=False),
    Column("kind", words.KIND, required=False),
    Column("unit", words.UNIT, required=False),
    Column("accuracy", _ACCURACY, required=False),
    Column("elevation", _ELEVATION, required=False),
    *STAY_COLUMNS,
    Column("remarks", words.REMARKS, required=False),
)
# A kind may also name the element, which then decides.
_OTHER_KINDS: dict[str, Quantity | None] = {"p": "pressure", "h": "head"}
_OTHER_KINDS |= dict.fromkeys(
    ("q", "inflow", "source", "meter", "compteur", "debitmetre", "link", "pipe", "pump"), "flow"
)
_OTHER_KINDS |= dict.fromkeys(("", "node", "noeud", "junction", "tank", "reservoir"))


def read_sensor_rows(
    sheets: list[Sheet], logger_names: list[str], length_unit: str, options: ReadingOptions, notes: Notes
) -> list[SensorRow]:
    table = table_from_sheets(sheets, _COLUMNS, say("read.sensors_table"), options.decimal, notes)
    table = _with_logger_column(without_other_ends(table), logger_names)
    table.name_unused_columns()
    for key in ("element", "kind", "unit", "accuracy"):
        table.refuse_errors(key)
    elevations_m = table.numbers("elevation", to="m", assume=length_unit, blank=np.nan)
    if (absurd := (elevations_m < LAND_M[0]) | (elevations_m > LAND_M[1])).any():
        raise InputError(say("read.impossible_elevation", place=table.place(int(absurd.argmax()), "elevation")))
    rows = []
    columns = (table.text(key) for key in ("logger", "element", "kind", "unit", "accuracy"))
    for row, (logger, element, kind, unit, accuracy) in enumerate(zip(*columns, strict=True)):
        size, size_unit = _accuracy(accuracy, table, row)
        rows.append(
            SensorRow(
                logger=logger or element,
                element=element,
                quantity=_quantity(kind, table, row),
                unit=require_unit(unit, HEAD | FLOW, table.place(row, "unit")) if unit else None,
                accuracy=size,
                accuracy_unit=size_unit,
                elevation_m=None if np.isnan(elevations_m[row]) else float(elevations_m[row]),
                place=table.place(row, "element"),
                is_absolute=says_absolute(kind) or says_absolute(unit),
            )
        )
    if not rows:
        raise InputError(say("read.no_sensors", where=table.where))
    return with_stays(rows, table, options, notes)


def _with_logger_column(table: Table, logger_names: list[str]) -> Table:
    """Return the table with the column that holds most loggers' names as `logger`, whatever its heading."""
    known = {fold(name) for name in logger_names}
    others = [heading for heading in table.headings if heading and heading != table.heading("element")]
    counts = {
        heading: len(known & {fold(name) for name in table.with_column("logger", heading).text("logger")} - {""})
        for heading in others
    }
    best = max(others, key=counts.__getitem__, default=None)
    if best is None or counts[best] <= (counts[table.heading("logger")] if table.has("logger") else 0):
        return table
    return table.with_column("logger", best)


def _quantity(kind: str, table: Table, row: int) -> Quantity | None:
    quantity = words.quantity_in(kind) or _OTHER_KINDS.get(fold(kind))
    if quantity is None and fold(kind) not in _OTHER_KINDS:
        raise InputError(say("read.unknown_quantity", place=table.place(row, "kind"), text=kind))
    return quantity


def _accuracy(text: str, table: Table, row: int) -> tuple[float | None, str | None]:
    if not re.search(r"\d", text):
        return None, None
    parts = re.fullmatch(r"(?:±|\+/?-)?\s*(\d*[.,]?\d+(?:[eE][-+]?\d{1,2})?)\s*(.*)", text)
    if not parts or (parts[2] and not find_unit(parts[2])) or not (size := float(parts[1].replace(",", "."))):
        raise InputError(say("read.bad_accuracy", place=table.place(row, "accuracy"), text=text))
    return size, find_unit(parts[2]) or table.unit("accuracy")


class SensorTable:
    """Finds the row of a logged series."""

    def __init__(self, rows: list[SensorRow]) -> None:
        self.rows = rows
        self._by_name: dict[str, list[SensorRow]] = {}
        for row in rows:
            self._by_name.setdefault(row.logger, []).append(row)
        # Readings may be headed by the model's ID, though the table gives the logger a name as well.
        uses = Counter(row.element for row in rows)
        self._by_name = {row.element: [row] for row in rows if row.element and uses[row.element] == 1} | self._by_name
        self.names = IdMatcher(self._by_name, "logger", say("read.the_sensors_table"))

    def find(self, names: list[str], is_flow: bool) -> SensorRow | None:
        """Return a logger's row, or None. It may have two, for its pressure and for its flow."""
        position = next((found for name in names if (found := self.names.find(name)) is not None), None)
        if position is None:
            return None
        rows = self._by_name[self.names.ids[position]]
        rows = [row for row in rows if row.is_flow == is_flow] or rows
        if is_flow and all(row.has_times and row.quantity == "pressure" for row in rows):
            return None  # a meter whose link has the ID of a junction that a logger visited
        if len({row.element for row in rows}) > 1 and not all(row.has_times for row in rows):
            elements = listing(row.element for row in rows)
            raise InputError(
                say("read.logger_listed_twice", place=rows[1].place, name=rows[0].logger, elements=elements)
            )
        return rows[0]

    def stays_of(self, row: SensorRow) -> list[SensorRow]:
        """Return the rows that say from when to when this row's logger stood somewhere, the earliest first."""
        own = [one for one in self._by_name[row.logger] if one.has_times and one.is_flow == row.is_flow]
        return sorted(own, key=lambda one: one.start_s)
