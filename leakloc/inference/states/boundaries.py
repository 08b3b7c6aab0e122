"""Logged boundaries that the model lacks: valves that hold an outlet pressure, metered transfers and demands.

Each is written into the model as it was on average, so that the model runs alone and gaps are covered. The logged
values are then imposed slot by slot.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.epanet.state import State
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.inp.editor import ModelEditor
from leakloc.hydraulics.model import Model, model_from_bytes
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.units import DAY_S
from leakloc.inference.cause import Cause
from leakloc.inference.settings import MeteredDemand, Outlet, Settings, Transfer
from leakloc.inference.states import stand_ins
from leakloc.inference.states.observations import Observations
from leakloc.inference.states.outages import disconnection, is_near_zero, without_outages
from leakloc.inference.states.slots import Slots
from leakloc.inference.states.spans import without_spans
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.readings import FLOW_KINDS, Readings, Survey
from leakloc.messages import joined, listing, say
from leakloc.notes import Notes

TRANSFER = "metered transfer"  # begins the name of a transfer's demand category
_TRICKLE_M3S = 2e-5
# Standard deviations of a flow while its meter is out: of its usual size, or of all the demand if it has none.
_USUAL_FLOW_SHARE, _UNKNOWN_FLOW_SHARE = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class HeldOutlet:
    link: int
    logger: str
    pressure_m: pd.Series  # by local time, at the valve's second node
    guess_m: float | None = None  # where neither its logger nor the model gives a pressure
    missing: str = ""  # why the logger has no readings at all

    def in_slots(self, slots: Slots) -> Floats:
        """Return the pressure per slot. A gap takes the usual one at that hour, or NaN if that was never logged."""
        usual_m = self.pressure_m.groupby(self.pressure_m.index.hour).mean().reindex(slots.times.hour).to_numpy()
        logged_m = _slot_means(slots, self.pressure_m)
        return np.where(np.isnan(logged_m), usual_m, logged_m)


@dataclass(frozen=True, eq=False)
class MeteredTransfer:
    nodes: tuple[int, ...]  # where the water leaves, and where it enters again unless it is a demand
    meter: str
    flow_m3s: pd.Series  # by local time
    replaces: bool = False  # the model's own demand at its node

    @property
    def signs(self) -> Floats:
        return np.array([1.0, -1.0][: len(self.nodes)])

    @property
    def category(self) -> str:
        return " ".join(f"{TRANSFER} {self.meter}".replace(";", " ").encode("ascii", "replace").decode().split())[:31]


@dataclass(frozen=True, eq=False)
class Boundaries:
    model: Model  # with the boundaries written in
    survey: Survey  # without the loggers that are now imposed or ignored
    outlets: tuple[HeldOutlet, ...] = ()
    transfers: tuple[MeteredTransfer, ...] = ()
    outages: tuple[Cause, ...] = ()  # supply cuts and disconnected loggers, which were left out

    def adjust(self, slots: Slots, states: Sequence[State]) -> list[State]:
        """Return the states of `model` with the logged values, ready to solve."""
        return [self.without_backflow(state) for state in self.as_logged(slots, states)]

    def with_gaps(self, slots: Slots, observations: Observations) -> Observations:
        """Return the slots' observations, marked where a boundary was not logged and so is far less sure."""
        network = self.model.network
        guessed = np.zeros((len(slots), network.link_count), dtype=bool)
        sd_m3s = np.zeros((len(slots), network.junction_count))
        for outlet in self.outlets:
            guessed[:, outlet.link] = np.isnan(_slot_means(slots, outlet.pressure_m))
        for transfer in self.transfers:
            if (is_out := np.isnan(_slot_means(slots, transfer.flow_m3s))).any():
                cells = np.ix_(is_out, np.array(transfer.nodes))
                sd_m3s[cells] += _unmetered_sd_m3s(network, transfer, slots.model_time_s)
        return replace(observations, setting_is_guessed=guessed, unmetered_sd_m3s=sd_m3s)

    def without_backflow(self, state: State) -> State:
        """Hand any surplus of a zone back past the valve that feeds it.

        A transfer may bring in more than the model's demands take at night. The valve would shut, and EPANET would
        have nowhere to put the water.
        """
        for junctions, link in self._valve_fed_zones:
            if (surplus_m3s := _TRICKLE_M3S - state.demand_m3s[junctions].sum()) > 0:
                demand_m3s, network = state.demand_m3s.copy(), self.model.network
                demand_m3s[[network.to_node[link], network.from_node[link]]] += (surplus_m3s, -surplus_m3s)
                state = replace(state, demand_m3s=demand_m3s)
        return state

    @cached_property
    def _valve_fed_zones(self) -> list[tuple[Ints, int]]:
        """Return each zone with a transfer behind a pressure-reducing valve, and that valve; the smallest first."""
        network, zones = self.model.network, []
        passable = network.initially_open | network.controlled
        for link in np.flatnonzero(network.link_kind == LinkKind.PRV).tolist() if self.transfers else ():
            behind = supplied(network, passable) & ~supplied(network, passable & (np.arange(len(passable)) != link))
            if behind[network.to_node[link]] and any(behind[list(one.nodes)].any() for one in self.transfers):
                zones.append((np.flatnonzero(behind), link))
        return sorted(zones, key=lambda zone: len(zone[0]))

    def as_logged(self, slots: Slots, states: Sequence[State]) -> list[State]:
        """Return the states of `model`, or of one made from it, with the logged values in place of the usual ones."""
        if not self.outlets and not self.transfers:
            return list(states)
        network, adjusted = self.model.network, []
        transfers = [transfer for transfer in self.transfers if transfer.flow_m3s.count()]
        pressures_m = [outlet.in_slots(slots) for outlet in self.outlets]
        flows_m3s = [_slot_means(slots, transfer.flow_m3s) for transfer in transfers]
        written = [_entries(network, transfer)[-1] for transfer in transfers]
        for row, state in enumerate(states):
            setting, is_open, demand_m3s = state.setting.copy(), state.is_open.copy(), state.demand_m3s.copy()
            for outlet, pressure_m in zip(self.outlets, pressures_m, strict=True):
                if not np.isnan(pressure_m[row]):
                    setting[outlet.link], is_open[outlet.link] = max(pressure_m[row], 0.0), True
            usual_m3s = network.category_demand_m3s(slots.row_times_s[row])[written]
            for transfer, flow_m3s, usual in zip(transfers, flows_m3s, usual_m3s, strict=True):
                demand_m3s[list(transfer.nodes)] += np.nan_to_num(flow_m3s[row] - usual) * transfer.signs
            adjusted.append(replace(state, setting=setting, is_open=is_open, demand_m3s=demand_m3s))
        return adjusted


