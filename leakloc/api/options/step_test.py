"""The options of `step_test`."""

from typing import Annotated, Any

from pydantic import Field

from leakloc.api.options.common import FlowTables, Names, Table
from leakloc.measurements.options import BASELINE_PERIOD, DEFAULT_OPTIONS, ReadingOptions
from leakloc.options import Flag, Number, options_model

_NOT_FOR_FLOWS = ("pressure_unit", "level_unit", "heads", "model_start", "column_order", *BASELINE_PERIOD)


@options_model
class StepTestOptions:
    flows: FlowTables
    closures: Annotated[Any, Flag("CLOSURES", positional=True)]
    inflow: Names = None
    outflow: Names = None
    plan: Annotated[Any, Flag("RESULT", names=("--plan", "--result"))] = None
    valves: Table = None
    settle_minutes: Annotated[Number, Field(ge=0), Flag("MINUTES")] = 2.0
    reading: Annotated[ReadingOptions, Flag(group="reading", without=_NOT_FOR_FLOWS)] = DEFAULT_OPTIONS
