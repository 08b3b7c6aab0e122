"""The one reader of models."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leakloc.errors import InputError
from leakloc.hydraulics.extraction import read_network
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.toolkit import OpenError, Project
from leakloc.notes import Notes

# A path, a `Model`, a WNTR `WaterNetworkModel` or an EPyT `epanet`; the last two are not imported for their types.
ModelSource = str | os.PathLike[str] | Any


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    data: bytes  # the user's file, untouched
    engine_data: bytes  # the same, as EPANET 2.3 takes it
    network: Network
    path: Path | None = None


def load_model(source: ModelSource, notes: Notes | None = None) -> Model:
    if isinstance(source, Model):
        return source
    path = Path(source)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    return model_from_bytes(data, path.name, notes, path)


def model_from_bytes(
    data: bytes, name: str = "model.inp", notes: Notes | None = None, path: Path | None = None
) -> Model:
    try:
        data.decode("utf-8")
        encoding = "utf-8"
    except UnicodeDecodeError:
        encoding = "cp1252"
    try:
        project = Project(data)
    except OpenError as error:
        raise InputError(f"{name}: EPANET cannot open it. {error}") from error
    try:
        return Model(name, data, data, read_network(project, encoding), path)
    finally:
        project.close()
