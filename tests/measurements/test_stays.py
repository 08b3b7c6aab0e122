"""Loggers that stand at different places on different days."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leakloc import InputError
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes

TIMES = pd.date_range("2025-03-17", periods=96, freq="h", name="time")
SERIES = 3 + np.sin(np.arange(96) / 4) / 2
EXPORT = pd.DataFrame({"fixed": SERIES, "rover": SERIES + 1}, TIMES)


def table(*rows, columns=("logger", "node", "from", "to")):
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in [("fixed", "40"), *rows]], columns=columns)


def read(network, sensors, readings=EXPORT, **more):
    notes = Notes()
    survey = load_survey(network, readings, sensors=sensors, notes=notes, **more)
    current = survey.current
    return pd.DataFrame(current.values, current.times, [one.name for one in current.sensors]), survey, notes


def hours(series):
    return TIMES.get_indexer(series.dropna().index).tolist()


@given(
    cuts=st.lists(st.integers(1, 95), min_size=2, max_size=2, unique=True).map(sorted), order=st.permutations(range(3))
)
def test_each_reading_goes_to_the_place_of_its_time_whatever_the_order_of_the_rows(network, cuts, order):
    stays = [("rover", node, TIMES[first], None) for node, first in zip(("12", "007", "low"), [0, *cuts], strict=True)]
    by_table = read(network, table(*(stays[at] for at in order)))[0]
    expected = pd.DataFrame({"40": SERIES}, TIMES)
    for node, rows in zip(("12", "007", "low"), np.split(np.arange(96), cuts), strict=True):
        expected[node] = EXPORT["rover"].iloc[rows]
    assert by_table.columns.tolist() == ["fixed", "rover", "rover @ 007", "rover @ low"]
    np.testing.assert_array_equal(by_table, expected)
    np.testing.assert_array_equal(read(network, None, expected)[0], expected)


def test_the_hours_on_the_road_are_left_out_and_no_absence_is_a_warning(network):
    moves = table(("rover", "12", None, "2025-03-18 09:00"), ("rover", "007", "2025-03-18 11:30", None))
    values, _, notes = read(network, moves)
    assert (hours(values["rover"]), hours(values["rover @ 007"])) == ([*range(34)], [*range(36, 96)])
    assert not notes.warnings
    assert any("2 readings of 'rover' were left out" in note for note in notes.assumptions)


def test_a_logger_that_comes_back_is_one_series_there(network):
    moves = table(("rover", "12"), ("Rover", "007", 45734), ("rover", "12", 45736, None))
    values = read(network, moves)[0]
    assert hours(values["rover"]) == [*range(24), *range(72, 96)]
    assert values.shape[1] == 3


def test_the_unit_is_the_loggers_and_the_elevation_the_places(network):
    columns = ("capteur", "nœud", "du", "au", "unité", "altitude (m)")
    moves = table(("rover", "12", None, None, "bar", 15), ("rover", "007", "18/03/2025 00:00"), columns=columns)
    values = read(network, moves)[0]
    assert values["rover"].iloc[0] == pytest.approx(40.8 + 1, abs=0.05)  # 4 bar, a metre above the junction
    assert values["rover @ 007"].iloc[24] == pytest.approx(10.2 * EXPORT["rover"].iloc[24], abs=0.05)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(("left", "first_hours", "later_hours"), [(17, 24, 72), (18, 24, 48)])
def test_dates_alone_are_whole_days_but_for_that_of_the_move(network, tmp_path, suffix, left, first_hours, later_hours):
    day = [pd.Timestamp(2025, 3, one).date() for one in (17, left, 18, 20)]
    moves, path = table(("rover", "12", *day[:2]), ("rover", "007", *day[2:])), tmp_path / f"sensors{suffix}"
    moves.to_csv(path, index=False) if suffix == ".csv" else moves.to_excel(path, index=False)
    assert read(network, path)[0].count().tolist() == [96, first_hours, later_hours]


def test_a_baseline_is_that_of_the_place(network):
    earlier = EXPORT.set_axis(TIMES - pd.Timedelta(days=7))
    survey = read(network, table(("rover", "12"), ("rover", "007", TIMES[24], None)), baseline=earlier)[1]
    assert np.isfinite(survey.baseline.values).all(axis=0).tolist() == [True, True, False]


def test_a_stay_after_the_readings_is_warned_of(network):
    notes = read(network, table(("rover", "12"), ("rover", "007", "2025-04-18 10:00", None)))[2]
    assert "no readings from its time at 007" in notes.warnings[0]


def test_the_ends_of_a_pipe_are_no_times(network):
    sensors = table(("rover", "12", "40", "007"), columns=("logger", "node", "from node", "to node"))
    assert read(network, sensors)[0].count().tolist() == [96, 96]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ((None, None), (None, None), "row 4.*If it was moved, write when"),
        (("2025-03-17 00:00", None), (None, None), "row 4.*nothing says when"),
        ((None, "2025-03-19 10:00"), ("2025-03-18 10:00", "2025-03-20 10:00"), "before it has left"),
        (("2025-03-18 10:00", "2025-03-17 10:00"), ("2025-03-19 10:00", None), "row 3.*leaves before it arrives"),
        ((None, None), ("10:00", None), "row 4.*write the date as well"),
        (("2025-03-17", "2025-03-17"), ("2025-03-17", "2025-03-18"), "Write the time of the move"),
        ((None, "2025-03-18 10:00"), ("2025-13-45 10:00", None), "row 4"),
    ],
)
def test_times_that_do_not_tell_are_refused(network, first, second, message):
    with pytest.raises(InputError, match=message):
        read(network, table(("rover", "12", *first), ("rover", "007", *second)))


def test_a_moved_logger_needs_dated_readings(network):
    undated = EXPORT.set_axis(pd.Index(range(96), name="hour"))
    with pytest.raises(InputError, match="Export them with their dates"):
        read(network, table(("rover", "12"), ("rover", "007", TIMES[24], None)), undated)
