"""Find the slot at which a leak began, if it began during the readings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.localization.explanation import Explanation
from leakloc.localization.slotwise import Slotwise, step_scores, wander
from leakloc.measurements.readings import Survey

_LEAST_BEFORE, _LEAST_AFTER = 3, 2  # slots
# In standard errors. A wrong guess only costs a second search, and a start is likelier in a longer series.
_POSSIBLE_STEP, _POSSIBLE_STEP_IN_DAYS = 3.8, 3.2
_EARLIER_SHARE = 0.4  # of its flow: a leak that lost more than this before the step only grew
_DAY_OF_SLOTS = 24


@dataclass(frozen=True, eq=False)
class Onset:
    start: pd.Timestamp
    survey: Survey  # the readings from then on, with a baseline
    _series: Slotwise
    _before: int  # slots

    def is_start_of(self, later: Explanation) -> bool:
        """Whether a leak found in `survey` was absent before. The step itself may have been some other change."""
        nodes = later.evidence.sites.first[[site for site, _ in later.posterior.guess]]
        _, was_m3s, is_m3s = (rows[self._before - 1] for rows in step_scores(*self._series.of_leaks(nodes)))
        return bool((is_m3s - was_m3s).max() > (1 - _EARLIER_SHARE) * sum(flow for _, flow in later.posterior.guess))


def find_onset(found: Explanation, survey: Survey) -> Onset | None:
    """A possible start."""
    period = found.round.case.current
    if np.count_nonzero(period.group >= 0) < _LEAST_BEFORE + _LEAST_AFTER + 3:
        return None
    slots, series = period.slots, Slotwise(found)
    score, before, levels_m3s = _best_step(*series.of_leaks())
    if score < (_POSSIBLE_STEP if len(series.rows) <= _DAY_OF_SLOTS else _POSSIBLE_STEP_IN_DAYS):
        return None
    was_m3s, is_m3s = levels_m3s + sum(flow for _, flow in found.guess)
    if survey.baseline and was_m3s > _EARLIER_SHARE * is_m3s:
        return None
    first, current = series.rows[before], survey.current
    # An hourly mean that straddles the start belongs to neither period.
    spare = int(len(slots.row_times_s[first]) > 1)
    earlier = current.rows(current.times < slots.times[first - spare])
    later = current.rows(current.times >= slots.times[first + (spare and len(slots) - first > 6)])
    keeps_baseline = survey.baseline and before < _DAY_OF_SLOTS and len(survey.baseline.times) > len(earlier.times)
    return Onset(slots.times[first], Survey(later, survey.baseline if keeps_baseline else earlier), series, before)


def _best_step(pull: Floats, stiffness: Floats) -> tuple[float, int, Floats]:
    """The clearest rise at any node: its standard errors, the slots before it, and the flows before and after."""
    cuts = slice(_LEAST_BEFORE - 1, len(pull) - _LEAST_AFTER)
    scores, before, after = (rows[cuts] for rows in step_scores(pull, stiffness))
    cut, node = np.unravel_index(np.argmax(scores), scores.shape)
    count, levels = int(cut) + _LEAST_BEFORE, np.array([before[cut, node], after[cut, node]])
    left = pull[:, node] / stiffness[:, node] - levels[(np.arange(len(pull)) >= count) * 1]
    return float(scores[cut, node] / wander(left * np.sqrt(stiffness[:, node]))), count, levels
