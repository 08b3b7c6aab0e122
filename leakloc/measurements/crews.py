"""What crews report from the field, and what listening in vain says about a pipe."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.errors import InputError, did_you_mean
from leakloc.hydraulics.network import Network
from leakloc.measurements.files.sources import Source
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.parsing.words import fold, phrases
from leakloc.measurements.table import Column, Table, read_table, typed_ids
from leakloc.messages import option, say
from leakloc.notes import Notes

Kind = Literal["listened", "found", "repaired", "false_alarm"]
UNLISTED = 0  # in place of a leak's number, for one that the register lacks
MISS_PROBABILITY = 0.3
_MAX_PASSES = 2  # a leak that was missed twice is a quiet one, and a third pass would miss it too

_KINDS: dict[Kind, Sequence[str]] = {
    "listened": phrases("listened, searched, nothing, nothing heard, ecoute, ecoutee, rien, ras, rien entendu"),
    "found": phrases("found, leak found, trouve, trouvee, fuite trouvee, localisee"),
    "repaired": phrases("repaired, repair, fixed, mended, repare, reparee, reparation"),
    "false_alarm": phrases("false alarm, dismissed, fausse alerte, fausse alarme, ecartee"),
}
_COLUMNS = [
    Column("kind", ("what", "kind", "event", "result", "outcome", "constat", "resultat", "evenement"), False),
    Column("date", ("date", "when", "day", "time", "jour"), False),
    Column("pipe", ("pipe", "pipes", "pipe id", "link", "troncon", "troncons", "conduite", "canalisation"), False),
    Column("node", ("node", "junction", "noeud"), False),
    Column("street", ("street*", "road*", "rue*", "voie*", "address", "adresse"), False),
    Column("place", ("place", "where", "lieu"), False),
    Column("leak", ("leak", "leak number", "fuite", "numero de fuite"), False),
    Column("note", ("note", "notes", "cause", "comment*", "remark*", "remarque*", "commentaire*"), False),
]
_PLACES = ("pipe", "node", "street", "place")  # the most exact first


@dataclass(frozen=True, kw_only=True)
class Report:
    """One thing that a crew did. Places are kept by ID, so that they outlive a change of the model."""

    kind: Kind
    time: datetime | None = None
    leak: int | None = None
    place: str = ""  # as the crew wrote it
    pipes: tuple[str, ...] = ()
    node: str = ""
    note: str = ""


class Places:
    """Finds pipes, streets and junctions by name."""

    def __init__(self, network: Network, street_names: Sequence[str]) -> None:
        self._pipes = IdMatcher(network.link_ids, "pipe")
        self._nodes = IdMatcher(network.node_ids, "node")
        self._names = [*dict.fromkeys(filter(None, street_names)), *network.link_ids]
        self._streets: dict[str, list[str]] = defaultdict(list)
        for pipe, street in zip(network.link_ids, street_names, strict=True):
            if fold(street):
                self._streets[fold(street)].append(pipe)

    def pipes(self, names: Iterable[str], where: str) -> tuple[str, ...]:
        """Return the IDs of the pipes named, and of those in the streets named."""
        found: list[str] = []
        for name in names:
            if pipes := self._named(name, where):
                found += pipes
            elif len(parts := _parted(name, ";")) > 1 or len(parts := _parted(name, ",")) > 1:  # an ID may hold a comma
                found += self.pipes(parts, where)
            else:
                raise InputError(
                    say("crew.unknown_place", where=where, name=name, hint=did_you_mean(name, self._names))
                )
        return tuple(dict.fromkeys(found))

    def spot(self, name: str, where: str) -> tuple[tuple[str, ...], str]:
        """Return the pipes of a pipe or a street, or else a node. `node:12` settles an ID that both kinds have."""
        if prefixed := re.fullmatch(r"(?:node|n(?:oe|œ)ud)\s*:(.+)", name, re.IGNORECASE):
            return (), self._nodes.ids[self._nodes.index(prefixed[1], where)]
        if not self._named(name, where) and (node := self._nodes.find(name, where)) is not None:
            return (), self._nodes.ids[node]
        return self.pipes([name], where), ""

    def _named(self, name: str, where: str) -> list[str]:
        pipe = self._pipes.find(name, where)
        return self._streets.get(fold(name), []) if pipe is None else [self._pipes.ids[pipe]]


def _parted(text: str, separator: str) -> list[str]:
    return [part.strip() for part in text.split(separator) if part.strip()]


def leak_number(given: object, where: str) -> int | None:
    """Return the number in a cell or an option; `UNLISTED` for the word "new", and None for a blank."""
    text = "" if given is None else str(given).strip()
    if fold(text) in ("new", "nouvelle"):
        return UNLISTED
    if text and not re.fullmatch(r"[1-9][0-9]{0,8}([.,]0+)?", text):
        raise InputError(say("crew.not_a_leak_number", where=where, text=text))
    return int(re.split("[.,]", text)[0]) if text else None


def read_reports(
    source: Source, places: Places, notes: Notes, options: ReadingOptions = DEFAULT_OPTIONS
) -> list[tuple[Report, str]]:
    """Return a table's reports, each with where it is written. By default they are of listening."""
    what, sheet = say("crew.table"), ("records", "constats", "searched", "ecoute")
    table = read_table(source, _COLUMNS, what=what, sheet=sheet, notes=notes, options=options)
    if not any(map(table.has, (*_PLACES, "kind"))):
        raise InputError(say("crew.no_column", where=table.where))
    columns = {column.key: table.text(column.key) for column in _COLUMNS}
    reports: list[tuple[Report, str]] = []
    for row, time in enumerate(_times(table, options)):
        cells = {key: texts[row].strip() for key, texts in columns.items()}
        where = say("crew.row", where=table.where, row=table.row_number(row))
        kind = _kind(cells["kind"], where) if table.has("kind") else "listened"
        key = next((key for key in _PLACES if cells[key]), "place")
        place, node = cells[key], ""
        if kind == "listened" and (key == "node" or not place):
            raise InputError(say("crew.listened_where", where=where))
        if kind == "listened" or not place:
            pipes = places.pipes([place] if place else [], where)
        else:
            pipes, node = places.spot(f"node:{place}" if key == "node" else place, where)
        leak = leak_number(cells["leak"], where)
        reports.append(
            (Report(kind=kind, time=time, leak=leak, place=place, pipes=pipes, node=node, note=cells["note"]), where)
        )
    return reports


