"""The calibration from end to end: fit, search for faults, leave alone what is undetermined, and judge."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.calibration.fault_search import FaultLocation, FaultSearch
from leakloc.calibration.fitting import approach, best_point, determined, refine, search_globally
from leakloc.calibration.forward import Fault, Forward, Point, flows_m3s
from leakloc.calibration.parameters import Parameters
from leakloc.calibration.pooling import imposed_states, pool
from leakloc.calibration.posterior import LinearModel, ParameterPosterior, Scales
from leakloc.calibration.task import Task
from leakloc.calibration.writing import has_own_speed, write_model
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import State
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.headloss import minor_loss_m
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import LinkKind
from leakloc.messages import say
from leakloc.notes import Progress
from leakloc.progress import portion

_MAX_LEAKS = 2
_REJECTION_LOG_ODDS = 3.0  # a want of evidence, in natural logarithms, that a closer look will not make up
_MIN_RIVAL_SHARE = 0.5  # of the evidence for a fault in its present place
_CLEAR_GAIN = 4.0  # times what chance gives: such a place is always tried
_MIN_LISTED_ODDS = 0.03  # the odds of a fault that stays out of the model
_MAX_REIMPOSINGS = 3
_SETTLED_LEVEL_M = 0.05
SHUT_FLOW_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Throttled:
    """What a throttle does at the peak flow of its link."""

    loss_m: float
    flow_share: float  # of what the link would carry if it were open


@dataclass(frozen=True, eq=False)
class Fitted:
    point: Point
    is_changed: Bools  # per parameter
    posterior: ParameterPosterior  # with every parameter free, for the uncertainties
    locations: list[FaultLocation]  # one for each of the point's faults
    rejected: FaultLocation | None  # a further fault, for which the evidence is too weak
    throttled: dict[Fault, Throttled]
    closed: list[int]
    states: list[State]

    @cached_property
    def with_leaks(self) -> Model:
        """Return the model that was fitted, which is the one to compare with the readings."""
        return write_model(self.posterior.parameters, self.point, self.closed)

    @cached_property
    def model(self) -> Model:
        """Return the model to save. Leaks stay out of it unless the user accepts them."""
        parameters, throttles = self.posterior.parameters, tuple(f for f in self.point.faults if f.kind == "throttle")
        if parameters.scope.settings.demands.accept_leaks or throttles == self.point.faults:
            return self.with_leaks
        return write_model(parameters, replace(self.point, faults=throttles), self.closed)


@dataclass(frozen=True, eq=False)
class _Found:
    """The best fit so far in the search for faults."""

    posterior: ParameterPosterior
    locations: list[FaultLocation]
    rejected: FaultLocation | None = None
    is_last_placed: bool = False  # and needs no review
    has_failed: bool = False  # a further fault was put in on trial, in vain


def fit(task: Task, progress: Progress) -> tuple[Fitted, Fitted]:
    """Return the calibration, and the one that never saw the readings held back. They may be the same."""
    held = task.held_back
    with Solver(task.boundaries.model) as solver, solver.rough():
        share = 1.0 if held.is_final or not held.cells.any() else 0.6
        fitter = _Fitter(task, solver, ~held.cells, portion(progress, 0, share), say("calibration.calibrating"))
        first = fitter.run(is_final=share == 1)
        if share == 1:
            return first, first
        everything, rest = np.ones_like(held.cells), portion(progress, share, 1)
        return _Fitter(task, solver, everything, rest, say("calibration.adding_held_back")).run(first), first


class _Fitter:
    """One fit to some of the readings."""

    def __init__(self, task: Task, solver: Solver, fitted: Bools, progress: Progress, stage: str) -> None:
        self._task, self._solver, self._fitted, self._parameters = task, solver, fitted, task.parameters
        self._progress, self._stage, self._steps = progress, stage, 0
        self._all = np.ones(len(task.parameters), dtype=bool)

    def run(self, earlier: Fitted | None = None, *, is_final: bool = True) -> Fitted:
        """Return the fit. `earlier` is a fit to part of these readings, to start from.

        A fit that is not final leaves the review of its faults to the next, which begins with one.
        """
        task, parameters = self._task, self._parameters
        self._use(earlier.states if earlier else task.states)
        if earlier:
            posterior = self._refine(earlier.posterior.point, earlier.posterior.scales)
        else:
            posterior = self._refine(approach(self._forward), Scales())
            if task.is_global:
                point = search_globally(self._forward, posterior, task.seed, portion(self._progress, 0.25, 0.7))
                posterior = self._refine(point, posterior.scales)
        posterior = self._settle(posterior)
        posterior, locations, rejected = self._find_faults(posterior, earlier.locations if earlier else [], is_final)
        if posterior.point.faults:
            posterior = self._settle(posterior)
        point, keep = best_point(self._forward, posterior), determined(posterior)
        values = np.where(keep, point.values, np.clip(0.0, parameters.low, parameters.high))
        free = keep & np.array([not item.logger for item in parameters.items], dtype=bool)
        last = refine(self._forward, replace(point, values=values), posterior.scales, free, per_logger=True)
        point = best_point(self._forward, last)
        locations = [found.with_fault(fault) for found, fault in zip(locations, point.faults, strict=True)]
        throttled = self._throttled(last, point, [*locations, rejected] if rejected else locations)
        closed = self._closed(point, throttled)
        return Fitted(point, keep, posterior, locations, rejected, throttled, closed, self._states)

    def _use(self, states: list[State]) -> None:
        task, self._states = self._task, states
        sample = pool(task.boundaries, task.slots, states, self._fitted, task.parameters.scope.calendar)
        self._forward = Forward(self._solver, self._parameters, sample)

    def _refine(self, point: Point, scales: Scales) -> ParameterPosterior:
        self._steps += 1
        self._progress(self._stage, self._steps, self._steps + 3)
        return refine(self._forward, point, scales, self._all)

    def _settle(self, posterior: ParameterPosterior) -> ParameterPosterior:
        """Decide unlogged or doubtful tanks and pumps again with the fitted demands, which they follow."""
        task, network = self._task, self._solver.network
        can_switch = network.tanks or network.controlled.any() or (network.link_kind == LinkKind.PUMP).any()
        for _ in range(_MAX_REIMPOSINGS if can_switch else 0):
            point = posterior.point
            found = imposed_states(write_model(self._parameters, point), task.boundaries, task.slots, task.known)
            states = [self._unfitted(given, new) for given, new in zip(task.states, found, strict=True)]
            moves_m = [
                np.abs(old.fixed_head_m - new.fixed_head_m).max() for old, new in zip(self._states, states, strict=True)
            ]
            is_same = all(
                np.array_equal(old.is_open, new.is_open) for old, new in zip(self._states, states, strict=True)
            )
            if is_same and max(moves_m) < _SETTLED_LEVEL_M:
                break
            self._use(states)
            posterior = self._refine(point, posterior.scales)
        return posterior

    def _unfitted(self, given: State, new: State) -> State:
        """Return a calibrated model's tanks and switches, without the changes that the parameters make."""
        network = self._solver.network
        heads_m, sources = new.fixed_head_m.copy(), network.reservoirs - network.junction_count
        heads_m[sources] = given.fixed_head_m[sources]
        is_switched = network.controlled.copy()
        for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist():
            is_switched[pump] = not has_own_speed(network, pump)
        return State(given.demand_m3s, heads_m, new.is_open, np.where(is_switched, new.setting, given.setting))

    def _find_faults(
        self, posterior: ParameterPosterior, known: list[FaultLocation], is_final: bool
    ) -> tuple[ParameterPosterior, list[FaultLocation], FaultLocation | None]:
        """Review the known faults and add others. Also return the first that was rejected."""
        search = FaultSearch(self._forward, self._task.seed)
        found = self._add_faults(search, _Found(*self._review(search, posterior, known, len(known))), is_bold=True)
        if found.has_failed:  # a wrong guess must not end the search while a fault stands out even so
            found = self._add_faults(search, found, is_bold=False)
        best, kept, rejected = found.posterior, found.locations, found.rejected
        if len(kept) > len(known) and is_final:
            best, kept = self._review(search, best, kept, len(kept) - found.is_last_placed)
        return best, kept, rejected if rejected and rejected.log_odds > np.log(_MIN_LISTED_ODDS) else None

    def _add_faults(self, search: FaultSearch, best: _Found, *, is_bold: bool) -> _Found:
        """Add faults one at a time, while the evidence grows.

        While a fault is missing, the learnt errors swell to cover it, and it hardly stands out. So a bold guess is made
        with smaller errors. Each is put in on trial, everything is fitted again, and the two likelihoods are compared.
        """
        posterior, locations, net_gain = best.posterior, best.locations, 0.0
        max_throttles, min_log_odds = self._parameters.scope.settings.valves.most, -_REJECTION_LOG_ODDS * is_bold
        for _ in range(max_throttles + _MAX_LEAKS):
            point, scales = posterior.point, posterior.scales
            kinds = [fault.kind for fault in point.faults]
            wanted = (kinds.count("throttle") < max_throttles, kinds.count("leak") < _MAX_LEAKS)
            found = search.find(posterior.with_smaller_errors() if is_bold else posterior, *wanted, together=is_bold)
            if found is None or found.log_odds < min_log_odds:
                return replace(best, rejected=best.rejected or found)
            needs_more, before = found.needs_more, posterior.log_evidence
            posterior = self._refine(point.with_fault(len(locations), found.fault), scales)
            is_likely = posterior.log_evidence - before + found.spread - search.threshold > -_REJECTION_LOG_ODDS
            # Parameters that had no need to move had not bent to hide the fault.
            if is_placed := is_likely and not np.array_equal(posterior.point.values, point.values):
                again, _ = self._search_without(search, posterior, len(locations), wanted)
                posterior, found = self._moved(posterior, len(locations), found, again or found)
            gain = posterior.log_evidence - before + found.spread - search.threshold
            locations, was_negative, net_gain = [*locations, found.with_log_odds(gain)], net_gain < 0, net_gain + gain
            if net_gain > 0:
                best, net_gain = _Found(posterior, locations, is_last_placed=is_placed or not is_bold), 0.0
                continue
            best = replace(best, rejected=best.rejected or locations[-1], has_failed=True)
            if was_negative or not needs_more:
                break
        return best

    def _review(
        self, search: FaultSearch, posterior: ParameterPosterior, locations: list[FaultLocation], count: int
    ) -> tuple[ParameterPosterior, list[FaultLocation]]:
        """Place each of the first `count` faults again, or drop it if the others have made it needless."""
        locations = list(locations)
        for place in reversed(range(count)):
            is_leak = locations[place].fault.kind == "leak"
            found, worth = self._search_without(search, posterior, place, (not is_leak, is_leak))
            if found and found.log_odds > 0:
                posterior, locations[place] = self._moved(posterior, place, locations[place], found)
            elif found or worth < search.threshold:
                posterior = self._refine(posterior.point.with_fault(place, None), posterior.scales)
                del locations[place]
            else:  # it has no rival, whatever it added before the others were found
                locations[place] = locations[place].with_log_odds(worth + locations[place].spread - search.threshold)
        return posterior, locations

    def _search_without(
        self, search: FaultSearch, posterior: ParameterPosterior, place: int, wanted: tuple[bool, bool]
    ) -> tuple[FaultLocation | None, float]:
        """Search for a fault anew, and also return the log evidence that it adds where it is.

        The parameters had bent to hide it when it was first placed, and no longer do. Places that promise far less
        than it adds are not worth a trial.
        """
        around = self._forward.linearise(posterior.point.with_fault(place, None))
        model = LinearModel(self._forward, around, self._all, posterior.scales.sizes)
        without = ParameterPosterior(model, posterior.scales)
        worth = posterior.log_evidence - without.log_evidence
        min_gain = min(_MIN_RIVAL_SHARE * worth, _CLEAR_GAIN * search.threshold)
        return search.find(without, *wanted, together=False, min_gain=min_gain), worth

    def _moved(
        self, posterior: ParameterPosterior, place: int, old: FaultLocation, new: FaultLocation
    ) -> tuple[ParameterPosterior, FaultLocation]:
        """Return the fit with a fault in its new place, unless that turns out clearly worse."""
        if (old.fault.kind, old.fault.index) == (new.fault.kind, new.fault.index):
            return posterior, new
        moved = self._refine(posterior.point.with_fault(place, new.fault), posterior.scales)
        if moved.log_evidence > posterior.log_evidence - _REJECTION_LOG_ODDS:
            return moved, new
        return posterior, old.with_log_odds(max(old.log_odds, new.log_odds))

    def _throttled(
        self, last: ParameterPosterior, point: Point, locations: list[FaultLocation]
    ) -> dict[Fault, Throttled]:
        forward, network, found = self._forward, self._solver.network, {}
        peak = np.abs(flows_m3s(last.linear)).argmax(axis=0)

        def flow_m3s(faulty: Point, link: int) -> float:
            (state,) = forward.states(faulty, slice(peak[link], peak[link] + 1))
            return abs(float(self._solver.solve(state).flow_m3s[link]))

        for number, location in enumerate(locations):
            for fault in (one.fault for one in location.suspects if one.fault.kind == "throttle"):
                open_m3s, left_m3s = (flow_m3s(point.with_fault(number, one), fault.index) for one in (None, fault))
                loss_m = float(minor_loss_m(np.asarray(left_m3s), network.diameter_m[fault.index], fault.size))
                found[fault] = Throttled(loss_m, left_m3s / max(open_m3s, 1e-12))
        return found

    def _closed(self, point: Point, throttled: dict[Fault, Throttled]) -> list[int]:
        """Return the throttles that pass next to nothing, where shutting them cuts nobody off."""
        network, closed = self._solver.network, []
        passable = network.initially_open & ~network.controlled
        reached = supplied(network, passable)
        for fault in point.faults:
            if fault.kind == "throttle" and throttled[fault].flow_share < SHUT_FLOW_SHARE:
                without = passable & (np.arange(network.link_count) != fault.index)
                is_plain = passable[fault.index] and network.link_kind[fault.index] != LinkKind.CHECK_PIPE
                if is_plain and np.array_equal(supplied(network, without), reached):
                    passable = without
                    closed.append(fault.index)
        return closed


def logger_offsets_m(parameters: Parameters, values: Floats) -> dict[str, float]:
    """Return what each logger reads too high. At a boundary, that is the opposite of the model's change."""
    return {
        item.logger: float(value if item.kind == "offset" else -value)
        for item, value in zip(parameters.items, values, strict=True)
        if item.logger and value
    }
