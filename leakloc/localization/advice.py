"""What these readings could have shown, and which further readings would shrink the zone most."""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.inference.error_model import ErrorModel, Sizes
from leakloc.inference.linearisation import linearise
from leakloc.inference.observations import Channel, Observations, channels_of, join
from leakloc.localization.evidence import Signatures
from leakloc.localization.explanation import Explanation
from leakloc.localization.outcome import Advice
from leakloc.localization.posterior import spread_sample
from leakloc.measurements.readings import Sensor

_VISIBLE_SCORE = 4.0  # standard errors: about where the verdict turns to `leak`
_BLIND_FACTOR = 1 / 3  # readings that leave more of the odds for a leak say little
_LOGGER_CANDIDATES, _SAMPLED_SITES, _STATES = 8, 60, 5


def smallest_leak_m3s(found: Explanation) -> float:
    """That would show on half of the pipes, by length."""
    evidence, network = found.round.evidence, found.round.case.network
    length_m = network.length_m @ evidence.sites.to_pipes.multiply(
        1 / np.maximum(evidence.sites.to_pipes.sum(axis=1), 1e-12)[:, None]
    )
    flows_m3s = _VISIBLE_SCORE / np.sqrt(evidence.stiffness)
    return float(np.quantile(flows_m3s, 0.5, weights=length_m + 1e-9, method="inverted_cdf"))


def blind_pipes(found: Explanation) -> Ints:
    """Where readings that speak against a leak hardly do so. The least watched come first."""
    evidence = found.round.evidence
    before, after = (evidence.sites.to_pipes @ np.exp(logs) for logs in (evidence.log_prior, evidence.lone()[0]))
    pipes = np.flatnonzero(after > _BLIND_FACTOR * before)
    return pipes[np.argsort(-after[pipes] / before[pipes], kind="stable")]


def advise(found: Explanation, probability: Floats, flow_m3s: float, zone_length_m: float) -> tuple[Advice, ...]:
    """Shortest zone first. New instruments have no baseline, so their lasting errors stay."""
    case, sites = found.round.case, found.evidence.sites
    network, has = case.network, case.coarse(_STATES)[0].observations
    taken = {channel.sensor.index for channel in has.channels if channel.kind == "pressure"}
    nodes = sites.nearest_node(network)[spread_sample(probability**0.7, _LOGGER_CANDIDATES)[0]].tolist()
    extra = [Sensor(network.node_ids[node], "pressure", node) for node in dict.fromkeys(nodes) if node not in taken]
    if len(network.reservoirs) and not _measures_inflow(found):
        extra.append(Sensor("inflow", "inflow", -1))
    wished = _with_channels(has, channels_of(extra))
    if lacks_baseline := bool(has.is_current.all()):
        wished = join(replace(wished, is_current=~wished.is_current), wished)
    with case.bench.solver.rough():
        linear = linearise(case.bench.solver, wished, {}, flow_m3s / 4)
    linear = replace(linear, observations=replace(wished, values=linear.simulated))
    errors, sizes = ErrorModel(linear, case.options.priors), Sizes(found.round.learnt.sizes.log_variance)

    sampled, inclusion = spread_sample(probability, _SAMPLED_SITES)
    weight = probability[sampled] / inclusion
    effects = Signatures(linear, found.signatures.exponent).of(sites, tuple((int(site), flow_m3s) for site in sampled))

    def separations(seen: Bools) -> Floats:
        """The misfit between each two sampled sites, each with its best flow."""
        white = errors.covariance(sizes, seen=seen & linear.seen).whiten(effects)
        overlap = white.against(white)
        own = np.maximum(np.diag(overlap), 1e-12)
        return own[:, None] - np.maximum(overlap, 0) ** 2 / own

    is_old, now = np.arange(len(wished.channels)) < len(has.channels), wished.is_current[:, None]
    today = is_old & (now | (not lacks_baseline))
    separated = separations(today)

    def length_m(seen: Bools) -> float:
        # Two sites stay in one zone for as long as the further readings cannot tell them apart.
        confusion = 1 / np.sqrt(1 + np.maximum(separations(seen) - separated, 0) / 2)
        return float(zone_length_m * (weight @ confusion @ weight) / weight.sum() ** 2)

    offers = [Advice("baseline", length_m(today | is_old))] if lacks_baseline else []
    loggers = []
    for place, sensor in enumerate(extra, start=len(has.channels)):
        shorter_m = length_m(today | (now & (np.arange(len(is_old)) == place)))
        if sensor.kind == "inflow":
            offers.append(Advice("inflow_meter", shorter_m))
        else:
            loggers.append(Advice("logger", shorter_m, sensor.index))
    offers += sorted(loggers, key=lambda offer: offer.zone_length_m)[:1]
    return tuple(sorted(offers, key=lambda offer: offer.zone_length_m))


def _measures_inflow(found: Explanation) -> bool:
    kinds = {channel.sensor.kind for channel in found.round.linear.observations.channels}
    return found.round.balance is not None or "inflow" in kinds


def _with_channels(observations: Observations, extra: tuple[Channel, ...]) -> Observations:
    count = (len(observations), len(extra))
    return replace(
        observations,
        channels=observations.channels + extra,
        values=np.hstack([observations.values, np.zeros(count)]),
        gap_variance=np.hstack([observations.gap_variance, np.zeros(count)]),
        counts=np.hstack([observations.counts, np.broadcast_to(observations.counts.max(axis=1, keepdims=True), count)]),
    )
