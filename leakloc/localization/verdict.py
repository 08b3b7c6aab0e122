"""How sure the readings are of a leak, and whether the model fits them at all."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from leakloc.localization.explanation import Explanation
from leakloc.localization.outcome import Mismatch, Verdict

_SURE_LOG_ODDS, _UNLIKELY_LOG_ODDS = 3.0, -2.3  # 20 to 1 for; 10 to 1 against
_BEYOND_DOUBT_LOG_ODDS = 100.0
_DOUBTED_LOG_ODDS = 5.0  # lost to other errors
_LEAST_AGREEMENT = 0.4  # of the rounds, as Bhattacharyya's coefficient
_BUSY_DAY_CHANCE, _BUSY_DAY_SHARE = 0.1, 0.06
# Learnt errors beyond these are no longer a model that is a little wrong.
_UNFIT_SIZES = {"logger noise, m": 0.75, "logger offset, m": 3.0, "source head or valve setting, m": 5.0}


def leak_log_odds(found: Explanation) -> float:
    """From even odds. The errors were learnt with the leak, so give its absence the same chance to explain things."""
    log_odds, this = found.posterior.log_odds, found.round
    if not 0 < log_odds < _BEYOND_DOUBT_LOG_ODDS:
        return log_odds
    without = this.errors.learn(this.learnt.sizes, steps=4, robust=False)
    # Now and then everybody simply uses more water than the model or the baseline has it.
    observations = this.linear.observations
    demand_m3s = np.array([state.demand_m3s for state in observations.states]) * observations.is_current[:, None]
    busy = this.errors.assess(
        this.learnt.sizes, _BUSY_DAY_SHARE * this.linear.effect({"demand": demand_m3s})[:, :, None]
    )
    rival = np.logaddexp(
        without.log_evidence + np.log1p(-_BUSY_DAY_CHANCE), busy.log_evidence + np.log(_BUSY_DAY_CHANCE)
    )
    # That may cast doubt on a leak, but it is no evidence against one.
    return max(float(log_odds + this.plain.log_evidence - rival), 0.0)


def wanders(found: Explanation) -> bool:
    """Whether the other rounds put the leak elsewhere. Its odds then tell of the linearisation, not of the network."""
    places = found.posterior.probability.mean(axis=0)
    agreements = [np.sqrt(places * opinion).sum() for opinion in found.second_opinions]
    return bool(agreements and np.mean(agreements) < _LEAST_AGREEMENT)


def with_doubt(found: Explanation, log_odds: float) -> Explanation:
    """Spread the leak to where other rounds put it, and everywhere if other errors may explain its trace."""
    posterior, probability = found.posterior, found.posterior.probability
    if found.second_opinions:
        probability = (probability + np.mean(found.second_opinions, axis=0)) / 2
    if posterior.log_odds - log_odds >= _DOUBTED_LOG_ODDS:
        share = expit(-log_odds)
        probability = (1 - share) * probability + share * found.evidence.sites.prior
    return replace(found, posterior=replace(posterior, probability=probability))


def is_sure(log_odds: float) -> bool:
    return log_odds > _SURE_LOG_ODDS


def judge(log_odds: float) -> tuple[Verdict, str]:
    if is_sure(log_odds):
        return "leak", "A leak explains the readings far better than errors in the model and the loggers do."
    if log_odds < _UNLIKELY_LOG_ODDS:
        return (
            "no_leak",
            "A leak of ordinary size would have shown on most pipes, and ordinary errors explain all that is seen.",
        )
    return "inconclusive", "A leak and ordinary errors in the model explain these readings about equally well."


def general_mismatch(found: Explanation) -> Mismatch | None:
    """The loggers and times at fault, if neither leaks nor wrong pipes and demands can explain the readings."""
    linear = found.round.linear
    observations, is_pressure = linear.observations, linear.observations.of_kind("pressure")
    off_m = np.ma.array(observations.values - linear.simulated, mask=~linear.seen)[:, is_pressure]
    sizes = found.round.errors.standard_deviations(found.round.learnt.sizes)
    if not off_m.count() or all(sizes.get(name, 0.0) < most for name, most in _UNFIT_SIZES.items()):
        return None
    sensors = [channel.sensor for channel in observations.channels if channel.kind == "pressure"]
    by_logger, by_time = (np.argsort(-(off_m**2).mean(axis=axis).filled(0), kind="stable")[:5] for axis in (0, 1))
    return Mismatch(sensors=tuple(sensors[place] for place in by_logger), times=tuple(observations.times[by_time]))
