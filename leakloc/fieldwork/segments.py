"""A network as its valves part it: the segments between them, and what goes dry when some are shut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.network import Network
from leakloc.measurements.valves import MIDWAY, Valves


@dataclass(frozen=True, eq=False)
class Isolation:
    """What it takes to dry one pipe."""

    pipe: int
    valves: tuple[int, ...]  # all around its segment
    feeding: tuple[int, ...]  # those that hold water back; the others only keep the mains beyond from draining
    sources: tuple[int, ...]  # nodes that no valve parts from the pipe, which then cannot be dried


class Segments:
    """Each link counts as two halves, since a valve may stand between them or at either end."""

    def __init__(self, network: Network, valves: Valves) -> None:
        self.network, self.valves = network, valves
        nodes, links = network.node_count, network.link_count
        halves = nodes + np.arange(2 * links).reshape(2, links)
        # A link has three joints: at its first node, in its middle and at its second node.
        joints = np.array([[network.from_node, *halves], [*halves, network.to_node]])
        joint = np.where(valves.node == MIDWAY, 1, np.where(valves.node == network.from_node[valves.link], 0, 2))
        can_flow = network.initially_open | network.controlled
        is_joined = np.ones((3, links), dtype=bool)
        is_joined[1] = can_flow | np.isin(np.arange(links), valves.link)
        is_joined[joint, valves.link] = False
        labels = _components(joints[:, is_joined], nodes + 2 * links)
        self.count = int(labels.max()) + 1
        self.of_node, self.of_half = labels[:nodes], labels[halves]
        self.sides = labels[joints[:, joint, valves.link]]  # 2 x valves
        self.is_open = can_flow[valves.link]
        inflows = np.flatnonzero(np.bincount(network.demands.node, network.demands.base_m3s) < 0)
        self.sources = np.concatenate([inflows, np.arange(network.junction_count, nodes)])
        self.is_supplied = self._supplied(())

    def cut_off(self, shut: Sequence[int]) -> Bools:
        """Return the segments that lose their supply when these valves are shut."""
        return self.is_supplied & ~self._supplied(shut)

    def link_shares(self, chosen: Bools) -> Floats:
        """Return how much of each link lies in the chosen segments."""
        return chosen[self.of_half].mean(axis=0)

    def junctions(self, chosen: Bools) -> Bools:
        return chosen[self.of_node[: self.network.junction_count]]

    def link_sums(self, per_link: Floats) -> Floats:
        """Return, per segment, the sum of what is spread along the links."""
        return np.bincount(self.of_half.ravel(), np.tile(per_link / 2, 2), self.count).astype(float)

    def junction_sums(self, per_junction: Floats) -> Floats:
        return np.bincount(self.of_node[: len(per_junction)], per_junction, self.count).astype(float)

    def isolation(self, pipe: int) -> Isolation:
        is_inside = np.isin(np.arange(self.count), self.of_half[:, pipe])
        around = np.flatnonzero(self.is_open & (is_inside[self.sides].sum(axis=0) == 1)).tolist()
        is_live = self._supplied(around) & ~is_inside
        feeding = tuple(valve for valve in around if is_live[self.sides[:, valve]].any())
        sources = self.sources[is_inside[self.of_node[self.sources]]]
        return Isolation(pipe, tuple(around), feeding, tuple(sources.tolist()))

    def _supplied(self, shut: Sequence[int]) -> Bools:
        passable = self.is_open.copy()
        passable[list(shut)] = False
        labels = _components(self.sides[:, passable], self.count)
        return np.isin(labels, labels[self.of_node[self.sources]])


def _components(pairs: Ints, size: int) -> Ints:
    graph = sparse.coo_array((np.ones(pairs.shape[1]), (pairs[0], pairs[1])), shape=(size, size))
    return connected_components(graph, directed=False)[1]
