import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import wntr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import leakloc
from leakloc.cli.main import app
from leakloc.fieldwork.cuts import Cuts
from leakloc.fieldwork.segments import Segments
from leakloc.hydraulics.inp.writer import Demand, Junction, NewModel, Pipe, Reservoir
from leakloc.hydraulics.model import model_from_bytes
from leakloc.hydraulics.network import Times
from leakloc.measurements.valves import read_valves
from leakloc.notes import Notes, no_progress

SIDE, LEAK_M3H = 6, 7.0
NIGHT = pd.date_range("2025-03-11 23:00", "2025-03-12 06:00", freq="min", name="time")


def grid_town(outer_diameter_m=0.1):
    """Streets of 200 m, fed at one corner through a main along the first row."""
    names = {(row, column): f"J{row}{column}" for row, column in product(range(SIDE), repeat=2)}
    pipes = [Pipe("main", "R", "J00", 100.0, 0.3, 120.0)]
    for (row, column), name in names.items():
        for other in filter(None, (names.get((row, column + 1)), names.get((row + 1, column)))):
            diameter_m = 0.15 if name[1] == other[1] == "0" else outer_diameter_m
            pipes.append(Pipe(f"{name}-{other}", name, other, 200.0, diameter_m, 120.0))
    return model_from_bytes(
        NewModel(
            junctions=[
                Junction(name, 10.0, [Demand(0.0003, "day")], (200.0 * column, 200.0 * row))
                for (row, column), name in names.items()
            ],
            reservoirs=[Reservoir("R", 50.0, xy=(-100.0, 0.0))],
            pipes=pipes,
            patterns={"day": [0.3, 1.3, 1.4]},
            times=Times(86400, 3600, 8 * 3600, 0, 0),
        ).to_bytes(),
        "town.inp",
    )


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.inp"
    path.write_bytes(grid_town().data)
    return path


@pytest.fixture(scope="module")
def valves(town):
    layer = wntr.network.generate_valve_layer(wntr.network.WaterNetworkModel(str(town)), "strategic", n=1, seed=1)
    return layer.assign(valve=[f"V{number}" for number in layer.index])


@pytest.fixture(scope="module")
def search(town):
    """The meter shows a leak, and one logger says little of its place."""
    made = leakloc.simulate(town, "J01", leaks_m3h={"J43": LEAK_M3H}, meters=["main"], baseline=True, noise_m=0.05)
    tables = {"baseline": made.baseline, "baseline_flows": made.baseline_flows}
    return leakloc.locate(town, made.pressures, made.flows, **tables, max_leaks=1)


@pytest.fixture(scope="module")
def plan(search, valves):
    return leakloc.plan(search, valves=valves)


def by_wntr(town, pipes_shut, leak_node=None):
    """Return the night's inflow in m3/h, and the pressures. WNTR's own solver finds what is cut off."""
    model = wntr.network.WaterNetworkModel(str(town))
    model.options.time.duration = 0
    if leak_node:
        model.add_pattern("flat", [1])
        model.get_node(leak_node).add_demand(LEAK_M3H / 3600, "flat")
    for pipe in pipes_shut:
        model.get_link(pipe).initial_status = wntr.network.LinkStatus.Closed
    model.reset_initial_values()
    results = wntr.sim.WNTRSimulator(model).run_sim()
    return 3600 * results.link["flowrate"].loc[0, "main"], results.node["pressure"].iloc[0].drop("R")


def sheet_of(plan, folder, **options):
    plan.save(folder, report=False, **options)
    return pd.read_excel(folder / "closures.xlsx", engine="calamine")


