"""The report of a placement."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import Network
from leakloc.messages import number, say
from leakloc.placement.search import Placement
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import BLUE, GREEN, GREY, legend_above, new_figure
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Chart, Fact, Section, Table, render_page
from leakloc.studies.statistics import spread_to_neighbours

_MAX_LABELS = 25
_SHOWN = ("rank", "node", "street", "kept", "elevation_m", "expected_miss_m", "gain_m")


def logger_markers(network: Network, nodes: Sequence[int], legend: str, colour: str = BLUE) -> list[Marker]:
    labelled = len(nodes) <= _MAX_LABELS
    return [
        Marker(
            network.node_ids[node], node, colour=colour, legend=legend, labelled=labelled, tag=network.node_ids[node]
        )
        for node in nodes
    ]


def miss_map(
    network: Network, pipes: Ints, miss_m: Floats, title: str, markers: list[Marker], caption: str
) -> NetworkMap:
    links = Colouring(title, spread_to_neighbours(network, pipes, miss_m).round(), unit="m")
    return NetworkMap(network, links=links, markers=markers, link_names=network.link_comments, caption=caption)


def placement_map(network: Network, placement: Placement, kept: int) -> NetworkMap:
    markers = [
        *logger_markers(network, placement.nodes[:kept], say("place.existing_logger"), GREEN),
        *logger_markers(network, placement.nodes[kept:], say("place.new_logger")),
    ]
    caption = say("place.map_caption")
    return miss_map(network, placement.pipes, placement.pipe_miss_m, say("place.expected_miss"), markers, caption)


def gain_figure(placement: Placement) -> Figure:
    figure, (misses, gains) = new_figure(columns=2)
    counts = np.arange(1, len(placement.miss_m))
    misses.plot(counts, placement.even_miss_m[1:], "o-", color=GREY, markersize=3, label=say("place.evenly_spread"))
    misses.plot(counts, placement.miss_m[1:], "o-", color=BLUE, markersize=4, label=say("place.as_placed"))
    misses.set(xlabel=say("place.loggers"), ylabel=say("place.heading_expected_miss_m"), ylim=(0, None))
    gains.bar(counts, 100 * (1 - placement.miss_m[1:] / placement.miss_m[:-1]), color=BLUE)
    gains.set(xlabel=say("place.rank_axis"), ylabel=say("place.cut_axis"))
    for axes in (misses, gains):
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    legend_above(figure)
    return figure


def placement_page(
    model: Model,
    placement: Placement,
    loggers: pd.DataFrame,
    lead: Sequence[str],
    assumptions: Sequence[str],
    warnings: Sequence[str],
    crs: str | None,
) -> str:
    kept = int(loggers["kept"].sum())
    shown = [name for name in _SHOWN if name not in ("street", "kept") or loggers[name].any()]
    caption = say("place.table_caption")
    table = Table(
        loggers[shown].rename(columns=lambda key: say(f"place.heading_{key}")),
        node_column=say("place.heading_node"),
        main_columns=[say(f"place.heading_{key}") for key in ("rank", "node", "street", "expected_miss_m", "kept")],
    )
    return render_page(
        title=say("place.title"),
        subtitle=model.name,
        lead=lead,
        facts=[
            Fact(say("place.loggers"), f"{len(loggers)}", say("place.already_there", kept=kept) if kept else ""),
            Fact(say("place.expected_miss"), f"{number(placement.miss_m[-1], ',.0f')} m", say("place.along_pipes")),
            Fact(say("place.evenly_spread"), f"{number(placement.even_miss_m[-1], ',.0f')} m", say("place.as_many")),
        ],
        sections=[
            Section(say("place.map"), [placement_map(model.network, placement, kept)]),
            Section(say("place.the_loggers"), [caption, table]),
            Section(say("place.gains"), [Chart(gain_figure(placement))]),
        ],
        assumptions=assumptions,
        warnings=warnings,
        crs=crs,
    )
