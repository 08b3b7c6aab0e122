"""The screen of a district's readings: charts under the map, periods for a search, and what to leave out."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from fastapi import APIRouter, Request, Response

from leakloc.api.configure import configure
from leakloc.app.calls import Call
from leakloc.app.forms import Field, Form, Values
from leakloc.app.logger_map import logger_map
from leakloc.app.pages import district_address, follow, go, page
from leakloc.app.readings_cache import SeriesCache
from leakloc.app.register import standing
from leakloc.app.site import Posted, Site, TheDistrict, TheSite, worded
from leakloc.districts.folder import District, open_district
from leakloc.districts.readings import monday_of
from leakloc.errors import InputError
from leakloc.inference.settings import LeaveOut, load_settings
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import PERIODS, ReadingOptions
from leakloc.measurements.periods import chosen_span
from leakloc.messages import listing, say

router = APIRouter(prefix="/districts/{name}/readings")
_WORDS = ("measured", "simulated", "difference", "gap", "period", "baseline", "span", "not_simulated", "chart")


@router.get("")
def show(site: TheSite, district: TheDistrict, request: Request) -> Response:
    return _page(site, district, request, {}, {})


@router.get("/series")
def series(site: TheSite, district: TheDistrict, label: str, simulated: bool = False) -> Response:
    cache = _cache(site, district)
    content = cache.simulated(label, cache.about_measured()["weeks"]) if simulated else cache.measured(label)
    return Response(content, media_type="application/octet-stream")


@router.post("/simulate")
def simulate(site: TheSite, district: TheDistrict, posted: Posted) -> dict[str, Any]:
    """Return the weeks that are simulated, and the job that is at work on those asked for."""
    cache = _cache(site, district)
    weeks = cache.about_measured()["weeks"]
    done = cache.about_simulated(weeks)
    wanted = [week for week in reversed(weeks) if str(week) in posted.get("week", ()) and week not in done]
    mark = {"simulating": [cache.simulated_stem.name]}
    active = [one for one in site.jobs.all() if one.is_active and one.district == district.folder.name]
    for outdated in (one for one in active if "simulating" in one.values and one.values != mark):
        site.jobs.cancel(outdated)
    job = next((one for one in active if one.values == mark), None)
    if wanted and job is None:
        facts = {"district": district.folder.name, "values": mark, "then": district_address(district, "readings")}
        job = site.jobs.start(partial(cache.keep_simulated, wanted), say("app.readings.simulating"), **facts)
    warnings = [worded(warning) for about in done.values() for warning in about["warnings"]]
    return {"job": job and job.id, "done": list(done), "warnings": warnings}


@router.post("/leave-out")
def leave_out(site: TheSite, district: TheDistrict, request: Request, posted: Posted) -> Response:
    spans: list[LeaveOut] = []
    if "span" in posted:
        ends, errors = _span_ends(district, posted)
        if errors:
            return _page(site, district, request, posted, errors)
        spans.append(LeaveOut(**ends, loggers=tuple(filter(None, posted.get("loggers", ())))))
    site.ask(_change_settings, district.folder, spans, posted)
    return go(district_address(district, "readings"))


@router.post("/update")
def update(site: TheSite, district: TheDistrict) -> Response:
    call, back = Call("update", {"districts": [district.folder.name]}), district_address(district, "readings")
    title = say("app.setup.changing", name=district.description.name)
    return follow(site.jobs.start_call(call, title, district=district.folder.name, then=back))


def _cache(site: Site, district: District) -> SeriesCache:
    cache = SeriesCache.of(site.workspace, district)
    if not cache.measured_file.exists():
        site.ask(cache.keep_measured)
    return cache


def _span_ends(district: District, posted: Values) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the first and the last moment of the span that was typed, and the errors by field."""
    ends, day_first = {}, district.description.reading.day_first
    errors: dict[str, str] = {}
    for end in ("start", "end"):
        try:
            typed: dict[str, Any] = {end: "".join(posted.get(end, ())).strip() or None}
            span = chosen_span(ReadingOptions(**typed, day_first=day_first))
            if math.isinf(second := span.first_s if end == "start" else span.last_s):
                raise InputError(say("app.fill_this_in"))
            ends[end] = pd.Timestamp(second, unit="s").to_pydatetime()
        except InputError as error:
            errors[end] = error.message
    if not errors and ends["end"] < ends["start"]:
        errors["end"] = say("span.crossed", **ends)
    return ends, errors


