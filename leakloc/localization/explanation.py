"""Search, simulate the finalists in EPANET, linearise again around the best, and repeat until the answer holds."""

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.evolution.chance import Chance
from leakloc.evolution.engine import Generation
from leakloc.hydraulics.state import Leak, Status
from leakloc.inference.error_model import ErrorModel, Learnt, Sizes
from leakloc.inference.imposing import is_fully_measured
from leakloc.inference.linearisation import Linearisation, Shift, linearise
from leakloc.localization.balance import flow_balance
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
# Round by round, the share of their first guess to which fresh errors may shrink. Were they let go at once, the
# linear model would be trusted far from where it was drawn.
_LEAST_NOISE = (0.5, 0.15, 0.1, 0.03, 0.008, 0.002, 0.002)
_ROUNDS_WITH_SEVERAL = 2
_SETTLED_MISFIT = 9.0
FREE_FLOW = 3.0  # times its guess, is how far a leak's flow may roam while the errors are learnt
_ROUGH_ROUNDS = 3
_PRECISE_M = 0.003


@dataclass(frozen=True, eq=False)
class Round:
    """One linearisation, and the errors learnt around it."""

    number: int
    case: Case
    errors: ErrorModel
    error_shift: Shift  # the linearisation's shift without its leaks
    learnt: Learnt  # with the leading leaks' flows left free
    plain: Learnt  # the same error sizes, with no leak
    balance: Balance | None

    @property
    def linear(self) -> Linearisation:
        return self.errors.linear

    @property
    def is_precise(self) -> bool:
        """Whether the readings are so clean that a millimetre matters."""
        return self.errors.is_held_up(self.learnt.sizes) or self.errors.logger_noise_m(self.learnt.sizes) < _PRECISE_M


@dataclass(frozen=True, eq=False)
class Explanation:
    round: Round
    signatures: Signatures
    evidence: Evidence
    posterior: Posterior
    history: tuple[Generation, ...]

    @property
    def guess(self) -> Guess:
        """The leaks, if they are likelier than none."""
        return self.posterior.guess if self.posterior.log_odds > 0 else ()

    @property
    def log_evidence(self) -> float:
        """Of the readings, with or without leaks."""
        return self.round.plain.log_evidence + float(np.logaddexp(0, self.posterior.log_odds))


