"""A child process that does one request at a time for the server.

It reads lines of JSON: first the scope, and then requests, or `null` to cancel the one in hand. To each
request it replies with any number of lines `more JSON`, and one line `last JSON`.
"""

import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from sojourn.errors import InputError, SojournWarning, reason_for
from sojourn.progress import Progress
from sojourn.serve.scope import Scope
from sojourn.serve.work.previews import preview_files
from sojourn.serve.work.session import Session
from sojourn.text import json_text

_SECONDS_BETWEEN_REPORTS = 0.15


class _Reporter(Progress):
    """Reports to the server, and stops the run as Ctrl-C would once it is cancelled."""

    def __init__(self, replies: TextIO, cancelled: threading.Event) -> None:
        self._replies = replies
        self._cancelled = cancelled
        self._reported = time.monotonic()
        self._title, self._total, self._done = "", 0, 0

    def start(self, title: str, total: int, done: int = 0) -> None:
        self._title, self._total, self._done = title, total, done
        self.advance(0)

    def advance(self, points: int) -> None:
        if self._cancelled.is_set():
            raise KeyboardInterrupt
        self._done += points
        if time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            progress = {"title": self._title, "total": self._total, "done": self._done}
            print("more", json_text({"progress": progress}), file=self._replies, flush=True)


def main() -> None:
    # What a model prints or reads must not touch the server's pipes.
    incoming, replies = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # They are notes of the answer.
    warnings.simplefilter("ignore", SojournWarning)
    session = Session(Scope(**json.loads(incoming.readline())))
    requests: queue.Queue[tuple[dict[str, Any], threading.Event]] = queue.Queue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    print("last", "{}", file=replies, flush=True)
    while True:
        request, cancelled = requests.get()
        reply = json_text(_reply(session, request, _Reporter(replies, cancelled)))
        # Messages name a file as the user knows it, without the folder that it was uploaded to.
        for path, shown in ((request["folder"] + os.sep, ""), (request["folder"], "the uploaded files")):
            reply = reply.replace(json.dumps(path)[1:-1], shown)
        print("last", reply, file=replies, flush=True)


def _listen(incoming: TextIO, requests: queue.Queue[Any]) -> None:
    cancelled = threading.Event()
    for line in incoming:
        if (request := json.loads(line)) is None:
            cancelled.set()
        else:
            cancelled = threading.Event()
            requests.put((request, cancelled))
    # The server is gone. This process leads a group, with any children of its own.
    with suppress(AttributeError, OSError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def _reply(session: Session, request: dict[str, Any], progress: Progress) -> dict[str, Any]:
    try:
        if request["action"] == "preview":
            with session.confined_to(Path(request["folder"])):
                return {"preview": preview_files(session, request)}
        if request["action"] == "export":
            return {"file": session.export(request, progress)}
        return {"answer": session.answer(request, progress)}
    except InputError as error:
        return {"error": {"text": str(error), "message": error.message, "key": error.key}}
    except KeyboardInterrupt:
        return {"error": {"text": "Cancelled."}}
    except (Exception, SystemExit) as error:
        traceback.print_exc(file=sys.stderr)
        return {"error": {"text": reason_for(error)}}


if __name__ == "__main__":
    main()
