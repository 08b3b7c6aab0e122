"""A district works with one calibration. The app keeps those that it replaces among the results."""

import shutil
from contextlib import suppress

from leakloc.app.calls import Call
from leakloc.app.register import standing
from leakloc.app.saved import saved_at, saved_in
from leakloc.app.site import Site
from leakloc.app.workspace import NotFoundError, Workspace
from leakloc.districts.folder import CALIBRATION, District


def keep_aside(workspace: Workspace, district: District) -> None:
    """Copy the district's calibration to its results, unless it is there already."""
    with suppress(NotFoundError):
        used = saved_at(workspace, district.folder / CALIBRATION)
        if not any(one.digest == used.digest and not one.is_in_use for one in saved_in(workspace, district.folder)):
            shutil.copytree(used.folder, workspace.new_result(district.folder, "calibrate"))


def repeating_call(site: Site, district: District) -> Call | None:
    """Return the command that gives the calibration which the last update made."""
    if (now := standing(site, district)).has_changed:
        return None
    relative, (first, last) = site.workspace.relative, now.calibrated_on
    typed = {"model": relative(district.description.model), "pressures": [district.folder.name]}
    period = {"reading__start": f"{first:%Y-%m-%d %H:%M}", "reading__end": f"{last:%Y-%m-%d %H:%M}"}
    return Call("calibrate", typed | period, relative(district.folder / CALIBRATION))
