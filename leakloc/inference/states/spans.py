"""Readings that the settings leave out for a span of time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.arrays import Bools
from leakloc.errors import InputError
from leakloc.inference.settings import LeaveOut, Settings
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.readings import Readings, Survey
from leakloc.messages import listing, say
from leakloc.notes import Notes


def is_left_out(times: pd.DatetimeIndex, names: Sequence[str], spans: Sequence[LeaveOut]) -> Bools:
    """Return, as times x loggers, the readings that the spans cover."""
    covered, loggers = np.zeros((len(times), len(names)), dtype=bool), IdMatcher(dict.fromkeys(names))
    for span in spans:
        named = {loggers.ids[found] for name in span.loggers if (found := loggers.find(name)) is not None}
        columns = np.array([not span.loggers or name in named for name in names], dtype=bool)
        covered |= np.outer((times >= span.start) & (times <= span.end), columns)
    return covered


def with_gaps(readings: Readings, spans: Sequence[LeaveOut]) -> Readings:
    """Return the readings with a gap for each span, and without the rows that this empties."""
    if not spans:
        return readings
    count = len(readings.sensors)
    covered = is_left_out(readings.times, [*(one.name for one in readings.sensors), *readings.unmapped], spans)
    values = np.where(covered[:, :count], np.nan, readings.values)
    unmapped = {
        name: np.where(covered[:, column], np.nan, series)
        for column, (name, series) in enumerate(readings.unmapped.items(), count)
    }
    return replace(readings, values=values, unmapped=unmapped).rows(np.flatnonzero(np.isfinite(values).any(axis=1)))


def without_spans(survey: Survey, settings: Settings, notes: Notes) -> Survey:
    """Return the survey without the readings that are left out, or the loggers that this leaves with none."""
    periods = [one.times for one in (survey.current, survey.baseline) if one]
    spans = [one for one in settings.leave_out if any(one.start <= own[-1] and one.end >= own[0] for own in periods)]
    if not spans:
        return survey
    loggers = IdMatcher(dict.fromkeys(record.name for record in survey.loggers))
    for span in spans:
        for name in (name for name in span.loggers if loggers.find(name, settings.where) is None):
            notes.warn(say("boundary.none_to_ignore", where=settings.where, logger=name, hint=loggers.suggest(name)))
        code = "span.left_out" if span.loggers else "span.all_left_out"
        notes.assume(say(code, start=span.start, end=span.end, loggers=listing(span.loggers)))
    survey = survey.converted(lambda readings: with_gaps(readings, spans))
    kept = np.flatnonzero(np.isfinite(survey.current.values).any(axis=0)).tolist()
    if not kept:
        raise InputError(say("span.covers_period", where=settings.where))
    baseline = survey.baseline and survey.baseline.columns(kept)
    if baseline and not np.isfinite(baseline.values).any():
        raise InputError(say("span.covers_baseline", where=settings.where))
    return replace(survey, current=survey.current.columns(kept), baseline=baseline)
