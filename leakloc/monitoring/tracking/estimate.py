"""The model's errors and the tracks as of one midnight, and the step to the next."""

from copy import copy, deepcopy
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.errors import HydraulicError
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.priors import Priors, typical_leak_m3s
from leakloc.inference.states.observations import Observations
from leakloc.localization.case import Workbench
from leakloc.messages import say
from leakloc.monitoring.tracking.basis import Basis, choose_basis, event_effects
from leakloc.monitoring.tracking.days import BLOCKS, block_of, linearise_day, remembered_shares
from leakloc.monitoring.tracking.likelihood import Likelihood
from leakloc.monitoring.tracking.noise import Noise, passing_errors, unknown_hour
from leakloc.monitoring.tracking.search import Search
from leakloc.monitoring.tracking.tracks import Track, mean_sizes

_MAX_ROUNDS = 3
_SURPRISE_INFLATION = 3.0  # of the variances, on a day in which a leak began or ended
_FAR_MOVE = 0.4  # of a typical leak: beyond it the day is simulated again
_USUAL_MISFIT = 1.6  # mean square; a day that fits worse counts for that much less
_FLOW_SCALE = 0.02  # of a typical leak: the least flow that the slopes take a pipe to carry


@dataclass
class Estimate:
    basis: Basis
    likelihood: Likelihood
    noise: Noise
    tracks: list[Track]
    resistance: Floats  # per link: the logarithm of its head loss over the model's
    leak_m3s: Floats  # blocks x junctions: a typical leak's flow at the pressures last simulated
    use_shares: Floats | None = None  # blocks x junctions: by which use has lately exceeded the model's

    def settle(self, track: Track) -> None:
        """Take a track's history as certain, and follow it no longer."""
        sizes = track.size * mean_sizes(track.course, self.likelihood.edges)
        self.likelihood = self.likelihood.without(np.outer(sizes, self.basis.signatures[track.place]))
        self.tracks = [one for one in self.tracks if one is not track]


def first_estimate(bench: Workbench, hours: Observations, day: float, priors: Priors) -> Estimate:
    """Return the estimate before any readings. The day's states only serve to choose the basis."""
    nothing, resistance = np.zeros((BLOCKS, bench.network.junction_count)), np.zeros(bench.network.link_count)
    demand_m3s = np.abs(hours.states[0].demand_m3s).sum()
    linear = _checked(linearise_day(bench, hours, nothing, resistance, _FLOW_SCALE * typical_leak_m3s(demand_m3s)))
    basis = choose_basis(bench, linear, priors)
    likelihood = Likelihood.blank(day, len(basis.lasting_errors(linear)[1]))
    return Estimate(basis, likelihood, Noise(), [], resistance, nothing + basis.leak_m3s)


def next_estimate(before: Estimate, bench: Workbench, hours: Observations, day: float) -> tuple[Estimate, list[Track]]:
    """Return the estimate with one more day, and the tracks that it has dropped."""
    basis, count, tracks = before.basis, bench.network.junction_count, [copy(track) for track in before.tracks]
    for track in tracks:
        track.grow_until(before.likelihood.edges[-1], day + 1)
    forecast, resistance, leak_m3s, inflation = tracks, before.resistance, before.leak_m3s.copy(), 1.0
    events, is_first = _events(basis, tracks, day), len(before.likelihood.edges) == 1
    expected, surprise = events, 0 * events
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        guess = leak_m3s * events[:count], resistance
        linear = _checked(linearise_day(bench, hours, *guess, _FLOW_SCALE * basis.leak_m3s, before.use_shares))
        seen, block, passing = linear.seen, block_of(linear.observations), passing_errors(linear, basis.classes)
        effects, (lasting, changes) = event_effects(linear, leak_m3s[block]), basis.lasting_errors(linear)
        sudden, effects = effects @ surprise, effects[seen]
        # What the modes cannot show of the known events is taken off the readings.
        readings = linear.residual[seen] - effects @ (events - basis.event_modes @ (events @ basis.event_modes))
        noise = inflation * before.noise.covariance(passing) + unknown_hour(linear, sudden)
        likelihood, innovation = before.likelihood.updated(
            day, readings, noise, lasting[seen], changes, effects @ basis.event_modes
        )
        search = Search(likelihood, basis, tracks := [copy(track) for track in forecast])
        search.improve()
        history = search.fit()
        residual = innovation.given(history)
        misfit, simulated = float(np.mean(residual**2)), events
        events, resistance = _events(basis, tracks, day), basis.resistance(likelihood.errors_given(history))
        leak_m3s[block] = basis.leak_m3s * np.sqrt(linear.pressure_m[:, :count] / basis.pressure_m)
        has_moved = abs((events - simulated)[:count].sum()) > _FAR_MOVE * (_MAX_ROUNDS - rounds_left)
        if not rounds_left or not (is_first or has_moved or misfit > 1.25 * _USUAL_MISFIT):
            break
        surprise = events - expected
        if has_moved and rounds_left == _MAX_ROUNDS - 1:  # the misfit may be only that of the slopes
            inflation = _SURPRISE_INFLATION
        else:
            inflation = max(_SURPRISE_INFLATION if has_moved else 1.0, inflation * misfit / _USUAL_MISFIT)
    learnt, whitener = deepcopy(before.noise), innovation.whitener
    residual *= min(1.0, np.sqrt(_USUAL_MISFIT / max(misfit, 1e-12)))
    learnt.learn(passing, whitener.T @ whitener, whitener.T @ residual, inflation)
    shares = remembered_shares(bench.network, hours, leak_m3s * events[:count], before.use_shares)
    return Estimate(basis, likelihood.shortened(history), learnt, tracks, resistance, leak_m3s, shares), search.dropped


def _events(basis: Basis, tracks: list[Track], day: float) -> Floats:
    """Return the mean size of every event on this day."""
    places = np.array([track.place for track in tracks], dtype=int)
    sizes = np.array([track.size * mean_sizes(track.course, np.array([day, day + 1]))[0] for track in tracks])
    return basis.events(places, np.where(places < len(basis.sites), np.maximum(sizes, 0), sizes))


def _checked(linear: Linearisation) -> Linearisation:
    if not linear.seen[:, linear.observations.of_kind("pressure")].any():
        raise HydraulicError(say("tracking.no_solution"))
    return linear
