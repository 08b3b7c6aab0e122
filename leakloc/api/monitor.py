"""A district's night flow, its daily losses and an alarm for each new leak."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.monitor import MonitorOptions
from leakloc.api.results.monitor import MonitorResult
from leakloc.errors import HydraulicError, InputError
from leakloc.hydraulics.model import Model, ModelSource
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.priors import Priors
from leakloc.inference.settings import SettingsSource, load_settings
from leakloc.inference.setup import ModelSetup, load_setup
from leakloc.inference.states.boundaries import Boundaries, imposed_meters, names_to_keep
from leakloc.inference.states.spans import is_left_out
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing.units import HEAD
from leakloc.measurements.pipes import street_names
from leakloc.measurements.readings import FLOW_KINDS, Readings
from leakloc.measurements.series import TimeSeries, read_series
from leakloc.measurements.survey import load_survey
from leakloc.messages import joined, listing, option, say
from leakloc.monitoring.alarms import FlowHistory, find_alarms
from leakloc.monitoring.coverage import check_span, note_coverage
from leakloc.monitoring.inflow import Meter, net_inflow
from leakloc.monitoring.meters import (
    assumed_unit,
    flow_columns,
    pick_meters,
    stored_volumes,
    volumes_inside,
    warn_of_wrong_unit,
    without_spikes,
)
from leakloc.monitoring.night import daily_losses, night_day_factors, night_hours
from leakloc.monitoring.periods import accounted_for, survey_around
from leakloc.monitoring.tracking import Tracker
from leakloc.monitoring.tracking.tables import daily_flows_m3h, leak_table
from leakloc.notes import Notes, Progress, no_progress
from leakloc.progress import portion
from leakloc.reports.common.gis import with_degrees
from leakloc.reports.common.output import InputFile, describe_inputs
from leakloc.reports.common.siting import note_siting

if TYPE_CHECKING:
    from leakloc.api.results.calibrate import CalibrationResult
    from leakloc.api.results.locate import LocateResult


@job(MonitorOptions)
def monitor(
    flows: Source,
    *,
    inflow: str | Sequence[str] | None = None,
    outflow: str | Sequence[str] | None = None,
    levels: Source | None = None,
    tank_areas_m2: Mapping[str, float] | None = None,
    night: str = MonitorOptions.night,
    night_use_m3h: float = 0.0,
    night_day_factor_h: float | None = None,
    leak_exponent: float = 1.0,
    model: ModelSource | None = None,
    pressures: Source | None = None,
    sensors: Source | None = None,
    settings: SettingsSource | None = None,
    calibration: "str | os.PathLike[str] | CalibrationResult | None" = None,
    streets: Source | None = None,
    crs: str | int | None = None,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    skip_old_searches: bool = False,
    seed: int = 0,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> MonitorResult:
    """Follow a district's net inflow, and raise an alarm for each sudden rise and each spell of slow growth.

    Args:
        flows: a table of times and flows, at least hourly.
        inflow: the columns that flow into the district; not needed if there is only one.
        outflow: the columns that flow out of it.
        levels: a table of the levels of the district's tanks, if they are not among the flows.
        tank_areas_m2: the area of each tank, by its column; not needed with a model.
        night: the hours in which the minimum night flow is sought.
        night_use_m3h: customers' legitimate use at night.
        night_day_factor_h: a day's loss over a night hour's; by default from the pressures, or else 24.
        leak_exponent: how the district's leakage follows pressure, for that factor.
        model: gives the tanks' shapes. With `pressures`, all leaks are followed on it, and alarms get a search.
        pressures: loggers' readings over the same time.
        sensors: maps loggers and meters to the model's IDs.
        settings: a TOML file or a dictionary of logged boundaries and loggers to ignore, as for `calibrate`.
        calibration: the result of `calibrate`, or its folder: a model, offsets, uncertainties and boundaries.
        streets: a table of pipes and their streets, for the searches.
        crs: the model's coordinate system, such as EPSG:2154, which puts the leaks and zones on Earth.
        reading: settles what the tables leave open, such as the unit of flow.
        skip_old_searches: whether to make no search after an old alarm that a followed leak accounts for.
        seed: of the leak searches.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    hours = night_hours(night)
    notes = Notes()
    setup = None if model is None and calibration is None else load_setup(model, settings, calibration, notes)
    tables = {"flows": flows, "levels": levels, "pressures": pressures, "sensors": sensors, "streets": streets}
    inputs = describe_inputs(**tables, **(setup.sources if setup else {}))
    series = read_series(flows, options=reading, notes=notes)
    if spans := (setup.settings if setup else load_settings(settings)).leave_out:
        series = replace(series, frame=series.frame.mask(is_left_out(series.frame.index, list(series.frame), spans)))
    meters = pick_meters(series, inflow, outflow, reading, notes)
    check_span(meters, series)
    loaded = setup.model if setup else None
    doubted = warn_of_wrong_unit(meters, loaded.network, notes) if loaded else []
    boundaries, system = None, None if crs is None else str(crs)
    if setup and pressures is not None:
        inner = [] if doubted else flow_columns(series, setup.model.network, reading)
        boundaries = _on_model(setup, pressures, series, meters, inner, sensors, setup.reading(reading), notes)
        street_names(setup.model.network, streets, Notes())  # a wrong table is an error now, not a warning per alarm
        note_siting(setup.model.network, system, notes)
    elif unused := [
        name
        for name, value in {"streets": streets, "crs": crs, "settings": None if spans else settings}.items()
        if value is not None
    ]:
        notes.warn(say("monitor.only_for_searches", names=listing(map(option, unused)), count=len(unused)))
    readings = boundaries.survey.current if boundaries else None
    turned = setup.settings.reversed if setup else ()
    on_links = [replace(meter, sign=-meter.sign) if meter.name in turned else meter for meter in meters]
    tanks = _tank_volumes(series, levels, tank_areas_m2 or {}, loaded, readings, on_links, reading, notes)
    following = portion(progress, 0, 0.1 if boundaries else 1)
    history = find_alarms(net_inflow(meters, list(tanks.values())), hours, following)
    factors_h = night_day_factor_h or _factors_h(pressures, readings, hours, leak_exponent, reading, notes)
    days = daily_losses(history.flow_m3s, hours, night_use_m3h / HOUR_S, factors_h)
    note_coverage(history, days, series, night_use_m3h, notes)
    searches: tuple[LocateResult | None, ...] = ()
    tracker = Tracker()
    if setup and boundaries:
        if doubted:
            boundaries = _without_meters(boundaries, doubted, notes)
        tracker.advance(boundaries, notes, setup.priors, portion(progress, 0.1, 0.8))
        locating = portion(progress, 0.8, 1)
        daily_m3h = daily_flows_m3h(tracker.leaks(), tracker.resumes_at)
        spared = accounted_for(history.alarms, daily_m3h) if skip_old_searches else []
        if spared:
            notes.assume(say("monitor.alarms_accounted_for", alarms=listing(spared, 30), count=len(spared)))
        searches = _searches(boundaries, setup.priors, history, spared, streets, crs, seed, inputs, notes, locating)
    leaks = leak_table(tracker.leaks())
    return MonitorResult(
        **_tables(history),
        days=days,
        searches=searches,
        leaks=with_degrees(leaks, boundaries.model.network, system) if boundaries else leaks,
        leak_flows_m3h=daily_flows_m3h(tracker.leaks(), tracker.resumes_at),
        _model=boundaries.model if boundaries else None,
        _crs=system,
        **notes.kept(),
        _settings={
            "inflow": [meter.name for meter in meters if meter.sign > 0],
            "outflow": [meter.name for meter in meters if meter.sign < 0],
            "tanks": list(tanks),
            "night": night,
            "night_use_m3h": night_use_m3h,
            "night_day_factor_h": night_day_factor_h,
            "leak_exponent": leak_exponent,
            "seed": seed,
        },
        _assumed_unit=assumed_unit(meters),
        _inputs=inputs,
    )


