import os
import shutil

import pytest

from tests.core.serve.support import PLUGIN, STUDY, Tab, running_server


@pytest.fixture(scope="session")
def empty_server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("empty")) as server:
        yield server


@pytest.fixture(scope="session")
def shelf_server(tmp_path_factory):
    """A server on a study with a plugin and a file. `secret.csv` and `other.py` lie beside it, unnamed."""
    folder = tmp_path_factory.mktemp("shelf")
    (folder / "data").mkdir()
    files = {
        "spares.yaml": STUDY,
        "shelf.py": PLUGIN,
        "data/last_year.demand": "requests 400",
        "secret.csv": "id,duration\nhunter2,1\n",
        "other.py": "open(__file__ + '.ran', 'w')",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    with running_server(folder, "spares.yaml") as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def open_tab(browser):
    """Opens a tab on a server. The test fails if the tab met any trouble."""
    tabs = []

    def open_on(server, width=1440):
        tabs.append(Tab(browser.new_page(viewport={"width": width, "height": 900}), server))
        return tabs[-1]

    yield open_on
    for tab in tabs:
        tab.page.context.close()
    assert [trouble for tab in tabs for trouble in tab.troubles] == []
