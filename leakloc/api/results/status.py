"""The results of `status`, `record`, `update` and `init`, which all show the register as they left it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.districts.overview import Overview, districts_table, stacked
from leakloc.measurements.ids import IdMatcher
from leakloc.messages import say
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.status import words
from leakloc.reports.status.routes import all_stretches, zone_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StatusResult(Result):
    """The register of one district or several. The tables' columns are listed in docs/districts.md."""

    _COMMAND = "status"

    _overviews: tuple[Overview, ...]

    @property
    def districts(self) -> pd.DataFrame:
        """A row per district, the one whose leaks cost most first."""
        return districts_table(self._overviews)

    @property
    def leaks(self) -> pd.DataFrame:
        """A row per leak, with its state and its cost."""
        return stacked(self._overviews, "leaks")

    @property
    def zones(self) -> pd.DataFrame:
        """The pipes to search for each leak that is not yet found, the likeliest first."""
        return stacked(self._overviews, "zones")

    @property
    def stretches(self) -> pd.DataFrame:
        """The same as stretches between crossings, in the order to walk them."""
        return all_stretches(self._overviews)

    @property
    def records(self) -> pd.DataFrame:
        """All that crews reported, including what was undone."""
        return stacked(self._overviews, "records")

    @property
    def nights(self) -> pd.DataFrame:
        """Each day's minimum night flow."""
        return stacked(self._overviews, "nights")

    def plot_night_flow(self, district: str | None = None, *, lang: str | None = None) -> "Figure":
        """Plot a district's night flow with its leaks and its crews' reports; by default the first district's."""
        from leakloc.reports.status.page import plot_night_flow

        with self._speaking(lang):
            return plot_night_flow(self._overview(district))

    def crew_sheet(self, district: str | None = None, *, leak: int | None = None, lang: str | None = None) -> str:
        """Return the text of `crew.html` for a district's leaks that are still to be found, or for one of them."""
        from leakloc.reports.status.crew import sheet

        with self._speaking(lang):
            return sheet(self._overview(district), leak)

    def _overview(self, district: str | None) -> Overview:
        names = IdMatcher([one.name for one in self._overviews], say("status.a_district"), say("status.the_register"))
        return self._overviews[0 if district is None else names.index(district)]

    def _summary(self) -> str:
        return words.summary(self._overviews)

    def _record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("districts", "leaks", "stretches", "zones", "records", "nights")}

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.status.crew import sheets
        from leakloc.reports.status.page import page

        parts = (self._overviews, self.assumptions, self.warnings)
        field_files = sheets(self._overviews) | zone_files(self._overviews)
        return {REPORT: page(*parts), WORKBOOK: words.workbook(*parts), **field_files}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RecordResult(StatusResult):
    """The register after a crew's report.

    Attributes:
        numbers: of the records that were entered, or of the one that was undone.
    """

    _COMMAND = "record"

    numbers: tuple[int, ...]
    _is_undone: bool
    _leaks: tuple[int, ...]  # that the records bear on

    def _summary(self) -> str:
        return words.record_summary(self._overviews[0], self.numbers, self._leaks, is_undone=self._is_undone)

    def _record(self) -> dict[str, Any]:
        return {"numbers": self.numbers, **super()._record()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class UpdateResult(StatusResult):
    """The register after new readings.

    Attributes:
        news: `district`, `leak` and `event` (raised, grown, ended, withdrawn or checked) for each thing that is new.
        failures: for each folder that could not be updated, why.
    """

    _COMMAND = "update"

    news: pd.DataFrame
    failures: dict[str, str]
    _spans: tuple[str, ...]  # for each district, a sentence on the readings taken in

    def _summary(self) -> str:
        failures = [say("update.failed", folder=folder, reason=reason) for folder, reason in self.failures.items()]
        return words.update_summary(self._overviews, self.news, self._spans, failures)

    def _record(self) -> dict[str, Any]:
        return {"news": self.news, "failures": self.failures, **super()._record()}
