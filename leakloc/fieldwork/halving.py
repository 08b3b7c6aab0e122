"""The sections whose drops together tell most about where the leak is.

Each step answers one question: is the leak in this section? The answers sort the network into cells. A step is worth
most, one bit, if it cuts every cell's chance in two, whatever the other steps show.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import entr, ndtr

from leakloc.arrays import Bools, Floats, Ints
from leakloc.fieldwork.cuts import Cuts
from leakloc.fieldwork.segments import Segments

MIN_BITS = 0.1  # a step that tells less is not worth cutting customers off
# What a step costs, in bits. These settle the choice among sections that tell about as much.
_BITS_PER_VALVE = 0.01
_BITS_PER_DISTRICT = 0.2  # for cutting off all of the use
_BITS_PER_SUSPECT_VALVE = 0.02  # of a section that left too little pressure, since its like will too
_MAX_REFUSALS = 60
_REVISIONS = 2


def cells(sections: Sequence[Bools], count: int) -> Ints:
    """Return a label per segment, shared by the segments that lie in the same sections."""
    labels = np.zeros(count, dtype=int)
    for section in sections:
        labels = np.unique(2 * labels + section, return_inverse=True)[1]
    return labels


def misreading(leak_m3s: Floats, error_m3s: Floats) -> Floats:
    """Return, by section and leak, the chance that a drop falls on the wrong side of half the leak's flow."""
    return ndtr(-leak_m3s / (2 * error_m3s[:, None]))


class Halving:
    def __init__(self, segments: Segments, cuts: Cuts, chances: Floats, misread: Floats, use_share: Floats) -> None:
        """`chances` is leaks x segments, `misread` is cuts x leaks, and `use_share` is per cut."""
        self._segments, self._cuts, self._chances, self._misread = segments, cuts, chances, misread
        self._cost = _BITS_PER_VALVE * cuts.valve_counts + _BITS_PER_DISTRICT * use_share
        self._allowed: dict[int, bool] = {}

    @property
    def refusals(self) -> int:
        return list(self._allowed.values()).count(False)

    def choose(self, count: int, is_allowed: Callable[[int], bool]) -> list[int]:
        """Return up to `count` cuts that are allowed, the most telling first."""
        chosen: list[int] = []
        while len(chosen) < count and (cut := self._best(chosen, is_allowed)) is not None:
            chosen.append(cut)
        for _ in range(_REVISIONS * len(chosen)):  # the first were chosen without knowing the last
            chosen = chosen[1:]
            if (cut := self._best(chosen, is_allowed)) is not None:
                chosen.append(cut)
        ordered: list[int] = []
        while left := [cut for cut in chosen if cut not in ordered]:
            ordered.append(left[int(np.argmax(self.bits(ordered)[left]))])
        return ordered

    def bits(self, given: Sequence[int]) -> Floats:
        """Return the mutual information of each cut's drop and the leak's place, once the given ones are known."""
        segments = self._segments
        labels = cells([segments.cut_off(self._cuts.valves(cut)) for cut in given], segments.count)
        bits = np.zeros(len(self._cuts))
        for chance, misread in zip(self._chances, self._misread.T[..., None], strict=True):
            whole = np.bincount(labels, chance)
            held = np.flatnonzero(whole > 1e-3)
            inside = np.minimum(self._cuts.sums(chance[:, None] * (labels[:, None] == held)) / whole[held], 1)
            bits += (_entropy(misread + inside * (1 - 2 * misread)) - _entropy(misread)) @ whole[held]
        return bits

    def _best(self, given: Sequence[int], is_allowed: Callable[[int], bool]) -> int | None:
        bits = self.bits(given)
        bits[list(given)] = 0
        while True:
            is_open = bits >= MIN_BITS
            if self.refusals >= _MAX_REFUSALS * (len(given) + 1):
                is_open &= np.isin(np.arange(len(bits)), list(self._allowed))
            is_open &= np.isfinite(self._cost)
            if not is_open.any():
                return None
            cut = int(np.argmax(np.where(is_open, bits - self._cost, -np.inf)))
            if cut not in self._allowed:
                self._allowed[cut] = is_allowed(cut)
            if self._allowed[cut]:
                return cut
            self._cost = self._cost + _BITS_PER_SUSPECT_VALVE * self._cuts.shared_valves(cut)
            self._cost[cut] = np.inf


def _entropy(chance: Floats) -> Floats:
    return (entr(chance) + entr(1 - chance)) / np.log(2)
