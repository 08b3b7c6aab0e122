"""Take the readings a day at a time, and raise each leak once it is sure."""

import hashlib
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from leakloc.errors import HydraulicError
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.priors import Priors
from leakloc.inference.sites import Sites
from leakloc.inference.states.boundaries import Boundaries, is_transfer
from leakloc.localization.case import Workbench
from leakloc.measurements.readings import Readings, Sensor
from leakloc.messages import listing, say
from leakloc.monitoring.tracking.basis import Basis
from leakloc.monitoring.tracking.days import observe_day
from leakloc.monitoring.tracking.estimate import Estimate, first_estimate, next_estimate
from leakloc.monitoring.tracking.likelihood import Likelihood
from leakloc.monitoring.tracking.noise import Noise
from leakloc.monitoring.tracking.register import TrackedLeak, day_of, describe, time_of
from leakloc.monitoring.tracking.storage import packed, unpacked
from leakloc.monitoring.tracking.tracks import NEVER, Course, Track
from leakloc.notes import Notes, Progress, no_progress

_MIN_HOURS = 12  # with a pressure, for a day to count
_SURE_LOG_ODDS, _SURE_LEAK_SHARE = 7.0, 0.95
_MIN_SIZE = 0.15  # of a typical leak
_DAYS_TO_RAISE = {"sudden": 2, "growing": 4, "older": 14}  # for which a leak must have been sure
_SAME_PLACE = 0.5  # the overlap of two tracks' chances
_SETTLED_DAYS = 21  # after its end, a leak is no longer revised


@dataclass
class Tracker:
    """The package's docstring tells how to use it."""

    _first_day: float = NEVER
    _next_day: float = -NEVER
    _model_digest: str = ""
    _sensors: list[Sensor] = field(default_factory=list)
    _estimate: Estimate | None = None
    _closed: list[TrackedLeak] = field(default_factory=list)  # ended or withdrawn, and no longer revised
    _running: list[TrackedLeak] = field(default_factory=list)  # as of the last call, for a change of model
    _raised_count: int = 0

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tracker":
        classes = (cls, Basis, Course, Estimate, Likelihood, Noise, Sensor, Sites, Track, TrackedLeak)
        return unpacked(data, {one.__name__: one for one in classes})

    def to_bytes(self) -> bytes:
        return packed(self)

    @property
    def resumes_at(self) -> pd.Timestamp | None:
        """Return the midnight from which readings are wanted, or None before the first whole day."""
        return time_of(self._next_day) if self._next_day > -NEVER else None

    def leaks(self) -> list[TrackedLeak]:
        """Return every leak raised so far, in the order raised."""
        return sorted([*self._closed, *self._running], key=lambda leak: leak.number)

    def advance(
        self, boundaries: Boundaries, notes: Notes, priors: Priors | None = None, progress: Progress = no_progress
    ) -> None:
        """Take in the whole days from `resumes_at` on."""
        readings, unsolved = boundaries.survey.current, []
        day = readings.times.to_numpy().astype("datetime64[D]").astype(float)
        step = np.median(np.diff(readings.times[-25:])) if len(day) > 1 else pd.Timedelta(0)
        days = np.unique(day[(day >= self._next_day) & (day + 1 <= day_of(readings.times[-1] + step))]).tolist()
        with Workbench(boundaries.model) as bench:
            for done, one in enumerate(days):
                progress(say("tracking.stage"), done, len(days))
                try:
                    self._take_day(bench, boundaries, readings.rows(day == one), priors or Priors(), notes)
                except (HydraulicError, np.linalg.LinAlgError):
                    unsolved.append(say("tracking.day", day=time_of(one)))
                self._next_day = one + 1
            if self._model_digest == _digest(bench.network):
                self._describe_running(bench.network, bench.graph)
        if unsolved:
            notes.warn(say("tracking.days_left_out", days=listing(unsolved), count=len(unsolved)))

    def _take_day(
        self, bench: Workbench, boundaries: Boundaries, readings: Readings, priors: Priors, notes: Notes
    ) -> None:
        has_read = np.isfinite(readings.values)
        is_logger = [sensor.kind == "pressure" for sensor in readings.sensors]
        if readings.times[has_read[:, is_logger].any(axis=1)].hour.nunique() < _MIN_HOURS:
            return
        day, digest, estimate = day_of(readings.times[0].normalize()), _digest(bench.network), self._estimate
        present = [readings.sensors[column] for column in np.flatnonzero(has_read.any(axis=0))]
        is_same_model = digest == self._model_digest
        sensors = {_key(sensor): sensor for sensor in [*present, *(self._sensors if is_same_model else ())]}
        ordered = [sensors[key] for key in sorted(sensors)]
        hours = observe_day(bench, boundaries, _with_sensors(readings, ordered))
        if estimate is None or not is_same_model or len(ordered) > len(self._sensors):
            if estimate and is_same_model:
                self._describe_running(bench.network, bench.graph)
            if estimate:
                notes.assume(say("tracking.learnt_anew", day=time_of(day)))
            self._estimate = estimate = first_estimate(bench, hours, day, priors)
            self._first_day, self._model_digest, self._sensors = min(self._first_day, day), digest, ordered
            self._carry_over(estimate, bench.network)
        self._estimate, dropped = next_estimate(estimate, bench, hours, day)
        self._review(self._estimate, dropped, bench)

    def _carry_over(self, estimate: Estimate, network: Network) -> None:
        """Give a new estimate the leaks that still run, with their places and flows taken as known."""
        for leak in self._running:
            if track := _carried_over(leak, estimate.basis, network):
                estimate.tracks.append(track)
            else:
                self._closed.append(leak)
        self._running = []

    def _review(self, estimate: Estimate, dropped: list[Track], bench: Workbench) -> None:
        """Raise the leaks that have been sure for long enough, and close those that are over."""
        edges = estimate.likelihood.edges
        for track in (one for one in dropped if one.number):
            if heir := _heir(track, estimate.tracks):
                heir.number, heir.raised, heir.first_pipe = track.number, track.raised, track.first_pipe
            else:
                self._closed.append(self._describe(track, bench.network, bench.graph, is_dropped=True))
        for track in copy(estimate.tracks):
            start, peak, _, end = track.course
            is_sure = track.log_odds > _SURE_LOG_ODDS and track.leak_share > _SURE_LEAK_SHARE
            track.sure_days = track.sure_days + 1 if is_sure and track.size > _MIN_SIZE and end == NEVER else 0
            if is_sure:
                track.sure_chances = track.chances
            kind = "older" if start <= edges[0] else "growing" if peak > start else "sudden"
            if not track.number and track.sure_days >= _DAYS_TO_RAISE[kind]:
                self._raised_count += 1
                track.number, track.raised = self._raised_count, float(edges[-1])
                track.first_pipe = self._describe(track, bench.network, bench.graph).pipe
            if edges[-1] > end + _SETTLED_DAYS:
                if track.number:
                    self._closed.append(self._describe(track, bench.network, bench.graph))
                estimate.settle(track)

    def _describe(self, track: Track, network: Network, graph: PipeGraph, *, is_dropped: bool = False) -> TrackedLeak:
        assert self._estimate
        days = self._first_day, float(self._estimate.likelihood.edges[-1])
        return describe(track, self._estimate.basis, network, graph, days, is_dropped=is_dropped)

    def _describe_running(self, network: Network, graph: PipeGraph) -> None:
        tracks = self._estimate.tracks if self._estimate else []
        self._running = [self._describe(track, network, graph) for track in tracks if track.number]


