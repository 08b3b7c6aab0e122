"""The second step: what the exports leave open, such as their units and their clock."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any
from zoneinfo import available_timezones

from leakloc.api.review import Review
from leakloc.app.calls import Call
from leakloc.app.forms import Field, Form, Values
from leakloc.app.setup.draft import Draft
from leakloc.measurements.options import ReadingOptions
from leakloc.measurements.parsing.units import ABOVE_SEA, FLOW, HEAD, LENGTH
from leakloc.messages import say

PREFIX = "reading__"
_UNITS = ("pressure_unit", "level_unit", "flow_unit", "heads")
_CLOCKS = ("day_first", "time_zone", "logger_time_zone", "model_start")
# What decides how a file becomes times and numbers, and so holds for stored readings only if they are read again.
PARSING = tuple(PREFIX + name for name in ("day_first", "time_zone", "logger_time_zone", "decimal", "encoding"))


def shown(draft: Draft, found: Review | None, posted: Values, errors: dict[str, str]) -> dict[str, Any]:
    form = Form("init", posted) if errors else draft.form(PREFIX)
    form.errors = errors
    fields = {one.key.removeprefix(PREFIX): one for one in form.fields() if one.key.startswith(PREFIX)}
    levels = [unit for unit in LENGTH if unit in HEAD and unit != ABOVE_SEA]
    lists = {"pressure_unit": HEAD, "level_unit": levels, "flow_unit": FLOW}
    for name, choices in (lists | dict.fromkeys(("time_zone", "logger_time_zone"), _zones())).items():
        fields[name] = _among(fields[name], choices)
    groups = {
        say("app.setup.units"): [fields.pop(name) for name in _UNITS],
        say("app.setup.clocks"): [fields.pop(name) for name in _CLOCKS],
    }
    return {"groups": groups | {say("app.setup.text_files"): list(fields.values())}}


def take(draft: Draft, posted: Values) -> dict[str, str]:
    form = Form("init", {key: words for key, words in posted.items() if key.startswith(PREFIX)})
    if _checked(draft, form) is None:
        return form.errors
    for one in form.fields():
        if one.key.startswith(PREFIX):
            draft.set(one.key, form.values.get(one.key, []))
    return {}


def reading_options(draft: Draft) -> ReadingOptions:
    call = _checked(draft, draft.form(PREFIX))
    return call.arguments()["reading"] if call else ReadingOptions()


def _checked(draft: Draft, form: Form) -> Call | None:
    return form.checked(draft.workspace, **dict.fromkeys(("district", "model", "readings"), draft.folder), out=None)


def _among(one: Field, choices: Iterable[str]) -> Field:
    listed = {word: word.replace("_", " ") for word in (*choices, one.value) if word}
    return replace(one, kind="choice", choices={"": say("app.automatic")} | listed)


@cache
def _zones() -> list[str]:
    regions = ("Africa/", "America/", "Asia/", "Atlantic/", "Australia/", "Europe/", "Indian/", "Pacific/")
    return ["UTC", *sorted(name for name in available_timezones() if name.startswith(regions))]
