"""A district's stored readings, beside its model's."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from leakloc.districts.folder import CALIBRATION, District, Folder, open_district
from leakloc.districts.readings import Archive, monday_of, week_of
from leakloc.districts.series import label, measured_series, shown_unit, simulated_series
from leakloc.districts.store import transaction
from leakloc.errors import InputError, LeaklocError
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.setup import load_setup
from leakloc.measurements.mapping import element_id
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.periods import chosen_span
from leakloc.messages import say, speaking
from leakloc.notes import Notes, Progress, no_progress
from leakloc.progress import tracked
from leakloc.threads import one_thread


@dataclass(frozen=True, eq=False)
class DistrictReadings:
    loggers: pd.DataFrame
    measured: dict[str, pd.Series]
    simulated: pd.DataFrame
    warnings: tuple[str, ...]


def district_readings(
    district: Folder,
    start: str | date | None = None,
    end: str | date | None = None,
    *,
    simulate: bool = True,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> DistrictReadings:
    """Return a district's readings in m and m3/h, and what its calibrated model gives with no new leak.

    The result's `loggers` has the `name`, `kind`, `element` and `unit` of each series. Under the same labels,
    `measured` has a Series for each, with nothing left out, and `simulated` a column by the hour. `warnings` names any
    week that could not be simulated.

    Args:
        district: its folder.
        start: the first date, or date and time, and `end` the last; by default those of the readings.
        simulate: whether to run the model, with tank levels, pumps and boundaries as they were logged.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages; by default that of LEAKLOC_LANG, or English.
    """
    with speaking(lang), tracked(progress) as report:
        opened, notes = open_district(district), Notes()
        span = chosen_span(ReadingOptions(start=start, end=end, day_first=opened.description.reading.day_first))
        with transaction(opened.folder) as store:
            extent_s = store.documents("facts")["extent_s"]
            span_s = (int(max(span.first_s, extent_s[0])), int(min(span.last_s, extent_s[1])))
            archive = Archive.read(store, range(week_of(span_s[0]), week_of(span_s[1]) + 1))
        measured = measured_series(opened, archive, span_s) if archive.weeks else {}
        if not measured:
            first, last = pd.to_datetime(extent_s, unit="s")
            raise InputError(say("series.none", name=opened.description.name, first=first, last=last))
        simulated = _simulated(opened, archive, span_s, notes, report) if simulate else pd.DataFrame()
        network = opened.model.network
        rows = {
            label(one): {
                "name": one.name,
                "kind": one.kind,
                "element": element_id(network, one) if one.index >= 0 or one.kind == "inflow" else "",
                "unit": shown_unit(one),
            }
            for one in measured
        }
        series = {label(sensor): values for sensor, values in measured.items()}
        return DistrictReadings(pd.DataFrame.from_dict(rows, "index"), series, simulated, tuple(notes.warnings))


def _simulated(
    district: District, archive: Archive, span_s: tuple[int, int], notes: Notes, progress: Progress
) -> pd.DataFrame:
    described = district.description
    setup, parts = load_setup(None, described.settings, district.folder / CALIBRATION, Notes()), []
    for done, week in enumerate(sorted(archive.weeks)):
        monday = monday_of(week)
        progress(say("series.stage", day=monday.date()), done, len(archive.weeks))
        first_s, last_s = np.clip([monday.timestamp(), monday.timestamp() + WEEK_S - 1], *span_s).astype(int).tolist()
        try:
            options = setup.reading(described.reading)
            survey = archive.survey(setup.model.network, (first_s, last_s), described.sensors, options, Notes())
            with one_thread():
                parts.append(simulated_series(setup, survey, Notes()))
        except LeaklocError as error:
            notes.warn(say("series.not_simulated", day=monday.date(), reason=error.message))
    return pd.concat(parts) if parts else pd.DataFrame()
