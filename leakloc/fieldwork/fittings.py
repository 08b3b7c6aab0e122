"""The valves and hydrants along a zone's stretches, at which a crew can listen."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from leakloc.fieldwork.crossings import STUB_M
from leakloc.fieldwork.stretches import Stretch
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.measurements.valves import MIDWAY, Valves


class Fitting(NamedTuple):
    kind: Literal["valve", "hydrant"]
    name: str
    link: int | None
    node: int | None  # None for a valve halfway along its link
    stretch: int  # its index


def fittings_along(
    network: Network, stretches: Sequence[Stretch], valves: Valves | None, hydrants: Sequence[int]
) -> list[Fitting]:
    """Return those on a stretch or a few steps up a branch from it, each once, in the order that they are passed."""
    if not stretches or not (valves or hydrants):
        return []
    link_turn: dict[int, tuple[int, float]] = {}  # the stretch, and how far along it
    node_turn: dict[int, tuple[int, float]] = {}
    for index, stretch in enumerate(stretches):
        for step, node in enumerate(stretch.nodes):
            node_turn.setdefault(node, (index, step))
        for step, link in enumerate(dict.fromkeys([*stretch.route, *stretch.pipes])):
            link_turn.setdefault(link, (index, step + 0.5))
            for node in (network.from_node[link], network.to_node[link]):
                node_turn.setdefault(int(node), (index, step))
    apart_m, nearest = PipeGraph(network).nearest(list(node_turn))

    def turn_at(node: int, further_m: float = 0.0) -> tuple[int, float] | None:
        return node_turn[nearest[node]] if apart_m[node] + further_m <= STUB_M else None

    found = []
    for name, link, node in (
        zip(valves.names, valves.link.tolist(), valves.node.tolist(), strict=True) if valves else ()
    ):
        if node == MIDWAY:
            end = min(network.from_node[link], network.to_node[link], key=apart_m.__getitem__)
            turn = link_turn.get(link) or turn_at(end, network.length_m[link] / 2)
        else:
            turn = link_turn.get(link) or turn_at(node)
        if turn:
            found.append((turn, Fitting("valve", name, link, None if node == MIDWAY else node, turn[0])))
    for node in hydrants:
        if turn := turn_at(node):
            found.append((turn, Fitting("hydrant", network.node_ids[node], None, node, turn[0])))
    return [fitting for _, fitting in sorted(found, key=lambda pair: pair[0])]
