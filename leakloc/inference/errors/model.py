"""Push every source of error through the sensitivities, and learn each one's size from the readings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.lapack import sgemqrt, sgeqrt

from leakloc.arrays import Bools, Floats
from leakloc.inference.errors.covariance import Covariance, across_states, whitener
from leakloc.inference.errors.effects import Effect, effect_of
from leakloc.inference.errors.sources import OFFSET, Source, error_sources, switching_error_m3s
from leakloc.inference.errors.tails import Tails, channel_variances, learn_tails
from leakloc.inference.linearisation import Linearisation, Shift
from leakloc.inference.priors import Priors
from leakloc.threads import runs, side_by_side

# Standard deviations of a log variance: of all together, of the independent or the systematic, of each alone.
_SPREAD_OF_ALL, _SPREAD_OF_KIND = 2.0, 1.0
_SPREAD_OF_ONE = {"always": 1.0, "maybe": 3.0, "firm": 0.5, "given": 1.0}
_MIN_LOG_VARIANCE, _MAX_ERROR_M, _MAX_ERROR_SHARE = -14.0, 10.0, 0.8
_MIN_ERROR_M, _MIN_ERROR_SHARE = 3e-5, 5e-6  # about what the solver and single precision leave
_MIN_SYSTEMATIC = 0.6  # share of their first guess
_MIN_FOLLOWING = 0.25  # of its first guess: even in an exact model, effects are only worked out so closely
_ROUGH_GAIN, _FINE_GAIN, _LEAST_GAIN = 15.0, 1.0, 0.3  # of log evidence, by one step
_USUAL_READINGS = 1800  # with more, the same change of a size gains more in proportion
_RANK_PER_CHANNEL, _MAX_RANK = 3, 700
_MAX_SPARE_RANK = 120  # beyond one per channel: many instruments share the same few errors of the network
_OFFSETS_FIRST, _SKETCH_RUNS = 50.0, 4
_DAMPING = 0.3  # of steps that are not checked one by one


@dataclass(frozen=True, eq=False)
class Sizes:
    """What was learnt. It carries over from one linearisation to the next."""

    log_variance: dict[str, float] = field(default_factory=dict)  # by source, relative to its first guess
    tails: Tails = field(default_factory=Tails)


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
        further: Sequence[Source] = (),
        chosen: Sequence[Source] | None = None,
    ) -> None:
        """Keep independent errors above the share `least_noise` of their first guess, and add the `further` ones.

        `chosen` is the part of the catalogue to allow for, if not all.
        """
        self.linear, self.sources = linear, error_sources(linear, priors) if chosen is None else list(chosen)
        for source in further:
            scale = max(np.exp((sizes or Sizes()).log_variance.get(source.follows, 0.0)), _MIN_FOLLOWING)
            self.sources.append(replace(source, size=source.size * scale, weights=source.weights * scale))
        self.sources += carried_errors(linear, self.sources, sizes or Sizes())
        self.first_guess = {source.name: source.size for source in self.sources}
        names = dict.fromkeys(one.name for one in self.sources if one.independent and not _is_fixed(one))
        self._fixed = np.zeros((*linear.seen.shape, linear.seen.shape[1]))
        self._independent = np.zeros((len(names), *self._fixed.shape))
        independent = dict(zip(names, self._independent, strict=True))
        systematic: dict[str, list[Effect]] = defaultdict(list)
        noise: dict[str, Floats] = defaultdict(lambda: np.zeros(linear.seen.shape))
        by_name: dict[str, list[Source]] = defaultdict(list)
        for source in self.sources:
            if not source.independent:
                systematic[source.name].append(effect_of(source, linear))
            elif source.target == "reading":
                noise[source.name] += (source.weights * linear.seen) ** 2
            else:
                by_name["" if _is_fixed(source) else source.name].append(source)

        def add_squares(name: str) -> None:
            for source in by_name[name]:
                effect_of(source, linear).add_squares(independent[name] if name else self._fixed)

        side_by_side(add_squares, by_name)
        # Errors of single hours cannot be told by fewer directions than there are hours.
        hourly = sum(one.target == "reading" and one.weights.shape[2:] == (len(linear.seen),) for one in self.sources)
        links = len(linear.seen) * (1 + min(hourly, len(linear.network.tanks))) + 10 * len(further)
        self.names = list(self.first_guess)
        self._independent_places = [self.names.index(name) for name in independent]
        self._noise = np.array([noise[name] for name in independent])
        is_pressure = linear.observations.of_kind("pressure")
        least = np.where(is_pressure, _MIN_ERROR_M, _MIN_ERROR_SHARE * linear.mean_demand_m3s)
        self._floor = least**2 + switching_error_m3s(linear) ** 2 + linear.observations.gap_variance
        # Far beyond these sizes a systematic error would only mimic the curvature that the linear model lacks.
        most = {name: _MAX_ERROR_M if name.endswith(", m") else _MAX_ERROR_SHARE for name in self.names}
        most |= {source.name: source.most for source in self.sources if source.most}
        self._most_logs = 2 * np.log([most[name] / size for name, size in self.first_guess.items()])
        self._least_logs = np.full(len(self.names), _MIN_LOG_VARIANCE)
        self._least_logs[self._independent_places] = max(2 * np.log(least_noise or 1e-9), _MIN_LOG_VARIANCE)
        # A few loggers cannot show that a model is nearly perfect, unless their readings are nearly perfect too.
        clean = np.exp((sizes or Sizes()).log_variance.get("logger noise, m", 0.0) / 2)
        least_systematic = max(2 * np.log(_MIN_SYSTEMATIC * min(1.0, 3 * clean) ** 2), _MIN_LOG_VARIANCE)
        always = [source.name for source in self.sources if source.presence == "always" and not source.independent]
        self._least_logs[np.isin(self.names, always)] = least_systematic
        given = np.isin(self.names, [source.name for source in self.sources if source.presence == "given"])
        self._least_logs[given] = self._most_logs[given] = 0.0
        self._systematic_places = [self.names.index(name) for name in systematic]
        channels = min(_RANK_PER_CHANNEL * len(is_pressure), len(is_pressure) + _MAX_SPARE_RANK)
        rank = min(int(linear.seen.sum()), channels + 30 + links, _MAX_RANK)
        rank = min(rank, sum(effect.count for effects in systematic.values() for effect in effects))
        self._basis, self._dual, self._cores = self._compress(systematic, sizes or Sizes(), max(rank, 1))
        self._hyperprior = self._size_precision()
        self._learnt: Learnt | None = None

    def _compress(self, systematic: dict[str, list[Effect]], sizes: Sizes, rank: int) -> tuple[Floats, Floats, Floats]:
        """Return a basis of the systematic errors, its dual and their cores, found by a fixed random sketch."""
        seen, variance = self.linear.seen, self._variances(sizes)
        blocks = self._blocks(sizes)
        white, random = whitener(blocks, seen), np.random.default_rng(0)
        sketch = np.zeros((*seen.shape, rank), dtype=np.float32)
        widest = max(effect.count for effects in systematic.values() for effect in effects)
        mixing = random.random((widest, rank), dtype=np.float32) - 0.5
        # Sources that now seem small may grow again, so keep room for them.
        scales = dict(zip(self.names, np.sqrt(np.maximum(variance, 0.3 * np.median(variance))).tolist(), strict=True))
        if rank < _RANK_PER_CHANNEL * seen.shape[1] and OFFSET in scales:
            # What the basis left of an offset would pass for a faulty logger.
            scales[OFFSET] *= _OFFSETS_FIRST
        named = [(name, effect) for name, effects in systematic.items() for effect in effects]
        mixtures = [
            (effect, scales[name] * np.roll(mixing[: effect.count], turn, axis=1))
            for turn, (name, effect) in enumerate(named, start=1)
        ]

        def mix(states: slice) -> None:
            for effect, mixture in mixtures:
                effect.add_mixed(sketch, mixture, states)

        side_by_side(mix, runs(len(seen), _SKETCH_RUNS))
        directions = _orthonormal((white @ sketch).reshape(-1, rank))
        dual = white.transpose(0, 2, 1) @ directions.reshape(*seen.shape, rank)
        reader = dual.astype(np.float32)
        cores = np.empty((len(systematic), rank, rank))

        def read(one: tuple[Floats, list[Effect]]) -> None:
            coordinates = np.hstack([effect.read(reader) for effect in one[1]], dtype=float)
            np.matmul(coordinates, coordinates.T, out=one[0])

        side_by_side(read, zip(cores, systematic.values(), strict=True))
        return (blocks * seen[:, :, None]) @ dual, dual, cores

    def _size_precision(self) -> Floats:
        is_independent = np.isin(np.arange(len(self.names)), self._independent_places)
        presence = {source.name: source.presence for source in self.sources}
        alone = [_SPREAD_OF_ONE[presence.get(name, "maybe")] for name in self.names]
        return np.linalg.inv(
            _SPREAD_OF_ALL**2 + _SPREAD_OF_KIND**2 * (is_independent[:, None] == is_independent) + np.diag(alone) ** 2
        )

    def _logs(self, sizes: Sizes) -> Floats:
        return np.array([sizes.log_variance.get(name, 0.0) for name in self.names])

    def _variances(self, sizes: Sizes) -> Floats:
        return np.exp(self._logs(sizes))

    def _own_noise(self, sizes: Sizes) -> Floats:
        """Return the variance of each instrument's noise, as states x channels."""
        noise = np.tensordot(self._variances(sizes)[self._independent_places], self._noise, 1)
        return noise * sizes.tails.channel_variance * _state_factors(sizes)

    def _blocks(self, sizes: Sizes) -> Floats:
        blocks = np.tensordot(self._variances(sizes)[self._independent_places], self._independent, 1)
        blocks *= _state_factors(sizes)[:, :, None]
        blocks += self._fixed
        diagonal = np.einsum("sii->si", blocks)
        diagonal += self._own_noise(sizes) + self._floor + sizes.tails.cell_variance + 1e-10 * diagonal
        return blocks

    def covariance(self, sizes: Sizes, free: Floats | None = None, seen: Bools | None = None) -> Covariance:
        """Return the covariance, with `free` (states x channels x count) as further effects of unit variance."""
        if self._learnt and self._learnt.sizes is sizes and free is None and seen is None:
            return self._learnt.covariance.truncated(self._basis.shape[2])
        basis = self._basis if free is None else np.concatenate([self._basis, free], axis=2)
        seen = self.linear.seen if seen is None else seen
        return Covariance(self._blocks(sizes), basis, self._core(sizes, free), seen, sizes.tails.memory)

    def _core(self, sizes: Sizes, free: Floats | None) -> Floats:
        core = np.tensordot(self._variances(sizes)[self._systematic_places], self._cores, 1)
        if free is None:
            return core
        whole = np.eye(len(core) + free.shape[2])
        whole[: len(core), : len(core)] = core
        return whole

    def capped(self, sizes: Sizes) -> Sizes:
        """Return the sizes with no systematic error above its first guess, and no offset above most loggers'."""
        logs, most, linear = self._logs(sizes), np.zeros(len(self.names)), self.linear
        counts = (linear.seen & linear.observations.of_kind("pressure")).sum(axis=0)
        if counts.any() and OFFSET in self.names:
            means_m = linear.residual.sum(axis=0)[counts > 0] / counts[counts > 0]
            usual_m = 1.48 * np.median(np.abs(means_m - np.median(means_m)))
            most[self.names.index(OFFSET)] = 2 * np.log(max(usual_m / self.first_guess[OFFSET], 1.0))
        logs[self._systematic_places] = np.minimum(logs, most)[self._systematic_places]
        return self._resized(sizes, logs)

    def assess(self, sizes: Sizes, free: Floats | None = None, like: Covariance | None = None) -> Learnt:
        """Return how well the sizes fit. It is quicker given a covariance `like` theirs in tails and free effects."""
        logs = self._logs(sizes)
        covariance = (
            like.resized(self._blocks(sizes), self._core(sizes, free)) if like else self.covariance(sizes, free)
        )
        return Learnt(
            sizes,
            covariance,
            covariance.log_likelihood(self.linear.residual) - float(logs @ self._hyperprior @ logs) / 2,
        )

    def learn(self, sizes: Sizes, free: Floats | None = None, *, steps: int = 12, tail_steps: int = 2) -> Learnt:
        """Climb the marginal likelihood by Newton steps on the average information, and learn the tails on the way."""
        best = self.assess(self.bounded(sizes), free)
        unit = max(self.linear.seen.sum() / _USUAL_READINGS, 1.0)
        for _ in range(steps):
            logs, (step, gain) = self._logs(best.sizes), self._newton_step(best)
            if gain > _LEAST_GAIN * unit:
                for length in (1.0, 0.3):
                    trial = self.assess(self._resized(best.sizes, logs + length * step), free, best.covariance)
                    if (gain := trial.log_evidence - best.log_evidence) > 0:
                        best = trial
                        break
            if gain < _ROUGH_GAIN * unit and tail_steps:
                before, best = best.log_evidence, self.assess(self._with_tails(best), free)
                gain, tail_steps = max(gain, abs(best.log_evidence - before)), tail_steps - 1
            if gain < _FINE_GAIN * unit:
                break
        self._learnt = best
        return best

    def bounded(self, sizes: Sizes) -> Sizes:
        return self._resized(sizes, self._logs(sizes))

    def next_sizes(self, learnt: Learnt) -> tuple[Sizes, float]:
        """Return the sizes after one step for the sources and for each instrument's noise, and the gain promised."""
        sizes, (step, gain) = learnt.sizes, self._newton_step(learnt, _DAMPING)
        channels = channel_variances(learnt.covariance, self.linear.residual, self._own_noise(sizes), sizes.tails)
        return self._resized(replace(sizes, tails=Tails(channel_variance=channels)), self._logs(sizes) + step), gain

    def _resized(self, sizes: Sizes, logs: Floats) -> Sizes:
        logs = np.clip(logs, self._least_logs, self._most_logs)
        return replace(sizes, log_variance=sizes.log_variance | dict(zip(self.names, logs.tolist(), strict=True)))

    def _with_tails(self, learnt: Learnt) -> Sizes:
        sizes, linear = learnt.sizes, self.linear
        noise = self._own_noise(sizes)
        tails, factor = learn_tails(linear.observations, learnt.covariance, linear.residual, noise, sizes.tails)
        logs = self._logs(sizes)
        logs[self._independent_places] += np.log(factor)
        return self._resized(replace(sizes, tails=tails), logs)

    def _newton_step(self, learnt: Learnt, damping: float = 0.0) -> tuple[Floats, float]:
        """Return the step in log variances, and the gain in log evidence that it promises.

        `damping` keeps sources that can stand in for each other from swinging to and fro.
        """
        covariance, sizes, rank = learnt.covariance, learnt.sizes, self._basis.shape[2]
        variance, factors, independent = self._variances(sizes), _state_factors(sizes), self._independent_places
        weights, precisions = covariance.innovation_weights(self.linear.residual), covariance.innovation_precisions
        noise = self._noise * sizes.tails.channel_variance * factors
        effects, traces = np.zeros((*weights.shape, len(self.names))), np.zeros(len(self.names))
        pushed = (self._independent @ (weights * factors)[:, :, None])[:, :, :, 0] + noise * weights
        effects[:, :, independent] = pushed.transpose(1, 2, 0)
        traces[independent] = np.tensordot(self._independent, precisions * factors[:, :, None], 3)
        traces[independent] += np.tensordot(noise, np.einsum("sii->si", precisions), 2)
        score = np.tensordot(covariance.solve(self.linear.residual), self._basis, 2)
        effects[:, :, self._systematic_places] += across_states(
            covariance.memory, self._basis @ (self._cores @ score).T
        )
        traces[self._systematic_places] += np.tensordot(self._cores, covariance.basis_precision(rank), 2)
        effects, traces = effects * variance, traces * variance
        found = np.tensordot(weights, effects, 2)
        white = covariance.whiten_innovations(effects)
        # The average information is too low for a variance far too large, and too high for one far too small.
        ratio = np.clip(np.maximum(traces, 1e-9) / np.maximum(found, 1e-9), 1e-3, 1e3) + 1e-9
        stretch = np.sqrt(np.where(abs(ratio - 1) < 1e-6, 1.0, (ratio - 1) / np.log(ratio)))
        information = white.against(white) / 2 * np.outer(stretch, stretch) + self._hyperprior
        gradient = (found - traces) / 2 - self._hyperprior @ self._logs(sizes)
        logs = self._logs(sizes)
        information += np.diag(damping * np.abs(gradient))
        loose = np.where(gradient > 0, logs < self._most_logs, logs > self._least_logs)
        step = np.zeros(len(logs))
        step[loose] = np.linalg.solve(information[np.ix_(loose, loose)], gradient[loose])
        return np.clip(step, -3, 3), float(gradient @ step / 2)

    def is_at_lower_bound(self, sizes: Sizes) -> bool:
        """Return whether most independent errors would shrink further without their lower bound."""
        held = self._logs(sizes) <= self._least_logs + 1e-9
        return bool(np.mean((held & (self._least_logs > _MIN_LOG_VARIANCE))[self._independent_places]) > 0.7)

    def logger_noise_m(self, sizes: Sizes) -> float:
        return self.standard_deviations(sizes).get("logger noise, m", np.inf)

    def standard_deviations(self, sizes: Sizes) -> dict[str, float]:
        scales = np.sqrt(self._variances(sizes))
        return {name: float(self.first_guess[name] * scale) for name, scale in zip(self.names, scales, strict=True)}

    def likeliest_shift(self, sizes: Sizes, residual: Floats) -> tuple[Shift, Floats]:
        """Return the most probable size of the errors that meters and boundaries show, and its daily part of demand.

        What a few loggers say of single pipes and customers is too often the trace of some other fault of the model.
        Those errors are allowed for but never put into it, and where there are meters, they alone say how much is used.
        """
        linear, observations = self.linear, self.linear.observations
        shift, daily_m3s = self._shown(self.covariance(sizes), sizes, residual)
        if (linear.seen & observations.of_kind("flow")).any(axis=1).mean() > 0.5:
            by_meters = self.covariance(sizes, seen=linear.seen & ~observations.of_kind("pressure"))
            metered, daily_m3s = self._shown(by_meters, sizes, residual)
            shift |= {target: change for target, change in metered.items() if target == "demand"}
        return shift, daily_m3s

    def _shown(self, covariance: Covariance, sizes: Sizes, residual: Floats) -> tuple[Shift, Floats]:
        linear = self.linear
        # As the covariance holds them: the part of an effect outside its basis would be weighed against bare noise.
        systematic = self._dual @ np.tensordot(covariance.solve(residual), self._basis, 2)
        weights = np.stack([systematic, covariance.innovation_weights(residual)], axis=1)
        shown = [source for source in self.sources if source.is_shown]
        scores = {
            one.target: weights.astype(np.float32) @ linear.slopes[one.target]
            for one in shown
            if one.target != "reading"
        }
        shift: Shift = {target: np.zeros(score[:, 0].shape) for target, score in scores.items()}
        daily_m3s = np.zeros(linear.use_m3s.shape)
        for source in shown:
            assert source.target != "reading"
            score, shared = scores[source.target][:, int(source.independent)].astype(float), source.weights.ndim == 3
            draws = (score[:, None, :] @ source.weights)[:, 0] if shared else score * source.weights
            draws = draws if source.independent else draws.sum(axis=0, keepdims=True)
            error = (source.weights @ draws[:, :, None])[:, :, 0] if shared else source.weights * draws
            error = error * np.exp(sizes.log_variance.get(source.name, 0.0))
            if source.independent:
                error = np.linalg.solve(covariance.memory, error * _state_factors(sizes))
            elif source.target == "demand":
                daily_m3s += error
            shift[source.target] += error
        if "setting" in shift:  # kept to where the equations stay smooth
            setting = np.nan_to_num([state.setting[~linear.network.is_pipe] for state in linear.observations.states])
            shift["setting"] = np.clip(shift["setting"], -0.3 * np.abs(setting), 0.3 * np.abs(setting))
        return shift, daily_m3s


