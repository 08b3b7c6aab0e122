"""A district's series as files that the server can slice: a year of them is too much to read for each request."""

import hashlib
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leakloc.api.district_readings import district_readings
from leakloc.app.worker import wordings
from leakloc.app.workspace import Workspace
from leakloc.districts.folder import CALIBRATION, DESCRIPTION, District
from leakloc.districts.readings import monday_of, week_of
from leakloc.districts.store import STORE
from leakloc.inference.stored import MODEL, RECORD
from leakloc.messages import say
from leakloc.notes import Progress
from leakloc.reports.common.output import save_folder
from leakloc.version import __version__

# One reading as the charts take it: local seconds since 1970, and its value in m or m3/h.
_READING = np.dtype([("second", "<u4"), ("value", "<f4")])
_ABOUT = "about"


@dataclass(frozen=True)
class SeriesCache:
    """Each file is named after the state of what it was made from, so a stale one is never found."""

    district: Path
    measured_file: Path
    simulated_stem: Path

    @classmethod
    def of(cls, workspace: Workspace, district: District) -> "SeriesCache":
        described, own = district.description, district.folder
        folder = workspace.wholly_inside(workspace.state(f"readings/of-{own.name}"))
        read = [own / STORE, own / DESCRIPTION, described.model, described.sensors]
        solved = [*read, described.settings, own / CALIBRATION / RECORD, own / CALIBRATION / MODEL]
        return cls(own, folder / f"measured-{_stamp(read)}.npz", folder / f"simulated-{_stamp(solved)}")

    def keep_measured(self) -> None:
        read = district_readings(self.district, simulate=False)
        loggers = [{"label": label, **row} for label, row in read.loggers.to_dict("index").items()]
        seconds = [_seconds(series.index) for series in read.measured.values() if len(series)]
        about = {
            "loggers": loggers,
            "extent": [int(min(one[0] for one in seconds)), int(max(one[-1] for one in seconds))],
            "weeks": np.unique(np.concatenate([np.unique(week_of(one)) for one in seconds])).tolist(),
        }
        self._keep(self.measured_file, "measured-*", read.measured, about)

    def keep_simulated(self, weeks: list[int], progress: Progress) -> None:
        for done, week in enumerate(weeks):
            monday = monday_of(week).date()
            progress(say("series.stage", day=monday), done, len(weeks))
            read = district_readings(self.district, monday, monday + pd.Timedelta(days=6))
            about = {"warnings": [wordings(one) for one in read.warnings]}
            self._keep(self._week_file(week), "simulated-*", dict(read.simulated.items()), about)

    def about_measured(self) -> dict[str, Any]:
        return _about(self.measured_file)

    def about_simulated(self, weeks: list[int]) -> dict[int, dict[str, Any]]:
        return {week: _about(path) for week in weeks if (path := self._week_file(week)).exists()}

    def measured(self, label: str) -> bytes:
        return _series(self.measured_file, label)

    def simulated(self, label: str, weeks: list[int]) -> bytes:
        return b"".join(_series(path, label) for week in weeks if (path := self._week_file(week)).exists())

    def _week_file(self, week: int) -> Path:
        return self.simulated_stem.with_name(f"{self.simulated_stem.name}-{week}.npz")

    def _keep(self, path: Path, kind: str, series: dict[str, pd.Series], about: dict[str, Any]) -> None:
        arrays: dict[str, Any] = {_ABOUT: np.array(json.dumps(about))}
        for label, values in series.items():
            known = values.dropna()
            arrays[_member(label)] = np.rec.fromarrays([_seconds(known.index), known.to_numpy()], _READING)
        np.savez(buffer := io.BytesIO(), **arrays)
        save_folder(path.parent, {path.name: buffer.getvalue()}, revised=[path.name])
        for other in path.parent.glob(kind):
            if not other.name.startswith((self.measured_file.name, self.simulated_stem.name)):
                other.unlink(missing_ok=True)


def _stamp(paths: list[Path | None]) -> str:
    states = [(path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path and path.exists()]
    return hashlib.sha256(repr((__version__, states)).encode()).hexdigest()[:16]


def _seconds(times: pd.DatetimeIndex) -> Any:
    return times.as_unit("s").asi8.clip(0, np.iinfo(np.uint32).max)


def _member(label: str) -> str:
    return hashlib.sha256(label.encode("utf-8", "replace")).hexdigest()


def _about(path: Path) -> dict[str, Any]:
    with np.load(path) as arrays:
        return json.loads(arrays[_ABOUT].item())


def _series(path: Path, label: str) -> bytes:
    with np.load(path) as arrays:
        return arrays[name].tobytes() if (name := _member(label)) in arrays else b""
