"""The last step: the district's name, meters and prices, and the job that makes or changes it."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from leakloc.api.review import Review
from leakloc.app.calls import Call
from leakloc.app.forms import Field, Form, Values
from leakloc.app.jobs import Job
from leakloc.app.pages import address
from leakloc.app.setup import units, work
from leakloc.app.setup.draft import ROLES, Draft
from leakloc.app.site import Site
from leakloc.districts.folder import Description
from leakloc.errors import InputError
from leakloc.measurements.parsing.words import fold
from leakloc.messages import number, say
from leakloc.monitoring.night import night_hours
from leakloc.options import declared
from leakloc.options.fields import typed_number

_SEARCH_KEYS = ("zone_probability", "miss_probability")  # which a district has, and `init` leaves at their defaults
_FIRST = ("name", "cost_per_m3", "currency", "night")
_NO_NAMES = ("model", "modele", "network", "reseau")
_SIGNS = {"inflow": 1, "outflow": -1}


def shown(draft: Draft, found: Review | None, posted: Values, errors: dict[str, str]) -> dict[str, Any]:
    values = posted if errors else {"name": [_usual_name(draft)]} | draft.values
    fields = [replace(one, error=errors.get(one.key, "")) for one in _fields(draft, values)]
    marks = {ord("."): number(0.5, "g")[1]}
    fields = [replace(one, value=one.value.translate(marks)) if one.kind == "number" else one for one in fields]
    signs, ways = _signs(draft, found), {"": say("app.setup.meter.inside")}
    ways |= {key: say(f"app.setup.meter.{key}") for key in _SIGNS}
    meters = []
    for name in _meter_names(draft, found):
        usual = next((key for key, sign in _SIGNS.items() if signs.get(name) == sign), "")
        value = "".join(posted.get(f"meter.{name}", ())) if errors else usual
        meters.append(Field(f"meter.{name}", name, "choice", value=value, choices=ways))
    is_due = "yes" * any(key in draft.choices.values for key in units.PARSING)
    again = Field("read_again", say("app.setup.read_again"), "switch", say("app.setup.read_again_hint"), is_due)
    return {
        "fields": fields,
        "meters": meters,
        "has_inflow": 1 in signs.values(),
        "read_again": again,
        "changes": _changed_steps(draft),
    }


def take(draft: Draft, posted: Values) -> dict[str, str]:
    keys = [one.key for one in _fields(draft, {})]
    typed = {key: posted.get(key, ()) for key in keys}
    for job, own in (("init", [key for key in keys if key not in _SEARCH_KEYS]), ("locate", _SEARCH_KEYS)):
        form = Form(job, {key: typed[key] for key in own if key in typed})
        stand_ins = ("district", "model", "readings") if job == "init" else ("model", "pressures")
        if form.checked(draft.workspace, **dict.fromkeys(stand_ins, draft.folder), out=None) is None:
            return form.errors
    if not "".join(typed["name"]).strip() and (draft.district or "start" in posted.get("go", ())):
        return {"name": say("app.fill_this_in")}
    try:
        night_hours("".join(typed["night"]).strip() or Description.night)
    except InputError as error:
        return {"night": error.message}
    for one in _fields(draft, {}):
        draft.set(one.key, [word.replace(",", ".") if one.kind == "number" else word for word in typed[one.key]])
    found = draft.review()
    if names := [name for name in _meter_names(draft, found) if f"meter.{name}" in posted]:
        signs = {name: sign for name in names if (sign := _SIGNS.get("".join(posted[f"meter.{name}"])))}
        draft.choices.meters = None if signs == _own_signs(draft, found) else signs
    return {}


def start(site: Site, draft: Draft, found: Review, posted: Values) -> Job:
    """Start making the district, or changing it and bringing it up to date."""
    if draft.district:
        return _start_changes(site, draft, found, bool(posted.get("read_again")))
    name = draft.values["name"][0]
    folder, form = site.workspace.new_district(name), draft.form("")
    if (text := draft.settings_text(found.drafted)) is not None:
        form.values["settings"] = [draft.write("settings.toml", text)]
    if draft.choices.meters is not None:
        form.values |= {key: [",".join(names)] for key, names in _edge(draft.choices.meters).items()}
    if (call := form.checked(site.workspace, district=folder)) is None:
        raise InputError(next(iter(form.errors.values())))  # type: ignore[arg-type]
    facts = {"call": call, "form": draft.address("finish"), "then": address("districts", folder.name)}
    making = partial(work.make_district, draft, call, folder)
    return site.jobs.start(making, say("app.setup.making", name=name), district=folder.name, **facts)


def _start_changes(site: Site, draft: Draft, found: Review, is_read_again: bool) -> Job:
    assert draft.district
    chosen, folder = draft.choices.values, draft.district.folder
    changes: dict[str, Any] = {role: draft.file(role) for role in ROLES if role in chosen and role != "readings"}
    keys: dict[str, Any] = {role: None for role in ("sensors", "streets") if chosen.get(role) == []}
    for name, option in declared(Description).items():
        if name in chosen and name not in ROLES:
            word = next(iter(chosen[name]), None)
            keys[name] = typed_number(word) if word and option.kind is float else word
    if draft.choices.meters is not None:
        keys |= _edge(draft.choices.meters)
    if any(key.startswith(units.PREFIX) for key in chosen):
        changes["reading"] = units.reading_options(draft)
    if draft.file("settings") is None:
        changes["settings"] = site.workspace.inside(draft.write("settings.toml", found.drafted))
    base = draft.base_settings(found.drafted)
    call = Call("update", {"districts": [folder.name]} | ({"read_again": True} if is_read_again else {}))
    settings = draft.settings_changes(base) if base else {}
    exports = [*(_earlier_exports(site, folder.name) if is_read_again else ()), *draft.files("readings")]
    changing = partial(work.change_district, draft, changes | {"keys": keys}, settings, exports, call)
    facts = {"call": call, "form": draft.address("finish"), "then": address("districts", folder.name)}
    title = say("app.setup.changing", name=draft.values["name"][0])
    return site.jobs.start(changing, title, district=folder.name, **facts)


def _earlier_exports(site: Site, district: str) -> list[Path]:
    """Return the files that the app's updates have given the district, as far as they are still there."""
    words: list[str] = []
    for job in (job for job in site.jobs.all() if job.district == district and job.state == "done" and job.call):
        assert job.call
        if job.call.job == "init":  # any earlier job was of another district of this name
            break
        words += job.call.typed.get("files", []) if job.call.job == "update" else []
    return [path for word in words if (path := site.workspace.inside(word)).is_file()]


