"""The search zone that a step test leaves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leakloc.fieldwork.stretches import stretches
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.units import HOUR_S
from leakloc.messages import say
from leakloc.reports.common.gis import map_files
from leakloc.reports.common.routes import Routes, stretch_name
from leakloc.reports.run.words import length_text, percent_text

if TYPE_CHECKING:
    from leakloc.reports.common.network_map import NetworkMap
    from leakloc.reports.common.page import Block

_STRETCHES_IN_TERMINAL = 5
_SUSPECT_COLUMNS = ["leak", "rank", "pipe", "street", "length_m", "probability"]


@dataclass(frozen=True, eq=False)
class NarrowedZone:
    suspicion: Suspicion
    earlier_length_m: float

    @cached_property
    def routes(self) -> Routes:
        known = self.suspicion
        names = known.street_names, known.materials
        by_leak = {
            number: stretches(known.network, leak.zone.pipes, leak.pipe_probability[leak.zone.pipes], *names)
            for number, leak in enumerate(known.leaks, start=1)
        }
        return Routes(known.network, by_leak, known.crs, known.valves, known.hydrants)

    def headline(self) -> str:
        lengths = {"after": length_text(self.suspicion.zone_length_m), "before": length_text(self.earlier_length_m)}
        return say("step_test.zone.headline", **lengths)

    def _sentence(self, number: int) -> str:
        leak = self.suspicion.leaks[number - 1]
        return say(
            "step_test.zone.leak",
            number=number,
            flow_m3h=HOUR_S * leak.flow_m3s,
            chance=percent_text(leak.zone.probability or 0.0),
            length=length_text(leak.zone.length_m),
            count=len(self.routes.by_leak[number]),
        )

    def lines(self) -> Iterator[str]:
        for number, own in self.routes.by_leak.items():
            yield self._sentence(number)
            for order, one in enumerate(own[:_STRETCHES_IN_TERMINAL], start=1):
                name = stretch_name(self.suspicion.network, one)
                yield f"  {order}. {length_text(one.length_m):>7}  {percent_text(one.chance):>6}  {name}"
            if (rest := len(own) - _STRETCHES_IN_TERMINAL) > 0:
                yield f"  {say('run.more_pipes', count=rest)}"

    def suspects(self) -> pd.DataFrame:
        network, streets = self.suspicion.network, self.suspicion.street_names
        rows = [
            (number, rank, network.link_ids[pipe], streets[pipe], network.length_m[pipe], leak.pipe_probability[pipe])
            for number, leak in enumerate(self.suspicion.leaks, start=1)
            for rank, pipe in enumerate(leak.zone.pipes.tolist(), start=1)
        ]
        return pd.DataFrame(rows, columns=_SUSPECT_COLUMNS)

    def record(self) -> dict[str, Any]:
        names = self.suspicion.network.link_ids
        leaks = [
            {
                "pipe": names[leak.pipe],
                "flow_m3h": HOUR_S * leak.flow_m3s,
                "flow_error_m3h": leak.flow_error_m3s and HOUR_S * leak.flow_error_m3s,
                "stretches": [row for row in self.routes.rows if row["leak"] == number],
                "zone": {
                    "pipes": [names[pipe] for pipe in leak.zone.pipes],
                    "length_m": leak.zone.length_m,
                    "probability": leak.zone.probability,
                    "pipe_probabilities": leak.pipe_probability[leak.zone.pipes],
                },
            }
            for number, leak in enumerate(self.suspicion.leaks, start=1)
        ]
        lengths_m = {"zone_length_m": self.suspicion.zone_length_m, "earlier_zone_length_m": self.earlier_length_m}
        return lengths_m | {"leaks": leaks}

    def map_files(self) -> dict[str, str]:
        return map_files(say("step_test.title"), list(self.routes.features()), self.suspicion.crs, "zones")

    def crew_sheet(self, night: pd.Timestamp) -> str:
        from leakloc.reports.crew.page import crew_sheet

        name = self.suspicion.model.name
        return crew_sheet(
            self.routes,
            self.suspicion.street_names,
            title=say("sheet.title", name=name),
            subtitle=say("step_test.zone.after_night", night=night),
            lead=self.headline(),
            tone="alert",
            headings={number: self._sentence(number) for number in self.routes.by_leak},
            identity=f"{name} {night.isoformat()}",
        )

    def map(self) -> "NetworkMap":
        from leakloc.reports.common.network_map import NetworkMap
        from leakloc.reports.common.route_blocks import with_routes
        from leakloc.reports.run.figures import chance_colours

        known = self.suspicion
        chances = np.full(known.network.link_count, np.nan)
        for leak in known.leaks:
            chances[leak.zone.pipes] = np.fmax(chances, leak.pipe_probability)[leak.zone.pipes]
        drawing = NetworkMap(
            known.network,
            links=chance_colours(chances),
            focus_links=known.zoned_pipes.tolist(),
            link_names=known.street_names if any(known.street_names) else None,
        )
        return with_routes(drawing, self.routes)

    def blocks(self) -> "list[Block]":
        from leakloc.reports.common.route_blocks import stretch_table

        blocks: list[Block] = [self.map()]
        for number in self.routes.by_leak:
            blocks += [self._sentence(number), stretch_table(self.routes, number, say("run.by_stretch"))]
        return blocks