def _heir(dropped: Track, tracks: list[Track]) -> Track | None:
    """Return the track not yet raised that has taken a raised leak's place, and so is that leak."""
    overlaps = {
        one: float(np.sqrt(one.chances * dropped.sure_chances).sum())
        for one in tracks
        if not one.number and one.course.start < dropped.raised and len(dropped.sure_chances)
    }
    return max((one for one in overlaps if overlaps[one] > _SAME_PLACE), key=overlaps.__getitem__, default=None)


def _key(sensor: Sensor) -> tuple[str, int, str]:
    return sensor.kind, sensor.index, sensor.name


def _with_sensors(readings: Readings, sensors: list[Sensor]) -> Readings:
    """Return the readings of just these sensors, with gaps for those that they lack."""
    columns = {_key(sensor): column for column, sensor in enumerate(readings.sensors)}
    values = np.column_stack([readings.values, np.full(len(readings.times), np.nan)])
    return replace(readings, sensors=tuple(sensors), values=values[:, [columns.get(_key(one), -1) for one in sensors]])


def _digest(network: Network) -> str:
    """Return a digest of the pipes and customers. Logged boundaries, which each export changes, are no part of it."""
    pipes = np.array([network.length_m, network.diameter_m, network.roughness])[:, network.is_pipe]
    base_m3s = network.demands.base_m3s[~is_transfer(network)]
    names = "\n".join([*network.node_ids, *network.link_ids]).encode(errors="replace")
    return hashlib.sha256(names + pipes.tobytes() + base_m3s.tobytes()).hexdigest()


def _carried_over(leak: TrackedLeak, basis: Basis, network: Network) -> Track | None:
    """Return a running leak as a track fixed at the middle of its pipe, or None if no leak can be there any more."""
    if leak.end is not None or leak.flow_m3s <= 0 or leak.pipe not in network.link_index:
        return None
    sites, size = basis.sites, leak.flow_m3s / basis.leak_m3s
    share = sites.to_pipes[[network.link_index[leak.pipe]]].toarray()[0]
    if not share.any():
        return None
    by_pipe = np.array([leak.pipe_probability.get(name, 0.0) for name in network.link_ids])
    return Track(
        place=int(np.argmax(share - 0.1 * np.abs(sites.along - 0.5) * (share > 0))),
        course=leak.course,
        size=size,
        leak_share=leak.probability,
        chances=by_pipe / np.maximum(sites.to_pipes @ sites.prior, 1e-300) @ sites.to_pipes * sites.prior,
        number=leak.number,
        raised=leak.raised_day,
        first_pipe=leak.first_pipe,
        is_placed=True,
        known_size=size,
    )
