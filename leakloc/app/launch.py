"""The screens from which a search, a calibration or a study is started."""

from contextlib import suppress

from fastapi import APIRouter, Request, Response

from leakloc.app import views
from leakloc.app.calibrations import keep_aside
from leakloc.app.example import example_file
from leakloc.app.forms import Field, Form, Values
from leakloc.app.maps import district_map
from leakloc.app.nights import night_chart
from leakloc.app.pages import address, district_address, follow, page
from leakloc.app.register import standing
from leakloc.app.results import listed
from leakloc.app.saved import saved_at, saved_in
from leakloc.app.site import Posted, RefusedError, Site, TheDistrict, TheSite
from leakloc.app.tasks import TASKS, Task
from leakloc.app.workspace import NotFoundError
from leakloc.districts.folder import CALIBRATION, District
from leakloc.messages import joined, language, number, say
from leakloc.reports.common.network_map import NetworkMap

router = APIRouter()
_EARLIER_SHOWN = 3


def _task(name: str, district: District | None) -> Task:
    if name not in TASKS or (TASKS[name].needs_district and not district):
        raise NotFoundError(say("app.no_page"))
    return TASKS[name]


def _address(task: Task, district: District | None) -> str:
    return district_address(district, task.name) if district else address("plan", task.name)


def _source_field(site: Site, district: District | None, task: Task, form: Form) -> Field | None:
    """Return the choice among the earlier results that a task can start from."""
    if not district or not task.starts_from:
        return None
    found = saved_in(site.workspace, district.folder, task.sources)
    choices = {
        one.path: joined(one.title, number(one.time), separator=", ") for one in found if one.verdict != "no_leak"
    }
    return Field(
        key=task.starts_from,
        label=say("app.start_from"),
        kind="choice",
        value="".join(form.values.get(task.starts_from, ())[:1]),
        choices=choices if task.needs_source else {"": say("app.no_source"), **choices},
        error=form.errors.get(task.starts_from, ""),
    )


def _screen(site: Site, district: District | None, request: Request, task: Task, form: Form) -> Response:
    left_out = [*task.hidden, *(task.given if district else ())]
    owner = district.folder if district else site.workspace.root
    earlier = saved_in(site.workspace, owner, [task.saves])[:_EARLIER_SHOWN]
    source = _source_field(site, district, task, form)
    example = {key: example_file(district, name) for key, name in task.example.items()}
    return page(
        request,
        "task.html",
        422 if request.method == "POST" else 200,
        district=district,
        tab=task.tab,
        map=district and _map(site, district, source),
        nights=district and "reading__start" in task.first and night_chart(standing(site, district).overview),
        task=task,
        siblings=[one for one in TASKS.values() if one.tab == task.tab == "search"],
        form=form,
        source=source,
        first=[form[key] for key in task.first if key not in left_out],
        others=form.fields(without=[*left_out, *task.first]),
        example=example if all(example.values()) else {},
        earlier=listed(site, earlier),
    )


def _map(site: Site, district: District, source: Field | None) -> NetworkMap:
    """Return the map of the result that the task starts from, or else the district's."""
    if source and (path := source.value if source.value in source.choices else next(iter(source.choices), "")):
        saved = saved_at(site.workspace, path)
        with suppress(RefusedError):  # the job says what is wrong with it
            if maps := site.ask(views.view, saved.folder, saved.digest, language()).maps:
                return maps[0][1]
    return district_map(site, district)


def _open(site: Site, district: District | None, request: Request, name: str) -> Response:
    task = _task(name, district)
    form = site.opened_form(task.job, request)
    if district and "job" not in request.query_params:
        form.values = {key: [word] for key, word in task.suggest(site, district).items() if word} | form.values
    return _screen(site, district, request, task, form)


def _start(site: Site, district: District | None, request: Request, name: str, posted: Values) -> Response:
    task, workspace = _task(name, district), site.workspace
    form = Form(task.job, posted)
    out = workspace.new_result(district.folder if district else None, task.saves)
    if district and task.job == "calibrate":
        out = district.folder / CALIBRATION
    fixed = task.fixed(district)
    if task.starts_from and (source := "".join(posted.get(task.starts_from, ())[:1])):
        fixed[task.starts_from] = saved_at(workspace, source).folder
    if not (call := form.checked(workspace, out, **fixed)):
        return _screen(site, district, request, task, form)
    if district and task.job == "calibrate":
        keep_aside(workspace, district)
    facts = {"form": _address(task, district), "then": address("results", *workspace.relative(out).split("/"))}
    title = say(f"app.task.{task.name}")
    return follow(site.jobs.start_call(call, title, form, district=district and district.folder.name, **facts))


def _choice(site: Site, district: District | None, request: Request) -> Response:
    tasks = [one for one in TASKS.values() if one.tab == "plan" and (district or not one.needs_district)]
    return page(
        request,
        "plan.html",
        district=district,
        tab="plan",
        map=district and district_map(site, district),
        tasks=[(one.name, _address(one, district)) for one in tasks],
        results=[] if district else listed(site, saved_in(site.workspace, site.workspace.root)),
    )


@router.get("/plan")
def choose_alone(site: TheSite, request: Request) -> Response:
    return _choice(site, None, request)


@router.get("/plan/{task}")
def open_alone(site: TheSite, request: Request, task: str) -> Response:
    return _open(site, None, request, task)


@router.post("/plan/{task}")
def start_alone(site: TheSite, request: Request, task: str, posted: Posted) -> Response:
    return _start(site, None, request, task, posted)


@router.get("/districts/{name}/plan")
def choose(site: TheSite, district: TheDistrict, request: Request) -> Response:
    return _choice(site, district, request)


@router.get("/districts/{name}/{task}")
def open_task(site: TheSite, district: TheDistrict, request: Request, task: str) -> Response:
    return _open(site, district, request, task)


@router.post("/districts/{name}/{task}")
def start(site: TheSite, district: TheDistrict, request: Request, task: str, posted: Posted) -> Response:
    return _start(site, district, request, task, posted)
