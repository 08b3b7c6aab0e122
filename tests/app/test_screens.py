"""The districts' screens in Chromium, on the small town and the real engine."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import leakloc
from leakloc.cli.main import app as program
from tests.app.running import RunningApp, watched_tab
from tests.districts.conftest import stages, weeks  # noqa: F401

expect = pytest.importorskip("playwright.sync_api").expect
DATA = Path(__file__).resolve().parents[2] / "data"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def town(app, stages, request):  # noqa: F811
    """A district of this test's own, set up outside the app, in which the burst has been raised."""
    folder = shutil.copytree(stages[0] / "leaking", app.folder / f"Vallée {request.node.name[5:15]}")
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def follow(tab, name):
    tab.get_by_role("link", name=name).first.click()


def open_district(tab, district, *parts):
    tab.goto("/".join([tab.evaluate("location.origin"), "districts", district.name, *parts]))


def click_on_pipe(tab, pipe):
    x, y = tab.evaluate(
        """(id) => {
            const [shown] = maps, ends = shown.points(shown.data.links.lines[shown.data.links.ids.indexOf(id)]);
            const box = shown.map.getContainer().getBoundingClientRect();
            const middle = shown.map.latLngToContainerPoint(L.latLngBounds(ends).getCenter());
            return [box.x + middle.x, box.y + middle.y];
        }""",
        pipe,
    )
    tab.mouse.click(x, y)


def test_a_leak_is_followed_from_its_alarm_to_its_repair(tab, app, stages, weeks, town, tmp_path):  # noqa: F811
    quiet = shutil.copytree(stages[0] / "quiet", app.folder / "A quiet one")
    (quiet / "district.toml").write_text((quiet / "district.toml").read_text().replace('"Town"', json.dumps(MARKUP)))
    tab.reload()
    expect(tab.locator(".ranking h3")).to_contain_text(["Town", MARKUP])
    follow(tab, "New: leak 1")

    with tab.expect_popup() as opened:
        follow(tab, "Print the crew's sheet")
    expect(opened.value.locator("body")).to_contain_text("C1e")
    opened.value.close()

    tab.get_by_role("checkbox").first.check()
    tab.get_by_label("Date", exact=True).fill("2025-03-21")
    press(tab, "Record")
    expect(tab.locator("h1")).to_contain_text("being searched")
    press(tab, "Undo")
    expect(tab.locator("h1")).to_contain_text("new")

    tab.get_by_role("radio", name="Found").check()
    tab.get_by_label("Where it was").fill("Nowhere Lane")
    tab.get_by_label("Remark").fill(MARKUP)
    press(tab, "Record")
    expect(tab.locator(".field:has(#field-found) .error")).to_contain_text("Nowhere Lane")
    expect(tab.get_by_label("Where it was")).to_be_focused()
    expect(tab.get_by_label("Remark")).to_have_value(MARKUP)
    click_on_pipe(tab, "C1e")
    expect(tab.get_by_label("Where it was")).to_have_value("C1e")
    tab.get_by_label("Date", exact=True).fill("2025-03-24")
    press(tab, "Record")
    expect(tab.locator(".rows").last).to_contain_text(MARKUP)
    tab.get_by_label("Date", exact=True).fill("2025-03-26")
    press(tab, "Record and close the leak")
    expect(tab.locator("h1")).to_contain_text("repaired")

    follow(tab, "All leaks")
    weeks[2].to_csv(tmp_path / "semaine n°3.csv")
    tab.locator("[type=file]").set_input_files(tmp_path / "semaine n°3.csv")
    press(tab, "Take in the readings")
    expect(tab.locator(".outcome")).to_contain_text("2025-03-30")
    (leak,) = leakloc.status(town).leaks.itertuples()
    assert (leak.state, leak.repair, leak.pipe) == ("repaired", "gone", "C1e")
    shutil.rmtree(quiet)


def test_a_search_is_shown_on_the_map_and_its_command_repeats_it(tab, app, town, monkeypatch):
    open_district(tab, town, "search")
    tab.get_by_label("Baseline from").fill("2025-03-15")
    tab.get_by_label("Baseline to").fill("2025-03-16")
    tab.get_by_text("What to look for").click()
    tab.get_by_label("Most leaks").fill("none")
    tab.reload()
    press(tab, "Search")
    expect(tab.locator(".field:has(#field-max_leaks) .error")).to_contain_text("'Most leaks' must be a whole number")
    expect(tab.get_by_label("Baseline to")).to_have_value("2025-03-16")
    tab.get_by_label("Most leaks").fill("1")
    tab.keyboard.press("Enter")
    expect(tab.get_by_role("progressbar")).to_be_visible()
    tab.reload()
    expect(tab.locator(".verdict.alert")).to_be_visible()
    expect(tab.locator(".stretches")).to_contain_text("C1e")
    tab.locator(".stretches button").first.press("Enter")
    expect(tab.locator(".map output").first).not_to_be_empty()
    result = tab.url

    (saved,) = (town / "results").iterdir()
    monkeypatch.chdir(app.folder)
    words = shlex.split(tab.locator(".command").text_content())
    assert CliRunner().invoke(program, [*words[1:], "--no-report", "--out", str(town / "again")]).exit_code == 0
    assert leakloc.load(town / "again").suspects.equals(leakloc.load(saved).suspects)

    follow(tab, "Plan a step test")
    tab.get_by_label("Assume a valve on every pipe").check()
    press(tab, "Plan the test")
    expect(tab.locator("h1")).to_contain_text("Step-test plan")
    tab.goto(result)
    follow(tab, "Place loggers around a leak")
    tab.get_by_label("Number of loggers").fill("1")
    press(tab, "Place the loggers")
    expect(tab.locator("h1")).to_contain_text("Loggers around a leak")

    follow(tab, "Results")
    expect(tab.get_by_role("link", name="Leak search")).to_have_count(2)  # one is the command's
    tab.goto(result)
    press(tab, "Delete the result")
    press(tab, "Keep it")
    assert saved.exists()
    press(tab, "Delete the result")
    press(tab, "Delete")
    expect(tab.get_by_role("link", name="Leak search")).to_have_count(1)
    press(tab, "Undo")
    expect(tab.locator(".verdict.alert")).to_be_visible()


