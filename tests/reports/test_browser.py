"""The report in a real browser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.reports.common.colouring import Colouring
from leakloc.reports.common.network_map import Marker, NetworkMap
from leakloc.reports.common.page import Fact, Section, Table, render_page
from tests.reports.grid import grid_network

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example"
MARKUP = "</script><b>x"
COUNT_PIXELS = """(test) => {
    const canvas = document.querySelector("canvas");
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    let count = 0;
    for (let i = 0; i < data.length; i += 4) {
        if (data[i + 3] > 100 && (test === "any" || data[i] > data[i + 2] + 50)) count++;
    }
    return count;
}"""


def point_at(page, element):
    box = element.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_the_examples_report_works_on_screen_and_on_paper(page, tmp_path):
    result = leakloc.locate(EXAMPLE / "model.inp", EXAMPLE / "pressures.xlsx")
    result.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    best = result.leaks.iloc[0]
    assert best.street in page.inner_text(".answer p")
    assert page.evaluate(COUNT_PIXELS, "any") > 2000
    assert page.evaluate(COUNT_PIXELS, "warm") > 100
    assert page.locator(".view .symbol.circle").count() == (result.loggers.unit == "m").sum()
    assert page.locator(".street", has_text=best.street).count() == 1
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")

    leak = page.locator(".view .symbol.target").first
    point_at(page, leak)
    assert f"Node {best.node}" in page.inner_text(".leaflet-tooltip:not(.label)")
    before = leak.bounding_box()["x"]
    page.mouse.down()
    page.mouse.move(before + 113, 500, steps=2)
    assert leak.bounding_box()["x"] == pytest.approx(before + 100, abs=3)
    page.mouse.up()
    close_up = page.evaluate("maps[0].map.getZoom()")
    page.click("[data-view=whole]")
    assert page.evaluate("maps[0].map.getZoom()") < close_up - 1
    page.click(f"[data-link='{best['pipe']}']")
    assert f"Pipe {best['pipe']}" in page.inner_text(".tools output")

    page.emulate_media(media="print")
    assert page.is_visible(".still")
    assert not page.is_visible(".live")


def test_markup_stays_text_on_a_map_without_coordinates(page, tmp_path):
    network = grid_network(place=lambda x, y: None, rename=lambda name: MARKUP + name)
    drawing = NetworkMap(
        network,
        links=Colouring(MARKUP, [MARKUP] * network.link_count),
        nodes=Colouring(MARKUP, np.arange(network.junction_count)),
        markers=[Marker(MARKUP, link=30, shape="target", legend=MARKUP, labelled=True)],
        link_names=[MARKUP] * network.link_count,
    )
    table = Table(pd.DataFrame({MARKUP: network.link_ids}), MARKUP, link_column=MARKUP)
    sections = [Section(MARKUP, [drawing, table, MARKUP])]
    html = render_page(title=MARKUP, lead=MARKUP, facts=[Fact(MARKUP, MARKUP)], sections=sections, warnings=[MARKUP])
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    page.goto((tmp_path / "page.html").as_uri())
    assert page.evaluate(COUNT_PIXELS, "any") > 2000

    point_at(page, page.locator(".view .symbol.target"))
    assert f"Pipe {network.link_ids[30]}, 100 m" in page.inner_text(".leaflet-tooltip:not(.label)")
    page.fill("input", network.node_ids[3].lower())
    page.press("input", "Enter")
    assert f"Node {network.node_ids[3]}" in page.inner_text(".tools output")
    assert page.locator("b").count() == 0
