"""The result of `place`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.units import HOUR_S
from leakloc.messages import say
from leakloc.placement.search import Placement, PlacementRequest
from leakloc.reports.common.gis import link_features, map_files, point_features
from leakloc.reports.common.output import REPORT, WORKBOOK, Content
from leakloc.reports.common.plain import plain_table
from leakloc.reports.common.sheets import job_workbook

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PlacementResult(Result):
    """The chosen loggers. Misses are estimates by linear theory; `study` measures them with real searches.

    Attributes:
        sensors: the junctions' IDs: those kept, then the most useful first.
        expected_miss_m: the mean distance along the pipes from a leak to where the search would put it.
        loggers: a row per logger, with the expected miss once it is added to those before, and its gain. With
            `crs`, also its latitude and longitude.
        pipes: the expected miss of a leak in each pipe; in a large network, in a sample of them.
    """

    _COMMAND = "place"

    sensors: tuple[str, ...]
    expected_miss_m: float
    loggers: pd.DataFrame
    pipes: pd.DataFrame
    _model: Model
    _brief: PlacementRequest
    _placement: Placement
    _crs: str | None = None

    def _sentences(self) -> list[str]:
        placement = self._placement
        misses = {"miss_m": self.expected_miss_m, "even_m": placement.even_miss_m[-1]}
        sentences: list[str] = [say("result.expected_miss", count=len(self.sensors), **misses)]
        if placement.next_node is not None:
            node = self._model.network.node_ids[placement.next_node]
            sentences.append(say("result.one_more_logger", node=node, miss_m=placement.next_miss_m))
        return sentences

    def _summary(self) -> str:
        shown = [name for name in ("rank", "node", "street", "expected_miss_m") if self.loggers[name].any()]
        table = self.loggers[shown].rename(columns=lambda name: say(f"result.placed.{name}"))
        rows = plain_table(table, len(table), decimals=0)
        return "\n".join([rows, "", *self._sentences(), say("result.placed_loggers", names=",".join(self.sensors))])

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the loggers, and each pipe's expected miss."""
        from leakloc.reports.place.page import placement_map

        with self._speaking(lang):
            return placement_map(self._model.network, self._placement, len(self._brief.keep)).figure()

    def plot_gain(self, *, lang: str | None = None) -> "Figure":
        """Plot what each further logger gains."""
        from leakloc.reports.place.page import gain_figure

        with self._speaking(lang):
            return gain_figure(self._placement)

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.place.page import placement_map, placement_page

        notes, network = (self.assumptions, self.warnings), self._model.network
        colouring = placement_map(network, self._placement, 0).links
        misses = pd.DataFrame({"expected_miss_m": colouring and colouring.values}, index=network.link_ids)
        features = [
            *point_features(network, "logger", self.sensors, self.loggers),
            *link_features(network, misses, colouring),
        ]
        return {
            REPORT: placement_page(self._model, self._placement, self.loggers, self._sentences(), *notes, self._crs),
            WORKBOOK: job_workbook("place.workbook.", {"loggers": self.loggers, "pipes": self.pipes}, *notes),
            **map_files(say("place.title"), features, self._crs),
        }

    def _record(self) -> dict[str, Any]:
        brief = self._brief
        return {
            "sensors": self.sensors,
            "expected_miss_m": self.expected_miss_m,
            "evenly_spread_miss_m": self._placement.even_miss_m[-1],
            "loggers": self.loggers,
            "settings": {
                "count": brief.count,
                "meters_and_levels": [sensor.name for sensor in brief.others],
                "baseline": brief.baseline,
                "leak_m3h": [flow_m3s * HOUR_S for flow_m3s in brief.leak_m3s],
                "seed": brief.seed,
                "genetic": brief.genetic.given(),
            },
        }
