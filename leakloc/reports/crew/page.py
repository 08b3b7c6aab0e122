"""`crew.html`: each zone's map and its stretches to tick off, in one small file that works offline."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from leakloc.messages import joined, language, listing, say
from leakloc.notes import Notes
from leakloc.reports.common.page import Tone, environment
from leakloc.reports.common.positions import place
from leakloc.reports.common.routes import Routes, stretch_name
from leakloc.reports.common.siting import degrees_text, note_siting
from leakloc.reports.crew.sketch import WIDTH, Sketch, sketch
from leakloc.version import __version__

# The length of column that two sheets of A4 leave for stretches, by the number of maps. The sizes are in crew.css.
_PAPER_MM = {1: 610, 2: 580, 3: 460, 4: 330}
_LINE_MM, _TICKS_MM, _QR_CODE_MM = 3.6, 6.0, 22.0
_HEADINGS = ("date", "kind", "pipes", "street", "leak", "note")


@dataclass(frozen=True)
class _Item:
    label: str
    name: str
    details: str
    fittings: str
    place: str  # the start's latitude and longitude, or nothing
    row: dict[str, Any]  # what the saved table says of it

    @property
    def destination(self) -> str:
        return self.place.replace(" ", "")

    @property
    def geo_address(self) -> str:
        """Return the address that opens a phone's own map, through no server. Android needs `q` to drop a pin."""
        return f"geo:{self.destination}?q={self.destination}"

    @property
    def height_mm(self) -> float:
        """Return about how high it is on paper, in a wide typeface."""
        letters = 30 if self.place else 42  # of a line in bold
        texts = ((self.name, letters), (self.details, 1.2 * letters), (self.fittings, 1.35 * letters))
        lines = sum(math.ceil(len(text) / width) for text, width in texts)
        return max(_LINE_MM * lines + _TICKS_MM, _QR_CODE_MM * bool(self.place))

    @property
    def qr_code(self) -> str:
        import segno

        return segno.make_qr(self.geo_address).png_data_uri(scale=6, border=4)


@dataclass(frozen=True)
class _Zone:
    heading: str
    sketch: Sketch
    items: list[_Item]
    printed: int  # how many of the items
    left_out: str  # what the others come to


def crew_sheet(
    routes: Routes,
    streets: Sequence[str],
    *,
    title: str,
    subtitle: str,
    lead: str,
    tone: Tone,
    headings: Mapping[int, str],
    identity: str,
    is_registered: bool = False,
) -> str:
    """Return the sheet for the leaks in `headings`, in that order.

    A browser keeps the ticks under the stretches and `identity`, which must be the same in every language.
    `is_registered` says that the leaks' numbers are those of a district's register.
    """
    rows = {leak: own for leak in headings if (own := [row for row in routes.rows if row["leak"] == leak])}
    items = {leak: [_item(routes, row, is_registered=is_registered) for row in own] for leak, own in rows.items()}
    zones = []
    if rows:
        positions = place(routes.network, routes.crs)
        for leak, printed in zip(rows, _printed_counts(list(items.values())), strict=True):
            drawing = sketch(routes, leak, printed or len(rows[leak]), positions, streets)
            zones.append(_Zone(headings[leak], drawing, items[leak], printed, _left_out(rows[leak][printed:])))
    pipes = [item.row["pipes"] for zone in zones for item in zone.items]
    note_siting(routes.network, routes.crs if zones else None, notes := Notes())
    script = {
        "key": "leakloc-crew-1-" + hashlib.sha256(repr((identity, pipes)).encode()).hexdigest()[:16],
        "rows": [item.row for zone in zones for item in zone.items],
        "headings": [(key, say(f"sheet.column.{key}")) for key in _HEADINGS if key != "leak" or is_registered],
        "kinds": {kind: say(f"sheet.kind.{kind}") for kind in ("listened", "found")},
        "separator": say("format.csv_separator"),
        "file": say("sheet.file_name"),
        "progress": say("sheet.progress", done="{0}", total="{1}"),
    }
    template = environment().get_template("crew.html")
    return template.render(
        title=title,
        subtitle=subtitle,
        lead=lead,
        tone=tone,
        zones=zones,
        warnings=notes.kept()["warnings"],
        has_places=any(item.place for zone in zones for item in zone.items),
        has_crs=routes.crs is not None,
        script=script,
        width=WIDTH,
        version=__version__,
        language=language(),
    )


def _printed_counts(zones: Sequence[Sequence[_Item]]) -> list[int]:
    """Return how many of each zone's stretches go on paper. The first few zones take turns until it is full."""
    printed, counts = zones[: len(_PAPER_MM)], [0] * len(zones)
    room_mm = float(_PAPER_MM[len(printed)])
    for rank in range(max(map(len, printed))):
        for zone, items in enumerate(printed):
            if rank < len(items):
                room_mm -= items[rank].height_mm
                counts[zone] += room_mm >= 0 or not rank
    return counts


def _item(routes: Routes, row: Mapping[str, Any], *, is_registered: bool) -> _Item:
    size = say("stretch.size", length_m=row["length_m"], diameter_mm=row["diameter_mm"])
    chance = None if math.isnan(row["probability"]) else say("stretch.chance", percent=100 * row["probability"])
    fittings = [
        say(f"sheet.{kind}", count=len(row[kind]), names=listing(row[kind], 4))
        for kind in ("valves", "hydrants")
        if row[kind]
    ]
    latitude, longitude = row["from_latitude"], row["from_longitude"]
    return _Item(
        label=routes.label(row["leak"], row["stretch"]),
        name=stretch_name(routes.network, routes.by_leak[row["leak"]][row["stretch"] - 1]),
        details=joined(size, row["material"], chance, separator=", "),
        fittings=joined(*fittings),
        place="" if math.isnan(latitude) else degrees_text(latitude, longitude),
        row={"pipes": row["pipes"], "street": row["street"]} | ({"leak": row["leak"]} if is_registered else {}),
    )


def _left_out(rows: Sequence[Mapping[str, Any]]) -> str:
    return say("sheet.further", count=len(rows), length_m=sum(row["length_m"] for row in rows)) if rows else ""
