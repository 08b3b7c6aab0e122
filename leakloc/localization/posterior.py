"""From the evidence to a probability per site for each leak, with the other leaks' places left open."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import expit, logsumexp, softmax

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.localization.evidence import Evidence, Guess
from leakloc.localization.genetic import FURTHER_LEAK_ODDS

_ANCHORS = 48
_NEGLIGIBLE_LOG = 22.0
_ROUNDING_SHARE = 1e-4
_SIGNATURE_PRECISION = 1e-5  # as a share of the log odds


@dataclass(frozen=True, eq=False)
class Pairs:
    """Two leaks: a sample of sites for the one, each against every site for the other."""

    anchors: Ints
    probability: Floats  # anchors x sites, summing to 1
    log_odds: float  # against neither
    best: Guess
    flow_share: Floats  # anchors x sites: of the two leaks' flow, at the site

    def with_one(self, one_log_odds: float) -> float:
        """The log odds of one leak or two against none."""
        return float(
            np.logaddexp(one_log_odds, self.log_odds + np.log(FURTHER_LEAK_ODDS)) - np.log1p(FURTHER_LEAK_ODDS)
        )

    def outweighs(self, one_log_odds: float) -> bool:
        is_likelier = is_clearly_above(self.log_odds + np.log(FURTHER_LEAK_ODDS), one_log_odds)
        return bool(is_likelier and self.best[0][0] != self.best[1][0])


@dataclass(frozen=True, eq=False)
class Posterior:
    guess: Guess
    probability: Floats  # leaks x sites
    flow_error_m3s: Floats
    log_odds: float  # of any leak against none


def is_clearly_above(log_odds: float, rival_log_odds: float) -> bool:
    """Noise-free readings give log odds in the millions, whose last digits are rounding."""
    return log_odds > rival_log_odds + _ROUNDING_SHARE * abs(rival_log_odds)


def spread_sample(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """A sample without chance in it: the indices taken, and the probability that each had of being taken."""
    share = weights / weights.sum()
    taken = np.unique(np.minimum(np.searchsorted(np.cumsum(share), (np.arange(count) + 0.5) / count), len(share) - 1))
    return taken, np.minimum(count * share[taken], 1.0)


def explore_pairs(evidence: Evidence, start: Guess, rounds: int) -> Pairs:
    """Sample where either leak may be, weigh every partner of each sampled site, and sample again from the result."""
    lone = evidence.lone()[0]
    # Two leaks look like one between them, so start from far around the best lone site.
    weights = softmax(lone / max(2.0, lone.max() / 6)) + 0.3 * evidence.sites.prior
    favourites = [site for site, _ in start]
    for _ in range(rounds):
        weights[favourites] = np.maximum(weights[favourites], 1.2 * weights.sum() / _ANCHORS)
        pairs, logs = _weigh_pairs(evidence, *spread_sample(weights, _ANCHORS))
        favourites = [site for site, _ in pairs.best]
        warm = softmax(logs / 3).sum(axis=0)
        weights = pairs.probability.sum(axis=0) + warm + 0.1 * evidence.sites.prior
    return pairs


def _weigh_pairs(evidence: Evidence, anchors: Ints, inclusion: Floats) -> tuple[Pairs, Floats]:
    flows, pull = evidence.flows, evidence.pull
    lone_m3s = (pull / evidence.stiffness)[np.argmax(np.maximum(pull, 0) ** 2 / evidence.stiffness)]
    stiffness = evidence.stiffness + 1 / (3 * max(flows.typical_m3s, lone_m3s)) ** 2
    overlap, own, own_pull = evidence.overlaps(anchors), stiffness[anchors, None], pull[anchors, None]
    determinant = np.maximum(own * stiffness - overlap**2, 1e-12 * own * stiffness)
    anchor_m3s = (stiffness * own_pull - overlap * pull) / determinant
    site_m3s = (own * pull - overlap * own_pull) / determinant
    # The softening above must not cost a strong leak its gain.
    gain = (anchor_m3s * own_pull + site_m3s * pull) / 2 + (stiffness - evidence.stiffness)[0] * (
        anchor_m3s**2 + site_m3s**2
    ) / 2
    rough = np.where(
        (anchor_m3s > 0) & (site_m3s > 0),
        gain,
        np.minimum(gain, np.maximum(np.maximum(own_pull, 0) ** 2 / own, np.maximum(pull, 0) ** 2 / stiffness) / 2),
    )
    rough += evidence.log_prior[anchors, None] + evidence.log_prior
    rows, columns = np.nonzero(rough >= rough.max() - 2 * _NEGLIGIBLE_LOG)
    logs, kept = np.full(gain.shape, -np.inf), determinant[rows, columns]
    logs[rows, columns] = (
        gain[rows, columns]
        + np.log(2 * np.pi / np.sqrt(kept))
        + flows.log_blurred_density(anchor_m3s[rows, columns], np.sqrt(stiffness[columns] / kept))
        + flows.log_blurred_density(site_m3s[rows, columns], np.sqrt(own[rows, 0] / kept))
        + evidence.log_prior[anchors[rows]]
        + evidence.log_prior[columns]
    )
    row, site = np.unravel_index(np.argmax(logs), logs.shape)
    best_m3s = flows.clip(np.array([anchor_m3s[row, site], site_m3s[row, site]]))
    weighted = logs - np.log(inclusion)[:, None]
    total = float(logsumexp(weighted))
    best = ((int(anchors[row]), float(best_m3s[0])), (int(site), float(best_m3s[1])))
    share = flows.clip(site_m3s) / (flows.clip(site_m3s) + flows.clip(anchor_m3s))
    return Pairs(anchors, np.exp(weighted - total), total, best, share), weighted


def weigh_one(evidence: Evidence, doubt: float = 0.0) -> Posterior:
    """`doubt` is how far the sites' log odds may be off among themselves."""
    logs, flow_m3s, error_m3s = evidence.lone()
    site = int(np.argmax(logs))
    # On noise-free readings, neighbours can differ by less than the signatures' own precision.
    blur = max(1.0, doubt, _SIGNATURE_PRECISION * logs[site])
    probability = softmax((logs - evidence.log_prior) / blur + evidence.log_prior)
    spread_m3s = np.sqrt(probability @ (error_m3s**2 + (flow_m3s - flow_m3s[site]) ** 2))
    guess = ((site, float(flow_m3s[site])),)
    return Posterior(guess, probability[None], np.array([spread_m3s]), float(logsumexp(logs)))