def is_transfer(network: Network) -> Bools:
    """Return which entries of `Network.demands` are metered transfers."""
    return np.array([name.startswith(TRANSFER) for name in network.demands.category], dtype=bool)


def names_to_keep(settings: Settings) -> list[str]:
    """Return the names of the series that may belong to no element of the model."""
    return [*imposed_meters(settings), *settings.ignore]


def imposed_meters(settings: Settings) -> list[str]:
    return [one.meter for one in settings.transfer] + [one.meter for one in settings.metered_demand]


def with_offsets(survey: Survey, offsets_m: Mapping[str, float]) -> Survey:
    """Take each logger's offset off its readings."""

    def corrected(readings: Readings) -> Readings:
        shifts_m = [0.0 if one.kind in FLOW_KINDS else offsets_m.get(one.name, 0.0) for one in readings.sensors]
        return replace(readings, values=readings.values - shifts_m)

    return survey.converted(corrected)


def _with_meters_reversed(survey: Survey, settings: Settings, notes: Notes) -> Survey:
    meters = IdMatcher(dict.fromkeys(record.name for record in survey.loggers if record.kind in FLOW_KINDS))
    names = []
    for name in settings.reversed:
        if (found := meters.find(name, settings.where)) is None:
            notes.warn(say("boundary.none_to_reverse", where=settings.where, meter=name, hint=meters.suggest(name)))
        else:
            names.append(meters.ids[found])
    if not names:
        return survey
    notes.assume(say("boundary.reversed", meters=listing(names)))

    def turned(readings: Readings) -> Readings:
        signs = [-1.0 if one.kind in FLOW_KINDS and one.name in names else 1.0 for one in readings.sensors]
        unmapped = {name: -series if name in names else series for name, series in readings.unmapped.items()}
        return replace(readings, values=readings.values * signs, unmapped=unmapped)

    return survey.converted(turned)


