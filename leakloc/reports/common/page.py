"""A report as one HTML file that works offline. All text is escaped."""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Literal

import jinja2
from matplotlib.figure import Figure

from leakloc.messages import language, say, translated
from leakloc.reports.common.network_map import NetworkMap
from leakloc.reports.common.pictures import chart_pictures, whole_picture
from leakloc.reports.common.tables import Table
from leakloc.version import __version__

__all__ = ["Block", "Bullets", "Chart", "Fact", "Section", "Table", "Tone", "render_page"]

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
    environment.filters["chart_pictures"] = chart_pictures
    environment.filters["image_address"] = lambda figure: whole_picture(figure).address
    environment.globals |= {"say": say, "own_file": _own_file, "leaflet_file": _leaflet_file}
    environment.globals["kind_of"] = lambda block: type(block).__name__
    return environment
