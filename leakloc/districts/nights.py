"""A district's minimum night flow, from the meters at its edge."""

from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.districts.folder import Description
from leakloc.hydraulics.graph import components
from leakloc.hydraulics.network import Network
from leakloc.inference.settings import Settings
from leakloc.inference.setup import ModelSetup
from leakloc.inference.states.spans import with_gaps
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.readings import FLOW_KINDS, Readings
from leakloc.messages import listing, say
from leakloc.monitoring.inflow import DAY_H, Meter, net_inflow
from leakloc.monitoring.meters import volumes_inside
from leakloc.monitoring.night import daily_losses, night_hours
from leakloc.notes import Notes


def flows_by_meter(readings: Readings) -> dict[str, pd.Series]:
    own = {
        one.name: values
        for one, values in zip(readings.sensors, readings.values.T, strict=True)
        if one.kind in FLOW_KINDS
    }
    flows = {name: pd.Series(values, readings.times).dropna() for name, values in {**readings.unmapped, **own}.items()}
    return {name: flow for name, flow in flows.items() if len(flow) > 1}


def supply_meters(network: Network, readings: Readings, settings: Settings) -> dict[str, int]:
    """Return the meters between the model's sources and the rest, with 1 where they count inwards and -1 otherwise."""
    meters = [one for one in readings.sensors if one.kind in FLOW_KINDS and one.name not in settings.ignore]
    if totals := [one.name for one in meters if one.kind == "inflow"]:
        return {totals[0]: 1}
    signs = {one.name: 1 for one in meters if one.kind == "source"}
    metered = [one.index for one in meters if one.kind == "source"]
    on_links = {one.index: one.name for one in meters if one.kind == "flow"}
    labels = components(
        network, (network.initially_open | network.controlled) & ~np.isin(np.arange(network.link_count), list(on_links))
    )
    is_outside = np.isin(labels, labels[np.setdiff1d(network.reservoirs, metered).astype(int)])
    for link, name in on_links.items():
        if sign := int(is_outside[network.from_node[link]]) - int(is_outside[network.to_node[link]]):
            signs[name] = -sign if name in settings.reversed else sign
    return signs


def night_flows_m3h(described: Description, setup: ModelSetup, readings: Readings, notes: Notes) -> dict[str, float]:
    """Return the net inflow's minimum by date, for the nights on which every meter was read."""
    readings = with_gaps(readings, setup.settings.leave_out)
    if not len(readings.times):
        return {}
    flows, signs = flows_by_meter(readings), dict.fromkeys(described.inflow, 1) | dict.fromkeys(described.outflow, -1)
    if not signs:
        notes.warn(say("update.no_meters"))
        return {}
    names = IdMatcher(flows)
    if absent := [name for name in signs if names.find(name) is None]:
        notes.warn(say("update.meters_absent", names=listing(absent), day=readings.times[0].date()))
        return {}
    meters = [Meter(own := names.ids[names.index(name)], flows[own], sign) for name, sign in signs.items()]
    on_links = [replace(one, sign=-one.sign) if one.name in setup.settings.reversed else one for one in meters]
    inflow = net_inflow(meters, list(volumes_inside(setup.model.network, readings, on_links, notes).values()))
    days = daily_losses(pd.Series(inflow.flow_m3s, inflow.hours), night_hours(described.night), 0.0, DAY_H)
    return {str(day.date()): round(flow_m3h, 4) for day, flow_m3h in days["night_flow_m3h"].dropna().items()}
