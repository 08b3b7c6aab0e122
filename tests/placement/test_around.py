import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import leakloc
from leakloc.cli.main import app
from leakloc.placement.doubt import Doubt, Errors, Suspects, Taken, Visit

JUNCTIONS = [f"J{number}" for number in range(12)]
LOGGERS = ["J0", "J1", "J4"]
LEAK = "J7-J11"


@pytest.fixture(scope="module")
def truth(village):
    """Three days at every junction."""
    errors = {"model_error": 0.5, "noise_m": 0.02, "offset_m": 0.1, "flow_noise_percent": 0.5}
    leak = {"leaks_m3h": {f"pipe:{LEAK}": 3}, "leak_exponent": 0.5}
    return leakloc.simulate(village, JUNCTIONS, meters="inflow", hours=72, **leak, **errors)


@pytest.fixture(scope="module")
def first(village, truth):
    return leakloc.locate(village, truth.pressures[LOGGERS][:24], truth.flows[:24])


@pytest.fixture(scope="module")
def saved(first, tmp_path_factory):
    return first.save(tmp_path_factory.mktemp("first"), report=False)[0].parent


def two_pipes(offset, apart=1.0):
    """One logger that was read, and one place more. Both share a lasting error of 1, and have a noise of 0.5."""
    errors = Errors(np.ones((2, 2)) + np.diag([0, offset**2]), 0.25 * np.eye(2))
    suspects = Suspects(np.array([0.5, 0.5]), np.ones(2), np.array([[0, 0], [0, apart]]))
    return Doubt(suspects, errors, Taken(np.array([0]), np.array([0]), np.ones(1)), np.array([[0], [1]]))


@pytest.mark.parametrize("offset", [0.0, 0.5, 3.0])
def test_two_pipes_are_told_apart_as_by_hand(offset):
    variance = (1 - 1 / 1.25) + offset**2 + 0.25  # what the first logger leaves of the shared error, and its own
    assert two_pipes(offset).left([Visit(0, 1)]) == pytest.approx((1 + np.exp(-1 / variance / 8)) / 2, rel=1e-5)
    # Both stay in the zone unless the odds pass 9 to 1.
    log_odds = norm(1 / variance / 2, variance**-0.5)
    both = log_odds.cdf(np.log(9)) - log_odds.cdf(-np.log(9))
    assert two_pipes(offset).zone_share([Visit(0, 1)], 0.9, seed=0) == pytest.approx((1 + both) / 2, abs=0.03)


def test_more_days_at_one_place_do_not_average_its_offset_away():
    week = [Visit(day, channel) for day in range(200) for channel in (0, 1)]
    assert two_pipes(1.0).left(week) == pytest.approx((1 + np.exp(-1 / 8)) / 2, abs=0.002)


