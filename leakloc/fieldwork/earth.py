"""From a model's coordinates to longitude and latitude on WGS 84, without a network connection."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from leakloc.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Transformer

DEGREE_DECIMALS = 7  # about a centimetre


def to_degrees(points: Floats, crs: str) -> Floats:
    """Return (longitude, latitude) for each (x, y) along the last axis, or NaN where there is no such place.

    x is the easting or the longitude, as in EPANET, whatever order the EPSG gives to the axes.
    """
    from pyproj import network

    points = np.asarray(points, dtype=float)
    x, y = points.reshape(-1, 2).T.tolist()
    was_online = network.is_network_enabled()
    network.set_network_enabled(False)  # PROJ would fetch the grid of the area, which tells a server where it is
    try:
        degrees = np.column_stack(_transformer(crs).transform(x, y))
    finally:
        network.set_network_enabled(was_online)
    is_on_earth = (np.abs(degrees) <= (180, 90)).all(axis=1, keepdims=True)
    return np.where(is_on_earth, degrees, np.nan).round(DEGREE_DECIMALS).reshape(points.shape)


@cache
def _transformer(crs: str) -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
