import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import leakloc
from benchmarks.districts import FIRST_DAY, TROUBLES, Leak, district, plain_district
from benchmarks.monitor import score_battledim

HOUR = pd.Timedelta(hours=1)
METERS = {"inflow": "north,south", "outflow": "pump"}


def at(day):
    return FIRST_DAY + pd.Timedelta(days=day)


def town(seed=101, **options):
    return district(seed, **{"days": 35, "weather": 0.005, **options})


@pytest.mark.parametrize("mean_m3h", [20, 200, 2000])
def test_a_burst_raises_one_alarm_and_its_repair_none(mean_m3h):
    leak = Leak(20.4, 0.15, end_day=28.6)
    result = leakloc.monitor(town(mean_m3h=mean_m3h, leaks=[leak]), **METERS)
    (alarm,) = result.alarms.itertuples()
    assert leak.start < alarm.raised <= leak.start + 24 * HOUR
    assert abs(alarm.start - leak.start) <= 2 * HOUR
    assert alarm.flow_m3h == pytest.approx(0.15 * mean_m3h, rel=0.25)
    assert result.changes["kind"].tolist() == ["leak", "fall"]
    assert result.changes["flow_m3h"].tolist() == pytest.approx([0.15 * mean_m3h, -0.15 * mean_m3h], rel=0.15)


@pytest.mark.parametrize(("noise", "step_min"), [(0, 15), (0, 60), (0.05, 60), (0.1, 5)])
def test_exact_coarse_and_noisy_readings(noise, step_min):
    flows = plain_district(1, days=35, leaks=[Leak(22.5, 0.2)], noise=noise, step_min=step_min).round(1)
    result = leakloc.monitor(flows)
    assert result.alarms["flow_m3h"].tolist() == pytest.approx([40], rel=0.2)
    assert result.drop_outs.empty


def test_a_second_leak_on_top_of_the_first_has_its_own_alarm():
    result = leakloc.monitor(plain_district(2, days=30, leaks=[Leak(18.1, 0.5), Leak(22.7, 0.1)]))
    assert result.alarms["flow_m3h"].tolist() == pytest.approx([100, 20], rel=0.15)


def test_a_burst_the_day_after_a_smaller_repair_is_no_recovery():
    result = leakloc.monitor(plain_district(2, days=26, leaks=[Leak(-1, 0.08, end_day=21.4), Leak(22.8, 0.2)]))
    assert result.changes["kind"].tolist() == ["fall", "leak"]
    assert f"was {result.days['night_flow_m3h'][-3:].median():.1f} m³/h" in result.summary()


def test_a_break_that_opens_in_stages_is_one_alarm():
    result = leakloc.monitor(plain_district(3, days=28, leaks=[Leak(20, 0.3, growth_days=0.75)]))
    assert len(result.alarms) == 1
    assert result.alarms["raised"][0] < at(21)


@pytest.mark.parametrize("growth_days", [5, 20, 60])
def test_a_growing_leak_raises_one_alarm(growth_days):
    leak = Leak(25, 0.15, growth_days=growth_days)
    (alarm,) = leakloc.monitor(plain_district(4, days=45 + growth_days, leaks=[leak])).alarms.itertuples()
    assert leak.start < alarm.raised < at(25 + growth_days / 2 + 8)
    assert 0 < alarm.flow_m3h <= 30 * 1.1


def test_growth_after_a_repair_is_a_new_leak():
    leaks = [Leak(20, 0.12, end_day=42, growth_days=25), Leak(48, 0.12, growth_days=25)]
    alarms = leakloc.monitor(plain_district(4, days=72, leaks=leaks)).alarms
    assert (alarms["raised"] > at(48)).tolist() == [False, True]


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_a_meter_that_changes_its_unit_breaks_nothing(factor):
    flows = plain_district(7, days=17)
    flows.loc[at(8.5) :] *= factor
    changes = leakloc.monitor(flows).changes
    assert np.isfinite(changes["flow_m3h"]).all()
    assert np.sign(changes["flow_m3h"].sum()) == np.sign(factor - 1)


def test_a_year_of_seasons_repairs_and_faults_without_a_leak():
    assert leakloc.monitor(town(days=365, troubles=TROUBLES, weather=0.02), **METERS).alarms.empty


@pytest.mark.parametrize("meter", ["north", "pump"])
@pytest.mark.parametrize("fault", ["blank", "zero", "frozen"])
def test_a_meter_that_drops_out_raises_no_alarm_and_hides_no_later_leak(meter, fault):
    flows = town(days=32, leaks=[Leak(28.2, 0.12)])
    out = slice(at(19.3), at(23.1))
    stuck = flows[meter][out].loc[lambda flow: flow > 0].iloc[0]
    flows.loc[out, meter] = {"blank": np.nan, "zero": 0.0, "frozen": stuck}[fault]
    result = leakloc.monitor(flows, **METERS)
    assert (result.alarms["start"] - at(28.2)).abs().le(2 * HOUR).tolist() == [True]
    assert set(result.drop_outs["meter"]) == (set() if fault == "blank" else {meter})
    assert result.days["night_flow_m3h"][at(21) : at(22)].isna().all()


