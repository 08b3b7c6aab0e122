"""Whether a coordinate system puts a network where it may well be. A wrong code would send a crew astray."""

import numpy as np

from leakloc.fieldwork.earth import system_at, to_degrees
from leakloc.hydraulics.network import Network
from leakloc.messages import joined, number, say
from leakloc.notes import Notes
from leakloc.reports.common.positions import has_coordinates, place

_ROUGH_M = 5.0  # half a street
_MAX_SCALE_ERROR = 1.3


def degrees_text(latitude: float, longitude: float) -> str:
    """Return a place as map applications read it, which is with decimal points in every language."""
    return f"{latitude:z.5f}, {longitude:z.5f}"


def note_siting(network: Network, crs: str | None, notes: Notes) -> None:
    """Say where the system puts the network, and warn of any sign that it is the wrong one."""
    if crs is None:
        return
    points = network.coordinates[has_coordinates(network)]
    if not len(points):
        notes.warn(say("earth.no_coordinates", crs=crs))
        return
    degrees = to_degrees(points, crs)
    if not np.isfinite(degrees).all():
        notes.warn(say("run.not_degrees") if crs == "EPSG:4326" else say("earth.nowhere", crs=crs))
        return
    middle = np.hypot(*(points - np.median(points, axis=0)).T).argmin()
    system, (longitude, latitude) = system_at(points[middle], crs), degrees[middle]
    named = {"crs": crs, "name": system.name, "place": degrees_text(latitude, longitude)}
    if outside := int(np.count_nonzero(~system.covers(degrees))):
        area = dict(zip(("west", "south", "east", "north"), system.area, strict=True))
        code = "earth.outside" if outside == len(points) else "earth.partly_outside"
        is_swapped = system.covers(to_degrees(points[:, ::-1], crs)).all()
        notes.warn(joined(say(code, count=outside, **named, **area), say("earth.swapped") if is_swapped else None))
        return
    notes.assume(say("earth.placed", **named))
    if system.accuracy_m is None:
        notes.warn(say("earth.no_shift", crs=crs))
    elif system.accuracy_m > _ROUGH_M:
        notes.warn(say("earth.rough", crs=crs, accuracy_m=system.accuracy_m))
    positions = place(network, crs)
    if positions.mercator and positions.to_scale:
        ratio = positions.mercator.scale / np.cos(np.radians(latitude))
        if not 1 / _MAX_SCALE_ERROR < ratio < _MAX_SCALE_ERROR:
            notes.warn(say("earth.other_scale", crs=crs, ratio=number(ratio, "rounded")))
