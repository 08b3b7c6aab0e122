"""What happened, in plain words, and the check that would confirm each cause."""

from collections.abc import Callable

import pandas as pd

from leakloc.inference.cause import Cause
from leakloc.messages import say
from leakloc.messages.catalogue import ENGLISH, catalogue
from leakloc.reports.common.plain import rounded


def cause_text(cause: Cause, time_text: Callable[[pd.Timestamp], str]) -> str:
    """Return a sentence without its full stop: that of the cause's form and sign, or else the more general one."""
    sign = "up" if cause.size > 0 else "down"
    codes = (f"cause.{cause.kind}{ending}" for ending in (f".{cause.form}.{sign}", f".{cause.form}", f".{sign}", ""))
    start, end = (time_text(time) if time else "" for time in (cause.start, cause.end))
    span: str = say("when.until", end=end) if end else ""
    if start:
        span = say("when.from_to" if end else "when.from", start=start, end=end)
    if cause.is_new:
        before = say("when.than_before" if start else "when.than_baseline", start=start)
    else:
        before = say("when.than_model")
    return say(
        next(code for code in codes if code in catalogue(ENGLISH).templates),
        element=cause.element,
        size=f"{rounded(abs(cause.size))} {cause.unit.replace('m3', 'm³')}",
        span=span,
        since=span or (say("when.since_baseline") if cause.is_new else ""),
        at=say("when.at", end=end) if end else "",
        before=before,
    )


def check_text(cause: Cause) -> str:
    own = f"confirm.{cause.kind}.{cause.form}"
    return say(own if own in catalogue(ENGLISH).templates else f"confirm.{cause.kind}", element=cause.element)
