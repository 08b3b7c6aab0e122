"""From a user's tables to readings on a model's elements and clock."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError, nearest_names
from leakloc.hydraulics.network import Network
from leakloc.measurements import alignment
from leakloc.measurements.baselines import as_baseline
from leakloc.measurements.files.sources import Sheet, Source, open_role
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.mapping import Logger, Mapper, element_id
from leakloc.measurements.moves import by_place
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing import words
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.parsing.times import Context
from leakloc.measurements.parsing.units import FLOW, HEAD
from leakloc.measurements.parsing.words import Role, role_of
from leakloc.measurements.periods import Span, chosen_span
from leakloc.measurements.quality import gaps, health, ranges
from leakloc.measurements.readings import FLOW_KINDS, LoggerRecord, LoggerStatus, Readings, Survey
from leakloc.measurements.sensors import SensorTable, read_sensor_rows
from leakloc.measurements.series import is_dated, read_sheets, sheets_for, to_index
from leakloc.measurements.table import typed_ids
from leakloc.messages import Message, joined, listing, option, quoted, say
from leakloc.notes import Notes

Period = Literal["current", "baseline"]
_USABLE = ("used", "constant")


class NoUsableReadingsError(InputError):
    """Every logger was left out. `loggers` says why."""

    loggers: tuple[LoggerRecord, ...] = ()


@dataclass(frozen=True)
class _Rules:
    """What holds for both periods."""

    mapper: Mapper
    clock: alignment.ModelClock
    listed: list[str]  # the nodes typed as `sensors`
    keep_unmapped: IdMatcher | None  # None keeps all
    awaited: IdMatcher  # unmapped series that the caller has a use for


def load_survey(
    network: Network,
    pressures: Source | None,
    flows: Source | None = None,
    baseline: Source | None = None,
    baseline_flows: Source | None = None,
    sensors: Source | None = None,
    options: ReadingOptions = DEFAULT_OPTIONS,
    notes: Notes | None = None,
    *,
    keep_unmapped: Iterable[str] | bool = False,
) -> Survey:
    """Read, convert and align everything. Tables that are not given are looked for beside the pressures.

    A series that names no element is an error, unless there is a sensors table or `keep_unmapped` allows it.
    """
    notes = Notes() if notes is None else notes
    context = Context(options, notes, dates_matter=alignment.weekday_matters(network))
    if isinstance(sensors, Mapping):
        sensors = pd.DataFrame(list(sensors.items()), columns=["logger", "model_id"])
    listed = typed_ids(sensors) if sensors is not None else None
    given: dict[Role, Source | None] = {
        "flows": flows,
        "baseline": baseline,
        "baseline_flows": baseline_flows,
        "sensors": sensors if listed is None else None,
    }
    spans = chosen_span(options), chosen_span(options, baseline=True)
    sheets = _gather(pressures, given, context)
    channels: dict[Role, list[Channel]] = {
        role: read_sheets(found, context, len(listed) if listed and "flows" not in role else None) if found else []
        for role, found in sheets.items()
        if role != "sensors"
    }
    table = None
    if sheets["sensors"]:
        names = [name for found in channels.values() for one in found for name in (one.name, one.column_heading)]
        table = SensorTable(read_sensor_rows(sheets["sensors"], names, network.units.length, options, notes))
    channels = _within(channels, *spans, notes)
    awaited = IdMatcher(() if isinstance(keep_unmapped, bool) else keep_unmapped)
    kept = None if table or keep_unmapped is True else awaited
    clock = alignment.model_clock(network, options)
    rules = _Rules(Mapper(network, table, options, notes), clock, listed or [], kept, awaited)

    current, records = _period("current", channels["pressures"], channels["flows"], rules)
    if current is None:
        error = NoUsableReadingsError(say("read.no_usable_logger", reasons=_reasons(records)))
        error.loggers = tuple(records)
        raise error
    earlier = whole = None
    if channels["baseline"] or channels["baseline_flows"]:
        whole, more = _period("baseline", channels["baseline"], channels["baseline_flows"], rules)
        records += more
        is_undated = not is_dated(channels["baseline"] + channels["baseline_flows"])
        earlier = as_baseline(whole, current, is_undated, notes)
    return Survey(current, earlier, tuple(records), tuple(table.rows if table else ()), whole)


def _within(
    channels: dict[Role, list[Channel]], current: Span, baseline: Span, notes: Notes
) -> dict[Role, list[Channel]]:
    """Return each role's channels in its period. A baseline period without tables of its own takes the readings'."""
    periods: list[tuple[Span, Role, Role]] = [(current, "pressures", "flows"), (baseline, "baseline", "baseline_flows")]
    cut = {}
    for span, pressures, flows in periods:
        first, second = channels[pressures], channels[flows]
        if span:
            first, second = first or channels["pressures"], second or channels["flows"]
        both = span.cut(first + second, notes)
        cut[pressures], cut[flows] = both[: len(first)], both[len(first) :]
    return cut


def _gather(pressures: Source | None, given: dict[Role, Source | None], context: Context) -> dict[Role, list[Sheet]]:
    """Return the sheets of each role. A workbook or folder of pressures also supplies those not given."""
    notes = context.notes
    if pressures is None and given["flows"] is None:
        raise InputError(say("read.no_readings"))
    everything = [] if pressures is None else open_role(pressures, "pressures", context.options, notes)
    wanted: dict[Role, tuple[Role, ...]] = {
        "flows": ("flows",),
        "baseline": ("baseline", "baseline_levels"),
        "baseline_flows": ("baseline_flows",),
        "sensors": ("sensors",),
    }
    sheets: dict[Role, list[Sheet]] = {"pressures": sheets_for(everything, ("pressures", "levels"), notes)}
    beside = [replace(sheet, read=cache(sheet.read)) for sheet in everything] if len(everything) > 1 else []
    for role, source in given.items():
        if source is None:
            sheets[role] = [
                sheet for sheet in beside if role_of(sheet.name) in wanted[role] and sheet.read().height > 1
            ]
            continue
        found = open_role(source, role, context.options, notes)
        if role.startswith("baseline") and not any(role_of(sheet.name) in wanted[role] for sheet in found):
            # An earlier workbook of the same form as the current one.
            sheets[role] = sheets_for(found, ("pressures", "levels") if role == "baseline" else ("flows",), notes)
            wanted["baseline_flows"], beside = ("flows",), found if len(found) > 1 else []
        else:
            sheets[role] = sheets_for(found, wanted[role], notes)
    return sheets


def _period(
    period: Period, pressures: list[Channel], flows: list[Channel], rules: _Rules
) -> tuple[Readings | None, list[LoggerRecord]]:
    network, notes = rules.mapper.network, rules.mapper.notes
    pressures, flows = _in_units_of(HEAD | FLOW, pressures, notes), _in_units_of(FLOW, flows, notes)
    channels = _named_pressures(pressures, rules) + named_flows(flows, rules.mapper)
    is_dated(channels)
    is_elapsed = all(channel.kind == "elapsed" for channel in channels)
    channels = [replace(channel, seconds=rules.clock.local_s(channel.seconds, channel.kind)) for channel in channels]
    loggers = [one for channel in channels for one in by_place(rules.mapper, channel, is_current=period == "current")]
    _refuse_unknown(loggers, rules)
    _warn_of_links_named_like_nodes(loggers, notes)
    loggers = [ranges.without_impossible(network, logger, notes) for logger in loggers]
    if rules.mapper.table and period == "current":
        _report_table_use(rules.mapper.table, loggers, notes)
    statuses = _only_listed(loggers, health.diagnose(network, loggers), rules)
    records = [_record(network, period, logger, *status) for logger, status in zip(loggers, statuses, strict=True)]
    _report(records, rules)
    used = [
        health.without_dropouts(one, notes)
        for one, record in zip(loggers, records, strict=True)
        if record.status in _USABLE
    ]
    if not used:
        return None, records
    gaps.note_gaps([logger.channel for logger in used], channels[0].kind == "dated", notes)
    gaps.note_stays([logger.channel for logger in used if logger.sensor.kind == "pressure"], notes)
    spare = [logger for logger, record in zip(loggers, records, strict=True) if record.status == "unmapped"]
    seconds = alignment.shared_times(used, notes)
    values = alignment.on_times(network, used + spare, seconds, notes)
    filled = ~np.isnan(values[:, : len(used)]).all(axis=1)
    seconds, values = seconds[filled], values[filled]
    _refuse_disjoint(used, values, seconds, notes)
    model_time_s = rules.clock.model_time_s(seconds, is_elapsed)
    if period == "current" and channels[0].kind == "dated":
        notes.assume(alignment.describe_clock(rules.clock, int(seconds[0]), int(model_time_s[0])))
    elif channels[0].kind == "clock" and alignment.weekday_matters(network):
        notes.assume(say("read.undated"))
    unmapped = {logger.sensor.name: values[:, at] for at, logger in enumerate(spare, len(used))}
    readings = Readings(tuple(one.sensor for one in used), to_index(seconds), model_time_s, values, unmapped)
    return readings.columns(np.flatnonzero(~np.isnan(values[:, : len(used)]).all(axis=0)).tolist()), records


def _in_units_of(family: dict[str, float], channels: list[Channel], notes: Notes) -> list[Channel]:
    """Return the channels less a meter's pressure or running total, where its table has those wanted too."""
    fitting = {one.where for one in channels if one.unit in family}
    aside = [one for one in channels if one.unit and one.unit not in family and one.where in fitting]
    for where in dict.fromkeys(one.where for one in aside):
        own = [(quoted(one.column_heading or one.name), one.unit) for one in aside if one.where == where]
        names = listing(say("read.annotated", text=name, note=unit) for name, unit in own)
        notes.assume(say("read.other_units", where=where, names=names))
    return [one for one in channels if one not in aside]


