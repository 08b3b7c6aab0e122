"""The app's folder, outside which nothing is read or written."""

import os
from collections.abc import Iterable
from datetime import datetime
from itertools import count
from pathlib import Path

from leakloc.districts.folder import DESCRIPTION, District, is_district, open_district
from leakloc.errors import InputError
from leakloc.inference.settings import load_settings
from leakloc.messages import say

RESULTS, UPLOADS = "results", "uploads"
_STATE = ".leakloc-app"
_FORBIDDEN = dict.fromkeys([*range(32), 127, *map(ord, '<>:"/\\|?*#')], "_")  # by Windows; a `#` picks a sheet
_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{number}" for port in ("com", "lpt") for number in range(10))}
_MAX_NAME_BYTES = 120


class NotFoundError(InputError):
    """An address names something that is not in the folder."""


def file_name(text: str) -> str:
    """Return a user's text as a name that every system allows, and that no command takes for a flag."""
    stem, suffix = os.path.splitext(text.translate(_FORBIDDEN).lstrip(" .-~").rstrip(" ."))  # noqa: PTH122
    name = stem.encode("utf-8", "replace")[:_MAX_NAME_BYTES].decode("utf-8", "ignore").rstrip() + suffix[:12]
    return f"_{name}" if not name or name.partition(".")[0].casefold() in _DEVICES else name


class Workspace:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.root = Path(os.path.realpath(folder))
        self._promised: set[Path] = set()

    def inside(self, path: str | os.PathLike[str]) -> Path:
        """Return a path, given from the top of the folder or in full. Raise if it, or a link on its way, leads out."""
        whole = Path(os.path.abspath(self.root / os.path.expanduser(path)))  # noqa: PTH100, PTH111
        # The spelling is judged first, since on Windows resolving \\host\share would contact that host.
        is_spelt_inside = "\0" not in str(whole) and whole.is_relative_to(self.root)
        if not is_spelt_inside or not Path(os.path.realpath(self.root / path)).is_relative_to(self.root):
            raise InputError(say("app.outside", path=os.fspath(path), folder=str(self.root)))
        return whole

    def wholly_inside(self, path: str | os.PathLike[str]) -> Path:
        """Return a path as `inside` does, having checked all that it holds if it is a folder."""
        waiting, seen = [whole := self.inside(path)], set()
        while waiting:
            if os.path.isdir(folder := waiting.pop()) and (real := os.path.realpath(folder)) not in seen:  # noqa: PTH112
                seen.add(real)
                with os.scandir(folder) as entries:  # a junction on Windows is a folder, and no link
                    waiting += [self.inside(one.path) for one in entries if one.is_symlink() or one.is_dir()]
        return whole

    def relative(self, path: str | os.PathLike[str]) -> str:
        """Return a path as a command run at the top of the folder names it."""
        return self.inside(path).relative_to(self.root).as_posix()

    def state(self, name: str) -> Path:
        """Return one of the app's own hidden folders."""
        (folder := self.inside(Path(_STATE, name))).mkdir(parents=True, exist_ok=True)
        return folder

    def district_names(self) -> list[str]:
        names = (path.name for path in self.root.iterdir() if not path.name.startswith(".") and is_district(path))
        return sorted(names, key=str.casefold)

    def district(self, name: str) -> District:
        """Return the district in that folder, none of whose files lies outside."""
        if name not in self.district_names():
            raise NotFoundError(say("app.no_district", name=name))
        district = open_district(self.wholly_inside(self.root / name))
        self._refuse_outsiders(vars(district.description).values(), self.root / name / DESCRIPTION)
        if district.description.settings:
            self.check_settings(district.description.settings)
        return district

    def check_settings(self, path: Path) -> None:
        """Raise if a file of settings names a table outside the folder."""
        try:
            tables = load_settings(self.inside(path)).tables
        except InputError:
            return  # no job can use them, and each says why
        self._refuse_outsiders(tables, path)

    def _refuse_outsiders(self, values: Iterable[object], source: Path) -> None:
        for path in (value for value in values if isinstance(value, Path)):
            try:
                self.wholly_inside(path)
            except InputError as error:
                raise InputError(say("common.labelled", label=self.relative(source), text=error.message)) from None

    def new_district(self, name: str) -> Path:
        """Return a free folder for a district of that name. It is not made."""
        return self._free(self.root, file_name(name), taken=(RESULTS, UPLOADS))

    def new_result(self, owner: Path | None, command: str) -> Path:
        """Return a free folder for a result, in a district's folder or at the top. It is not made."""
        folder = self._free((owner or self.root) / RESULTS, f"{datetime.now():%Y-%m-%d-%H%M%S}-{command}")
        self._promised.add(folder)
        return folder

    def _free(self, parent: Path, name: str, taken: tuple[str, ...] = ()) -> Path:
        paths = (parent / (name if number == 1 else f"{name}-{number}") for number in count(1))
        free = (one for one in paths if one.name.casefold() not in taken and one not in self._promised)
        return self.inside(next(one for one in free if not os.path.lexists(one)))
