"""The options of `locate`."""

import math
from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import (
    CalibrationFolder,
    ModelFile,
    NamesOrTable,
    PressureTables,
    SettingsFile,
    Table,
    Tables,
)
from leakloc.errors import InputError
from leakloc.evolution.settings import GeneticSettings
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.messages import say
from leakloc.options import Flag, Number, OneOf, Seed, Whole, options_model
from leakloc.options.crs import Crs
from leakloc.simulation.options import LeakExponent


@options_model
class LocateOptions:
    model: ModelFile
    pressures: PressureTables
    flows: Tables = None
    baseline: Tables = None
    baseline_flows: Tables = None
    sensors: NamesOrTable = None
    settings: SettingsFile = None
    calibration: CalibrationFolder = None
    streets: Table = None
    valves: Table = None
    hydrants: NamesOrTable = None
    crs: Crs | None = None
    seed: Seed = 0
    method: Annotated[str, OneOf(("genetic", "dense", "correlation")), Flag("NAME", "leaks")] = "genetic"
    min_flow_m3h: Annotated[Number | None, Field(ge=0), Flag("M3H", "leaks")] = None
    max_flow_m3h: Annotated[Number | None, Field(ge=0.001), Flag("M3H", "leaks")] = None
    max_leaks: Annotated[Whole, Field(ge=1, le=20), Flag("N", "leaks")] = 3
    leak_exponent: Annotated[LeakExponent | None, Flag("N", "leaks")] = None
    candidates: Annotated[Any, Flag("FILE|A,B,C", "leaks")] = None
    candidate_pipes: Annotated[Any, Flag("FILE|A,B,C", "leaks")] = None
    bursts: Annotated[Any, Flag("FILE", "leaks")] = None
    searched: Annotated[Any, Flag("FILE|A,B,C", "leaks")] = None
    miss_probability: Annotated[Number, Field(gt=0, le=1), Flag("SHARE", "leaks")] = 0.3
    zone_probability: Annotated[Number, Field(ge=0.1, le=0.999), Flag("SHARE", "leaks")] = 0.9
    tolerance_m: Annotated[Number | None, Field(ge=1e-4), Flag("M", "leaks")] = None
    genetic: Annotated[GeneticSettings | None, Flag(group="genetic")] = None
    reading: Annotated[ReadingOptions, Flag(group="reading")] = DEFAULT_OPTIONS

    def __post_init__(self) -> None:
        if (self.min_flow_m3h or 0) > (self.max_flow_m3h or math.inf):
            raise InputError(say("options.flows_crossed", low=self.min_flow_m3h, high=self.max_flow_m3h))
