"""What a source of error does to the readings, in the few products that the error model needs of it."""

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.errors.sources import Source
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.sites import spread_sample

# Neighbouring junctions and pipes act alike. Beyond so many cells, a sample of them stands for all.
_MAX_CELLS, _MIN_SAMPLE, _MAX_SAMPLE = 3_000_000, 500, 1400
_STATES_TO_SAMPLE_BY = 6


@dataclass(frozen=True, eq=False)
class Effect:
    first: int  # the first state that it touches
    values: Floats  # states from there x channels x errors, in single precision

    @property
    def count(self) -> int:
        return self.values.shape[-1]

    def add_mixed(self, total: Floats, mixing: Floats, states: slice) -> None:
        """Add the effect times `mixing` (errors x mixtures) to some states of `total`."""
        if (start := max(states.start, self.first)) < states.stop:
            values = self.values[start - self.first : states.stop - self.first]
            total[start : states.stop] += np.tensordot(values, mixing, 1)

    def read(self, reader: Floats) -> Floats:
        """Return the product of each error with each column of `reader` (states x channels x columns)."""
        return reader[self.first :].reshape(-1, reader.shape[2]).T @ self.values.reshape(-1, self.count)

    def add_squares(self, blocks: Floats) -> None:
        """Add the covariance within each state."""
        # In single precision a block would not stay positive definite beside noise a million times smaller.
        for block, effect in zip(blocks[self.first :], self.values, strict=True):
            block += (rows := effect.astype(float)) @ rows.T


class _OwnErrors(Effect):
    """An error per instrument, which touches no other: `values` is states x channels."""

    def add_mixed(self, total: Floats, mixing: Floats, states: slice) -> None:
        total[states] += self.values[states, :, None] * mixing

    def read(self, reader: Floats) -> Floats:
        return np.einsum("sck,sc->kc", reader, self.values)


def effect_of(source: Source, linear: Linearisation) -> Effect:
    if source.target == "reading" and source.weights.ndim == 2:
        return _OwnErrors(0, source.weights.astype(np.float32) * linear.seen)
    first = next((row for row, weights in enumerate(source.weights) if weights.any()), 0)
    most = min(max(_MAX_CELLS // linear.seen.size, _MIN_SAMPLE), _MAX_SAMPLE)
    if source.target == "reading" or source.weights.ndim == 3 or np.count_nonzero(source.weights.any(axis=0)) <= most:
        return Effect(first, source.effect(linear, slice(first, None)))
    slopes, weights = linear.slopes[source.target][first:], source.weights[first:].astype(np.float32)
    taken, inclusion = _sample(slopes, np.broadcast_to(weights, slopes[:, 0].shape), most)
    return Effect(first, slopes.take(taken, axis=2) * (weights[:, None, taken] * inclusion**-0.5))


def _sample(slopes: Floats, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Return elements, and the chance that each had. One with a large part in any channel's error is sure to be in."""
    rows = np.unique(np.linspace(0, len(slopes) - 1, _STATES_TO_SAMPLE_BY).round().astype(int))
    squares = np.zeros(slopes.shape[1:], dtype=np.float32)
    for row, shares in zip(rows, weights[rows] / (np.abs(weights[rows]).max() + 1e-30), strict=True):
        squares += (slopes[row] * shares) ** 2
    parts = (squares / (squares.sum(axis=1, keepdims=True) + 1e-30)).astype(float)
    # An element that is idle in those states may not be so in all.
    merit = np.sqrt(parts.sum(axis=0)) + np.sqrt(parts.max(axis=0))
    taken, inclusion = spread_sample(merit + (0.05 * merit.mean() + 1e-30) * weights.any(axis=0), count)
    return taken, inclusion.astype(np.float32)
