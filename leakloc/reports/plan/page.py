"""A plan as a page that a crew can work from."""

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.fieldwork.repair import Repair
from leakloc.fieldwork.step_plan import Step, StepPlan
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.valves import MIDWAY, Valves
from leakloc.messages import Message, number, say
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import BLUE, INK, ORANGE, RED
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Block, Bullets, Fact, Section, Table, render_page
from leakloc.reports.common.routes import without_blank_columns
from leakloc.reports.plan import tables, words
from leakloc.reports.run.words import length_text

_MAX_REPAIR_MAPS = 5


def step_map(suspicion: Suspicion, step: Step) -> NetworkMap:
    in_zone = np.isin(np.arange(suspicion.network.link_count), suspicion.zoned_pipes)
    is_dry = step.link_shares > 0
    kinds = {
        say("plan.map.zone_cut_off"): (is_dry & in_zone, RED),
        say("plan.map.cut_off"): (is_dry & ~in_zone, ORANGE),
        say("plan.map.zone_supplied"): (in_zone & ~is_dry, BLUE),
    }
    names = [f"{order}. {suspicion.valves.names[valve]}" for order, valve in enumerate(step.valves, 1)]
    return _map(suspicion, kinds, dict(zip(step.valves, names, strict=True)), step.link_shares)


def _repair_map(suspicion: Suspicion, repair: Repair) -> NetworkMap:
    is_pipe = np.arange(suspicion.network.link_count) == repair.isolation.pipe
    kinds = {say("plan.map.repair"): (is_pipe, RED), say("plan.map.dry"): ((repair.link_shares > 0) & ~is_pipe, ORANGE)}
    names = {valve: suspicion.valves.names[valve] for valve in repair.isolation.valves}
    return _map(suspicion, kinds, names, repair.link_shares)


def _map(
    suspicion: Suspicion, kinds: dict[Message, tuple[Bools, str]], valves: dict[int, str], link_shares: Floats
) -> NetworkMap:
    values = np.select([links for links, _ in kinds.values()], [str(kind) for kind in kinds], "").tolist()
    colours = {str(kind): colour for kind, (links, colour) in kinds.items() if links.any()}
    return NetworkMap(
        suspicion.network,
        links=Colouring(say("plan.map.pipes"), values, colours=colours),
        markers=[_valve_marker(suspicion.valves, valve, name) for valve, name in valves.items()],
        focus_links=[*suspicion.valves.link[list(valves)].tolist(), *np.flatnonzero(link_shares).tolist()],
        link_names=suspicion.street_names if any(suspicion.street_names) else None,
        crs=suspicion.crs,
    )


def _valve_marker(valves: Valves, valve: int, name: str) -> Marker:
    node, link = (None, int(valves.link[valve])) if valves.node[valve] == MIDWAY else (int(valves.node[valve]), None)
    return Marker(name, node, link, shape="diamond", colour=INK, legend=say("plan.map.valve"), labelled=True)


def report(
    suspicion: Suspicion,
    plan: StepPlan | None,
    repairs: Sequence[Repair],
    assumptions: Sequence[str],
    warnings: Sequence[str],
) -> str:
    sentences = [words.repair_sentence(suspicion, repair) for repair in repairs]
    repair_blocks: list[Block] = []
    for rank, (repair, sentence) in enumerate(zip(repairs, sentences, strict=True)):
        is_drawn = rank < _MAX_REPAIR_MAPS and repair.link_shares.any()
        repair_blocks += [sentence, *([_repair_map(suspicion, repair)] if is_drawn else [])]
    has_steps = bool(plan and plan.steps)
    return render_page(
        title=say("plan.title" if plan else "plan.repair"),
        subtitle=suspicion.model.name,
        lead=words.headline(suspicion, plan) if plan else sentences[0],
        tone="caution" if plan and plan.limit else "neutral",
        facts=_facts(suspicion, plan) if plan and has_steps else (),
        sections=[
            *(_test_sections(suspicion, plan) if plan and has_steps else ()),
            Section(say("plan.repair"), repair_blocks),
        ],
        assumptions=assumptions,
        warnings=warnings,
    )


def _facts(suspicion: Suspicion, plan: StepPlan) -> list[Fact]:
    valves = {valve for step in plan.steps for valve in step.valves}
    return [
        Fact(say("plan.fact.now"), length_text(suspicion.zone_length_m)),
        Fact(say("plan.fact.after"), words.expected_length(plan), say("plan.fact.after_hint")),
        Fact(say("plan.heading.valve_count"), number(len(valves)), say("plan.fact.valves_hint")),
        Fact(say("plan.fact.inflow"), f"{number(HOUR_S * plan.inflow_m3s, 'rounded')} m³/h"),
    ]


def _test_sections(suspicion: Suspicion, plan: StepPlan) -> list[Section]:
    main = [say(f"plan.heading.{key}") for key in ("step", "shut", "drop_m3h", "leak_drop_m3h")]
    overview = Table(words.shown_steps(suspicion, plan), say("plan.steps_caption"), main_columns=main)
    how = [say("plan.how.before"), say("plan.how.each"), say("plan.how.note", file=tables.SHEET), say("plan.how.skip")]
    sections = [Section(say("plan.the_night"), [overview, Bullets(how)])]
    valves = tables.valve_table(suspicion, plan.steps)
    for step, record in zip(plan.steps, tables.step_records(suspicion, plan.steps), strict=True):
        own = valves[valves["step"] == record["step"]].drop(columns=["step", "x", "y"])
        own = without_blank_columns(own).rename(columns=lambda key: say(f"plan.heading.{key}"))
        degrees = {str(say(f"plan.heading.{key}")): "{:.5f}" for key in ("latitude", "longitude")}
        blocks: list[Block] = [
            say("plan.step_times", **{key: record[key] for key in ("start", "shut", "reopened")}),
            say("plan.step_effect", **record | {"length": length_text(record["length_m"])}),
            step_map(suspicion, step),
            Table(own, say("plan.valves_caption"), degrees, tick_boxes=True),
        ]
        sections.append(Section(say("step_test.unnamed_section", number=record["step"]), blocks))
    return sections
