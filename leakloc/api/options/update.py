"""The options of `update`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import Districts, paths
from leakloc.measurements.options import Moment
from leakloc.options import Flag, Whole, options_model


@options_model
class UpdateOptions:
    districts: Districts
    files: Annotated[Any, Flag("FILE", names=("--file",), gather=paths)] = None
    start: Annotated[Moment, Flag("DATE", names=("--from",))] = None
    end: Annotated[Moment, Flag("DATE", names=("--to",))] = None
    calibrate: Annotated[bool, Flag()] = False
    read_again: Annotated[bool, Flag()] = False
    workers: Annotated[Whole | None, Field(ge=1, le=1024), Flag("N")] = None
