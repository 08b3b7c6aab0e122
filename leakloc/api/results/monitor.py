"""The result of `monitor`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.api.results.locate import LocateResult
from leakloc.hydraulics.model import Model
from leakloc.monitoring.tracking.tables import leak_table
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.common.sheets import job_workbook
from leakloc.reports.monitor import page as reporting
from leakloc.reports.monitor.leaks import for_workbook, leak_files
from leakloc.reports.run import files as run_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MonitorResult(Result):
    """What the district's meters say of its leaks.

    Attributes:
        alarms: `raised`, `start`, `flow_m3h` and `kind` (sudden or growth), as known when each was raised.
        changes: every lasting step of the flow, repairs included, sized with hindsight.
        days: each day's inflow, minimum night flow and losses.
        hours: the hourly net inflow, NaN where it is unknown.
        drop_outs: when each meter was frozen or wrongly read zero.
        searches: given a model and pressures, each alarm's leak search, or None where none could be made.
        leaks: given the same, every leak raised by following them all together: its place, zone, flow and dates.
        leak_flows_m3h: each of those leaks' flow by day, in a column named by its number.
    """

    _COMMAND = "monitor"

    alarms: pd.DataFrame
    changes: pd.DataFrame
    days: pd.DataFrame
    hours: pd.DataFrame
    drop_outs: pd.DataFrame
    searches: tuple[LocateResult | None, ...]
    leaks: pd.DataFrame = field(default_factory=leak_table)
    leak_flows_m3h: pd.DataFrame = field(default_factory=pd.DataFrame)
    _model: Model | None = None
    _settings: dict[str, Any]
    _assumed_unit: str = ""
    _crs: str | None = None

    def _summary(self) -> str:
        return reporting.summary(self._view())

    def plot_night_flow(self, *, lang: str | None = None) -> "Figure":
        """Plot the minimum night flow, with the alarms on it."""
        with self._speaking(lang):
            return reporting.plot_night_flow(self._view(with_searches=False))

    def plot_alarm(self, row: int, *, lang: str | None = None) -> "Figure":
        """Plot the hourly inflow around the alarm in this row of `alarms`, against the week before."""
        with self._speaking(lang):
            return reporting.plot_alarm(self._view(with_searches=False), row)

    def _record(self) -> dict[str, Any]:
        searches = [{"alarm": row + 1, **one._record(), **one._notes()} for row, one in self._searched().items()]
        return {**self._tables(), "leaks": self.leaks, "searches": searches, "settings": self._settings}

    def _report_files(self) -> dict[str, Content]:
        sheets = reporting.with_worded_kinds(self._tables()) | {"hours": self.hours}
        if len(self.leaks):
            sheets = {"leaks": for_workbook(self.leaks)} | sheets
        files: dict[str, Content] = {
            REPORT: reporting.page(self._view(), self.assumptions, self.warnings, self._crs),
            WORKBOOK: job_workbook("monitor.workbook.", sheets, self.assumptions, self.warnings),
        }
        if self._model:
            files |= leak_files(self.leaks, self._model.network, self._crs)
        for row, search in self._searched().items():
            files[reporting.search_file(row)] = search._page()
            files |= run_files.zone_files(search._findings, f"alarm-{row + 1}")
        return files

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"alarms": self.alarms, "changes": self.changes, "drop_outs": self.drop_outs, "days": self.days}

    def _view(self, *, with_searches: bool = True) -> reporting.Record:
        use_m3h, flow_m3h = self._settings["night_use_m3h"], self.hours["flow_m3h"]
        searches = {row: one._findings for row, one in self._searched().items() if with_searches}
        return reporting.Record(
            self.alarms,
            self.changes,
            self.days,
            flow_m3h,
            self.drop_outs,
            use_m3h,
            searches,
            self.leaks,
            self.leak_flows_m3h,
            self._model.network if self._model else None,
            self._assumed_unit,
            meters=(*self._settings["inflow"], *self._settings["outflow"]),
        )

    def _searched(self) -> dict[int, LocateResult]:
        return {row: search for row, search in enumerate(self.searches) if search is not None}