def _kind(text: str, where: str) -> Kind:
    for kind, aliases in _KINDS.items():
        if fold(text) in aliases:
            return kind
    raise InputError(say("crew.unknown_kind", where=where, text=text))


def _times(table: Table, options: ReadingOptions) -> list[datetime | None]:
    if not any(table.text("date")):
        return [None] * len(table)
    times = table.times("date", options=replace(options, logger_time_zone=None))  # crews go by the local clock
    if times.kind != "dated":
        raise InputError(say("crew.not_dates", where=table.where, heading=table.heading("date")))
    return [
        None if np.isnan(second) else pd.Timestamp(int(second), unit="s").to_pydatetime() for second in times.seconds
    ]


def typed_time(given: object, options: ReadingOptions, notes: Notes) -> datetime | None:
    """Return the option `date`, which is read as a table's cell would be."""
    if given is None:
        return None
    try:
        return datetime.fromisoformat(str(given)).replace(tzinfo=None)
    except ValueError:
        frame = pd.DataFrame({"date": [str(given)]})
    try:
        (time,) = _times(read_table(frame, _COLUMNS, notes=notes), options)
    except ValueError:
        time = None
    if time is None:
        raise InputError(say("crew.not_a_date", text=str(given)))
    return time


def silence_likelihood(network: Network, reports: Iterable[Report], miss_probability: float) -> Floats:
    """Return, for a leak on each link, the probability that crews heard nothing in these reports of listening."""
    passes = {(pipe, one.time and one.time.date()) for one in reports for pipe in one.pipes}  # one a day at most
    links = [network.link_index[pipe] for pipe, _ in passes if pipe in network.link_index]
    return miss_probability ** np.minimum(np.bincount(links, minlength=network.link_count), _MAX_PASSES)


def searched_weights(
    network: Network,
    source: Source,
    street_names: Sequence[str],
    miss_probability: float,
    options: ReadingOptions,
    notes: Notes,
) -> Floats:
    """Return the factor on each link's prior, from a table of reports or a list of pipes and streets."""
    places = Places(network, street_names)
    if (names := typed_ids(source)) is not None:
        reports = [Report(kind="listened", pipes=places.pipes(names, option("searched")))]
    else:
        reports = [report for report, _ in read_reports(source, places, notes, options)]
    listened = [one for one in reports if one.kind == "listened"]
    if others := len(reports) - len(listened):
        notes.assume(say("crew.other_rows", count=others))
    weights = silence_likelihood(network, listened, miss_probability)
    lowered = {"count": int((weights < 1).sum()), "length_m": float(network.length_m[weights < 1].sum())}
    notes.assume(say("crew.searched", **lowered, miss=miss_probability))
    return weights
