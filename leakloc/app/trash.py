"""Deleting a district or a result, which only moves it aside."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from fastapi import APIRouter, Request, Response

from leakloc.app.pages import address, go, page
from leakloc.app.saved import saved_at
from leakloc.app.site import Posted, TheSite
from leakloc.app.workspace import NotFoundError, Workspace
from leakloc.errors import InputError
from leakloc.messages import say

router = APIRouter()
FORMAT = 1
_RECORD = "origin.json"


@dataclass(frozen=True)
class Deleted:
    folder: Path  # which holds the record, and the thing itself under its own name
    path: str
    time: datetime


def _deleted(workspace: Workspace, name: str) -> Deleted | None:
    try:
        folder = workspace.inside(workspace.state("trash") / name)
        keys = json.loads(workspace.inside(folder / _RECORD).read_bytes())
        is_whole = keys["format"] == FORMAT and (folder / Path(keys["path"]).name).exists()
        return Deleted(folder, keys["path"], datetime.fromisoformat(keys["time"])) if is_whole else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


@router.get("/trash")
def show(site: TheSite, request: Request) -> Response:
    trash = site.workspace.state("trash")
    found = [_deleted(site.workspace, path.name) for path in sorted(trash.iterdir(), reverse=True)]
    return page(request, "trash.html", items=list(filter(None, found)), trash=trash)


@router.post("/trash")
def delete(site: TheSite, posted: Posted) -> Response:
    workspace, path = site.workspace, "".join(posted.get("path", ()))
    owner, names = path.partition("/")[0], workspace.district_names()
    if path in names:
        back: tuple[str, ...] = ()
        if any(job.is_active and job.district in (path, None) for job in site.jobs.all()):
            raise InputError(say("app.busy"))
    else:
        if (saved := saved_at(workspace, path)).is_in_use or saved.folder == workspace.root:
            raise InputError(say("app.in_use"))
        path, back = saved.path, ("districts", owner, "results") if owner in names else ("plan",)
    now, source = datetime.now(), workspace.root / path
    (folder := workspace.state("trash") / f"{now:%Y%m%d-%H%M%S-%f}").mkdir()
    (folder / _RECORD).write_text(json.dumps({"format": FORMAT, "path": path, "time": now.isoformat()}), "ascii")
    source.rename(folder / source.name)
    return go(address(*back, deleted=folder.name))


@router.post("/trash/{name}/restore")
def restore(site: TheSite, name: str) -> Response:
    if not re.fullmatch(r"[\d-]+", name) or not (item := _deleted(site.workspace, name)):
        raise NotFoundError(say("app.not_in_trash"))
    home, is_district = site.workspace.inside(item.path), "/" not in item.path
    if not home.parent.is_dir():
        raise InputError(say("app.restore_district_first", path=item.path))
    source = item.folder / home.name
    if home.exists():
        home = site.workspace.new_district(home.name) if is_district else home.with_name(f"{home.name}-{name}")
    source.rename(home)
    (item.folder / _RECORD).unlink()
    item.folder.rmdir()
    parts = site.workspace.relative(home).split("/")
    return go(
        address("districts" if home.name in site.workspace.district_names() and is_district else "results", *parts)
    )
