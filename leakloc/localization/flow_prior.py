"""How large a leak is expected to be, before any reading."""

from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S

_TYPICAL_SHARE = 0.05  # of demand
_TYPICAL_BURST_M3S = 15 / HOUR_S
_LOG_SPREAD = 0.9
_TAIL_DEGREES = 5
_LOG_ERRORS = np.linspace(-12, 8, 81)  # of a flow's error over the typical flow
_SCORES = np.linspace(-3, 6, 73)  # of a flow over its error


class FlowPrior:
    """Student's law on the logarithm of flow, so that no size is ruled out unless the user rules it out."""

    def __init__(self, demand_m3s: float, least_m3s: float | None, most_m3s: float | None) -> None:
        typical_m3s = _TYPICAL_SHARE * demand_m3s
        # A burst in a city is not as much larger than one in a village as the city is.
        typical_m3s = min(typical_m3s, np.sqrt(typical_m3s * _TYPICAL_BURST_M3S))
        self.most_m3s = most_m3s or max(1e3 * typical_m3s, 1.0, 10 * (least_m3s or 0))
        self.least_m3s = least_m3s or min(1e-3 * typical_m3s, self.most_m3s / 100)
        self.most_m3s = max(self.most_m3s, self.least_m3s * 1.001)
        self.typical_m3s = float(np.clip(typical_m3s, self.least_m3s, self.most_m3s))
        self._log_total = 0.0
        flows = np.geomspace(self.least_m3s, self.most_m3s, 400)
        self._log_total = float(np.log(np.trapezoid(np.exp(self.log_density(flows)) * flows, np.log(flows))))

    def clip(self, flow_m3s: Floats) -> Floats:
        return np.minimum(np.maximum(flow_m3s, self.least_m3s), self.most_m3s)

    def log_density(self, flow_m3s: Floats) -> Floats:
        """Within the bounds."""
        score = np.log(flow_m3s / self.typical_m3s) / _LOG_SPREAD
        return -(_TAIL_DEGREES + 1) / 2 * np.log1p(score**2 / _TAIL_DEGREES) - np.log(flow_m3s) - self._log_total

    def integrate(self, pull: Floats, stiffness: Floats) -> tuple[Floats, Floats, Floats]:
        """For likelihoods exp(pull q - stiffness q^2 / 2): the log of their mean, and the mean and spread of q."""
        error = 1 / np.sqrt(stiffness)
        peak = self.clip(pull / stiffness)
        reach = 5 / np.hypot(1 / error, pull - stiffness * peak)  # against a bound the fall is steeper
        low, high = np.log(self.clip(peak - reach)), np.log(self.clip(peak + reach))
        width = np.maximum(high - low, 1e-12) / 24
        flow = np.exp(low[:, None] + width[:, None] * (np.arange(24) + 0.5))
        logs = (
            flow * (pull[:, None] - stiffness[:, None] * flow / 2)
            + self.log_density(flow)
            + np.log(flow * width[:, None])
        )
        top = logs.max(axis=1)
        weights = np.exp(logs - top[:, None])
        total = weights.sum(axis=1)
        mean = (weights * flow).sum(axis=1) / total
        return top + np.log(total), mean, np.sqrt((weights * (flow - mean[:, None]) ** 2).sum(axis=1) / total)

    def log_blurred_density(self, flow_m3s: Floats, error_m3s: Floats) -> Floats:
        """The density averaged over a normal error: a table's answer, for the many pairs of leaks."""
        score = flow_m3s / error_m3s
        row = np.clip(
            (np.log(error_m3s / self.typical_m3s) - _LOG_ERRORS[0]) * 4 + 0.5, 0, len(_LOG_ERRORS) - 1
        ).astype(int)
        column = np.clip((score - _SCORES[0]) * 8 + 0.5, 0, len(_SCORES) - 1).astype(int)
        blurred = self._table[row, column] - (np.minimum(score, _SCORES[0]) ** 2 - _SCORES[0] ** 2) / 2
        bounded = self.clip(flow_m3s)
        sharp = self.log_density(bounded) - ((flow_m3s - bounded) / error_m3s) ** 2 / 2
        return np.where(score > _SCORES[-1], sharp, blurred)

    @cached_property
    def _table(self) -> Floats:
        error, score = (
            grid.ravel() for grid in np.meshgrid(self.typical_m3s * np.exp(_LOG_ERRORS), _SCORES, indexing="ij")
        )
        logs = self.integrate(score / error, 1 / error**2)[0] - score**2 / 2 - np.log(error * np.sqrt(2 * np.pi))
        return logs.reshape(len(_LOG_ERRORS), len(_SCORES))
