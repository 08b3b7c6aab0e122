"""What is new in a district. It follows from the register, so it shows the commands' work too."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from leakloc.app.pages import district_address
from leakloc.app.register import Standing, waiting_exports
from leakloc.districts.folder import District
from leakloc.messages import say
from leakloc.reports.status.words import leak_sentence

_RECENT = pd.Timedelta(days=14)  # before the last reading
_ORDER = ("alert", "caution", "good", "neutral")


@dataclass(frozen=True)
class News:
    district: str
    tone: str
    text: str
    address: str


def news(district: District, now: Standing) -> list[News]:
    overview, found = now.overview, []
    for leak in overview.leaks[::-1].itertuples():
        if told := _of_leak(now, leak):
            found.append(News(overview.name, *told, district_address(district, "leaks", leak.leak)))
    own_page = district_address(district)
    if waiting := waiting_exports(district, now):
        found.append(News(overview.name, "neutral", say("app.exports_waiting", count=len(waiting)), own_page))
    if now.has_changed:
        found.append(News(overview.name, "neutral", say("app.changes_waiting"), own_page))
    elif overview.needs_calibration:
        found.append(News(overview.name, "caution", say("app.calibration_stale"), own_page))
    return found


def most_pressing_first(items: list[News]) -> list[News]:
    return sorted(items, key=lambda one: _ORDER.index(one.tone))


def _of_leak(now: Standing, leak: Any) -> tuple[str, str] | None:
    since = now.overview.last_reading - _RECENT
    if leak.state == "new" or (leak.state == "searching" and leak.raised >= since):
        code = "update.raised_older" if pd.isna(leak.start) else "update.raised"
        return "alert", say(code, number=leak.leak, flow_m3h=leak.flow_m3h, start=leak.start)
    if leak.repair in ("partly", "remains"):
        return "alert", leak_sentence(now.overview, leak)
    if leak.state == "found":
        return "caution", say("status.awaits_repair", number=leak.leak)
    if leak.repair and leak.end >= since:
        return "good" if leak.repair == "gone" else "neutral", leak_sentence(now.overview, leak)
    return None
