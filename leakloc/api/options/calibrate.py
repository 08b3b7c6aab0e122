"""The options of `calibrate`."""

from typing import Annotated

from pydantic import BeforeValidator

from leakloc.api.options.common import ModelFile, NamesOrTable, PressureTables, SettingsFile, Tables
from leakloc.inference.settings import Quantities
from leakloc.measurements.options import BASELINE_PERIOD, DEFAULT_OPTIONS, ReadingOptions
from leakloc.options import Flag, OneOf, Seed, options_model
from leakloc.options.crs import Crs


def _words(given: object) -> object:
    return given.replace(",", " ").split() if isinstance(given, str) else given


@options_model
class CalibrateOptions:
    model: ModelFile
    pressures: PressureTables
    flows: Tables = None
    sensors: NamesOrTable = None
    fit: Annotated[Quantities | None, BeforeValidator(_words), Flag("A,B")] = None
    settings: SettingsFile = None
    method: Annotated[str, OneOf(("local", "global")), Flag("local|global")] = "local"
    crs: Crs | None = None
    seed: Seed = 0
    reading: Annotated[ReadingOptions, Flag(group="reading", without=BASELINE_PERIOD)] = DEFAULT_OPTIONS
