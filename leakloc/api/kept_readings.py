"""A district's folder in place of a table of readings."""

import os
from dataclasses import replace
from typing import Any

from leakloc.districts.folder import District, open_district
from leakloc.districts.readings import Archive, monday_of
from leakloc.districts.store import transaction
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.settings import load_settings
from leakloc.inference.states.boundaries import names_to_keep
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.periods import chosen_span
from leakloc.notes import Notes

_DESCRIBED = ("sensors", "settings", "streets", "crs", "valves", "hydrants")


def usable_tables(district: District, archive: Archive, span_s: tuple[int, int]) -> tuple[Any, Any]:
    """Return the pressures and the flows, less the series that have no place in the model, which a job would refuse."""
    described = district.description
    if described.sensors:
        return archive.tables(span_s)
    survey = archive.survey(district.model.network, span_s, None, described.reading, Notes())
    unplaced = {one.name for one in survey.loggers if not one.element}
    return archive.tables(span_s, without=unplaced - {*names_to_keep(load_settings(described.settings))})


def district_arguments(folder: str | os.PathLike[str], given: dict[str, Any]) -> dict[str, Any]:
    """Return a job's readings from a district's store, and the district's own choices where the job was given none."""
    district = open_district(folder)
    described = vars(district.description)
    chosen = {name: value for name, value in vars(given["reading"]).items() if value != getattr(DEFAULT_OPTIONS, name)}
    reading = replace(district.description.reading, **chosen)
    with transaction(district.folder) as store:
        archive = Archive.read(store, _weeks(store.keys("readings"), reading))
    seconds = [table.index.get_level_values("second") for table in archive.weeks.values()]
    span_s = min(one.min() for one in seconds), max(one.max() for one in seconds)
    pressures, flows = usable_tables(district, archive, span_s)
    own = {"flows": flows, **{name: described[name] for name in _DESCRIBED if name in described}}
    lacking = {name: value for name, value in own.items() if name in given and given[name] is None}
    return {"pressures": pressures, "reading": reading, **lacking}


def _weeks(stored: list[int], reading: ReadingOptions) -> list[int]:
    """Return the weeks that the periods touch; all if one touches none, so that the job can say what there is."""
    spans = [chosen_span(reading), *filter(None, [chosen_span(reading, baseline=True)])]
    starts_s = {week: monday_of(week).timestamp() for week in stored}
    touched = [[week for week in stored if one.first_s - WEEK_S < starts_s[week] <= one.last_s] for one in spans]
    return sorted({week for weeks in touched for week in weeks}) if all(touched) else stored
