"""Which alarms to search after, and with which readings."""

from collections.abc import Sequence

import pandas as pd

from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.readings import Readings, Survey
from leakloc.monitoring.alarms import Alarm, Change

BASELINE = pd.Timedelta(days=7)
AFTER = pd.Timedelta(days=3)
MARGIN = pd.Timedelta(hours=2)  # a change's start is only known to an hour or two
_OLD, _DAY = pd.Timedelta(days=60), pd.Timedelta(days=1)


def accounted_for(alarms: Sequence[Alarm], leak_flows_m3h: pd.DataFrame) -> list[int]:
    """Return the old alarms, counted from 1, during which the followed leaks rose by half the alarm's flow or more.

    Those leaks are placed from months of readings, which a search of ten days cannot better.
    """
    numbers = []
    for number, alarm in enumerate(alarms if len(leak_flows_m3h) else (), 1):
        days = leak_flows_m3h[alarm.start.normalize() - _DAY : alarm.raised + _DAY]
        is_old = len(days) and leak_flows_m3h.index[-1] - alarm.raised > _OLD
        if is_old and (days.iloc[-1] - days.iloc[0]).clip(lower=0).sum() >= HOUR_S * alarm.flow_m3s / 2:
            numbers.append(number)
    return numbers


def survey_around(alarm: Alarm, changes: Sequence[Change], readings: Readings) -> Survey | None:
    """Return the week before the leak and its first days, or its last of growth; None without pressures in both.

    Another leak or a repair cuts either period short, so that the two differ by this leak alone.
    """
    others = [change.start for change in changes if change.kind != "same leak" and change.start != alarm.start]
    first = max([alarm.start - BASELINE, *(time + MARGIN for time in others if time < alarm.start - 4 * MARGIN)])
    if alarm.kind == "sudden":
        opens = alarm.start + MARGIN
        closes = min([alarm.start + AFTER, *(time - MARGIN for time in others if time > alarm.raised)])
        closes = max(closes, alarm.raised)
    else:
        opens, closes = alarm.raised - AFTER, alarm.raised
    before, after = _between(readings, first, alarm.start - MARGIN), _between(readings, opens, closes)
    seen = pd.notna(after.values).any(axis=0)
    in_both = seen & pd.notna(before.values).any(axis=0)
    if not any(sensor.kind == "pressure" for sensor, kept in zip(readings.sensors, in_both, strict=True) if kept):
        return None
    columns = seen.nonzero()[0].tolist()
    return Survey(after.columns(columns), before.columns(columns))


def _between(readings: Readings, first: pd.Timestamp, last: pd.Timestamp) -> Readings:
    return readings.rows((readings.times >= first) & (readings.times <= last))
