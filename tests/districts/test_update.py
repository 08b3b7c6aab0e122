import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

import leakloc
from leakloc.cli.main import app
from leakloc.districts import following
from tests.calibration.town import town


def events(result):
    return list(zip(result.news["leak"], result.news["event"], strict=True))


@pytest.fixture
def followed(monkeypatch):
    """The first days of the weeks that the tracker is given."""
    days, advance = [], following.Tracker.advance

    def noted(self, boundaries, *others):
        days.append(boundaries.survey.current.times[0].day)
        advance(self, boundaries, *others)

    monkeypatch.setattr(following.Tracker, "advance", noted)
    return days


def test_a_burst_is_news_once_and_costs_only_its_week(stages, leaking, weeks, followed):
    (leak,) = stages[1].leaks.itertuples()
    assert events(stages[1]) == [(1, "raised")]
    assert (leak.state, leak.flow_m3h) == ("new", pytest.approx(10, rel=0.2))
    assert stages[1].warnings == ()
    assert leak.cost == 2 * leak.volume_m3
    assert "C1e" in stages[1].zones["pipe"].tolist()
    assert "no new readings" in leakloc.update(leaking, [weeks[0].iloc[-72:], weeks[1]]).summary()
    assert events(leakloc.update(leaking, pd.concat(weeks[1:]).iloc[:-144])) == []
    assert followed == [24]


def test_the_cut_of_the_exports_changes_nothing(stages, quiet, weeks):
    week = weeks[1]
    leakloc.update(quiet, week.iloc[:30, :-2])  # the meters' export is late
    result = leakloc.update(quiet, [week.iloc[20:], week.iloc[:25, -2:]])
    for table in ("leaks", "zones", "nights"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(stages[1], table))


def test_weekly_updates_raise_what_one_run_of_monitor_does(leaking, weeks):
    leakloc.update(leaking, [weeks[1], pd.concat(weeks[1:]).iloc[100:250]])
    weekly = leakloc.update(leaking, [weeks[2], weeks[2]]).leaks
    table = pd.concat(weeks).iloc[96:]
    whole = leakloc.monitor(
        table.iloc[:, -2:], inflow="Main", pressures=table.iloc[:, :-2], calibration=leaking / "calibration"
    ).leaks
    columns = ["raised", "pipe", "start", "end", "flow_m3h", "volume_m3"]
    assert weekly["end"].notna().tolist() == [True]
    pd.testing.assert_frame_equal(weekly[columns], whole[columns])


def test_a_period_is_taken_from_a_longer_export(quiet, weeks):
    done = CliRunner().invoke(app, ["update", str(quiet), "--to", "2025-03-18"])
    assert (done.exit_code, "name some" in done.output) == (2, True)
    nights = leakloc.update(quiet, pd.concat(weeks), start="2025-03-14", end="2025-03-18").nights
    assert nights["date"].dt.day.tolist() == [14, 15, 16, 17, 18]


def test_corrected_readings_withdraw_a_leak(leaking, weeks):
    result = leakloc.update(leaking, weeks[0].set_axis(weeks[1].index))
    assert events(result) == [(1, "withdrawn")]
    assert result.leaks["state"].tolist() == ["dismissed"]
    assert "replace them" in result.warnings[0]


def test_a_leak_that_a_crew_found_first_is_not_listed_twice(quiet, weeks):
    leakloc.record(quiet, found="C1e", date="2025-03-21")
    (leak,) = leakloc.update(quiet, weeks[1]).leaks.itertuples()
    assert (leak.state, leak.flow_m3h) == ("found", pytest.approx(10, rel=0.2))


