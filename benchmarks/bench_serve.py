"""The page of `sojourn serve`: from a slider's move to the new optimum on screen, and the server's memory.

The work spans three processes, so these are times by the clock. It needs Chromium on PATH.
"""

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import Figure, Ratio

_SOJOURN = [sys.executable, "-m", "sojourn"]
_STUDY = """\
model: cost_income
parameters:
  machines: 16384
  mtbf: 234 d
  mttr: 133 h
  machine_price: 16
  device_cost: 5
optimize:
  minimize: loss_rate
  over: {devices: {from: 1, to: 1000}}
"""
# Each move is timed until the frame after the answer and its figure has been painted.
_MOVES = """async ([count, pause]) => {
    const slider = document.getElementById("field-mttr-slider"), answer = document.getElementById("answer");
    const times = [];
    for (let move = 0; move < count; move++) {
        const start = performance.now();
        slider.value = 20 + (move % 30);
        slider.dispatchEvent(new Event("input", {bubbles: true}));
        await new Promise((resolve) => {
            const observer = new MutationObserver(() => {
                if (!["ready", "error"].includes(answer.dataset.state)) return;
                observer.disconnect();
                requestAnimationFrame(() => setTimeout(resolve));
            });
            observer.observe(answer, {attributeFilter: ["data-state"]});
        });
        times.push((performance.now() - start) / 1000);
        const verdict = document.getElementById("verdict").textContent;
        if (verdict !== "Proven optimum") throw new Error(verdict);
        await new Promise((resolve) => setTimeout(resolve, pause));
    }
    return times;
}"""
_WORKLOAD = "A slider's move to a proven optimum on screen, 16,384 machines"


def measure() -> Iterator[Ratio | Figure]:
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        study = Path(scratch) / "fleet.yaml"
        study.write_text(_STUDY)
        command = [*_SOJOURN, "serve", str(study), "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.goto(server.stdout.readline())
                page.wait_for_selector("#answer[data-state=ready]", timeout=300_000)
                yield from _against_run(page, study)
                before = _megabytes(server.pid)
                page.evaluate(_MOVES, [1000, 0])
                memory = f"{before:.0f} MB before, {_megabytes(server.pid):.0f} MB after"
                yield Figure("Memory of the server and its workers over 1,000 moves", memory)
            finally:
                server.terminate()


def _against_run(page: Page, study: Path) -> Iterator[Ratio | Figure]:
    page.evaluate(_MOVES, [30, 0])
    moves, runs = [], []
    # They take turns, since a shared machine's speed drifts.
    for _ in range(5):
        moves += page.evaluate(_MOVES, [20, 30])
        study.write_text(page.input_value("#yaml"))
        start = time.perf_counter()
        command = [*_SOJOURN, "run", study.name, "--overwrite", "--json"]
        ran = subprocess.run(command, cwd=study.parent, check=True, capture_output=True)
        runs.append(time.perf_counter() - start)
        assert json.loads(ran.stdout)["answer"].split("\n") == page.locator(".sentences p").all_inner_texts()
    yield Ratio(
        _WORKLOAD, statistics.median(moves), "a warm `sojourn run`", statistics.median(runs), target=10
    )
    yield Figure(
        "The slowest tenth of those moves", f"over {1000 * statistics.quantiles(moves, n=10)[-1]:.0f} ms"
    )


def _megabytes(pid: int) -> float:
    server = psutil.Process(pid)
    return sum(process.memory_info().rss for process in (server, *server.children())) / 1e6
