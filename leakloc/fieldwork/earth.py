"""From a model's coordinates to longitude and latitude on WGS 84, without a network connection."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from leakloc.arrays import Bools, Floats

if TYPE_CHECKING:
    from pyproj import Transformer

DEGREE_DECIMALS = 7  # about a centimetre
EQUATOR_M = 2 * np.pi * 6_378_137.0


@dataclass(frozen=True)
class System:
    name: str
    area: tuple[float, float, float, float]  # of use: west, south, east and north, in degrees
    accuracy_m: float | None  # of the shift to WGS 84; None where no shift is known, and none is made

    def covers(self, degrees: Floats) -> Bools:
        west, south, east, north = self.area
        width = east - west if east > west else east - west + 360  # across the 180th meridian
        return ((degrees[:, 0] - west) % 360 <= width) & (south <= degrees[:, 1]) & (degrees[:, 1] <= north)


def to_degrees(points: Floats, crs: str | None) -> Floats:
    """Return (longitude, latitude) for each (x, y) along the last axis, or NaN where that is not known.

    x is the easting or the longitude, as in EPANET, whatever order the EPSG gives to the axes.
    """
    points = np.asarray(points, dtype=float)
    if crs is None or (transformer := _transformer(crs)) is None:
        return np.full(points.shape, np.nan)
    x, y = points.reshape(-1, 2).T.tolist()
    with _offline():
        degrees = np.column_stack(transformer.transform(x, y))
    is_on_earth = (np.abs(degrees) <= (180, 90)).all(axis=1, keepdims=True)
    return np.where(is_on_earth, degrees, np.nan).round(DEGREE_DECIMALS).reshape(points.shape)


def system_at(point: Floats, crs: str) -> System:
    """Return what is known of a system at a point that `to_degrees` converts."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    system, transformer = CRS(crs), _transformer(crs)
    assert transformer is not None
    with _offline():
        transformer.transform(*point.tolist())
        try:
            used = transformer.get_last_used_operation()
        except ProjError:  # there was no choice of operations
            used = transformer
    area = system.area_of_use.bounds if system.area_of_use else (-180.0, -90.0, 180.0, 90.0)
    return System(system.name, area, None if "ballpark" in used.description.lower() else max(used.accuracy, 0.0))


def web_mercator_m(degrees: Floats) -> Floats:
    """Return the coordinates in which map tiles are drawn."""
    longitude, latitude = np.radians(degrees).T
    return np.column_stack([longitude, np.arcsinh(np.tan(latitude))]) * EQUATOR_M / (2 * np.pi)


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching the grid of the area, which would tell a server where the network is."""
    from pyproj import network

    was_online = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_online)


@cache
def _transformer(crs: str) -> "Transformer | None":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        with _offline():
            return Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:  # a projection without an inverse, or the code in a result from before codes were checked
        return None
