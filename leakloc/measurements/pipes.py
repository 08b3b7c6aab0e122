"""What a utility knows of its pipes besides the model: their streets, materials and past bursts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.network import Network
from leakloc.measurements.files.sources import Source
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.parsing.words import fold, phrases
from leakloc.measurements.table import Column, Table, read_table
from leakloc.messages import joined, listing, say
from leakloc.notes import Notes

_PIPE = Column(
    "pipe", ("pipe", "pipe id", "link", "link id", "conduite", "troncon", "tuyau", "canalisation", "model id", "id")
)
_STREET = Column("street", ("street*", "road*", "rue*", "nom de rue", "voie*", "address", "adresse", "name", "nom"))
_MATERIAL = Column("material", ("material*", "pipe material", "materiau*", "matiere"), required=False)
_MATERIALS = phrases(
    "ac, amiante ciment, asbestos cement, acier, steel, beton, concrete, ci, cast iron, di, ductile iron, fonte, "
    "fonte ductile, fonte grise, fd, fg, pe, pe80, pe100, pehd, pebd, hdpe, mdpe, polyethylene, pvc, upvc, pvc u, grp"
)
_BURSTS = Column(
    "bursts", ("bursts", "breaks", "repairs", "leaks", "count", "casses", "fuites", "ruptures", "nombre*"), False
)
_WEIGHT = Column("weight", ("weight", "poids", "ponderation"), required=False)


def street_names(network: Network, source: Source | None, notes: Notes) -> tuple[str, ...]:
    """Return each link's name in the table, or else its comment in the model, or else its tag."""
    return _per_link(network, source, "street", notes)


def pipe_materials(network: Network, source: Source | None) -> tuple[str, ...]:
    """Return each link's material in the table of streets, or else its comment or its tag if that names one."""
    return _per_link(network, source, "material", Notes())  # reading the streets tells what there is to tell


def _per_link(network: Network, source: Source | None, key: str, notes: Notes) -> tuple[str, ...]:
    written = set(filter(None, (*network.link_comments, *network.link_tags)))
    fitting = {text for text in written if (fold(text) in _MATERIALS) == (key == "material")}
    names = [
        comment if comment in fitting else tag if tag in fitting else ""
        for comment, tag in zip(network.link_comments, network.link_tags, strict=True)
    ]
    if source is not None:
        table = _street_table(_framed(source, "street"), notes)
        for link, name in zip(_links(network, table, notes), table.text(key), strict=True):
            if link >= 0 and name:
                names[link] = " ".join(name.split())
    return tuple(names)


def _street_table(source: Source, notes: Notes) -> Table:
    """Return the table, which needs streets unless it gives materials."""
    what, sheet = say("read.streets"), ("streets", "rues")
    try:
        return read_table(source, [_PIPE, _STREET, _MATERIAL], what=what, sheet=sheet, notes=notes)
    except InputError as error:
        try:
            return read_table(source, [_PIPE, replace(_MATERIAL, required=True)], what=what, sheet=sheet, notes=notes)
        except InputError:
            raise error from None


def burst_weights(network: Network, source: Source, notes: Notes) -> Floats:
    """Return how much likelier than usual each link is to leak, from counts of bursts, a list or weights."""
    columns, what = [_PIPE, _BURSTS, _WEIGHT], say("read.bursts")
    table = read_table(_framed(source, "bursts"), columns, what=what, sheet=("bursts", "casses"), notes=notes)
    links = _links(network, table, notes)
    key = "weight" if table.has("weight") else "bursts"
    values = table.numbers(key, blank=1.0 if key == "weight" or not table.has(key) else 0.0)
    if len(wrong := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(say("read.negative", place=table.place(wrong[0], key), value=values[wrong[0]]))
    links, values = links[links >= 0], values[links >= 0]
    if key == "weight":
        weights = np.ones(network.link_count)
        weights[links] = values
        notes.assume(say("read.pipe_weights", where=table.where))
        return weights
    bursts = np.bincount(links, values, network.link_count)
    total = float(bursts.sum())
    if table.has(key):
        notes.assume(say("read.bursts_by_column", count=total, where=table.where, heading=table.heading(key)))
    else:
        notes.assume(say("read.bursts_by_row", count=total, where=table.where))
    # The mean of a Poisson rate whose prior is the network's own, held with the weight of one burst.
    return (1 + bursts) / (1 + bursts.sum() * network.length_m / max(network.length_m.sum(), 1e-9))


def _framed(source: Source, heading: str) -> Source:
    if isinstance(source, Mapping | pd.Series):
        return pd.DataFrame(list(source.items()), columns=["pipe", heading])
    return source


def _links(network: Network, table: Table, notes: Notes) -> Ints:
    """Return each row's link, or -1. Such tables come from a GIS, and often cover more than the model does."""
    matcher, names = IdMatcher(network.link_ids, "pipe"), table.text("pipe")
    found = [matcher.find(name, table.where) for name in names]
    blank = say("read.blank")
    unknown = list(dict.fromkeys(name or blank for name, link in zip(names, found, strict=True) if link is None))
    if all(link is None for link in found):
        problem = say("read.no_known_pipe", where=table.where, heading=table.heading("pipe"))
        example = say("read.example_pipes", theirs=listing(unknown, 3), models=listing(network.link_ids, 3))
        raise InputError(joined(problem, example if names else None))
    if unknown:
        notes.warn(say("read.unknown_pipes", where=table.where, names=listing(unknown)))
    return np.array([-1 if link is None else link for link in found], dtype=int)
