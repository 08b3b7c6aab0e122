"""Find the set of tracks that the likelihood favours, starting from yesterday's.

One track at a time is added, moved, given another course or dropped. The others' sizes, and the doubt about their
places, are integrated out meanwhile.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.special import log_ndtr, logsumexp, softmax

from leakloc.arrays import Bools, Floats, Ints
from leakloc.inference.sites import spread_sample
from leakloc.monitoring.tracking.basis import Basis
from leakloc.monitoring.tracking.likelihood import Likelihood
from leakloc.monitoring.tracking.tracks import NEVER, Course, Track, mean_sizes

_TEMPERING = 1.5  # the log likelihood is divided by this, since no list of errors is complete
_MAX_TRACKS, _MAX_NEW_A_DAY = 40, 3
_SIZE_SD, _KNOWN_SIZE_SHARE = 1.5, 0.1
_WOBBLE = 0.03  # of a leak's flow about its course, in each span
# Further, since the other tracks' places are only in part integrated out. A zone needs more: it rests on finer detail.
_PLACE_TEMPERING, _ZONE_TEMPERING = 1.3, 2.2
_SIGNATURE_ERROR = 0.004  # the share of a leak's evidence that errors in its own effect can give to another place
_SPREAD_AXES, _SPREAD_TEMPERING = 3, 2.0
# Log odds of a course, against a leak that was there from the first day.
_STARTS, _GROWS, _LEVELS_OFF, _ENDS = -3.0, -1.0, -1.5, -6.0
_STAYS = 0.5  # in favour of the course that a track has, so that it does not flit among equals
_REVIEW_DAYS, _YOUNG_DAYS, _OLD_DAYS = 7, 10, 30
_PLAIN_GAIN = 3.0
_SCREENED_SITES = 300
_ALIKE = -0.5  # the correlation between two tracks' sizes, below which they may be one leak


@dataclass(frozen=True, eq=False)
class _Columns:
    """A track's part in the history: `mean`, plus `design` times standard normal unknowns."""

    mean: Floats  # spans x modes, flattened
    design: Floats  # unknowns x that
    informed: Floats  # the information times each row of `design`
    informed_mean: Floats


