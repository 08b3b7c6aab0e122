"""From a probability per site to what a crew needs: pipes to search, and one place to start."""

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.localization.outcome import Zone
from leakloc.localization.posterior import spread_sample
from leakloc.localization.sites import Sites

_CENTRE_CANDIDATES = 200
_EARSHOT_M = 100.0  # to a crew, misses well below this are all alike
_CAUTION = 1.1  # errs on the wide side: see the coverage plot in docs/accuracy.md


def cautious(sites: Sites, probability: Floats) -> Floats:
    """Weaken the evidence a little, since the error sizes are only estimates and the model only nearly linear."""
    weakened = sites.prior * (probability / sites.prior) ** (1 / _CAUTION)
    return weakened / weakened.sum()


def shortest_zone(network: Network, pipe_probability: Floats, wanted: float) -> Zone:
    """Take pipes by probability per metre until they hold what is wanted."""
    length_m = np.maximum(network.length_m, 1e-6)
    order = np.argsort(-pipe_probability / length_m, kind="stable")
    order = order[pipe_probability[order] > 0]
    pipes = order[: np.searchsorted(np.cumsum(pipe_probability[order]), wanted) + 1]
    pipes = pipes[np.argsort(-pipe_probability[pipes], kind="stable")]
    return Zone(pipes, float(network.length_m[pipes].sum()), float(min(pipe_probability[pipes].sum(), 1.0)))


def central_node(network: Network, graph: PipeGraph, sites: Sites, probability: Floats) -> int:
    """The junction nearest to the leak on geometric average.

    The likeliest one is often at the zone's edge, and a plain average is drawn away by faint, distant chances.
    """
    nodes = np.unique(sites.nearest_node(network)[spread_sample(np.sqrt(probability), _CENTRE_CANDIDATES)[0]])
    ends = np.concatenate([sites.first[[np.argmax(probability)]], sites.second[[np.argmax(probability)]]])
    nodes = np.union1d(nodes, ends[ends < network.junction_count])
    distances_m = np.nan_to_num(sites.distances_m(graph.distances_m(nodes)), posinf=1e6)
    return int(nodes[np.argmin(np.log(distances_m + _EARSHOT_M) @ probability)])
