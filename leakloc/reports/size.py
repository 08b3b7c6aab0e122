"""The words, maps, plots and sheets of a sized network."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.design.check import KEPT, Check
from leakloc.design.schedules import bill_of_quantities, node_table, pipe_table, violation_sentences, violation_table
from leakloc.design.sizing import Sizing
from leakloc.reports.network_map import Colouring, NetworkMap
from leakloc.reports.page import Bullets, Chart, Fact, Section, Table, render_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DIAMETER_CLASSES = 7
_PROGRAMMES = ("lpg", "hybrid")
# Column -> its heading and its format in the report.
_COLUMNS = {
    "pipe": ("Pipe", "{}"),
    "from": ("From", "{}"),
    "to": ("To", "{}"),
    "status": ("Status", "{}"),
    "diameter_mm": ("Diameter (mm)", "{:g}"),
    "pipes": ("Pipes", "{:,.0f}"),
    "length_m": ("Length (m)", "{:,.1f}"),
    "cost_per_m": ("Price per m", "{:,.2f}"),
    "cost": ("Cost", "{:,.0f}"),
    "flow_m3h": ("Flow (m³/h)", "{:,.1f}"),
    "headloss_m": ("Loss (m)", "{:,.2f}"),
    "max_velocity_ms": ("Velocity (m/s)", "{:.2f}"),
    "node": ("Junction", "{}"),
    "elevation_m": ("Elevation (m)", "{:,.2f}"),
    "lowest_pressure_m": ("Lowest pressure (m)", "{:,.2f}"),
    "highest_pressure_m": ("Highest pressure (m)", "{:,.2f}"),
    "min_pressure_m": ("Needed (m)", "{:,.2f}"),
    "margin_m": ("Margin (m)", "{:z,.2f}"),
    "limit": ("Limit", "{}"),
    "element": ("Junction or pipe", "{}"),
    "time_h": ("Hour", "{:g}"),
    "value": ("Value (m or m/s)", "{:,.3f}"),
    "bound": ("Bound", "{:g}"),
    "missed_by": ("Missed by", "{:,.3f}"),
}


def verdict(sizing: Sizing) -> list[str]:
    """The answer in plain sentences, the most important first."""
    check = sizing.check
    if not check.feasible:
        return [
            f"No design that keeps the limits was found. The nearest one costs {sizing.cost:,.0f}.",
            *violation_sentences(check),
            *_advice(sizing),
        ]
    steps = f" at all {len(check.solutions)} time steps" if len(check.solutions) > 1 else ""
    sentences = [f"The pipes cost {sizing.cost:,.0f}. EPANET confirms that every limit holds{steps}."]
    if sizing.proposal.is_optimal:
        kind = "with one size per pipe" if sizing.method == "milp" else "with split pipes"
        sentences.append(f"No design {kind} is cheaper.")
    return sentences


def _advice(sizing: Sizing) -> list[str]:
    if sizing.method in ("velocity", "uniform-gradient"):
        return [f"The method {sizing.method} does not look at these limits; auto does."]
    cures = {
        "min_pressure": "a higher source, larger sizes or fewer kept pipes",
        "max_pressure": "a lower source or a pressure-reducing valve",
        "min_velocity": "smaller sizes or a lower least velocity",
        "max_velocity": "larger sizes or a parallel pipe",
    }
    wanted = dict.fromkeys(cures[each.limit] for each in sizing.check.violations if each.limit in cures)
    return [f"Consider {'; '.join(wanted)}."] if wanted else []


def facts(sizing: Sizing) -> list[Fact]:
    check = sizing.check
    pipes, margin_m = pipe_table(check), node_table(check).margin_m.dropna()
    new = pipes[pipes.status == "new"]
    found = [
        Fact("Cost of pipes", f"{sizing.cost:,.0f}", f"{new.length_m.sum():,.0f} m in {new.part_of.nunique()} pipes")
    ]
    if (head_m := sizing.design.source_head_m) is not None:
        lift = f"lift costs {sizing.lift_cost:,.0f} more" if sizing.lift_cost else "as chosen"
        found.append(Fact("Source head", f"{head_m:,.2f} m", lift))
    if len(margin_m):
        found.append(Fact("Least pressure margin", f"{margin_m.min():z,.3f} m", f"at junction {margin_m.idxmin()}"))
    speed_ms = pipes.max_velocity_ms
    found.append(Fact("Greatest velocity", f"{speed_ms.max():,.2f} m/s", f"in pipe {speed_ms.idxmax()}"))
    if np.isfinite(check.resilience):
        found.append(
            Fact("Resilience", f"{check.resilience:z.2f}", "Todini's index: 0 has no reserve, 1 loses no head")
        )
    simulations = f"{sizing.simulations:,} simulations"
    return [*found, Fact("Method", sizing.method, simulations)]


def _per_link(check: Check, values: Floats) -> Floats:
    spread = np.full(check.model.network.link_count, np.nan)
    spread[check.links] = values
    return spread


def diameter_map(check: Check) -> NetworkMap:
    pipes = pipe_table(check)
    diameters_mm = _per_link(check, pipes.diameter_mm.where(pipes.status == "new").to_numpy())
    sizes_mm = np.unique(diameters_mm[np.isfinite(diameters_mm)])
    edges = [float(group[0]) for group in np.array_split(sizes_mm, _MOST_DIAMETER_CLASSES) if len(group)][1:]
    plain = "Pipes that are kept or not built are grey." if (pipes.status != "new").any() else ""
    colouring = Colouring("Diameter", diameters_mm, unit="mm", palette="cool", edges=edges or None)
    return NetworkMap(check.model.network, links=colouring, caption=plain)


def margin_map(check: Check) -> NetworkMap:
    network = check.model.network
    margin_m = np.full(network.node_count, np.nan)
    margin_m[check.junctions] = node_table(check).margin_m.round(2).to_numpy() + 0.0
    is_laid = (check.size == KEPT) | check.problem.catalogue.is_built[check.size]
    speed_ms = _per_link(check, np.where(is_laid, check.velocity_ms.max(axis=0), np.nan))
    return NetworkMap(
        network,
        links=Colouring("Greatest velocity", speed_ms, unit="m/s"),
        nodes=Colouring("Pressure margin", margin_m, unit="m", palette="cool"),
        caption="A junction's margin is its lowest pressure less the pressure it needs.",
    )


def limits_figure(check: Check) -> "Figure":
    from leakloc.reports.figures import BLUE, GREY, RED, new_figure

    figure, (left, right) = new_figure(columns=2)
    nodes, pipes = node_table(check), pipe_table(check)
    broken = violation_table(check)
    series = (
        (left, nodes.margin_m.dropna(), "pressure", "Junctions", "Pressure margin (m)"),
        (right, pipes.max_velocity_ms[pipes.status != "not built"], "velocity", "Pipes", "Greatest velocity (m/s)"),
    )
    for axes, values, quantity, elements, label in series:
        ranked = values.sort_values()
        is_broken = ranked.index.isin(
            [name for limit, name in broken[["limit", "element"]].values if quantity in limit]
        )
        axes.scatter(np.arange(1, len(ranked) + 1), ranked, s=16, color=np.where(is_broken, RED, BLUE).tolist())
        axes.set(xlabel=f"{elements}, in rising order", ylabel=label)
        axes.xaxis.get_major_locator().set_params(integer=True)
    left.axhline(0, color=GREY, linestyle="--")
    for limit_ms in (check.problem.limits.min_velocity_ms, check.problem.limits.max_velocity_ms):
        if 0 < limit_ms < np.inf:
            right.axhline(limit_ms, color=GREY, linestyle="--")
    return figure


def convergence_figure(sizing: Sizing) -> "Figure":
    from leakloc.reports.figures import BLUE, new_figure

    figure, (axes,) = new_figure()
    is_programme = sizing.method in _PROGRAMMES
    steps, costs = np.array(sizing.proposal.history or [(sizing.simulations, sizing.cost)]).T
    end = steps[-1] if is_programme else max(sizing.simulations, steps[-1])
    axes.step([*steps, end], [*costs, costs[-1]], where="post", color=BLUE)
    axes.plot(steps, costs, "o", color=BLUE, markersize=4)
    if len(near := costs[costs < 1.3 * costs.min()]) < len(costs):  # the first design, all largest, dwarfs the rest
        span = max(np.ptp(near), 0.01 * near.min())
        axes.set_ylim(near.min() - 0.1 * span, near.max() + 0.3 * span)
    axes.set(xlabel="Iterations" if is_programme else "Simulations", ylabel="Cost")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def curve_figure(sizing: Sizing, curve: Floats) -> "Figure":
    from leakloc.reports.figures import BLUE, GREY, RED, legend_above, new_figure

    figure, (axes,) = new_figure()
    axes.plot(*curve.T, "o-", color=BLUE, markersize=4, label="Least cost of pipes")
    heads = sizing.check.problem.head_range
    if heads and heads.lift_cost_per_m:
        total = curve[:, 1] + heads.lift_cost_per_m * (curve[:, 0] - heads.low_m)
        axes.plot(curve[:, 0], total, "--", color=GREY, label="With the cost of lift")
    network = sizing.check.model.network
    axes.plot(
        sizing.check.solutions[0].head_m[network.junction_count], sizing.cost, "D", color=RED, label="This design"
    )
    axes.set(xlabel="Source head (m)", ylabel="Cost")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    legend_above(figure)
    return figure


def _table(frame: pd.DataFrame, caption: str = "") -> Table:
    shown = frame.reset_index() if frame.index.name else frame
    shown = shown[[column for column in shown if column in _COLUMNS]]
    return Table(
        shown.rename(columns={column: heading for column, (heading, _) in _COLUMNS.items()}),
        caption=caption,
        formats=dict(_COLUMNS[column] for column in shown if _COLUMNS[column][1] != "{}"),
        link_column="Pipe" if "pipe" in shown else None,
        node_column="Junction" if "node" in shown else None,
    )


def sections(sizing: Sizing) -> list[Section]:
    check, proposal = sizing.check, sizing.proposal
    pipes = pipe_table(check)
    found = [
        Section("Diameters", [diameter_map(check)]),
        Section("Bill of quantities", [_table(bill_of_quantities(pipes), "Pipes only: no fittings, pumps or tanks.")]),
        Section(
            "Pressures and velocities", [margin_map(check), Chart(limits_figure(check), "Dashes mark the limits.")]
        ),
    ]
    if not check.feasible:
        found.insert(
            0, Section("Limits that fail", [Bullets(violation_sentences(check)), _table(violation_table(check))])
        )
    if proposal.curve is not None and len(proposal.curve):
        caption = "Below the first point no design keeps the pressures. Above the last, more head saves nothing."
        found.append(Section("Cost against source head", [Chart(curve_figure(sizing, proposal.curve), caption)]))
    if proposal.history:
        found.append(Section("Convergence", [Chart(convergence_figure(sizing))]))
    junctions = _table(node_table(check).sort_values("margin_m"), "Least margin first.")
    return [*found, Section("Pipes", [_table(pipes)]), Section("Junctions", [junctions])]


def sheets(sizing: Sizing) -> dict[str, pd.DataFrame]:
    check, curve = sizing.check, sizing.proposal.curve
    pipes = pipe_table(check)
    bill = bill_of_quantities(pipes)
    total = pd.DataFrame([{"diameter_mm": "Total", **bill[["pipes", "length_m", "cost"]].sum()}])
    tables = {
        "Bill of quantities": pd.concat([bill.reset_index().astype({"diameter_mm": object}), total], ignore_index=True),
        "Pipes": pipes,
        "Junctions": node_table(check),
    }
    if not check.feasible:
        tables["Limits that fail"] = violation_table(check)
    if curve is not None:
        tables["Cost against head"] = pd.DataFrame(curve, columns=["source_head_m", "cost"])
    return tables


def page(sizing: Sizing, assumptions: tuple[str, ...], warnings: tuple[str, ...]) -> str:
    return render_page(
        title="Pipe sizing",
        subtitle=sizing.check.model.name,
        lead=verdict(sizing),
        tone="good" if sizing.check.feasible else "alert",
        facts=facts(sizing),
        sections=sections(sizing),
        assumptions=assumptions,
        warnings=warnings,
    )
