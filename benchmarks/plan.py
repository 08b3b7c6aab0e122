"""How far a planned step test narrows the zone of a first search, beside as many closures chosen evenly.

    python -m benchmarks.plan [--cache DIR] [--network kl] [--leaks 100]

The night's inflow is solved by EPANET on the true network, which differs from the model, and is read every minute with
noise. `step_test` then gets only that log and the crew's sheet.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import leakloc
from benchmarks.first_search import NumberedLeak
from leakloc.api.options.plan import PlanOptions
from leakloc.fieldwork.segments import Segments
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak, initial_state
from leakloc.hydraulics.graph import PipeGraph, supplied
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.measurements.valves import read_valves
from leakloc.notes import Notes
from leakloc.simulation.true_demand import TrueDemand
from leakloc.simulation.true_errors import ModelError, SensorError, Stream, systematic_factors
from leakloc.simulation.true_runs import altered
from leakloc.simulation.valves import invented_valves

USE_WANDER, WANDER_MINUTES = 0.01, 15  # of all use, within the hour; the truth's own errors change from hour to hour
MIDNIGHT = pd.Timestamp("2025-03-12")
MIDNIGHT_S = 2 * DAY_S


@cache
def valve_table(network):
    return pd.DataFrame(invented_valves(network), columns=["valve", "pipe", "node"])


class TrueNight:
    """The network, the leak and the customers of a `NumberedLeak`, in the night after its readings."""

    def __init__(self, case):
        network, error, pipe = case.model.network, ModelError(), case.leak.pipe
        model, halves = altered(case.model, [pipe], ())
        self.case, self.true, self.solver = case, model.network, Solver(model)
        middle, self.second_half = halves[pipe]
        origin = [network.link_index.get(name, pipe) for name in self.true.link_ids]
        factors = {
            stream: systematic_factors(case.seed, stream, size, network.link_count)[origin]
            for stream, size in ((Stream.ROUGHNESS, error.roughness), (Stream.DIAMETER, error.diameter))
        }
        self.solver.set_roughness(self.true.roughness * factors[Stream.ROUGHNESS])
        self.solver.set_diameters(self.true.diameter_m * factors[Stream.DIAMETER])
        self.demand = TrueDemand(network, error, case.seed, 1)
        self.junctions = [self.true.node_index[name] for name in network.node_ids[: network.junction_count]]
        node = self.true.node_index[middle]
        usual = self.solver.solve(initial_state(self.true, np.arange(0, DAY_S, HOUR_S)))
        self.leak = Leak(node, case.leak.flow_m3s, case.leak.exponent, usual.head_m[node] - self.true.elevation_m[node])
        self.places = {name: place for name, *place in valve_table(network).itertuples(index=False)}
        self.solved = {}

    def link_of(self, valve):
        network = self.case.model.network
        pipe, node = self.places[valve]
        is_far_end = network.node_index[node] == network.to_node[self.case.leak.pipe]
        is_leaky = network.link_index[pipe] == self.case.leak.pipe
        return self.true.link_index[self.second_half if is_leaky and is_far_end else pipe]

    def inflow_m3s(self, hour, shut):
        if (hour, shut) not in self.solved:
            true, time_s = self.true, MIDNIGHT_S + hour * HOUR_S
            is_open = true.initially_open & ~np.isin(np.arange(true.link_count), shut)
            is_wet = supplied(true, is_open)[: true.junction_count]
            demand_m3s = np.bincount(self.junctions, self.demand(time_s), true.junction_count) * is_wet
            state = replace(initial_state(true, time_s), demand_m3s=demand_m3s, is_open=is_open)
            solution = self.solver.solve(state, [self.leak] if is_wet[self.leak.node] else [])
            self.solved[hour, shut] = -solution.outflow_m3s[true.junction_count :].sum()
        return self.solved[hour, shut]

    def log(self, sheet):
        """Return the meter's readings while the crew follows the sheet. Use changes evenly from hour to hour."""
        shut_h = _hours(sheet["shut"])
        open_h = _hours(sheet["reopened"]) if "reopened" in sheet else np.full(len(sheet), shut_h[-1] + 0.5)
        links = [[self.link_of(name) for name in names.split(" + ")] for names in sheet["valves"]]
        hours, flows_m3s = np.arange(-60, 60 * open_h[-1] + 30) / 60, []
        for time_h in hours:
            shut = tuple(link for row in np.flatnonzero((shut_h <= time_h) & (time_h < open_h)) for link in links[row])
            hour, part = int(time_h // 1), time_h % 1
            flows_m3s.append((1 - part) * self.inflow_m3s(hour, shut) + part * self.inflow_m3s(hour + 1, shut))
        rng, keep = np.random.default_rng(self.case.seed), np.exp(-1 / WANDER_MINUTES)
        wander = USE_WANDER * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(len(hours)))
        noise = SensorError().flow_noise * rng.standard_normal(len(hours))
        times = MIDNIGHT + pd.to_timedelta(np.round(60 * hours), unit="min")
        return pd.DataFrame({"time": times, "inflow (m3/h)": HOUR_S * np.array(flows_m3s) * (1 + wander + noise)})


