"""The options that mean the same in several jobs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from leakloc.errors import InputError
from leakloc.messages import option, say
from leakloc.options import Flag, WrongValueError
from leakloc.options.fields import typed_number


def paths(words: Sequence[str]) -> Path | list[Path]:
    return Path(words[0]) if len(words) == 1 else [Path(word) for word in words]


def numbers_by_name(words: Sequence[str], name: str, example: str) -> dict[str, float]:
    """Return what was typed as NAME=NUMBER for the option `name`."""
    numbers: dict[str, float] = {}
    for word in words:
        key, _, text = (part.strip() for part in word.rpartition("="))
        if not key or isinstance(value := typed_number(text), str):
            raise InputError(say("options.not_name_and_number", name=option(name), text=word, example=example))
        if key in numbers:
            raise InputError(say("options.named_twice", name=option(name), text=key))
        numbers[key] = value
    return numbers


def file_or_keys(source: object) -> object:
    if source is not None and not isinstance(source, str | os.PathLike | Mapping):
        raise WrongValueError(say("options.a_settings_file"))
    return source


def _a_folder(given: object) -> object:
    if not isinstance(given, str | os.PathLike):
        raise WrongValueError(say("options.a_path"))
    return given


def _folders(given: object) -> object:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    return ([_a_folder(one) for one in given] if is_many else None) or _a_folder(given)  # type: ignore[attr-defined]


# Models, tables and lists of IDs come in many forms, which their readers check.
ModelFile = Annotated[Any, Flag("MODEL.inp", positional=True)]
Table = Annotated[Any, Flag("FILE")]
Tables = Annotated[Any, Flag("FILE", gather=paths)]
PressureTables = Annotated[Any, Flag("PRESSURES", positional=True, gather=paths)]
FlowTables = Annotated[Any, Flag("FLOWS", positional=True, gather=paths)]
Names = Annotated[Any, Flag("A,B")]
NamesOrTable = Annotated[Any, Flag("FILE|A,B,C")]
SettingsFile = Annotated[Any, AfterValidator(file_or_keys), Flag("FILE.toml", names=("--settings",))]
CalibrationFolder = Annotated[Any, Flag("DIR")]
DistrictFolder = Annotated[Any, AfterValidator(_a_folder), Flag("DIR", positional=True)]
Districts = Annotated[Any, AfterValidator(_folders), Flag("DIR", positional=True, gather=paths)]
