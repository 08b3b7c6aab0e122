"""How far further days of readings would narrow a leak's zone, by linear theory and without any search.

The search's probabilities already hold what the readings so far say of the leak. Those readings also say something of
the model's lasting errors, so the further ones are taken given them: only what they could not have foretold counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from leakloc.arrays import Floats, Ints, softmax
from leakloc.inference.sites import spread_sample

_TRIED_LEAKS = 120
_DRAWS = 400
_OVERLAP_FACTOR = 1 / 8  # Bhattacharyya's overlap of two normal laws is exp(-distance^2 * this)
_MIN_LOG_SHARE = -25.0  # smaller shares would be denormal numbers, which are slow
_MIN_FLOW_SHARE = 0.1  # of the flow that was found


class Visit(NamedTuple):
    """One instrument's readings of one day."""

    day: int
    channel: int


@dataclass(frozen=True, eq=False)
class Errors:
    """Covariances of the readings of a typical day."""

    lasting: Floats  # the same every day: roughness, offsets and the like
    fading: Floats  # drawn anew each day

    def of(self, rows: Ints, day: Ints, days: Floats | float = 1.0) -> Floats:
        """Return the covariance of readings that were taken on such a `day`, each a mean over so many `days`."""
        cells = np.ix_(rows, rows)
        return self.lasting[cells] + self.fading[cells] * (day[:, None] == day) / days


@dataclass(frozen=True, eq=False)
class Taken:
    """The readings so far. Those of one `period` were taken together, for so many `days`."""

    rows: Ints
    period: Ints
    days: Floats


@dataclass(frozen=True, eq=False)
class Suspects:
    """A sample of the pipes where one leak may be. Each stands for others, with their probability and length."""

    probability: Floats
    length_m: Floats
    effects: Floats  # readings x pipes

    @classmethod
    def of(
        cls, probability: Floats, length_m: Floats, signatures: Floats, flow_m3s: float, errors: Errors, taken: Taken
    ) -> "Suspects":
        """Give each pipe the flow with which it explains the readings so far as the others do."""
        factor = _root(errors.of(taken.rows, taken.period, taken.days))
        white = _forward(factor, signatures[taken.rows]) * flow_m3s
        share = (white @ probability @ white + 1) / (np.square(white).sum(axis=0) + 1)
        return cls(probability, length_m, signatures * flow_m3s * np.maximum(share, _MIN_FLOW_SHARE))

    def doubtful_flow(self) -> Floats:
        """Return the covariance that comes of knowing the leak's flow only from the readings."""
        usual = self.effects @ self.probability
        return np.outer(usual, usual)

    def doubtful_place(self) -> Floats:
        """Return the covariance that comes of not knowing its pipe, which blurs the other leaks."""
        apart = (self.effects - (self.effects @ self.probability)[:, None]) * np.sqrt(self.probability)
        return apart @ apart.T


