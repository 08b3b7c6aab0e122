"""The fourth step: accepting or changing the drafted settings."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from leakloc.api.review import Review
from leakloc.app.forms import Field, Values
from leakloc.app.setup import tuning
from leakloc.app.setup.draft import LISTS, Draft, Entry, entries_of
from leakloc.inference.settings import MeteredDemand, Outlet, Transfer
from leakloc.messages import say
from leakloc.options import declared

_TABLES = {"outlet": Outlet, "transfer": Transfer, "metered_demand": MeteredDemand}
_PICKS = {"valve": "link", "node": "node", "from_node": "node", "to_node": "node"}


@dataclass(frozen=True)
class _Blank:
    """The fields of a setting that can be added."""

    name: str
    key: str
    meter: str = ""  # which it is for, if the draft proposed it
    reason: str = ""

    @property
    def parts(self) -> list[str]:
        if self.key not in _TABLES:
            return ["logger" if self.key == "ignore" else "meter"]
        return [part for part in declared(_TABLES[self.key]) if part != "meter" or not self.meter]


def shown(draft: Draft, found: Review | None, posted: Values, errors: dict[str, str]) -> dict[str, Any]:
    if found is None or (base := draft.base_settings(found.drafted)) is None:
        return {"lines": None}
    wanted = _wanted(draft, entries_of(base))
    reasons = {_token([one.key, one.value]): one for one in found.suggestions}
    lines = [
        {
            "token": (token := _token(entry)),
            "title": _title(entry),
            "is_on": token in posted.get("keep", ()) if errors else entry in wanted,
            "suggestion": reasons.get(token),
            "place": _place(entry, found),
        }
        for entry in _listed(draft, found, entries_of(base))
    ]
    blanks = [(one, _fields(one, found, posted if errors else {}, errors)) for one in _blanks(found, wanted)]
    return {
        "lines": lines,
        "blanks": blanks,
        "unfinished": {one.meter for one, fields in blanks if any(field.value for field in fields.values())},
        "picks": _PICKS,
        "tuning": tuning.shown(draft, base, posted, errors),
    }


def take(draft: Draft, posted: Values) -> dict[str, str]:
    found = draft.review()
    if found is None or (base := draft.base_settings(found.drafted)) is None:
        return {}
    held, new = entries_of(base), []
    errors: dict[str, str] = {}
    for blank in _blanks(found, _wanted(draft, held)):
        typed = {part: "".join(posted.get(f"{blank.name}.{part}", ())).strip() for part in blank.parts}
        is_added = bool(typed.pop("added", ""))
        if any(typed.values()):
            errors |= {f"{blank.name}.{part}": say("app.fill_this_in") for part in typed if not typed[part]}
            item = typed | ({"meter": blank.meter} if blank.meter else {}) | ({"added": True} if is_added else {})
            new.append([blank.key, item if blank.key in _TABLES else typed[blank.parts[0]]])
    if errors := errors or tuning.take(draft, base, posted):
        return errors
    for entry in _listed(draft, found, held):
        if _token(entry) in posted.get("listed", ()):
            draft.choose(entry, _token(entry) in posted.get("keep", ()), entry in held)
    for entry in new:
        draft.choose(entry, True, entry in held)
    return {}


def _token(entry: Entry) -> str:
    return json.dumps(entry, sort_keys=True)


def _wanted(draft: Draft, held: list[Entry]) -> list[Entry]:
    return [one for one in held if one not in draft.choices.removed] + draft.choices.added


def _listed(draft: Draft, found: Review, held: list[Entry]) -> list[Entry]:
    """Return what can be ticked. Loggers without an element are the business of the step before."""
    suggested = [[one.key, one.value] for one in found.suggestions if one.key not in ("transfer", "metered_demand")]
    unplaced = {one.name for one in found.loggers if one.status == "unmapped"}
    unplaced -= {one.name for one in found.loggers if one.element}
    entries = {_token(one): one for one in (*held, *suggested, *draft.choices.added)}
    listed = [one for one in entries.values() if one[0] != "ignore" or one[1] not in unplaced]
    return sorted(listed, key=lambda entry: (entry[0] != "outlet", LISTS.index(entry[0])))


def _title(entry: Entry) -> str:
    key, item = entry
    if not isinstance(item, Mapping):
        return say(f"app.setup.entry.{key}", name=item)
    return say(f"app.setup.entry.{key}" + "_added" * bool(item.get("added")), **item)


def _place(entry: Entry, found: Review) -> tuple[str, str] | None:
    """Return "node" or "link", and the ID to show on the map."""
    item = entry[1]
    if isinstance(item, Mapping):
        return next((kind, item[part]) for part, kind in _PICKS.items() if part in item)
    named = (one for one in found.loggers if one.name == item and one.element and one.kind != "inflow")
    return next((("link" if one.kind == "flow" else "node", one.element) for one in named), None)


def _blanks(found: Review, wanted: list[Entry]) -> list[_Blank]:
    placed = {item["meter"] for _, item in wanted if isinstance(item, Mapping) and "meter" in item}
    proposed = [
        _Blank(f"proposed{number}", one.key, one.value["meter"], one.reason)
        for number, one in enumerate(found.suggestions)
        if isinstance(one.value, Mapping) and one.value.get("meter") not in (None, *placed)
    ]
    return proposed + [_Blank(f"new_{key}", key) for key in LISTS]


def _fields(blank: _Blank, found: Review, posted: Values, errors: Mapping[str, str]) -> dict[str, Field]:
    fields = {}
    for part in blank.parts:
        key, label = f"{blank.name}.{part}", say(f"app.setup.part.{part}")
        fitting = (one for one in found.loggers if blank.key == "ignore" or one.is_flow == (part == "meter"))
        choices = {"": ""} | {one.name: one.name for one in fitting} if part in ("logger", "meter") else {}
        kind: Any = "choice" if choices else "switch" if part == "added" else "text"
        fields[part] = Field(
            key, label, kind, value="".join(posted.get(key, ())), choices=choices, error=errors.get(key, "")
        )
    return fields
