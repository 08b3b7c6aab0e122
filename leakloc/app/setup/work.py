"""What runs in a job's process for a draft."""

import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from leakloc.api.configure import configure
from leakloc.api.results.archive import archive_bytes
from leakloc.api.review import review
from leakloc.app import worker
from leakloc.app.calls import Call
from leakloc.app.setup.draft import Draft, read_review
from leakloc.districts.folder import open_district
from leakloc.measurements.options import ReadingOptions
from leakloc.messages import language
from leakloc.notes import Progress
from leakloc.reports.common.output import ARCHIVE_SUFFIX, save_folder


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
            district=draft.district and draft.district.folder,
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
    _keep_exports(draft, folder)
    draft.discard()
    return answer


def change_district(
    draft: Draft, changes: Mapping[str, Any], settings: Mapping[str, Any], call: Call, progress: Progress
) -> dict[str, Any]:
    assert draft.district
    configure(draft.district.folder, **changes)
    if settings:
        configure(draft.district.folder, settings=settings)
    _keep_exports(draft, draft.district.folder)
    answer = worker.carry_out(call, progress)
    draft.discard()
    return answer


def _keep_exports(draft: Draft, folder: Path) -> None:
    """Copy the exports into the district, from where they can be read again on another clock."""
    if (exports := open_district(folder).description.exports) is None:
        configure(folder, keys={"exports": (exports := folder / "exports").name})
    exports.mkdir(exist_ok=True)
    for path in draft.files("readings"):
        (exports / path.parent.name).mkdir(exist_ok=True)
        shutil.copy2(path, exports / path.parent.name)
