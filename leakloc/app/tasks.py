"""The jobs that save a result, and what a district already knows of their options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from leakloc.app.calls import Call
from leakloc.app.register import sensors, standing
from leakloc.app.site import Site
from leakloc.districts.folder import CALIBRATION, District
from leakloc.measurements.options import DEFAULT_OPTIONS, PERIODS

Suggestions = dict[str, str | None]  # by a field's key
_PERIODS = tuple(f"reading__{name}" for name in PERIODS)
_SETTLED = tuple(f"reading__{name}" for name in vars(DEFAULT_OPTIONS) if name not in PERIODS)  # when it was set up
_DESCRIBED = ("sensors", "settings", "streets", "crs")
_WEEK = pd.Timedelta(weeks=1)
_DAYS_SEARCHED, _DAYS_CALIBRATED, _MORE_LOGGERS = 2, 7, 2


@dataclass(frozen=True, kw_only=True)
class Task:
    """Its words are the messages `app.task.NAME`, `app.task.NAME.about` and `app.task.NAME.start`."""

    name: str
    job: str
    first: tuple[str, ...]  # the fields that are not folded away
    tab: str = "plan"
    given: tuple[str, ...] = ()  # by the district, if there is one
    hidden: tuple[str, ...] = ()
    needs_district: bool = True
    starts_from: str | None = None  # the option that takes an earlier result
    sources: tuple[str, ...] = ()  # the commands whose results it takes
    needs_source: bool = True
    suggest: Callable[[Site, District], Suggestions] = lambda site, district: {}
    picks: Mapping[str, str] = field(default_factory=dict)  # what a click on the map gives a field
    example: Mapping[str, str] = field(default_factory=dict)  # the example district's file for a field

    @property
    def saves(self) -> str:
        """The name under which its results are saved."""
        return "place-around" if self.starts_from == "around" else Call(self.job, {}).command

    def fixed(self, district: District | None) -> dict[str, object]:
        if district is None:
            return {}
        calibration = district.folder / CALIBRATION
        known = {"pressures": district.folder, "calibration": calibration if calibration.is_dir() else None}
        return {key: (vars(district.description) | known).get(key) for key in self.given}


def _last_days(site: Site, district: District, days: int) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and the last of the latest days. One that has only just begun does not count."""
    overview = standing(site, district).overview
    first, last = overview.nights.index[0], (overview.last_reading - pd.Timedelta(hours=12)).normalize()
    return max(first, last - pd.Timedelta(days=days - 1)), max(first, last)


def _dates(*days: pd.Timestamp) -> Suggestions:
    return {key: f"{day:%Y-%m-%d}" for key, day in zip(_PERIODS, days, strict=False)}


def search_periods(site: Site, district: District, leak_start: pd.Timestamp = pd.NaT) -> Suggestions:
    """Suggest the latest days, and as their baseline the same weekdays before a leak, or at the calibration."""
    (start, end), now = _last_days(site, district, _DAYS_SEARCHED), standing(site, district)
    if pd.isna(leak_start):
        back = _WEEK * max((start - now.calibrated_on[0].ceil("D")) // _WEEK, 1)
    else:
        back = _WEEK * max((end - leak_start.normalize()) // _WEEK + 1, 1)
    first = now.overview.nights.index[0]
    back = min(back, start - first)  # other weekdays are better than no baseline
    return _dates(start, end, *((start - back, end - back) if end - back < start else ()))


def _calibration_period(site: Site, district: District) -> Suggestions:
    return _dates(*_last_days(site, district, _DAYS_CALIBRATED))


def _as_the_exports(site: Site, district: District) -> Suggestions:
    described = district.description
    words = {True: "yes", False: "no"}
    chosen = {name: value for name, value in vars(described.reading).items() if value != getattr(DEFAULT_OPTIONS, name)}
    table = {"sensors.file": site.workspace.relative(described.sensors) if described.sensors else None}
    return {f"reading__{name}": words.get(value, str(value)) for name, value in chosen.items()} | table


def _present_loggers(site: Site, district: District) -> Suggestions:
    network, present = standing(site, district).overview.model.network, sensors(site, district)
    loggers = list(dict.fromkeys(network.node_ids[one.index] for one in present if one.kind == "pressure"))
    meters = [
        "inflow" if one.kind == "inflow" else (network.link_ids if one.kind == "flow" else network.node_ids)[one.index]
        for one in present
        if one.kind in ("flow", "source", "inflow")
    ]
    return {"keep": ", ".join(loggers), "count": str(len(loggers) + _MORE_LOGGERS), "meters": ", ".join(meters)}


def _own_model(site: Site, district: District) -> Suggestions:
    return {"model": site.workspace.relative(district.description.model)}


_SEARCH_PICKS = {"candidates": "nodes", "candidate_pipes": "links", "searched": "links"}
_AROUND = ("move", "days", "offset_m")
TASKS = {
    task.name: task
    for task in (
        Task(
            name="search",
            job="locate",
            tab="search",
            first=_PERIODS,
            given=("model", "pressures", "calibration"),
            hidden=("flows", "baseline", "baseline_flows", *_DESCRIBED, *_SETTLED),
            suggest=search_periods,
            picks=_SEARCH_PICKS,
        ),
        Task(
            name="search-files",
            job="locate",
            tab="search",
            first=("pressures", "flows", "baseline", "baseline_flows"),
            given=("model", "calibration", "settings", "streets", "crs"),
            suggest=_as_the_exports,
            picks=_SEARCH_PICKS,
            example={"pressures": "pressures.xlsx"},
        ),
        Task(
            name="calibrate",
            job="calibrate",
            tab="search",
            first=_PERIODS[:2],
            given=("model", "pressures"),
            hidden=("flows", *_DESCRIBED, *_SETTLED),
            suggest=_calibration_period,
        ),
        Task(
            name="loggers",
            job="place",
            first=("model", "count", "keep", "candidates"),
            given=("model", "calibration", "settings"),
            hidden=_AROUND,
            needs_district=False,
            suggest=_present_loggers,
            picks={"keep": "nodes", "candidates": "nodes", "meters": "links"},
        ),
        Task(
            name="around",
            job="place",
            first=("count", "move", "days", "candidates"),
            hidden=("model", "meters", "levels", "baseline", "leak_m3h", "settings"),
            starts_from="around",
            sources=("run",),
            picks={"keep": "nodes", "candidates": "nodes"},
        ),
        Task(
            name="step-plan",
            job="plan",
            first=("valves", "assume_valves", "steps", "start"),
            starts_from="result",
            sources=("run", "step-test"),
            picks={"meters": "links", "isolate": "links"},
            example={"valves": "valves.csv"},
        ),
        Task(
            name="step-test",
            job="step_test",
            first=("flows", "closures"),
            starts_from="plan",
            sources=("plan", "run"),
            needs_source=False,
            needs_district=False,
            example={"flows": "step-test.xlsx", "closures": "step-test.xlsx"},
        ),
        Task(
            name="balance", job="balance", first=("volumes",), needs_district=False, example={"volumes": "volumes.xlsx"}
        ),
        Task(
            name="size",
            job="size",
            first=("model", "catalogue", "min_pressure_m", "renew"),
            needs_district=False,
            suggest=_own_model,
            picks={"keep": "links", "renew": "links", "fire_nodes": "nodes"},
        ),
    )
}
