"""A logger's drift or wrong clock, which averaging a long series by the time of day would hide or blur."""

from collections.abc import Iterator

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S
from leakloc.localization.explanation import Explanation
from leakloc.localization.outcome import LoggerFault
from leakloc.localization.slotwise import Slotwise, step_scores, wander

LEAST_DRIFT_M = 0.2
DRIFTED, OFF_THE_CLOCK = (
    "has drifted by {:+.1f} m against the others",
    "runs about an hour {} the others: check its clock",
)
CLOCK_HOURS = ((-1, "behind"), (1, "ahead of"))
_LEAST_SLOTS, _LEAST_KNOWN = 31, 12
_CLEAR_SCORE = 6.0  # standard errors
_CLOCK_SHARES = (0.7, 1.3)  # of the effect of a whole hour


def slow_fault(found: Explanation) -> LoggerFault | None:
    """The clearest one, if any is clear."""
    detail = found.round.case.current.detail
    loggers = np.flatnonzero(detail.of_kind("pressure"))
    if len(detail) < _LEAST_SLOTS or len(loggers) < 3:
        return None
    series = Slotwise(found)
    time_s = detail.model_time_s[series.rows].astype(float)
    pulls, stiffnesses = series.of_offsets()
    # A leak that starts or grows also moves the loggers in time.
    of_leaks = series.of_leaks()
    leak_score = max(step_scores(*of_leaks)[0].max(), _line(*of_leaks, time_s[:, None])[1].max())
    suspects = []
    for place in loggers:
        read = np.isfinite(detail.values[series.rows, place]) & (stiffnesses[:, place] > 1e-6)
        if read.sum() >= _LEAST_KNOWN:
            own = time_s[read], detail.values[series.rows[read], place], pulls[read, place], stiffnesses[read, place]
            sensor = detail.channels[place].sensor
            suspects += [(score, LoggerFault.of(sensor, "drifting", words)) for score, words in _drift(*own)]
            suspects += [(score, LoggerFault.of(sensor, "clock", words)) for score, words in _clock(*own)]
    clear = [(score, fault) for score, fault in suspects if fault.kind == "clock" or score > leak_score]
    return max(clear, key=lambda pair: pair[0])[1] if clear else None


def _drift(time_s: Floats, _: Floats, pull: Floats, stiffness: Floats) -> Iterator[tuple[float, str]]:
    size_m, score = _clear_line(pull, stiffness, (time_s - time_s[0]) / np.ptp(time_s))
    if score and abs(size_m) > LEAST_DRIFT_M:
        yield score, DRIFTED.format(size_m)


def _clock(time_s: Floats, read_m: Floats, pull: Floats, stiffness: Floats) -> Iterator[tuple[float, str]]:
    expected_m = read_m - pull / stiffness  # by the others
    for hours, word in CLOCK_HOURS:
        rows = np.flatnonzero(np.isin(time_s + hours * HOUR_S, time_s))
        if len(rows) >= _LEAST_KNOWN:
            share, score = _clear_line(pull[rows], stiffness[rows], expected_m[rows + hours] - expected_m[rows])
            if score and _CLOCK_SHARES[0] < share < _CLOCK_SHARES[1]:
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