def allow_for_two(one: Posterior, pairs: Pairs | None, one_log_odds: float) -> Posterior:
    """Two leaks some way apart look like one between them, so widen the one by the chance of that."""
    if pairs is None:
        return one
    chance = float(expit(pairs.log_odds + np.log(FURTHER_LEAK_ODDS) - one_log_odds * (1 + _ROUNDING_SHARE)))
    either = (pairs.probability * pairs.flow_share).sum(axis=0)
    probability = (1 - chance) * one.probability + chance * either / max(either.sum(), 1e-300)
    log_odds = one.log_odds + pairs.with_one(one_log_odds) - one_log_odds
    return replace(one, probability=probability / probability.sum(), log_odds=log_odds)


def weigh_several(
    evidence: Evidence, guess: Guess, graph: PipeGraph, log_odds: float, pairs: Pairs | None = None
) -> Posterior:
    sites = evidence.sites
    chosen = np.array([site for site, _ in guess])
    apart_m = sites.distances_m(graph.distances_m(sites.first[chosen]))
    apart_m = np.nan_to_num(apart_m, posinf=1e9) ** 2
    probability = np.zeros((len(guess), len(sites)))
    for one, other in combinations(range(len(guess)), 2):
        held = [leak for place, leak in enumerate(guess) if place not in (one, other)]
        found = pairs or explore_pairs(evidence.given(held), (guess[one], guess[other]), 2)
        # Each pair of places is given to the two leaks in the order that moves them least.
        lean = apart_m[one] - apart_m[other]
        is_one = lean < lean[found.anchors, None]
        for place, mine in ((one, is_one), (other, ~is_one)):
            mass = found.probability * mine
            marginal = mass.sum(axis=0)
            if marginal.sum() < 0.1:  # the sample held this leak nearly always, so read it from the sample
                marginal[found.anchors] += (found.probability - mass).sum(axis=1)
            probability[place] += marginal / marginal.sum()
    flow_m3s = np.array([flow for _, flow in guess])
    errors_m3s = np.sqrt(np.diag(np.linalg.inv(evidence.overlaps(chosen)[:, chosen] + np.diag(flow_m3s**-2.0))))
    return Posterior(guess, probability / probability.sum(axis=1, keepdims=True), errors_m3s, log_odds)
