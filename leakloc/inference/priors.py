"""How wrong the model is taken to be before the readings say otherwise."""

from dataclasses import dataclass, field

from leakloc.arrays import Floats


@dataclass(frozen=True, eq=False)
class Priors:
    """Standard deviations. The readings rescale each kind, so they matter most where they differ between elements."""

    resistance: float | Floats = 0.2  # of the logarithm of each pipe's head loss, per link
    class_resistance: float = 0.1  # the same, for all pipes of one diameter, and for all pipes
    base_demand: float | Floats = 0.12  # as a share of each junction's demand
    total_demand: float = 0.05  # the same, for each demand pattern, and for all demand
    offset_m: float = 0.15  # of a pressure logger without a stated accuracy
    offsets_m: dict[str, float] = field(default_factory=dict)  # by logger name, in place of `offset_m`