def _on_model(
    setup: ModelSetup,
    pressures: Source,
    series: TimeSeries,
    meters: list[Meter],
    inner: list[str],
    sensors: Source | None,
    options: ReadingOptions,
    notes: Notes,
) -> Boundaries:
    """Return the loggers, the district's meters and those within it, tied to the model."""
    names = [meter.name for meter in meters]
    others = [name for name in dict.fromkeys([*imposed_meters(setup.settings), *inner]) if name in series.frame]
    if others := [name for name in others if name not in names]:
        meters = [*meters, *pick_meters(series, others, None, options, Notes())]
    flows = pd.DataFrame({f"{meter.name} (m3/h)": HOUR_S * meter.flow_m3s for meter in meters}).rename_axis("time")
    if options.time_zone:
        flows = flows.tz_localize(options.time_zone, ambiguous="NaT", nonexistent="NaT").loc[lambda x: x.index.notna()]
    options, names = replace(options, column_order="typed"), [*names, *inner, *names_to_keep(setup.settings)]
    network = setup.model.network
    survey = load_survey(network, pressures, flows, None, None, sensors, options, notes, keep_unmapped=names)
    return Boundaries(setup.model, survey) if setup.is_plain else setup.boundaries(survey, notes)


def _tank_volumes(
    flows: TimeSeries,
    levels: Source | None,
    areas_m2: Mapping[str, float],
    model: Model | None,
    readings: Readings | None,
    meters: list[Meter],
    options: ReadingOptions,
    notes: Notes,
) -> dict[str, pd.Series]:
    table = flows if levels is None else read_series(levels, role="levels", options=options, notes=notes)
    volumes = stored_volumes(table, areas_m2, model.network if model else None, options, notes)
    if levels is not None and (unsized := [name for name in table.frame if name not in volumes]):
        lacking = say("monitor.no_tank_area", where=table.where, names=listing(unsized))
        if not volumes:
            raise InputError(joined(lacking, say("monitor.give_tank_area", tank=unsized[0])))
        notes.warn(joined(lacking, say("monitor.unsized_tanks_left_out", count=len(unsized))))
    if not volumes and model and readings:
        volumes = volumes_inside(model.network, readings, meters, notes)
    if volumes:
        notes.assume(say("monitor.storage_taken_off", names=listing(volumes)))
    return volumes


