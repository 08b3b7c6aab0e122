"""The first screen: the districts by what their leaks cost, and what is new in them."""

from functools import partial

from fastapi import APIRouter, Request, Response

from leakloc.app.calls import Call
from leakloc.app.maps import small_picture
from leakloc.app.news import most_pressing_first, news
from leakloc.app.nights import night_chart
from leakloc.app.pages import follow, go, page
from leakloc.app.register import Standing, sources, standing, waiting_exports
from leakloc.app.site import Site, TheDistrict, TheSite
from leakloc.districts.folder import District
from leakloc.districts.overview import ranked
from leakloc.errors import LeaklocError, explain_os_error
from leakloc.messages import say
from leakloc.reports.status.words import headline

router = APIRouter()
_STOPPED = ("crashed", "cut_off")
_LATEST_JOBS = 3  # among which one that was stopped is still news


def _districts(site: Site) -> tuple[list[tuple[District, Standing]], dict[str, str]]:
    """Return the districts in the order of their ranking, and why any other cannot be read."""
    read = {}
    broken: dict[str, str] = {}
    for name in site.workspace.district_names():
        try:
            now = standing(site, district := site.workspace.district(name))
            read[now.overview] = district, now
        except LeaklocError as error:
            broken[name] = error.message
        except OSError as error:
            broken[name] = explain_os_error(error)
    return [read[overview] for overview in ranked(list(read))], broken


def _due(districts: list[tuple[District, Standing]]) -> list[str]:
    return [one.folder.name for one, now in districts if now.has_changed or waiting_exports(one, now)]


@router.get("/")
def home(site: TheSite, request: Request) -> Response:
    (districts, broken), jobs = _districts(site), site.jobs.all()
    busy = {job.district for job in jobs if job.is_active}
    return page(
        request,
        "home.html",
        districts=[(district, now, night_chart(now.overview)) for district, now in districts],
        broken={name: reason for name, reason in broken.items() if name not in busy},
        headline=headline([now.overview for _, now in districts]) if districts else "",
        news=most_pressing_first([item for district in districts for item in news(*district)]),
        stopped=[job for job in jobs[:_LATEST_JOBS] if job.state in _STOPPED or (job is jobs[0] and job.error)],
        due=_due(districts),
    )


@router.post("/update")
def update_all(site: TheSite) -> Response:
    if not (names := _due(_districts(site)[0])):
        return go("/")
    return follow(site.jobs.start_call(Call("update", {"districts": names}), say("app.update_all"), then="/"))


@router.get("/districts/{name}/picture.svg")
def picture(site: TheSite, district: TheDistrict) -> Response:
    draw = partial(small_picture, standing(site, district).overview)
    return Response(site.remembered(("picture", district.folder), sources(district), draw), media_type="image/svg+xml")