@given(visits=st.lists(st.builds(Visit, st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=6, unique=True))
def test_one_more_visit_agrees_with_weighing_them_all_afresh(visits):
    rng = np.random.default_rng(0)
    lasting, fading = (root @ root.T for root in rng.standard_normal((2, 8, 12)))
    suspects = Suspects(rng.dirichlet(np.ones(9)), np.ones(9), 2 * rng.standard_normal((8, 9)))
    taken = Taken(np.arange(2), np.zeros(2, dtype=int), np.ones(2))
    doubt = Doubt(suspects, Errors(lasting, fading), taken, np.arange(8).reshape(4, 2))
    (quick,) = doubt.left_with_one_more(visits[:-1], visits[-1].day, np.array([visits[-1].channel]))
    assert quick == pytest.approx(doubt.left(visits), rel=1e-3)


@pytest.mark.parametrize("lang", ["en", "fr"])
def test_the_filled_table_gives_the_search_that_blank_days_give(village, truth, first, tmp_path, lang):
    plan = leakloc.place(around=first, count=2, move=1, days=2)
    plan.save(tmp_path, report=False, lang=lang)
    sheet, times = pd.read_excel(tmp_path / "sensors.xlsx", engine="calamine", dtype=object), truth.pressures.index
    exported, by_place = truth.pressures[LOGGERS].copy(), truth.pressures[LOGGERS].copy()
    moves = plan.loggers.query("taken_from != node")
    for row, (day, name, old, new) in zip(sheet.index[-len(moves) :], moves.iloc[:, :4].to_numpy(), strict=True):
        sheet.iloc[row, 2] = start = times[24 * day + 1]
        exported.loc[start:, name] = by_place.loc[start:, new] = truth.pressures.loc[start:, new]
        by_place.loc[start:, [old] if old else []] = np.nan
    with pytest.raises(leakloc.InputError, match="write when"):
        leakloc.locate(village, exported, truth.flows, sensors=tmp_path / "sensors.xlsx")
    sheet.to_excel(tmp_path / "filled.xlsx", index=False)
    second = leakloc.locate(village, exported, truth.flows, sensors=tmp_path / "filled.xlsx")
    assert (second.verdict, second.warnings, second.loggers["fault"].any()) == ("leak", (), False)
    assert LEAK in second.suspects["pipe"].tolist()
    assert second.leaks["zone_length_m"].sum() <= first.leaks["zone_length_m"].sum() / 2
    if lang == "en":
        assert set(leakloc.locate(village, by_place, truth.flows).suspects["pipe"]) == set(second.suspects["pipe"])

    # A further round starts from where the loggers now stand, and its table keeps their past.
    further = leakloc.place(around=second, move=4)
    standing = dict(zip(LOGGERS, LOGGERS, strict=True)) | dict(plan.loggers[["logger", "node"]].to_numpy())
    assert dict(further.loggers[["logger", "taken_from"]].to_numpy()) == standing
    assert further.sensors_table()["from"].dropna().tolist() == sheet.iloc[:, 2].dropna().tolist()


def test_the_place_is_in_the_doubt_and_is_worth_less_with_an_unknown_elevation(first):
    levelled, unknown = (leakloc.place(around=first, count=1, offset_m=one) for one in (0.02, 5))
    assert levelled.sensors[0] in {*first.suspects["from_node"], *first.suspects["to_node"]} - {*LOGGERS}
    assert levelled.expected_zone_length_m < unknown.expected_zone_length_m < levelled.zone_length_m


def test_keep_and_candidates_are_obeyed(first):
    plan = leakloc.place(around=first, move=1, keep="J0,J4", candidates="J2,J4", days=2)
    assert plan.loggers[["logger", "taken_from", "node"]].to_numpy().tolist() == [
        ["J1", "J1", "J2"],
        ["J1", "J2", "J2"],
    ]
    assert plan.sensors_table()["logger"].tolist().count("J1") == 2


def test_the_command_takes_the_folder_or_its_files_and_never_saves_over_them(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = []
    for name, more in (("", []), ("result.json", ["--no-report"]), ("result.leakloc", ["--no-report"])):
        done = CliRunner().invoke(app, ["place", "--around", str(saved / name), "--count", "2", *more])
        assert done.exit_code == 0, done.output
        records.append(json.loads((tmp_path / "leakloc-survey/result.json").read_bytes())["loggers"])
    assert records[0] == records[1] == records[2]
    assert "Poser en" in leakloc.load("leakloc-survey", "fr").summary()
    assert CliRunner().invoke(app, ["place", "--around", str(saved), "--out", str(saved)]).exit_code == 2
    assert isinstance(leakloc.load(saved), leakloc.LocateResult)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"move": 4}, "only 3 of the search's"),
        ({"move": 2, "count": 1}, "at least 2"),
        ({"count": 10}, "only 9 free candidates"),
        ({"around": 3}, "takes the result of a leak search"),
        ({"around": None, "model": "a.inp", "count": 2, "days": 2}, "Give its result with around"),
        ({"around": None}, "Give a model"),
    ],
)
def test_what_cannot_be_planned_is_refused(first, wrong, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.place(**{"around": first} | wrong)


def test_a_search_without_probabilities_or_a_zone_is_refused(village):
    calm = leakloc.simulate(village, LOGGERS, meters="inflow", hours=6)
    for method, message in (("correlation", "only ranks"), ("genetic", "no zone")):
        with pytest.raises(leakloc.InputError, match=message):
            leakloc.place(around=leakloc.locate(village, calm.pressures, calm.flows, method=method))
