"""Simulate the best sites in EPANET, and correct the signatures around them by what the linear model got wrong."""

from copy import copy
from dataclasses import replace

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.state import Solution
from leakloc.inference.linearisation import Shift, delivered_share, resistances, shifted
from leakloc.localization.case import Case
from leakloc.localization.evidence import LEAST_SHARE, Evidence, Guess, Signatures

_LEAST_FINALISTS, _MOST_FINALISTS = 6, 24  # per leak
_MOST_NODE_SOLVES = 1.2e6  # per leak: finalists x states x nodes
_RIVAL_LOG_ODDS = 12.0  # a site this far behind may only seem so, being far from where the model was linearised
_RIVALS_PER_FINALIST = 6
_NEW_SUCTION_M = -1.0


def harms(network: Network, before: Solution, after: Solution) -> bool:
    """Whether leaks unbalance the hydraulics, or draw a pressure well below zero where water was being drawn."""
    count = network.junction_count
    was_m, is_m = (solution.head_m[:count] - network.elevation_m[:count] for solution in (before, after))
    sucked = (was_m > 0) & (is_m < _NEW_SUCTION_M) & (after.outflow_m3s[:count] > 0)
    return bool(sucked.any() or (before.balanced and not after.balanced))


def verify_finalists(
    case: Case, signatures: Signatures, evidence: Evidence, guess: Guess, errors: Shift, group: Ints
) -> tuple[Signatures, Bools, Ints]:
    """The corrected signatures, the sites at which such a leak is not possible, and those that were simulated.

    `errors` is the linearisation's shift without its leaks. Of the states in one `group`, one is simulated for all.
    """
    linear, network, sites = signatures.linear, case.network, evidence.sites
    groups, group_of = np.unique(group[signatures.now], return_inverse=True)
    rows = [int(members[len(members) // 2]) for members in (np.flatnonzero(group == number) for number in groups)]
    most = int(np.clip(_MOST_NODE_SOLVES / (len(rows) * network.node_count), _LEAST_FINALISTS, _MOST_FINALISTS))
    trials = _choose_trials(evidence, guess, case.bench.graph, most)
    unverified = signatures, np.zeros(len(sites), dtype=bool), np.zeros(0, dtype=int)
    if not trials:
        return unverified
    extra_m3s = np.array([signatures.demand_m3s(sites, trial)[rows] for trial in trials])
    simulated, extra_m3s, harmful = _simulate(case, signatures, errors, rows, extra_m3s)
    if harmful.all():
        return unverified

    held_m3s = (linear.shift["demand"] - errors["demand"])[rows] if errors else 0.0
    expected = linear.simulated[rows, :, None] + linear.slopes["demand"][rows] @ (extra_m3s - held_m3s).transpose(
        1, 2, 0
    )
    corrections = (simulated - expected) * linear.seen[rows, :, None] / [trial[-1][1] for trial in trials]
    tried = np.array([trial[-1][0] for trial in trials])
    nodes = sites.first[tried]
    # Nodes that the loggers cannot tell apart, as along a dead end, must stay alike however far apart they are.
    apart = (case.bench.graph.distances_m(nodes[~harmful]) + 1.0) * (evidence.unlikeness(nodes[~harmful]) + 1e-9)
    weights = apart**-1.5
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    corrected = copy(signatures)
    corrected.effects = signatures.effects + (corrections[:, :, ~harmful] @ weights).astype(np.float32)[group_of]
    return corrected, np.isin(sites.first, nodes[harmful]) | np.isin(sites.second, nodes[harmful]), tried[~harmful]


def upset(before: Evidence, after: Evidence, tried: Ints) -> float:
    """By how many log odds simulating a finalist usually changed its standing, beyond doubling its lag.

    Where that is large, as among nodes that a leak would starve, the sites not simulated are no surer.
    """
    if not len(tried):
        return 0.0
    was, now = (logs.max() - logs for logs in (before.lone()[0][tried], after.lone()[0][tried]))
    return max(float(np.median(np.abs(now - was) - np.minimum(was, now))), 0.0)


def _choose_trials(evidence: Evidence, guess: Guess, graph: PipeGraph, most: int) -> list[Guess]:
    """Each leak in turn is moved to junctions that are likely, and far from those already tried."""
    nodes = evidence.sites.first[evidence.sites.along == 0]  # the junctions' sites come first
    trials: dict[int, Guess] = {}
    for place in range(len(guess) if len(nodes) else 0):
        others = guess[:place] + guess[place + 1 :]
        logs, flow_m3s, _ = evidence.given(others).lone()
        behind = logs[: len(nodes)].max() - logs[: len(nodes)]
        scale = max(_RIVAL_LOG_ODDS, 0.02 * logs.max())
        count = int(np.clip(np.count_nonzero(behind < scale) / _RIVALS_PER_FINALIST, _LEAST_FINALISTS, most))
        appeal, apart_m = np.exp(-np.minimum(3 * behind / scale, 30)), np.full(len(nodes), 1e9)
        for _ in range(count):
            site = int(np.argmax(appeal * apart_m))
            trials.setdefault(site, (*others, (site, float(flow_m3s[site]))))
            apart_m = np.minimum(apart_m, graph.distances_m([nodes[site]])[0, nodes])
    return list(trials.values())


def _simulate(
    case: Case, signatures: Signatures, errors: Shift, rows: list[int], extra_m3s: Floats
) -> tuple[Floats, Floats, Bools]:
    """The readings, as states x channels x trials; the part of `extra_m3s` that was met; which trials do harm."""
    linear, network, solver = signatures.linear, case.network, case.bench.solver
    simulated = np.zeros((len(rows), linear.seen.shape[1], len(extra_m3s)))
    met_m3s, harmful = extra_m3s.copy(), np.zeros(len(extra_m3s), dtype=bool)
    states = shifted(network, linear.observations.states, errors)
    with resistances(solver, errors):
        for place, state in enumerate(states[row] for row in rows):
            before = solver.solve(state, warm=place > 0)
            expected = np.maximum(delivered_share(network, linear.solutions[rows[place]]), LEAST_SHARE)
            for trial, extra in enumerate(extra_m3s[:, place]):
                after = solver.solve(replace(state, demand_m3s=state.demand_m3s + extra), warm=True)
                simulated[place, :, trial] = linear.adjoint.probes.read(after)
                harmful[trial] |= harms(network, before, after)
                met_m3s[trial, place] *= delivered_share(network, after) / expected
    return simulated, met_m3s, harmful
