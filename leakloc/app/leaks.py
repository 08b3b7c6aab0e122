"""A district's own screen: its leaks on the map, and new exports."""

from fastapi import APIRouter, Request, Response

from leakloc.app.calls import Call
from leakloc.app.example import next_week
from leakloc.app.forms import Form
from leakloc.app.maps import district_map
from leakloc.app.nights import night_chart
from leakloc.app.pages import address, district_address, follow, page
from leakloc.app.register import TONES, standing, waiting_exports
from leakloc.app.site import Posted, Site, TheDistrict, TheSite
from leakloc.districts.folder import District
from leakloc.messages import say

router = APIRouter()


def _screen(site: Site, district: District, request: Request, form: Form, status: int = 200) -> Response:
    now = standing(site, district)
    return page(
        request,
        "leaks.html",
        status,
        district=district,
        tab="leaks",
        map=district_map(site, district),
        now=now,
        tones=TONES,
        nights=night_chart(now.overview),
        form=form,
        waiting=waiting_exports(district, now),
        example_week=next_week(district, now),
    )


@router.get("/districts/{name}")
def show(site: TheSite, district: TheDistrict, request: Request) -> Response:
    return _screen(site, district, request, site.opened_form("update", request))


@router.post("/districts/{name}")
def update(site: TheSite, district: TheDistrict, request: Request, posted: Posted) -> Response:
    form, here = Form("update", posted), district_address(district)
    if "needs_files" in posted and not form["files"].files:
        form.errors["files"] = say("app.choose_a_file")
    if not (call := form.checked(site.workspace, districts=district.folder)):
        return _screen(site, district, request, form, 422)
    title = say("app.update_job" if "files" in call.typed else "app.refresh_job")
    return follow(site.jobs.start_call(call, title, form, district=district.folder.name, form=here, then=here))


@router.post("/districts/{name}/register")
def save_register(site: TheSite, district: TheDistrict) -> Response:
    out = site.workspace.relative(site.workspace.new_result(district.folder, "status"))
    call, then = Call("status", {"districts": [district.folder.name]}, out), address("results", *out.split("/"))
    return follow(site.jobs.start_call(call, say("app.result.status"), district=district.folder.name, then=then))
