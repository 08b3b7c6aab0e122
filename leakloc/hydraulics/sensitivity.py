"""How each reading responds to every demand, head loss, fixed head and setting: one adjoint solve per reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from leakloc.arrays import Bools, Floats, Ints
from leakloc.errors import HydraulicError
from leakloc.hydraulics.epanet.engine import Engine
from leakloc.hydraulics.epanet.state import Solution, Status
from leakloc.hydraulics.graph import incidence
from leakloc.hydraulics.headloss import HAZEN_WILLIAMS_EXPONENT, friction_loss_m, minor_loss_m
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.messages import say
from leakloc.threads import side_by_side

# The head at a node; the flow in a link; the flow that a reservoir or tank gives; the flow that all reservoirs give.
Probe = tuple[Literal["head", "flow", "source", "inflow"], int]

_SHUT_CONDUCTANCE_M2S = 1e-9  # as in EPANET, a shut link lets a trace through so that the equations stay solvable
_MIN_GRADIENT_SM2 = 1e-4
_MIN_FLOW_M3S = 1e-7
_COLUMNS_AT_ONCE = 32  # so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives in SI, with one column per probe."""

    demand: Floats  # junctions: to an extra outflow
    loss: Floats  # links: to an extra metre lost from first node to second
    fixed_head: Floats  # reservoirs and tanks, as `State.fixed_head_m`
    setting: Floats  # the links of `Adjoint.devices`: to a pump's speed or a valve's setting


class Probes:
    """Readings as linear functions of heads and flows."""

    def __init__(self, network: Network, probes: Sequence[Probe]) -> None:
        self.of_heads = np.zeros((network.node_count, len(probes)))
        self.of_flows = np.zeros((network.link_count, len(probes)))
        for column, (kind, index) in enumerate(probes):
            if kind == "head":
                self.of_heads[index, column] = 1
            elif kind == "flow":
                self.of_flows[index, column] = 1
            else:
                nodes = network.reservoirs if kind == "inflow" else [index]
                self.of_flows[:, column] = np.isin(network.from_node, nodes) * 1.0 - np.isin(network.to_node, nodes)
        self._nodes, self._links = (np.flatnonzero(weights.any(axis=1)) for weights in (self.of_heads, self.of_flows))

    def read(self, solution: Solution) -> Floats:
        nodes, links = self._nodes, self._links
        return solution.head_m[nodes] @ self.of_heads[nodes] + solution.flow_m3s[links] @ self.of_flows[links]


