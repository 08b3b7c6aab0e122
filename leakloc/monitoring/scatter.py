"""How a district's flow strays from its forecast when nothing is wrong, learned from its own past.

A district with steady habits earns sharp alarms; one that follows the weather has to wait for the night.
"""

from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.inflow import DAY_H

WINDOW_DAYS = 10
WINDOW_H = WINDOW_DAYS * DAY_H

_HOURS = np.arange(WINDOW_H)
_LAG_H = np.abs(_HOURS[:, None] - _HOURS)
_SAME_HOUR = np.eye(WINDOW_H)
_SAME_DAY = (_HOURS[:, None] // DAY_H == _HOURS // DAY_H).astype(float)
_FEW_HOURS = np.exp(-_LAG_H / 3)
_FEW_DAYS = np.exp(-_LAG_H / 48)
_LASTINGS = (_SAME_HOUR, _FEW_HOURS, _SAME_DAY, _FEW_DAYS)

# Each cause of scatter: what it is proportional to, how long it lasts, and its first and least standard deviation.
_CAUSES = (
    ("mean", _SAME_HOUR, 0.02, 0.002),  # the meters
    ("total", _SAME_HOUR, 0.03, 0.002),  # customers' chance use
    ("slope", _SAME_HOUR, 0.05, 0.005),  # an early or a late morning
    ("total", _FEW_HOURS, 0.02, 0.002),
    ("mean", _FEW_HOURS, 0.01, 0.001),
    ("total", _SAME_DAY, 0.015, 0.001),  # a busy day
    ("total", _FEW_DAYS, 0.015, 0.001),  # the weather
    ("daytime", _FEW_DAYS, 0.02, 0.003),
    ("mean", _FEW_DAYS, 0.005, 0.001),
)
_LEAST_VARIANCES = np.array([cause[3] for cause in _CAUSES]) ** 2

# Rare events are allowed for on every day at a fixed size, since the past seldom holds one to learn from.
CLOCK_SLIP_SD_H = 0.3
HOLIDAY_SD = 0.3
UNSEEN_WEEKDAY_SD = 0.1  # of the mean flow


@dataclass(frozen=True, eq=False)
class Shapes:
    """What scatter can be proportional to, for each hour of the window, as flows."""

    mean: Floats
    total: Floats  # the forecast flow
    daytime: Floats  # the forecast flow above the night's
    early: Floats  # the change if everybody rose an hour earlier
    late: Floats
    day_off: Floats
    weeks: Floats  # behind the forecast: a count

    @property
    def slope(self) -> Floats:
        return (self.early - self.late) / 2


@dataclass
class Scatter:
    variances: Floats = field(default_factory=lambda: np.array([cause[2] for cause in _CAUSES]) ** 2)
    lessons: int = 0

    def covariance(self, shapes: Shapes) -> Floats:
        total, sizes = np.zeros((WINDOW_H, WINDOW_H)), _sizes(shapes)
        for lasting in _LASTINGS:
            columns = [
                np.sqrt(variance) * size
                for variance, size, cause in zip(self.variances, sizes, _CAUSES, strict=True)
                if cause[1] is lasting
            ]
            unseen = UNSEEN_WEEKDAY_SD * (shapes.weeks == 0)
            if lasting is _SAME_DAY:
                columns += [CLOCK_SLIP_SD_H * shapes.early, CLOCK_SLIP_SD_H * shapes.late, HOLIDAY_SD * shapes.day_off]
                columns += [unseen * shapes.total]
            elif lasting is _FEW_HOURS:
                columns += [unseen * shapes.mean]
            stacked = np.column_stack(columns)
            total += lasting * (stacked @ stacked.T.copy())  # a copy is faster than NumPy's symmetric product
        return total

    def learn(self, shapes: Shapes, precision: Floats, weighted_errors: Floats) -> None:
        """One step up the marginal likelihood: each variance moves by its scatter seen over that expected."""
        gain = max(0.15, 1 / (1 + self.lessons / 20))
        self.lessons += 1
        overlaps = {id(lasting): precision * lasting for lasting in _LASTINGS}
        for index, (size, cause) in enumerate(zip(_sizes(shapes), _CAUSES, strict=True)):
            seen = (size * weighted_errors) @ cause[1] @ (size * weighted_errors)
            expected = size @ overlaps[id(cause[1])] @ size
            if expected > 0:
                self.variances[index] *= 1 + gain * (np.clip(seen / expected, 0.5, 4) - 1)
        self.variances = np.maximum(self.variances, _LEAST_VARIANCES)


def _sizes(shapes: Shapes) -> list[Floats]:
    # A forecast from few weeks carries their scatter as well as the day's own.
    widening = np.sqrt(1 + 1 / shapes.weeks.clip(min=1))
    return [widening * getattr(shapes, cause[0]) for cause in _CAUSES]
