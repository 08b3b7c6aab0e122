"""Which heading of a plain table is which of the columns wanted."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from leakloc.measurements.parsing.units import split_heading
from leakloc.measurements.parsing.words import fold, phrases

# Words that say whose figure a column gives, and not which figure.
_OWNERS = phrases(
    "pipe, pipes, node, nodes, nodal, junction, logger, sensor, conduite, conduites, tuyau, canalisation, troncon, "
    "noeud, noeuds, capteur, enregistreur, rohr, knoten, tuberia, nodo, nudo, tubo, condotta, buis, leiding, knoop, "
    "the, of, at, de, du, des, la, le, au, en, del, della, di, van"
)


@dataclass(frozen=True)
class Column:
    """Aliases ignore case, accents, punctuation and units. Earlier ones win, and a final `*` allows more words.

    A column with `claims` takes every free heading for which that holds.
    """

    key: str
    aliases: Sequence[str] = ()
    required: bool = True
    claims: Callable[[str], object] | None = None


@dataclass
class Matches:
    positions: dict[str, int] = field(default_factory=dict)  # a kind's further columns are `key#2` and so on
    guessed: dict[int, str] = field(default_factory=dict)  # by position, the alias that a heading abbreviates
    rivals: dict[int, str] = field(default_factory=dict)  # by position, the key that another heading won


def fits(folded: str, alias: str) -> bool:
    wanted = fold(alias)
    return folded.replace(" ", "") == wanted.replace(" ", "") or (
        alias.endswith("*") and folded.startswith(wanted + " ")
    )


def match_columns(headings: list[str], columns: Sequence[Column]) -> Matches:
    parts = [split_heading(heading) for heading in headings]
    names = [
        (fold(heading), fold(part.name), fold(re.sub(r"[(\[].*", "", part.name, flags=re.DOTALL)))
        for heading, part in zip(headings, parts, strict=True)
    ]
    # Where a size is given in both systems, the metric column is the exact one.
    order = [at for at in sorted(range(len(headings)), key=lambda at: parts[at].unit in ("in", "ft")) if names[at][0]]
    aliases = {column.key: (*column.aliases, column.key) for column in columns if not column.claims}
    exact = {fold(alias).replace(" ", "") for own in aliases.values() for alias in own}
    unknown = {at for at in order if exact.isdisjoint(name.replace(" ", "") for name in names[at])}
    found = Matches()

    def is_plain(at: int, alias: str) -> bool:
        return at not in unknown and any(fits(name, alias.rstrip("*")) for name in names[at])

    def is_reworded(at: int, alias: str) -> bool:
        return at in unknown and _rewords(names[at][2], fold(alias))

    def free() -> list[int]:
        return [at for at in order if at not in found.positions.values()]

    for key, own in aliases.items():
        tests = (is_plain, is_reworded)
        left = free()
        fitting = [(at, alias) for alias in own for test in tests for at in left if test(at, alias)]
        if fitting:
            at, alias = fitting[0]
            found.positions[key] = at
            found.rivals |= {other: key for other, _ in fitting}
            if not is_plain(at, alias) and not set(fold(alias).split()) <= set(names[at][2].split()):
                found.guessed[at] = fold(alias)
    for column in columns:
        claimed = sorted(at for at in free() if column.claims and column.claims(headings[at]))
        found.positions |= {f"{column.key}#{n}" if n > 1 else column.key: at for n, at in enumerate(claimed, 1)}
    for key, own in aliases.items():
        longer = (at for alias in own for at in free() if any(fits(name, alias) for name in names[at]))
        if key not in found.positions and (first := next(longer, None)) is not None:
            found.positions[key] = first
    return found


def _rewords(name: str, alias: str) -> bool:
    """Return whether a heading has the alias's words in any order, shortened or plural, beside words such as `pipe`."""
    wanted = [word for word in alias.split() if word not in _OWNERS]
    written = [word for word in name.split() if word not in _OWNERS]
    if not wanted or len(wanted) != len(written) or any(word in _OWNERS and len(word) > 3 for word in alias.split()):
        return False
    return all(any(_shortens(word, full) for word in written) for full in wanted)


def _shortens(word: str, full: str) -> bool:
    return word == full or (len(word) > 2 and (full.startswith(word) or word == f"{full}s"))
