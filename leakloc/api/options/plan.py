"""The options of `plan`."""

import re
from datetime import time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from leakloc.api.options.common import Names, NamesOrTable, Table
from leakloc.messages import say
from leakloc.options import Flag, Number, Seed, Whole, WrongValueError, options_model


def _clock_time(given: object) -> str:
    text = given.strftime("%H:%M") if isinstance(given, time) else str(given).strip()
    if not (found := re.fullmatch(r"([01]?\d|2[0-3])\s*[:hH]\s*([0-5]\d)?(?::00)?", text)):
        raise WrongValueError(say("plan.a_clock_time"))
    return f"{int(found[1]):02}:{found[2] or '00'}"


@options_model
class PlanOptions:
    result: Annotated[Any, Flag("RESULT", positional=True)]
    valves: Table = None
    assume_valves: Annotated[bool, Flag()] = False
    steps: Annotated[Whole, Field(ge=0, le=8), Flag("N")] = 4
    max_valves: Annotated[Whole, Field(ge=1, le=30), Flag("N")] = 10
    min_pressure_m: Annotated[Number, Field(ge=0, le=200), Flag("M")] = 15.0
    start: Annotated[str, BeforeValidator(_clock_time), Flag("HH:MM")] = "00:00"
    valve_minutes: Annotated[Number, Field(ge=0, le=30), Flag("MINUTES", names=("--valve-minutes",))] = 3.0
    meters: Names = None
    isolate: NamesOrTable = None
    seed: Seed = 0
