"""The client socket of a link between hosts. It reconnects by itself.

ZeroMQ's own heartbeats are not used: with them, libzmq 4.3 aborts the process of a reader whose
queue has filled (its issues 3937 and 4767). So the far end's messages are the heartbeat, and after
a silence the socket is replaced. That also mends what libzmq never retries: a refused handshake.
"""

import time
from collections.abc import Iterable
from typing import Final, NamedTuple
from uuid import uuid4

import zmq

from grouser.bus.codec import Frames
from grouser.bus.link import names
from grouser.bus.link.address import stays_on_this_host
from grouser.bus.link.keys import Pair
from grouser.bus.sockets import MAX_MESSAGE_BYTES, QUEUE_LIMIT

REDIAL_AFTER: Final = 3.0
"""Seconds of silence: six of a gateway's heartbeats."""

UNSENT_LIMIT: Final = 100
"""Messages kept for a far end that is not taking them. Subscriptions count."""


class Credentials(NamedTuple):
    own: Pair
    server: bytes
    """Only the holder of this public key can answer."""


class LinkClient:
    """Reads topics that begin with any of `prefixes`, and can send back.

    Without credentials it refuses to leave this host, unless it is `unguarded`. Any `watched`
    events of ZeroMQ's can be read from `watch`.
    """

    def __init__(
        self,
        endpoint: str,
        prefixes: Iterable[bytes],
        credentials: Credentials | None,
        *,
        max_bytes: int = MAX_MESSAGE_BYTES,
        queue: int = QUEUE_LIMIT,
        unguarded: bool = False,
        watched: int = 0,
    ) -> None:
        if not (credentials or unguarded or stays_on_this_host(endpoint)):
            raise ValueError(f"{endpoint} is not on this host, so it needs keys")
        self._endpoint = endpoint
        self._prefixes = list(prefixes)
        self._credentials = credentials
        self._max_bytes = max_bytes
        self._queue = queue
        self._watched = watched
        self.heard_at = time.monotonic()
        self._dial()

    def receive(self, timeout: float) -> list[Frames]:
        """As `Subscriber.receive`. Call it regularly: it is also what redials."""
        if not self._connected:
            self._connect()
        batch: list[Frames] = []
        while len(batch) < self._queue and self.socket.poll(0 if batch else round(timeout * 1000)):
            topic, *rest = self.socket.recv_multipart()
            batch.append((topic, rest[0] if len(rest) == 1 else b""))
        now = time.monotonic()
        if batch:
            self.heard_at = now
        elif now - max(self.heard_at, self._dialled_at) > REDIAL_AFTER:
            self.close()
            self._dial()
        return batch

    def send(self, topic: bytes, payload: bytes) -> None:
        """Never blocks. What is unsent at a redial is discarded."""
        self.socket.send_multipart((topic, payload))

    def close(self) -> None:
        if self.watch:
            self.socket.disable_monitor()
            self.watch.close(linger=0)
        self.socket.close()

    def _dial(self) -> None:
        self._dialled_at = time.monotonic()
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.XSUB)
        self.socket = socket
        socket.set(zmq.LINGER, 0)
        socket.set(zmq.SNDHWM, UNSENT_LIMIT + len(self._prefixes))
        socket.set(zmq.RCVHWM, self._queue)
        socket.set(zmq.MAXMSGSIZE, self._max_bytes)
        socket.set(zmq.IPV6, "[" in self._endpoint)
        if self._credentials:
            socket.set(zmq.CURVE_PUBLICKEY, self._credentials.own.public)
            socket.set(zmq.CURVE_SECRETKEY, self._credentials.own.secret)
            socket.set(zmq.CURVE_SERVERKEY, self._credentials.server)
        self.watch: zmq.Socket[bytes] | None = None
        if self._watched:
            self.watch = socket.get_monitor_socket(self._watched, f"inproc://{uuid4()}")
        names.look_up(self._endpoint)
        self._connect()
        for prefix in self._prefixes:
            socket.send(b"\x01" + prefix)

    def _connect(self) -> None:
        endpoint = names.dialable(self._endpoint)
        self._connected = endpoint is not None
        if endpoint:
            self.socket.connect(endpoint)
