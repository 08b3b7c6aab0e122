"""The parameters as further columns of the linear model: the least-squares step, the uncertainties, the evidence."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri
from scipy.optimize import lsq_linear

from leakloc.arrays import Bools, Floats
from leakloc.calibration.errors import linearisation_error, unfitted_errors
from leakloc.calibration.forward import Forward, Linearised, Point
from leakloc.calibration.leak_limits import LeakLimits
from leakloc.inference.errors.covariance import Covariance, Whitened
from leakloc.inference.errors.model import ErrorModel, Learnt, Sizes
from leakloc.inference.priors import CALIBRATED, OFFSET_DEGREES

_FAULT_STEP = 2.0  # a fault's size has no prior; this only damps the steps of its logarithm
_MIN_SHARE = 0.1  # of its first guess, for an hourly error or a family's prior
_MAX_VARIANCE_UPDATES, _PRIOR_STEPS = 6, 5  # at each linearisation
_SETTLED_LOG_EVIDENCE, _SETTLED_LOG_VARIANCE, _SETTLED_PRIOR_SHARE = 2.0, 0.5, 0.1
_SHORT_STEP = 0.3
_SWOLLEN = 10.0  # times the usual variance: the model does not follow such a logger


@dataclass(frozen=True, eq=False)
class Scales:
    """What was learnt: the sizes of the errors, and the parameters' prior variances as multiples of the table's."""

    sizes: Sizes = field(default_factory=Sizes)
    priors: Floats | float = 1.0


class LinearModel:
    """The errors around one point, with a column for each parameter that is `free` and for each fault.

    `sizes` are the last learnt. For `curvature` and `per_logger`, see `linearisation_error` and `unfitted_errors`.
    """

    def __init__(
        self,
        forward: Forward,
        around: Linearised,
        free: Bools,
        sizes: Sizes,
        curvature: float = 0.0,
        per_logger: bool = False,
    ) -> None:
        self.forward, self.point, self.linear, self.free = forward, around.point, around.linear, free
        faults, sources = len(self.point.faults), unfitted_errors(forward, around, per_logger=per_logger)
        self.columns = around.jacobian[:, :, np.append(free, np.ones(faults, dtype=bool))]
        self.values = np.append(self.point.values[free], np.zeros(faults))
        self.errors = ErrorModel(
            replace(self.linear, residual=self.as_data(self.linear.residual)),
            CALIBRATED,
            sizes,
            _MIN_SHARE,
            chosen=[*sources, linearisation_error(self.linear, curvature)] if curvature else sources,
        )

    def as_data(self, residuals: Floats) -> Floats:
        """Return what the residuals would be with the parameters at their priors, if all were linear."""
        return np.where(self.linear.seen, residuals + self.columns @ self.values, 0.0)

    def is_complete(self, residuals: Floats) -> bool:
        """Return whether a trial was solved wherever the linearisation was."""
        return bool(np.isfinite(residuals[self.linear.seen]).all())


class ParameterPosterior:
    """In the scaled space that it works in, every unknown has a prior of 0 with a standard deviation of 1."""

    def __init__(self, model: LinearModel, scales: Scales) -> None:
        self.model, self.scales, self.parameters = model, scales, model.forward.parameters
        self.point, self.linear, self.free = model.point, model.linear, model.free
        prior_sd = (self.parameters.sd * np.sqrt(scales.priors))[self.free]
        self.sd = np.append(prior_sd, np.full(len(self.point.faults), _FAULT_STEP))

    @cached_property
    def _at_priors(self) -> Learnt:
        """Return how likely the readings are, were the parameters known to be at their priors."""
        return self.model.errors.assess(self.scales.sizes)

    @property
    def _given_values(self) -> Covariance:
        return self._at_priors.covariance

    @cached_property
    def log_evidence(self) -> float:
        """Return the logarithm of the readings' likelihood, over all that the unknowns may be."""
        upper, mean = self._solution
        return self._at_priors.log_evidence + float(np.sum((upper @ mean) ** 2) / 2 - np.log(np.diag(upper)).sum())

    def whiten(self, effects: Floats) -> Whitened:
        """Return effects (states x channels x count) whitened against both the errors and the parameters."""
        white = self._given_values.whiten(effects)
        scores = self._white_columns.against(white) * self.sd[:, None]
        mimicked = solve_triangular(self._solution[0], scores, trans="T", check_finite=False)
        return Whitened(white.plain, np.hstack([white.explained, mimicked.T]))

    def cost(self, residuals: Floats, values: Floats) -> float:
        """Return twice the negative log posterior of other values, with the systematic errors at their best."""
        if not self.model.is_complete(residuals):
            return np.inf
        prior = values[self.free] / self.sd[: self.free.sum()]
        return self._given_values.misfit(np.nan_to_num(residuals)) + float(prior @ prior)

    def least_cost(self, residuals: Floats) -> float:
        """Return the cost of other residuals once every unknown has adapted to them."""
        if not self.model.is_complete(residuals):
            return np.inf
        white = self.whiten(self.model.as_data(residuals)[:, :, None])
        return float(white.paired(white)[0])

    @cached_property
    def _white_columns(self) -> Whitened:
        return self._given_values.whiten(self.model.columns)

    @cached_property
    def _normal_equations(self) -> tuple[Floats, Floats]:
        """Return the information and the score of the unscaled unknowns."""
        white = self._white_columns
        data = self._given_values.whiten(self.model.as_data(self.linear.residual)[:, :, None])
        return white.against(white), white.against(data)[:, 0]

    def _solved(self, sd: Floats) -> tuple[Floats, Floats]:
        """Return the upper Cholesky factor of the precision, and the mean, under these priors."""
        information, score = self._normal_equations
        upper = cholesky(information * np.outer(sd, sd) + np.eye(len(sd)), check_finite=False)
        return upper, cho_solve((upper, False), score * sd, check_finite=False)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        return self._solved(self.sd)

    @property
    def mean(self) -> Floats:
        return self._solution[1]

    @cached_property
    def covariance(self) -> Floats:
        return cho_solve((self._solution[0], False), np.eye(len(self.sd)))

    def step(self, point: Point, residuals: Floats) -> tuple[Floats, float]:
        """Return the bounded Gauss-Newton step of the free parameters and faults, and the cost it should save.

        The step starts from any point near this one, given its residuals. A fault's is a share of its size there.
        """
        parameters, faults, columns = self.parameters, self.point.faults, self.model.columns
        growth = np.array([new.size / old.size for new, old in zip(point.faults, faults, strict=True)])
        values, unit = np.append(point.values[self.free], growth - 1), np.append(np.ones(self.free.sum()), growth)
        max_growth = LeakLimits(self.model.forward).max_growth(faults) if faults else np.empty(0)
        low = np.append(parameters.low[self.free], np.full(len(faults), -np.inf)) / self.sd
        high = np.append(parameters.high[self.free], max_growth - 1) / self.sd
        weights = self._given_values.solve(np.where(self.linear.seen, residuals + columns @ values, 0.0))
        upper, start = self._solution[0], values / self.sd
        best = cho_solve((upper, False), np.tensordot(weights, columns, 2) * self.sd, check_finite=False)
        aim = upper @ best
        if ((best < low) | (best > high)).any():
            # The unbounded parameters come first, so the triangle's last rows are the bounded problem alone.
            cut = int(np.flatnonzero(np.isfinite(low) | np.isfinite(high))[0])
            best[cut:] = lsq_linear(upper[cut:, cut:], aim[cut:], (low[cut:], high[cut:]), method="bvls").x
            best[:cut] = solve_triangular(upper[:cut, :cut], aim[:cut] - upper[:cut, cut:] @ best[cut:])
        saving = np.sum((upper @ start - aim) ** 2) - np.sum((upper @ best - aim) ** 2)
        return (best - start) * self.sd / unit, float(saving)

    def reestimated(self) -> "ParameterPosterior":
        """Return the posterior with the error sizes and prior widths under which the readings are likeliest.

        A logger that the model cannot follow must have lost its weight before the next step, or it drags the demands
        after it. That takes several rounds.
        """
        errors, columns = self.model.errors, self.model.columns * self.sd
        learnt = errors.assess(errors.bounded(self.scales.sizes), columns)
        fall: Floats = np.zeros(self.linear.seen.shape[1])
        for left in reversed(range(_MAX_VARIANCE_UPDATES)):
            sizes, promised = errors.next_sizes(learnt)
            sizes, fall = _hastened(learnt.sizes, sizes, fall)
            if not left or (promised < _SETTLED_LOG_EVIDENCE and np.abs(fall).max() < _SETTLED_LOG_VARIANCE):
                break
            trial = errors.assess(sizes, columns)
            if trial.log_evidence < learnt.log_evidence:
                trial = errors.assess(sizes := _shortened(learnt.sizes, sizes), columns)
            gain, learnt = trial.log_evidence - learnt.log_evidence, trial
            if gain < _SETTLED_LOG_EVIDENCE:
                break
        resized = ParameterPosterior(self.model, replace(self.scales, sizes=sizes))
        if resized.log_evidence < learnt.log_evidence - _SETTLED_LOG_EVIDENCE:
            resized = ParameterPosterior(self.model, replace(self.scales, sizes=_shortened(learnt.sizes, sizes)))
        posterior = ParameterPosterior(self.model, Scales(resized.scales.sizes, resized._likeliest_priors()))
        posterior._at_priors, posterior._white_columns = resized._at_priors, resized._white_columns
        posterior._normal_equations = resized._normal_equations
        return posterior

    def with_smaller_errors(self) -> "ParameterPosterior":
        """Return the posterior with less of the errors that a missing fault swells: lasting ones, and loggers' own."""
        sizes = self.model.errors.capped(self.scales.sizes)
        variance = np.asarray(sizes.tails.channel_variance)
        tails = replace(sizes.tails, channel_variance=np.maximum(variance / _SWOLLEN, np.minimum(variance, _SWOLLEN)))
        return ParameterPosterior(self.model, replace(self.scales, sizes=replace(sizes, tails=tails)))

    def _likeliest_priors(self) -> Floats:
        """Return prior variances by MacKay's fixed point for each family. Each offset has its own, for long tails."""
        parameters, count, sd = self.parameters, int(self.free.sum()), self.sd.copy()
        priors = np.ones(len(parameters)) * self.scales.priors
        families, variance = np.array([item.family for item in parameters.items])[self.free], priors[self.free]
        for step in range(_PRIOR_STEPS):
            (upper, mean), earlier = self._solved(sd) if step else self._solution, variance.copy()
            squares = mean[:count] ** 2 * variance
            freedom = np.maximum(1 - np.sum(dtrtri(upper)[0][:count] ** 2, axis=1), 0)
            for family in set(families.tolist()) - {""}:
                alike = families == family
                usual = 1 / np.mean(1 / variance[alike])
                usual = (usual * np.sum(mean[:count][alike] ** 2) + 1) / (freedom[alike].sum() + 1)
                variance[alike] = usual = max(usual, _MIN_SHARE**2)
                if family == "offset":
                    variance[alike] = (OFFSET_DEGREES * usual + squares[alike]) / (OFFSET_DEGREES + freedom[alike])
            sd[:count] = parameters.sd[self.free] * np.sqrt(variance)
            if np.allclose(variance, earlier, rtol=_SETTLED_PRIOR_SHARE):
                break
        priors[self.free] = variance
        return priors


def _hastened(old: Sizes, new: Sizes, last_fall: Floats) -> tuple[Sizes, Floats]:
    """Return the new sizes, and the fall in the logarithm of each channel's variance.

    A logger that the model has learnt to follow would regain its weight only by small steps, and the evidence from the
    later ones would go to the next fault tried. So a fall that goes on gathers speed.
    """
    variance = np.asarray(new.tails.channel_variance)
    goes_on = np.minimum(np.log(old.tails.channel_variance / variance), last_fall) > _SETTLED_LOG_VARIANCE
    variance = np.maximum(variance * np.exp(-last_fall * goes_on), np.minimum(variance, 1))
    sizes = replace(new, tails=replace(new.tails, channel_variance=variance))
    return sizes, np.log(old.tails.channel_variance / variance)


def _shortened(old: Sizes, new: Sizes) -> Sizes:
    """Return the new sizes with only a part of the step in the sources' variances, which overshot."""
    logs = {name: log + _SHORT_STEP * (new.log_variance[name] - log) for name, log in old.log_variance.items()}
    return replace(new, log_variance=logs)
