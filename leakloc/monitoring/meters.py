"""The meters and tanks of a district, picked from the user's tables and put in SI."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from leakloc.errors import InputError
from leakloc.hydraulics.graph import components
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.units import FLOW, FLOW_NAMES, HEAD, LENGTH, can_convert, convert, split_heading
from leakloc.measurements.readings import FLOW_KINDS, Readings
from leakloc.measurements.series import TimeSeries
from leakloc.messages import listing, option, quoted, say
from leakloc.monitoring.inflow import Meter
from leakloc.notes import Notes

Names = str | Sequence[str] | None
_IMPOSSIBLE_FACTOR = 50
_COMMON_UNITS = ("L/s", "m3/d", "gpm", "L/min", "m3/s", "L/h", "ML/d", "mgd", "cfs")


def pick_meters(
    series: TimeSeries, inflow: Names, outflow: Names, options: ReadingOptions, notes: Notes
) -> list[Meter]:
    outflows = _columns(series, outflow, option("outflow"))
    others = [name for name in series.frame if name not in outflows]
    inflows = (
        _columns(series, inflow, option("inflow"))
        or [name for name in others if series.units[name] not in HEAD]
        or others
    )
    if not inflow and len(inflows) != 1:
        raise InputError(say("monitor.which_inflow", where=series.where, names=listing(series.frame.columns, 12)))
    names = inflows + outflows
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise InputError(say("monitor.meter_twice", name=twice[0]))
    if unused := [quoted(name) for name in series.frame if name not in names]:
        notes.assume(say("monitor.not_meters", where=series.where, names=listing(unused, 30)))
    flows_m3s = _without_impossible({name: _flow_m3s(series, name, options, notes) for name in names}, notes)
    meters = [
        Meter(name, flow_m3s, 1 if name in inflows else -1, not (series.units[name] or options.flow_unit))
        for name, flow_m3s in flows_m3s.items()
    ]
    for meter in meters:
        if meter.flow_m3s.median() < 0:
            notes.warn(
                say("monitor.negative_inflow" if meter.sign > 0 else "monitor.negative_outflow", name=meter.name)
            )
    return meters


def flow_columns(series: TimeSeries, network: Network, options: ReadingOptions) -> list[str]:
    """Return the columns that are flows by their unit, or by a link's ID. Those of nodes may be levels."""

    def is_flow(name: str) -> bool:
        if unit := series.units[name]:
            return unit in FLOW
        return name not in network.node_index and (name in network.link_index or bool(options.flow_unit))

    return [name for name in series.frame if is_flow(name) and series.frame[name].count() > 1]


def _without_impossible(flows_m3s: dict[str, pd.Series], notes: Notes) -> dict[str, pd.Series]:
    """Return the flows without error codes, or the jump of an index that was reset."""
    max_m3s = _IMPOSSIBLE_FACTOR * sum(flow[flow != 0].abs().quantile(0.9) for flow in flows_m3s.values() if flow.any())
    for name, flow in flows_m3s.items():
        if len(wrong := flow[flow.abs() > max_m3s]):
            notes.warn(
                say(
                    "monitor.impossible_flows",
                    count=len(wrong),
                    name=name,
                    factor=_IMPOSSIBLE_FACTOR,
                    first=wrong.index[0],
                )
            )
    return {name: flow[flow.abs() <= max_m3s] for name, flow in flows_m3s.items()}


def assumed_unit(meters: Sequence[Meter]) -> str:
    """Return a sentence to show beside a result, as a wrong unit changes every figure; blank if all are stated."""
    names = [quoted(meter.name) for meter in meters if meter.is_unit_assumed]
    return say("monitor.unit_assumed_for", names=listing(names)) if names else ""


def warn_of_wrong_unit(meters: Sequence[Meter], network: Network, notes: Notes) -> list[str]:
    """Return the meters taken as m3/h if they would meet the model's demand in another unit, with a warning."""
    day_s = np.arange(0, max(network.times.duration_s, 1), max(network.times.pattern_step_s, 1))
    demand_m3s = float(network.demand_m3s(day_s).clip(min=0).sum())
    if not any(meter.is_unit_assumed for meter in meters) or demand_m3s <= 0:
        return []

    def inflow_m3s(unit: str) -> float:
        scale = FLOW[unit] / FLOW["m3/h"]
        return sum(one.sign * one.flow_m3s.mean() * (scale if one.is_unit_assumed else 1) for one in meters)

    def misfit(unit: str) -> float:
        return abs(float(np.log(max(inflow_m3s(unit) / demand_m3s, 1e-9))))

    own = FLOW_NAMES[network.units.flow]
    # The model's own unit is the likeliest, so it need fit less closely.
    likely = [unit for unit in (own, *_COMMON_UNITS) if misfit(unit) < np.log(1.8 if unit == own else 1.4)]
    if likely and misfit("m3/h") > max(np.log(1.8), misfit(likely[0])):
        flows = {"inflow_m3h": HOUR_S * inflow_m3s("m3/h"), "demand_m3h": HOUR_S * demand_m3s}
        notes.warn(say("monitor.unit_looks_wrong", **flows, unit=likely[0], cure=option("flow_unit", likely[0])))
        return [meter.name for meter in meters if meter.is_unit_assumed]
    return []


