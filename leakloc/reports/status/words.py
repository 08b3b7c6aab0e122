"""The register in words and in tables for people."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from leakloc.districts.overview import Overview, districts_table, stacked
from leakloc.messages import joined, listing, say, translated
from leakloc.reports.common.plain import plain_table
from leakloc.reports.common.routes import route_sheets, stretch_name
from leakloc.reports.common.sheets import job_workbook, worded
from leakloc.reports.status.routes import all_stretches

_BRIEF = ["leak", "state", "raised", "pipe", "street", "flow_m3h", "volume_m3", "cost"]
_STREETS_NAMED = 4


def headed(table: pd.DataFrame, currency: str = "") -> pd.DataFrame:
    """Return a table in the reader's words."""
    for column in table.columns.intersection(["state", "kind", "repair", "event"]):
        table = table.assign(**{column: [value and worded(f"status.{column}_", value) for value in table[column]]})

    def heading(column: str) -> str:
        text = worded("status.column_", column)
        return f"{text} ({currency})" if currency and column.startswith("cost") else text

    return table.rename(columns=heading)


def leak_table(district: Overview) -> pd.DataFrame:
    """Return the leaks that run first, and the latest first among the others."""
    leaks = district.leaks.sort_values(["running_m3h", "leak"], ascending=False)
    leaks = leaks.assign(pipe=leaks["pipe"].where(leaks["pipe"] != "", leaks["node"]), raised=leaks["raised"].dt.date)
    return headed(leaks[_BRIEF].dropna(axis=1, how="all"), district.currency)


def ranking_table(districts: Sequence[Overview]) -> pd.DataFrame:
    table = districts_table(districts).assign(last_reading=lambda table: table["last_reading"].dt.date)
    money = ["cost_per_day", "currency"] if table["cost"].notna().any() else []
    return headed(table[["district", "open_leaks", "running_m3h", *money, "volume_m3", "last_reading"]])


def records_table(records: pd.DataFrame) -> pd.DataFrame:
    table = records.drop(columns="entered").assign(date=records["date"].dt.date)
    return headed(table if table["undone"].any() else table.drop(columns="undone"))


def headline(districts: Sequence[Overview]) -> str:
    table = districts_table(districts)
    count, first = int(table["open_leaks"].sum()), districts[0]
    if len(districts) > 1:
        values = {"count": count, "districts": len(districts), "flow_m3h": table["running_m3h"].sum()}
        return say("status.many" if count else "status.many_none", **values, name=first.name)
    if not count:
        return say("status.none", name=first.name, last=first.last_reading.date())
    lead = say("status.open", name=first.name, count=count, flow_m3h=first.running_m3h, last=first.last_reading.date())
    cost = table["cost_per_day"].iloc[0]
    return joined(lead, say("status.daily_cost", cost=money(cost, first.currency)) if cost > 0 else None)


def money(amount: float, currency: str) -> str:
    return say("status.money", amount=amount, currency=currency).strip()


def leak_sentence(district: Overview, leak: Any) -> str:
    """Return what there is to do or to know about a row of `leaks`; blank if its state says it all."""
    if leak.repair:
        values = {"number": leak.leak, "end": leak.end, "fall_m3h": leak.night_fall_m3h, "flow_m3h": leak.flow_m3h}
        is_bare = leak.repair in ("gone", "unclear") and not leak.night_fall_m3h > 0
        return say(f"status.after_{leak.repair}{'_bare' * is_bare}", **values, left_m3h=leak.running_m3h)
    if leak.state == "found":
        place = leak.pipe or leak.node or leak.street
        if pd.isna(leak.miss_m):
            return say("status.awaits_repair", number=leak.leak)
        code = "status.found_in_zone" if leak.in_zone else "status.found_outside_zone"
        return say(code, number=leak.leak, place=place, miss_m=leak.miss_m)
    if leak.state == "dismissed":
        return ""
    if not (stretches := district.stretches.get(leak.leak)):
        return say("status.no_zone", number=leak.leak)
    places = (one.street or stretch_name(district.model.network, one) for one in stretches)
    names = listing(dict.fromkeys(places), _STREETS_NAMED)
    return say("status.listen_to", number=leak.leak, length_m=leak.zone_length_m, names=names)


def to_do(district: Overview, numbers: Sequence[int] | None = None) -> list[str]:
    """Return a sentence on each of these leaks; by default on those that are not settled."""
    leaks = district.leaks
    is_settled = (leaks["state"] == "dismissed") | leaks["repair"].isin(("gone", "unreported", "unclear"))
    shown = leaks[~is_settled if numbers is None else leaks["leak"].isin(numbers)]
    return list(filter(None, (leak_sentence(district, leak) for leak in shown.itertuples())))


def accuracy(districts: Sequence[Overview]) -> str:
    """Return how near the zones were to the leaks found; blank if none was found."""
    found = stacked(districts, "leaks").dropna(subset="miss_m")
    if found.empty:
        return ""
    return say("status.accuracy", count=len(found), held=int(found["in_zone"].sum()), miss_m=found["miss_m"].median())


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def summary(districts: Sequence[Overview]) -> str:
    parts = [headline(districts), plain_table(ranking_table(districts), 500) if len(districts) > 1 else ""]
    for one in (one for one in districts if len(one.leaks)):
        name = [one.name] * (len(districts) > 1)
        parts += ["\n".join([*name, plain_table(leak_table(one))]), "\n".join(to_do(one))]
    return _paragraphs(*parts, accuracy(districts))


def record_summary(district: Overview, numbers: Sequence[int], leaks: Sequence[int], *, is_undone: bool) -> str:
    records = district.records[district.records["record"].isin(numbers)]
    lead = say(
        "record.undone" if is_undone else "record.entered" if numbers else "record.nothing_new", count=len(numbers)
    )
    return _paragraphs(lead, plain_table(records_table(records)) if numbers else "", "\n".join(to_do(district, leaks)))


def update_summary(
    districts: Sequence[Overview], news: pd.DataFrame, spans: Sequence[str], failures: Sequence[str]
) -> str:
    parts = []
    for district, span in zip(districts, spans, strict=True):
        own, lines = news[news["district"] == district.name], [translated(span)]
        for event in own.itertuples():
            (leak,) = district.leaks[district.leaks["leak"] == event.leak].itertuples()
            if event.event == "withdrawn":
                lines.append(say("update.withdrawn", number=leak.leak))
            elif event.event in ("raised", "grown"):
                code = "raised_older" if event.event == "raised" and pd.isna(leak.start) else event.event
                lines.append(say(f"update.{code}", number=leak.leak, flow_m3h=leak.flow_m3h, start=leak.start))
        lines += to_do(district, own["leak"].tolist())
        if own.empty:
            count = int(districts_table([district])["open_leaks"].iloc[0])
            lines.append(say("update.still_open" if count else "update.no_news", count=count))
        parts.append("\n".join(lines))
    return _paragraphs(*parts, "\n".join(map(translated, failures)))


def workbook(districts: Sequence[Overview], assumptions: Sequence[str], warnings: Sequence[str]) -> bytes:
    tables = {"districts": districts_table(districts)}
    tables |= {name: stacked(districts, name) for name in ("leaks", "records", "zones", "nights")}
    districts_sheet, leaks_sheet, *others = ((name, headed(table)) for name, table in tables.items())
    sheets = dict([districts_sheet, leaks_sheet, *route_sheets(all_stretches(districts)).items(), *others])
    return job_workbook("status.", sheets, assumptions, warnings)
