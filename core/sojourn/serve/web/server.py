"""Starts the server on loopback, and stops it with all that it started."""

import asyncio
import errno
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from sojourn.errors import InputError
from sojourn.report.charts.style import TEMPLATE
from sojourn.serve.documents.catalogue import catalogue
from sojourn.serve.limits import MAX_FILE_BYTES
from sojourn.serve.scope import Scope
from sojourn.serve.web.access import Credentials
from sojourn.serve.web.routes import ROUTES, NotFound, Site
from sojourn.serve.web.uploads import Uploads
from sojourn.serve.web.workers import WorkerPool
from sojourn.text import json_text

_LOOPBACK = "127.0.0.1"


def serve(study: Path | None, port: int, open_browser: bool) -> None:
    """Serve until Ctrl-C or SIGTERM. Port 0 is any free one."""
    # The address must be the first line, whatever a plugin prints as it loads.
    with redirect_stdout(sys.stderr):
        scope = Scope.of(study)
        # By `server`, a tab tells a reload from a new server on the same port.
        known = catalogue(scope) | {"template": TEMPLATE, "server": secrets.token_hex(8)}
    sockets = _bind(port)
    with TemporaryDirectory(prefix="sojourn-serve-") as scratch, suppress(KeyboardInterrupt):
        root = Path(scratch).resolve()
        (root / "exports").mkdir()
        site = Site(json_text(known), Uploads(root / "uploads"), root / "exports", WorkerPool(scope))
        asyncio.run(_serve(site, sockets, open_browser))


def _bind(port: int) -> list[socket.socket]:
    try:
        return bind_sockets(port, _LOOPBACK)
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise
        raise InputError(f"cannot use {port}: {error.strerror}; choose another", key="--port") from None


async def _serve(site: Site, sockets: list[socket.socket], open_browser: bool) -> None:
    port = sockets[0].getsockname()[1]
    credentials = Credentials(cookie_name=f"sojourn-{port}")
    application = Application(
        ROUTES,
        default_handler_class=NotFound,
        # A log of requests would hold the token.
        log_function=lambda handler: None,
        credentials=credentials,
        site=site,
    )
    server = HTTPServer(application, max_body_size=MAX_FILE_BYTES)
    server.add_sockets(sockets)
    stop = asyncio.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        with suppress(NotImplementedError, AttributeError):  # as on Windows
            asyncio.get_running_loop().add_signal_handler(getattr(signal, name), stop.set)
    site.workers.add_worker()
    address = f"http://{_LOOPBACK}:{port}/?token="
    print(address + credentials.token, flush=True)
    print("Keep this address to yourself. Ctrl-C stops the server.", file=sys.stderr)
    if open_browser:
        threading.Thread(
            target=webbrowser.open, args=[address + credentials.launch_token], daemon=True
        ).start()
    try:
        await stop.wait()
    finally:
        server.stop()
        await server.close_all_connections()
        await site.workers.close()
