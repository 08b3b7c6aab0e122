"""An update: take in new exports, and follow the leaks through the weeks that they change.

The tracker is given one calendar week at a time, as stored, and starts from its saved state before the first week that
changed. So it raises the same leaks however the exports are cut, and at a cost that does not grow with time.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from leakloc.districts import matching
from leakloc.districts.exports import Export
from leakloc.districts.fit import logger_errors_m, reasons_to_calibrate
from leakloc.districts.folder import CALIBRATION, District
from leakloc.districts.nights import night_flows_m3h
from leakloc.districts.readings import Archive, monday_of, refuse_fewer, week_of
from leakloc.districts.register import Register, document
from leakloc.districts.store import transaction
from leakloc.errors import InputError
from leakloc.hydraulics.units import DAY_S, WEEK_S
from leakloc.inference import stored
from leakloc.inference.setup import ModelSetup, load_setup
from leakloc.measurements.readings import Survey
from leakloc.messages import joined, say
from leakloc.monitoring.tracking import TrackedLeak, Tracker
from leakloc.notes import Notes, Progress
from leakloc.progress import in_turn, portion
from leakloc.threads import one_thread

# Calibrates a district on the readings from one time to another, in seconds, and saves that in its folder.
Calibrator = Callable[[District, Archive, tuple[int, int], Notes, Progress], None]
_CHECKPOINTS = 3  # the latest; an export that reaches further back is followed from the calibration on


@dataclass(frozen=True)
class Outcome:
    news: list[tuple[int, str]]  # a leak's number, and what became of it
    span: str  # a sentence on the readings taken in
    notes: Notes


@dataclass(eq=False)
class _Run:
    """An update in the making. Nothing of it is stored before its end."""

    district: District
    archive: Archive
    facts: dict[str, Any]
    saved_weeks: list[int]  # of the checkpoints, each of which is the tracker's state before its week
    notes: Notes
    checkpoints: dict[int, bytes | None] = field(default_factory=dict)

    def weekly_notes(self) -> Notes:
        """Return notes that keep only warnings. What is assumed of a week was told with the calibration."""
        return Notes(warnings=self.notes.warnings)

    def load(self, weeks: Sequence[int] | range) -> None:
        if wanted := [week for week in weeks if week in self.facts["weeks"] and week not in self.archive.weeks]:
            with transaction(self.district.folder) as store:
                self.archive.weeks |= Archive.read(store, wanted).weeks


def follow(
    district: District,
    exports: Sequence[Export],
    seen_files: dict[str, list[int]] | None,
    calibrator: Calibrator,
    notes: Notes,
    progress: Progress,
    *,
    calibrate: bool = False,
    afresh: bool = False,
) -> Outcome:
    """Update a district, or with `seen_files` None make its store. The caller keeps other updates out meanwhile.

    With `afresh` the exports take the place of all the stored readings.
    """
    is_new = seen_files is None
    run = _Run(district, Archive({}), {"weeks": [], "nights": {}}, [], notes)
    if not is_new and not afresh:
        with transaction(district.folder) as store:
            weeks = {week for _, one in exports for week in set(week_of(one.seconds).tolist())}
            run = _Run(district, Archive.read(store, weeks), store.documents("facts"), store.keys("checkpoints"), notes)
    facts, archive = run.facts, run.archive
    archive.add(exports, notes)
    if afresh:
        refuse_fewer(district, archive)
    _extend(facts, archive)
    with one_thread():
        revised = _calibrate_if_due(run, calibrator, calibrate, portion(progress, 0, 0.4))
        tracked = _track(run, revised, portion(progress, 0.4, 1))
    reasons = reasons_to_calibrate(facts)
    with transaction(district.folder, "create" if is_new else "write") as store:
        register = Register.read(district, store)  # only now, since crews may have reported meanwhile
        checks = matching.repair_verdicts(register)
        register.facts = facts
        news = matching.merge(register, *tracked) if tracked else []
        news += [
            (leak, "checked")
            for leak, verdict in matching.repair_verdicts(register).items()
            if verdict != checks.get(leak)
        ]
        if afresh:
            store.clear("readings", "series", "checkpoints", "facts", "files")
        archive.write(store)
        store.write_blobs("checkpoints", run.checkpoints)
        store.write("leaks", {number: document(entry) for number, entry in register.entries.items()})
        store.write("facts", facts | {"needs_calibration": bool(reasons)})
        store.write("files", seen_files or {})
    for reason in reasons:
        notes.warn(joined(reason, say("update.calibrate_again")))
    return Outcome(news, _span(district.description.name, archive, register), notes)


def _extend(facts: dict[str, Any], archive: Archive) -> None:
    """Bring the extent of the readings up to date."""
    ends = [second for span in archive.changed.values() for second in span]
    if not (ends := [*ends, *facts.get("extent_s", ())]):
        raise InputError(say("district.no_readings"))
    facts["extent_s"], facts["weeks"] = [min(ends), max(ends)], sorted({*facts["weeks"], *archive.changed})


def _span(name: str, archive: Archive, register: Register) -> str:
    if not archive.changed:
        return say("update.no_new_readings", name=name, last=register.last_reading)
    first, last = (pd.Timestamp(end(map(end, archive.changed.values())), unit="s") for end in (min, max))
    return say("update.took_in", name=name, first=first, last=last)


def _digests(district: District) -> dict[str, str]:
    """Return a checksum of each thing that the user may have changed, and that the leaks depend on."""
    described, folder = district.description, district.folder / CALIBRATION
    tables = [district.contents(path) for path in (described.settings, described.sensors)]
    calibration = [path.read_bytes() for name in (stored.RECORD, stored.MODEL) if (path := folder / name).is_file()]
    chosen = {name: value for name, value in vars(described.reading).items() if value}
    parts: dict[str, list[bytes]] = {
        "model": [district.model.data],
        "settings": [*tables, repr(chosen).encode()],
        "calibration": calibration * (len(calibration) == 2),
        "meters": [repr((described.inflow, described.outflow, described.night)).encode()],
    }
    return {name: hashlib.sha256(b"\0".join(part)).hexdigest() if part else "" for name, part in parts.items()}


def has_changed(district: District) -> bool:
    """Return whether the model, the settings or the calibration differ from those of the last update."""
    with transaction(district.folder) as store:
        return bool(store.documents("facts").get("digests") != _digests(district))


def _calibrate_if_due(run: _Run, calibrator: Calibrator, is_asked: bool, progress: Progress) -> set[str]:
    """Calibrate if need be, and return what differs from the last update.

    Other settings correct the past too, so they are fitted on the same week and followed from there. Another model or
    calibration holds only from now on: the network itself may have changed.
    """
    facts, (first_s, last_s) = run.facts, run.facts["extent_s"]
    before, now = facts.get("digests", {}), _digests(run.district)
    revised = {name for name in now if now[name] != before.get(name)}
    is_lost = not now["calibration"]
    is_renewed = bool(before) and (is_asked or "model" in revised or ("calibration" in revised and not is_lost))
    if not before:
        facts["calibrated_on_s"], facts["since"] = [first_s, min(first_s + WEEK_S - 1, last_s)], None
    elif is_renewed:
        facts["calibrated_on_s"] = [max(first_s, last_s - WEEK_S + 1), last_s]
        # The last week is followed again unless its last day is there.
        since = min([*run.archive.changed, week_of(last_s + DAY_S)])
        facts["since"] = max([week for week in run.saved_weeks if week <= since], default=facts["since"])
        run.notes.assume(say("update.model_changed" if "model" in revised else "update.calibration_renewed"))
    elif "settings" in revised:
        run.notes.assume(say("update.settings_changed"))
    if is_asked or is_lost or revised & {"model", "settings"}:
        span = facts["calibrated_on_s"]
        run.load(range(week_of(span[0]), week_of(span[1]) + 1))
        calibrator(run.district, run.archive, span, run.notes, progress)
    # Settings that were changed during the calibration are left for the next update.
    facts["digests"] = now | {"calibration": _digests(run.district)["calibration"]}
    if is_renewed or revised - {"meters"}:
        facts["logger_errors_m"] = {}
        revised.add("calibration")
    return revised


def _track(run: _Run, revised: set[str], progress: Progress) -> tuple[list[TrackedLeak], set[int]] | None:
    """Follow the weeks that changed. Return the tracker's leaks and those that it had at the outset, if it ran."""
    facts, district, changed = run.facts, run.district, set(run.archive.changed)
    since, weeks = facts["since"], facts["weeks"]
    earliest = weeks[0] if since is None else since
    if any(week < earliest for week in changed):
        run.notes.warn(say("update.before_calibration", day=monday_of(earliest).date()))
    due = [earliest] if "calibration" in revised else [week for week in changed if week >= earliest]
    start = max([week for week in run.saved_weeks if earliest <= week <= min(due)], default=None) if due else None
    followed = [week for week in weeks if due and week >= (earliest if start is None else start)]
    if not (wanted := sorted({*changed, *followed, *(weeks if revised & {"meters", "settings"} else ())})):
        return None
    tracker = Tracker()
    if start is not None:
        with transaction(district.folder) as store:
            tracker = Tracker.from_bytes(store.blob("checkpoints", start) or b"")
    known = {leak.number for leak in tracker.leaks()}
    setup = load_setup(None, district.description.settings, district.folder / CALIBRATION, Notes())
    for week, stage in in_turn(wanted, progress):
        stage(say("update.stage", day=monday_of(week).date()), 0, 1)
        run.load([week])
        if survey := _survey(run, setup, week):
            days = {str(day.date()) for day in pd.date_range(monday_of(week), periods=7)}
            nights = {day: flow for day, flow in facts["nights"].items() if day not in days}
            facts["nights"] = nights | night_flows_m3h(district.description, setup, survey.current, run.notes)
        if week in followed:
            if survey:
                _advance(run, tracker, setup, survey, stage, is_last=week == followed[-1])
            if week in weeks[-_CHECKPOINTS:]:
                run.checkpoints[week + 1] = tracker.to_bytes()
        if week not in changed:
            del run.archive.weeks[week]
    if not followed:
        return None
    kept = {since, *(week + 1 for week in weeks[-_CHECKPOINTS:])}
    run.checkpoints = {week: None for week in run.saved_weeks if week not in kept} | run.checkpoints
    return tracker.leaks(), known


