"""The valves to shut for a repair, and who is then without water."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.fieldwork.segments import Isolation
from leakloc.fieldwork.shutting import Pressures, Shutting, states_at
from leakloc.hydraulics.units import DAY_S, HOUR_S


@dataclass(frozen=True, eq=False)
class Repair:
    isolation: Isolation
    link_shares: Floats  # how much of each link goes dry, with all that is fed only through the segment
    use_m3s: float  # the day's mean, of the customers there
    pressures: Pressures | None  # elsewhere, at the hour of highest use; None if the pipe cannot be isolated


def plan_repairs(shutting: Shutting, pipes: Sequence[int], min_pressure_m: float) -> list[Repair]:
    segments, model = shutting.segments, shutting.suspicion.model
    network, hours_s = model.network, np.arange(0, DAY_S, HOUR_S)
    peak_s = max(hours_s.tolist(), key=lambda time_s: network.demand_m3s(time_s).sum()) + network.times.start_clock_s
    (peak,), repairs = states_at(model, np.array([peak_s])), []
    for isolation in map(segments.isolation, pipes):
        if isolation.sources:
            repairs.append(Repair(isolation, np.zeros(network.link_count), 0.0, None))
            continue
        dry = segments.cut_off(isolation.valves)
        use_m3s = float(network.demand_m3s(hours_s)[segments.junctions(dry)].sum())
        pressures = shutting.pressures(peak, isolation.valves, min_pressure_m)
        repairs.append(Repair(isolation, segments.link_shares(dry), use_m3s, pressures))
    return repairs
