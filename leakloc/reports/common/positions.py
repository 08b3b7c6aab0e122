"""Where to draw a network: at the model's coordinates, with any that are missing worked out from the pipes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spsolve

from leakloc.arrays import Bools, Floats
from leakloc.fieldwork.earth import to_degrees, web_mercator_m
from leakloc.hydraulics.network import Network
from leakloc.messages import joined, say

_SAMPLED_PIPES = 500
_PIVOTS = 30
_MAX_PIVOT_WEIGHT = 0.03
_MAX_SWEEPS = 60
_RELAXATION_BUDGET = 1e7  # pairs of nodes times sweeps
_METRES_PER_DEGREE = 111_195.0
_LAST_TILED_LATITUDE = 85.0


class Mercator(NamedTuple):
    """How a drawing lies on map tiles: a position is `(Web Mercator metres - origin) * scale`."""

    origin: Floats
    scale: float


@dataclass(frozen=True, eq=False)
class Positions:
    nodes: Floats  # nodes x 2, all finite; in metres if `to_scale`
    lines: list[Floats]  # each link's points, from its first node to its second
    to_scale: bool
    remark: str  # what a reader of the map should know, or nothing
    mercator: Mercator | None = None  # if it is known where on Earth this is

    def middle(self, link: int) -> Floats:
        return middle_of(self.lines[link])


def middle_of(line: Floats) -> Floats:
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
    return np.array([np.interp(along[-1] / 2, along, line[:, axis]) for axis in (0, 1)])


def has_coordinates(network: Network) -> Bools:
    """Return which nodes the model places. Some programs write 0, 0 for those that they could not place."""
    known = np.asarray(np.isfinite(network.coordinates).all(axis=1))
    at_origin = known & ~network.coordinates.any(axis=1)
    others = network.coordinates[known & ~at_origin]
    if len(others) > 1 and np.hypot(*others.T).min() > 10 * np.ptp(others, axis=0).max():
        known &= ~at_origin
    return known if known.any() and np.ptp(network.coordinates[known], axis=0).any() else np.zeros_like(known)


def placed_nodes(network: Network) -> Floats:
    """Return the model's coordinates, with NaN for every node that it does not place."""
    return np.where(has_coordinates(network)[:, None], network.coordinates, np.nan)


def course(network: Network, nodes: Floats, link: int) -> Floats:
    """Return a link's points in the model's coordinates, with its nodes at `nodes`."""
    bends = network.vertices.get(link, np.empty((0, 2)))
    return np.vstack([nodes[network.from_node[link]], bends, nodes[network.to_node[link]]])


def place(network: Network, crs: str | None = None) -> Positions:
    known = has_coordinates(network)
    if known.mean() < 0.5:
        nodes = _schematic(network)
        remark = say("map.schematic")
        return Positions(nodes, list(np.stack([nodes[network.from_node], nodes[network.to_node]], 1)), False, remark)
    tiled = _in_mercator(network, known, crs)
    network = tiled or network
    nodes = network.coordinates if known.all() else _between_neighbours(network, known)
    metres = _metres_per_unit(network, known)
    origin, factor = nodes.min(axis=0), np.ones(2) if metres is None else metres
    nodes = (nodes - origin) * factor
    lines = list(np.stack([nodes[network.from_node], nodes[network.to_node]], axis=1))
    for link, bends in network.vertices.items():
        lines[link] = np.vstack([lines[link][0], (bends - origin) * factor, lines[link][1]])
    remarks = [] if metres is not None else [say("map.not_to_scale")]
    if not known.all():
        remarks.append(say("map.unplaced_nodes", nodes=np.count_nonzero(~known)))
    mercator = Mercator(origin, float(factor[0])) if tiled else None
    return Positions(nodes, lines, metres is not None, joined(*remarks), mercator)


def _in_mercator(network: Network, known: Bools, crs: str | None) -> Network | None:
    """Return the network in the projection of map tiles, or None if it cannot be placed on them."""
    if crs is None:
        return None
    parts = [network.coordinates[known], *network.vertices.values()]
    degrees = to_degrees(np.vstack(parts), crs)
    if not ((np.abs(degrees[:, 1]) < _LAST_TILED_LATITUDE).all() and np.ptp(degrees[:, 0]) < 180):
        return None
    coordinates = np.full(network.coordinates.shape, np.nan)
    coordinates[known], *bends = np.split(web_mercator_m(degrees), np.cumsum([len(part) for part in parts[:-1]]))
    return replace(network, coordinates=coordinates, vertices=dict(zip(network.vertices, bends, strict=True)))


