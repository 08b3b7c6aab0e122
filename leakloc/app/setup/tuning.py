"""The settings that steer a calibration, as fields made from the settings' own model."""

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, is_dataclass
from pathlib import Path
from typing import Any

from leakloc.app.forms import Field, Values
from leakloc.app.setup.draft import Draft
from leakloc.errors import InputError
from leakloc.inference.settings import Settings, settings_from
from leakloc.messages import number, say
from leakloc.options import DeclaredOption, declared
from leakloc.options.fields import typed_number

_SECTIONS = ("patterns", "demands", "billing", "losses", "roughness", "valves", "hold_back")


@dataclass(frozen=True)
class _Key:
    section: str  # blank at the top of the file
    option: DeclaredOption

    @property
    def name(self) -> str:
        return f"{self.section}.{self.option.name}".lstrip(".")

    @property
    def is_list(self) -> bool:
        return isinstance(self.option.default, tuple)

    def held(self, base: Settings) -> Any:
        holder = getattr(base, self.section) if self.section else base
        value = getattr(holder, self.option.name, self.usual)
        if isinstance(value, tuple):
            return list(value)
        return value if value is None or isinstance(value, int | float) else str(value)

    @property
    def usual(self) -> Any:
        return None if self.option.default is MISSING else self.option.default

    def chosen(self, draft: Draft, base: Settings) -> Any:
        changes = draft.choices.tuning.get(self.section, {}) if self.section else draft.choices.tuning
        return None if changes is None else changes.get(self.option.name, self.held(base))


def _keys() -> Iterator[_Key]:
    sections = declared(Settings)
    yield _Key("", sections["fit"])
    for section in _SECTIONS:
        # Groups of pipes are given by a table.
        yield from (
            _Key(section, one) for one in declared(sections[section].kind).values() if not is_dataclass(one.kind)
        )


def shown(
    draft: Draft, base: Settings, posted: Values, errors: dict[str, str]
) -> dict[str, list[tuple[Field, list[str]]]]:
    """Return each section's fields, and for a list of choices those that are ticked."""
    sections: dict[str, list[tuple[Field, list[str]]]] = {}
    for key in _keys():
        option, name = key.option, f"tuning.{key.name}"
        words = list(posted.get(name, ())) if errors else _words(draft, key, key.chosen(draft, base))
        kind: Any = {bool: "switch", Path: "file", int: "number", float: "number"}.get(option.kind, "text")
        one = Field(
            name,
            say(f"app.setup.key.{key.name}"),
            "choice" if option.choices else kind,
            value="" if kind == "file" else ", ".join(words),
            files=words if kind == "file" else (),
            choices={choice: say(f"app.setup.choice.{choice}") for choice in option.choices},
            takes_many=key.is_list and bool(option.choices),
            error=errors.get(name, ""),
        )
        sections.setdefault(say(f"app.setup.section.{key.section or 'fit'}"), []).append((one, words))
    return sections


def take(draft: Draft, base: Settings, posted: Values) -> dict[str, str]:
    if "tuning" not in posted:
        return {}
    changes: dict[str, Any] = {}
    for section in ("", *_SECTIONS):
        keys = [key for key in _keys() if key.section == section]
        typed = {key.option.name: _value(draft, key, posted.get(f"tuning.{key.name}", ())) for key in keys}
        differing = {key.option.name: typed[key.option.name] for key in keys if _differs(key, typed, base)}
        if not differing:
            continue
        needed = [key.option.name for key in keys if key.option.default is MISSING]
        if needed and needed[0] in differing and typed[needed[0]] is None:
            changes[section] = None
            continue
        given = {name: value for name, value in typed.items() if value is not None}
        try:
            settings_from({section: given} if section else given, say("settings.name"), Path())
        except InputError as error:
            complaint = error.message.values.get("complaint", error.message)
            named = [key.name for key in keys if key.name == complaint.values.get("name")]
            return {f"tuning.{named[0] if named else f'{section}.{next(iter(differing))}'.lstrip('.')}": complaint}
        changes |= {section: differing} if section else differing
    draft.choices.tuning = changes
    return {}


def _differs(key: _Key, typed: dict[str, Any], base: Settings) -> bool:
    value, held = typed[key.option.name], key.held(base)
    if key.is_list:
        return sorted(value) != sorted(held)
    return bool((key.usual if value is None else value) != held)


def _words(draft: Draft, key: _Key, value: Any) -> list[str]:
    if value is None or value is False:
        return [str(key.usual)] if key.option.choices else []
    if key.option.kind is Path:
        return [draft.workspace.relative(value)]
    if isinstance(value, list):
        return value
    return ["yes" if value is True else number(value, ".10g") if isinstance(value, int | float) else value]


def _value(draft: Draft, key: _Key, posted: Any) -> Any:
    words, kind = [word.strip() for word in posted if word.strip()], key.option.kind
    if key.is_list:
        return [part.strip() for word in words for part in word.split(",") if part.strip()]
    if kind is bool:
        return bool(words)
    if not words:
        return None
    if kind is Path:
        return str(draft.workspace.wholly_inside(words[-1]))
    return typed_number(words[-1]) if kind in (int, float) else words[-1]
