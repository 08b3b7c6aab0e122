"""Push every source of error through the sensitivities, and learn each one's size from the readings."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag, qr

from leakloc.arrays import Bools, Floats
from leakloc.inference.covariance import Covariance, whitener
from leakloc.inference.linearisation import Linearisation, Shift
from leakloc.inference.priors import Priors
from leakloc.inference.sources import Source, error_sources, linking_errors, switching_error_m3s

# Standard deviations of the logarithm of a variance: of all together, of the fresh or the lasting, of each alone.
_SPREAD_OF_ALL, _SPREAD_OF_KIND = 2.0, 1.0
_SPREAD_OF_ONE = {"always": 1.0, "maybe": 3.0, "firm": 0.5}
_LEAST_LOG_VARIANCE, _MOST_ERROR_M, _MOST_ERROR_SHARE = -14.0, 10.0, 0.8
_LEAST_ERROR_M, _LEAST_ERROR_SHARE = 3e-5, 5e-6  # about what the solver and single precision leave
_LEAST_LASTING = 0.6  # share of their first guess
_OUTLIER_SCORE = 4.0
_RANK_PER_CHANNEL, _MOST_RANK = 3, 480


@dataclass(frozen=True, eq=False)
class Sizes:
    """What was learnt. It carries over from one linearisation to the next."""

    log_variance: dict[str, float] = field(default_factory=dict)  # by source, relative to its first guess
    state_inflation: Floats | float = 1.0  # of states that fit far worse than the others
    outlier_variance: Floats | float = 0.0  # states x channels, of single wild flow readings


@dataclass(frozen=True, eq=False)
class Learnt:
    sizes: Sizes
    covariance: Covariance  # with any free effects in it
    log_evidence: float  # of the readings, with the sizes' own improbability counted


class ErrorModel:
    def __init__(
        self,
        linear: Linearisation,
        priors: Priors,
        sizes: Sizes | None = None,
        least_noise: float = 0.0,
        *,
        trusting: bool = False,
    ) -> None:
        """Fresh errors stay above the share `least_noise` of their first guess; if `trusting`, lasting ones below."""
        self.linear, self.sources, self._seen = linear, error_sources(linear, priors), linear.seen
        self.first_guess = {source.name: source.size for source in self.sources}
        fresh: dict[str, Floats] = {}
        lasting: dict[str, list[Floats]] = defaultdict(list)
        for source in self.sources:
            effect = source.effect(linear)
            if source.fresh:
                # In single precision a block would not stay positive definite beside noise a million times smaller.
                blocks = np.array([rows @ rows.T for rows in (state.astype(float) for state in effect)])
                fresh[source.name] = fresh.get(source.name, 0.0) + blocks
            else:
                lasting[source.name].append(effect)
        links = 0
        for name, size, effect in linking_errors(linear):
            self.first_guess[name], links = size, links + effect.shape[2]
            lasting[name].append(effect)
        self.names = list(self.first_guess)
        self._fresh_places, self._fresh = [self.names.index(name) for name in fresh], np.array(list(fresh.values()))
        is_pressure = linear.observations.of_kind("pressure")
        least = np.where(is_pressure, _LEAST_ERROR_M, _LEAST_ERROR_SHARE * linear.mean_demand_m3s)
        self._floor = least**2 + switching_error_m3s(linear) ** 2 + linear.observations.gap_variance
        # Far beyond these sizes a lasting error would only mimic the curvature that the linear model lacks.
        most = {name: _MOST_ERROR_M if name.endswith(", m") else _MOST_ERROR_SHARE for name in self.names}
        most |= {source.name: source.most for source in self.sources if source.most}
        self._most_logs = 2 * np.log([most[name] / size for name, size in self.first_guess.items()])
        self._least_logs = np.full(len(self.names), _LEAST_LOG_VARIANCE)
        self._least_logs[self._fresh_places] = max(2 * np.log(least_noise or 1e-9), _LEAST_LOG_VARIANCE)
        # A few loggers cannot show that a model is nearly perfect, unless their readings are nearly perfect too.
        noise = np.exp((sizes or Sizes()).log_variance.get("logger noise, m", 0.0) / 2)
        least_lasting = max(2 * np.log(_LEAST_LASTING * min(1.0, 3 * noise) ** 2), _LEAST_LOG_VARIANCE)
        always = [source.name for source in self.sources if source.presence == "always" and not source.fresh]
        self._least_logs[np.isin(self.names, always)] = least_lasting
        if trusting:
            is_lasting = ~np.isin(np.arange(len(self.names)), self._fresh_places)
            self._least_logs[is_lasting] = _LEAST_LOG_VARIANCE
            self._most_logs[is_lasting] = max(2 * np.log(least_noise / 10), _LEAST_LOG_VARIANCE)
        self._lasting_places = [self.names.index(name) for name in lasting]
        rank = min(int(linear.seen.sum()), _RANK_PER_CHANNEL * len(is_pressure) + 30 + links, _MOST_RANK)
        self._basis, self._cores = self._compress(lasting, sizes or Sizes(), max(rank, 1))
        self._hyperprior = self._size_precision()

    def _compress(self, lasting: dict[str, list[Floats]], sizes: Sizes, rank: int) -> tuple[Floats, Floats]:
        """Lasting errors are many, but move the readings in few ways: find those by a fixed random sketch."""
        seen, variance = self.linear.seen, self._variances(sizes)
        blocks = self._blocks(sizes)
        white, random = whitener(blocks, seen), np.random.default_rng(0)
        sketch = np.zeros((seen.size, rank), dtype=np.float32)
        mixing = (
            random.random(
                (max(effect.shape[2] for effects in lasting.values() for effect in effects), rank), dtype=np.float32
            )
            - 0.5
        )
        for name, effects in lasting.items():
            for effect in effects:
                # Sources that now seem small may grow again, so keep room for them.
                scale = np.sqrt(max(variance[self.names.index(name)], 0.3 * float(np.median(variance))))
                mixing = np.roll(mixing, 1, axis=1)
                sketch += effect.reshape(seen.size, -1) @ (float(scale) * mixing[: effect.shape[2]])
        directions = qr(
            (white @ sketch.reshape(*seen.shape, rank)).reshape(-1, rank), mode="economic", check_finite=False
        )[0]
        dual = white.transpose(0, 2, 1) @ directions.reshape(*seen.shape, rank)
        reader = dual.reshape(-1, rank).astype(np.float32).T
        cores = []
        for effects in lasting.values():
            coordinates = np.hstack([reader @ effect.reshape(seen.size, -1) for effect in effects]).astype(float)
            cores.append(coordinates @ coordinates.T)
        return (blocks @ dual) * seen[:, :, None], np.array(cores)

    def _size_precision(self) -> Floats:
        is_fresh = np.isin(np.arange(len(self.names)), self._fresh_places)
        presence = {source.name: source.presence for source in self.sources}
        alone = [_SPREAD_OF_ONE[presence.get(name, "maybe")] for name in self.names]
        return np.linalg.inv(
            _SPREAD_OF_ALL**2 + _SPREAD_OF_KIND**2 * (is_fresh[:, None] == is_fresh) + np.diag(alone) ** 2
        )

    def _logs(self, sizes: Sizes) -> Floats:
        return np.array([sizes.log_variance.get(name, 0.0) for name in self.names])

    def _variances(self, sizes: Sizes) -> Floats:
        return np.exp(self._logs(sizes))

    def _blocks(self, sizes: Sizes) -> Floats:
        blocks = np.tensordot(self._variances(sizes)[self._fresh_places], self._fresh, 1)
        blocks *= np.reshape(sizes.state_inflation, (-1, 1, 1))
        diagonal = np.einsum("sii->si", blocks)
        diagonal += self._floor + sizes.outlier_variance + 1e-10 * diagonal
        return blocks

    def covariance(self, sizes: Sizes, free: Floats | None = None, seen: Bools | None = None) -> Covariance:
        """`free` (states x channels x count) are further effects of unit variance, such as leaks of unknown size."""
        basis, core = self._basis, np.tensordot(self._variances(sizes)[self._lasting_places], self._cores, 1)
        if free is not None:
            basis, core = np.concatenate([basis, free], axis=2), block_diag(core, np.eye(free.shape[2]))
        return Covariance(self._blocks(sizes), basis, core, self._seen if seen is None else seen)

    def without(self, channel: int) -> "ErrorModel":
        rest = copy(self)
        rest._seen = self._seen & (np.arange(self._seen.shape[1]) != channel)
        return rest

    def unswollen(self, sizes: Sizes) -> Sizes:
        """The same sizes, but no lasting error larger than its first guess."""
        fresh = {self.names[place] for place in self._fresh_places}
        logs = {name: size if name in fresh else min(size, 0.0) for name, size in sizes.log_variance.items()}
        return replace(sizes, log_variance=logs)

    def assess(self, sizes: Sizes, free: Floats | None = None) -> Learnt:
        covariance, logs = self.covariance(sizes, free), self._logs(sizes)
        return Learnt(
            sizes,
            covariance,
            covariance.log_likelihood(self.linear.residual) - float(logs @ self._hyperprior @ logs) / 2,
        )

    def learn(self, sizes: Sizes, free: Floats | None = None, *, steps: int = 12, robust: bool = True) -> Learnt:
        """Climb the marginal likelihood by Newton steps on the average information."""
        start = np.clip(self._logs(sizes), self._least_logs, self._most_logs)
        best = self.assess(replace(sizes, log_variance=dict(zip(self.names, start, strict=True))), free)
        for _ in range(steps):
            logs, (step, gain) = self._logs(best.sizes), self._newton_step(best)
            if gain > 0.3:
                for length in (1.0, 0.3):
                    moved = np.clip(logs + length * step, self._least_logs, self._most_logs)
                    trial = self.assess(
                        replace(best.sizes, log_variance=dict(zip(self.names, moved, strict=True))), free
                    )
                    if (gain := trial.log_evidence - best.log_evidence) > 0:
                        best = trial
                        break
            if gain < 3 and robust and (tolerant := self._allow_for_outliers(best)):
                best = self.assess(tolerant, free)
            elif gain < 0.5:
                break
        return best

    def _newton_step(self, learnt: Learnt) -> tuple[Floats, float]:
        """The step in log variances, and the gain in log evidence that it promises."""
        covariance, sizes, rank = learnt.covariance, learnt.sizes, self._basis.shape[2]
        weights, variance = covariance.solve(self.linear.residual), self._variances(sizes)
        inflation = np.reshape(sizes.state_inflation, (-1, 1))
        effects, traces = np.zeros((*weights.shape, len(self.names))), np.zeros(len(self.names))
        effects[:, :, self._fresh_places] = np.einsum("ksij,sj->sik", self._fresh, weights * inflation)
        traces[self._fresh_places] = np.tensordot(self._fresh, covariance.state_precisions * inflation[:, :, None], 3)
        effects[:, :, self._lasting_places] += self._basis @ (self._cores @ np.tensordot(weights, self._basis, 2)).T
        traces[self._lasting_places] += np.tensordot(self._cores, covariance.basis_precision()[:rank, :rank], 2)
        effects, traces = effects * variance, traces * variance
        found = np.tensordot(weights, effects, 2)
        white = covariance.whiten(effects)
        # The average information is too low for a variance far too large, and too high for one far too small.
        ratio = np.clip(np.maximum(traces, 1e-9) / np.maximum(found, 1e-9), 1e-3, 1e3) + 1e-9
        stretch = np.sqrt(np.where(abs(ratio - 1) < 1e-6, 1.0, (ratio - 1) / np.log(ratio)))
        information = white.against(white) / 2 * np.outer(stretch, stretch) + self._hyperprior
        gradient = (found - traces) / 2 - self._hyperprior @ self._logs(sizes)
        logs = self._logs(sizes)
        loose = np.where(gradient > 0, logs < self._most_logs, logs > self._least_logs)
        step = np.zeros(len(logs))
        step[loose] = np.linalg.solve(information[np.ix_(loose, loose)], gradient[loose])
        return np.clip(step, -3, 3), float(gradient @ step / 2)

    def _allow_for_outliers(self, learnt: Learnt) -> Sizes | None:
        """Widen the errors of wild flow readings and of whole states that do not fit; None if there are no new ones."""
        covariance, sizes, seen = learnt.covariance, learnt.sizes, self.linear.seen
        weights, precisions = covariance.solve(self.linear.residual), covariance.state_precisions
        precision = np.where(seen, np.maximum(np.einsum("sii->si", precisions), 1e-30), 1.0)
        scores = weights**2 / precision
        worst = scores == scores.max(axis=1, keepdims=True)
        wild = worst & (scores > _OUTLIER_SCORE**2) & ~self.linear.observations.of_kind("pressure")
        scaled = (
            precisions / np.sqrt(precision[:, :, None] * precision[:, None, :])
            + np.eye(seen.shape[1]) * (~seen + 1e-9)[:, None, :]
        )
        signed = weights / np.sqrt(precision)
        # Without its worst reading, so that one spike is laid at its logger's door and not at the hour's.
        misfit = (signed * np.linalg.solve(scaled, signed[:, :, None])[:, :, 0]).sum(axis=1) - scores.max(axis=1)
        count = np.maximum(seen.sum(axis=1), 1)
        unfit = misfit > count + _OUTLIER_SCORE * np.sqrt(2 * count) + 8
        if not wild.any() and not unfit.any():
            return None
        return replace(
            sizes,
            state_inflation=sizes.state_inflation * np.where(unfit, misfit / count, 1.0),
            outlier_variance=sizes.outlier_variance + (wild & ~unfit[:, None]) * scores / precision,
        )

    def is_held_up(self, sizes: Sizes) -> bool:
        """Whether most fresh errors would shrink further if they were let."""
        held = self._logs(sizes) <= self._least_logs + 1e-9
        return bool(np.mean((held & (self._least_logs > _LEAST_LOG_VARIANCE))[self._fresh_places]) > 0.7)

    def logger_noise_m(self, sizes: Sizes) -> float:
        return self.standard_deviations(sizes).get("logger noise, m", np.inf)

    def standard_deviations(self, sizes: Sizes) -> dict[str, float]:
        scales = np.sqrt(self._variances(sizes))
        return {name: float(self.first_guess[name] * scale) for name, scale in zip(self.names, scales, strict=True)}

    def _likeliest_errors(self, covariance: Covariance, sizes: Sizes) -> Iterator[tuple[Source, Floats]]:
        """Each source's most probable error, as states x elements."""
        weights = covariance.solve(self.linear.residual).astype(np.float32)[:, None, :]
        pulls = {target: (weights @ slopes)[:, 0].astype(float) for target, slopes in self.linear.slopes.items()}
        for source in self.sources:
            pull = weights[:, 0] if source.target == "reading" else pulls[source.target]
            shared = source.weights.ndim == 3
            draws = (pull[:, None, :] @ source.weights)[:, 0] if shared else pull * source.weights
            draws = draws if source.fresh else draws.sum(axis=0, keepdims=True)
            error = (source.weights @ draws[:, :, None])[:, :, 0] if shared else source.weights * draws
            yield source, np.broadcast_to(error, pull.shape) * np.exp(sizes.log_variance.get(source.name, 0.0))

    def likeliest_shift(self, covariance: Covariance, sizes: Sizes) -> Shift:
        """The most probable state of the network, kept to where its equations stay smooth."""
        linear, network = self.linear, self.linear.network
        shift: Shift = {target: np.zeros((len(slopes), slopes.shape[2])) for target, slopes in linear.slopes.items()}
        for source, error in self._likeliest_errors(covariance, sizes):
            if source.target != "reading" and (source.weights.ndim == 3 or not source.fresh):
                shift[source.target] += error
        shift["resistance"] = np.clip(shift["resistance"], -1.5, 1.5)
        shift["fixed_head"][:, [tank.node - network.junction_count for tank in network.tanks]] = 0
        setting = np.nan_to_num([state.setting[~network.is_pipe] for state in linear.observations.states])
        shift["setting"] = np.clip(shift["setting"], -0.3 * np.abs(setting), 0.3 * np.abs(setting))
        return shift
