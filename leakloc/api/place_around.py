"""`place` around a search's result: where a few loggers should stand next."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leakloc.api.options.place import PlaceOptions
from leakloc.api.results.load import load
from leakloc.api.results.locate import LocateResult
from leakloc.api.results.place_around import PlaceAroundResult
from leakloc.errors import InputError
from leakloc.hydraulics.model import load_model
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.measurements.quality.gaps import is_away
from leakloc.messages import listing, option, say
from leakloc.notes import Notes, Progress
from leakloc.placement.around import AroundRequest, Round, plan_round
from leakloc.placement.outlook import Searched
from leakloc.placement.sensors import read_junctions
from leakloc.placement.sheet import logger_names, sensor_rows
from leakloc.reports.common.gis import with_degrees
from leakloc.reports.common.output import ARCHIVE, RESULT, describe_inputs
from leakloc.reports.common.siting import note_siting
from leakloc.reports.run.findings import LeakFindings

_USUAL_COUNT = 5
_KNOWN_FROM_THE_SEARCH = ("meters", "levels", "baseline", "leak_m3h", "settings", "calibration", "genetic")
_WORTHWHILE_SHARE = 0.8  # of the length that as many days would leave with the loggers where they are


def place_around(options: PlaceOptions, progress: Progress) -> PlaceAroundResult:
    notes, findings = Notes(), _findings(options.around)
    network = findings.network
    if options.model is not None and not set(load_model(options.model).network.node_ids) <= set(network.node_ids):
        raise InputError(say("around.other_model", model=findings.model.name))
    usual = PlaceOptions(around=options.around)
    if unused := [name for name in _KNOWN_FROM_THE_SEARCH if _differs(getattr(options, name), getattr(usual, name))]:
        notes.warn(say("around.options_unused", options=listing(map(option, unused))))
    if findings.outcome.verdict != "leak":
        notes.warn(say("around.leak_is_doubtful"))
    request = _request(network, options, notes)
    planned = plan_round(_searched(findings), request, notes, progress)
    notes.assume(say("around.offset", offset_m=planned.offset_m))
    notes.assume(say("around.estimates"))
    if planned.stops[-1].zone_m > _WORTHWHILE_SHARE * planned.unchanged_zone_m:
        notes.warn(say("around.little_gain"))
    rows = sensor_rows(network, findings.sensors, findings.sensor_rows)
    names = logger_names(network, planned, rows)
    folder, crs = _folder(options.around), options.crs or findings.crs
    note_siting(network, options.crs, notes)
    return PlaceAroundResult(
        sensors=tuple(dict.fromkeys(network.node_ids[stop.node] for stop in planned.stops)),
        zone_length_m=float(network.length_m[findings.zoned_pipes].sum()),
        expected_zone_length_m=planned.stops[-1].zone_m,
        loggers=with_degrees(_logger_table(findings, planned, names), network, crs),
        **notes.kept(),
        _model=findings.model,
        _leaks=findings.outcome.leaks,
        _street_names=findings.street_names,
        _crs=crs,
        _round=planned,
        _rows=rows,
        _settings={name: getattr(request, name) for name in ("count", "move", "days", "seed")},
        _inputs=describe_inputs(
            around=folder and [folder / RESULT, folder / ARCHIVE], keep=options.keep, candidates=options.candidates
        ),
    )


def _differs(given: Any, usual: Any) -> bool:
    return given is not usual and (usual is None or given != usual)


def _folder(around: object) -> Path | None:
    if not isinstance(around, str | os.PathLike):
        return None
    return Path(around) if Path(around).is_dir() else Path(around).parent


def _findings(around: Any) -> LeakFindings:
    result = load(around) if _folder(around) else around
    if not isinstance(result, LocateResult):
        raise InputError(say("around.not_a_search"))
    findings = result._findings
    if not findings.has_probabilities:
        raise InputError(say("around.no_probabilities"))
    if not findings.outcome.leaks:
        raise InputError(say("around.no_zone"))
    return findings


def _request(network: Network, options: PlaceOptions, notes: Notes) -> AroundRequest:
    if options.count is None and not options.move:
        notes.assume(say("around.usual_count", loggers=_USUAL_COUNT))
    candidates = np.arange(network.junction_count)
    if options.candidates is not None:
        candidates = np.array(read_junctions(network, options.candidates, option("candidates"), notes), dtype=int)
    return AroundRequest(
        count=options.count or options.move or _USUAL_COUNT,
        move=options.move,
        days=options.days,
        keep=read_junctions(network, options.keep, option("keep"), notes),
        candidates=candidates,
        offset_m=options.offset_m,
        seed=options.seed,
    )


def _searched(findings: LeakFindings) -> Searched:
    fit, faulty = findings.fit, {fault.sensor for fault in findings.outcome.faults}
    time_s = findings.model_time_s.astype(int)
    sensors = [sensor for sensor in findings.sensors if sensor not in faulty]
    # Levels and source heads are imposed, so the fit does not show them.
    shown = dict(zip(fit.sensors, np.isfinite(fit.measured).T, strict=True))
    is_known = np.array([shown.get(sensor, np.ones(len(time_s), dtype=bool)) for sensor in sensors])
    left = {row.element for row in findings.sensor_rows if row.end_s < findings.period[1].timestamp()}
    left -= {row.element for row in findings.sensor_rows if row.end_s >= findings.period[1].timestamp()}
    is_there = [
        own.any()
        and not is_away(time_s, own)[-1]
        and not (sensor.kind == "pressure" and findings.network.node_ids[sensor.index] in left)
        for sensor, own in zip(sensors, is_known, strict=True)
    ]
    return Searched(
        model=findings.model,
        outcome=findings.outcome,
        sensors=tuple(sensors),
        days=_days(findings.period) * is_known.mean(axis=1),
        is_there=tuple(map(bool, is_there)),
        model_time_s=time_s,
        baseline_days=_days(findings.baseline_period) if findings.baseline_period else 0.0,
        zone_probability=findings.settings["zone_probability"],
    )


def _days(period: tuple[pd.Timestamp, pd.Timestamp]) -> float:
    return ((period[1] - period[0]).total_seconds() + HOUR_S) / DAY_S


def _logger_table(findings: LeakFindings, planned: Round, names: list[str]) -> pd.DataFrame:
    network, nodes = findings.network, [stop.node for stop in planned.stops]
    at = {logger: network.node_ids[sensor.index] for logger, sensor in enumerate(planned.moved)}
    taken_from = []
    for stop in planned.stops:
        taken_from.append(at.get(stop.logger, ""))
        at[stop.logger] = network.node_ids[stop.node]
    return pd.DataFrame(
        {
            "day": [stop.day + 1 for stop in planned.stops],
            "logger": [names[stop.logger] for stop in planned.stops],
            "taken_from": taken_from,
            "node": [network.node_ids[node] for node in nodes],
            "street": [findings.street_at(node) for node in nodes],
            "x": network.coordinates[nodes, 0],
            "y": network.coordinates[nodes, 1],
            "elevation_m": network.elevation_m[nodes],
            "expected_zone_length_m": [stop.zone_m for stop in planned.stops],
        }
    )
