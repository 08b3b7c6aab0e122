"""Refuse a bad --out before the work is done, and not after."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# What a command saves besides result.json, the report and the workbook: always, and only with the report.
_OWN_FILES = {
    "run": ((), ("crew.html", "zones.geojson", "model_with_leaks.inp")),
    "calibrate": (("calibrated.inp", "calibration.json"), ("map.geojson",)),
    "plan": (("closures.xlsx",), ()),
    "study": (("scenarios.parquet", "scenarios.csv"), ()),
    "size": (("designed.inp",), ()),
    "layout": (("designed.inp",), ("map.geojson",)),
}


def saved_names(command: str, *, report: bool) -> list[str]:
    from leakloc.reports.common.output import REPORT, RESULT, WORKBOOK

    always, with_report = _OWN_FILES.get(command, ((), ()))
    return [RESULT, *always, *((REPORT, WORKBOOK, *with_report) if report else ())]


def check_results_folder(command: str, out: Path, arguments: Mapping[str, Any], *, report: bool) -> None:
    """Refuse a folder in which the command's result could not be saved. Any argument that names a file is an input."""
    from leakloc.reports.common.output import check_destination

    # A folder counts only where its tables are read: a search may be saved beside its calibration.
    named = [one for name, one in arguments.items() if name != "out" and isinstance(one, Path | list | str)]
    files = [one for one in named if not (isinstance(one, str) and os.path.isdir(one))]  # noqa: PTH112
    check_destination(out, saved_names(command, report=report), files)
