"""The search of every link for a throttled valve, and of every junction for a leak that could pass for one.

An added loss in a link moves the readings the same way whatever its size, so the sensitivities rank all links at once.
They misjudge how far it moves them, so the best few are simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leakloc.arrays import Bools, Floats, Ints
from leakloc.calibration.forward import Fault, Forward, flows_m3s
from leakloc.calibration.leak_limits import LeakLimits
from leakloc.calibration.posterior import ParameterPosterior
from leakloc.evolution.engine import GeneticProblem, evolve
from leakloc.evolution.rng import Rng
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.graph import incidence
from leakloc.hydraulics.headloss import minor_loss_m
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.sensitivity import Adjoint
from leakloc.inference.errors.covariance import Whitened
from leakloc.inference.priors import FAULT_LOG_ODDS

_SHORTLIST = 200
_RIVALS, _FIRST_RIVALS = 10, 4  # simulated, each from another run of pipes; fewer for a first guess
_MAX_TOGETHER = 3
_MIN_LOSS_M = 0.05  # a fault that moves no logger by this, and no flow by the next, is not worth a visit
_MAX_LOSS_M = 100.0
_MIN_FLOW_SHARE = 0.02  # of the mean demand
_BEYOND_LINEAR = 4.0  # shutting a link in a loop costs up to this many times the head that linear theory gives
_NEARLY_LINEAR = 0.05  # of a link's flow turned away
_RELATIVE_GAIN_ERROR = 0.005  # a gain is known to about this share of itself, however many readings there are
_NEGLIGIBLE_GAIN, _ALIKE_GAIN = 1.0, 2.0  # of log likelihood
_SAME_EFFECT = 1e-5  # as a share; about what single precision leaves
_SET_SEARCH = GeneticSettings(population=30, generations=25, stall_generations=8, mutation_rate=0.8, elites=4)

Choice = tuple[int, ...]  # places on the shortlist


@dataclass(frozen=True)
class Suspect:
    fault: Fault
    log_odds: float  # the logarithm of the odds of this run of pipes, or this junction, against no fault at all
    in_series: tuple[int, ...]  # the other links of the run that fit about as well


@dataclass(frozen=True)
class FaultLocation:
    """Where one fault may be."""

    suspects: tuple[Suspect, ...]  # likeliest first
    spread: float  # what the other places add to the evidence of the best link or junction alone
    needs_more: bool  # the readings seem to need further faults

    @property
    def fault(self) -> Fault:
        return self.suspects[0].fault

    @property
    def log_odds(self) -> float:
        return float(np.logaddexp.reduce([one.log_odds for one in self.suspects]))

    def probability(self, suspect: Suspect) -> float:
        return float(np.exp(suspect.log_odds - np.logaddexp(0, self.log_odds)))

    def with_log_odds(self, log_odds: float) -> "FaultLocation":
        shift = log_odds - self.log_odds
        return replace(self, suspects=tuple(replace(one, log_odds=one.log_odds + shift) for one in self.suspects))

    def with_fault(self, fault: Fault) -> "FaultLocation":
        return replace(self, suspects=(replace(self.suspects[0], fault=fault), *self.suspects[1:]))


@dataclass(frozen=True, eq=False)
class _Shortlist:
    """A candidate's amount is metres of loss at its peak flow, or m3/s of leak."""

    places: Ints  # a link, or `link_count` plus a junction
    effects: Whitened  # per amount
    information: Floats  # candidates x candidates, of what the parameters cannot mimic
    score: Floats  # the same between each candidate and the residuals
    max_amount: Floats
    turned: Floats  # the share of a link's flow that each metre of loss turns away
    unit_loss_m: Floats  # of a loss coefficient of 1 at the peak flow

    def fit(self, choice: Choice) -> tuple[Floats, float]:
        """Return the amounts of several together, and their log likelihood."""
        picked = list(choice)
        information, score = self.information[np.ix_(picked, picked)], self.score[picked]
        amounts = np.linalg.solve(information + 1e-9 * np.diag(np.diag(information)), score).clip(
            0, self.max_amount[picked]
        )
        return amounts, float(amounts @ score - amounts @ information @ amounts / 2)


