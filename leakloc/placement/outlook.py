"""From what a search found to the doubt about each of its leaks, for any further days of readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Solution
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.errors.sources import NEW_OFFSET, OFFSET, Source, error_sources
from leakloc.inference.linearisation import Linearisation, linearise
from leakloc.inference.priors import Priors
from leakloc.inference.sites import spread_sample
from leakloc.localization.outcome import FoundLeak, Outcome
from leakloc.measurements.readings import Sensor
from leakloc.placement.doubt import Doubt, Errors, Suspects, Taken, Visit
from leakloc.placement.sensors import node_sensors
from leakloc.placement.typical_day import FLOW_SCALE, error_covariance, leak_signatures, typical_observations

_SUSPECTS = 400
_TEMPERING = 0.7  # of the probabilities, in sampling: the unlikely pipes make most of a zone's length
_PERSISTENCE = "persistence from one reading to the next, share"


@dataclass(frozen=True, eq=False, kw_only=True)
class Searched:
    """A finished search, and the readings that it had."""

    model: Model
    outcome: Outcome
    sensors: tuple[Sensor, ...]  # the sound ones, of all days
    days: Floats  # per sensor: for how long it was read
    is_there: tuple[bool, ...]  # per sensor: at the end of the readings
    model_time_s: Ints  # of the times of `outcome.fit`
    baseline_days: float
    zone_probability: float


class Outlook:
    """Its channels are the `nodes` that may get a logger, in their order, and then the search's own instruments."""

    def __init__(
        self, searched: Searched, solver: Solver, day: Sequence[Solution], nodes: Ints, offset_m: float
    ) -> None:
        network, leaks = solver.network, searched.outcome.leaks
        sensors, times_s = [*node_sensors(network, nodes), *searched.sensors], np.arange(len(day)) * HOUR_S
        observations = typical_observations(network, day, times_s, sensors, searched.baseline_days > 0)
        linear = linearise(solver, observations, {}, FLOW_SCALE * leaks[0].flow_m3s)
        self.sensors = [channel.sensor for channel in observations.channels]
        own = np.array([channel.column - len(nodes) for channel in observations.channels])
        self.standing = [
            channel for channel, place in enumerate(own.tolist()) if place >= 0 and searched.is_there[place]
        ]
        # Where zones overlap, a pipe is listened to once.
        zones = np.bincount(np.concatenate([leak.zone.pipes for leak in leaks]))
        self._zone_m = [network.length_m[leak.zone.pipes] @ (1 / zones[leak.zone.pipes]) for leak in leaks]
        self._zone_probability = searched.zone_probability

        rows = np.arange(linear.seen.size).reshape(linear.seen.shape)
        now, before = rows[observations.is_current], rows[~observations.is_current]
        days = np.append(np.zeros(len(nodes)), searched.days[own[len(nodes) :]])
        errors = _errors(linear, searched.outcome.error_sizes, days, offset_m)
        taken = _taken(now, before, days, searched.baseline_days)
        suspects = [_suspects(linear, leak, errors, taken) for leak in leaks]
        flows = errors.lasting + sum(one.doubtful_flow() for one in suspects)
        self._doubts = []
        for one in suspects:
            lasting = sum((other.doubtful_place() for other in suspects if other is not one), flows)
            self._doubts.append(Doubt(one, replace(errors, lasting=lasting), taken, now.T))

    def left(self, visits: Sequence[Visit]) -> float:
        """Return a measure of the doubt that these visits would leave, in proportion to the zones' length."""
        return float(np.dot(self._zone_m, [doubt.left(visits) for doubt in self._doubts]))

    def left_with_one_more(self, visits: Sequence[Visit], day: int, channels: Ints) -> Floats:
        return np.dot(self._zone_m, [doubt.left_with_one_more(visits, day, channels) for doubt in self._doubts])

    def zone_m(self, visits: Sequence[Visit], seed: int) -> float:
        """Return the length to expect of all zones together after these visits."""
        shares = [doubt.zone_share(visits, self._zone_probability, seed) for doubt in self._doubts]
        return float(np.dot(self._zone_m, shares))


def _errors(linear: Linearisation, sizes: dict[str, float], days: Floats, offset_m: float) -> Errors:
    """Return the errors at the sizes that the search learnt. Channels of no `days` yet are off by `offset_m`."""
    is_pressure = linear.observations.of_kind("pressure")
    is_new = is_pressure & (days == 0)
    own_m = np.where(is_new, offset_m, sizes.get(NEW_OFFSET, 0.0) * is_pressure * (days < days.max() - 0.5))
    # The sizes are those of innovations, and errors that persist even out more slowly.
    persisting = 1 / (1 - sizes.get(_PERSISTENCE, 0.0))
    lasting, fading = [Source(NEW_OFFSET, offset_m, "reading", own_m[None])], []
    for source in error_sources(linear, Priors()):
        weights = source.weights * sizes.get(source.name, source.size) / source.size
        if source.independent:
            fading.append(replace(source, weights=weights * persisting))
        else:
            is_offset = (source.name, source.target) == (OFFSET, "reading")
            lasting.append(replace(source, weights=weights * ~is_new if is_offset else weights))
    errors = Errors(error_covariance(linear, lasting), error_covariance(linear, fading))
    diagonal = np.einsum("ii->i", errors.fading)
    diagonal += 1e-9 * (diagonal + np.diag(errors.lasting)) + (diagonal == 0)
    return errors


def _taken(now: Ints, before: Ints, days: Floats, baseline_days: float) -> Taken:
    """Return the readings so far, from the rows of both periods as states x channels, and each channel's days.

    Instruments that were read for as long are taken to have been read together.
    """
    days = np.where(days > 1, days.round(), np.ceil(days * 4) / 4)
    ends = np.unique(np.append(days, 0))
    periods = [(now[:, days >= end], end - start) for start, end in pairwise(ends)]
    periods += [(before[:, days > 0], baseline_days)] if baseline_days else []
    sizes = [rows.size for rows, _ in periods]
    return Taken(
        rows=np.concatenate([rows.ravel() for rows, _ in periods]),
        period=np.repeat(np.arange(len(periods)), sizes),
        days=np.repeat([length for _, length in periods], sizes),
    )


def _suspects(linear: Linearisation, leak: FoundLeak, errors: Errors, taken: Taken) -> Suspects:
    pipes, inclusion = spread_sample(leak.pipe_probability**_TEMPERING, _SUSPECTS)
    probability = leak.pipe_probability[pipes] / inclusion
    length_m = np.maximum(linear.network.length_m[pipes], 1e-6) / inclusion
    signatures = leak_signatures(linear, pipes, leak.exponent)
    return Suspects.of(probability / probability.sum(), length_m, signatures, leak.flow_m3s, errors, taken)
