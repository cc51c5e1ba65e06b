"""Validates messages from outside programs: their size, rate, and time on the run's clock."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Final, Protocol

import msgspec
import numpy as np

from grouser.bus import topics
from grouser.bus.link.port import Allowance, Drop
from grouser.bus.messages import Message, Real, Scan

MAX_BYTES: Final = 2 * 2**20
"""Of a message: a scan of 170,000 points, which is more than the planner uses."""

MESSAGE_RATE: Final = 120
"""A second, on each topic: a tracker at 100 Hz, with room for its jitter."""

BYTE_RATE: Final = 4 * 2**20
"""A second, on each topic. All of it is recorded, and goes through the planner."""

MAX_AGE: Final = 1.0
"""Seconds. The planner keeps twice as much of the past to place a scan in."""

MAX_LEAD: Final = 0.01
"""A time further ahead than this is on some other clock."""

ABSENCE: Final = 0.5
"""After it starts, or has been away this many seconds, what comes for as long again may have been
waiting in a queue, and a stated `age` is not believed."""


class FeedPort(Protocol):
    """What the `feed` actor is handed in place of a socket."""

    dropped: Counter[Drop]
    complaint: str

    def receive(self, now: float) -> list[Message]: ...


class _When(msgspec.Struct):
    monotonic: Real | None = None
    age: Real | None = None


class _Dropped(Exception):
    def __init__(self, kind: Drop, cause: str) -> None:
        self.kind, self.cause = kind, cause


class _Channel:
    def __init__(self, kind: type[Message]) -> None:
        self.decode = msgspec.msgpack.Decoder(kind).decode
        self.messages, self.bytes = Allowance(MESSAGE_RATE), Allowance(BYTE_RATE)
        self.newest = 0.0


class FeedValidator:
    """`epoch` is when the run's clock began, by `time.monotonic`."""

    def __init__(self, rover: str, kinds: Iterable[type[Message]], epoch: float) -> None:
        self._channels = {topics.full_name(rover, kind): _Channel(kind) for kind in kinds}
        self._epoch = epoch
        self._attended_at = self._backlog_until = -ABSENCE
        self.dropped: Counter[Drop] = Counter()
        self.complaint = ""

    def attend(self, now: float) -> None:
        """Call it on each look at the socket, whether or not anything has come."""
        if now - self._attended_at >= ABSENCE:
            self._backlog_until = now + ABSENCE
        self._attended_at = now

    def admit(self, now: float, frames: Sequence[bytes]) -> Message | None:
        """The message, with its `t`; or None, if it is dropped."""
        try:
            return self._read(now, frames)
        except _Dropped as why:
            self.drop(why.kind, f"{frames[0][:64].decode(errors='replace')}: {why.cause}")
            return None

    def drop(self, kind: Drop, complaint: str, count: int = 1) -> None:
        self.dropped[kind] += count
        self.complaint = complaint[:300]

    def _read(self, now: float, frames: Sequence[bytes]) -> Message:
        if len(frames) != 2:
            raise _Dropped("malformed", "a message is two frames, the topic and a msgpack map")
        topic, payload = frames
        if (channel := self._channels.get(topic)) is None:
            raise _Dropped("refused", f"the topics are {b', '.join(self._channels).decode()}")
        if len(payload) > MAX_BYTES:
            raise _Dropped("over_limit", f"{len(payload)} bytes, and the most is {MAX_BYTES}")
        try:
            when = msgspec.msgpack.decode(payload, type=_When)
            t = self._time(now, when)
            if t < channel.newest - MAX_LEAD:
                raise _Dropped("late", "it is older than the one before it")
            if not (channel.messages.spend(now) and channel.bytes.spend(now, len(payload))):
                limits = f"{MESSAGE_RATE} messages or {BYTE_RATE} bytes"
                raise _Dropped("over_limit", f"more than {limits} a second")
            message: Any = channel.decode(payload)
        except _Dropped:
            raise
        except Exception as error:  # a user's type may raise anything from its __post_init__
            raise _Dropped("malformed", str(error)) from None
        if isinstance(message, Scan):
            _require_points(message.points)
        message.t = channel.newest = max(t, channel.newest)
        return message  # type: ignore[no-any-return]

    def _time(self, now: float, when: _When) -> float:
        if when.monotonic is not None and when.age is None:
            age = now + self._epoch - when.monotonic
        elif when.age is not None and when.monotonic is None:
            age = when.age
            if now < self._backlog_until:
                raise _Dropped("late", "it may have waited while the feed was away")
        else:
            cause = 'it must have exactly one of the keys "monotonic" and "age"'
            raise _Dropped("malformed", cause)
        if age < -MAX_LEAD:
            cause = f"it is from {-age:.3g} s in the future; is that our clock?"
            raise _Dropped("malformed", cause)
        if age > MAX_AGE:
            raise _Dropped("late", f"it is {age:.3g} s old, and the most is {MAX_AGE:g} s")
        return now - max(age, 0.0)


def _require_points(points: bytes) -> None:
    """A sensor that sees nothing, not even the ground, must not pass for a working one."""
    if len(points) % 12:
        raise _Dropped("malformed", "points must be x, y and z as 32-bit floats, 12 bytes each")
    cloud = np.frombuffer(points, "<f4").reshape(-1, 3)
    with np.errstate(invalid="ignore"):
        if not (np.isfinite(cloud).all(axis=1) & (cloud != 0).any(axis=1)).any():
            raise _Dropped("malformed", "it has no point but zeros, NaN or infinity")
