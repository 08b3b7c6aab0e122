"""What is told of a leak that was raised."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import DAY_S
from leakloc.localization.zones import central_node, shortest_zone
from leakloc.monitoring.tracking.basis import Basis
from leakloc.monitoring.tracking.tracks import NEVER, Course, Track, mean_sizes

_ZONE_PROBABILITY, _LISTED_PROBABILITY = 0.9, 0.999
_EPOCH = pd.Timestamp("1970-01-01")


def day_of(time: pd.Timestamp) -> float:
    return (time - _EPOCH) / pd.Timedelta(days=1)


def time_of(day: float) -> pd.Timestamp:
    return (_EPOCH + pd.Timedelta(days=day)).round("h")


@dataclass(frozen=True)
class TrackedLeak:
    """Elements are named by their IDs. The last three fields hold days as `day_of` counts them."""

    number: int  # from 1, in the order raised
    pipe: str  # the likeliest at `node`
    node: str  # the junction nearest to the leak on geometric average
    first_pipe: str  # named when it was raised
    zone: list[str]  # the pipes to search, likeliest first
    zone_length_m: float
    zone_probability: float
    pipe_probability: dict[str, float]  # of all but the least likely pipes
    probability: float  # that it is or was a leak
    flow_m3s: float  # the latest, or the last before its end
    volume_m3: float  # lost since the readings began
    is_withdrawn: bool  # later readings are explained better without it
    raised_day: float
    course: Course
    first_day: float  # of the readings

    @property
    def raised(self) -> pd.Timestamp:
        return time_of(self.raised_day)

    @property
    def start(self) -> pd.Timestamp | None:
        """Return when it began, or None if it ran from the first day."""
        return time_of(self.course.start) if self.course.peak > self.first_day else None

    @property
    def end(self) -> pd.Timestamp | None:
        return time_of(self.course.end) if self.course.end < NEVER else None

    @property
    def grew(self) -> bool:
        return self.course.peak > self.course.start

    def daily_flow_m3s(self, days: pd.DatetimeIndex) -> pd.Series:
        """Return the mean flow on each of these days, which follow one another."""
        edges = day_of(days[0]) + np.arange(len(days) + 1)
        return pd.Series(self.flow_m3s * mean_sizes(self.course, edges), days)


def describe(
    track: Track, basis: Basis, network: Network, graph: PipeGraph, days: tuple[float, float], *, is_dropped: bool
) -> TrackedLeak:
    """Return a track as a leak, given the first day of the readings and their end."""
    sites = basis.sites
    is_withdrawn = is_dropped or track.place >= len(sites)  # a fault explains the readings better
    # A leak that is not there could be anywhere, so it is listed where it was last thought to be.
    chances = track.sure_chances if is_withdrawn and len(track.sure_chances) else track.chances
    chances = chances[: len(sites)] + 1e-200 * sites.prior
    chances /= chances.sum()
    by_pipe, node = sites.to_pipes @ chances, central_node(network, graph, sites, chances)
    at_node = network.is_pipe & ((network.from_node == node) | (network.to_node == node))
    pipe = int(np.argmax(by_pipe * at_node if (by_pipe * at_node).any() else by_pipe))
    zone, listed = (shortest_zone(network, by_pipe, wanted) for wanted in (_ZONE_PROBABILITY, _LISTED_PROBABILITY))
    flow_m3s = 0.0 if is_withdrawn else max(track.size, 0.0) * basis.leak_m3s
    probability = track.leak_share * (1.0 if track.is_placed else float(expit(track.log_odds)))
    return TrackedLeak(
        number=track.number,
        pipe=network.link_ids[pipe],
        node=network.node_ids[node],
        first_pipe=track.first_pipe or network.link_ids[pipe],
        zone=[network.link_ids[link] for link in zone.pipes],
        zone_length_m=zone.length_m,
        zone_probability=float(zone.probability or 0.0),
        pipe_probability={network.link_ids[link]: float(by_pipe[link]) for link in listed.pipes},
        probability=probability,
        flow_m3s=flow_m3s,
        volume_m3=float(flow_m3s * mean_sizes(track.course, np.array(days))[0] * (days[1] - days[0]) * DAY_S),
        is_withdrawn=is_withdrawn,
        raised_day=track.raised,
        course=track.course,
        first_day=days[0],
    )
