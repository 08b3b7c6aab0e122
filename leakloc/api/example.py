"""A district to try leakloc on."""

import numpy as np
import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.example import ExampleOptions
from leakloc.api.results.example import ExampleResult
from leakloc.api.results.simulate import readings_workbook
from leakloc.api.simulate import simulate
from leakloc.districts.examples import BURST_PIPE, GROWING_PIPE, WEEKS, crew_table, weekly_exports
from leakloc.hydraulics.model import model_from_bytes
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.parsing.words import readable_language
from leakloc.messages import say, speaking
from leakloc.monitoring.examples import example_inflow, example_step_test, example_volumes
from leakloc.placement.sensors import evenly_spread
from leakloc.reports.common.sheets import csv_text, workbook_bytes
from leakloc.simulation.district import INLET_MAIN, TANK, build_district
from leakloc.simulation.readings import A_MONDAY, Schedule, SensorError, mean_demand_m3s
from leakloc.simulation.valves import invented_valves

_LOGGERS = 10
_LEAKY_PIPE = "P150"
_LEAK_M3H = 8.0
_VALVE_COLUMNS = ("valve", "pipe", "node")


@job(ExampleOptions)
def example(*, lang: str | None = None) -> ExampleResult:
    """Make the example district, its readings with a hidden leak, and inputs for the other commands.

    Args:
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    model = model_from_bytes(build_district())
    network, error = model.network, SensorError()
    pipes_met = np.bincount(np.concatenate([network.from_node, network.to_node]))
    nodes = sorted(evenly_spread(network, _LOGGERS, np.flatnonzero(pipes_met > 2)))
    loggers = [network.node_ids[node] for node in nodes]
    readings = simulate(
        model,
        [*loggers, TANK],
        leaks_m3h={f"pipe:{_LEAKY_PIPE}": _LEAK_M3H},
        meters=[INLET_MAIN],
        baseline=True,
        leak_exponent=0.5,
        model_error=1,
        noise_m=error.noise_m,
        offset_m=error.offset_m,
        flow_noise_percent=100 * error.flow_noise,
    )
    sheets: dict[str, pd.DataFrame] = {name: table.round(2) for name, table in readings._sheets().items()}
    length_km, demand_m3h = network.length_m.sum() / 1000, mean_demand_m3s(network, Schedule()) * HOUR_S
    read_me = say(
        "example.read_me",
        junctions=network.junction_count,
        length_km=length_km,
        loggers=_LOGGERS,
        flow_m3h=_LEAK_M3H,
        pipe=_LEAKY_PIPE,
        weeks=WEEKS,
        burst=BURST_PIPE,
        growing=GROWING_PIPE,
        street=network.link_comments[network.link_index[_LEAKY_PIPE]],
    )
    with speaking(readable_language()):
        tables: dict[str, bytes | str] = {
            "inflow.csv": csv_text(example_inflow(demand_m3h, _LEAK_M3H, A_MONDAY)),
            "volumes.xlsx": workbook_bytes({"volumes": example_volumes("Wrenfield", length_km, 24 * demand_m3h)}),
            "step-test.xlsx": workbook_bytes(example_step_test(A_MONDAY)),
            "valves.csv": csv_text(
                pd.DataFrame(invented_valves(network), columns=[say(f"valves.input_{key}") for key in _VALVE_COLUMNS])
            ),
        }
    files: dict[str, bytes | str] = {
        "model.inp": model.data,
        "pressures.xlsx": readings_workbook(sheets),
        "study.toml": say("example.study_file", loggers=", ".join(f'"{name}"' for name in loggers)),
        **tables,
        "README.txt": read_me,
    }
    monday = A_MONDAY - pd.Timedelta(weeks=WEEKS)
    weeks = enumerate(weekly_exports(model, [*loggers, TANK], INLET_MAIN, monday), 1)
    files["crew.csv"] = csv_text(crew_table(monday))
    weekly = {f"week-{number:02}.csv": csv_text(table) for number, table in weeks}
    return ExampleResult(readings=readings, _files=files, _weekly=weekly)
