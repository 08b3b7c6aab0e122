"""The web server, which listens on loopback only."""

import os
import secrets
import signal
import socket
import sys
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Thread

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from leakloc.app import (
    activity,
    assets,
    example,
    home,
    launch,
    leaks,
    readings,
    records,
    results,
    trash,
    uploads,
)
from leakloc.app.guard import Guard
from leakloc.app.pages import page
from leakloc.app.setup import screens as setup
from leakloc.app.site import Site
from leakloc.app.workspace import NotFoundError, Workspace
from leakloc.districts.folder import Folder, is_district
from leakloc.errors import InputError, LeaklocError, explain_os_error
from leakloc.messages import language, say
from leakloc.messages.catalogue import ENGLISH
from leakloc.reports.common.output import check_destination

_SCREENS = (
    assets,
    uploads,
    activity,
    home,
    setup,
    readings,
    example,
    leaks,
    records,
    results,
    trash,
    launch,  # last, since it takes any address of a district that is left
)
_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 8417
_STATUSES: dict[type, int] = {NotFoundError: 404, uploads.TooLargeError: 413}


def serve(folder: Folder, port: int | None, *, announce: Callable[[str], None], opens_browser: bool) -> None:
    """Serve the app until Ctrl-C. Without a port it takes the usual one, or else a free one."""
    if is_district(folder):
        raise InputError(say("app.folder_is_district", folder=os.fspath(folder)))
    check_destination(folder)
    with _listener(port) as listener, closing(Site(Workspace(folder))) as site:
        key, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        guarded = Guard(_application(site), key, port, None if language() == ENGLISH else language())
        settings = uvicorn.Config(
            guarded, log_level="error", lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=2
        )
        address = f"http://{_LOOPBACK}:{port}/?key={key}"
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that either way the jobs are closed
        with suppress(KeyboardInterrupt):
            announce(say("app.started", folder=str(site.workspace.root), address=address))
            if opens_browser:
                Thread(target=webbrowser.open, args=[address], daemon=True).start()
            uvicorn.Server(settings).run([listener])


def _listener(port: int | None) -> socket.socket:
    listener = socket.socket()
    # On Windows, SO_REUSEADDR would let another program take the same port.
    sharing = socket.SO_EXCLUSIVEADDRUSE if sys.platform == "win32" else socket.SO_REUSEADDR  # type: ignore[attr-defined]
    listener.setsockopt(socket.SOL_SOCKET, sharing, 1)
    try:
        listener.bind((_LOOPBACK, _USUAL_PORT if port is None else port))
        listener.listen()
    except OSError:
        listener.close()
        if port is None:
            return _listener(0)
        raise InputError(say("app.port_taken", port=str(port))) from None
    return listener


def _application(site: Site) -> FastAPI:
    application = FastAPI(openapi_url=None)
    application.state.site = site
    for screen in _SCREENS:
        application.include_router(screen.router)
    for kind in (LeaklocError, OSError, HTTPException, RequestValidationError, Exception):
        application.add_exception_handler(kind, _refusal)
    return application


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, LeaklocError):
        status, message = _STATUSES.get(type(error), 400), error.message
    elif isinstance(error, OSError):
        status, message = 400, explain_os_error(error)
    elif isinstance(error, HTTPException | RequestValidationError):
        status, message = getattr(error, "status_code", 400), say("app.no_page")
    else:
        status, message = 500, say("app.unforeseen", error=repr(error))
    if "text/html" in request.headers.get("accept", ""):
        return page(request, "refusal.html", status, message=message)
    return JSONResponse({"error": message}, status)
