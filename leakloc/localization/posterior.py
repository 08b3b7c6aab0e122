"""Sums over the explanations: the probability of each cause, and of each number of leaks.

A leak's probability is spread over countless sets that differ in one place. They are counted by a walk from the genetic
search's best, in which one member at a time is drawn anew from all hypotheses (Gibbs sampling).
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.evolution.rng import Rng
from leakloc.inference.evidence import Evidence, Explanation
from leakloc.localization.genetic import joined

_SPARE_SLOTS = 3
_NAMING_PROBABILITY = 0.8
_STEPS_PER_SCAN = 12  # most steps come back to a set that was weighed before


@dataclass(frozen=True, eq=False)
class Posterior:
    evidence: Evidence
    visits: Counter[Explanation]
    # By the set that a step kept: its share of the steps, and the chance that each hypothesis joined it.
    steps: dict[Explanation, tuple[float, Floats]]

    @cached_property
    def leak_counts(self) -> Floats:
        """Return the probability of each number of leaks, from 0."""
        is_leak, counts = self.evidence.is_leak, np.zeros(self.evidence.max_leaks + 2)
        for base, (share, chances) in self.steps.items():
            held, further = is_leak[list(base)].sum(), chances[is_leak].sum()
            counts[held : held + 2] += share * (1 - further), share * further
        return counts[:-1].clip(0, 1)

    def probabilities(self, label: np.ndarray) -> Floats:
        """Return, per label numbered from 0, the probability that any hypothesis with it holds."""
        total = np.zeros(label.max() + 1)
        for base, (share, chances) in self.steps.items():
            held = np.bincount(label, chances)
            held[label[list(base)]] = 1
            total += share * held
        return total.clip(0, 1)

    @cached_property
    def hypotheses(self) -> Floats:
        return self.probabilities(np.arange(len(self.evidence.hypotheses)))

    @property
    def named_leaks(self) -> int:
        """Return how many leaks to name if there is any. A more doubtful one only widens the nearest's zone."""
        at_least = np.cumsum(self.leak_counts[:0:-1])
        return int(np.count_nonzero(at_least >= _NAMING_PROBABILITY * at_least[-1]))

    def typical(self, leaks: int | None = None) -> Explanation:
        """Return the best set with so many leaks, or as many as would be named, and every cause likelier than not.

        A doubtful leak is left out, since a linearisation around two would favour two from then on.
        """
        evidence = self.evidence
        count = leaks if leaks is not None else self.named_leaks if self.leak_counts[0] < 0.5 else 0
        label = np.unique(evidence.hypotheses.cause, return_inverse=True)[1]
        likely = set(np.flatnonzero(self.probabilities(label) > 0.5).tolist())
        offers = {*self.visits, *self.steps}
        for base, (_, chances) in self.steps.items():
            if (chances[evidence.is_leak] > 0).any() and evidence.is_leak[list(base)].sum() == count - 1:
                offers.add(joined(base, int(np.argmax(chances * evidence.is_leak))))

        def merit(one: Explanation) -> tuple[int, int, float]:
            rows = list(one)
            return -abs(int(evidence.is_leak[rows].sum()) - count), len(likely & set(label[rows].tolist())), known(one)

        def known(one: Explanation) -> float:
            base = next(
                (one[:at] + one[at + 1 :] for at in range(len(one)) if one[:at] + one[at + 1 :] in self.steps), None
            )
            return evidence.log_odds(one) if base is None else evidence.completions(base)[(set(one) - set(base)).pop()]

        return max(sorted(offers), key=merit)


def explore(evidence: Evidence, start: Explanation, rng: Rng, most_scans: int) -> Posterior:
    """Return the posterior by Gibbs sampling. A set is a few slots, and each step fills one anew or empties it."""
    slots: list[int | None] = [*start, *[None] * _SPARE_SLOTS]
    totals: dict[Explanation, Floats] = {}
    kept: Counter[Explanation] = Counter()
    visits = Counter([start])
    for step in range(_STEPS_PER_SCAN * most_scans):
        slots[slot := step % len(slots)] = None
        base = joined(row for row in slots if row is not None)
        if base not in totals:
            # The same set fills the slots in more ways the more of them are empty.
            logs = np.append(evidence.completions(base), evidence.log_odds(base) + np.log(len(slots) - len(base)))
            totals[base] = np.cumsum(np.exp(logs - logs.max()))
        row = int(np.searchsorted(totals[base], rng.random() * totals[base][-1], side="right"))
        slots[slot] = row if row < len(evidence.hypotheses) else None
        kept[base] += 1
        visits[base if slots[slot] is None else joined(base, row)] += 1
        if slot == len(slots) - 1 and len(totals) >= most_scans:
            break
    steps = {
        base: (count / kept.total(), np.diff(totals[base][:-1], prepend=0) / totals[base][-1])
        for base, count in kept.items()
    }
    return Posterior(evidence, visits, steps)