def test_a_changed_model_keeps_the_history_and_sees_the_repair(leaking, weeks):
    before = leakloc.record(leaking, found="C1e", date="2025-03-24").leaks.iloc[0]
    assert "Three nights" in leakloc.record(leaking, repaired=True, date="2025-03-26").summary()
    (leaking / "model.inp").write_bytes(town(extra="[JUNCTIONS]\nNew 20 0\n[PIPES]\nSpur B3 New 90 80 120").data)
    assert any("model has changed" in one for one in leakloc.update(leaking).assumptions)
    result = leakloc.update(leaking, weeks[2])
    (leak,) = result.leaks.itertuples()
    assert (leak.raised, leak.miss_m, leak.state, leak.repair) == (before.raised, before.miss_m, "repaired", "gone")
    assert leak.volume_m3 == pytest.approx(10 * 7 * 24, rel=0.2)
    assert "its loss has gone" in result.summary()


def test_a_logger_that_moved_calls_for_a_calibration_or_other_settings(quiet, weeks, followed):
    later = weeks[0].set_axis(weeks[1].index).iloc[:72].copy()
    later["B1"] += 2
    result = leakloc.update(quiet, later)
    assert result.leaks.empty
    assert [one for one in result.warnings if "B1. Check them" in one and "Calibrate again" in one]
    assert leakloc.status(quiet).districts["needs_calibration"].all()
    with (quiet / "settings.toml").open("a") as settings:
        settings.write('ignore = ["B1"]\n')
    assert not leakloc.update(quiet).districts["needs_calibration"].any()
    assert followed == [17, 14, 17]


def test_one_district_that_fails_does_not_stop_the_others(quiet, leaking, weeks, tmp_path):
    broken = shutil.copytree(quiet, tmp_path / "broken")
    (broken / "store.sqlite").write_bytes(b"not a store" * 100)
    weeks[1].to_csv(quiet / "exports" / "semaine 2.csv")
    done = CliRunner().invoke(app, ["update", str(broken), str(quiet), str(leaking), "--workers", "2", "--lang", "fr"])
    assert done.exit_code == 2
    assert ["endommagé" in done.output, done.output.count("Nouveau")] == [True, 1]
    assert len(leakloc.status(quiet).leaks) == 1


def test_init_drafts_settings_and_leaves_nothing_if_it_fails(village_file, village, tmp_path):
    made = leakloc.simulate(village, "J1,J5,J10", meters="R-J0", hours=72, noise_m=0.02)
    table, folder = {"pressures": made.pressures.rename(columns={"J5": "Church"}), "flows": made.flows}, tmp_path / "d"

    two_days = leakloc.ReadingOptions(end=made.pressures.index[24].date())

    def stop(stage, done, total):
        if (folder / "district.toml").exists():
            raise leakloc.Cancelled

    with pytest.raises(leakloc.Cancelled):
        leakloc.init(folder, village_file, table, progress=stop)
    assert not folder.exists()
    result = leakloc.init(folder, village_file, table, sensors={"Church": "J5"}, reading=two_days)
    assert "end =" not in (folder / "district.toml").read_text("utf-8")
    assert result.nights["night_flow_m3h"].tolist() == pytest.approx(
        [3600 * village.network.demand_m3s(0).sum()] * 2, rel=0.1
    )
    assert "drafted" in (folder / "settings.toml").read_text("utf-8")
    assert "Church" in leakloc.load(folder / "calibration").loggers["logger"].tolist()
    with pytest.raises(leakloc.InputError, match="is a district already"):
        leakloc.init(folder, village_file, table)


def test_wrong_files_are_refused(quiet, leaking, weeks, tmp_path):
    weeks[1].add_prefix("Other ").to_csv(tmp_path / "other.csv")
    done = CliRunner().invoke(app, ["update", str(quiet), str(tmp_path / "other.csv")])
    assert (done.exit_code, "other.csv has no logger of Town" in done.output) == (2, True)
    with pytest.raises(leakloc.InputError, match="without dates"):
        leakloc.update(quiet, weeks[1].iloc[:24].rename(index=lambda time: f"{time:%H:%M}"))
    with pytest.raises(leakloc.InputError, match="only one district"):
        leakloc.update([quiet, leaking], weeks[1])
    with pytest.raises(leakloc.InputError, match="is not a district"):
        leakloc.update(tmp_path)
