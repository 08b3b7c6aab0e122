"""The result of `check`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.hydraulics.network import Network
from leakloc.measurements.readings import Sensor
from leakloc.messages import translated
from leakloc.reports.check import words as wording
from leakloc.reports.common.output import Content

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CheckResult(Result):
    """What `check` found.

    Attributes:
        solves: whether EPANET balanced the model.
        model: its counts, units and sizes, by name.
        loggers: a row per logger and period, with its `status`, the `reason` for it, and figures in its own `unit`.
            `first_day_mean` and `model_mean` compare it with the model running freely.
        readings: the usable loggers by time, in m and m3/h; None if there are none.
        baseline: the same for the earlier period.
    """

    _COMMAND = "check"

    solves: bool
    model: dict[str, Any]
    loggers: pd.DataFrame
    readings: pd.DataFrame | None
    baseline: pd.DataFrame | None
    _findings: tuple[str, ...]
    _network: Network
    _sensors: tuple[Sensor, ...]
    _simulated: pd.DataFrame | None
    _reasons: tuple[str, ...] = ()  # of `loggers`, as messages

    def _summary(self) -> str:
        parts = [[*wording.describe_model(self.model), *map(translated, self._findings)]]
        if len(self.loggers):
            parts.append(wording.describe_readings(self.loggers, self.readings, self.baseline))
            parts.insert(0, wording.logger_lines(self.loggers))
        return "\n\n".join("\n".join(lines) for lines in parts)

    def plot_readings(self, *, lang: str | None = None) -> "Figure":
        """Plot each usable logger through time, with the model's first day beside it."""
        from leakloc.reports.check.page import readings_figure

        with self._speaking(lang):
            return readings_figure(self._sensors, self.readings, self._simulated)

    def _record(self) -> dict[str, Any]:
        return {"solves": self.solves, "model": self.model, "loggers": self._with_worded_reasons().to_dict("records")}

    def _with_worded_reasons(self) -> pd.DataFrame:
        return self.loggers.assign(reason=list(map(translated, self._reasons or self.loggers["reason"])))

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.check.page import check_files

        return check_files(
            network=self._network,
            facts=self.model,
            findings=self._findings,
            solves=self.solves,
            sensors=self._sensors,
            loggers=self._with_worded_reasons(),
            periods=wording.describe_readings(self.loggers, self.readings, self.baseline),
            readings=self.readings,
            simulated=self._simulated,
            **self._notes(),
        )
