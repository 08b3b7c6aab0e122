"""The first step: the files, what each is for, and what was read from it."""

from pathlib import PurePosixPath
from typing import Any

from leakloc.api.review import Review
from leakloc.app.forms import Field, Values
from leakloc.app.setup.draft import ROLES, Draft
from leakloc.measurements.parsing.words import fold, role_of
from leakloc.messages import say, translated
from leakloc.reports.check.words import describe_model

# EPANET's binary .net is taken as a model, so that its reader says how to export one.
_BY_SUFFIX = {".inp": "model", ".net": "model", ".toml": "settings"}
_STREETS = {"street", "streets", "rue", "rues", "voies"}


def shown(draft: Draft, found: Review | None, posted: Values, errors: dict[str, str]) -> dict[str, Any]:
    reads = {one.name: one for one in found.files} if found else {}
    rows = [
        {"path": path, "role": role, "name": (name := PurePosixPath(path).name), "read": reads.get(name)}
        for role in ROLES
        for path in draft.values.get(role, ())
    ]
    at_fault = {one.subject for one in found.problems} if found else set()
    return {
        "rows": sorted(rows, key=lambda row: row["name"] not in at_fault),
        "roles": {role: say(f"app.setup.role.{role}") for role in ROLES},
        "drop": Field("dropped", say("app.setup.drop"), "file", say("app.setup.drop_hint"), takes_many=True),
        "facts": [*describe_model(found.model), *map(translated, found.findings[:1])] if found and found.model else [],
    }


def take(draft: Draft, posted: Values) -> dict[str, str]:
    roles = {path: role for role in ROLES for path in draft.values.get(role, ())}
    given = {path: role for path in roles if (role := next(iter(posted.get(f"role.{path}", ())), "")) in ROLES}
    moved = {path: role for path, role in given.items() if role != roles[path]}
    for word in filter(None, posted.get("dropped", ())):
        path = PurePosixPath(draft.workspace.relative(word))
        # A file of the same name is a corrected copy.
        roles = {other: role for other, role in roles.items() if PurePosixPath(other).name != path.name}
        moved[str(path)] = _likely_role(path)
    roles = {path: role for path, role in roles.items() if path not in moved} | moved
    for role in ROLES:
        paths = [path for path in roles if roles[path] == role and path not in posted.get("remove", ())]
        draft.set(role, paths if role == "readings" else paths[-1:])
    return {}


def _likely_role(path: PurePosixPath) -> str:
    if role := _BY_SUFFIX.get(path.suffix.casefold()):
        return role
    if role_of(path.stem) == "sensors":
        return "sensors"
    return "streets" if fold(path.stem) in _STREETS else "readings"
