"""Search, simulate the best answer in EPANET, linearise again around it, and repeat until the answer holds."""

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.evolution.chance import Chance
from leakloc.evolution.engine import Generation
from leakloc.hydraulics.state import Leak, Status
from leakloc.inference.error_model import ErrorModel, Learnt, Sizes
from leakloc.inference.imposing import is_fully_measured
from leakloc.inference.linearisation import Linearisation, Shift, linearise
from leakloc.inference.supply import supply_weights
from leakloc.localization.case import Case
from leakloc.localization.evidence import Evidence, Guess, Signatures, current_pressures_m, current_states
from leakloc.localization.finalists import verify_finalists
from leakloc.localization.flow_prior import FlowPrior
from leakloc.localization.genetic import LeakSearch
from leakloc.localization.outcome import Balance
from leakloc.localization.posterior import Posterior, explore_pairs, weigh
from leakloc.localization.sites import Sites, list_sites
from leakloc.notes import Notes, Progress

USUAL_EXPONENT = 0.5
_MOST_ROUNDS = 5
_SETTLED_MISFIT = 4.0


@dataclass(frozen=True, eq=False)
class Explanation:
    """The leaks that best explain the readings under one linearisation, and all that they were judged by."""

    case: Case
    errors: ErrorModel
    learnt: Learnt  # with the leaks' flows left free
    signatures: Signatures
    evidence: Evidence
    posterior: Posterior
    balance: Balance | None
    history: tuple[Generation, ...]
    log_evidence_of_none: float  # under the same error sizes

    @property
    def linear(self) -> Linearisation:
        return self.errors.linear

    @property
    def log_evidence(self) -> float:
        """Of the readings, with or without leaks."""
        return self.log_evidence_of_none + float(np.logaddexp(0, self.posterior.log_odds))


class Explainer:
    def __init__(self, case: Case, notes: Notes, progress: Progress) -> None:
        self._case, self._notes, self._progress = case, notes, progress
        options, observations = case.options, case.observations
        demand_m3s = np.mean([np.maximum(state.demand_m3s, 0).sum() for state in observations.states])
        self._flows = FlowPrior(max(float(demand_m3s), 1e-4), options.min_flow_m3s, options.max_flow_m3s)
        self._chance = Chance(options.seed)

    def first(self) -> tuple[Explanation, Learnt]:
        """Around the model as it is. Also gives the error sizes that explain the readings without any leak."""
        case, options = self._case, self._case.options
        self._progress("Screening", 0, 1)
        linear = linearise(case.bench.solver, case.observations, {}, self._flows.typical_m3s / 10)
        errors = ErrorModel(linear, options.priors)
        without = errors.learn(Sizes())
        signatures = Signatures(linear, USUAL_EXPONENT if options.exponent is None else options.exponent)
        sites = _sites(case, linear)
        # Errors learnt without a leak have swollen to swallow it, but the best sites stand out all the same.
        evidence = Evidence(signatures, without.covariance, sites, self._flows)
        found = self._explain(case, errors, without.sizes, signatures, sites, _leading(evidence, ()))
        self._progress("Screening", 1, 1)
        return found, without

    def refine(self, found: Explanation) -> Explanation:
        for number in range(1, _MOST_ROUNDS):
            self._progress("Verifying in EPANET", number - 1, _MOST_ROUNDS)
            last, found = found, self._again(found)
            if _moved(last, found) < _SETTLED_MISFIT:
                break
        if found.posterior.log_odds > 0:
            signatures, banned = verify_finalists(found.case, found.signatures, found.evidence, found.posterior, self._shift_without_leaks)
            found = self._search(found.case, found.errors, found.learnt, signatures, found.evidence.sites, found.posterior.guess, banned)
        self._progress("Verifying in EPANET", _MOST_ROUNDS, _MOST_ROUNDS)
        return found

    def _again(self, found: Explanation) -> Explanation:
        case, sites = found.case, found.evidence.sites
        guess = found.posterior.guess if found.posterior.log_odds > 0 else ()
        signatures = self._better_shape(found)
        leak_m3s = signatures.demand_m3s(sites, guess)
        if guess and not is_fully_measured(case.network, case.current.slots):
            mean_m3s = leak_m3s[signatures.now].mean(axis=0)
            pressure_m = np.maximum(current_pressures_m(found.linear).mean(axis=0), 1.0)
            case = case.with_leaks([Leak(int(n), mean_m3s[n], signatures.exponent, pressure_m[n]) for n in np.flatnonzero(mean_m3s)])
        free = 3 * signatures.of(sites, guess) if guess else None
        self._shift_without_leaks = found.errors.likeliest_shift(found.errors.assess(found.learnt.sizes, free))
        shift: Shift = self._shift_without_leaks | {"demand": self._shift_without_leaks["demand"] + leak_m3s}
        linear = linearise(case.bench.solver, case.observations, shift, self._flows.typical_m3s / 100)
        errors = ErrorModel(linear, case.options.priors, found.learnt.sizes)
        sizes = Sizes(found.learnt.sizes.log_variance)  # outliers may have come from the last linearisation itself
        leading = _leading(found.evidence, found.posterior.guess)
        return self._explain(case, errors, sizes, Signatures(linear, signatures.exponent), sites, leading, found.posterior.guess)

    def _better_shape(self, found: Explanation) -> Signatures:
        """A leak's flow follows pressure, unless a constant flow fits clearly better."""
        if found.case.options.exponent is not None or found.posterior.log_odds <= 0:
            return found.signatures
        sites, covariance = found.evidence.sites, found.errors.covariance(found.learnt.sizes)
        weights = covariance.solve(found.linear.residual)

        def gain(signatures: Signatures) -> float:
            effects = signatures.of(sites, found.posterior.guess)
            white, pull = covariance.whiten(effects), np.tensordot(weights, effects, 2)
            return float(pull @ np.linalg.solve(white.against(white) + 1e-9 * np.eye(len(pull)), pull) / 2 + 2 * (signatures.exponent > 0))

        return max(found.signatures, Signatures(found.linear, USUAL_EXPONENT - found.signatures.exponent), key=gain)

    def _explain(self, case: Case, errors: ErrorModel, sizes: Sizes, signatures: Signatures, sites: Sites, leading: Guess, last: Guess = ()) -> Explanation:
        learnt = errors.learn(sizes, 3 * signatures.of(sites, leading))
        return self._search(case, errors, learnt, signatures, sites, last, [])

    def _search(self, case: Case, errors: ErrorModel, learnt: Learnt, signatures: Signatures, sites: Sites, last: Guess, banned: list[int]) -> Explanation:
        options, plain = case.options, errors.assess(learnt.sizes)
        evidence = Evidence(signatures, plain.covariance, sites, self._flows)
        evidence.log_prior[banned] = -1e4 - np.max(evidence.pull**2 / evidence.stiffness)
        balance = _balance(errors.linear, plain)
        pairs = explore_pairs(evidence, last, 3) if options.max_leaks > 1 and len(sites) > 1 else None
        seeds = [seed for seed in (last, pairs.best if pairs else ()) if seed]
        seeds += [_leading(evidence, seed) for seed in seeds if len(seed) < options.max_leaks]
        search = LeakSearch(evidence, case.bench.graph, balance, options.max_leaks)
        evolved = search.run(seeds, options.genetic, self._chance, self._notes)
        posterior = weigh(evidence, evolved.best, case.bench.graph, options.max_leaks, pairs)
        return Explanation(case, errors, learnt, signatures, evidence, posterior, balance, tuple(evolved.history), plain.log_evidence)


