"""What a user can say about readings that their files leave open."""

import codecs
from datetime import date, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, SkipValidation

from leakloc.errors import InputError, did_you_mean
from leakloc.measurements.parsing.units import FLOW, HEAD, LENGTH, find_unit
from leakloc.messages import listing, option, say
from leakloc.options import Flag, OneOf, WrongValueError, options_model


def _unit_among(family: dict[str, float]) -> AfterValidator:
    def unit(word: str | None) -> str | None:
        if word is not None and find_unit(word) not in family:
            raise WrongValueError(say("options.one_of", names=listing(family, len(family))))
        return word and find_unit(word)

    return AfterValidator(unit)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise WrongValueError(say("options.a_time_zone"), did_you_mean(name, sorted(available_timezones()))) from None
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise WrongValueError(say("options.an_encoding")) from None
    return name


_TimeZone = Annotated[str, AfterValidator(_time_zone), Flag("ZONE")]
Moment = Annotated[str | date | None, SkipValidation()]  # read with the tables' order of day and month
BASELINE_PERIOD = ("baseline_start", "baseline_end")
PERIODS = ("start", "end", *BASELINE_PERIOD)


@options_model
class ReadingOptions:
    """Settles what a table of readings does not state. A unit written in the table wins over the one given here.

    Attributes:
        pressure_unit: of pressures (m, bar, kPa, psi, ft); by default the model's.
        level_unit: of tank levels and reservoir heads (m, cm, ft); by default the model's.
        flow_unit: of flows (L/s, m3/h, m3/d, gpm, ...); by default the model's.
        heads: whether the junctions' columns hold heads, not pressures.
        day_first: whether 03/04/2024 is the 3rd of April; by default found from the dates.
        decimal: the decimal mark; by default found from the numbers.
        encoding: of text files; by default UTF-8, UTF-16 or Windows-1252, whichever they are.
        time_zone: the network's, such as "Europe/Paris". Times that carry a zone are converted to it.
        logger_time_zone: of times that carry none, such as "UTC", if it is not the network's.
        model_start: the model's time 0, as a date and time or a weekday and time ("Sunday 06:00").
        column_order: whether columns without headings follow the model's node order or the order typed.
        start: the first date, or date and time, of the readings to use; by default the table's first.
        end: the last. A date alone includes its whole day.
        baseline_start: the same for the baseline, which is cut from the readings unless it has tables of its own.
        baseline_end: the baseline's last date, or date and time.
    """

    pressure_unit: Annotated[str | None, _unit_among(HEAD), Flag("UNIT")] = None
    level_unit: Annotated[str | None, _unit_among(LENGTH), Flag("UNIT")] = None
    flow_unit: Annotated[str | None, _unit_among(FLOW), Flag("UNIT")] = None
    heads: Annotated[bool, Flag()] = False
    day_first: Annotated[bool | None, Flag(names=("--day-first/--month-first",))] = None
    decimal: Annotated[Literal[".", ","] | None, OneOf((".", ",")), Flag("MARK")] = None
    encoding: Annotated[str, AfterValidator(_encoding), Flag("NAME")] | None = None
    time_zone: _TimeZone | None = None
    logger_time_zone: _TimeZone | None = None
    model_start: Annotated[str | datetime | None, SkipValidation(), Flag("TIME")] = None  # read with the model's clock
    column_order: Annotated[Literal["model", "typed"], OneOf(("model", "typed")), Flag("model|typed")] = "model"
    start: Annotated[Moment, Flag("DATE", names=("--from",))] = None
    end: Annotated[Moment, Flag("DATE", names=("--to",))] = None
    baseline_start: Annotated[Moment, Flag("DATE", names=("--baseline-from",))] = None
    baseline_end: Annotated[Moment, Flag("DATE", names=("--baseline-to",))] = None

    def __post_init__(self) -> None:
        if self.logger_time_zone and not self.time_zone:
            raise InputError(say("options.logger_zone_alone"))


DEFAULT_OPTIONS = ReadingOptions()


def refuse_periods(options: ReadingOptions, names: tuple[str, ...] = PERIODS) -> None:
    """Raise if a period is chosen for a district, whose options hold for every later export too."""
    if given := [option(name) for name in names if getattr(options, name)]:
        raise InputError(say("district.no_periods", names=listing(given)))
