"""The stretches of the leaks that districts have still to find."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from leakloc.districts.overview import Overview
from leakloc.measurements.valves import read_valves
from leakloc.messages import say
from leakloc.notes import Notes
from leakloc.reports.common.gis import map_files, point_features, with_degrees
from leakloc.reports.common.routes import Routes


def routes(district: Overview) -> Routes:
    network = district.model.network
    return Routes(network, district.stretches, district.crs, read_valves(network, None, Notes()))


def all_stretches(districts: Sequence[Overview]) -> pd.DataFrame:
    tables = pd.concat([routes(one).table() for one in districts], keys=[one.name for one in districts])
    return tables.droplevel(1).reset_index(names="district")


def zone_files(districts: Sequence[Overview]) -> dict[str, str]:
    """Return the files for a GIS. Districts may differ in their systems, so each has its own, numbered by rank."""
    files: dict[str, str] = {}
    for rank, district in enumerate(districts, start=1):
        leaks, network = district.leaks, district.model.network
        sought = leaks[leaks["leak"].isin(district.stretches) & leaks["node"].isin(network.node_ids)]
        sought = with_degrees(sought, network, district.crs)
        names = [say("status.leak_name", number=number) for number in sought["leak"]]
        points = point_features(network, "leak", sought["node"], sought)
        features = [*(replace(one, name=name) for one, name in zip(points, names, strict=True))]
        stem = "zones" if len(districts) == 1 else f"zones-{rank}"
        files |= map_files(district.name, [*features, *routes(district).features()], district.crs, stem)
    return files
