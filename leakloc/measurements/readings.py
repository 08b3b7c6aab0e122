"""Readings tied to a model's elements and clock, in SI."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.measurements.parsing.units import FLOW
from leakloc.measurements.parsing.words import Quantity

# pressure: metres above a junction's elevation in the model (the logger's own elevation is already allowed for)
# level: metres above a tank's floor        head: a reservoir's head in metres
# flow: m3/s along a link, from its first node to its second
# source: m3/s out of one reservoir         inflow: m3/s out of all reservoirs together
SensorKind = Literal["pressure", "level", "head", "flow", "source", "inflow"]
FLOW_KINDS: tuple[SensorKind, ...] = ("flow", "source", "inflow")
# constant: used, since the model explains why it does not move       unused: not asked for, or in the baseline only
LoggerStatus = Literal["used", "constant", "empty", "dead", "unmapped", "unused"]


@dataclass(frozen=True)
class Sensor:
    name: str  # as the user wrote it
    kind: SensorKind
    index: int  # of the node or link in the network; -1 for `inflow`
    accuracy: float | None = None  # one standard deviation in SI, if the user gave it
    # How the readings were converted: SI = as written x scale + shift_m.
    unit: str = field(default="", compare=False)
    scale: float = field(default=1.0, compare=False)
    shift_m: float = field(default=0.0, compare=False)


@dataclass(frozen=True)
class SensorRow:
    """A row of the sensors table."""

    logger: str
    element: str  # blank for a logger that the model has no place for
    quantity: Quantity | None
    unit: str | None
    accuracy: float | None
    accuracy_unit: str | None  # "%" of the mean reading, a unit, or None for the logger's own
    elevation_m: float | None
    place: str
    is_absolute: bool = False
    start_s: float = -np.inf  # of its stay there, on the local clock; both ends are included
    end_s: float = np.inf

    @property
    def is_flow(self) -> bool:
        return self.quantity == "flow" or self.unit in FLOW

    @property
    def has_times(self) -> bool:
        return bool(np.isfinite([self.start_s, self.end_s]).any())


@dataclass(frozen=True)
class LoggerRecord:
    """What became of one logged series. Its figures are in `unit`, as written."""

    name: str
    period: Literal["current", "baseline"]
    kind: str
    element: str
    status: LoggerStatus
    reason: str
    unit: str
    readings: int
    gaps: int
    minimum: float
    mean: float
    maximum: float


@dataclass(frozen=True, eq=False)
class Readings:
    """One period. Times rise strictly, and NaN marks a gap."""

    sensors: tuple[Sensor, ...]
    times: pd.DatetimeIndex  # the local clock, without a zone
    model_time_s: Ints  # the same instants on the model's clock: never negative, with the same spacing
    values: Floats  # times x sensors
    unmapped: Mapping[str, Floats] = field(default_factory=dict)  # series that belong to no element, on the same rows

    def rows(self, keep: Bools | Ints) -> "Readings":
        return replace(
            self,
            times=self.times[keep],
            model_time_s=self.model_time_s[keep],
            values=self.values[keep],
            unmapped={name: series[keep] for name, series in self.unmapped.items()},
        )

    def columns(self, keep: Sequence[int]) -> "Readings":
        picked = np.asarray(keep, dtype=int)
        return replace(self, sensors=tuple(self.sensors[column] for column in picked), values=self.values[:, picked])


@dataclass(frozen=True, eq=False)
class Survey:
    """The period to explain and, if there is one, an earlier period. Both have the same sensors in the same order."""

    current: Readings
    baseline: Readings | None = None
    loggers: tuple[LoggerRecord, ...] = ()
    sensor_rows: tuple[SensorRow, ...] = ()
    whole_baseline: Readings | None = None  # with its own sensors, of which some may have failed since

    def converted(self, convert: Callable[[Readings], Readings]) -> "Survey":
        """Return the survey with a function applied to the readings of each period."""
        baseline, whole = (readings and convert(readings) for readings in (self.baseline, self.whole_baseline))
        return replace(self, current=convert(self.current), baseline=baseline, whole_baseline=whole)
