"""The leak search from end to end: set aside what is plainly faulty, explain the rest, and draw the conclusions."""

from dataclasses import replace

from leakloc.errors import InputError
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.cause import Cause
from leakloc.inference.states.outages import without_outages
from leakloc.inference.states.slots import pump_columns
from leakloc.localization.advice import advise, blind_pipes
from leakloc.localization.case import Case, Workbench, prepare
from leakloc.localization.conclusion import conclude
from leakloc.localization.explainer import Explainer
from leakloc.localization.fit import check_plausibility, describe_fit
from leakloc.localization.options import SearchOptions
from leakloc.localization.outcome import Outcome
from leakloc.localization.raw_checks import silent_pump_meters, spiking_loggers, stuck_loggers
from leakloc.measurements.readings import Readings, Sensor, Survey
from leakloc.messages import listing, number, say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.threads import one_thread

MAX_SENSORS = 500  # the work grows with the cube of their number
_LONGEST_S = 6 * WEEK_S
_MAX_FAULTY_SHARE = 0.2  # of the loggers: when more seem stuck or spiking, it is the model that is wrong


def search(
    bench: Workbench,
    survey: Survey,
    options: SearchOptions | None = None,
    notes: Notes | None = None,
    progress: Progress = no_progress,
) -> Outcome:
    options, notes = options or SearchOptions(), notes or Notes()
    if options.method == "genetic" and (sensors := len(survey.current.sensors)) > MAX_SENSORS:
        raise InputError(say("search.too_many_sensors", sensors=sensors, most=MAX_SENSORS))
    survey = Survey(
        _latest(survey.current, "readings", notes), survey.baseline and _latest(survey.baseline, "baseline", notes)
    )
    survey, outages = without_outages(survey, notes)
    outages += options.boundaries.outages if options.boundaries else ()
    with one_thread():
        case = prepare(bench, survey, options)
        if options.explain:
            check_plausibility(case, notes)
            _mention_disturbances(case, notes)
            if case.scaling:
                notes.assume(say("localization.demands_scaled", percent=100 * case.scaling.metered_share))
            if tanks := [bench.network.node_ids[tank] for tank in case.unlogged_tanks]:
                notes.assume(say("search.unlogged_tanks", tanks=listing(tanks), count=len(tanks)))
        if options.method == "dense":
            from leakloc.localization.baselines.dense import search_dense

            return search_dense(case, notes, progress)
        if options.method == "correlation":
            from leakloc.localization.baselines.correlation import search_correlation

            return search_correlation(case, notes, progress)
        return _search_causes(case, survey, outages, notes, progress)


def _latest(readings: Readings, period: str, notes: Notes) -> Readings:
    recent = readings.model_time_s >= readings.model_time_s[-1] - _LONGEST_S
    if recent.all():
        return readings
    notes.assume(say(f"search.last_weeks.{period}", start=readings.times[recent][0]))
    return readings.rows(recent)


def _mention_disturbances(case: Case, notes: Notes) -> None:
    times = [time for period in case.periods for time in period.slots.times[period.is_disturbed]]
    if hours := listing(map(number, times)):
        notes.assume(say("search.disturbed_hours", hours=hours))


def _search_causes(case: Case, survey: Survey, outages: list[Cause], notes: Notes, progress: Progress) -> Outcome:
    periods = [period for period in (survey.current, survey.baseline) if period]
    spiking = [fault for period in periods for fault in spiking_loggers(period)]
    plain = {fault.sensor: fault for fault in (*stuck_loggers(case, periods), *silent_pump_meters(case), *spiking)}
    max_faults = max(1, int(_MAX_FAULTY_SHARE * sum(sensor.kind == "pressure" for sensor in survey.current.sensors)))
    faults = list(plain.values())[: min(max_faults, len(survey.current.sensors) - 1)]
    searched = case
    if faulty := [fault.sensor for fault in faults]:
        sound = Survey(_without(survey.current, faulty), survey.baseline and _without(survey.baseline, faulty))
        searched = prepare(case.bench, sound, case.options)
    found = Explainer(searched, notes, progress).explain()
    outcome, places = conclude(searched, found, survey.current.sensors, faults, outages)
    for fault in outcome.faults:
        if fault.kind != "disconnected":  # that was said when it was found
            notes.warn(fault.sentence)
    if not case.options.explain:
        return outcome
    network = case.network
    if outcome.verdict == "no_leak" and len(blind := blind_pipes(found)):
        pipes = listing(network.link_ids[pipe] for pipe in blind)
        notes.warn(say("search.blind_pipes", length_m=float(network.length_m[blind].sum()), pipes=pipes))
    scene, sizes = found.scene, found.learnt.sizes
    del found  # the advice needs a linearisation of its own, and room for it
    if outcome.leaks:
        largest = outcome.leaks[0]
        notes.assume(say("search.leak_law" if largest.exponent else "search.constant_leak", exponent=largest.exponent))
        outcome = replace(outcome, advice=advise(searched, scene, sizes, places[0], largest))
    # The user sees the faulty loggers too, but not a model with a faulty level or pump state imposed.
    pumps = [survey.current.sensors[column] for column in pump_columns(network, survey.current.sensors)]
    imposed = [one.sensor for one in outcome.faults if one.sensor.kind == "level" or one.sensor in pumps]
    shown = case.only(_without(survey.current, imposed)) if imposed else case
    return replace(outcome, fit=describe_fit(shown, outcome.leaks))


def _without(readings: Readings, faulty: list[Sensor]) -> Readings:
    return readings.columns([column for column, sensor in enumerate(readings.sensors) if sensor not in faulty])
