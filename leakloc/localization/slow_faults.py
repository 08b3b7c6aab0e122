"""Drifts and wrong clocks, slot by slot: of meters and tank levels, and of pressures that averaging would blur."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S
from leakloc.localization.explanation import Explanation
from leakloc.localization.outcome import LoggerFault
from leakloc.localization.slotwise import Slotwise, wander

LEAST_DRIFT_M = 0.2
DRIFTED, OFF_THE_CLOCK = (
    "has drifted by {:+.1f} m against the others",
    "runs about an hour {} the others: check its clock",
)
CLOCK_HOURS = ((-1, "behind"), (1, "ahead of"))
_LEAST_DRIFT_SHARE = 0.03  # of a meter's mean flow
_LONG_SERIES, _LEAST_SLOTS = 31, 12  # in a shorter series, `faults` weighs the pressure loggers better
_CLEAR_SCORE = 6.0  # standard errors
_TIE_MISFIT, _CLEAR_MISFIT = 4.0, 16.0
FITTING_SHARES = (0.6, 1.4)  # of the effect that a fault of known size, such as an hour's delay, should have


def slow_fault(found: Explanation) -> LoggerFault | None:
    """The clearest one, if any is clear."""
    period = found.round.case.current
    detail, is_pressure = period.detail, period.detail.of_kind("pressure")
    if np.count_nonzero(period.group >= 0) < _LEAST_SLOTS or is_pressure.sum() < 3:
        return None
    series = Slotwise(found)
    time_s, values = detail.model_time_s[series.rows].astype(float), period.slots.values[series.rows]
    pulls, stiffnesses = series.of_misreadings()
    # The readings also move in time when a leak starts or grows, or when everybody uses more water.
    of_leaks = series.of_leaks(series.nodes)
    start, growth = _best_step(*of_leaks), max(_line(*of_leaks, time_s[:, None])[1].max(), 0.0)
    trend = np.abs(_line(*series.of_total_demand(), time_s[:, None])[1][0])
    suspects: list[tuple[float, LoggerFault]] = []
    for place, channel in enumerate(detail.channels):
        read = np.isfinite(values[:, channel.column]) & (stiffnesses[:, place] > 1e-6)
        if read.sum() < _LEAST_SLOTS:
            continue
        own = _Logger(time_s[read], values[read, channel.column], pulls[read, place], stiffnesses[read, place])
        # A leak that grows at a meter's very outlet always fits as well as a drift of that meter.
        rival = max(start**2, growth**2 - _TIE_MISFIT * (channel.kind == "flow"), trend**2 + _CLEAR_MISFIT)
        drifts = [(score, words) for score, words in own.drifts(channel.kind == "flow") if score**2 > rival]
        suspects += [(score, LoggerFault.of(channel.sensor, "drifting", words)) for score, words in drifts]
        suspects += [(score, LoggerFault.of(channel.sensor, "clock", words)) for score, words in own.wrong_clocks()]
    fault = max(suspects, key=lambda pair: pair[0])[1] if suspects else None
    return None if fault and fault.sensor.kind == "pressure" and len(detail) < _LONG_SERIES else fault


@dataclass(frozen=True, eq=False)
class _Logger:
    """Over the slots in which it was read. Each fault comes with its standard errors and its symptom."""

    time_s: Floats
    read: Floats
    pull: Floats
    stiffness: Floats

    def drifts(self, is_meter: bool) -> Iterator[tuple[float, str]]:
        size, score = _clear_line(self.pull, self.stiffness, (self.time_s - self.time_s[0]) / np.ptp(self.time_s))
        share = size / (np.abs(self.read).mean() + 1e-12)
        if score and is_meter and abs(share) > _LEAST_DRIFT_SHARE:
            yield score, f"has drifted by {100 * share:+.0f} % of its flow against the loggers"
        elif score and not is_meter and abs(size) > LEAST_DRIFT_M:
            yield score, DRIFTED.format(size)

    def wrong_clocks(self) -> Iterator[tuple[float, str]]:
        expected = self.read - self.pull / self.stiffness  # by the others
        for hours, word in CLOCK_HOURS:
            then_s = self.time_s + hours * HOUR_S
            rows = np.flatnonzero(np.isin(then_s, self.time_s))
            if len(rows) >= _LEAST_SLOTS:
                change = expected[np.searchsorted(self.time_s, then_s[rows])] - expected[rows]
                share, score = _clear_line(self.pull[rows], self.stiffness[rows], change)
                if score and FITTING_SHARES[0] < share < FITTING_SHARES[1]:
                    yield score, OFF_THE_CLOCK.format(word)


def _clear_line(pull: Floats, stiffness: Floats, shape: Floats) -> tuple[float, float]:
    """The slope, and its standard errors if it is still clear once the series' own wandering is allowed for, else 0."""
    slope, score = (float(value) for value in _line(pull, stiffness, shape))
    left = pull / stiffness - slope * shape
    left = (left - np.average(left, weights=stiffness)) * np.sqrt(stiffness)
    return slope, abs(score) * (abs(score) > _CLEAR_SCORE * wander(left))


def _line(pull: Floats, stiffness: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Per column, the slope of a straight line along `shape`, and that in standard errors."""
    centred = shape - (stiffness * shape).sum(axis=0) / stiffness.sum(axis=0)
    weight = (stiffness * centred**2).sum(axis=0) + 1e-30
    slope = (pull * centred).sum(axis=0) / weight
    return slope, slope * np.sqrt(weight)


def _best_step(pull: Floats, stiffness: Floats) -> float:
    """The clearest rise in any column, in standard errors like those of `_line`."""
    pulls, weights = np.cumsum(pull, axis=0), np.cumsum(stiffness, axis=0)
    rest = np.maximum(weights[-1] - weights[:-1], 1e-30)
    rise = (pulls[-1] - pulls[:-1]) / rest - pulls[:-1] / weights[:-1]
    return float((rise / np.sqrt(1 / weights[:-1] + 1 / rest)).max(initial=0.0))
