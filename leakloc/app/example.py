"""The example district, set up in one click. Its later weeks are left for the user to add."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response

import leakloc
from leakloc.app import worker
from leakloc.app.calls import Call
from leakloc.app.pages import address, follow
from leakloc.app.register import Standing
from leakloc.app.site import TheSite
from leakloc.districts.folder import District
from leakloc.messages import say
from leakloc.notes import Progress

router = APIRouter()
_NAME, _FILES = "Wrenfield", "example"
_FIRST_WEEKS = 4  # by whose end the burst is raised


def example_file(district: District | None, name: str) -> str | None:
    """Return the path of one of the example's files, if this is the example district."""
    return (
        f"{district.folder.name}/{_FILES}/{name}" if district and (district.folder / _FILES / name).is_file() else None
    )


def next_week(district: District, now: Standing) -> str | None:
    return example_file(district, _week(len(now.overview.nights) // 7 + 1))


def _week(number: int) -> str:
    return f"weekly/week-{number:02}.csv"


@router.post("/example")
def start(site: TheSite) -> Response:
    name = site.workspace.new_district(_NAME).name
    weeks = [f"{name}/{_FILES}/{_week(number)}" for number in range(1, _FIRST_WEEKS + 1)]
    typed = {"district": name, "model": f"{name}/{_FILES}/model.inp", "readings": weeks}
    call = Call("init", typed | {"cost_per_m3": "0.5", "currency": "EUR"})
    facts: dict[str, Any] = {"call": call, "district": name, "then": address("districts", name)}
    return follow(site.jobs.start(partial(_make, call), say("app.example_job"), **facts))


def _make(call: Call, progress: Progress) -> dict[str, Any]:
    progress(say("app.example_stage"), 0, 100)
    (folder := Path(call.typed["district"])).mkdir()
    try:
        leakloc.example().save(folder / _FILES)
        return worker.carry_out(call, progress)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
