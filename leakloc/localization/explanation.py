"""What one round of the search learnt of the errors, and the leaks that explain the readings under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.evolution.engine import Generation
from leakloc.inference.error_model import ErrorModel, Learnt
from leakloc.inference.linearisation import Linearisation, Shift
from leakloc.localization.balance import flow_balance
from leakloc.localization.case import Case
from leakloc.localization.evidence import Evidence, Guess, Signatures
from leakloc.localization.outcome import Balance
from leakloc.localization.posterior import Posterior

FREE_FLOW = 3.0  # times its guess, is how far a leak's flow may roam while the errors are learnt
_PRECISE_M = 0.003


@dataclass(frozen=True, eq=False)
class Round:
    """One linearisation, the errors learnt around it, and what it says for a further leak anywhere."""

    number: int
    case: Case
    errors: ErrorModel
    error_shift: Shift  # the linearisation's shift without its leaks
    learnt: Learnt  # with the leading leaks' flows left free
    plain: Learnt  # the same error sizes, with no leak
    signatures: Signatures
    evidence: Evidence

    @property
    def linear(self) -> Linearisation:
        return self.errors.linear

    @cached_property
    def balance(self) -> Balance | None:
        return flow_balance(self.linear, self.plain.covariance)

    @property
    def logger_noise_m(self) -> float:
        return self.errors.logger_noise_m(self.learnt.sizes)

    @property
    def is_precise(self) -> bool:
        """Whether the readings are so clean that a millimetre matters."""
        return self.errors.is_held_up(self.learnt.sizes) or self.logger_noise_m < _PRECISE_M

    @property
    def leaves_a_gap(self) -> bool:
        """Whether EPANET's pressures for the guess miss the loggers by more than their noise."""
        return self.linear.mean_gap_m > 2 * self.logger_noise_m


@dataclass(frozen=True, eq=False)
class Explanation:
    """`signatures` and `evidence` are corrected by the finalists: they suit moving these leaks, not adding one."""

    round: Round
    signatures: Signatures
    evidence: Evidence
    posterior: Posterior
    history: tuple[Generation, ...] = ()
    second_opinions: tuple[Floats, ...] = ()  # a probability per site from each other round, where those count too

    @property
    def guess(self) -> Guess:
        """The leaks, if they are likelier than none."""
        return self.posterior.guess if self.posterior.log_odds > 0 else ()

    @property
    def log_evidence(self) -> float:
        """Of the readings, with or without leaks."""
        return self.round.plain.log_evidence + float(np.logaddexp(0, self.posterior.log_odds))

    @cached_property
    def leading(self) -> Guess:
        return and_one_more(self.round.evidence, self.posterior.guess)

    def leading_effects(self) -> Floats:
        """States x channels x leading leaks, as free effects for the error model."""
        sites = self.evidence.sites
        parts = self.signatures.of(sites, self.leading[:-1]), self.round.signatures.of(sites, self.leading[-1:])
        return FREE_FLOW * np.concatenate(parts, axis=2)


def and_one_more(evidence: Evidence, guess: Guess) -> Guess:
    """Add the likeliest further leak, lest the errors be learnt so large that they swallow it."""
    logs, flow_m3s, _ = evidence.given(guess).lone()
    site = int(np.argmax(logs))
    return (*guess, (site, float(max(flow_m3s[site], evidence.flows.typical_m3s / 3))))
