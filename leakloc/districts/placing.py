"""Where a district's loggers are in its model: reading and writing its sensors table."""

import math
from collections.abc import Iterable, Mapping

import pandas as pd

from leakloc.hydraulics.network import Network
from leakloc.measurements.files.sources import Sheet, Source, open_role
from leakloc.measurements.mapping import Mapper
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.parsing.words import role_of
from leakloc.measurements.readings import SensorRow
from leakloc.measurements.sensors import SensorTable, read_sensor_rows
from leakloc.measurements.series import sheets_for
from leakloc.measurements.survey import named_flows
from leakloc.notes import Notes

Tables = tuple[Sheet | None, Sheet | None]  # the pressures and the flows, as an archive gives them
# What a row may say that its logger reads. `node` leaves that to the element and the reading options.
KINDS = ("node", "pressure", "absolute pressure", "head", "level", "flow")
COLUMNS = ("kind", "logger", "model_id", "unit", "elevation (m)", "accuracy", "from", "to")


def sensor_table(
    network: Network, source: Source | None, tables: Tables, options: ReadingOptions
) -> SensorTable | None:
    if source is None:
        return None
    if isinstance(source, Mapping):
        source = pd.DataFrame(list(source.items()), columns=["logger", "model_id"])
    notes = Notes()
    names = [name for sheet in tables if sheet for one in sheet.channels for name in (one.name, one.column_heading)]
    sheets = sheets_for(open_role(source, "sensors", options, notes), ("sensors",), notes)
    return SensorTable(read_sensor_rows(sheets, names, network.units.length, options, notes))


def sensors_beside(sheets: Iterable[Sheet]) -> pd.DataFrame | None:
    """Return the sensors table that came among the readings, if any did."""
    return next((sheet_frame(sheet) for sheet in sheets if role_of(sheet.name) == "sensors"), None)


def sheet_frame(sheet: Sheet) -> pd.DataFrame:
    grid = sheet.read()
    return pd.DataFrame([grid.row(row) for row in range(1, grid.height)], columns=grid.row(0))


def named_channels(tables: Tables, mapper: Mapper) -> list[Channel]:
    """Return the series under the names that a survey gives them."""
    pressures, flows = (list(sheet.channels) if sheet else [] for sheet in tables)
    return pressures + named_flows(flows, mapper)


def row_cells(row: SensorRow) -> dict[str, str]:
    """Return a row as the text of each of `COLUMNS`, which reads back as the same row."""
    accuracy = "" if row.accuracy is None else f"{row.accuracy:g} {row.accuracy_unit or ''}".strip()
    elevation = "" if row.elevation_m is None else f"{row.elevation_m:.10g}"
    kind = "absolute pressure" if row.is_absolute else row.quantity or "node"
    stay = [str(pd.Timestamp(second, unit="s")) if math.isfinite(second) else "" for second in (row.start_s, row.end_s)]
    return dict(zip(COLUMNS, (kind, row.logger, row.element, row.unit or "", elevation, accuracy, *stay), strict=True))
