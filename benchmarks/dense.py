"""The dense method with flow balance on the example district: python benchmarks/dense.py

The baseline is the time that as many individuals would take if each were simulated in EPANET for a day.
"""

import time
from pathlib import Path

import numpy as np

from leakloc.hydraulics.model import load_model
from leakloc.localization.case import Workbench, prepare
from leakloc.localization.options import SearchOptions
from leakloc.localization.search import search
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes

EXAMPLE = Path(__file__).resolve().parents[1] / "data" / "example"
TOLERANCES_M = (1.5, 1.0, 0.75, 0.5, 0.4, 0.3, 0.2)


def main() -> None:
    model = load_model(EXAMPLE / "model.inp", Notes())
    survey = load_survey(model.network, EXAMPLE / "pressures.xlsx")
    with Workbench(model) as bench:
        states = prepare(bench, survey, SearchOptions()).current.detail.states
        started = time.process_time()
        for _ in range(20):
            bench.solver.solve_all(states)
        day_s = (time.process_time() - started) / 20
        for tolerance_m in TOLERANCES_M:
            started = time.process_time()
            outcome = search(bench, survey, SearchOptions(method="dense", tolerance_m=tolerance_m))
            seconds, fit = time.process_time() - started, outcome.fit
            is_pressure = [sensor.kind == "pressure" for sensor in fit.sensors]
            before, after = (np.abs(fit.measured - run)[:, is_pressure] for run in (fit.before, fit.after))
            line = f"{tolerance_m:g} m: {outcome.verdict}, {(before > tolerance_m).sum()} readings off"
            if outcome.history:
                gap = np.nanmax(np.abs((fit.demand_m3s + fit.leak_m3s) / fit.supply_m3s - 1))
                tried = outcome.history[-1].evaluations
                line += (
                    f" before and {(after > tolerance_m).sum()} after, flow balance within {gap:.0e}, {seconds:.1f} s "
                    f"of CPU for {tried:,} individuals ({tried * day_s / seconds:.0f} times faster than in EPANET)"
                )
            print(line)


if __name__ == "__main__":
    main()
