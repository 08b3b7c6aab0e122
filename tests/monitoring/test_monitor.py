import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import leakloc
from benchmarks.districts import FIRST_DAY, Leak, plain_district
from leakloc.cli.main import app
from leakloc.hydraulics.model import model_from_bytes
from leakloc.monitoring.examples import example_inflow
from leakloc.simulation.district import INLET_MAIN, TANK, build_district

TIMES = pd.date_range("2024-03-04", "2024-03-06", freq="15min", name="time")
HOURLY = np.array([30, 22, 20, 21, 18, *range(40, 59)], float)
FLOW = HOURLY[TIMES.hour]


def table(**columns):
    return pd.DataFrame(columns, TIMES)


def test_night_flow_and_losses_by_hand():
    flows = table(a=FLOW, b=FLOW + 5, out=FLOW + 5)
    result = leakloc.monitor(flows, inflow=["a", "b"], outflow="out", night_use_m3h=8, night_day_factor_h=22)
    assert result.days.iloc[0].tolist() == pytest.approx([HOURLY.sum(), 20, 12, 22, 264])
    assert any("taken as m3/h" in sentence for sentence in result.assumptions)
    assert "too short" in result.summary()


@pytest.mark.parametrize(("night", "expected"), [("02:00-05:00", 18), ("3-4", 21), ("22h-1h", 30)])
def test_the_night_can_be_moved(night, expected):
    assert leakloc.monitor(table(q=FLOW), night=night).days["night_flow_m3h"].iloc[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        ({"q (L/s)": FLOW / 3.6}, None),
        ({"q (m3/j)": FLOW * 24}, "L/s"),
        ({"q": FLOW / 3.6}, "L/s"),
        ({"q (m3)": 1000 + np.cumsum(FLOW / 4)}, None),
        ({"q (L)": 250 * FLOW}, None),
    ],
)
def test_units_and_meter_indices(columns, unit):
    result = leakloc.monitor(table(**columns), inflow="q", reading=leakloc.ReadingOptions(flow_unit=unit))
    assert result.days["night_flow_m3h"].iloc[1] == pytest.approx(20)
    assert not any("taken as m3/h" in sentence for sentence in result.assumptions)


def test_water_that_fills_a_tank_is_no_loss():
    filling_m3h = np.where(TIMES.hour < 6, 30.0, -10.0)
    level_m = 1 + np.cumsum(np.append(0, filling_m3h[:-1])) / 4 / 150
    flows = table(q=FLOW + filling_m3h)
    apart = leakloc.monitor(flows, levels=table(**{"T (cm)": 100 * level_m}), tank_areas_m2={"T": 150})
    together = leakloc.monitor(flows.assign(T=level_m), inflow="q", tank_areas_m2={"T": 150})
    for result in (apart, together):
        assert result.hours["flow_m3h"].iloc[:24].tolist() == pytest.approx(HOURLY)


