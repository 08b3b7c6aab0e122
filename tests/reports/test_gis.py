"""Results on Earth: their files, and the map over a tile server on loopback."""

import io
import json
import math
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imsave

import leakloc
from leakloc.reports.common.page import Section, render_page
from leakloc.reports.run.figures import zone_map
from tests.reports.grid import grid_text
from tests.reports.test_locate import make_case

STREET = "<b>Rue & l'Église\x01"
KML, GPX = {"": "http://www.opengis.net/kml/2.2"}, {"": "http://www.topografix.com/GPX/1/1"}
WARM_PIXELS_UNDER = """(label) => {
    const canvas = document.querySelector("canvas");
    const all = canvas.getBoundingClientRect(), box = label.getBoundingClientRect();
    const data = canvas.getContext("2d").getImageData(box.x - all.x, box.y - all.y, box.width, box.height).data;
    return data.filter((red, i) => i % 4 === 0 && data[i + 3] > 100 && red > data[i + 2] + 50).length;
}"""


def lambert(x, y):
    """The leak's junction, J4_3, is at the origin of Lambert-93, which is 3° E and 46.5° N."""
    return 699_600 + x, 6_599_700 + y


def by_hand(east_m, north_m):
    """Longitude and latitude near that origin, from the ellipsoid's radii there and the projection's scale."""
    return 3 + east_m / 0.99905 / 76_763, 46.5 + north_m / 0.99905 / 111_161


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return make_case(tmp_path_factory.mktemp("case"), place=lambert)


@pytest.fixture(scope="module")
def result(case):
    streets = pd.DataFrame({"pipe": ["E3_3", "E4_3"], "street": STREET, "material": "PVC"})
    valves = pd.DataFrame({"valve": ["V1", "V2"], "pipe": ["E3_3", "E0_0"], "node": ["J4_3", "J0_0"]})
    return leakloc.locate(*case, max_leaks=1, crs=2154, streets=streets, valves=valves, hydrants="J4_3,J0_5")


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


def features(path, kind):
    return [one for one in json.loads(path.read_text())["features"] if one["properties"]["kind"] == kind]


def test_every_file_puts_the_leak_and_its_stretches_in_the_same_place(result, tmp_path, no_drawing):
    result.save(tmp_path)
    (leak,) = json.loads((tmp_path / "result.json").read_text())["leaks"]
    assert (leak["longitude"], leak["latitude"]) == pytest.approx((3, 46.5), abs=1e-7)
    assert sorted(pipe for one in leak["stretches"] for pipe in one["pipes"]) == sorted(leak["zone"]["pipes"])
    assert "46.50000, 3.00000" in result.summary(lang="fr")
    assert not result.warnings

    assert "crs" not in json.loads((tmp_path / "zones-wgs84.geojson").read_text())
    assert features(tmp_path / "zones-wgs84.geojson", "leak")[0]["geometry"]["coordinates"] == [3, 46.5]
    assert features(tmp_path / "zones.geojson", "leak")[0]["geometry"]["coordinates"] == [700_000, 6_600_000]
    kml, gpx = (ElementTree.parse(tmp_path / f"zones.{suffix}") for suffix in ("kml", "gpx"))
    assert kml.findtext(".//Point/coordinates", namespaces=KML) == "3.0000000,46.5000000"
    assert gpx.find("wpt", GPX).attrib == {"lat": "46.5000000", "lon": "3.0000000"}
    assert not any("<" in (element.text or "") for element in kml.iter())
    assert any(STREET[:-1] in name.text for name in gpx.findall("trk/name", GPX))

    lines = features(tmp_path / "zones-wgs84.geojson", "stretch")
    for row, line, track in zip(result.stretches.itertuples(), lines, gpx.findall("trk", GPX), strict=True):
        column, north = map(int, row.from_node[1:].split("_"))
        start = pytest.approx(by_hand(100 * (column - 4), 100 * (north - 3)), abs=2e-7)
        assert (row.from_longitude, row.from_latitude) == start
        assert line["geometry"]["coordinates"][0][0] == start
        assert [float(track.find(".//trkpt", GPX).get(axis)) for axis in ("lon", "lat")] == start


