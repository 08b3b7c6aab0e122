"""The sensors table of a planned survey, in which only the times are left to fill."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np
import pandas as pd

from leakloc.hydraulics.network import Network
from leakloc.measurements.mapping import element_id
from leakloc.measurements.parsing.words import Quantity
from leakloc.measurements.readings import FLOW_KINDS, Sensor, SensorRow
from leakloc.messages import say
from leakloc.placement.around import Round

_QUANTITIES: dict[str, Quantity] = {"pressure": "pressure", "level": "level", "head": "head"}


def sensor_rows(network: Network, sensors: Sequence[Sensor], listed: Sequence[SensorRow]) -> tuple[SensorRow, ...]:
    """Return the rows of the search's own sensors table, and one for each instrument that it read without."""
    rows = list(listed)
    for sensor in sensors:
        if _row_of(network, sensor, listed) is None:
            quantity = "flow" if sensor.kind in FLOW_KINDS else _QUANTITIES[sensor.kind]
            if sensor.shift_m and sensor.shift_m == -network.elevation_m[sensor.index]:
                quantity = "head"
            element = element_id(network, sensor)
            if sensor.kind == "source" and element in network.link_index:
                element = f"node:{element}"
            rows.append(SensorRow(sensor.name, element, quantity, None, None, None, None, ""))
    return tuple(rows)


def _row_of(network: Network, sensor: Sensor, rows: Sequence[SensorRow]) -> SensorRow | None:
    """Return a sensor's latest row. The readings may call it by its logger or by its element."""
    element, is_flow = element_id(network, sensor).casefold(), sensor.kind in FLOW_KINDS
    there = [row for row in rows if row.element.casefold().removeprefix("node:") == element]
    there = [row for row in there if row.quantity is None or row.is_flow == is_flow]
    named = [row for row in rows if row.logger == sensor.name and row.is_flow == is_flow and not row.has_times]
    return max(
        there or named,
        key=lambda row: (sensor.name in (row.logger, f"{row.logger} @ {row.element}"), row.start_s),
        default=None,
    )


def logger_names(network: Network, planned: Round, rows: Sequence[SensorRow]) -> list[str]:
    """Return the names of the loggers that are moved, and then a free one for each that is added."""
    moved = [(_row_of(network, sensor, rows) or rows[0]).logger for sensor in planned.moved]
    taken = {name.casefold() for name in (*(row.logger for row in rows), *network.node_ids)}
    free = (name for name in (f"L{number}" for number in count(1)) if name.casefold() not in taken)
    return [*moved, *islice(free, max(stop.logger for stop in planned.stops) + 1 - len(moved))]


def sensors_table(rows: Sequence[SensorRow], loggers: pd.DataFrame) -> pd.DataFrame:
    """Return the table that `run` reads, in the language in force: the rows so far, and one for each planned move."""
    latest = {row.logger: row for row in sorted(rows, key=lambda row: row.start_s) if not row.is_flow}
    lines = [_line(row, "") for row in rows]
    for day, name, old, new in loggers[["day", "logger", "taken_from", "node"]].itertuples(index=False):
        if old != new:
            like = latest.get(name, SensorRow(name, new, "pressure", None, None, None, None, ""))
            remark = say("around.sheet.moved" if old else "around.sheet.added", day=day, node=old)
            lines.append(_line(replace(like, element=new, elevation_m=None, start_s=-np.inf, end_s=np.inf), remark))
    keys = ("logger", "element", "from", "to", "elevation", "kind", "unit", "accuracy", "remarks")
    return pd.DataFrame(lines, columns=[str(say(f"around.sheet.column_{key}")) for key in keys], dtype=object)


def _line(row: SensorRow, remark: str) -> list[object]:
    start, end = (
        pd.Timestamp(time_s, unit="s") if np.isfinite(time_s) else None for time_s in (row.start_s, row.end_s)
    )
    kind = str(say(f"around.sheet.{row.quantity}")) if row.quantity else ""
    if row.is_absolute:
        kind = str(say("around.sheet.absolute"))
    accuracy = f"{row.accuracy:g} {row.accuracy_unit or ''}".strip() if row.accuracy else ""
    return [row.logger, row.element, start, end, row.elevation_m, kind, row.unit or "", accuracy, str(remark)]
