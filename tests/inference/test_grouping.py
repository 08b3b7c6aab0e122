import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leakloc.hydraulics.epanet.state import initial_state
from leakloc.inference.states.grouping import group_alike
from leakloc.inference.states.observations import merge, observe
from leakloc.inference.states.slots import make_slots
from leakloc.measurements.readings import Readings
from leakloc.placement.sensors import node_sensors

HOURS = 28 * 24


def grouped(network, values, max_groups):
    times = pd.date_range("2025-03-10", periods=HOURS, freq="h")
    sensors = tuple(node_sensors(network, range(values.shape[1])))
    slots = make_slots(network, Readings(sensors, times, np.arange(HOURS) * 3600, values))
    each = observe(network, slots, [initial_state(network, slots.model_time_s[:1])] * HOURS)
    return each, group_alike(network, each, values, max_groups, np.ones(HOURS, dtype=bool))


@given(first=st.integers(24, HOURS - 72), max_groups=st.sampled_from([5, 12, 42]))
def test_a_days_visit_in_four_weeks_is_kept_and_stands_for_that_day_alone(village, first, max_groups):
    visit, values = slice(first, first + 24), np.full((HOURS, 2), np.nan)
    values[:, 0], values[visit, 1] = np.arange(HOURS), np.arange(HOURS)[visit]
    each, group = grouped(village.network, values, max_groups)
    merged = merge(village.network, each, group)
    means = merged.values - village.network.elevation_m[:2]
    seen = np.isfinite(means[:, 1])
    assert merged.hours[seen].sum() >= 17
    assert means[seen, 1] == pytest.approx(means[seen, 0])  # both are the mean of the same hours
    assert len(merged) <= max_groups
    assert (group >= 0).mean() >= 0.9


def test_loggers_that_fail_at_random_do_not_cost_the_others_their_days(village):
    values, rng = np.zeros((HOURS, 12)), np.random.default_rng(0)
    for column, firsts in enumerate(rng.integers(HOURS - 40, size=(12, 3))):
        for first in firsts:
            values[first : first + 40, column] = np.nan
    assert (grouped(village.network, values, 12)[1] == grouped(village.network, np.zeros((HOURS, 12)), 12)[1]).all()