def _metres_per_unit(network: Network, known: Bools) -> Floats | None:
    """Return the scale along x and y from the pipes' lengths, or None for a sketch, where a scale would mislead."""
    pipes = np.flatnonzero(network.is_pipe & known[network.from_node] & known[network.to_node] & (network.length_m > 0))
    pipes = pipes[:: len(pipes) // _SAMPLED_PIPES + 1]
    steps = [np.diff(course(network, network.coordinates, pipe), axis=0) for pipe in pipes.tolist()]

    def ratios(factor: Floats) -> Floats:
        drawn = np.array([np.hypot(*(step * factor).T).sum() for step in steps])
        return network.length_m[pipes][drawn > 0] / drawn[drawn > 0]

    if not len(as_drawn := ratios(np.ones(2))):
        return None
    latitude = network.coordinates[known, 1].mean()
    degree_m = _METRES_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1.0])
    if abs(latitude) < 90 and 0.8 < np.median(ratios(degree_m)) < 1.25:
        return degree_m
    low, typical, high = np.quantile(as_drawn, [0.25, 0.5, 0.75])
    return np.full(2, typical) if high < 1.3 * low else None


def _graph(network: Network, weights: Floats) -> sparse.csr_array:
    shape = (network.node_count, network.node_count)
    one_way = sparse.csr_array((weights, (network.from_node, network.to_node)), shape=shape)
    return one_way.maximum(one_way.T)


def _between_neighbours(network: Network, known: Bools) -> Floats:
    """Return positions with each unplaced node at the mean of its neighbours, then nudged so that dead ends show."""
    laplacian = sparse.csgraph.laplacian(_graph(network, np.ones(network.link_count))).tocsr()
    nodes, missing = network.coordinates.copy(), np.flatnonzero(~known)
    centre = nodes[known].mean(axis=0)
    anchored = laplacian[missing][:, missing] + 1e-9 * sparse.eye_array(len(missing))  # holds islands at the centre
    right_side = -laplacian[missing][:, np.flatnonzero(known)] @ (nodes[known] - centre)
    nudge = 0.1 * np.ptp(nodes[known], axis=0).max() / np.sqrt(network.node_count)
    nodes[missing] = centre + spsolve(anchored.tocsc(), right_side).reshape(-1, 2) + nudge * _directions(len(missing))
    return nodes


def _directions(count: int) -> Floats:
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))  # the golden angle never repeats
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _schematic(network: Network) -> Floats:
    """Return positions whose distances follow those along the pipes, with unconnected parts side by side."""
    typical_m = np.median(network.length_m[network.is_pipe]) if network.is_pipe.any() else 1.0
    graph = _graph(network, np.clip(network.length_m / max(typical_m, 1e-9), 0.5, 3.0))
    count, part = connected_components(graph)
    nodes, left = np.zeros((network.node_count, 2)), 0.0
    for members in (np.flatnonzero(part == number) for number in range(count)):
        drawn = _spread(graph[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        nodes[members] = drawn - drawn.min(axis=0) + [left, 0.0]
        left = nodes[members, 0].max() + 2.0
    return nodes


def _spread(graph: sparse.csr_array) -> Floats:
    """Return a layout by pivot multidimensional scaling, whose branches are then opened by stress majorization."""
    count = graph.shape[0]
    pivots, reach = [0], [dijkstra(graph, indices=0)]
    while len(pivots) < min(_PIVOTS, count):
        pivots.append(int(np.min(reach, axis=0).argmax()))
        reach.append(dijkstra(graph, indices=pivots[-1]))
    distances = np.column_stack(reach)
    squares = distances**2 - (distances**2).mean(axis=0)
    outline, strengths, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    nodes = outline[:, :2] * np.sqrt(strengths[:2])
    nodes = nodes * distances.max() / np.ptp(nodes, axis=0).max() + 0.2 * _directions(count)

    edges = graph.tocoo()
    here = np.concatenate([edges.row, np.repeat(np.arange(count), len(pivots))])
    there = np.concatenate([edges.col, np.tile(pivots, count)])
    wanted = np.concatenate([edges.data, distances.ravel()])
    weights = np.where(wanted > 0, 1 / np.maximum(wanted, 1e-9) ** 2, 0.0)
    # A pivot stands for the nodes around it, but must not tear a node from its neighbours.
    weights[edges.nnz :] = np.minimum(weights[edges.nnz :] * count / len(pivots) / 2, _MAX_PIVOT_WEIGHT)
    average = sparse.csr_array((weights / np.bincount(here, weights)[here], (here, np.arange(len(here)))))
    for _ in range(int(np.clip(_RELAXATION_BUDGET / len(here), 5, _MAX_SWEEPS))):
        apart = nodes[here] - nodes[there]
        aims = nodes[there] + apart * (wanted / np.maximum(np.hypot(*apart.T), 1e-9))[:, None]
        nodes = 0.2 * nodes + 0.8 * (average @ aims)
    return nodes
