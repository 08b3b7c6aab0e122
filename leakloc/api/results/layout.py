"""The result of `layout`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.api.results.size import DESIGNED, SizeResult
from leakloc.design.layout import tables
from leakloc.design.layout.draft import Draft
from leakloc.hydraulics.model import Model
from leakloc.messages import say
from leakloc.notes import Notes
from leakloc.reports.common.gis import Feature, link_features, map_files, point_features
from leakloc.reports.common.output import REPORT, WORKBOOK, Content, InputFile
from leakloc.reports.common.sheets import notes_table, workbook_bytes
from leakloc.reports.layout.page import LayoutView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LayoutResult(Result):
    """A layout, and its sizes if a catalogue was given.

    Attributes:
        length_m: of all the pipes.
        bound_m: no layout of the links considered, under the same rules, is shorter; None where that is not known.
        cost: of the pipes and any pumping; None without a catalogue. So is `feasible`: whether the limits hold.
        nodes: position, `demand_m3h`, `connections` and the `source` that feeds each.
        pipes: `from_node`, `to_node`, `length_m` and `street`.
        sources: `head_m`, `capacity_m3h`, `supply_m3h`, and whether the model has it as a `fixed_inflow`.
        bridges: each pipe whose break cuts nodes off, worst first, with those `nodes` and their `demand_m3h`.
        sizing: diameters, pressures and the bill of quantities, as `size` gives them; None without a catalogue.
        model: the EPANET model, which any leakloc function takes.
    """

    _COMMAND = "layout"

    length_m: float
    bound_m: float | None
    cost: float | None
    feasible: bool | None
    nodes: pd.DataFrame
    pipes: pd.DataFrame
    sources: pd.DataFrame
    bridges: pd.DataFrame
    sizing: SizeResult | None
    model: Model
    _view: LayoutView
    _settings: dict[str, Any]
    _crs: str | None = None

    def _summary(self) -> str:
        return "\n".join([*self._view.lines(), *(["", self.sizing._summary()] if self.sizing else [])])

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the layout, with the pipes whose break cuts nodes off in red."""
        with self._speaking(lang):
            return self._view.map().figure()

    def _record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in ("length_m", "bound_m", "nodes", "pipes", "sources", "bridges")}
        if self.sizing:
            sizing = {name: getattr(self.sizing, name) for name in _SIZING_KEYS}
            record |= {"cost": self.cost, "feasible": self.feasible, "front": self.sizing.front, "sizing": sizing}
        return record | {"settings": self._settings}

    def _data_files(self) -> dict[str, Content]:
        return {DESIGNED: self.model.data}

    def _report_files(self) -> dict[str, Content]:
        notes = notes_table(self.assumptions, self.warnings)
        return {
            WORKBOOK: workbook_bytes(self._view.sheets() | {say("size.notes_sheet"): notes}),
            REPORT: self._view.page(self.assumptions, self.warnings, self._crs),
            **map_files(say("layout.title"), self._features(), self._crs),
        }

    def _features(self) -> list[Feature]:
        network = self._view.network
        sources = list(point_features(network, "source", self.sources.index, self.sources, visited=False))
        if self.sizing:
            return [*sources, *self.sizing._features()]
        junctions = self.nodes.drop(self.sources.index)
        pipes = self.pipes.assign(diameter_mm=None, is_bridge=self.pipes.index.isin(self.bridges.index))
        return [
            *sources,
            *link_features(network, pipes, self._view.map().links),
            *point_features(network, "junction", junctions.index, junctions, visited=False),
        ]


_SIZING_KEYS = (
    "method",
    "simulations",
    "resilience",
    "pipes",
    "nodes",
    "bill",
    "violations",
    "pipe_cost",
    "energy_cost",
    "source_head_m",
    "cases",
    "no_way_round",
    "reducing_valves",
    "front",
    "front_diameters",
)


def result_of(
    draft: Draft,
    bound_m: float | None,
    sizing: SizeResult | None,
    notes: Notes,
    settings: dict[str, Any],
    inputs: tuple[InputFile, ...],
    crs: str | None,
) -> LayoutResult:
    view = LayoutView(
        network=draft.model.network,
        nodes=tables.node_table(draft),
        pipes=tables.pipe_table(draft),
        sources=tables.source_table(draft, (sizing or draft).model.network),
        bridges=tables.bridge_table(draft),
        bound_m=bound_m,
        sizing=sizing._sizing if sizing else None,
    )
    return LayoutResult(
        length_m=draft.pipes.total_m,
        bound_m=bound_m,
        cost=sizing.cost if sizing else None,
        feasible=sizing.feasible if sizing else None,
        nodes=view.nodes,
        pipes=view.pipes,
        sources=view.sources,
        bridges=view.bridges,
        sizing=sizing,
        model=sizing.model if sizing else draft.model,
        assumptions=sizing.assumptions if sizing else tuple(notes.assumptions),
        warnings=sizing.warnings if sizing else tuple(notes.warnings),
        _view=view,
        _settings=settings,
        _crs=crs,
        _inputs=inputs,
    )
