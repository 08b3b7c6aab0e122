"""What one round of the search hands to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats, softmax
from leakloc.hydraulics.epanet.state import Solution
from leakloc.inference.errors.model import ErrorModel, Sizes
from leakloc.inference.errors.sources import Source
from leakloc.inference.evidence import KINDS, Explanation, Screening
from leakloc.inference.hypotheses.family import Family, Member, Recalled
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Shift
from leakloc.inference.secants import Draw
from leakloc.inference.sites import Sites
from leakloc.localization.explanation import total_effect
from leakloc.localization.genetic import joined, without

SETTLED_MISFIT = 12.0  # a move this small changes nothing
_CURVATURE_SHARE = 0.1  # of a move's misfit
_RIVAL_LOG_ODDS, _RIVAL_SHARE, _MAX_RIVALS = 12.0, 0.2, 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    scene: Scene
    errors: ErrorModel
    sizes: Sizes
    members: list[Member]
    trusted: list[Member]  # those to put into EPANET
    leading: list[Member]  # the likeliest further leak, lest the errors be learnt so large that they swallow it
    rivals: list[Member]  # links that may be shut instead of a member, or besides
    importance: Floats  # per site, and generously: where a member or a further leak may be

    @property
    def own_errors(self) -> list[Source]:
        """Return the errors that the members bring along. One that several of them share counts once."""
        return list({id(one): one for member in self.trusted for one in member.errors}.values())


@dataclass(frozen=True, eq=False, kw_only=True)
class Start:
    """A guess as EPANET has solved it. It holds no slopes, so that the last round's can be freed."""

    number: int
    shift: Shift
    daily_m3s: Floats  # the part of the shift's demand that is there every day
    solutions: list[Solution]
    gap_m: float  # between their pressures and the measured ones
    leak_m3s: tuple[float, float, float]
    flow_scale_m3s: float
    first: int  # state that needs secants
    draws: list[Draw]
    members: list[Member]
    shifts: list[tuple[Shift, float]]  # of each member
    held: list[Member]
    leading: list[Member]
    rivals: list[Recalled]
    own_errors: list[Source]
    sizes: Sizes
    sites: Sites
    importance: Floats
    is_precise: bool


def guess_from(
    scene: Scene, errors: ErrorModel, sizes: Sizes, screening: Screening, best: Explanation, held: list[Member]
) -> Guess:
    """Return the next round's guess. `held` are the members that the scene was linearised around."""
    members, shape = screening.members(best), errors.linear.seen.shape
    moved = screening.covariance.misfit(total_effect(members, shape) - total_effect(held, shape))
    trusted = _beyond_curvature(screening, best, _CURVATURE_SHARE * moved / 2)
    return Guess(
        scene=scene,
        errors=errors,
        sizes=sizes,
        members=members,
        trusted=[member for row, member in zip(best, members, strict=True) if row in trusted],
        leading=_one_more_leak(screening, best),
        rivals=_rival_links(screening, best),
        importance=_importance(screening, best),
    )


def listed_again(families: Sequence[Family], members: Sequence[Member]) -> list[Member]:
    """Return the members as a new linearisation has them. One that it no longer lists keeps its old effect."""
    by_key = {family.key: family for family in families}
    return [
        replace(one, family=by_key[one.key]) if one.key in by_key and one.place in by_key[one.key].places else one
        for one in members
    ]


def _beyond_curvature(screening: Screening, best: Explanation, least_gain: float) -> Explanation:
    """Return the members that gain more than the linear model's missing curvature could, after a long move."""
    kept: Explanation = ()
    while left := without(best, *kept):
        more = max((joined(kept, row) for row in left), key=screening.log_odds)
        if kept and least_gain > SETTLED_MISFIT and screening.log_odds(more) - screening.log_odds(kept) < least_gain:
            break
        kept = more
    return kept


def _one_more_leak(screening: Screening, best: Explanation) -> list[Member]:
    logs = np.where(screening.hypotheses.family == 0, screening.completions(best), -np.inf)
    if not np.isfinite(logs.max()):
        return []
    further = joined(best, row := int(np.argmax(logs)))
    return [screening.members(further)[further.index(row)]]


def _importance(screening: Screening, best: Explanation) -> Floats:
    is_site = screening.hypotheses.family == 0
    importance = np.zeros(is_site.sum())
    for base in [without(best, row) for row in best if screening.is_leak[row]] or [best]:
        logs = screening.completions(base)[is_site]
        if np.isfinite(logs.max()):
            importance += softmax(logs / max(3.0, (logs.max() - screening.log_odds(base)) / 20))
    return importance / max(importance.sum(), 1e-9)


def _rival_links(screening: Screening, best: Explanation) -> list[Member]:
    rows = np.flatnonzero(screening.hypotheses.kind == KINDS.index("pipe_status"))
    if not len(rows):
        return []
    rivals: dict[int, float] = {}
    for base in (best, (), *(without(best, row) for row in best)):
        lags = screening.log_odds(best) - screening.completions(base)[rows]
        reach = _RIVAL_LOG_ODDS + _RIVAL_SHARE * (screening.log_odds(best) - screening.log_odds(base))
        for row, lag in zip(rows[lags < reach].tolist(), lags[lags < reach], strict=True):
            rivals[row] = min(lag, rivals.get(row, np.inf))
    members = {(one := screening.member(row, 1.0)).place: one for row in sorted(rivals, key=rivals.__getitem__)}
    return list(members.values())[:_MAX_RIVALS]
