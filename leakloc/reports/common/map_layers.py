"""What a map of a network shows, whichever way it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import Network, NodeKind
from leakloc.messages import say
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import BLUE, INK
from leakloc.reports.common.positions import Positions, middle_of, place

Shape = Literal["circle", "square", "triangle", "diamond", "target"]
PLAIN_LINK = "#a9b4bf"
_FEW_LINKS = 60
_STORES: tuple[tuple[NodeKind, str, Shape], ...] = (
    (NodeKind.RESERVOIR, "map.reservoir", "triangle"),
    (NodeKind.TANK, "map.tank", "square"),
)


@dataclass(frozen=True)
class Marker:
    """A symbol at a node, or halfway along a link."""

    name: str
    node: int | None = None
    link: int | None = None
    shape: Shape = "circle"
    colour: str = BLUE
    legend: str = ""
    labelled: bool = False
    small: bool = False  # one of many, such as a valve
    tag: str = ""  # a short name, written beside it on paper where there is room


@dataclass(frozen=True)
class NumberedStretch:
    label: str
    name: str
    route: Sequence[int]  # its links from end to end
    pipes: Sequence[int]


@dataclass(frozen=True, eq=False)
class MapLayers:
    network: Network
    links: Colouring | None = None
    nodes: Colouring | None = None
    markers: Sequence[Marker] = ()
    focus_links: Sequence[int] = ()  # the part to look at closely
    link_names: Sequence[str] | None = None  # streets, say
    link_labels: Sequence[str] | None = None  # written along each link that has room, in place of the names
    caption: str = ""
    stretches: Sequence[NumberedStretch] = ()  # the first are numbered first, where room is short
    crs: str | None = None  # of the coordinates; with it the map can have a background

    @cached_property
    def positions(self) -> Positions:
        return place(self.network, self.crs)

    @cached_property
    def symbols(self) -> list[tuple[Marker, Floats]]:
        """Return the reservoirs, the tanks and the given markers, with their places, in drawing order."""
        network = self.network
        stores = [
            Marker(f"{say(code)} {network.node_ids[node]}", int(node), shape=shape, colour=INK, legend=say(code))
            for kind, code, shape in _STORES
            for node in np.flatnonzero(network.node_kind == kind)
        ]
        return [(marker, self._place_of(marker)) for marker in (*stores, *self.markers)]

    def _place_of(self, marker: Marker) -> Floats:
        return self.positions.nodes[marker.node] if marker.link is None else self.positions.middle(marker.link)

    @cached_property
    def marker_legend(self) -> list[Marker]:
        return list({marker.legend: marker for marker, _ in reversed(self.symbols) if marker.legend}.values())

    @cached_property
    def link_widths(self) -> Floats:
        """Return the width of each class of links, in screen pixels."""
        if self.links is None:
            return np.array([])
        classes = self.links.classes
        crowded = np.count_nonzero(classes.of_element >= 0) > 400
        thinnest, thickest = (1.3, 3.5) if crowded else (3.0, 6.5)
        count = len(classes.labels)
        return np.linspace(thinnest, thickest, count) if classes.ranked else np.full(count, (thinnest + thickest) / 2)

    def box(self, links: Sequence[int] = ()) -> Floats:
        """Return the lower and upper corners of the network, or of some links with enough around them to find them."""
        points = np.vstack([self.positions.nodes, *self.positions.lines])
        whole = np.array([points.min(axis=0), points.max(axis=0)])
        if not len(links):
            return whole
        points = np.vstack([self.positions.lines[link] for link in links])
        margin = max(
            0.2 * np.ptp(points, axis=0).max(), 1.5 * np.ptp(whole, axis=0).max() / len(self.positions.nodes) ** 0.5
        )
        return np.array(
            [np.maximum(points.min(axis=0) - margin, whole[0]), np.minimum(points.max(axis=0) + margin, whole[1])]
        )

    @cached_property
    def kept_clear(self) -> list[int]:
        """Return the links that no label may hide: those in focus, or else the coloured ones if they leave room."""
        if len(self.focus_links) or self.links is None:
            return [int(link) for link in self.focus_links]
        coloured = np.flatnonzero(self.links.classes.of_element >= 0)
        return coloured.tolist() if len(coloured) < max(self.network.link_count / 2, _FEW_LINKS) else []

    def stretch_middle(self, stretch: NumberedStretch) -> Floats:
        lines = [self.positions.lines[link] for link in stretch.route]
        along = np.cumsum([np.hypot(*np.diff(line, axis=0).T).sum() for line in lines])
        return middle_of(lines[int(np.searchsorted(along, along[-1] / 2))])
