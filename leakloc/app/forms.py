"""From a job's options to the fields of a form, and from what was posted to a `Call`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from leakloc.api.options import options_of
from leakloc.app.calls import Call, Typed
from leakloc.app.workspace import Workspace
from leakloc.errors import InputError
from leakloc.messages import Message, number, quoted, say, speaking, translated
from leakloc.messages.catalogue import ENGLISH, catalogue
from leakloc.options.offers import Offer, offers, usual_flag

Values = Mapping[str, Sequence[str]]  # as a form posts them
Kind = Literal["text", "number", "date", "choice", "switch", "file", "text_or_file"]
_FILE_SUFFIX = ".file"  # of the input that holds the upload of a field which also takes text
_FOLDERS = ("DIR", "RESULT")  # which a screen gives, and no field
_YES, _NO = "yes", "no"


@dataclass(frozen=True)
class Field:
    """What the macro `field` draws. A screen may also make one by hand."""

    key: str
    label: str
    kind: Kind = "text"
    hint: str = ""
    value: str = ""
    placeholder: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)  # labels by value
    files: Sequence[str] = ()  # uploads, by their paths in the folder
    takes_many: bool = False
    is_required: bool = False
    group: str = ""
    error: str = ""


def label_spelling(name: str, value: str | None) -> str:
    """Return an option as a message names it in the app: by its field's label, or by its flag if it has no field."""
    label = _first_said(f"app.field.{name}", f"app.field.reading.{name}")
    if not label:
        return " ".join(filter(None, (usual_flag(name.rpartition(".")[2]), value)))
    value = say("app.no") if value == "False" else value
    return quoted(label if value in (None, "True") else say("common.labelled", label=label, text=value))


class Form:
    """The fields of one job with what was typed in them. Keys are those of `Offer`, such as `reading__start`."""

    def __init__(self, job: str, values: Values | None = None) -> None:
        self.job, self.values = job, {key: list(words) for key, words in (values or {}).items()}
        self.errors: dict[str, str] = {}  # by key; one that is of no field is under ""
        self._offers = {offer.key: offer for offer in offers(options_of(job))}

    def __getitem__(self, key: str) -> Field:
        offer = self._offers[key]
        option, kind, words = offer.option, _kind(offer), self._words(key)
        hint = _first_said(
            *(f"{area}{job}{option.name}" for area in ("app.hint.", "help.") for job in (f"{self.job}.", "")),
            choices=", ".join(option.choices),
        )
        label = _first_said(f"app.field.{self.job}.{option.name}", f"app.field.{option.name}")
        default = option.default if isinstance(option.default, str | int | float) and option.kind is not bool else ""
        choices = {one: _first_said(f"app.choice.{offer.own_name}.{one}") or one for one in option.choices}
        if kind == "choice" and not option.choices:
            choices = {_YES: say("app.yes"), _NO: say("app.no")}
        return Field(
            key=key,
            label=label or hint,
            kind=kind,
            hint=hint if label else "",
            value="" if kind == "file" else " ".join(words) or (str(default) if kind == "choice" else ""),
            placeholder=default if isinstance(default, str) else number(default, "g"),
            choices=({} if default else {"": say("app.automatic")}) | choices if choices else {},
            files=words if kind == "file" else self._words(key + _FILE_SUFFIX),
            takes_many=offer.flag.gather is not None,
            is_required=option.default is MISSING,
            group=say(f"help.group.{offer.flag.group}") if offer.flag.group else say("app.more_options"),
            error=self.errors.get(key, ""),
        )

    def fields(self, *keys: str, without: Iterable[str] = ()) -> list[Field]:
        """Return the fields of these keys, or with none all but those left out. Folders are never offered."""
        others = (key for key, one in self._offers.items() if key not in without and one.flag.metavar not in _FOLDERS)
        return [self[key] for key in keys or others]

    def checked(self, workspace: Workspace, out: Path | None = None, **fixed: object) -> Call | None:
        """Return the call, or None after noting what is wrong. `fixed` are the screen's own values, by key."""
        typed = self._typed()
        for key, value in fixed.items():
            words = [workspace.relative(one) if isinstance(one, Path) else one for one in _several(value)]
            if words:
                typed[key] = words if self._offers[key].flag.gather else words[0]
        for key, offer in self._offers.items():
            try:
                if key in typed:
                    _confine(workspace, offer, _several(typed[key]))
                elif offer.option.default is MISSING:
                    self.errors[key] = say("app.choose_a_file" if _kind(offer) == "file" else "app.fill_this_in")
            except InputError as error:
                self.errors[key] = error.message
        if self.errors:
            return None
        call = Call(self.job, typed, None if out is None else workspace.relative(out))
        try:
            call.arguments()
        except InputError as error:
            self.errors[field_at_fault(call, error.message)] = error.message
            return None
        return call

    def _words(self, key: str) -> list[str]:
        return [word.strip() for word in self.values.get(key, ()) if word.strip()]

    def _typed(self) -> Typed:
        typed: Typed = {}
        for key, offer in self._offers.items():
            words = self._words(key + _FILE_SUFFIX) or self._words(key)
            if offer.flag.empty and self._words(f"no_{key}"):
                typed[f"no_{key}"] = True
            if not words or offer.flag.metavar in _FOLDERS or words == [offer.option.default]:
                continue
            if offer.option.kind is bool:
                typed[key] = words != [_NO] or offer.option.default is not None
            elif offer.flag.gather:
                typed[key] = words if _kind(offer) == "file" else " ".join(words).split()
            else:
                typed[key] = words[-1]
        return typed


