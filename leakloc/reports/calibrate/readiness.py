"""The opening of a calibration's report: whether to search with the model, zone by zone."""

from collections.abc import Sequence

import pandas as pd

from leakloc.calibration.readiness import GOOD_M, ROUGH_M, ZoneFit
from leakloc.messages import joined, listing, quoted, say


def is_ready(fits: Sequence[ZoneFit]) -> bool:
    return {fit.grade for fit in fits} - {"unchecked"} == {"good"}


def headline(fits: Sequence[ZoneFit], loggers: pd.DataFrame) -> str:
    grades = {fit.grade for fit in fits} - {"unchecked"}
    good, blind = ([fit.zone for fit in fits if fit.grade == grade] for grade in ("good", "unchecked"))
    if not grades:
        return say("readiness.unknown")
    if good and len(grades) > 1:
        others = [fit.zone for fit in fits if fit.grade in ("rough", "poor")]
        answer = say("readiness.in_part", good=listing(good), others=listing(others))
    else:
        answer = say("readiness.ready" if good else "readiness.not_ready" if "poor" in grades else "readiness.barely")
    is_tested = loggers["rmse_held_back_after"].notna().any()
    return joined(
        answer,
        say("readiness.blind", zones=listing(blind)) if blind else None,
        None if is_tested else say("readiness.untested"),
    )


def zone_lines(fits: Sequence[ZoneFit]) -> list[str]:
    """Return for each zone its grade, the errors behind it and what to check."""
    lines: list[str] = []
    for fit in fits:
        name = say("readiness.whole") if len(fits) == 1 else fit.zone[:1].upper() + fit.zone[1:]
        if fit.meters and len(fits) > 1:
            name = say("readiness.fed_by", zone=name, meters=listing(map(quoted, fit.meters), 3))
        errors = say("readiness.errors", count=fit.loggers, median_m=fit.median_rmse_m, max_m=fit.max_rmse_m)
        lines.append(joined(say(f"readiness.grade_{fit.grade}", zone=name), errors if fit.loggers else "", *fit.checks))
    return lines


def zone_table(fits: Sequence[ZoneFit]) -> pd.DataFrame:
    """Return the zones for a workbook."""
    return pd.DataFrame(
        vars(fit)
        | {"grade": say(f"readiness.word_{fit.grade}"), "meters": ", ".join(fit.meters), "checks": joined(*fit.checks)}
        for fit in fits
    )


def rule() -> str:
    return say("readiness.rule", good_m=GOOD_M, rough_m=ROUGH_M)
