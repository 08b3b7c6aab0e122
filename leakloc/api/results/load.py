"""Open a saved result again."""

import json
import os
from importlib import import_module
from pathlib import Path
from typing import Any

from leakloc.api.results.archive import read_archive
from leakloc.api.results.unarchived import read_calibration, read_folder
from leakloc.errors import InputError, explain_os_error
from leakloc.inference import stored
from leakloc.messages import listing, say, speaking
from leakloc.reports.common.output import ARCHIVE, ARCHIVE_SUFFIX, RESULT
from leakloc.studies.journal import JOURNAL

# The only classes that a saved file can ask for, by its `command`.
RESULT_CLASSES = {
    "balance": "BalanceResult",
    "calibrate": "CalibrationResult",
    "check": "CheckResult",
    "example": "ExampleResult",
    "layout": "LayoutResult",
    "monitor": "MonitorResult",
    "nodal": "NodalResult",
    "place": "PlacementResult",
    "place-around": "PlaceAroundResult",
    "plan": "PlanResult",
    "record": "RecordResult",
    "run": "LocateResult",
    "simulate": "SimulationResult",
    "size": "SizeResult",
    "status": "StatusResult",
    "step-test": "StepTestResult",
    "study": "StudyResult",
    "update": "UpdateResult",
}


def load(folder: str | os.PathLike[str], lang: str | None = None) -> Any:
    """Return a saved result as the class that made it, with its tables, its plots and its `save`.

    The files that the job read are not needed. A folder without `result.leakloc`, from an earlier leakloc or from a
    study that was stopped, gives what its other files hold, and asking for the rest raises `InputError`.

    Args:
        folder: where the result was saved, or one of its files.
        lang: the language that the result is to speak; by default the one in which it was saved.

    Raises:
        InputError: no result is there, or it is damaged, or a newer leakloc saved it.
    """
    with speaking(lang):
        if not isinstance(folder, str | os.PathLike):
            raise InputError(say("load.not_a_path", kind=type(folder).__name__))
        try:
            return _load(Path(folder), lang)
        except OSError as error:
            raise InputError(explain_os_error(error)) from error


def _load(path: Path, lang: str | None) -> Any:
    if not path.exists():
        raise InputError(say("load.no_such_folder", path=str(path)))
    if path.name == JOURNAL and path.is_file():
        from leakloc.api.results.study import read_stopped_study

        return read_stopped_study(path.parent)
    if not path.is_dir():
        archive = path if path.suffix == ARCHIVE_SUFFIX else path.with_name(path.name + ARCHIVE_SUFFIX)
        return read_archive(archive, _result_class, lang) if archive.exists() else _load(path.parent, lang)
    if (path / RESULT).exists():
        record = _read_record(path / RESULT)
        if "archive" not in record:  # then any archive that is there is of an earlier run
            return read_folder(path, record, _result_class)
        if not (path / ARCHIVE).exists():
            raise InputError(say("load.archive_missing", path=str(path / ARCHIVE)))
        return read_archive(path / ARCHIVE, _result_class, lang)
    archives = sorted(path.glob(f"*{ARCHIVE_SUFFIX}"))
    if len(archives) > 1:
        raise InputError(say("load.several", path=str(path), names=listing(one.name for one in archives)))
    if archives:
        return read_archive(archives[0], _result_class, lang)
    if (path / stored.RECORD).exists():
        return read_calibration(path, _result_class("calibrate"))
    if (path / JOURNAL).is_file():
        return _load(path / JOURNAL, lang)
    raise InputError(say("load.no_result", path=str(path)))


def _read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        if record["format"] == 1:
            return dict(record)
        version = str(record["versions"]["leakloc"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(say("load.damaged", path=str(path))) from error
    raise InputError(say("load.newer", path=str(path), version=version))


def _result_class(command: str) -> type:
    return getattr(import_module("leakloc"), RESULT_CLASSES[command])
