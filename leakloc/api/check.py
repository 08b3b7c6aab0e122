"""What was read from a model and its readings, and what is wrong with them."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.check import CheckOptions
from leakloc.api.results.check import CheckResult
from leakloc.arrays import Floats
from leakloc.errors import HydraulicError, InputError, LeaklocError
from leakloc.hydraulics.epanet.diagnosis import check_hydraulics
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import initial_state
from leakloc.hydraulics.model import Model, ModelSource
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.nodal import nodal_refusal, solve_nodal
from leakloc.hydraulics.sensitivity import Probe, Probes
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.drafting.draft import draft_settings
from leakloc.inference.settings import SettingsSource
from leakloc.inference.setup import load_setup
from leakloc.inference.states.boundaries import Boundaries
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing.units import FLOW_NAMES
from leakloc.measurements.quality.plausibility import warn_of_doubts
from leakloc.measurements.readings import FLOW_KINDS, LoggerRecord, Readings, Sensor, Survey
from leakloc.measurements.survey import NoUsableReadingsError, load_survey
from leakloc.messages import joined, say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.output import InputFile, describe_inputs, save_folder

if TYPE_CHECKING:
    from leakloc.api.results.calibrate import CalibrationResult


_MAX_COMPARED_ROWS = 48
_NODAL_TOLERANCE_M = 0.01


@job(CheckOptions)
def check(
    model: ModelSource,
    pressures: Source | None = None,
    *,
    flows: Source | None = None,
    baseline: Source | None = None,
    baseline_flows: Source | None = None,
    sensors: Source | None = None,
    settings: SettingsSource | None = None,
    calibration: "str | os.PathLike[str] | CalibrationResult | None" = None,
    draft_settings: str | os.PathLike[str] | None = None,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> CheckResult:
    """Read and solve a model, and read any readings as `locate` would. Only what cannot be read at all raises.

    Args:
        model: an `.inp` file, or a WNTR or EPyT model.
        pressures: pressures, levels and heads; or a workbook or folder that holds all the tables.
        flows: flows by link, reservoir or `inflow`.
        baseline: pressures from an earlier period.
        baseline_flows: flows from that period.
        sensors: a table or dict that maps loggers to the model's IDs, or the nodes of columns without headings.
        settings: a TOML file or a dictionary of logged boundaries and loggers to ignore, as for `calibrate`.
        calibration: the result of `calibrate`, or its folder: a model, offsets, uncertainties and boundaries.
        draft_settings: a TOML file in which to write the settings that the readings suggest, each with its reason.
            An earlier file of that name is kept beside it.
        reading: what the tables leave open, such as their units.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    notes = Notes()
    setup = load_setup(model, settings, calibration, notes)
    loaded = setup.model
    tables = {"flows": flows, "baseline": baseline, "baseline_flows": baseline_flows, "sensors": sensors}
    progress(say("check.stage_reading"), 0, 3)
    survey, records = _read(loaded.network, pressures, tables, setup.reading(reading), notes)
    inputs = describe_inputs(**setup.sources, pressures=pressures, **tables)
    drafted = [] if draft_settings is None else _draft(loaded, survey, Path(draft_settings), inputs, notes)
    boundaries = None
    if survey and not setup.is_plain:
        boundaries = setup.boundaries(survey, notes)
        loaded, survey, records = boundaries.model, boundaries.survey, _set_aside(records, survey, boundaries.survey)
    progress(say("check.stage_solving"), 1, 3)
    # Until demands are calibrated, a transfer may bring a zone more than it takes, which is no fault of the model.
    solves, findings = _solve(setup.model if boundaries and boundaries.transfers else loaded, notes)
    progress(say("check.stage_comparing"), 2, 3)
    compared = _compare(loaded, survey.current, boundaries, notes) if survey else None
    progress(say("check.stage_comparing"), 3, 3)
    return CheckResult(
        solves=solves,
        model=_model_facts(loaded),
        loggers=_logger_table(records, compared),
        readings=_frame(survey.current) if survey else None,
        baseline=_frame(survey.baseline) if survey and survey.baseline else None,
        **notes.kept(),
        _reasons=tuple(record.reason for record in records),
        _findings=(*findings, *drafted),
        _network=loaded.network,
        _sensors=survey.current.sensors if survey else (),
        _simulated=_frame(compared[1]) if compared else None,
        _inputs=inputs,
    )


