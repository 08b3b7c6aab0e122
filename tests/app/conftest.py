import pytest

from tests.app.running import CHROMIUM, RunningApp, watched_tab


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if CHROMIUM is None:
        pytest.skip("needs Chromium on the PATH")
    playwright.expect.set_options(timeout=180_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """The app on an empty folder, which the tests of one file share."""
    with RunningApp(tmp_path_factory.mktemp("districts")) as running:
        yield running


@pytest.fixture
def tab(browser, app):
    with watched_tab(browser, app) as page:
        yield page
