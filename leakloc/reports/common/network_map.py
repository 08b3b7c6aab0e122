"""A map of a network, described once and drawn twice: by Leaflet in a page, and by Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from leakloc.arrays import Floats
from leakloc.hydraulics.network import LinkKind
from leakloc.messages import say
from leakloc.reports.common.background import background_data
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.map_figure import draw_map
from leakloc.reports.common.map_layers import PLAIN_LINK, MapLayers, Marker

__all__ = ["Marker", "NetworkMap"]

_GRID = 2**22  # page coordinates are whole numbers up to this, which keeps the page small
_LINK_CODES: dict[int, str] = {LinkKind.CHECK_PIPE: "map.pipe", LinkKind.PIPE: "map.pipe", LinkKind.PUMP: "map.pump"}


class NetworkMap(MapLayers):
    def figure(self) -> Figure:
        return draw_map(self)

    def page_data(self) -> dict[str, Any]:
        """Return what `templates/map.js` draws."""
        network, positions = self.network, self.positions
        whole = self.box()
        per_unit = _GRID / (np.ptp(whole, axis=0).max() or 1.0)

        def grid(points: Floats) -> list[int]:
            return np.rint((points - whole[0]) * per_unit).astype(int).ravel().tolist()

        kinds = {kind: say(_LINK_CODES.get(kind, "map.valve")) for kind in set(network.link_kind.tolist())}
        return {
            "words": {
                "node": say("map.node"),
                "value": say("common.labelled", label="{0}", text="{1}"),
                "found": say("map.found", found="{0}"),
                "notFound": say("map.not_found"),
                "zoomIn": say("map.zoom_in"),
                "zoomOut": say("map.zoom_out"),
            },
            "grid": _GRID,
            "metresPerUnit": 1 / per_unit if positions.to_scale else None,
            "whole": grid(whole),
            "focus": grid(self.box(self.focus_links)) if len(self.focus_links) else None,
            "plain": PLAIN_LINK,
            "nodes": {"ids": network.node_ids, "points": grid(positions.nodes), "colouring": _classes(self.nodes)},
            "links": {
                "ids": network.link_ids,
                "lines": [grid(line) for line in positions.lines],
                "kinds": [kinds[kind] for kind in network.link_kind.tolist()],
                "lengths": network.length_m.round().astype(int).tolist(),
                "names": None if self.link_names is None else list(self.link_names),
                "labels": None if self.link_labels is None else list(self.link_labels),
                "colouring": _classes(self.links),
                "widths": self.link_widths.tolist(),
            },
            "markers": [
                {"name": one.name, "at": grid(at), "shape": one.shape, "colour": one.colour}
                | {"labelled": one.labelled, "small": one.small}
                for one, at in self.symbols
            ],
            "stretches": [
                {"label": one.label, "name": one.name, "at": grid(self.stretch_middle(one))}
                | {"links": list({*one.route, *one.pipes})}
                for one in self.stretches
            ],
            "keptClear": self.kept_clear,
            "background": positions.mercator and background_data(positions.mercator, whole, per_unit),
        }


def _classes(colouring: Colouring | None) -> dict[str, Any] | None:
    if colouring is None:
        return None
    classes = colouring.classes
    return {
        "title": colouring.title,
        "classes": classes.of_element.tolist(),
        "colours": classes.colours,
        "texts": colouring.texts(),
    }
