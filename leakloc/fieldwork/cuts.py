"""Many sections of a network that a few valves cut off.

Think of the valves as resistors and of the sources as earth, and feed a current into one segment. The segments above
any potential are joined to each other, and all the rest stay joined to a source: they make a section. The potential
falls fastest where few valves carry the current, so these sections tend to need few. Random resistances vary them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from leakloc.arrays import Floats, Ints
from leakloc.fieldwork.segments import Segments
from leakloc.messages import say
from leakloc.notes import Progress

_DRAWS = 40  # of the resistances
_SEEDS = 20  # segments fed under each draw
_LOG_CONDUCTANCE_SD = 1.0
_ROUNDING = 1e-9  # a dead end has the potential of its root, and must stay with it


class Cuts:
    """Each cut is a row of the valves around one section, signed by the side on which the section lies."""

    def __init__(
        self, segments: Segments, interest: Floats, max_valves: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        """Draw sections of up to `max_valves` valves, around segments in proportion to their `interest`."""
        is_free = segments.is_supplied.copy()
        is_free[segments.of_node[segments.sources]] = False
        self._free, self._sides = np.flatnonzero(is_free), segments.sides
        valves, sides = np.flatnonzero(segments.is_open), segments.sides[:, segments.is_open]
        entries = np.repeat([1.0, -1.0], len(valves)), (np.tile(valves, 2), sides.ravel())
        self._incidence = sparse.csr_array(entries, shape=(len(segments.valves), segments.count))[:, self._free]
        weights, found = interest[self._free], [np.empty((0, max_valves), dtype=np.int32)]
        for draw in range(_DRAWS if weights.sum() > 0 else 0):
            progress(say("plan.stage.sections"), draw, _DRAWS)
            conductance = rng.lognormal(0, _LOG_CONDUCTANCE_SD, len(segments.valves))
            fed = np.unique(rng.choice(len(weights), _SEEDS, p=weights / weights.sum()))
            potential = np.zeros((len(fed), segments.count))
            currents = (np.arange(len(weights))[:, None] == fed).astype(float)
            potential[:, self._free] = self._factors(conductance).solve(currents).T
            found += [_level_cuts(one[sides], valves, max_valves) for one in potential]
        signed = np.vstack(found)
        signed = signed[np.unique(signed.view(f"V{signed.itemsize * max_valves}").ravel(), return_index=True)[1]]
        self.valve_counts = np.count_nonzero(signed, axis=1)
        signed, starts = signed[signed != 0], np.concatenate([[0], np.cumsum(self.valve_counts)])
        shape = len(self.valve_counts), len(segments.valves)
        self._rows = sparse.csr_array((np.sign(signed) * 1.0, np.abs(signed) - 1, starts), shape=shape)
        self._plain = self._factors(np.ones(len(segments.valves))) if len(signed) else None

    def __len__(self) -> int:
        return len(self.valve_counts)

    def valves(self, cut: int) -> tuple[int, ...]:
        return tuple(self._rows.indices[self._rows.indptr[cut] : self._rows.indptr[cut + 1]].tolist())

    def shared_valves(self, cut: int) -> Floats:
        """Return how many valves each cut has in common with this one."""
        return abs(self._rows) @ np.isin(np.arange(self._rows.shape[1]), self.valves(cut))

    def sums(self, per_segment: Floats) -> Floats:
        """Return each section's sum of each column. Fed in as a current, it all leaves by the section's valves."""
        assert self._plain is not None
        return np.maximum(self._rows @ (self._incidence @ self._plain.solve(per_segment[self._free])), 0)

    def _factors(self, conductance: Floats) -> SuperLU:
        return splu((self._incidence.T @ sparse.diags_array(conductance) @ self._incidence).tocsc())


def _level_cuts(potential: Floats, valves: Ints, max_valves: int) -> np.ndarray:
    """Return a row per cut of few valves, from the potential on both sides of each valve.

    Its valves are signed and count from 1, and zeros fill it.
    """
    low, high = potential.min(axis=0), potential.max(axis=0)
    levels = np.unique(potential)
    levels = ((levels[1:] + levels[:-1]) / 2)[np.diff(levels) > _ROUNDING * levels[-1]]
    counts = np.searchsorted(np.sort(low), levels) - np.searchsorted(np.sort(high), levels)
    levels = levels[(counts > 0) & (counts <= max_valves)]
    crossed = np.flatnonzero(np.searchsorted(levels, low) < np.searchsorted(levels, high))
    signed = np.where(potential[0] > potential[1], valves + 1, -valves - 1)[crossed]
    rows, columns = np.nonzero((low[crossed] < levels[:, None]) & (levels[:, None] < high[crossed]))
    cuts = np.zeros((len(levels), max_valves), dtype=np.int32)
    cuts[rows, np.arange(len(rows)) - np.searchsorted(rows, rows)] = signed[columns]
    return cuts
