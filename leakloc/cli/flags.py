"""From a job's options to Click's parameters."""

from collections.abc import Iterator
from dataclasses import MISSING
from typing import Any

import click

from leakloc.options.offers import Offer


def parameters(offer: Offer) -> Iterator[click.Parameter]:
    default, is_many = offer.option.default, offer.flag.gather is not None
    if offer.option.kind is bool:
        yield click.Option([offer.key, *offer.flags], is_flag=True, default=default and False)
        return
    shown = "" if default == () else default
    usual: dict[str, Any] = (
        {"required": True} if default is MISSING else {"required": False, "default": None if is_many else shown}
    )
    if offer.flag.positional:
        yield click.Argument([offer.key], type=str, nargs=-1 if is_many else 1, **usual)
    else:
        yield click.Option([offer.key, *offer.flags], type=str, multiple=is_many, **usual)
    if offer.flag.empty:
        yield click.Option([f"no_{offer.key}", *offer.flag.empty], is_flag=True, default=False)
