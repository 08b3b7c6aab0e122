"""The leaks of an earlier result, as `plan` and `step_test` take them up."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from leakloc.api.results.load import load
from leakloc.api.results.locate import LocateResult
from leakloc.api.results.plan import PlanResult
from leakloc.api.results.step_test import StepTestResult
from leakloc.errors import InputError
from leakloc.fieldwork.narrowing import MAX_LEAKS
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.measurements.files.sources import Source
from leakloc.measurements.valves import read_valves
from leakloc.messages import say
from leakloc.notes import Notes
from leakloc.reports.common.output import ARCHIVE, RESULT


def opened(result: Any) -> tuple[Any, list[Path]]:
    """Return a result that was given as itself, its folder or one of its files, and the files that hold it."""
    if not isinstance(result, str | os.PathLike):
        return result, []
    folder = Path(result) if Path(result).is_dir() else Path(result).parent
    return load(result), [folder / RESULT, folder / ARCHIVE]


def suspicion_of(result: Any, valves: Source | None, notes: Notes) -> Suspicion:
    """Return what the result holds. It has no leaks if the search gave them no probabilities."""
    if isinstance(result, LocateResult):
        findings = result._findings
        suspicion = Suspicion(
            model=findings.model,
            leaks=findings.outcome.leaks if findings.has_probabilities else (),
            zone_probability=findings.settings["zone_probability"] or 0.0,
            street_names=findings.street_names,
            crs=findings.crs,
            valves=findings.valves or read_valves(findings.network, None, notes),
            materials=findings.materials,
            hydrants=findings.hydrants,
        )
        if suspicion.leaks and result.verdict != "leak":
            notes.warn(say("plan.leak_is_doubtful"))
    elif isinstance(result, PlanResult | StepTestResult) and result._suspicion is not None:
        suspicion = result._suspicion
    else:
        raise InputError(say("plan.not_a_search"))
    if len(suspicion.leaks) > MAX_LEAKS:
        notes.assume(say("plan.largest_leaks_only", leaks=MAX_LEAKS))
    return suspicion if valves is None else replace(suspicion, valves=read_valves(suspicion.network, valves, notes))


def no_zone(result: Any) -> InputError:
    is_ranked = isinstance(result, LocateResult) and not result._findings.has_probabilities
    return InputError(say("plan.no_probabilities" if is_ranked else "plan.no_zone"))
