"""The option that names the coordinate system of a model."""

import re
from typing import Annotated

from pydantic import BeforeValidator

from leakloc.messages import say
from leakloc.options import Flag, WrongValueError


def _epsg_code(given: object) -> str:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if not (code := re.fullmatch(r"(?:EPSG\s*:*\s*)?([1-9]\d{3,5})", str(given).strip(), re.IGNORECASE)):
        raise WrongValueError(say("options.an_epsg_code"), say("options.where_epsg_codes_are"))
    try:
        system = CRS.from_epsg(code[1])
    except CRSError:
        system = None
    if system is None or not (system.is_projected or system.is_geographic):
        raise WrongValueError(say("options.a_map_system"), say("options.where_epsg_codes_are"))
    return f"EPSG:{code[1]}"


Crs = Annotated[str, BeforeValidator(_epsg_code), Flag("EPSG:N")]