def test_a_new_calibration_keeps_the_one_before(tab, town):
    before = leakloc.load(town / "calibration").loggers
    open_district(tab, town, "calibrate")
    tab.get_by_label("From", exact=True).fill("2025-03-17")
    tab.get_by_label("To", exact=True).fill("2025-03-18")
    press(tab, "Calibrate")
    expect(tab.locator("h1")).to_contain_text("in use")
    assert not leakloc.load(town / "calibration").loggers.equals(before)
    follow(tab, "Results")
    tab.locator(".rows a").last.click()
    press(tab, "Use this calibration again")
    expect(tab.locator("h1")).to_have_text("Town")
    assert leakloc.load(town / "calibration").loggers.equals(before)


def test_a_bad_file_gets_the_terminals_message_beside_its_field(tab, app, tmp_path):
    (bad := tmp_path / "volumes.csv").write_text("colour;taste\nred;sweet\n")
    with pytest.raises(leakloc.InputError) as refusal:
        leakloc.balance(bad)
    follow(tab, "Studies without a district")
    follow(tab, "Work out a water balance")
    tab.get_by_label("Volumes").set_input_files(bad)
    press(tab, "Work out the balance")
    expect(tab.locator(".field:has(#field-volumes) .error")).to_have_text(str(refusal.value))
    press(tab, "Remove volumes.csv")
    tab.get_by_label("Volumes").set_input_files(DATA / "example/volumes.xlsx")
    press(tab, "Work out the balance")
    expect(tab.locator("figure img").first).to_be_attached()
    assert app.request("GET", tab.locator("figure img").first.get_attribute("src"))[1]["Content-Type"] == "image/png"
    with tab.expect_download() as download:
        follow(tab, "Workbook")
    assert download.value.path().read_bytes() == next(app.folder.glob("results/*balance/results.xlsx")).read_bytes()


def test_a_typed_path_cannot_lead_outside(tab, town):
    open_district(tab, town, "loggers")
    tab.get_by_label("Allowed junctions").first.fill("../hydrants.csv")
    press(tab, "Place the loggers")
    expect(tab.locator(".field:has(#field-candidates) .error")).to_contain_text("leads outside")


def test_every_screen_fits_a_phone_in_french(browser, app, town):
    tasks = ("search", "search-files", "calibrate", "loggers", "around", "step-plan", "step-test", "balance", "size")
    own = [f"/districts/{town.name}/{part}" for part in ("leaks/1", "records", "plan", "results", *tasks)]
    with watched_tab(browser, app, viewport={"width": 360, "height": 740}, locale="fr-FR") as tab:
        for path in (f"/districts/{town.name}", *own, f"/results/{town.name}/calibration", "/jobs", "/trash", "/"):
            assert tab.goto(app.origin + path).ok
            assert tab.evaluate("[document.documentElement.lang, document.documentElement.scrollWidth]") == ["fr", 360]
            unnamed = "all('input:not([type=hidden]), select').filter((one) => !one.labels.length && !one.ariaLabel)"
            assert tab.evaluate(f"{unnamed}.map((one) => one.outerHTML)") == []
        press(tab, "English")
        expect(tab.locator("h1")).to_have_text("Districts")


def test_the_example_is_offered_and_a_job_that_was_cut_off_says_so(browser, tmp_path):
    with RunningApp(tmp_path) as first:
        assert "Open the example district" in first.request("GET", "/")[2]
        job = first.request("POST", "/example")[1]["Location"]
        first.process.kill()
    with RunningApp(tmp_path) as second, watched_tab(browser, second) as tab:
        assert second.request("GET", f"/?key={first.key}", with_key=False)[0] == 401
        tab.goto(second.origin + job)
        expect(tab.locator(".note")).to_contain_text("cut off")
        follow(tab, "leakloc")
        press(tab, "Open the example district")
        press(tab, "Cancel")
        expect(tab.locator(".note")).to_contain_text("cancelled")
        follow(tab, "leakloc")
        press(tab, "Open the example district")
        expect(tab.get_by_role("link", name="Leak 1")).to_be_visible()
        press(tab, "Delete the district")
        press(tab, "Delete")
        expect(tab.get_by_role("button", name="Open the example district")).to_be_visible()
        press(tab, "Undo")
        expect(tab.get_by_role("link", name="Leak 1")).to_be_visible()
