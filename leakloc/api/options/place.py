"""The options of `place`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import CalibrationFolder, ModelFile, NamesOrTable, SettingsFile
from leakloc.evolution.settings import GeneticSettings
from leakloc.options import Flag, Number, Seed, Several, Whole, options_model
from leakloc.options.crs import Crs


@options_model
class PlaceOptions:
    model: ModelFile
    count: Annotated[Whole, Field(ge=1), Flag("N")]
    keep: NamesOrTable = ()
    candidates: NamesOrTable = None
    meters: Annotated[Any, Flag("A,B", names=("--meters", "--flows"), empty=("--no-meters", "--no-flows"))] = None
    levels: Annotated[bool, Flag()] = True
    baseline: Annotated[bool, Flag()] = True
    leak_m3h: Annotated[
        Several[Annotated[Number, Field(ge=0.001)]] | None, Field(min_length=1), Flag("M3H", names=("--leak-flow",))
    ] = None
    settings: SettingsFile = None
    calibration: CalibrationFolder = None
    genetic: GeneticSettings | None = None
    crs: Crs | None = None
    seed: Seed = 0
