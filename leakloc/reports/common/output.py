"""Saving results: whole or not at all, never over an input, and never at the cost of a file of the user's.

`result.json` lists the files saved with it and their checksums. That is how a later run tells an earlier run's file,
which it may remove, from one that the user made or edited, which it keeps as `NAME.earlier.EXT`.
"""

import dataclasses
import hashlib
import itertools
import json
import math
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import date, time
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leakloc.errors import InputError, OutputError, explain_os_error
from leakloc.messages import say, translated
from leakloc.reports.common.staging import REPLACED, clear_leftovers, staging_folder
from leakloc.version import __version__

RESULT = "result.json"
REPORT = "report.html"
CREW_SHEET = "crew.html"
WORKBOOK = "results.xlsx"
ARCHIVE_SUFFIX = ".leakloc"  # of the file that `load` reads, which is of no use to anything else
ARCHIVE = "result" + ARCHIVE_SUFFIX
_VERSIONED_PACKAGES = ("epyt", "deap", "numpy", "scipy", "pandas")

Content = bytes | str  # text is saved as UTF-8, with its line ends as they are


@dataclass(frozen=True)
class InputFile:
    role: str
    path: Path | None  # None for what was given in memory
    sha256: str


def describe_inputs(**sources: object) -> tuple[InputFile, ...]:
    """Return checksums of what a job read, by role: files, folders, DataFrames, bytes, or lists and dicts of them."""
    return tuple(found for role, source in sources.items() for found in _describe(role, source))


def _describe(role: str, source: object) -> Iterator[InputFile]:
    if isinstance(source, str | os.PathLike):
        # Unlike Path's own, these tests do not raise on text that is too long to be a path, such as a list of IDs.
        book = os.fspath(source).rpartition("#")[0]  # book.xlsx#Sheet
        path = Path(book if os.path.isfile(book) and not os.path.exists(source) else source).absolute()  # noqa: PTH110, PTH113
        for file in sorted(path.iterdir()) if os.path.isdir(path) else [path]:  # noqa: PTH112
            if os.path.isfile(file):  # noqa: PTH113
                with suppress(PermissionError):  # Excel's lock files
                    yield InputFile(role, file, _checksum(file))
    elif isinstance(source, pd.DataFrame | pd.Series):
        cells = pd.util.hash_pandas_object(source).to_numpy().tobytes()
        yield InputFile(role, None, hashlib.sha256(repr(list(source.axes[-1])).encode() + cells).hexdigest())
    elif isinstance(source, bytes):
        yield InputFile(role, None, hashlib.sha256(source).hexdigest())
    elif isinstance(source, list | tuple | dict):
        for part in source.values() if isinstance(source, dict) else source:
            yield from _describe(role, part)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def jsonable(value: Any) -> Any:
    """Return plain JSON values, with messages in the reader's language. NaN and infinity become null."""
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, str):
        return str(translated(value))
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.datetime64):
        return jsonable(pd.Timestamp(value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.DataFrame):
        return jsonable((value.reset_index() if any(value.index.names) else value).to_dict("records"))
    if dataclasses.is_dataclass(value):
        return {field.name: jsonable(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping | pd.Series):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [jsonable(item) for item in value]
    return value


def json_text(value: Any) -> str:
    """Return JSON in ASCII, so that it reads the same whatever encoding a program opens it with."""
    return json.dumps(jsonable(value), indent=2, allow_nan=False) + "\n"


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _VERSIONED_PACKAGES}
    return {"leakloc": __version__, "python": platform.python_version(), **packages}


def check_destination(out: str | os.PathLike[str], names: Iterable[str] = (), sources: Sequence[object] = ()) -> None:
    """Refuse now a folder in which files of these names could not be saved later. `sources` are the job's inputs."""
    folder = Path(os.path.abspath(out))  # noqa: PTH100 (resolve() would follow a broken link)
    nearest = next((level for level in (folder, *folder.parents) if os.path.lexists(level)), None)
    if nearest is None or not nearest.exists():
        raise InputError(say("output.unreachable", place=str(nearest or folder.anchor)))
    if not nearest.is_dir():
        raise InputError(say("output.not_a_folder", place=str(nearest)))
    clear_leftovers(nearest)
    at_fault = folder
    try:
        # Only trying tells: access rights, a full disk and the letters allowed in a name differ from drive to drive.
        with staging_folder(nearest) as stage:
            (trial := stage / folder.relative_to(nearest)).mkdir(parents=True, exist_ok=True)
            for name in (names := list(names)):
                at_fault = folder / name
                (trial / name).touch()
        present = [folder / name for name in names if (folder / name).exists()]
        inputs = describe_inputs(given=sources) if present else ()
        for at_fault in present:
            _refuse_overwrite(at_fault, inputs)
            if os.access(at_fault, os.W_OK):
                at_fault.open("r+b").close()  # fails while Excel has it open
    except OSError as error:
        raise OutputError(say("output.refused", reason=explain_os_error(error, at_fault))) from error


def save_results(
    out: str | os.PathLike[str],
    command: str,
    result: Mapping[str, Any],
    files: Mapping[str, Content] | None = None,
    *,
    inputs: Sequence[InputFile] = (),
) -> list[Path]:
    """Save `result.json` and `files` in a folder, in place of an earlier run's, and return the files saved."""
    folder = Path(out)
    clear_leftovers(folder)
    contents = {name: _encode(content) for name, content in (files or {}).items()}
    record: dict[str, Any] = {
        "format": 1,
        **result,
        "command": command,
        "versions": versions(),
        "inputs": [{"role": one.role, "file": one.path and one.path.name, "sha256": one.sha256} for one in inputs],
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()},
    }
    if ARCHIVE in contents:
        del record["files"][ARCHIVE]  # its bytes depend on the library that compressed them
        record["archive"] = ARCHIVE
    earlier_command, ours = _earlier_run(folder)
    # Another command's model or table cannot pass for this run's, and may well be wanted.
    stale = [name for name in ours if earlier_command == command or name in (REPORT, WORKBOOK)]
    return _save(folder, {**contents, RESULT: _encode(json_text(record))}, inputs, stale, ours)


