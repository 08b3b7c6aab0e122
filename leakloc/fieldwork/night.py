"""A step test as the crew made it, set against the model: what each closure cut off, and what should have dropped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.errors import InputError, did_you_mean
from leakloc.fieldwork.narrowing import Narrowed, Reading, narrow
from leakloc.fieldwork.segments import Segments
from leakloc.fieldwork.shutting import Drop, Shutting, states_at
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.valves import Valves, with_valves_on
from leakloc.messages import listing, say
from leakloc.monitoring.closures import Sections
from leakloc.monitoring.step_test import Closure, Drops
from leakloc.notes import Notes

_MARGIN_SDS = 1.96


@dataclass(frozen=True, eq=False)
class Night:
    """One entry per closure."""

    suspicion: Suspicion  # after the test
    holds_leak: Floats  # the probability that the section holds a leak
    night_use_m3s: Floats
    length_m: Floats
    sections_overlap: bool


def named_valves(
    network: Network, valves: Valves, sections: Sections, planned: Sequence[Sequence[str]], notes: Notes
) -> tuple[Valves, list[list[int]]]:
    """Return the valves and those of each closure. A cell names valves, pipes, or the number of a planned step."""
    known, pipes = IdMatcher(valves.names, say("night.valve")), IdMatcher(network.link_ids, "pipe")
    added: list[int] = []

    def find(name: str, place: str) -> int | None:
        if (valve := known.find(name, place)) is not None or (link := pipes.find(name, place)) is None:
            return valve
        if len(on_it := np.flatnonzero(valves.link == link)) == 1:
            return int(on_it[0])
        if link not in added:
            added.append(link)
        return len(valves) + added.index(link)

    shut = []
    for text, place in zip(sections.valves, sections.places, strict=True):
        step = None if sections.has_valves else re.fullmatch(r"(?:step|[eé]tape)\s*(\d{1,3})", text, re.IGNORECASE)
        if step and 0 < int(step[1]) <= len(planned):
            names = list(planned[int(step[1]) - 1])
        else:
            parts = [text] if text in known else re.split(r"\s\+\s" if " + " in text else "[+;,]", text)
            names = [name.strip() for name in parts if name.strip()]
        if not names:
            raise InputError(say("night.no_valve", place=place))
        found = [find(name, place) for name in names]
        if None in found:
            name = names[found.index(None)]
            raise InputError(say("night.unknown_valve", place=place, name=name, hint=did_you_mean(name, valves.names)))
        shut.append([valve for valve in found if valve is not None])
    if added:
        notes.assume(say("night.pipes_as_valves", names=listing(network.link_ids[link] for link in added)))
    return with_valves_on(network, valves, added), shut


def read_night(
    suspicion: Suspicion,
    meters: Sequence[int],
    sections: Sections,
    shut: Sequence[Sequence[int]],
    drops_m3h: Drops,
    notes: Notes,
) -> Night:
    closures, segments = sections.closures, Segments(suspicion.network, suspicion.valves)
    midnight = closures[0].shut.normalize()
    clock_s = np.array([(_middle(closure) - midnight).total_seconds() for closure in closures], dtype=int)
    states = states_at(suspicion.model, clock_s)
    with Solver(suspicion.model) as solver:
        shutting = Shutting(solver, segments, suspicion, meters)
        modelled = [
            shutting.drop(state, shut[row], _still_shut(closures[:row], shut, closures[row].shut))
            for row, state in enumerate(states)
        ]
        middle = len(states) // 2
        whole, night_m3s = shutting.inflow(states[middle]), shutting.usual(states[middle]).leak_flow_m3s
    model_m3s = np.array([drop.without_leak_m3s for drop in modelled])
    inflow_m3s = np.full(len(closures), drops_m3h.flow.sum() / HOUR_S)
    if not meters and all(closure.reopened for closure in closures):
        # The inflow around each step shows how use rose and fell that night, better than the model's pattern does.
        inflow_m3s += [_drift_m3h(drops_m3h.readings, closure) / HOUR_S for closure in closures]
        used_m3s, demand_m3s = inflow_m3s - night_m3s.sum(), np.array([one.demand_m3s.sum() for one in states])
        if used_m3s.min() > night_m3s.sum() and demand_m3s.min() > 0:  # else the leak's own error would rule
            model_m3s *= used_m3s / demand_m3s * demand_m3s[middle] / used_m3s[middle]
    use_m3s = np.where(sections.has_night_use, sections.night_use_m3s, model_m3s)
    flow_m3s, error_m3s = drops_m3h.flow / HOUR_S, drops_m3h.margin / HOUR_S / _MARGIN_SDS
    readings = [
        Reading(_with_use(drop, use), flow_m3s[row], error_m3s[row])
        for row, (drop, use) in enumerate(zip(modelled, use_m3s, strict=True))
    ]
    if not meters:  # what some links carry depends on the tanks, and says little of the night's use
        ratio = use_m3s.sum() / model_m3s.sum() if min(use_m3s.sum(), model_m3s.sum()) > 0 else 1.0
        readings.append(
            Reading(_with_use(whole, ratio * whole.without_leak_m3s), inflow_m3s[middle], error_m3s[:-1].max())
        )
    narrowed = narrow(suspicion, segments, readings, np.where(night_m3s > 0, night_m3s, _flows_m3s(suspicion)))
    _remark(closures, modelled, narrowed, notes)
    return Night(
        narrowed.suspicion,
        narrowed.holds_leak[: len(closures)],
        use_m3s,
        np.array([segments.link_shares(drop.section) @ suspicion.network.length_m for drop in modelled]),
        sections_overlap=bool(np.sum([drop.section for drop in modelled], axis=0).max() > 1),
    )


def _flows_m3s(suspicion: Suspicion) -> list[float]:
    return [leak.flow_m3s for leak in suspicion.leaks]


def _drift_m3h(readings: pd.DataFrame, closure: Closure) -> float:
    """Return how far the inflow was from its mean over the test, but for the closures, while this one lasted."""
    drift = (readings["flow"] - readings["fitted"])[readings["used"]]
    return float(np.nan_to_num(drift.loc[closure.shut : closure.reopened].mean()))


def _middle(closure: Closure) -> pd.Timestamp:
    return closure.shut if closure.reopened is None else closure.shut + (closure.reopened - closure.shut) / 2


def _still_shut(earlier: Sequence[Closure], shut: Sequence[Sequence[int]], time: pd.Timestamp) -> list[int]:
    rows = [row for row, closure in enumerate(earlier) if closure.reopened is None or closure.reopened > time]
    return [valve for row in rows for valve in shut[row]]


def _with_use(drop: Drop, use_m3s: float) -> Drop:
    own_m3s = drop.without_leak_m3s - drop.rerouted_m3s
    factor = max(use_m3s - drop.rerouted_m3s, 0.0) / own_m3s if own_m3s > 0 else 1.0
    return replace(drop, without_leak_m3s=use_m3s, use_m3s=drop.use_m3s * factor)


def _remark(closures: Sequence[Closure], modelled: Sequence[Drop], narrowed: Narrowed, notes: Notes) -> None:
    names = [closure.section for closure in closures]
    if empty := [name for name, drop in zip(names, modelled, strict=True) if not drop.section.any()]:
        notes.warn(say("night.nothing_cut_off", names=listing(empty)))
    if spoilt := [name for name, chance in zip(names, narrowed.spoilt, strict=False) if chance > 0.5]:
        notes.warn(say("night.spoilt", names=listing(spoilt)))
    if narrowed.spoilt[len(names) :].sum() > 0.5:
        notes.warn(say("night.other_inflow"))
    if narrowed.holds_leak[: len(names)].max() < 0.5:
        notes.warn(say("night.no_step_showed_it"))
