"""Scores the following of leaks through time.

python -m benchmarks.following year FOLDER --seeds 0 1 2 3   # the replayed years are kept in FOLDER
python -m benchmarks.following weekly --weeks 60
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from leakloc.districts.examples import hourly_readings
from leakloc.hydraulics.model import model_from_bytes
from leakloc.simulation.district import INLET_MAIN, build_district

TOOLS = Path("../shared/tools")
# On the example district, in each year: a pipe, its flow in m3/h, and the days of its start, its full size and its end.
LEAKS = [("P210", 8, 23.4, 23.4, 37.6), ("P330", 8, 44, 84, 120.5), ("P150", 5, 200.2, 200.2, 230.5)]


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True).stdout


def score_year(folder, seed, options):
    """The whole command, on a replay of the competition's year."""
    year, out = folder / f"y{seed}", folder / f"out{seed}"
    if not year.exists():
        python(TOOLS / "replay_year.py", year, "--seed", seed)
    meters, before = ["--inflow", "p227,p235", "--outflow", "PUMP_1"], sum(os.times()[2:4])
    tables = ["--model", year / "model.inp", "--pressures", year / "pressures.csv"]
    python("-m", "leakloc", "monitor", year / "flows.csv", *meters, *tables, "--out", out, *options)
    row = {"seed": seed, "cpu_s": round(sum(os.times()[2:4]) - before)}
    leaks = json.loads((out / "result.json").read_text(encoding="utf-8"))["leaks"]
    as_raised = [{"raised": leak["raised"], "pipe": leak["first_pipe"]} for leak in leaks]
    (out / "as-raised.json").write_text(json.dumps({"leaks": as_raised}), encoding="utf-8")
    for prefix, name in (("", "result.json"), ("first_", "as-raised.json")):
        score = json.loads(python(TOOLS / "score_year.py", year, out / name))
        row |= {prefix + key: score[key] for key in ("share", "true", "false")}
    true = pd.read_csv(year / "true_leaks.csv", parse_dates=["start", "end"])
    kept = [(pd.Timestamp(leak["raised"]), leak) for leak in leaks if leak["status"] != "withdrawn"]
    held = [true["pipe"][(true["start"] <= at) & (at <= true["end"])].isin(one["zone"]).any() for at, one in kept]
    lengths_m = [one["zone_length_m"] for _, one in kept]
    return row | {"zones": len(held), "held": int(sum(held)), "median_zone_m": round(np.median(lengths_m))}


def weekly(weeks):
    """Weekly updates against one run of `monitor`, and what each update costs."""
    model, day = model_from_bytes(build_district()), np.arange(168 * weeks) / 24 % 364
    loggers = list(leakloc.example().readings.pressures.columns.str.split().str[0])
    leaks_m3h = {
        pipe: flow_m3h * np.interp(day, [start, full + 1e-6], [0, 1]) * (day < end)
        for pipe, flow_m3h, start, full, end in LEAKS
    }
    times = pd.date_range("2024-01-01", periods=len(day), freq="h")
    table, seconds = hourly_readings(model, loggers, INLET_MAIN, times, leaks_m3h), {}
    with tempfile.TemporaryDirectory() as scratch:
        leakloc.init(scratch, model, table.iloc[:168])
        for week in range(1, weeks):
            before = time.process_time()
            # Each export overlaps the last by two days, and comes twice.
            result = leakloc.update(scratch, [table.iloc[168 * week - 48 : 168 * (week + 1)]] * 2)
            seconds[week] = time.process_time() - before
        print(f"The store has {Path(scratch, 'store.sqlite').stat().st_size / 1e6:.0f} MB")
        whole = leakloc.monitor(
            table.iloc[:, -1:], pressures=table.iloc[:, :-1], calibration=Path(scratch, "calibration")
        )
    columns = ["raised", "pipe", "start", "end", "flow_m3h"]
    print("Week by week:", result.leaks[columns], "In one run:", whole.leaks[columns], sep="\n")
    first, second = (np.mean([seconds[week + year] for week in range(3, weeks - 52)]) for year in (0, 52))
    print(f"An update takes {first:.2f} s in the first year, and {second:.2f} s in the same weeks of the second")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["year", "weekly"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("replayed-years"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--weeks", type=int, default=60, help="from 56 to 104")
    parser.add_argument("--skip-old-searches", action="store_true")
    arguments = parser.parse_args()
    if arguments.what == "weekly":
        weekly(arguments.weeks)
    else:
        for seed in arguments.seeds:
            print(score_year(arguments.folder, seed, ["--skip-old-searches"] * arguments.skip_old_searches), flush=True)


if __name__ == "__main__":
    main()
