"""The options of `layout`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import Table
from leakloc.design.options import METHODS, DemandForecast, Requirements, SharedSizingOptions
from leakloc.errors import InputError
from leakloc.messages import say
from leakloc.options import Flag, OneOf, Positive, Whole, options_model
from leakloc.options.crs import Crs


@options_model
class LayoutOptions(SharedSizingOptions, Requirements):
    nodes: Annotated[Any, Flag("NODES", positional=True)]
    catalogue: Annotated[Any, Flag("CATALOGUE", positional=True)] = None
    connections: Annotated[Whole, Field(ge=1), Flag("K")] = 2
    links: Table = None
    all_links: Annotated[bool, Flag()] = False
    no_bridges: Annotated[bool, Flag()] = False
    source_in_loop: Annotated[bool, Flag()] = False
    roughness: Annotated[Positive, Flag("C")] = 130.0
    crs: Crs | None = None
    method: Annotated[str | None, OneOf((*METHODS, "published")), Flag("NAME", "method")] = None
    loop_flow_m3h: Annotated[Positive | None, Flag("M3H", "method")] = None
    loop_share: Annotated[Positive | None, Field(le=1), Flag("SHARE", "method")] = None
    loop_slope_m_per_km: Annotated[Positive | None, Flag("M/KM", "method")] = None
    forecast: Annotated[DemandForecast | None, Flag(group="forecast")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.all_links and self.links is None:
            raise InputError(say("options.all_links_alone"))
