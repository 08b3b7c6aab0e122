"""A planned round of loggers, in words."""

import pandas as pd

from leakloc.messages import number, say
from leakloc.placement.around import Round
from leakloc.reports.common.plain import plain_table

SENSORS = "sensors.xlsx"
_SHOWN = ("day", "logger", "taken_from", "node", "street", "expected_zone_length_m")


def length_text(length_m: float) -> str:
    """Return a length to about two figures, since no estimate of it is better."""
    if length_m < 995:
        return f"{number(round(length_m, -1), '.0f')} m"
    return f"{number(length_m / 1000, '.1f' if length_m < 9950 else ',.0f')} km"


def sentences(planned: Round, zone_m: float) -> list[str]:
    days = planned.stops[-1].day + 1
    now, after, unchanged = map(length_text, (zone_m, planned.stops[-1].zone_m, planned.unchanged_zone_m))
    return [
        say("around.expected", count=days, now=now, after=after),
        say("around.unchanged", length=unchanged),
    ]


def steps() -> list[str]:
    return [say("around.step_stand"), say("around.step_fill", file=SENSORS), say("around.step_run", file=SENSORS)]


def shown(loggers: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that say something, under their headings."""
    table = loggers[[name for name in _SHOWN if loggers[name].any() and (name != "day" or loggers["day"].max() > 1)]]
    table = table.assign(expected_zone_length_m=table["expected_zone_length_m"].round(-1))
    return table.rename(columns=lambda name: say(f"around.heading_{name}"))


def summary(planned: Round, zone_m: float, loggers: pd.DataFrame) -> str:
    table = plain_table(shown(loggers), len(loggers), decimals=0)
    return "\n".join([*sentences(planned, zone_m), "", table, "", *steps()])
