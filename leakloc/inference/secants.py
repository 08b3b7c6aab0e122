"""Slopes for a draw as large as the flow in the pipes that feed it, where the tangent is several times off.

Each pipe's true further loss, less the linear one, is one more loss that the adjoint carries to the readings. That is
exact in a tree, and in loops errs only by the square of what it corrects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.headloss import HAZEN_WILLIAMS_EXPONENT
from leakloc.inference.linearisation import Linearisation
from leakloc.threads import side_by_side

_MAX_CELLS = 3e7  # states x pipes x junctions
_MIN_JUNCTIONS = 40
_STATES_PER_RESPONSE = 12  # the way that a draw takes changes little while the same links are open
_WORKED_OUT = 4  # of those states; the others lie between them, by their demand
_TRACE = 0.03  # of a draw: a pipe that brings less stays linear


@dataclass(frozen=True, eq=False)
class Draw:
    """One that the linearisation holds."""

    nodes: Ints
    shares: Floats  # of its flow, at each of them
    flow_m3s: Floats  # per state; 0 while it does not run


@dataclass(frozen=True, eq=False)
class Secants:
    slopes: Floats  # states x channels x junctions, per m3/s asked for
    most_m3s: Floats  # per junction: about the flow at which it would have no pressure left


def tangents(linear: Linearisation) -> Secants:
    return Secants(linear.slopes["demand"], np.full(linear.network.junction_count, np.inf))


def secants(
    linear: Linearisation, graph: PipeGraph, rows: Ints, draws: Sequence[Draw], usual_m3s: float, importance: Floats
) -> Secants:
    """Return the slopes in `rows` for a draw at each junction, replacing the nearest of `draws` or of `usual_m3s`.

    In a large network only the junctions of most `importance` are worked out; the others follow the nearest.
    """
    network, count = linear.network, linear.network.junction_count
    pipes = np.flatnonzero(network.is_pipe)
    held = np.concatenate([np.zeros(0, dtype=int), *(draw.nodes for draw in draws)])
    most = max(int(_MAX_CELLS / max(len(rows) * len(pipes), 1)), _MIN_JUNCTIONS)
    nodes = np.union1d(np.argsort(-importance, kind="stable")[:most], held[held < count])
    shares = np.zeros((len(nodes), max(len(draws), 1)), dtype=np.float32)
    flow_m3s, size_m3s = np.zeros((len(linear.seen), shares.shape[1])), np.full(shares.shape[1], usual_m3s)
    for number, draw in enumerate(draws):
        inland = draw.nodes < count
        np.add.at(shares[:, number], np.searchsorted(nodes, draw.nodes[inland]), draw.shares[inland])
        flow_m3s[:, number], size_m3s[number] = draw.flow_m3s, draw.flow_m3s.max()
    owner = graph.distances_m([draw.nodes[0] for draw in draws])[:, nodes].argmin(axis=0) if draws else 0 * nodes
    exponent = np.float32(HAZEN_WILLIAMS_EXPONENT if network.headloss == "H-W" else 2.0)

    def loss(flow: Floats) -> Floats:
        return flow * np.exp((exponent - 1) * np.log(np.abs(flow) + np.float32(1e-9)))

    corrections = np.zeros((len(linear.seen), linear.seen.shape[1], len(nodes)), dtype=np.float32)

    def correct(alike: Ints) -> Floats:
        """Fill in the corrections of these rows, and return the pressure without the draw and what it takes of that."""
        left_m = np.zeros((2, len(nodes)))
        middle = alike[len(alike) // 2]
        response = linear.adjoint.flow_response(linear.solutions[middle], linear.conductance_m2s[middle], nodes)
        response = response.T.take(pipes, axis=1)
        node, pipe = np.divmod(felt := np.flatnonzero(np.abs(response) > _TRACE), len(pipes))
        share, brought, whose = response.take(felt), response.T @ shares, owner[node]
        starts, cell = np.searchsorted(node, np.arange(len(nodes) + 1)), pipe * shares.shape[1] + whose
        paths = sparse.csr_array((share * brought.take(cell), pipe, starts), shape=(len(nodes), len(pipes)))
        terms = paths.copy()  # its values are replaced for each sum along the paths
        worked = alike[np.unique(np.linspace(0, len(alike) - 1, _WORKED_OUT).round().astype(int))]
        for row in worked:
            flow = linear.solutions[row].flow_m3s[pipes]
            gradient = 1 / linear.conductance_m2s[row, pipes]
            resistance = gradient / (exponent * np.hypot(flow, max(linear.flow_scale_m3s, 1e-7)) ** (exponent - 1))
            without = (flow[:, None] - brought * flow_m3s[row]).astype(np.float32)
            draw_m3s = np.where(flow_m3s[row] > 0, flow_m3s[row], size_m3s).astype(np.float32)
            added = share * draw_m3s.take(whose)
            further = loss(without.take(cell) + added) - loss(without).take(cell)  # per unit of resistance
            terms.data = further - (gradient / resistance).astype(np.float32).take(pipe) * added
            per_unit = linear.slopes["resistance"][row].T[pipes]
            per_unit *= (resistance / linear.drop_m[row, pipes]).astype(np.float32)[:, None]
            corrections[row] = (terms @ per_unit).T / draw_m3s[owner]
            terms.data = share * further
            regained_m = paths @ gradient.astype(np.float32) * flow_m3s[row, owner]
            left_m += linear.pressure_m[row, nodes] + regained_m + 1, terms @ resistance.astype(np.float32)
        total_m3s = [[linear.solutions[row].state.demand_m3s.sum() for row in some] for some in (alike, worked)]
        between = np.array(
            [np.interp(total_m3s[0], total_m3s[1], unit) for unit in np.eye(len(worked))], dtype=np.float32
        )
        is_other = ~np.isin(alike, worked)
        corrections[alike[is_other]] = np.tensordot(between.T[is_other], corrections[worked], 1)
        return left_m

    left_m = sum(side_by_side(correct, _alike(linear, rows)), np.zeros((2, len(nodes))))
    nearest = graph.nearest(nodes)[1][:count]
    place = np.where(nearest >= 0, np.searchsorted(nodes, nearest), 0)
    most_m3s = np.full(count, np.inf)
    most_m3s[nodes] = size_m3s[owner] * (left_m[0] / np.maximum(left_m[1], 1e-9)) ** (1 / exponent)
    share = network.delivered_share(linear.pressure_m[:, :count]).astype(np.float32)
    slopes = corrections.take(place, axis=2)
    slopes *= share[:, None, :]
    slopes += linear.slopes["demand"]
    return Secants(slopes, most_m3s)


def _alike(linear: Linearisation, rows: Ints) -> list[Ints]:
    """Return the rows, gathered by the links that are open and then by demand."""
    statuses = [linear.solutions[row].status.tobytes() for row in rows]
    rising = np.argsort([linear.solutions[row].state.demand_m3s.sum() for row in rows], kind="stable")
    groups = [rows[[place for place in rising if statuses[place] == one]] for one in dict.fromkeys(statuses)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) // _STATES_PER_RESPONSE))]