class Explainer:
    def __init__(self, case: Case, notes: Notes, progress: Progress) -> None:
        self._case, self._options, self._notes, self._progress = case, case.options, notes, progress
        demand_m3s = np.mean([np.maximum(state.demand_m3s, 0).sum() for state in case.observations.states])
        self._flows = FlowPrior(max(float(demand_m3s), 1e-4), case.options.min_flow_m3s, case.options.max_flow_m3s)
        self._chance = Chance(case.options.seed)
        self._coarse, self._standing_for = case.coarse()

    def screen(self) -> Explanation:
        """The best lone leak around the model as it is."""
        case, exponent = self._coarse, self._options.exponent
        self._progress("Screening every pipe", 0, 1)
        with case.bench.solver.rough():
            linear = linearise(case.bench.solver, case.observations, {}, self._flows.typical_m3s / 10)
        errors = ErrorModel(linear, self._options.priors, least_noise=_LEAST_NOISE[0])
        signatures, sites = Signatures(linear, USUAL_EXPONENT if exponent is None else exponent), _sites(case, linear)
        first = errors.learn(Sizes(), steps=2)
        leading = and_one_more(evidence := Evidence(signatures, first.covariance, sites, self._flows), ())
        found = self._lone(
            _learn(0, case, errors, {}, first.sizes, signatures.of(sites, and_one_more(evidence, leading))),
            signatures,
            sites,
        )
        self._progress("Screening every pipe", 1, 1)
        return found

    def advance(self, found: Explanation) -> Explanation:
        """The best lone leak around the last one."""
        self._progress("Verifying in EPANET", found.round.number, len(_LEAST_NOISE) + _ROUNDS_WITH_SEVERAL)
        return self._lone(*self._next_round(found))

    def refine(self, last: Explanation, found: Explanation) -> Explanation:
        """One leak first: curvature that the linear model lacks can always be mimicked by splitting a leak in two."""
        stage, rounds = "Verifying in EPANET", len(_LEAST_NOISE) + _ROUNDS_WITH_SEVERAL
        while not _has_settled(last, found) and found.round.number + 1 < (
            len(_LEAST_NOISE) if found.round.is_precise else _ROUGH_ROUNDS
        ):
            last, found = found, self.advance(found)
        lone = found = self._search(found.round, found.signatures, found.evidence, found.guess)
        if len(found.guess) > 1:
            for _ in range(_ROUNDS_WITH_SEVERAL):
                self._progress(stage, found.round.number, rounds)
                last, (this, signatures, sites) = found, self._next_round(found)
                found = self._search(this, signatures, self._evidence(this, signatures, sites), last.guess)
                if _has_settled(last, found):
                    break
            lone = self._search(lone.round, lone.signatures, lone.evidence, (), most=1)
            if lone.log_evidence > found.log_evidence + 2:
                found = lone
            else:
                signatures, evidence = self._verified(
                    found.round, found.signatures, found.evidence, found.posterior.guess
                )
                found = self._search(found.round, signatures, evidence, found.guess)
        self._progress(stage, rounds, rounds)
        return found

    def _next_round(self, found: Explanation) -> tuple[Round, Signatures, Sites]:
        last, sites, guess = found.round, found.evidence.sites, found.guess
        case, signatures = last.case if last.number else self._case, self._better_shape(found)
        leak_m3s = signatures.demand_m3s(sites, guess)
        if guess and not is_fully_measured(case.network, case.current.slots):
            mean_m3s = leak_m3s[signatures.now].mean(axis=0)
            pressure_m = np.maximum(current_pressures_m(last.linear).mean(axis=0), 1.0)
            case = case.with_leaks(
                [Leak(int(n), mean_m3s[n], signatures.exponent, pressure_m[n]) for n in np.flatnonzero(mean_m3s)]
            )
        leading = and_one_more(found.evidence, found.posterior.guess)
        shift = last.errors.likeliest_shift(
            last.errors.assess(last.learnt.sizes, FREE_FLOW * found.signatures.of(sites, leading))
        )
        if not last.number:
            shift, leak_m3s = (
                {target: rows[self._standing_for] for target, rows in shift.items()},
                leak_m3s[self._standing_for],
            )
        with case.bench.solver.rough(last.number + 1 < _ROUGH_ROUNDS or not last.is_precise):
            linear = linearise(
                case.bench.solver,
                case.observations,
                shift | {"demand": shift["demand"] + leak_m3s},
                self._flows.typical_m3s / 100,
            )
        number, sizes = (
            last.number + 1,
            Sizes(last.learnt.sizes.log_variance),
        )  # the outliers may have been the linearisation's own
        errors = ErrorModel(linear, self._options.priors, sizes, _LEAST_NOISE[min(number, len(_LEAST_NOISE) - 1)])
        signatures = Signatures(linear, signatures.exponent)
        return _learn(number, case, errors, shift, sizes, signatures.of(sites, leading)), signatures, sites

    def _better_shape(self, found: Explanation) -> Signatures:
        """A leak's flow follows pressure, unless a constant flow fits clearly better."""
        if self._options.exponent is not None or not found.guess or not found.round.number:
            return found.signatures
        linear, covariance = found.round.linear, found.round.plain.covariance
        weights, leading = covariance.solve(linear.residual), and_one_more(found.evidence, found.guess)

        def gain(signatures: Signatures) -> float:
            effects = signatures.of(found.evidence.sites, leading)
            white, pull = covariance.whiten(effects), np.tensordot(weights, effects, 2)
            return float(
                pull @ np.linalg.solve(white.against(white) + 1e-6 * np.eye(len(pull)), pull) / 2
                + 2 * (signatures.exponent > 0)
            )

        return max(Signatures(linear, USUAL_EXPONENT), Signatures(linear, 0.0), key=gain)

    def _evidence(self, this: Round, signatures: Signatures, sites: Sites) -> Evidence:
        return Evidence(signatures, this.plain.covariance, sites, self._flows)

    def _verified(
        self, this: Round, signatures: Signatures, evidence: Evidence, guess: Guess
    ) -> tuple[Signatures, Evidence]:
        is_rough = 0 < this.number < _ROUGH_ROUNDS or not this.is_precise
        group = self._standing_for if is_rough and this.number else np.arange(len(this.linear.observations))
        with this.case.bench.solver.rough(is_rough):
            signatures, impossible = verify_finalists(this.case, signatures, evidence, guess, this.error_shift, group)
        return signatures, self._evidence(this, signatures, evidence.sites).without(impossible)

    def _lone(self, this: Round, signatures: Signatures, sites: Sites) -> Explanation:
        """One leak needs no genetic search: every site is tried."""
        evidence, graph = self._evidence(this, signatures, sites), this.case.bench.graph
        posterior = weigh(evidence, (), graph, None)
        if posterior.log_odds > -1:
            signatures, evidence = self._verified(this, signatures, evidence, posterior.guess)
            posterior = weigh(evidence, (), graph, None)
        return Explanation(this, signatures, evidence, posterior, ())

    def _search(
        self, this: Round, signatures: Signatures, evidence: Evidence, last: Guess, most: int | None = None
    ) -> Explanation:
        most, graph = most or self._options.max_leaks, this.case.bench.graph
        pairs = explore_pairs(evidence, last, 3) if most > 1 and len(evidence.sites) > 1 else None
        seeds = [seed for seed in (last, pairs.best if pairs else ()) if seed]
        seeds += [and_one_more(evidence, seed) for seed in seeds if len(seed) < most]
        evolved = LeakSearch(evidence, graph, this.balance, most).run(
            seeds, self._options.genetic, self._chance, self._notes
        )
        return Explanation(
            this, signatures, evidence, weigh(evidence, evolved.best, graph, pairs), tuple(evolved.history)
        )


