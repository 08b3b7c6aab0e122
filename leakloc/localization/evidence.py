"""What the readings say for a leak at each site, once the model's errors are allowed for."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.inference.covariance import Covariance, Whitened
from leakloc.inference.linearisation import Linearisation
from leakloc.localization.flow_prior import FlowPrior
from leakloc.localization.sites import Sites

Guess = tuple[tuple[int, float], ...]  # a site and a flow in m3/s per leak
LEAST_SHARE = 1e-3  # of a demand that is met, lest a dry junction divide by zero


def current_states(linear: Linearisation) -> slice:
    return slice(int(np.count_nonzero(~linear.observations.is_current)), None)


def current_pressures_m(linear: Linearisation) -> Floats:
    """Current states x nodes; 0 where there is no water."""
    now = current_states(linear)
    heads_m = np.array([solution.head_m for solution in linear.solutions[now]])
    return np.maximum(heads_m - linear.network.elevation_m, 0) * linear.is_supplied[now]


class Signatures:
    """What one m3/s of leak at each node does to the current readings."""

    def __init__(self, linear: Linearisation, exponent: float) -> None:
        self.linear, self.exponent, self.now = linear, exponent, current_states(linear)
        network, pressure_m = linear.network, current_pressures_m(linear)
        count = network.junction_count
        self.shape = np.where(pressure_m > 0, pressure_m**exponent, 0.0)
        self.shape /= np.maximum(self.shape.mean(axis=0), 1e-9)  # current states x nodes: the flow over its mean
        self.shape /= np.maximum(network.delivered_share(pressure_m), LEAST_SHARE)  # as a demand to ask for
        self.shape[:, count:] = 1
        self.effects = np.zeros((*linear.seen[self.now].shape, network.node_count), dtype=np.float32)
        self.effects[:, :, :count] = linear.slopes["demand"][self.now] * self.shape[:, None, :count].astype(np.float32)
        for place, (kind, node) in enumerate(linear.observations.probes):
            if kind in ("source", "inflow"):  # a leak at the very outlet shows only in what the source gives
                self.effects[:, place, network.reservoirs if kind == "inflow" else node] = 1

    def of(self, sites: Sites, guess: Guess) -> Floats:
        """All states x channels x leaks, at the guess's flows."""
        effects = np.zeros((*self.linear.seen.shape, len(guess)))
        for column, (site, flow_m3s) in enumerate(guess):
            effects[self.now, :, column] = flow_m3s * sites.mix(self.effects.T, np.array([site]))[0].T
        return effects

    def demand_m3s(self, sites: Sites, guess: Guess) -> Floats:
        """The guess as extra demand: all states x junctions."""
        network = self.linear.network
        demand_m3s = np.zeros((len(self.linear.observations), network.node_count))
        demand_m3s[self.now] = self.shape * sites.at_nodes_m3s(guess, network.node_count)
        return demand_m3s[:, : network.junction_count]


class Evidence:
    """Flows q gain `pull . q - q . overlap . q / 2` in log likelihood; `stiffness` is the overlap's diagonal."""

    def __init__(self, signatures: Signatures, covariance: Covariance, sites: Sites, flows: FlowPrior) -> None:
        self.sites, self.flows, self.log_prior = sites, flows, np.log(sites.prior)
        white = covariance.whiten(signatures.effects, signatures.now)
        self._nodes = Whitened(np.ascontiguousarray(white.plain), white.explained)
        weights = covariance.solve(signatures.linear.residual)[signatures.now]
        self.pull = sites.mix(np.tensordot(weights, signatures.effects, 2))
        own, along = self._nodes.paired(self._nodes), sites.along
        self._node_stiffness, shared = own, np.zeros(len(sites))
        for part in np.array_split(np.flatnonzero(along > 0), len(sites) // 500 + 1):
            shared[part] = self._nodes[sites.first[part]].paired(self._nodes[sites.second[part]])
        stiffness = (
            (1 - along) ** 2 * own[sites.first] + along**2 * own[sites.second] + 2 * along * (1 - along) * shared
        )
        self._least_stiffness = 1e-6 / flows.typical_m3s**2
        self.stiffness = np.maximum(stiffness, self._least_stiffness)
        self._taken = np.zeros((0, len(sites)))  # overlaps with leaks that are held, whitened among themselves

    def whitened(self, sites: Ints) -> Whitened:
        return Whitened(self.sites.mix(self._nodes.plain, sites), self.sites.mix(self._nodes.explained, sites))

    def overlaps(self, sites: Ints) -> Floats:
        """The given sites x all sites."""
        return self.sites.mix(self._nodes.against(self.whitened(sites))).T - self._taken[:, sites].T @ self._taken

    def unlikeness(self, nodes: Ints) -> Floats:
        """The given nodes x all nodes: how far their effects differ, from 0 if not at all to 1 if they share none."""
        both = self._node_stiffness[nodes, None] + self._node_stiffness + self._least_stiffness
        return np.sqrt(np.maximum(1 - 2 * self._nodes[nodes].against(self._nodes) / both, 0))

    def given(self, others: Sequence[tuple[int, float]]) -> "Evidence":
        """The evidence that is left when leaks at these sites, of about these flows, are allowed for."""
        left = self
        for site, flow_m3s in others:
            overlap, left = left.overlaps(np.array([site]))[0], copy(left)
            root = np.sqrt(max(overlap[site], 0) + 1 / flow_m3s**2)
            left.pull = left.pull - overlap * (left.pull[site] + 1 / flow_m3s) / root**2
            left.stiffness = np.maximum(left.stiffness - (overlap / root) ** 2, self._least_stiffness)
            left._taken = np.vstack([left._taken, overlap / root])
        return left

    def without(self, impossible: Bools) -> "Evidence":
        left = copy(self)
        left.log_prior = self.log_prior - impossible * (1e3 + np.max(self.pull**2 / self.stiffness))
        return left

    def lone(self) -> tuple[Floats, Floats, Floats]:
        """For one more leak, per site: the log of prior times Bayes factor, and the flow's mean and spread."""
        log_factor, flow_m3s, error_m3s = self.flows.integrate(self.pull, self.stiffness)
        return log_factor + self.log_prior, flow_m3s, error_m3s
