"""A leak or a fault that is being followed: its place, and its course in time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats

NEVER = 1e9  # a day that is never reached


class Course(NamedTuple):
    """A size that is 0 until `start`, rises as a power of time to 1 at `peak`, and is 0 from `end` on; all in days."""

    start: float
    peak: float
    power: float = 1.0
    end: float = NEVER


def mean_sizes(courses: Course | Floats, edges: Floats) -> Floats:
    """Return the mean of a course, or of each row of courses, between each edge and the next."""
    start, peak, power, end = np.moveaxis(np.asarray(courses), -1, 0)[..., None]
    time, rise = np.minimum(edges, end), np.maximum(peak - start, 1e-9)
    total = rise * np.clip((time - start) / rise, 0, 1) ** (power + 1) / (power + 1) + np.maximum(time - peak, 0)
    return np.diff(total) / np.diff(edges)


@dataclass(eq=False)
class Track:
    place: int  # a site, or after them a fault
    course: Course
    size: float  # at the course's peak, in multiples of the typical one
    log_odds: float = 0.0  # that it is there at all
    leak_share: float = 1.0  # the probability that it is a leak and no fault, if it is there
    chances: Floats = field(default_factory=lambda: np.zeros(0))  # of each place
    sure_chances: Floats = field(default_factory=lambda: np.zeros(0))  # those of the last day on which it was sure
    spread: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # the main axes of doubt about its modes
    sure_days: int = 0  # in a row
    number: int = 0  # from 1, once it is raised
    raised: float = NEVER
    first_pipe: str = ""  # named when it was raised
    is_placed: bool = False  # for good: it was carried over, and `leak_share` is its probability then
    known_size: float = 0.0  # from readings that the likelihood does not hold

    def grow_until(self, before: float, now: float) -> None:
        """Carry on the growth of a track that had not stopped growing."""
        start, peak, power, end = self.course
        if start < peak == before and end == NEVER:
            self.size *= min(((now - start) / (peak - start)) ** power, 2.0)
            self.course = self.course._replace(peak=now)
