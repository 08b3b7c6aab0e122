"""What a district would be set up with, and all that stands in the way."""

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from leakloc.api.check import check
from leakloc.api.results.check import CheckResult
from leakloc.districts.exports import read_exports
from leakloc.districts.folder import Folder
from leakloc.districts.nights import supply_meters
from leakloc.districts.placing import named_channels, row_cells, sensor_table, sensors_beside
from leakloc.districts.readings import Archive, week_of
from leakloc.districts.store import transaction
from leakloc.errors import InputError, LeaklocError
from leakloc.hydraulics.model import Model, ModelSource, load_model
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.drafting.draft import draft_settings
from leakloc.inference.drafting.suggestion import Suggestion
from leakloc.inference.settings import SettingsSource, load_settings
from leakloc.measurements.files.sources import Source, open_role
from leakloc.measurements.mapping import Logger, Mapper, element_id
from leakloc.measurements.moves import by_place
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.pipes import street_names
from leakloc.measurements.readings import FLOW_KINDS
from leakloc.measurements.survey import NoUsableReadingsError, load_survey
from leakloc.messages import say, speaking
from leakloc.notes import Notes, Progress, no_progress
from leakloc.progress import portion, tracked

Topic = Literal["model", "readings", "sensors", "logger", "settings", "streets"]


@dataclass(frozen=True)
class Problem:
    """Something that a district cannot be set up with."""

    topic: Topic
    message: str
    subject: str = ""  # the file or the logger


@dataclass(frozen=True)
class FileRead:
    name: str
    series: int
    first: pd.Timestamp
    last: pd.Timestamp


@dataclass(frozen=True, kw_only=True)
class LoggerRead:
    name: str
    is_flow: bool
    status: str  # a survey's, or `wrong` for its row of the sensors table, or `absent` from the week
    kind: str = ""
    element: str = ""
    unit: str = ""
    reason: str = ""
    row: int | None = None  # of `Review.sensors`
    # Its first day, and the model's at the same times, in m or m3/h.
    measured: tuple[float, ...] = ()
    simulated: tuple[float, ...] = ()


@dataclass(eq=False, kw_only=True)
class Review:
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    model: dict[str, Any] = field(default_factory=dict)  # as in the result of `check`
    findings: tuple[str, ...] = ()
    streets: tuple[str, ...] = ()  # by link
    files: list[FileRead] = field(default_factory=list)
    week: tuple[pd.Timestamp, ...] = ()  # its first and last time
    loggers: list[LoggerRead] = field(default_factory=list)
    sensors: list[dict[str, str]] = field(default_factory=list)  # the rows of the table
    suggestions: tuple[Suggestion, ...] = ()
    drafted: str = ""  # the settings file that `init` would write
    supply: dict[str, int] = field(default_factory=dict)  # the meters at the edge: 1 inwards, -1 outwards


