"""Invented months of a district's exports, and what its crew reported."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.units import HOUR_S
from leakloc.messages import say
from leakloc.simulation.true_errors import ModelError, SensorError, Stream, generator, systematic_factors

WEEKS = 12
BURST_PIPE, BURST_M3H = "P210", 8.0
GROWING_PIPE, GROWING_M3H = "P330", 8.0
_BURST_DAY, _REPAIR_DAY, _GROWTH_DAY = 23.4, 37.6, 44
_STREET_IN_VAIN = "Priory Lane"


def weekly_exports(model: Model, loggers: Sequence[str], meter: str, monday: pd.Timestamp) -> list[pd.DataFrame]:
    """Return hourly readings by week, with a burst and a growing leak."""
    day = np.arange(WEEKS * 168) / 24
    leaks_m3h = {
        BURST_PIPE: BURST_M3H * ((day > _BURST_DAY) & (day < _REPAIR_DAY)),
        GROWING_PIPE: np.interp(day, [_GROWTH_DAY, day[-1]], [0, GROWING_M3H]),
    }
    table = hourly_readings(model, loggers, meter, pd.date_range(monday, periods=len(day), freq="h"), leaks_m3h)
    return [table.iloc[168 * week : 168 * (week + 1)] for week in range(WEEKS)]


def hourly_readings(
    model: Model,
    loggers: Sequence[str],
    meter: str,
    times: pd.DatetimeIndex,
    leaks_m3h: Mapping[str, Floats],
    seed: int = 0,
) -> pd.DataFrame:
    """Return the readings of a network that differs from the model, with these leaks by pipe and hour."""
    network, error, sensor = model.network, ModelError(), SensorError()
    count, times_s, rng = network.junction_count, HOUR_S * np.arange(len(times)), generator(seed, Stream.HOURLY_DEMAND)
    usual_m3s = np.array([network.demand_m3s(time_s) for time_s in times_s[:24]])
    demand_m3s = np.resize(usual_m3s, (len(times), count))
    demand_m3s *= systematic_factors(seed, Stream.BASE_DEMAND, error.base_demand, count)
    demand_m3s *= 1 + error.hourly_demand * rng.standard_normal(demand_m3s.shape)
    demand_m3s *= 1 + error.global_demand * rng.standard_normal((len(times), 1))
    for pipe, flow_m3h in leaks_m3h.items():
        for ends in (network.from_node, network.to_node):
            demand_m3s[:, ends[network.link_index[pipe]]] += flow_m3h / HOUR_S / 2
    with Simulator(model) as simulator:
        factors = systematic_factors(seed, Stream.ROUGHNESS, error.roughness, network.link_count)
        simulator.set_roughness(network.roughness * factors)
        solutions = simulator.run(times_s, demand_m3s=lambda time_s: demand_m3s[time_s // HOUR_S])
    nodes = np.array([network.node_index[name] for name in loggers])
    pressure_m = np.array([solution.head_m[nodes] for solution in solutions]) - network.elevation_m[nodes]
    pressure_m += sensor.offset_m * rng.standard_normal(len(nodes)) * (nodes < count)
    pressure_m += sensor.noise_m * rng.standard_normal(pressure_m.shape)
    inflow_m3h = HOUR_S * np.array([solution.flow_m3s[network.link_index[meter]] for solution in solutions])
    table = pd.DataFrame(pressure_m, times.rename(say("step_test.input_time")), [f"{name} (m)" for name in loggers])
    table[f"{meter} (m3/h)"] = inflow_m3h * (1 + sensor.flow_noise * rng.standard_normal(len(times)))
    return table.round(2)


def crew_table(monday: pd.Timestamp) -> pd.DataFrame:
    """Return the reports of a crew that listens to a street beside the burst, and then finds and repairs it."""
    rows = [(29, "listened", _STREET_IN_VAIN), (31, "found", BURST_PIPE), (int(_REPAIR_DAY), "repaired", BURST_PIPE)]
    return pd.DataFrame(
        {
            say("status.column_date"): f"{monday + pd.Timedelta(days=day):%Y-%m-%d}",
            say("status.column_kind"): str(say(f"status.kind_{kind}")),
            say("status.column_place"): place,
        }
        for day, kind, place in rows
    )
