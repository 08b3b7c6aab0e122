"""The third step: where each logger is in the model, which is the sensors table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from leakloc.api.review import LoggerRead, Review
from leakloc.app.forms import Field, Values
from leakloc.app.setup.cures import offered_by
from leakloc.app.setup.draft import Draft, entries_of
from leakloc.districts.placing import COLUMNS, KINDS
from leakloc.errors import InputError
from leakloc.measurements.files.sources import open_role
from leakloc.measurements.options import DEFAULT_OPTIONS
from leakloc.measurements.parsing.units import FLOW, HEAD
from leakloc.measurements.sensors import read_sensor_rows
from leakloc.messages import say
from leakloc.notes import Notes
from leakloc.options.fields import typed_number
from leakloc.reports.common.sheets import workbook_bytes

WORKBOOK = "sensors.xlsx"
_ELEVATION = "elevation (m)"
_EDITED = [column for column in COLUMNS if column != "logger"]
_TONES = {"wrong": "alert", "unmapped": "caution", "dead": "caution", "used": "good", "constant": "good"}
_SPARK_SIZE = (96, 26)


def shown(draft: Draft, found: Review | None, posted: Values, errors: dict[str, str]) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    for number, logger in enumerate(found.loggers if found else ()):
        assert found
        cells = _posted_cells(posted, number, found) if errors else None
        is_wrong = logger.status == "wrong"
        rows.append(
            {
                "number": number,
                "logger": logger,
                "cells": cells or _cells(found, logger),
                "tone": _TONES.get(logger.status, "neutral"),
                "error": errors.get(str(number), logger.reason if is_wrong else ""),
                "is_open": str(number) in errors or (is_wrong and bool(_cells(found, logger)["unit"])),
                "offers": offered_by(logger.reason),
                "day": _first_day(logger),
            }
        )
    rows.sort(key=lambda row: not row["error"] and (1 if row["tone"] == "caution" else 2))
    return {
        "rows": rows,
        "matched": sum(bool(one.element) for one in found.loggers) if found else 0,
        "kinds": {kind: say(f"app.setup.kind.{kind.replace(' ', '_')}") for kind in KINDS},
        "units": {say("app.setup.pressure_units"): list(HEAD), say("app.setup.flow_units"): list(FLOW)},
        "table_drop": Field("table", say("app.field.sensors"), "file"),
        "spark_size": _SPARK_SIZE,
    }


def take(draft: Draft, posted: Values) -> dict[str, str]:
    if dropped := [draft.workspace.relative(word) for word in posted.get("table", ()) if word]:
        draft.set("sensors", dropped[-1:])
        return {}
    if (found := draft.review()) is None:
        return {}
    typed = [_posted_cells(posted, number, found) or _cells(found, one) for number, one in enumerate(found.loggers)]
    changed = [number for number, one in enumerate(found.loggers) if typed[number] != _cells(found, one)]
    if errors := {str(number): error for number in changed if (error := _fault(typed[number]))}:
        return errors
    if not changed:
        return {}
    # A logger that gives a pressure and a flow needs a row for each, or one row would be taken for both.
    names = {
        typed[number]["logger"] for number, one in enumerate(found.loggers) if number in changed or one.row is not None
    }
    draft.set("sensors", [draft.write(WORKBOOK, _workbook(found, [one for one in typed if one["logger"] in names]))])
    held = entries_of(base) if draft.file("settings") and (base := draft.base_settings("")) else []
    for logger in (found.loggers[number] for number in changed if typed[number]["model_id"]):
        if logger.status == "unmapped" and ["ignore", logger.name] in held:
            draft.choose(["ignore", logger.name], is_wanted=False, is_held=True)
    return {}


def whole_table(found: Review) -> bytes:
    """Return the sensors table with a row for every logger, to be filled in."""
    return _workbook(found, [_cells(found, one) for one in found.loggers])


def _workbook(found: Review, rows: list[dict[str, str]]) -> bytes:
    """Return the rows, and those of loggers that have no readings, safe from the exports' decimal mark and encoding."""
    taken = {one.row for one in found.loggers}
    silent = [cells for row, cells in enumerate(found.sensors) if row not in taken]
    return workbook_bytes({"sensors": _table(rows + silent)})


def _cells(found: Review, logger: LoggerRead) -> dict[str, str]:
    cells = dict.fromkeys(COLUMNS, "") | {"kind": "node", "model_id": logger.element}
    cells |= {} if logger.row is None else found.sensors[logger.row]
    is_moved = cells["from"] or cells["to"]  # its name then ends in its place
    return cells | ({} if is_moved else {"logger": logger.name}) | ({"kind": "flow"} if logger.is_flow else {})


def _posted_cells(posted: Values, number: int, found: Review) -> dict[str, str] | None:
    logger = found.loggers[number]
    if list(posted.get(f"logger.{number}", ())) != [logger.name]:  # the page was of other readings
        return None
    cells = {column: "".join(posted.get(f"{column}.{number}", ())).strip() for column in _EDITED}
    return _cells(found, logger) | cells


def _table(rows: Sequence[dict[str, str]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table[_ELEVATION] = [typed_number(text) if text else np.nan for text in table[_ELEVATION]]
    return table


def _fault(cells: dict[str, str]) -> str:
    if cells[_ELEVATION] and isinstance(typed_number(cells[_ELEVATION]), str):
        return say("app.setup.bad_elevation", text=cells[_ELEVATION])
    try:
        read_sensor_rows(
            open_role(_table([cells]), "sensors", DEFAULT_OPTIONS, Notes()), [], "m", DEFAULT_OPTIONS, Notes()
        )
    except InputError as error:
        return error.message
    return ""


def _first_day(logger: LoggerRead) -> dict[str, Any] | None:
    """Return the means of the first day, measured and simulated, and the points of a small line for each."""
    values = np.array([logger.measured, logger.simulated], dtype=float)
    if not (both := np.isfinite(values).all(axis=0)).any():
        return None
    values, (width, height) = values[:, both], _SPARK_SIZE
    across = np.flatnonzero(both) * width / max(len(both) - 1, 1)
    down = height - 2 - (values - values.min()) * (height - 4) / (np.ptp(values) or 1)
    lines = [" ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, line, strict=True)) for line in down]
    measured, simulated = values.mean(axis=1).tolist()
    text = say("app.setup.means", measured=measured, simulated=simulated, unit="m3/h" if logger.is_flow else "m")
    return {"lines": lines, "text": text}
