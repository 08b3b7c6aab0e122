"""The options of the command `app`."""

from typing import Annotated

from pydantic import Field

from leakloc.api.options.common import DistrictFolder
from leakloc.options import Flag, Whole, options_model


@options_model
class AppOptions:
    folder: DistrictFolder = "."
    port: Annotated[Whole | None, Field(ge=0, le=65535), Flag("N")] = None
    browser: Annotated[bool, Flag()] = True
