"""Search, put the best explanation into EPANET, linearise again around it, and repeat until the answer holds."""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats, Ints, softmax
from leakloc.evolution.rng import Rng
from leakloc.hydraulics.epanet.state import Solution
from leakloc.inference.errors.model import ErrorModel, Sizes
from leakloc.inference.evidence import KINDS, Explanation, Screening
from leakloc.inference.hypotheses.catalogue import all_families
from leakloc.inference.hypotheses.draws import Draws
from leakloc.inference.hypotheses.family import ALWAYS, Member
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Linearisation, Shift, linearise, mean_gap_m, shifted
from leakloc.inference.priors import typical_leak_m3s
from leakloc.inference.secants import secants, tangents
from leakloc.inference.sites import Sites, list_sites, spread_sample
from leakloc.inference.states.metered import guessed_use_m3s
from leakloc.localization.case import Case
from leakloc.localization.explanation import Round, free_effects, total_effect
from leakloc.localization.genetic import SetSearch, improved, joined, without
from leakloc.localization.guess import SETTLED_MISFIT, Guess, Start, guess_from, listed_again
from leakloc.localization.posterior import explore
from leakloc.messages import say
from leakloc.notes import Notes, Progress

# Round by round, the share of their first guess to which fading errors may shrink. Were they let go at once, the
# linear model would be trusted far from where it was drawn. Below the last, the secants' own error would decide.
_MIN_NOISE = (0.5, 0.15, 0.05, 0.05, 0.05)
_USUAL_ROUNDS = 4  # further ones only follow while that limit holds the errors up
# A still pipe does not resist a trickle. Slopes are drawn as if each pipe carried at least this share of a leak.
_FLOW_SCALES = (0.5, 0.25, 0.15, 0.05, 0.03)
_STRAYED_GAP, _STRAYED_LOG_EVIDENCE = 1.2, 100.0
_OVERSHOOT, _OVERSHOOT_M = 2.0, 0.3  # times the last mean gap, and metres more
_SETTLED_SHARE = 0.06  # of the weakest member's log odds: what a small move leaves out is of second order
_KEPT = {"leak": 400}  # hypotheses of a kind that go into the genetic search
_KEPT_OTHERWISE = 40
_SCANS, _LAST_SCANS, _MAX_SCANS = 30, 400, 1600