class Adjoint:
    """Linearises an engine's solutions, with the pipes as that engine now has them.

    The unknowns are the junctions' heads, and the flow of each valve that may hold a pressure.
    """

    def __init__(self, engine: Engine, probes: Sequence[Probe]) -> None:
        self._engine = engine
        network = self._network = engine.network
        self.probes = Probes(network, probes)
        self.devices = np.flatnonzero(~network.is_pipe)
        self._pipes = np.flatnonzero(network.is_pipe)
        self._holders = np.flatnonzero(np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)))
        self._regulates = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))
        signs = incidence(network)
        self._to_junctions = signs[:, : network.junction_count].tocsr()
        self._from_fixed = signs[:, network.junction_count :].T.tocsr()
        self._metered = np.flatnonzero(self.probes.of_flows.any(axis=1))
        self._from_metered = self._to_junctions[self._metered].T.tocsr()
        self._lay_out_matrix()

    def _lay_out_matrix(self) -> None:
        """Order the matrix for little fill-in, once, since its pattern never changes."""
        network, holders = self._network, self._holders
        count = network.junction_count
        size = self._size = count + len(holders)
        first, second = (np.where(ends < count, ends, -1) for ends in (network.from_node, network.to_node))
        held = np.where(network.link_kind[holders] == LinkKind.PRV, second[holders], first[holders])
        extra, diagonal = np.arange(count, size), np.arange(size)
        # The transposed Jacobian, in the order in which `_matrix` lists its values.
        rows = np.concatenate([first, second, first, second, extra, extra, held, diagonal])
        columns = np.concatenate([first, second, second, first, first[holders], second[holders], extra, diagonal])
        self._inside = (rows >= 0) & (columns >= 0)
        rows, columns = rows[self._inside], columns[self._inside]
        pattern = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        dominant = (pattern + sparse.diags_array(pattern.sum(axis=0))).tocsc()
        self._place = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c.astype(np.int64)
        self._order = np.argsort(self._place)
        cells, self._cell = np.unique(self._place[columns] * size + self._place[rows], return_inverse=True)
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        self._pattern = (cells % size).astype(np.intc), starts.astype(np.intc)

    def each(
        self, use: Callable[[int, Sensitivity], None], solutions: Sequence[Solution], flow_scale_m3s: float
    ) -> None:
        """Hand each solution's position and derivatives to `use`, several at a time."""
        for solution in solutions:
            if solution in self._engine.factorised:  # SuperLU's memory goes with the thread that made it
                self.factorise(solution, flow_scale_m3s)
        side_by_side(
            lambda row: use(row, self.at(solutions[row], flow_scale_m3s=flow_scale_m3s)), range(len(solutions))
        )

    def at(self, solution: Solution, *, flow_scale_m3s: float = 0.0) -> Sensitivity:
        """Return a solution's derivatives. A still pipe does not resist a trickle, so give the flow to expect."""
        count, probes, metered = self._network.junction_count, self.probes, self._metered
        conductance, factors = self.factorise(solution, flow_scale_m3s)
        holding = solution.status[self._holders] == Status.ACTIVE
        right = np.empty((self._size, probes.of_heads.shape[1]))
        right[:count] = probes.of_heads[:count] + self._from_metered @ (
            conductance[metered, None] * probes.of_flows[metered]
        )
        right[count:] = probes.of_flows[self._holders] * holding[:, None]
        weights = factors.solve(right[self._order])[self._place]
        across = self._to_junctions @ weights[:count]
        across[metered] -= probes.of_flows[metered]
        loss = conductance[:, None] * across
        setting = loss[self.devices] * self._loss_per_setting(solution, conductance)[:, None]
        regulating = (self._network.link_kind == LinkKind.FCV) & (solution.status == Status.ACTIVE)
        setting[regulating[self.devices]] = -across[regulating]
        setting[np.searchsorted(self.devices, self._holders)] = weights[count:] * holding[:, None]
        return Sensitivity(-weights[:count], loss, probes.of_heads[count:] - self._from_fixed @ loss, setting)

    def factorise(self, solution: Solution, flow_scale_m3s: float = 0.0) -> tuple[Floats, SuperLU]:
        """Return the links' conductances and the factorised equations, which are the same for any probes."""
        known = self._engine.factorised.get(solution, {})
        if flow_scale_m3s not in known:
            conductance = self.conductance_m2s(solution, flow_scale_m3s)
            try:
                factors = _factors(self._matrix(solution, conductance))
            except RuntimeError as error:
                name = self._engine.model.name
                raise HydraulicError(say("hydraulics.no_source_of_head", name=name)) from error
            known.clear()
            known[flow_scale_m3s] = conductance, factors
        return known[flow_scale_m3s]

    def flow_response(self, solution: Solution, conductance_m2s: Floats, junctions: Ints) -> Floats:
        """Return, by link and junction, the share of a further outflow that the link brings; 0 in regulating valves."""
        # SuperLU solves with the transpose of its factors far more slowly.
        factors = _factors(self._matrix(solution, conductance_m2s).T.tocsc())
        to_flows = sparse.diags_array(conductance_m2s) @ self._to_junctions
        places, response = (
            self._place[: self._network.junction_count],
            np.empty((len(junctions), len(conductance_m2s)), np.float32),
        )
        for start in range(0, len(junctions), _COLUMNS_AT_ONCE):
            some = junctions[start : start + _COLUMNS_AT_ONCE]
            right = np.zeros((self._size, len(some)), order="F")
            right[places[some], np.arange(len(some))] = -1
            response[start : start + len(some)] = (to_flows @ factors.solve(right)[places]).T
        return response.T

    def _matrix(self, solution: Solution, conductance: Floats) -> sparse.csc_array:
        holding = (solution.status[self._holders] == Status.ACTIVE) * 1.0
        values = np.concatenate(
            [
                conductance,
                conductance,
                -conductance,
                -conductance,
                holding,
                -holding,
                holding,
                solution.outflow_slope_m2s + 1e-12,
                1 - holding,
            ]
        )
        return sparse.csc_array((np.bincount(self._cell, values[self._inside]), *self._pattern), (self._size,) * 2)

    def conductance_m2s(self, solution: Solution, flow_scale_m3s: float = 0.0) -> Floats:
        """Return the flow that each link gains per metre of head across it."""
        network, engine, pipes = self._network, self._engine, self._pipes
        gradient = np.empty(network.link_count)
        flow = np.hypot(solution.flow_m3s[pipes], max(flow_scale_m3s, _MIN_FLOW_M3S))
        shape = (network.length_m[pipes], engine.diameter_m[pipes], engine.roughness[pipes], network.viscosity_m2s)
        friction = friction_loss_m(network.headloss, flow, *shape)
        exponent: Floats | float = HAZEN_WILLIAMS_EXPONENT if network.headloss == "H-W" else 2.0
        if network.headloss == "D-W":
            exponent = (friction_loss_m("D-W", flow * (1 + 1e-6), *shape) / friction - 1) / 1e-6
        gradient[pipes] = (exponent * friction + 2 * minor_loss_m(flow, shape[1], engine.minor_loss[pipes])) / flow
        gradient[self.devices] = self._device_gradients(solution)
        conductance = 1 / np.maximum(gradient, _MIN_GRADIENT_SM2)
        regulating = (solution.status == Status.ACTIVE) & self._regulates
        conductance[regulating | (solution.status <= Status.CLOSED)] = _SHUT_CONDUCTANCE_M2S
        return conductance

    def _drops_m(self, solution: Solution) -> Floats:
        return (solution.head_m[self._network.from_node] - solution.head_m[self._network.to_node])[self.devices]

    def _breaks_pressure(self, solution: Solution) -> Bools:
        """Return which devices are pressure breakers at their setting. With a larger minor loss, one is merely open."""
        network, devices = self._network, self.devices
        diameter_m = np.maximum(network.diameter_m[devices], 1e-3)
        open_loss_m = minor_loss_m(np.abs(solution.flow_m3s[devices]), diameter_m, network.minor_loss[devices])
        return (network.link_kind[devices] == LinkKind.PBV) & (open_loss_m <= solution.state.setting[devices])

    def _device_gradients(self, solution: Solution) -> Floats:
        network, devices = self._network, self.devices
        kind, setting = network.link_kind[devices], solution.state.setting[devices]
        flow = np.maximum(np.abs(solution.flow_m3s[devices]), _MIN_FLOW_M3S)
        drop_m = np.abs(self._drops_m(solution))
        gradient = np.where(kind == LinkKind.PUMP, 1.0, 2.0) * drop_m / flow  # constant power, or a local loss
        gradient[self._breaks_pressure(solution)] = 0
        for link, curve in network.link_curves.items():
            place = int(np.searchsorted(devices, link))
            if kind[place] == LinkKind.GPV:
                gradient[place] = _segment_slope(curve, flow[place])
            elif (speed := setting[place]) > 0:
                gradient[place] = speed * _pump_slope(curve, flow[place] / speed)
        return gradient

    def _loss_per_setting(self, solution: Solution, conductance: Floats) -> Floats:
        devices = self.devices
        kind, setting = self._network.link_kind[devices], solution.state.setting[devices]
        drop_m, flow = self._drops_m(solution), solution.flow_m3s[devices]
        per_speed = (2 * drop_m - flow / conductance[devices]) / np.where(setting > 0, setting, 1.0)  # affinity laws
        per_coefficient = minor_loss_m(flow, np.maximum(self._network.diameter_m[devices], 1e-3), 1.0)
        per_setting = np.where(kind == LinkKind.TCV, per_coefficient, self._breaks_pressure(solution))
        per_setting = np.where(kind == LinkKind.PUMP, per_speed, per_setting)
        for link, curve in self._network.opening_curves.items():
            place = int(np.searchsorted(devices, link))
            per_setting[place] = -2 * drop_m[place] * _relative_opening_slope(curve, setting[place])
        return np.where((solution.status[devices] > Status.CLOSED) & ~np.isnan(setting), per_setting, 0.0)


