"""Who may ask: the one check that every request passes, as in Jupyter."""

import re
import secrets
from dataclasses import dataclass, field
from typing import Any

from tornado.web import HTTPError, RequestHandler, stream_request_body

from sojourn.serve.limits import MAX_REQUEST_BYTES

# Any port, since an SSH tunnel may give another.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    # Plotly sets styles inline, and its WebGL traces compile code.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _secret() -> str:
    return secrets.token_hex(24)


@dataclass
class Credentials:
    """The secrets of one server.

    The browser is started with `launch_token`, which works once, since other users can read a command line.
    """

    cookie_name: str
    token: str = field(default_factory=_secret)
    cookie: str = field(default_factory=_secret)
    launch_token: str = field(default_factory=_secret)

    def accepts_token(self, offered: str) -> bool:
        if _matches(offered, self.launch_token):
            self.launch_token = _secret()
            return True
        return _matches(offered, self.token)


class Refusal(HTTPError):
    """An HTTP error whose message is for the user."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status)
        self.message = message


# Streaming lets `prepare` refuse a request before its body is read.
@stream_request_body
class GuardedHandler(RequestHandler):
    """The base of every route, unknown ones included."""

    max_body_bytes = MAX_REQUEST_BYTES

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        self.body = bytearray()
        self._check_origin()
        self._check_credentials()
        self._check_length()
        self.begin()

    def begin(self) -> None:
        """The request is allowed, and its body is about to arrive."""

    def data_received(self, chunk: bytes) -> None:
        self.body += chunk

    def write_error(self, status_code: int, **details: Any) -> None:
        _, error, _ = details.get("exc_info", (None, None, None))
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(error.message if isinstance(error, Refusal) else f"The request failed ({status_code}).")

    def _check_origin(self) -> None:
        headers = self.request.headers
        host = headers.get("Host", "")
        if not _LOOPBACK_HOST.fullmatch(host.lower()):
            raise Refusal(403, "This server answers only to 127.0.0.1 and localhost.")
        # A cookie also goes to this server from pages on this machine's other ports.
        is_embedded = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        is_link = self.request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
        if headers.get("Origin", f"http://{host}") != f"http://{host}" or (is_embedded and not is_link):
            raise Refusal(403, "This server takes no request from another site.")

    def _check_credentials(self) -> None:
        credentials: Credentials = self.settings["credentials"]
        in_header = self.request.headers.get("Authorization", "").partition(" ")[2]
        if credentials.accepts_token(self.get_query_argument("token", in_header)):
            self.set_cookie(credentials.cookie_name, credentials.cookie, httponly=True, samesite="Strict")
        elif not _matches(self.get_cookie(credentials.cookie_name) or "", credentials.cookie):
            raise Refusal(403, "Open the address that sojourn serve printed, with its token.")

    def _check_length(self) -> None:
        length = self.request.headers.get("Content-Length", "0")
        if "Transfer-Encoding" in self.request.headers or not re.fullmatch(r"[0-9]{1,18}", length):
            raise Refusal(411, "A request must state its length.")
        self.length = int(length)
        if self.length > self.max_body_bytes:
            raise Refusal(413, f"This is past the page's limit of {self.max_body_bytes / 1e6:,.0f} MB.")


def _matches(offered: str, secret: str) -> bool:
    return secrets.compare_digest(offered.encode(errors="replace"), secret.encode())