def _factors_h(
    pressures: Source | None,
    readings: Readings | None,
    hours: list[int],
    exponent: float,
    options: ReadingOptions,
    notes: Notes,
) -> pd.Series | float:
    if pressures is None:
        notes.assume(say("monitor.same_loss_by_day"))
        return 24.0
    if readings is None:
        if options.heads:
            raise InputError(say("monitor.heads_need_model"))
        notes.assume(say("monitor.pressures_gave_factor"))
        table = _pressure_columns(read_series(pressures, role="pressures", options=options, notes=notes), notes)
    else:
        is_pressure = [sensor.kind == "pressure" for sensor in readings.sensors]
        table = pd.DataFrame(readings.values[:, is_pressure], readings.times)
    factors_h = night_day_factors(table, hours, exponent)
    if factors_h.empty:
        notes.warn(say("monitor.no_whole_day"))
        return 24.0
    notes.assume(say("monitor.factor_found", factor_h=float(factors_h.median()), exponent=exponent))
    return factors_h


def _pressure_columns(series: TimeSeries, notes: Notes) -> pd.DataFrame:
    if others := [name for name, unit in series.units.items() if unit and unit not in HEAD]:
        notes.assume(say("monitor.not_pressures", where=series.where, names=listing(others, 30)))
    return without_spikes(series.frame.drop(columns=others), notes)


def _without_meters(boundaries: Boundaries, names: list[str], notes: Notes) -> Boundaries:
    """Return the readings less meters whose unit looks wrong, which a search would explain by faults of all kinds."""
    notes.warn(say("monitor.searched_without_meters", names=listing(names)))
    readings = boundaries.survey.current
    kept = [at for at, one in enumerate(readings.sensors) if one.kind not in FLOW_KINDS or one.name not in names]
    return replace(boundaries, survey=replace(boundaries.survey, current=readings.columns(kept)))


def _searches(
    boundaries: Boundaries,
    priors: Priors,
    history: FlowHistory,
    spared: Sequence[int],
    streets: Source | None,
    crs: str | int | None,
    seed: int,
    inputs: Sequence[InputFile],
    notes: Notes,
    progress: Progress,
) -> tuple["LocateResult | None", ...]:
    """Return each alarm's search. One that fails costs a warning, and not the alarms."""
    from leakloc.api.locate import locate_survey
    from leakloc.localization.options import SearchOptions

    model, readings = boundaries.model, boundaries.survey.current
    options = SearchOptions(seed=seed, priors=priors, boundaries=replace(boundaries, outages=()))
    searches: list[LocateResult | None] = [None] * len(history.alarms)
    wanted = [(number, alarm) for number, alarm in enumerate(history.alarms, 1) if number not in spared]
    for done, (number, alarm) in enumerate(wanted):
        progress(say("monitor.stage_locating"), done, len(wanted))
        search = None
        if (survey := survey_around(alarm, history.changes, readings)) is None:
            notes.warn(say("monitor.alarm_lacks_loggers", alarm=number))
        else:
            try:
                search = locate_survey(model, survey, options, Notes(), streets=streets, crs=crs, inputs=inputs)
            except (HydraulicError, InputError) as error:
                notes.warn(say("monitor.alarm_not_located", alarm=number, reason=error.message))
        for sentence in search.warnings if search else ():
            notes.warn(say("monitor.in_a_search", warning=sentence))
        searches[number - 1] = search
    return tuple(searches)


def _tables(history: FlowHistory) -> dict[str, pd.DataFrame]:
    def table(rows: list[tuple[Any, ...]], **kinds: Any) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)

    # Rounded, so that the last digits of a sum cannot depend on how much of the file there is.
    def m3h(flow_m3s: float) -> float:
        return float(f"{HOUR_S * flow_m3s:.4g}")

    time = "datetime64[ns]"
    alarms = [(one.raised, one.start, m3h(one.flow_m3s), one.kind) for one in history.alarms]
    changes = [(one.start, m3h(one.flow_m3s), one.kind) for one in history.changes]
    drop_outs = [(one.meter, one.start, one.end) for one in history.drop_outs]
    return {
        "alarms": table(alarms, raised=time, start=time, flow_m3h=float, kind=str),
        "changes": table(changes, start=time, flow_m3h=float, kind=str),
        "drop_outs": table(drop_outs, meter=str, start=time, end=time),
        "hours": (HOUR_S * history.flow_m3s).rename_axis("time").to_frame("flow_m3h"),
    }
