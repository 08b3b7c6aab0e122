"""A night's step test: the sections to cut off in turn, each checked in EPANET, and their timetable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.fieldwork.cuts import Cuts
from leakloc.fieldwork.halving import MIN_BITS, Halving, cells, choose, most_telling_first
from leakloc.fieldwork.narrowing import JUNCTION_USE_SD, SECTION_USE_SD
from leakloc.fieldwork.segments import Segments
from leakloc.fieldwork.shutting import Pressures, Shutting, states_at
from leakloc.fieldwork.step_checks import DROP_SD, StepChecks
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.units import HOUR_S
from leakloc.localization.zones import shortest_zone
from leakloc.messages import say
from leakloc.notes import Progress
from leakloc.progress import portion

HOLD_S = 900  # for which a section stays cut off
REST_S = 600  # at least, from reopening one to cutting off the next
_WIDEST_ZONE = 0.99  # no crew listens beyond it
_MIN_SAVING = 0.05  # the share of the length to listen to that a step must save
_FAIR_BITS_PER_STEP, _ENOUGH_BITS = 0.5, 1.5  # a plan that tells less than both says why
_SHORT_ZONE_M = 500.0  # listened to sooner than one step is made
_ROUND_S = 300
_LONGEST_NIGHT_S = 12 * HOUR_S

Limit = Literal["valves", "pressure", "meter", "short"]


@dataclass(frozen=True, kw_only=True)
class PlanRequest:
    steps: int
    max_valves: int  # per step
    min_pressure_m: float
    start_s: int  # after midnight
    valve_s: int  # to reach a valve and turn it
    meters: tuple[int, ...]  # links; none for all that the sources supply
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    valves: tuple[int, ...]  # in the order to shut them; the last cuts the water off, and is the first to be reopened
    start_s: int  # on the clock of `PlanRequest.start_s`
    shut_s: int
    reopened_s: int
    end_s: int
    link_shares: Floats  # how much of each link is cut off
    chance: float  # that the leak is in the section
    use_m3s: float  # of the customers who are cut off
    drop_m3s: float  # at the meter, if the leak is elsewhere
    leak_drop_m3s: float  # if the largest leak is in the section
    pressures: Pressures
    zone_length_m: float  # to expect once this step and those before have been read rightly


@dataclass(frozen=True, eq=False)
class StepPlan:
    steps: tuple[Step, ...]
    limit: Limit | None  # what keeps the steps from narrowing the zone more, where they do little
    inflow_m3s: float  # at the meter, with the leaks
    gain: float  # the share of a leak that passes the meter


def plan_steps(shutting: Shutting, request: PlanRequest, progress: Progress) -> StepPlan:
    segments, suspicion = shutting.segments, shutting.suspicion
    longest_s = min(request.steps * (2 * request.max_valves * request.valve_s + HOLD_S + REST_S), _LONGEST_NIGHT_S)
    night = states_at(suspicion.model, request.start_s + np.arange(0, longest_s + 1, HOUR_S // 2))
    checks = StepChecks(shutting, night, request.min_pressure_m)
    whole, inflow_m3s = checks.district, checks.inflow_m3s

    chances, efforts = (
        np.array([segments.link_sums(row) for row in one]) for one in (suspicion.chances, _efforts(suspicion))
    )
    rng = np.random.default_rng(request.seed)
    cuts = Cuts(segments, (chances + 2 * efforts).sum(axis=0), request.max_valves, rng, portion(progress, 0, 0.4))
    if not len(cuts):
        is_short = suspicion.zone_length_m <= _SHORT_ZONE_M
        return StepPlan((), "short" if is_short else "valves", inflow_m3s, whole.gain)
    use_m3s, use_squares = (cuts.sums(segments.junction_sums(whole.use_m3s**power)) for power in (1, 2))
    meter_m3s = DROP_SD * abs(inflow_m3s) / max(whole.gain, 1e-6)
    error_m3s = np.sqrt(meter_m3s**2 + (SECTION_USE_SD * use_m3s) ** 2 + JUNCTION_USE_SD**2 * use_squares) + 1e-12
    signal = np.maximum(checks.leak_m3s[:, None] / error_m3s, 1e-6)
    use_share = use_m3s / max(whole.use_m3s.sum(), 1e-12)
    faults: dict[int, Limit | None] = {}

    def is_allowed(cut: int) -> bool:
        if cut not in faults:
            faults[cut] = checks.fault(cuts.valves(cut))
        return faults[cut] is None

    halving, designs = Halving(segments, cuts, chances, efforts, signal), []
    for number, score in enumerate((halving.of_chance, halving.of_effort)):
        progress(say("plan.stage.checking"), 4 + 3 * number, 10)
        designs.append(choose(cuts, score, use_share, request.steps, is_allowed))
    best, _ = min((_worth_making(suspicion, segments, cuts, one) for one in designs), key=lambda kept: kept[1])
    chosen, bits = most_telling_first(halving.of_chance, best)
    if not best:  # the valves may divide the zone well, and yet leave it no shorter on average
        bits = most_telling_first(halving.of_chance, designs[0])[1]
    while True:  # a step's own hour is known only now
        steps = _steps(shutting, checks, [checks.in_order(cuts.valves(cut)) for cut in chosen], request)
        low = [cut for cut, step in zip(chosen, steps, strict=True) if not step.pressures.is_enough]
        if not low:
            break
        faults[low[0]] = "pressure"
        chosen, bits = most_telling_first(halving.of_chance, [cut for cut in chosen if cut != low[0]])

    limit: Limit | None = None if steps else "short"
    left_m = steps[-1].zone_length_m if steps else suspicion.zone_length_m
    if left_m > _SHORT_ZONE_M and bits < min(_FAIR_BITS_PER_STEP * request.steps, _ENOUGH_BITS):
        noiseless = Halving(segments, cuts, chances, efforts, np.full(signal.shape, np.inf))
        next_bits, noiseless_bits = (float(one.of_chance(chosen).max()) for one in (halving, noiseless))
        limit = _limit(next_bits, noiseless_bits, [fault for fault in faults.values() if fault])
    return StepPlan(tuple(steps), limit, inflow_m3s, whole.gain)


def _limit(next_bits: float, noiseless_bits: float, faults: Sequence[Limit]) -> Limit:
    """Return why no further step was taken, from what the best would tell and from why others were refused."""
    if noiseless_bits >= MIN_BITS and next_bits < noiseless_bits / 2:
        return "meter"
    return max(faults, key=faults.count) if faults and next_bits >= MIN_BITS else "valves"


def _efforts(suspicion: Suspicion) -> Floats:
    """Return sqrt(chance x length), by leak and link."""
    chances = suspicion.chances
    effort = np.zeros(chances.shape)
    for row, leak in enumerate(suspicion.leaks):
        pipes = shortest_zone(suspicion.network, leak.pipe_probability, _WIDEST_ZONE).pipes
        effort[row, pipes] = np.sqrt(chances[row] * suspicion.network.length_m)[pipes]
    return effort / effort.sum()


def _worth_making(
    suspicion: Suspicion, segments: Segments, cuts: Cuts, chosen: Sequence[int]
) -> tuple[list[int], float]:
    """Return the cuts without any that shortens the zone too little beside the others, and the length they leave."""
    sections = {cut: segments.cut_off(cuts.valves(cut)) for cut in chosen}
    for cut in reversed(chosen):
        others = [section for other, section in sections.items() if other != cut]
        with_m, without_m = (_expected_length_m(suspicion, segments, one) for one in ([*others, sections[cut]], others))
        if with_m > (1 - _MIN_SAVING) * without_m:
            del sections[cut]
    return list(sections), _expected_length_m(suspicion, segments, list(sections.values()))


def _steps(
    shutting: Shutting, checks: StepChecks, all_valves: Sequence[tuple[int, ...]], request: PlanRequest
) -> list[Step]:
    if not all_valves:
        return []
    segments, suspicion = shutting.segments, shutting.suspicion
    times_s = _timetable([len(valves) for valves in all_valves], request)
    states = states_at(suspicion.model, np.array([(shut_s + reopened_s) // 2 for _, shut_s, reopened_s, _ in times_s]))
    steps, sections = [], []
    for valves, (start_s, shut_s, reopened_s, end_s), state in zip(all_valves, times_s, states, strict=True):
        drop = shutting.drop(state, valves)
        sections.append(drop.section)
        link_shares = segments.link_shares(drop.section)
        step = Step(
            valves=valves,
            start_s=start_s,
            shut_s=shut_s,
            reopened_s=reopened_s,
            end_s=end_s,
            link_shares=link_shares,
            chance=float(suspicion.chances.sum(axis=0) @ link_shares),
            use_m3s=float(state.demand_m3s[segments.junctions(drop.section)].sum()),
            drop_m3s=drop.without_leak_m3s,
            leak_drop_m3s=drop.without_leak_m3s + drop.gain * float(shutting.usual(state).leak_flow_m3s[0]),
            pressures=checks.pressures(state, valves),
            zone_length_m=_expected_length_m(suspicion, segments, sections),
        )
        steps.append(step)
    return steps


def _timetable(valve_counts: Sequence[int], request: PlanRequest) -> list[tuple[int, int, int, int]]:
    """Return when each step starts, cuts its section off, gives the water back and ends."""
    rows, start_s, reopened_s = [], request.start_s, request.start_s - REST_S
    for count in valve_counts:
        shut_s = _rounded_up(max(start_s + count * request.valve_s, reopened_s + REST_S))
        reopened_s = shut_s + HOLD_S
        rows.append((start_s, shut_s, reopened_s, _rounded_up(reopened_s + (count - 1) * request.valve_s)))
        start_s = rows[-1][-1]
    return rows


def _rounded_up(time_s: int) -> int:
    return -(-time_s // _ROUND_S) * _ROUND_S


def _expected_length_m(suspicion: Suspicion, segments: Segments, sections: Sequence[Bools]) -> float:
    labels, length_m = cells(sections, segments.count), 0.0
    for leak in suspicion.leaks:
        for cell in range(labels.max() + 1):
            probability = leak.pipe_probability * segments.link_shares(labels == cell)
            if (chance := probability.sum()) > 0:
                zone = shortest_zone(suspicion.network, probability / chance, suspicion.zone_probability)
                length_m += chance * zone.length_m
    return min(length_m, suspicion.zone_length_m)
