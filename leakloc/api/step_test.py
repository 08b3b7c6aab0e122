"""The loss in each section of a district, from a night's step test."""

from collections.abc import Sequence

import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.step_test import StepTestOptions
from leakloc.api.results.step_test import StepTestResult
from leakloc.errors import InputError
from leakloc.hydraulics.units import HOUR_S
from leakloc.measurements.files.sources import Source
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.series import read_series
from leakloc.messages import listing, say
from leakloc.monitoring.closures import Sections, read_closures
from leakloc.monitoring.meters import net_readings, pick_meters
from leakloc.monitoring.step_test import Drops, measure_drops
from leakloc.notes import Notes
from leakloc.reports.common.output import describe_inputs


@job(StepTestOptions)
def step_test(
    flows: Source,
    closures: Source,
    *,
    inflow: str | Sequence[str] | None = None,
    outflow: str | Sequence[str] | None = None,
    settle_minutes: float = 2.0,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    lang: str | None = None,
) -> StepTestResult:
    """Measure the drop in the night inflow as each section is shut off.

    Args:
        flows: a table of times and flows, from an hour before the first closure.
        closures: a table of each section and the time at which it was shut.
        inflow: the columns that flow into the district; not needed if there is only one.
        outflow: the columns that flow out of it.
        settle_minutes: how long the flow takes to settle after a valve is moved.
        reading: settles what the tables leave open, such as the unit of flow.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    notes = Notes()
    inputs = describe_inputs(flows=flows, closures=closures)
    series = read_series(flows, options=reading, notes=notes)
    meters = pick_meters(series, inflow, outflow, reading, notes)
    flow_m3h = HOUR_S * net_readings(meters)
    if len(flow_m3h) < 2:
        raise InputError(say("step_test.meters_not_together", where=series.where))
    sections = read_closures(closures, flow_m3h.index, reading, notes)
    drops = measure_drops(flow_m3h, sections.closures, 60 * settle_minutes, notes)
    table = _section_table(sections, drops, notes)
    return StepTestResult(
        sections=table,
        remaining_m3h=float(drops.flow[-1]),
        remaining_uncertainty_m3h=float(drops.margin[-1]),
        readings=drops.readings.rename(columns={"flow": "flow_m3h", "fitted": "fitted_m3h"}).rename_axis("time"),
        **notes.kept(),
        _settle_minutes=settle_minutes,
        _meters=tuple(meter.name for meter in meters),
        _inputs=inputs,
    )


def _section_table(sections: Sections, drops: Drops, notes: Notes) -> pd.DataFrame:
    drop_m3h, margin_m3h = drops.flow[:-1], drops.margin[:-1]
    loss_m3h = drop_m3h - HOUR_S * sections.night_use_m3s
    table = pd.DataFrame(
        {
            "section": [closure.section for closure in sections.closures],
            "shut": [closure.shut for closure in sections.closures],
            "drop_m3h": drop_m3h,
            "night_use_m3h": HOUR_S * sections.night_use_m3s,
            "loss_m3h": loss_m3h,
            "uncertainty_m3h": margin_m3h,
            "length_m": sections.length_m,
            "loss_m3h_km": 1000 * loss_m3h / sections.length_m,
            "significant": loss_m3h > margin_m3h + 1e-9,
        }
    )
    if len(rose := table["section"][drop_m3h < -margin_m3h - 1e-9]):
        notes.warn(say("step_test.inflow_rose_on_shutting", names=listing(rose)))
    if len(short := table["section"][(loss_m3h < -margin_m3h - 1e-9) & (drop_m3h >= -margin_m3h)]):
        notes.warn(say("step_test.fell_by_less_than_use", names=listing(short)))
    return table
