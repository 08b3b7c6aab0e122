"""The screens of jobs: one job's progress, and the list of all."""

from typing import Any

from fastapi import APIRouter, Request, Response

from leakloc.app.pages import address, follow, go, page
from leakloc.app.site import TheSite, worded

router = APIRouter()
_MAX_LISTED = 100


@router.get("/jobs")
def all_jobs(site: TheSite, request: Request) -> Response:
    return page(request, "jobs.html", jobs=site.jobs.all()[:_MAX_LISTED])


@router.get("/jobs/{name}")
def one_job(site: TheSite, request: Request, name: str) -> Response:
    job = site.jobs.get(name)
    again = job.form and job.form + ("&" if "?" in job.form else "?") + address(job=job.id).partition("?")[2]
    if job.state == "done" and job.then:
        return go(job.then)
    if job.state == "failed" and again:
        return go(again)
    return page(request, "job.html", job=job, again=again)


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
