"""Encodes and decodes messages as the wire's two frames: the topic, then a msgpack map."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import product
from operator import attrgetter
from typing import Any, get_type_hints

import msgspec

from grouser.bus import topics
from grouser.bus.messages import UNSTAMPED, IfFitted, Message, PerWheel

Frames = tuple[bytes, bytes]
Received = tuple[bytes, bytes, Message]
Send = Callable[[bytes, bytes], None]

UNDECODABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise NotImplementedError(f"a message cannot hold a {type(value).__name__}")
    return value.tolist()


encode = msgspec.msgpack.Encoder(enc_hook=from_numpy).encode


class Outbox:
    """Stamps, encodes and sends the messages of one rover or process."""

    def __init__(self, scope: str, send: Send) -> None:
        self._scope = scope
        self._send = send
        self._topics: dict[type[Message], tuple[bytes, int]] = {}

    def publish(self, message: Message, now: float) -> None:
        kind = type(message)
        topic, seq = self._topics.get(kind) or (topics.full_name(self._scope, kind), 0)
        self._topics[kind] = (topic, seq + 1)
        message.seq = seq
        if message.t == UNSTAMPED:
            message.t = now
        self._send(topic, encode(message))


@cache
def _size_check(kind: type[Message], wheels: int | None) -> Callable[[Any], bool] | None:
    """Whether a message has one entry a wheel wherever it must. None if it has no such list."""
    hints = get_type_hints(kind, include_extras=True)
    allowed = {name: (wheels,) for name, hint in hints.items() if hint == PerWheel}
    if wheels is None or not allowed:
        return None
    choices = allowed | {name: (wheels, 0) for name, hint in hints.items() if hint == IfFitted}
    lists, shapes = attrgetter(*choices), frozenset(product(*choices.values()))
    if len(choices) == 1:
        return lambda message: len(lists(message)) == wheels
    return lambda message: tuple(map(len, lists(message))) in shapes


class _Channel:
    __slots__ = ("decode", "fits", "last_in", "newest_only", "next_seq")

    def __init__(self, kind: type[Message], wheels: int | None) -> None:
        self.decode: Callable[[bytes], Message] = msgspec.msgpack.Decoder(kind).decode
        self.fits = _size_check(kind, wheels)
        self.newest_only = topics.BY_TYPE[kind].keep == "newest"
        self.next_seq = 2**64
        self.last_in: list[Received] | None = None


class Inbox:
    """Validates incoming frames. What is malformed is counted and dropped."""

    def __init__(self) -> None:
        self._channels: dict[bytes, _Channel] = {}
        self.malformed = 0
        self.gaps = 0

    def expect(self, scope: str, kind: type[Message], wheels: int | None = None) -> bytes:
        """Accepts one topic from now on, and returns it. `wheels` is the rover's wheel count."""
        topic = topics.full_name(scope, kind)
        self._channels[topic] = _Channel(kind, wheels)
        return topic

    @property
    def topics(self) -> list[bytes]:
        return list(self._channels)

    def read(self, batch: Iterable[Frames]) -> list[Received]:
        """Topic, payload and message for each one worth handling, in order of arrival."""
        kept: list[Received] = []
        superseded = False
        for topic, payload in batch:
            channel = self._channels.get(topic)
            if channel is None:  # ZeroMQ matches by prefix, so it also delivers longer names
                continue
            try:
                message = channel.decode(payload)
            except UNDECODABLE:
                self.malformed += 1
                continue
            seq = message.seq
            if message.t < 0.0 or seq < 0 or (channel.fits and not channel.fits(message)):
                self.malformed += 1
                continue
            if seq > channel.next_seq:  # a lower one is a publisher that has restarted
                self.gaps = min(self.gaps + seq - channel.next_seq, 2**53)
            channel.next_seq = seq + 1
            if channel.newest_only:
                superseded |= channel.last_in is kept
                channel.last_in = kept
            kept.append((topic, payload, message))
        return self._newest(kept) if superseded else kept

    def _newest(self, kept: list[Received]) -> list[Received]:
        last = {each[0]: each for each in kept if self._channels[each[0]].newest_only}
        return [each for each in kept if last.get(each[0], each) is each]


_decode_stamp = msgspec.msgpack.Decoder(Message).decode


def stamp(payload: bytes) -> Message | None:
    """Just `t` and `seq` of any message, or None if it has none."""
    try:
        message = _decode_stamp(payload)
    except UNDECODABLE:
        return None
    return message if message.t >= 0 and message.seq >= 0 else None
