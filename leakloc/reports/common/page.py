"""A report as one HTML file that works offline. All text is escaped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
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
) -> str:
    """Return the page. The first paragraph of `lead` is the answer. Sections without blocks are left out."""
    return (
        environment()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            lead=[lead] if isinstance(lead, str) else lead,
            tone=tone,
            facts=facts,
            sections=[section for section in sections if section.blocks],
            assumptions=assumptions,
            warnings=warnings,
            has_map=any(isinstance(block, NetworkMap) for section in sections for block in section.blocks),
            version=__version__,
            language=language(),
        )
    )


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
