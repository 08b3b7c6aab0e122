"""How closely a set of loggers would place a leak, by linear theory and without any search.

Under the error model that `run` uses, two leaks are told apart by the whitened distance between their effects on the
readings, with the second one's flow free. Each other pipe keeps a share of the probability that falls with that
distance, and the expected miss is the mean distance along the pipes under those shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Solution
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.errors.sources import error_sources
from leakloc.inference.linearisation import Linearisation, linearise
from leakloc.inference.priors import Priors
from leakloc.measurements.readings import Sensor
from leakloc.messages import say
from leakloc.placement.sensors import node_sensors
from leakloc.placement.typical_day import FLOW_SCALE, error_covariance, leak_signatures, typical_observations

_MAX_LEAK_PIPES = 1500
_MAX_TRIED_LEAKS = 500
# A pipe's share is exp(-distance^2 * this): with 1/2, the shares spread as the search's own answers would.
_LIKELIHOOD_FACTOR = 0.5
_MIN_LOG_SHARE = -25.0  # smaller shares would be denormal numbers, which are slow
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class _Whitened:
    rows: Ints  # the readings in use
    factor: Floats  # of their covariance
    signatures: Floats  # readings x leak_pipes


class Resolution:
    """Loggers are positions in `nodes`. The `others`, meters and levels, are always read."""

    def __init__(
        self,
        solver: Solver,
        day: Sequence[Solution],
        times_s: Ints,
        *,
        nodes: Ints,
        others: Sequence[Sensor],
        leaky_pipes: Ints,
        leak_m3s: tuple[float, float],
        baseline: bool,
        priors: Priors | None = None,
    ) -> None:
        network = solver.network
        typical_m3s = float(np.mean(leak_m3s))
        observations = typical_observations(network, day, times_s, [*node_sensors(network, nodes), *others], baseline)
        linear = linearise(solver, observations, {}, FLOW_SCALE * typical_m3s)
        if not linear.seen[:, : len(nodes)].any():
            raise InputError(say("place.no_pressure"))
        self.leak_pipes, self.prior = _by_length(network, leaky_pipes, _MAX_LEAK_PIPES)
        self._covariance, signatures = _covariance(linear, priors or Priors()), leak_signatures(linear, self.leak_pipes)
        scale = 1 / np.sqrt(np.diag(self._covariance))  # pressures and flows differ by many orders
        self._covariance *= scale[:, None] * scale
        self._signatures = signatures * scale[:, None]
        readings = np.arange(linear.seen.size).reshape(linear.seen.shape).T
        self._rows_of, self._other_rows = readings[: len(nodes)], readings[len(nodes) :].ravel()
        self._flow_precision = 1 / typical_m3s**2  # a leak's size is known roughly, even without a meter

        self.distance_m = _distances_m(network, self.leak_pipes)
        tried, self._tried_weight = _by_length(network, self.leak_pipes, _MAX_TRIED_LEAKS, self.prior)
        self._tried = np.searchsorted(self.leak_pipes, tried)
        self._tried_distance_m = self.distance_m[self._tried]
        self._leak_m3s = leak_m3s
        self._tried_m3s = leak_m3s[0] + np.ptp(leak_m3s) * ((np.arange(len(tried)) + 0.5) * _GOLDEN % 1)

    def miss_m(self, loggers: Sequence[int]) -> float:
        """Return the expected distance from a leak to where the search would put it."""
        return self._mean_miss_m(*self._inner_products(self.signatures(loggers), self._tried))

    def misses_with_one_more_m(self, loggers: Sequence[int], extras: Sequence[int] | Ints) -> Floats:
        """Return the expected miss with each extra logger in turn, much faster than `miss_m` would."""
        base = self._whiten(loggers)
        cross, information = self._inner_products(base.signatures, self._tried)
        rows = self._rows_of[np.asarray(extras)]
        shared = _forward(base.factor, self._covariance[np.ix_(base.rows, rows.ravel())]).T.reshape(*rows.shape, -1)
        own = self._covariance[rows[:, :, None], rows[:, None, :]] - shared @ shared.transpose(0, 2, 1)
        innovations = self._signatures[rows] - (shared.reshape(rows.size, -1) @ base.signatures).reshape(
            *rows.shape, -1
        )
        innovations = (np.linalg.inv(np.linalg.cholesky(own)) @ innovations).astype(np.float32)
        misses_m = []
        for new in innovations:
            grown = new[:, self._tried].T @ new
            grown += cross
            misses_m.append(self._mean_miss_m(grown, information + (new * new).sum(axis=0)))
        return np.array(misses_m)

    def misses_by_pipe_m(self, loggers: Sequence[int]) -> Floats:
        """Return the expected miss of a leak in each of `leak_pipes`, averaged over the sizes."""
        everywhere = np.arange(len(self.leak_pipes))
        cross, information = self._inner_products(self.signatures(loggers), everywhere)
        flows_m3s = self._leak_m3s[0] + np.ptp(self._leak_m3s) * (np.arange(5) + 0.5) / 5
        misses_m = [self._misses_m(cross.copy(), information, everywhere, q, self.distance_m) for q in flows_m3s]
        return np.mean(misses_m, axis=0, dtype=float)

    def signatures(self, loggers: Sequence[int]) -> Floats:
        """Return the effect of 1 m3/s in each leak pipe (columns) on the whitened readings (rows)."""
        return self._whiten(loggers).signatures

    def _whiten(self, loggers: Sequence[int]) -> _Whitened:
        rows = np.concatenate([self._other_rows, self._rows_of[np.array(loggers, dtype=int)].ravel()])
        factor = cholesky(self._covariance[np.ix_(rows, rows)], lower=True, check_finite=False)
        return _Whitened(rows, factor, _forward(factor, self._signatures[rows]))

    def _inner_products(self, signatures: Floats, leaks: Ints) -> tuple[Floats, Floats]:
        """Return the inner products of the leaks' signatures with each pipe's, and of each pipe's with itself."""
        single = signatures.astype(np.float32)
        cross = single[:, leaks].T @ single
        cross += np.float32(self._flow_precision)
        return cross, (single * single).sum(axis=0) + np.float32(self._flow_precision)

    def _mean_miss_m(self, cross: Floats, information: Floats) -> float:
        misses_m = self._misses_m(cross, information, self._tried, self._tried_m3s, self._tried_distance_m)
        return float(self._tried_weight @ misses_m)

    def _misses_m(
        self, cross: Floats, information: Floats, leaks: Ints, flow_m3s: Floats | float, distance_m: Floats
    ) -> Floats:
        """Return each leak's expected miss. It overwrites `cross`, as this is where the time goes."""
        share = cross
        share *= np.abs(cross)
        share *= 1 / information
        share -= information[leaks, None]
        share *= np.reshape(_LIKELIHOOD_FACTOR * np.square(flow_m3s), (-1, 1)).astype(np.float32)
        np.exp(np.clip(share, _MIN_LOG_SHARE, 0, out=share), out=share)
        share[np.arange(len(leaks)), leaks] = 1  # whatever the rounding
        total = share @ self.prior
        share *= distance_m
        return share @ self.prior / total