def test_the_stretches_lead_with_their_valves_and_hydrants(result, tmp_path, no_drawing):
    result.save(tmp_path)
    assert sorted(result.fittings["name"]) == ["J4_3", "V1"]
    (row,) = result.stretches[result.stretches["pipes"] == "E3_3"].itertuples()
    assert (row.street, row.material, row.valves, row.diameter_mm) == (STREET, "PVC", "V1", 80)
    assert f"{STREET}, from {row.from_street} ({row.from_node}) to {row.to_street} ({row.to_node})" in result.summary()
    assert openpyxl.load_workbook(tmp_path / "results.xlsx").sheetnames[1:3] == ["stretches", "valves and hydrants"]
    again = leakloc.load(tmp_path)
    pd.testing.assert_frame_equal(again.stretches, result.stretches)
    pd.testing.assert_frame_equal(again.fittings, result.fittings)


@pytest.mark.parametrize("code", [99999, 5720, 4978])  # unknown, of heights, and from the Earth's centre
def test_a_code_that_is_of_no_map_is_refused(case, code):
    with pytest.raises(leakloc.InputError, match="projected or geographic"):
        leakloc.locate(*case, crs=code)


def test_the_other_jobs_write_their_maps(case, tmp_path, no_drawing):
    (tmp_path / "small.inp").write_text(grid_text(2, place=lambda x, y: lambert(x + 400, y + 300)))
    prices = pd.DataFrame({"diameter_mm": [100, 200], "cost_per_m": [1, 2]})
    nodes = pd.DataFrame({"node": ["S", "A", "B"], "x_m": [7e5, 7e5, 700_100], "y_m": [66e5, 6_600_100, 66e5]})
    nodes = nodes.assign(demand_m3h=[0, 1, 1], capacity_m3h=[9, None, None])
    jobs = {
        "place": (leakloc.place(case[0], 2, keep=["J4_3"], candidates=["J0_5"], crs=2154), "logger", "J4_3"),
        "calibrate": (leakloc.calibrate(*case, fit="offsets", crs=2154), "logger", "J5_2"),
        "size": (leakloc.size(tmp_path / "small.inp", prices, min_pressure_m=10, crs=2154), "junction", "J0_0"),
        "layout": (leakloc.layout(nodes, connections=1, crs=2154), "source", "S"),
    }
    for job, (found, kind, name) in jobs.items():
        found.save(out := tmp_path / job)
        (point,) = (one for one in features(out / "map-wgs84.geojson", kind) if one["properties"]["id"] == name)
        offset_m = (100, -100) if job == "calibrate" else (0, 0)
        assert point["geometry"]["coordinates"] == pytest.approx(by_hand(*offset_m), abs=2e-7), job
        lines = ElementTree.parse(out / "map.kml").findall(".//LineString", KML)
        assert len(lines) == len(features(out / "map.geojson", "pipe")) > 1
        assert '"pixelsPerUnit"' in (out / "report.html").read_text("utf-8")
    sized = {one["properties"]["diameter_mm"] for one in features(tmp_path / "size/map.geojson", "pipe")}
    assert sized == {100}
    assert jobs["place"][0].loggers.latitude[0] == 46.5


@pytest.fixture
def tiles():
    """The address of a tile server, and the paths that it has been asked for."""
    asked, picture = [], io.BytesIO()
    imsave(picture, np.full((256, 256, 3), 0.9), format="png")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path.endswith(".png") else 404)
            self.end_headers()
            self.wfile.write(picture.getvalue() * self.path.endswith(".png"))

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.05}).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