def _read(
    network: Network, pressures: Source | None, tables: dict[str, Any], options: ReadingOptions, notes: Notes
) -> tuple[Survey | None, tuple[LoggerRecord, ...]]:
    if pressures is None and all(table is None for table in tables.values()):
        return None, ()
    try:
        survey = load_survey(network, pressures, **tables, options=options, notes=notes, keep_unmapped=True)
    except NoUsableReadingsError as error:
        notes.warn(say("check.no_logger_usable"))
        return None, error.loggers
    return survey, survey.loggers


def _draft(model: Model, survey: Survey | None, path: Path, inputs: tuple[InputFile, ...], notes: Notes) -> list[str]:
    """Write the settings that the survey suggests, and return sentences on what was written."""
    if survey is None:
        raise InputError(say("draft.needs_readings"))
    if path.suffix.lower() != ".toml":
        raise InputError(say("draft.not_toml", path=str(path)))
    if any(one.path and path.exists() and path.samefile(one.path) for one in inputs):
        raise InputError(say("draft.is_an_input", path=str(path)))
    draft = draft_settings(model, survey, notes)
    _, *kept = save_folder(path.parent, {path.name: draft.text()})
    saved = joined(say("draft.saved", path=str(path)), draft.summary())
    return [saved, *(say("draft.earlier_kept", name=one.name) for one in kept)]


def _set_aside(records: tuple[LoggerRecord, ...], read: Survey, kept: Survey) -> tuple[LoggerRecord, ...]:
    """Return the records, with the loggers that the settings ignore or impose marked as unused."""
    gone = {(sensor.name, sensor.kind) for sensor in set(read.current.sensors) - set(kept.current.sensors)}
    reason = say("check.set_aside_by_settings")
    return tuple(
        replace(one, status="unused", reason=reason) if (one.name, one.kind) in gone else one for one in records
    )


def _solve(model: Model, notes: Notes) -> tuple[bool, list[str]]:
    """Return whether the model solves, and sentences on how it does."""
    try:
        faults = check_hydraulics(model, notes)
    except HydraulicError as error:
        return False, [say("check.model_does_not_solve", reason=error.message)]
    if unbalanced := [fault.sentence for fault in faults if fault.kind == "unbalanced"]:
        return False, [say("check.model_does_not_solve", reason=unbalanced[0])]
    if model.network.times.duration_s > DAY_S:
        verdict = say("check.first_day_solves_with_warnings" if faults else "check.first_day_solves")
    else:
        verdict = say("check.model_solves_with_warnings" if faults else "check.model_solves")
    return True, [verdict, _second_opinion(model, notes)]


def _second_opinion(model: Model, notes: Notes) -> str:
    network = model.network
    if refusal := nodal_refusal(network):
        return say("check.no_second_opinion", reason=refusal)
    try:
        nodal = solve_nodal(network, 0)
        with Solver(model) as solver:
            gaps_m = np.abs(solver.solve(initial_state(network, 0)).head_m - nodal.head_m)
    except LeaklocError as error:
        return say("check.no_second_opinion", reason=error.message)
    if gaps_m.max() > _NODAL_TOLERANCE_M:
        notes.warn(say("check.solvers_differ", gap_m=float(gaps_m.max()), node=network.node_ids[gaps_m.argmax()]))
    return say("check.second_opinion", count=nodal.iterations, gap_mm=float(gaps_m.max() * 1e3))


