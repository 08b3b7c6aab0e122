"""The flows that the published route sizes for: assumed in the pipes that close loops, by continuity in the tree."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.linalg import spsolve

from leakloc.arrays import Floats
from leakloc.design.layout.cuts import arcs, spanning_tree
from leakloc.design.layout.draft import Draft, distances_from_sources_m
from leakloc.hydraulics.headloss import HAZEN_WILLIAMS_EXPONENT, friction_loss_m

_TIE_M = 1e-6


@dataclass(frozen=True)
class LoopFlow:
    """How to assume the flow in a pipe outside the spanning tree."""

    way: Literal["minimum", "share", "slope"]
    value: float  # m3/s; a fraction of the demand at the pipe's end; m of loss per m in the smallest size

    def __str__(self) -> str:
        return {
            "minimum": f"{self.value * 3600:.3g} m3/h",
            "share": f"{self.value * 100:g} % of the demand at its end",
            "slope": f"the flow that loses {self.value * 1000:g} m per km in the smallest size",
        }[self.way]


def usual_loop_flows(smallest_m: float) -> list[LoopFlow]:
    """One of each way. The minimum keeps 0.3 m/s in the smallest size."""
    return [LoopFlow("minimum", 0.3 * np.pi / 4 * smallest_m**2), LoopFlow("share", 0.3), LoopFlow("slope", 0.005)]


def assumed_flows_m3s(draft: Draft, loop_flow: LoopFlow, smallest_m: float) -> Floats:
    """Per pipe of the draft. The pipes outside the tree carry water away from the source."""
    site, pipes = draft.site, draft.pipes
    # Of equal lengths Prim's rule, which grows from the source, takes the nearer first.
    reach_m = distances_from_sources_m(site, pipes)
    nearer_first = pipes.length_m + _TIE_M * reach_m[pipes.end] / reach_m.max()
    in_tree = spanning_tree(replace(pipes, length_m=nearer_first), site.count)
    flow_m3s = np.where(in_tree, 0.0, _loop_flows_m3s(draft, loop_flow, smallest_m))

    each, size = np.arange(len(pipes)), max(site.count, len(pipes))
    inflow = arcs(np.r_[pipes.end, pipes.start], np.r_[each, each], size, np.repeat([1.0, -1.0], len(pipes)))
    junctions = np.setdiff1d(np.arange(site.count), draft.reservoirs)
    inflow = inflow[junctions][:, each]
    flow_m3s[in_tree] = spsolve(inflow[:, each[in_tree]].tocsc(), draft.draw_m3s[junctions] - inflow @ flow_m3s)
    return flow_m3s


def _loop_flows_m3s(draft: Draft, loop_flow: LoopFlow, smallest_m: float) -> Floats:
    if loop_flow.way == "minimum":
        return np.full(len(draft.pipes), loop_flow.value)
    if loop_flow.way == "share":
        return loop_flow.value * draft.site.demand_m3s[draft.pipes.end]
    unit_slope = friction_loss_m("H-W", np.ones(1), 1.0, np.array([smallest_m]), draft.model.network.roughness)
    return (loop_flow.value / unit_slope) ** (1 / HAZEN_WILLIAMS_EXPONENT)
