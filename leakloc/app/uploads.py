"""Files from the browser, streamed into `uploads`, where a command can name them."""

import secrets
import shutil
from datetime import date
from pathlib import Path

from fastapi import APIRouter, Request
from starlette.requests import ClientDisconnect

from leakloc.app.site import TheSite
from leakloc.app.workspace import UPLOADS, file_name
from leakloc.errors import InputError
from leakloc.hydraulics.inp.vetting import MAX_BYTES
from leakloc.measurements.files.limits import MAX_TEXT_BYTES, MAX_WORKBOOK_BYTES
from leakloc.messages import say
from leakloc.reports.common.staging import clear_leftovers, staging_folder

router = APIRouter()
_LIMITS = dict.fromkeys((".inp", ".toml"), MAX_BYTES)
_LIMITS |= dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), MAX_WORKBOOK_BYTES)


class TooLargeError(InputError):
    """An upload is larger than its reader would take."""


def _check_size(name: str, size: int) -> None:
    if size > (limit := _LIMITS.get(Path(name).suffix.casefold(), MAX_TEXT_BYTES)):
        raise TooLargeError(say("app.too_large", name=name, limit_mb=limit / 10**6))


@router.get("/uploads")
def allowed(name: str, size: int) -> dict[str, str]:
    """Refuse a file before it is sent: a browser shows no answer that comes in the middle of sending."""
    _check_size(name, size)
    return {}


@router.post("/uploads")
async def upload(site: TheSite, request: Request, name: str) -> dict[str, str]:
    """Keep the request's body as a file of that name, in a folder of its own, and return its path."""
    name, size = file_name(name), 0
    _check_size(name, int(request.headers.get("content-length", 0)))
    arrivals = site.workspace.state("arriving")
    clear_leftovers(arrivals)
    with staging_folder(arrivals) as stage:
        with (stage / name).open("wb") as file:
            try:
                async for chunk in request.stream():
                    _check_size(name, size := size + len(chunk))
                    file.write(chunk)
            except ClientDisconnect:
                return {}
        folder = site.workspace.inside(Path(UPLOADS, f"{date.today()}-{secrets.token_hex(4)}"))
        folder.mkdir(parents=True)
        shutil.move(stage / name, folder / name)
    return {"name": name, "path": site.workspace.relative(folder / name)}
