"""Numbered leaks, each with a first search from a day of readings and no baseline: where field work starts from.

    python -m benchmarks.first_search --cache DIR [--network kl] [--leaks 100]

The other benchmarks make these as they need them. This only fills the cache beforehand.
"""

import argparse
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import leakloc
from benchmarks.reference import logged_network
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import initial_state
from leakloc.hydraulics.units import DAY_S
from leakloc.placement.sensors import as_tables
from leakloc.simulation import readings as simulation
from leakloc.simulation.readings import ModelError, Schedule, SensorError, TrueLeak

SEED = 20
FIRST_DAY = slice(24)


@cache
def _opened(source):
    model, sensors = logged_network(source)
    with Solver(model) as solver:
        usual = solver.solve(initial_state(model.network, Schedule().times_s))
    return model, sensors, simulation.leaky_pipes(model, [usual]), usual.state.demand_m3s.sum()


@dataclass(frozen=True)
class NumberedLeak:
    """One leak of 2 to 10 % of the demand, in a network that differs from its model. The number settles all of it."""

    number: int
    source: str = "kl"
    cache: Path | None = None

    @property
    def model(self):
        return _opened(self.source)[0]

    @property
    def sensors(self):
        return _opened(self.source)[1]

    @property
    def seed(self):
        return [SEED, self.number]

    @cached_property
    def leak(self):
        _, _, pipes, demand_m3s = _opened(self.source)
        rng = np.random.default_rng(self.seed)
        return TrueLeak(pipe=int(rng.choice(pipes)), flow_m3s=rng.uniform(0.02, 0.1) * demand_m3s)

    @cached_property
    def truth(self):
        """Two days of the true network, hour by hour: that of the first search, and the next."""
        schedule = Schedule(duration_s=2 * DAY_S)
        return simulation.simulate_truth(self.model, [self.leak], error=ModelError(), schedule=schedule, seed=self.seed)

    def readings(self, sensors=None, error=None):
        """Return the pressures and the flows of both days, as `locate` takes them."""
        survey = simulation.sample(self.truth, sensors or self.sensors, error or SensorError(), baseline=False)
        return as_tables(self.model.network, survey.current)

    @cached_property
    def first(self):
        """The result of `locate` on the first day."""
        folder = self.cache and Path(self.cache, f"{Path(self.source).name}-{self.number:03}")
        if folder and (folder / "result.json").exists():
            return leakloc.load(folder)
        result = leakloc.locate(self.model, *(table[FIRST_DAY] for table in self.readings()))
        if folder:
            result.save(folder, report=False)
        return result

    def score(self, result):
        """Return the length of a result's zones in m, and whether they hold the leak."""
        network = self.model.network
        zone = sorted({network.link_index[pipe] for pipe in result.suspects["pipe"]})
        return float(network.length_m[zone].sum()), self.leak.pipe in zone


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--network", default="kl")
    parser.add_argument("--leaks", type=int, default=100)
    options = parser.parse_args()
    for number in range(options.leaks):
        case = NumberedLeak(number, options.network, options.cache)
        length_m, holds = case.score(case.first)
        print(
            f"{number:3} {case.first.verdict:15}{length_m:7.0f} m  {'in' if holds else 'NOT in'} the zone", flush=True
        )