def _is_nameless(channel: Channel) -> bool:
    return not channel.heading or channel.is_named_by_sheet or words.is_generic(channel.name)


def _named_pressures(channels: list[Channel], rules: _Rules) -> list[Channel]:
    table = rules.mapper.table
    is_generic = len(channels) == len(rules.listed) == 1 and _is_nameless(channels[0])
    if not channels or (any(channel.heading for channel in channels) and not is_generic):
        return channels
    in_table = list(dict.fromkeys(row.logger for row in table.rows if row.quantity != "flow")) if table else []
    return rules.mapper.name_bare_columns(channels, rules.listed or in_table)


def named_flows(channels: list[Channel], mapper: Mapper) -> list[Channel]:
    channels = [replace(channel, quantity="flow") for channel in channels]
    if len(channels) == 1 and _is_nameless(channels[0]) and not mapper.map(channels[0]).is_mapped:
        tell = mapper.notes.warn if channels[0].is_named_by_sheet else mapper.notes.assume
        tell(say("read.taken_as_inflow", where=channels[0].where))
        return [replace(channels[0], heading="inflow", name="inflow")]
    if channels and not any(channel.heading for channel in channels):
        raise InputError(say("read.no_link_headings", where=channels[0].where))
    return channels


def _refuse_unknown(loggers: list[Logger], rules: _Rules) -> None:
    if rules.keep_unmapped is None:
        return
    unknown = [one for one in loggers if not one.is_mapped and rules.keep_unmapped.find(one.sensor.name) is None]
    unknown = [one for one in unknown if not rules.listed or one.sensor.kind in FLOW_KINDS]
    if unknown:
        channel, others = unknown[0].channel, listing(quoted(one.sensor.name) for one in unknown[1:])
        problem = rules.mapper.explain_unknown(channel.name, unknown[0].sensor.kind in FLOW_KINDS, channel.where)
        remark = say("read.unknown_unit", text=channel.remark) if channel.remark else None
        more = say("read.others_unknown", names=others) if others else None
        raise InputError(joined(problem, remark, more, say("read.use_model_ids")))


