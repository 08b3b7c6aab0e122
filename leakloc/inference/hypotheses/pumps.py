"""A pump without a meter that ran, or stood, for some hours in which the simulation has it otherwise."""

from collections.abc import Iterator

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import LinkKind
from leakloc.inference.cause import Cause
from leakloc.inference.hypotheses.family import Family, Key, Listed
from leakloc.inference.hypotheses.links import switch_effect
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Shift
from leakloc.inference.size_laws import Law

_KEY = Key("pump_change", "switched")
_NODE_SOLVES = 3e5  # nodes x states x pumps tried
_RUNS_LISTED = 8
_AWAY_FROM_A_SWITCH = 0.01  # a pump that is early or late is far likelier than one that runs for no reason


def pump_switches(scene: Scene) -> Iterator[Family]:
    """Yield pumps that ran otherwise than simulated. A place is a pump, a first state and a last one."""
    linear, network, observations = scene.linear, scene.linear.network, scene.observations
    count = len(observations)
    is_metered = (linear.adjoint.probes.of_flows[:, observations.of_kind("flow")] != 0).any(axis=1)
    is_metered[list(scene.idle_pumps)] = True
    pumps = np.flatnonzero((network.link_kind == LinkKind.PUMP) & network.controlled & ~is_metered)
    flows_m3s = np.max([solution.flow_m3s[pumps] for solution in linear.solutions], axis=0)
    pumps = pumps[np.argsort(-flows_m3s, kind="stable")[: int(_NODE_SOLVES / (network.node_count * count))]]
    switches, rows = linear.shift.get("switch", np.zeros(linear.drop_m.shape)), np.arange(count)
    places, effects, shares = [], [], []
    for pump in pumps.tolist():
        effect = switch_effect(scene, switches, pump)
        running = np.array([state.is_open[pump] for state in observations.states])
        turns = np.diff(running, prepend=~running[0]) | np.diff(observations.is_current, prepend=False)
        share = np.where(turns[:, None] | np.append(turns[1:], True), 1.0, _AWAY_FROM_A_SWITCH)
        share *= observations.is_current[:, None] == observations.is_current
        held = [
            divmod(one.place % count**2, count)
            for one in scene.members
            if one.key == _KEY and one.place // count**2 == pump
        ]
        for first, last in dict.fromkeys([*held, *_likeliest_runs(scene, effect, share, held)]):
            places.append((pump * count + first) * count + last)
            effects.append(effect * ((rows >= first) & (rows <= last))[:, None])
            shares.append(share[first, last])

    def run(place: int) -> Key:
        return _KEY._replace(first=place % count**2 // count, last=place % count)

    def describe(place: int, size: float) -> Cause:
        hours = float(observations.hours @ scene.timing(run(place)))
        return Cause(_KEY.kind, network.link_ids[place // count**2], hours, "h", _KEY.form, **scene.when(run(place)))

    def put(place: int, size: float) -> tuple[Shift, float]:
        return {"switch": np.outer(scene.timing(run(place)), np.arange(network.link_count) == place // count**2)}, 1.0

    if places:
        yield Listed(
            key=_KEY,
            places=np.array(places),
            law=Law.EXACT,
            shares=np.array(shares),
            per_element=count**2,
            listed=np.stack(effects, axis=2),
            describe=describe,
            put=put,
        )


def _likeliest_runs(scene: Scene, effect: Floats, share: Floats, held: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the best runs that do not overlap, and the members' runs an hour longer or shorter."""
    count = len(effect)
    overlaps = scene.covariance.state_overlaps(effect[:, :, None], 0)[0]
    score = (effect * scene.covariance.solve(scene.linear.residual)).sum(axis=1)
    sums = np.pad(overlaps.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    information = np.diag(sums)[1:] + np.diag(sums)[:-1, None] - 2 * sums[:-1, 1:]
    is_free = np.triu(share > 0)
    runs: list[tuple[int, int]] = []
    while len(runs) < _RUNS_LISTED and is_free.any():
        total = np.append(0, score.cumsum())
        gain = np.where(is_free, total[1:] - total[:-1, None] - information / 2 + np.log(share + 1e-300), -np.inf)
        first, last = divmod(int(np.argmax(gain)), count)
        runs.append((first, last))
        score = score - (gain[first, last] > 0) * overlaps[:, first : last + 1].sum(axis=1)
        is_free[: last + 1, first:] = False
    near = [(a + da, b + db) for a, b in held for da, db in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    return runs + [(a, b) for a, b in near if 0 <= a <= b < count and share[a, b]]
