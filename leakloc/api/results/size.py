"""The result of `size`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.results.base import Result
from leakloc.design import schedules
from leakloc.design.sizing.methods import Sizing
from leakloc.errors import InputError
from leakloc.hydraulics.model import Model
from leakloc.messages import say
from leakloc.notes import Notes
from leakloc.reports.common.gis import Feature, link_features, map_files, point_features
from leakloc.reports.common.output import REPORT, WORKBOOK, Content, InputFile
from leakloc.reports.common.sheets import notes_table, workbook_bytes
from leakloc.reports.size.words import bill_lines, figures_of, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DESIGNED = "designed.inp"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SizeResult(Result):
    """A design, with the pressures and velocities that EPANET gives for its `.inp` file.

    Attributes:
        cost: `pipe_cost` and `energy_cost`, in the catalogue's currency.
        pipe_cost: of the pipes that were sized.
        energy_cost: the present value of pumping, if energy has a price.
        feasible: whether every limit holds in every time step and case, to 1 mm and 1 mm/s.
        method: the one used. `auto` becomes `milp` or `search`.
        source_head_m: where the method chose it, else None.
        lift_cost: of raising the source above the low end of its range. It is not part of `cost`.
        resilience: Todini's index at the peak demand.
        pipes: one row per pipe of the designed model; the segments of a split pipe share `part_of`.
            With cases, `decided_by` names the one that decides each.
        nodes: the junctions' pressures in service and at rest, their limits and `margin_m`.
        bill: length and cost by diameter and product.
        violations: each limit that fails, where, when and by how much.
        cases: the junction with the least margin in each loading case; None without cases.
        no_way_round: the pipes whose outage cuts junctions off, if outages were asked for.
        reducing_valves: the `inlets` of each zone that passes the limit at rest, and the heads to hold there.
        front: `cost` and `resilience` of the designs that no other beats on both, with the `knee`; else None.
        front_diameters: their diameters in mm, as pipes x designs.
        history: the cost at each improvement, by simulation, or by iteration for `lpg` and `hybrid`.
        curve: least `cost` against `source_head_m`, from `labye`; else None.
        model: the designed model, which any leakloc function takes.
    """

    _COMMAND = "size"

    cost: float
    pipe_cost: float
    energy_cost: float
    feasible: bool
    method: str
    simulations: int
    source_head_m: float | None
    lift_cost: float
    resilience: float
    pipes: pd.DataFrame
    nodes: pd.DataFrame
    bill: pd.DataFrame
    violations: pd.DataFrame
    cases: pd.DataFrame | None
    no_way_round: tuple[str, ...]
    reducing_valves: pd.DataFrame
    front: pd.DataFrame | None
    front_diameters: pd.DataFrame | None
    history: pd.DataFrame
    curve: pd.DataFrame | None
    model: Model
    _sizing: Sizing
    _settings: dict[str, Any]
    _crs: str | None = None

    def _summary(self) -> str:
        facts = [
            say("result.fact", label=label, value=value, hint=hint) for label, value, hint in figures_of(self._sizing)
        ]
        return "\n".join([*verdict(self._sizing), "", *facts, "", say("result.bill"), *bill_lines(self.bill)])

    def plot_map(self, *, lang: str | None = None) -> "Figure":
        """Plot the network, coloured by diameter."""
        from leakloc.reports.size.page import diameter_map

        with self._speaking(lang):
            return diameter_map(self._sizing).figure()

    def plot_limits(self, *, lang: str | None = None) -> "Figure":
        """Plot the junctions' pressure margins and the pipes' velocities."""
        from leakloc.reports.size.page import limits_figure

        with self._speaking(lang):
            return limits_figure(self._sizing)

    def plot_convergence(self, *, lang: str | None = None) -> "Figure":
        """Plot the cost as the method went on."""
        from leakloc.reports.size.page import convergence_figure

        with self._speaking(lang):
            return convergence_figure(self._sizing)

    def plot_curve(self, *, lang: str | None = None) -> "Figure":
        """Plot the least cost against the source's head."""
        from leakloc.reports.size.page import curve_figure

        with self._speaking(lang):
            if self.curve is None:
                raise InputError(say("result.no_curve"))
            return curve_figure(self._sizing, self.curve.to_numpy())

    def plot_front(self, *, lang: str | None = None) -> "Figure":
        """Plot the designs that no other beats on both cost and resilience, with the knee."""
        from leakloc.reports.size.page import front_figure

        with self._speaking(lang):
            if self._sizing.front is None:
                raise InputError(say("size.no_front"))
            return front_figure(self._sizing.front)

    def _record(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if not name.startswith("_") and name != "model"}
        return shown | {"proved_optimal": self._sizing.proposal.is_optimal, "settings": self._settings}

    def _data_files(self) -> dict[str, Content]:
        return {DESIGNED: self.model.data}

    def _report_files(self) -> dict[str, Content]:
        from leakloc.reports.size.page import page, sheets

        notes = notes_table(self.assumptions, self.warnings)
        return {
            WORKBOOK: workbook_bytes(sheets(self._sizing) | {say("size.notes_sheet"): notes}),
            REPORT: page(self._sizing, self.assumptions, self.warnings, self._crs),
            **map_files(say("size.title"), self._features(), self._crs),
        }

    def _features(self) -> list[Feature]:
        from leakloc.reports.size.page import diameter_map

        network = self.model.network
        return [
            *link_features(network, self.pipes, diameter_map(self._sizing).links),
            *point_features(network, "junction", self.nodes.index, self.nodes, visited=False),
        ]


def result_of(sizing: Sizing, notes: Notes, settings: dict[str, Any], inputs: tuple[InputFile, ...]) -> SizeResult:
    check, curve = sizing.check, sizing.proposal.curve
    pipes = schedules.pipe_table(sizing)
    return SizeResult(
        cost=sizing.cost,
        pipe_cost=sizing.pipe_cost,
        energy_cost=check.energy_cost,
        feasible=check.feasible,
        method=sizing.method,
        simulations=sizing.simulations,
        source_head_m=sizing.design.source_head_m,
        lift_cost=sizing.lift_cost,
        resilience=check.resilience,
        pipes=pipes,
        nodes=schedules.node_table(check),
        bill=schedules.bill_of_quantities(pipes),
        violations=schedules.violation_table(check),
        cases=schedules.case_table(sizing) if check.problem.cases else None,
        no_way_round=check.problem.no_way_round,
        reducing_valves=schedules.reduced_zone_table(check),
        front=schedules.front_table(sizing.front) if sizing.front else None,
        front_diameters=schedules.front_diameter_table(check.problem, sizing.front) if sizing.front else None,
        history=pd.DataFrame(sizing.proposal.history, columns=["step", "cost"]),
        curve=None if curve is None else pd.DataFrame(curve, columns=["source_head_m", "cost"]),
        model=check.model,
        **notes.kept(),
        _sizing=sizing,
        _settings=settings,
        _inputs=inputs,
    )
