"""Scores the alarms, with default settings.

python -m benchmarks.monitor battledim ../shared/field-data/battledim-2019
python -m benchmarks.monitor simulated --towns 18
python -m benchmarks.monitor speed ../shared/field-data/battledim-2019
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import leakloc
from benchmarks.districts import FIRST_DAY, TROUBLES, Leak, district

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
FLOWS_FILE = "2019_SCADA_Flows.csv"
SIZES_M3H = (20, 200, 2000)
WEATHERS = (0.005, 0.02, 0.04)
BURST_SHARES = (0.05, 0.1, 0.2)


@dataclass
class Score:
    alarms: pd.DataFrame
    abrupt: pd.DataFrame
    unmatched: int  # alarms with no leak that began in the week before or was growing


def first_alarm(alarms, start, within):
    """The delay and the flow of the first alarm after a leak's start."""
    later = alarms[(alarms["raised"] > start) & (alarms["raised"] <= start + within)]
    if later.empty:
        return {"delay_h": np.nan, "flow_m3h": np.nan}
    return {"delay_h": (later["raised"].iloc[0] - start) / HOUR, "flow_m3h": later["flow_m3h"].iloc[0]}


def score_battledim(folder):
    alarms = leakloc.monitor(folder / FLOWS_FILE, inflow="p227,p235", outflow="PUMP_1").alarms
    leaks = pd.read_csv(folder / "leaks.csv", parse_dates=["start", "end", "peak"])
    flows = pd.read_csv(folder / "2019_leak_flows_m3h.csv.gz", index_col=0, parse_dates=True)
    abrupt = [
        {
            "pipe": leak.pipe,
            "true_m3h": flows[leak.pipe][leak.start + HOUR : leak.start + 2 * DAY].mean(),
            **first_alarm(alarms, leak.start, 2 * DAY),
        }
        for leak in leaks[(leaks["type"] == "abrupt") & (leaks["start"] >= flows.index[0])].itertuples()
    ]
    until = np.maximum(leaks["start"] + 7 * DAY, leaks["peak"])
    unmatched = sum(not ((leaks["start"] <= raised) & (raised <= until)).any() for raised in alarms["raised"])
    return Score(alarms, pd.DataFrame(abrupt), unmatched)


def score_town(seed, size_m3h, weather):
    """A year without leaks, then half a year with three bursts and a growing leak. Both have every other trouble."""
    rng = np.random.default_rng([seed, 1])
    town = {"mean_m3h": size_m3h, "weather": weather, "troubles": TROUBLES}
    meters = {"inflow": "north,south", "outflow": "pump"}
    quiet = leakloc.monitor(district(seed, **town), **meters).alarms
    starts = 20 + 30 * np.arange(4) + rng.uniform(0, 7, 4)
    shares = rng.permutation(BURST_SHARES)
    bursts = [Leak(start, share, start + 16) for start, share in zip(starts[:3], shares, strict=True)]
    growing = Leak(starts[3], 0.15, growth_days=rng.uniform(15, 50))
    alarms = leakloc.monitor(district(seed, days=180, leaks=[*bursts, growing], **town), **meters).alarms
    rows = [
        {"leak": f"burst of {leak.share:4.0%}", "true_m3h": leak.share * size_m3h}
        | first_alarm(alarms, leak.start, 16 * DAY)
        for leak in bursts
    ]
    rows.append({"leak": "growth to 15%"} | first_alarm(alarms, growing.start, FIRST_DAY + 180 * DAY - growing.start))
    leaks = pd.DataFrame(rows).assign(size_m3h=size_m3h, weather=weather)
    return leaks, {"without_leaks": len(quiet), "extra_with_leaks": len(alarms) - leaks["delay_h"].count()}


def simulated(towns, first_seed):
    kinds = itertools.cycle(itertools.product(SIZES_M3H, WEATHERS))
    scores = [score_town(first_seed + number, *next(kinds)) for number in range(towns)]
    leaks = pd.concat([score[0] for score in scores])
    leaks["within_48_h"] = leaks["delay_h"] <= 48
    leaks["flow_within_25_percent"] = (leaks["flow_m3h"] / leaks["true_m3h"] - 1).abs() <= 0.25
    for grouping in (["leak"], ["leak", "size_m3h"], ["leak", "weather"]):
        table = leaks.groupby(grouping).agg(
            leaks=("leak", "size"),
            raised=("delay_h", "count"),
            within_48_h=("within_48_h", "sum"),
            median_delay_h=("delay_h", "median"),
            flow_within_25_percent=("flow_within_25_percent", "sum"),
        )
        print(table.round(1).to_string(), end="\n\n")
    print("Needless alarms, by town:")
    print(pd.DataFrame([score[1] for score in scores]).T.to_string())


def speed(folder):
    """The whole command, against a program that only reads the same file with pandas."""

    def seconds(*arguments):
        started = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        return time.perf_counter() - started

    file = folder / FLOWS_FILE
    reading = "import sys, pandas; pandas.read_csv(sys.argv[1], sep=';', decimal=',', parse_dates=[0])"
    baseline = min(seconds("-c", reading, file) for _ in range(2))
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "leakloc", "monitor", file, "--inflow", "p227,p235", "--outflow", "PUMP_1", "--out", out]
        for name, extra in (("with the report", []), ("without it", ["--no-report"])):
            taken = seconds(*command, *extra)
            print(f"The year {name}: {taken:.1f} s, {taken / baseline:.1f} times the reading alone")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["battledim", "simulated", "speed"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/field-data/battledim-2019"))
    parser.add_argument("--towns", type=int, default=18)
    parser.add_argument("--first-seed", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.what == "simulated":
        simulated(arguments.towns, arguments.first_seed)
    elif arguments.what == "speed":
        speed(arguments.folder)
    else:
        score = score_battledim(arguments.folder)
        print(score.abrupt.round(1).to_string(index=False))
        print(f"{len(score.alarms)} alarms, of which {score.unmatched} match no leak")


if __name__ == "__main__":
    main()