def _compare(
    model: Model, readings: Readings, boundaries: Boundaries | None, notes: Notes
) -> tuple[Readings, Readings] | None:
    """Return the first day of the readings, and the same from the model running freely."""
    network = model.network
    count = int(np.searchsorted(readings.model_time_s, readings.model_time_s[0] + DAY_S))
    measured = readings.rows(np.arange(0, count, -(-count // _MAX_COMPARED_ROWS)))
    probes = Probes(network, [_probe(sensor) for sensor in readings.sensors])

    def demand_m3s(time_s: int) -> Floats:
        state = initial_state(network, time_s)
        return (boundaries.without_backflow(state) if boundaries else state).demand_m3s

    try:
        with Simulator(model) as simulator:
            solutions = simulator.run(measured.model_time_s, demand_m3s=demand_m3s)
    except HydraulicError as error:
        notes.warn(say("check.not_compared", reason=error.message))
        return None
    datum_m = [network.elevation_m[one.index] if one.kind in ("pressure", "level") else 0 for one in readings.sensors]
    values = np.array([probes.read(solution) for solution in solutions]) - datum_m
    values[[not solution.balanced for solution in solutions]] = np.nan
    warn_of_doubts(network, measured, values, notes)
    return measured, Readings(measured.sensors, measured.times, measured.model_time_s, values)


def _probe(sensor: Sensor) -> Probe:
    if sensor.kind == "pressure" or sensor.kind == "level":
        return "head", sensor.index
    return sensor.kind, sensor.index


def _frame(readings: Readings) -> pd.DataFrame:
    is_flow = np.array([sensor.kind in FLOW_KINDS for sensor in readings.sensors])
    names = [
        f"{sensor.name} ({'m3/h' if flow else 'm'})" for sensor, flow in zip(readings.sensors, is_flow, strict=True)
    ]
    return pd.DataFrame(readings.values * np.where(is_flow, HOUR_S, 1), readings.times, names, copy=False)


def _logger_table(records: tuple[LoggerRecord, ...], compared: tuple[Readings, Readings] | None) -> pd.DataFrame:
    means: dict[tuple[str, str, str], dict[str, float]] = {}
    if compared:
        measured, simulated = compared
        for sensor, ours, models in zip(measured.sensors, measured.values.T, simulated.values.T, strict=True):
            if (both := ~np.isnan(ours + models)).any():
                means["current", sensor.name, sensor.kind] = {
                    "first_day_mean": _as_written(sensor, ours[both]),
                    "model_mean": _as_written(sensor, models[both]),
                }
    rows = [asdict(record) | means.get((record.period, record.name, record.kind), {}) for record in records]
    return pd.DataFrame(rows, columns=[*LoggerRecord.__annotations__, "first_day_mean", "model_mean"])


def _as_written(sensor: Sensor, values: Floats) -> float:
    return float((values.mean() - sensor.shift_m) / sensor.scale)


def _model_facts(model: Model) -> dict[str, Any]:
    network = model.network
    times = network.times
    day_s = np.arange(0, max(times.duration_s, 1), max(times.pattern_step_s, 1))
    return {
        "name": model.name,
        "junctions": network.junction_count,
        "reservoirs": len(network.reservoirs),
        "tanks": len(network.tanks),
        "pipes": int(network.is_pipe.sum()),
        "pumps": int((network.link_kind == LinkKind.PUMP).sum()),
        "valves": int((network.link_kind > LinkKind.PUMP).sum()),
        "length_m": float(network.length_m.sum()),
        "mean_demand_m3h": float(network.demand_m3s(day_s).sum() * HOUR_S),
        "flow_unit": FLOW_NAMES[network.units.flow],
        "pressure_unit": network.units.pressure,
        "head_loss": network.headloss,
        "duration_h": times.duration_s / HOUR_S,
        "start_clock_h": times.start_clock_s / HOUR_S,
        "pressure_dependent": network.pressure_dependence is not None,
        "nodes_without_coordinates": int(np.isnan(network.coordinates).any(axis=1).sum()),
    }
