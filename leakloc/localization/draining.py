"""A start for the search where tanks are not logged: a leak draws them down, and their pumps then switch early."""

import numpy as np

from leakloc.hydraulics.sensitivity import Probes
from leakloc.hydraulics.state import Leak
from leakloc.inference.imposing import free_run
from leakloc.localization.case import Case

_DRIFT_M = 0.1  # less is left to the error model
_TANKS_TRIED = 2
_SHARES = (0.25, 0.5, 1.0, 2.0, 4.0)  # of a typical leak
_FIRST_SHARE = 0.5
_REFINEMENTS = 5
_BUDGET = 4e6  # runs times slots times nodes


def drained(case: Case, typical_m3s: float) -> Case | None:
    """The case with the loss beside one such tank that makes the pressures drift most as measured, if any does."""
    tanks, period, network = case.unlogged_tanks, case.current, case.network
    runs = len(tanks) + _TANKS_TRIED * len(_SHARES) + 2 * _REFINEMENTS
    if not tanks or runs * len(period.slots) * network.node_count > _BUDGET:
        return None
    is_pressure = period.detail.of_kind("pressure")
    probes = Probes(network, period.detail.probes)
    drifts: dict[Leak | None, float] = {}

    def drift(leak: Leak | None) -> float:
        """Robust, since a pump in the wrong state puts a few hours metres off. A constant miss is no drift."""
        if leak not in drifts:
            with case.bench.simulator.rough():
                solutions = free_run(case.bench.simulator, period.slots, [leak] if leak else [])
            misses_m = (period.detail.values - [probes.read(solution) for solution in solutions])[:, is_pressure]
            misses_m = np.ma.masked_invalid(misses_m)
            misses_m = misses_m - np.ma.median(misses_m[: max(3, len(misses_m) // 6)], axis=0)
            drifts[leak] = float(np.log1p((misses_m.filled(0) / _DRIFT_M) ** 2).sum(axis=1).mean())
        return drifts[leak]

    if drift(None) < 1:
        return None
    outlets = {int(node) for tank in tanks for node in case.bench.graph.neighbours(tank)[:1]}
    outlets = {node for node in outlets if node < network.junction_count}
    likeliest = sorted(outlets, key=lambda node: (drift(Leak(node, _FIRST_SHARE * typical_m3s)), node))
    tried = [Leak(node, share * typical_m3s) for node in likeliest[:_TANKS_TRIED] for share in _SHARES]
    if not tried:
        return None
    best = min(tried, key=drift)
    for step in range(1, _REFINEMENTS + 1):
        best = min(best, *(Leak(best.node, best.flow_m3s * 2 ** (way / 2**step)) for way in (-1, 1)), key=drift)
    return case.with_leaks([best]) if drift(best) < 0.8 * drift(None) else None
