"""The settings file that `calibrate` and `run` share. The dataclasses are its schema: a field is a key."""

import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from leakloc.errors import InputError, did_you_mean

Quantity = Literal["patterns", "demands", "roughness", "valves", "settings", "offsets"]
Weekday = Literal["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

SettingsSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Outlet:
    """A valve that holds the pressure which a logger at its outlet recorded."""

    valve: str
    logger: str


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """Water that a meter saw pass between two junctions, by a way that the model lacks."""

    from_node: str
    to_node: str
    meter: str


@dataclass(frozen=True, kw_only=True)
class HoldBack:
    since: datetime | None = None
    loggers: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PatternSettings:
    keep: tuple[str, ...] = ()  # categories whose shape is known
    weekend: tuple[Weekday, ...] = ("Saturday", "Sunday")


@dataclass(frozen=True, kw_only=True)
class DemandSettings:
    keep: tuple[str, ...] = ()  # categories whose volume is known
    min_factor: float = 0.1
    max_factor: float = 10.0
    accept_leaks: bool = False  # write those that the fit finds into the model


@dataclass(frozen=True, kw_only=True)
class Billing:
    table: Path
    days: float | None = None  # that the volumes were billed for
    category: str | None = None


@dataclass(frozen=True, kw_only=True)
class Losses:
    flow_m3h: float
    kind: Literal["demand", "leakage"] = "demand"
    exponent: float = 1.0


@dataclass(frozen=True, kw_only=True)
class RoughnessGroup:
    name: str
    pipes: tuple[str, ...] = ()
    min: float | None = None
    max: float | None = None
    keep: bool = False


@dataclass(frozen=True, kw_only=True)
class RoughnessSettings:
    """Bounds are Hazen-Williams C, Darcy-Weisbach millimetres or Manning n."""

    by: Literal["auto", "tag", "diameter"] = "auto"
    table: Path | None = None
    min: float | None = None
    max: float | None = None
    group: tuple[RoughnessGroup, ...] = ()


@dataclass(frozen=True, kw_only=True)
class ValveSettings:
    most: int = 5
    candidates: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()  # links known to be as the model has them, pumps and regulating valves included


@dataclass(frozen=True, kw_only=True)
class Settings:
    fit: tuple[Quantity, ...] = QUANTITIES
    ignore: tuple[str, ...] = ()
    outlet: tuple[Outlet, ...] = ()
    transfer: tuple[Transfer, ...] = ()
    hold_back: HoldBack = HoldBack()
    patterns: PatternSettings = PatternSettings()
    demands: DemandSettings = DemandSettings()
    billing: Billing | None = None
    losses: Losses | None = None
    roughness: RoughnessSettings = RoughnessSettings()
    valves: ValveSettings = ValveSettings()
    where: str = field(default="The settings", compare=False)  # for messages; not a key

    @property
    def tables(self) -> list[Path]:
        return [path for path in (self.billing and self.billing.table, self.roughness.table) if path]


def load_settings(source: SettingsSource | None) -> Settings:
    """From a TOML file, whose tables are found beside it, or from a dictionary with the same keys."""
    if source is None:
        return Settings()
    if isinstance(source, Mapping):
        return settings_from(source, "The settings", Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The settings must be the path of a TOML file or a dictionary, not {type(source).__name__}.")
    path = Path(source)
    return settings_from(read_toml(path), str(path), path.parent)


def settings_from(keys: Mapping[str, Any], where: str, folder: Path) -> Settings:
    settings = replace(_Reader(where, folder).section(Settings, keys, ""), where=where)
    _check_ranges(settings)
    return settings


def quantities(names: str | Iterable[str]) -> tuple[Quantity, ...]:
    """The value of `--fit`."""
    words = [str(word).strip() for word in (names.split(",") if isinstance(names, str) else names)]
    if not any(words):
        raise InputError(f"--fit names nothing. Choose among {', '.join(QUANTITIES)}.")
    return _Reader("--fit", Path()).value(tuple[Quantity, ...], [word for word in words if word], "each item")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:  # Notepad's "ANSI"
        text = data.decode("cp1252", "replace")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, write 0.5 and not 0,5, and use / in paths."
        ) from error


@dataclass(frozen=True)
class _Reader:
    where: str
    folder: Path

    def section(self, schema: Any, given: object, name: str) -> Any:
        if not isinstance(given, Mapping):
            raise self.wrong(name, f"a section, as in [{name}]", given)
        keys = {key.name: key for key in fields(schema) if key.compare}
        place = f" under [{name}]" if name else ""
        for key in given:
            if key not in keys:
                hint = did_you_mean(str(key), keys)
                raise InputError(f"{self.where}: {key!r}{place} is no setting.{hint} The keys are {', '.join(keys)}.")
        for key, spec in keys.items():
            if spec.default is MISSING and key not in given:
                raise InputError(f"{self.where}: the key {key!r} is missing{place}. Add it.")
        kinds = get_type_hints(schema)
        return schema(**{key: self.value(kinds[key], given[key], f"{name}.{key}".lstrip(".")) for key in given})

    def value(self, kind: Any, given: Any, name: str) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            return None if given is None and NoneType in arguments else self.value(arguments[0], given, name)
        if origin is tuple:
            items = given if isinstance(given, list | tuple) else [given]
            return tuple(self.value(arguments[0], item, name) for item in items)
        if origin is Literal:
            if choice := next((word for word in arguments if word.casefold() == str(given).casefold()), None):
                return choice
            raise self.wrong(name, f"one of {', '.join(arguments)}", given, did_you_mean(str(given), arguments))
        return self.section(kind, given, name) if is_dataclass(kind) else self.scalar(kind, given, name)

    def scalar(self, kind: type, given: Any, name: str) -> Any:
        is_number = isinstance(given, int | float) and not isinstance(given, bool)
        if kind is str and (isinstance(given, str) or (is_number and isinstance(given, int))):
            return str(given)
        if kind is float and is_number and 0 < given < math.inf:
            return float(given)
        if kind is int and is_number and isinstance(given, int) and given >= 0:
            return given
        if kind is bool and isinstance(given, bool):
            return given
        if kind is Path and isinstance(given, str | os.PathLike):
            return self.folder / given
        if kind is datetime and (moment := _moment(given)):
            return moment
        wanted = {
            str: "a name in quotes",
            float: "a number above 0",
            int: "a whole number, 0 or more",
            bool: "true or false",
            Path: "a file's path in quotes",
            datetime: "a local date, as in 2024-04-16 or 2024-04-16 06:00:00",
        }
        raise self.wrong(name, wanted[kind], given)

    def wrong(self, name: str, wanted: str, given: object, hint: str = "") -> InputError:
        return InputError(f"{self.where}: {name} must be {wanted}, not {repr(given)[:60]}.{hint}")


def _moment(given: object) -> datetime | None:
    if isinstance(given, str):
        try:
            given = datetime.fromisoformat(given)
        except ValueError:
            return None
    if isinstance(given, datetime):
        return None if given.tzinfo else given
    return datetime.combine(given, time()) if isinstance(given, date) else None


def _check_ranges(settings: Settings) -> None:
    demands, roughness = settings.demands, settings.roughness
    if not settings.fit:
        raise InputError(f"{settings.where}: fit names nothing. Choose among {', '.join(QUANTITIES)}.")
    if not demands.min_factor <= 1 <= demands.max_factor:
        raise InputError(f"{settings.where}: demands.min_factor must be at most 1, and max_factor at least 1.")
    for group in (RoughnessGroup(name="all pipes"), *roughness.group):
        low, high = group.min or roughness.min, group.max or roughness.max
        if low and high and low >= high:
            raise InputError(
                f"{settings.where}: the roughness of {group.name} needs min below max, not {low:g} and {high:g}."
            )
    if settings.losses and not 0.3 <= settings.losses.exponent <= 2.5:
        raise InputError(f"{settings.where}: losses.exponent must lie between 0.3 and 2.5.")
