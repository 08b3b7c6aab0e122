"""Options that are written in a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from leakloc.errors import InputError, explain_os_error
from leakloc.messages import say
from leakloc.options.fields import WrongValueError


def _nearby(given: object, info: ValidationInfo) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise WrongValueError(say("options.a_path"))
    return Path(info.context or "", given)


NearbyPath = Annotated[Path, BeforeValidator(_nearby)]  # from the folder of the file that names it


def toml_text(path: Path) -> str:
    """Return the text of a file in any of the encodings that Notepad saves in."""
    try:
        data = path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(say("settings.no_file", path=str(path))) from error
    except OSError as error:
        raise InputError(explain_os_error(error, path)) from error
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_toml(path: Path) -> dict[str, Any]:
    text = toml_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # Before Python 3.14 the error has no field for its line.
        line = found[1] if (found := re.search(r"line (\d+)", str(error))) else str(len(text.splitlines()))
        raise InputError(say("settings.not_toml", path=str(path), line=line)) from error
