"""Change a district's model, tables and settings."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from leakloc.api.init import table_file
from leakloc.districts.editing import revised_toml
from leakloc.districts.folder import DESCRIPTION, Description, Folder, open_district
from leakloc.hydraulics.model import ModelSource, load_model
from leakloc.inference.settings import settings_from
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.pipes import street_names
from leakloc.messages import speaking
from leakloc.notes import Notes
from leakloc.options import declared, validated
from leakloc.options.files import read_toml, toml_text
from leakloc.reports.common.output import save_folder

_SETTINGS = "settings.toml"
_COLUMNS = {"sensors": ["logger", "model_id"], "streets": ["pipe", "street"]}


def configure(
    district: Folder,
    *,
    model: ModelSource | None = None,
    sensors: Source | None = None,
    streets: Source | None = None,
    settings: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    reading: ReadingOptions | None = None,
    keys: Mapping[str, Any] | None = None,
    lang: str | None = None,
) -> list[Path]:
    """Change what a district was set up with, and return the files written. The next `update` takes the changes in.

    What is left out stays as it is, and so do the comments in the TOML files. A model or a table that is replaced is
    kept beside the new one, as `NAME.earlier.EXT`.

    Args:
        district: its folder.
        model: an EPANET file, or a WNTR or EPyT model.
        sensors: a table that maps loggers to the model's IDs.
        streets: a table of `pipe` and `street`.
        settings: a TOML file in place of the district's, or a dictionary of the keys to change. None removes a key.
        reading: what the exports leave open, in place of all the district's reading options.
        keys: the keys of `district.toml` to change, such as `name`, `inflow` or `cost_per_m3`.
        lang: "en" or "fr", for the messages; by default that of LEAKLOC_LANG, or English.
    """
    with speaking(lang):
        opened = open_district(district)
        folder, described = opened.folder, opened.description
        files: dict[str, bytes | str] = {}
        changes = dict(keys or {})
        if model is not None or streets is not None:
            loaded = opened.model if model is None else load_model(model)
            street_names(loaded.network, streets or described.streets, Notes())
            if model is not None:
                changes["model"] = _name_in(folder, described.model, "model.inp")
                files[changes["model"]] = loaded.data
        for key, source in (("sensors", sensors), ("streets", streets)):
            if source is not None:
                changes[key], content = table_file(key, source, _COLUMNS[key], reading or described.reading)
                files[changes[key]] = content
        if settings is not None:
            changes["settings"] = _name_in(folder, described.settings, _SETTINGS)
            files[changes["settings"]] = _settings_text(described.settings, settings, folder)
        if reading is not None:
            changes["reading"] = {
                name: None if (value := getattr(reading, name)) == one.default else value
                for name, one in declared(ReadingOptions).items()
            }
        path = folder / DESCRIPTION
        files[DESCRIPTION] = text = revised_toml(toml_text(path), changes)
        validated(Description, tomllib.loads(text), str(path), folder)
        revised = [DESCRIPTION, *([changes["settings"]] if isinstance(settings, Mapping) else [])]
        return save_folder(folder, files, revised=revised)


def _name_in(folder: Path, path: Path | None, usual: str) -> str:
    """Return the name to write a file under. One kept elsewhere may serve other districts, and is left alone."""
    return path.name if path and path.parent == folder else usual


def _settings_text(own: Path | None, given: str | os.PathLike[str] | Mapping[str, Any], folder: Path) -> str:
    source = own if isinstance(given, Mapping) else Path(given)
    keys, text = (read_toml(source), toml_text(source)) if source else ({}, "")
    if source and source.parent != folder:  # its tables are found beside it
        named = {name: table for name in ("billing", "roughness") if isinstance(table := keys.get(name), dict)}
        moved = {name: (source.parent / str(one["table"])).resolve() for name, one in named.items() if "table" in one}
        text = revised_toml(text, {name: {"table": str(path)} for name, path in moved.items()})
    if isinstance(given, Mapping):
        text = revised_toml(text, given)
    settings_from(tomllib.loads(text), str(source or _SETTINGS), folder)
    return text
