"""From a model and logger readings to the pipes to search."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from leakloc.api.job import job
from leakloc.api.options.locate import LocateOptions
from leakloc.api.results.locate import LocateResult
from leakloc.errors import InputError
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.model import Model, ModelSource
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.settings import SettingsSource
from leakloc.inference.setup import load_setup
from leakloc.inference.states.boundaries import names_to_keep
from leakloc.localization.case import Workbench
from leakloc.localization.options import Method, SearchOptions
from leakloc.localization.search import search
from leakloc.measurements.crews import searched_weights
from leakloc.measurements.files.sources import Source
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.pipes import burst_weights, pipe_materials, street_names
from leakloc.measurements.readings import Survey
from leakloc.measurements.survey import load_survey
from leakloc.measurements.table import read_ids
from leakloc.measurements.valves import read_valves
from leakloc.messages import say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.output import InputFile, describe_inputs
from leakloc.reports.run import files as run_files
from leakloc.reports.run.findings import LeakFindings, span

if TYPE_CHECKING:
    from leakloc.api.results.calibrate import CalibrationResult


@job(LocateOptions)
def locate(
    model: ModelSource,
    pressures: Source,
    flows: Source | None = None,
    *,
    baseline: Source | None = None,
    baseline_flows: Source | None = None,
    sensors: Source | Sequence[str] | None = None,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    settings: SettingsSource | None = None,
    calibration: "str | os.PathLike[str] | CalibrationResult | None" = None,
    method: Method = "genetic",
    min_flow_m3h: float | None = None,
    max_flow_m3h: float | None = None,
    max_leaks: int = LocateOptions.max_leaks,
    leak_exponent: float | None = None,
    candidates: Source | Iterable[str] | None = None,
    candidate_pipes: Source | Iterable[str] | None = None,
    bursts: Source | None = None,
    searched: Source | Iterable[str] | None = None,
    miss_probability: float = LocateOptions.miss_probability,
    zone_probability: float = LocateOptions.zone_probability,
    tolerance_m: float | None = None,
    genetic: GeneticSettings | None = None,
    streets: Source | None = None,
    valves: Source | None = None,
    hydrants: Source | Iterable[str] | None = None,
    crs: str | int | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> LocateResult:
    """Find whether the readings show a leak, how large it is, and which pipes to search.

    Args:
        model: an EPANET file, a WNTR `WaterNetworkModel` or an EPyT `epanet`.
        pressures: a file or DataFrame of pressures and tank levels. A workbook may hold the other tables too.
        flows: the same for links, reservoirs or the total `inflow`.
        baseline: pressures from before the suspected leak, and `baseline_flows` the flows of that period.
        sensors: a table from logger names to model IDs, or the nodes of columns without headings.
        reading: units, clocks and formats that the tables leave open.
        settings: a TOML file or a dictionary of logged boundaries and loggers to ignore, as for `calibrate`.
        calibration: the result of `calibrate`, or its folder: a model, offsets, uncertainties and boundaries.
        method: "genetic", or for comparison "dense" or "correlation".
        min_flow_m3h: the least flow of each leak, and `max_flow_m3h` the most.
        max_leaks: the most leaks to look for.
        leak_exponent: of leak flow against pressure; 0 is a constant flow. By default 0.5, or 0 where that shows.
        candidates: the only junctions where a leak may be, and `candidate_pipes` the only pipes.
        bursts: a table of `pipe` with `bursts` or `weight`, or with one row per burst.
        searched: the pipes or streets on which a crew heard nothing, as a list or as the table that `record` takes.
        miss_probability: the chance that a crew misses a leak on a pipe that it listens to.
        zone_probability: the chance of the leak that each search zone must hold.
        tolerance_m: how far a pressure may be off for the dense method; 1.5 m by default.
        genetic: population, generations and operators.
        streets: a table of `pipe` with `street` or `material`; by default the model's comments or tags.
        valves: a table of the valves that the model lacks, by `pipe` or `node`, to show with the zone.
        hydrants: the junctions that have one, to show with the zone.
        crs: the EPSG code of the model's coordinates, which gives latitudes and longitudes, KML and GPX.
        seed: the same seed gives the same answer.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.

    Raises:
        InputError: a file or an option is wrong; the message says where, and the cure.
        HydraulicError: EPANET cannot solve the model.
    """
    notes = Notes()
    if tolerance_m is not None and method != "dense":
        notes.warn(say("locate.tolerance_unused"))
    setup = load_setup(model, settings, calibration, notes)
    tables = (pressures, flows, baseline, baseline_flows, sensors)
    unmapped = names_to_keep(setup.settings)
    survey = load_survey(setup.model.network, *tables, setup.reading(reading), notes, keep_unmapped=unmapped)
    boundaries = setup.boundaries(survey, notes)
    options = SearchOptions(
        method=method,
        seed=seed,
        min_flow_m3s=None if min_flow_m3h is None else min_flow_m3h / HOUR_S,
        max_flow_m3s=None if max_flow_m3h is None else max_flow_m3h / HOUR_S,
        max_leaks=max_leaks,
        exponent=leak_exponent,
        zone_probability=zone_probability,
        tolerance_m=tolerance_m or SearchOptions.tolerance_m,
        genetic=genetic or GeneticSettings(),
        priors=setup.priors,
        boundaries=boundaries,
    )
    options = _with_candidates(options, boundaries.model.network, candidates, candidate_pipes, bursts, notes)
    if searched is not None:
        network = boundaries.model.network
        names = street_names(network, streets, Notes())
        weights = searched_weights(network, searched, names, miss_probability, reading, notes)
        options = replace(options, pipe_weights=weights * (1 if options.pipe_weights is None else options.pipe_weights))
        if method != "genetic":
            notes.warn(say("crew.searched_unused"))
    readings = {"pressures": pressures, "flows": flows, "baseline": baseline, "baseline_flows": baseline_flows}
    lists = {"sensors": sensors, "candidates": [candidates, candidate_pipes], "bursts": bursts, "streets": streets}
    inputs = describe_inputs(**setup.sources, **readings, **lists, searched=searched, valves=valves, hydrants=hydrants)
    return locate_survey(
        boundaries.model,
        boundaries.survey,
        options,
        notes,
        streets=streets,
        valves=valves,
        hydrants=hydrants,
        crs=crs,
        inputs=inputs,
        progress=progress,
    )


run = locate  # as the command is called


def locate_survey(
    model: Model,
    survey: Survey,
    options: SearchOptions,
    notes: Notes,
    *,
    streets: Source | None = None,
    valves: Source | None = None,
    hydrants: Source | Iterable[str] | None = None,
    crs: str | int | None = None,
    inputs: Sequence[InputFile] = (),
    progress: Progress = no_progress,
) -> LocateResult:
    """Return what `locate` finds, for a model and readings that are already loaded."""
    names = street_names(model.network, streets, notes)
    known_valves = read_valves(model.network, valves, notes)
    matcher = IdMatcher(model.network.node_ids, "node")
    outlets = read_ids(() if hydrants is None else hydrants, matcher, what=say("locate.hydrant_list"), notes=notes)
    if hydrants is not None and not len(outlets):
        notes.warn(say("locate.no_hydrants"))
    with Workbench(model) as bench:
        outcome = search(bench, survey, replace(options, explain=True), notes, progress)
    assert outcome.fit is not None  # since `explain` is on
    for sentence in outcome.fit.model_faults:
        notes.warn(sentence)
    current = survey.current
    findings = LeakFindings(
        model=model,
        outcome=outcome,
        fit=outcome.fit,
        sensors=current.sensors,
        readings=current,
        period=span(current),
        baseline_period=span(survey.baseline) if survey.baseline else None,
        model_time_s=current.model_time_s[0] + (outcome.fit.times - current.times[0]).total_seconds().to_numpy(),
        sensor_rows=tuple(replace(row, place="") for row in survey.sensor_rows),
        street_names=names,
        materials=pipe_materials(model.network, streets),
        valves=known_valves,
        hydrants=tuple(dict.fromkeys(map(int, outlets))),
        crs=None if crs is None else str(crs),
        settings=_settings(options) | {"crs": crs},
    )
    run_files.note_limits(findings, notes)
    return _result(findings, notes, tuple(inputs))


def _result(findings: LeakFindings, notes: Notes, inputs: tuple[InputFile, ...]) -> LocateResult:
    outcome = findings.outcome
    tables = "leaks causes suspects streets demands residuals loggers balance convergence advice"
    shut = outcome.mismatch.links if outcome.mismatch else ()
    return LocateResult(
        verdict=outcome.verdict,
        reason=outcome.reason,
        **{name: getattr(findings, name).copy() for name in tables.split()},  # a user's edits must not reach `save`
        leak_probability=outcome.leak_probability,
        leak_start=outcome.start,
        smallest_leak_m3h=None if outcome.smallest_leak_m3s is None else outcome.smallest_leak_m3s * HOUR_S,
        closed_links=tuple(findings.network.link_ids[link] for link in shut),
        **notes.kept(),
        _findings=findings,
        _inputs=inputs,
    )


def _settings(options: SearchOptions) -> dict[str, Any]:
    return {
        "method": options.method,
        "seed": options.seed,
        "min_flow_m3h": options.min_flow_m3s and round(options.min_flow_m3s * HOUR_S, 9),
        "max_flow_m3h": options.max_flow_m3s and round(options.max_flow_m3s * HOUR_S, 9),
        "max_leaks": options.max_leaks,
        "leak_exponent": options.exponent,
        "zone_probability": options.zone_probability if options.method == "genetic" else None,
        "tolerance_m": options.tolerance_m if options.method == "dense" else None,
        "genetic": options.genetic.given(),
    }


def _with_candidates(
    options: SearchOptions,
    network: Network,
    junctions: Source | None,
    pipes: Source | None,
    bursts: Source | None,
    notes: Notes,
) -> SearchOptions:
    weights = None if bursts is None else burst_weights(network, bursts, notes)
    allowed = None
    if junctions is not None:
        matcher = IdMatcher(network.node_ids[: network.junction_count], "junction")
        allowed = _listed(junctions, matcher, network.junction_count, notes)
    if pipes is not None:
        listed = _listed(pipes, IdMatcher(network.link_ids, "pipe"), network.link_count, notes)
        weights = listed * (1.0 if weights is None else weights)
    return replace(options, junction_allowed=allowed, pipe_weights=weights)


def _listed(source: Source, matcher: IdMatcher, count: int, notes: Notes) -> np.ndarray:
    is_listed = np.isin(np.arange(count), read_ids(source, matcher, what=say("locate.candidate_list"), notes=notes))
    if not is_listed.any():
        raise InputError(say(f"locate.no_candidate_{matcher.kind}"))
    notes.assume(say(f"locate.kept_to_{matcher.kind}", count=int(is_listed.sum())))
    return is_listed