def test_a_leak_that_begins_in_a_gap_is_raised_after_it():
    flows = plain_district(5, days=32, leaks=[Leak(22, 0.15)]).drop(pd.date_range(at(20), at(25), freq="15min"))
    (alarm,) = leakloc.monitor(flows).alarms.itertuples()
    assert at(25) < alarm.raised < at(26)


def test_a_gap_of_months_raises_no_alarm():
    flows = plain_district(6, days=150)
    assert leakloc.monitor(flows[(flows.index < at(25)) | (flows.index > at(115))]).alarms.empty


def test_a_shut_inlet_that_the_other_makes_up_for_is_no_drop_out():
    flows = town(days=30, leaks=[Leak(25.1, 0.12)])
    flows.loc[at(20) :, "south"] += flows["north"]
    flows.loc[at(20) :, "north"] = 0.0
    result = leakloc.monitor(flows, **METERS)
    assert result.drop_outs.empty
    assert len(result.alarms) == 1


@pytest.mark.parametrize(("days", "factor"), [(0.15, 1.6), (0.4, 0.3), (1.5, 0.7)])
def test_a_fire_or_a_cut_raises_no_alarm(days, factor):
    flows = plain_district(7, days=28)
    flows.loc[at(20.02) : at(20.02 + days)] *= factor
    assert leakloc.monitor(flows).alarms.empty


@pytest.mark.parametrize("first_day", ["2023-03-06", "2023-10-09"])
@pytest.mark.parametrize("logger_clock", ["local", "UTC"])
def test_a_clock_change_raises_no_alarm(first_day, logger_clock):
    instants = pd.date_range(first_day, periods=33 * 96, freq="15min", tz="Europe/Paris")
    local = instants.tz_localize(None)
    habits = plain_district(8, days=35, leaks=[Leak(27.3, 0.08)], noise=0.02)["inflow"]
    values = habits[FIRST_DAY + (local - local[0])].to_numpy()
    stamps = local if logger_clock == "local" else instants.tz_convert("UTC").tz_localize(None)
    (alarm,) = leakloc.monitor(pd.DataFrame({"time": stamps, "inflow": values})).alarms.itertuples()
    assert abs(alarm.start - (local[0] + pd.Timedelta(days=27.3))) <= 3 * HOUR


@pytest.fixture(scope="module")
def eventful():
    leaks = [Leak(12.3, 0.2, end_day=17), Leak(21.8, 0.1), Leak(24, 0.2, growth_days=20)]
    flows = town(102, days=42, leaks=leaks, troubles=("drop-outs", "draws"))
    alarms = leakloc.monitor(flows, **METERS).alarms
    assert set(alarms["kind"]) == {"sudden", "growth"}
    return flows, alarms


def assert_same_until(eventful, cut):
    flows, alarms = eventful
    expected = alarms[alarms["raised"] <= flows[:cut].index[-1]]
    pd.testing.assert_frame_equal(leakloc.monitor(flows[:cut], **METERS).alarms, expected, check_exact=True)


def test_an_alarm_needs_the_readings_up_to_its_time_and_no_more(eventful):
    for raised in eventful[1]["raised"]:
        assert_same_until(eventful, raised)
        assert_same_until(eventful, raised - pd.Timedelta(minutes=1))


@settings(max_examples=8)
@given(st.floats(0.5, 42))
def test_cutting_the_file_short_changes_no_earlier_alarm(eventful, day):
    assert_same_until(eventful, at(day))


@settings(max_examples=3)
@given(st.sampled_from([0.001, 0.1, 10, 1000]))
def test_alarms_do_not_depend_on_the_scale(eventful, factor):
    flows, alarms = eventful
    scaled = leakloc.monitor(flows * factor, **METERS).alarms
    pd.testing.assert_frame_equal(scaled.assign(flow_m3h=scaled["flow_m3h"] / factor), alarms, rtol=1e-3)


def test_the_competition_year(shared):
    score = score_battledim(shared / "field-data" / "battledim-2019")
    large = score.abrupt[score.abrupt["true_m3h"] > 10]
    assert len(large) == 6
    assert (large["delay_h"] <= 12).all()
    assert large["flow_m3h"].tolist() == pytest.approx(large["true_m3h"].tolist(), rel=0.25)
    assert len(score.alarms) <= 30
    assert score.unmatched <= 3