def _fields(draft: Draft, values: Values) -> list[Field]:
    own = Form("init", values).fields(without=(*ROLES, *_SIGNS))
    fields = [one for one in own if not one.key.startswith(units.PREFIX)]
    fields.sort(key=lambda one: _FIRST.index(one.key) if one.key in _FIRST else len(_FIRST))
    return fields + (Form("locate", values).fields(*_SEARCH_KEYS) if draft.district else [])


def _usual_name(draft: Draft) -> str:
    model = draft.file("model")
    return model.stem if model and fold(model.stem) not in _NO_NAMES else ""


def _own_signs(draft: Draft, found: Review | None) -> dict[str, int]:
    if draft.district is None:
        return found.supply if found else {}
    return {name: sign for key, sign in _SIGNS.items() for name in getattr(draft.district.description, key)}


def _signs(draft: Draft, found: Review | None) -> dict[str, int]:
    return _own_signs(draft, found) if draft.choices.meters is None else draft.choices.meters


def _meter_names(draft: Draft, found: Review | None) -> list[str]:
    logged = (one.name for one in (found.loggers if found else ()) if one.is_flow)
    return list(dict.fromkeys([*_signs(draft, found), *logged]))


def _edge(signs: dict[str, int]) -> dict[str, list[str]]:
    return {key: [name for name in signs if signs[name] == sign] for key, sign in _SIGNS.items()}


def _changed_steps(draft: Draft) -> list[str]:
    choices = draft.choices
    changed = {role: role in choices.values for role in ROLES}
    changed["settings"] |= bool(choices.added or choices.removed or choices.tuning)
    changed["units"] = any(key.startswith(units.PREFIX) for key in choices.values)
    return [say(f"app.setup.changed.{key}") for key, has_changed in changed.items() if has_changed]