def test_the_night_to_day_factor_follows_pressure():
    pressures = table(p=np.where(TIMES.hour < 6, 64.0, 36.0))
    result = leakloc.monitor(table(q=FLOW), pressures=pressures, leak_exponent=0.5)
    assert result.days["night_day_factor_h"].iloc[0] == pytest.approx(6 + 18 * 6 / 8)
    assert result.days["loss_m3"].iloc[0] == pytest.approx(20 * 19.5)


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        (table(north=FLOW, south=FLOW), {}, 'inflow="A,B"'),
        (table(north=FLOW), {"inflow": "nort"}, "Did you mean 'north'"),
        (table(a=FLOW), {"inflow": "a", "outflow": "a"}, "named twice"),
        (table(a=FLOW, b=2 * FLOW), {"inflow": "a", "outflow": "b"}, "swapped"),
        (table(a=FLOW, b=np.nan), {"inflow": "a,b"}, "'b'"),
        (table(a=FLOW)[::24], {}, "every 6 hours"),
        (table(a=np.cumsum(FLOW)), {}, r"head it 'a \(m3\)'"),
        (table(**{"a (bar)": FLOW}), {}, "no flow"),
        (table(a=FLOW), {"night": "1:30-4"}, "whole hours"),
        (table(a=FLOW), {"night_use_m3h": np.nan}, "night_use_m3h must be a number"),
        (table(a=FLOW), {"night_day_factor_h": 0.9}, "between 2 and 100"),
        (table(a=FLOW), {"levels": table(T=FLOW)}, "of T in m2 with tank_areas_m2"),
        (table(a=FLOW, T=FLOW), {"inflow": "a", "tank_areas_m2": {"T": 0}}, r"\(T\) must be above 0"),
    ],
)
def test_bad_input_is_explained(flows, options, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.monitor(flows, **options)


def test_a_supply_that_is_cut_every_night_still_raises_alarms():
    flows = plain_district(1, days=28, leaks=[Leak(22.4, 0.2)])
    flows[flows.index.hour < 6] = 0.0
    result = leakloc.monitor(flows)
    assert result.alarms["flow_m3h"].tolist() == pytest.approx([40], rel=0.25)
    assert any("No night has readings" in sentence for sentence in result.warnings)


def test_the_command_writes_its_files(tmp_path):
    flows = example_inflow(60, 8, pd.Timestamp("2024-03-12")).rename(columns=lambda name: f"<b>{name}")
    flows.to_csv(tmp_path / "flows.csv", sep=";", decimal=",")
    arguments = ["monitor", str(tmp_path / "flows.csv"), "--night-use", "10", "--out", str(tmp_path / "out")]
    run = CliRunner().invoke(app, arguments)
    assert run.exit_code == 0, run.output
    alarms = json.loads((tmp_path / "out" / "result.json").read_text())["alarms"]
    assert [alarm["flow_m3h"] for alarm in alarms] == pytest.approx([12, 8], rel=0.25)
    assert alarms[1]["start"].startswith("2024-03-09T2")
    assert pd.Timestamp(alarms[1]["raised"]) > pd.Timestamp(alarms[1]["start"])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "2 alarms" in page
    assert page.count("<figure") == 3
    assert len(pd.read_excel(tmp_path / "out" / "results.xlsx", "days", engine="calamine")) == 56
    assert CliRunner().invoke(app, [*arguments, "--tank-area", "200"]).exit_code == 2


def test_an_alarm_goes_on_to_a_search(tmp_path):
    model = model_from_bytes(build_district())
    loggers = [*model.network.node_ids[5 : model.network.junction_count : 20], TANK]
    leak = {"leaks_m3h": {"pipe:P150": 12}, "leak_start_hours": 15 * 24 + 9, "hours": 18 * 24}
    town = leakloc.simulate(model, loggers, meters=[INLET_MAIN], step_minutes=15, noise_m=0.005, **leak)
    pressures, flows = (
        frame.set_axis(frame.index - frame.index[0] + FIRST_DAY) for frame in (town.pressures, town.flows)
    )
    streets = pd.DataFrame({"pipe": model.network.link_ids, "street": "Quay Lane"})
    result = leakloc.monitor(flows, model=model, pressures=pressures, streets=streets, crs=2154)
    assert f"The water stored in {TANK} was taken off the inflow." in result.assumptions
    assert result.alarms["flow_m3h"].tolist() == pytest.approx([12], rel=0.25)
    result.save(tmp_path)
    (search,) = json.loads((tmp_path / "result.json").read_text())["searches"]
    assert "P150" in search["leaks"][0]["zone"]["pipes"]
    assert search["leaks"][0]["street"] == "Quay Lane"
    assert (tmp_path / "alarm-1.html").exists()
    assert "2154" in json.loads((tmp_path / "alarm-1.geojson").read_text())["crs"]["properties"]["name"]
    with pytest.raises(leakloc.InputError, match="absent"):
        leakloc.monitor(flows, model=model, pressures=pressures, streets=tmp_path / "absent.csv")

    late = leakloc.monitor(flows, model=model, pressures=pressures[-96:], levels=pressures.iloc[:, -1:])
    assert late.searches == (None,)
    assert any("Alarm 1 was not located" in sentence for sentence in late.warnings)


@pytest.mark.parametrize(
    ("heading", "mean", "advice"),
    [("inflow", 12, "L/s"), ("inflow", 900, "m3/d"), ("inflow", 40, None), ("inflow (m3/h)", 12, None)],
)
def test_flows_without_a_unit(tmp_path, heading, mean, advice):
    model = "[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 100 200 100\n[OPTIONS]\nUnits LPS\n[END]\n"
    (tmp_path / "town.inp").write_text(model)
    times = pd.date_range("2024-03-11", periods=48, freq="h")
    flows = pd.DataFrame({heading: mean * (1 + 0.3 * np.sin(np.arange(48) * np.pi / 12))}, times)
    result = leakloc.monitor(flows, model=tmp_path / "town.inp")
    assert result.hours["flow_m3h"].mean() == pytest.approx(mean, rel=0.02)
    assert ("taken as m³/h" in result.summary()) == (heading == "inflow")
    cures = [one.split()[-1] for one in result.warnings if "flow_unit" in one]
    assert cures == [f'flow_unit="{advice}".'] * bool(advice)


def test_a_meter_whose_unit_looks_wrong_stays_out_of_the_search(village):
    leak = {"leaks_m3h": {"J9": 6}, "leak_start_hours": 20 * 24, "hours": 22 * 24}
    town = leakloc.simulate(village, ["J3", "J5", "J8", "J11"], meters="R-J0", noise_m=0.01, **leak)  # in L/s
    result = leakloc.monitor(town.flows, model=village, pressures=town.pressures)
    assert any("did not use R-J0" in sentence for sentence in result.warnings)
    (search,) = result.searches
    assert search.causes.query("probability > 0.5")["kind"].tolist() == ["leak"]
    assert search.leaks["flow_m3h"].tolist() == pytest.approx([6], rel=0.3)
