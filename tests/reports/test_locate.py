"""`leakloc.locate` and its files. The readings come from WNTR's EPANET 2.2, which also checks the model written."""

import dataclasses
import json
import pickle
import subprocess
import sys
from importlib import import_module

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import leakloc
from leakloc.cli.main import app
from leakloc.localization.outcome import Advice, LoggerFault, Mismatch
from leakloc.reports.run.words import summary
from tests.reports.grid import grid_text

LOGGERS = ["J0_5", "J5_0", "J5_5", "J2_2", "J3_4", "J5_2", "J1_3"]
LEAK = "J4_3"
FILES = {"result.json", "report.html", "crew.html", "results.xlsx", "zones.geojson", "model_with_leaks.inp"}
ON_EARTH = {"zones-wgs84.geojson", "zones.kml", "zones.gpx"}
EMITTER = f"[EMITTERS]\n{LEAK} 0.5"
CONSTANT = f"[PATTERNS]\nflat 1\n[DEMANDS]\n{LEAK} 0.4 day\n{LEAK} 3 flat"


def epanet_22(path, loggers=LOGGERS):
    """A day's hourly pressures and inflow, in the model's units."""
    engine, rows = ENepanet(version=2.2), []
    engine.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    engine.ENopenH()
    engine.ENinitH(0)
    for hour in range(24):
        assert engine.ENrunH() == hour * 3600
        pressures = [engine.ENgetnodevalue(engine.ENgetnodeindex(name), EN.PRESSURE) for name in loggers]
        rows.append([*pressures, engine.ENgetlinkvalue(engine.ENgetlinkindex("MAIN"), EN.FLOW)])
        engine.ENnextH()
    engine.ENcloseH()
    engine.ENclose()
    table = pd.DataFrame(rows, pd.date_range("2025-03-10", periods=24, freq="h", name="time"), [*loggers, "inflow"])
    return table[loggers], table[["inflow"]]


def make_case(folder, leak=EMITTER, **drawing):
    (folder / "model.inp").write_text(grid_text(**drawing), encoding="utf-8")
    (folder / "truth.inp").write_text(grid_text(extra=leak, **drawing), encoding="utf-8")
    return folder / "model.inp", *epanet_22(folder / "truth.inp")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return make_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def result(case):
    return leakloc.locate(*case, crs="epsg:2154", streets={"E3_3": "=1+1", "N4_3": "<b>Rue de l'Église"})


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    result.save(out)
    return out


@pytest.fixture
def no_drawing(monkeypatch):
    """Figures are built but not rasterised, which is most of a report's cost."""
    monkeypatch.setattr("leakloc.reports.common.pictures._drawn", lambda figure: Image.new("RGB", (9, 9)))
    monkeypatch.setattr("leakloc.reports.common.pictures._panel_boxes", lambda figure: [])


def test_the_record_keeps_its_promised_keys(case, saved, tmp_path):
    (tmp_path / "dry.inp").write_text(grid_text())
    true_flow_m3h = (case[2].inflow - epanet_22(tmp_path / "dry.inp")[1].inflow).mean() * 3.6
    record = json.loads((saved / "result.json").read_text(), parse_constant=pytest.fail)
    assert {path.name for path in saved.iterdir()} == FILES | ON_EARTH | {"result.leakloc"}
    assert (record["format"], record["verdict"], record["settings"]["seed"]) == (1, "leak", 0)
    (leak,) = record["leaks"]
    zone = leak["zone"]
    assert (leak["node"], leak["pipe"]) == (LEAK, zone["pipes"][0])
    assert leak["flow_m3h"] == pytest.approx(true_flow_m3h, rel=0.02)
    assert zone["length_m"] == pytest.approx(100 * len(zone["pipes"]))
    assert 0.9 <= zone["probability"] <= 1
    assert zone["pipe_probabilities"] == sorted(zone["pipe_probabilities"], reverse=True)
    assert record["fit"]["boundaries_imposed"] is False
    assert [one["role"] for one in record["inputs"]] == ["model", "pressures", "flows"]


