import json
import time

import psutil
import pytest

from sojourn.sweep.runner import usable_cores
from tests.core.serve.support import FOLDER, STUDY

SWEEP = """
plugins: [shelf.py]
model: shelf
parameters: {mood: slow, spares: 1, demand: {from: START, to: 2500}}
"""


def workers_after_a_cancel(server, start):
    """The workers before a sweep that is cancelled, and those of them that then remain."""
    assert "answer" in server.ask(text=STUDY)
    before = set(psutil.Process(server.process.pid).children())
    body = {"folder": FOLDER, "text": SWEEP.replace("START", str(start))}
    with server.send("POST", "/api/study", json.dumps(body)) as response:
        while json.loads(response.readline()).get("progress", {}).get("done", 0) < 15:
            pass
    time.sleep(4)
    assert "answer" in server.ask(text=STUDY)
    return before, before & set(psutil.Process(server.process.pid).children())


def test_a_cancel_keeps_the_worker_warm(shelf_server):
    before, remaining = workers_after_a_cancel(shelf_server, start=2001)
    assert remaining == before


@pytest.mark.skipif(usable_cores() < 2, reason="it needs a second thread")
def test_a_worker_with_one_stuck_thread_is_replaced(shelf_server):
    """The point 2000 hangs, while another thread goes on and hears of the cancel."""
    before, remaining = workers_after_a_cancel(shelf_server, start=1994)
    assert len(remaining) == len(before) - 1