def carried_errors(linear: Linearisation, sources: Sequence[Source], sizes: Sizes) -> Iterator[Source]:
    """Yield systematic errors of demand in proportion to the hourly ones, as two periods are too few to learn them."""
    observations, share = linear.observations, sizes.tails.hourly_correlation
    for source in sources if share and not observations.is_current.all() else ():
        if source.independent and source.target == "demand" and source.presence != "given" and source.weights.ndim == 2:
            size = share * np.exp(sizes.log_variance.get(source.name, 0.0) / 2)
            weights = size * source.weights * (observations.is_current * np.sqrt(observations.hours))[:, None]
            yield Source("lasting part of hourly errors, share", share, "demand", weights, presence="given")


def _is_fixed(source: Source) -> bool:
    return source.presence == "given" and source.target != "reading"


def _orthonormal(columns: Floats) -> Floats:
    """Return Q of the columns' QR factorisation, by LAPACK's recursive routine, which is quicker for tall matrices."""
    reflectors, blocks, _ = sgeqrt(min(32, columns.shape[1]), columns)
    units = np.eye(*columns.shape, dtype=np.float32, order="F")
    return np.ascontiguousarray(sgemqrt(reflectors, blocks, units, overwrite_c=True)[0], dtype=float)


def _state_factors(sizes: Sizes) -> Floats:
    return np.reshape(sizes.tails.state_variance * sizes.tails.unpredicted, (-1, 1))
