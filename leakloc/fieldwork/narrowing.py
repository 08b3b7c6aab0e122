"""Where the leaks are, given a step test's drops as well.

By Bayes' rule, over every way of putting the leaks in the cells that the sections make. Given one, the drops are
Gaussian: night use, known only roughly, plus the flows of the leaks that were cut off. Any one drop may be spoilt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
from scipy.special import softmax

from leakloc.arrays import Bools, Floats, Ints
from leakloc.fieldwork.halving import cells
from leakloc.fieldwork.segments import Segments
from leakloc.fieldwork.shutting import Drop
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.localization.outcome import FoundLeak
from leakloc.localization.zones import shortest_zone

# Standard deviations, as shares. A model knows the night's use far less well than the day's.
JUNCTION_USE_SD = 0.5
SECTION_USE_SD = 0.1  # of a neighbourhood's, which sections share as far as they overlap
REROUTING_SD = 0.5  # of what a meter loses or gains because the water takes another way
_MOMENT_USE_SD = 0.03  # of a section's use in the minutes of its step
_DISTRICT_USE_SD = 0.5  # common to all junctions, so that the steps and the whole inflow measure it
_SPREAD_LOSS_SD = 0.25  # of the district's use: small leaks along all pipes, which the model may lack
_LEAK_FLOW_SD = 0.25  # besides the search's own error: the pressure differs, and the leak may have grown
_STEP_LEAK_SD = 0.05  # in each step, by which a leak that still runs answers the change of pressure

_SEARCH_WRONG = 0.02  # the chance that the search says nothing of the leak's place
_SPOILT = 0.03  # the chance that one step fails: a valve lets by, or a large user draws
_ALL_LEAKS_REAL = 0.6  # of several that were named; otherwise fewer lose the same flow
MAX_LEAKS = 3


@dataclass(frozen=True, eq=False)
class Reading:
    expected: Drop
    drop_m3s: float
    error_m3s: float  # one standard deviation


@dataclass(frozen=True, eq=False)
class Narrowed:
    suspicion: Suspicion
    holds_leak: Floats  # per reading, the probability that its section holds a leak
    spoilt: Floats  # per reading, the probability that it failed


@dataclass(frozen=True, eq=False)
class _Ways:
    """Every way of putting some of the leaks in the cells."""

    leaks: list[int]
    cell: Ints  # ways x leaks
    log_weight: Floats  # ways x readings that may be spoilt, after a first column for none
    flow_m3s: Floats  # the same, x leaks
    flow_variance: Floats


def narrow(suspicion: Suspicion, segments: Segments, readings: Sequence[Reading], night_m3s: Floats) -> Narrowed:
    """Return the leaks as they now stand. `night_m3s` is what each should lose at night."""
    network, leaks, night_m3s = suspicion.network, suspicion.leaks[:MAX_LEAKS], night_m3s[:MAX_LEAKS]
    labels = cells([one.expected.section for one in readings], segments.count)
    is_inside = np.array([one.expected.section for one in readings])[:, np.unique(labels, return_index=True)[1]]
    anywhere = network.length_m * segments.link_shares(segments.is_supplied)
    priors = [(1 - _SEARCH_WRONG) * leak.pipe_probability + _SEARCH_WRONG * anywhere / anywhere.sum() for leak in leaks]
    cell_prior = np.array([np.bincount(labels, segments.link_sums(prior)) for prior in priors], dtype=float)
    error_shares = np.hypot([(leak.flow_error_m3s or 0.0) / leak.flow_m3s for leak in leaks], _LEAK_FLOW_SD)
    covariance = _covariance(segments, readings, float(night_m3s.sum()))
    all_ways = list(_ways(readings, covariance, is_inside, cell_prior, night_m3s, error_shares))

    weights: Floats = softmax(np.concatenate([ways.log_weight for ways in all_ways]), axis=None)
    in_cell, moments = np.zeros(cell_prior.shape), np.zeros((len(leaks), 2))
    holds_leak, first = np.zeros(len(readings)), 0
    for ways in all_ways:
        weight, first = weights[first : first + len(ways.cell)], first + len(ways.cell)
        holds_leak += is_inside[:, ways.cell].any(axis=2) @ weight.sum(axis=1)
        for place, leak in enumerate(ways.leaks):
            in_cell[leak] += np.bincount(ways.cell[:, place], weight.sum(axis=1), cell_prior.shape[-1])
            flow_m3s, variance = ways.flow_m3s[..., place], ways.flow_variance[..., place]
            moments[leak] += np.sum(weight * flow_m3s), np.sum(weight * (flow_m3s**2 + variance))

    presence, found = in_cell.sum(axis=1), []
    for leak in np.flatnonzero(presence >= min(1 - suspicion.zone_probability, presence.max())).tolist():
        factor = in_cell[leak] / presence[leak] / np.maximum(cell_prior[leak], 1e-300)
        probability = priors[leak] * factor[labels[segments.of_half]].mean(axis=0)
        mean, square = moments[leak] / presence[leak]
        to_day = leaks[leak].flow_m3s / night_m3s[leak]
        error_m3s = to_day * np.sqrt(max(square - mean**2, 0))
        # A Gaussian lets a flow fall below zero, where the drops only say that it is small.
        found.append(_moved(suspicion, leaks[leak], probability, max(to_day * mean, error_m3s), error_m3s))
    found = sorted([*found, *suspicion.leaks[MAX_LEAKS:]], key=lambda leak: -leak.flow_m3s)
    return Narrowed(replace(suspicion, leaks=tuple(found)), np.minimum(holds_leak, 1), weights.sum(axis=0)[1:])


def _covariance(segments: Segments, readings: Sequence[Reading], leak_m3s: float) -> Floats:
    """Return that of the drops, for given places and flows of the leaks."""
    expected = [one.expected for one in readings]
    use_m3s, gain = np.array([one.gain * one.use_m3s for one in expected]), np.array([one.gain for one in expected])
    section_m3s, district_m3s = use_m3s.sum(axis=1), use_m3s.max(axis=0).sum()
    length_m = segments.link_sums(segments.network.length_m)
    spread_m3s = gain * district_m3s * (np.array([one.section for one in expected]) @ length_m) / length_m.sum()
    root_m3s = np.sqrt(np.maximum(use_m3s, 0))
    own = np.square([one.error_m3s for one in readings]) + (_MOMENT_USE_SD * section_m3s) ** 2
    own += np.square([REROUTING_SD * one.rerouted_m3s for one in expected])
    return (
        np.diag(own + (_STEP_LEAK_SD * leak_m3s) ** 2)
        + JUNCTION_USE_SD**2 * use_m3s @ use_m3s.T
        + (SECTION_USE_SD * (root_m3s @ root_m3s.T)) ** 2
        + _DISTRICT_USE_SD**2 * np.outer(section_m3s, section_m3s)
        + _SPREAD_LOSS_SD**2 * np.outer(spread_m3s, spread_m3s)
    )


def _ways(
    readings: Sequence[Reading],
    covariance: Floats,
    is_inside: Bools,
    cell_prior: Floats,
    night_m3s: Floats,
    error_shares: Floats,
) -> Iterator[_Ways]:
    count, total_m3s = len(night_m3s), night_m3s.sum()
    excess_m3s = np.array([one.drop_m3s - one.expected.without_leak_m3s for one in readings])
    # A spoilt drop is anything between none and the most that the step could give.
    span_m3s = np.array([abs(one.expected.without_leak_m3s) for one in readings]) + total_m3s
    span_m3s += 4 * np.sqrt(np.diag(covariance))
    per_cell = is_inside.T * np.array([one.expected.gain for one in readings])
    subsets = [list(some) for size in range(count, 0, -1) for some in combinations(range(count), size)]
    fewer_m3s = sum(night_m3s[some].sum() for some in subsets[1:])
    for some in subsets:
        odds = 1.0 if len(some) == count else (1 / _ALL_LEAKS_REAL - 1) * night_m3s[some].sum() / fewer_m3s
        cell = np.array(list(product(*(np.flatnonzero(cell_prior[leak]) for leak in some))))
        log_prior = np.log(odds) + np.log(cell_prior[some, cell]).sum(axis=1)
        mean_m3s = night_m3s[some] * total_m3s / night_m3s[some].sum()
        fits = []
        for spoilt in range(-1, len(readings)):
            kept = np.arange(len(readings)) != spoilt
            design, kept_covariance = per_cell[cell][..., kept], covariance[np.ix_(kept, kept)]
            evidence, *flows = _fit(design, excess_m3s[kept], kept_covariance, mean_m3s, mean_m3s * error_shares[some])
            failure = 0.0 if spoilt < 0 else np.log(_SPOILT / (1 - _SPOILT) / span_m3s[spoilt])
            fits.append((log_prior + evidence + failure, *flows))
        yield _Ways(some, cell, *(np.stack(part, axis=1) for part in zip(*fits, strict=True)))


def _fit(design: Floats, values: Floats, covariance: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log evidence of each design (ways x leaks x readings), and the flows' means and variances."""
    precision, residual = np.linalg.inv(covariance), values - mean @ design
    scaled = design * sd[:, None]
    information = np.eye(len(sd)) + scaled @ precision @ scaled.swapaxes(1, 2)
    score = np.einsum("wlr,wr->wl", scaled @ precision, residual)
    posterior = np.linalg.inv(information)
    shift = np.einsum("wlm,wm->wl", posterior, score)
    misfit = np.sum(residual @ precision * residual, axis=1) - np.sum(score * shift, axis=1)
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1] + np.linalg.slogdet(information)[1]
    return -(misfit + volume) / 2, mean + sd * shift, sd**2 * np.einsum("wll->wl", posterior)


def _moved(suspicion: Suspicion, leak: FoundLeak, probability: Floats, flow_m3s: float, error_m3s: float) -> FoundLeak:
    network = suspicion.network
    zone = shortest_zone(network, probability, suspicion.zone_probability)
    pipe = int(zone.pipes[0])
    node = int(min(network.from_node[pipe], network.to_node[pipe]))  # junctions come first
    leak = replace(leak, flow_m3s=float(flow_m3s), flow_error_m3s=float(error_m3s))
    return replace(leak, node=node, pipe=pipe, zone=zone, pipe_probability=probability)
