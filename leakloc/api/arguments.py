"""Checks of numbers that a user gives, so that every command refuses a wrong one in the same words."""

import math
from numbers import Integral, Real

from leakloc.errors import InputError


def checked_number(option: str, value: object, least: float, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{option} must be a number, not {value!r}.")
    if not least <= float(value) <= most:
        bounds = f"between {least:.4g} and {most:.4g}" if math.isfinite(most) else f"at least {least:g}"
        raise InputError(f"{option} must be {bounds}, not {float(value):g}.")
    return float(value)


def checked_whole(option: str, value: object, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral):
        raise InputError(f"{option} must be a whole number, not {value!r}.")
    checked_number(option, value, least, most)
    return int(value)
