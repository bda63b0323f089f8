"""Warm child processes, so that a model's crash or hang costs one request and not the server."""

import asyncio
import json
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from sojourn.serve import limits
from sojourn.serve.scope import Scope

# How long a cancelled request has to stop by itself, which keeps its worker warm.
_GRACE_SECONDS = 2.0
# How long a request waits for a warm worker before another is started for it.
_PATIENCE_SECONDS = 1.0
_MAX_REPLY_BYTES = 1 << 28

Emit = Callable[[bytes], None]


class _WorkerDiedError(Exception):
    pass


class _Worker:
    """One child process. `sojourn.serve.work.__main__` describes what the two say."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process

    def send(self, message: Any) -> None:
        assert self.process.stdin is not None
        self.process.stdin.write(json.dumps(message).encode() + b"\n")

    async def relay(self, emit: Emit) -> None:
        """Pass on the replies to one request."""
        assert self.process.stdout is not None
        kind = b""
        while kind != b"last":
            if not (line := await self.process.stdout.readline()).endswith(b"\n"):
                raise _WorkerDiedError
            kind, _, reply = line.partition(b" ")
            emit(reply)

    async def kill(self) -> int:
        with suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(self.process.pid, signal.SIGKILL)
            else:
                self.process.kill()
        return await self.process.wait()


class WorkerPool:
    """One worker, and more while several tabs are busy at once. One that dies is replaced."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        # The last one used has the latest result, and the files loaded.
        self._idle: asyncio.LifoQueue[_Worker] = asyncio.LifoQueue()
        self._workers: set[_Worker] = set()
        self._starting: set[asyncio.Task[None]] = set()

    def add_worker(self) -> None:
        if not self._starting and len(self._workers) < limits.MAX_WORKERS:
            task = asyncio.create_task(self._start())
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)

    async def close(self) -> None:
        for task in self._starting:
            task.cancel()
        for worker in list(self._workers):
            await worker.kill()

    async def ask(self, request: dict[str, Any], emit: Emit, cancelled: asyncio.Event) -> None:
        """Have a request done, and `emit` each line of the reply. A failure is a line too."""
        if (worker := await self._take(cancelled)) is None:
            return
        worker.send(request)
        replies, cancel = asyncio.create_task(worker.relay(emit)), asyncio.create_task(cancelled.wait())
        await asyncio.wait([replies, cancel], timeout=limits.MAX_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        cancel.cancel()
        if not replies.done() and cancelled.is_set():
            worker.send(None)
            await asyncio.wait([replies], timeout=_GRACE_SECONDS)
        if replies.done() and replies.exception() is None:
            self._idle.put_nowait(worker)
            return
        timed_out = replies.cancel()
        code = await worker.kill()
        self._workers.discard(worker)
        if self._idle.empty():
            self.add_worker()
        if timed_out:
            text = f"Stopped at the page's limit of {limits.MAX_SECONDS} s. Use sojourn run for this study."
        else:
            text = f"The model's process died ({_cause(code)}). Change an input, or try again."
        emit(json.dumps({"error": {"text": text}}).encode() + b"\n")

    async def _take(self, cancelled: asyncio.Event) -> _Worker | None:
        while not cancelled.is_set():
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    worker = await self._idle.get()
            except TimeoutError:
                self.add_worker()
                continue
            if worker.process.returncode is not None:
                self._workers.discard(worker)
            elif cancelled.is_set():
                self._idle.put_nowait(worker)
            else:
                return worker
        return None

    async def _start(self) -> None:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "sojourn.serve.work"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            limit=_MAX_REPLY_BYTES,
            start_new_session=True,
        )
        worker = _Worker(process)
        self._workers.add(worker)
        worker.send(asdict(self._scope))
        with suppress(_WorkerDiedError):
            await worker.relay(lambda ready: None)
        # If it has died, the request that takes it says so.
        self._idle.put_nowait(worker)


def _cause(code: int) -> str:
    return (signal.strsignal(-code) or f"signal {-code}") if code < 0 else f"exit code {code}"
