"""A server of `sojourn serve`, as a program and as a browser tab see it."""

import http.client
import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

FOLDER = "0123456789abcdef"

# An outside plugin that declares nothing for the page, and can be made to misbehave.
PLUGIN = """
import os, time, types
import sojourn

def load_demand(file, time_unit):
    if not file.path.suffix == ".demand":
        raise sojourn.InputError("this is no record of demand")
    return types.SimpleNamespace(demand=float(file.text().split()[-1]))

class Shelf(sojourn.Model):
    "How many spares should <img src=x onerror=alert(1)> hold?"
    name = "shelf"
    parameters = (
        sojourn.Parameter("spares", "In stock", type=int, at_least=1, example=[1, 2, 4]),
        sojourn.Parameter("demand", "Requests in a year", above=0, example=100),
        sojourn.Parameter("history", "Past requests", load=load_demand, default=None, supplies=("demand",)),
        sojourn.Parameter("mood", "Behaviour", choices=("fine", "slow", "hang", "crash"), default="fine"),
    )
    outputs = (sojourn.Output("cost", "Of holding and of waiting"),)
    example_optimize = {"minimize": "cost", "over": {"spares": {"from": 1, "to": 60}}}

    def evaluate(self, batch, outputs):
        print("last {}")  # which must not reach the page
        if batch.setting("mood") == "crash":
            os._exit(7)
        if batch.setting("mood") == "slow" and 2000 in batch["demand"]:
            time.sleep(3600)
        time.sleep({"fine": 0, "slow": 0.1 * len(batch["spares"]), "hang": 3600}[batch.setting("mood")])
        return {"cost": batch["spares"] + batch["demand"] / batch["spares"]}

shelf = Shelf()
"""
STUDY = """\
# How many spares?
plugins: [shelf.py]
model: shelf
parameters:
  history: data/last_year.demand  # from the stores
optimize:
  minimize: cost
  over: {spares: {from: 1, to: 60}}
"""


class Server:
    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        self.address = process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")
        self.origin = f"http://127.0.0.1:{self.port}"

    def send(self, method, path, body=None, headers=None, authorized=True):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        credentials = {"Authorization": f"token {self.token}"} if authorized else {}
        # The response then owns the socket, and closes it with itself.
        connection.request(method, path, body, {"Connection": "close"} | credentials | (headers or {}))
        return connection.getresponse()

    def upload(self, name, content, folder=FOLDER):
        return self.send("PUT", f"/api/files/{folder}/{quote(name, safe='')}", content.encode()).status

    def ask(self, route="study", **body):
        """The last message of a reply."""
        response = self.send("POST", f"/api/{route}", json.dumps({"folder": FOLDER} | body))
        assert response.status == 200
        return json.loads(response.readlines()[-1])


@contextmanager
def running_server(folder, *arguments):
    command = [sys.executable, "-m", "sojourn", "serve", "--no-browser", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(process, folder)
        finally:
            process.terminate()


class Tab:
    """A browser tab that records every error, dialog and request to another site."""

    def __init__(self, page, server):
        self.page, self.troubles = page, []
        page.set_default_timeout(30_000)
        page.on("console", lambda message: message.type == "error" and self.troubles.append(message.text))
        page.on("pageerror", lambda error: self.troubles.append(str(error)))
        page.on(
            "dialog", lambda dialog: (self.troubles.append(f"a dialog: {dialog.message}"), dialog.dismiss())
        )
        own = (server.origin + "/", "blob:" + server.origin + "/", "data:")
        page.on("request", lambda request: request.url.startswith(own) or self.troubles.append(request.url))
        page.goto(server.address)
        page.wait_for_selector("h1")

    def settled(self):
        """Wait for the answer to the inputs as they stand, and give its verdict."""
        # The first use of a model compiles its kernels.
        self.page.wait_for_selector(
            "#answer:is([data-state=ready], [data-state=error])", state="attached", timeout=180_000
        )
        return self.page.inner_text("#verdict")

    def figure(self, name):
        self.settled()
        return self.page.inner_text(f'.headline [data-name="{name}"] dd span')

    def field(self, name, part=""):
        return self.page.locator(f'[id="field-{name}{part and "-" + part}"]')

    def yaml(self):
        self.settled()
        return self.page.input_value("#yaml")

    def drop(self, files):
        """Drop files on the page, given as their texts by name."""
        script = """(files) => {
            const transfer = new DataTransfer();
            for (const [name, text] of Object.entries(files)) transfer.items.add(new File([text], name));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer: transfer, bubbles: true}));
        }"""
        self.page.evaluate(script, files)
        self.previewed()

    def previewed(self):
        self.page.wait_for_selector("#reading:not([data-state=working])")
        return self.page.inner_text("#found")

    def download(self, what, folder):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=what, exact=True).press("Enter")
        file = folder / download.value.suggested_filename
        download.value.save_as(file)
        return file

    def tab_to(self, selector):
        """Press Tab until an element has the focus."""
        for _ in range(80):
            if self.page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the keyboard does not reach {selector}")

    def audit(self):
        """Record axe's serious findings, and any sideways scrolling of the page."""
        from axe_playwright_python.sync_playwright import Axe

        for finding in Axe().run(self.page).response["violations"]:
            if finding["impact"] in ("serious", "critical"):
                self.troubles.append((finding["id"], [node["html"][:200] for node in finding["nodes"]]))
        if self.page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            self.troubles.append("the page scrolls sideways")
