"""Tying each logged series to an element of the model, and to SI."""

import re
from dataclasses import dataclass, replace

import numpy as np

from leakloc.errors import InputError
from leakloc.hydraulics.network import Network, NodeKind
from leakloc.measurements.files.limits import LAND_M
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing import words
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.parsing.units import (
    ABOVE_SEA,
    ATMOSPHERE_M,
    FLOW,
    FLOW_NAMES,
    HEAD,
    LENGTH,
    split_logger_heading,
    without_datum,
)
from leakloc.measurements.readings import FLOW_KINDS, Sensor, SensorKind, SensorRow
from leakloc.measurements.sensors import SensorTable
from leakloc.messages import Message, joined, listing, option, say
from leakloc.notes import Notes

_NODE_KINDS: dict[int, SensorKind] = {
    NodeKind.JUNCTION: "pressure",
    NodeKind.TANK: "level",
    NodeKind.RESERVOIR: "head",
}
_PREFIX = re.compile(r"(node|n(?:oe|œ)ud|link|lien)\s*:\s*(.+)", re.IGNORECASE | re.DOTALL)
_ELEMENT_WORD = re.compile(
    r"^(node|n(oe|œ)ud|jun?ction|junc|jonction|tank|link|pipe|conduite|knoten|beh[aä]lter|leitung|n[ou]do|dep[oó]sito|"
    r"tuber[ií]a|serbatoio|condotta|knoop(punt)?|leiding)[\s_]+",
    re.IGNORECASE,
)
# Metres between a logger and its node beyond which one of the two elevations is probably wrong.
_USUAL_RISE_M = 15


@dataclass(frozen=True, eq=False)
class Logger:
    channel: Channel
    sensor: Sensor  # with the index -1 and a likely kind if it is unmapped
    is_mapped: bool
    row: SensorRow | None = None


def element_id(network: Network, sensor: Sensor) -> str:
    if sensor.kind == "inflow":
        return "inflow"
    return (network.link_ids if sensor.kind == "flow" else network.node_ids)[sensor.index]


def pressure_scale(network: Network, unit: str) -> float:
    """Return the metres of the model's fluid in one unit of pressure or height."""
    return HEAD[unit] if unit in LENGTH else HEAD[unit] / network.units.specific_gravity


def _is_flow(channel: Channel) -> bool:
    return channel.unit in FLOW or channel.quantity == "flow" or words.fold(channel.name) in words.INFLOW