class FaultSearch:
    def __init__(self, forward: Forward, seed: int) -> None:
        self._forward, self._rng = forward, Rng(seed)
        network = self._network = forward.network
        self._links, self._limits = _throttleable(forward), LeakLimits(forward)
        junctions = network.link_count + np.arange(network.junction_count)
        self._run, self._main = (
            np.append(labels, junctions) for labels in (series_runs(network), forward.skeleton.main)
        )
        self.threshold = np.log(self._links.sum() + network.junction_count) - FAULT_LOG_ODDS

    def find(
        self, posterior: ParameterPosterior, throttles: bool, leaks: bool, *, together: bool, min_gain: float = 0.0
    ) -> FaultLocation | None:
        """Return the places for one more fault, unless none promises `min_gain` in log likelihood.

        `together` makes a first guess, allowing for others not yet found.
        """
        shortlist = self._shortlist(posterior, throttles, leaks)
        if shortlist is None:
            return None
        amounts, gains = _single_fits(shortlist.score, np.diag(shortlist.information), shortlist.max_amount)
        if gains.max() < min_gain:
            return None
        others: list[int] = []
        if together and gains.max() > self.threshold:
            others = self._companions(shortlist, gains)
            joint = [shortlist.fit((place, *others)) if place not in others else None for place in range(len(gains))]
            amounts = np.array([found[0][0] if found else 0.0 for found in joint])
            gains = np.array([found[1] if found else 0.0 for found in joint]) - shortlist.fit(tuple(others))[1]
        runs, order = self._run[shortlist.places], np.argsort(-gains, kind="stable")
        leaders = order[np.sort(np.unique(runs[order], return_index=True)[1])]
        rivals = leaders[(amounts[leaders] > 0) & (gains[leaders] > gains.max() / 2)]
        rivals = rivals[: _FIRST_RIVALS if together else _RIVALS]
        if not len(rivals):
            return None
        simulated_gains, sizes = gains[rivals], amounts[rivals]
        if gains.max() > self.threshold / 2 and (sizes * shortlist.turned[rivals]).max() > _NEARLY_LINEAR:
            tried, like = np.unique(self._stand_ins(shortlist.places[rivals], gains[rivals]), return_inverse=True)
            found_gains, found_sizes = self._simulate(posterior, shortlist, rivals[tried], sizes[tried], others)
            simulated_gains = found_gains[like] + (simulated_gains - simulated_gains[tried][like])
            sizes = found_sizes[like] * sizes / sizes[tried][like]
        return (
            self._rank(shortlist, gains, rivals, simulated_gains, sizes, bool(others))
            if np.isfinite(simulated_gains).any()
            else None
        )

    def _stand_ins(self, places: Ints, gains: Floats) -> Ints:
        """Return for each rival the first on the same main that fits alike, whose simulation will do for both."""
        mains = self._main[places]
        return np.argmax((mains[:, None] == mains) & (np.abs(gains[:, None] - gains) < _ALIKE_GAIN), axis=1)

    def _rank(
        self,
        shortlist: _Shortlist,
        gains: Floats,
        rivals: Ints,
        simulated_gains: Floats,
        sizes: Floats,
        needs_more: bool,
    ) -> FaultLocation:
        runs, found, best = self._run[shortlist.places], [], simulated_gains.max()
        temperature = 1 + _RELATIVE_GAIN_ERROR * max(best, 0)
        for rival, gain, amount in zip(rivals, best + (simulated_gains - best) / temperature, sizes, strict=True):
            alike = np.flatnonzero(runs == runs[rival])
            odds = np.exp(np.minimum(gains[alike] - gains[rival], 0) / temperature)
            in_series = tuple(sorted(shortlist.places[alike[(odds > 0.01) & (alike != rival)]].tolist()))
            log_odds = gain + np.log(odds.sum()) - self.threshold
            found.append(Suspect(self._fault(shortlist, rival, amount), float(log_odds), in_series))
        total = np.logaddexp.reduce([one.log_odds for one in found])
        suspects = sorted((one for one in found if np.isfinite(one.log_odds)), key=lambda one: -one.log_odds)
        return FaultLocation(tuple(suspects), float(total + self.threshold - best), needs_more)

    def _shortlist(self, posterior: ParameterPosterior, throttles: bool, leaks: bool) -> _Shortlist | None:
        linear, network, flow_m3s = posterior.linear, self._network, flows_m3s(posterior.linear)
        peak, peak_m3s = np.abs(flow_m3s).argmax(axis=0), np.abs(flow_m3s).max(axis=0) + 1e-12
        profile = (flow_m3s * np.abs(flow_m3s) / peak_m3s**2 / linear.drop_m).astype(np.float32)
        per_metre, demand_m3s = linear.slopes["resistance"] * profile[:, None], linear.mean_demand_m3s
        is_pressure = linear.observations.of_kind("pressure")
        noticeable = np.where(is_pressure, _MIN_LOSS_M, _MIN_FLOW_SHARE * demand_m3s)
        visibility = (np.abs(per_metre).max(axis=0) / noticeable[:, None]).max(axis=0).clip(1e-9, 1 / _MIN_LOSS_M)
        min_amount = np.append(1 / visibility, np.full(network.junction_count, _MIN_FLOW_SHARE * demand_m3s))
        links = self._links & (peak_m3s > 1e-3 * demand_m3s) & throttles
        room_m3s = np.minimum(self._limits.room_m3s(posterior.point.faults), demand_m3s)
        max_amount = np.append(_MAX_LOSS_M * links, room_m3s * leaks)
        for fault in posterior.point.faults:
            max_amount[self._run == self._run[fault.index + network.link_count * (fault.kind == "leak")]] = 0
        if not (max_amount >= min_amount).any():
            return None
        distinct, row = _distinct([per_metre, linear.slopes["demand"]], max_amount >= min_amount, noticeable)
        effects, max_amount = posterior.whiten(distinct), max_amount * (max_amount >= min_amount)
        information, score = np.maximum(effects.paired(effects), 1e-12)[row], _data(posterior).against(effects)[0, row]
        amounts, gains = _single_fits(score, information, max_amount)
        max_amount[amounts < min_amount], gains[amounts < min_amount] = 0, 0
        if not gains.any():
            return None
        best = int(gains.argmax())
        # A second fault hides behind the first one's neighbours, so also list what is best once that is allowed for.
        shared = effects[row[[best]]].against(effects)[0, row]
        behind = _single_fits(
            score - shared * amounts[best],
            np.maximum(information - shared**2 / information[best], 1e-3 * information),
            max_amount,
        )[1]
        places = np.union1d(
            np.concatenate([_top(gains[: network.link_count], _SHORTLIST), _top(behind, _SHORTLIST // 3)]),
            network.link_count + _top(gains[network.link_count :], _SHORTLIST // 10),
        )
        is_link = places < network.link_count
        links, turned, unit_loss_m = places[is_link], np.zeros(len(places)), np.ones(len(places))
        turned[is_link] = self._conductance_m2s(posterior, links, peak[links]) / peak_m3s[links]
        unit_loss_m[is_link] = minor_loss_m(peak_m3s[links], network.diameter_m[links], 1.0)
        chosen = effects[row[places]]
        information = chosen.against(chosen) + 1e-12 * np.eye(len(places))
        max_amount = np.minimum(max_amount[places], _BEYOND_LINEAR / np.maximum(turned, 1e-9))
        return _Shortlist(places, chosen, information, score[places], max_amount, turned, unit_loss_m)

    def _conductance_m2s(self, posterior: ParameterPosterior, links: Ints, rows: Ints) -> Floats:
        """Return the flow that each link loses per metre of added loss, in a state of its own."""
        conductance = np.zeros(len(links))
        self._forward.states(posterior.point)
        for row in np.unique(rows):
            some = links[rows == row]
            adjoint = Adjoint(self._forward.solver, [("flow", link) for link in some.tolist()])
            conductance[rows == row] = -adjoint.at(posterior.linear.solutions[row]).loss[some, np.arange(len(some))]
        return np.maximum(conductance, 0)

    def _companions(self, shortlist: _Shortlist, gains: Floats) -> list[int]:
        """Breed the best set of faults, and return all but its strongest."""
        count = len(gains)

        def fitness(choice: Choice) -> float:
            return self.threshold * len(choice) - shortlist.fit(choice)[1]

        def crossover(first: Choice, second: Choice, rng: Rng) -> tuple[Choice, Choice]:
            pool = sorted({*first, *second})
            return _choice(rng.sample(pool, len(first))), _choice(rng.sample(pool, min(len(pool), _MAX_TOGETHER)))

        def mutation(choice: Choice, rng: Rng, elapsed: float) -> Choice:
            kept = rng.sample(choice, min(len(choice) - rng.randrange(2), _MAX_TOGETHER - 1))
            if kept and len(kept) < len(choice) and rng.random() < 0.3:
                return _choice(kept)
            left = shortlist.score - shortlist.information[:, kept] @ shortlist.fit(tuple(kept))[0]
            wanted = _single_fits(left, np.diag(shortlist.information), shortlist.max_amount)[1] + 1e-9
            return _choice([*kept, rng.choices(range(count), wanted.tolist())[0]])

        problem: GeneticProblem[Choice] = GeneticProblem(fitness=fitness, crossover=crossover, mutation=mutation)
        best = evolve(problem, [(place,) for place in _top(gains, 15).tolist()], _SET_SEARCH, seed=self._rng).best
        rests = [tuple(other for other in best if other != place) for place in best]
        return list(min(rests, key=lambda rest: shortlist.fit(rest)[1]))

    def _simulate(
        self, posterior: ParameterPosterior, shortlist: _Shortlist, rivals: Ints, amounts: Floats, others: list[int]
    ) -> tuple[Floats, Floats]:
        """Return each rival's gain in log likelihood at its best amount, by EPANET."""
        companions = shortlist.effects[np.array(others, dtype=int)]
        inverse = np.linalg.pinv(shortlist.information[np.ix_(others, others)]) if others else np.empty((0, 0))

        def beyond_companions(one: Whitened, other: Whitened) -> float:
            return float((one.against(other) - one.against(companions) @ inverse @ companions.against(other))[0, 0])

        data, shut = _data(posterior), 1 / np.maximum(shortlist.turned[rivals], 1e-9)
        amounts = np.minimum(amounts, 0.8 * shut)
        max_amount = np.where(
            shortlist.places[rivals] < self._network.link_count, 0.995 * shut, shortlist.max_amount[rivals]
        )
        gains, best, open_ = np.full(len(rivals), -np.inf), amounts.copy(), list(range(len(rivals)))
        for _ in range(4):
            faults = [self._fault(shortlist, rivals[at], amounts[at]) for at in open_]
            predicted_gains = {}
            for at, residuals in zip(open_, self._forward.try_faults(posterior.point, faults), strict=True):
                if not posterior.model.is_complete(residuals):
                    continue
                effect = posterior.whiten(np.nan_to_num(posterior.linear.residual - residuals)[:, :, None])
                score, information = beyond_companions(effect, data), beyond_companions(effect, effect) + 1e-12
                amount = float(np.clip(amounts[at] * score / information, 0.2 * amounts[at], max_amount[at]))
                scale = amount / amounts[at]
                is_near = abs(scale - 1) < 0.04 or (scale - 1) ** 2 * information / 2 < _NEGLIGIBLE_GAIN
                predicted = scale * score - scale**2 * information / 2
                if (gain := predicted if is_near else score - information / 2) > gains[at]:
                    gains[at], best[at] = gain, amount if is_near else amounts[at]
                if not is_near:
                    predicted_gains[at], amounts[at] = max(score, 0.0) ** 2 / information / 2, amount
            open_ = [at for at, predicted in predicted_gains.items() if predicted > 0.8 * gains.max()]
            if not open_:
                break
        return gains, best

    def _fault(self, shortlist: _Shortlist, at: int, amount: float) -> Fault:
        place, links = int(shortlist.places[at]), self._network.link_count
        if place >= links:
            return Fault("leak", place - links, float(amount))
        still_flowing = max(1 - amount * shortlist.turned[at], 0.005)
        return Fault("throttle", place, float(amount / shortlist.unit_loss_m[at] / still_flowing**2))


def series_runs(network: Network) -> Ints:
    """Return a label per link, shared by links that follow each other through junctions without a branch."""
    ends = abs(incidence(network))[:, : network.junction_count].tocsc()
    through = sparse.csr_array(ends[:, np.flatnonzero(ends.sum(axis=0) == 2)])
    return connected_components(through @ through.T, directed=False)[1]


def _throttleable(forward: Forward) -> Bools:
    scope, network = forward.parameters.scope, forward.network
    wanted = scope.settings.valves
    links = network.is_pipe | ((network.link_kind == LinkKind.TCV) & ~network.controlled)
    if wanted.candidates:
        links &= np.isin(np.arange(network.link_count), scope.links(wanted.candidates, "valves.candidates"))
    links[scope.links(wanted.keep, "valves.keep")] = False
    return links & ("valves" in scope.settings.fit and wanted.most > 0)


def _data(posterior: ParameterPosterior) -> Whitened:
    return posterior.whiten(posterior.model.as_data(posterior.linear.residual)[:, :, None])


def _distinct(parts: Sequence[Floats], wanted: Bools, scale: Floats) -> tuple[Floats, Ints]:
    """Return the different effects among those wanted, and each candidate's place among them.

    Pipes in series act alike, and so do the junctions of a branch: in a model from a GIS, they are most candidates.
    `parts` are states x channels x candidates, and `scale` is each channel's.
    """
    mixing = np.random.default_rng(0).standard_normal((2, *parts[0].shape[:2])) / scale
    marks = np.hstack([np.tensordot(mixing.astype(np.float32), part, 2) for part in parts])[:, wanted].astype(float)
    keys = np.sign(marks) * np.round(np.log(np.abs(marks) + 1e-30) / _SAME_EFFECT)
    _, first, label = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    row = np.zeros(len(wanted), dtype=int)
    row[wanted] = label.ravel()
    return np.concatenate(parts, axis=2).take(np.flatnonzero(wanted)[first], axis=2), row


def _single_fits(score: Floats, information: Floats, max_amount: Floats) -> tuple[Floats, Floats]:
    """Return each candidate's best amount, and the log likelihood that it gains."""
    amounts = np.clip(score / information, 0, max_amount)
    return amounts, amounts * score - amounts**2 * information / 2


def _top(gains: Floats, count: int) -> Ints:
    best = np.argsort(-gains, kind="stable")[:count]
    return best[gains[best] > 0]


def _choice(places: Sequence[int]) -> Choice:
    return tuple(sorted(set(places)))