class Explainer:
    def __init__(self, case: Case, notes: Notes, progress: Progress) -> None:
        self._case, self._options, self._notes, self._progress = case, case.options, notes, progress
        self._rng = Rng(case.options.seed)

    def explain(self) -> Round:
        start = self._start(1, self._screen())
        found = self._round(start)
        while not _is_last(found):
            guess = guess_from(found.scene, found.errors, found.learnt.sizes, found.screening, found.best, found.held)
            last, log_evidence = start, found.log_evidence
            del found  # one round at a time is all that a large network leaves room for
            start = self._start(last.number + 1, guess)
            del guess
            found = self._round(start)
            # Linearising again can lead away from the truth, where pumps and valves flip.
            if start.gap_m > _STRAYED_GAP * last.gap_m and found.log_evidence < log_evidence - _STRAYED_LOG_EVIDENCE:
                del found
                found = self._round(last)
                break
        # Leaks that share the work can only move a little at a time, so their walk needs more steps.
        scans = _LAST_SCANS * max(found.posterior.named_leaks, 1) ** 2
        posterior = explore(found.posterior.evidence, found.posterior.typical(), self._rng, min(scans, _MAX_SCANS))
        self._progress(say("localization.verifying"), 9, 10)
        return replace(found, posterior=posterior)

    def _screen(self) -> Guess:
        """Return a first guess, around the model as it is. Systematic errors stay modest, lest they hide a cause."""
        case, options, solver = self._case, self._options, self._case.bench.solver
        self._progress(say("localization.screening"), 0, 1)
        leak_m3s = self._leak_m3s(0.0)
        with solver.rough():
            linear = linearise(solver, case.observations, {}, _FLOW_SCALES[0] * leak_m3s[1])
        errors, sites = ErrorModel(linear, options.priors, least_noise=_MIN_NOISE[0]), _sites(case, linear)
        sizes = errors.capped(errors.learn(Sizes(), steps=2, tail_steps=0).sizes)
        scene = Scene(
            linear=linear,
            solver=solver,
            covariance=errors.covariance(sizes),
            sites=sites,
            importance=np.zeros(len(sites)),
            secants=tangents(linear),
            leak_m3s=leak_m3s,
            exponent=options.exponent,
            idle_pumps=case.idle_pumps,
        )
        screening = Screening(all_families(scene), scene.covariance, linear.residual, options.max_leaks)
        first = improved(screening, ())
        guess = guess_from(scene, errors, sizes, screening, first, [])
        free = free_effects([*guess.members, *guess.leading], linear.seen.shape)
        sizes = errors.learn(sizes, free, steps=6, tail_steps=1).sizes
        # What stood out only because the errors were taken to be smaller is dropped.
        again = screening.reweighed(np.array(first, dtype=int), errors.covariance(sizes), linear.residual)
        kept = joined(first[row] for row in improved(again, tuple(range(len(first)))))
        self._progress(say("localization.screening"), 1, 4)
        return guess_from(scene, errors, sizes, screening, kept, [])

    def _start(self, number: int, guess: Guess) -> Start:
        """Put the guess into EPANET."""
        case, members, before = self._case, guess.members, guess.errors.linear
        self._progress(say("localization.verifying"), number, number + 3)
        left = before.residual - total_effect(members, before.seen.shape)
        shift, daily_m3s = guess.errors.likeliest_shift(guess.sizes, left)
        errors_m3s = shift.get("demand", np.zeros(daily_m3s.shape))
        shifts = [one.family.shift(one.place, one.size) if one in guess.trusted else ({}, 0.0) for one in members]
        for own, _ in shifts:
            shift |= {target: shift.get(target, 0.0) + change for target, change in own.items()}
        with case.bench.solver.rough(number < _USUAL_ROUNDS - 1):
            shift, solutions = _solved(case, shift, errors_m3s)
        gap_m = mean_gap_m(case.network, case.observations, solutions)
        if _overshoots(guess, gap_m):
            leaks = [one for one in guess.members if one.key.kind == "leak"]
            return self._start(number, replace(guess, members=leaks, trusted=leaks))
        placed = [
            (one, one.family) for one in guess.trusted if isinstance(one.family, Draws) and one.key.form != "spell"
        ]
        leak_m3s = self._leak_m3s(daily_m3s)
        return Start(
            number=number,
            shift=shift,
            daily_m3s=daily_m3s,
            solutions=solutions,
            gap_m=gap_m,
            leak_m3s=leak_m3s,
            flow_scale_m3s=_FLOW_SCALES[number] * max([one.size for one, _ in placed], default=leak_m3s[1]),
            first=0 if any(one.key.first == ALWAYS for one, _ in placed) else case.observations.first_current,
            draws=[family.draw(one.place, one.size) for one, family in placed],
            members=[one.detached() for one in members],
            shifts=shifts,
            held=[one.detached() for one in guess.trusted],
            leading=[one.detached() for one in guess.leading],
            rivals=[one.recalled for one in guess.rivals],
            own_errors=guess.own_errors,
            sizes=guess.sizes,
            sites=guess.scene.sites,
            importance=guess.importance,
            is_precise=number > 1 and guess.errors.is_at_lower_bound(guess.sizes),
        )

    def _round(self, start: Start) -> Round:
        case, number, members, shifts = self._case, start.number, start.members, start.shifts
        solver, network = case.bench.solver, case.network
        linear = linearise(
            solver, case.observations, start.shift, start.flow_scale_m3s, start.daily_m3s, solutions=start.solutions
        )
        shape = linear.seen.shape
        errors = ErrorModel(linear, self._options.priors, start.sizes, _MIN_NOISE[number], start.own_errors)
        importance = np.bincount(start.sites.nearest_node(network), start.importance, network.junction_count) * 1.0
        drawn = np.arange(start.first, shape[0])
        scene = Scene(
            linear=replace(linear, residual=_residual(linear, members, shifts, only_switches=True)),
            solver=solver,
            secants=secants(linear, case.bench.graph, drawn, start.draws, start.leak_m3s[1], importance),
            covariance=errors.covariance(start.sizes, free_effects(members, shape)),
            members=[one.recalled for one in members],
            rivals=start.rivals,
            sites=start.sites,
            importance=start.importance,
            leak_m3s=start.leak_m3s,
            exponent=self._options.exponent,
            idle_pumps=case.idle_pumps,
            is_precise=start.is_precise,
        )
        families = all_families(scene)
        members, leading, held = (listed_again(families, some) for some in (members, start.leading, start.held))
        errors.linear = replace(linear, residual=_residual(linear, members, shifts))
        learnt = errors.learn(start.sizes, free_effects([*members, *leading], shape), steps=7)
        covariance = errors.covariance(learnt.sizes)

        screening = Screening(families, covariance, errors.linear.residual, self._options.max_leaks)
        last = joined(row for one in members if (row := screening.row_of(one)) is not None)
        seeds = [improved(screening, last), last, improved(screening, (), 4)]
        rows, inclusion = _worth_searching(screening, seeds)
        evidence = screening.narrowed(rows, inclusion)
        starts = [joined(np.searchsorted(rows, seed).tolist()) for seed in seeds]
        evolved = SetSearch(evidence).run(starts, self._options.genetic, self._rng, self._notes)
        return Round(
            number=number,
            scene=scene,
            held=held,
            errors=errors,
            learnt=learnt,
            covariance=covariance,
            screening=screening,
            rows=rows,
            posterior=explore(evidence, evolved.best, self._rng, _SCANS),
            history=tuple(evolved.history),
        )

    def _leak_m3s(self, daily_m3s: Floats | float) -> tuple[float, float, float]:
        """Return the least, a typical and the most flow, with demands that are `daily_m3s` from the model's."""
        use_m3s = guessed_use_m3s(self._case.network, self._case.observations, daily_m3s).sum(axis=1).mean()
        least_m3s, most_m3s = self._options.min_flow_m3s or 0.0, self._options.max_flow_m3s or np.inf
        return least_m3s, float(np.clip(typical_leak_m3s(max(use_m3s, 1e-4)), least_m3s, most_m3s)), most_m3s


