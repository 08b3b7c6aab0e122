"""New exports into one district or many."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from leakloc.api.job import job
from leakloc.api.kept_readings import usable_tables
from leakloc.api.options.update import UpdateOptions
from leakloc.api.results.status import UpdateResult
from leakloc.districts.exports import new_files, read_exports, refuse_foreign, within_period
from leakloc.districts.folder import CALIBRATION, District, Folder, distinct, open_district
from leakloc.districts.following import Outcome, follow
from leakloc.districts.overview import Overview, named_apart, overview
from leakloc.districts.readings import Archive
from leakloc.districts.register import Register
from leakloc.districts.store import transaction, update_lock
from leakloc.errors import InputError, LeaklocError, explain_os_error
from leakloc.measurements.files.sources import Source, open_role
from leakloc.measurements.options import Moment
from leakloc.messages import Message, joined, language, say, speaking
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.staging import clear_leftovers
from leakloc.studies.workers import LocalProcesses, ThisProcess, available_cores


@job(UpdateOptions)
def update(
    districts: Folder | Sequence[Folder],
    files: Source | None = None,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    calibrate: bool = False,
    read_again: bool = False,
    workers: int | None = None,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> UpdateResult:
    """Take in new exports, and say what is new. Readings that a district has already do no harm.

    Args:
        districts: the folder of a district, or several. Each takes in the new files of its folder of exports.
            Among several, one that fails is listed in the result's `failures`, and the others go on.
        files: more exports, for a single district: files, folders or DataFrames of dated pressures and flows.
        start: the first date, or date and time, to take from `files`; by default their first.
        end: the last. A date alone includes its whole day.
        calibrate: whether to calibrate again on the latest week.
        read_again: whether to read the whole folder of exports in place of the stored readings, after a change of time
            zone or of the order of day and month. It is refused if that would lose readings.
        workers: the processes that share the districts; by default one per core.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    folders = distinct(districts)
    if files is None and (start or end):
        raise InputError(say("update.period_needs_files"))
    if len(folders) == 1:
        return update_result({folders[0]: _update(folders[0], files, calibrate, read_again, progress, start, end)})
    if files is not None:
        raise InputError(say("update.files_for_one"))
    answers: dict[Path, tuple[Outcome, Overview] | str] = dict.fromkeys(folders, say("update.process_lost"))
    count = min(workers or available_cores(), len(folders))
    with closing(LocalProcesses(count) if count > 1 else ThisProcess()) as pool:
        calls = (partial(_attempt, folder, calibrate, read_again, language()) for folder in folders)
        progress(stage := say("update.stage_districts"), 0, len(folders))
        for done, (folder, answer) in enumerate(pool.run(calls), 1):
            answers[folder] = answer
            progress(stage, done, len(folders))
    failures = {str(folder): answer for folder, answer in answers.items() if isinstance(answer, str)}
    updated = {folder: answer for folder, answer in answers.items() if not isinstance(answer, str)}
    if not updated:
        raise InputError(
            joined(*(say("update.failed", folder=one, reason=why) for one, why in failures.items()), separator="\n")
        )
    return update_result(updated, failures)


def _attempt(folder: Path, calibrate: bool, read_again: bool, lang: str) -> tuple[Path, tuple[Outcome, Overview] | str]:
    with speaking(lang):
        try:
            return folder, _update(folder, None, calibrate, read_again, no_progress)
        except LeaklocError as error:
            return folder, error.message
        except OSError as error:
            return folder, explain_os_error(error)
        except Exception as error:  # whatever it is, the other districts go on
            return folder, say("update.unforeseen", error=repr(error))


def _update(
    folder: Path,
    files: Source | None,
    calibrate: bool,
    read_again: bool,
    progress: Progress,
    start: Moment = None,
    end: Moment = None,
) -> tuple[Outcome, Overview]:
    district, notes = open_district(folder), Notes()
    described = district.description
    period = replace(described.reading, start=start, end=end)
    with update_lock(folder):
        clear_leftovers(folder / CALIBRATION)
        with transaction(folder) as store:
            seen, known = store.documents("files"), {one["name"] for one in store.documents("series").values()}
        arrived, exports = new_files(described.exports, {} if read_again else seen), []
        for source in [*(Path(described.exports or "", name) for name in arrived), *([] if files is None else [files])]:
            own = read_exports(open_role(source, "pressures", described.reading, notes), described.reading, notes)
            if not described.sensors or source is files:
                refuse_foreign(district, own, known)
            exports += within_period(own, period, notes) if source is files else own
        outcome = follow(
            district, exports, arrived, calibrate_district, notes, progress, calibrate=calibrate, afresh=read_again
        )
        return outcome, read_overview(district)


def read_overview(district: District) -> Overview:
    with transaction(district.folder) as store:
        register = Register.read(district, store)
    return overview(register)


def calibrate_district(
    district: District, archive: Archive, span_s: tuple[int, int], notes: Notes, progress: Progress
) -> None:
    """Calibrate on some of the stored readings, and save that in the district's folder."""
    from leakloc.api.calibrate import calibrate

    described, folder = district.description, district.folder / CALIBRATION
    result = calibrate(
        district.model,
        *usable_tables(district, archive, span_s),
        sensors=described.sensors,
        settings=described.settings,
        reading=described.reading,
        progress=progress,
    )
    result.save(folder)
    for sentence in result.warnings:
        notes.warn(cast(Message, sentence))
    for sentence in result.assumptions:
        notes.assume(cast(Message, sentence))
    first, last = (pd.Timestamp(second, unit="s").date() for second in span_s)
    notes.assume(say("update.calibrated", first=first, last=last, path=str(folder / "report.html")))


def update_result(
    updated: dict[Path, tuple[Outcome, Overview]], failures: dict[str, str] | None = None
) -> UpdateResult:
    overviews = named_apart({folder: shown for folder, (_, shown) in updated.items()})
    outcomes = {shown.name: outcome for shown, (outcome, _) in zip(overviews, updated.values(), strict=True)}

    def told(kind: str) -> tuple[str, ...]:
        pairs = [(name, sentence) for name, one in outcomes.items() for sentence in getattr(one.notes, kind)]
        is_alone = len(outcomes) == 1 and not failures
        return tuple(text if is_alone else say("common.labelled", label=name, text=text) for name, text in pairs)

    news = [(name, *event) for name, one in outcomes.items() for event in one.news]
    return UpdateResult(
        news=pd.DataFrame(news, columns=["district", "leak", "event"]).astype({"leak": int}),
        failures=failures or {},
        assumptions=told("assumptions"),
        warnings=told("warnings"),
        _overviews=tuple(overviews),
        _spans=tuple(one.span for one in outcomes.values()),
    )
