"""The screens of saved results: the list, one result on the map, and its files."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

import leakloc
from leakloc.app import views
from leakloc.app.calibrations import keep_aside, repeating_call
from leakloc.app.jobs import Job
from leakloc.app.maps import district_map, stretch_rows
from leakloc.app.pages import address, go, page
from leakloc.app.saved import Saved, saved_at, saved_in
from leakloc.app.site import Site, TheDistrict, TheSite, worded
from leakloc.app.workspace import NotFoundError
from leakloc.districts.folder import CALIBRATION, District
from leakloc.errors import InputError
from leakloc.messages import language, say

router = APIRouter()
# A report holds its own scripts and pictures. It may show a map's tiles if asked to, and reach nothing else.
REPORT_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data: https: http:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
}


def jobs_by_digest(site: Site) -> dict[str, Job]:
    made = (job for job in reversed(site.jobs.all()) if isinstance(job.answer, dict) and job.answer.get("digest"))
    return {job.answer["digest"]: job for job in made}


def listed(site: Site, results: list[Saved]) -> list[tuple[Saved, str]]:
    """Return each result with the first line of its summary that tells it from others, if the app made it."""
    jobs = jobs_by_digest(site)
    summaries = (worded(jobs[one.digest].answer["summary"]) if one.digest in jobs else "" for one in results)
    return [
        (one, "".join(text.splitlines()[bool(one.verdict) :][:1])) for one, text in zip(results, summaries, strict=True)
    ]


def _owner(site: Site, saved: Saved) -> District | None:
    name = saved.path.partition("/")[0]
    return site.workspace.district(name) if name in site.workspace.district_names() else None


@router.get("/districts/{name}/results")
def all_results(site: TheSite, district: TheDistrict, request: Request) -> Response:
    results = listed(site, saved_in(site.workspace, district.folder))
    drawing = district_map(site, district)
    return page(request, "results.html", district=district, tab="results", map=drawing, results=results)


@router.get("/results/{path:path}")
def one_result(site: TheSite, request: Request, path: str, drawn: int = 0) -> Response:
    saved = saved_at(site.workspace, path)
    district, job = _owner(site, saved), jobs_by_digest(site).get(saved.digest)
    view = site.ask(views.view, saved.folder, saved.digest, language())
    call = job.call if job else repeating_call(site, district) if district and saved.is_in_use else None
    drawing = view.maps[drawn % len(view.maps)][1] if view.maps else None
    shown: dict[str, Any] = {"district": district, "tab": "results", "map": drawing, "drawn": drawn}
    shown["stretches"] = stretch_rows(view.search.routes) if view.search else []
    return page(request, "result.html", saved=saved, view=view, job=job, call=call, **shown)


@router.get("/pictures/{number}/{path:path}")
def picture(site: TheSite, number: int, path: str) -> Response:
    saved = saved_at(site.workspace, path)
    return Response(site.ask(views.picture, saved.folder, saved.digest, language(), number), media_type="image/png")


@router.get("/files/{path:path}")
def file(site: TheSite, path: str) -> Response:
    wanted = site.workspace.inside(path)
    if wanted not in saved_at(site.workspace, wanted.parent).files():
        raise NotFoundError(say("app.no_page"))
    if wanted.suffix == ".html":
        return FileResponse(wanted, media_type="text/html", headers=REPORT_HEADERS)
    return FileResponse(wanted, media_type="application/octet-stream", filename=wanted.name)


@router.post("/calibrations/{path:path}")
def use_calibration(site: TheSite, path: str) -> Response:
    saved = saved_at(site.workspace, path)
    if saved.command != "calibrate" or not (district := _owner(site, saved)):
        raise NotFoundError(say("app.no_page"))
    if any(job.is_active and job.district == district.folder.name for job in site.jobs.all()):
        raise InputError(say("app.busy"))
    keep_aside(site.workspace, district)
    site.ask(_save_again, saved.folder, district.folder / CALIBRATION)
    return go(address("districts", district.folder.name))


def _save_again(source: Path, target: Path) -> None:
    leakloc.load(source).save(target)
