"""A search zone as stretches of street between crossings, in the order to walk them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.fieldwork.crossings import STUB_M, Crossings, Run
from leakloc.fieldwork.walking import walking_order
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network

_MAX_GAP_M = 30.0  # of pipe outside the zone, which a crew listens across without stopping
_ORDERED_AT_ONCE = 150  # some days' work; the order of more would take long to find


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Part of a zone that a crew listens to in one go. Nodes and links are indices into the network."""

    pipes: tuple[int, ...]  # the zone's, with the short branches; each of the zone's pipes is in one stretch
    route: tuple[int, ...]  # the links from start to end, with any valves and short gaps
    nodes: tuple[int, ...]  # along the route
    street: str  # or nothing, as for the next three
    start_street: str  # another street that meets this one at the start
    end_street: str
    material: str  # of most of its length
    diameter_m: float  # of most of its length
    length_m: float  # of `pipes`
    chance: float  # the sum over `pipes`
    walk_m: float  # along the pipes from the end of the stretch before; NaN if none lead here

    @property
    def start(self) -> int:
        return self.nodes[0]

    @property
    def end(self) -> int:
        return self.nodes[-1]


@dataclass
class _Piece:
    run: Run
    pipes: list[int] = field(default_factory=list)


def stretches(
    network: Network,
    pipes: Sequence[int] | Ints,
    chances: Sequence[float] | Floats,
    streets: Sequence[str] | None = None,
    materials: Sequence[str] | None = None,
) -> list[Stretch]:
    """Return a zone's stretches in walking order. `chances` go with `pipes`; streets and materials are per link."""
    streets, materials = (names or [""] * network.link_count for names in (streets, materials))
    chance = np.bincount(np.asarray(pipes, dtype=int), chances, network.link_count).astype(float)
    crossings, zone = Crossings(network, streets), dict.fromkeys(map(int, pipes))
    pieces = [piece for run in crossings.runs(list(zone)) for piece in _pieces(network, run, zone)]
    found = []
    for piece, walk_m in _in_order(network, _without_fragments(network, crossings, pieces), chance):
        own, run = piece.pipes, piece.run
        street = _commonest(network, [*run.links], streets) or _commonest(network, own, streets)
        start_street, end_street = (
            next((streets[link] for link in crossings.links_at[node] if streets[link] not in ("", street)), "")
            for node in (run.nodes[0], run.nodes[-1])
        )
        sizes, size_of = np.unique(network.diameter_m[own], return_inverse=True)
        stretch = Stretch(
            pipes=tuple(own),
            route=tuple(run.links),
            nodes=tuple(run.nodes),
            street=street,
            start_street=start_street,
            end_street=end_street,
            material=_commonest(network, own, materials),
            diameter_m=float(sizes[np.bincount(size_of, network.length_m[own]).argmax()]),
            length_m=float(network.length_m[own].sum()),
            chance=float(chance[own].sum()),
            walk_m=walk_m,
        )
        found.append(stretch)
    return found


def _commonest(network: Network, links: Sequence[int], names: Sequence[str]) -> str:
    lengths_m: dict[str, float] = defaultdict(float)
    for link in links:
        if names[link]:
            lengths_m[names[link]] += network.length_m[link]
    return max(lengths_m, key=lengths_m.__getitem__, default="")


def _pieces(network: Network, run: Run, zone: dict[int, None]) -> Iterator[_Piece]:
    """Yield the parts of a run that are in the zone, parted where a long way between them is not."""
    inside = np.flatnonzero([link in zone for link in run.links])
    along_m = np.concatenate([[0.0], np.cumsum(network.length_m[run.links])])
    gaps_m = along_m[inside[1:]] - along_m[inside[:-1] + 1]
    for part in np.split(inside, np.flatnonzero(gaps_m > _MAX_GAP_M) + 1):
        first, last = part[0], part[-1] + 1
        yield _Piece(Run(run.links[first:last], run.nodes[first : last + 1]), [run.links[at] for at in part])


def _without_fragments(network: Network, crossings: Crossings, pieces: list[_Piece]) -> list[_Piece]:
    """Join each very short piece, such as a hydrant's lead or the metre between two tees, to a longer one nearby."""
    lengths_m = [network.length_m[piece.run.links].sum() for piece in pieces]
    kept: list[_Piece] = []
    host_at: dict[int, _Piece] = {}
    for index in np.argsort(np.negative(lengths_m), kind="stable"):
        piece = pieces[index]
        near = _nodes_near(network, crossings, piece.run.nodes) if lengths_m[index] < STUB_M else []
        if host := next((host_at[node] for node in near if node in host_at), None):
            host.pipes += piece.pipes
            continue
        kept.append(piece)
        for node in piece.run.nodes:
            host_at.setdefault(node, piece)
    return kept


def _nodes_near(network: Network, crossings: Crossings, nodes: list[int]) -> list[int]:
    """Return the nodes within a stub's length of these, nearest first."""
    reach_m, queue = dict.fromkeys(nodes, 0.0), list(nodes)
    for node in queue:
        for link in crossings.links_at[node]:
            other = int(network.from_node[link] + network.to_node[link]) - node
            if (further_m := reach_m[node] + network.length_m[link]) < reach_m.get(other, STUB_M):
                reach_m[other] = further_m
                queue.append(other)
    return sorted(reach_m, key=reach_m.__getitem__)


def _in_order(network: Network, pieces: list[_Piece], chance: Floats) -> Iterator[tuple[_Piece, float]]:
    """Yield the pieces, each turned the way that it is walked, with the walk that leads to it."""
    graph, reached = PipeGraph(network), None

    def length_m(piece: _Piece) -> float:
        return float(network.length_m[list({*piece.pipes, *piece.run.links})].sum())

    pieces = sorted(pieces, key=lambda piece: -chance[piece.pipes].sum() / max(length_m(piece), 1e-6))
    for first in range(0, len(pieces), _ORDERED_AT_ONCE):
        batch = pieces[first : first + _ORDERED_AT_ONCE]
        ends = [piece.run.nodes[at] for piece in batch for at in (0, -1)]
        starts = [*ends, ends[0] if reached is None else reached]
        widest_m = 2 * graph.distances_m(starts[:1])[0, starts].max() + 1
        apart_m = graph.distances_m(starts, widest_m)[:, ends]
        order = walking_order(
            np.array([chance[piece.pipes].sum() for piece in batch]),
            np.array([length_m(piece) for piece in batch]),
            np.array([_centre(network, piece.run, chance) for piece in batch]),
            np.nan_to_num(apart_m[:-1], posinf=apart_m[np.isfinite(apart_m)].max() + network.length_m.sum()),
        )
        for end, left_by in zip(order, [-1, *(order[:-1] ^ 1)], strict=True):
            piece, way = batch[end // 2], -1 if end % 2 else 1
            walk_m = 0.0 if reached is None else float(apart_m[left_by, end])
            reached = ends[end ^ 1]
            run = Run(piece.run.links[::way], piece.run.nodes[::way])
            in_turn = [link for link in run.links if link in piece.pipes]
            yield _Piece(run, list(dict.fromkeys(in_turn + piece.pipes))), walk_m if np.isfinite(walk_m) else np.nan


def _centre(network: Network, run: Run, chance: Floats) -> float:
    """Return where along the run its chance lies on average, as a share of its length."""
    lengths_m, chances = network.length_m[run.links], chance[run.links]
    if not (lengths_m.sum() and chances.sum()):
        return 0.5
    return float((np.cumsum(lengths_m) - lengths_m / 2) @ chances / chances.sum() / lengths_m.sum())