def without_spikes(heights: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return pressures or levels in any unit, less the error codes among them."""
    high = heights.where(heights != 0).abs().quantile(0.75)
    is_wrong = (heights > 5 * high) | (heights < -high)
    if len(names := heights.columns[is_wrong.any()]):
        notes.warn(say("monitor.spikes", names=listing(names)))
    return heights.mask(is_wrong)


def _columns(series: TimeSeries, names: Names, where: str) -> list[str]:
    columns = series.renamed | {name: name for name in series.frame}
    matcher = IdMatcher(columns, "column", series.where)
    if isinstance(names, str):
        names = [names] if matcher.find(names) is not None else [name for name in names.split(",") if name.strip()]
    # A heading may be typed with its unit.
    bare = [name if matcher.find(name) is not None else split_heading(str(name).strip()).name for name in names or ()]
    return [columns[matcher.ids[matcher.index(name, where)]] for name in bare]


def _flow_m3s(series: TimeSeries, name: str, options: ReadingOptions, notes: Notes) -> pd.Series:
    values, unit = series.frame[name].dropna(), series.units[name]
    if len(values) < 2:
        raise InputError(say("monitor.few_readings", where=series.where, name=name))
    changes = values.diff().iloc[1:]
    is_index = (changes >= 0).mean() > 0.99 and (changes > 0).mean() > 0.3
    if unit and can_convert(unit, "m3"):
        return _from_volumes(convert(values, unit, "m3"), name, is_index, notes)
    if unit is None and is_index and len(values) > 48:
        raise InputError(say("monitor.looks_like_index", where=series.where, name=name))
    if unit and unit not in FLOW:
        raise InputError(say("monitor.not_a_flow", where=series.where, name=name, unit=unit, units=", ".join(FLOW)))
    if not (unit or options.flow_unit):
        notes.assume(say("monitor.unit_assumed"))
    return values * FLOW[unit or options.flow_unit or "m3/h"]


def _from_volumes(volume_m3: pd.Series, name: str, is_index: bool, notes: Notes) -> pd.Series:
    """Return the flows, each at the time at which its interval ends."""
    interval_s = volume_m3.index.to_series().diff().dt.total_seconds()
    is_regular = interval_s <= 1.5 * interval_s.rolling(9, min_periods=1).median()
    notes.assume(say("monitor.volume_is_index" if is_index else "monitor.volume_is_increment", name=name))
    flow = (volume_m3.diff() if is_index else volume_m3) / interval_s
    return flow[is_regular & (flow >= 0)]


def net_readings(meters: Sequence[Meter]) -> pd.Series:
    """Return the net inflow at the times of the meter that is read least often."""
    times = min((meter.flow_m3s.index for meter in meters), key=len)
    parts = [
        meter.sign
        * meter.flow_m3s.reindex(meter.flow_m3s.index.union(times))
        .interpolate("time", limit=1, limit_area="inside")
        .reindex(times)
        for meter in meters
    ]
    return sum(parts[1:], parts[0]).dropna()


def stored_volumes(
    levels: TimeSeries,
    areas_m2: Mapping[str, float],
    network: Network | None,
    options: ReadingOptions,
    notes: Notes,
) -> dict[str, pd.Series]:
    """Return the volume in each tank that has an area or, if no areas are given, in each that the model knows."""
    volumes = {}
    for typed, area_m2 in areas_m2.items():
        if not 0 < area_m2 < np.inf:
            raise InputError(say("monitor.area_not_positive", name=typed))
        (name,) = _columns(levels, [typed], option("tank_areas_m2"))
        volumes[name] = area_m2 * _level_m(levels, name, options.level_unit, "m", notes)
    if network is not None:
        tanks = IdMatcher([network.node_ids[tank.node] for tank in network.tanks], "tank")
        for name in levels.frame:
            if name not in volumes and (found := tanks.find(name)) is not None and levels.units[name] not in FLOW:
                level_m = _level_m(levels, name, options.level_unit, network.units.length, notes)
                volumes[name] = pd.Series(network.tanks[found].volume_m3(level_m.to_numpy()), level_m.index)
    return volumes


def _level_m(levels: TimeSeries, name: str, given_unit: str | None, usual_unit: str, notes: Notes) -> pd.Series:
    unit, values = levels.units[name] or given_unit, without_spikes(levels.frame[[name]], notes)[name].dropna()
    if unit is None:
        notes.assume(say("monitor.level_unit_assumed", unit=usual_unit))
    elif unit not in LENGTH:
        raise InputError(say("monitor.not_a_level", where=levels.where, name=name, unit=unit))
    if len(values) < 2:
        raise InputError(say("monitor.few_levels", where=levels.where, name=name))
    return values * LENGTH[unit or usual_unit]


def volumes_inside(network: Network, readings: Readings, meters: Sequence[Meter], notes: Notes) -> dict[str, pd.Series]:
    """Return the volume in each logged tank that the model puts behind the district's meters."""
    by_name = {sensor.name: sensor for sensor in readings.sensors if sensor.kind in FLOW_KINDS}
    logged = {sensor.index: column for column, sensor in enumerate(readings.sensors) if sensor.kind == "level"}
    if not logged:
        return {}
    if unknown := [meter.name for meter in meters if meter.name not in by_name]:
        notes.warn(say("monitor.storage_not_counted", names=listing(unknown)))
        return {}
    passable, entries = network.initially_open | network.controlled, []
    for meter in meters:
        sensor = by_name[meter.name]
        if sensor.kind == "flow":
            passable[sensor.index] = False
            entries.append((network.to_node if meter.sign > 0 else network.from_node)[sensor.index])
        else:
            entries += [sensor.index] if sensor.kind == "source" else network.reservoirs.tolist()
    labels = components(network, passable)
    volumes = {}
    for tank in network.tanks:
        if tank.node in logged and labels[tank.node] in labels[entries]:
            level_m = readings.values[:, logged[tank.node]]
            volumes[network.node_ids[tank.node]] = pd.Series(tank.volume_m3(level_m), readings.times).dropna()
    return volumes
