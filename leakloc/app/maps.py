"""A district on the reports' map, and as a small picture."""

from dataclasses import replace
from typing import Any

import numpy as np

from leakloc.app.register import sensors, standing
from leakloc.app.site import Site
from leakloc.districts.folder import District
from leakloc.districts.overview import Overview
from leakloc.messages import say
from leakloc.reports.common import figures
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.positions import place
from leakloc.reports.common.route_blocks import with_routes
from leakloc.reports.common.routes import Routes
from leakloc.reports.status.page import zone_map
from leakloc.reports.status.routes import routes

_PICTURE = np.array([240, 160])  # its width and height
_MARGIN = 10


def district_map(site: Site, district: District, leak: int | None = None) -> NetworkMap:
    """Return the network with its loggers and the zones still to be searched; with `leak`, only that leak."""
    overview = standing(site, district).overview
    network, leaks, zones = overview.model.network, overview.leaks, overview.zones
    if leak is not None:
        leaks, zones = leaks[leaks["leak"] == leak], zones[zones["leak"] == leak]
    drawing = NetworkMap(network, link_names=overview.street_names if any(overview.street_names) else None)
    if len(zones):
        drawing = zone_map(replace(overview, leaks=leaks, zones=zones))
        drawing = drawing if leak is None else with_routes(drawing, leak_routes(overview, leak))
    placed = leaks[~leaks["leak"].isin(zones["leak"]) & ((leaks["state"] == "found") | (leak is not None))]
    spots = [
        Marker(say("status.leak_name", number=one.leak), node, link, "target", figures.RED, labelled=True)
        for one in placed.itertuples()
        for node, link in [(network.node_index.get(one.node), network.link_index.get(one.pipe))]
        if node is not None or link is not None
    ]
    focus = drawing.focus_links if len(zones) or leak is None else [one.link for one in spots if one.link is not None]
    markers = [*_instruments(site, district), *drawing.markers, *spots]
    return replace(drawing, markers=markers, focus_links=focus if leak is not None else (), crs=overview.crs)


def stretch_rows(found: Routes) -> list[dict[str, Any]]:
    """Return the stretches, each with the label that it has on the map."""
    return [row | {"label": found.label(row["leak"], row["stretch"])} for row in found.rows]


def leak_routes(overview: Overview, leak: int) -> Routes:
    return routes(replace(overview, zones=overview.zones[overview.zones["leak"] == leak]))


def _instruments(site: Site, district: District) -> list[Marker]:
    logger, meter = say("check.logger"), say("check.flow_meter")
    return [
        Marker(f"{logger} {one.name}", node=one.index, legend=logger)
        if one.kind == "pressure"
        else Marker(f"{meter} {one.name}", None, one.index, "diamond", legend=meter)
        for one in sensors(site, district)
        if one.kind in ("pressure", "flow")
    ]


def small_picture(overview: Overview) -> str:
    """Return the network as SVG, with its search zones in red."""
    network = overview.model.network
    positions = place(network)
    low, high = positions.nodes.min(axis=0), positions.nodes.max(axis=0)
    scale = ((_PICTURE - 2 * _MARGIN) / np.maximum(high - low, 1e-9)).min()
    points = np.rint((positions.nodes - (low + high) / 2) * scale * [1, -1] + _PICTURE / 2).astype(int)
    ends = np.hstack([points[network.from_node], points[network.to_node]])
    zoned = [network.link_index[pipe] for pipe in overview.zones["pipe"]]
    strokes = (
        '<path d="{}" stroke="{}" stroke-width="{}" stroke-linecap="round"/>'.format(
            "".join("M{} {}L{} {}".format(*line) for line in np.unique(lines, axis=0).tolist()), colour, width
        )
        for lines, colour, width in ((ends, "#7d92a6", 1.2), (ends[zoned], figures.RED, 5))
    )
    return '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {} {}">{}</svg>'.format(*_PICTURE, "".join(strokes))
