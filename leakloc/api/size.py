"""The cheapest diameters that keep pressures and velocities within limits."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from leakloc.api.job import job
from leakloc.api.options.size import SizeOptions
from leakloc.api.results.size import SizeResult, result_of
from leakloc.arrays import Floats
from leakloc.design.inputs import read_flows
from leakloc.design.options import TABLES, DemandForecast, Request, SizingOptions, SourceHead
from leakloc.design.problem import Problem
from leakloc.design.request import build_problem
from leakloc.design.sizing.stages import size_network
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.model import ModelSource
from leakloc.measurements.files.sources import Source
from leakloc.notes import Notes, Progress, no_progress
from leakloc.options import part_of
from leakloc.reports.common.output import InputFile, describe_inputs
from leakloc.reports.common.siting import note_siting

__all__ = ["SizeResult", "size", "size_problem"]


@job(SizeOptions)
def size(
    model: ModelSource,
    catalogue: Source,
    *,
    min_pressure_m: float | None = None,
    max_pressure_m: float | None = None,
    min_velocity_ms: float | None = None,
    max_velocity_ms: float | None = None,
    limits: Source | None = None,
    keep: Source | Iterable[str] | None = None,
    renew: Source | Iterable[str] | None = None,
    max_static_pressure_m: float | None = None,
    class_margin_m: float | None = None,
    min_diameter_mm: float | None = None,
    min_diameters: Source | None = None,
    fire_flow_m3h: float | None = None,
    fire_nodes: Source | Iterable[str] | None = None,
    fire_pressure_m: float | None = None,
    outage_pressure_m: float | None = None,
    cases: Source | None = None,
    trade_off: bool = False,
    min_resilience: float | None = None,
    energy_price_per_kwh: float | None = None,
    lifetime_years: float | None = None,
    discount_percent: float | None = None,
    pump_efficiency_percent: float | None = None,
    pumping_hours: float | None = None,
    method: str = "auto",
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    source_head_m: SourceHead | None = None,
    lift_cost_per_m: float | None = None,
    roughness: float | None = None,
    headloss: str | None = None,
    forecast: DemandForecast | None = None,
    flows: Source | None = None,
    min_segment_m: float = 0.0,
    one_size: bool = False,
    design_velocity_ms: float | None = None,
    repeat: bool = False,
    gradient_m_per_km: float | None = None,
    genetic: GeneticSettings | None = None,
    crs: str | int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> SizeResult:
    """Choose the cheapest diameters that keep the limits at every time step, and check them in EPANET.

    Args:
        model: an EPANET model; or a folder, a workbook or a dictionary of the tables `nodes` and `pipes`.
        catalogue: `diameter_mm` and `cost_per_m`, and optionally `product`, `material`, `DN`, `PN`, `roughness`,
            `v_min_ms`, `v_max_ms`, `replace_cost_per_m` and `parallel_cost_per_m`.
        min_pressure_m: at every junction that has no limit of its own. So is `max_pressure_m`.
        min_velocity_ms: in the pipes being sized. `max_velocity_ms` holds in kept pipes too.
        limits: `min_pressure_m` or `max_pressure_m` by `node`.
        keep: the pipes that exist, which are neither resized nor priced.
        renew: the pipes that exist and may be kept, replaced or doubled, or "all". A table may give `keep_cost_per_m`.
        max_static_pressure_m: the limit at rest. Where it is passed, the result says where valves are needed.
        class_margin_m: what each pipe's pressure class must cover beyond its highest pressure; 0 by default.
        min_diameter_mm: the least internal diameter of new pipes.
        min_diameters: `min_diameter_mm` by `pipe`, in its place.
        fire_flow_m3h: drawn on top of the peak at each of `fire_nodes` in turn, by default every junction with demand.
        fire_pressure_m: the least pressure everywhere during a fire; 10 by default.
        outage_pressure_m: take each pipe out of service in turn at the peak, and keep this pressure.
        cases: other demands, by `case`: a `factor` on the peak, `demand_ls` by `node`, and `min_pressure_m`.
        trade_off: also find the `front` of designs that no other beats on both cost and resilience.
        min_resilience: take the cheapest design of that front with this Todini index.
        energy_price_per_kwh: with `lifetime_years` and `discount_percent`, makes pumping count in the cost.
        pump_efficiency_percent: of the pumps without a curve for it; by default the model's.
        pumping_hours: a day, for a model that covers less than a day; 24 by default.
        method: auto, genetic, labye, milp, lp, lpg, hybrid, uniform-gradient or velocity.
        time_limit_s: 60, or 300 with over 50 cases, unless `evaluations` is given. A search may end sooner.
        evaluations: a budget of simulations, with which a seed always gives the same design.
        source_head_m: the head of the only reservoir, or a (low, high) range to choose it from.
        lift_cost_per_m: what each metre of source head costs over the life of the works.
        roughness: of pipes for which the tables and the catalogue give none: C, mm or n, as the formula needs.
        headloss: hazen-williams, darcy-weisbach, chezy-manning, lechapt-calmon or hazen-williams-10.69.
        forecast: replaces the demands by a population's, spread by pipe length.
        flows: the `flow_ls` by `pipe` at which `lp` sizes and from which `lpg` and `hybrid` start.
        min_segment_m: the shortest segment of a split pipe.
        one_size: round split pipes to one size, and repair the limits that this breaks.
        design_velocity_ms: of the method `velocity`, which with `repeat` repeats until the sizes stay.
        gradient_m_per_km: the friction slope of `uniform-gradient`.
        genetic: the settings of the method `genetic`.
        crs: the EPSG code of the coordinates, which puts the map's files and its background on Earth.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    request, options = part_of(Request, locals()), part_of(SizingOptions, locals())
    notes = Notes()
    problem = build_problem(model, catalogue, request, method, notes)
    inputs = describe_inputs(
        model=model, catalogue=catalogue, flows=flows, **{name: getattr(request, name) for name in TABLES}
    )
    if not any(each.role == "model" for each in inputs):
        inputs += describe_inputs(model=problem.model.path or problem.model.data)
    flows_m3s = None if flows is None else read_flows(flows, problem.network, notes)
    system = None if crs is None else str(crs)
    note_siting(problem.network, system, notes)
    return replace(size_problem(problem, request, options, notes, progress, flows_m3s, inputs), _crs=system)


def size_problem(
    problem: Problem,
    request: Request,
    options: SizingOptions,
    notes: Notes,
    progress: Progress = no_progress,
    flows_m3s: Floats | None = None,
    inputs: tuple[InputFile, ...] = (),
) -> SizeResult:
    """Return the sized network: the second half of `size`, for the commands that make their own network."""
    sizing = size_network(problem, options, notes, progress, flows_m3s)
    given = {name: value for name, value in vars(request).items() if name not in TABLES}
    return result_of(sizing, notes, given | asdict(options), inputs)