def apply_boundaries(model: Model, survey: Survey, settings: Settings, notes: Notes) -> Boundaries:
    survey = without_spans(_with_meters_reversed(survey, settings, notes), settings, notes)
    network, (survey, outages) = model.network, without_outages(survey, notes, settings.ignore)
    outlets = tuple(_outlet(network, survey, outlet, settings.where, notes, outages) for outlet in settings.outlet)
    outlets = tuple(_with_stand_in(network, survey, outlet, outlets, notes) for outlet in outlets)
    transfers = (
        *(_transfer(network, survey, transfer, settings.where, notes) for transfer in settings.transfer),
        *(_demand(network, survey, demand, settings.where, notes) for demand in settings.metered_demand),
    )
    meters = [transfer.meter for transfer in transfers]
    if twice := [one.meter for one in transfers if len(one.nodes) == 1 and meters.count(one.meter) > 1]:
        raise InputError(say("boundary.meter_twice", where=settings.where, meter=twice[0]))
    if len({outlet.link for outlet in outlets}) < len(outlets):
        raise InputError(say("boundary.outlet_twice", where=settings.where))
    if len({(transfer.nodes, transfer.category) for transfer in transfers}) < len(transfers):
        raise InputError(say("boundary.transfer_twice", where=settings.where))
    loggers = IdMatcher(dict.fromkeys(record.name for record in survey.loggers), "logger", say("boundary.the_survey"))
    ignored = []
    for name in settings.ignore:
        if (found := loggers.find(name, settings.where)) is None:
            notes.warn(say("boundary.none_to_ignore", where=settings.where, logger=name, hint=loggers.suggest(name)))
        else:
            ignored.append(loggers.ids[found])
    if left_out := [name for name in ignored if name not in meters]:
        notes.assume(say("boundary.ignored", loggers=listing(left_out)))
    taken = {(outlet.logger, False) for outlet in outlets} | {(transfer.meter, True) for transfer in transfers}
    kept = [
        column
        for column, sensor in enumerate(survey.current.sensors)
        if sensor.name not in ignored and (sensor.name, sensor.kind in FLOW_KINDS) not in taken
    ]
    if not kept:
        raise InputError(say("boundary.no_logger_left", where=settings.where))
    if outlets or transfers:
        model = _written(model, survey, outlets, transfers)
    baseline = survey.baseline and survey.baseline.columns(kept)
    return Boundaries(
        model,
        replace(survey, current=survey.current.columns(kept), baseline=baseline),
        outlets,
        transfers,
        tuple(outages),
    )


def usual_day(network: Network, model_time_s: Ints, values: Floats) -> Floats:
    """Return the mean of a series at each pattern step of the day, as a pattern would list it."""
    step_s, known = network.times.pattern_step_s, np.isfinite(values)
    count = DAY_S // step_s if DAY_S % step_s == 0 else 1
    steps = (model_time_s[known] + network.times.pattern_start_s) // step_s % count
    seen = np.unique(steps)
    means = np.bincount(steps, values[known])[seen] / np.bincount(steps)[seen]
    return np.interp(np.arange(count), seen, means, period=count)


def _outlet(
    network: Network, survey: Survey, outlet: Outlet, where: str, notes: Notes, outages: list[Cause]
) -> HeldOutlet:
    settings_name, where = where, joined(where, "[[outlet]]", separator=", ")
    link = IdMatcher(network.link_ids, "link").index(outlet.valve, where)
    if network.link_kind[link] <= LinkKind.PUMP:
        raise InputError(say("boundary.not_a_valve", where=where, valve=outlet.valve))
    inlet, node = network.from_node[link], network.to_node[link]
    if max(inlet, node) >= network.junction_count:
        raise InputError(say("boundary.valve_at_tank", where=where, valve=outlet.valve))
    sensors = survey.current.sensors
    columns = [column for column, sensor in enumerate(sensors) if sensor.kind == "pressure"]
    names = IdMatcher(
        [sensors[column].name for column in columns], say("boundary.usable_logger"), say("boundary.the_survey")
    )
    if (found := names.find(outlet.logger, where)) is None:
        missing = stand_ins.why_missing(survey, outlet.logger, names)
        if earlier := stand_ins.in_baseline(survey, outlet.logger, is_flow=False):
            held = _outlet(network, Survey(earlier[0]), outlet, settings_name, notes, outages)
            if held.pressure_m.count():
                notes.warn(joined(missing, say("boundary.held_usual", valve=outlet.valve)))
                return replace(held, pressure_m=stand_ins.over_both_periods(survey, held.pressure_m))
        return HeldOutlet(link, outlet.logger, stand_ins.over_both_periods(survey), missing=missing)
    column = columns[found]
    logger = sensors[column]
    if logger.index == inlet:
        ends = {"inlet": network.node_ids[inlet], "outlet": network.node_ids[node]}
        raise InputError(say("boundary.logger_at_inlet", where=where, logger=logger.name, valve=outlet.valve, **ends))
    if logger.index != node:
        notes.assume(say("boundary.no_head_lost", valve=outlet.valve, logger=logger.name))
    notes.assume(say("boundary.valve_holds", valve=network.link_ids[link], logger=logger.name))
    rise_m = network.elevation_m[logger.index] - network.elevation_m[node]
    pressure_m = _by_time(survey, column) + rise_m
    # No valve is set to nothing, even if its logger never read anything else.
    for readings in (survey.current, survey.baseline):
        if readings and (is_off := is_near_zero(readings)[:, column]).any():
            outages.append(disconnection(readings, column, is_off, 0.0, notes))
            pressure_m[readings.times[is_off]] = np.nan
    if pressure_m.count() and any(cause.element == logger.name for cause in outages):
        notes.warn(say("boundary.held_usual", valve=outlet.valve))
    return HeldOutlet(link, logger.name, pressure_m)


