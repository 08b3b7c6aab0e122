"""Where a few loggers should stand on the next days, to split what a search has left in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Solution, pressures_m
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.errors.sources import NEW_OFFSET, OFFSET
from leakloc.inference.priors import Priors
from leakloc.inference.sites import spread_sample
from leakloc.measurements.readings import Sensor
from leakloc.messages import say
from leakloc.notes import Notes, Progress, no_progress
from leakloc.placement.doubt import Visit
from leakloc.placement.outlook import Outlook, Searched
from leakloc.placement.sensors import evenly_spread
from leakloc.simulation.readings import Schedule
from leakloc.threads import one_thread

MAX_VISITS = 100
_SHORTLIST = 200
_TRIED_AGAIN = 30  # of the places, for each visit, once all the others are known
_NEAR_SHARE = 0.8  # of the shortlist is drawn from where the leak may be; the rest is spread over all candidates
_FAR_M = 1e7  # between places that no pipe joins


@dataclass(frozen=True, eq=False, kw_only=True)
class AroundRequest:
    count: int  # of loggers to place each day
    move: int = 0  # of them, are taken from where they stand
    days: int = 1
    keep: Sequence[int] = ()  # nodes whose loggers must stay
    candidates: Ints
    offset_m: float | None = None  # of a new place; by default what the search learnt, or else usual
    seed: int = 0


@dataclass(frozen=True)
class Stop:
    day: int  # from 0
    logger: int  # a position in `Round.moved`, or beyond its end for one that is added
    node: int
    zone_m: float  # to expect with this stop and those before it


@dataclass(frozen=True, eq=False, kw_only=True)
class Round:
    stops: tuple[Stop, ...]  # day by day, the most useful first
    moved: tuple[Sensor, ...]  # where those that are moved stand now
    staying: tuple[Sensor, ...]  # the pressure loggers that are not
    unchanged_zone_m: float  # to expect after as many days without any change
    offset_m: float


def plan_round(searched: Searched, request: AroundRequest, notes: Notes, progress: Progress = no_progress) -> Round:
    if request.count * request.days > MAX_VISITS:
        raise InputError(say("around.too_many", limit=MAX_VISITS))
    model, sizes = searched.model, searched.outcome.error_sizes
    learnt_m = float(np.hypot(sizes.get(OFFSET, 0.0), sizes.get(NEW_OFFSET, 0.0)))
    offset_m = max(learnt_m, Priors().offset_m) if request.offset_m is None else request.offset_m
    progress(say("place.stage_linearising"), 0, 1)
    with one_thread(), Simulator(model) as simulator, Solver(model) as solver:
        day = _as_searched(searched, solver, simulator.run(Schedule().times_s))
        nodes = _shortlist(searched, day, request, notes)
        outlook = Outlook(searched, solver, day, nodes, offset_m)
        planner = _Planner(outlook, len(nodes), request)
        planner.plan(progress)
        visits, moved = planner.by_usefulness(), tuple(outlook.sensors[channel] for channel in planner.moved)
        zones_m = [
            outlook.zone_m([*planner.staying(visit.day + 1), *visits[: place + 1]], request.seed)
            for place, visit in enumerate(visits)
        ]
        unchanged = [Visit(day, channel) for day in range(request.days) for channel in outlook.standing]
        places = nodes[[visit.channel for visit in visits]].reshape(request.days, -1)
        loggers = _carried(PipeGraph(model.network), [sensor.index for sensor in moved], places)
        standing = (outlook.sensors[channel] for channel in outlook.standing if channel not in planner.moved)
        return Round(
            stops=tuple(map(Stop, (one.day for one in visits), loggers, places.ravel().tolist(), zones_m)),
            moved=moved,
            staying=tuple(sensor for sensor in standing if sensor.kind == "pressure"),
            unchanged_zone_m=outlook.zone_m(unchanged, request.seed),
            offset_m=offset_m,
        )


def _as_searched(searched: Searched, solver: Solver, day: Sequence[Solution]) -> list[Solution]:
    """Return the model's day with the demands as the search had them, which scales those that are far off."""
    fit = searched.outcome.fit
    assert fit is not None
    drawn_m3s = np.array([one.outflow_m3s[: solver.network.junction_count].sum() for one in day])
    own_m3s = drawn_m3s[searched.model_time_s % DAY_S // HOUR_S].mean()
    factor = max(fit.demand_m3s.mean(), 0.0) / own_m3s if own_m3s > 0 else 1.0
    return solver.solve_all([replace(one.state, demand_m3s=one.state.demand_m3s * factor) for one in day])


def _shortlist(searched: Searched, day: Sequence[Solution], request: AroundRequest, notes: Notes) -> Ints:
    """Return the places to weigh: most of them evenly spread over where a leak may be, and the rest over all."""
    network, leaks = searched.model.network, searched.outcome.leaks
    logged = [sensor.index for sensor in searched.sensors if sensor.kind == "pressure"]
    free = np.setdiff1d(request.candidates, logged)
    free = free[np.median(pressures_m(network, list(day)), axis=0)[free] > 0]
    if len(free) < request.count:
        raise InputError(say("place.few_candidates", wanted=request.count, free=len(free)))
    if len(free) <= _SHORTLIST:
        return free
    notes.assume(say("around.shortlist", places=len(free), weighed=_SHORTLIST))
    probability = sum(leak.pipe_probability for leak in leaks)
    pipes = spread_sample(np.sqrt(probability), 4 * _SHORTLIST)[0]
    nearest = PipeGraph(network).nearest(free)[1][np.append(network.from_node[pipes], network.to_node[pipes])]
    near = np.intersect1d(nearest, free)
    chosen = evenly_spread(network, min(len(near), int(_NEAR_SHARE * _SHORTLIST)), near) if len(near) else []
    return np.array(evenly_spread(network, _SHORTLIST, np.setdiff1d(free, chosen), chosen))


class _Planner:
    """Adds the visit that leaves least doubt until all days are full, and then tries each one again."""

    def __init__(self, outlook: Outlook, places: int, request: AroundRequest) -> None:
        self._outlook, self._places, self._request = outlook, np.arange(places), request
        self._movable = [
            channel
            for channel in outlook.standing
            if outlook.sensors[channel].kind == "pressure" and outlook.sensors[channel].index not in request.keep
        ]
        if len(self._movable) < request.move:
            raise InputError(say("around.few_to_move", wanted=request.move, count=len(self._movable)))
        self._visits: list[Visit] = []
        self.moved: list[int] = []

    def staying(self, days: int | None = None, without: int | None = None) -> list[Visit]:
        channels = [channel for channel in self._outlook.standing if channel not in (*self.moved, without)]
        return [Visit(day, channel) for day in range(days or self._request.days) for channel in channels]

    def plan(self, progress: Progress) -> None:
        request = self._request
        total = request.count * request.days
        runners_up = []
        for step in range(total):
            progress(say("place.stage_adding"), step, 2 * total)
            runners_up.append(self._ranked(self._places, self._visits, step % request.days)[:_TRIED_AGAIN])
            self._visits.append(Visit(step % request.days, int(runners_up[-1][0])))
        while len(self.moved) < request.move:
            left = [channel for channel in self._movable if channel not in self.moved]
            self.moved.append(
                min(left, key=lambda one: self._outlook.left([*self.staying(without=one), *self._visits]))
            )
        for step in range(total):
            progress(say("place.stage_moving"), total + step, 2 * total)
            day, others = self._visits[step].day, self._visits[:step] + self._visits[step + 1 :]
            self._visits[step] = Visit(day, int(self._ranked(runners_up[step], others, day)[0]))

    def _ranked(self, places: Ints, others: list[Visit], day: int) -> Ints:
        """Return those of the places that are free on that day, the best first."""
        free = np.setdiff1d(places, [visit.channel for visit in others if visit.day == day])
        return free[np.argsort(self._outlook.left_with_one_more([*self.staying(), *others], day, free), kind="stable")]

    def by_usefulness(self) -> list[Visit]:
        """Return the visits day by day, and within a day the most useful first."""
        ordered: list[Visit] = []
        for day in range(self._request.days):
            left = [visit.channel for visit in self._visits if visit.day == day]
            while left:
                doubts = self._outlook.left_with_one_more([*self.staying(day + 1), *ordered], day, np.array(left))
                ordered.append(Visit(day, left.pop(int(np.argmin(doubts)))))
        return ordered


def _carried(graph: PipeGraph, starts: list[int], places: Ints) -> list[int]:
    """Return the logger for each of `places`, days x loggers, so that they are carried least far.

    The first loggers stand at `starts`. The others are added, and may begin anywhere.
    """
    loggers, at = [], starts
    for nodes in places:
        cost: Floats = np.zeros((len(nodes),) * 2)
        if at:  # by the root, a logger that may stay where it is does
            cost[:, : len(at)] = np.sqrt(np.minimum(graph.distances_m(nodes)[:, at], _FAR_M))
        today = linear_sum_assignment(cost)[1]
        is_added = today >= len(at)
        today[is_added] = np.sort(today[is_added])
        loggers += today.tolist()
        at = nodes[np.argsort(today)].tolist()
    return loggers
