"""The maps, plots and sheets of a sized network."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from leakloc.arrays import Floats
from leakloc.design.check import Check
from leakloc.design.products import KEPT
from leakloc.design.schedules import (
    LAID,
    bill_of_quantities,
    case_table,
    front_diameter_table,
    front_table,
    node_table,
    pipe_table,
    reduced_zone_table,
    violation_table,
)
from leakloc.design.sizing.methods import Front, Sizing
from leakloc.hydraulics.network import Network
from leakloc.messages import joined, listing, number, say
from leakloc.reports.common.figures import BLUE, GREY, INK, ORANGE, RED, legend_above, new_figure
from leakloc.reports.common.network_map import Colouring, Marker, NetworkMap
from leakloc.reports.common.page import Block, Chart, Fact, Section, render_page
from leakloc.reports.size.tables import page_table, sheet, with_case_names
from leakloc.reports.size.words import figures_of, product_name, verdict

_MARGIN_CLASSES_M = (0, 1, 2, 5, 10, 20)
NAMES_IN_A_CELL = 500  # a spreadsheet's cell holds 32,767 characters
_MAX_MARKERS = 100
_LABELLED_NODES = 30
_PROGRAMMES = ("lpg", "hybrid")


def facts(sizing: Sizing) -> list[Fact]:
    return [Fact(*figure) for figure in figures_of(sizing)]


def _per_link(check: Check, values: Floats) -> Floats:
    spread = np.full(check.model.network.link_count, np.nan)
    spread[check.links] = values
    return spread


def junction_labels(network: Network, names: Iterable[str]) -> list[Marker]:
    """Return a marker that names each of those junctions, if they are few enough to read."""
    markers = [Marker(name, network.node_index[name], labelled=True) for name in names]
    return markers if len(markers) <= _LABELLED_NODES else []


def diameter_map(sizing: Sizing) -> NetworkMap:
    check, pipes = sizing.check, pipe_table(sizing)
    network, is_laid, given = check.model.network, pipes.status.isin(LAID), check.problem.network
    labels = [""] * network.link_count
    for row in pipes[is_laid].itertuples():
        tells_size = getattr(row, "product", "") or getattr(row, "nominal_size", "")
        name = joined(None if tells_size else f"Ø {number(row.diameter_mm, 'g')}", product_name(row))
        labels[network.link_index[str(row.Index)]] = f"+ {name}" if row.status == "parallel" else str(name)
    diameters_mm = _per_link(check, pipes.diameter_mm.where(is_laid).to_numpy())
    return NetworkMap(
        network,
        links=Colouring(say("size.diameter"), diameters_mm, unit="mm", palette="cool"),
        markers=junction_labels(network, given.node_ids[: given.junction_count]),
        link_labels=labels,
        caption="" if is_laid.all() else say("size.grey_pipes"),
    )


def _failures(check: Check) -> list[Marker]:
    network, markers = check.model.network, []
    for each in [each for each in check.violations if each.element][:_MAX_MARKERS]:
        node = network.node_index[each.element] if each.limit.endswith(("_pressure", "_level")) else None
        link = network.link_index[each.element] if node is None else None
        name = say("size.failure", element=each.element, value=each.value, bound=each.bound)
        markers.append(
            Marker(name, node=node, link=link, shape="diamond", colour=RED, legend=say("size.a_limit_fails"))
        )
    return markers


def margin_map(check: Check) -> NetworkMap:
    network = check.model.network
    margin_m = np.full(network.node_count, np.nan)
    margin_m[check.junctions] = node_table(check).margin_m.round(2).to_numpy() + 0.0
    is_laid = (check.product == KEPT) | check.is_new
    speed_ms = _per_link(check, np.where(is_laid, check.velocity_ms.max(axis=0).round(2), np.nan))
    edges = _MARGIN_CLASSES_M[0 if (margin_m < 0).any() else 1 :]
    return NetworkMap(
        network,
        links=Colouring(say("size.greatest_velocity"), speed_ms, unit="m/s"),
        nodes=Colouring(say("size.margin"), margin_m, unit="m", palette="cool", edges=edges),
        markers=_failures(check),
        caption=say("size.margin_caption"),
    )


def limits_figure(sizing: Sizing) -> Figure:
    check = sizing.check
    figure, (left, right) = new_figure(columns=2)
    nodes, pipes = node_table(check), pipe_table(sizing)
    broken = violation_table(check)
    series = (
        (left, nodes.margin_m.dropna(), "pressure", say("size.junctions"), say("size.margin_axis")),
        (
            right,
            pipes.max_velocity_ms[pipes.status != "not built"],
            "velocity",
            say("size.pipes"),
            say("size.velocity_axis"),
        ),
    )
    for axes, values, quantity, elements, label in series:
        ranked = values.sort_values()
        is_broken = ranked.index.isin(broken.element[broken.limit.isin([f"min_{quantity}", f"max_{quantity}"])])
        axes.scatter(np.arange(1, len(ranked) + 1), ranked, s=16, color=np.where(is_broken, RED, BLUE).tolist())
        axes.set(xlabel=say("size.rising", elements=elements), ylabel=label)
        axes.locator_params("x", integer=True)
    left.axhline(0, color=GREY, linestyle="--")
    for limit_ms in (check.problem.limits.min_velocity_ms, check.problem.limits.max_velocity_ms):
        if 0 < limit_ms < np.inf:
            right.axhline(limit_ms, color=GREY, linestyle="--")
    return figure


def convergence_figure(sizing: Sizing) -> Figure:
    figure, (axes,) = new_figure()
    is_programme = sizing.method in _PROGRAMMES
    steps, costs = np.array(sizing.proposal.history or [(sizing.simulations, sizing.cost)]).T
    end = steps[-1] if is_programme else max(sizing.simulations, steps[-1])
    axes.step([*steps, end], [*costs, costs[-1]], where="post", color=BLUE)
    axes.plot(steps, costs, "o", color=BLUE, markersize=4)
    if len(near := costs[costs <= 1.3 * costs.min()]) < len(costs):  # the first design, all largest, dwarfs the rest
        span = max(np.ptp(near), 0.01 * near.min()) or 1.0
        axes.set_ylim(near.min() - 0.1 * span, near.max() + 0.3 * span)
    axes.set(xlabel=say("size.iterations") if is_programme else say("size.simulations"), ylabel=say("size.column_cost"))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params("x", integer=True)
    return figure


def curve_figure(sizing: Sizing, curve: Floats) -> Figure:
    figure, (axes,) = new_figure()
    axes.plot(*curve.T, "o-", color=BLUE, markersize=4, label=say("size.least_cost"))
    heads, cost_per_m = sizing.check.problem.head_range, sizing.check.problem.head_cost_per_m
    if heads and cost_per_m:
        total = curve[:, 1] + cost_per_m * (curve[:, 0] - heads.low_m)
        axes.plot(curve[:, 0], total, "--", color=GREY, label=say("size.with_lift"))
    network = sizing.check.model.network
    axes.plot(
        sizing.check.solutions[0].head_m[network.junction_count],
        sizing.pipe_cost,
        "D",
        color=RED,
        label=say("size.this_design"),
    )
    axes.set(xlabel=say("size.column_source_head_m"), ylabel=say("size.column_cost"))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    legend_above(figure)
    return figure


def front_figure(front: Front) -> Figure:
    figure, (axes,) = new_figure(height_in=4)
    cost, resilience = front.cost, front.resilience
    axes.plot(cost, resilience, ".", color=BLUE, markersize=5, label=say("size.front_designs"))
    axes.plot(
        cost[front.knee],
        resilience[front.knee],
        "o",
        color=ORANGE,
        markersize=13,
        markerfacecolor="none",
        markeredgewidth=2,
        label=say("size.knee"),
    )
    axes.plot(cost[front.chosen], resilience[front.chosen], "D", color=RED, label=say("size.this_design"))
    values = f"{number(cost[front.knee], ',.0f')} · {number(resilience[front.knee], '.3f')}"
    axes.annotate(values, (cost[front.knee], resilience[front.knee]), (10, -16), textcoords="offset points", color=INK)
    if cost[-1] > 10 * cost[0] > 0:  # the largest pipes would squeeze the useful designs against the axis
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=say("size.column_cost"), ylabel=say("size.resilience"))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    legend_above(figure)
    return figure


def _zones(check: Check, most: int) -> pd.DataFrame:
    zones = reduced_zone_table(check)
    return zones.assign(**{column: [listing(names, most) for names in zones[column]] for column in ("inlets", "nodes")})


def sections(sizing: Sizing) -> list[Section]:
    check, proposal, problem = sizing.check, sizing.proposal, sizing.check.problem
    pipes, found = pipe_table(sizing), []
    if not check.feasible:
        broken = page_table(with_case_names(violation_table(check), problem), without=[] if problem.cases else ["case"])
        found.append(Section(say("size.failed_limits"), [broken]))
    if check.reduced_zones:
        found.append(Section(say("size.valves"), [page_table(_zones(check, 12))]))
    bill = page_table(
        bill_of_quantities(pipes), say("size.bill_caption_energy" if problem.energy else "size.bill_caption")
    )
    found += [Section(say("size.diameters"), [diameter_map(sizing)]), Section(say("size.bill"), [bill])]
    cases: list[Block] = (
        [say("size.no_way_round", names=listing(problem.no_way_round, 200))] if problem.no_way_round else []
    )
    if problem.cases:
        cases.append(page_table(with_case_names(case_table(sizing), problem), say("size.cases_caption")))
    found.append(Section(say("size.cases"), cases))
    if sizing.front:
        found.append(Section(say("size.front"), [Chart(front_figure(sizing.front), say("size.front_caption"))]))
    found.append(
        Section(
            say("size.pressures_and_velocities"), [margin_map(check), Chart(limits_figure(sizing), say("size.dashes"))]
        )
    )
    if proposal.curve is not None and len(proposal.curve):
        caption = say("size.curve_caption")
        found.append(Section(say("size.curve"), [Chart(curve_figure(sizing, proposal.curve), caption)]))
    if proposal.history:
        found.append(Section(say("size.convergence"), [Chart(convergence_figure(sizing))]))
    # With its name, a product's parts would only widen the table.
    in_bill = ["cost", "material", "nominal_size", "pressure_class_bar"] if "product" in pipes else []
    junctions = page_table(node_table(check).sort_values("margin_m"), say("size.least_margin_first"))
    return [
        *found,
        Section(say("size.pipes"), [page_table(with_case_names(pipes, problem), without=in_bill)]),
        Section(say("size.junctions"), [junctions]),
    ]


def sheets(sizing: Sizing) -> dict[str, pd.DataFrame]:
    check, curve, problem = sizing.check, sizing.proposal.curve, sizing.check.problem
    pipes = pipe_table(sizing)
    bill = bill_of_quantities(pipes)
    total = pd.DataFrame([{"diameter_mm": say("size.total"), **bill[["pipes", "length_m", "cost"]].sum()}])
    tables = {
        say("size.bill"): pd.concat([bill.reset_index().astype({"diameter_mm": object}), total], ignore_index=True),
        say("size.pipes"): pipes,
        say("size.junctions"): node_table(check),
    }
    if not check.feasible:
        tables[say("size.failed_limits")] = violation_table(check)
    if check.reduced_zones:
        tables[say("size.valves")] = _zones(check, NAMES_IN_A_CELL)
    if problem.cases:
        tables[say("size.cases")] = case_table(sizing)
    if sizing.front:
        tables[say("size.front")] = front_table(sizing.front)
        tables[say("size.front_diameters")] = front_diameter_table(problem, sizing.front)
    if curve is not None:
        tables[say("size.curve_sheet")] = pd.DataFrame(curve, columns=["source_head_m", "cost"])
    return {str(name): sheet(with_case_names(table, problem)) for name, table in tables.items()}


def page(sizing: Sizing, assumptions: tuple[str, ...], warnings: tuple[str, ...], crs: str | None) -> str:
    return render_page(
        title=say("size.title"),
        subtitle=sizing.check.model.name,
        lead=verdict(sizing),
        tone="good" if sizing.check.feasible else "alert",
        facts=facts(sizing),
        sections=sections(sizing),
        assumptions=assumptions,
        warnings=warnings,
        crs=crs,
    )
