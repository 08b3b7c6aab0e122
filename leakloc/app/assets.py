"""Scripts and styles: the app's own, the reports', and Leaflet's."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

from leakloc.reports.common.page import environment

router = APIRouter()
_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_SHARED = {"leaflet.js": "leaflet_file", "leaflet.css": "leaflet_file", "map.js": "own_file", "page.css": "own_file"}


@router.get("/static/{name}")
def asset(name: str) -> Response:
    if name in _SHARED:
        text = environment().globals[_SHARED[name]](name)  # type: ignore[operator]
    elif name in {path.name for path in _STATIC.iterdir()}:
        text = (_STATIC / name).read_text("utf-8")
    else:
        raise HTTPException(404)
    return Response(text, media_type=_TYPES[Path(name).suffix])
