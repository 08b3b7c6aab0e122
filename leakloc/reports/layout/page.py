"""The words, map, page and sheets of a layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leakloc.design.sizing.methods import Sizing
from leakloc.hydraulics.network import Network
from leakloc.messages import joined, listing, number, say
from leakloc.reports.common.figures import BLUE, GREEN, RED
from leakloc.reports.common.network_map import Colouring, Marker, NetworkMap
from leakloc.reports.common.page import Fact, Section, render_page
from leakloc.reports.size import page as size
from leakloc.reports.size.tables import page_table, sheet

_BRIDGES_ON_SCREEN = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class LayoutView:
    network: Network  # before sizing, which may split pipes
    nodes: pd.DataFrame
    pipes: pd.DataFrame
    sources: pd.DataFrame
    bridges: pd.DataFrame
    bound_m: float | None
    sizing: Sizing | None

    @property
    def loops(self) -> int:
        """Return the number of loops. A route from one source to another counts as one."""
        return len(self.pipes) - len(self.nodes) + len(self.sources)

    def verdict(self) -> list[str]:
        length_m, junctions = self.pipes.length_m.sum(), len(self.nodes) - len(self.sources)
        loops = say("layout.with_loops", count=self.loops) if self.loops else say("layout.without_loops")
        shape = say("layout.counting_routes", loops=loops) if self.sources.fixed_inflow.any() else loops
        pipes = say("count.pipe", count=len(self.pipes))
        first = say("layout.serves", length_m=length_m, pipes=pipes, shape=shape, count=junctions)
        if self.bound_m is not None and (excess := length_m / self.bound_m - 1) < 0.05:
            first = joined(
                first, say("layout.near_shortest" if excess > 5e-4 else "layout.shortest", percent=100 * excess)
            )
        if self.bridges.empty:
            return [first, say("layout.no_bridge")]
        worst = next(self.bridges.itertuples())
        if len(self.bridges) == 1:
            return [first, say("layout.one_bridge", pipe=_pipe(worst), nodes=listing(worst.nodes))]
        return [first, say("layout.bridges", total=len(self.bridges), pipe=_pipe(worst), count=worst.node_count)]

    def lines(self) -> list[str]:
        """Return the summary for the terminal."""
        shown = self.bridges.head(_BRIDGES_ON_SCREEN if len(self.bridges) > 1 else 0)
        lines = self.verdict()
        lines += [
            "  " + say("layout.cuts_off", pipe=_pipe(row), nodes=listing(row.nodes)) for row in shown.itertuples()
        ]
        if len(self.bridges) > _BRIDGES_ON_SCREEN:
            lines.append(say("layout.other_bridges", total=len(self.bridges) - len(shown)))
        for row in self.sources.itertuples():
            code = "layout.supply_of_capacity" if np.isfinite(row.capacity_m3h) else "layout.supply"
            lines.append(say(code, source=row.Index, supply_m3h=row.supply_m3h, capacity_m3h=row.capacity_m3h))
        return lines

    def map(self) -> NetworkMap:
        network = self.network
        colours: dict[str, str] = {say("layout.has_way_round"): BLUE, say("layout.is_bridge"): RED}
        kinds = np.array(list(colours))[self.pipes.index.isin(self.bridges.index).astype(int)].tolist()
        junctions = self.nodes.drop(self.sources.index)
        demand_m3h = junctions.demand_m3h.reindex(network.node_ids).to_numpy()
        inflows = [
            Marker(
                say("layout.source_marker", name=name),
                network.node_index[name],
                shape="diamond",
                colour=GREEN,
                legend=say("size.column_fixed_inflow"),
            )
            for name in self.sources.index[self.sources.fixed_inflow]
        ]
        named = size.junction_labels(network, junctions.index)
        return NetworkMap(
            network,
            links=Colouring(
                say("size.column_pipe"), kinds, colours={kind: colours[kind] for kind in colours if kind in kinds}
            ),
            nodes=None if len(named) else Colouring(say("layout.demand"), demand_m3h, unit="m³/h", palette="cool"),
            markers=[*inflows, *named],
            link_names=self.pipes.street.tolist() if self.pipes.street.any() else None,
        )

    def sheets(self) -> dict[str, pd.DataFrame]:
        own = {
            say("layout.layout"): self.pipes,
            say("layout.nodes"): self.nodes,
            say("layout.sources"): self.sources,
            say("layout.breaks"): self._named_bridges(size.NAMES_IN_A_CELL),
        }
        return {str(name): sheet(table) for name, table in own.items()} | (
            size.sheets(self.sizing) if self.sizing else {}
        )

    def page(self, assumptions: Sequence[str], warnings: Sequence[str], crs: str | None) -> str:
        sizing = self.sizing
        pipes = self.pipes if self.pipes.street.any() else self.pipes.drop(columns="street")
        bridges = self._named_bridges(8).rename(columns={"demand_m3h": "lost_m3h"})
        sections = [
            Section(say("layout.layout"), [self.map()]),
            Section(say("layout.bridges_heading"), [page_table(bridges)] if len(bridges) else []),
            Section(say("layout.sources"), [page_table(self.sources)]),
            *(size.sections(sizing) if sizing else [Section(say("size.pipes"), [page_table(pipes)])]),
        ]
        facts = [
            Fact(
                say("layout.length"),
                f"{number(self.pipes.length_m.sum(), ',.0f')} m",
                say("count.pipe", count=len(self.pipes)),
            ),
            Fact(
                say("layout.demand"),
                f"{number(self.nodes.demand_m3h.sum(), ',.1f')} m³/h",
                say("layout.from_sources", count=len(self.sources)),
            ),
            Fact(
                say("layout.loops"), number(self.loops, ","), say("layout.without_way_round", count=len(self.bridges))
            ),
        ]
        return render_page(
            title=say("layout.title"),
            lead=[*self.verdict(), *(size.verdict(sizing) if sizing else [])],
            tone="neutral" if sizing is None else "good" if sizing.check.feasible else "alert",
            facts=[*facts, *(size.facts(sizing) if sizing else [])],
            sections=sections,
            assumptions=assumptions,
            warnings=warnings,
            crs=crs,
        )

    def _named_bridges(self, most: int) -> pd.DataFrame:
        return self.bridges.assign(nodes=[listing(nodes, most) for nodes in self.bridges.nodes])


def _pipe(row: Any) -> str:
    return say("layout.pipe", pipe=row.Index, start=row.from_node, end=row.to_node)
