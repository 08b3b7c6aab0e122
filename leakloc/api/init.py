"""Set up a district."""

import os
import shutil
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from leakloc.api.job import job
from leakloc.api.options.init import InitOptions
from leakloc.api.results.status import UpdateResult
from leakloc.api.update import calibrate_district, read_overview, update_result
from leakloc.districts.exports import read_exports, within_period
from leakloc.districts.folder import CALIBRATION, DESCRIPTION, Folder, description_text, open_district
from leakloc.districts.following import follow
from leakloc.districts.nights import flows_by_meter, supply_meters
from leakloc.districts.placing import sensors_beside, sheet_frame
from leakloc.districts.readings import Archive
from leakloc.districts.store import LOCK, STORE, has_store, update_lock
from leakloc.errors import InputError
from leakloc.hydraulics.model import ModelSource, load_model
from leakloc.hydraulics.units import WEEK_S
from leakloc.inference.drafting.draft import draft_settings
from leakloc.inference.settings import load_settings, settings_from
from leakloc.measurements.files.sources import Source, open_role
from leakloc.measurements.ids import IdMatcher
from leakloc.measurements.options import DEFAULT_OPTIONS, ReadingOptions
from leakloc.measurements.pipes import street_names
from leakloc.measurements.table import typed_ids
from leakloc.messages import joined, listing, option, say
from leakloc.monitoring.night import night_hours
from leakloc.notes import Notes, Progress, no_progress
from leakloc.reports.common.output import check_destination, save_folder
from leakloc.reports.common.sheets import csv_text
from leakloc.reports.common.siting import note_siting

_MODEL, _SETTINGS, _EXPORTS = "model.inp", "settings.toml", "exports"


@job(InitOptions)
def init(
    district: Folder,
    model: ModelSource,
    readings: Source,
    *,
    name: str | None = None,
    sensors: Source | None = None,
    settings: str | os.PathLike[str] | None = None,
    streets: Source | None = None,
    crs: str | int | None = None,
    inflow: str | Sequence[str] | None = None,
    outflow: str | Sequence[str] | None = None,
    night: str = InitOptions.night,
    cost_per_m3: float | None = None,
    currency: str = "",
    reading: ReadingOptions = DEFAULT_OPTIONS,
    progress: Progress = no_progress,
    lang: str | None = None,
) -> UpdateResult:
    """Set up a district's folder: draft its settings, calibrate on the first week, and follow all the readings.

    Args:
        district: a folder that holds no district yet. The model and the tables are copied into it.
        model: an EPANET file, or a WNTR or EPyT model.
        readings: files, folders or DataFrames of dated pressures, levels and flows.
        name: the district's; by default its folder's.
        sensors: a table that maps loggers to the model's IDs.
        settings: a TOML file of your own, in place of a drafted one.
        streets: a table of `pipe` with `street` or `material`; by default the model's comments or tags.
        crs: the EPSG code of the model's coordinates, which gives the stretches latitudes and longitudes.
        inflow: the meters that flow into the district; by default those that lead from the model's sources.
        outflow: the meters that flow out of it.
        night: the hours in which the minimum night flow is sought.
        cost_per_m3: what lost water costs, in `currency`.
        reading: what the exports leave open, such as their units. But for `start` and `end`, it holds for later ones.
        progress: called with a stage's name, the steps done and the steps in all.
        lang: "en" or "fr", for the messages and the result; by default that of LEAKLOC_LANG, or English.
    """
    folder, notes = Path(district), Notes()
    night_hours(night)
    check_destination(folder)
    _refuse_existing(folder)
    loaded, sheets = load_model(model, notes), open_role(readings, "pressures", reading, notes)
    street_names(loaded.network, streets, notes)
    note_siting(loaded.network, None if crs is None else str(crs), notes)
    sensors = sensors_beside(sheets) if sensors is None else sensors
    exports, archive = within_period(read_exports(sheets, reading, notes), reading, notes), Archive({})
    reading = replace(reading, start=None, end=None)
    archive.add(exports, Notes())
    if not archive.changed:
        raise InputError(say("district.no_readings"))
    first_s = min(first for first, _ in archive.changed.values())
    survey = archive.survey(loaded.network, (first_s, first_s + WEEK_S - 1), sensors, reading, Notes())

    files: dict[str, bytes] = {_MODEL: loaded.data}
    keys = {"name": name or folder.resolve().name, "model": _MODEL, "settings": _SETTINGS, "exports": _EXPORTS}
    if settings is None:
        draft = draft_settings(loaded, survey, notes)
        files[_SETTINGS] = draft.text().encode()
        wanted = settings_from(tomllib.loads(draft.text()), _SETTINGS, folder)
        notes.assume(joined(say("init.drafted", path=str(folder / _SETTINGS)), draft.summary()))
    elif (wanted := load_settings(settings)).tables:
        keys["settings"] = str(Path(settings).resolve())  # its tables are found beside it
    else:
        files[_SETTINGS] = Path(settings).read_bytes()
    for key, source, column in (("sensors", sensors, ["logger", "model_id"]), ("streets", streets, ["pipe", "street"])):
        if source is not None:
            keys[key], content = table_file(key, source, column, reading)
            files[keys[key]] = content
    meters = IdMatcher(flows_by_meter(survey.current), say("boundary.usable_meter"), say("boundary.the_survey"))
    signs = {} if inflow else supply_meters(loaded.network, survey.current, wanted)
    if signs:
        notes.assume(say("init.meters", names=listing(signs)))
    for key, names, sign in (("inflow", inflow, 1), ("outflow", outflow, -1)):
        signs |= {meters.ids[meters.index(one, option(key))]: sign for one in typed_ids(names) or ()}
    inflows, outflows = ([meter for meter in signs if signs[meter] == sign] for sign in (1, -1))
    more = {"inflow": inflows, "outflow": outflows, "night": night, "cost_per_m3": cost_per_m3, "currency": currency}
    files[DESCRIPTION] = description_text({**keys, **more, "crs": crs}, reading).encode()

    made = [level for level in (folder, *folder.parents) if not level.exists()]
    new = [path for one in (*files, _EXPORTS, CALIBRATION, STORE, LOCK) if not (path := folder / one).exists()]
    try:
        (folder / _EXPORTS).mkdir(parents=True, exist_ok=True)
        with update_lock(folder):
            _refuse_existing(folder, files)
            save_folder(folder, {one: content for one, content in files.items() if not (folder / one).exists()})
            opened = open_district(folder)
            outcome = follow(opened, exports, None, calibrate_district, notes, progress)
    except BaseException:
        if not has_store(folder):
            _remove(new, made)
        raise
    return update_result({folder: (outcome, read_overview(opened))})


def _refuse_existing(folder: Path, files: Mapping[str, bytes] | None = None) -> None:
    """Raise if the folder holds a district, or other files of these names. Those of a killed `init` may stay."""
    if has_store(folder):
        raise InputError(say("init.exists", folder=str(folder)))
    for name, content in (files or {}).items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise InputError(say("init.in_the_way", path=str(folder / name)))


def _remove(paths: Sequence[Path], folders: Sequence[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def table_file(key: str, source: Source, columns: list[str], reading: ReadingOptions) -> tuple[str, bytes]:
    """Return the name and the content under which a table is kept in the folder."""
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        return key + Path(source).suffix, Path(source).read_bytes()
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=columns)
    if not isinstance(source, pd.DataFrame):
        source = sheet_frame(open_role(source, "sensors", reading, Notes())[0])
    return f"{key}.csv", csv_text(source).encode()
