"""A solver for many surveys of one event: whatever their loggers, they impose the same states on the model."""

import hashlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence

import numpy as np

from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak, Solution, State
from leakloc.hydraulics.model import Model

_MAX_SERIES = 12
_MAX_CELLS = 400_000  # states x nodes, of a series that is kept


class SharingSolver(Solver):
    """Keeps the latest series solved in the model's own pipes, and what `Adjoint` factorised for those that recur.

    Only whole series are reused, since the last digits of each solution depend on the others in its series.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._series: OrderedDict[bytes, list[tuple[int, Solution]]] = OrderedDict()

    def solve_each(self, states: Sequence[State], leaks: Sequence[Leak] = ()) -> Iterator[tuple[int, Solution]]:
        is_altered = not np.array_equal(self.diameter_m, self.network.diameter_m, equal_nan=True)
        if leaks or is_altered or len(states) * self.network.node_count > _MAX_CELLS:
            return super().solve_each(states, leaks)
        if (key := self._key(states)) not in self._series:
            self._series[key] = list(super().solve_each(states))
            if len(self._series) > _MAX_SERIES:
                for _, solution in self._series.popitem(last=False)[1]:
                    self.factorised.pop(solution, None)
        else:  # most series never come again, and factors take far more memory than solutions
            for _, solution in self._series[key]:
                self.factorised.setdefault(solution, {})
        self._series.move_to_end(key)
        return iter(self._series[key])

    def _key(self, states: Sequence[State]) -> bytes:
        digest = hashlib.sha256(bytes([self._balancer.refines]) + self.roughness.tobytes() + self.minor_loss.tobytes())
        for state in states:
            for values in (state.demand_m3s, state.fixed_head_m, state.is_open, state.setting):
                digest.update(values.tobytes())
        return digest.digest()
