"""What an explanation leaves unexplained slot by slot. The search itself sees only the means of like slots."""

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.averaging import membership
from leakloc.inference.covariance import whitener
from leakloc.inference.sources import flow_per_level_m2s
from leakloc.localization.evidence import current_states
from leakloc.localization.explanation import Explanation

_LEVEL_NOISE_M = 0.015  # less than in one step's tank flow, since it cancels over the next
_MOST_NODES = 1500


class Slotwise:
    """Of the current slots that are in use. A size x of some effect gains `pull x - stiffness x^2 / 2` in each."""

    def __init__(self, found: Explanation) -> None:
        this = found.round
        linear, period, covariance = this.linear, this.case.current, this.learnt.covariance
        now = current_states(linear)
        self.found, self.rows = found, np.flatnonzero(period.group >= 0)
        self._group = period.group[self.rows]
        level_m3s = _LEVEL_NOISE_M * flow_per_level_m2s(linear)
        of_one_slot = covariance.blocks * linear.observations.hours[:, None, None]
        of_one_slot = of_one_slot + level_m3s[:, None, :] ** 2 * np.eye(linear.seen.shape[1])
        self._whiteners = whitener(of_one_slot, linear.seen)[now]
        self._white = np.zeros((len(self.rows), linear.seen.shape[1]))
        for group, mean in enumerate(covariance.fresh_part(linear.residual)[now]):
            misses = np.ma.masked_invalid(period.filled[0][self.rows[self._group == group]])
            left = mean + (misses - misses.mean(axis=0)).filled(0.0)
            self._white[self._group == group] = left @ self._whiteners[group].T

    @property
    def nodes(self) -> Ints:
        """All at which a leak may be, or many of them."""
        nodes = np.unique(self.found.evidence.sites.first)
        return nodes[:: len(nodes) // _MOST_NODES + 1]

    def of_leaks(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Slots x nodes, pull and stiffness of a further leak."""
        return self._of(self.found.round.signatures.effects[:, :, nodes])

    def of_starts(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The same of a rise in flow after each slot but the last, with a steady leak at the node left free.

        Lasting errors take up much of such a step, so its effect on the groups' means is weighed against them anew.
        """
        this = self.found.round
        now, covariance, effects = (
            current_states(this.linear),
            this.learnt.covariance,
            this.signatures.effects[:, :, nodes],
        )
        members = membership(self._group).T
        sizes = members.sum(axis=0)
        after = 1 - np.cumsum(members, axis=0)[:-1] / sizes  # cuts x groups: the share of its slots
        pulls = np.einsum("gc,gcn->gn", covariance.solve(this.linear.residual)[now], effects)
        overlaps = covariance.state_overlaps(effects, now)
        steady = np.maximum(overlaps.sum(axis=(0, 1)), 1e-30)
        shared = after @ overlaps.sum(axis=1)
        pull = after @ pulls - shared * pulls.sum(axis=0) / steady
        stiffness = (after[:, :, None] * after[:, None, :]).reshape(len(after), -1) @ overlaps.reshape(-1, len(nodes))
        stiffness -= shared**2 / steady
        own_pull, own_stiffness = self._of(effects)
        own_pull -= (members.T @ own_pull / sizes[:, None])[self._group]
        pull -= np.cumsum(own_pull, axis=0)[:-1]
        stiffness += (after * (1 - after)) @ (members.T @ own_stiffness)
        return pull, np.maximum(stiffness, 1e-9 * stiffness.max() + 1e-30)

    def of_misreadings(self) -> tuple[Floats, Floats]:
        """Slots x channels, of an error in that channel's logger alone: for a tank, in the level that was imposed."""
        linear = self.found.round.linear
        effects = np.tile(np.eye(self._white.shape[1]), (len(self._whiteners), 1, 1))
        for place in np.flatnonzero(linear.observations.of_kind("tank")):
            tank = linear.observations.channels[place].sensor.index - linear.network.junction_count
            effects[:, :, place] = -linear.slopes["fixed_head"][current_states(linear), :, tank]
        return self._of(effects)

    def of_total_demand(self) -> tuple[Floats, Floats]:
        linear = self.found.round.linear
        effect = linear.effect({"demand": np.array([state.demand_m3s for state in linear.observations.states])})
        return self._of(effect[current_states(linear), :, None])

    def _of(self, effects: Floats) -> tuple[Floats, Floats]:
        pull, stiffness = np.zeros((2, len(self.rows), effects.shape[2]))
        for group, white in enumerate(self._whiteners @ effects):
            mine = self._group == group
            pull[mine], stiffness[mine] = self._white[mine] @ white, (white**2).sum(axis=0)
        return pull, stiffness + 1e-9 * stiffness.max(axis=0) + 1e-30


def wander(left: Floats) -> float:
    """By how much a standard error is too small, from the scatter and memory of the whitened series that is left."""
    memory = np.clip(left[1:] @ left[:-1] / max(float(left @ left), 1e-30), -0.4, 0.95)
    return float(np.sqrt(max(float(left @ left) / (len(left) - 2), 0.25) * (1 + memory) / (1 - memory)))