def test_the_tables_agree_with_the_readings_and_each_other(case, result):
    measured = result.residuals.pivot(index="time", columns="logger", values="measured")
    assert measured[LOGGERS].to_numpy() == pytest.approx(case[1].to_numpy())
    assert measured.inflow.to_numpy() == pytest.approx(case[2].inflow.to_numpy() * 3.6)
    assert result.balance.unexplained_m3h.abs().max() < 0.02 * result.leaks.flow_m3h.sum()
    assert result.demands.change_m3h[LEAK] == pytest.approx(result.leaks.flow_m3h.sum(), rel=0.01)
    assert result.demands.change_m3h.drop(LEAK).abs().max() < 1e-6
    assert (result.loggers.rmse_after < 0.1 * result.loggers.rmse_before).all()
    assert result.streets.length_m.sum() == pytest.approx(result.leaks.zone_length_m.sum())


@pytest.mark.parametrize(
    ("leak", "options"),
    [
        (EMITTER, {"leak_exponent": 0.5}),
        (EMITTER, {"leak_exponent": 1.1}),
        (CONSTANT, {"leak_exponent": 0}),
        (EMITTER, {"method": "correlation"}),
        (EMITTER, {"method": "dense", "tolerance_m": 0.2}),
    ],
)
def test_the_written_model_gives_the_reported_pressures(tmp_path, no_drawing, leak, options):
    model, pressures, flows = make_case(tmp_path, leak)
    found = leakloc.locate(model, pressures, None if "tolerance_m" in options else flows, **options)
    found.save(tmp_path / "out")
    reported = found.residuals.pivot(index="time", columns="logger", values="after")[LOGGERS]
    again, _ = epanet_22(tmp_path / "out/model_with_leaks.inp")
    assert again.to_numpy() == pytest.approx(reported.to_numpy(), abs=0.002)
    assert np.abs(again - epanet_22(model)[0]).max(axis=None) > 0.3


def test_the_workbook_and_page_keep_street_names_as_text(saved):
    book = openpyxl.load_workbook(saved / "results.xlsx")
    assert {"suspects", "demands", "residuals"} <= set(book.sheetnames)
    streets = {cell.value: cell.data_type for cell in book["suspects"]["D"]}
    assert streets["=1+1"] == streets["Rue 3"] == "s"
    assert book["demands"].max_row == 1 + 36
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Rue de l&#39;Église" in page
    assert "<b>Rue" not in page


