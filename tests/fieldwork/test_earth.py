"""Latitudes and longitudes against published points, and the warnings of a wrong system."""

import numpy as np
import pytest

from leakloc.fieldwork.earth import to_degrees
from leakloc.notes import Notes
from leakloc.reports.common.siting import note_siting
from tests.reports.grid import grid_network


@pytest.mark.parametrize(
    ("crs", "point", "degrees", "within_m"),
    [
        # The Ordnance Survey's worked example, Caister Water Tower. Without their grid, the shift is good to metres.
        ("EPSG:27700", (651_409.804, 313_177.450), (1.716073973, 52.658007833), 5),
        ("EPSG:2154", (700_000, 6_600_000), (3, 46.5), 0.02),  # the origin that defines Lambert-93
        ("EPSG:32631", (500_000, 0.9996 * 4_984_944.378), (3, 45), 0.02),  # UTM: the meridian's arc to 45 degrees
        ("EPSG:2263", (984_250, 0), (-74, 40 + 1 / 6), 2),  # the origin of Long Island's system, in feet
        ("EPSG:4326", (3.05, 36.75), (3.05, 36.75), 0.02),  # x is the longitude, although the EPSG puts it second
    ],
)
def test_known_points(crs, point, degrees, within_m):
    miss_m = (to_degrees(np.array(point), crs) - degrees) * 111_195 * (np.cos(np.radians(degrees[1])), 1)
    assert np.hypot(*miss_m) < within_m


def test_what_is_nowhere_has_no_degrees():
    assert np.isnan(to_degrees(np.array([[np.nan, 1], [500, 40]]), "EPSG:4326")).all()
    assert np.isnan(to_degrees(np.array([[1.0, 1.0]]), None)).all()


@pytest.mark.parametrize(
    ("crs", "place", "warning"),
    [
        ("EPSG:2154", lambda x, y: (700_000 + x, 6_600_000 + y), None),
        ("EPSG:4326", lambda x, y: (3 + x / 76_540, 46.5 + y / 111_195), None),
        ("EPSG:3460", lambda x, y: (2_200_000 + x, 4_000_000 + y), None),  # Fiji's area spans the 180th meridian
        ("EPSG:2154", lambda x, y: (x, y), "outside the area of use"),
        ("EPSG:2154", lambda x, y: (6_600_000 + y, 700_000 + x), "X and Y exchanged"),
        ("EPSG:2154", lambda x, y: (9.0, 9.0) if x == y == 0 else (700_000 + x, 6_600_000 + y), "1 node outside"),
        ("EPSG:2154", lambda x, y: (700_000 + x / 0.3048, 6_600_000 + y / 0.3048), "0.31 times"),
        ("EPSG:30491", lambda x, y: (500_000 + x, 300_000 + y), "good to about"),  # Algeria's old datum
        ("EPSG:22832", lambda x, y: (500_000 + x, 400_000 + y), "No shift"),
        ("EPSG:4326", lambda x, y: (x, y), "too large"),
        ("EPSG:2154", lambda x, y: None, "no coordinates"),
    ],
)
def test_a_system_that_does_not_fit_is_warned_of(crs, place, warning):
    notes = Notes()
    note_siting(grid_network(3, place=place), crs, notes)
    if warning is None:
        assert (notes.warnings, len(notes.assumptions)) == ([], 1)
    else:
        (sentence,) = notes.warnings
        assert warning in sentence
