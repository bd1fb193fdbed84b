"""A NAT on loopback. lonform's packets go by way of a relay, and none gets in any other way."""

import socket
import struct
import threading
from contextlib import contextmanager
from select import select

from lonform.lon.transport import ip852_link
from lonform.lon.transport.ip852_port import Port

_PEER = struct.Struct(">4sH")


def _wrap(data, peer):
    return _PEER.pack(socket.inet_aton(peer[0]), peer[1]) + data


def _unwrap(datagram):
    host, port = _PEER.unpack_from(datagram)
    return datagram[_PEER.size :], (socket.inet_ntoa(host), port)


def _relay(inner, outer, stopped):
    inside = None
    while not stopped.is_set():
        for ready in select([inner, outer], [], [], 0.05)[0]:
            datagram, sender = ready.recvfrom(2048)
            if ready is inner:
                inside = sender
                outer.sendto(*_unwrap(datagram))
            elif inside:
                inner.sendto(_wrap(datagram, sender), inside)


@contextmanager
def behind_nat(monkeypatch, host="127.0.0.1"):
    """For lonform in this process. Yields the outside endpoint, which is on `host`."""
    with (
        socket.socket(type=socket.SOCK_DGRAM) as inner,
        socket.socket(type=socket.SOCK_DGRAM) as outer,
        monkeypatch.context() as patch,
    ):
        inner.bind(("127.0.0.1", 0))
        outer.bind((host, 0))
        gateway = inner.getsockname()

        class Inside(Port):
            def connection_made(self, transport):
                send = transport.sendto
                transport.sendto = lambda data, to: send(_wrap(data, to), gateway)

            def datagram_received(self, data, addr):
                if addr == gateway:
                    super().datagram_received(*_unwrap(data))

        patch.setattr(ip852_link, "Port", Inside)
        stopped = threading.Event()
        relay = threading.Thread(target=_relay, args=(inner, outer, stopped))
        relay.start()
        try:
            yield outer.getsockname()
        finally:
            stopped.set()
            relay.join()