class Mapper:
    def __init__(self, network: Network, table: SensorTable | None, options: ReadingOptions, notes: Notes) -> None:
        self.network = network
        self.table = table
        self.options = options
        self.notes = notes
        self.nodes = IdMatcher(network.node_ids, "node")
        self.links = IdMatcher(network.link_ids, "link")

    def map(self, channel: Channel) -> Logger:
        is_an_id = channel.heading in self.network.node_index or channel.heading in self.network.link_index
        if is_an_id and channel.heading != channel.name:  # it only ends like a unit
            channel = replace(channel, name=channel.heading, unit=None)
        # `Head Office` is a logger's name before it is the head at `Office`.
        bare = words.without_quantity(channel.name)
        worded = replace(channel, quantity=words.quantity_in(channel.name) or channel.quantity)
        for reading, names in (
            (channel, [channel.heading, channel.name]),
            (worded, [bare, _ELEMENT_WORD.sub("", bare)]),
        ):
            if logger := self._find(reading, names):
                return logger
        if logger := self._by_other_names(channel):
            return logger
        return Logger(channel, self._sensor(channel, None, "flow" if _is_flow(channel) else "pressure", -1), False)

    def _by_other_names(self, channel: Channel) -> Logger | None:
        """Return the logger found by its file's name, its heading in the sensors table, or `J12` for `J12_Avg`."""
        stem, statistic = words.split_statistic(channel.name)
        names = [channel.sheet_name, stem if statistic == "mean" else ""]
        headings = [channel.column_heading, split_logger_heading(channel.column_heading).name]
        if channel.column_heading and self.table and (row := self.table.find(headings, _is_flow(channel))):
            names.append(row.logger)
        for name in filter(None, names):
            if logger := self._find(replace(channel, name=name), [name]):
                if name == channel.sheet_name:
                    self.notes.assume(say("read.named_by_sheet", where=channel.where, name=name))
                return logger
        return None

    def _find(self, channel: Channel, names: list[str]) -> Logger | None:
        is_flow = _is_flow(channel)
        row = self.table.find(names, is_flow) if self.table else None
        if row:
            is_flow = is_flow or row.is_flow
        for name in filter(None, [row.element] if row else names):
            if found := self._element(name, is_flow, channel.where):
                return Logger(channel, self._sensor(channel, row, *found), True, row)
        if row and row.element:
            raise InputError(self.explain_unknown(row.element, is_flow, row.place))
        if row is None:
            return None
        return Logger(channel, self._sensor(channel, row, "flow" if is_flow else "pressure", -1), False, row)

    def explain_unknown(self, name: str, is_flow: bool, where: str) -> Message:
        """Return why a name fits no element, with the nearest IDs."""
        if is_flow and self.nodes.find(name) is not None:
            return say("read.flow_at_node", where=where, name=name)
        if not is_flow and self.links.find(name) is not None:
            return say("read.pressure_at_link", where=where, name=name)
        matcher = self.links if is_flow else self.nodes
        hint = matcher.suggest(words.without_quantity(name))
        return say("read.unknown_id_at", where=where, owner=matcher.owner, kind=matcher.noun, name=name, hint=hint)

    def _element(self, name: str, is_flow: bool, where: str) -> tuple[SensorKind, int] | None:
        if is_flow and name in self.network.link_index:
            return "flow", self.network.link_index[name]
        only = ""
        if name not in self.network.node_index and (prefixed := _PREFIX.fullmatch(name)):
            only, name = prefixed[1][0].lower(), prefixed[2]
        node = None if only == "l" else self.nodes.find(name, where)
        if not is_flow:
            return None if node is None else (_NODE_KINDS[self.network.node_kind[node]], node)
        is_source = node is not None and self.network.node_kind[node] == NodeKind.RESERVOIR
        link = None if only == "n" else self.links.find(name, where)
        if link is not None and not (is_source and name in self.network.node_index and name not in self.links.ids):
            return "flow", link
        if node is not None and is_source:
            return "source", node
        return ("inflow", -1) if words.fold(name) in words.INFLOW else None

    def _sensor(self, channel: Channel, row: SensorRow | None, kind: SensorKind, index: int) -> Sensor:
        is_flow = kind in FLOW_KINDS
        quantity = (row.quantity if row else None) or channel.quantity
        is_head = quantity == "head" or (self.options.heads and kind == "pressure" and quantity != "pressure")
        has_elevation = row is not None and row.elevation_m is not None
        is_pressure = not is_head and (kind == "pressure" or (has_elevation and quantity != "level"))
        stated = self._unit(channel, row, is_flow, is_pressure)
        unit, is_head = without_datum(stated), is_head or stated == ABOVE_SEA
        scale = FLOW[unit] if is_flow else pressure_scale(self.network, unit)
        shift_m = 0.0 if is_flow or index < 0 else self._shift_m(channel, row, kind, index, is_head, unit)
        if index >= 0 and not is_flow and (channel.is_absolute or (row and row.is_absolute)):
            shift_m -= self._atmosphere_m(row, index)
        return Sensor(channel.name, kind, index, self._accuracy(channel, row, is_flow, scale), unit, scale, shift_m)

    def _atmosphere_m(self, row: SensorRow | None, node: int) -> float:
        """Return the standard atmosphere's pressure at the logger."""
        elevation_m = self.network.elevation_m[node] if row is None or row.elevation_m is None else row.elevation_m
        self.notes.warn(say("read.made_gauge"))
        share = (1 - 2.25577e-5 * float(np.clip(elevation_m, *LAND_M))) ** 5.25588
        return share * ATMOSPHERE_M / self.network.units.specific_gravity

    def _unit(self, channel: Channel, row: SensorRow | None, is_flow: bool, is_pressure: bool) -> str:
        family = FLOW if is_flow else HEAD
        suits = is_flow or is_pressure or channel.unit in LENGTH
        if channel.unit_is_shared and (not suits or (row and row.unit)):
            channel = replace(channel, unit=None)
        if row and row.unit and channel.unit and without_datum(row.unit) != without_datum(channel.unit):
            raise InputError(
                say(
                    "read.conflicting_units",
                    place=row.place,
                    name=channel.name,
                    unit=row.unit,
                    where=channel.where,
                    other=channel.unit,
                )
            )
        if row and row.unit == ABOVE_SEA:
            channel = replace(channel, unit=ABOVE_SEA)
        if stated := channel.unit or (row.unit if row else None):
            if stated not in family:
                code, units = "read.not_a_flow_unit" if is_flow else "read.not_a_pressure_unit", ", ".join(family)
                raise InputError(say(code, where=channel.where, name=channel.name, unit=stated, units=units))
            return stated
        model, options = self.network.units, self.options
        height_unit = {"m": "m", ABOVE_SEA: "m", "ft": "ft"}.get(options.pressure_unit or "")
        code, given, own = (
            ("read.assumed_flow_unit", options.flow_unit, FLOW_NAMES[model.flow])
            if is_flow
            else ("read.assumed_pressure_unit", options.pressure_unit, model.pressure)
            if is_pressure
            else ("read.assumed_level_unit", options.level_unit or height_unit, model.length)
        )
        if not given:
            self.notes.assume(say(code, unit=own))
        return given or own

    def _shift_m(
        self, channel: Channel, row: SensorRow | None, kind: SensorKind, node: int, is_head: bool, unit: str
    ) -> float:
        """Return what turns a reading into a height above the node, or into a reservoir's head."""
        datum_m = 0.0 if kind == "head" else float(self.network.elevation_m[node])
        if is_head:
            if kind != "head":
                self.notes.assume(say("read.heads_converted", where=channel.where))
            return -datum_m
        if row and row.elevation_m is not None:
            if kind == "pressure" and abs(row.elevation_m - datum_m) > _USUAL_RISE_M:
                self.notes.warn(
                    say("read.elevations_differ", name=channel.name, logger_m=row.elevation_m, node_m=datum_m)
                )
            return row.elevation_m - datum_m
        if kind == "head" and (unit not in LENGTH or (row and row.quantity == "pressure")):
            raise InputError(say("read.pressure_at_reservoir", where=channel.where, name=channel.name))
        return 0.0

    def _accuracy(self, channel: Channel, row: SensorRow | None, is_flow: bool, scale: float) -> float | None:
        if row is None or row.accuracy is None:
            return None
        if row.accuracy_unit == "%":
            known = np.abs(channel.values[~np.isnan(channel.values)])
            return row.accuracy / 100 * float(known.mean()) * scale if known.any() else None
        if row.accuracy_unit is None:
            return row.accuracy * scale
        if row.accuracy_unit not in (FLOW if is_flow else HEAD):
            raise InputError(say("read.accuracy_unit", place=row.place, name=channel.name, unit=row.accuracy_unit))
        return row.accuracy * (FLOW[row.accuracy_unit] if is_flow else pressure_scale(self.network, row.accuracy_unit))

    def name_bare_columns(self, channels: list[Channel], names: list[str]) -> list[Channel]:
        """Return pressure columns that have no heading, under the sensors' names."""
        where = channels[0].where
        if not names:
            raise InputError(say("read.no_node_headings", where=where))
        if len(names) != len(channels):
            raise InputError(say("read.wrong_column_count", where=where, columns=len(channels), names=len(names)))
        rows = [self.table.find([name], False) if self.table else None for name in names]
        nodes = [
            self.nodes.index(row.element if row else name, option("sensors"))
            for row, name in zip(rows, names, strict=True)
        ]
        in_model_order = [name for _, name in sorted(zip(nodes, names, strict=True))]
        is_typed = self.options.column_order == "typed"
        ordered = names if is_typed else in_model_order
        code = "read.columns_in_typed_order" if is_typed else "read.columns_in_model_order"
        sentence = say(code, where=where, names=listing(ordered, 12))
        if is_typed or names == in_model_order:
            self.notes.assume(sentence)
        else:
            self.notes.warn(joined(sentence, say("read.column_order_hint")))
        return [replace(channel, heading=name, name=name) for channel, name in zip(channels, ordered, strict=True)]
