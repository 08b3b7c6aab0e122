"""Speed of the table reader, against pandas reading the same clean file.

python benchmarks/readings.py [--full]

`--full` adds a year of 1-minute readings from 100 loggers, which needs 2 GB of memory and a minute or two.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.measurements.series import read_series

# Rows, loggers, form.
CASES = [
    (24, 33, "wide"),
    (105_120, 3, "wide"),
    (105_120, 3, "French"),
    (5_256, 100, "wide"),
    (52_560, 100, "wide"),
    (672, 100, "long"),
    (6_720, 100, "long"),
    (2_016, 33, "xlsx"),
]


def write(folder: Path, rows: int, loggers: int, form: str) -> tuple[Path, Callable[[], object]]:
    """The file, and how pandas reads it when told its form."""
    values = np.random.default_rng(0).normal(45, 5, (rows, loggers)).round(2)
    times = pd.date_range("2023-01-01", periods=rows, freq="min" if rows > 200_000 else "5min", name="time")
    frame = pd.DataFrame(values, times, pd.Index([f"J{number}" for number in range(loggers)], name="logger"))
    path = folder / ("readings.xlsx" if form == "xlsx" else "readings.csv")
    if form == "xlsx":
        frame.to_excel(path, engine="xlsxwriter")
        return path, lambda: pd.read_excel(path, index_col=0, engine="calamine")
    if form == "long":
        frame.stack().rename("value").to_csv(path)
        return path, lambda: pd.read_csv(path, parse_dates=["time"]).pivot(index="time", columns="logger")
    marks = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M"} if form == "French" else {}
    frame.to_csv(path, **marks)
    return path, lambda: pd.read_csv(path, index_col=0, parse_dates=True, **marks)


def cpu_seconds(job: Callable[[], object]) -> float:
    """The least of as many runs as fit in a second."""
    runs: list[float] = []
    while sum(runs) < 1 and len(runs) < 5:
        start = time.process_time()
        job()
        runs.append(time.process_time() - start)
    return min(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    print("rows     loggers  form    CPU s    ns per reading  times pandas")
    for rows, loggers, form in CASES + [(525_600, 100, "wide")] * parser.parse_args().full:
        with tempfile.TemporaryDirectory() as folder:
            path, with_pandas = write(Path(folder), rows, loggers, form)
            ours = cpu_seconds(lambda path=path: read_series(path))
            ratio = ours / cpu_seconds(with_pandas)
        print(f"{rows:<9}{loggers:<9}{form:<8}{ours:<9.3f}{ours / rows / loggers * 1e9:<16.0f}{ratio:.1f}")


if __name__ == "__main__":
    main()
