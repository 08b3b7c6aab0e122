"""The addresses of the steps: `/setup/STEP` for a new district, `/districts/NAME/settings/STEP` for an existing one."""

from collections import Counter
from contextlib import suppress
from functools import partial
from threading import Lock
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response

from leakloc.api.review import Review
from leakloc.app.forms import Values
from leakloc.app.jobs import Job
from leakloc.app.logger_map import logger_map
from leakloc.app.pages import address, follow, go, page
from leakloc.app.setup import files, finish, loggers, settings, units, work
from leakloc.app.setup.cures import Remark, remarks_on
from leakloc.app.setup.draft import Draft
from leakloc.app.site import Posted, Site, TheSite
from leakloc.errors import LeaklocError
from leakloc.messages import say
from leakloc.reports.common.network_map import NetworkMap

router = APIRouter()
_STEPS: dict[str, Any] = {"files": files, "units": units, "loggers": loggers, "settings": settings, "finish": finish}
_saving = Lock()


def _draft(site: TheSite, request: Request) -> Draft:
    if name := request.path_params.get("name"):
        return Draft(site.workspace, site.workspace.district(name), address("districts", name, "settings"))
    return Draft(site.workspace, None, address("setup"))


def _step(request: Request) -> str:
    if (step := request.path_params.get("step", "files")) not in _STEPS:
        raise HTTPException(404)
    return step


TheDraft = Annotated[Draft, Depends(_draft)]
TheStep = Annotated[str, Depends(_step)]


@router.get(f"/setup/loggers/{loggers.WORKBOOK}")
@router.get(f"/districts/{{name}}/settings/loggers/{loggers.WORKBOOK}")
def table_of_loggers(draft: TheDraft) -> Response:
    if (found := draft.review()) is None:
        return go(draft.address("loggers"))
    headers = {"Content-Disposition": f'attachment; filename="{loggers.WORKBOOK}"'}
    return Response(loggers.whole_table(found), headers=headers, media_type="application/octet-stream")


@router.get("/setup")
@router.get("/setup/{step}")
@router.get("/districts/{name}/settings")
@router.get("/districts/{name}/settings/{step}")
def show(site: TheSite, draft: TheDraft, step: TheStep, request: Request) -> Response:
    job = _last_job(site, draft)
    if job and job.is_active and job.call:
        return follow(job)
    return _page(site, draft, step, request, {}, {})


@router.post("/setup/{step}")
@router.post("/districts/{name}/settings/{step}")
def save(site: TheSite, draft: TheDraft, step: TheStep, request: Request, posted: Posted) -> Response:
    action = "".join(posted.get("go", ()))
    if (job := _last_job(site, draft)) and job.is_active and job.call:
        return follow(job)
    if action == "discard":
        draft.discard()
        return go(draft.address("files") + "?discarded=1")
    if action == "restore":
        draft.restore()
        return go(draft.address("files"))
    # While a check runs, the page holds none of the step's fields.
    if "step" in posted and (errors := _STEPS[step].take(draft, posted)):
        return _page(site, draft, step, request, posted, errors)
    for key, _, value in (word.partition("=") for word in posted.get("offer", ())):
        if key.startswith(units.PREFIX):
            draft.set(key, [value])
    if job and not job.is_active:
        draft.job = ""
    found = draft.review() if action == "start" and step == "finish" else None
    if found and not _obstacles(draft, found):
        draft.save()
        draft.job = (job := finish.start(site, draft, found, posted)).id
        draft.save()
        return follow(job)
    draft.save()
    return go(draft.address(action if action in _STEPS else step))


def _last_job(site: Site, draft: Draft) -> Job | None:
    with suppress(LeaklocError):
        return site.jobs.get(draft.job)
    return None


def _checking(site: Site, draft: Draft, step: str) -> Job:
    """Return the check of the draft as it is now, after starting it if need be."""
    with _saving:
        kept, job = draft.review_file(), _last_job(site, draft)
        if job and job.values.get("review") == [kept.name] and job.state != "done":
            return job
        if job and job.is_active:
            site.jobs.cancel(job)
        checking = partial(work.check_draft, draft, units.reading_options(draft), kept)
        facts = {"then": draft.address(step), "form": draft.address(step), "values": {"review": [kept.name]}}
        job = site.jobs.start(checking, say("app.setup.checking"), **facts)
        draft.job = job.id
        draft.save()
        return job


def _obstacles(draft: Draft, found: Review | None) -> list[Remark]:
    lacking = [] if draft.file("model") else [say("app.setup.needs_model")]
    lacking += [] if draft.district or draft.files("readings") else [say("app.setup.needs_readings")]
    problems = [one for one in remarks_on(found) if one.tone == "alert"] if found else []
    return [Remark("alert", text, "files") for text in lacking] + problems


def _map(site: Site, draft: Draft, found: Review | None) -> NetworkMap | None:
    """Return the network, with as much on it as could be read. The review says what is wrong with the rest."""
    with suppress(LeaklocError):
        if model := draft.file("model"):
            placed = [(one.name, one.kind, one.element) for one in found.loggers] if found else []
            crs = draft.district.description.crs if draft.district else None
            return logger_map(site.model(model).network, placed, found.streets if found else (), crs)
    return None


def _page(site: Site, draft: Draft, step: str, request: Request, posted: Values, errors: dict[str, str]) -> Response:
    has_files = bool(draft.file("model") or draft.files("readings"))
    if not has_files and step != "files":
        return go(draft.address("files"))
    found, last = draft.review() if has_files else None, _last_job(site, draft)
    checking = _checking(site, draft, step) if has_files and found is None else None
    shown_map = _map(site, draft, found)
    obstacles = _obstacles(draft, found) if has_files else []
    remarks = obstacles + [one for one in (remarks_on(found) if found else ()) if one.tone != "alert"]
    context = {
        "draft": draft,
        "step": step,
        "steps": list(_STEPS),
        "has_files": has_files,
        "found": found,
        "checking": checking,
        "failed": last if last and last.call and last.error else None,
        "remarks": remarks,
        "counts": Counter((one.step, one.tone) for one in remarks),
        "errors": errors,
        "was_discarded": "discarded" in request.query_params and draft.is_untouched,
        **_STEPS[step].shown(draft, found, posted, errors),
    }
    status = 422 if errors else 200
    return page(
        request, f"setup_{step}.html", status, district=draft.district, tab="settings", map=shown_map, **context
    )
