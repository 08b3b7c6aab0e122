import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import leakloc
from leakloc.cli.main import app
from leakloc.monitoring.examples import example_volumes

ROW = {
    "district": "A",
    "period": "2023",
    "system input": 1_000_000,
    "exported": 50_000,
    "billed metered": 600_000,
    "billed unmetered": 50_000,
    "unbilled metered": 5_000,
    "unbilled unmetered": 15_000,
    "unauthorised": 10_000,
    "meter errors": 51_000,
    "mains": 100,
    "connections": 5_000,
    "private pipes": 8,
    "pressure": 50,
}
MODEL = "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 5280 12 100\n[OPTIONS]\nUnits GPM\n[END]\n"


def volumes(*changes):
    return pd.DataFrame([ROW | change for change in changes or [{}]])


def test_every_formula_by_hand():
    expected = {
        "days": 365,
        "billed_m3": 700_000,
        "unbilled_m3": 20_000,
        "authorised_m3": 720_000,
        "losses_m3": 280_000,
        "apparent_losses_m3": 61_000,
        "real_losses_m3": 219_000,
        "non_revenue_m3": 300_000,
        "non_revenue_percent": 30,
        "primary_efficiency_percent": 70,
        "net_efficiency_percent": 72,
        "loss_factor_percent": 28,
        "linear_loss_index_m3_day_km": 7.671233,
        "linear_leakage_index_m3_day_km": 6,
        "unavoidable_losses_m3": 109_500,  # (1800 + 4000 + 200) x 50 L a day
        "ili": 2,
    }
    result = leakloc.balance(volumes())
    assert result.balance.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert result.ranking["recoverable_m3_day_km"].tolist() == pytest.approx([3])
    assert leakloc.balance(volumes({"supply (h)": 12})).balance["ili"].tolist() == pytest.approx([4])


@pytest.mark.parametrize(
    ("period", "days"), [("2024", 366), ("2024-Q1", 91), ("T3 2023", 92), ("2023-02", 28), ("04/2024", 30)]
)
def test_days_come_from_the_period(period, days):
    assert leakloc.balance(volumes({"period": period})).balance["days"].tolist() == [days]


def test_what_is_unknown_is_said_and_left_empty():
    result = leakloc.balance(pd.DataFrame({"system input": [100], "billed": [60], "fires": [3]}))
    assert result.balance["real_losses_m3"].tolist() == [40]
    assert result.balance[["ili", "linear_loss_index_m3_day_km"]].isna().all(axis=None)
    assert all(words in " ".join(result.warnings) for words in ("365 days", "'fires'"))


def test_districts_are_ranked_by_their_latest_period_and_per_kilometre():
    rows = [
        {"district": "mended", "period": "2024", "billed metered": 700_000},
        {"district": "mended", "period": "2023", "billed metered": 100_000},
        {"district": "long", "mains": 300, "billed metered": 450_000},
        {"district": "unmapped", "mains": None, "billed metered": 50_000},
        {"district": "short", "mains": 50},
    ]
    ranking = leakloc.balance(volumes(*rows)).ranking
    assert ranking["district"].tolist() == ["short", "long", "mended", "unmapped"]


def test_a_french_table_in_other_units(tmp_path):
    text = (
        "Secteur;Année;Volume mis en distribution (m3/j);Volume facturé (m3);Linéaire (m);Branchements;Pression (bar)\n"
    )
    (tmp_path / "bilan.csv").write_text(text + "Chéraga;2023;1 000;292 000;12 500,0;4000;3,5\n", encoding="cp1252")
    row = leakloc.balance(tmp_path / "bilan.csv").balance.iloc[0]
    assert (row["district"], row["linear_loss_index_m3_day_km"]) == ("Chéraga", pytest.approx(16))
    assert row["pressure_m"] == pytest.approx(35.7, abs=0.05)


def test_length_comes_from_a_model(tmp_path):
    (tmp_path / "town.inp").write_text(MODEL)
    by_option = leakloc.balance(volumes({"mains": None}), model=tmp_path / "town.inp")
    volumes({"mains": None, "model": "town.inp"}).to_csv(tmp_path / "volumes.csv", index=False)
    for result in (by_option, leakloc.balance(tmp_path / "volumes.csv")):
        assert result.balance["mains_km"].tolist() == pytest.approx([1.609344])
    with pytest.raises(leakloc.InputError, match="column headed 'model'"):
        leakloc.balance(volumes({"mains": None}, {"mains": None, "district": "B"}), model=tmp_path / "town.inp")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"billed metered": 990_000}], "cannot add up"),
        ([{"meter errors": 300_000}], "plus apparent losses"),
        ([{"billed": 700_000}], "not the sum of its parts"),
        ([{"billed": 600_000, "billed metered": None, "billed unmetered": 650_000}], "not the sum of its parts"),
        ([{"billed metered": None, "billed unmetered": None}], "is missing"),
        ([{"unauthorised": -1}], "negative"),
        ([{"system input": 0}], "above zero"),
        ([{"mains": 0}], "above zero"),
        ([{"days": 0}], "above zero"),
        ([{"supply": 25}], "24 at most"),
        ([{"pressure": "high"}], "not a number"),
        ([{}, {}], "second row"),
    ],
)
def test_volumes_that_cannot_be_are_refused(changes, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.balance(volumes(*changes))


@settings(max_examples=15)
@given(st.lists(st.integers(0, 10**7), min_size=4, max_size=4).filter(any))
def test_the_parts_come_back_from_their_sum(parts):
    table = pd.DataFrame([[sum(parts), *parts[:3]]], columns=["system input", "billed", "unbilled", "apparent losses"])
    row = leakloc.balance(table).balance.iloc[0]
    assert row["real_losses_m3"] == parts[3]
    assert row["net_efficiency_percent"] + row["loss_factor_percent"] == pytest.approx(100)
    assert np.isclose(row["non_revenue_m3"], sum(parts[1:]))


def test_the_command_takes_the_example(tmp_path):
    example_volumes("<b>Town", 25, 1500).to_csv(tmp_path / "volumes.csv", index=False)
    run = CliRunner().invoke(app, ["balance", str(tmp_path / "volumes.csv"), "--out", str(tmp_path / "out")])
    assert run.exit_code == 0, run.output
    record = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (record["ranking"][0]["district"], record["warnings"]) == ("Old town", [])
    assert "&lt;b&gt;Town" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
