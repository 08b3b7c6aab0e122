"""The options of `place`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import CalibrationFolder, ModelFile, NamesOrTable, SettingsFile
from leakloc.errors import InputError
from leakloc.evolution.settings import GeneticSettings
from leakloc.messages import say
from leakloc.options import Flag, Number, Seed, Several, Whole, options_model
from leakloc.options.crs import Crs


@options_model
class PlaceOptions:
    model: ModelFile = None
    count: Annotated[Whole | None, Field(ge=1), Flag("N")] = None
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
    around: Annotated[Any, Flag("RESULT", "around")] = None
    move: Annotated[Whole, Field(ge=0), Flag("N", "around")] = 0
    days: Annotated[Whole, Field(ge=1, le=6), Flag("N", "around")] = 1
    offset_m: Annotated[Number | None, Field(ge=0, le=50), Flag("M", "around")] = None

    def __post_init__(self) -> None:
        if self.around is not None:
            if self.move > (self.count or self.move):
                raise InputError(say("around.move_above_count", move=self.move))
        elif self.model is None or self.count is None:
            raise InputError(say("place.needs_model" if self.model is None else "place.needs_count"))
        elif self.move or self.days > 1 or self.offset_m is not None:
            raise InputError(say("around.needed"))