def _learn(number: int, case: Case, errors: ErrorModel, shift: Shift, sizes: Sizes, leaks: Floats) -> Round:
    learnt = errors.learn(sizes, FREE_FLOW * leaks)
    plain = errors.assess(learnt.sizes)
    return Round(number, case, errors, shift, learnt, plain, flow_balance(errors.linear, plain.covariance))


def _sites(case: Case, linear: Linearisation) -> Sites:
    is_open = np.mean(
        [solution.status > Status.CLOSED for solution in linear.solutions[current_states(linear)]], axis=0
    )
    return list_sites(case.network, case.options, current_pressures_m(linear).max(axis=0) > 0, is_open >= 0.5)


def and_one_more(evidence: Evidence, guess: Guess) -> Guess:
    """Add the likeliest further leak, lest the errors be learnt so large that they swallow it."""
    logs, flow_m3s, _ = evidence.given(guess).lone()
    site = int(np.argmax(logs))
    return (*guess, (site, float(max(flow_m3s[site], evidence.flows.typical_m3s / 3))))


def _has_settled(last: Explanation, found: Explanation) -> bool:
    """Whether the answer is, as far as the readings can tell, the one that it was linearised around."""
    if found.round.errors.is_held_up(found.round.learnt.sizes):
        return False
    leaks = [*found.guess, *((site, -flow) for site, flow in last.guess)]
    if not leaks:
        return True
    white, flow_m3s = (
        found.evidence.whitened(np.array([site for site, _ in leaks])),
        np.array([flow for _, flow in leaks]),
    )
    return bool(flow_m3s @ white.against(white) @ flow_m3s < _SETTLED_MISFIT)
