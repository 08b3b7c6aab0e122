"""The loss in each section of a district, from a night's step test."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.step_test import StepTestOptions
from leakloc.api.results.locate import LocateResult
from leakloc.api.results.plan import PlanResult
from leakloc.api.results.step_test import StepTestResult
from leakloc.api.suspicion import no_zone, opened, suspicion_of
from leakloc.errors import InputError
from leakloc.fieldwork.night import Night, named_valves, read_night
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
    plan: "str | os.PathLike[str] | PlanResult | LocateResult | StepTestResult | None" = None,
    valves: Source | None = None,
    settle_minutes: float = 2.0,
    reading: ReadingOptions = DEFAULT_OPTIONS,
    lang: str | None = None,
) -> StepTestResult:
    """Measure the drops in the night inflow as each section is shut off, and narrow a search zone by them.

    Args:
        flows: a table of times and flows, from an hour before the first closure.
        closures: a table of each section and the time at which it was shut.
        inflow: the columns that flow into the district; not needed if there is only one.
        outflow: the columns that flow out of it.
        plan: the result of `plan` or of `locate`, or its folder. The closures must then name their `valves`.
        valves: a table of those valves, if that result lacks them.
        settle_minutes: how long the flow takes to settle after a valve is moved.
        reading: settles what the tables leave open, such as the unit of flow.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    notes = Notes()
    earlier, files = opened(plan)
    inputs = describe_inputs(flows=flows, closures=closures, plan=files, valves=None if plan is None else valves)
    series = read_series(flows, options=reading, notes=notes)
    meters = pick_meters(series, inflow, outflow, reading, notes)
    flow_m3h = HOUR_S * net_readings(meters)
    if len(flow_m3h) < 2:
        raise InputError(say("step_test.meters_not_together", where=series.where))
    sections = read_closures(closures, flow_m3h.index, reading, notes)
    drops = measure_drops(flow_m3h, sections.closures, 60 * settle_minutes, notes)
    night, earlier_length_m = None, 0.0
    if earlier is None:
        _note_lack_of_plan(sections, valves, notes)
    else:
        night, earlier_length_m = _night(earlier, valves, sections, drops, notes)
        length_m = np.where(np.isnan(sections.length_m) & (night.length_m > 0), night.length_m, sections.length_m)
        sections = replace(sections, length_m=length_m, night_use_m3s=night.night_use_m3s)
    table = _section_table(sections, drops, notes)
    is_reopened = any(closure.reopened is not None for closure in sections.closures[:-1])
    may_overlap = night.sections_overlap if night else sections.has_valves and is_reopened
    return StepTestResult(
        sections=table.assign(leak_probability=night.holds_leak) if night else table,
        remaining_m3h=np.nan if may_overlap else float(drops.flow[-1]),
        remaining_uncertainty_m3h=np.nan if may_overlap else float(drops.margin[-1]),
        readings=drops.readings.rename(columns={"flow": "flow_m3h", "fitted": "fitted_m3h"}).rename_axis("time"),
        **notes.kept(),
        _settle_minutes=settle_minutes,
        _meters=tuple(meter.name for meter in meters),
        _suspicion=night.suspicion if night else None,
        _earlier_length_m=earlier_length_m,
        _inputs=inputs,
    )


def _note_lack_of_plan(sections: Sections, valves: Source | None, notes: Notes) -> None:
    if not sections.has_night_use.any():
        notes.assume(say("step_test.no_night_use"))
    if valves is not None:
        notes.warn(say("step_test.valves_unused"))
    elif sections.has_valves:
        notes.assume(say("step_test.give_the_plan"))


def _night(earlier: Any, valves: Source | None, sections: Sections, drops: Drops, notes: Notes) -> tuple[Night, float]:
    """Return what the test says of an earlier result's leaks, and the length that their zones had."""
    suspicion = suspicion_of(earlier, valves, notes)
    if not suspicion.leaks:
        raise no_zone(earlier)
    meters: tuple[int, ...] = ()
    planned = []
    if isinstance(earlier, PlanResult):
        meters = earlier._request.meters
        # What the plan wrote is the model's use at the planned time, and the crew may have been late.
        off_m3h = np.abs(HOUR_S * sections.night_use_m3s[:, None] - earlier.steps["drop_m3h"].to_numpy(float))
        sections = replace(sections, has_night_use=sections.has_night_use & ~(off_m3h < 0.006).any(axis=1))
        planned = [own["valve"].tolist() for _, own in earlier.valves.groupby("step")]
    if meters:
        notes.assume(say("step_test.planned_meters", names=listing(suspicion.network.link_ids[one] for one in meters)))
    else:
        notes.assume(say("step_test.net_inflow"))
    if not sections.has_night_use.all():
        notes.assume(say("step_test.model_night_use"))
    known, shut = named_valves(suspicion.network, suspicion.valves, sections, planned, notes)
    return read_night(replace(suspicion, valves=known), meters, sections, shut, drops, notes), suspicion.zone_length_m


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
