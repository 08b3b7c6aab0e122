"""The options of `size`."""

from typing import Annotated, Any

from leakloc.api.options.common import paths
from leakloc.design.options import Request, SizingOptions
from leakloc.options import Flag, options_model
from leakloc.options.crs import Crs


@options_model
class SizeOptions(SizingOptions, Request):
    model: Annotated[Any, Flag("MODEL.inp", positional=True, gather=paths)]
    catalogue: Annotated[Any, Flag("CATALOGUE", positional=True)]
    crs: Crs | None = None
    flows: Annotated[Any, Flag("FILE", "method")] = None