def _solved(case: Case, shift: Shift, errors_m3s: Floats) -> tuple[Shift, list[Solution]]:
    """Return the shift and its solutions, without the errors of demand in states that they leave unbalanced.

    That happens behind a valve whose small night flow they reverse.
    """
    solver, states = case.bench.solver, case.observations.states
    solutions = solver.solve_all(shifted(case.network, states, shift))
    if (failed := np.array([not one.balanced for one in solutions])).any():
        shift = shift | {"demand": shift.get("demand", 0.0) - errors_m3s * failed[:, None]}
        again = shifted(case.network, states, shift)
        solutions = [one if one.balanced else solver.solve(state) for one, state in zip(solutions, again, strict=True)]
    return shift, solutions


def _sites(case: Case, linear: Linearisation) -> Sites:
    now, options = linear.observations.is_current, case.options
    is_wet = linear.pressure_m[now].max(axis=0) > 0
    if options.junction_allowed is not None:
        is_wet[: case.network.junction_count] &= options.junction_allowed
    return list_sites(case.network, is_wet, linear.is_open[now].mean(axis=0) >= 0.5, options.pipe_weights)


def _residual(
    linear: Linearisation, members: list[Member], shifts: list[tuple[Shift, float]], *, only_switches: bool = False
) -> Floats:
    """Return the residual without the members that EPANET was given, so that it is exact for them."""
    residual = linear.residual.copy()
    for member, (shift, size) in zip(members, shifts, strict=True):
        if size and ("switch" in shift or not only_switches):
            residual += size * member.unit_effect - linear.effect(shift)
    return residual * linear.seen


def _worth_searching(screening: Screening, seeds: list[Explanation]) -> tuple[Ints, Floats]:
    """Return a sample of the hypotheses, dense where they are likely beside a seed or in place of a member."""
    bases = {(), *seeds, *(without(seeds[0], row) for row in seeds[0])}
    logs = np.array([screening.completions(base) - screening.log_odds(base) for base in sorted(bases)])
    found, rows, inclusions = screening.hypotheses, [], []
    for kind in np.unique(found.kind).tolist():
        own = np.flatnonzero(found.kind == kind)
        weights = 0.3 * softmax(found.log_prior[own])
        if len(gains := logs[:, own][np.isfinite(logs[:, own]).any(axis=1)]):
            temperature = np.maximum(3.0, gains.max(axis=1, keepdims=True) / 5)
            weights += softmax(gains).mean(axis=0) + softmax(gains / temperature).mean(axis=0)
        weights[np.isin(own, [row for seed in seeds for row in seed])] = 1e3
        taken, inclusion = spread_sample(weights, _KEPT.get(KINDS[kind], _KEPT_OTHERWISE))
        rows.append(own[taken])
        inclusions.append(inclusion)
    order = np.argsort(np.concatenate(rows))
    return np.concatenate(rows)[order], np.concatenate(inclusions)[order]


def _overshoots(guess: Guess, gap_m: float) -> bool:
    """Return whether EPANET is much further from the loggers with the members than before, so that only leaks may stay.

    A slope can promise what EPANET does not keep, such as a huge draw from a tank that is empty.
    """
    if all(one.key.kind == "leak" for one in guess.trusted):
        return False
    before = guess.errors.linear
    return gap_m > _OVERSHOOT * mean_gap_m(before.network, before.observations, before.solutions) + _OVERSHOOT_M


def _is_last(found: Round) -> bool:
    """Return whether the answer is, as far as the readings can tell, the one that it was linearised around."""
    if found.errors.is_at_lower_bound(found.learnt.sizes):
        return found.number + 1 >= len(_MIN_NOISE)
    shape, held, members = found.linear.seen.shape, found.held, found.members
    kinds = [sorted({one.key.kind for one in some}) for some in (held, members)]
    moved = found.covariance.misfit(total_effect(members, shape) - total_effect(held, shape))
    log_odds = found.screening.log_odds
    weakest = min((log_odds(found.best) - log_odds(without(found.best, row)) for row in found.best), default=0.0)
    has_settled = moved < SETTLED_MISFIT + _SETTLED_SHARE * max(weakest, 0)
    return found.number + 1 >= _USUAL_ROUNDS or (kinds[0] == kinds[1] and has_settled)
