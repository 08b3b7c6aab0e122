"""A link that is shut or throttled although the model has it open, or the reverse.

That is far from linear, so the slopes only pick suspects. EPANET gives the effects of those that hold up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.network import LinkKind
from leakloc.inference.cause import Cause
from leakloc.inference.hypotheses.draws import steady_leaks
from leakloc.inference.hypotheses.family import Family, Key, Listed
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Shift, resistances, shifted
from leakloc.inference.size_laws import Law
from leakloc.inference.states.imposing import switched

_SUSPECT_MISFIT = 16.0  # that a link must promise to take off, for a closer look
_RIVAL_SHARE = 0.5  # and this share of what a leak would
_SCREENED_LINKS = 120
_NODE_SOLVES, _MIN_PROBED, _MAX_PROBED = 2e4, 6, 30  # nodes x links
_RIVAL_SOLVES, _MIN_RIVALS = 4e5, 2  # nodes x states x links
_SHUT_SHARE = 0.6  # of the effect, from which the link is switched in EPANET


def link_statuses(scene: Scene) -> Iterator[Family]:
    linear, network = scene.linear, scene.linear.network
    switches = linear.shift.get("switch", np.zeros(linear.drop_m.shape))
    is_open = np.max([state.is_open for state in linear.observations.states], axis=0)
    rivals = scene.rivals[: max(int(_RIVAL_SOLVES / (network.node_count * len(linear.seen))), _MIN_RIVALS)]
    known = [one.place for one in (*scene.members, *rivals) if one.key.kind == "pipe_status"]
    suspects = _suspects(scene, is_open)
    links = np.array(list(dict.fromkeys([*known, *suspects])), dtype=int)
    if not len(links):
        return
    # Each suspect is a rival of the link that is switched already, unless there are several of those.
    held = np.flatnonzero(switches.any(axis=0) & (network.link_kind != LinkKind.PUMP))
    without = switches * ~np.isin(np.arange(network.link_count), held[:1] if len(held) == 1 else ())
    effects = np.stack(
        [switch_effect(scene, without, link) if link in known else suspects[link] for link in links.tolist()], axis=2
    )

    def describe(key: Key, link: int, size: float) -> Cause:
        form = "throttled" if key.form == "shut" and size < _SHUT_SHARE else key.form
        return Cause("pipe_status", network.link_ids[link], 100 * min(size, 1.0), "%", form, **scene.when(key))

    def put(key: Key, link: int, size: float) -> tuple[Shift, float]:
        switch = np.outer(scene.timing(key) > 0.5, np.arange(network.link_count) == link) * 1.0
        return ({"switch": switch}, 1.0) if size >= _SHUT_SHARE else ({}, 0.0)

    for form, able in (("shut", is_open), ("opened", ~is_open)):
        own = effects[:, :, able[links]]
        for key, share in scene.since("pipe_status", form, own):
            yield Listed(
                key=key,
                places=links[able[links]],
                law=Law.ROUGH,
                shares=share / max(able.sum(), 1),
                listed=own * (scene.timing(key) > 0.5)[:, None, None],
                describe=partial(describe, key),
                put=partial(put, key),
            )


def _suspects(scene: Scene, is_open: Bools) -> dict[int, Floats]:
    """Return the links where more resistance, or a way through, would help most, each with a rough effect."""
    linear, network, covariance = scene.linear, scene.linear.network, scene.covariance
    slopes, count = linear.slopes["resistance"], network.junction_count
    shut = np.flatnonzero(~is_open & (np.maximum(network.from_node, network.to_node) < count))
    across = (
        linear.slopes["demand"][:, :, network.from_node[shut]] - linear.slopes["demand"][:, :, network.to_node[shut]]
    )
    across *= (linear.drop_m[:, shut] / np.sqrt(np.abs(linear.drop_m[:, shut])))[:, None, :].astype(np.float32)

    def slopes_of(links: Ints) -> Floats:
        own, is_shut = slopes.take(links, axis=2), np.isin(links, shut)
        own[:, :, is_shut] = across[:, :, np.searchsorted(shut, links[is_shut])]
        return own

    may_switch = ~np.isin(network.link_kind, (LinkKind.CHECK_PIPE, LinkKind.PUMP))
    weights, gains = covariance.solve(linear.residual).astype(np.float32), np.zeros(network.link_count)
    precision = np.einsum("sii->si", covariance.innovation_precisions).astype(np.float32)
    scores, squares = _by_state(weights, precision, slopes)
    scores[:, shut], squares[:, shut] = _by_state(weights, precision, across)
    for first in sorted({0, scene.observations.first_current}):
        score = np.maximum(scores[first:].sum(axis=0), 0) * may_switch
        rough = score**2 / (squares[first:].sum(axis=0) + 1e-12)
        near = np.argsort(-rough, kind="stable")[:_SCREENED_LINKS]
        white = covariance.whiten(slopes_of(near)[first:], first)
        gain = score[near] ** 2 / np.maximum(white.paired(white), 1e-12)
        if first == scene.observations.first_current and gain.max() > _SUSPECT_MISFIT:
            gain[gain < _RIVAL_SHARE * _leak_gain(scene)] = 0
        gains[near] = np.maximum(gains[near], gain)
    least = max(_SUSPECT_MISFIT, 0.3 * gains.max())
    reached = supplied(network, is_open).sum()
    effects: dict[int, Floats] = {}
    most = int(np.clip(_NODE_SOLVES / network.node_count, _MIN_PROBED, _MAX_PROBED))
    for link in np.argsort(-gains, kind="stable")[: 4 * most].tolist():
        if gains[link] < least or len(effects) == most:
            break
        if supplied(network, is_open & (np.arange(network.link_count) != link)).sum() >= reached:  # else customers call
            slope = slopes_of(np.array([link]))[:, :, 0]
            effects[link] = slope * _multiple_of_slope(scene, link, slope)
    return effects


def _by_state(weights: Floats, precision: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return each link's score and its rough information, as states x links."""
    squares = [own @ slope**2 for own, slope in zip(precision, slopes, strict=True)]
    return (weights[:, None, :] @ slopes)[:, 0], np.array(squares)


