"""A leak's page, and what crews report."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

import leakloc
from leakloc.app import worker
from leakloc.app.calls import Call
from leakloc.app.forms import Form, field_at_fault
from leakloc.app.maps import district_map, leak_routes, stretch_rows
from leakloc.app.nights import night_chart
from leakloc.app.pages import district_address, go, page
from leakloc.app.register import TONES, standing
from leakloc.app.results import REPORT_HEADERS
from leakloc.app.site import Posted, RefusedError, Site, TheDistrict, TheSite
from leakloc.app.tasks import search_periods
from leakloc.app.workspace import NotFoundError
from leakloc.districts.folder import District
from leakloc.messages import say
from leakloc.reports.status.words import leak_sentence, money

router = APIRouter()
# The fields that each kind of report sends, the one that it needs first.
_KINDS = {
    "listened": ("listened", "date", "note"),
    "found": ("found", "leak", "date", "note"),
    "repaired": ("repaired", "date", "note"),
    "false_alarm": ("false_alarm", "date", "note"),
    "table": ("table",),
    "undo": ("undo",),
}


def _leak(site: Site, district: District, number: int) -> Any:
    leaks = standing(site, district).overview.leaks
    if not (rows := list(leaks[leaks["leak"] == number].itertuples())):
        raise NotFoundError(say("app.no_leak", number=number))
    return rows[0]


def _screen(site: Site, district: District, request: Request, number: int | None, form: Form) -> Response:
    overview = standing(site, district).overview
    shared = {"district": district, "tab": "leaks", "form": form, "overview": overview, "tones": TONES}
    shared |= {"nights": night_chart(overview, number), "chosen": "".join(form.values.get("kind", ()))}
    status, records = 422 if form.errors else 200, overview.records[::-1]
    if number is None:
        return page(request, "records.html", status, map=district_map(site, district), records=records, **shared)
    leak = _leak(site, district, number)
    # Listening that names no leak bears on all that had begun.
    is_heard = records["leak"].isna() & ~(records["date"] < leak.start) & ~(records["date"] > leak.end)
    return page(
        request,
        "leak.html",
        status,
        map=district_map(site, district, number),
        leak=leak,
        periods=search_periods(site, district, leak.start),
        sentence=leak_sentence(overview, leak),
        daily_cost=money(leak.cost_per_day, overview.currency) if leak.cost_per_day > 0 else "",
        stretches=stretch_rows(leak_routes(overview, number)),
        records=records[(records["leak"] == number).fillna(False) | is_heard],
        **shared,
    )


def _enter(site: Site, district: District, request: Request, number: int | None, posted: Posted) -> Response:
    kind = "".join(posted.get("kind", ()))
    keys, shown = _KINDS.get(kind, _KINDS["listened"]), Form("record", posted)
    heard = [*posted.get("stretch", ()), *filter(str.strip, posted.get("listened", ()))]
    values = {**posted, "repaired": ["yes"], "listened": [", ".join(heard)]}
    form = Form("record", {key: values.get(key, ()) for key in keys})
    leak = {"leak": str(number)} if number and kind not in ("undo", "table") else {}
    if not (form[keys[0]].value or form[keys[0]].files):
        form.errors[keys[0]] = say("app.choose_a_file" if kind == "table" else "app.fill_this_in")
    if call := form.checked(site.workspace, None, district=district.folder, **leak):
        try:
            return _carry_out(site, district, number, call)
        except RefusedError as error:
            form.errors[field_at_fault(call, error.message)] = error.message
    shown.errors = form.errors
    return _screen(site, district, request, number, shown)


def _carry_out(site: Site, district: District, number: int | None, call: Call) -> Response:
    answer = site.ask(worker.carry_out, call)
    title = say("app.undo_job" if "undo" in call.typed else "app.record_job")
    here = ("leaks", number) if number else ("records",)
    then = district_address(district, *here)
    job = site.jobs.note(title, call=call, district=district.folder.name, then=then, state="done", answer=answer)
    return go(district_address(district, *here, done=job.id))


@router.get("/districts/{name}/leaks/{number}")
def show_leak(site: TheSite, district: TheDistrict, request: Request, number: int) -> Response:
    return _screen(site, district, request, number, Form("record"))


@router.post("/districts/{name}/leaks/{number}")
def report_on_leak(site: TheSite, district: TheDistrict, request: Request, number: int, posted: Posted) -> Response:
    return _enter(site, district, request, number, posted)


@router.get("/districts/{name}/leaks/{number}/crew.html")
def crew_sheet(site: TheSite, district: TheDistrict, number: int) -> Response:
    return HTMLResponse(site.ask(_crew_sheet, district.folder, number), headers=REPORT_HEADERS)


def _crew_sheet(folder: Path, number: int) -> str:
    return leakloc.status(folder).crew_sheet(leak=number)


@router.get("/districts/{name}/records")
def show_records(site: TheSite, district: TheDistrict, request: Request) -> Response:
    return _screen(site, district, request, None, Form("record"))


@router.post("/districts/{name}/records")
def report(site: TheSite, district: TheDistrict, request: Request, posted: Posted) -> Response:
    return _enter(site, district, request, None, posted)
