"""A calibration as it is saved, and as a leak search takes it up again."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from leakloc.errors import InputError
from leakloc.hydraulics.model import Model, load_model
from leakloc.hydraulics.network import Network
from leakloc.inference.priors import Priors
from leakloc.inference.settings import Settings, settings_from
from leakloc.inference.states.boundaries import with_offsets
from leakloc.measurements.readings import Survey
from leakloc.messages import listing, say
from leakloc.notes import Notes

FORMAT = 1
RECORD = "calibration.json"
MODEL = "calibrated.inp"
_SHARED_SETTINGS = ("ignore", "reversed", "outlet", "transfer", "metered_demand", "leave_out")


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Standard deviations that are left after the fit, with the meanings of `Priors`."""

    resistance: float
    resistance_by_link: dict[str, float]  # where it differs
    class_resistance: float
    base_demand: float
    total_demand: float
    offsets_m: dict[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    model: Model
    given_sha256: str  # of the model that it started from
    offsets_m: dict[str, float]  # what each logger reads too high
    uncertainty: Uncertainty
    settings: Settings  # of which only the boundaries and the ignored loggers are saved
    model_start: str | None
    files: tuple[Path, ...] = ()

    def record(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "given_sha256": self.given_sha256,
            "model_start": self.model_start,
            "offsets_m": self.offsets_m,
            "settings": {key: value for key, value in asdict(self.settings).items() if key in _SHARED_SETTINGS},
            "uncertainty": asdict(self.uncertainty),
        }

    def priors(self) -> Priors:
        left, links = self.uncertainty, self.model.network.link_ids
        return Priors(
            resistance=np.array([left.resistance_by_link.get(link, left.resistance) for link in links]),
            class_resistance=left.class_resistance,
            base_demand=left.base_demand,
            total_demand=left.total_demand,
            offsets_m=left.offsets_m,
        )

    def merged_with(self, given: Settings) -> Settings:
        """Return the given settings, with the calibration's boundaries of the kinds that they lack."""
        lacking = (key for key in _SHARED_SETTINGS if not getattr(given, key) and key not in given.emptied)
        merged = {key: getattr(self.settings, key) for key in lacking}
        return replace(given, **merged, where=self.settings.where if given == Settings() else given.where)

    def corrected(self, survey: Survey, notes: Notes) -> Survey:
        if absent := sorted(self.offsets_m.keys() - {record.name for record in survey.loggers}):
            notes.warn(say("stored.absent_loggers", loggers=listing(absent)))
        return with_offsets(survey, self.offsets_m)

    def in_place_of(self, model: Model, notes: Notes) -> Model:
        """Return the calibrated model, after checking that it is a calibration of this one."""
        if model.data != self.model.data and checksum(model) != self.given_sha256:
            if not _has_same_elements(model.network, self.model.network):
                raise InputError(say("stored.other_network", model=model.name))
            notes.warn(say("stored.other_file", model=model.name))
        notes.assume(say("stored.used", count=len(self.offsets_m)))
        return self.model


def checksum(model: Model) -> str:
    return hashlib.sha256(model.data).hexdigest()


def load_calibration(folder: str | os.PathLike[str], notes: Notes) -> Calibration:
    path = Path(folder)
    path = (path.parent if path.is_file() else path) / RECORD
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(say("stored.unreadable", path=str(path), reason=error.strerror)) from error
    except ValueError as error:
        raise InputError(say("stored.damaged", path=str(path), reason=str(error))) from error
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        found = record.get("format") if isinstance(record, dict) else None
        raise InputError(say("stored.other_format", path=str(path), found=repr(found), known=FORMAT))
    try:
        left = record["uncertainty"]
        sizes = {key: _size(left[key]) for key in ("resistance", "class_resistance", "base_demand", "total_demand")}
        by_name = {
            key: {name: _size(sd) for name, sd in left[key].items()} for key in ("resistance_by_link", "offsets_m")
        }
        parts: dict[str, Any] = {
            "given_sha256": str(record["given_sha256"]),
            "offsets_m": _offsets(record["offsets_m"]),
            "uncertainty": Uncertainty(**sizes, **by_name),  # type: ignore[arg-type]
            "settings": settings_from(record["settings"], str(path), path.parent),
            "model_start": record["model_start"] and str(record["model_start"]),
        }
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(say("stored.incomplete", path=str(path), reason=str(error))) from error
    return Calibration(model=load_model(path.with_name(MODEL), notes), files=(path, path.with_name(MODEL)), **parts)


def _has_same_elements(first: Network, second: Network) -> bool:
    return set(first.node_ids) == set(second.node_ids) and set(first.link_ids) == set(second.link_ids)


def _size(value: Any) -> float:
    if not 0 <= float(value) < np.inf:
        raise ValueError(say("stored.bad_deviation", value=str(value)))
    return float(value)


def _offsets(given: Mapping[str, Any]) -> dict[str, float]:
    offsets_m = {name: float(value) for name, value in given.items()}
    if not np.isfinite(list(offsets_m.values())).all():
        raise ValueError(say("stored.bad_offset"))
    return offsets_m
