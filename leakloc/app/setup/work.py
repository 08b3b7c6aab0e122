"""What runs in a job's process for a draft."""

import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import leakloc
from leakloc.api.results.archive import archive_bytes
from leakloc.api.review import review
from leakloc.app import worker
from leakloc.app.calls import Call
from leakloc.app.setup.draft import Draft, read_review
from leakloc.districts.exports import new_files
from leakloc.districts.folder import open_district
from leakloc.districts.store import transaction
from leakloc.measurements.options import ReadingOptions
from leakloc.messages import language
from leakloc.notes import Progress
from leakloc.reports.common.output import ARCHIVE_SUFFIX, save_folder

_EXPORTS = "exports"


def check_draft(draft: Draft, reading: ReadingOptions, kept: Path, progress: Progress) -> None:
    """Keep the review of a draft in that file."""
    earlier_files, own = list(kept.parent.glob(f"*{ARCHIVE_SUFFIX}")), draft.file("settings")
    drafted = next((one.drafted for path in earlier_files if (one := read_review(path))), "")
    # The changes are made to the last drafted settings, and made again if the draft turns out to differ.
    for _ in range(2):
        text = draft.settings_text(drafted)
        found = review(
            draft.file("model"),
            draft.files("readings"),
            district=draft.district.folder if draft.district else None,
            sensors=draft.file("sensors"),
            settings=own if text is None else tomllib.loads(text),
            streets=draft.file("streets"),
            reading=reading,
            progress=progress,
        )
        if own or text is None or tomllib.loads(drafted) == tomllib.loads(found.drafted):
            break
        drafted = found.drafted
    for earlier in earlier_files:
        earlier.unlink(missing_ok=True)
    save_folder(kept.parent, {kept.name: archive_bytes(found, "review", language())})


def make_district(draft: Draft, call: Call, folder: Path, progress: Progress) -> dict[str, Any]:
    answer = worker.carry_out(call, progress)
    kept = _keep_exports(draft.files("readings"), folder)
    with transaction(folder, "write") as store:  # so that they do not count as new
        store.write("files", {name: mark for name, mark in new_files(folder / _EXPORTS, {}).items() if name in kept})
    draft.discard()
    return answer


def change_district(
    draft: Draft,
    changes: Mapping[str, Any],
    settings: Mapping[str, Any],
    exports: list[Path],
    call: Call,
    progress: Progress,
) -> dict[str, Any]:
    assert draft.district
    leakloc.configure(draft.district.folder, **changes)
    if settings:
        leakloc.configure(draft.district.folder, settings=settings)
    _keep_exports(exports, draft.district.folder)
    answer = worker.carry_out(call, progress)
    draft.discard()
    return answer


def _keep_exports(paths: list[Path], folder: Path) -> set[str]:
    """Copy exports into the district, from where they can be read again, and return their names there."""
    if (exports := open_district(folder).description.exports) is None:
        leakloc.configure(folder, keys={"exports": (exports := folder / _EXPORTS).name})
    exports.mkdir(exist_ok=True)
    for path in paths:
        (exports / path.parent.name).mkdir(exist_ok=True)
        shutil.copy2(path, exports / path.parent.name)
    return {f"{path.parent.name}/{path.name}" for path in paths}
