"""The sparse genetic search: an individual is a few (site, flow) pairs, kept in flow balance by repair."""

import math
from collections.abc import Iterable

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.evolution.chance import Chance
from leakloc.evolution.engine import Evolved, Problem, evolve
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.graph import PipeGraph
from leakloc.localization.evidence import Evidence, Guess
from leakloc.localization.outcome import Balance
from leakloc.notes import Notes

DEFAULTS = GeneticSettings(
    population=24, generations=30, stall_generations=4, mutation_rate=0.8, crossover_rate=0.3, elites=4
)
FURTHER_LEAK_ODDS = 0.3  # of one more new leak, before the readings
_SEEDS = 8


class LeakSearch:
    def __init__(self, evidence: Evidence, graph: PipeGraph, balance: Balance | None, max_leaks: int) -> None:
        self._evidence, self._graph, self._balance, self._max_leaks = evidence, graph, balance, max_leaks
        self._vectors: dict[int, tuple[Floats, Floats]] = {}
        self._overlaps: dict[tuple[int, int], float] = {}
        sites = evidence.sites
        ends = np.concatenate([sites.first, sites.second])
        order = np.argsort(ends, kind="stable")
        self._ends, self._sites_by_end = ends[order], order % len(sites)
        self._lone, self._lone_flow_m3s, _ = evidence.lone()
        self._tempted = np.cumsum(np.exp((self._lone - self._lone.max()) / max(1.0, self._lone.max() / 4)))

    def run(self, seeds: Iterable[Guess], settings: GeneticSettings, chance: Chance, notes: Notes) -> Evolved[Guess]:
        screened = [
            ((int(site), float(self._lone_flow_m3s[site])),) for site in np.argsort(-self._lone, kind="stable")[:_SEEDS]
        ]
        initial = [*screened, *(self._refit(site for site, _ in seed[: self._max_leaks]) for seed in seeds)]
        problem = Problem(fitness=self.fitness, crossover=self._cross, mutation=self._mutate, repair=self._repair)
        return evolve(problem, initial, settings.over(DEFAULTS), seed=chance, notes=notes)

    def fitness(self, guess: Guess) -> float:
        """Minus the log odds against no leak. Each leak pays for its freedom of place and flow."""
        evidence, (sites, flow_m3s) = self._evidence, _split(guess)
        overlap = self._overlap(sites)
        gain = flow_m3s @ (evidence.pull[sites] - overlap @ flow_m3s / 2)
        room = len(sites) * math.log(2 * math.pi) - np.linalg.slogdet(overlap + np.diag(flow_m3s**-2.0))[1]
        prior = (evidence.log_prior[sites] + evidence.flows.log_density(flow_m3s)).sum()
        return -float(
            gain + room / 2 + prior + (len(sites) - 1) * math.log(FURTHER_LEAK_ODDS) + math.lgamma(len(sites) + 1)
        )

    def _overlap(self, sites: Ints) -> Floats:
        return np.array([[self._pair(min(a, b), max(a, b)) for a in sites.tolist()] for b in sites.tolist()])

    def _pair(self, first: int, second: int) -> float:
        if first == second:
            return float(self._evidence.stiffness[first])
        if (first, second) not in self._overlaps:
            for site in {first, second} - self._vectors.keys():
                white = self._evidence.whitened(np.array([site]))
                self._vectors[site] = white.plain[0], white.explained[0]
            one, other = self._vectors[first], self._vectors[second]
            self._overlaps[first, second] = float(one[0] @ other[0] - one[1] @ other[1])
        return self._overlaps[first, second]

    def _refit(self, chosen: Iterable[int]) -> Guess:
        """The best flows for these sites, without those that would have to give water."""
        sites, flows = np.array(sorted(set(chosen))), self._evidence.flows
        while True:
            softness = 1 / (3 * max(flows.typical_m3s, self._lone_flow_m3s[sites].max())) ** 2
            flow_m3s = np.linalg.solve(self._overlap(sites) + softness * np.eye(len(sites)), self._evidence.pull[sites])
            if len(sites) == 1 or flow_m3s.min() > 0:
                return _joined(sites, flows.clip(flow_m3s) if len(sites) > 1 else self._lone_flow_m3s[sites])
            sites = np.delete(sites, np.argmin(flow_m3s))

    def _repair(self, guess: Guess, chance: Chance) -> Guess:
        """Scale the flows together until they match the unexplained supply within its tolerance."""
        sites, flow_m3s = _split(guess)
        if self._balance:
            flow_m3s = flow_m3s * self._balance.nearest_total_m3s(flow_m3s.sum()) / flow_m3s.sum()
        return _joined(sites, self._evidence.flows.clip(flow_m3s))

    def _cross(self, fitter: Guess, other: Guess, chance: Chance) -> tuple[Guess, Guess]:
        pool = [site for site, _ in fitter + other]
        chance.shuffle(pool)
        cut = chance.randint(max(1, len(pool) - self._max_leaks), min(self._max_leaks, len(pool) - 1))
        return self._refit(pool[:cut]), self._refit(pool[cut:])

    def _mutate(self, guess: Guess, chance: Chance, elapsed: float) -> Guess:
        sites = [site for site, _ in guess]
        place, move = chance.randrange(len(sites)), chance.random()
        if move < 0.1:
            factor = math.exp(chance.gauss(0, 0.1 * (1 - elapsed)))
            return tuple((site, flow * factor if site == sites[place] else flow) for site, flow in guess)
        if move < 0.2 and len(sites) < self._max_leaks:
            sites.append(int(np.searchsorted(self._tempted, chance.random() * self._tempted[-1])))
        elif move < 0.3 and len(sites) > 1:
            del sites[place]
        else:
            sites[place] = self._walk(sites[place], chance)
        return self._refit(sites)

    def _walk(self, site: int, chance: Chance) -> int:
        """A site a few pipes away."""
        sites = self._evidence.sites
        node = int(chance.choice((sites.first, sites.second))[site])
        while chance.random() < 0.5:
            around = self._graph.neighbours(node)
            node = int(around[chance.randrange(len(around))])
        start, end = np.searchsorted(self._ends, (node, node + 1))
        return int(self._sites_by_end[chance.randrange(start, end)]) if end > start else site


def _split(guess: Guess) -> tuple[Ints, Floats]:
    return np.array([site for site, _ in guess]), np.array([flow for _, flow in guess])


def _joined(sites: Ints, flow_m3s: Floats) -> Guess:
    return tuple(zip(sites.tolist(), flow_m3s.tolist(), strict=True))
