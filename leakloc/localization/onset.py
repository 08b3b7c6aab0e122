"""Find the slot at which a leak began, if it began during the readings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from leakloc.localization.explanation import Explanation
from leakloc.localization.slotwise import Slotwise, wander
from leakloc.measurements.readings import Survey

_LEAST_BEFORE, _LEAST_AFTER = 3, 2  # slots
_POSSIBLE_STEP = 3.5  # standard errors; a wrong guess only costs a second search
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
        pull, stiffness = self._series.of_starts(nodes)
        rise_m3s = (pull / stiffness)[self._before - 1].max()
        return bool(rise_m3s > (1 - _EARLIER_SHARE) * sum(flow for _, flow in later.posterior.guess))


def find_onset(found: Explanation, survey: Survey) -> Onset | None:
    """A possible start."""
    period = found.round.case.current
    if np.count_nonzero(period.group >= 0) < _LEAST_BEFORE + _LEAST_AFTER + 3:
        return None
    slots, series = period.slots, Slotwise(found)
    score, before, rise_m3s = _clearest_rise(series)
    was_m3s = sum(flow for _, flow in found.guess) - rise_m3s * (1 - before / len(series.rows))
    if score < _POSSIBLE_STEP or (survey.baseline and was_m3s > _EARLIER_SHARE * (was_m3s + rise_m3s)):
        return None
    first, current = series.rows[before], survey.current
    # An hourly mean that straddles the start belongs to neither period.
    spare = int(len(slots.row_times_s[first]) > 1)
    earlier = current.rows(current.times < slots.times[first - spare])
    later = current.rows(current.times >= slots.times[first + (spare and len(slots) - first > 6)])
    keeps_baseline = survey.baseline and before < _DAY_OF_SLOTS and len(survey.baseline.times) > len(earlier.times)
    return Onset(slots.times[first], Survey(later, survey.baseline if keeps_baseline else earlier), series, before)


def _clearest_rise(series: Slotwise) -> tuple[float, int, float]:
    """At any node: its standard errors, the slots before it, and its flow."""
    nodes, count = series.nodes, len(series.rows)
    pull, stiffness = (rows[_LEAST_BEFORE - 1 : count - _LEAST_AFTER] for rows in series.of_starts(nodes))
    scores = pull / np.sqrt(stiffness)
    best = cut, place = np.unravel_index(np.argmax(scores), scores.shape)
    before, (slot_pull, slot_stiffness) = int(cut) + _LEAST_BEFORE, series.of_leaks(nodes[[place]])
    # Real demand wanders, so judge the step also by what is left on either side of it.
    left_m3s = np.concatenate([side - side.mean() for side in np.split(slot_pull / slot_stiffness, [before])])
    doubt = max(wander((left_m3s * np.sqrt(slot_stiffness)).ravel()), 1.0)
    return float(scores[best] / doubt), before, float(pull[best] / stiffness[best])