def night_log(town, plan, leak_node, use_factor=1.0, passing_step=None):
    usual_m3h, without_m3h = by_wntr(town, [], leak_node)[0], by_wntr(town, [])[0]
    flow_m3h = np.full(len(NIGHT), usual_m3h + (use_factor - 1) * without_m3h)
    for step in plan.steps[plan.steps["step"] != passing_step].itertuples():
        left_m3h = by_wntr(town, plan.valves["pipe"][plan.valves["step"] == step.step], leak_node)[0]
        clock = NIGHT.strftime("%H:%M")
        is_shut = (clock >= step.shut) & (clock < step.reopened)
        flow_m3h[is_shut] = left_m3h + (use_factor - 1) * (without_m3h - step.use_m3h)
    return pd.DataFrame({"inflow (m3/h)": flow_m3h + np.random.default_rng(0).normal(0, 0.2, len(NIGHT))}, NIGHT)


def touches(result, node):
    return result.suspects["pipe"].str.contains(node).any()


@settings(max_examples=8)
@given(st.integers(5, 90), st.integers(0, 1000))
def test_a_repairs_valves_are_those_around_wntrs_segment(town, count, seed):
    theirs, network = wntr.network.WaterNetworkModel(str(town)), grid_town().network
    layer = wntr.network.generate_valve_layer(theirs, "random", n=count, seed=seed).drop_duplicates()
    of_node, of_link, _ = wntr.metrics.valve_segments(theirs.to_graph(), layer)
    segments = Segments(network, read_valves(network, layer, Notes()))
    for pipe, name in enumerate(network.link_ids):
        sides = [(of_link[link] == of_link[name], of_node[node] == of_link[name]) for link, node in layer.to_numpy()]
        isolation = segments.isolation(pipe)
        assert list(isolation.valves) == [valve for valve, (one, other) in enumerate(sides) if one != other]
        assert bool(isolation.sources) == (of_node["R"] == of_link[name])


@settings(max_examples=5)
@given(st.integers(1, 8), st.integers(0, 1000))
def test_each_cut_dries_the_section_that_it_sums_and_needs_all_its_valves(valves, max_valves, seed):
    network, rng = grid_town().network, np.random.default_rng(seed)
    segments = Segments(network, read_valves(network, valves, Notes()))
    weights = rng.random(segments.count)
    cuts = Cuts(segments, weights, max_valves, rng, no_progress)
    for cut in rng.permutation(len(cuts))[:20]:
        shut = cuts.valves(cut)
        assert len(shut) <= max_valves
        assert cuts.sums(weights)[cut] == pytest.approx(weights[segments.cut_off(shut)].sum())
        assert not segments.cut_off(shut[1:]).any()


def test_steps_halve_the_chance_and_their_drops_and_pressures_are_wntrs(town, plan):
    assert plan.zone_length_m > 8000 > 2000 > plan.expected_zone_length_m
    assert plan.steps["probability"][:2].between(0.35, 0.65).all()
    usual_m3h = by_wntr(town, [])[0]
    for step in plan.steps.itertuples():
        left_m3h, pressure_m = by_wntr(town, plan.valves["pipe"][plan.valves["step"] == step.step])
        assert step.drop_m3h == pytest.approx(usual_m3h - left_m3h, abs=0.01) == step.use_m3h
        assert step.leak_drop_m3h - step.drop_m3h == pytest.approx(LEAK_M3H, rel=0.1)
        assert pressure_m[pressure_m > 0].min() - 1 < step.lowest_pressure_m <= pressure_m[pressure_m > 0].min()


def test_a_step_that_would_starve_the_rest_is_not_taken(search, valves, tmp_path):
    thin = grid_town(outer_diameter_m=0.035)
    (tmp_path / "thin.inp").write_bytes(thin.data)
    result = replace(search, _findings=replace(search._findings, model=thin))
    bold, careful = (leakloc.plan(result, valves=valves, min_pressure_m=least, steps=3) for least in (0, 20))
    assert bold.steps["lowest_pressure_m"].min() < 20 <= careful.steps["lowest_pressure_m"].min()
    for _, shut in careful.valves.groupby("step"):
        pressure_m = by_wntr(tmp_path / "thin.inp", shut["pipe"])[1]
        assert pressure_m[pressure_m != 0].min() >= 20
    assert "too little pressure" in leakloc.plan(result, valves=valves, min_pressure_m=30, steps=1).summary()


