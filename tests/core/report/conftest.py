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
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def reader(browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    yield Reader(page)
    page.close()
