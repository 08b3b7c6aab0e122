"""The valves that a crew can shut: those of the model, and those of the utility's table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Ints
from leakloc.errors import InputError
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.measurements.files.sources import Source
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.parsing.words import fold, phrases
from leakloc.measurements.table import Column, Table, read_table
from leakloc.messages import joined, listing, say
from leakloc.notes import Notes

MIDWAY = -1  # in place of the node beside a valve

_ALIASES = {
    "pipe": "pipe, pipe id, link, link id, main, troncon, conduite, tuyau, canalisation, arc",
    "node": "node, node id, junction, end, near node, noeud, extremite",
    "valve": "valve, valve id, valve number, vanne, numero de vanne, numero vanne, name, nom, id, numero, repere",
    "state": "state, status, condition, etat, statut",
    "kind": "type, kind, nature",
}
_COLUMNS = [Column(key, aliases.split(", "), required=False) for key, aliases in _ALIASES.items()]
_STATES = {
    "usable": phrases("open, opened, ok, good, working, in service, ouvert, ouverte, bon, bonne, en service"),
    "shut": phrases("shut, closed, ferme, fermee"),
    "unusable": phrases(
        "broken, stuck, seized, buried, passing, inoperable, out of service, hs, hors service, casse, cassee, bloque, "
        "bloquee, grippee, enterree, introuvable, non etanche"
    ),
}
_OUTLETS = phrases("hydrant, washout, air, poteau, bouche, pi, bi, purge, vidange, ventouse")  # they shut no main
_TAGS = phrases("valve, vanne")


@dataclass(frozen=True, eq=False)
class Valves:
    names: tuple[str, ...]
    link: Ints
    node: Ints  # the end of the link at which the valve stands, or MIDWAY

    def __len__(self) -> int:
        return len(self.names)


class _Valve(NamedTuple):
    name: str
    link: int
    node: int


def read_valves(network: Network, source: Source | None, notes: Notes) -> Valves:
    """Return the model's valves and the table's, without those that the table says cannot be worked."""
    is_valve = (network.link_kind > LinkKind.PUMP) | np.isin([fold(tag) for tag in network.link_tags], _TAGS)
    found = [_Valve(network.link_ids[link], link, MIDWAY) for link in np.flatnonzero(is_valve).tolist()]
    if source is not None:
        table = read_table(source, _COLUMNS, what=say("valves.table"), sheet=("valves", "vannes"), notes=notes)
        listed, named_links = _listed(network, table, notes)
        found = [valve for valve in found if valve.link not in named_links] + listed
        _refuse_namesakes(found, table)
    links, nodes = (np.array([valve[part] for valve in found], dtype=int) for part in (1, 2))
    return Valves(tuple(valve.name for valve in found), links, nodes)


def with_valves_on(network: Network, valves: Valves, links: Sequence[int]) -> Valves:
    """Return the valves, and one more in the middle of each of these links, which takes the link's ID."""
    names = (*valves.names, *(network.link_ids[link] for link in links))
    return Valves(names, np.append(valves.link, links).astype(int), np.append(valves.node, np.full(len(links), MIDWAY)))


def _listed(network: Network, table: Table, notes: Notes) -> tuple[list[_Valve], set[int]]:
    """Return the table's usable valves, and every link that it names."""
    if not (table.has("pipe") or table.has("node")):
        raise InputError(say("valves.no_column", where=table.where, has=listing(filter(None, table.headings), 12)))
    for key in _ALIASES:
        table.refuse_errors(key)
    links, nodes = IdMatcher(network.link_ids, "pipe"), IdMatcher(network.node_ids, "node")
    usable: dict[tuple[int, int], _Valve] = {}
    named_links: set[int] = set()
    left_out: dict[str, list[str]] = {why: [] for why in ("unknown", "outlet", "unusable", "shut", "twice")}
    cells = zip(*(table.text(key) for key in _ALIASES), strict=True)
    for row, (pipe, end, name, state, kind) in enumerate(cells):
        label = " ".join(name.split()) or (f"{pipe}/{end}" if pipe and end else pipe or end)
        if set(fold(kind).split()) & set(_OUTLETS):
            left_out["outlet"].append(label)
        elif (place := _place(network, table, row, (pipe, end), (links, nodes))) is None:
            left_out["unknown"].append(label or say("read.blank"))
        else:
            named_links.add(place[0])
            if (condition := _state(table, row, state)) == "usable" and place not in usable:
                usable[place] = _Valve(label, *place)
            elif condition != "shut" or network.initially_open[place[0]]:
                left_out["twice" if condition == "usable" else condition].append(label)
    if not named_links:
        example = say("read.example_pipes", theirs=listing(left_out["unknown"], 3), models=listing(network.link_ids, 3))
        raise InputError(joined(say("valves.none_known", where=table.where), example if left_out["unknown"] else None))
    for why, names in left_out.items():
        if names:
            tell = notes.warn if why in ("unknown", "shut") else notes.assume
            tell(say(f"valves.left_out.{why}", where=table.where, names=listing(names)))
    valves = list(usable.values())
    if midway := sum(valve.node == MIDWAY and bool(network.is_pipe[valve.link]) for valve in valves):
        notes.assume(say("valves.midway", where=table.where, count=midway))
    return valves, named_links


def _place(
    network: Network, table: Table, row: int, cells: tuple[str, str], matchers: tuple[IdMatcher, IdMatcher]
) -> tuple[int, int] | None:
    """Return a row's link and node; None if the model lacks it, as a table from a GIS often covers more."""
    pipe, end = cells
    if pipe:
        if (link := matchers[0].find(pipe, table.where)) is None:
            return None
        if not end:
            return link, MIDWAY
        node = matchers[1].find(end, table.where)
        ends = int(network.from_node[link]), int(network.to_node[link])
        if node is None or node not in ends:
            first, second = (network.node_ids[one] for one in ends)
            place = table.place(row, "node")
            raise InputError(say("valves.not_an_end", place=place, node=end, pipe=pipe, first=first, second=second))
        return link, node
    if (node := matchers[1].find(end, table.where)) is None:
        return None
    touching = np.flatnonzero((network.from_node == node) | (network.to_node == node))
    if len(touching) > 2:
        pipes = listing(network.link_ids[link] for link in touching)
        raise InputError(say("valves.which_pipe", place=table.place(row, "node"), node=end, pipes=pipes))
    return (int(touching[0]), node) if len(touching) else None


def _state(table: Table, row: int, text: str) -> str:
    if not fold(text):
        return "usable"
    for state, aliases in _STATES.items():
        if fold(text) in aliases:
            return state
    raise InputError(say("valves.unknown_state", place=table.place(row, "state"), text=text))


def _refuse_namesakes(valves: list[_Valve], table: Table) -> None:
    seen: set[str] = set()
    for valve in valves:
        if valve.name in seen:
            raise InputError(say("valves.name_twice", where=table.where, name=valve.name))
        seen.add(valve.name)
