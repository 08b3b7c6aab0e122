"""The result of `calibrate`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.calibration.readiness import zone_fits
from leakloc.errors import InputError, did_you_mean
from leakloc.hydraulics.model import Model
from leakloc.inference import stored
from leakloc.messages import say
from leakloc.reports.calibrate import readiness
from leakloc.reports.calibrate import words as calibrate_text
from leakloc.reports.common.gis import link_features, map_files, point_features
from leakloc.reports.common.output import REPORT, WORKBOOK, Content, json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CalibrationResult(Result):
    """A calibrated model, what was changed in it, and how well it fits. The columns are listed in docs/calibrate.md.

    Attributes:
        model: the calibrated model, which any leakloc function takes.
        changes: each quantity that was fitted, before and after, with its standard deviation and what became of it.
        suspects: the links to check for a throttled or closed valve, in order.
        leaks: the leaks that the readings suggest. They are not in the model.
        patterns: the demand of each zone and category by hour, before and after.
        pipes: each pipe's group and roughness.
        junctions: each junction's zone and mean demand.
        loggers: each logger's error before, after and on the readings held back.
        criteria: the shares of pressures and flows within the usual tolerances.
        readings: every compared reading, with the simulated ones.
        held_back: which readings were held back, in words.
    """

    _COMMAND = "calibrate"

    model: Model
    changes: pd.DataFrame
    suspects: pd.DataFrame
    leaks: pd.DataFrame
    patterns: pd.DataFrame
    pipes: pd.DataFrame
    junctions: pd.DataFrame
    loggers: pd.DataFrame
    criteria: pd.DataFrame
    readings: pd.DataFrame
    held_back: str
    _name: str
    _stored: stored.Calibration
    _settings: dict[str, Any]
    _names: tuple[str, ...] = ()  # of zones and groups, as messages
    _crs: str | None = None

    def _summary(self) -> str:
        tables = self._tables()
        fits = zone_fits(self.model.network, tables)
        opening = "\n  ".join([readiness.headline(fits, self.loggers), *readiness.zone_lines(fits)])
        return f"{opening}\n\n{calibrate_text.summary(tables)}"

    @property
    def zones(self) -> pd.DataFrame:
        """Return whether each metered zone can be searched: its `grade`, its errors and the `checks` to make."""
        with self._speaking():
            return pd.DataFrame(map(vars, zone_fits(self.model.network, self._own_tables())))

    def plot_fit(self, *, lang: str | None = None) -> "Figure":
        """Plot each pressure logger's error before, after and on the readings held back."""
        from leakloc.reports.calibrate.figures import fit_figure

        with self._speaking(lang):
            return fit_figure(self.loggers)

    def plot_correlation(self, *, lang: str | None = None) -> "Figure":
        """Plot simulated against measured pressures and flows."""
        from leakloc.reports.calibrate.figures import correlation_figure

        with self._speaking(lang):
            return correlation_figure(self.readings)

    def plot_patterns(self, by: Literal["zone", "category"] = "zone", *, lang: str | None = None) -> "Figure":
        """Plot hourly demand before and after."""
        from leakloc.reports.calibrate.figures import patterns_figure

        with self._speaking(lang):
            if by not in ("zone", "category"):
                raise InputError(say("result.unknown_pattern_grouping", by=str(by)))
            return patterns_figure(self._tables()["patterns"], by)

    def plot_loggers(self, loggers: str | Iterable[str] | None = None, *, lang: str | None = None) -> "Figure":
        """Plot readings through time, with the model before and after; by default those of the six that fit worst."""
        from leakloc.reports.calibrate.figures import series_figure, worst_loggers

        with self._speaking(lang):
            known = self.loggers["logger"].tolist()
            chosen = worst_loggers(self.loggers) if loggers is None else loggers
            names = [chosen] if isinstance(chosen, str) else list(chosen)
            for name in set(names) - set(known):
                raise InputError(say("result.logger_not_compared", name=str(name), near=did_you_mean(str(name), known)))
            return series_figure(self.readings, names)

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot changes of roughness, the suspects, and what is left of each logger's error."""
        from leakloc.reports.calibrate.page import changes_map

        with self._speaking(lang):
            return changes_map(self.model.network, self._tables()).figure()

    def _record(self) -> dict[str, Any]:
        return {
            "pressure_rmse_m": calibrate_text.median_rmse_m(self.loggers),
            "held_back": self.held_back,
            "zones": self.zones,
            **{
                name: getattr(self, name)
                for name in ("criteria", "changes", "suspects", "leaks", "loggers", "patterns")
            },
            "offsets_m": self._stored.offsets_m,
            "settings": self._settings,
        }

    def _data_files(self) -> dict[str, Content]:
        return {stored.MODEL: self.model.data, stored.RECORD: json_text(self._stored.record())}

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.calibrate.page import changes_map, page, workbook

        tables, network = self._tables(), self.model.network
        loggers = self.loggers[self.loggers["kind"] == "pressure"]
        features = [
            *point_features(network, "suspect", self.suspects["link"], self.suspects, on_links=True),
            *point_features(network, "leak", self.leaks["junction"], self.leaks),
            *point_features(network, "logger", loggers["element"], loggers),
            *link_features(network, self.pipes.set_index("pipe"), changes_map(network, tables).links),
        ]
        return {
            REPORT: page(self._name, network, tables, self.held_back, self.assumptions, self.warnings, self._crs),
            WORKBOOK: workbook(network, tables, self.assumptions, self.warnings),
            **map_files(say("calibration.title"), features, self._crs),
        }

    def _tables(self) -> calibrate_text.Tables:
        return calibrate_text.with_worded_names(self._own_tables(), self._names)

    def _own_tables(self) -> calibrate_text.Tables:
        return {one.name: getattr(self, one.name) for one in fields(self) if one.type is pd.DataFrame}