def review(
    model: ModelSource | None,
    readings: Sequence[Source] = (),
    *,
    district: Folder | None = None,
    sensors: Source | None = None,
    settings: SettingsSource | None = None,
    streets: Source | None = None,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> Review:
    """Read what `init` would be given, and return all its `problems` at once, in place of raising the first.

    The result also has the `warnings` and `assumptions`, what was read of the `model`, the `files` and the `loggers`,
    and the `suggestions` for the settings. They are of the week that would be calibrated on. Nothing is written.

    Args:
        model: an EPANET file, or a WNTR or EPyT model.
        readings: a list of files, folders or DataFrames of dated pressures, levels and flows.
        district: one whose stored readings are to be set against the model too. The week is then the last.
        sensors: a table that maps loggers to the model's IDs.
        settings: a TOML file or a dictionary; by default the drafted settings.
        streets: a table of `pipe` and `street`.
        reading: what the exports leave open, such as their units.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages; by default that of LEAKLOC_LANG, or English.
    """
    with speaking(lang), tracked(progress) as report:
        found, notes, loaded = Review(), Notes(), None
        archive, beside = _read_files(found, readings, district, reading, notes, portion(report, 0, 0.4))
        with _noting(found, "model"):
            loaded = None if model is None else load_model(model, notes)
        if loaded:
            with _noting(found, "streets"):
                found.streets = street_names(loaded.network, streets, notes)
            report(say("check.stage_comparing"), 1, 2)
            checked = None
            with _noting(found, "readings"):
                sensors = beside if sensors is None else sensors
                checked = _on_model(found, loaded, archive, sensors, settings, reading, notes)
            with _noting(found, "model"):
                _take_in(found, checked or check(loaded), notes)
        found.warnings += notes.warnings
        found.assumptions += notes.assumptions
        return found


@contextmanager
def _noting(found: Review, topic: Topic, subject: str = "") -> Iterator[None]:
    try:
        yield
    except LeaklocError as error:
        found.problems.append(Problem(topic, error.message, subject))


def _read_files(
    found: Review,
    readings: Sequence[Source],
    district: Folder | None,
    options: ReadingOptions,
    notes: Notes,
    progress: Progress,
) -> tuple[Archive, pd.DataFrame | None]:
    """Return the readings, and any sensors table among them. A file that cannot be read spoils no other."""
    exports, beside, archive = [], None, Archive({})
    for done, source in enumerate(readings):
        progress(say("check.stage_reading"), done, len(readings))
        name = Path(source).name if isinstance(source, str | os.PathLike) else str(done + 1)
        with _noting(found, "readings", name):
            sheets = open_role(source, "pressures", options, notes)
            beside = sensors_beside(sheets) if beside is None else beside
            exports += (own := read_exports(sheets, options, notes))
            if own:
                ends_s = [second for _, one in own for second in one.seconds[[0, -1]].tolist()]
                found.files.append(FileRead(name, len(own), *pd.to_datetime([min(ends_s), max(ends_s)], unit="s")))
    ends_s = []
    if district is not None:
        with transaction(Path(district)) as store:
            ends_s = store.documents("facts")["extent_s"]
            archive = Archive.read(store, [week_of(ends_s[1]) - 1, week_of(ends_s[1])])
    archive.add(exports, notes)
    if ends_s := [*ends_s, *(second for span in archive.changed.values() for second in span)]:
        first_s, last_s = min(ends_s), max(ends_s)
        week_s = (last_s - WEEK_S + 1, last_s) if district else (first_s, first_s + WEEK_S - 1)
        found.week = tuple(pd.to_datetime(np.clip(week_s, first_s, last_s), unit="s"))
    elif readings and not found.problems:
        found.problems.append(Problem("readings", say("district.no_readings")))
    return archive, beside


def _on_model(
    found: Review,
    model: Model,
    archive: Archive,
    sensors: Source | None,
    settings: SettingsSource | None,
    options: ReadingOptions,
    notes: Notes,
) -> CheckResult | None:
    """Place the loggers and draft the settings. Return the check of the week, without whatever is at fault."""
    if not found.week:
        return None
    network, span_s = model.network, (int(found.week[0].timestamp()), int(found.week[1].timestamp()))
    table = None
    with _noting(found, "sensors"):
        table = sensor_table(network, sensors, archive.tables(span_s), options)
    found.sensors = [row_cells(row) for row in table.rows] if table else []
    wrong = _place(found, archive, span_s, Mapper(network, table, options, Notes()))
    tables, sensors = archive.tables(span_s, without=wrong), sensors if table else None
    if not any(tables):
        return None
    checking = partial(check, model, tables[0], flows=tables[1], sensors=sensors, reading=options)
    try:
        survey = load_survey(network, *tables, None, None, sensors, options, Notes(), keep_unmapped=True)
    except NoUsableReadingsError:
        found.problems.append(Problem("logger", say("review.no_logger")))
        return checking()
    draft = draft_settings(model, survey, notes)
    found.suggestions, found.drafted = draft.suggestions, draft.text()
    given = tomllib.loads(found.drafted) if settings is None else settings
    with _noting(found, "settings"):  # all else has been read once already
        found.supply = supply_meters(network, survey.current, load_settings(given))
        return checking(settings=given)
    return checking()


def _place(found: Review, archive: Archive, span_s: tuple[int, int], mapper: Mapper) -> set[str]:
    """List every logger, also those that began after the week, and return the names of those that cannot be placed."""
    channels = named_channels(archive.tables(span_s), mapper)
    logged = {one.name for sheet in archive.tables(span_s) if sheet for one in sheet.channels}
    channels += [one for one in archive.without_readings() if one.name not in logged]
    wrong = set()
    for channel in channels:
        try:
            placed = by_place(mapper, channel, is_current=False)
        except InputError as error:
            wrong.add(channel.name)
            found.problems.append(Problem("logger", error.message, channel.name))
            found.loggers.append(_wrong_logger(channel, mapper, error.message))
            continue
        for read in (_placed_logger(one, mapper) for one in placed):
            if not any((one.name, one.is_flow) == (read.name, read.is_flow) for one in found.loggers):
                found.loggers.append(read)
    return wrong


def _placed_logger(logger: Logger, mapper: Mapper) -> LoggerRead:
    sensor = logger.sensor
    return LoggerRead(
        name=sensor.name,
        is_flow=sensor.kind in FLOW_KINDS,
        status="absent",
        kind=sensor.kind,
        element=element_id(mapper.network, sensor) if logger.is_mapped else "",
        unit=sensor.unit,
        row=mapper.table.rows.index(logger.row) if mapper.table and logger.row else None,
    )


def _wrong_logger(channel: Channel, mapper: Mapper, reason: str) -> LoggerRead:
    is_flow, rows = channel.quantity == "flow", mapper.table.rows if mapper.table else []
    named = [at for at, row in enumerate(rows) if row.logger in (channel.name, channel.heading)]
    fitting = [at for at in named if (rows[at].quantity == "flow") == is_flow] or named
    row = fitting[0] if fitting else None
    is_flow = is_flow or (row is not None and rows[row].quantity == "flow")
    return LoggerRead(name=channel.name, is_flow=is_flow, status="wrong", reason=reason, row=row)


def _take_in(found: Review, checked: CheckResult, notes: Notes) -> None:
    found.model, found.findings = checked.model, checked._findings
    if not checked.solves:
        found.problems.append(Problem("model", checked._findings[0]))
    for sentence in checked.warnings:
        notes.warn(sentence)  # type: ignore[arg-type]
    for sentence in checked.assumptions:
        notes.assume(sentence)  # type: ignore[arg-type]
    records = zip(checked.loggers.itertuples(), checked._reasons, strict=True)
    states: Mapping[tuple[str, bool], dict[str, Any]] = {
        (one.name, one.kind in FLOW_KINDS): {"status": one.status, "reason": reason} for one, reason in records
    }
    if checked.readings is not None and checked._simulated is not None:
        day = checked.readings.loc[checked._simulated.index]
        for column, sensor in enumerate(checked._sensors):
            state = states[sensor.name, sensor.kind in FLOW_KINDS]
            state.update(measured=tuple(day.iloc[:, column]), simulated=tuple(checked._simulated.iloc[:, column]))
    found.loggers = [LoggerRead(**vars(one) | states.get((one.name, one.is_flow), {})) for one in found.loggers]
