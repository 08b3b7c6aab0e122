"""The options of `monitor`."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import (
    CalibrationFolder,
    FlowTables,
    Names,
    NamesOrTable,
    SettingsFile,
    Table,
    Tables,
    numbers_by_name,
)
from leakloc.measurements.options import BASELINE_PERIOD, DEFAULT_OPTIONS, ReadingOptions
from leakloc.options import Flag, Name, Number, Positive, Seed, options_model
from leakloc.options.crs import Crs

_areas = partial(numbers_by_name, name="tank_areas_m2", example="T1=200")


@options_model
class MonitorOptions:
    flows: FlowTables
    inflow: Names = None
    outflow: Names = None
    levels: Tables = None
    tank_areas_m2: Annotated[dict[Name, Positive] | None, Flag("TANK=M2", names=("--tank-area",), gather=_areas)] = None
    night: Annotated[str, Flag("FROM-TO")] = "01:00-04:00"
    night_use_m3h: Annotated[Number, Field(ge=0), Flag("M3H")] = 0.0
    night_day_factor_h: Annotated[Number | None, Field(ge=2, le=100), Flag("H")] = None
    leak_exponent: Annotated[Number, Field(ge=0, le=3), Flag("N")] = 1.0
    model: Annotated[Any, Flag("MODEL.inp")] = None
    pressures: Tables = None
    sensors: NamesOrTable = None
    settings: SettingsFile = None
    calibration: CalibrationFolder = None
    streets: Table = None
    crs: Crs | None = None
    skip_old_searches: Annotated[bool, Flag()] = False
    seed: Seed = 0
    reading: Annotated[ReadingOptions, Flag(group="reading", without=("column_order", *BASELINE_PERIOD))] = (
        DEFAULT_OPTIONS
    )
