"""From node positions to a sized EPANET model."""

from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np

from leakloc.api.job import job
from leakloc.api.options.layout import LayoutOptions
from leakloc.api.results.layout import LayoutResult, result_of
from leakloc.api.size import SizeResult, size_problem
from leakloc.design import laws
from leakloc.design.catalogue import read_catalogue
from leakloc.design.layout.draft import Draft, draft
from leakloc.design.layout.flows import LoopFlow, assumed_flows_m3s, given_loop_flows, usual_loop_flows
from leakloc.design.layout.inputs import check_positions, read_site, read_streets
from leakloc.design.layout.plan import lay_out
from leakloc.design.layout.site import Rules, Site
from leakloc.design.options import (
    TABLES,
    DemandForecast,
    Request,
    Requirements,
    SharedSizingOptions,
    SizingOptions,
    SourceHead,
)
from leakloc.design.problem import Problem
from leakloc.design.products import Catalogue
from leakloc.design.request import build_problem
from leakloc.errors import InputError
from leakloc.measurements.files.sources import Source
from leakloc.messages import listing, say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.options import part_of
from leakloc.progress import in_turn, portion
from leakloc.reports.common.output import InputFile, describe_inputs
from leakloc.reports.common.siting import note_siting

__all__ = ["LayoutResult", "layout"]

_FROM_FLOWS = ("published", "lp", "lpg", "hybrid")