def _warn_of_links_named_like_nodes(loggers: list[Logger], notes: Notes) -> None:
    """Warn where a two-channel logger's file is named after its node: a link of that ID may lie anywhere."""
    by_sheet = [one.sensor for one in loggers if one.is_mapped and one.channel.is_named_by_sheet and not one.row]
    at_nodes = {sensor.name for sensor in by_sheet if sensor.kind == "pressure"}
    if both := [sensor.name for sensor in by_sheet if sensor.kind == "flow" and sensor.name in at_nodes]:
        notes.warn(say("read.links_named_like_nodes", names=listing(both)))


def _only_listed(
    loggers: list[Logger], statuses: list[tuple[LoggerStatus, str]], rules: _Rules
) -> list[tuple[LoggerStatus, str]]:
    """Return the statuses, with the pressure loggers that a typed list leaves out as `unused`."""
    if not rules.listed:
        return statuses
    nodes = {rules.mapper.nodes.index(name, option("sensors")) for name in rules.listed}
    logged = {logger.sensor.index for logger in loggers if logger.sensor.kind not in FLOW_KINDS}
    if absent := [rules.mapper.network.node_ids[node] for node in sorted(nodes - logged)]:
        rules.mapper.notes.warn(say("read.listed_without_readings", names=listing(absent)))
    return [
        ("unused", say("read.reason.unlisted"))
        if one.sensor.kind == "pressure" and one.sensor.index not in nodes
        else status
        for one, status in zip(loggers, statuses, strict=True)
    ]