@pytest.mark.parametrize(("leak_node", "use_factor"), [("J43", 1), ("J15", 2), ("J51", 0.4)])
def test_the_night_narrows_the_zone_around_the_leak_whatever_the_night_use(town, plan, leak_node, use_factor, tmp_path):
    result = leakloc.step_test(night_log(town, plan, leak_node, use_factor), sheet_of(plan, tmp_path), plan=plan)
    assert touches(result, leak_node)
    assert result.zone_length_m < plan.zone_length_m / 3
    assert result.stretches["length_m"].sum() == pytest.approx(result.zone_length_m)
    assert np.isnan(result.remaining_m3h)


def test_a_valve_that_lets_by_is_named_and_does_not_lose_the_leak(town, plan, tmp_path):
    dry = [by_wntr(town, shut["pipe"])[1].eq(0) for _, shut in plan.valves.groupby("step")]
    node = dry[0].index[dry[0] & dry[1]][0]
    result = leakloc.step_test(night_log(town, plan, node, passing_step=1), sheet_of(plan, tmp_path), plan=plan)
    assert touches(result, node)
    assert [list(one.values["names"].values["parts"]) for one in result.warnings if one.code == "night.spoilt"] == [
        ["Step 1"]
    ]


@pytest.mark.parametrize("flows_m3h", [(LEAK_M3H,), (4.5, 2.5)])
def test_two_leaks_named_are_told_apart_or_found_to_be_one(town, search, valves, plan, flows_m3h, tmp_path):
    (leak,), nodes = search._findings.outcome.leaks, ("J43", "J15")
    named = tuple(replace(leak, flow_m3s=flow_m3h / 3600) for flow_m3h in (4.5, 2.5))
    two = replace(search, _findings=replace(search._findings, outcome=replace(search._findings.outcome, leaks=named)))
    dry = night_log(town, plan, None)
    extra = [
        flow_m3h / LEAK_M3H * (night_log(town, plan, node) - dry)
        for node, flow_m3h in zip(nodes, flows_m3h, strict=False)
    ]
    result = leakloc.step_test(dry + sum(extra), sheet_of(plan, tmp_path), plan=two, valves=valves)
    for number, node in enumerate(nodes[: len(flows_m3h)], 1):
        assert result.suspects["pipe"][result.suspects["leak"] == number].str.contains(node).any()
    assert result.zone_length_m < plan.zone_length_m / 2


def test_a_crews_own_test_narrows_a_search_and_sections_left_shut_add_up(town, search):
    rows = [[f"J{row}{column}-J{row + 1}{column}" for column in range(SIDE)] for row in (4, 2)]
    closures = pd.DataFrame({"section": ["far", "middle"], "shut": ["01:00", "01:30"], "valves": map(", ".join, rows)})
    inflows_m3h = [by_wntr(town, shut, "J43")[0] for shut in ([], rows[0], rows[0] + rows[1])]
    state = NIGHT.map(lambda time: (time >= NIGHT[120]) + (time >= NIGHT[150]))
    log = pd.DataFrame(
        {"inflow": np.take(inflows_m3h, state) + np.random.default_rng(0).normal(0, 0.2, len(NIGHT))}, NIGHT
    )
    result = leakloc.step_test(log, closures, plan=search)
    assert result.sections["leak_probability"].tolist() == pytest.approx([0, 1], abs=0.02)
    assert result.sections["night_use_m3h"].tolist() == pytest.approx(np.array([6, 12]) * 0.3 * 0.0003 * 3600, abs=0.01)
    assert result.suspects["pipe"].str.contains("J[34]").all()
    assert result.remaining_m3h == pytest.approx(inflows_m3h[-1], abs=0.2)
    with pytest.raises(leakloc.InputError, match="'V9999' is neither a known valve nor a pipe"):
        leakloc.step_test(log, closures.assign(valves="V9999"), plan=search)


