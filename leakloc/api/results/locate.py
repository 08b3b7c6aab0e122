"""The result of `locate`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leakloc.api.results.base import Result
from leakloc.localization.outcome import Verdict
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.table import read_ids
from leakloc.messages import language, say
from leakloc.reports.common.output import CREW_SHEET, REPORT, WORKBOOK, Content
from leakloc.reports.run import files as run_files
from leakloc.reports.run import words as run_words
from leakloc.reports.run.findings import LeakFindings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LocateResult(Result):
    """The answer of `locate`.

    Attributes:
        verdict: "leak", "no_leak", "inconclusive" or "model_mismatch".
        reason: why, in a sentence or two.
        leaks: one row per leak, largest first: node, pipe, street, flow, the size of its zone, and with `crs` its
            latitude and longitude.
        causes: what happened, likeliest first: kind, element, size, unit and probability.
        suspects: the pipes to search, in order, for each leak.
        streets: the same, gathered by street.
        demands: every junction's mean demand, without and with the leaks.
        residuals: measured and simulated values, before and after, per time and logger.
        loggers: each logger's misfit, and its fault if it has one.
        balance: metered supply, the model's demand and the leaks' flow, per time.
        convergence: the search's best and median misfit per generation.
        advice: what to add (logger, inflow_meter or baseline), and the zone's length to expect then.
        leak_probability: that there is a leak, from even odds.
        leak_start: when it began, if that was during the readings.
        smallest_leak_m3h: the least flow that these readings would show on half of the pipes' length.
        closed_links: links that seem shut although the model has them open, likeliest first.
    """

    _COMMAND = "run"

    verdict: Verdict
    reason: str
    leaks: pd.DataFrame
    suspects: pd.DataFrame
    streets: pd.DataFrame
    demands: pd.DataFrame
    residuals: pd.DataFrame
    loggers: pd.DataFrame
    balance: pd.DataFrame
    convergence: pd.DataFrame
    advice: pd.DataFrame
    leak_probability: float | None
    leak_start: pd.Timestamp | None
    smallest_leak_m3h: float | None
    closed_links: tuple[str, ...]
    causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    _findings: LeakFindings
    _model_has_leaks: bool = False  # an earlier leakloc saved no other model

    def __repr__(self) -> str:
        with self._speaking():
            headline = run_words.headline(self._findings) if hasattr(self, "_findings") else vars(self)["_headline"]
        return f"<LocateResult {self.verdict}: {headline}>"

    def _summary(self) -> str:
        return run_words.summary(self._findings)

    @property
    def stretches(self) -> pd.DataFrame:
        """Each zone as stretches between crossings, in the order to walk them. The columns are in docs/crew.md."""
        return self._findings.routes.table()

    @property
    def fittings(self) -> pd.DataFrame:
        """The valves and listed hydrants along the stretches."""
        return self._findings.routes.fitting_table()

    def crew_sheet(self, *, lang: str | None = None) -> str:
        """Return the text of `crew.html`: the map and the stretches to tick off, for a phone or for paper."""
        from leakloc.reports.run.crew import sheet

        with self._speaking(lang):
            return sheet(self._findings)

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the network, with the pipes to search coloured by probability."""
        from leakloc.reports.run.figures import zone_map

        with self._speaking(lang):
            return zone_map(self._findings).figure()

    def plot_pressures(self, loggers: str | Iterable[str] | None = None, *, lang: str | None = None) -> "Figure":
        """Plot measured and simulated values through time, for the loggers named or else for every pressure logger."""
        from leakloc.reports.run.figures import series_figure

        with self._speaking(lang):
            table = self._findings.loggers
            if loggers is None:
                return series_figure(self._findings, np.flatnonzero(table.unit == "m").tolist())
            matcher = IdMatcher(table.index, "logger", say("read.the_fit"))
            return series_figure(self._findings, read_ids(loggers, matcher).tolist())

    def plot_correlation(self, *, lang: str | None = None) -> "Figure":
        """Plot simulated against measured pressure, and each logger's mean residual."""
        from leakloc.reports.run.figures import correlation_figure

        with self._speaking(lang):
            return correlation_figure(self._findings)

    def plot_balance(self, *, lang: str | None = None) -> "Figure":
        """Plot metered supply against demand and leaks, by hour of the day."""
        from leakloc.reports.run.figures import balance_figure

        with self._speaking(lang):
            return balance_figure(self._findings)

    def plot_convergence(self, *, lang: str | None = None) -> "Figure":
        """Plot the search's misfit by generation."""
        from leakloc.reports.run.figures import convergence_figure

        with self._speaking(lang):
            return convergence_figure(self._findings)

    def _record(self) -> dict[str, Any]:
        return run_files.record(self._findings)

    def _report_files(self) -> dict[str, Content]:
        return {
            REPORT: self._page(),
            CREW_SHEET: self.crew_sheet(lang=language()),
            WORKBOOK: run_files.workbook(self._findings, self.assumptions, self.warnings),
            **run_files.zone_files(self._findings),
            run_files.LEAKY_MODEL: self._findings.model.data
            if self._model_has_leaks
            else run_files.leaky_model(self._findings),
        }

    def _page(self) -> str:
        from leakloc.reports.run.page import report

        return report(self._findings, self.assumptions, self.warnings, self._inputs)
