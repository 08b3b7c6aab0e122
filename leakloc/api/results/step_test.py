"""The result of `step_test`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.messages import say
from leakloc.monitoring.step_test import CONFIDENCE
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.common.sheets import job_workbook
from leakloc.reports.step_test import page as reporting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StepTestResult(Result):
    """What each section loses.

    Attributes:
        sections: a row per section, in the order shut. `uncertainty_m3h` is half of a 95 % interval.
        remaining_m3h: the flow into the part of the district that was never shut, use included.
        remaining_uncertainty_m3h: half of its 95 % interval.
        readings: the inflow during the test, the steps fitted to it, and which readings were used.
    """

    _COMMAND = "step-test"

    sections: pd.DataFrame
    remaining_m3h: float
    remaining_uncertainty_m3h: float
    readings: pd.DataFrame
    _settle_minutes: float
    _meters: tuple[str, ...] = ()

    def _summary(self) -> str:
        return reporting.summary(self.sections, self._remaining())

    def plot_steps(self, *, lang: str | None = None) -> "Figure":
        """Plot the inflow through the test, with the closures and the fitted steps."""
        with self._speaking(lang):
            return reporting.plot_steps(self.readings, self.sections, self._meters)

    def _record(self) -> dict[str, Any]:
        return {
            "sections": self.sections,
            "remaining_m3h": self.remaining_m3h,
            "remaining_uncertainty_m3h": self.remaining_uncertainty_m3h,
            "settings": {"settle_minutes": self._settle_minutes, "confidence": CONFIDENCE},
        }

    def _report_files(self) -> dict[str, Content]:
        notes = (self.assumptions, self.warnings)
        sheets = {"sections": self.sections, "readings": self.readings}
        return {
            REPORT: reporting.page(self.sections, self._remaining(), self.readings, self._meters, *notes),
            WORKBOOK: job_workbook("step_test.workbook.", sheets, *notes),
        }

    def _remaining(self) -> str:
        return say("result.flow_within", flow_m3h=self.remaining_m3h, margin_m3h=self.remaining_uncertainty_m3h)
