"""Where a logger's readings are missing."""

from collections import defaultdict

import numpy as np

from leakloc.arrays import Bools, Ints
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.alignment import ordinary_steps_s
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.series import to_index
from leakloc.messages import joined, listing, number, quoted, say
from leakloc.notes import Notes

AWAY_S = 18 * HOUR_S  # about a day: a logger that is silent for so long is taken to be elsewhere


def is_away(seconds: Ints, is_known: Bools) -> Bools:
    """Return the times that lie in an absence of about a day or more, at either end or between readings."""
    bounds_s = np.concatenate([seconds[:1], seconds[is_known], seconds[-1:]])
    return ~is_known & (np.diff(bounds_s) >= AWAY_S)[np.cumsum(is_known)]


def note_stays(channels: list[Channel], notes: Notes) -> None:
    """Note the loggers that come days after the first, or leave days before the last."""
    if not channels or channels[0].kind != "dated":
        return
    spans_s = np.array([channel.seconds[~np.isnan(channel.values)][[0, -1]] for channel in channels])
    by_span = defaultdict(list)
    for channel, (first_s, last_s) in zip(channels, spans_s, strict=True):
        if max(first_s - spans_s.min(), spans_s.max() - last_s) >= AWAY_S:
            first, last = to_index(np.array([first_s, last_s]))
            by_span[say("stays.span", first=first, last=last)].append(quoted(channel.name))
    if by_span:
        stays = [say("common.labelled", label=listing(names, 5), text=span) for span, names in by_span.items()]
        more = sum(map(len, list(by_span.values())[8:]))
        stays[8:] = [say("stays.more", count=more)] if more else []
        notes.assume(say("stays.some_days", stays=joined(*stays, separator=say("common.semicolon"))))


def missing_readings(channel: Channel) -> int:
    """Return the number of empty cells, and of rows absent where a step is longer than the logger's usual."""
    has_value = ~np.isnan(channel.values)
    seconds = channel.seconds[has_value]
    step_s, longest_s = ordinary_steps_s(seconds)
    if not step_s:
        return int((~has_value).sum())
    steps_s = np.diff(seconds)
    at_ends_s = np.ptp(channel.seconds) - np.ptp(seconds)
    return int(((steps_s[steps_s > longest_s] / step_s).round() - 1).sum() + round(at_ends_s / step_s))


def note_gaps(channels: list[Channel], is_dated: bool, notes: Notes) -> None:
    """Note each logger's longest gap, once for the loggers that share it."""
    by_gap = defaultdict(list)
    for channel in channels:
        seconds = channel.seconds[~np.isnan(channel.values)]
        steps_s = np.diff(seconds)
        if count := int((steps_s > ordinary_steps_s(seconds)[1]).sum()):
            style = "datetime" if is_dated else "time"
            first, last = (number(time, style) for time in to_index(seconds[steps_s.argmax() :][:2]))
            by_gap[say("read.longest_gap", count=count, first=first, last=last)].append(quoted(channel.name))
    if by_gap:
        gaps = [say("common.labelled", label=listing(names, 3), text=gap) for gap, names in list(by_gap.items())[:4]]
        more = sum(map(len, list(by_gap.values())[4:]))
        gaps += [say("read.more_gaps", count=more)] if more else []
        notes.assume(say("read.gaps", gaps=joined(*gaps, separator=say("common.semicolon"))))
