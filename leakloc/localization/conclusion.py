"""From the last round's explanations to the answer: the verdict, the leaks with their zones, and the other causes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.inference.cause import Cause
from leakloc.inference.hypotheses.draws import Draws
from leakloc.inference.hypotheses.family import Member
from leakloc.localization.advice import smallest_leak_m3s
from leakloc.localization.balance import flow_balance
from leakloc.localization.case import Case
from leakloc.localization.causes import MIN_LISTED, other_causes, rivals
from leakloc.localization.explanation import Round, free_effects, total_effect
from leakloc.localization.outcome import Balance, FaultKind, FoundLeak, LoggerFault, Outcome, instrument_name
from leakloc.localization.verdict import UNLIKELY, judge
from leakloc.localization.zones import central_node, shortest_zone, site_probabilities
from leakloc.measurements.readings import FLOW_KINDS, Sensor
from leakloc.messages import say

_FAULT_KINDS: dict[str, FaultKind] = {"shifted": "drifting", "swinging": "misplaced"}


def conclude(
    case: Case, found: Round, sensors: Sequence[Sensor], set_aside: Sequence[LoggerFault], outages: Sequence[Cause]
) -> tuple[Outcome, list[Floats]]:
    """Return the outcome, and each leak's probability per site."""
    others = [*other_causes(found), *outages]
    verdict, reason, mismatch = judge(found, others)
    leaks = _found_leaks(case, found, found.posterior.named_leaks) if found.leak_probability >= UNLIKELY else []
    # The largest is there if any is, and the second if there are two.
    probabilities = np.cumsum(found.posterior.leak_counts[::-1])[::-1][1:].clip(0, 1)
    causes = [
        replace(cause, probability=float(probability))
        for (_, _, cause), probability in zip(leaks, probabilities, strict=False)
    ]
    causes = [cause for cause in causes if cause.probability >= MIN_LISTED] + others + [one.cause for one in set_aside]
    leaks = leaks if verdict in ("leak", "inconclusive") else []
    members = found.screening.members(found.in_full(found.posterior.typical(len(leaks))))
    tails = found.learnt.sizes.tails
    outcome = Outcome(
        verdict=verdict,
        reason=reason,
        leaks=tuple(leak for leak, _, _ in leaks),
        history=found.history,
        leak_probability=found.leak_probability,
        balance=_balance(found, members),
        misfits=_misfits(found, members),
        start=next((leak.start for leak, _, _ in leaks if leak.start), None),
        causes=tuple(sorted(causes, key=lambda cause: -round(cause.probability, 3))),
        rivals=rivals(found, causes),
        faults=(*set_aside, *_faults(others, sensors)),
        mismatch=mismatch,
        smallest_leak_m3s=smallest_leak_m3s(found),
        error_sizes=found.errors.standard_deviations(found.learnt.sizes)
        | {
            "persistence from one reading to the next, share": tails.hourly_correlation,
            "persistence from one day to the next, share": tails.daily_correlation,
        },
    )
    return outcome, [places for _, places, _ in leaks]


def _found_leaks(case: Case, found: Round, count: int) -> list[tuple[FoundLeak, Floats, Cause]]:
    """Return the leaks, largest first, each with its probability per site and its cause."""
    network, sites, linear = case.network, found.scene.sites, found.linear
    named = found.in_full(found.posterior.typical(count))
    members = [member for member in found.screening.members(named) if member.key.kind == "leak"]
    leaks = []
    for member, places, flow_m3s, error_m3s in zip(
        members, *site_probabilities(found, named, case.bench.graph), strict=True
    ):
        assert isinstance(member.family, Draws)
        pipe_probability, timing = sites.to_pipes @ places, member.family.timing
        zone = shortest_zone(network, pipe_probability, case.options.zone_probability)
        node = central_node(network, case.bench.graph, sites, places)
        flow_m3s = min(flow_m3s, found.scene.leak_m3s[2])
        cause = replace(member, size=flow_m3s).cause
        leak = FoundLeak(
            node=node,
            pipe=int(zone.pipes[0]),
            flow_m3s=float(flow_m3s),
            zone=zone,
            pipe_probability=pipe_probability,
            exponent=member.family.exponent,
            pressure_m=max(float(timing @ linear.pressure_m[:, node] / timing.sum()), 0.1),
            flow_error_m3s=float(error_m3s),
            start=cause.start and _start(case, found, member),
            is_growing=member.key.form == "growing",
        )
        leaks.append((leak, places, replace(cause, element=network.node_ids[node], start=leak.start)))
    if count > 1 and len({leak.node for leak, _, _ in leaks}) < len(leaks):
        return _found_leaks(case, found, count - 1)  # two at one junction are one leak, with a flow of another shape
    return sorted(leaks, key=lambda one: -one[0].flow_m3s)


