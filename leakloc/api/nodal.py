"""A balance by the linearised node method."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from leakloc.errors import InputError, did_you_mean
from leakloc.hydraulics import nodal
from leakloc.hydraulics.model import ModelSource, load_model
from leakloc.hydraulics.units import HOUR_S
from leakloc.notes import Notes


@dataclass(frozen=True, eq=False, kw_only=True)
class NodalResult:
    """A balanced network.

    Attributes:
        nodes: by node, `head_m`, `pressure_m` and `demand_m3h`, which is negative at a reservoir that supplies.
        pipes: by pipe, `flow_m3h` from its first node to its second, `velocity_ms` and `head_loss_m`.
        iterations: the passes made after the first, which takes every pipe as linear.
        half_bandwidth: of the junctions' matrix after renumbering; `half_bandwidth_before` is in the model's order.
    """

    nodes: pd.DataFrame
    pipes: pd.DataFrame
    iterations: int
    half_bandwidth: int
    half_bandwidth_before: int
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> str:
        return (
            f"Balanced {len(self.nodes):,} nodes and {len(self.pipes):,} pipes in {self.iterations} iterations, "
            f"with a half-bandwidth of {self.half_bandwidth} ({self.half_bandwidth_before} before renumbering)."
        )


def solve_nodal(
    model: ModelSource, *, time_hours: float = 0.0, constants: str = "epanet", tolerance_m: float = 1e-6
) -> NodalResult:
    """Balance a Hazen-Williams network of pipes and reservoirs without EPANET's solver and without starting flows.

    Args:
        model: a path to an `.inp` file, a WNTR model or an EPyT one.
        time_hours: the model time, which sets the demands and the reservoirs' heads.
        constants: "epanet", or "textbook" for 10.67 L Q^1.852 / (C^1.852 D^4.87).
        tolerance_m: stop when no head moves by more than this.
    """
    if constants not in nodal.CONSTANTS:
        known = " or ".join(map(repr, nodal.CONSTANTS))
        raise InputError(
            f"constants must be {known}, not {constants!r}.{did_you_mean(str(constants), nodal.CONSTANTS)}"
        )
    if not (tolerance_m > 0 and 0 <= time_hours < math.inf):
        raise InputError("tolerance_m must be above 0, and time_hours 0 or more.")
    notes = Notes()
    network = load_model(model, notes).network
    found = nodal.solve_nodal(network, time_hours * HOUR_S, constants=constants, tolerance_m=tolerance_m)
    pressure_m = np.where(np.arange(network.node_count) < network.junction_count, found.head_m - network.elevation_m, 0)
    nodes = {"head_m": found.head_m, "pressure_m": pressure_m, "demand_m3h": found.demand_m3s * HOUR_S}
    pipes = {
        "flow_m3h": found.flow_m3s * HOUR_S,
        "velocity_ms": np.abs(found.flow_m3s) / (np.pi / 4 * network.diameter_m**2),
        "head_loss_m": found.head_m[network.from_node] - found.head_m[network.to_node],
    }
    return NodalResult(
        nodes=pd.DataFrame(nodes, pd.Index(network.node_ids, name="node")),
        pipes=pd.DataFrame(pipes, pd.Index(network.link_ids, name="pipe")),
        iterations=found.iterations,
        half_bandwidth=found.half_bandwidth,
        half_bandwidth_before=found.half_bandwidth_before,
        assumptions=tuple(notes.assumptions),
        warnings=tuple(notes.warnings),
    )
