"""The result of `place` around a search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.hydraulics.model import Model
from leakloc.localization.outcome import FoundLeak
from leakloc.measurements.parsing.words import readable_language
from leakloc.measurements.readings import SensorRow
from leakloc.messages import say, speaking
from leakloc.placement.around import Round
from leakloc.placement.sheet import sensors_table
from leakloc.reports.common.gis import link_features, map_files, point_features
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.common.sheets import job_workbook, workbook_bytes
from leakloc.reports.place import around_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from leakloc.reports.common.network_map import NetworkMap


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PlaceAroundResult(Result):
    """Where a few loggers should stand next. Expected lengths are estimates by linear theory.

    Attributes:
        sensors: the junctions' IDs, day by day, the most useful first.
        zone_length_m: the length of the search's zones now.
        expected_zone_length_m: the same on average, once `locate` has the new readings as well.
        loggers: a row per day and logger: where it is `taken_from`, its `node`, and the length to expect with that
            row and those above. If the coordinate system is known, also the latitude and longitude.
    """

    _COMMAND = "place-around"

    sensors: tuple[str, ...]
    zone_length_m: float
    expected_zone_length_m: float
    loggers: pd.DataFrame
    _model: Model
    _leaks: tuple[FoundLeak, ...]
    _street_names: Sequence[str]
    _crs: str | None
    _round: Round
    _rows: tuple[SensorRow, ...]
    _settings: Mapping[str, int]

    def sensors_table(self, *, lang: str | None = None) -> pd.DataFrame:
        """Return the table that `locate` takes as `sensors`, once its column `from` says when each move was made."""
        with self._speaking(lang), speaking(readable_language()):
            return sensors_table(self._rows, self.loggers)

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the zone, and where the loggers stand and go."""
        with self._speaking(lang):
            return self._map().figure()

    def _map(self) -> "NetworkMap":
        from leakloc.reports.place.around_page import round_map

        return round_map(self._model.network, self._leaks, self._round, self._street_names, self._crs)

    def _summary(self) -> str:
        return around_words.summary(self._round, self.zone_length_m, self.loggers)

    def _data_files(self) -> dict[str, Content]:
        with speaking(lang := readable_language()):
            return {around_words.SENSORS: workbook_bytes({say("around.sheet.name"): self.sensors_table(lang=lang)})}

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.place.around_page import round_page

        notes, network, drawing = (self.assumptions, self.warnings), self._model.network, self._map()
        chances = {"probability": sum(leak.pipe_probability for leak in self._leaks)}
        features = [
            *point_features(network, "logger", self.loggers["node"].tolist(), self.loggers),
            *link_features(network, pd.DataFrame(chances, index=network.link_ids), drawing.links),
        ]
        return {
            REPORT: round_page(self._model.name, self._round, self.zone_length_m, self.loggers, drawing, *notes),
            WORKBOOK: job_workbook("place.workbook.", {"loggers": self.loggers}, *notes),
            **map_files(say("around.title"), features, self._crs),
        }

    def _record(self) -> dict[str, Any]:
        return {
            "sensors": self.sensors,
            "zone_length_m": self.zone_length_m,
            "expected_zone_length_m": self.expected_zone_length_m,
            "unchanged_zone_length_m": self._round.unchanged_zone_m,
            "loggers": self.loggers,
            "settings": {**self._settings, "offset_m": self._round.offset_m},
        }
