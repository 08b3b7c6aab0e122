"""The map of a network with its loggers."""

from collections.abc import Iterable

from leakloc.hydraulics.network import Network
from leakloc.measurements.readings import Sensor
from leakloc.reports.check.page import logger_marker
from leakloc.reports.common.network_map import NetworkMap


def logger_map(network: Network, loggers: Iterable[tuple[str, str, str]]) -> NetworkMap:
    """Return the map, given each logger's name, kind and element. Those that have no one element are left off."""
    markers = []
    for name, kind, element in loggers:
        index = (network.link_index if kind == "flow" else network.node_index).get(element)
        if index is not None and kind != "inflow":
            markers.append(logger_marker(Sensor(name, kind, index)))  # type: ignore[arg-type]
    return NetworkMap(network, markers=markers)
