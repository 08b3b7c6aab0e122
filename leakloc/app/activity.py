"""The screens of jobs: one job's progress, and the list of all."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response

from leakloc.app.jobs import Job
from leakloc.app.maps import district_map
from leakloc.app.pages import follow, go, page
from leakloc.app.site import TheSite, worded
from leakloc.errors import LeaklocError

router = APIRouter()
_MAX_LISTED = 100


@router.get("/jobs")
def all_jobs(site: TheSite, request: Request) -> Response:
    return page(request, "jobs.html", jobs=site.jobs.all()[:_MAX_LISTED])


@router.get("/jobs/{name}")
def one_job(site: TheSite, request: Request, name: str) -> Response:
    job = site.jobs.get(name)
    again = job.form and _extended(job.form, "job", job)
    if job.state == "done" and job.then:
        return go(_extended(job.then, "done", job))
    if job.state == "failed" and again:
        return go(again)
    shown: dict[str, Any] = {}
    with suppress(LeaklocError):  # the district may be gone, or not yet made
        district = site.workspace.district(job.district or "")
        shown = {"district": district, "map": district_map(site, district)}
    return page(request, "job.html", job=job, again=again, **shown)


def _extended(to: str, key: str, job: Job) -> str:
    return f"{to}{'&' if '?' in to else '?'}{key}={job.id}"


@router.get("/jobs/{name}/progress")
def progress(site: TheSite, name: str) -> dict[str, Any]:
    if not (job := site.jobs.get(name)).is_active:
        return {"active": False, "state": job.state}
    stage, percent = site.jobs.progress(job)
    return {"active": True, "state": job.state, "stage": worded(stage), "percent": percent}


@router.post("/jobs/{name}/cancel")
def cancel(site: TheSite, name: str) -> Response:
    site.jobs.cancel(job := site.jobs.get(name))
    return follow(job)
