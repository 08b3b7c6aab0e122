"""The choices that steer sizing. No numerical library is imported, so that `--help` can list them."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from leakloc.errors import InputError, did_you_mean
from leakloc.evolution.settings import GeneticSettings

METHODS = ("auto", "genetic", "labye", "milp", "lp", "lpg", "hybrid", "uniform-gradient", "velocity")
SPLITTING_METHODS = ("labye", "lp", "lpg", "hybrid")
LAWS = ("hazen-williams", "darcy-weisbach", "chezy-manning", "lechapt-calmon", "hazen-williams-10.69")
DEFAULT_TIME_LIMIT_S = 60.0
_LAW_NICKNAMES = dict(zip(("h-w", "d-w", "c-m", "l-c"), LAWS, strict=False))
_LAW_NICKNAMES |= {short.replace("-", ""): law for short, law in _LAW_NICKNAMES.items()}
_LAW_NICKNAMES |= {"manning": "chezy-manning", "lechapt": "lechapt-calmon"}


@dataclass(frozen=True, kw_only=True)
class SizingOptions:
    method: str = "auto"
    seed: int = 0
    time_limit_s: float | None = None
    evaluations: int | None = None  # simulations; unlike a time limit, it gives one answer per seed
    min_segment_m: float = 0.0
    one_size: bool = False
    design_velocity_ms: float | None = None
    repeat: bool = False
    gradient_m_per_km: float | None = None
    genetic: GeneticSettings | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            hint = did_you_mean(str(self.method), METHODS) or f" Use one of {', '.join(METHODS)}."
            raise InputError(f"--method: there is no sizing method {self.method!r}.{hint}")
        for option, whole, least in (("--seed", self.seed, 0), ("--evaluations", self.evaluations, 1)):
            if whole is not None and (not isinstance(whole, Integral) or whole < least):
                raise InputError(f"{option} must be a whole number, {least} or more: {whole!r}.")
        require_positive("--time-limit", self.time_limit_s)
        require_positive("--design-velocity", self.design_velocity_ms)
        require_positive("--gradient", self.gradient_m_per_km)
        require_positive("--min-segment", self.min_segment_m, or_zero=True)

    @property
    def seconds(self) -> float:
        return self.time_limit_s or (math.inf if self.evaluations else DEFAULT_TIME_LIMIT_S)

    def unused(self) -> list[str]:
        """The options that were given and that the method has no use for."""
        users = {
            "--min-segment": (self.min_segment_m, SPLITTING_METHODS),
            "--design-velocity": (self.design_velocity_ms, ("velocity", "lp", "lpg", "hybrid")),
            "--repeat": (self.repeat, ("velocity",)),
            "--gradient": (self.gradient_m_per_km, ("uniform-gradient",)),
            "the genetic settings": (self.genetic and self.genetic.given(), ("genetic",)),
        }
        return [option for option, (given, methods) in users.items() if given and self.method not in methods]


def require_number(option: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{option} must be a finite number: {value!r}.")


def require_positive(option: str, value: float | None, *, or_zero: bool = False) -> None:
    require_number(option, value)
    if value is not None and (value < 0 or (value == 0 and not or_zero)):
        raise InputError(f"{option} must be {'0 or more' if or_zero else 'more than 0'}: {value:g}.")


def law_named(name: str) -> str:
    plain = "-".join(str(name).casefold().replace("_", " ").split())
    if (law := _LAW_NICKNAMES.get(plain, plain)) not in LAWS:
        hint = did_you_mean(plain, LAWS) or f" Use one of {', '.join(LAWS)}."
        raise InputError(f"--headloss: there is no formula {name!r}.{hint}")
    return law
