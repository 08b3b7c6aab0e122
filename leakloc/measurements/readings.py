"""Readings tied to a model's elements and clock, in SI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints

# pressure: metres above a junction's elevation in the model (the logger's own elevation is already allowed for)
# level: metres above a tank's floor        head: a reservoir's head in metres
# flow: m3/s along a link, from its first node to its second
# source: m3/s out of one reservoir         inflow: m3/s out of all reservoirs together
SensorKind = Literal["pressure", "level", "head", "flow", "source", "inflow"]
FLOW_KINDS: tuple[SensorKind, ...] = ("flow", "source", "inflow")


@dataclass(frozen=True)
class Sensor:
    name: str  # as the user wrote it
    kind: SensorKind
    index: int  # of the node or link in the network; -1 for `inflow`
    accuracy: float | None = None  # one standard deviation in SI, if the user gave it


@dataclass(frozen=True, eq=False)
class Readings:
    """One period. Times rise strictly, and NaN marks a gap."""

    sensors: tuple[Sensor, ...]
    times: pd.DatetimeIndex  # the local clock, without a zone
    model_time_s: Ints  # the same instants on the model's clock: never negative, with the same spacing
    values: Floats  # times x sensors

    def rows(self, keep: Bools | Ints) -> "Readings":
        return replace(self, times=self.times[keep], model_time_s=self.model_time_s[keep], values=self.values[keep])

    def columns(self, keep: Sequence[int]) -> "Readings":
        picked = np.asarray(keep, dtype=int)
        return replace(self, sensors=tuple(self.sensors[column] for column in picked), values=self.values[:, picked])


@dataclass(frozen=True, eq=False)
class Survey:
    """The period to explain and, if there is one, an earlier period. Both have the same sensors in the same order."""

    current: Readings
    baseline: Readings | None = None
