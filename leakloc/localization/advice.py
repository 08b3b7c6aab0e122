"""What these readings could have shown, and which further readings would shrink the zone most."""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.graph import components
from leakloc.inference.errors.model import ErrorModel, Sizes
from leakloc.inference.hypotheses.draws import steady_leaks
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Linearisation, linearise
from leakloc.inference.secants import tangents
from leakloc.inference.sites import spread_sample
from leakloc.inference.states.observations import channels_of, join, with_channels
from leakloc.localization.case import Case
from leakloc.localization.explanation import Round
from leakloc.localization.genetic import without
from leakloc.localization.outcome import Advice, FoundLeak
from leakloc.measurements.readings import Sensor

_VISIBLE_SCORE = 4.0  # standard errors: about where the verdict turns to `leak`
_MAX_VISIBLE_SHARE = 2.0  # of the demand
_UNMETERED_SHARE = 0.1  # of the use, that may be drawn before the meters
_BLIND_FACTOR = 1 / 3  # readings that leave more of the odds for a leak say little
_LOGGER_CANDIDATES, _SAMPLED_SITES, _STATES = 8, 60, 5


def smallest_leak_m3s(found: Round) -> float:
    """Return the smallest leak flow that is detectable on half of the pipe length, or infinity if none could be."""
    screening, sites, network = found.screening, found.scene.sites, found.linear.network
    length_m = network.length_m @ sites.to_pipes.multiply(1 / np.maximum(sites.to_pipes.sum(axis=1), 1e-12)[:, None])
    others = tuple(row for row in found.best if not screening.is_leak[row])
    flows_m3s = (_VISIBLE_SCORE * screening.standard_errors(others))[: len(sites)]
    flow_m3s = float(np.quantile(flows_m3s, 0.5, weights=length_m + 1e-9, method="inverted_cdf"))
    return flow_m3s if flow_m3s < _MAX_VISIBLE_SHARE * found.linear.mean_demand_m3s else np.inf


def blind_pipes(found: Round) -> Ints:
    """Return the pipes on which the readings hardly speak against a leak, the least observed first."""
    screening, sites = found.screening, found.scene.sites
    base = without(found.best, *np.flatnonzero(screening.is_leak).tolist())
    gains = (screening.completions(base) - screening.log_odds(base))[: len(sites)]
    before, after = (
        sites.to_pipes @ np.exp(np.minimum(logs, 50))
        for logs in ((screening.hypotheses.log_prior + screening.hypotheses.log_prior_of_cause)[: len(sites)], gains)
    )
    pipes = np.flatnonzero(after > _BLIND_FACTOR * before)
    return pipes[np.argsort(-after[pipes] / before[pipes], kind="stable")]


def advise(case: Case, scene: Scene, learnt: Sizes, probability: Floats, leak: FoundLeak) -> tuple[Advice, ...]:
    """Return further readings to take, shortest zone first. New instruments keep their systematic errors."""
    sites, flow_m3s, zone_length_m = scene.sites, leak.flow_m3s, leak.zone.length_m
    network, existing = case.network, case.coarse(_STATES).observations
    taken = {channel.sensor.index for channel in existing.channels if channel.kind == "pressure"}
    nodes = sites.nearest_node(network)[spread_sample(probability**0.7, _LOGGER_CANDIDATES)[0]].tolist()
    extra = [Sensor(network.node_ids[node], "pressure", node) for node in dict.fromkeys(nodes) if node not in taken]
    if len(network.reservoirs) and not _measures_inflow(scene.linear):
        extra.append(Sensor("inflow", "inflow", -1))
    extended = with_channels(existing, channels_of(extra), np.zeros((len(existing), len(extra))))
    if lacks_baseline := bool(existing.is_current.all()):
        extended = join(replace(extended, is_current=~extended.is_current), extended)
    with case.bench.solver.rough():
        linear = linearise(case.bench.solver, extended, {}, flow_m3s / 4)
    linear = replace(linear, observations=replace(extended, values=linear.simulated))
    errors, sizes = ErrorModel(linear, case.options.priors), Sizes(learnt.log_variance)

    sampled, inclusion = spread_sample(probability, _SAMPLED_SITES)
    weight = probability[sampled] / inclusion
    effects = flow_m3s * steady_leaks(replace(scene, linear=linear, secants=tangents(linear))).effects(sampled)

    def separations(seen: Bools) -> Floats:
        """Return the misfit between each two sampled sites, each with its best flow."""
        white = errors.covariance(sizes, seen=seen & linear.seen).whiten(effects)
        overlap = white.against(white)
        own = np.maximum(np.diag(overlap), 1e-12)
        return own[:, None] - np.maximum(overlap, 0) ** 2 / own

    is_old, now = np.arange(len(extended.channels)) < len(existing.channels), extended.is_current[:, None]
    today = is_old & (now | (not lacks_baseline))
    separated = separations(today)

    def length_m(seen: Bools) -> float:
        # Two sites stay in one zone for as long as the further readings cannot tell them apart.
        confusion = 1 / np.sqrt(1 + np.maximum(separations(seen) - separated, 0) / 2)
        return float(zone_length_m * (weight @ confusion @ weight) / weight.sum() ** 2)

    offers = [Advice("baseline", length_m(today | is_old))] if lacks_baseline else []
    loggers = []
    for place, sensor in enumerate(extra, start=len(existing.channels)):
        shorter_m = length_m(today | (now & (np.arange(len(is_old)) == place)))
        if sensor.kind == "inflow":
            offers.append(Advice("inflow_meter", shorter_m))
        else:
            loggers.append(Advice("logger", shorter_m, sensor.index))
    offers += sorted(loggers, key=lambda offer: offer.zone_length_m)[:1]
    return tuple(sorted(offers, key=lambda offer: offer.zone_length_m))


def _measures_inflow(linear: Linearisation) -> bool:
    """Return whether some meter stands close after every source that gives water."""
    network = linear.network
    is_metered = linear.adjoint.probes.of_flows[:, linear.observations.of_kind("flow")].any(axis=1)
    part = components(network, linear.is_open.max(axis=0) & ~is_metered)
    before_meters = np.isin(part[: network.junction_count], part[network.reservoirs])
    return bool(linear.use_m3s[:, before_meters].sum() <= _UNMETERED_SHARE * linear.use_m3s.sum())