def _forward(factor: Floats, values: Floats) -> Floats:
    return solve_triangular(factor, values, lower=True, check_finite=False) if len(factor) else values


def _covariance(linear: Linearisation, priors: Priors) -> Floats:
    """Return the covariance of all readings. One that shows nothing is independent, of variance 1."""
    covariance = error_covariance(linear, error_sources(linear, priors))
    diagonal = np.einsum("ii->i", covariance)
    diagonal += 1e-9 * diagonal + (diagonal == 0)
    return covariance


def _by_length(network: Network, pipes: Ints, most: int, weights: Floats | None = None) -> tuple[Ints, Floats]:
    """Return at most so many pipes, at even steps along their joint length, and the share that each stands for."""
    weights = network.length_m[pipes] if weights is None else weights
    if len(pipes) > most:
        steps = (np.arange(most) + 0.5) / most * weights.sum()
        picked, counts = np.unique(np.searchsorted(np.cumsum(weights), steps), return_counts=True)
        pipes, weights = pipes[picked], counts.astype(float)
    return pipes, (weights / weights.sum()).astype(np.float32)


def _distances_m(network: Network, pipes: Ints) -> Floats:
    """Return the distances between the pipes' middles, and half its length for a pipe itself: a junction is named."""
    ends, half_m = (network.from_node[pipes], network.to_node[pipes]), network.length_m[pipes] / 2
    graph, distance_m = PipeGraph(network), np.full((len(pipes),) * 2, np.inf)
    for starts in ends:
        reach_m = graph.distances_m(starts)
        distance_m = np.minimum(distance_m, np.minimum(reach_m[:, ends[0]], reach_m[:, ends[1]]))
    distance_m += half_m[:, None] + half_m
    np.fill_diagonal(distance_m, half_m)
    return np.minimum(distance_m, distance_m[np.isfinite(distance_m)].max()).astype(np.float32)
