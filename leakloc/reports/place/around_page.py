"""The report of a planned round of loggers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from leakloc.hydraulics.network import Network
from leakloc.localization.outcome import FoundLeak
from leakloc.messages import say
from leakloc.placement.around import Round
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.figures import BLUE, GREEN, GREY, INK, PURPLE
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Bullets, Fact, Section, Table, render_page
from leakloc.reports.place import around_words as words

_MAX_LABELS = 10
_DAY_COLOURS = (BLUE, PURPLE, INK)


def round_map(
    network: Network, leaks: Sequence[FoundLeak], planned: Round, streets: Sequence[str], crs: str | None
) -> NetworkMap:
    percents = np.full(network.link_count, np.nan)
    for leak in leaks:
        percents[leak.zone.pipes] = np.fmax(percents, 100 * leak.pipe_probability)[leak.zone.pipes]
    markers = [
        Marker(sensor.name, sensor.index, colour=colour, legend=legend)
        for sensors, colour, legend in (
            (planned.staying, GREEN, say("around.stays")),
            (planned.moved, GREY, say("around.is_taken")),
        )
        for sensor in sensors
    ]
    for stop in reversed(planned.stops):  # the legend lists the last drawn first
        turn, place = divmod(stop.day, len(_DAY_COLOURS))
        markers.append(
            Marker(
                network.node_ids[stop.node],
                stop.node,
                shape="target" if turn % 2 else "diamond",
                colour=_DAY_COLOURS[place],
                legend=say("around.on_day", day=stop.day + 1) if planned.stops[-1].day else say("around.new_place"),
                labelled=len(planned.stops) <= _MAX_LABELS,
                tag=network.node_ids[stop.node],
            )
        )
    nodes = [stop.node for stop in planned.stops]
    at_stops = np.isin(network.from_node, nodes) | np.isin(network.to_node, nodes)
    return NetworkMap(
        network,
        links=Colouring(say("run.chance_of_the_leak"), np.array([float(f"{one:.2g}") for one in percents]), unit="%"),
        markers=markers,
        focus_links=np.flatnonzero(np.isfinite(percents) | at_stops).tolist(),
        link_names=streets if any(streets) else None,
        crs=crs,
    )


def round_page(
    model_name: str,
    planned: Round,
    zone_m: float,
    loggers: pd.DataFrame,
    network_map: NetworkMap,
    assumptions: Sequence[str],
    warnings: Sequence[str],
) -> str:
    table = Table(words.shown(loggers), node_column=say("around.heading_node"), tick_boxes=True)
    moved = len(planned.moved)
    count = len({stop.logger for stop in planned.stops})
    return render_page(
        title=say("around.title"),
        subtitle=model_name,
        lead=words.sentences(planned, zone_m),
        facts=[
            Fact(say("around.zone_now"), words.length_text(zone_m)),
            Fact(say("around.zone_after"), words.length_text(planned.stops[-1].zone_m), say("around.on_average")),
            Fact(say("place.loggers"), f"{count}", say("around.moved_and_added", moved=moved, added=count - moved)),
        ],
        sections=[
            Section(say("place.the_loggers"), [table, say("around.table_caption")]),
            Section(say("place.map"), [network_map]),
            Section(say("around.what_next"), [Bullets(words.steps())]),
        ],
        assumptions=assumptions,
        warnings=warnings,
    )
