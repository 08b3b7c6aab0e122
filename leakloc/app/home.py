"""The first screen."""

from fastapi import APIRouter, Request, Response

from leakloc.app.pages import page

router = APIRouter()


@router.get("/")
def home(request: Request) -> Response:
    return page(request, "shell.html")
