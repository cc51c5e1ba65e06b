"""The server socket of a link between hosts. It publishes topics and takes requests."""

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

import zmq

from grouser.bus.link.guard import Guard, key_of
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.sockets import LINGER_MS, QUEUE_LIMIT

MAX_REQUEST_BYTES: Final = 4096
"""A caller that sends a larger frame is disconnected."""

FRAMES_AT_ONCE: Final = 1000
SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"


class Request(NamedTuple):
    """`caller` is None where there are no keys, or its key has since been removed."""

    caller: Holder | None
    topic: bytes
    payload: bytes


class Listener:
    """`keys` are the folder, and whose secret to use. Without them it refuses to bind where other
    hosts could reach it, unless it is `unguarded`."""

    def __init__(
        self,
        endpoint: str,
        keys: tuple[Keys, Holder] | None,
        on_subscription: Callable[[bytes], None] = lambda _: None,
        *,
        unguarded: bool = False,
    ) -> None:
        self._guard = guard = Guard(zmq.XPUB, endpoint, keys, unguarded=unguarded)
        self._on_subscription = on_subscription
        self._topic: tuple[bytes, bytes] | None = None
        self.refused = 0
        """Handshakes of keys that are not on the list."""
        self._socket = guard.socket
        self._socket.set(zmq.SNDHWM, QUEUE_LIMIT)
        self._socket.set(zmq.MAXMSGSIZE, MAX_REQUEST_BYTES)
        self.sockets = guard.sockets
        """When either can be read, call `requests`."""
        guard.bind()

    def send(self, topic: bytes, payload: bytes) -> None:
        self._socket.send_multipart((topic, payload))

    def requests(self, now: float) -> Iterator[Request]:
        """Also answers handshakes, and reports subscriptions."""
        self.refused += self._guard.answer_handshakes(now)
        for _ in range(FRAMES_AT_ONCE):
            if not self._socket.poll(0):
                break
            # Frame by frame: libzmq takes a subscription out of the middle of a message, so frames
            # that seem to belong together may be from two callers.
            frame = self._socket.recv(copy=False)
            before, self._topic = self._topic, None
            if frame.bytes[:1] in (SUBSCRIBE, UNSUBSCRIBE):
                self._on_subscription(frame.bytes)
            elif frame.more:
                self._topic = (key_of(frame), frame.bytes)
            elif before and before[0] == key_of(frame):
                yield Request(self._guard.holder(now, before[0]), before[1], frame.bytes)

    def close(self) -> None:
        self._guard.close(LINGER_MS)
