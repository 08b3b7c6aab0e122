"""From the explanations to what a crew needs: pipes to search, and one place to start."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from leakloc.arrays import Floats, softmax
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.evidence import Explanation
from leakloc.inference.sites import Sites, spread_sample
from leakloc.localization.explanation import Round
from leakloc.localization.genetic import without
from leakloc.localization.outcome import Zone

_CENTRE_CANDIDATES, _CELLS_AT_ONCE = 200, 500_000
_EARSHOT_M = 100.0  # to a crew, misses well below this are all alike
_MIN_SETS, _MAX_SETS, _SAMPLED_CELLS = 20, 70, 1.5e6  # the last is sets x members x hypotheses


def site_probabilities(found: Round, named: Explanation, graph: PipeGraph) -> tuple[Floats, Floats, Floats]:
    """Return, for each leak of `named`, its probability per site, and the mean and deviation of its flow.

    Every explanation with a leak counts, and each of its leaks goes to the nearest of those named, in proportion to its
    flow. So a zone holds its share of the lost water, however many leaks there really are.
    """
    screening, sites, posterior = found.screening, found.scene.sites, found.posterior
    is_leak, place = screening.is_leak, screening.hypotheses.place
    apart_m = sites.distances_m(graph.distances_m(sites.first[[place[row] for row in named if is_leak[row]]]))
    apart_m = np.nan_to_num(apart_m, posinf=1e7)
    leaky = {one: count for one, count in posterior.visits.items() if posterior.evidence.is_leak[list(one)].any()}
    most = int(np.clip(_SAMPLED_CELLS / len(is_leak) / len(named), _MIN_SETS, _MAX_SETS))
    taken, inclusion = spread_sample(np.array(list(leaky.values()), dtype=float), most)
    sets = [found.in_full(one) for one in np.array([*leaky, None], dtype=object)[taken]]
    weights = [*(np.array(list(leaky.values()))[taken] / inclusion), 1.0]
    screening.overlaps(np.unique([row for one in (*sets, named) for row in one]))  # at once, which is quicker
    probability, moments = np.zeros((len(apart_m), len(sites))), np.zeros((3, len(apart_m)))
    for explanation, weight in zip([*sets, named], weights, strict=True):
        own = np.flatnonzero(is_leak[list(explanation)])
        rows, (flow_m3s, error_m3s) = np.array(explanation)[own], (one[own] for one in screening.sizes(explanation))
        distance_m = apart_m[:, place[rows]]
        owner = distance_m.argmin(axis=0)
        if len(set(owner.tolist())) < len(owner) and len(apart_m) > 1:
            # Whole numbers above 0: the matching takes 0 for no link, and rounding can keep it from ending.
            matched, leaks = min_weight_full_bipartite_matching(csr_array(np.round(distance_m**2) + 1))
            owner[leaks] = matched
        total_m3s = np.bincount(owner, flow_m3s, len(apart_m))
        variance = np.bincount(owner, error_m3s**2, len(apart_m))
        moments += weight * (total_m3s > 0) * np.array([np.ones(len(apart_m)), total_m3s, total_m3s**2 + variance])
        for row, mine, share in zip(rows.tolist(), owner, flow_m3s / total_m3s[owner], strict=True):
            chances = softmax(screening.completions(without(explanation, row))[is_leak])
            probability[mine] += weight * share * np.bincount(place[is_leak], chances, len(sites))
    mean_m3s = moments[1] / moments[0]
    deviation_m3s = np.sqrt(np.maximum(moments[2] / moments[0] - mean_m3s**2, 0))
    return probability / probability.sum(axis=1, keepdims=True), mean_m3s, deviation_m3s


def shortest_zone(network: Network, pipe_probability: Floats, wanted: float) -> Zone:
    """Return the pipes, taken by probability per metre, that hold the probability wanted."""
    length_m = np.maximum(network.length_m, 1e-6)
    order = np.argsort(-pipe_probability / length_m, kind="stable")
    order = order[pipe_probability[order] > 0]
    pipes = order[: np.searchsorted(np.cumsum(pipe_probability[order]), wanted) + 1]
    pipes = pipes[np.argsort(-pipe_probability[pipes], kind="stable")]
    return Zone(pipes, float(network.length_m[pipes].sum()), float(min(pipe_probability[pipes].sum(), 1.0)))


def central_node(network: Network, graph: PipeGraph, sites: Sites, probability: Floats) -> int:
    """Return the junction nearest to the leak on geometric average.

    The likeliest one is often at the zone's edge, and a plain average is drawn away by faint, distant chances.
    """
    nodes = np.unique(sites.nearest_node(network)[spread_sample(np.sqrt(probability), _CENTRE_CANDIDATES)[0]])
    ends = np.concatenate([sites.first[[np.argmax(probability)]], sites.second[[np.argmax(probability)]]])
    nodes = np.union1d(nodes, ends[ends < network.junction_count])
    misses = [
        np.log(np.nan_to_num(sites.distances_m(graph.distances_m(some)), posinf=1e6) + _EARSHOT_M) @ probability
        for some in np.array_split(nodes, len(nodes) * len(sites) // _CELLS_AT_ONCE + 1)
    ]
    return int(nodes[np.argmin(np.concatenate(misses))])
