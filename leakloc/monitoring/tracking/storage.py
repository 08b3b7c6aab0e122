"""A tracker's state as NumPy arrays and JSON in one archive. Reading it runs no code."""

import io
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any
from zipfile import BadZipFile

import numpy as np
from scipy import sparse

from leakloc.errors import InputError
from leakloc.messages import say

_VERSION = 1
_RETIRED_FIELDS = ("has_known_end",)  # which earlier states hold


def packed(state: object) -> bytes:
    """Return an archive of dataclasses, named tuples, arrays and what JSON holds."""
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, sparse.csr_array):
            return {"sparse": plain([value.data, value.indices, value.indptr]), "shape": [*map(int, value.shape)]}
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = [one.name for one in fields(value)] if is_dataclass(value) else value._fields
            return {"class": type(value).__name__, "fields": {name: plain(getattr(value, name)) for name in names}}
        if isinstance(value, dict):
            return {"dict": {key: plain(one) for key, one in value.items()}}
        if isinstance(value, list | tuple):
            return [plain(one) for one in value]
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps({"version": _VERSION, "state": plain(state)})
    np.savez(archive := io.BytesIO(), json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return archive.getvalue()


def unpacked(data: bytes, classes: Mapping[str, Any]) -> Any:
    """Return what `packed` was given, which may hold only these classes."""

    def built(value: Any) -> Any:
        match value:
            case list():
                return [built(one) for one in value]
            case {"array": name}:
                return archive[name]
            case {"sparse": parts, "shape": shape}:
                return sparse.csr_array(tuple(built(parts)), shape=tuple(shape))
            case {"class": name, "fields": values}:
                return classes[name](**{key: built(one) for key, one in values.items() if key not in _RETIRED_FIELDS})
            case {"dict": values}:
                return {key: built(one) for key, one in values.items()}
        return value

    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            saved = json.loads(archive["json"].tobytes())
            if saved["version"] == _VERSION:
                return built(saved["state"])
    except (BadZipFile, EOFError, KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(say("tracking.damaged_state")) from error
    raise InputError(say("tracking.newer_state"))
