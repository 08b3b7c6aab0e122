"""A leak search's answer in plain words, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.fieldwork.stretches import Stretch
from leakloc.hydraulics.units import HOUR_S, WEEK_S
from leakloc.inference.cause import Cause
from leakloc.localization.outcome import Advice, FoundLeak
from leakloc.localization.verdict import SURE
from leakloc.measurements.series import UNDATED_S
from leakloc.messages import listing, number, say, translated
from leakloc.reports.common.plain import rounded
from leakloc.reports.common.routes import stretch_name
from leakloc.reports.common.siting import degrees_text
from leakloc.reports.run.causes import cause_text, check_text
from leakloc.reports.run.findings import LeakFindings

_STRETCHES_IN_TERMINAL = 8
_CAUSES_IN_HEADLINE = 2
_MOVING_THE_BALANCE = ("repair", "demand_change", "meter_error")
_LONG_ZONE_M = 3000.0  # about what a crew listens to in a night
_WORTHWHILE_SHRINKING = 0.9


def flow_text(flow_m3s: float) -> str:
    return f"{rounded(flow_m3s * HOUR_S)} m³/h"


def length_text(length_m: float) -> str:
    return f"{number(length_m, ',.0f')} m"


def percent_text(share: float) -> str:
    """Return a percentage that is never a flat 0 or 100 %, which no readings can justify."""
    if share > 0.995 or share < 0.001:
        return ">99 %" if share > 0.5 else f"<{number(0.1)} %"
    return f"{number(share * 100, '.1f' if share < 0.0995 else '.0f')} %"


def fault_text(kind: str) -> str:
    return say(f"run.fault.{kind}")


def _is_undated(findings: LeakFindings) -> bool:
    """Return whether the readings had no dates, and were given a made-up one that would only puzzle."""
    return 0 <= findings.period[0].timestamp() - UNDATED_S < WEEK_S


def time_text(findings: LeakFindings, time: pd.Timestamp) -> str:
    day = (time.date() - findings.period[0].date()).days + 1
    return say("run.undated_time" if _is_undated(findings) else "run.time", day=day, time=time)


def periods_text(findings: LeakFindings) -> str:
    def spanned(first: pd.Timestamp, last: pd.Timestamp) -> str:
        start = time_text(findings, first)
        if last.date() > first.date():
            return say("run.days", start=start, end=time_text(findings, last))
        return say("run.hours" if last > first else "run.instant", start=start, end=last)

    readings = spanned(*findings.period)
    if findings.baseline_period is None:
        return say("run.period", readings=readings)
    baseline = say("run.without_dates") if _is_undated(findings) else spanned(*findings.baseline_period)
    return say("run.periods", readings=readings, baseline=baseline)


def link_text(findings: LeakFindings, link: int) -> str:
    return _with_street(findings.network.link_ids[link], findings.street_names[link])


def _with_street(name: str, street: str) -> str:
    return f"{name} ({street})" if street else name


def cause_sentence(findings: LeakFindings, cause: Cause) -> str:
    return cause_text(cause, lambda time: time_text(findings, time))


def headline(findings: LeakFindings) -> str:
    """Return the verdict, and what else has most probably changed."""
    outcome = findings.outcome
    said = {"leak", "pipe_status"} if outcome.verdict == "model_mismatch" else {"leak"}
    news = [one for one in outcome.causes if one.probability > 0.5 and one.is_new and one.kind not in said]
    news = [one for one in news if (one.kind, one.form) != ("supply_cut", "baseline")]
    sentences = [f"{cause_sentence(findings, cause)}." for cause in news[:_CAUSES_IN_HEADLINE]]
    return " ".join([_verdict_sentence(findings), *sentences])


def _verdict_sentence(findings: LeakFindings) -> str:
    outcome = findings.outcome
    leaks = outcome.leaks
    if outcome.verdict == "no_leak":
        is_compared = findings.baseline_period and findings.settings["method"] != "dense"
        return say("run.no_new_leak" if is_compared else "run.no_leak")
    if outcome.verdict == "model_mismatch":
        if outcome.mismatch and outcome.mismatch.links:
            return say("run.closed_valve", link=link_text(findings, outcome.mismatch.links[0]))
        return say("run.mismatch")
    if not leaks:
        is_diffuse = any(one.kind == "diffuse_loss" and one.probability > 0.5 for one in outcome.causes)
        return say("run.no_single_leak" if is_diffuse else "run.inconclusive")
    length = length_text(findings.network.length_m[findings.zoned_pipes].sum())
    *others, last = (_junction_text(findings, leak) for leak in leaks)
    junctions = say("common.and").join([", ".join(others), last]) if others else last
    area = say("run.area", length=length, junctions=junctions, count=len(leaks))
    if outcome.verdict == "inconclusive":
        return say("run.best_guess_area", area=area)
    total, is_sure = flow_text(sum(leak.flow_m3s for leak in leaks)), all(_is_sure(findings, one) for one in leaks)
    return say("run.leaks" if is_sure else "run.at_least_one_leak", count=len(leaks), flow=total, area=area)


def _is_sure(findings: LeakFindings, leak: FoundLeak) -> bool:
    """Return whether this leak is certain enough to be stated without a condition."""
    outcome = findings.outcome
    chances = sorted((one.probability for one in outcome.causes if one.kind == "leak"), reverse=True)
    rank = outcome.leaks.index(leak)  # the second leak is there if there are two
    return outcome.verdict == "leak" and (not rank or not chances or (rank < len(chances) and chances[rank] >= SURE))


def _junction_text(findings: LeakFindings, leak: FoundLeak) -> str:
    return _with_street(findings.network.node_ids[leak.node], findings.street_at(leak.node, leak.pipe_probability))


def leak_name(findings: LeakFindings, leak: FoundLeak, *, numbered: bool = False) -> str:
    """Return what to call a leak, with its number if that is asked for or there are several."""
    leaks = findings.outcome.leaks
    name = say("run.leak" if findings.outcome.verdict == "leak" else "run.best_guess")
    return f"{name} {leaks.index(leak) + 1}" if numbered or len(leaks) > 1 else name


def _stretches(findings: LeakFindings, leak: FoundLeak) -> Sequence[Stretch]:
    return findings.routes.by_leak[findings.outcome.leaks.index(leak) + 1]


def node_text(findings: LeakFindings, node: int) -> str:
    """Return a node's ID, with its latitude and longitude where they are known."""
    longitude, latitude = findings.routes.degrees[node]
    name = findings.network.node_ids[node]
    return name if math.isnan(latitude) else f"{name} ({degrees_text(latitude, longitude)})"


