"""The leaks that were followed on the model: their table, their flows through time and their map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leakloc.hydraulics.network import Network
from leakloc.messages import listing, number, say
from leakloc.reports.common.gis import Feature, map_files, point
from leakloc.reports.common.plain import plain_table
from leakloc.reports.common.positions import course, placed_nodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from leakloc.reports.common.network_map import NetworkMap
    from leakloc.reports.common.page import Block


def running(leaks: pd.DataFrame) -> pd.DataFrame:
    return leaks[leaks["status"] == "running"]


def headline(leaks: pd.DataFrame) -> str:
    if leaks.empty:
        return ""
    if (now := running(leaks)).empty:
        return say("tracking.none_running")
    largest = now.loc[now["flow_m3h"].idxmax()]
    return say("tracking.running", count=len(now), flow_m3h=float(now["flow_m3h"].sum()), pipe=largest["pipe"])


def for_workbook(leaks: pd.DataFrame) -> pd.DataFrame:
    statuses = [say(f"tracking.status.{status}") for status in leaks["status"]]
    return leaks.assign(status=statuses, zone=[listing(pipes, len(pipes)) for pipes in leaks["zone"]])


def _table(leaks: pd.DataFrame) -> pd.DataFrame:
    def days(times: pd.Series, otherwise: str) -> Sequence[str]:
        return [otherwise if pd.isna(time) else number(time, "date") for time in times]

    return pd.DataFrame(
        {
            say("tracking.heading.leak"): leaks["leak"],
            say("tracking.heading.pipe"): leaks["pipe"],
            say("monitor.heading_flow_m3h"): leaks["flow_m3h"].round(1),
            say("tracking.heading.zone"): leaks["zone_length_m"].round(),
            say("monitor.heading_start"): days(leaks["start"], say("tracking.first_day")),
            say("tracking.heading.raised"): days(leaks["raised"], ""),
            say("tracking.heading.status"): [
                say("tracking.ended_on", end=end) if status == "ended" else say(f"tracking.status.{status}")
                for status, end in zip(leaks["status"], leaks["end"], strict=True)
            ],
            say("tracking.heading.volume"): leaks["volume_m3"].round(),
        }
    )


def summary(leaks: pd.DataFrame) -> str:
    return f"{headline(leaks)}\n\n{plain_table(_table(leaks))}"


def leak_files(leaks: pd.DataFrame, network: Network, crs: str | None) -> dict[str, str]:
    """Return the leaks that still run, and their zones, for a GIS."""
    nodes, features = placed_nodes(network), []
    for row in running(leaks).to_dict("records"):
        zone, name = row.pop("zone"), say("status.leak_name", number=row["leak"])
        lines = [course(network, nodes, network.link_index[pipe]) for pipe in zone]
        features.append(point("leak", name, nodes[network.node_index[row["node"]]], row))
        if lines:
            features.append(Feature("zone", name, "MultiLineString", lines, row | {"pipes": ", ".join(zone)}))
    return map_files(say("monitor.title"), features, crs, "leaks")


def _plot_flows(flows_m3h: pd.DataFrame) -> "Figure":
    from leakloc.reports.common.figures import BLUE, INK, new_figure, time_axis

    figure, (axes,) = new_figure(height_in=4)
    tops = flows_m3h.cumsum(axis=1)
    for rank, (leak, flow) in enumerate(flows_m3h.items()):
        top = tops[leak]
        axes.fill_between(top.index, top - flow, top, step="mid", color=BLUE, alpha=(0.2, 0.5, 0.35)[rank % 3], lw=0)
        if len(widest := flow.index[flow > 0.9 * flow.max()]):
            day = widest[len(widest) // 2]
            axes.text(day, top[day] - flow[day] / 2, str(leak), ha="center", va="center", fontsize=8, color=INK)
    axes.set(ylabel=say("monitor.heading_flow_m3h"), ylim=(0, None))
    time_axis(axes, 13)
    return figure


def _map(leaks: pd.DataFrame, network: Network) -> "NetworkMap":
    from leakloc.reports.common.colouring import Colouring
    from leakloc.reports.common.figures import INK
    from leakloc.reports.common.network_map import Marker, NetworkMap

    flow_m3h, markers = np.full(network.link_count, np.nan), []
    for leak in leaks.sort_values("flow_m3h").itertuples():
        flow_m3h[[network.link_index[pipe] for pipe in leak.zone]] = round(leak.flow_m3h, 1)
        node = network.node_index[leak.node]
        markers.append(Marker(str(leak.leak), node, shape="target", colour=INK, legend=say("run.leak"), labelled=True))
    return NetworkMap(network, links=Colouring(say("tracking.zone_of_leak"), flow_m3h, unit="m³/h"), markers=markers)


def blocks(leaks: pd.DataFrame, flows_m3h: pd.DataFrame, network: Network | None) -> list["Block"]:
    from leakloc.reports.common.page import Chart, Table

    if leaks.empty or network is None:
        return []
    main = [
        say("monitor.heading_flow_m3h"),
        *(say(f"tracking.heading.{key}") for key in ("leak", "pipe", "status", "zone")),
    ]
    table = Table(
        _table(leaks),
        formats={say("monitor.heading_flow_m3h"): "{:,.1f}"},
        link_column=say("tracking.heading.pipe"),
        main_columns=main,
    )
    maps = [_map(running(leaks), network)] if len(running(leaks)) else []
    return [table, say("tracking.table_caption"), *maps, Chart(_plot_flows(flows_m3h), say("tracking.flows_caption"))]
