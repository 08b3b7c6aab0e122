"""The default search on the example district, with readings from full EPANET runs of a network that differs from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from leakloc.errors import InputError
from leakloc.hydraulics.inp.writer import Demand, Junction, NewModel, Pipe, Reservoir
from leakloc.hydraulics.model import load_model, model_from_bytes
from leakloc.hydraulics.network import Times
from leakloc.hydraulics.units import DAY_S
from leakloc.localization.case import Workbench
from leakloc.localization.options import SearchOptions
from leakloc.localization.search import MAX_SENSORS, search
from leakloc.localization.zones import shortest_zone
from leakloc.measurements.readings import Sensor, Survey
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes
from leakloc.simulation.readings import ModelError, Schedule, SensorError, TrueLeak, sample, simulate_truth

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example"
# One 90 % zone in ten must miss, so single cases are held to a wider one; coverage has a test of its own.
QUICK = SearchOptions(explain=False, zone_probability=0.99)
FLOW_M3S = 9 / 3600


@pytest.fixture(scope="module")
def bench():
    with Workbench(load_model(EXAMPLE / "model.inp")) as opened:
        yield opened


@pytest.fixture(scope="module")
def readings(bench):
    sensors = load_survey(bench.network, EXAMPLE / "pressures.xlsx").current.sensors

    def make(leaks, errors=1.0, baseline=True, seed=5, **truth):
        found = simulate_truth(bench.model, leaks, error=ModelError().scaled(errors), seed=seed, **truth)
        return sample(found, sensors, SensorError().scaled(errors), baseline=baseline)

    return make


@pytest.fixture(scope="module")
def pipe(bench):
    return bench.network.link_index["P220"]


@pytest.fixture(scope="module")
def survey(readings, pipe):
    return readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S)])


@pytest.fixture(scope="module")
def outcome(bench, survey):
    return search(bench, survey)


def without_meters(survey):
    kept = [column for column, sensor in enumerate(survey.current.sensors) if sensor.kind in ("pressure", "level")]
    return Survey(survey.current.columns(kept), survey.baseline and survey.baseline.columns(kept))


def changed(survey, column, change):
    values = survey.current.values.copy()
    values[:, column] = change(values[:, column])
    return replace(survey, current=replace(survey.current, values=values))


def test_a_leak_is_found_in_a_short_zone_with_its_flow(bench, outcome, pipe):
    (leak,) = outcome.leaks
    assert outcome.verdict == "leak"
    assert pipe in leak.zone.pipes
    assert leak.zone.probability >= 0.9
    assert leak.zone.length_m < 0.1 * bench.network.length_m.sum()
    assert leak.flow_m3s == pytest.approx(FLOW_M3S, rel=0.15)
    assert leak.pipe_probability.sum() == pytest.approx(1)
    assert not outcome.faults and outcome.start is None


def test_zones_hold_about_as_many_leaks_as_they_promise(bench, readings):
    pipes = np.random.default_rng(2).choice(np.flatnonzero(bench.network.link_tags), 12, replace=False).tolist()
    surveys = [readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S)], seed=pipe) for pipe in pipes]
    zones = [search(bench, survey, SearchOptions(explain=False)).leaks[0].zone for survey in surveys]
    assert sum(pipe in zone.pipes for pipe, zone in zip(pipes, zones, strict=True)) >= 9
    assert np.median([zone.length_m for zone in zones]) < 0.05 * bench.network.length_m.sum()


def test_the_answer_is_in_flow_balance(outcome):
    total_m3s, balance, fit = sum(leak.flow_m3s for leak in outcome.leaks), outcome.balance, outcome.fit
    assert abs(total_m3s - balance.unexplained_m3s) <= balance.tolerance_m3s < total_m3s
    assert fit.leak_m3s.mean() == pytest.approx(total_m3s, rel=0.03)
    assert np.nanmean(fit.demand_m3s + fit.leak_m3s) == pytest.approx(np.nanmean(fit.supply_m3s), rel=0.04)


def test_the_learnt_errors_are_the_simulated_ones(outcome):
    assert outcome.error_sizes["logger noise, m"] == pytest.approx(SensorError().noise_m, rel=0.25)
    assert outcome.error_sizes["hourly total demand, share"] < 2 * ModelError().global_demand


def test_the_seed_alone_decides_the_answer(bench, survey, outcome):
    with Workbench(bench.model) as fresh:
        again = search(fresh, survey, QUICK)
    assert again.leaks[0].flow_m3s == outcome.leaks[0].flow_m3s
    assert np.array_equal(again.leaks[0].pipe_probability, outcome.leaks[0].pipe_probability)


def test_noise_free_readings_give_the_node_itself(bench, readings):
    node = next(sensor.index for sensor in readings([]).current.sensors if sensor.kind == "pressure")
    node = int(bench.graph.neighbours(int(bench.graph.neighbours(node)[0]))[-1])
    found = search(bench, readings([TrueLeak(node=node, flow_m3s=FLOW_M3S, exponent=0)], 0.0, False), QUICK)
    (leak,) = found.leaks
    assert (leak.node, leak.exponent) == (node, 0)
    assert leak.flow_m3s == pytest.approx(FLOW_M3S, rel=1e-3)


def test_no_leak_is_said_only_with_evidence_against_one(bench, readings):
    sound = readings([])
    assert search(bench, sound, QUICK).verdict == "no_leak"
    first = next(column for column, sensor in enumerate(sound.current.sensors) if sensor.kind == "pressure")
    blind = search(bench, Survey(sound.current.columns([first]).rows(np.array([3]))), QUICK)
    assert blind.verdict == "inconclusive"
    assert blind.leaks[0].zone.length_m > 0.5 * bench.network.length_m.sum()


def test_two_leaks_are_told_apart(bench, readings, pipe):
    network = bench.network
    reach_m = bench.graph.distances_m([network.from_node[pipe]])[0][network.from_node] * network.is_pipe
    other = int(np.argsort(reach_m)[-40])
    found = search(
        bench, readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S), TrueLeak(pipe=other, flow_m3s=1.5 * FLOW_M3S)]), QUICK
    )
    assert len(found.leaks) == 2
    assert other in found.leaks[0].zone.pipes and pipe in found.leaks[1].zone.pipes


def test_larger_errors_widen_the_zone(bench, readings, pipe, outcome):
    found = search(bench, readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S)], errors=3), QUICK)
    zone = shortest_zone(bench.network, found.leaks[0].pipe_probability, 0.9)
    assert zone.length_m > 1.5 * outcome.leaks[0].zone.length_m
    assert pipe in found.leaks[0].zone.pipes


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("stuck", lambda series: np.append(series[:4], np.full(20, series[4]))),
        ("drifting", lambda series: series - np.linspace(0, 1.5, 24)),
        ("spiking", lambda series: series + 4 * np.isin(np.arange(24), [6, 17])),
        ("clock", lambda series: np.roll(series, 1)),
    ],
)
def test_a_faulty_logger_is_named_and_the_leak_still_found(bench, survey, pipe, kind, change):
    sensors, notes = survey.current.sensors, Notes()
    swing_m = np.ptp(survey.current.values, axis=0) * [sensor.kind == "pressure" for sensor in sensors]
    column = int(np.argmax(swing_m))
    found = search(bench, changed(survey, column, change), QUICK, notes)
    assert [(fault.sensor, fault.kind) for fault in found.faults] == [(sensors[column], kind)]
    assert any(sensors[column].name in warning for warning in notes.warnings)
    assert found.verdict == "leak" and pipe in found.leaks[0].zone.pipes


def test_a_logger_on_the_wrong_node_is_named(bench, survey):
    sensors = list(survey.current.sensors)
    column = next(place for place, sensor in enumerate(sensors) if sensor.kind == "pressure")
    apart_m = np.abs(bench.network.elevation_m - bench.network.elevation_m[sensors[column].index])
    sensors[column] = replace(sensors[column], index=int(np.argmax(apart_m[: bench.network.junction_count])))
    moved = Survey(*(replace(period, sensors=tuple(sensors)) for period in (survey.current, survey.baseline)))
    assert [(fault.sensor, fault.kind) for fault in search(bench, moved, QUICK).faults] == [
        (sensors[column], "misplaced")
    ]


def test_a_reversed_meter_is_named(bench, survey, pipe):
    column = next(
        place for place, sensor in enumerate(survey.current.sensors) if sensor.kind in ("flow", "inflow", "source")
    )
    flipped = changed(Survey(survey.current), column, np.negative)
    assert [fault.kind for fault in search(bench, flipped, QUICK).faults] == ["reversed"]


def test_a_shut_main_is_a_mismatch_and_not_a_leak(bench, readings):
    network = bench.network
    main = network.link_index["P48"]
    found = search(bench, readings([], closed_links=[main]), QUICK)
    assert found.verdict == "model_mismatch" and not found.leaks
    assert main in found.mismatch.links


def test_readings_from_another_network_are_a_mismatch(bench, survey):
    is_pressure = [sensor.kind == "pressure" for sensor in survey.current.sensors]
    values = survey.current.values + is_pressure * np.random.default_rng(0).normal(0, 3, survey.current.values.shape)
    found = search(bench, Survey(replace(survey.current, values=values)), QUICK)
    assert found.verdict == "model_mismatch"
    assert found.mismatch.sensors and found.mismatch.times


@pytest.mark.parametrize(("days", "step_s", "start_h"), [(2, 3600, 27), (5, 900, 81)])
def test_a_start_within_the_readings_is_found(bench, readings, pipe, days, step_s, start_h):
    schedule = Schedule(duration_s=days * DAY_S, step_s=step_s, leak_start_s=start_h * 3600)
    made = readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S)], baseline=False, schedule=schedule)
    found = search(bench, made, QUICK)
    assert (found.start - made.current.times[0]).total_seconds() / 3600 == pytest.approx(start_h, abs=1)
    assert found.verdict == "leak" and pipe in found.leaks[0].zone.pipes


def test_advice_names_what_is_missing(bench, survey, outcome):
    assert [offer.kind for offer in outcome.advice] == ["logger"]
    poorer = search(bench, without_meters(Survey(survey.current)))
    assert {offer.kind for offer in poorer.advice} == {"logger", "inflow_meter", "baseline"}
    assert poorer.advice[0].zone_length_m < poorer.leaks[0].zone.length_m
    assert outcome.smallest_leak_m3s < min(FLOW_M3S, poorer.smallest_leak_m3s)


def test_bounds_and_candidates_are_kept(bench, survey, outcome):
    network = bench.network
    weights = np.ones(network.link_count)
    weights[outcome.leaks[0].zone.pipes] = 0
    found = search(bench, survey, replace(QUICK, pipe_weights=weights, max_flow_m3s=0.8 * FLOW_M3S, max_leaks=1))
    (leak,) = found.leaks
    assert leak.flow_m3s <= 0.8 * FLOW_M3S
    assert weights[leak.zone.pipes].all()
    with pytest.raises(InputError, match="No candidate"):
        search(bench, survey, replace(QUICK, pipe_weights=0 * weights))


def test_more_sensors_than_a_search_takes_are_refused(bench, readings):
    many = readings([], baseline=False).current.columns([0] * (MAX_SENSORS + 1))
    with pytest.raises(InputError, match="501 loggers and meters, and a search takes at most 500"):
        search(bench, Survey(many), QUICK)


def test_effects_too_large_to_hold_give_the_same_answer_in_pieces(bench, readings, pipe, monkeypatch):
    survey = readings([TrueLeak(pipe=pipe, flow_m3s=FLOW_M3S)])
    whole = search(bench, survey, QUICK)
    monkeypatch.setattr("leakloc.inference.errors.covariance._PIECE_CELLS", 20_000)
    monkeypatch.setattr("leakloc.inference.hypotheses.draws._KEPT_CELLS", 20_000)
    pieces = search(bench, survey, QUICK)
    assert pieces.error_sizes == pytest.approx(whole.error_sizes, rel=0.02)
    assert pieces.leaks[0].flow_m3s == pytest.approx(whole.leaks[0].flow_m3s, rel=0.02)


def test_a_branch_too_thin_for_the_leak_is_not_offered():
    """Loggers cannot tell a branch from its tee, but 5 L/s through 20 mm would need more head than there is."""
    new = NewModel(patterns={"day": 1 - 0.5 * np.cos(np.arange(24) * np.pi / 12)}, times=Times(DAY_S, 3600, 3600, 0, 0))
    new.reservoirs.append(Reservoir("R", 40))
    new.junctions += [
        Junction(name, 0, [Demand(flow, "day")])
        for name, flow in (("A", 0.01), ("B", 0.01), ("C", 0.01), ("end", 1e-5))
    ]
    ends = (("R", "A", 0.2), ("A", "B", 0.2), ("B", "C", 0.15), ("B", "end", 0.02))
    new.pipes += [Pipe(first + second, first, second, 100, bore_m, 110) for first, second, bore_m in ends]
    model = model_from_bytes(new.to_bytes())
    truth = simulate_truth(model, [TrueLeak(node=1, flow_m3s=0.005, exponent=0)], error=ModelError().scaled(0))
    sensors = [*(Sensor(name, "pressure", node) for node, name in enumerate("ABC")), Sensor("inflow", "inflow", -1)]
    with Workbench(model) as bench:
        (leak,) = search(bench, sample(truth, sensors, SensorError().scaled(0), baseline=False), QUICK).leaks
    assert model.network.node_ids[leak.node] == "B"
    assert leak.pipe_probability[model.network.link_index["Bend"]] < 0.5