def _hours(clock_times):
    return np.array([int(text[:2]) + int(text[3:]) / 60 for text in clock_times])


@cache
def _segments(network):
    return Segments(network, read_valves(network, valve_table(network), Notes()))


def even_sheet(network, count, length_m):
    """Return the usual step test: from the far end, parts with equal shares of `length_m` are shut and stay shut.

    It may use any number of valves, and nothing checks its pressures.
    """
    segments = _segments(network)
    away_m = np.full(segments.count, np.inf)
    to_source_m = PipeGraph(network).nearest(segments.sources)[0]
    np.minimum.at(away_m, segments.of_node, to_source_m)
    np.minimum.at(
        away_m, segments.of_half.ravel(), np.tile(to_source_m[[network.from_node, network.to_node]].mean(0), 2)
    )
    order, weight = np.argsort(-away_m, kind="stable"), segments.link_sums(length_m)
    behind = np.empty(segments.count)
    behind[order] = np.cumsum(weight[order]) / weight.sum()
    rows, shut = [], set()
    for step in range(1, count + 1):
        is_inside = behind <= step / (count + 1)
        is_inside[segments.of_node[segments.sources]] = False
        dry = segments.cut_off(np.flatnonzero(is_inside[segments.sides].sum(axis=0) == 1))
        if new := sorted(set(np.flatnonzero(dry[segments.sides].sum(axis=0) == 1).tolist()) - shut):
            rows.append((f"Part {step}", f"{(step + 1) // 2:02}:{30 * ((step + 1) % 2):02}", new))
            shut |= set(new)
    sheet = pd.DataFrame(rows, columns=["section", "shut", "valves"])
    return sheet.assign(valves=[" + ".join(segments.valves.names[valve] for valve in new) for new in sheet["valves"]])


def measure(case):
    """Yield a row for the first search and for each kind of step test."""
    first, network = case.first, case.model.network
    yield {"test": "none", **dict(zip(("length_m", "holds"), case.score(first), strict=True)), "valves": 0}
    if first.leaks.empty:
        return
    valves = valve_table(network)
    plan, night = leakloc.plan(first, valves=valves), TrueNight(case)
    in_zone, count = np.isin(network.link_ids, first.suspects["pipe"]), len(plan.steps) or PlanOptions.steps
    sheets = {
        "planned": _planned_sheet(plan) if len(plan.steps) else None,
        "even over the district": even_sheet(network, count, network.length_m),
        "even over the zone": even_sheet(network, count, network.length_m * in_zone),
    }
    with night.solver:
        for name, sheet in sheets.items():
            if sheet is None:  # the plan advises no test
                row, result = {"steps": 0, "valves": 0}, first
            else:
                row = {
                    "steps": len(sheet),
                    "valves": len({one for names in sheet["valves"] for one in names.split(" + ")}),
                }
                result = leakloc.step_test(night.log(sheet), sheet, plan=plan)
            if name == "planned":
                row |= {
                    "expected_m": plan.expected_zone_length_m,
                    "chance": plan.steps["probability"].astype(float).mean(),
                }
            yield {"test": name, **dict(zip(("length_m", "holds"), case.score(result), strict=True)), **row}


def _planned_sheet(plan):
    with tempfile.TemporaryDirectory() as folder:
        plan.save(folder, report=False)
        return pd.read_excel(Path(folder, "closures.xlsx"), engine="calamine")


def summary(rows):
    table = pd.DataFrame(rows)
    planned = table[table["test"] == "planned"]
    total, table = table["leak"].nunique(), table[table["leak"].isin(planned["leak"])]
    before_m = table["leak"].map(table[table["test"] == "none"].set_index("leak")["length_m"])
    by_test = table.assign(km=table["length_m"] / 1000, share=table["length_m"] / before_m).groupby("test", sort=False)
    figures = by_test.agg(
        mean_km=("km", "mean"),
        median_km=("km", "median"),
        median_share=("share", "median"),
        holds=("holds", "mean"),
        steps=("steps", "mean"),
        valves=("valves", "mean"),
    )
    return (
        f"{len(planned)} of {total} first searches gave a zone.\n{figures.round(2).to_string()}\n"
        f"The plans expected {planned['expected_m'].mean() / 1000:.1f} km, "
        f"and a step held {planned['chance'].mean():.0%} of the chance on average."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--network", default="kl", help="without tanks or controls")
    parser.add_argument("--leaks", type=int, default=100)
    options, rows = parser.parse_args(), []
    for number in range(options.leaks):
        own = [{"leak": number, **row} for row in measure(NumberedLeak(number, options.network, options.cache))]
        print(f"{number:3}", *(f"{row['length_m']:7.0f} m{' ' if row['holds'] else '!'}" for row in own), flush=True)
        rows += own
    print(summary(rows))