def field_at_fault(call: Call, message: Message) -> str:
    """Return the key of the field whose option, file or value a message names; empty if it names none."""
    known = {offer.key: offer for offer in offers(options_of(call.job))}
    named: list[str] = []

    def note(name: str, value: str | None) -> str:
        named.extend(key for key, offer in known.items() if name in (offer.option.name, offer.own_name))
        return name

    with speaking(spelling=note):
        translated(message)
    given = {key: _several(words) for key, words in call.typed.items() if key in known}
    values = list(_plain_values(message))
    by_file = [
        key
        for value in values
        for key, words in given.items()
        if "file" in _kind(known[key]) and any(value in (word, PurePosixPath(word).name) for word in words)
    ]
    by_value = [key for key, words in given.items() if any(word in values for word in words)]
    return next(iter([*(key for key in named if key in given), *by_file, *named, *by_value]), "")


def _plain_values(value: object) -> Iterator[str]:
    if isinstance(value, Message | list | tuple):
        for part in value.values.values() if isinstance(value, Message) else value:
            yield from _plain_values(part)
    elif isinstance(value, str):
        yield value.replace(os.sep, "/")


def _kind(offer: Offer) -> Kind:
    option, metavar = offer.option, offer.flag.metavar
    if option.kind is bool:
        return "choice" if option.default is None else "switch"
    if option.choices and not offer.flag.gather and "," not in metavar:
        return "choice"
    if metavar.startswith("FILE|"):
        return "text_or_file"
    if offer.flag.positional or metavar.startswith(("FILE", "MODEL", *_FOLDERS)):
        return "file"
    return "number" if option.kind in (int, float) else "date" if metavar == "DATE" else "text"


def _confine(workspace: Workspace, offer: Offer, words: Sequence[str]) -> None:
    """Raise if a word that the job may take for a path leads out of the folder."""
    if "file" in _kind(offer) or (offer.option.kind is Any and _kind(offer) == "text"):
        for word in words:
            path = workspace.wholly_inside(word)
            if book := word.rpartition("#")[0]:
                workspace.inside(book)
            if offer.flag.metavar.endswith(".toml"):
                workspace.check_settings(path)


def _several(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _first_said(*codes: str, **values: object) -> str:
    return next((say(code, **values) for code in codes if code in catalogue(ENGLISH).templates), "")