def first_steps(findings: LeakFindings) -> list[str]:
    """Return where a crew should start, if one should go out."""
    leaks = findings.outcome.leaks
    if findings.outcome.verdict != "leak" or not (leaks and (stretches := _stretches(findings, leaks[0]))):
        return []
    longitude, latitude = findings.routes.degrees[stretches[0].start]
    values = {"stretch": stretch_name(findings.network, stretches[0]), "place": degrees_text(latitude, longitude)}
    return [say("run.first_stretch" if math.isnan(latitude) else "run.first_stretch_at", **values)]


def zone_sentence(findings: LeakFindings, leak: FoundLeak) -> str:
    zone = leak.zone
    extent = {"length": length_text(zone.length_m), "count": len(_stretches(findings, leak))}
    if zone.probability is None:
        return say("run.zone_ranked", **extent)
    return say(
        "run.zone" if _is_sure(findings, leak) else "run.zone_if", chance=percent_text(zone.probability), **extent
    )


def size_text(leak: FoundLeak) -> str:
    flow = rounded(leak.flow_m3s * HOUR_S)
    decimals = len(flow.partition(number(0.5)[1])[2])  # those after the language's decimal mark
    error_m3h = round((leak.flow_error_m3s or 0) * HOUR_S, decimals)
    spread = f" ± {number(error_m3h, f',.{decimals}f')}" if error_m3h else ""
    return f"{flow}{spread} m³/h ({rounded(leak.flow_m3s * 1000)} L/s)"


def events(findings: LeakFindings) -> list[str]:
    """Return sentences on what else the readings revealed: the leak's start, faulty loggers, a wrong model."""
    outcome = findings.outcome
    sentences: list[str] = []
    if outcome.start is not None:
        start = time_text(findings, outcome.start)
        if len(outcome.leaks) > 1:
            leak = next(one for one in outcome.leaks if one.start)
            sentences.append(say("run.start_of_one", node=findings.network.node_ids[leak.node], start=start))
        else:
            sentences.append(say("run.start_if" if outcome.verdict == "inconclusive" else "run.start", start=start))
    for pair in outcome.rivals:
        first, second = (cause_sentence(findings, cause) for cause in (pair.first, pair.second))
        checks = map(check_text, sorted((pair.first, pair.second), key=lambda one: one.kind == "leak"))
        sentences.append(say("run.rivals", first=first, second=second, checks=say("common.or").join(checks)))
    if mismatch := outcome.mismatch:
        if mismatch.links:
            sentences.append(say("run.shut_links", links=listing(link_text(findings, one) for one in mismatch.links)))
        if mismatch.sensors:
            sentences.append(say("run.worst_loggers", loggers=listing(sensor.name for sensor in mismatch.sensors)))
        if mismatch.times:
            sentences.append(say("run.worst_times", times=listing(time_text(findings, one) for one in mismatch.times)))
    if outcome.faults:
        faults = listing(f"{fault.sensor.name} ({fault_text(fault.kind)})" for fault in outcome.faults)
        sentences.append(say("run.faults", faults=faults))
    return sentences


