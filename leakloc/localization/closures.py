"""Look for a pipe that is shut in the street although the model has it open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from leakloc.arrays import Floats
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.network import LinkKind
from leakloc.hydraulics.state import Status
from leakloc.inference.covariance import Covariance
from leakloc.inference.error_model import Sizes
from leakloc.inference.imposing import switched
from leakloc.localization.evidence import Guess, current_states
from leakloc.localization.explanation import FREE_FLOW, Explanation

_SUSPECT_MISFIT = 14.0  # enough for a closer look; the evidence then decides
_CURVATURE_SHARE = 0.1  # of a leak's gain: what the screening's linear model may leave unexplained
_TRIAL_BUDGET = 30_000  # nodes times links tried
_SHORTLIST_MISFIT = 12.0


@dataclass(frozen=True)
class Closure:
    link: int
    in_baseline: bool  # shut all along, rather than since the baseline
    gain: float  # in misfit


def suspect_closures(screened: Explanation, leaks: Guess) -> list[Closure]:
    """Best first, instead of the leaks or besides them. `screened` is linearised around the model as it is."""
    this = screened.round
    # A shut pipe swells the errors learnt for all pipes, which would then hide it.
    sizes = this.errors.unswollen(this.learnt.sizes)
    leak = FREE_FLOW * this.signatures.of(screened.evidence.sites, leaks)
    plain, with_leak = this.errors.covariance(sizes), this.errors.covariance(sizes, leak)
    leak_gain = plain.misfit(this.linear.residual) - with_leak.misfit(this.linear.residual)
    found = []
    for in_baseline in (True, False)[: 1 if this.linear.observations.is_current.all() else 2]:
        states = slice(None) if in_baseline else current_states(this.linear)
        instead, besides = (_gains(screened, covariance, states) for covariance in (plain, with_leak))
        if instead.max() > max(_SUSPECT_MISFIT, 0.9 * leak_gain):
            found += [
                replace(one, gain=one.gain - leak_gain)
                for one in _simulate(screened, plain, instead, states, in_baseline)
            ]
        elif besides.max() > _SUSPECT_MISFIT and (
            besides.max() > _CURVATURE_SHARE * leak_gain or (in_baseline and _shows_in_baseline(screened, sizes))
        ):
            found += _simulate(screened, with_leak, besides, states, in_baseline)
    found.sort(key=lambda closure: -closure.gain)
    if not found or found[0].gain < -0.3 * leak_gain:
        return []
    margin = max(_SHORTLIST_MISFIT, 0.1 * abs(found[0].gain))
    return [closure for closure in found if closure.gain > found[0].gain - margin]


def choice_log_factor(closures: list[Closure]) -> float:
    """What the whole shortlist adds to the evidence for its first link."""
    return float(logsumexp([(closure.gain - closures[0].gain) / 2 for closure in closures]))


def leak_against_closure(lead: float, with_closure: Explanation) -> float:
    """The log odds of a leak against a shut pipe alone. `lead` is those of an open pipe against a shut one."""
    besides = with_closure.posterior.log_odds
    return float(np.logaddexp(lead + np.logaddexp(0, besides), besides))


def _shows_in_baseline(screened: Explanation, sizes: Sizes) -> bool:
    """There, no curvature of a leak's own can pass for a shut pipe."""
    linear = screened.round.linear
    earlier = linear.seen & ~linear.observations.is_current[:, None]
    if not earlier.any():
        return False
    covariance = screened.round.errors.covariance(sizes, seen=earlier)
    return bool(_gains(screened, covariance, slice(None)).max() > _SUSPECT_MISFIT)


def _gains(screened: Explanation, covariance: Covariance, states: slice) -> Floats:
    """Per link, the fall in misfit that more resistance there would bring, to first order."""
    linear = screened.round.linear
    slopes = linear.slopes["resistance"][states]
    white = covariance.whiten(slopes, states)
    pull = np.tensordot(covariance.solve(linear.residual)[states], slopes, 2)
    can_shut = ~np.isin(linear.network.link_kind, (LinkKind.CHECK_PIPE, LinkKind.PUMP))
    return can_shut * np.maximum(pull, 0) ** 2 / np.maximum(white.paired(white), 1e-12)


def _simulate(
    screened: Explanation, covariance: Covariance, gains: Floats, states: slice, in_baseline: bool
) -> Iterator[Closure]:
    linear, solver = screened.round.linear, screened.round.case.bench.solver
    network, misfit = linear.network, covariance.misfit(linear.residual)
    is_open = np.any([solution.status > Status.CLOSED for solution in linear.solutions], axis=0)
    reached, trials = supplied(network, is_open).sum(), int(np.clip(_TRIAL_BUDGET // network.node_count, 6, 30))
    for link in np.argsort(-gains, kind="stable")[: 5 * trials].tolist():
        if not trials or gains[link] < 0.3 * gains.max():
            return
        if supplied(network, is_open & (np.arange(network.link_count) != link)).sum() < reached:
            continue  # customers would have called
        trials -= 1
        with solver.rough():
            solutions = solver.solve_all(
                [switched(state, link, False, network) for state in linear.observations.states[states]]
            )
        residual = linear.residual.copy()
        residual[states] += linear.simulated[states] - [linear.adjoint.probes.read(solution) for solution in solutions]
        if (gain := misfit - covariance.misfit(residual * linear.seen)) > _SUSPECT_MISFIT / 2:
            yield Closure(link, in_baseline, gain)