def test_the_zones_lie_on_the_models_coordinates(result, saved):
    zones = json.loads((saved / "zones.geojson").read_text())
    assert zones["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::2154"
    *pipes, leak = zones["features"]
    assert [one["properties"]["pipe"] for one in pipes] == result.suspects["pipe"].tolist()
    assert leak["geometry"] == {"type": "Point", "coordinates": [400, 300]}
    east = next(one for one in pipes if one["properties"]["pipe"] == "E3_3")
    assert east["geometry"] == {"type": "LineString", "coordinates": [[300, 300], [400, 300]]}


def test_a_model_without_coordinates_gets_every_file(tmp_path, no_drawing):
    found = leakloc.locate(*make_case(tmp_path, place=lambda x, y: None))
    assert {path.name for path in found.save(tmp_path / "out")} == FILES
    features = json.loads((tmp_path / "out/zones.geojson").read_text())["features"]
    assert {one["geometry"] for one in features} == {None}
    assert any("no coordinates" in sentence for sentence in found.assumptions)


def test_bare_rows_are_shown_without_a_date(case, tmp_path, no_drawing):
    case[1].to_csv(tmp_path / "bare.csv", header=False, index=False)
    reading = leakloc.ReadingOptions(column_order="typed")
    found = leakloc.locate(case[0], tmp_path / "bare.csv", sensors=",".join(LOGGERS), reading=reading)
    found.save(tmp_path / "out")
    assert found.leaks.node.tolist() == [LEAK]
    assert "Readings day 1 00:00 to 23:00" in (tmp_path / "out/report.html").read_text("utf-8")


def test_no_leak_gives_empty_zones_and_the_model_unchanged(tmp_path, no_drawing):
    found = leakloc.locate(*make_case(tmp_path, leak=""))
    found.save(tmp_path / "out")
    assert (found.verdict, len(found.leaks), len(found.suspects)) == ("no_leak", 0, 0)
    assert json.loads((tmp_path / "out/zones.geojson").read_text())["features"] == []
    assert (tmp_path / "out/model_with_leaks.inp").read_bytes() == (tmp_path / "model.inp").read_bytes()


def test_all_that_a_search_can_find_reaches_the_user(case, result, tmp_path, monkeypatch, no_drawing):
    outcome, network = result._findings.outcome, result._findings.network
    logger, noon = outcome.fit.sensors[0], pd.Timestamp("2025-03-10 12:00")
    eventful = dataclasses.replace(
        outcome,
        verdict="model_mismatch",
        leaks=(),
        start=noon,
        smallest_leak_m3s=2.5 / 3600,
        faults=(LoggerFault(logger, "stuck", "It never moves."),),
        mismatch=Mismatch((network.link_index["N1_1"],), (logger,), (noon,)),
        advice=(Advice("logger", 50.0, network.node_index["J4_4"]), Advice("baseline", 70.0)),
        fit=dataclasses.replace(outcome.fit, model_faults=("J0_0 is cut off.",)),
    )
    monkeypatch.setattr(import_module("leakloc.api.locate"), "search", lambda *arguments: eventful)
    found = leakloc.locate(*case)
    found.save(tmp_path)
    page, record = (tmp_path / "report.html").read_text("utf-8"), json.loads((tmp_path / "result.json").read_text())
    for words in (
        "closed valve on N1_1 (Avenue 1)",
        "2025-03-10 12:00",
        f"{logger.name} (stuck)",
        "2.5 m³/h",
        "at J4_4",
    ):
        assert words in found.summary()
        assert words in page
    assert record["mismatch"] == {"closed_links": ["N1_1"], "loggers": [logger.name], "times": ["2025-03-10T12:00:00"]}
    assert record["advice"][1] == {"add": "baseline", "node": None, "zone_length_m": 70}
    assert (record["smallest_leak_m3h"], record["faulty_loggers"][0]["fault"]) == (pytest.approx(2.5), "stuck")
    assert "J0_0 is cut off." in found.warnings
    assert "typical miss at 6 loggers" in page


def test_a_doubtful_leak_is_never_stated_as_a_fact(result):
    noon = pd.Timestamp("2025-03-10 12:00")
    outcome = dataclasses.replace(result._findings.outcome, verdict="inconclusive", reason="", start=noon)
    text = summary(dataclasses.replace(result._findings, outcome=outcome))
    assert "If there is a leak, it began at about 2025-03-10 12:00." in text
    assert not [words for words in ("Search ", "The leak began", "with the leak", "the leak would") if words in text]


def test_the_french_files_have_french_headings_and_the_same_keys(result, saved, tmp_path, no_drawing):
    result.save(tmp_path, lang="fr")
    english, french = (json.loads((folder / "result.json").read_text()) for folder in (saved, tmp_path))
    assert (french["leaks"], french["causes"]) == (english["leaks"], english["causes"])
    assert french["reason"].startswith("Une fuite explique")
    assert next(openpyxl.load_workbook(tmp_path / "results.xlsx")["fuites"].values)[:3] == ("Fuite", "Nœud", "Tronçon")
    assert f"autour du nœud {LEAK}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_same_seed_gives_the_same_files(case, result, saved, tmp_path):
    again = leakloc.locate(*case, crs=2154, streets={"E3_3": "=1+1", "N4_3": "<b>Rue de l'Église"})
    del again.suspects["pipe"]
    pickle.loads(pickle.dumps(again)).save(tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (saved / "result.json").read_bytes()  # it holds their checksums


def test_plots_show_the_results_own_numbers(result):
    (axes,) = result.plot_pressures(["j5_5"]).axes
    rows = result.residuals.query("logger == 'J5_5'")
    assert [list(line.get_ydata()) for line in axes.lines] == [
        pytest.approx(list(rows[key]), abs=1e-9) for key in ("before", "after", "measured")
    ]
    assert list(result.plot_convergence().axes[0].lines[-1].get_ydata()) == list(result.convergence.best)
    assert list(result.plot_balance().axes[0].lines[0].get_ydata()) == list(result.balance.supply_m3h)
    assert len(result.plot_correlation().axes[0].lines[0].get_xdata()) == 24 * len(LOGGERS)
    assert "Leak" in result.plot_map().axes[-1].texts[0].get_text()


def test_bounds_and_candidates_are_kept(case):
    found = leakloc.locate(*case, candidates="J4_4, J3_3", max_flow_m3h=11.5, min_flow_m3h=11, max_leaks=1)
    assert found.leaks.node.tolist() in (["J4_4"], ["J3_3"])
    assert 11 <= round(found.leaks.flow_m3h.sum(), 6) <= 11.5
    assert set(leakloc.locate(*case, candidate_pipes=["E3_3", "N0_0"], max_leaks=1).suspects["pipe"]) == {"E3_3"}


def test_past_bursts_put_a_pipe_first(case, result):
    last = result.suspects["pipe"].iloc[-1]
    assert last != result.leaks["pipe"].iloc[0]
    assert leakloc.locate(*case, bursts=pd.DataFrame({"pipe": [last] * 6}), max_leaks=1).leaks["pipe"].iloc[0] == last


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "genetics"}, "Did you mean 'genetic'"),
        ({"min_flow_m3h": 5, "max_flow_m3h": 2}, "min_flow_m3h 5 is above max_flow_m3h 2"),
        ({"max_flow_m3h": float("nan")}, "max_flow_m3h must be a number"),
        ({"max_leaks": 0}, "max_leaks must be between 1 and 20"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"zone_probability": 90}, "zone_probability must be between 0.1 and 0.999"),
        ({"crs": "Lambert"}, "must be an EPSG code"),
        ({"candidates": "J4_33"}, "no junction 'J4_33'. Did you mean 'J4_3'"),
        ({"candidates": []}, "is empty"),
        ({"streets": {"nowhere": "Rue"}}, "names no pipe of the model"),
        ({"bursts": {"E3_3": -1}}, "must be 0 or more"),
    ],
)
def test_a_wrong_option_says_its_cure(case, options, words):
    with pytest.raises(leakloc.InputError, match=words):
        leakloc.locate(*case, **options)


