"""The crew's sheet for the leaks that a district has still to find."""

from collections.abc import Sequence
from dataclasses import replace

from leakloc.districts.overview import Overview
from leakloc.errors import InputError
from leakloc.messages import listing, say
from leakloc.reports.common.output import CREW_SHEET
from leakloc.reports.crew.page import crew_sheet
from leakloc.reports.status.routes import routes


def sheet(district: Overview, leak: int | None = None) -> str:
    """Return the sheet for one leak, or for all, the largest first."""
    sought = district.leaks[district.leaks["leak"].isin(district.stretches)]
    if sought.empty:
        raise InputError(say("sheet.none_sought", name=district.name))
    if leak is not None:
        if leak not in district.stretches:
            raise InputError(say("sheet.not_sought", name=district.name, number=leak, numbers=listing(sought["leak"])))
        sought = sought[sought["leak"] == leak]
    headings = {
        int(one.leak): say("sheet.registered_leak", number=one.leak, flow_m3h=one.flow_m3h, length_m=one.zone_length_m)
        for one in sought.sort_values("flow_m3h", ascending=False, kind="stable").itertuples()
    }
    own = replace(routes(district), by_leak={number: district.stretches[number] for number in sought["leak"]})
    zones = district.zones[district.zones["leak"].isin(headings)].drop_duplicates("pipe")
    return crew_sheet(
        own,
        district.street_names,
        title=say("sheet.title", name=district.name),
        subtitle=say("sheet.readings_until", last=district.last_reading.date()),
        lead=say("sheet.registered_lead", count=len(sought), length_m=zones["length_m"].sum()),
        tone="alert",
        headings=headings,
        identity=f"{district.name} {list(headings)} {len(district.records)}",  # once ticks are recorded, start afresh
        is_registered=True,
    )


def sheets(districts: Sequence[Overview]) -> dict[str, str]:
    """Return a file for each district with a leak to find, numbered by rank if there are several districts."""
    return {
        CREW_SHEET if len(districts) == 1 else CREW_SHEET.replace(".", f"-{rank}."): sheet(district)
        for rank, district in enumerate(districts, start=1)
        if district.stretches
    }
