"""One logger's series, cut into one for each place where it stood. Each place has an offset of its own."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from leakloc.errors import InputError
from leakloc.measurements.mapping import Logger, Mapper
from leakloc.measurements.parsing.channels import Channel
from leakloc.measurements.readings import SensorRow
from leakloc.measurements.sensors import SensorTable
from leakloc.messages import say


def by_place(mapper: Mapper, channel: Channel, *, is_current: bool) -> list[Logger]:
    """Return the logger at each of its places. After the first, it is named as in `L3 @ J12`."""
    logger, notes = mapper.map(channel), mapper.notes
    rows = mapper.table.stays_of(logger.row) if mapper.table and logger.row else []
    if not rows or (channel.kind != "dated" and len(rows) == 1):
        return [logger]
    if channel.kind != "dated":
        raise InputError(say("stays.undated_readings", where=channel.where, name=logger.sensor.name))
    places: dict[str, list[SensorRow]] = defaultdict(list)
    for row in rows:
        places[row.element].append(row)
    loggers, has_value, is_placed = [], ~np.isnan(channel.values), np.zeros(len(channel.values), dtype=bool)
    for element, stays in places.items():
        there = Mapper(mapper.network, SensorTable(stays[:1]), mapper.options, notes).map(channel)
        if there.row is None:  # the series is headed by another of the logger's places
            continue
        is_there = np.any([(channel.seconds >= row.start_s) & (channel.seconds <= row.end_s) for row in stays], axis=0)
        is_placed |= is_there
        if (is_there & has_value).any():
            name = there.sensor.name
            name = name if element == rows[0].element or name == element else f"{name} @ {element}"
            cut = replace(there.channel, name=name, seconds=channel.seconds[is_there], values=channel.values[is_there])
            loggers.append(replace(there, channel=cut, sensor=replace(there.sensor, name=name)))
        elif is_current and has_value.any() and stays[-1].end_s >= channel.seconds[0]:
            notes.warn(say("stays.no_readings", place=stays[0].place, name=there.sensor.name, element=element))
    if count := int((has_value & ~is_placed).sum()):
        notes.assume(say("stays.left_out", name=logger.sensor.name, count=count))
    return loggers or [replace(logger, channel=replace(logger.channel, values=np.full(len(has_value), np.nan)))]
