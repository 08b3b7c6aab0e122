"""A night's step test to narrow a search zone, and the valves to shut for the repair."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from leakloc.api.job import job
from leakloc.api.options.plan import PlanOptions
from leakloc.api.results.plan import PlanResult
from leakloc.api.suspicion import no_zone, opened, suspicion_of
from leakloc.errors import InputError
from leakloc.fieldwork.repair import Repair, plan_repairs
from leakloc.fieldwork.segments import Segments
from leakloc.fieldwork.shutting import Shutting
from leakloc.fieldwork.step_checks import DROP_SD
from leakloc.fieldwork.step_plan import HOLD_S, PlanRequest, StepPlan, plan_steps
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.fieldwork.walking import LISTENING_M_PER_H
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.measurements.files.sources import Source
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.table import read_ids
from leakloc.measurements.valves import with_valves_on
from leakloc.messages import listing, say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.output import describe_inputs
from leakloc.reports.plan import tables

if TYPE_CHECKING:
    from leakloc.api.results.locate import LocateResult
    from leakloc.api.results.step_test import StepTestResult

_LONG_NIGHT_S = 6 * HOUR_S
_LOW_GAIN = 0.8


@job(PlanOptions)
def plan(
    result: "str | os.PathLike[str] | LocateResult | StepTestResult",
    *,
    valves: Source | None = None,
    assume_valves: bool = False,
    steps: int = PlanOptions.steps,
    max_valves: int = PlanOptions.max_valves,
    min_pressure_m: float = PlanOptions.min_pressure_m,
    start: str = PlanOptions.start,
    valve_minutes: float = PlanOptions.valve_minutes,
    meters: str | Sequence[str] | None = None,
    isolate: Source | Iterable[str] | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> PlanResult:
    """Plan a night's step test that narrows a search zone, and name the valves that isolate a pipe for its repair.

    Args:
        result: of `locate`, or of a `step_test` that was given a plan; or its folder, result.json or result.leakloc.
        valves: a table of valves by `pipe` or `node`. By default those of the model, or those that the search had.
        assume_valves: take each pipe without a known valve to have one in its middle.
        steps: the most sections to cut off; 0 for the repair's valves alone.
        max_valves: the most valves to shut for one step.
        min_pressure_m: the pressure that a step must leave wherever it lowers it.
        start: the clock time at which the crew sets to work.
        valve_minutes: the time to reach a valve and turn it.
        meters: the links whose flows are logged; by default all that reservoirs and tanks supply.
        isolate: the pipes to repair; by default each leak's likeliest.
        seed: the same seed gives the same answer.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.

    Raises:
        InputError: a file or an option is wrong, or the result has no zone to narrow.
    """
    notes, (earlier, files) = Notes(), opened(result)
    suspicion = suspicion_of(earlier, valves, notes)
    network = suspicion.network
    if not suspicion.leaks and isolate is None:
        raise no_zone(earlier)
    if assume_valves:
        suspicion = _with_assumed_valves(suspicion, notes)
    hours, minutes = map(int, start.split(":"))
    request = PlanRequest(
        steps=steps if suspicion.leaks else 0,
        max_valves=max_valves,
        min_pressure_m=min_pressure_m,
        start_s=hours * HOUR_S + 60 * minutes,
        valve_s=round(60 * valve_minutes),
        meters=() if meters is None else _links(network, meters, "link", notes),
        seed=seed,
    )
    pipes = [leak.pipe for leak in suspicion.leaks] if isolate is None else _links(network, isolate, "pipe", notes)
    with Solver(suspicion.model) as solver:
        shutting = Shutting(solver, Segments(network, suspicion.valves), suspicion, request.meters)
        planned = plan_steps(shutting, request, progress) if request.steps else None
        repairs = plan_repairs(shutting, list(dict.fromkeys(pipes)), min_pressure_m)
    if planned:
        _note_plan(suspicion, request, planned, notes)
    _note_repairs(network, repairs, notes)
    found = planned.steps if planned else ()
    return PlanResult(
        steps=tables.step_table(suspicion, found),
        valves=tables.valve_table(suspicion, found),
        isolation=tables.repair_table(suspicion, repairs),
        zone_length_m=suspicion.zone_length_m,
        expected_zone_length_m=found[-1].zone_length_m if found else suspicion.zone_length_m,
        **notes.kept(),
        _suspicion=suspicion,
        _request=request,
        _plan=planned,
        _repairs=tuple(repairs),
        _inputs=describe_inputs(result=files, valves=valves, isolate=isolate),
    )


def _links(network: Network, names: Source | Iterable[str], kind: str, notes: Notes) -> tuple[int, ...]:
    what = say("plan.list_of_pipes" if kind == "pipe" else "plan.list_of_meters")
    if not len(links := read_ids(names, IdMatcher(network.link_ids, kind), what=what, notes=notes)):
        raise InputError(say("plan.empty_list", what=what))
    return tuple(dict.fromkeys(links.tolist()))


def _with_assumed_valves(suspicion: Suspicion, notes: Notes) -> Suspicion:
    network, valves = suspicion.network, suspicion.valves
    bare = np.setdiff1d(np.flatnonzero(network.is_pipe), valves.link).tolist()
    if namesakes := sorted({network.link_ids[link] for link in bare} & set(valves.names)):
        raise InputError(say("plan.named_as_pipes", names=listing(namesakes)))
    notes.warn(say("plan.valves_assumed"))
    return replace(suspicion, valves=with_valves_on(network, valves, bare))


def _note_plan(suspicion: Suspicion, request: PlanRequest, planned: StepPlan, notes: Notes) -> None:
    network = suspicion.network
    if planned.limit not in (None, "short"):
        known = {"count": len(suspicion.valves), "most": request.max_valves, "pressure_m": request.min_pressure_m}
        limit = "no_valves" if not len(suspicion.valves) else planned.limit
        notes.warn(say(f"plan.limit.{limit}", **known, inflow_m3h=HOUR_S * planned.inflow_m3s))
    if not planned.steps:
        return
    if request.meters and planned.gain < _LOW_GAIN:
        notes.warn(say("plan.meters_see_part", share=planned.gain))
    elif not request.meters:
        sources = Segments(network, suspicion.valves).sources
        names = listing(network.node_ids[node] for node in sources)
        tell = notes.warn if len(sources) > 1 else notes.assume
        tell(say("plan.net_inflow", names=names, count=len(sources)))
    use_m3s = [network.demand_m3s(time_s).sum() for time_s in range(0, DAY_S, HOUR_S)]
    if np.ptp(use_m3s) <= 1e-9 * max(use_m3s):
        notes.warn(say("plan.no_night_pattern"))
    if (duration_s := planned.steps[-1].end_s - request.start_s) > _LONG_NIGHT_S:
        notes.warn(say("plan.long_night", hours=duration_s / HOUR_S))
    saved_h = (suspicion.zone_length_m - planned.steps[-1].zone_length_m) / LISTENING_M_PER_H
    if saved_h < duration_s / HOUR_S:
        hours = {"test_h": duration_s / HOUR_S, "listening_h": suspicion.zone_length_m / LISTENING_M_PER_H}
        notes.warn(say("plan.listening_is_quicker", **hours, pace_m=LISTENING_M_PER_H))
    notes.assume(say("plan.timing", valve_minutes=request.valve_s / 60, hold_minutes=HOLD_S / 60))
    notes.assume(say("plan.drop_error", share=DROP_SD))


def _note_repairs(network: Network, repairs: Sequence[Repair], notes: Notes) -> None:
    for repair in repairs:
        if (pressures := repair.pressures) and not pressures.is_enough and pressures.node is not None:
            names = {"pipe": network.link_ids[repair.isolation.pipe], "node": network.node_ids[pressures.node]}
            notes.warn(say("plan.repair_lowers_pressure", **names, pressure_m=pressures.lowest_m))
