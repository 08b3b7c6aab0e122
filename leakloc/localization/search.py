"""The leak search from end to end: screen the readings, explain them, and try the rival explanations."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from leakloc.arrays import Floats
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.slots import pump_columns
from leakloc.localization.advice import advise, blind_pipes, smallest_leak_m3s
from leakloc.localization.case import Case, Workbench, prepare
from leakloc.localization.closures import Closure, choice_log_factor, leak_against_closure, suspect_closures
from leakloc.localization.draining import drained
from leakloc.localization.evidence import current_pressures_m
from leakloc.localization.explainer import Explainer
from leakloc.localization.explanation import Explanation
from leakloc.localization.faults import (
    drifts_steadily,
    fall_m,
    find_fault,
    is_any_far_off,
    reversed_meters,
)
from leakloc.localization.fit import describe_fit, doubt_readings
from leakloc.localization.onset import find_onset
from leakloc.localization.options import SearchOptions
from leakloc.localization.outcome import FoundLeak, LoggerFault, Mismatch, Outcome
from leakloc.localization.plain_faults import silent_pump_meters, spiking_loggers, stuck_loggers
from leakloc.localization.slow_faults import slow_fault
from leakloc.localization.verdict import general_mismatch, is_sure, judge, leak_log_odds, wanders, with_doubt
from leakloc.localization.zones import cautious, central_node, shortest_zone
from leakloc.measurements.readings import FLOW_KINDS, Readings, Survey
from leakloc.notes import Notes, Progress, listing, no_progress
from leakloc.threads import one_thread

_LONGEST_S = 6 * WEEK_S
_PICKED_START_LOG_ODDS = 6.0  # lost, since the best of many starts was picked
_FAINT_START_LOG_ODDS = -3.0
_PLAIN_LOG_ODDS = 1000.0
_FAR_CLOSER_SHARE = 0.1  # of the gap that the model leaves when it may be wrong
_WANDERING_LOG_ODDS = 2.0
_BESIDES_CLOSURE_LOG_ODDS = 10.0
_MOST_FAULTY_SHARE = 0.2
_CLOSURE_LOG_ODDS = -4.0  # that some link is shut, before the readings
_MOST_SUSPECTS = 5
_SHUT_PIPE = "A shut pipe explains the readings better than a leak or a faulty logger does."
_GUESSED_LEVELS = "The answer changes with the tank levels, which had to be guessed. Log the tanks."
_UNSETTLED = "The answer moved each time that it was simulated again, and never fitted the readings closely."
_FAR_OFF = "The loggers stay far from the model, whatever the leak. Check units and elevations, then calibrate."


def search(
    bench: Workbench,
    survey: Survey,
    options: SearchOptions | None = None,
    notes: Notes | None = None,
    progress: Progress = no_progress,
) -> Outcome:
    options, notes = options or SearchOptions(), notes or Notes()
    survey = Survey(
        _latest(survey.current, "readings", notes), survey.baseline and _latest(survey.baseline, "baseline", notes)
    )
    with one_thread():
        case = prepare(bench, survey, options)
        if options.explain:
            doubt_readings(case, notes)
            _mention_disturbances(case, notes)
            if tanks := listing(bench.network.node_ids[tank] for tank in case.unlogged_tanks):
                notes.assume(
                    f"No level was read in tank {tanks}, so the model's was used. Logged levels find more leaks."
                )
        if options.method == "dense":
            from leakloc.localization.dense import search_dense

            return search_dense(case, notes, progress)
        if options.method == "correlation":
            from leakloc.localization.correlation import search_correlation

            return search_correlation(case, notes, progress)
        return _Inquiry(case, survey, notes, progress).outcome()


def _latest(readings: Readings, what: str, notes: Notes) -> Readings:
    recent = readings.model_time_s >= readings.model_time_s[-1] - _LONGEST_S
    if recent.all():
        return readings
    first = f"{readings.times[recent][0]:%Y-%m-%d}"
    notes.assume(f"Only the last six weeks of the {what} were used, from {first}: demand changes with the seasons.")
    return readings.rows(recent)


def _mention_disturbances(case: Case, notes: Notes) -> None:
    times = [time for period in case.periods for time in period.slots.times[period.is_disturbed]]
    if hours := listing(f"{time:%Y-%m-%d %H:%M}" for time in times):
        notes.assume(f"Hours in which many loggers jumped away from the model and came back were left out: {hours}.")


class _Inquiry:
    """Each time that a logger is set aside, the search begins again."""

    def __init__(self, case: Case, survey: Survey, notes: Notes, progress: Progress) -> None:
        self._case, self._survey, self._notes, self._progress = case, survey, notes, progress
        self._faults: list[LoggerFault] = []
        self._whole_survey, self._tank_drains, self._may_hide_a_leak = survey, False, False
        self._start: pd.Timestamp | None = None
        self._most_log_odds = np.inf  # of a leak whose start is in doubt
        loggers = sum(sensor.kind == "pressure" for sensor in survey.current.sensors)
        self._most_faults = max(1, int(_MOST_FAULTY_SHARE * loggers))

    def outcome(self) -> Outcome:
        periods = [period for period in (self._survey.current, self._survey.baseline) if period]
        spiking = [fault for period in periods for fault in spiking_loggers(period)]
        plain = [*stuck_loggers(self._case, periods), *silent_pump_meters(self._case), *spiking]
        self._set_aside(list({fault.sensor: fault for fault in plain}.values())[: self._most_faults])
        while True:
            if (outcome := self._attempt()) is not None:
                return outcome

    def _attempt(self) -> Outcome | None:
        start, explainer, screened = self._best_start()
        if self._set_aside(reversed_meters(screened.round.linear)):
            return None
        # A logger that is metres off would drag the next linearisation far from the truth.
        fault, log_odds = self._fault(screened) if is_any_far_off(screened.round.linear) else (None, 0.0)
        if fault and fault.kind == "misplaced":
            closures = suspect_closures(screened, screened.posterior.guess)
            if not closures or not self._screen_shut(closures, screened.log_evidence + log_odds):
                self._set_aside([fault])
                return None
        found = explainer.advance(screened)
        if self._may_blame and not self._case.unlogged_tanks and (fault := slow_fault(found)):
            self._set_aside([fault])
            return None
        if later := self._from_onset(found):
            start, (explainer, screened, found) = self._case, later
        first_log_evidence = found.log_evidence  # a fault can lead the later rounds astray
        found = self._or_with_exact_model(start, explainer.refine(screened, found))
        fault, log_odds = self._fault(found)
        # Wrong levels would pass for any fault or shut pipe.
        if self._case.unlogged_tanks and wanders(found):
            return self._conclude(found, None)
        lost = max(first_log_evidence - found.log_evidence, 0.0)
        if outcome := self._with_shut_pipe(screened, found, bool(fault), log_odds + lost):
            return outcome
        if fault:
            self._set_aside([fault])
            return None
        return self._conclude(found, general_mismatch(found))

    def _from_onset(self, found: Explanation) -> tuple[Explainer, Explanation, Explanation] | None:
        """If a leak began during the readings, go on with those since: their explainer, and its first two answers."""
        onset = find_onset(found, self._survey)
        if not onset or ((fault := self._fault(found)[0]) and drifts_steadily(found, fault.sensor)):
            return None
        explainer = Explainer(case := self._prepared(onset.survey), self._notes, self._progress)
        advanced = explainer.advance(screened := explainer.screen())
        log_odds = leak_log_odds(advanced) - _PICKED_START_LOG_ODDS
        is_likelier = is_sure(log_odds) or log_odds > max(leak_log_odds(found), _FAINT_START_LOG_ODDS)
        if not is_likelier or not onset.is_start_of(advanced):
            return None
        self._start, self._survey, self._case = onset.start, onset.survey, case
        self._most_log_odds = np.inf if is_sure(log_odds) else max(log_odds, 0.0)
        return explainer, screened, advanced

    def _with_shut_pipe(
        self, screened: Explanation, found: Explanation, has_fault: bool, rival_log_odds: float
    ) -> Outcome | None:
        """The outcome, if a shut pipe changes it. `rival_log_odds` is what `found` would gain without one."""
        closures = suspect_closures(screened, found.posterior.guess)
        if not closures or not (shut := self._screen_shut(closures, screened.log_evidence)):
            return None
        with_closure = shut[0].explain(shut[1])
        suspects = tuple(dict.fromkeys(one.link for one in closures))[:_MOST_SUSPECTS]
        lead = found.log_evidence + rival_log_odds - with_closure.log_evidence - self._closure_log_odds(closures)
        if lead < 0 and not (has_fault and self._fault(with_closure)[0]):
            return self._conclude(with_closure, Mismatch(suspects))
        if has_fault or not found.guess or is_sure(log_odds := leak_against_closure(lead, with_closure)):
            return None
        names = listing(self._case.network.link_ids[link] for link in suspects)
        self._notes.warn(f"A shut pipe would explain the readings nearly as well as a leak: check {names}.")
        return self._conclude(found, general_mismatch(found), most_log_odds=log_odds)

    def _or_with_exact_model(self, start: Case, found: Explanation) -> Explanation:
        """Lasting errors can swallow a leak, or hold it in the wrong place, where an exact model fits every digit."""
        this = found.round
        if not this.is_precise or (found.posterior.log_odds >= _PLAIN_LOG_ODDS and not this.leaves_a_gap):
            return found
        trusting = Explainer(start, self._notes, self._progress, trusting=True)
        rival = trusting.explain(trusting.screen())
        is_far_closer = rival.round.linear.mean_gap_m < _FAR_CLOSER_SHARE * this.linear.mean_gap_m
        fits = is_far_closer or not rival.round.leaves_a_gap
        return rival if fits and rival.log_evidence > found.log_evidence else found

    def _best_start(self) -> tuple[Case, Explainer, Explanation]:
        """Screen with the tanks as the model has them, and also as a leak would have drained the unlogged ones."""
        explainer = Explainer(self._case, self._notes, self._progress)
        screened = explainer.screen()
        self._tank_drains = False
        if case := drained(self._case, screened.evidence.flows.typical_m3s):
            rival = Explainer(case, self._notes, self._progress)
            if (first := rival.screen()).log_evidence > screened.log_evidence:
                self._tank_drains = True
                return case, rival, first
        return self._case, explainer, screened

    @property
    def _may_blame(self) -> bool:
        """When many loggers seem faulty, it is the model that is wrong."""
        return len(self._faults) < self._most_faults

    def _fault(self, found: Explanation) -> tuple[LoggerFault | None, float]:
        return (find_fault(found) if self._may_blame else None) or (None, 0.0)

    def _closure_log_odds(self, closures: list[Closure]) -> float:
        """To add to the evidence with the first of them shut."""
        return float(_CLOSURE_LOG_ODDS - np.log(self._case.network.link_count) + choice_log_factor(closures))

    def _screen_shut(self, closures: list[Closure], rival_log_evidence: float) -> tuple[Explainer, Explanation] | None:
        """Screen again with the first link shut, and go on only if that promises to explain the readings better."""
        case = self._case.with_shut(closures[0].link, closures[0].in_baseline)
        first = (explainer := Explainer(case, self._notes, self._progress)).screen()
        is_promising = first.log_evidence + self._closure_log_odds(closures) / 2 > rival_log_evidence
        return (explainer, first) if is_promising else None

    def _set_aside(self, faults: list[LoggerFault]) -> bool:
        for fault in faults:
            self._notes.warn(fault.sentence)
            if fault.kind == "drifting" and fault.sensor.kind in FLOW_KINDS:
                self._may_hide_a_leak = True
                self._notes.warn(f"If meter {fault.sensor.name} is sound, water is being lost or gained close to it.")
            elif (
                fault.kind != "stuck" and fault.sensor.kind == "pressure" and (by_m := fall_m(self._case, fault.sensor))
            ):
                self._may_hide_a_leak = True
                self._notes.warn(
                    f"Logger {fault.sensor.name} fell by {by_m:.1f} m. If it is sound, search the pipes around it."
                )
        self._faults += faults
        if faults:
            # The fault may have passed for a start.
            self._survey, self._start, self._most_log_odds = self._whole_survey, None, np.inf
            self._case = self._prepared(self._survey)
        return bool(faults)

    def _prepared(self, survey: Survey, *, to_show: bool = False) -> Case:
        """The user sees the faulty loggers too, but not a model with a faulty level or pump state imposed."""
        pumps = [survey.current.sensors[column] for column in pump_columns(self._case.network, survey.current.sensors)]
        faulty = {fault.sensor for fault in self._faults}
        faulty = {sensor for sensor in faulty if not to_show or sensor.kind == "level" or sensor in pumps}
        sound = [column for column, sensor in enumerate(survey.current.sensors) if sensor not in faulty]
        without_faulty = Survey(survey.current.columns(sound), survey.baseline and survey.baseline.columns(sound))
        return prepare(self._case.bench, without_faulty, self._case.options)

    def _conclude(self, found: Explanation, mismatch: Mismatch | None, most_log_odds: float = np.inf) -> Outcome:
        options, log_odds = self._case.options, min(leak_log_odds(found), most_log_odds, self._most_log_odds)
        # The odds leave out a falling tank, since high demand would do the same. And a logger that was set aside
        # may have been showing one, or a leak on its own branch.
        if self._tank_drains or self._may_hide_a_leak or (self._faults and self._case.unlogged_tanks):
            log_odds = max(log_odds, 0.0)
        verdict, reason = judge(log_odds)
        if wanders(found):
            log_odds = min(max(log_odds, 0.0), _WANDERING_LOG_ODDS)
            verdict, reason = "inconclusive", _GUESSED_LEVELS if self._case.unlogged_tanks else _UNSETTLED
        if mismatch and mismatch.links and _is_apart_from_closure(found, log_odds):
            self._notes.warn("The leak was sought with the first of the suspect pipes shut. Check its valves too.")
        elif mismatch:
            verdict, reason = "model_mismatch", _SHUT_PIPE if mismatch.links else _FAR_OFF
        leaks = _found_leaks(with_doubt(found, log_odds)) if verdict in ("leak", "inconclusive") else []
        outcome = Outcome(
            verdict=verdict,
            reason=reason,
            leaks=tuple(leak for leak, _ in leaks),
            history=found.history,
            leak_probability=float(expit(log_odds)),
            balance=found.round.balance,
            start=self._start,
            faults=tuple(self._faults),
            mismatch=mismatch,
            smallest_leak_m3s=smallest_leak_m3s(found),
            error_sizes=found.round.errors.standard_deviations(found.round.learnt.sizes),
        )
        if not options.explain:
            return outcome
        if verdict == "no_leak" and len(blind := blind_pipes(found)):
            network = self._case.network
            self._notes.warn(
                f"These readings cannot rule out a leak on {network.length_m[blind].sum():,.0f} m of pipe: "
                f"{listing(network.link_ids[pipe] for pipe in blind)}."
            )
        if leaks:
            largest, probability = leaks[0]
            shape = (
                "constant" if not largest.exponent else f"proportional to pressure to the power {largest.exponent:g}"
            )
            self._notes.assume(f"A leak's flow was taken as {shape}.")
            outcome = replace(outcome, advice=advise(found, probability, largest.flow_m3s, largest.zone.length_m))
        shown = self._prepared(self._survey, to_show=True) if self._faults else self._case
        searched = found.round.case.current
        states = searched.detail.states if outcome.leaks and searched.leaks else ()
        return replace(outcome, fit=describe_fit(shown, outcome.leaks, states=states))


def _is_apart_from_closure(found: Explanation, log_odds: float) -> bool:
    """A shut pipe loses no water, and one that was shut all along changes nothing since the baseline."""
    balance, baseline = found.round.balance, found.round.case.baseline
    loses_water = balance is not None and balance.unexplained_m3s > balance.tolerance_m3s
    return log_odds > _BESIDES_CLOSURE_LOG_ODDS and (
        loses_water or (baseline is not None and baseline.shut is not None)
    )


def _found_leaks(found: Explanation) -> list[tuple[FoundLeak, Floats]]:
    """Largest first, each with its probability per site."""
    case, sites, posterior = found.round.case, found.evidence.sites, found.posterior
    pressure_m = current_pressures_m(found.round.linear).mean(axis=0)
    leaks = []
    for (_, flow_m3s), sharp, error_m3s in zip(
        posterior.guess, posterior.probability, posterior.flow_error_m3s, strict=True
    ):
        probability = cautious(sites, sharp)
        pipe_probability = sites.to_pipes @ probability
        zone = shortest_zone(case.network, pipe_probability, case.options.zone_probability)
        node = central_node(case.network, case.bench.graph, sites, probability)
        leak = FoundLeak(
            node=node,
            pipe=int(zone.pipes[0]),
            flow_m3s=flow_m3s,
            zone=zone,
            pipe_probability=pipe_probability,
            exponent=found.signatures.exponent,
            pressure_m=max(float(pressure_m[node]), 0.1),
            flow_error_m3s=float(error_m3s),
        )
        leaks.append((leak, probability))
    return sorted(leaks, key=lambda pair: -pair[0].flow_m3s)
