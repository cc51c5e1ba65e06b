"""The console's store of messages by topic and time, for a live run or a recording."""

import math
import os
from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from typing import IO, Final, Generic, NamedTuple, TypeVar

import msgspec

from grouser.bus.codec import UNDECODABLE
from grouser.bus.messages import Message, Real

MAX_TOPICS: Final = 2000
RATE_WINDOW: Final = 3.0
TRACK_STEP: Final = 0.1
"""Metres between the points of a track."""
TRACK_POINTS: Final = 50_000

Item = TypeVar("Item")
Kind = TypeVar("Kind", bound=Message)


class Roll(Generic[Item]):
    """The newest items of a list that only grows. Each reader remembers the `count` it has had."""

    def __init__(self, limit: int) -> None:
        self.items: deque[Item] = deque(maxlen=limit)
        self.count = 0

    def add(self, item: Item) -> None:
        self.items.append(item)
        self.count += 1

    def since(self, count: int) -> list[Item]:
        return list(islice(reversed(self.items), self.count - count))[::-1]


class Heard(NamedTuple):
    at: float
    payload: bytes


class Stream:
    """One topic's messages, in memory."""

    def __init__(self) -> None:
        self.times = array("d")
        self._payloads: list[bytes] = []

    def add(self, at: float, payload: bytes) -> None:
        self.times.append(max(at, self.times[-1]) if self.times else at)
        self._keep(payload)

    def newest(self, now: float) -> Heard | None:
        index = bisect_right(self.times, now) - 1
        return Heard(self.times[index], self._payload(index)) if index >= 0 else None

    def between(self, start: float, end: float) -> Iterator[Heard]:
        for index in range(bisect_right(self.times, start), bisect_right(self.times, end)):
            yield Heard(self.times[index], self._payload(index))

    def rate_hz(self, now: float) -> float:
        window = min(RATE_WINDOW, max(now - self.times[0], 0.5))
        return (bisect_right(self.times, now) - bisect_right(self.times, now - window)) / window

    def forget(self, before: float) -> None:
        """The last message always stays, so that it can be shown as stale."""
        count = min(bisect_right(self.times, before), len(self.times) - 1)
        del self.times[:count], self._payloads[:count]

    def _keep(self, payload: bytes) -> None:
        self._payloads.append(payload)

    def _payload(self, index: int) -> bytes:
        return self._payloads[index]


class SpooledStream(Stream):
    """In a file, so that a long recording takes only 20 bytes of memory a message."""

    def __init__(self, spool: IO[bytes]) -> None:
        super().__init__()
        self._spool = spool
        self._offsets, self._sizes = array("Q"), array("I")

    def _keep(self, payload: bytes) -> None:
        self._offsets.append(self._spool.tell())
        self._sizes.append(self._spool.write(payload))

    def _payload(self, index: int) -> bytes:
        return os.pread(self._spool.fileno(), self._sizes[index], self._offsets[index])


class _Place(Message):
    x: Real
    y: Real


class History:
    """Flush the `spool`, if there is one, before reading."""

    def __init__(self, spool: IO[bytes] | None = None) -> None:
        self._spool = spool
        self.streams: dict[str, Stream] = {}
        self.tracks = defaultdict[str, Roll[tuple[float, float, float]]](lambda: Roll(TRACK_POINTS))
        """Each rover's times and places."""

    def add(self, at: float, topic: str, payload: bytes) -> None:
        if topic not in self.streams:
            if len(self.streams) >= MAX_TOPICS:
                return
            self.streams[topic] = SpooledStream(self._spool) if self._spool else Stream()
        self.streams[topic].add(at, payload)
        if topic.endswith("/pose") and (place := decode(payload, _Place)):
            track = self.tracks[topic.removesuffix("/pose")]
            if not track.items or math.dist(track.items[-1][1:], (place.x, place.y)) >= TRACK_STEP:
                track.add((round(at, 2), round(place.x, 2), round(place.y, 2)))

    def newest(self, topic: str, now: float = math.inf) -> Heard | None:
        return self.streams[topic].newest(now) if topic in self.streams else None

    def forget(self, before: float) -> None:
        for stream in self.streams.values():
            stream.forget(before)


def decode(payload: bytes, kind: type[Kind]) -> Kind | None:
    try:
        return msgspec.msgpack.decode(payload, type=kind)
    except UNDECODABLE:
        return None