@pytest.fixture
def tab(browser, result, tmp_path, no_drawing):
    (tmp_path / "map.html").write_text(
        render_page(title="", sections=[Section("", [zone_map(result._findings)])]), "utf-8"
    )
    page, faults = browser.new_page(viewport={"width": 1000, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: (faults.append(route.request.url), route.abort())
    )
    page.goto((tmp_path / "map.html").as_uri())
    yield page
    page.close()
    assert not faults


def middle(element):
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def type_address(tab, address):
    tab.select_option(".background select", "own")
    tab.fill("[aria-label='Tile address']", address)
    tab.click(".background button")


def test_the_background_is_off_until_chosen_and_then_lies_under_the_network(tab, tiles):
    server, asked = tiles
    assert tab.locator("option:disabled").all_inner_texts() == ["OpenStreetMap (not from a file)"]
    type_address(tab, f"{server}/no-numbers.png")
    assert "{z}, {x} and {y}" in tab.inner_text(".background small")
    assert not asked
    type_address(tab, server + "/{z}/{x}/{y}.png")
    tab.wait_for_selector(".leaflet-tile-loaded")
    tab.wait_for_selector(".leaflet-tile:not(.leaflet-tile-loaded)", state="detached")
    assert tab.inner_text(".leaflet-control-attribution") == "127.0.0.1"
    assert 0 < len(asked) == len(set(asked)) <= 30

    zoom = int(asked[0].split("/")[1])
    for marker, (longitude, latitude) in ((".target", (3, 46.5)), (".circle >> nth=0", by_hand(-400, 200))):
        sine = math.sin(math.radians(latitude))
        at = 2**zoom * np.array([(longitude + 180) / 360, 0.5 - math.log((1 + sine) / (1 - sine)) / (4 * math.pi)])
        tile = tab.locator(".leaflet-tile-loaded").first
        corner, box = [int(part) for part in tile.get_attribute("src")[:-4].split("/")[-2:]], tile.bounding_box()
        expected = (box["x"], box["y"]) + (at - corner) * box["width"]
        assert middle(tab.locator(f".view .symbol{marker}")) == pytest.approx(expected, abs=2.5)

    type_address(tab, server + "/{z}/{x}/{y}.missing")
    tab.wait_for_selector("text=The background did not load")
    asked.clear()
    tab.reload()
    assert tab.input_value("[aria-label='Tile address']").startswith(server)
    assert (tab.locator(".leaflet-tile").count(), asked) == (0, [])


@pytest.mark.parametrize("width", [1000, 400])
def test_no_label_hides_the_zone(tab, width):
    tab.set_viewport_size({"width": width, "height": 800})
    tab.reload()
    for view in ("focus", "whole"):
        tab.click(f"[data-view={view}]")
        tab.wait_for_timeout(500)  # the zoom is animated, and the labels are laid out again when it ends
        tab.wait_for_function("!document.querySelector('.leaflet-zoom-anim, .leaflet-pan-anim')")
        labels = tab.locator(".leaflet-tooltip.label")
        assert labels.first.inner_text().startswith("Leak")
        assert labels.count() > 1
        assert [label.evaluate(WARM_PIXELS_UNDER) for label in labels.all()] == [0] * labels.count()
    assert tab.locator(".view .symbol.target").evaluate(WARM_PIXELS_UNDER) > 50


def test_a_map_can_be_drawn_in_any_element(tab, result):
    tab.evaluate(
        """() => {
            const element = document.body.insertBefore(document.createElement("div"), document.body.firstChild);
            element.id = "own";
            element.style.height = "400px";
            window.own = new NetworkMap(element, maps[0].data);
            own.onPick((picked) => { window.picked = picked; });
        }"""
    )
    tab.mouse.click(*middle(tab.locator("#own .symbol.target")))
    assert tab.evaluate("picked.node") == "J4_3"
    tab.evaluate("own.remove(); maps[0].show({ stretches: ['1'] })")
    assert tab.locator("#own canvas").count() == 0
    assert result.stretches.from_node[0] in tab.inner_text(".tools output")
