import shutil

import pytest


class Reader:
    """A browser tab that records every error, dialog and request beyond the page itself."""

    def __init__(self, page):
        self.page = page
        self.troubles = []
        self._address = None
        page.on("console", lambda message: message.type == "error" and self.troubles.append(message.text))
        page.on("pageerror", lambda error: self.troubles.append(str(error)))
        page.on("dialog", self._dismiss)
        page.on("request", lambda request: request.url != self._address and self.troubles.append(request.url))

    def open(self, file):
        self._address = file.resolve().as_uri()
        self.page.goto(self._address)
        self.page.wait_for_function("() => !document.querySelector('.chart:not(.drawn)')")
        return self.page

    def _dismiss(self, dialog):
        self.troubles.append(f"a dialog: {dialog.message}")
        dialog.dismiss()


@pytest.fixture(scope="module")
def _reader():
    """One tab for a whole module, since a new one costs as much as a report."""
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield Reader(browser.new_page(viewport={"width": 390, "height": 800}))
        browser.close()


@pytest.fixture
def reader(_reader):
    _reader.troubles.clear()
    return _reader
