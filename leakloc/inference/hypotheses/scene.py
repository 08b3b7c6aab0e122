"""What the families of hypotheses are made from, and the shapes in time that they share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from leakloc.arrays import Floats, log_sum_exp
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.inference.errors.covariance import Covariance
from leakloc.inference.hypotheses.family import ALWAYS, TO_THE_END, Key, Recalled
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.priors import SINCE, Kind
from leakloc.inference.secants import Secants
from leakloc.inference.sites import Sites
from leakloc.inference.states.observations import Observations


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    linear: Linearisation
    solver: Solver
    covariance: Covariance  # with the members' sizes left free: where there are too many shapes, it picks those to list
    members: Sequence[Recalled] = ()  # of the last explanation, which must be listed again
    rivals: Sequence[Recalled] = ()  # close to being members, and too costly to find again
    sites: Sites
    importance: Floats  # per site: where a leak was last thought to be
    secants: Secants
    leak_m3s: tuple[float, float, float]  # the least, a typical and the most
    exponent: float | None  # of a leak's flow against pressure, if the user gave it
    idle_pumps: Sequence[int] = ()  # by their meters, which are not among the channels
    is_precise: bool = False  # the errors are far smaller than usual

    @property
    def observations(self) -> Observations:
        return self.linear.observations

    @property
    def has_baseline(self) -> bool:
        return not self.observations.is_current.all()

    def keys(self, kind: Kind, form: str) -> list[Key]:
        return list(dict.fromkeys(one.key for one in self.members if one.key[:2] == (kind, form)))

    def timing(self, key: Key) -> Floats:
        """Return, per state, the share of its time in which the hypothesis holds."""
        observations = self.observations
        rows = np.arange(len(observations))
        if key.last != TO_THE_END:
            return (rows >= key.first) * (rows <= key.last) * 1.0
        return np.ones(len(rows)) if key.first == ALWAYS else observations.share_since(key.first)

    def ramp(self) -> Floats:
        """Return a rise from 0 to 1 through the current readings."""
        middle_s = (self.observations.time_s + self.observations.span_s / 2) * self.observations.is_current
        return middle_s / max(middle_s.max(), 1.0)

    def when(self, key: Key) -> dict[str, Any]:
        """Return a hypothesis' start and end, as the fields of a `Cause`."""
        observations = self.observations
        is_within = key.first != ALWAYS and (key.first != observations.first_current or key.last != TO_THE_END)
        return {
            "start": observations.times[key.first] if is_within else None,
            "end": observations.times[key.last + 1] if 0 <= key.last < len(observations) - 1 else None,
            "is_new": is_within or (self.has_baseline and (key.first, key.last) != (ALWAYS, TO_THE_END)),
        }

    def since(self, kind: Kind, form: str, effects: Floats | None = None) -> Iterator[tuple[Key, float]]:
        """Yield the times at which a change may have been made, each with its share of the prior.

        Given its effects, that includes the likeliest hour.
        """
        first, count = self.observations.first_current, int(self.observations.is_current.sum())
        yield Key(kind, form), SINCE["always"]
        if self.has_baseline:
            yield Key(kind, form, first), SINCE["baseline"]
        hours = {key.first for key in self.keys(kind, form)} - {ALWAYS, first}
        if effects is not None and effects.shape[2] and count > 2:
            hours.add(first + 1 + int(np.argmax(self.window_log_factors(effects, signed=True)[first + 1 :, -1])))
        for hour in sorted(hours):
            yield Key(kind, form, hour), SINCE["hour"] / count

    def window_log_factors(self, effects: Floats, shares: Floats | float = 1.0, *, signed: bool = False) -> Floats:
        """Return the rough log Bayes factor of one of the effects holding only from a first state to a last one."""
        overlaps = np.pad(self.covariance.state_overlaps(effects, 0).cumsum(1).cumsum(2), ((0, 0), (1, 0), (1, 0)))
        scores = (effects * self.covariance.solve(self.linear.residual)[:, :, None]).sum(axis=1).T
        scores, own = np.pad(scores.cumsum(axis=1), ((0, 0), (1, 0))), np.einsum("pss->ps", overlaps)
        score = scores[:, None, 1:] - scores[:, :-1, None]
        information = np.maximum(own[:, None, 1:] + own[:, :-1, None] - 2 * overlaps[:, :-1, 1:], 0) + 1 / 4
        factors = ((score if signed else np.maximum(score, 0)) ** 2 / information - np.log(4 * information)) / 2
        factors += np.log(np.broadcast_to(shares, len(factors)) + 1e-300)[:, None, None]
        factors = log_sum_exp(factors)
        return np.where(np.triu(np.ones(factors.shape)) > 0, factors, -np.inf)
