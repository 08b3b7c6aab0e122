"""The sections whose drops together tell most about where the leak is.

Each step answers one question: is the leak in this section? The answers sort the network into cells. A step is worth
most, one bit, if it cuts every cell in two, whatever the other steps show. Two things can be halved: the chance, and
the effort of listening.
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
_BITS_PER_SUSPECT_VALVE = 0.02  # of a section that was refused, since its like will be too
_MAX_REFUSALS = 40  # for each step
_LEAST_CELL = 1e-3
_CLEAR_ODDS = 9.0  # a side with more than a tenth of the chance stays in the zone

Score = Callable[[Sequence[int]], Floats]  # each cut's worth in bits, beside the given cuts


def cells(sections: Sequence[Bools], count: int) -> Ints:
    """Return a label per segment, shared by the segments that lie in the same sections."""
    labels = np.zeros(count, dtype=int)
    for section in sections:
        labels = np.unique(2 * labels + section, return_inverse=True)[1]
    return labels


class Halving:
    def __init__(self, segments: Segments, cuts: Cuts, chances: Floats, efforts: Floats, signal: Floats) -> None:
        """`chances` and `efforts` are leaks x segments. `signal`, leaks x cuts, is leak flow over a drop's error."""
        self._segments, self._cuts, self._chances, self._efforts = segments, cuts, chances, efforts
        self._misread = ndtr(-signal / 2)  # the chance that a drop falls on the wrong side of half the leak's flow
        self._clear = ndtr(signal / 2 - np.log(_CLEAR_ODDS) / signal)  # and that it rules the wrong side out

    def of_chance(self, given: Sequence[int]) -> Floats:
        """Return the mutual information of each cut's drop and the leak's place."""
        labels, bits = self._cells(given), np.zeros(len(self._cuts))
        for chance, misread in zip(self._chances, self._misread[..., None], strict=True):
            whole, inside = self._split(labels, chance)
            bits += (_entropy(misread + inside * (1 - 2 * misread)) - _entropy(misread)) @ whole
        return bits

    def of_effort(self, given: Sequence[int]) -> Floats:
        """Return how many times each cut halves the mean length to listen to.

        A crew that takes the likeliest metres first listens to about the square of its cell's sum of
        sqrt(chance x length), which is the effort. Halving the chance alone can leave a zone's long, faint edge uncut.
        """
        labels, before, saved = self._cells(given), 0.0, np.zeros(len(self._cuts))
        for effort, clear in zip(self._efforts, self._clear, strict=True):
            whole, inside = self._split(labels, effort)
            before += float(whole @ whole)
            saved += clear * (2 * inside * (1 - inside) @ whole**2)
        return -np.log2(1 - saved / before)

    def _cells(self, given: Sequence[int]) -> Ints:
        return cells([self._segments.cut_off(self._cuts.valves(cut)) for cut in given], self._segments.count)

    def _split(self, labels: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Return each cell's weight, and by cut and cell the share of it that is cut off."""
        whole = np.bincount(labels, weights).astype(float)
        held = np.flatnonzero(whole > _LEAST_CELL * whole.sum())
        return whole[held], np.minimum(self._cuts.sums(weights[:, None] * (labels[:, None] == held)) / whole[held], 1)


def choose(cuts: Cuts, score: Score, use_share: Floats, count: int, is_allowed: Callable[[int], bool]) -> list[int]:
    """Return up to `count` cuts that are allowed. `use_share` is the part of all use that each cuts off."""
    cost = _BITS_PER_VALVE * cuts.valve_counts + _BITS_PER_DISTRICT * use_share
    allowed: set[int] = set()

    def with_best(given: list[int]) -> list[int]:
        bits = score(given)
        bits[given] = 0
        for tried in range(_MAX_REFUSALS + 1):
            worth = np.where(bits >= MIN_BITS, bits - cost, -np.inf)
            cut = int(np.argmax(worth)) if tried < _MAX_REFUSALS else max(allowed, key=worth.item, default=None)
            if cut is None or worth[cut] == -np.inf:
                break
            if is_allowed(cut):
                allowed.add(cut)
                return [*given, cut]
            cost[:] += _BITS_PER_SUSPECT_VALVE * cuts.shared_valves(cut)
            cost[cut] = np.inf
        return given

    chosen: list[int] = []
    while len(chosen) < count and (longer := with_best(chosen)) is not chosen:
        chosen = longer
    for _ in range(len(chosen) - 1):  # the first were chosen without knowing the last
        chosen = with_best(chosen[1:])
    return chosen


def most_telling_first(score: Score, chosen: Sequence[int]) -> tuple[list[int], float]:
    """Return the cuts in an order that loses least if the night is cut short, and their worth together."""
    ordered: list[int] = []
    total = 0.0
    while left := [cut for cut in chosen if cut not in ordered]:
        bits = score(ordered)[left]
        ordered.append(left[int(np.argmax(bits))])
        total += float(bits.max())
    return ordered, total


def _entropy(chance: Floats) -> Floats:
    return (entr(chance) + entr(1 - chance)) / np.log(2)
