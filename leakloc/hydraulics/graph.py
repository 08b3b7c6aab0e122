"""The network as a graph: neighbours, connection to a source and distances along pipes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.network import Network


def incidence(network: Network) -> sparse.csr_array:
    """Return the matrix of links by nodes, with +1 at a link's first node and -1 at its second."""
    links = np.arange(network.link_count)
    places = (np.tile(links, 2), np.concatenate([network.from_node, network.to_node]))
    return sparse.csr_array((np.repeat([1.0, -1.0], len(links)), places), shape=(len(links), network.node_count))


def components(network: Network, passable: Bools) -> Ints:
    """Return a label per node, shared by the nodes that the passable links join."""
    ends = (network.from_node[passable], network.to_node[passable])
    joined = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(network.node_count,) * 2)
    return connected_components(joined, directed=False)[1]


def supplied(network: Network, passable: Bools) -> Bools:
    """Return, per node, whether passable links join it to a reservoir or a tank."""
    labels = components(network, passable)
    return np.isin(labels, labels[network.junction_count :])


def island_anchors(network: Network) -> Ints:
    """Return one junction of each part that no link, open or shut, joins to a source."""
    labels = components(network, np.ones(network.link_count, dtype=bool))
    parts, firsts = np.unique(labels, return_index=True)
    return firsts[~np.isin(parts, labels[network.junction_count :])]


def pocket_links(network: Network, passable: Bools) -> Ints:
    """Return the passable links of parts that are cut off from every source, or none if no junction is supplied."""
    is_supplied = supplied(network, passable)
    return np.flatnonzero(passable & ~is_supplied[network.from_node] & is_supplied[: network.junction_count].any())


class PipeGraph:
    """Distances along the links, open or not: a crew walks past a shut valve."""

    def __init__(self, network: Network) -> None:
        self._network = network
        size = network.node_count
        first = np.concatenate([network.from_node, network.to_node])
        second = np.concatenate([network.to_node, network.from_node])
        length_m = np.tile(np.maximum(network.length_m, 1e-6), 2)  # a zero would read as no link
        by_length = np.argsort(length_m, kind="stable")
        _, unique = np.unique((first * size + second)[by_length], return_index=True)
        shortest = by_length[unique]  # of parallel links
        ends = (first[shortest].astype(np.intc), second[shortest].astype(np.intc))
        self._lengths_m = sparse.csr_array((length_m[shortest], ends), shape=(size, size))

    def neighbours(self, node: int) -> Ints:
        return self._lengths_m.indices[self._lengths_m.indptr[node] : self._lengths_m.indptr[node + 1]]

    def distances_m(self, nodes: Sequence[int] | Ints, limit_m: float = np.inf) -> Floats:
        """Return the distance from each given node to every node; infinite beyond the limit, which saves time."""
        return dijkstra(self._lengths_m, indices=np.asarray(nodes, dtype=int), limit=limit_m)

    def nearest(self, nodes: Sequence[int] | Ints) -> tuple[Floats, Ints]:
        """Return each node's distance to the nearest of the given ones, and which that is (negative if none)."""
        found = dijkstra(self._lengths_m, indices=np.asarray(nodes, dtype=int), min_only=True, return_predecessors=True)
        return found[0], found[2]

    def distance_to_pipe_m(self, node: int, pipe: int) -> float:
        """Return the distance to the middle of the pipe."""
        network, reach_m = self._network, self.distances_m([node])[0]
        return float(min(reach_m[network.from_node[pipe]], reach_m[network.to_node[pipe]]) + network.length_m[pipe] / 2)
