"""What a leak search finds. Nodes and links are indices into the network."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.evolution.engine import Generation
from leakloc.measurements.readings import FLOW_KINDS, Sensor

Verdict = Literal["leak", "no_leak", "inconclusive", "model_mismatch"]
FaultKind = Literal["stuck", "drifting", "spiking", "clock", "misplaced", "erratic", "reversed"]


@dataclass(frozen=True, eq=False)
class Zone:
    pipes: Ints  # likeliest first
    length_m: float
    probability: float | None  # None for the methods that only rank


@dataclass(frozen=True, eq=False)
class FoundLeak:
    node: int  # the junction nearest to the leak on geometric average
    pipe: int  # the likeliest pipe
    flow_m3s: float  # at `pressure_m`, which is about its mean over the readings
    zone: Zone
    pipe_probability: Floats  # per link; where `zone.probability` is None, a score from 0 to 1
    exponent: float = 0.0
    pressure_m: float = 1.0
    flow_error_m3s: float | None = None  # one standard deviation


@dataclass(frozen=True, eq=False)
class Fit:
    """EPANET's values without and with the leaks as reported. Tables are times x sensors, in the readings' SI units."""

    sensors: tuple[Sensor, ...]  # pressure loggers and flow meters, faulty ones included
    times: pd.DatetimeIndex
    measured: Floats
    before: Floats
    after: Floats
    demand_m3s: Floats  # per time: all that the model draws without the leaks
    leak_m3s: Floats  # per time
    supply_m3s: Floats  # per time: all that was drawn according to meters and tanks; NaN where they do not tell
    old_demand_m3s: Floats  # per junction, mean over time
    new_demand_m3s: Floats
    imposed: bool  # measured levels, heads or pump states stood in for the model's own
    model_faults: tuple[str, ...] = ()  # sentences on unbalanced hydraulics, cut-off nodes and so on, without the leaks


@dataclass(frozen=True)
class Balance:
    """The rise in supply that demand does not explain, and three standard deviations of it."""

    unexplained_m3s: float
    tolerance_m3s: float

    def nearest_total_m3s(self, total_m3s: float) -> float:
        """The total leak flow in balance that is nearest to the given one."""
        highest_m3s = self.unexplained_m3s + self.tolerance_m3s
        if highest_m3s <= 0:  # less came in than demand explains, so no leak is in balance
            return total_m3s
        return min(max(total_m3s, self.unexplained_m3s - self.tolerance_m3s), highest_m3s)


@dataclass(frozen=True)
class LoggerFault:
    sensor: Sensor
    kind: FaultKind
    sentence: str

    @classmethod
    def of(cls, logger: Sensor, kind: FaultKind, symptom: str) -> "LoggerFault":
        noun = "Meter" if logger.kind in FLOW_KINDS else "The level of tank" if logger.kind == "level" else "Logger"
        return cls(logger, kind, f"{noun} {logger.name} {symptom}. It was left out.")


@dataclass(frozen=True)
class Mismatch:
    links: tuple[int, ...] = ()  # that seem shut although the model has them open, likeliest first
    sensors: tuple[Sensor, ...] = ()  # worst first
    times: tuple[pd.Timestamp, ...] = ()


@dataclass(frozen=True)
class Advice:
    """One more source of readings, and the length that the first leak's zone should then have."""

    kind: Literal["logger", "inflow_meter", "baseline"]
    zone_length_m: float
    node: int | None = None  # of the logger


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    verdict: Verdict
    reason: str  # one or two plain sentences
    leaks: tuple[FoundLeak, ...]  # largest first; empty for `no_leak`
    fit: Fit | None = None  # None only when `SearchOptions.explain` is off
    history: tuple[Generation, ...] = ()  # of the last genetic search; lower is better
    leak_probability: float | None = None  # from even odds
    balance: Balance | None = None
    start: pd.Timestamp | None = None  # of a leak that began during the readings
    faults: tuple[LoggerFault, ...] = ()  # loggers left out
    mismatch: Mismatch | None = None
    smallest_leak_m3s: float | None = None  # that these readings would show on half of the pipes' length
    advice: tuple[Advice, ...] = ()  # most useful first
    error_sizes: dict[str, float] = field(default_factory=dict)  # learnt standard deviations; the name ends in the unit