def _change_settings(folder: Path, added: list[LeaveOut], posted: Values) -> None:
    settings = load_settings(open_district(folder).description.settings)
    used = IdMatcher(posted.get("use", ()))
    ignored = [name for name in (*settings.ignore, *posted.get("ignore", ())) if used.find(name) is None]
    spans = [
        one for one in dict.fromkeys((*settings.leave_out, *added)) if _token(one) not in posted.get("restore", ())
    ]
    keys = [
        {key: list(value) if key == "loggers" else value for key, value in vars(one).items() if value} for one in spans
    ]
    changes: dict[str, Any] = {"ignore": list(dict.fromkeys(ignored))} if "use" in posted or "ignore" in posted else {}
    configure(folder, settings=changes | ({"leave_out": keys} if added or "restore" in posted else {}))


def _token(span: LeaveOut) -> str:
    return repr((str(span.start), str(span.end), span.loggers))


def _page(site: Site, district: District, request: Request, posted: Values, errors: dict[str, str]) -> Response:
    cache, described = _cache(site, district), district.description
    about, settings = cache.about_measured(), load_settings(described.settings)
    ignored = IdMatcher(settings.ignore)
    loggers = [one | {"is_ignored": ignored.find(one["name"]) is not None} for one in about["loggers"]]
    loggers.sort(key=lambda one: (one["name"] not in described.inflow or one["unit"] == "m", not one["element"]))
    names = list(dict.fromkeys(one["name"] for one in loggers))
    known = IdMatcher(names)
    spans = [
        {
            "seconds": [pd.Timestamp(moment).timestamp() for moment in (one.start, one.end)],
            "loggers": [name if (found := known.find(name)) is None else names[found] for name in one.loggers],
            "dates": say("app.readings.dates", start=one.start, end=one.end),
            "whom": listing(one.loggers) or say("app.readings.all_loggers"),
            "token": _token(one),
        }
        for one in settings.leave_out
    ]
    span_fields = [
        Field(
            end, say(f"app.field.reading.{end}"), "date", value="".join(posted.get(end, ())), error=errors.get(end, "")
        )
        for end in ("start", "end")
    ]
    whose = {"": say("app.readings.all_loggers")} | {name: name for name in names}
    chosen = "".join(posted.get("loggers", ()))
    periods = Form("locate", {key: [word] for key, word in request.query_params.items()})
    now, placed = standing(site, district), [(one["name"], one["kind"], one["element"]) for one in loggers]
    return page(
        request,
        "readings.html",
        422 if errors else 200,
        district=district,
        tab="readings",
        map=logger_map(now.overview.model.network, placed, now.overview.street_names, now.overview.crs),
        loggers=loggers,
        spans=spans,
        span_fields=span_fields,
        whose=Field("loggers", say("app.readings.whose"), "choice", value=chosen, choices=whose),
        errors=errors,
        periods=periods.fields(*(f"reading__{name}" for name in PERIODS)),
        is_stale=now.has_changed,
        extent=pd.to_datetime(about["extent"], unit="s"),
        chart={
            "address": district_address(district, "readings"),
            "loggers": loggers,
            "extent": about["extent"],
            "weeks": {week: monday_of(week).timestamp() for week in about["weeks"]},
            "spans": spans,
            "words": {word: say(f"app.readings.word.{word}") for word in _WORDS},
        },
    )
