"""A job's options as the terminal and the app offer them, and from what was typed back to their values."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

from leakloc.errors import InputError
from leakloc.messages import say
from leakloc.options.fields import DeclaredOption, Flag, declared, typed_number

_UNIT = re.compile("_(m3h|ms|m|s|h|hours|minutes|percent|m_per_km|per_m)$")


def usual_flag(name: str) -> str:
    return "--" + _UNIT.sub("", name).replace("_", "-")


@dataclass(frozen=True)
class Offer:
    """An option as a front offers it. Within a nested model its name is dotted, as `reading.time_zone`."""

    option: DeclaredOption
    flag: Flag

    @property
    def key(self) -> str:
        return self.option.name.replace(".", "__")

    @property
    def own_name(self) -> str:
        return self.option.name.rpartition(".")[2]

    @property
    def flags(self) -> tuple[str, ...]:
        """Its spellings, the usual one first. What is on unless switched off has a flag that starts with --no."""
        usual = usual_flag(self.own_name)
        return self.flag.names or (usual.replace("--", "--no-") if self.option.default is True else usual,)

    def value(self, typed: Any) -> Any:
        if self.flag.gather:
            return self.flag.gather(typed)
        if self.option.default is True:
            return False
        return typed_number(typed) if self.option.kind in (int, float) else typed


def offers(model: type) -> Iterator[Offer]:
    for option in declared(model).values():
        if option.flag and not is_dataclass(option.kind):
            yield Offer(option, option.flag)
        elif option.flag:
            for inner in offers(option.kind):
                if inner.option.name not in option.flag.without:
                    default = None if option.default is None else inner.option.default
                    nested = replace(inner.option, name=f"{option.name}.{inner.option.name}", default=default)
                    yield Offer(nested, replace(inner.flag, group=option.flag.group))


def given_values(model: type, typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's values from the parameters that were typed, by their keys."""
    values: dict[str, Any] = {}
    for offer in offers(model):
        outer, _, name = offer.option.name.rpartition(".")
        is_emptied = bool(offer.flag.empty) and f"no_{offer.key}" in typed
        if is_emptied and offer.key in typed:
            raise InputError(say("cli.either_or", first=offer.flags[0], second=offer.flag.empty[0]))
        if is_emptied or offer.key in typed:
            section = values.setdefault(outer, {}) if outer else values
            section[name] = () if is_emptied else offer.value(typed[offer.key])
    return values