def _start(case: Case, found: Round, leak: Member) -> pd.Timestamp:
    """Return when the leak began. Where states span hours, that is where their residuals step most like the leak."""
    observations, period, family = found.linear.observations, case.current, leak.family
    start = observations.times[leak.key.first]
    if not observations.span_s.any():
        return start
    assert isinstance(family, Draws)
    slots, seen = np.flatnonzero(period.group >= 0), found.linear.seen
    state = period.group[slots] + observations.first_current
    effect = replace(family, key=leak.key._replace(first=observations.first_current)).effects(family.row(leak.place))
    residuals = pd.DataFrame(period.filled[0][slots][:, case.is_compared])
    within = (residuals - residuals.groupby(state).transform("mean")).fillna(0).to_numpy()
    left = found.covariance.fading_part(found.linear.residual - total_effect(found.members, seen.shape))
    white, whitener = (found.covariance.whitener @ effect)[state, :, 0], found.covariance.whitener[state]
    information = (white**2).sum(axis=1) / observations.hours[state]
    score = (white * (whitener @ (within + left[state])[:, :, None])[:, :, 0]).sum(axis=1) / observations.hours[state]
    gain = leak.size * (score + information * leak.size * (family.timing[state] - 0.5))
    return period.slots.times[slots[np.argmax(np.cumsum(gain[::-1])[::-1])]]


def _misfits(found: Round, members: list[Member]) -> tuple[float, float]:
    """Return the misfit without and with the leaks, with the other causes in both."""
    linear, others = found.linear, [one for one in members if one.key.kind != "leak"]
    before, after = (
        np.sqrt(
            found.covariance.misfit(linear.residual - total_effect(some, linear.seen.shape)) / max(linear.seen.sum(), 1)
        )
        for some in (others, members)
    )
    return float(before), float(after)


def _balance(found: Round, members: list[Member]) -> Balance | None:
    """Return the loss that the meters show beyond the other causes."""
    linear = found.linear
    others = [one for one in members if one.key.kind not in ("leak", "diffuse_loss")]
    leaks = [(one.size, one.family) for one in members if one.key.kind == "leak" and isinstance(one.family, Draws)]
    step = linear.observations.is_current * 1.0
    if leaks:
        step = np.average([family.timing for _, family in leaks], axis=0, weights=[size for size, _ in leaks])
    uncertain = free_effects([replace(one, size=one.error) for one in others], linear.seen.shape) / 3
    covariance = found.errors.covariance(found.learnt.sizes, uncertain)
    return flow_balance(linear, covariance, linear.residual - total_effect(others, linear.seen.shape), step)


def _faults(causes: Sequence[Cause], sensors: Sequence[Sensor]) -> list[LoggerFault]:
    faults = {}
    for cause in causes:
        is_meter = cause.kind == "meter_error"
        own = [one for one in sensors if one.name == cause.element and (one.kind in FLOW_KINDS) == is_meter]
        if cause.kind in ("logger_error", "meter_error") and cause.probability > 0.5 and own:
            form = "clock_ahead" if cause.form == "clock" and cause.size <= 0 else cause.form
            symptom = say(f"fault.symptom.{form}", size=float(cause.size), unit=cause.unit.replace("3", "³"))
            sentence = say("fault.allowed_for", instrument=instrument_name(own[0]), symptom=symptom)
            kind = _FAULT_KINDS.get(cause.form, cause.form)
            faults[own[0]] = LoggerFault(own[0], kind, sentence, probability=cause.probability)  # type: ignore[arg-type]
    return list(faults.values())
