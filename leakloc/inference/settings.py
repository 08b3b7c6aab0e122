"""The settings file, which every job that sets a model against loggers takes. A field is a key."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import field
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, SkipValidation, StrictBool

from leakloc.errors import InputError
from leakloc.messages import say
from leakloc.options import Name, Number, OneOf, Positive, Several, Whole, WrongValueError, options_model, validated
from leakloc.options.files import NearbyPath, read_toml

Quantity = Literal["patterns", "demands", "roughness", "valves", "settings", "offsets"]
Weekday = Literal["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

SettingsSource = str | os.PathLike[str] | Mapping[str, Any]


def _local_time(given: object) -> datetime:
    if isinstance(given, str):
        with suppress(ValueError):
            given = datetime.fromisoformat(given)
    if not isinstance(given, date) or getattr(given, "tzinfo", None):
        raise WrongValueError(say("options.a_local_time"))
    return given if isinstance(given, datetime) else datetime.combine(given, time())


def _local_end(given: object) -> datetime:
    """Return the time, or the last second of a date that is given alone."""
    moment = _local_time(given)
    has_clock = isinstance(given, datetime) or ":" in str(given)
    return moment if has_clock else datetime.combine(moment, time(23, 59, 59))


_LocalTime = Annotated[datetime, BeforeValidator(_local_time)]
Quantities = Annotated[Several[Annotated[Quantity, OneOf(QUANTITIES)]], Field(min_length=1)]


@options_model
class Outlet:
    """A valve that holds the pressure which a logger at its outlet recorded."""

    valve: Name
    logger: Name


@options_model
class Transfer:
    """Water that a meter saw pass between two junctions, by a way that the model lacks."""

    from_node: Name
    to_node: Name
    meter: Name


@options_model
class MeteredDemand:
    """Water that a meter saw leave at a junction: a customer's, or an export."""

    node: Name
    meter: Name
    added: StrictBool = False  # to the model's demand there, which it otherwise replaces


@options_model
class LeaveOut:
    """Readings that are not to be used, from one time to another, both included."""

    start: _LocalTime
    end: Annotated[datetime, BeforeValidator(_local_end)]
    loggers: Several[Name] = ()  # by default all

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise InputError(say("span.crossed", start=self.start, end=self.end))


@options_model
class HoldBack:
    since: _LocalTime | None = None
    loggers: Several[Name] = ()


@options_model
class PatternSettings:
    keep: Several[Name] = ()  # categories whose shape is known
    weekend: Several[Annotated[Weekday, OneOf(WEEKDAYS)]] = ("Saturday", "Sunday")


@options_model
class DemandSettings:
    keep: Several[Name] = ()  # categories whose volume is known
    min_factor: Annotated[Positive, Field(le=1)] = 0.1
    max_factor: Annotated[Number, Field(ge=1)] = 10.0
    accept_leaks: StrictBool = False  # write those that the fit finds into the model


@options_model
class Billing:
    table: NearbyPath
    days: Positive | None = None  # that the volumes were billed for
    category: Name | None = None


@options_model
class Losses:
    flow_m3h: Positive
    kind: Annotated[Literal["demand", "leakage"], OneOf(("demand", "leakage"))] = "demand"
    exponent: Annotated[Number, Field(ge=0.3, le=2.5)] = 1.0


@options_model
class RoughnessGroup:
    name: Name
    pipes: Several[Name] = ()
    min: Positive | None = None
    max: Positive | None = None
    keep: StrictBool = False


@options_model
class RoughnessSettings:
    """Bounds are Hazen-Williams C, Darcy-Weisbach millimetres or Manning n."""

    by: Annotated[Literal["auto", "tag", "diameter"], OneOf(("auto", "tag", "diameter"))] = "auto"
    table: NearbyPath | None = None
    min: Positive | None = None
    max: Positive | None = None
    group: Several[RoughnessGroup] = ()

    def __post_init__(self) -> None:
        for name, low, high in [("", None, None), *((one.name, one.min, one.max) for one in self.group)]:
            low, high = low or self.min, high or self.max
            if low and high and low >= high:
                code = "settings.group_bounds_crossed" if name else "settings.bounds_crossed"
                raise InputError(say(code, name=name, low=low, high=high))


@options_model
class ValveSettings:
    most: Annotated[Whole, Field(ge=0)] = 5
    candidates: Several[Name] = ()
    keep: Several[Name] = ()  # links known to be as the model has them, pumps and regulating valves included


@options_model
class _SettingsFile:
    fit: Quantities = QUANTITIES
    ignore: Several[Name] = ()
    reversed: Several[Name] = ()  # meters that count against the direction of their link
    outlet: Several[Outlet] = ()
    transfer: Several[Transfer] = ()
    metered_demand: Several[MeteredDemand] = ()
    leave_out: Several[LeaveOut] = ()
    hold_back: HoldBack = HoldBack()
    patterns: PatternSettings = PatternSettings()
    demands: DemandSettings = DemandSettings()
    billing: Billing | None = None
    losses: Losses | None = None
    roughness: RoughnessSettings = RoughnessSettings()
    valves: ValveSettings = ValveSettings()


@options_model
class Settings(_SettingsFile):
    where: SkipValidation[str] = field(default_factory=lambda: say("settings.name"), compare=False)  # for messages
    emptied: tuple[str, ...] = field(default=(), compare=False)  # keys given as [], which no calibration fills in

    @property
    def tables(self) -> list[Path]:
        return [path for path in (self.billing and self.billing.table, self.roughness.table) if path]


def load_settings(source: SettingsSource | None) -> Settings:
    """Return the settings in a TOML file, whose tables are found beside it, or in a dictionary with the same keys."""
    if source is None or isinstance(source, Mapping):
        return settings_from(source or {}, say("settings.name"), Path())
    path = Path(source)
    return settings_from(read_toml(path), str(path), path.parent)


def settings_from(keys: Mapping[str, Any], where: str, folder: Path) -> Settings:
    emptied = tuple(key for key, value in keys.items() if isinstance(value, list | tuple) and not value)
    return Settings(**vars(validated(_SettingsFile, keys, where, folder)), where=where, emptied=emptied)