class Doubt:
    """Where one leak may be. `rows_of` gives each channel's readings on a further day."""

    def __init__(self, suspects: Suspects, errors: Errors, taken: Taken, rows_of: Ints) -> None:
        factor = _root(errors.of(taken.rows, taken.period, taken.days))
        shared = _forward(factor, errors.lasting[taken.rows]).T
        effects = suspects.effects - shared @ _forward(factor, suspects.effects[taken.rows])
        self._effects = effects - (effects @ suspects.probability)[:, None]
        self._errors = Errors(errors.lasting - shared @ shared.T, errors.fading)
        self._suspects, self._rows_of = suspects, rows_of
        roots = np.sqrt(suspects.probability * suspects.length_m)
        self._roots = (roots / roots.sum()).astype(np.float32)
        self._tried, inclusion = spread_sample(roots, _TRIED_LEAKS)
        self._weight = roots[self._tried] / inclusion
        self._weight /= self._weight.sum()

    def left(self, visits: Sequence[Visit]) -> float:
        """Return the share of the doubt that these visits would leave, on average.

        The doubt is (sum of sqrt(probability x length))^2. That is the length of the pipes if they are all as likely,
        and like a zone it stays long until the unlikely ones are ruled out. Unlike a zone's, its mean needs no draws.
        """
        return self._share(self._separations(self._whitened(visits)[1]))

    def left_with_one_more(self, visits: Sequence[Visit], day: int, channels: Ints) -> Floats:
        """Return the same with a visit to each channel in turn, much faster than `left` would."""
        (old, days), (factor, white), errors = self._rows(visits), self._whitened(visits), self._errors
        rows = self._rows_of[channels]
        cells, own_cells = np.ix_(old, rows.ravel()), (rows[:, :, None], rows[:, None, :])
        shared = _forward(factor, errors.lasting[cells] + errors.fading[cells] * (days == day)[:, None]).T
        innovations = self._effects[rows] - (shared @ white).reshape(*rows.shape, white.shape[1])
        shared = shared.reshape(*rows.shape, len(old))
        own = errors.lasting[own_cells] + errors.fading[own_cells] - shared @ shared.transpose(0, 2, 1)
        innovations = np.linalg.inv(np.linalg.cholesky(own)) @ innovations
        before = self._separations(white)
        return np.array([self._share(self._separations(new) + before) for new in innovations])

    def zone_share(self, visits: Sequence[Visit], zone_probability: float, seed: int) -> float:
        """Return the zone's mean length after the visits as a share of that now, over drawn leaks and errors."""
        suspects, white = self._suspects, self._whitened(visits)[1]
        leaks = np.searchsorted(np.cumsum(suspects.probability), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        readings = white[:, leaks] + np.random.default_rng(seed).standard_normal((len(white), _DRAWS))
        after = softmax(readings.T @ white - np.square(white).sum(axis=0) / 2 + np.log(suspects.probability))
        later_m, now_m = (
            _zone_lengths_m(one, suspects.length_m, zone_probability) for one in (after, suspects.probability[None])
        )
        return float(later_m.mean() / now_m[0])

    def _rows(self, visits: Sequence[Visit]) -> tuple[Ints, Ints]:
        days, channels = np.array(visits, dtype=int).reshape(-1, 2).T
        return self._rows_of[channels].ravel(), np.repeat(days, self._rows_of.shape[1])

    def _whitened(self, visits: Sequence[Visit]) -> tuple[Floats, Floats]:
        rows, days = self._rows(visits)
        factor = _root(self._errors.of(rows, days))
        return factor, _forward(factor, self._effects[rows])

    def _separations(self, white: Floats) -> Floats:
        """Return the logarithm of the overlap between the readings of each leak tried and those of each pipe."""
        single = white.astype(np.float32) * np.float32(_OVERLAP_FACTOR**0.5)
        own, ones = np.square(single).sum(axis=0), np.ones(single.shape[1], dtype=np.float32)
        return np.vstack([2 * single, -own, ones])[:, self._tried].T @ np.vstack([single, ones, -own])

    def _share(self, logs: Floats) -> float:
        """It overwrites `logs`, as this is where the time goes."""
        np.exp(np.clip(logs, _MIN_LOG_SHARE, 0, out=logs), out=logs)
        logs[np.arange(len(logs)), self._tried] = 1  # whatever the rounding
        return float(self._weight @ (logs @ self._roots))


def _zone_lengths_m(probability: Floats, length_m: Floats, wanted: float) -> Floats:
    """Return the length of the shortest zone for each row of probabilities."""
    order = np.argsort(-probability / length_m, axis=1, kind="stable")
    ranked = np.take_along_axis(probability, order, axis=1)
    return (length_m[order] * (np.cumsum(ranked, axis=1) - ranked < wanted)).sum(axis=1)


def _root(covariance: Floats) -> Floats:
    return cholesky(covariance, lower=True, check_finite=False) if len(covariance) else covariance


def _forward(factor: Floats, values: Floats) -> Floats:
    return solve_triangular(factor, values, lower=True, check_finite=False) if len(factor) else values