def _sites(case: Case, linear: Linearisation) -> Sites:
    is_open = np.mean([solution.status > Status.CLOSED for solution in linear.solutions[current_states(linear)]], axis=0)
    return list_sites(case.network, case.options, current_pressures_m(linear).max(axis=0) > 0, is_open >= 0.5)


def _leading(evidence: Evidence, guess: Guess) -> Guess:
    """The guess and the likeliest further leak (two, from nothing), lest the errors be learnt to swallow that one."""
    for _ in range(1 if guess else 2):
        logs, flow_m3s, _ = evidence.given(guess).lone()
        site = int(np.argmax(logs))
        guess = (*guess, (site, float(max(flow_m3s[site], evidence.flows.typical_m3s / 3))))
    return guess


def _moved(last: Explanation, found: Explanation) -> float:
    """How far the answer has moved from the one that it was linearised around, as a misfit."""
    if max(last.posterior.log_odds, found.posterior.log_odds) <= 0:
        return 0.0
    leaks = [*found.posterior.guess, *((site, -flow) for site, flow in last.posterior.guess if last.posterior.log_odds > 0)]
    white, flow_m3s = found.evidence.whitened(np.array([site for site, _ in leaks])), np.array([flow for _, flow in leaks])
    shrunk = max(last.learnt.sizes.log_variance.get(name, size) - size for name, size in found.learnt.sizes.log_variance.items())
    return float(flow_m3s @ white.against(white) @ flow_m3s) + (np.inf if shrunk > 3 else 0.0)


def _balance(linear: Linearisation, plain: Learnt) -> Balance | None:
    """The step in supply since the baseline (or over the model), from the meters and tanks alone."""
    observations, known = linear.observations, {}
    weights = np.zeros(linear.seen.shape)
    for row, (seen, solution) in enumerate(zip(linear.seen, linear.solutions, strict=True)):
        if (key := seen.tobytes() + (solution.status > Status.CLOSED).tobytes()) not in known:
            known[key] = supply_weights(linear.network, linear.adjoint.probes, seen, solution)
        if known[key] is not None:
            weights[row] = known[key]
    rows = np.flatnonzero(weights.any(axis=1))
    step = observations.is_current[rows] * 1.0
    if not step.any():
        return None
    pull = np.linalg.solve(plain.covariance.of_sums(weights)[np.ix_(rows, rows)], step)
    surplus_m3s: Floats = (weights * linear.residual).sum(axis=1)[rows]
    return Balance(float(pull @ surplus_m3s / (pull @ step)), float(3 / np.sqrt(pull @ step)))
