"""The map of a network with its loggers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from leakloc.hydraulics.network import Network
from leakloc.messages import say
from leakloc.reports.common.network_map import Marker, NetworkMap

_MAX_LARGE = 30  # more would hide the network


def logger_map(
    network: Network, loggers: Iterable[tuple[str, str, str]], streets: Sequence[str], crs: str | None
) -> NetworkMap:
    """Return the map, given each logger's name, kind and element. Those that have no one element are left off."""
    logger, meter, markers = say("check.logger"), say("check.flow_meter"), []
    for name, kind, element in loggers:
        if kind == "flow" and element in network.link_index:
            markers.append(Marker(name, link=network.link_index[element], shape="diamond", legend=meter))
        elif kind == "source" and element in network.node_index:
            markers.append(Marker(name, network.node_index[element], shape="diamond", legend=meter))
        elif kind in ("pressure", "level", "head") and element in network.node_index:
            markers.append(Marker(name, network.node_index[element], legend=logger))
    markers = [replace(one, small=len(markers) > _MAX_LARGE) for one in markers]
    return NetworkMap(network, markers=markers, link_names=streets if any(streets) else None, crs=crs)
