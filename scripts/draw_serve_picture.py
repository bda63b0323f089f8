"""Redraws docs/images/serve.png: the page on the example log, with one scenario pinned.

It needs the `dev` extra, and Chromium on PATH.
"""

import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

ROOT = Path(__file__).resolve().parents[1]
READY = "#answer[data-state=ready]"


def main() -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("there is no chromium on PATH")
    command = [sys.executable, "-m", "sojourn", "serve", "--no-browser"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
            page = browser.new_page(viewport={"width": 1500, "height": 980}, device_scale_factor=1.2)
            page.goto(server.stdout.readline())
            explore(page)
            shot = Image.open(BytesIO(page.screenshot())).convert("RGB")
        finally:
            server.terminate()
    shot.save(ROOT / "docs" / "images" / "serve.png", optimize=True)


def explore(page: Page) -> None:
    page.set_default_timeout(120_000)
    page.set_input_files(".drop input >> nth=0", ROOT / "studies" / "data" / "outages.csv")
    page.fill("#keyword-machines", "256")
    page.keyboard.press("Enter")
    for name, value in {"machine_price": "16", "device_cost": "5"}.items():
        page.fill(f"#field-{name}", value)
    page.wait_for_selector(READY)
    page.click("#pin")
    for _ in range(8):
        page.press("#field-machine_price-slider", "ArrowRight")
    page.wait_for_selector(READY)
    page.mouse.move(0, 0)


if __name__ == "__main__":
    main()
