"""Reviewing a district's inputs, changing them, and leaving readings out."""

import tomllib
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import leakloc
from leakloc.districts.editing import revised_toml
from leakloc.districts.folder import open_district
from leakloc.districts.following import has_changed
from tests.calibration.town import LOGGERS, METERS, town

COMMENTED = """# Drafted.
ignore = [
    # It is dead.
    "a",
    # "b",
]

# It holds 30 m.
[[outlet]]
valve = "a"
logger = "a"

# [[outlet]]
"""
names = st.lists(st.sampled_from(["a", "b", 'c "é"\\', "#"]), unique=True)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from([COMMENTED, "", 'ignore = "a"\noutlet = [{valve = "a", logger = "a"}]']), names, names, names)
def test_a_revised_file_reads_as_asked(text, ignored, turned, valves):
    wanted = {"ignore": ignored, "reversed": turned, "outlet": [{"valve": one, "logger": one} for one in valves]}
    read = tomllib.loads(revised_toml(text, wanted))
    assert {key: sorted(map(str, read.get(key, []))) for key in wanted} == {
        key: sorted(map(str, items)) for key, items in wanted.items()
    }


def test_configure_changes_only_what_it_is_given(quiet):
    (quiet / "settings.toml").write_text("# Mine.\nfit = ['offsets']  # quick\n")
    leakloc.configure(
        quiet,
        settings={"ignore": [LOGGERS[0]], "patterns": {"weekend": ["Friday", "Saturday"]}},
        keys={"name": "Old Town", "cost_per_m3": None, "outflow": [METERS[1]]},
        reading=leakloc.ReadingOptions(pressure_unit="m"),
    )
    described = open_district(quiet).description
    assert (described.name, described.cost_per_m3, described.currency) == ("Old Town", None, "EUR")
    assert (described.outflow, described.reading.pressure_unit) == ((METERS[1],), "m")
    assert (quiet / "settings.toml").read_text().startswith("# Mine.\nfit = ['offsets']  # quick\n")
    assert not list(quiet.glob("*.earlier*"))


@pytest.mark.parametrize("wrong", [{"keys": {"night": "dusk"}}, {"settings": {"ignored": ["A"]}}, {"model": "no.inp"}])
def test_a_wrong_change_writes_nothing(quiet, wrong):
    before = {path: path.read_bytes() for path in quiet.glob("*.*")}
    with pytest.raises(leakloc.InputError):
        leakloc.configure(quiet, **{"sensors": {"A": LOGGERS[0]}} | wrong)
    assert {path: path.read_bytes() for path in quiet.glob("*.*")} == before


def test_the_model_follows_the_loggers_until_the_burst(leaking, weeks):
    read = leakloc.district_readings(leaking, "2025-03-17", "2025-03-23")
    inlet, logger = f"{METERS[0]} (m3/h)", f"{LOGGERS[0]} (m)"
    assert read.measured[inlet].to_numpy() == pytest.approx(weeks[1][inlet].to_numpy())
    excess_m3h = read.measured[inlet] - read.simulated[inlet]
    assert excess_m3h[:"2025-03-18"].mean() == pytest.approx(0, abs=0.3)
    assert excess_m3h["2025-03-20":].mean() == pytest.approx(10, abs=1)
    assert (read.measured[logger] - read.simulated[logger])[:"2025-03-18"].abs().max() < 0.1