def _survey(run: _Run, setup: ModelSetup, week: int) -> Survey | None:
    """Return a week's readings on the model; None if they are too few or of no use."""
    seconds = run.archive.weeks[week].index.get_level_values("second")
    if seconds.max() - seconds.min() < DAY_S / 2:  # an export that ends on a Monday morning
        return None
    described, notes = run.district.description, run.weekly_notes()
    try:
        survey = run.archive.survey(
            setup.model.network,
            (seconds.min(), seconds.max()),
            described.sensors,
            setup.reading(described.reading),
            notes,
        )
    except InputError as error:
        run.notes.warn(say("update.week_left_out", day=monday_of(week).date(), reason=error.message))
        return None
    return survey


def _advance(
    run: _Run, tracker: Tracker, setup: ModelSetup, survey: Survey, progress: Progress, *, is_last: bool
) -> None:
    notes, day = run.weekly_notes(), survey.current.times[0].date()
    if not any(sensor.kind == "pressure" for sensor in survey.current.sensors):
        run.notes.warn(say("update.no_pressures", day=day))
        return
    try:
        boundaries = setup.boundaries(survey, notes)
    except InputError as error:
        run.notes.warn(say("update.week_left_out", day=day, reason=error.message))
        return
    tracker.advance(boundaries, notes, setup.priors, progress)
    errors = run.facts["logger_errors_m"]
    if (is_last or not errors) and (latest := logger_errors_m(boundaries, tracker.leaks())):
        errors.setdefault("first", latest)
        errors["latest"] = latest
