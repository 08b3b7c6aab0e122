"""The length to listen to before and after one round of `place --around`, beside as many loggers chosen evenly.

    python -m benchmarks.second_survey --cache DIR [--leaks 100] [--move 5] [--days 4] [--rivals zone network]

Each leak has a first search from a day of readings and no baseline. The same loggers are then moved each day, either
as planned or to places spread evenly over the `zone` or the `network`, and all the days are searched together.
`--new-offset` adds to the new places' offsets. The run resumes from its table in the cache.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from benchmarks.first_search import NumberedLeak
from leakloc.hydraulics.units import DAY_S
from leakloc.localization.case import Workbench
from leakloc.localization.options import SearchOptions
from leakloc.localization.search import search
from leakloc.measurements.survey import load_survey
from leakloc.placement.sensors import as_tables, evenly_spread, node_sensors
from leakloc.simulation import readings as simulation
from leakloc.simulation.readings import ModelError, Schedule, SensorError


def even_places(case, rival, count):
    """Each at the junction farthest along the pipes from all loggers before it."""
    network = case.model.network
    logged = [sensor.index for sensor in case.sensors if sensor.kind == "pressure"]
    pipes = [network.link_index[pipe] for pipe in case.first.suspects["pipe"]]
    junctions = np.arange(network.junction_count)
    in_zone = np.setdiff1d(np.intersect1d([network.from_node[pipes], network.to_node[pipes]], junctions), logged)
    nodes = (
        evenly_spread(network, len(logged) + min(count, len(in_zone)), in_zone, logged) if rival == "zone" else logged
    )
    return [network.node_ids[node] for node in evenly_spread(network, len(logged) + count, junctions, nodes)[-count:]]


def search_again(case, truth, moves, new_offset_m):
    """Return the search of what the loggers export, with a table of their moves: a row per `day` and `logger`."""
    network = case.model.network
    new = [network.node_index[name] for name in moves["node"]]
    sensors = [*case.sensors, *node_sensors(network, new)]
    readings = simulation.sample(truth, sensors, SensorError(), baseline=False).current
    offsets_m = new_offset_m * np.random.default_rng(case.seed).standard_normal(network.node_count)
    readings.values[:, len(case.sensors) :] += offsets_m[[sensor.index for sensor in sensors[len(case.sensors) :]]]
    everywhere, flows = as_tables(network, readings)
    exported = everywhere[[sensor.name for sensor in case.sensors if sensor.name in everywhere]].copy()
    rows = [(name, name, None) for name in exported]
    for day, logger, node in moves[["day", "logger", "node"]].itertuples(index=False):
        start = everywhere.index[24 * day]
        exported.loc[start:, logger] = everywhere.loc[start:, node]
        rows.append((logger, node, start))
    table = pd.DataFrame(rows, columns=["logger", "model ID", "from"]).assign(kind="pressure")
    with Workbench(case.model) as bench:
        return search(bench, load_survey(network, exported, flows, sensors=table), SearchOptions(explain=False))


def one_leak(case, options):
    row = {"leak": case.number, **dict(zip(("first_m", "first_holds"), case.score(case.first), strict=True))}
    if not len(case.first.leaks):
        return row
    plan = leakloc.place(around=case.first, count=options.move + options.add, move=options.move, days=options.days)
    schedule = Schedule(duration_s=(1 + options.days) * DAY_S)
    truth = simulation.simulate_truth(case.model, [case.leak], error=ModelError(), schedule=schedule, seed=case.seed)
    rounds = {"placed": plan.loggers}
    rounds |= {one: plan.loggers.assign(node=even_places(case, one, len(plan.loggers))) for one in options.rivals}
    for name, moves in rounds.items():
        again = search_again(case, truth, moves, options.new_offset)
        zone = sorted({int(pipe) for leak in again.leaks for pipe in leak.zone.pipes})
        row[f"{name}_m"], row[f"{name}_holds"] = case.model.network.length_m[zone].sum(), case.leak.pipe in zone
        row[f"{name}_verdict"], row[f"{name}_blamed"] = again.verdict, len(again.faults)
    return row | {"expected_m": plan.expected_zone_length_m}


def report(table, rivals):
    print(f"{len(table)} leaks. The plans expected a mean of {table['expected_m'].mean() / 1000:.1f} km.")
    for name in ("first", "placed", *rivals):
        lengths_m, holds = table[f"{name}_m"], table[f"{name}_holds"].eq(True)
        shares = (lengths_m / table["first_m"])[lengths_m > 0]
        print(
            f"{name:8} mean {lengths_m.mean() / 1000:5.1f} km, median {lengths_m.median() / 1000:5.1f} km, "
            f"median share of the first {shares.median():4.0%}, holds the leak {holds.mean():4.0%}, "
            f"no zone {(~(lengths_m > 0)).sum()}"
        )
    for name in rivals:
        pairs = table[["placed_m", f"{name}_m"]].dropna().to_numpy()
        means = pairs[np.random.default_rng(0).integers(len(pairs), size=(2000, len(pairs)))].mean(axis=1)
        low, high = np.quantile(1 - means[:, 0] / means[:, 1], [0.025, 0.975])
        gain, wins = 1 - pairs[:, 0].mean() / pairs[:, 1].mean(), (pairs[:, 0] < pairs[:, 1]).mean()
        print(f"placed against {name}: {gain:.0%} shorter ({low:.0%} to {high:.0%}), and shorter for {wins:.0%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--network", default="kl")
    parser.add_argument("--leaks", type=int, default=100)
    parser.add_argument("--move", type=int, default=5)
    parser.add_argument("--add", type=int, default=0)
    parser.add_argument("--days", type=int, default=4)
    parser.add_argument("--new-offset", type=float, default=0.0, help="standard deviation, in m")
    parser.add_argument("--rivals", nargs="*", choices=["zone", "network"], default=["zone"])
    options = parser.parse_args()
    parts = (Path(options.network).name, options.move, options.add, options.days, options.new_offset, *options.rivals)
    path = options.cache / f"{'-'.join(map(str, parts))}.csv"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    for number in range(len(rows), options.leaks):
        rows.append(one_leak(NumberedLeak(number, options.network, options.cache), options))
        pd.DataFrame(rows).to_csv(path, index=False)
    report(pd.DataFrame(rows[: options.leaks]), options.rivals)


if __name__ == "__main__":
    main()
