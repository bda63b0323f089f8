import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from sojourn.cluster.launch.credentials import security_of
from sojourn.cluster.launch.tls_sockets import QueueClearingSecurity
from sojourn.cluster.spec import Local


def connected(security, stack):
    """The two ends of a TLS connection on loopback."""
    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    client_context = security.get_connection_args("client")["ssl_context"]
    server_context = security.get_listen_args("scheduler")["ssl_context"]
    with ThreadPoolExecutor(1) as pool:
        client = pool.submit(client_context.wrap_socket, socket.create_connection(listener.getsockname()))
        server = server_context.wrap_socket(listener.accept()[0], server_side=True)
    return stack.enter_context(server), stack.enter_context(client.result())


@pytest.mark.parametrize("use", [lambda end: end.recv_into(bytearray(1)), lambda end: end.send(b"x")])
def test_a_reset_connection_leaves_the_others_of_its_thread_alone(use):
    security = QueueClearingSecurity.like(security_of(Local()))
    with ExitStack() as stack:
        (broken, peer), (healthy, _) = connected(security, stack), connected(security, stack)
        healthy.setblocking(False)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        peer.close()
        with pytest.raises(OSError):
            while use(broken):
                pass
            broken.send(b"x")
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv(1)
