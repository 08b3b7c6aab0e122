"""Stretches in a page: numbered on the map with their valves and hydrants, and as a list to work through."""

from dataclasses import replace

import pandas as pd

from leakloc.messages import joined, say
from leakloc.reports.common.figures import GREEN, INK
from leakloc.reports.common.map_layers import Marker, NumberedStretch
from leakloc.reports.common.network_map import NetworkMap
from leakloc.reports.common.page import Table
from leakloc.reports.common.routes import Routes, stretch_name, without_blank_columns

_FORMATS = {"length_m": "{:,.0f}", "probability": "{:.1f}", "diameter_mm": "{:,.0f}", "walk_m": "{:,.0f}"}
_SHOWN = ["length_m", "probability", "diameter_mm", "material", "valves", "hydrants", "walk_m"]


def with_routes(drawing: NetworkMap, routes: Routes) -> NetworkMap:
    fittings = {(one.kind, one.name): one for own in routes.fittings.values() for one in own}
    markers = [
        Marker(
            joined(say(f"gis.kind.{one.kind}"), one.name),
            one.node,
            one.link if one.node is None else None,
            shape="diamond" if one.kind == "valve" else "square",
            colour=INK if one.kind == "valve" else GREEN,
            legend=say(f"gis.kind.{one.kind}"),
            small=True,
        )
        for one in fittings.values()
    ]
    numbered = [
        NumberedStretch(routes.label(leak, number), stretch_name(routes.network, one), one.route, one.pipes)
        for leak, number, one in sorted(routes, key=lambda each: each[1])
    ]
    return replace(drawing, markers=[*markers, *drawing.markers], stretches=numbered, crs=routes.crs)


def stretch_table(routes: Routes, leak: int, caption: str) -> Table:
    table = routes.table()
    own = table[table["leak"] == leak]
    columns = {
        "stretch": [routes.label(leak, number) for number in own["stretch"]],
        "name": [stretch_name(routes.network, stretch) for stretch in routes.by_leak[leak]],
    }
    data = pd.DataFrame(columns, index=own.index).join(own[_SHOWN].assign(probability=100 * own["probability"]))
    headings = {key: say(f"stretch.heading.{key}") for key in data.columns}
    return Table(
        without_blank_columns(data).rename(columns=headings),
        caption,
        {str(headings[key]): style for key, style in _FORMATS.items()},
        stretch_column=headings["stretch"],
        tick_boxes=True,
        main_columns=[headings[key] for key in ("stretch", "name", "probability", "length_m")],
    )
