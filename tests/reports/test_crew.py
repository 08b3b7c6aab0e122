"""`crew.html` in a real browser. Its links are read and never followed."""

import csv
import io
from datetime import date

import numpy as np
import pytest
from PIL import Image

import leakloc
from leakloc.fieldwork.stretches import stretches
from leakloc.measurements.crews import Places, read_reports
from leakloc.messages import speaking
from leakloc.notes import Notes
from leakloc.reports.common.routes import Routes
from leakloc.reports.crew.page import crew_sheet
from tests.reports.grid import grid_network
from tests.reports.phone import printed_pages
from tests.reports.test_locate import make_case

LONG_STREET = "Boulevard du Maréchal de Lattre de Tassigny"


def in_degrees(x, y):
    """Return a place near 3° E, 46° N, where a degree is 77.5 km across and 111.1 km up."""
    return 3 + x / 77_463, 46 + y / 111_141


def open_sheet(page, tmp_path, network, zones, streets, *, lang="en", crs=None):
    materials = ["Fonte ductile"] * network.link_count
    by_leak = {
        leak: stretches(network, pipes, np.full(len(pipes), 1 / len(pipes)), streets, materials)
        for leak, pipes in enumerate(zones, start=1)
    }
    routes = Routes(network, by_leak, crs, hydrants=range(0, network.junction_count, 3))
    words = {"title": streets[1], "subtitle": streets[1], "lead": streets[1] * 4, "identity": str(tmp_path)}
    with speaking(lang):
        text = crew_sheet(routes, streets, **words, tone="alert", headings=dict.fromkeys(by_leak, streets[1]))
    (tmp_path / "crew.html").write_text(text, encoding="utf-8")
    page.goto((tmp_path / "crew.html").as_uri())
    return routes


def saved_ticks(page, folder):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_ticks_outlive_a_reload_and_lower_the_chance_in_the_next_search(page, tmp_path):
    case = make_case(tmp_path)
    result = leakloc.locate(*case, max_leaks=1)
    (tmp_path / "crew.html").write_text(result.crew_sheet(lang="fr"), "utf-8")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto((tmp_path / "crew.html").as_uri())
    assert page.locator(".item").count() == len(result.stretches) > 1
    assert page.locator("a[href^=geo], img").count() == 0
    assert "pas de liens de navigation" in page.inner_text("body")
    assert page.is_disabled("#save")
    for box in ("#s0 [value=found]", "#s0 [value=listened]", "#s1 [value=listened]", "#s1 [value=listened]"):
        page.click(box)
    page.reload()
    assert [box.get_attribute("value") for box in page.locator(":checked").all()] == ["listened"]
    assert page.locator("path.stretch.listened").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 400

    again = leakloc.locate(*case, max_leaks=1, searched=saved_ticks(page, tmp_path))
    heard = result.stretches.iloc[0].pipes.split(", ")
    before, after = (one.suspects.query("pipe in @heard", local_dict={"heard": heard}) for one in (result, again))
    assert after.probability.sum() < 0.9 * before.probability.sum()
    assert printed_pages(page) == 1


@pytest.mark.parametrize(("lang", "prefix"), [("en", "=1,"), ("fr", "@é")])
def test_users_text_stays_text_in_the_page_and_in_the_table(page, tmp_path, lang, prefix):
    network, street = grid_network(place=lambda x, y: None, rename=lambda name: prefix + name), '=</script><b>"x;=2'
    streets, note = [street] * network.link_count, '+cmd|"a";=b,@c'
    routes = open_sheet(page, tmp_path, network, [[10, 11, 30]], streets, lang=lang)
    assert page.locator("b:not(.label, .valve, .hydrant)").count() == 0
    for box in page.locator("[value=listened]").all():
        box.check()
    page.check("#s1 [value=found]")
    page.fill("#s0 [type=text]", note)
    page.fill("#s0 [type=date]", "2025-03-04")
    page.reload()
    path = saved_ticks(page, tmp_path)

    for separator in ",;":  # a spreadsheet splits on its own language's
        cells = [
            cell for row in csv.reader(io.StringIO(path.read_text("utf-8-sig")), delimiter=separator) for cell in row
        ]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    first, second, *_ = reports = [one for one, _ in read_reports(path, Places(network, streets), Notes())]
    assert [one.pipes for one in reports] == [tuple(row["pipes"]) for row in routes.rows]
    assert max(len(one.pipes) for one in reports) > 1
    assert (first.kind, first.time.date(), first.note.replace("'", "")) == ("listened", date(2025, 3, 4), note)
    assert second.kind == "found"
    assert abs((second.time.date() - date.today()).days) <= 1


def test_ticks_outlive_a_reload_where_the_browser_gives_no_storage(page, tmp_path):
    page.add_init_script("Object.defineProperty(window, 'localStorage', { get() { throw new Error('denied'); } })")
    network = grid_network()
    open_sheet(page, tmp_path, network, [[5, 30]], network.link_comments)
    page.check("#s1 [value=listened]")
    assert page.is_visible("#forgetful")
    page.reload()
    assert page.is_checked("#s1 [value=listened]")


def test_links_and_qr_codes_lead_to_the_start_of_each_stretch(page, tmp_path):
    zxing = pytest.importorskip("zxingcpp")
    network = grid_network(place=in_degrees)
    routes = open_sheet(page, tmp_path, network, [[15, 30]], network.link_comments, crs="EPSG:4326")
    assert "Ø 80 mm, Fonte ductile" in page.inner_text("#s0").replace("\xa0", " ")
    page.emulate_media(media="print")
    for index, stretch in enumerate(routes.by_leak[1]):
        longitude, latitude = network.coordinates[stretch.start]
        place = f"{latitude:.5f},{longitude:.5f}"
        (code,) = zxing.read_barcodes(
            Image.open(io.BytesIO(page.locator(f"#s{index}").screenshot())).resize((1050, 255))
        )
        assert code.text == f"geo:{place}?q={place}"
        assert [link.get_attribute("href").endswith(f"={place}") for link in page.locator(f"#s{index} a").all()] == [
            True
        ] * 3


@pytest.mark.parametrize(("leaks", "crs"), [(1, "EPSG:4326"), (2, None), (6, "EPSG:4326")])
def test_long_zones_print_on_two_pages_and_stay_whole_on_the_screen(page, tmp_path, leaks, crs):
    network = grid_network(8, place=in_degrees)
    streets = [f"{LONG_STREET} {name[-1:]}{len(name)}" if leaks % 3 else name for name in network.link_comments]
    zones = np.array_split(np.arange(1, network.link_count), leaks)
    routes = open_sheet(page, tmp_path, network, zones, streets, lang="fr", crs=crs)
    assert page.locator(".item").count() == len(routes.rows) > 100
    assert (tmp_path / "crew.html").stat().st_size < 200_000
    assert printed_pages(page) == 2
    assert page.locator(".item:visible").count() >= 12
    assert page.locator(".rest:visible").count()
