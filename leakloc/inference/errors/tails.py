"""Learn how fading errors really behave: they last for hours, return each day, and have long tails."""

import math
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.errors.covariance import Covariance, across_states
from leakloc.inference.states.observations import Observations

_CORRELATIONS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88])
_DEGREES = np.array([3.0, 6.0, 12.0, 30.0, 100.0, 1000.0])  # of freedom, of the law that the states' sizes follow
_CHANNEL_DEGREES = 12.0
_OUTLIER_SCORE, _CHANNELS_PER_WILD_ONE = 4.0, 16
_DOUBT_DRAWS = 8
_SAME_HOUR_S = 1.5 * HOUR_S


@dataclass(frozen=True, eq=False)
class Tails:
    hourly_correlation: float = 0.0  # with the state before
    daily_correlation: float = 0.0  # with the same hour of an earlier day
    memory: Floats | None = None  # as in `Covariance`
    state_variance: Floats | float = 1.0  # per state, as a multiple of what the sources give
    unpredicted: Floats | float = 1.0  # per state: a further multiple, where no earlier state predicts it
    channel_variance: Floats | float = 1.0  # per channel, of its own noise
    cell_variance: Floats | float = 0.0  # states x channels, added: for wild flow readings, and those after a gap


def predecessors(observations: Observations) -> tuple[Ints, Ints]:
    """Return, per state, the one just before it and the one at that hour of an earlier day; -1 for none."""
    rows, now = np.arange(len(observations)), observations.is_current
    first_s, span_s = observations.time_s, observations.span_s
    gap_s = np.diff(first_s, prepend=-np.inf) - np.roll(span_s % DAY_S, 1)
    before = np.where((np.abs(gap_s) <= 2 * HOUR_S + np.roll(span_s % DAY_S, 1)), rows - 1, -1)
    hour_s = observations.model_time_s + span_s % DAY_S / 2
    apart_s = np.abs((hour_s[:, None] - hour_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    is_earlier = (now[:, None] > now) | ((now[:, None] == now) & (first_s[:, None] - first_s > DAY_S - _SAME_HOUR_S))
    cost = np.where(is_earlier & (apart_s <= _SAME_HOUR_S), apart_s / HOUR_S - rows / (10 * len(rows)), np.inf)
    return before, np.where(np.isfinite(cost.min(axis=1)), cost.argmin(axis=1), -1)


def learn_tails(
    observations: Observations, covariance: Covariance, residual: Floats, noise: Floats, tails: Tails
) -> tuple[Tails, float]:
    """Return the tails after one step of expectation-maximisation, and the factor for all fading variances.

    `noise` is the part of the blocks' diagonals that is each channel's own.
    """
    seen, count = covariance.seen, covariance.seen.sum(axis=1)
    variance = np.einsum("sii->si", covariance.blocks)
    size = np.exp(np.log(variance / np.reshape(tails.unpredicted, (-1, 1))).mean(axis=1) / 2)
    # An error fades when its cause does: a busy evening says little of a quiet night.
    hourly, daily = (_lag(earlier, size) for earlier in predecessors(observations))
    errors = np.concatenate(
        [covariance.fading_part(residual)[:, :, None], covariance.systematic_draws(_DOUBT_DRAWS)], 2
    )
    lags = (np.eye(len(seen)), hourly, daily, daily @ hourly)
    white = np.stack([(covariance.whitener @ across_states(lag, errors)).reshape(len(seen), -1) for lag in lags], 1)
    products = white @ white.transpose(0, 2, 1) * np.reshape(tails.state_variance * tails.unpredicted, (-1, 1, 1))

    rho, gamma = (grid.reshape(-1, 1, 1) for grid in np.meshgrid(_CORRELATIONS, _CORRELATIONS, indexing="ij"))
    terms = np.hstack([np.ones_like(rho), -rho, -gamma, rho * gamma])[:, :, 0]
    unpredicted = 1 / ((1 - rho**2 * ~hourly.any(axis=1)) * (1 - gamma**2 * ~daily.any(axis=1)))
    squares = np.maximum(np.einsum("gi,sij,gj->gs", terms, products, terms)[:, None], 0) / unpredicted
    degrees, scale = _DEGREES[:, None], np.ones((len(rho), len(_DEGREES), 1))
    for _ in range(8):
        weight = (degrees + count) / (degrees + squares / scale)
        scale = (weight * squares).sum(axis=2, keepdims=True) / max(count.sum(), 1) + 1e-12
    # Student's law for each state, by correlations and degrees of freedom.
    log_gamma = np.vectorize(math.lgamma)
    fit = log_gamma((degrees + count) / 2) - log_gamma(degrees / 2) - count / 2 * np.log(degrees * scale * unpredicted)
    fit = (fit - (degrees + count) / 2 * np.log1p(squares / (degrees * scale))).sum(axis=2)
    fit -= ((rho > 0) * 1.0 + (gamma > 0))[:, 0]  # a correlation must earn its place
    best, law = np.unravel_index(np.argmax(fit), fit.shape)
    factor = float(scale[best, law, 0])
    memory = np.tensordot(terms[best], lags, 1)

    weights, precision = covariance.innovation_weights(residual), np.einsum("sii->si", covariance.innovation_precisions)
    wild = _wild_variance(weights, precision, seen & ~observations.of_kind("pressure"), tails.cell_variance)
    after_gap = (memory**2 @ ~seen) * seen * (variance - tails.cell_variance) * factor * unpredicted[best].max()
    return Tails(
        hourly_correlation=float(rho[best, 0, 0]),
        daily_correlation=float(gamma[best, 0, 0]),
        memory=memory,
        state_variance=(_DEGREES[law] + squares[best, 0] / factor) / (_DEGREES[law] + count),
        unpredicted=unpredicted[best, 0],
        channel_variance=channel_variances(covariance, residual, noise, tails),
        cell_variance=np.maximum(wild, after_gap),
    ), factor


def channel_variances(covariance: Covariance, residual: Floats, noise: Floats, tails: Tails) -> Floats:
    """Return `Tails.channel_variance` after one step towards each instrument's own noise."""
    weights, precision = covariance.innovation_weights(residual), np.einsum("sii->si", covariance.innovation_precisions)
    found, expected = (noise * weights**2).sum(axis=0), (noise * precision).sum(axis=0)
    usual = (found.sum() + 1) / (expected.sum() + 1)
    return (_CHANNEL_DEGREES + tails.channel_variance * found / usual) / (_CHANNEL_DEGREES + expected)


def _lag(earlier: Ints, size: Floats) -> Floats:
    lag, rows = np.zeros((len(size),) * 2), np.flatnonzero(earlier >= 0)
    lag[rows, earlier[rows]] = np.minimum(size[rows] / size[earlier[rows]], 1.0)
    return lag


def _wild_variance(weights: Floats, precision: Floats, may_be_wild: Bools, allowed: Floats | float) -> Floats:
    """Return the square of each state's worst flow readings against the others, if nothing ordinary explains them."""
    precision = np.maximum(precision, 1e-30)
    squares = (weights / precision) ** 2
    scores = may_be_wild * squares / np.maximum(1 / precision - allowed, 1e-3 / precision)
    worst = np.sort(scores)[:, [-1 - may_be_wild.any(axis=0).sum() // _CHANNELS_PER_WILD_ONE]]
    return np.where((scores >= worst) & (scores > _OUTLIER_SCORE**2), squares, 0.0)
