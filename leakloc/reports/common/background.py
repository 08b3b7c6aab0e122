"""The street and aerial backgrounds that a map offers. A page asks for no tile until its reader chooses one."""

import os
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.fieldwork.earth import EQUATOR_M, web_mercator_m
from leakloc.messages import say
from leakloc.reports.common.positions import Mercator

TILES_VARIABLE, CREDIT_VARIABLE = "LEAKLOC_TILES", "LEAKLOC_TILES_CREDIT"
_TILE_PIXELS = 256
_FRANCE = np.array([[-5.2, 41.3], [9.6, 51.1]])  # with Corsica
_IGN = (
    "https://data.geopf.fr/wmts?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&STYLE=normal&TILEMATRIXSET=PM"
    "&TILEMATRIX={z}&TILEROW={y}&TILECOL={x}&LAYER="
)
_WORDS = ("title", "none", "own", "address", "credit", "show", "privacy", "wrong", "failed", "served")


def background_data(mercator: Mercator, box: Floats, per_unit: float) -> dict[str, Any]:
    """Return what `map.js` needs to lay tiles under a drawing whose grid starts at the lower corner of `box`."""
    corners_m = mercator.origin + box / mercator.scale
    pixels_per_m = _TILE_PIXELS / EQUATOR_M  # at zoom 0, where one tile is the world
    return {
        "pixelsPerUnit": pixels_per_m / mercator.scale / per_unit,
        "origin": (_TILE_PIXELS / 2 + corners_m[0] * (1, -1) * pixels_per_m).tolist(),
        "providers": _providers(corners_m.mean(axis=0)),
        "own": {"address": os.environ.get(TILES_VARIABLE, ""), "credit": os.environ.get(CREDIT_VARIABLE, "")},
        "words": {word: say(f"map.background.{word}") for word in _WORDS},
    }


def _providers(middle_m: Floats) -> list[dict[str, Any]]:
    providers = [
        {
            "name": "OpenStreetMap",
            "address": "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
            "credit": say("map.background.osm_credit"),
            "link": "https://www.openstreetmap.org/copyright",
            "needsReferrer": True,  # by its usage policy, and a page that is opened as a file sends none
        }
    ]
    low, high = web_mercator_m(_FRANCE)
    if (low <= middle_m).all() and (middle_m <= high).all():
        layers = {
            say("map.background.ign_streets"): "GEOGRAPHICALGRIDSYSTEMS.PLANIGNV2&FORMAT=image/png",
            say("map.background.ign_aerial"): "ORTHOIMAGERY.ORTHOPHOTOS&FORMAT=image/jpeg",
        }
        credit = {"credit": "© IGN", "link": "https://www.ign.fr"}
        providers += [{"name": name, "address": _IGN + layer, **credit} for name, layer in layers.items()]
    return providers
