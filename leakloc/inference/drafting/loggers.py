"""Loggers to leave out: those that read nothing, belong nowhere, or are at odds with their neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from leakloc.inference.drafting.days import NEIGHBOURS, Gauge, Paths, UsualDay
from leakloc.inference.drafting.suggestion import Suggestion
from leakloc.measurements.readings import FLOW_KINDS, Survey
from leakloc.messages import joined, listing, say

_MAX_TWIN_GAP_M = 1.0
_MAX_MISS_M = 4.0  # of a logger that is right, against its neighbours in a model not yet calibrated
_MIN_STRAY_M = 5.0  # a smaller offset is for a calibration to fit


def unusable(survey: Survey) -> Iterator[Suggestion]:
    """Yield the dead, empty and unmapped loggers."""
    for record in (one for one in survey.loggers if one.period == "current"):
        if record.status == "dead":
            yield Suggestion("ignore", record.name, say("draft.dead", name=record.name, reason=record.reason), True)
        elif record.status == "empty":
            yield Suggestion("ignore", record.name, say("draft.empty", name=record.name), False)
        elif record.status == "unmapped" and not survey.sensor_rows:  # a search would refuse it
            yield Suggestion("ignore", record.name, say("draft.unmapped_refused", name=record.name), True)
        elif record.status == "unmapped" and record.kind not in FLOW_KINDS:
            yield Suggestion("ignore", record.name, say("draft.unmapped", name=record.name), False)


def wrong_twins(day: UsualDay, paths: Paths) -> Iterator[Suggestion]:
    """Yield the loggers that disagree with another on their node, and are the further from the neighbours."""
    for node in dict.fromkeys(gauge.node for gauge in day.gauges):
        twins = [one for one in day.gauges if one.node == node and np.isfinite(day.quiet(one.excess_m))]
        if len(twins) < 2:
            continue
        others = _neighbours(day, paths, node, day.gauges)
        usual_m = float(np.median([day.quiet(one.excess_m) for one in others] or [0.0]))
        misses_m = {one: abs(day.quiet(one.excess_m) - usual_m) for one in twins}
        best = min(twins, key=misses_m.__getitem__)
        # At a junction the model alone is too poor a judge, and so are neighbours with which neither agrees.
        is_judged = (bool(others) or node >= day.network.junction_count) and misses_m[best] < _MAX_MISS_M
        if not is_judged:  # a blocked tapping or a valve's control chamber reads low
            best = max(twins, key=lambda one: day.quiet(one.head_m))
        for one in twins:
            gap_m = one.head_m - best.head_m
            if np.isfinite(gap_m).any() and (mean_m := float(np.nanmean(np.abs(gap_m)))) > _MAX_TWIN_GAP_M:
                is_sure = is_judged and misses_m[one] > max(2 * misses_m[best], _MAX_TWIN_GAP_M)
                fact = say("draft.twin", name=one.name, other=best.name, node=day.network.node_ids[node], gap_m=mean_m)
                judge = say("draft.twin_by_neighbours" if others else "draft.twin_by_model", other=best.name)
                reason = joined(fact, judge if is_sure else say("draft.twin_unsure"))
                yield Suggestion("ignore", one.name, reason, is_sure)


def strays(day: UsualDay, paths: Paths, gauges: Sequence[Gauge]) -> Iterator[Suggestion]:
    """Yield the loggers that stand apart at night. One that is too low may be right, and show a leak or a valve."""
    for gauge in (one for one in gauges if one.node < day.network.junction_count):
        others = _neighbours(day, paths, gauge.node, gauges)
        gaps_m = np.array([day.quiet(gauge.excess_m - one.excess_m) for one in others])
        if len(others) < NEIGHBOURS or not np.abs(gaps_m).min() > max(_MIN_STRAY_M, np.ptp(gaps_m)):
            continue
        zone = [one for one in paths.nearest(gauge.node, gauges) if one.node != gauge.node]
        is_highest = gaps_m[0] > 0 and all(day.quiet(gauge.head_m - one.head_m) > _MIN_STRAY_M for one in zone)
        code = "draft.stray_high" if gaps_m[0] > 0 else "draft.stray_low"
        gap_m, names = float(abs(np.median(gaps_m))), listing(one.name for one in others)
        reason = say(code, name=gauge.name, gap_m=gap_m, names=names)
        yield Suggestion("ignore", gauge.name, reason, bool(is_highest))


def sparing_namesakes(suggestion: Suggestion, survey: Survey) -> Suggestion:
    """Return a logger's line commented out if its name is also that of another channel, which `ignore` would take."""
    named = [one for one in survey.loggers if one.period == "current" and one.name == suggestion.value]
    if len(named) < 2 or not any(one.status in ("used", "constant") for one in named):
        return suggestion
    return replace(suggestion, reason=joined(suggestion.reason, say("draft.namesake")), is_sure=False)


def _neighbours(day: UsualDay, paths: Paths, node: int, gauges: Sequence[Gauge]) -> list[Gauge]:
    others = [one for one in gauges if one.node != node and np.isfinite(day.quiet(one.excess_m))]
    return paths.nearest(node, others)[:NEIGHBOURS]
