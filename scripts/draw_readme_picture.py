"""Redraws docs/images/report.png: the top of the report of studies/gpu_fleet.yaml.

It needs the `dev` extra, and Chromium on PATH.
"""

import shutil
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

import sojourn

ROOT = Path(__file__).resolve().parents[1]
WIDTH, MARGIN = 860, 24


def main() -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("there is no chromium on PATH")
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        report = sojourn.run(ROOT / "studies" / "gpu_fleet.yaml").report(Path(scratch) / "report.html")
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
        page = browser.new_page(viewport={"width": WIDTH, "height": 1200}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        first, last = (page.locator(part).first.bounding_box() for part in ("header", ".chart.drawn"))
        assert first and last
        top, bottom = first["y"] - MARGIN, last["y"] + last["height"] + MARGIN
        shot = page.screenshot(clip={"x": 0, "y": top, "width": WIDTH, "height": bottom - top})
    picture = ROOT / "docs" / "images" / "report.png"
    picture.parent.mkdir(exist_ok=True)
    Image.open(BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        picture, optimize=True
    )


if __name__ == "__main__":
    main()