@job(LayoutOptions)
def layout(
    nodes: Source,
    catalogue: Source | None = None,
    *,
    connections: int = 2,
    links: Source | None = None,
    all_links: bool = False,
    no_bridges: bool = False,
    source_in_loop: bool = False,
    forecast: DemandForecast | None = None,
    roughness: float = 130.0,
    min_pressure_m: float | None = None,
    max_pressure_m: float | None = None,
    min_velocity_ms: float | None = None,
    max_velocity_ms: float | None = None,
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
    source_head_m: SourceHead | None = None,
    method: str | None = None,
    loop_flow_m3h: float | None = None,
    loop_share: float | None = None,
    loop_slope_m_per_km: float | None = None,
    min_segment_m: float = 0.0,
    one_size: bool = False,
    time_limit_s: float | None = None,
    evaluations: int | None = None,
    crs: str | int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> LayoutResult:
    """Find the shortest pipes that serve the nodes within the sources' capacities, and with a catalogue size them.

    Args:
        nodes: `node`, `x_m`, `y_m`, `elevation_m`, `demand_m3h`, at sources `capacity_m3h`, and `min_pressure_m`.
        catalogue: `diameter_mm` and `cost_per_m`. Without it the pipes are laid but not sized.
        connections: the least pipes at each junction: 1 for a tree, 2 or more for loops.
        links: the only links allowed, such as streets: `from`, `to`, and optionally `length_m` and `street`. A link
            with `existing_diameter_mm` has a pipe that may be kept, at `keep_cost_per_m`, replaced or doubled.
        all_links: lay every one of `links`, to size a layout that is already drawn.
        no_bridges: whatever it costs, let only a pipe at a source cut nodes off when it breaks.
        source_in_loop: let no pipe at all do so.
        forecast: replaces the demands by a population's, spread by pipe length.
        roughness: the Hazen-Williams C of the pipes.
        min_pressure_m: where the nodes give none. This and the other limits, the cases, the trade-off, energy and
            `source_head_m` are as in `size`.
        method: "published", or a method of `size`. It is "auto" unless a loop flow is given.
        loop_flow_m3h: for the published route, the flow assumed in each pipe that closes a loop.
        loop_share: or that flow as a fraction of the demand at the pipe's end.
        loop_slope_m_per_km: or as the flow that loses this much head in the smallest size.
        crs: the EPSG code of the coordinates, which puts the map's files and its background on Earth.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    request, search = Request(**vars(part_of(Requirements, locals()))), part_of(SharedSizingOptions, locals())
    notes, rules = Notes(), Rules(connections, no_bridges, source_in_loop, all_links)
    loop_flows = given_loop_flows(loop_flow_m3h, loop_share, loop_slope_m_per_km)
    chosen = _method(method, loop_flows)
    options = SizingOptions(method="lp" if chosen == "published" else chosen, **vars(search))
    if laws.is_absurd("hazen-williams", np.array(roughness)):
        raise InputError(
            say("layout.absurd_roughness", value=roughness, usual=laws.expected_roughness("hazen-williams"))
        )
    site = read_site(nodes, notes, needs_demands=forecast is None, needs_elevations=catalogue is not None)
    streets = None if links is None else read_streets(links, site, notes)
    if streets is None:
        check_positions(site, notes)
    prices = None if catalogue is None else _prices(catalogue, site, request, chosen, notes)
    inputs = describe_inputs(
        nodes=nodes, catalogue=catalogue, links=links, **{name: getattr(request, name) for name in TABLES}
    )

    laying = portion(progress, 0, 1 if prices is None else 0.3)
    plan = lay_out(site, rules, streets.links if streets else None, forecast, notes, laying)
    drafted = draft(plan, roughness, streets, notes)
    system = None if crs is None else str(crs)
    note_siting(drafted.model.network, system, notes)
    settings = asdict(rules) | {"roughness": roughness, "forecast": forecast}
    if prices is None:
        _note_unsized(
            drafted,
            any(value is not None for value in vars(request).values()) or options != SizingOptions(seed=seed),
            notes,
        )
        return result_of(drafted, plan.bound_m, None, notes, settings, inputs, system)
    if chosen == "published" and not loop_flows:
        loop_flows = usual_loop_flows(_smallest_m(prices))
    limited = replace(request, limits=drafted.pressure_limits())
    if len(drafted.renewed):
        limited = replace(limited, renew=drafted.renewed, roughness=roughness)
    problem = build_problem(drafted.model, prices, limited, options.method, notes)
    sizing = _size(drafted, problem, request, options, loop_flows, notes, portion(progress, 0.3, 1), inputs)
    limits = {name: value for name, value in vars(part_of(Requirements, vars(request))).items() if name not in TABLES}
    settings |= limits | asdict(options) | {"method": chosen}
    return result_of(drafted, plan.bound_m, sizing, notes, settings, inputs, system)


def _method(method: str | None, loop_flows: list[LoopFlow]) -> str:
    if method is None:
        return "published" if loop_flows else "auto"
    if loop_flows and method not in _FROM_FLOWS:
        raise InputError(say("layout.method_without_loop_flows", method=method, methods=listing(_FROM_FLOWS)))
    return method


def _prices(catalogue: Source, site: Site, request: Request, method: str, notes: Notes) -> Catalogue:
    """Return the catalogue. Whatever sizing would refuse is refused before the layout is sought."""
    if method != "velocity" and request.min_pressure_m is None and np.isnan(site.min_pressure_m[site.junctions]).all():
        raise InputError(say("layout.needs_least_pressure"))
    prices = read_catalogue(catalogue, notes, needs_prices=method != "velocity")
    if not prices.is_built.all():
        notes.assume(say("layout.diameter_zero_left_out"))
    return prices.take(np.flatnonzero(prices.is_built))


def _smallest_m(prices: Catalogue) -> float:
    return float(prices.diameter_m[0])


def _note_unsized(drafted: Draft, has_sizing_options: bool, notes: Notes) -> None:
    diameter_mm = drafted.model.network.diameter_m[0] * 1000
    notes.assume(say("layout.all_one_diameter", diameter_mm=float(diameter_mm)))
    if has_sizing_options:
        notes.warn(say("layout.sizing_options_unused"))


def _size(
    drafted: Draft,
    problem: Problem,
    request: Request,
    options: SizingOptions,
    loop_flows: list[LoopFlow],
    notes: Notes,
    progress: Progress,
    inputs: tuple[InputFile, ...],
) -> SizeResult:
    """Return the cheapest design that holds, among the ways to assume the loop flows."""
    if not loop_flows or len(drafted.pipes) == drafted.model.network.junction_count:
        return size_problem(problem, request, options, notes, progress, None, inputs)
    designs = []
    for loop_flow, share in in_turn(loop_flows, progress):
        own_notes = Notes(list(notes.assumptions), list(notes.warnings))
        code = "layout.best_loop_flow_taken" if len(loop_flows) > 1 else "layout.loop_flow_taken"
        own_notes.assume(say(code, flow=loop_flow.described(), ways=len(loop_flows)))
        flows_m3s = assumed_flows_m3s(drafted, loop_flow, _smallest_m(problem.catalogue))
        designs.append(size_problem(problem, request, options, own_notes, share, flows_m3s, inputs))
    if len(designs) > 1 and not any(design.feasible for design in designs):
        notes.assume(say("layout.balanced_flows_taken"))
        designs.append(size_problem(problem, request, options, notes, progress, None, inputs))
    return min(designs, key=lambda design: (not design.feasible, design.violations.missed_by.sum(), design.cost))