def test_the_command_without_a_report_is_light_and_clears_the_last_run(case, result, tmp_path, no_drawing):
    case[1].to_csv(tmp_path / "p.csv")
    case[2].to_csv(tmp_path / "f.csv")
    result.save(tmp_path / "leakloc-results")
    command = [sys.executable, "-X", "importtime", "-m", "leakloc", "run", case[0], "p.csv", "--flows", "f.csv"]
    done = subprocess.run([*command, "--no-report"], cwd=tmp_path, capture_output=True, errors="replace", check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "scipy" in imported
    assert not imported & {"matplotlib", "jinja2", "wntr", "epyt", "xlsxwriter"}
    assert "Verdict: leak" in done.stdout
    assert f"near junction {LEAK}" in done.stdout
    left = {"p.csv", "f.csv", "leakloc-results", "result.json", "result.leakloc"}
    assert {path.name for path in tmp_path.rglob("*")} == left


def test_the_commands_options_reach_the_search(case, tmp_path):
    case[1].to_csv(tmp_path / "p.csv")
    options = (
        "--min-flow 1 --max-flow 30 --max-leaks 2 --leak-exponent 0.5 --zone-probability 0.8 --seed 4 --crs EPSG:2154"
    )
    options += " --population 12 --generations 3 --selection roulette --tolerance 1 --no-report"
    done = CliRunner().invoke(
        app, ["run", str(case[0]), str(tmp_path / "p.csv"), "--out", str(tmp_path), *options.split()]
    )
    assert done.exit_code == 0, done.output
    assert "--tolerance only serves --method dense" in done.stdout
    expected = {
        "seed": 4,
        "min_flow_m3h": 1,
        "max_flow_m3h": 30,
        "max_leaks": 2,
        "leak_exponent": 0.5,
        "crs": "EPSG:2154",
    }
    expected |= {"zone_probability": 0.8, "genetic": {"population": 12, "generations": 3, "selection": "roulette"}}
    assert expected.items() <= json.loads((tmp_path / "result.json").read_text())["settings"].items()