def _factors(matrix: sparse.csc_array) -> SuperLU:
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=1e-4, relax=1, panel_size=1)


def _segment_slope(curve: Floats, flow_m3s: float) -> float:
    if len(curve) < 2:
        return float(curve[0, 1] / curve[0, 0])
    end = int(np.clip(np.searchsorted(curve[:, 0], flow_m3s), 1, len(curve) - 1))
    run, rise = curve[end] - curve[end - 1]
    return float(abs(rise / run))


def _relative_opening_slope(curve: Floats, percent_open: float) -> float:
    """Return the share by which a positional valve's flow coefficient grows per percent of opening."""
    if not 0 < percent_open < 100:
        return 0.0
    whole = np.vstack([[0, 0], curve[(curve[:, 0] > 0)], [100, 100]])
    return _segment_slope(whole, percent_open) / max(float(np.interp(percent_open, *whole.T)), 1e-6)


def _pump_slope(curve: Floats, flow_m3s: float) -> float:
    """Return the head lost per flow at full speed. EPANET fits a power law to one point, or three from zero flow."""
    if len(curve) == 1:
        curve = np.array([[0, 1.33334 * curve[0, 1]], curve[0], [2 * curve[0, 0], 0]])
    if len(curve) != 3 or curve[0, 0] != 0:
        return _segment_slope(curve, flow_m3s)
    falls_m = curve[0, 1] - curve[1:, 1]
    exponent = np.log(falls_m[1] / falls_m[0]) / np.log(curve[2, 0] / curve[1, 0])
    return float(exponent * falls_m[0] * (flow_m3s / curve[1, 0]) ** exponent / flow_m3s)