def _record(network: Network, period: Period, logger: Logger, status: LoggerStatus, reason: str) -> LoggerRecord:
    sensor, channel = logger.sensor, logger.channel
    known = channel.values[~np.isnan(channel.values)]
    figures = (float(figure(known)) if len(known) else np.nan for figure in (np.min, np.mean, np.max))
    element = element_id(network, sensor) if logger.is_mapped else ""
    missing = gaps.missing_readings(channel)
    return LoggerRecord(
        sensor.name, period, sensor.kind, element, status, reason, sensor.unit, len(known), missing, *figures
    )


def _reasons(records: Sequence[LoggerRecord], most: int = 6) -> str:
    return listing((joined(quoted(record.name), record.reason) for record in records), most)


def _report(records: list[LoggerRecord], rules: _Rules) -> None:
    notes = rules.mapper.notes
    by_status = defaultdict(list)
    for record in records:
        by_status[record.status].append(record)
    period = records[0].period
    if empty := by_status["empty"]:
        notes.warn(say(f"read.left_out.{period}.empty", names=listing((quoted(one.name) for one in empty), 12)))
    if dead := by_status["dead"]:
        notes.warn(say(f"read.left_out.{period}.dead", names=_reasons(dead, 12)))
    unmapped = [one for one in by_status["unmapped"] if rules.awaited.find(one.name) is None]
    if unmapped and rules.keep_unmapped is None:
        names = [_with_hint(one, rules.mapper) if at < 12 else one.name for at, one in enumerate(unmapped)]
        notes.warn(say(f"read.left_out.{period}.unmapped", names=listing(names, 12)))
    if by_status["constant"]:
        notes.assume(say("read.constant_kept", reasons=_reasons(by_status["constant"])))
    if by_status["unused"]:
        notes.assume(say("read.unlisted_left_out", names=listing(one.name for one in by_status["unused"])))


def _with_hint(record: LoggerRecord, mapper: Mapper) -> Message:
    matcher = mapper.links if record.kind in FLOW_KINDS else mapper.nodes
    if matcher is mapper.nodes and mapper.links.find(record.name) is not None:
        return say("read.unmapped_link", name=record.name)
    near = nearest_names(record.name[:100], matcher.ids)
    return say("read.unmapped_near", name=record.name, near=near) if near else quoted(record.name)


def _report_table_use(table: SensorTable, loggers: list[Logger], notes: Notes) -> None:
    heard = {logger.row for logger in loggers}
    heard |= {stay for row in heard if row for stay in table.stays_of(row)}
    if silent := dict.fromkeys(row.logger for row in table.rows if row not in heard):
        notes.assume(say("read.sensors_without_readings", names=listing(silent)))
    if direct := [one.sensor.name for one in loggers if one.is_mapped and not one.row and one.sensor.kind != "inflow"]:
        notes.assume(say("read.not_in_sensors_table", names=listing(direct)))


def _refuse_disjoint(used: list[Logger], values: Floats, seconds: Ints, notes: Notes) -> None:
    """Raise if all flows are from another day than the pressures, and warn if only some loggers are."""
    lost = [logger for at, logger in enumerate(used) if np.isnan(values[:, at]).all()]
    if not lost:
        return
    own, shared = to_index(lost[0].channel.seconds), to_index(seconds)
    where = lost[0].channel.where
    spans = say("read.two_spans", where=where, start=own[0], end=own[-1], first=shared[0], last=shared[-1])
    meters = [logger for logger in used if logger.sensor.kind in FLOW_KINDS]
    if meters and all(meter in lost for meter in meters):
        raise InputError(say("read.no_shared_time", spans=spans))
    notes.warn(say("read.disjoint_left_out", spans=spans, names=listing(one.sensor.name for one in lost)))
