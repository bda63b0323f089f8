"""Keeps the failure of one TLS connection from failing the others of its thread.

OpenSSL queues errors by thread, and its newer versions queue those of the system too. Python raises such an
error without clearing the queue, so the next healthy connection that has nothing to read reports it again.
A scheduler serves all connections from one thread, and would drop its client when a worker dies.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Security


class _QueueClearingSocket(ssl.SSLSocket):
    def read(self, *arguments: Any, **options: Any) -> Any:
        with self._clearing():
            return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        with self._clearing():
            return super().send(*arguments, **options)

    def do_handshake(self, *arguments: Any, **options: Any) -> None:
        with self._clearing():
            super().do_handshake(*arguments, **options)

    @contextmanager
    def _clearing(self) -> Iterator[None]:
        try:
            yield
        except ssl.SSLError:
            raise
        except OSError:
            # Python has no call that only clears the queue, but does so for every new TLS object.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).wrap_bio(
                ssl.MemoryBIO(), ssl.MemoryBIO(), server_side=True
            )
            raise


class QueueClearingSecurity(Security):
    """Dask's TLS settings, with sockets that leave no error behind."""

    @classmethod
    def like(cls, security: Security | None) -> "QueueClearingSecurity":
        """A copy of `security`, or for None what Dask's configuration says."""
        given = security or Security()
        return cls(**{name: getattr(given, name) for name in Security.__slots__})

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _with_own_sockets(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _with_own_sockets(super().get_listen_args(role))


def _with_own_sockets(arguments: dict[str, Any]) -> dict[str, Any]:
    if context := arguments["ssl_context"]:
        context.sslsocket_class = _QueueClearingSocket
    return arguments