def _with_stand_in(
    network: Network, survey: Survey, outlet: HeldOutlet, outlets: Sequence[HeldOutlet], notes: Notes
) -> HeldOutlet:
    """Return the outlet, with a guess if it was never logged and the model has the valve open."""
    if outlet.pressure_m.count():
        return outlet
    valve, guess_m = network.link_ids[outlet.link], None
    if network.link_kind[outlet.link] == LinkKind.PRV and not np.isnan(network.initial_setting[outlet.link]):
        taken = say("boundary.held_model", valve=valve)
    elif beyond := stand_ins.held_beyond(network, survey.current, outlet.link, [one.link for one in outlets]):
        guess_m = beyond[1]
        taken = say("boundary.held_beyond", valve=valve, logger=beyond[0], pressure_m=guess_m)
    else:
        taken = say("boundary.left_as_modelled", valve=valve)
    notes.warn(joined(outlet.missing, taken))
    return replace(outlet, guess_m=guess_m)


def _transfer(network: Network, survey: Survey, transfer: Transfer, where: str, notes: Notes) -> MeteredTransfer:
    where = joined(where, "[[transfer]]", separator=", ")
    junctions = IdMatcher(network.node_ids[: network.junction_count], "junction")
    nodes = (junctions.index(transfer.from_node, where), junctions.index(transfer.to_node, where))
    if nodes[0] == nodes[1]:
        raise InputError(say("boundary.same_ends", where=where, node=transfer.from_node))
    metered = _metered(network, survey, nodes, transfer.meter, where, notes)
    notes.assume(say("boundary.transfer", meter=metered.meter, source=transfer.from_node, target=transfer.to_node))
    return metered


def _demand(network: Network, survey: Survey, demand: MeteredDemand, where: str, notes: Notes) -> MeteredTransfer:
    where = joined(where, "[[metered_demand]]", separator=", ")
    node = IdMatcher(network.node_ids[: network.junction_count], "junction").index(demand.node, where)
    metered = _metered(network, survey, (node,), demand.meter, where, notes)
    code = "boundary.demand_added" if demand.added else "boundary.demand"
    notes.assume(say(code, meter=metered.meter, node=network.node_ids[node]))
    if metered.flow_m3s.mean() < 0:
        notes.warn(say("boundary.demand_negative", meter=metered.meter, node=network.node_ids[node]))
    return replace(metered, replaces=not demand.added)


