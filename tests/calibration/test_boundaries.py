"""The settings file, the boundaries that it names, and the calibration that a search takes up."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import leakloc
from leakloc.cli.main import app
from leakloc.inference.settings import Settings, load_settings
from tests.calibration.town import LOGGERS, readings, town, twin

ROOT = Path(__file__).resolve().parents[2]
OUTLET = {"valve": "Reducer", "logger": "L0"}
TRANSFER = {"from_node": "D0", "to_node": "L3", "meter": "Bypass"}


@pytest.fixture(scope="module")
def modulated():
    """The field has a timed pressure-reducing valve and a bypass, where the model has an open valve and no bypass."""
    controls = "[CONTROLS]\nLINK Reducer 25 AT CLOCKTIME 0\nLINK Reducer 38 AT CLOCKTIME 7 AM\n"
    truth = town(extra=controls + "[VALVES]\nBypass D0 L3 50 FCV 3 0")
    return town(valve="TCV 0.1"), truth, {"outlet": [OUTLET], "transfer": [TRANSFER]}


def logged(truth, **options):
    return readings(truth, [*LOGGERS, "L0"], ["Main", "Bypass"], **options)


def test_logged_boundaries_make_the_model_right_before_any_fit(modulated):
    model, truth, settings = modulated
    pressures, flows = logged(truth, step_minutes=30)
    sensors = pd.DataFrame({"logger": ["A0"], "node": ["A0"]})
    result = leakloc.calibrate(model, pressures, flows, sensors=sensors, settings=settings, fit="offsets")
    assert result.loggers.query("kind == 'pressure'")["rmse_before"].max() < 0.05
    assert not result.warnings
    assert not {"L0", "Bypass"} & set(result.loggers["logger"])
    pressures, flows = logged(truth, leaks_m3h={"B2": 8}, seed=1)
    for options in ({"settings": settings}, {"calibration": result}):
        assert leakloc.locate(model, pressures, flows, **options).leaks["node"].tolist() == ["B2"]


def test_a_transfer_that_overfeeds_a_zone_leaves_its_pressure_held(modulated):
    model, truth, settings = modulated
    pressures, flows = logged(truth, hours=6)
    flows["Bypass"] *= 4
    result = leakloc.calibrate(model, pressures, flows, settings=settings, fit="offsets")
    assert result.loggers.set_index("logger").loc["L1", "rmse_before"] < 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rougness": {}}, "'rougness' is no setting. Did you mean 'roughness'"),
        ({"roughness": {"mini": 3}}, r"'mini' under \[roughness\] is no setting. Did you mean 'min'"),
        ({"roughness": {"min": "90"}}, "roughness.min must be a number"),
        ({"roughness": {"min": 90, "max": 80}}, "min below max"),
        ({"roughness": {"max": 2}}, "usual range is 20 to 160"),
        ({"roughness": {"by": "tag"}}, "no pipe has a tag"),
        ({"roughness": {"group": [{"name": "iron"}]}}, "'iron' has no pipes"),
        ({"fit": ["pattern"]}, "Did you mean 'patterns'"),
        ({"patterns": {"keep": "dya"}}, "no demand category 'dya'"),
        ({"outlet": [{"valve": "Reducer"}]}, r"'outlet\[1\].logger' is missing"),
        ({"outlet": [{**OUTLET, "valve": "Main"}]}, "not a valve"),
        ({"outlet": [{**OUTLET, "logger": "D3"}]}, "at the inlet"),
        ({"valves": {"keep": ["Mian"]}}, "Did you mean 'Main'"),
        ({"hold_back": {"since": "1999-01-01"}}, "must lie among the readings"),
        ({"hold_back": {"loggers": [*LOGGERS, "Main", "Reducer"]}}, "left to calibrate with"),
    ],
)
def test_wrong_settings_get_a_message(settings, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.calibrate(town(), *readings(town(), hours=2), settings=settings)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["keep", "min", "since", "table", "most", "group", "name"]), inner, max_size=2
        )
    ),
    max_leaves=5,
)


@given(st.dictionaries(st.sampled_from(sorted(Settings.__dataclass_fields__)), VALUES, max_size=2))
def test_any_settings_are_read_or_refused_with_a_message(keys):
    try:
        assert isinstance(load_settings(keys), Settings)
    except leakloc.InputError as error:
        assert str(error).startswith("The settings: ")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_settings_file_from_notepad(tmp_path, encoding):
    (tmp_path / "s.toml").write_text('ignore = ["Chéraga", 12]\r\n', encoding)
    assert load_settings(tmp_path / "s.toml").ignore == ("Chéraga", "12")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    truth = twin(town(), roughness={100: 0.7}, throttles={"A1e": 300})
    (folder / "town.inp").write_bytes(town().data)
    for name, leaks in (("quiet", {}), ("later", {"C1": 6})):
        pressures, flows = readings(truth, leaks_m3h=leaks)
        (folder / name).mkdir()
        pressures.assign(C2=pressures["C2"] - 1).to_csv(folder / name / "pressures.csv")
        flows.to_csv(folder / name / "flows.csv")
    done = invoke("calibrate", folder / "town.inp", folder / "quiet", "--out", folder / "out")
    assert done.exit_code == 0, done.output
    return folder, done.output


def invoke(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_the_command_saves_everything(saved):
    out = saved[0] / "out"
    names = {"calibrated.inp", "calibration.json", "result.json", "report.html", "results.xlsx"}
    assert {path.name for path in out.iterdir()} == names | {"result.leakloc", "map.geojson"}
    assert "held back" in saved[1]
    record = json.loads((out / "result.json").read_text())
    assert record["suspects"][0]["link"] == "A1e"
    assert record["pressure_rmse_m"]["held_back_after"] < record["pressure_rmse_m"]["held_back_before"] / 3
    pipes = pd.read_excel(out / "results.xlsx", "pipes", engine="calamine").set_index("pipe")
    assert pipes.loc["B1e", "roughness_after"] == pytest.approx(84, rel=0.05)
    assert b"; B1e street" in (out / "calibrated.inp").read_bytes()


@pytest.mark.parametrize("model", ["town.inp", "out/calibrated.inp"])
def test_run_takes_the_whole_calibration(saved, model, tmp_path):
    folder = saved[0]
    done = invoke(
        "run", folder / model, folder / "later", "--calibration", folder / "out", "--out", tmp_path, "--no-report"
    )
    assert done.exit_code == 0, done.output
    record = json.loads((tmp_path / "result.json").read_text())
    assert (record["verdict"], [leak["node"] for leak in record["leaks"]]) == ("leak", ["C1"])
    assert not record["warnings"]


def test_the_search_reads_the_loggers_without_their_offsets(saved):
    folder = saved[0]
    found = leakloc.locate(folder / "town.inp", folder / "quiet", calibration=folder / "out")
    rows = found.residuals.query("logger == 'C2'")
    assert abs(np.mean(rows["measured"] - rows["before"])) < 0.25  # the logger is 1 m off


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"format": 1', '"format": 2', "has format 2"), ("uncertainty", "x", "incomplete"), ("{", "", "damaged")],
)
def test_a_damaged_calibration_gets_a_message(saved, tmp_path, old, new, message):
    (tmp_path / "calibration.json").write_text((saved[0] / "out" / "calibration.json").read_text().replace(old, new))
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.locate(town(), saved[0] / "later", calibration=tmp_path)


def test_a_calibration_of_another_network_is_refused(saved, modulated):
    with pytest.raises(leakloc.InputError, match="another network"):
        leakloc.locate(modulated[1], saved[0] / "later", calibration=saved[0] / "out")


def test_a_wrong_option_exits_with_2(saved):
    done = invoke("calibrate", saved[0] / "town.inp", saved[0] / "quiet", "--fit", "rougness")
    assert (done.exit_code, "Did you mean 'roughness'" in done.output) == (2, True)


@pytest.mark.parametrize(("case", "words"), [("cheraga", "roughness of CH_MO_240"), ("district", "Park Road")])
def test_the_cases_run(case, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "calibration" / case / "run.py"))
    assert words in capsys.readouterr().out
    record = json.loads((tmp_path / "leakloc-calibration" / "result.json").read_text())
    assert record["pressure_rmse_m"]["held_back_after"] < record["pressure_rmse_m"]["held_back_before"] / 3