def fit_sentence(findings: LeakFindings) -> str:
    before_m, after_m = (findings.fit_figures[f"rmse_{stage}_m"] for stage in ("before", "after"))
    if math.isnan(before_m):
        return say("run.no_fit")
    if np.array_equal(findings.fit.before, findings.fit.after):
        return say("run.fit_as_given", before_m=before_m)
    changes = say(f"run.changes.{changes_key(findings)}")
    if after_m > before_m and (misfits := findings.outcome.misfits):
        return say("run.fit_systematic", before_m=before_m, before=misfits[0], after=misfits[1], changes=changes)
    return say("run.fit", before_m=before_m, after_m=after_m, changes=changes)


def changes_key(findings: LeakFindings) -> Literal["demands", "leaks", "leak", "guess"]:
    """Return what the search added to the model."""
    if findings.settings["method"] == "dense":
        return "demands"
    if findings.outcome.verdict != "leak":
        return "guess"
    return "leaks" if len(findings.outcome.leaks) > 1 else "leak"


def balance_sentence(findings: LeakFindings) -> str:
    outcome, metered = findings.outcome, findings.balance.dropna()
    if outcome.balance is None and metered.empty:
        return say("run.no_balance")
    expected, tolerance, drawn = say("run.expected_demand"), "", ""
    if outcome.leaks:
        drawn = say(f"run.drawn.{changes_key(findings)}", flow=flow_text(float(findings.fit.leak_m3s.mean())))
    if outcome.balance is None:
        excess_m3s = float((metered.supply_m3h - metered.demand_m3h).mean()) / HOUR_S
    else:
        excess_m3s = outcome.balance.unexplained_m3s
        tolerance = say("run.give_or_take", flow=flow_text(outcome.balance.tolerance_m3s))
        if findings.baseline_period or outcome.start is not None:
            expected = say("run.expected_from_baseline" if findings.baseline_period else "run.expected_from_before")
        if any(cause.probability > 0.5 and cause.kind in _MOVING_THE_BALANCE for cause in outcome.causes):
            expected = say("run.expected_with_causes", expected=expected)
    values = {"flow": flow_text(abs(excess_m3s)), "expected": expected, "tolerance": tolerance, "drawn": drawn}
    return say("run.supply_above" if excess_m3s >= 0 else "run.supply_below", **values)


def smallest_leak_sentences(findings: LeakFindings) -> list[str]:
    flow_m3s = findings.outcome.smallest_leak_m3s
    if flow_m3s is None:
        return []
    return [say("run.smallest_leak", flow=flow_text(flow_m3s)) if math.isfinite(flow_m3s) else say("run.none_visible")]


def useful_advice(findings: LeakFindings) -> list[Advice]:
    leaks = findings.outcome.leaks
    now_m = leaks[0].zone.length_m if leaks else math.inf
    return [one for one in findings.outcome.advice if one.zone_length_m < _WORTHWHILE_SHRINKING * now_m]


def advice_sentences(findings: LeakFindings) -> list[str]:
    sentences: list[str] = []
    zone = say("run.largest_zone" if len(findings.outcome.leaks) > 1 else "run.the_zone")
    for one in useful_advice(findings):
        node = (
            "" if one.node is None else _with_street(findings.network.node_ids[one.node], findings.street_at(one.node))
        )
        sentences.append(say(f"run.advice.{one.kind}", node=node, zone=zone, length=length_text(one.zone_length_m)))
    if findings.outcome.advice and not sentences:
        sentences.append(say("run.no_advice", zone=zone))
    if findings.has_probabilities and any(leak.zone.length_m > _LONG_ZONE_M for leak in findings.outcome.leaks):
        sentences.append(say("run.narrow_first"))
    return sentences


def summary(findings: LeakFindings) -> str:
    outcome = findings.outcome
    lines = [say(f"run.verdict.{outcome.verdict}"), headline(findings), *first_steps(findings)]
    lines += [translated(outcome.reason), *events(findings)]
    if outcome.causes:
        lines += ["", say("run.causes")]
        lines += [f"  {percent_text(one.probability):>6}  {cause_sentence(findings, one)}" for one in outcome.causes]
    for leak in outcome.leaks:
        node = node_text(findings, leak.node)
        lines += [
            "",
            say("run.leak_line", name=leak_name(findings, leak, numbered=True), size=size_text(leak), node=node),
        ]
        lines += [f"  {line}" for line in (zone_sentence(findings, leak), *_stretch_lines(findings, leak))]
    lines += ["", fit_sentence(findings), balance_sentence(findings)]
    return "\n".join([*lines, *smallest_leak_sentences(findings), *advice_sentences(findings)])


def _stretch_lines(findings: LeakFindings, leak: FoundLeak) -> list[str]:
    stretches, lines = _stretches(findings, leak), [str(say("run.in_walking_order"))]
    for order, stretch in enumerate(stretches[:_STRETCHES_IN_TERMINAL], start=1):
        chance = f"{percent_text(stretch.chance):>6}  " if findings.has_probabilities else ""
        lines.append(
            f"  {order}. {length_text(stretch.length_m):>7}  {chance}{stretch_name(findings.network, stretch)}"
        )
    rest = len(stretches) - _STRETCHES_IN_TERMINAL
    return [*lines, f"  {say('run.more_pipes', count=rest)}"] if rest > 0 else lines
