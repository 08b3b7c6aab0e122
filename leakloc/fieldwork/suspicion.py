"""What is known of the leaks before and after a step test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import Network
from leakloc.localization.outcome import FoundLeak
from leakloc.measurements.valves import Valves


@dataclass(frozen=True, eq=False, kw_only=True)
class Suspicion:
    model: Model
    leaks: tuple[FoundLeak, ...]  # largest first
    zone_probability: float
    street_names: Sequence[str]  # per link
    crs: str | None
    valves: Valves
    materials: Sequence[str] = ()  # per link, or none
    hydrants: tuple[int, ...] = ()

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def chances(self) -> Floats:
        """Return, by leak and link, the chance that a given litre is lost there."""
        lost_m3s = np.array([leak.flow_m3s * leak.pipe_probability for leak in self.leaks])
        return lost_m3s / lost_m3s.sum()

    @property
    def zoned_pipes(self) -> Ints:
        return np.unique([pipe for leak in self.leaks for pipe in leak.zone.pipes]).astype(int)

    @property
    def zone_length_m(self) -> float:
        return float(self.network.length_m[self.zoned_pipes].sum())
