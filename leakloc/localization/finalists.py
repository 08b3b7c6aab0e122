"""Simulate the best sites in EPANET, and correct the signatures around them by what the linear model got wrong."""

from copy import copy
from dataclasses import replace

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.state import Solution
from leakloc.inference.linearisation import Shift, resistances, shifted
from leakloc.localization.case import Case
from leakloc.localization.evidence import Evidence, Signatures
from leakloc.localization.posterior import Posterior, spread_sample

_FINALISTS = 8
_NEW_SUCTION_M = -1.0


def harms(network: Network, before: Solution, after: Solution) -> bool:
    """Whether leaks unbalance the hydraulics, or draw a pressure well below zero where water was being drawn."""
    count = network.junction_count
    was_m, is_m = (solution.head_m[:count] - network.elevation_m[:count] for solution in (before, after))
    sucked = (was_m > 0) & (is_m < _NEW_SUCTION_M) & (after.outflow_m3s[:count] > 0)
    return bool(sucked.any() or (before.balanced and not after.balanced))


def verify_finalists(case: Case, signatures: Signatures, evidence: Evidence, posterior: Posterior, errors: Shift) -> tuple[Signatures, Bools]:
    """The corrected signatures, and the sites at which such a leak is not possible."""
    linear, network, sites, solver = signatures.linear, case.network, evidence.sites, case.bench.solver
    guess, nodes, trials = posterior.guess, [], []
    junction_sites = {int(node): site for site, node in enumerate(sites.first[sites.along == 0])}
    for place, probability in enumerate(posterior.probability):
        others = guess[:place] + guess[place + 1 :]
        flow_m3s = evidence.given(others).lone()[1]
        taken = [guess[place][0], *spread_sample(probability**0.4, _FINALISTS)[0]]
        for node in dict.fromkeys(sites.nearest_node(network)[taken].tolist()):
            if node in junction_sites and node not in nodes:
                nodes.append(node)
                trials.append((*others, (junction_sites[node], float(flow_m3s[junction_sites[node]]))))
    if not trials:
        return signatures, np.zeros(len(sites), dtype=bool)

    extra_m3s = [signatures.demand_m3s(sites, trial) for trial in trials]
    simulated = np.repeat(linear.simulated[None], len(trials), axis=0)
    harmful = np.zeros(len(trials), dtype=bool)
    rows = range(len(linear.observations))[signatures.now]
    with resistances(solver, errors):
        states = shifted(network, linear.observations.states, errors)
        for row in rows:
            before = solver.solve(states[row], warm=row > rows[0])
            for number, extra in enumerate(extra_m3s):
                after = solver.solve(replace(states[row], demand_m3s=states[row].demand_m3s + extra[row]), warm=True)
                simulated[number, row] = linear.adjoint.probes.read(after)
                harmful[number] |= harms(network, before, after)

    held_m3s = linear.shift["demand"] - errors["demand"] if errors else 0.0
    corrections = np.array(
        [
            (found - linear.simulated - linear.effect({"demand": extra - held_m3s})) * linear.seen / trial[-1][1]
            for found, extra, trial in zip(simulated, extra_m3s, trials, strict=True)
        ]
    )
    corrected = copy(signatures)
    if not harmful.all():
        weights = _nearness(case.bench.graph.distances_m(np.array(nodes)[~harmful]))
        corrected.effects = signatures.effects + (corrections[~harmful, signatures.now].transpose(1, 2, 0) @ weights).astype(np.float32)
    banned = np.isin(sites.nearest_node(network), np.array(nodes)[harmful])
    return corrected, banned & ~harmful.all()


def _nearness(distances_m: Floats) -> Floats:
    """Finalists x nodes: each node takes its correction from the finalists nearest to it."""
    weights = (distances_m + 1.0) ** -3.0
    return weights / np.maximum(weights.sum(axis=0), 1e-300)