def test_the_commands_chain_in_french_and_a_second_night_can_be_planned(town, search, valves, plan, tmp_path):
    search.save(tmp_path / "search", report=False)
    valves.to_csv(tmp_path / "valves.csv", index=False)
    night_log(town, plan, "J43").to_csv(tmp_path / "log.csv")
    first, night = tmp_path / "plan", tmp_path / "night"
    for words in (
        ["plan", tmp_path / "search/result.json", "--valves", tmp_path / "valves.csv", "--out", first],
        ["step-test", tmp_path / "log.csv", first / "closures.xlsx", "--plan", first, "--out", night],
    ):
        done = CliRunner().invoke(app, [*map(str, words), "--lang", "fr"])
        assert done.exit_code == 0, done.output
    assert "vannes" in pd.read_excel(first / "closures.xlsx", engine="calamine")
    pd.testing.assert_frame_equal(leakloc.load(first).steps, plan.steps)
    assert "Step 1: shut V" in leakloc.load(first).summary("en")
    record = json.loads((night / "result.json").read_text())
    assert any("J43" in pipe for pipe in record["leaks"][0]["zone"]["pipes"])
    assert "Où écouter" in (night / "report.html").read_text("utf-8")
    assert "J43" in (night / "crew.html").read_text("utf-8")
    assert leakloc.plan(night).zone_length_m == record["zone_length_m"] < record["earlier_zone_length_m"]


def test_a_meter_beside_an_unlogged_tank_sees_only_part_of_each_drop(town, search, valves, tmp_path):
    model = wntr.network.WaterNetworkModel(str(town))
    model.add_tank("T", elevation=44, init_level=5, max_level=10, diameter=40, coordinates=(0, -200))
    model.add_pipe("riser", "J01", "T", length=100, diameter=0.1, roughness=120)
    wntr.network.write_inpfile(model, str(tmp_path / "tank.inp"))
    with_tank = leakloc.simulate(tmp_path / "tank.inp", "J01", leaks_m3h={"J43": LEAK_M3H}, meters=["main", "riser"])
    found = leakloc.locate(tmp_path / "tank.inp", with_tank.pressures, with_tank.flows, max_leaks=1)
    assert "plan.net_inflow" in [one.code for one in leakloc.plan(found, valves=valves, steps=1).warnings]
    plan = leakloc.plan(found, valves=valves, meters="main", steps=1)
    before_m3h, after_m3h = (by_wntr(tmp_path / "tank.inp", shut)[0] for shut in ([], plan.valves["pipe"]))
    assert plan.steps["drop_m3h"][0] == pytest.approx(before_m3h - after_m3h, abs=0.1)


def test_too_few_valves_are_said_to_be_so(search, valves):
    without = leakloc.plan(search)
    assert without.steps.empty and "too few valves" in without.summary()
    assert not without.isolation["can_be_isolated"].any()
    few = leakloc.plan(search, valves=valves[:25])
    assert "plan.limit.valves" in [warning.code for warning in few.warnings]
    assert len(leakloc.plan(search, assume_valves=True).steps) >= 3


def test_a_repair_dries_what_is_fed_only_through_its_segment(search):
    table = pd.DataFrame({"valve": ["in", "out"], "pipe": "main", "node": ["R", "J00"]})
    (repair,) = leakloc.plan(search, valves=table, steps=0, isolate="main").isolation.itertuples()
    assert (repair.valves, repair.outlet_valves, repair.length_m) == ("in", "out", pytest.approx(12100))
    assert repair.use_m3h == pytest.approx(36 * 0.0003 * 3600)


def test_what_has_no_zone_is_refused(town):
    made = leakloc.simulate(town, "J33")
    with pytest.raises(leakloc.InputError, match="not the result of a leak search"):
        leakloc.plan(made)
    with pytest.raises(leakloc.InputError, match="without probabilities"):
        leakloc.plan(leakloc.locate(town, made.pressures, method="correlation"))
    with pytest.raises(leakloc.InputError, match="start must be a clock time"):
        leakloc.plan(made, start="25:00")
