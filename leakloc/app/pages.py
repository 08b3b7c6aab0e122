"""Rendering a screen, with the reports' own templates, styles and map."""

import re
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse

from leakloc.app.forms import Field
from leakloc.app.jobs import Job
from leakloc.app.site import Site, worded
from leakloc.districts.folder import District
from leakloc.messages import language, languages, number, say, speaking
from leakloc.reports.common.page import environment as reports_environment
from leakloc.reports.run.words import percent_text
from leakloc.reports.status.words import money
from leakloc.version import __version__


def address(*parts: object, **query: object) -> str:
    """Return the address of a screen: `address("districts", name, "search", job=...)`. Empty values are left out."""
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return "/" + "/".join(quote(str(part), safe="") for part in parts) + (f"?{urlencode(given, True)}" if given else "")


def district_address(district: District, *parts: object, **query: object) -> str:
    return address("districts", district.folder.name, *parts, **query)


def go(to: str) -> RedirectResponse:
    return RedirectResponse(to, 303)


def follow(job: Job) -> RedirectResponse:
    """Go to a job's progress. From there the page moves on to its `then`, or back to its `form` with the error."""
    return go(address("jobs", job.id))


def page(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """Return a screen. The shell uses `district`, its `tab`, and `map`, which is a `NetworkMap`."""
    site: Site = request.app.state.site
    jobs = site.jobs.all()
    shell = {
        "district": None,
        "tab": "",
        "map": None,
        "folder": site.workspace.root,
        "district_names": site.workspace.district_names(),
        "active_jobs": [job for job in jobs if job.is_active],
        "here": request.url.path,
        "query": request.query_params,
        "done": next((job for job in jobs if job.id == request.query_params.get("done") and job.answer), None),
    }
    return HTMLResponse(_environment().get_template(template).render(shell | context), status)


def _language_names() -> dict[str, str]:
    names = {}
    for lang in languages():
        with speaking(lang):
            names[lang] = str(say("app.language_name"))
    return names


@cache
def _environment() -> jinja2.Environment:
    reports = reports_environment()
    assert reports.loader
    own = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = reports.overlay(loader=jinja2.ChoiceLoader([own, jinja2.PrefixLoader({"reports": reports.loader})]))
    environment.filters = {**reports.filters, "worded": worded}
    environment.globals = {
        **reports.globals,
        **{one.__name__: one for one in (address, district_address, language, number, worded, Field)},
        "money": money,
        "percent_text": percent_text,
        "is_plain_date": lambda text: re.fullmatch(r"(\d{4}-\d\d-\d\d)?", text),
        "language_names": _language_names,
        "version": __version__,
    }
    return environment
