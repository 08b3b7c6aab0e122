"""A page's table, and which of its columns a phone or a sheet of paper has room for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from leakloc.messages import translated
from leakloc.reports.common.plain import cell_text
from leakloc.reports.common.sheets import decimals_for, flat

# Widths in letters, at the sizes of page.css: a screen of 400 px, and A4.
_PHONE_LETTERS, _PAPER_LETTERS = 48, 92
_GAP_LETTERS = 1.4
_LONG_WORD = 16  # a longer one may be broken anywhere
_BRIEF_TEXT = 22  # a shorter one stays on one line, except on a phone


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    is_numeric: bool
    shows: str | None  # the kind of element on the map that a cell names

    @property
    def least_letters(self) -> float:
        """Return how narrow the column can be, with its words wrapped."""
        cells = max(map(len, self.cells), default=0)
        if not self.is_numeric:  # a sentence at a word a line is no better than one out of sight
            cells = min(max(_longest_word(self.cells), cells // 3), _LONG_WORD)
        return max(_longest_word([self.title]), cells) + _GAP_LETTERS


@dataclass(frozen=True, eq=False)
class Table:
    """A click on an ID in `link_column`, `node_column` or `stretch_column` shows that element on the page's first map.

    `formats` holds a pattern by column, in the styles of a message: `{:.1f} m`, `{:.0%}`, `{:date}`.

    A phone shows as many of `main_columns` as fit, the most needed first, and the others on request. Without any, it
    shows each row of a wide table as a card.
    """

    data: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    max_rows: int = 200
    link_column: str | None = None
    node_column: str | None = None
    stretch_column: str | None = None
    tick_boxes: bool = False  # on paper, for a list to work through
    main_columns: Sequence[str] = ()

    @cached_property
    def columns(self) -> list[Column]:
        shows = {self.link_column: "link", self.node_column: "node", self.stretch_column: "stretch"}
        return [
            Column(
                translated(title) if isinstance(title, str) else str(title),
                _cell_texts(cells, self.formats.get(title)),
                cells.dtype.kind in "iuf",
                shows.get(title),
            )
            for title, cells in flat(self.data.head(self.max_rows)).items()
        ]

    @cached_property
    def on_phone(self) -> list[str]:
        """Return the titles of the columns that a phone shows side by side."""
        widths = {column.title: column.least_letters for column in self.columns}
        if sum(widths.values()) <= _PHONE_LETTERS:
            return list(widths)
        shown, room = [], float(_PHONE_LETTERS)
        for title in map(translated, self.main_columns):
            if widths.get(title, room + 1) <= room:
                shown.append(title)
                room -= widths[title]
        return shown

    def style_of(self, column: Column, cell: str = "") -> str | None:
        """Return the classes of page.css for a cell, or for the column's heading."""
        classes = {
            "number": column.is_numeric,
            "brief": not column.is_numeric and " " in cell and len(cell) < _BRIEF_TEXT,
            "long": not column.is_numeric and _longest_word([cell]) > _LONG_WORD,
            "spare": column.title not in self.on_phone,
        }
        return " ".join(name for name, applies in classes.items() if applies) or None

    @property
    def paper_scale(self) -> float:
        """Return the share of its size at which the table fits across a sheet."""
        return min(1.0, _PAPER_LETTERS / (sum(column.least_letters for column in self.columns) + 6 * self.tick_boxes))


def _longest_word(texts: Sequence[str]) -> int:
    return max((len(word) for text in texts for word in re.split("[ \n]", text)), default=0)


def _cell_texts(cells: pd.Series, pattern: str | None) -> list[str]:
    if pattern is None and cells.dtype.kind == "f":
        pattern = f"{{:z,.{decimals_for(cells)}f}}"
    return [cell_text(cell, pattern, missing="–") for cell in cells.tolist()]
