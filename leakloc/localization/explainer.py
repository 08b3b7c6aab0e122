"""Search, simulate the finalists in EPANET, linearise again around the best, and repeat until the answer holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.evolution.chance import Chance
from leakloc.hydraulics.state import Leak, Status
from leakloc.inference.error_model import ErrorModel, Sizes
from leakloc.inference.imposing import is_fully_measured
from leakloc.inference.linearisation import Linearisation, Shift, linearise
from leakloc.localization.case import Case
from leakloc.localization.evidence import Evidence, Guess, Signatures, current_pressures_m, current_states
from leakloc.localization.explanation import FREE_FLOW, Explanation, Round, and_one_more
from leakloc.localization.finalists import upset, verify_finalists
from leakloc.localization.flow_prior import FlowPrior
from leakloc.localization.genetic import LeakSearch
from leakloc.localization.posterior import (
    allow_for_two,
    explore_pairs,
    is_clearly_above,
    weigh_one,
    weigh_several,
)
from leakloc.localization.sites import Sites, list_sites
from leakloc.notes import Notes, Progress

USUAL_EXPONENT = 0.5
# Round by round, the share of their first guess to which fresh errors may shrink. Were they let go at once, the
# linear model would be trusted far from where it was drawn.
_LEAST_NOISE = (0.5, 0.15, 0.1, 0.03, 0.008, 0.002, 0.002)
_ROUGH_ROUNDS = 3  # further ones only help with nearly noise-free readings
_ROUNDS_WITH_SEVERAL = 2
_STRAYED_LOG_EVIDENCE = 100.0
# A still pipe does not resist a trickle, so its tangent would hide a leak beside a logger. Slopes are drawn as if each
# pipe carried at least this share: at first of a typical leak, then less and less of the one found.
_FLOW_SCALES = (0.5, 0.15, 0.04, 0.01)
_SCREENED_STATES, _LARGE_NODES = (10, 6), 5000  # per period, in a usual network and in a large one
_GAPS_PER_NOISE = 3.0
_SETTLED_MISFIT, _SETTLED_SHARE = 9.0, 0.04


class Explainer:
    def __init__(self, case: Case, notes: Notes, progress: Progress, *, trusting: bool = False) -> None:
        """A `trusting` explainer takes the model as all but exact, so its answer is worth only as much as its fit."""
        self._trusting = trusting
        self._case, self._options, self._notes, self._progress = case, case.options, notes, progress
        demand_m3s = np.mean([np.maximum(state.demand_m3s, 0).sum() for state in case.observations.states])
        self._flows = FlowPrior(max(float(demand_m3s), 1e-4), case.options.min_flow_m3s, case.options.max_flow_m3s)
        self._chance = Chance(case.options.seed)
        self._opinions: dict[int, Floats] = {}  # by round: where it put a lone leak
        self._coarse, self._standing_for = case.coarse(_SCREENED_STATES[case.network.node_count > _LARGE_NODES])

    def screen(self) -> Explanation:
        """The best lone leak around the model as it is, from a few averaged states."""
        case, exponent = self._coarse, self._options.exponent
        self._progress("Screening every pipe", 0, 1)
        with case.bench.solver.rough():
            linear = linearise(case.bench.solver, case.observations, {}, _FLOW_SCALES[0] * self._flows.typical_m3s)
        errors = ErrorModel(linear, self._options.priors, least_noise=_LEAST_NOISE[0], trusting=self._trusting)
        signatures, sites = Signatures(linear, USUAL_EXPONENT if exponent is None else exponent), _sites(case, linear)
        first = errors.learn(Sizes(), steps=2)
        evidence = Evidence(signatures, first.covariance, sites, self._flows)
        leading = and_one_more(evidence, and_one_more(evidence, ()))
        found = self._lone(self._learn(0, case, errors, {}, first.sizes, signatures, sites, leading))
        self._progress("Screening every pipe", 1, 1)
        return found

    def explain(self, screened: Explanation) -> Explanation:
        return self.refine(screened, self.advance(screened))

    def advance(self, found: Explanation) -> Explanation:
        """The best lone leak around the last one."""
        return self._lone(self._next_round(found))

    def refine(self, last: Explanation, found: Explanation) -> Explanation:
        """One leak first: curvature that the linear model lacks can always be mimicked by splitting a leak in two."""
        last, lone = _repeat(self.advance, last, found, _ROUGH_ROUNDS - 1 - found.round.number)
        answers = [lone]  # ever sharper
        while lone.round.is_precise and lone is not last and lone.round.number + 1 < len(_LEAST_NOISE):
            last, lone = _repeat(self.advance, last, lone, 1)
            if lone is answers[-1]:
                break
            answers.append(lone)
        found, has_settled = self._count_leaks(lone, _has_settled(last, lone))
        if found.round.leaves_a_gap and not self._trusting:
            # Claim no finer distinctions than the fit bears out, and none at all if the answer wanders, or if levels
            # simulated with it may be what holds it in place.
            is_steady = has_settled and not self._case.unlogged_tanks
            least_m = _GAPS_PER_NOISE * found.round.linear.mean_gap_m if is_steady else np.inf
            safe = next((one for one in reversed(answers) if one.round.logger_noise_m > least_m), answers[0])
            if safe is not lone:
                found, _ = self._count_leaks(safe, True)
            if self._case.unlogged_tanks or (lone.round.is_precise and not has_settled):  # any round may be right
                others = (one for number, one in self._opinions.items() if number != found.round.number)
                found = replace(found, second_opinions=tuple(others))
        self._progress("Verifying in EPANET", 1, 1)
        return found

    def _count_leaks(self, lone: Explanation, has_settled: bool) -> tuple[Explanation, bool]:
        """Search for several leaks where one was found. Also returns whether the answer has settled."""
        first = self._search(lone.round, lone.guess, lone)
        if len(first.guess) < 2:
            return first, has_settled
        last, found = _repeat(
            lambda one: self._search(self._next_round(one), one.guess), first, first, _ROUNDS_WITH_SEVERAL
        )
        if lone.round.is_precise and lone.log_evidence > found.log_evidence:
            return replace(lone, history=first.history), has_settled
        has_settled = _has_settled(last, found)
        if len(found.guess) > 1:
            signatures, evidence, _ = self._verified(found.round, found.guess)
            posterior = weigh_several(evidence, found.guess, self._case.bench.graph, found.posterior.log_odds)
            found = replace(found, signatures=signatures, evidence=evidence, posterior=posterior)
        return found, has_settled

    def _next_round(self, found: Explanation) -> Round:
        last, sites, guess = found.round, found.evidence.sites, found.guess
        number, case = last.number + 1, last.case if last.number else self._case
        self._progress("Verifying in EPANET", number, number + 2)
        signatures = self._better_shape(found)
        leak_m3s = signatures.demand_m3s(sites, guess)
        if guess and not is_fully_measured(case.network, case.current.slots):
            mean_m3s = sites.at_nodes_m3s(guess, case.network.node_count)[: case.network.junction_count]
            pressure_m = np.maximum(current_pressures_m(last.linear).mean(axis=0), 1.0)
            nodes = np.flatnonzero(mean_m3s).tolist()
            case = case.with_leaks(
                [Leak(node, mean_m3s[node], signatures.exponent, pressure_m[node]) for node in nodes]
            )
        shift = last.errors.likeliest_shift(
            last.errors.covariance(last.learnt.sizes, found.leading_effects()), last.learnt.sizes
        )
        if not last.number:
            shift = {target: rows[self._standing_for] for target, rows in shift.items()}
            leak_m3s = leak_m3s[self._standing_for]
        is_rough = number < _ROUGH_ROUNDS or not last.is_precise
        scale_m3s = _FLOW_SCALES[min(number, 2 if is_rough else 3)] * max(flow for _, flow in found.posterior.guess)
        with case.bench.solver.rough(is_rough):
            with_leaks: Shift = shift | {"demand": shift["demand"] + leak_m3s}
            linear = linearise(case.bench.solver, case.observations, with_leaks, scale_m3s)
        sizes = Sizes(last.learnt.sizes.log_variance)  # the outliers may have been the linearisation's own
        errors = ErrorModel(
            linear,
            self._options.priors,
            sizes,
            _least_noise(number),
            trusting=self._trusting,
        )
        return self._learn(
            number, case, errors, shift, sizes, Signatures(linear, signatures.exponent), sites, found.leading
        )

    def _learn(
        self,
        number: int,
        case: Case,
        errors: ErrorModel,
        shift: Shift,
        sizes: Sizes,
        signatures: Signatures,
        sites: Sites,
        leading: Guess,
    ) -> Round:
        learnt = errors.learn(sizes, FREE_FLOW * signatures.of(sites, leading))
        plain = errors.assess(learnt.sizes)
        evidence = Evidence(signatures, plain.covariance, sites, self._flows)
        return Round(number, case, errors, shift, learnt, plain, signatures, evidence)

    def _better_shape(self, found: Explanation) -> Signatures:
        """A leak's flow follows pressure, unless a constant flow fits clearly better.

        With precise readings it is the other way round. Where both fit, the leading site merely has a steady
        pressure, and only a constant flow keeps in the running the sites that have not.
        """
        if self._options.exponent is not None or not found.guess or not found.round.number:
            return found.round.signatures
        linear, covariance = found.round.linear, found.round.plain.covariance
        weights = covariance.solve(linear.residual)

        def gain(signatures: Signatures) -> float:
            if found.round.is_precise and len(found.guess) == 1:  # each shape may have its own best site
                evidence = Evidence(signatures, covariance, found.evidence.sites, self._flows)
                return weigh_one(evidence).log_odds - 2 * (signatures.exponent > 0)
            effects = signatures.of(found.evidence.sites, found.leading)
            white, pull = covariance.whiten(effects), np.tensordot(weights, effects, 2)
            flows = np.linalg.solve(white.against(white) + 1e-6 * np.eye(len(pull)), pull)
            return float(pull @ flows / 2 + 2 * ((signatures.exponent > 0) != found.round.is_precise))

        return max(Signatures(linear, USUAL_EXPONENT), Signatures(linear, 0.0), key=gain)

    def _verified(self, this: Round, guess: Guess) -> tuple[Signatures, Evidence, Ints]:
        is_rough = 0 < this.number < _ROUGH_ROUNDS or not this.is_precise
        group = self._standing_for if is_rough and this.number else np.arange(len(this.linear.observations))
        with this.case.bench.solver.rough(is_rough):
            signatures, impossible, tried = verify_finalists(
                this.case, this.signatures, this.evidence, guess, this.error_shift, group
            )
        evidence = Evidence(signatures, this.plain.covariance, this.evidence.sites, self._flows)
        return signatures, evidence.without(impossible), tried

    def _lone(self, this: Round) -> Explanation:
        """One leak needs no genetic search: every site is tried."""
        signatures, evidence, posterior = this.signatures, this.evidence, weigh_one(this.evidence)
        if posterior.log_odds >= -1:
            signatures, evidence, tried = self._verified(this, posterior.guess)
            # Ordinary errors dwarf what the finalists leave uncorrected.
            posterior = weigh_one(evidence, upset(this.evidence, evidence, tried) if this.is_precise else 0.0)
        self._opinions[this.number] = posterior.probability[0]
        return Explanation(this, signatures, evidence, posterior)

    def _search(self, this: Round, last: Guess, lone: Explanation | None = None) -> Explanation:
        most, graph, evidence = self._options.max_leaks, self._case.bench.graph, this.evidence
        pairs = explore_pairs(evidence, last, 3) if most > 1 and len(evidence.sites) > 1 else None
        seeds = [seed for seed in (last, pairs.best if pairs else ()) if seed]
        seeds += [and_one_more(evidence, seed) for seed in seeds if len(seed) < most]
        evolved = LeakSearch(evidence, graph, this.balance, most).run(
            seeds, self._options.genetic, self._chance, self._notes
        )
        history, best = tuple(evolved.history), evolved.best
        # Up to two leaks, their number is settled by all the places that they may be in, not by the best alone.
        one_log_odds = max(weigh_one(evidence).log_odds, lone.posterior.log_odds if lone else -np.inf)
        if len(best) > 2 and is_clearly_above(-evolved.fitness, one_log_odds):
            posterior = weigh_several(evidence, best, graph, -evolved.fitness)
        elif pairs and pairs.outweighs(one_log_odds):
            log_odds = pairs.with_one(one_log_odds)
            posterior = weigh_several(evidence, best if len(best) == 2 else pairs.best, graph, log_odds, pairs)
        else:
            lone = lone or self._lone(this)
            return replace(lone, posterior=allow_for_two(lone.posterior, pairs, one_log_odds), history=history)
        return Explanation(this, this.signatures, evidence, posterior, history)


def _sites(case: Case, linear: Linearisation) -> Sites:
    solutions = linear.solutions[current_states(linear)]
    is_open = np.mean([solution.status > Status.CLOSED for solution in solutions], axis=0) >= 0.5
    return list_sites(case.network, case.options, current_pressures_m(linear).max(axis=0) > 0, is_open)


def _least_noise(round_number: int) -> float:
    return _LEAST_NOISE[min(round_number, len(_LEAST_NOISE) - 1)]


def _repeat(
    step: Callable[[Explanation], Explanation], last: Explanation, found: Explanation, most: int
) -> tuple[Explanation, Explanation]:
    """The last two answers, once they agree. They are one and the same if a step strayed."""
    for _ in range(most):
        if last is not found and _has_settled(last, found):
            break
        last, found = found, step(found)
        if _has_strayed(last, found):
            return last, last
    return last, found


def _has_strayed(last: Explanation, found: Explanation) -> bool:
    """Whether linearising again led away from the truth, as it can where pumps and valves flip."""
    gap_m = [one.round.linear.mean_gap_m for one in (last, found)]
    return found.log_evidence < last.log_evidence - _STRAYED_LOG_EVIDENCE and gap_m[1] > 1.2 * gap_m[0]


def _has_settled(last: Explanation, found: Explanation) -> bool:
    """Whether the answer is, as far as the readings can tell, the one that it was linearised around."""
    this = found.round
    if this.errors.is_held_up(this.learnt.sizes) and _least_noise(this.number) > _LEAST_NOISE[-1]:
        return False
    leaks = [*found.guess, *((site, -flow) for site, flow in last.guess)]
    if not leaks:
        return True
    white, flow_m3s = (
        this.evidence.whitened(np.array([site for site, _ in leaks])),
        np.array([flow for _, flow in leaks]),
    )
    # What a small move leaves out is of second order, and the finalists make up for it.
    allowed = _SETTLED_MISFIT + (0 if this.is_precise else _SETTLED_SHARE * 2 * max(found.posterior.log_odds, 0))
    return bool(flow_m3s @ white.against(white) @ flow_m3s < allowed)
