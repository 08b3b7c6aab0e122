"""What the screens know of a district. It is read in another process, and remembered until its files change."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import leakloc
from leakloc.app.site import Site
from leakloc.districts.exports import new_files
from leakloc.districts.folder import CALIBRATION, DESCRIPTION, District
from leakloc.districts.following import has_changed
from leakloc.districts.overview import Overview, districts_table
from leakloc.districts.readings import Archive
from leakloc.districts.store import STORE, transaction
from leakloc.errors import InputError
from leakloc.hydraulics.units import WEEK_S
from leakloc.measurements.readings import Sensor
from leakloc.notes import Notes
from leakloc.reports.common.output import RESULT

_OPEN_STATES = ("new", "searching", "found")
TONES = {"new": "alert", "searching": "caution", "found": "caution", "repaired": "good", "dismissed": "neutral"}


@dataclass(frozen=True, eq=False)
class Standing:
    """A district's register, and what its store says besides."""

    overview: Overview
    figures: dict[str, Any]  # its row of `StatusResult.districts`
    calibrated_on: tuple[pd.Timestamp, pd.Timestamp]
    seen_files: dict[str, list[int]]
    has_changed: bool  # since the last update

    def zone(self, leak: int) -> list[str]:
        zones = self.overview.zones
        return zones["pipe"][zones["leak"] == leak].tolist()

    def leaks(self, *, are_open: bool) -> list[Any]:
        """Return rows of the register: the largest open leak first, or the latest closed one."""
        leaks = self.overview.leaks.sort_values(["running_m3h", "leak"], ascending=False)
        is_open = leaks["state"].isin(_OPEN_STATES) | (leaks["running_m3h"] > 0)
        return list(leaks[is_open == are_open].itertuples())


def sources(district: District) -> list[Path]:
    """Return the files on which all that is shown of a district depends."""
    named = [one for one in vars(district.description).values() if isinstance(one, Path) and not one.is_dir()]
    return [district.folder / STORE, district.folder / DESCRIPTION, district.folder / CALIBRATION / RESULT, *named]


def standing(site: Site, district: District) -> Standing:
    return site.remembered(("standing", district.folder), sources(district), partial(site.ask, _standing, district))


def _standing(district: District) -> Standing:
    (overview,) = leakloc.status(district.folder)._overviews
    with transaction(district.folder) as store:
        facts, seen = store.documents("facts"), store.documents("files")
    first, last = pd.to_datetime(facts["calibrated_on_s"], unit="s")
    figures = districts_table([overview]).iloc[0].to_dict()
    return Standing(overview, figures, (first, last), seen, has_changed(district))


def waiting_exports(district: District, now: Standing) -> list[str]:
    """Return the files that have come into the district's folder of exports since its last update."""
    try:
        return list(new_files(district.description.exports, now.seen_files))
    except InputError:
        return []  # an update says what is wrong with the folder


def sensors(site: Site, district: District) -> tuple[Sensor, ...]:
    """Return the loggers and meters of the latest week."""
    return site.remembered(("sensors", district.folder), sources(district), partial(site.ask, _sensors, district))


def _sensors(district: District) -> tuple[Sensor, ...]:
    described = district.description
    with transaction(district.folder) as store:
        last_s = store.documents("facts")["extent_s"][1]
        archive = Archive.read(store, store.keys("readings")[-2:])
    try:
        span_s = last_s - WEEK_S, last_s
        survey = archive.survey(district.model.network, span_s, described.sensors, described.reading, Notes())
    except InputError:
        return ()  # the screen of readings says why
    return tuple(survey.current.sensors)
