"""A plan in words, for the terminal and the page."""

from collections.abc import Sequence

import pandas as pd

from leakloc.fieldwork.repair import Repair
from leakloc.fieldwork.step_plan import StepPlan
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.messages import joined, listing, say
from leakloc.reports.common.plain import plain_table
from leakloc.reports.plan import tables
from leakloc.reports.run.words import length_text

_SHOWN = ["step", "shut", "valve_count", "probability", "drop_m3h", "leak_drop_m3h", "use_m3h", "lowest_pressure_m"]


def expected_length(plan: StepPlan) -> str:
    return length_text(float(f"{plan.steps[-1].zone_length_m:.2g}"))


def headline(suspicion: Suspicion, plan: StepPlan) -> str:
    if not plan.steps:
        return say(f"plan.none.{plan.limit}")
    return say(
        "plan.headline",
        count=len(plan.steps),
        start=tables.clock_text(plan.steps[0].start_s),
        end=tables.clock_text(plan.steps[-1].end_s),
        before=length_text(suspicion.zone_length_m),
        after=expected_length(plan),
    )


def shown_steps(suspicion: Suspicion, plan: StepPlan) -> pd.DataFrame:
    table = tables.step_table(suspicion, plan.steps)
    table["valve_count"] = [len(step.valves) for step in plan.steps]
    table[["probability", "lowest_pressure_m"]] = (table[["probability", "lowest_pressure_m"]] * [100, 1]).round()
    return table[_SHOWN].rename(columns=lambda key: say(f"plan.heading.{key}"))


def repair_sentence(suspicion: Suspicion, repair: Repair) -> str:
    (record,) = tables.repair_records(suspicion, [repair])
    pipe = say("read.annotated", text=record["pipe"], note=record["street"]) if record["street"] else record["pipe"]
    if sources := repair.isolation.sources:
        names = listing(suspicion.network.node_ids[node] for node in sources)
        return say("plan.cannot_isolate", pipe=pipe, sources=names)
    if not record["valves"]:
        return say("plan.already_dry", pipe=pipe)
    valves, outlets = (listing(record[key], len(record[key])) for key in ("valves", "outlet_valves"))
    return joined(
        say(
            "plan.isolate", pipe=pipe, valves=valves, length=length_text(record["length_m"]), use_m3h=record["use_m3h"]
        ),
        say("plan.outlet_valves", valves=outlets) if outlets else None,
    )


def summary(suspicion: Suspicion, plan: StepPlan | None, repairs: Sequence[Repair]) -> str:
    parts = [headline(suspicion, plan)] if plan else []
    if plan and plan.steps:
        parts.append(plain_table(shown_steps(suspicion, plan)))
        parts.append(
            "\n".join(
                say("plan.step_valves", step=one["step"], valves=listing(one["valves"], len(one["valves"])))
                for one in tables.step_records(suspicion, plan.steps)
            )
        )
        parts.append(say("plan.then", file=tables.SHEET))
    return "\n\n".join([*parts, "\n".join(repair_sentence(suspicion, repair) for repair in repairs)])