def _leak_gain(scene: Scene) -> float:
    leaks = steady_leaks(replace(scene, members=()), everywhere=False)
    score = leaks.against(scene.covariance.solve(scene.linear.residual)[:, :, None])[:, 0]
    return float(np.max(np.maximum(score, 0) ** 2 / (leaks.information(scene.covariance) + 1e-12)))


def _multiple_of_slope(scene: Scene, link: int, slope: Floats) -> float:
    """Return what switching the link does in the state where it matters most, as a multiple of its slope."""
    linear, whitener = scene.linear, scene.covariance.whitener
    row = int(np.argmax(((whitener @ slope[:, :, None]) ** 2).sum(axis=(1, 2))))
    state = linear.solutions[row].state
    with resistances(scene.solver, linear.shift), scene.solver.rough():
        solution = scene.solver.solve(switched(state, link, not state.is_open[link], linear.network))
    way = whitener[row] @ slope[row]
    change = whitener[row] @ (linear.adjoint.probes.read(solution) - linear.simulated[row])
    return max(float(np.nan_to_num(way @ change / (way @ way))), 0.0)


def switch_effect(scene: Scene, without: Floats, link: int) -> Floats:
    """Return the effect of switching the link in every state."""
    linear, is_link = scene.linear, np.arange(without.shape[1]) == link

    def simulated(switch: Floats) -> Floats:
        if np.array_equal(switch, linear.shift.get("switch", 0 * switch)):
            return linear.simulated
        if (key := switch.tobytes()) not in linear.trials:
            states = shifted(linear.network, linear.observations.states, linear.shift | {"switch": switch})
            with resistances(scene.solver, linear.shift), scene.solver.rough():
                linear.trials[key] = np.array(
                    [linear.adjoint.probes.read(one) for one in scene.solver.solve_all(states)]
                )
        return linear.trials[key]

    return np.nan_to_num(simulated(np.maximum(without, is_link)) - simulated(without * ~is_link)) * linear.seen
