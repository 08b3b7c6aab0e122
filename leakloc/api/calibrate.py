"""Make a model match the field."""

import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Literal, cast

from leakloc.api.job import job
from leakloc.api.options.calibrate import CalibrateOptions
from leakloc.api.results.calibrate import CalibrationResult
from leakloc.calibration import validation
from leakloc.calibration.changes import Changes
from leakloc.calibration.procedure import fit as fit_task
from leakloc.calibration.procedure import logger_offsets_m
from leakloc.calibration.remarks import remark_on_fit, remark_on_readings, remark_on_setup
from leakloc.calibration.task import pose
from leakloc.hydraulics.model import ModelSource, load_model
from leakloc.inference import stored
from leakloc.inference.settings import Quantities, SettingsSource, load_settings
from leakloc.inference.states.boundaries import names_to_keep
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.output import describe_inputs
from leakloc.reports.common.siting import note_siting
from leakloc.threads import one_thread


@job(CalibrateOptions)
def calibrate(
    model: ModelSource,
    pressures: Source,
    flows: Source | None = None,
    *,
    sensors: Source | None = None,
    fit: str | Iterable[str] | None = None,
    settings: SettingsSource | None = None,
    method: Literal["local", "global"] = "local",
    reading: ReadingOptions = DEFAULT_OPTIONS,
    crs: str | int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> CalibrationResult:
    """Fit a model's patterns, demands, roughness, valves, settings and logger offsets to readings.

    Args:
        model: an EPANET file, or a WNTR or EPyT model.
        pressures: a file, folder or DataFrame of pressures, tank levels and source heads.
        flows: the same for flows, unless they are a sheet beside the pressures.
        sensors: a table that maps loggers to the model's IDs.
        fit: any of patterns, demands, roughness, valves, settings and offsets. By default those of the settings, or
            all. What the readings do not determine is left alone.
        settings: a TOML file, or a dictionary with the same keys: groups, bounds, boundaries and what to hold back.
        method: "global" starts the least squares from a genetic search of the whole range, which takes longer.
        reading: units, date order and the like, where the tables do not state them.
        crs: the EPSG code of the coordinates, which puts the map's files and its background on Earth.
        seed: the same seed gives the same answer.
        progress: called with the stage, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    notes, wanted = Notes(), load_settings(settings)
    if fit is not None:
        wanted = replace(wanted, fit=cast(Quantities, fit))
    given = load_model(model, notes)
    system = None if crs is None else str(crs)
    note_siting(given.network, system, notes)
    survey = load_survey(
        given.network,
        pressures,
        flows,
        sensors=sensors,
        options=reading,
        notes=notes,
        keep_unmapped=names_to_keep(wanted),
    )
    inputs = describe_inputs(
        model=given.path or given.data,
        pressures=pressures,
        flows=flows,
        sensors=sensors,
        settings=[*([settings] if isinstance(settings, str | os.PathLike) else []), *wanted.tables],
    )
    with one_thread():
        task = pose(given, survey, wanted, reading, notes, seed=seed, is_global=method == "global")
        before = validation.residuals_of(task, given, {})
        remark_on_setup(task, notes)
        remark_on_readings(task, before, notes)
        fitted, blind = fit_task(task, progress)
        offsets_m = logger_offsets_m(task.parameters, fitted.point.values)
        after = unseen = validation.residuals_of(task, fitted.with_leaks, offsets_m)
        if blind is not fitted:
            blind_offsets_m = logger_offsets_m(task.parameters, blind.point.values)
            unseen = validation.residuals_of(task, blind.with_leaks, blind_offsets_m)
    readings = validation.readings_table(task, before, after, unseen)
    loggers = validation.loggers_table(readings, offsets_m, task.held_back.is_final)
    changes = Changes(task, fitted)
    remark_on_fit(task, fitted, changes, loggers, readings, notes)
    return CalibrationResult(
        model=fitted.model,
        changes=changes.table(),
        suspects=changes.suspects(),
        leaks=changes.leaks(),
        patterns=changes.patterns(),
        pipes=changes.pipes(),
        junctions=changes.junctions(),
        loggers=loggers,
        criteria=validation.criteria_table(readings, task.held_back.is_final),
        readings=readings,
        held_back=task.held_back.description,
        **notes.kept(),
        _name=given.name,
        _names=changes.names(),
        _stored=stored.Calibration(
            model=fitted.model,
            given_sha256=stored.checksum(given),
            offsets_m=offsets_m,
            uncertainty=changes.uncertainty(),
            settings=wanted,
            model_start=None if reading.model_start is None else str(reading.model_start),
        ),
        _settings={
            **{key: value for key, value in asdict(wanted).items() if key not in ("where", "emptied")},
            "method": method,
            "seed": seed,
        },
        _crs=system,
        _inputs=inputs,
    )
