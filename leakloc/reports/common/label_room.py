"""Finds room for labels on a still map, as `map.js` does on a live one. All lengths are in points."""

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats

_CELL = 3.0
_WAYS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_FURTHER = (0, 10, 24, 45, 75, 120)


class LabelRoom:
    def __init__(self, middle: Floats, size: Floats, lines: Sequence[Floats], symbols: Sequence[Floats]) -> None:
        self._corner = middle - size / 2
        self._is_taken = np.zeros(np.ceil(size / _CELL).astype(int), dtype=bool)
        for line in lines:
            along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
            steps = np.linspace(0, along[-1], min(int(along[-1] / _CELL) + 2, 2000))
            cells = self._cells(np.column_stack([np.interp(steps, along, axis) for axis in line.T]))
            self._is_taken[tuple(cells[self._are_inside(cells)].T)] = True
        for at in symbols:
            self._covered(at, np.full(2, 2.0))[:] = True

    def take(self, at: Floats, half: Floats, gap: float, *, at_any_cost: bool) -> tuple[Floats, bool] | None:
        """Return the offset of the nearest free place for a label, and whether that needs a line to what it names."""
        if not self._are_inside(self._cells(at)):
            return None
        best = None
        for further in _FURTHER if at_any_cost else _FURTHER[:3]:
            for way in _WAYS:
                offset = way * (half + (gap + further) / np.hypot(*way))
                is_inside = self._are_inside(self._cells(at + offset + [-half, half])).all()
                hidden = self._covered(at + offset, half).sum() + 1000 * (not is_inside)
                if best is None or hidden < best[0]:
                    best = hidden, offset, further > 0
            if best and not best[0]:
                break
        if best is None or (best[0] and not at_any_cost):
            return None
        self._covered(at + best[1], half)[:] = True
        return best[1:]

    def _cells(self, points: Floats) -> np.ndarray:
        return np.floor((points - self._corner) / _CELL).astype(int)

    def _are_inside(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(((cells >= 0) & (cells < self._is_taken.shape)).all(axis=-1))

    def _covered(self, middle: Floats, half: Floats) -> np.ndarray:
        (left, low), (right, high) = np.maximum([self._cells(middle - half), self._cells(middle + half) + 1], 0)
        return self._is_taken[left:right, low:high]