class Search:
    def __init__(self, likelihood: Likelihood, basis: Basis, tracks: list[Track]) -> None:
        signatures = basis.signatures
        self.tracks, self._signatures, self._edges = tracks, signatures, likelihood.edges
        self._shape = (len(self._edges) - 1, signatures.shape[1])
        self._score, self._information = likelihood.score / _TEMPERING, likelihood.information
        self._site_count = len(basis.sites)
        self._log_prior = np.log(np.concatenate([basis.sites.prior, basis.fault_odds]))
        taken, inclusion = spread_sample(basis.sites.prior, _SCREENED_SITES)
        self._screened = np.append(taken, np.arange(self._site_count, len(signatures)))
        self._log_inclusion = np.log(np.append(inclusion, np.ones(len(basis.faults))))
        self._columns: dict[Track, _Columns] = {}
        self._by_place: dict[int, Floats] = {}
        self._gram: tuple[Floats, Floats, Floats, Floats, Floats] | None = None
        self.dropped: list[Track] = []

    def improve(self) -> None:
        """Revise the tracks for the newest day, the plainest change first."""
        for _ in range(_MAX_NEW_A_DAY):
            gains = [self._best_course(track)[1] for track in self.tracks]
            new = self._best_new() if len(self.tracks) < _MAX_TRACKS else None
            if gains and max(gains) > max(new.log_odds if new else 0.0, _PLAIN_GAIN):
                self._revise(self.tracks[int(np.argmax(gains))])
            elif new and new.log_odds > 0:
                self._set_tracks([*self.tracks, new])
                self._revise(new)
                if new.log_odds < _PLAIN_GAIN:
                    break
            else:
                break
        today = self._edges[-1]
        for track in sorted(self.tracks, key=lambda one: (one.number > 0, one.log_odds)):
            if today - track.raised < _YOUNG_DAYS or (today + track.number) % _REVIEW_DAYS == 0:
                self._revise(track)
        for track in [one for one in self.tracks if today - one.raised < _YOUNG_DAYS and one.log_odds > _PLAIN_GAIN]:
            self._try_joining(track)

    def _try_joining(self, track: Track) -> None:
        """Drop a track if the one most like it, moved, does as well as both. Single moves never find that."""
        if (own := self._position(track)) < 0 or len(self.tracks) < 2:
            return
        owner, _, _, gram, _ = self._joint()
        mains = np.searchsorted(owner, np.arange(len(self.tracks)))
        covariance = np.linalg.solve(gram, np.eye(len(gram))[:, mains])[mains]
        correlation = covariance[own] / np.sqrt(covariance[own, own] * covariance.diagonal())
        if correlation.min() > _ALIKE:
            return
        pair = sorted([track, self.tracks[int(np.argmin(correlation))]], key=lambda one: (one.raised, -one.log_odds))
        if any(one.is_placed for one in pair):
            return
        before, gram_before, (kept, spare) = list(self.tracks), self._gram, map(copy, pair)
        self._set_tracks([kept, *(one for one in before if one not in pair)])
        self._refit(kept)
        self._refit(spare)
        if spare.log_odds < (0 if spare.number else 2 * _SIGNATURE_ERROR * kept.log_odds):
            self.dropped.append(pair[1])
        else:
            self.tracks[:], self._gram = before, gram_before

    def _position(self, track: Track | None) -> int:
        return self.tracks.index(track) if track in self.tracks else -1

    def _set_tracks(self, tracks: list[Track]) -> None:
        self.tracks[:], self._gram = tracks, None

    def fit(self) -> Floats:
        """Set the tracks' sizes, and return the history that they make together."""
        if not self.tracks:
            return np.zeros(self._shape)
        owner, design, _, gram, score = self._joint()
        unknowns = np.linalg.solve(gram, design @ score)
        history = unknowns @ design + sum(self._of(track).mean for track in self.tracks)
        for number, track in enumerate(self.tracks):
            track.size = float(track.known_size + _size_sd(track) * unknowns[np.argmax(owner == number)])
        return history.reshape(self._shape)

    def _refit(self, track: Track) -> None:
        others = self._others(track)
        track.course = self._best_course(track, others)[0]
        before = track.place
        self._place(track, others)
        if track.place != before:
            track.course = self._best_course(track, others)[0]
        self._columns.pop(track, None)
        self._gram = None

    def _revise(self, track: Track) -> None:
        self._refit(track)
        if track.log_odds < (-_PLAIN_GAIN if track.number else 0) and not track.is_placed:
            self._set_tracks([one for one in self.tracks if one is not track])
            self.dropped.append(track)

    def _place(self, track: Track, others: "_Others") -> None:
        evidence, sizes = (one[0] for one in self._scan(np.array([track.course]), slice(None), others))
        if track.is_placed:
            track.size, track.log_odds = float(sizes[track.place]), float(evidence[track.place])
            return
        log_odds = evidence + self._log_prior
        track.log_odds = float(logsumexp(log_odds) + self._log_course_prior(np.array(track.course)))
        own_error = _SIGNATURE_ERROR * max(track.log_odds, 0.0)
        track.chances = softmax(evidence / (_ZONE_TEMPERING + own_error) + self._log_prior)
        evidence = evidence / (_PLACE_TEMPERING + own_error)
        track.leak_share = float(softmax(log_odds := evidence + self._log_prior)[: self._site_count].sum())
        # Whether it is a leak is settled by the sum over the sites, and only then which site.
        is_kind = (np.arange(len(evidence)) < self._site_count) == (track.leak_share > 0.5)
        track.place = int(np.argmax(np.where(is_kind, log_odds, -np.inf)))
        track.size = float(sizes[track.place])
        weights = softmax(np.where(is_kind, evidence / _SPREAD_TEMPERING + self._log_prior, -np.inf))
        near = np.flatnonzero(weights > 1e-3 * weights.max())
        away = sizes[near, None] * self._signatures[near] - track.size * self._signatures[track.place]
        away *= np.sqrt(weights[near, None])
        variances, axes = eigh(away.T @ away)
        track.spread = (axes * np.sqrt(np.maximum(variances, 0))).T[-_SPREAD_AXES:]

    def _best_new(self) -> Track:
        edges = self._edges
        courses = np.array([Course(day, day) for day in edges[:-1]] + [Course(day, edges[-1], 2) for day in edges[:-4]])
        places = self._screened
        evidence, sizes = self._scan(courses, places, self._others(None))
        evidence += self._log_prior[places] - self._log_inclusion
        log_odds = logsumexp(evidence, axis=1) + self._log_course_prior(courses)
        row = int(np.argmax(log_odds))
        best = int(np.argmax(evidence[row]))
        return Track(int(places[best]), Course(*courses[row].tolist()), float(sizes[row, best]), float(log_odds[row]))

    def _best_course(self, track: Track, others: "_Others | None" = None) -> tuple[Course, float]:
        """Return the likeliest course at the track's place, and its gain in log odds over the present one."""
        others, signature, edges = others or self._others(track), self._signatures[track.place], self._edges
        taken = others.whitened(others.informed @ signature)
        information = signature @ self._informed(track.place).reshape(*self._shape, -1) - taken.T @ taken
        score = others.score @ signature
        wobble = (_WOBBLE * track.size * mean_sizes(track.course, edges)) ** 2
        blur = np.linalg.inv(np.eye(len(score)) + information * wobble)
        information, score = blur @ information, blur @ score
        course, gain = track.course, 0.0
        for alternatives in (self._other_ends, self._other_rises):
            if len(courses := np.vstack([course, alternatives(track, course)])) == 1:
                continue
            shapes = mean_sizes(courses, edges)
            log_odds = _log_evidence(
                shapes @ score, ((shapes @ information) * shapes).sum(axis=1), np.array(track.place >= self._site_count)
            )[0]
            log_odds += self._log_course_prior(courses)
            log_odds[0] += _STAYS
            course, gain = Course(*courses[np.argmax(log_odds)].tolist()), gain + log_odds.max() - log_odds[0]
        return course, gain

    @cached_property
    def _times(self) -> Floats:
        """Return the times at which a course may turn: finer than the spans, since their means tell a little more."""
        return np.interp(np.arange(0, len(self._edges) - 1, 1 / 3), np.arange(len(self._edges)), self._edges)

    def _other_ends(self, track: Track, course: Course) -> Floats:
        ends = [NEVER, *self._times[self._times > course.start + 0.5]]
        ends = [end for end in ends if not track.number or end > track.raised - 2]
        return np.reshape([course._replace(peak=min(course.peak, end), end=end) for end in ends], (-1, 4))

    def _other_rises(self, track: Track, course: Course) -> Floats:
        # Once its start lies in a long span, the readings no longer tell when or how fast that was.
        is_old = self._edges[-1] - track.raised > _OLD_DAYS
        is_old = is_old or (course.peak == course.start and self._edges[-1] - track.raised > _REVIEW_DAYS)
        if track.known_size or (is_old and (course.peak == course.start or self._edges[-1] - course.peak > _OLD_DAYS)):
            return np.zeros((0, 4))
        last = min(course.end, self._edges[-1])
        times = self._times[int(track.place >= self._site_count) :]
        starts = np.append(times[(times < min(last, track.raised)) & (not is_old)], course.start)
        peaks = np.append(self._edges[self._edges < last], [min(course.peak, last), last])
        start, peak, power = (one.ravel() for one in np.meshgrid(starts, peaks, [1.0, 2.0]))
        rises = np.column_stack([start, peak, power])[peak > start + 2]
        rises = np.vstack([np.column_stack([starts, starts, np.ones(len(starts))]), rises])
        return np.column_stack([rises, np.full(len(rises), course.end)])

    def _log_course_prior(self, courses: Floats) -> Floats:
        start, peak, _, end = courses.T
        grows = (peak > start) * (_GROWS + _LEVELS_OFF * (peak < np.minimum(end, self._edges[-1])))
        return _STARTS * ((start > self._edges[0]) | (peak > start)) + grows + _ENDS * (end < NEVER)

    def _scan(self, courses: Floats, places: Ints | slice, others: "_Others") -> tuple[Floats, Floats]:
        """Return the log evidence and the size of a track of each course at each of the places."""
        (spans, modes), signatures, shapes = self._shape, self._signatures[places], mean_sizes(courses, self._edges)
        halves = (shapes @ self._information.reshape(spans, -1)).reshape(len(shapes), modes, spans, modes)
        information = np.empty((len(shapes), len(signatures)))
        for row, shape in enumerate(shapes):
            taken = others.whitened(shape @ others.informed)
            of_modes = shape @ halves[row] / _TEMPERING - taken.T @ taken
            information[row] = np.einsum("pm,pm->p", signatures @ of_modes, signatures)
        is_fault = np.arange(len(self._signatures))[places] >= self._site_count
        evidence, sizes = _log_evidence(shapes @ others.score @ signatures.T, information, is_fault)
        # A fault that was always there is one of the lasting errors.
        return np.where(is_fault & (courses[:, 1:2] <= self._edges[0]), -np.inf, evidence), sizes

    def _informed(self, place: int) -> Floats:
        """Return the information times the history of a typical event at this place in each span, a column each."""
        if place not in self._by_place:
            product = self._information.reshape(-1, self._shape[1]) @ self._signatures[place] / _TEMPERING
            self._by_place[place] = product.reshape(-1, self._shape[0])
        return self._by_place[place]

    def _of(self, track: Track) -> _Columns:
        if track not in self._columns:
            shape, signature = mean_sizes(track.course, self._edges), self._signatures[track.place]
            in_time = np.vstack([_size_sd(track) * shape, np.diag(_WOBBLE * track.size * shape)[shape > 0]])
            axes = track.spread.reshape(-1, len(signature))
            by_shape = (shape @ self._information.reshape(len(shape), -1)).reshape(len(signature), -1) / _TEMPERING
            informed = self._informed(track.place).T
            design = np.concatenate([in_time[:, :, None] * signature, shape[:, None] * axes[:, None, :]])
            self._columns[track] = _Columns(
                mean=track.known_size * np.outer(shape, signature).ravel(),
                design=design.reshape(len(design), -1),
                informed=np.vstack([in_time @ informed, axes @ by_shape]),
                informed_mean=track.known_size * shape @ informed,
            )
        return self._columns[track]

    def _joint(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return, for all tracks' unknowns: their track, design, informed design and precision; and the score left."""
        if self._gram is None:
            columns, empty = [self._of(track) for track in self.tracks], np.zeros((0, len(self._score)))
            design = np.vstack([empty, *(one.design for one in columns)])
            informed = np.vstack([empty, *(one.informed for one in columns)])
            owner = np.repeat(np.arange(len(columns), dtype=float), [len(one.design) for one in columns])
            score = self._score - sum(one.informed_mean for one in columns)
            self._gram = owner, design, informed, design @ informed.T + np.eye(len(design)), score
        return self._gram

    def _others(self, track: Track | None) -> "_Others":
        owner, design, informed, gram, score = self._joint()
        own = self._position(track)
        kept, score = owner != own, score + self._of(self.tracks[own]).informed_mean if own >= 0 else score
        root = cholesky(gram[np.ix_(kept, kept)], lower=True, check_finite=False)
        unknowns = np.zeros(len(kept))
        half = solve_triangular(root, (design @ score)[kept], lower=True, check_finite=False)
        unknowns[kept] = solve_triangular(root, half, lower=True, trans="T", check_finite=False)
        return _Others(
            (score - unknowns @ informed).reshape(self._shape), informed.reshape(-1, *self._shape), kept, root
        )


@dataclass(frozen=True, eq=False)
class _Others:
    """What is left to explain once all tracks but one are integrated out."""

    score: Floats  # spans x modes
    informed: Floats  # unknowns x spans x modes, of all tracks
    kept: Bools  # the others' unknowns
    root: Floats  # of their precision

    def whitened(self, overlaps: Floats) -> Floats:
        return solve_triangular(self.root, overlaps[self.kept], lower=True, check_finite=False)


def _size_sd(track: Track) -> float:
    return _KNOWN_SIZE_SHARE * track.known_size or max(_SIZE_SD, abs(track.size))


def _log_evidence(score: Floats, information: Floats, is_fault: Bools) -> tuple[Floats, Floats]:
    """Return the log Bayes factor of each event against none, and its likeliest size. A fault may go either way."""
    information = np.maximum(information, 1e-6) + 1 / _SIZE_SD**2
    standard = score / np.sqrt(information)
    sign = np.where(is_fault, 0.0, np.log(2) + log_ndtr(np.minimum(standard, 6.0)))
    evidence = standard**2 / 2 - np.log(information * _SIZE_SD**2) / 2 + sign
    return evidence, score / information
