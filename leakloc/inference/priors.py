"""What is believed before the readings: how wrong the model is, and how often each kind of thing happens."""

import math
from dataclasses import dataclass, field
from typing import Literal

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S


@dataclass(frozen=True, eq=False)
class Priors:
    """Standard deviations. The readings rescale each kind, so they matter most where they differ between elements."""

    resistance: float | Floats = 0.2  # of the logarithm of each pipe's head loss, per link
    class_resistance: float = 0.1  # the same, for all pipes of one diameter, and for all pipes
    base_demand: float | Floats = 0.12  # as a share of each junction's demand
    total_demand: float = 0.05  # the same, for each demand pattern, and for all demand
    offset_m: float = 0.15  # of a pressure logger without a stated accuracy
    offsets_m: dict[str, float] = field(default_factory=dict)  # by logger name, in place of `offset_m`


Kind = Literal[
    "leak",
    "repair",
    "diffuse_loss",
    "demand_change",
    "valve_setting",
    "source_head",
    "pump_change",
    "pipe_status",
    "logger_error",
    "meter_error",
    "supply_cut",
]


@dataclass(frozen=True)
class Occurrence:
    odds: float  # that it happens at all between a baseline and today
    further: float  # the odds of one more hypothesis of the kind, or at the same element, once there is one
    per_element: bool = False  # the odds are those of each valve, source, pump or instrument


OCCURRENCES: dict[Kind, Occurrence] = {
    "leak": Occurrence(1.0, 0.85),  # whoever searches has a suspicion: even odds. Leaks often come together
    "repair": Occurrence(0.05, 0.1),
    "diffuse_loss": Occurrence(0.1, 0.1),
    "demand_change": Occurrence(0.2, 1.0),  # a day that differs does so in several ways
    "valve_setting": Occurrence(0.02, 0.05, per_element=True),
    "source_head": Occurrence(0.02, 0.05, per_element=True),
    "pump_change": Occurrence(0.02, 0.3, per_element=True),
    "pipe_status": Occurrence(0.02, 0.05),
    "logger_error": Occurrence(0.002, 0.5, per_element=True),
    "meter_error": Occurrence(0.02, 0.3, per_element=True),
    "supply_cut": Occurrence(0.01, 1.0),
}


@dataclass(frozen=True)
class Form:
    share: float  # of its kind's odds
    size: float = 1.0  # a typical one: metres, a share, or a multiple of a typical leak


FORMS: dict[tuple[Kind, str], Form] = {
    ("leak", "steady"): Form(0.85),
    ("leak", "constant"): Form(0.2),  # a running overflow or a theft; listed only where it can be told apart
    ("leak", "starting"): Form(0.1),  # most leaks are older than the readings that are searched
    ("leak", "growing"): Form(0.05),
    ("repair", "steady"): Form(0.8),
    ("repair", "ending"): Form(0.2),
    ("diffuse_loss", "steady"): Form(1.0),
    ("demand_change", "total"): Form(0.2, 0.08),  # heat, holidays
    ("demand_change", "timing"): Form(0.1),  # a weekend starts later
    ("demand_change", "hours"): Form(0.2, 0.25),
    ("demand_change", "class"): Form(0.1, 0.15),
    ("demand_change", "neighbourhood"): Form(0.15, 0.25),
    ("demand_change", "consumer"): Form(0.1, 0.6),
    ("demand_change", "spell"): Form(0.15),  # flushing, a fair, a tank being filled
    # An older leak, or a customer that the model lacks. Without it, that would pass for a repair and a new leak.
    ("demand_change", "standing"): Form(0.5),
    ("valve_setting", "change"): Form(1.0, 2.0),
    ("source_head", "change"): Form(1.0, 1.5),
    ("pump_change", "change"): Form(1.0, 0.05),  # of its speed
    ("pump_change", "switched"): Form(1.0),  # for each run of hours, since a simulated pump is seldom on time
    ("pipe_status", "shut"): Form(0.8),
    ("pipe_status", "opened"): Form(0.2),
    ("logger_error", "misplaced"): Form(0.3, 5.0),  # a wrong node or elevation; less is an ordinary offset
    ("logger_error", "swinging"): Form(0.1, 0.7),  # another node's head also swings otherwise
    ("logger_error", "shifted"): Form(0.15, 1.0),
    ("logger_error", "drifting"): Form(0.15, 1.0),
    ("logger_error", "spiking"): Form(0.15, 3.0),
    ("logger_error", "clock"): Form(0.15),
    ("meter_error", "gain"): Form(0.55, 0.07),
    ("meter_error", "drifting"): Form(0.1, 0.15),  # this and the next as shares of its mean flow
    ("meter_error", "spiking"): Form(0.1, 0.6),
    ("meter_error", "clock"): Form(0.1),
    ("meter_error", "reversed"): Form(0.15),
}
# When an operator's change, or an instrument's, was made. What was so all along is mostly an ordinary model error.
SINCE = {"always": 0.3, "baseline": 0.5, "hour": 0.2}
SPELL_S = 3 * HOUR_S  # the mean length of a passing draw
_LEAK_SHARE, _BURST_M3S = 0.05, 15 / HOUR_S


def typical_leak_m3s(demand_m3s: float) -> float:
    """Return the flow of a typical leak, which grows more slowly than the district does."""
    return min(math.sqrt(_LEAK_SHARE * demand_m3s * _BURST_M3S), 3 * _LEAK_SHARE * demand_m3s)


# A calibration's errors: what is left of single pipes and junctions once their groups are right, and unfitted offsets.
CALIBRATED = Priors(resistance=0.075, base_demand=0.05, offset_m=0.1)
# Standard deviations of a calibration's parameters: of the logarithm of a factor, unless a unit is named.
PARAMETER_SD = {
    "day pattern": 0.3,  # in each hour; the next four are departures from it
    "zone pattern": 0.2,
    "category pattern": 0.15,
    "weekend pattern": 0.15,
    "zone weekend pattern": 0.08,
    "metered demand": 0.4,  # of a zone
    "unmetered demand": 0.1,  # more would only trade against roughness
    "category demand": 0.15,
    "consumer or loss": 0.6,
    "leakage": 0.7,
    "H-W roughness": 0.25,
    "D-W roughness": 1.5,  # head loss goes with about its fourth root
    "C-M roughness": 0.2,
    "pump speed, share": 0.08,
    "flow setting, share": 0.2,
    "pressure setting, m": 3.0,
    "source head, m": 1.0,
    "logger offset, m": 0.3,
}
OFFSET_DEGREES = 3.0  # of Student's law: most loggers are nearly right, and a few are metres off
FAULT_LOG_ODDS = -2.0  # that a model lacks one more throttle or leak, anywhere
