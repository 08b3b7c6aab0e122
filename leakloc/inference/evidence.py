"""The one scale on which every explanation is weighed: the log of its evidence times its prior, against nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import get_args

import numpy as np

from leakloc.arrays import Bools, Floats, Ints, clipped
from leakloc.inference.errors.covariance import Covariance
from leakloc.inference.hypotheses.family import Family, Member
from leakloc.inference.priors import OCCURRENCES, Kind
from leakloc.inference.size_laws import LEAST_SIZE, log_blurred_density, posterior_size, stand_in

Explanation = tuple[int, ...]  # rows of `Hypotheses`, rising
KINDS: tuple[Kind, ...] = get_args(Kind)
_NEGLIGIBLE_LOG = 14.0
_MIN_INFORMATION = 1e-8
_ELEMENTS = 10**7


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """One row each. Sizes are multiples of `scale`, and gain `score x - information x^2 / 2` in log likelihood."""

    family: Ints
    place: Ints
    kind: Ints  # in `KINDS`
    cause: Ints  # shared by those that together make one cause, such as the spikes of one logger
    scale: Floats
    law: Ints
    least: Floats
    most: Floats
    score: Floats
    information: Floats
    log_prior: Floats  # of one more, where its cause is already there
    log_prior_of_cause: Floats
    mean: Floats  # of the normal law that stands in for `law`
    precision: Floats

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, rows: Ints) -> "Hypotheses":
        return Hypotheses(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_leak(self) -> Bools:
        return self.kind == KINDS.index("leak")


class Evidence:
    """Sizes are fitted together under their stand-in laws, and each is then corrected to its own law."""

    def __init__(self, hypotheses: Hypotheses, matrix: Floats, max_leaks: int) -> None:
        self.hypotheses, self._matrix, self.max_leaks, self.is_leak = hypotheses, matrix, max_leaks, hypotheses.is_leak
        self._score = hypotheses.score + hypotheses.precision * hypotheses.mean
        self._constant = (np.log(hypotheses.precision) - hypotheses.precision * hypotheses.mean**2) / 2
        self._constant += hypotheses.log_prior
        self._known: dict[Explanation, float] = {(): 0.0}
        self._fits: dict[bytes, tuple[float, Floats, Floats]] = {}
        self._completions: dict[Explanation, Floats] = {}

    def overlaps(self, rows: Ints) -> Floats:
        """Return the given rows x all rows of the information matrix."""
        return self._matrix[rows]

    def _fit(self, rows: Ints) -> tuple[float, Floats, Floats]:
        """Return the log odds, and the sizes' mean and covariance, under the stand-in laws."""
        if (key := rows.tobytes()) in self._fits:
            return self._fits[key]
        found, overlaps = self.hypotheses, self.overlaps(rows)[:, rows]
        matrix = (overlaps + overlaps.T) / 2
        matrix.flat[:: len(rows) + 1] = found.information[rows] * (1 + 1e-9) + found.precision[rows]
        covariance = np.linalg.inv(matrix)
        mean = covariance @ self._score[rows]
        causes = dict(zip(found.cause[rows].tolist(), found.log_prior_of_cause[rows].tolist(), strict=True))
        log_odds = (mean @ self._score[rows] - np.linalg.slogdet(matrix)[1]) / 2 + self._constant[rows].sum()
        # The leaks may be named in any order.
        log_odds += sum(causes.values()) + math.lgamma(np.count_nonzero(self.is_leak[rows]) + 1)
        return self._fits.setdefault(key, (float(log_odds), mean, covariance))

    def _measured(self, rows: Ints, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return what the readings and the other members alone say of each size, and with what variance."""
        precision, variance = self.hypotheses.precision[rows], np.maximum(variance, 1e-300)
        left = 1 / np.maximum(1 / variance - precision, 1e-6 * precision)
        return (mean / variance - precision * self.hypotheses.mean[rows]) * left, left

    def _correction(self, rows: Ints, mean: Floats, variance: Floats) -> Floats:
        found, (size, left) = self.hypotheses, self._measured(rows, mean, variance)
        allowed = clipped(size, found.least[rows], found.most[rows])
        own = log_blurred_density(found.law[rows], allowed, left) - (size - allowed) ** 2 / (2 * left)
        total = left + 1 / found.precision[rows]
        return own + ((size - found.mean[rows]) ** 2 / total + np.log(total)) / 2

    def log_odds(self, explanation: Explanation) -> float:
        if explanation not in self._known:
            rows = np.array(explanation)
            log_odds, mean, covariance = self._fit(rows)
            self._known[explanation] = log_odds + float(self._correction(rows, mean, np.diag(covariance)).sum())
        return self._known[explanation]

    def sizes(self, explanation: Explanation) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each member's size, in its own unit."""
        found, rows = self.hypotheses, np.array(explanation, dtype=int)
        _, mean, covariance = self._fit(rows)
        size, variance = posterior_size(found.law[rows], *self._measured(rows, mean, np.diag(covariance)))
        least = np.where(found.least[rows] == 0, np.sqrt(variance) / 4, found.least[rows])
        return np.clip(size, least, found.most[rows]) * found.scale[rows], np.sqrt(variance) * found.scale[rows]

    def standard_errors(self, base: Explanation) -> Floats:
        """Return the standard error of each hypothesis' size, in its own unit, if it were added to `base`."""
        found, rows = self.hypotheses, np.array(base, dtype=int)
        overlaps = self.overlaps(rows)
        taken = np.einsum("ij,ij->j", overlaps, self._fit(rows)[2] @ overlaps)
        return found.scale / np.sqrt(np.maximum(found.information - taken, _MIN_INFORMATION))

    def completions(self, base: Explanation, reach: float = _NEGLIGIBLE_LOG) -> Floats:
        """Return the log odds of `base` with each further hypothesis. Those more than `reach` behind are rough."""
        if base in self._completions:
            return self._completions[base]
        found, rows = self.hypotheses, np.array(base, dtype=int)
        overlaps = self.overlaps(rows)
        log_odds, mean, covariance = self._fit(rows)
        regression = covariance @ overlaps
        information = found.information - np.einsum("ij,ij->j", overlaps, regression)
        variance = 1 / (np.maximum(information, 1e-9 * found.information) + found.precision)
        size = (self._score - mean @ overlaps) * variance
        logs = log_odds + (size**2 / variance + np.log(variance)) / 2 + self._constant
        logs += found.log_prior_of_cause * (found.cause != found.cause[rows, None]).all(axis=0)
        leaks = int(self.is_leak[rows].sum())
        logs[self.is_leak] += math.log(leaks + 1) if leaks < self.max_leaks else -np.inf
        logs[rows] = -np.inf
        others, variances = mean[:, None] - regression * size, np.diag(covariance)[:, None] + regression**2 * variance
        beyond = (others - clipped(others, found.least[rows, None], found.most[rows, None])) ** 2 / np.abs(variances)
        rough = logs - (beyond.sum(axis=0) + (size - clipped(size, found.least, found.most)) ** 2 / variance) / 2
        best = -np.inf
        for _ in range(3):  # a correction may take the lead from the roughly best
            near = (rough > max(rough.max(), best) - reach).nonzero()[0]
            if not len(near):
                break
            logs[near] += self._correction(near, size[near], variance[near])
            if base:
                logs[near] += self._correction(rows[:, None], others[:, near], variances[:, near]).sum(axis=0)
            best, rough[near] = max(best, logs[near].max()), -np.inf
        is_rough = np.isfinite(rough)
        logs[is_rough] = np.minimum(rough[is_rough], best - reach / 2)
        self._completions[base] = logs
        return logs


class Screening(Evidence):
    """Every hypothesis of the families, against one residual and one covariance."""

    def __init__(self, families: Sequence[Family], covariance: Covariance, residual: Floats, max_leaks: int) -> None:
        self.families, self.covariance = [family for family in families if len(family.places)], covariance
        weights = covariance.solve(residual)[:, :, None]
        parts = [_listed(number, family, covariance, weights, max_leaks) for number, family in enumerate(self.families)]
        hypotheses = Hypotheses(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        self._starts = np.cumsum([0, *(len(family.places) for family in self.families)])
        self._rows: dict[int, Floats] = {}
        super().__init__(hypotheses, np.empty((0, len(hypotheses))), max_leaks)  # its rows are worked out on demand

    def row_of(self, member: Member) -> int | None:
        for family, start in zip(self.families, self._starts.tolist(), strict=False):
            if family.key == member.key and len(rows := np.flatnonzero(family.places == member.place)):
                return start + int(rows[0])
        return None

    def member(self, row: int, size: float, error: float = 0.0) -> Member:
        found = self.hypotheses
        return Member(self.families[found.family[row]], int(found.place[row]), float(size), float(error))

    def members(self, explanation: Explanation) -> list[Member]:
        return [self.member(*one) for one in zip(explanation, *self.sizes(explanation), strict=True)]

    def effects(self, rows: Ints) -> Floats:
        """Return the effects of the rows at their typical sizes, as states x channels x rows."""
        found, effects = self.hypotheses, np.zeros((*self.covariance.seen.shape, len(rows)))
        for number in np.unique(found.family[rows]).tolist():
            own = found.family[rows] == number
            effects[:, :, own] = self.families[number].effects(rows[own] - self._starts[number])
        return effects * found.scale[rows]

    def overlaps(self, rows: Ints) -> Floats:
        if len(new := np.array([row for row in dict.fromkeys(rows.tolist()) if row not in self._rows], dtype=int)):
            weights = self.covariance.solve(self.effects(new))
            overlaps = np.vstack([family.against(weights) for family in self.families]).T * self.hypotheses.scale
            self._rows |= zip(new.tolist(), overlaps, strict=True)
        return np.reshape([self._rows[row] for row in rows.tolist()], (len(rows), len(self.hypotheses)))

    def reweighed(self, rows: Ints, covariance: Covariance, residual: Floats) -> Evidence:
        """Return the evidence for a few of the rows, under other errors."""
        white = covariance.whiten(np.concatenate([self.effects(rows), residual[:, :, None]], axis=2))
        products = white.against(white)
        information = np.maximum(np.diag(products)[:-1], _MIN_INFORMATION)
        found = replace(self.hypotheses[rows], score=products[-1, :-1], information=information)
        return Evidence(found, products[:-1, :-1], self.max_leaks)

    def narrowed(self, rows: Ints, inclusion: Floats) -> Evidence:
        """Return the evidence for a sample of the rows, whose priors stand for the rest. It is far quicker."""
        matrix, found = self.covariance.overlaps(self.effects(rows)), self.hypotheses[rows]
        found = replace(found, log_prior=found.log_prior - np.log(inclusion))
        return Evidence(found, matrix, self.max_leaks)


def _listed(number: int, family: Family, covariance: Covariance, weights: Floats, max_leaks: int) -> list[np.ndarray]:
    """Return the columns of `Hypotheses` for one family."""
    count, occurrence, kind = len(family.places), OCCURRENCES[family.kind], KINDS.index(family.kind)
    scale, law = np.broadcast_to(family.scale, count), np.full(count, int(family.law))
    score = family.against(weights)[:, 0] * scale
    information = np.maximum(family.information(covariance) * scale**2, _MIN_INFORMATION)
    # Leaks add up to their odds over every number of them that is allowed.
    odds = occurrence.odds / np.sum(occurrence.further ** np.arange(max_leaks if family.kind == "leak" else 1))
    return [
        np.full(count, number),
        family.places,
        np.full(count, kind),
        kind * _ELEMENTS + family.elements * occurrence.per_element + (family.key.form == "standing"),
        scale,
        law,
        np.maximum(family.least / scale, LEAST_SIZE[law]),
        family.most / scale,
        score,
        information,
        np.log(np.broadcast_to(family.shares, count) * occurrence.further),
        np.full(count, math.log(odds / occurrence.further)),
        *stand_in(law, score, information),
    ]
