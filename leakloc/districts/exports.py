"""Reading the files that a district is given, and those that have come into its folder of exports."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from leakloc.districts.folder import District
from leakloc.errors import InputError
from leakloc.measurements.files.sources import SUFFIXES, Sheet
from leakloc.measurements.mapping import Mapper
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.parsing.times import Context
from leakloc.measurements.parsing.units import FLOW, HEAD
from leakloc.measurements.parsing.words import role_of
from leakloc.measurements.periods import chosen_span
from leakloc.measurements.series import read_sheets
from leakloc.messages import say
from leakloc.notes import Notes

Export = tuple[bool, Channel]  # whether it is a flow, and the series


def read_exports(sheets: Iterable[Sheet], options: ReadingOptions, notes: Notes) -> list[Export]:
    """Return every series. Sheets are read one by one, so that none depends on what was given beside it."""
    found = []
    for sheet in sheets:
        role, read_once = role_of(sheet.name), replace(sheet, read=cache(sheet.read))
        if role == "sensors" or not read_once.read().height:
            continue
        for channel in read_sheets([read_once], Context(options, notes)):
            if channel.kind != "dated":
                raise InputError(say("district.undated", where=sheet.where))
            if not channel.heading:
                raise InputError(say("district.no_headings", where=sheet.where))
            is_said = role in ("flows", "baseline_flows") or channel.quantity == "flow"
            found.append((channel.unit in FLOW or (is_said and channel.unit not in HEAD), channel))
    return found


def within_period(exports: list[Export], options: ReadingOptions, notes: Notes) -> list[Export]:
    """Return the readings from the options' `start` to their `end`."""
    channels = chosen_span(options).cut([channel for _, channel in exports], notes)
    return [(is_flow, channel) for (is_flow, _), channel in zip(exports, channels, strict=True)]


def refuse_foreign(district: District, exports: list[Export], known: Collection[str]) -> None:
    """Raise if these series are of another district: none is `known`, and none names an element of the model."""
    mapper = Mapper(district.model.network, None, district.description.reading, Notes())
    if exports and not any(one.name in known or mapper.map(one).is_mapped for _, one in exports):
        raise InputError(say("district.foreign", where=exports[0][1].where, name=district.description.name))


def new_files(folder: Path | None, seen: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """Return the size and time of each table under a folder that is not as it was seen, the oldest first."""
    if folder is None:
        return {}
    if not folder.is_dir():
        raise InputError(say("district.no_exports_folder", folder=str(folder)))
    tables = [path for path in folder.rglob("*") if path.suffix.casefold() in SUFFIXES and path.is_file()]
    states = {
        path.relative_to(folder).as_posix(): path.stat() for path in tables if not path.name.startswith(("~$", "."))
    }
    marks = sorted(([state.st_mtime_ns, state.st_size], name) for name, state in states.items())
    return {name: mark for mark, name in marks if seen.get(name) != mark}
