"""Setting up and changing a district in Chromium, on the small town and the real engine."""

import tomllib

import pandas as pd
import pytest

import leakloc
from leakloc.districts.folder import open_district
from tests.calibration.town import LOGGERS, town
from tests.districts.conftest import weeks  # noqa: F401

expect = pytest.importorskip("playwright.sync_api").expect
MARKUP = "<img src=x onerror=alert(1)>"
BAR_PER_M = 0.0980665


@pytest.fixture
def exports(weeks, tmp_path):  # noqa: F811
    """Two days in bar with no unit stated, two loggers under their own names, a meter that counts backwards."""
    table = weeks[0].iloc[:48].copy()
    table[LOGGERS] *= BAR_PER_M
    table["Reducer (m3/h)"] *= -1
    table.rename(columns={"A3": MARKUP, "C2": "École"}).to_csv(tmp_path / "export.csv")
    (tmp_path / "notes.txt").write_text("Ask for the March exports.\n")
    (tmp_path / "town.inp").write_bytes(town().data)
    return [tmp_path / name for name in ("town.inp", "export.csv", "notes.txt")]


def press(tab, name):
    """Press a button that sends the form, and wait for any check that follows."""
    with tab.expect_navigation():
        tab.get_by_role("button", name=name).first.click()
    expect(tab.locator(".onward")).to_be_visible()
    tab.wait_for_load_state()


def click_on_node(tab, node):
    x, y = tab.evaluate(
        """(id) => {
            const [shown] = maps, box = shown.map.getContainer().getBoundingClientRect();
            const at = shown.map.latLngToContainerPoint(shown.nodePoint(shown.data.nodes.ids.indexOf(id)));
            return [box.x + at.x, box.y + at.y];
        }""",
        node,
    )
    tab.mouse.click(x, y)


def test_a_district_is_set_up_from_awkward_exports_and_changed_later(tab, app, exports, weeks, tmp_path):  # noqa: F811
    tab.goto(f"{app.origin}/setup")
    tab.locator("[type=file]").set_input_files(exports)
    expect(tab.locator(".files li", has_text="export.csv")).to_contain_text("12 series")
    expect(tab.locator(".files li", has_text="notes.txt").get_by_role("alert")).to_be_visible()
    press(tab, "Remove notes.txt")

    press(tab, "Units and clocks")
    tab.get_by_label("Time zone of the loggers").select_option("UTC")
    press(tab, "Continue")
    expect(tab.locator(".error:not(:empty)")).to_contain_text("Time zone of the network")
    tab.get_by_label("Time zone of the loggers").select_option("")
    press(tab, "Unit of pressures: bar")
    expect(tab.get_by_label("Unit of pressures")).to_have_value("bar")

    press(tab, "Continue")
    tab.get_by_role("combobox", name=MARKUP).focus()
    click_on_node(tab, "A3")
    expect(tab.get_by_role("combobox", name="École")).to_be_focused()
    click_on_node(tab, "C2")
    tab.reload()
    press(tab, "Continue")

    expect(tab.get_by_role("checkbox", name="Reverse the sign of Reducer")).to_be_checked()
    tab.locator("summary", has_text="Leave out a logger").click()
    tab.locator("[name='new_ignore.logger']").select_option("L3")
    tab.locator("summary", has_text="What is fitted").click()
    for box in tab.locator("[name='tuning.fit']:not([value=offsets])").all():
        box.uncheck()
    press(tab, "Continue")

    tab.get_by_label("Name", exact=True).fill("Vallée / Nord")
    tab.get_by_label("Cost of a cubic metre").fill("-1")
    press(tab, "Set up and calibrate")
    expect(tab.get_by_label("Cost of a cubic metre")).to_have_attribute("aria-invalid", "true")
    tab.get_by_label("Cost of a cubic metre").fill("0,5")
    tab.get_by_role("button", name="Set up and calibrate").click()
    expect(tab.locator(".tabs")).to_be_visible()

    folder = app.folder / "Vallée _ Nord"
    described = open_district(folder).description
    assert (described.name, described.cost_per_m3, described.inflow) == ("Vallée / Nord", 0.5, ("Main",))
    settings = tomllib.loads(described.settings.read_text("utf-8"))
    assert settings == {"fit": ["offsets"], "ignore": ["L3"], "reversed": ["Reducer"]}
    read = leakloc.district_readings(folder, simulate=False)
    assert read.loggers.loc[[f"{MARKUP} (m)", "École (m)"], "element"].tolist() == ["A3", "C2"]
    assert read.measured["École (m)"].to_numpy() == pytest.approx(weeks[0]["C2"].iloc[:48].to_numpy(), rel=1e-3)
    assert not tab.get_by_text("waiting").count()

    (tmp_path / "renewed.inp").write_bytes(b"; renewed\n" + town().data)
    tab.goto(f"{app.origin}/districts/{folder.name}/settings/units")
    expect(tab.get_by_label("Unit of pressures")).to_have_value("bar")
    tab.get_by_label("Time zone of the network").select_option("Africa/Algiers")
    tab.get_by_label("Time zone of the loggers").select_option("UTC")
    press(tab, "Settings")
    tab.get_by_role("checkbox", name="Leave out L3").uncheck()
    press(tab, "Files")
    tab.locator("[type=file]").set_input_files(tmp_path / "renewed.inp")
    expect(tab.locator(".files li", has_text="renewed.inp")).to_contain_text("junctions")

    tab.get_by_role("button", name="Discard the changes").first.click()
    with tab.expect_navigation():
        tab.get_by_role("dialog").get_by_role("button", name="Discard the changes").click()
    expect(tab.locator(".files")).not_to_contain_text("renewed.inp")
    press(tab, "Bring them back")
    press(tab, "District")
    assert described.model.read_bytes() == town().data
    tab.get_by_role("button", name="Apply the changes").click()
    expect(tab.locator(".tabs [aria-current]")).to_have_text("Leaks")

    assert described.model.read_bytes().startswith(b"; renewed")
    assert tomllib.loads(described.settings.read_text("utf-8")) == settings | {"ignore": []}
    first = leakloc.district_readings(folder, simulate=False).measured["A0 (m)"].index[0]
    assert first == weeks[0].index[0] + pd.Timedelta(hours=1)