def test_a_span_that_is_left_out_reaches_no_search_and_no_night(quiet, weeks):
    spoilt = weeks[0].iloc[-72:].copy()
    spoilt.loc["2025-03-16 00:00":"2025-03-16 11:00", LOGGERS[1]] -= 3
    keys = {"leave_out": [{"start": "2025-03-16", "end": "2025-03-16 11:00", "loggers": LOGGERS[1]}]}
    checked = leakloc.check(town(), spoilt, settings=keys)
    assert checked.readings.isna().sum().to_dict() == dict.fromkeys(checked.readings, 0) | {f"{LOGGERS[1]} (m)": 12}
    periods = leakloc.ReadingOptions(start="2025-03-16", baseline_end="2025-03-15")
    assert leakloc.locate(town(), spoilt, settings=keys, reading=periods).causes.empty
    whole_day = {"leave_out": [{"start": datetime(2025, 3, 16), "end": "2025-03-16"}]}
    with pytest.raises(leakloc.InputError, match="every reading of the period is left out"):
        leakloc.locate(town(), spoilt, settings=whole_day, reading=periods)

    assert not has_changed(open_district(quiet))
    leakloc.configure(quiet, settings=whole_day)
    assert has_changed(open_district(quiet))
    nights = leakloc.update(quiet).nights.set_index("date")["night_flow_m3h"]
    assert nights.dropna().index.day.tolist() == [14, 15]
    assert leakloc.district_readings(quiet).simulated.index.max() < pd.Timestamp("2025-03-16")
    leakloc.configure(quiet, settings={"leave_out": []})  # though the calibration still holds the span
    assert leakloc.district_readings(quiet).simulated.index.max() == weeks[0].index[-1]


def test_another_clock_is_applied_to_the_past_by_reading_again(quiet, weeks):
    leakloc.configure(quiet, reading=leakloc.ReadingOptions(time_zone="Africa/Algiers", logger_time_zone="UTC"))
    weeks[0].iloc[-24:].to_csv(quiet / "exports/week.csv")
    with pytest.raises(leakloc.InputError, match="would lose some"):
        leakloc.update(quiet, read_again=True)
    weeks[0].iloc[-72:].to_csv(quiet / "exports/week.csv")
    leakloc.update(quiet, read_again=True)
    series = leakloc.district_readings(quiet, simulate=False).measured[f"{LOGGERS[0]} (m)"]
    assert series.index.tolist() == (weeks[0].index[-72:] + pd.Timedelta(hours=1)).tolist()


def test_a_review_lists_every_problem_and_still_reads_the_rest(weeks, tmp_path):
    table = weeks[0].iloc[:48].rename(columns={LOGGERS[0]: "Mill Lane", LOGGERS[1]: "School"})
    later = pd.DataFrame({"New": np.arange(30.0, 34)}, weeks[2].index[:4])
    (tmp_path / "notes.csv").write_text("nothing here\n")
    found = leakloc.review(
        town(),
        [tmp_path / "notes.csv", table, later],
        sensors={"Mill Lane": "nowhere"},
        settings={"outlet": [{"valve": "C1e", "logger": LOGGERS[2]}]},
    )
    assert [(one.topic, one.subject) for one in found.problems] == [
        ("readings", "notes.csv"),
        ("logger", "Mill Lane"),
        ("settings", ""),
    ]
    loggers = {one.name: one for one in found.loggers}
    statuses = [loggers[name].status for name in ("Mill Lane", "School", "New", LOGGERS[2])]
    assert statuses == ["wrong", "unmapped", "absent", "used"]
    assert loggers[LOGGERS[2]].measured == pytest.approx(loggers[LOGGERS[2]].simulated, abs=0.1)
    assert found.supply == {METERS[0]: 1}


def test_a_logger_that_was_moved_keeps_its_stays_when_the_table_is_written_again(weeks):
    table = weeks[0].iloc[:48][["A0", "C2"]].rename(columns={"C2": "Roving"})
    stays = pd.DataFrame({"logger": "Roving", "model_id": ["C2", "D1"], "from": ["2025-03-10", "2025-03-11"]})
    first = leakloc.review(town(), [table], sensors=stays)
    again = leakloc.review(town(), [table], sensors=pd.DataFrame(first.sensors))
    assert [(one.name, one.element) for one in again.loggers] == [("A0", "A0"), ("Roving", "C2"), ("Roving @ D1", "D1")]
    assert again.sensors == first.sensors