def _metered(
    network: Network, survey: Survey, nodes: tuple[int, ...], name: str, where: str, notes: Notes
) -> MeteredTransfer:
    """Return a meter's flow between nodes. If it has no usable reading now, that is the baseline's, or all gaps."""
    sensors = survey.current.sensors
    keys: dict[str, int | str] = {
        record.name: record.name
        for record in survey.loggers
        if record.kind in FLOW_KINDS and np.isfinite(survey.current.unmapped.get(record.name, np.nan)).any()
    }
    keys |= {sensor.name: column for column, sensor in enumerate(sensors) if sensor.kind in FLOW_KINDS}
    meters = IdMatcher(keys, say("boundary.usable_meter"), say("boundary.the_survey"))
    if (found := meters.find(name, where)) is None:
        series = None
        if earlier := stand_ins.in_baseline(survey, name, is_flow=True):
            series = _by_time(Survey(earlier[0]), earlier[1])
        elif survey.baseline and name in survey.baseline.unmapped:
            series = pd.Series(survey.baseline.unmapped[name], survey.baseline.times)
        unread = MeteredTransfer(nodes, name, stand_ins.over_both_periods(survey, series))
        source = "model" if len(_entries(network, unread)) else "baseline" if unread.flow_m3s.count() else "nothing"
        notes.warn(joined(stand_ins.why_missing(survey, name, meters), say(f"boundary.flow_from.{source}")))
        return unread
    meter = meters.ids[found]
    if survey.baseline and isinstance(keys[meter], str) and meter not in survey.baseline.unmapped:
        notes.warn(say("boundary.no_baseline_flow", meter=meter))
    return MeteredTransfer(nodes, meter, _by_time(survey, keys[meter]))


def _by_time(survey: Survey, key: int | str) -> pd.Series:
    """Return a column, or an unmapped series, over both periods."""
    parts = [
        pd.Series(
            readings.values[:, key] if isinstance(key, int) else readings.unmapped.get(key, np.nan), readings.times
        )
        for readings in (survey.current, survey.baseline)
        if readings
    ]
    series = pd.concat(parts)
    return series[~series.index.duplicated()]


def _slot_means(slots: Slots, series: pd.Series) -> Floats:
    slot = np.repeat(np.arange(len(slots)), [len(rows) for rows in slots.row_times_s])
    after_s = np.concatenate([rows - rows[0] for rows in slots.row_times_s])
    return series.reindex(slots.times[slot] + pd.to_timedelta(after_s, unit="s")).groupby(slot).mean().to_numpy()


def _entries(network: Network, transfer: MeteredTransfer) -> Ints:
    """Return the demands that a transfer leaves by: none until it is written into the model."""
    is_named = np.array([name == transfer.category for name in network.demands.category], dtype=bool)
    return np.flatnonzero(is_named & (network.demands.node == transfer.nodes[0]))


def _unmetered_sd_m3s(network: Network, transfer: MeteredTransfer, time_s: Ints) -> float:
    usual_m3s = np.abs(network.category_demand_m3s(time_s))
    if len(entries := _entries(network, transfer)):
        return _USUAL_FLOW_SHARE * float(usual_m3s[entries].sum())
    own_m3s = usual_m3s[network.demands.node == transfer.nodes[0]].sum() * transfer.replaces
    return float(max(_USUAL_FLOW_SHARE * own_m3s, _UNKNOWN_FLOW_SHARE * usual_m3s.sum()))


def _written(
    model: Model, survey: Survey, outlets: Sequence[HeldOutlet], transfers: Sequence[MeteredTransfer]
) -> Model:
    network, readings = model.network, survey.current
    editor = ModelEditor(model.data, network)
    for outlet in outlets:
        logged_m = (outlet.pressure_m[readings.times].dropna(), outlet.pressure_m.dropna())
        if known_m := [series.mean() for series in logged_m if len(series)]:
            editor.set_valve(outlet.link, max(known_m[0], 0.0), LinkKind.PRV)
        elif outlet.guess_m is not None:
            editor.set_valve(outlet.link, max(outlet.guess_m, 0.0), LinkKind.PRV)
    # A calibrated model has its transfers already.
    new = [one for one in transfers if one.flow_m3s.count() and not len(_entries(network, one))]
    replaced = np.isin(network.demands.node, [one.nodes[0] for one in new if one.replaces]) & ~is_transfer(network)
    for entry in np.flatnonzero(replaced).tolist():
        editor.set_base_demand(entry, 0.0)
    for transfer in new:
        logged = readings if transfer.flow_m3s[readings.times].count() else survey.baseline or readings
        day_m3s = usual_day(network, logged.model_time_s, transfer.flow_m3s[logged.times].to_numpy())
        size_m3s = np.abs(day_m3s).mean() or 1e-3
        pattern = editor.add_pattern("transfer", day_m3s / size_m3s)
        for node, sign in zip(transfer.nodes, transfer.signs.tolist(), strict=True):
            editor.add_demand(node, sign * size_m3s / network.demand_multiplier, pattern, transfer.category)
    return model_from_bytes(editor.to_bytes(), model.name, path=model.path)
