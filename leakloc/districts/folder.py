"""A district's folder, and the `district.toml` that describes it."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from leakloc.errors import InputError
from leakloc.hydraulics.model import Model, load_model
from leakloc.measurements.crews import MISS_PROBABILITY, Places
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions, refuse_periods
from leakloc.measurements.pipes import pipe_materials, street_names
from leakloc.messages import say
from leakloc.monitoring.night import DEFAULT_NIGHT, night_hours
from leakloc.notes import Notes
from leakloc.options import Name, Number, Several, Whole, declared, options_model, validated
from leakloc.options.crs import Crs
from leakloc.options.files import NearbyPath, read_toml

DESCRIPTION = "district.toml"
CALIBRATION = "calibration"
FORMAT = 1

Folder = str | os.PathLike[str]


@options_model
class Description:
    """The keys of `district.toml`."""

    format: Whole = FORMAT
    name: Name
    model: NearbyPath
    settings: NearbyPath | None = None
    sensors: NearbyPath | None = None
    streets: NearbyPath | None = None
    crs: Crs | None = None
    exports: NearbyPath | None = None
    inflow: Several[Name] = ()
    outflow: Several[Name] = ()
    night: str = DEFAULT_NIGHT
    cost_per_m3: Annotated[Number | None, Field(ge=0)] = None
    currency: str = ""
    zone_probability: Annotated[Number, Field(ge=0.1, le=0.999)] = 0.9
    miss_probability: Annotated[Number, Field(gt=0, le=1)] = MISS_PROBABILITY
    reading: ReadingOptions = DEFAULT_OPTIONS

    def __post_init__(self) -> None:
        night_hours(self.night)
        refuse_periods(self.reading)


@dataclass(frozen=True, eq=False)
class District:
    folder: Path
    description: Description

    def contents(self, path: Path | None) -> bytes:
        """Return the bytes of a file that the description may name."""
        if path and not path.is_file():
            raise InputError(say("district.no_file", where=str(self.folder / DESCRIPTION), path=str(path)))
        return path.read_bytes() if path else b""

    @cached_property
    def model(self) -> Model:
        return load_model(self.description.model)

    @cached_property
    def street_names(self) -> tuple[str, ...]:
        return street_names(self.model.network, self.description.streets, Notes())

    @cached_property
    def materials(self) -> tuple[str, ...]:
        return pipe_materials(self.model.network, self.description.streets)

    @cached_property
    def places(self) -> Places:
        return Places(self.model.network, self.street_names)


def is_district(folder: Folder) -> bool:
    return os.path.isfile(os.path.join(folder, DESCRIPTION))  # noqa: PTH113, PTH118 (Path's raise on a long name)


def open_district(folder: Folder) -> District:
    if not is_district(folder):
        raise InputError(say("district.not_a_district", folder=os.fspath(folder)))
    path = Path(folder, DESCRIPTION)
    keys = read_toml(path)
    if isinstance(found := keys.get("format"), int) and found > FORMAT:
        raise InputError(say("district.store_newer", path=str(path)))
    return District(path.parent, validated(Description, keys, str(path), path.parent))


def description_text(keys: Mapping[str, Any], reading: ReadingOptions) -> str:
    """Return `district.toml`, with a comment on each key. Keys that are not given are shown commented out."""
    examples = {
        "sensors": "sensors.csv",
        "streets": "streets.csv",
        "crs": "EPSG:2154",
        "outflow": [],
        "cost_per_m3": 0.5,
        "currency": "EUR",
    }
    lines = [f"format = {FORMAT}"]
    for name, option in declared(Description).items():
        if name not in ("format", "reading"):
            is_given = keys.get(name) not in (None, "", [])
            value = keys[name] if is_given else examples.get(name, option.default)
            lines += ["", f"# {say(f'district.key.{name}')}", f"{'' if is_given else '# '}{name} = {_toml(value)}"]
    lines += ["", f"# {say('district.key.reading')}", "[reading]"]
    for name, option in declared(ReadingOptions).items():
        if (value := getattr(reading, name)) != option.default:
            lines.append(f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def distinct(folders: Folder | Sequence[Folder]) -> list[Path]:
    """Return the folders, each once however it is spelt."""
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    return list({os.path.realpath(folder): Path(folder) for folder in given}.values())
