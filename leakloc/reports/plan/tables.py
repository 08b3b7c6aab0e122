"""A plan in the user's IDs and units, and the sheet that the crew fills in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from leakloc.fieldwork.earth import to_degrees
from leakloc.fieldwork.repair import Repair
from leakloc.fieldwork.shutting import Pressures
from leakloc.fieldwork.step_plan import Step
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.measurements.parsing.words import readable_language
from leakloc.measurements.valves import MIDWAY
from leakloc.messages import say, speaking
from leakloc.reports.common.gis import map_files, point
from leakloc.reports.common.positions import course, middle_of, placed_nodes
from leakloc.reports.common.sheets import workbook_bytes

SHEET = "closures.xlsx"
_STEPS = ["step", "start", "shut", "reopened", "end", "valves", "probability", "length_m", "use_m3h", "drop_m3h"]
_STEPS += ["leak_drop_m3h", "lowest_pressure_m", "lowest_node", "zone_length_m"]
_VALVES = ["step", "order", "valve", "pipe", "node", "street", "diameter_mm", "x", "y"]
_REPAIRS = ["pipe", "street", "can_be_isolated", "valves", "outlet_valves", "length_m", "use_m3h"]
_REPAIRS += ["lowest_pressure_m", "lowest_node"]


def clock_text(time_s: int) -> str:
    return f"{time_s % DAY_S // HOUR_S:02}:{time_s % HOUR_S // 60:02}"


def step_records(suspicion: Suspicion, steps: Sequence[Step]) -> list[dict[str, Any]]:
    network = suspicion.network
    return [
        {
            "step": number,
            **{name: clock_text(getattr(step, f"{name}_s")) for name in ("start", "shut", "reopened", "end")},
            "valves": [suspicion.valves.names[valve] for valve in step.valves],
            "probability": step.chance,
            "length_m": float(step.link_shares @ network.length_m),
            "use_m3h": HOUR_S * step.use_m3s,
            "drop_m3h": HOUR_S * step.drop_m3s,
            "leak_drop_m3h": HOUR_S * step.leak_drop_m3s,
            **_lowest(suspicion, step.pressures),
            "zone_length_m": step.zone_length_m,
            "pipes": [network.link_ids[link] for link in np.flatnonzero(step.link_shares)],
        }
        for number, step in enumerate(steps, 1)
    ]


def repair_records(suspicion: Suspicion, repairs: Sequence[Repair]) -> list[dict[str, Any]]:
    network, names, records = suspicion.network, suspicion.valves.names, []
    for repair in repairs:
        isolation = repair.isolation
        around = () if isolation.sources else isolation.valves
        record = {
            "pipe": network.link_ids[isolation.pipe],
            "street": suspicion.street_names[isolation.pipe],
            "can_be_isolated": not isolation.sources,
            "valves": [names[valve] for valve in around if valve in isolation.feeding],
            "outlet_valves": [names[valve] for valve in around if valve not in isolation.feeding],
            "length_m": np.nan if isolation.sources else float(repair.link_shares @ network.length_m),
            "use_m3h": np.nan if isolation.sources else HOUR_S * repair.use_m3s,
            **_lowest(suspicion, repair.pressures),
            "pipes": [network.link_ids[link] for link in np.flatnonzero(repair.link_shares)],
        }
        records.append(record)
    return records


def _lowest(suspicion: Suspicion, pressures: Pressures | None) -> dict[str, Any]:
    if pressures is None or pressures.node is None:
        return {"lowest_pressure_m": np.nan, "lowest_node": ""}
    return {"lowest_pressure_m": pressures.lowest_m, "lowest_node": suspicion.network.node_ids[pressures.node]}


def step_table(suspicion: Suspicion, steps: Sequence[Step]) -> pd.DataFrame:
    return _frame(step_records(suspicion, steps), _STEPS)


def repair_table(suspicion: Suspicion, repairs: Sequence[Repair]) -> pd.DataFrame:
    return _frame(repair_records(suspicion, repairs), _REPAIRS)


def _frame(records: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    rows = [[_listed(one[key]) if isinstance(one[key], list) else one[key] for key in columns] for one in records]
    return pd.DataFrame(rows, columns=columns)


def _listed(names: Sequence[str]) -> str:
    """Return names as `step_test` parts them. Commas or semicolons would confuse a sheet saved as CSV."""
    return " + ".join(names)


def valve_table(suspicion: Suspicion, steps: Sequence[Step]) -> pd.DataFrame:
    network, valves, rows = suspicion.network, suspicion.valves, []
    placed = placed_nodes(network)
    for number, step in enumerate(steps, 1):
        for order, valve in enumerate(step.valves, 1):
            link, node = int(valves.link[valve]), int(valves.node[valve])
            at = middle_of(course(network, placed, link)) if node == MIDWAY else placed[node]
            names = valves.names[valve], network.link_ids[link], "" if node == MIDWAY else network.node_ids[node]
            rows.append(
                (number, order, *names, suspicion.street_names[link], round(1000 * network.diameter_m[link]), *at)
            )
    table = pd.DataFrame(rows, columns=_VALVES)
    longitude, latitude = to_degrees(table[["x", "y"]].to_numpy(float), suspicion.crs).T
    return table.assign(latitude=latitude, longitude=longitude)


def valve_maps(suspicion: Suspicion, steps: Sequence[Step]) -> dict[str, str]:
    """Return the valves to shut as files for a GIS and, where their places on Earth are known, for a phone."""
    features = [
        point("valve", f"{row['step']}.{row['order']} {row['valve']}", np.array([row["x"], row["y"]]), row)
        for row in valve_table(suspicion, steps).to_dict("records")
    ]
    return map_files(say("plan.title"), features, suspicion.crs, "valves")


def closures_workbook(suspicion: Suspicion, steps: Sequence[Step]) -> bytes:
    table = step_table(suspicion, steps)
    with speaking(readable_language()):
        columns = {
            say("step_test.input_section"): [
                str(say("step_test.unnamed_section", number=one)) for one in table["step"]
            ],
            say("step_test.input_shut"): table["shut"],
            say("step_test.input_reopened"): table["reopened"],
            say("step_test.input_valves"): table["valves"],
            say("step_test.input_length"): table["length_m"].round().where(table["length_m"] >= 1),
            say("step_test.input_night_use"): table["drop_m3h"].round(2).where(lambda drop: drop >= 0).abs(),
        }
        return workbook_bytes({say("step_test.input_closures"): pd.DataFrame(columns)})