def save_folder(
    out: str | os.PathLike[str],
    files: Mapping[str, Content],
    *,
    inputs: Sequence[InputFile] = (),
    revised: Iterable[str] = (),
) -> list[Path]:
    """Save files in a folder without a `result.json`. A different file of the same name is kept as an earlier one,
    unless the new one is `revised` from it.
    """
    clear_leftovers(Path(out))
    ours = {name: _checksum(path) for name in revised if (path := Path(out, name)).is_file()}
    return _save(Path(out), {name: _encode(content) for name, content in files.items()}, inputs, [], ours)


def _encode(content: Content) -> bytes:
    return translated(content).encode("utf-8", "replace") if isinstance(content, str) else content


def _earlier_run(folder: Path) -> tuple[str | None, dict[str, str]]:
    """Return the command that last saved here, and the checksums that its files had."""
    try:
        record = json.loads((folder / RESULT).read_bytes())
        files = {name: checksum for name, checksum in record["files"].items() if name == Path(name).name}
        return record["command"], {RESULT: _checksum(folder / RESULT), **files}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None, {}


def _is_input(path: Path, inputs: Iterable[InputFile]) -> bool:
    # A loaded result knows only the names of its inputs.
    known = (one.path for one in inputs if one.path and one.path.is_absolute() and one.path.exists())
    return path.exists() and any(map(path.samefile, known))


def _refuse_overwrite(target: Path, inputs: Sequence[InputFile]) -> None:
    if _is_input(target, inputs):
        raise InputError(say("output.is_an_input", path=str(target)))
    if target.is_dir():
        raise InputError(say("output.is_a_folder", path=str(target)))


def _save(
    folder: Path, contents: dict[str, bytes], inputs: Sequence[InputFile], stale: list[str], ours: Mapping[str, str]
) -> list[Path]:
    for name in contents:
        _refuse_overwrite(folder / name, inputs)
    leaving: dict[str, str | None] = {}
    for name in dict.fromkeys([*stale, *contents]):
        path = folder / name
        if path.is_file() and not _is_input(path, inputs):
            disposable = (ours.get(name), hashlib.sha256(contents.get(name, b"")).hexdigest())
            try:
                is_ours = path.suffix == ARCHIVE_SUFFIX or _checksum(path) in disposable
                leaving[name] = None if is_ours else _earlier_name(path)
            except OSError as error:
                raise OutputError(say("output.unchanged", reason=explain_os_error(error))) from error
    _swap_in(folder, contents, leaving)
    saved = [folder / name for name in (*contents, *filter(None, leaving.values()))]
    return [path for path in saved if path.suffix != ARCHIVE_SUFFIX]


def _earlier_name(path: Path) -> str:
    names = (f"{path.stem}.earlier{count if count > 1 else ''}{path.suffix}" for count in itertools.count(1))
    return next(name for name in names if not path.with_name(name).exists())


def _swap_in(folder: Path, contents: Mapping[str, bytes], leaving: Mapping[str, str | None]) -> None:
    """Write everything aside, then swap by renames that are undone if one fails.

    `leaving` maps each file that must go to the name it is kept under, or to None.
    """
    made = [level for level in (folder, *folder.parents) if not level.exists()]
    moves: list[tuple[Path, Path]] = []
    at_fault = folder
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stage = stack.enter_context(staging_folder(folder))
            for name, content in contents.items():
                at_fault = folder / name
                _write_through(stage / name, content)
            gone = [
                (folder / name, folder / kept if kept else stage / (name + REPLACED)) for name, kept in leaving.items()
            ]
            for source, target in (*gone, *((stage / name, folder / name) for name in contents)):
                at_fault = folder / source.name
                moves.append((source, target))  # first, so that Ctrl-C cannot fall between a move and its record
                source.replace(target)
        except BaseException as error:
            for source, target in reversed(moves):
                if not source.exists():
                    target.replace(source)
            stack.close()
            for level in made:
                with suppress(OSError):
                    level.rmdir()
            if isinstance(error, OSError):
                raise OutputError(say("output.unchanged", reason=explain_os_error(error, at_fault))) from error
            raise


def _write_through(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network share reports a full disk only now
