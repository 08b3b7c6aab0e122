"""A saved result as its screen shows it: the report's own words, map and tables. This runs in the reading process."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import leakloc
from leakloc.api.results.base import NotSavedError
from leakloc.app.workspace import NotFoundError
from leakloc.messages import say
from leakloc.reports.common.figures import png_bytes
from leakloc.reports.common.network_map import NetworkMap
from leakloc.reports.common.page import Chart, Outline, Section, outline_of
from leakloc.reports.common.routes import Routes
from leakloc.reports.run import words


@dataclass(frozen=True)
class Picture:
    """Stands for a chart, which is drawn only when the browser asks for it."""

    number: int
    caption: str


@dataclass(frozen=True)
class Search:
    """What the screen of a leak search shows beyond its report's first lines."""

    has_zone: bool
    causes: list[tuple[str, float, str]]  # a sentence, its probability, and that in words
    advice: list[str]
    routes: Routes


@dataclass(frozen=True)
class View:
    outline: Outline
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    maps: list[tuple[str, NetworkMap]] = field(default_factory=list)  # each with its section's heading
    search: Search | None = None
    charts: list[Chart] = field(default_factory=list)


def view(folder: Path, digest: str, lang: str) -> View:
    return replace(_whole_view(folder, digest, lang), charts=[])


def picture(folder: Path, digest: str, lang: str, number: int) -> bytes:
    if not 0 <= number < len(charts := _whole_view(folder, digest, lang).charts):
        raise NotFoundError(say("app.no_page"))
    return png_bytes(charts[number].figure)


@lru_cache(maxsize=4)
def _whole_view(folder: Path, digest: str, lang: str) -> View:
    result = leakloc.load(folder, lang)
    notes = result.warnings, result.assumptions
    try:
        outline = outline_of(result._report_files)
    except NotSavedError:  # an earlier leakloc saved less
        outline = None
    if outline is None:
        return View(Outline("", "", result.summary().splitlines(), "neutral", [], []), *notes)
    maps = [(one.heading, block) for one in outline.sections for block in one.blocks if isinstance(block, NetworkMap)]
    charts: list[Chart] = []

    def lightened(block: Any) -> Any:
        if not isinstance(block, Chart):
            return block
        charts.append(block)
        return Picture(len(charts) - 1, block.caption)

    sections = [
        Section(section.heading, [lightened(block) for block in section.blocks if not isinstance(block, NetworkMap)])
        for section in outline.sections
    ]
    search = _search(result) if isinstance(result, leakloc.LocateResult) else None
    return View(replace(outline, sections=[one for one in sections if one.blocks]), *notes, maps, search, charts)


def _search(result: "leakloc.LocateResult") -> Search:
    findings = result._findings
    return Search(
        has_zone=bool(findings.outcome.leaks),
        causes=[
            (words.cause_sentence(findings, one), one.probability, words.percent_text(one.probability))
            for one in findings.outcome.causes
        ],
        advice=[*words.smallest_leak_sentences(findings), *words.advice_sentences(findings)],
        routes=findings.routes,
    )
