"""The results that lie in the folder, whether the app or a command saved them."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from leakloc.api.results.load import RESULT_CLASSES
from leakloc.app.workspace import RESULTS, NotFoundError, Workspace
from leakloc.districts.folder import CALIBRATION, is_district
from leakloc.errors import InputError
from leakloc.messages import say
from leakloc.reports.common.output import ARCHIVE_SUFFIX, RESULT


@dataclass(frozen=True)
class Saved:
    folder: Path
    path: str  # from the top of the app's folder
    command: str
    verdict: str | None
    time: datetime
    digest: str  # of its record, by which its job is known even after it has been moved

    @property
    def title(self) -> str:
        return say(f"app.result.{self.command}")

    @property
    def is_in_use(self) -> bool:
        """Whether it is the calibration that its district works with."""
        return self.folder.name == CALIBRATION and is_district(self.folder.parent)

    def files(self) -> list[Path]:
        shown = (one for one in self.folder.iterdir() if one.suffix != ARCHIVE_SUFFIX and not one.name.startswith("."))
        return sorted(one for one in shown if one.is_file())


def record_digest(folder: Path) -> str:
    return hashlib.sha256((folder / RESULT).read_bytes()).hexdigest()


def saved_at(workspace: Workspace, path: str | Path) -> Saved:
    record = workspace.inside(Path(path, RESULT))
    try:
        changed = record.stat().st_mtime
        head = _head(record, changed)
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise NotFoundError(say("load.no_result", path=str(path))) from None
    folder = workspace.wholly_inside(record.parent)
    return Saved(folder, workspace.relative(folder), *head[:2], datetime.fromtimestamp(changed), head[2])


@lru_cache(maxsize=2000)
def _head(record: Path, changed: float) -> tuple[str, str | None, str]:
    keys = json.loads(record.read_bytes())
    if keys["command"] not in RESULT_CLASSES:
        raise ValueError(keys["command"])
    return keys["command"], keys.get("verdict") if keys["command"] == "run" else None, record_digest(record.parent)


def saved_in(workspace: Workspace, owner: Path, commands: Iterable[str] = RESULT_CLASSES) -> list[Saved]:
    """Return the results of a district's folder, or of the top folder, the latest first."""
    found = []
    for parent in (owner, workspace.inside(owner / RESULTS)):
        for folder in parent.iterdir() if parent.is_dir() else ():
            try:
                found += [] if is_district(folder) else [saved_at(workspace, folder)]
            except InputError:
                continue
    return sorted((one for one in found if one.command in commands), key=lambda one: one.time, reverse=True)
