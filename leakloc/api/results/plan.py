"""The result of `plan`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.errors import InputError
from leakloc.fieldwork.repair import Repair
from leakloc.fieldwork.step_plan import PlanRequest, Step, StepPlan
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.messages import say
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.common.sheets import job_workbook
from leakloc.reports.plan import tables, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PlanResult(Result):
    """A night's step test, and the valves for the repair. `save` writes closures.xlsx, which `step_test` reads.

    Attributes:
        steps: a row per step: its times and valves, the probability that the leak is in its section, the use cut off,
            the drop to expect without and with the leak, and the lowest pressure left. Empty if no step is of use.
        valves: a row per step and valve, in the order to shut them.
        isolation: a row per pipe to repair: the valves around it, and the mains and the mean use that go dry.
        zone_length_m: the length to listen to now.
        expected_zone_length_m: the mean of that length after the test, if every drop is read rightly.
    """

    _COMMAND = "plan"

    steps: pd.DataFrame
    valves: pd.DataFrame
    isolation: pd.DataFrame
    zone_length_m: float
    expected_zone_length_m: float
    _suspicion: Suspicion
    _request: PlanRequest
    _plan: StepPlan | None  # None if no test was asked for
    _repairs: tuple[Repair, ...]

    @property
    def _steps(self) -> tuple[Step, ...]:
        return self._plan.steps if self._plan else ()

    def _summary(self) -> str:
        return words.summary(self._suspicion, self._plan, self._repairs)

    def plot_map(self, step: int = 1, *, lang: str | None = None) -> "Figure":
        """Plot the valves of a step, counted from 1, and the pipes that it cuts off."""
        from leakloc.reports.plan.page import step_map

        with self._speaking(lang):
            if step not in range(1, len(self._steps) + 1):
                raise InputError(say("plan.no_such_step", step=step, steps=len(self._steps)))
            return step_map(self._suspicion, self._steps[step - 1]).figure()

    def _record(self) -> dict[str, Any]:
        request, names = self._request, self._suspicion.network.link_ids
        return {
            "zone_length_m": self.zone_length_m,
            "expected_zone_length_m": self.expected_zone_length_m,
            "limited_by": self._plan and self._plan.limit,
            "steps": tables.step_records(self._suspicion, self._steps),
            "isolation": tables.repair_records(self._suspicion, self._repairs),
            "settings": {
                **{name: getattr(request, name) for name in ("steps", "max_valves", "min_pressure_m", "seed")},
                "start": tables.clock_text(request.start_s),
                "valve_minutes": request.valve_s / 60,
                "meters": [names[link] for link in request.meters],
            },
        }

    def _data_files(self) -> dict[str, Content]:
        return {tables.SHEET: tables.closures_workbook(self._suspicion, self._steps)} if self._steps else {}

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.plan.page import report

        notes = (self.assumptions, self.warnings)
        sheets = {"steps": self.steps, "valves": self.valves, "isolation": self.isolation}
        return {
            REPORT: report(self._suspicion, self._plan, self._repairs, *notes),
            WORKBOOK: job_workbook("plan.workbook.", sheets, *notes),
            **tables.valve_maps(self._suspicion, self._steps),
        }
