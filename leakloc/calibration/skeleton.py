"""The network as its loggers see it, so that thousands of small errors can be weighed as a few hundred.

In a model from a GIS, most pipes are dead ends, whose losses no logger feels, or follow each other without a branch.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.graph import PipeGraph, incidence
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.sensitivity import Probes

_MIN_JUNCTIONS = 1000  # with fewer, it would save too little time to be worth the approximation
_PROFILES = 2  # through the day, for each group: customers keep different hours, and flows fall along a main
_NEGLIGIBLE_VARIANCE = 1e-4  # as a share of the group's


class Skeleton:
    """Its key junctions are those where mains meet, a logger reads, or a link is metered or may act."""

    def __init__(self, network: Network, probes: Probes) -> None:
        count, ends = network.junction_count, abs(incidence(network))
        is_plain = np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV)) & network.initially_open
        is_plain &= ~network.controlled & ~probes.of_flows.any(axis=1)
        is_plain &= np.maximum(network.from_node, network.to_node) < count
        is_key = probes.of_heads.any(axis=1) | (~is_plain @ ends > 0)
        is_key |= count < _MIN_JUNCTIONS or network.pressure_dependence is not None
        self._is_main = _without_dead_ends(ends, is_key)
        is_key |= self._is_main @ ends > 2
        through = sparse.diags_array(self._is_main * 1.0) @ ends[:, np.flatnonzero(~is_key)]
        self.main = connected_components(through @ through.T, directed=False)[1]  # per link; it ends at key junctions
        nearest = PipeGraph(network).nearest(np.flatnonzero(is_key[:count]))[1][:count]
        self._key = np.where(nearest < 0, np.arange(count), nearest)

    def hourly_demands(self, sd_m3s: Floats) -> Floats:
        """Return errors (states x junctions) that are new in each state, gathered at the nearest key junction."""
        return np.sqrt(sd_m3s**2 @ _members(self._key))

    def lasting_demands(self, sd_m3s: Floats) -> Iterator[Floats]:
        """Yield errors at key junctions that together act as these (states x junctions), which last."""
        return (profiles for profiles, _ in _main_profiles(sd_m3s, self._key))

    def lasting_losses(self, shares: Floats, drop_m: Floats) -> Iterator[Floats]:
        """Yield errors in one link of each main that together act as these, in shares of the losses `drop_m`."""
        for profiles_m, links in _main_profiles(shares * drop_m * self._is_main, self.main):
            gathered = np.zeros(drop_m.shape)
            gathered[:, links] = profiles_m[:, self.main[links]] / drop_m[:, links]
            yield gathered


def _without_dead_ends(ends: sparse.csr_array, is_key: Bools) -> Bools:
    """Return the links that lie in a loop or between key nodes."""
    is_main = np.ones(ends.shape[0], dtype=bool)
    while (is_tip := (is_main @ ends == 1) & ~is_key).any():
        is_main &= ends @ is_tip == 0
    return is_main


def _members(group: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), shape=(len(group),) * 2)


def _main_profiles(errors: Floats, group: Ints) -> Iterator[tuple[Floats, Ints]]:
    """Yield each group's principal components in turn, as states x groups, and its largest member in each."""
    members, squares = _members(group), np.sum(errors**2, axis=0)
    negligible = _NEGLIGIBLE_VARIANCE * (squares @ members)
    for _ in range(_PROFILES):
        order = np.lexsort((-squares, group))
        largest = order[np.unique(group[order], return_index=True)[1]]
        largest = largest[(squares @ members > negligible)[group[largest]]]
        if not len(largest):
            return
        start = np.zeros(errors.shape)
        start[:, group[largest]] = errors[:, largest]
        loadings = np.sum(errors * start[:, group], axis=0)  # one step of the power method
        loadings /= np.sqrt(loadings**2 @ members)[group] + 1e-300
        profiles = (errors * loadings) @ members
        yield profiles, largest
        errors = errors - profiles[:, group] * loadings
        squares = np.sum(errors**2, axis=0)
