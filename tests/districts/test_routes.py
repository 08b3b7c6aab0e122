"""A district's open leaks, as stretches on Earth."""

import json

import pytest

import leakloc


def test_a_district_with_a_system_gives_its_stretches_in_degrees(leaking, tmp_path):
    description = leaking / "district.toml"
    description.write_text(description.read_text("utf-8").replace('# crs = "EPSG:2154"', "crs = 3857"), "utf-8")
    status = leakloc.status(leaking)
    stretches, network = status.stretches, status._overviews[0].model.network
    assert sorted(", ".join(stretches.pipes).split(", ")) == sorted(status.zones["pipe"])
    easting_m = network.coordinates[stretches.from_node.map(network.node_index), 0]
    assert stretches.from_longitude.to_numpy() == pytest.approx(easting_m * 360 / 40_075_016.7, abs=1e-7)
    assert {"zones.kml", "zones.gpx"} < {path.name for path in status.save(tmp_path / "out")}
    features = json.loads((tmp_path / "out/zones-wgs84.geojson").read_text())["features"]
    assert [one["properties"]["kind"] for one in features[:2]] == ["leak", "stretch"]
