"""The result of `step_test`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.errors import InputError
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.messages import say
from leakloc.monitoring.step_test import CONFIDENCE
from leakloc.reports.common.output import CREW_SHEET, REPORT, WORKBOOK, Content
from leakloc.reports.common.routes import route_sheets
from leakloc.reports.common.sheets import job_workbook
from leakloc.reports.step_test import page as reporting
from leakloc.reports.step_test.zone import NarrowedZone

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StepTestResult(Result):
    """What each section loses.

    Attributes:
        sections: a row per section, in the order shut. `uncertainty_m3h` is half of a 95 % interval. With a plan,
            `leak_probability` is that of a leak being in the section.
        remaining_m3h: the flow into the part of the district that was never shut, use included. NaN where
            sections may overlap, as those of a plan do.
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
    _suspicion: Suspicion | None = None  # after the test
    _earlier_length_m: float = 0.0

    @cached_property
    def _zone(self) -> NarrowedZone | None:
        return NarrowedZone(self._suspicion, self._earlier_length_m) if self._suspicion else None

    @property
    def zone_length_m(self) -> float | None:
        """The length to listen to after the test. Without a `plan`, this and the next two are None."""
        return self._zone.suspicion.zone_length_m if self._zone else None

    @property
    def suspects(self) -> pd.DataFrame | None:
        """The pipes of each leak's narrowed zone, likeliest first."""
        return self._zone.suspects() if self._zone else None

    @property
    def stretches(self) -> pd.DataFrame | None:
        """The same as stretches between crossings, in the order to walk them."""
        return self._zone.routes.table() if self._zone else None

    def _summary(self) -> str:
        return reporting.summary(self.sections, self._remaining(), self._zone)

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the narrowed zone, with its pipes coloured by probability."""
        with self._speaking(lang):
            if self._zone is None:
                raise InputError(say("step_test.no_zone"))
            return self._zone.map().figure()

    def plot_steps(self, *, lang: str | None = None) -> "Figure":
        """Plot the inflow through the test, with the closures and the fitted steps."""
        with self._speaking(lang):
            return reporting.plot_steps(self.readings, self.sections, self._meters)

    def _record(self) -> dict[str, Any]:
        return {
            **(self._zone.record() if self._zone else {}),
            "sections": self.sections,
            "remaining_m3h": self.remaining_m3h,
            "remaining_uncertainty_m3h": self.remaining_uncertainty_m3h,
            "settings": {"settle_minutes": self._settle_minutes, "confidence": CONFIDENCE},
        }

    def _report_files(self) -> dict[str, Content]:
        notes = (self.assumptions, self.warnings)
        sheets = {"sections": self.sections, "readings": self.readings}
        if zone := self._zone:
            sheets = route_sheets(zone.routes.table()) | {"suspects": zone.suspects()} | sheets
        return {
            REPORT: reporting.page(self.sections, self._remaining(), self.readings, self._meters, zone, *notes),
            WORKBOOK: job_workbook("step_test.workbook.", sheets, *notes),
            **({CREW_SHEET: zone.crew_sheet(self.sections["shut"].iloc[0]), **zone.map_files()} if zone else {}),
        }

    def _remaining(self) -> str | None:
        if math.isnan(self.remaining_m3h):
            return None
        return say("result.flow_within", flow_m3h=self.remaining_m3h, margin_m3h=self.remaining_uncertainty_m3h)
