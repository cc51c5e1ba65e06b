"""A server socket with CURVE authentication. It admits listed keys, and identifies each sender.

CURVE alone admits any client, and so does libzmq when no ZAP (RFC 27) handler is bound. So the
handler is bound first, in a context of its own, and is served by the loop that serves the socket:
if that loop stops, no handshake completes.
"""

from contextlib import suppress
from typing import Final

import zmq
from zmq.utils import z85

from grouser.bus.link.address import stays_on_this_host
from grouser.bus.link.keys import Holder, Keys

HANDSHAKES_AT_ONCE: Final = 1000
KEYS_PERIOD: Final = 1.0
"""How often the allow-list is read again, in seconds."""

DEAD_AFTER: Final = 10
"""Seconds after which TCP gives up on a caller that has vanished."""

ZAP: Final = "inproc://zeromq.zap.01"


class Guard:
    """Set any other options on `socket`, and then `bind`. `keys` are the folder, and whose secret
    to use. Without them it refuses an endpoint that other hosts could reach, unless `unguarded`."""

    def __init__(
        self, kind: int, endpoint: str, keys: tuple[Keys, Holder] | None, *, unguarded: bool = False
    ) -> None:
        if not (keys or unguarded or stays_on_this_host(endpoint)):
            raise ValueError(f"{endpoint} is open to other hosts, so it needs keys")
        secret = keys[0].pair(keys[1]).secret if keys else None
        self._endpoint = endpoint
        self._keys = keys[0] if keys else None
        self._allowed: dict[bytes, Holder] = {}
        self._read_keys_at = -KEYS_PERIOD
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind(ZAP)
        self.socket = socket = self._context.socket(kind)
        socket.set(zmq.IPV6, "[" in endpoint)
        socket.set(zmq.TCP_KEEPALIVE, 1)
        socket.set(zmq.TCP_KEEPALIVE_IDLE, DEAD_AFTER)
        socket.set(zmq.TCP_KEEPALIVE_INTVL, 1)
        socket.set(zmq.TCP_MAXRT, DEAD_AFTER * 1000)
        if secret:
            socket.set(zmq.ZAP_DOMAIN, b"grouser")
            socket.set(zmq.CURVE_SERVER, 1)
            socket.set(zmq.CURVE_SECRETKEY, secret)
        self.sockets = (self._zap, socket)
        """When the first can be read, call `answer_handshakes`."""

    def bind(self) -> None:
        try:
            self.socket.bind(self._endpoint)
        except zmq.ZMQError:
            self.close()
            raise

    def answer_handshakes(self, now: float) -> int:
        """Returns how many it refused, as their keys are not on the list."""
        refused = 0
        for _ in range(HANDSHAKES_AT_ONCE):
            if not self._zap.poll(0):
                break
            _, number, _, _, _, mechanism, *credentials = self._zap.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            if self.holder(now, key):
                self._zap.send_multipart((b"1.0", number, b"200", b"OK", key, b""))
            else:
                refused += 1
                self._zap.send_multipart((b"1.0", number, b"400", b"not allowed", b"", b""))
        return refused

    def holder(self, now: float, key: bytes) -> Holder | None:
        """None where there are no keys, or if this one is no longer listed."""
        if self._keys and now - self._read_keys_at >= KEYS_PERIOD:
            self._read_keys_at, self._allowed = now, {}
            with suppress(OSError):
                self._allowed = self._keys.allowed()
        return self._allowed.get(key)

    def close(self, linger_ms: int = 0) -> None:
        self.socket.close(linger=linger_ms)
        self._zap.close()
        self._context.term()


def key_of(frame: zmq.Frame) -> bytes:
    """The user id that the guard gave its connection, which a caller cannot set for itself."""
    try:
        return str(frame.get("User-Id")).encode()
    except zmq.ZMQError:
        return b""
