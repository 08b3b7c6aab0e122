"""A network as one sees it from the street: runs of links from one crossing to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Bools
from leakloc.hydraulics.network import Network

STUB_M = 20.0  # a shorter dead end leads to a hydrant or a house, and makes no crossing
_MAX_NAMES_PER_PIPE = 0.75  # with more, the names are of assets and not of streets


@dataclass(frozen=True)
class Run:
    links: list[int]
    nodes: list[int]  # one more than links


class Crossings:
    def __init__(self, network: Network, streets: Sequence[str]) -> None:
        self._ends = list(zip(network.from_node.tolist(), network.to_node.tolist(), strict=True))
        self.links_at: list[list[int]] = [[] for _ in range(network.node_count)]
        for link, ends in enumerate(self._ends):
            for node in ends:
                self.links_at[node].append(link)
        self._is_stub = self._stubs(network)
        named = [name for name in streets if name]
        self._streets = streets if len(set(named)) <= _MAX_NAMES_PER_PIPE * len(named) else [""] * len(streets)

    def runs(self, links: Sequence[int]) -> Iterator[Run]:
        """Yield each run that holds any of these links. It also ends where the street takes another name."""
        seen: set[int] = set()
        for link in links:
            if link not in seen:
                run = Run([link], list(self._ends[link]))
                seen.add(link)
                for _ in range(2):
                    self._extend(run, seen)
                    run = Run(run.links[::-1], run.nodes[::-1])
                yield run

    def _extend(self, run: Run, seen: set[int]) -> None:
        street = next((self._streets[link] for link in run.links if self._streets[link]), "")
        while not self._is_stub[run.links[-1]]:
            node = run.nodes[-1]
            onward = [link for link in self.links_at[node] if link != run.links[-1] and not self._is_stub[link]]
            if len(onward) != 1 or (link := onward[0]) in seen or (street and self._streets[link] not in ("", street)):
                return
            street = street or self._streets[link]
            seen.add(link)
            run.links.append(link)
            run.nodes.append(sum(self._ends[link]) - node)

    def _stubs(self, network: Network) -> Bools:
        """Return which links lie on a short dead end. The last metres of a street's main do not."""
        is_stub, degree = np.zeros(network.link_count, dtype=bool), [len(links) for links in self.links_at]
        depth_m, deepest = np.zeros(network.node_count), {}
        tips = [node for node, count in enumerate(degree) if count == 1]
        for tip in tips:
            link = next((link for link in self.links_at[tip] if not is_stub[link]), None)
            if link is None or (reach_m := depth_m[tip] + network.length_m[link]) >= STUB_M:
                continue
            root = sum(self._ends[link]) - tip
            is_stub[link], degree[tip], degree[root] = True, 0, degree[root] - 1
            if reach_m >= depth_m[root]:
                depth_m[root], deepest[root] = reach_m, link
            if degree[root] == 1:
                tips.append(root)
        for node in (node for node, count in enumerate(degree) if count == 1):
            while (link := deepest.pop(node, None)) is not None:
                is_stub[link], node = False, sum(self._ends[link]) - node
        return is_stub
