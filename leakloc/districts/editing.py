"""Changing some keys of a TOML file, and nothing else in it: its comments hold the reasons for the rest."""

import tomllib
from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import tomlkit


def revised_toml(text: str, changes: Mapping[str, Any]) -> str:
    """Return the text with these keys. A dictionary changes only its own keys of a section, and None removes a key."""
    document = tomlkit.parse(text)
    _revise(document, tomllib.loads(text), changes)
    return tomlkit.dumps(document)


def _revise(section: MutableMapping[str, Any], held: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        value = list(value) if isinstance(value, tuple) else value
        if value is None:
            section.pop(key, None)
        elif value == held.get(key):
            continue
        elif isinstance(value, Mapping):
            if isinstance(held.get(key), dict):
                _revise(section[key], held[key], value)
            elif given := {name: one for name, one in value.items() if one is not None}:
                section[key] = given
        elif value and isinstance(value, list) and held.get(key) and isinstance(held[key], list):
            _revise_list(section[key], held[key], value)
        else:
            if isinstance(held.get(key), list):  # it may turn from tables into a plain key, which stands elsewhere
                del section[key]
            section[key] = value


def _revise_list(items: Any, held: Sequence[Any], wanted: Sequence[Any]) -> None:
    for position in reversed(range(len(held))):
        if held[position] not in wanted:
            del items[position]
    for item in wanted:
        if item not in held:
            items.append(item if not isinstance(item, Mapping) or not _is_inline(items) else _inline(item))


def _is_inline(items: object) -> bool:
    return isinstance(items, tomlkit.items.Array)


def _inline(keys: Mapping[str, Any]) -> object:
    table = tomlkit.inline_table()
    table.update(keys)
    return table
