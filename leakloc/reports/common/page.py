"""A report as one HTML file that works offline. All text is escaped."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from leakloc.messages import language, say, translated
from leakloc.reports.common.figures import png_bytes
from leakloc.reports.common.network_map import NetworkMap
from leakloc.reports.common.plain import cell_text
from leakloc.reports.common.sheets import decimals_for, flat
from leakloc.version import __version__

Tone = Literal["alert", "good", "caution", "neutral"]
_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    hint: str = ""


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Chart:
    figure: Figure
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A click on an ID in `link_column`, `node_column` or `stretch_column` shows that element on the page's first map.

    `formats` holds a pattern by column, in the styles of a message: `{:.1f} m`, `{:.0%}`, `{:date}`.
    """

    data: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    max_rows: int = 200
    link_column: str | None = None
    node_column: str | None = None
    stretch_column: str | None = None
    tick_boxes: bool = False  # on paper, for a list to work through

    def columns(self) -> list[dict[str, Any]]:
        shows = {self.link_column: "link", self.node_column: "node", self.stretch_column: "stretch"}
        return [
            {
                "title": title,
                "numeric": cells.dtype.kind in "iuf",
                "shows": shows.get(title),
                "cells": _cell_texts(cells, self.formats.get(title)),
            }
            for title, cells in flat(self.data.head(self.max_rows)).items()
        ]


Block = str | Bullets | Table | Chart | NetworkMap


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Outline:
    """What a report holds, for a front that lays it out in its own way."""

    title: str
    subtitle: str
    lead: Sequence[str]
    tone: Tone
    facts: Sequence[Fact]
    sections: Sequence[Section]


class _Outlined(BaseException):
    pass


_is_outlining: ContextVar[bool] = ContextVar("is_outlining", default=False)


def outline_of(write: Callable[[], object]) -> Outline | None:
    """Return the outline of the first page that `write` makes. It is stopped there, before anything is drawn."""
    earlier = _is_outlining.set(True)
    try:
        write()
    except _Outlined as stop:
        return stop.args[0]
    finally:
        _is_outlining.reset(earlier)
    return None


def render_page(
    *,
    title: str,
    subtitle: str = "",
    lead: str | Sequence[str] = (),
    tone: Tone = "neutral",
    facts: Sequence[Fact] = (),
    sections: Sequence[Section] = (),
    assumptions: Sequence[str] = (),
    warnings: Sequence[str] = (),
    crs: str | None = None,
) -> str:
    """Return the page. The first paragraph of `lead` is the answer. Sections without blocks are left out.

    `crs` is the coordinate system of all its maps.
    """
    if crs:
        sections = [replace(section, blocks=[_sited(block, crs) for block in section.blocks]) for section in sections]
    if _is_outlining.get():
        paragraphs = [lead] if isinstance(lead, str) else lead
        raise _Outlined(Outline(title, subtitle, paragraphs, tone, facts, [one for one in sections if one.blocks]))
    maps = [block for section in sections for block in section.blocks if isinstance(block, NetworkMap)]
    template = environment().get_template("page.html")
    return template.render(
        title=title,
        subtitle=subtitle,
        lead=[lead] if isinstance(lead, str) else lead,
        tone=tone,
        facts=facts,
        sections=[section for section in sections if section.blocks],
        assumptions=assumptions,
        warnings=warnings,
        has_map=bool(maps),
        has_background=any(drawing.positions.mercator for drawing in maps),
        version=__version__,
        language=language(),
    )


def _sited(block: Block, crs: str) -> Block:
    return replace(block, crs=crs) if isinstance(block, NetworkMap) else block


def _cell_texts(cells: pd.Series, pattern: str | None) -> list[str]:
    if pattern is None and cells.dtype.kind == "f":
        pattern = f"{{:z,.{decimals_for(cells)}f}}"
    return [cell_text(cell, pattern, missing="–") for cell in cells.tolist()]


def _image_address(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()


def _own_file(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def _leaflet_file(name: str) -> str:
    """Return Leaflet's own file, less its pointers to images and source maps that the page does not hold."""
    path = metadata.distribution("XStatic-Leaflet").locate_file(f"xstatic/pkg/leaflet/data/{name}")
    text = Path(str(path)).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=.*|background-image: url\(images/[^)]*\);", "", text)


@cache
def environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        finalize=translated,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["image_address"] = _image_address
    environment.globals |= {"say": say, "own_file": _own_file, "leaflet_file": _leaflet_file}
    environment.globals["kind_of"] = lambda block: type(block).__name__
    return environment
