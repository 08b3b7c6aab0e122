"""The options of `init`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import DistrictFolder, ModelFile, Names, Table, paths
from leakloc.measurements.options import BASELINE_PERIOD, DEFAULT_OPTIONS, ReadingOptions, refuse_periods
from leakloc.options import Flag, Name, Number, options_model
from leakloc.options.crs import Crs
from leakloc.options.files import NearbyPath


@options_model
class InitOptions:
    district: DistrictFolder
    model: ModelFile
    readings: Annotated[Any, Flag("READINGS", positional=True, gather=paths)]
    name: Annotated[Name | None, Flag("NAME")] = None
    sensors: Table = None
    settings: Annotated[NearbyPath | None, Flag("FILE.toml")] = None
    streets: Table = None
    crs: Crs | None = None
    inflow: Names = None
    outflow: Names = None
    night: Annotated[str, Flag("FROM-TO")] = "01:00-04:00"
    cost_per_m3: Annotated[Number | None, Field(ge=0), Flag("COST")] = None
    currency: Annotated[str, Flag("NAME")] = ""
    reading: Annotated[ReadingOptions, Flag(group="reading", without=("column_order", *BASELINE_PERIOD))] = (
        DEFAULT_OPTIONS
    )

    def __post_init__(self) -> None:
        refuse_periods(self.reading, BASELINE_PERIOD)
