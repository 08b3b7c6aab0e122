"""The tables of `size` and `layout`, worded for a page or for a workbook."""

from collections.abc import Iterable

import pandas as pd

from leakloc.design.cases import NORMAL
from leakloc.design.problem import Problem
from leakloc.design.sizing.deciding import NONE, SMALLEST
from leakloc.messages import language, say
from leakloc.messages.catalogue import ENGLISH
from leakloc.reports.common.page import Table
from leakloc.reports.common.sheets import flat, worded

_FORMATS = {
    "diameter_mm": "{:g}",
    "pipes": "{:,.0f}",
    "length_m": "{:,.1f}",
    "cost_per_m": "{:,.2f}",
    "cost": "{:,.0f}",
    "flow_m3h": "{:,.1f}",
    "headloss_m": "{:,.2f}",
    "max_velocity_ms": "{:.2f}",
    "elevation_m": "{:,.2f}",
    "lowest_pressure_m": "{:,.2f}",
    "highest_pressure_m": "{:,.2f}",
    "min_pressure_m": "{:,.2f}",
    "margin_m": "{:z,.2f}",
    "time_h": "{:g}",
    "value": "{:,.3f}",
    "bound": "{:g}",
    "missed_by": "{:,.3f}",
    "head_m": "{:,.2f}",
    "capacity_m3h": "{:,.1f}",
    "supply_m3h": "{:,.1f}",
    "lost_m3h": "{:,.1f}",
    "static_pressure_m": "{:,.1f}",
    "pressure_class_bar": "{:g}",
}
# fmt: off
_MAIN = (
    "element", "value", "bound", "diameter_mm", "length_m", "cost", "margin_m", "lowest_pressure_m", "holds", "node",
    "max_velocity_ms", "lost_m3h", "node_count", "supply_m3h", "head_m", "inlets", "street", "pipes",
)
# fmt: on
_ENUMERATED = ("status", "limit")
_WORKBOOK_ONLY = (
    "part_of",
    "roughness",
    "min_velocity_ms",
    "peak_demand_m3h",
    "lowest_head_m",
    "max_pressure_m",
    "fixed_inflow",
)


def page_table(frame: pd.DataFrame, caption: str = "", without: Iterable[str] = ()) -> Table:
    shown = flat(frame).drop(columns=[*_WORKBOOK_ONLY, *without], errors="ignore")
    return Table(
        _worded(shown),
        caption=caption,
        formats={_heading(column): pattern for column, pattern in _FORMATS.items() if column in shown},
        link_column=_heading("pipe") if "pipe" in shown else None,
        node_column=_heading("node") if "node" in shown else None,
        main_columns=[_heading(column) for column in dict.fromkeys([shown.columns[0], *_MAIN]) if column in shown],
    )


def sheet(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table for the workbook. In English it keeps the names that Python and `result.json` use."""
    return frame if language() == ENGLISH else _worded(flat(frame))


def case_names(problem: Problem) -> dict[str, str]:
    """Return the wording of the names of cases. Those that the user gave have none."""
    names = {name: str(worded("size.value_", name)) for name in (NORMAL, SMALLEST, NONE)}
    return names | {
        case.name: str(say(f"size.case_{case.kind}", subject=case.subject)) if case.is_emergency else case.name
        for case in problem.cases
    }


def with_case_names(frame: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    frame, names = flat(frame), case_names(problem)
    return frame.assign(
        **{
            column: [names.get(cell, cell) for cell in frame[column]]
            for column in ("case", "decided_by")
            if column in frame
        }
    )


def _heading(column: str) -> str:
    return str(worded("size.column_", column))


def _worded(frame: pd.DataFrame) -> pd.DataFrame:
    values = {
        column: [str(worded("size.value_", cell)) for cell in frame[column].fillna("")]
        for column in _ENUMERATED
        if column in frame
    }
    return frame.assign(**values).rename(columns=_heading)
