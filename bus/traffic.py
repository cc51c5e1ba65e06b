"""Helpers for inspecting a bus: topic patterns, untyped decoding, and rate and gap counts."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import msgpack
import msgspec

from grouser.bus.codec import stamp


def matches(topic: str, pattern: str) -> bool:
    """`r1/pose` is one topic, `r1` a rover, `pose` that topic of any rover; `*` is a wildcard."""
    return any(fnmatchcase(topic, form) for form in (pattern, f"{pattern}/*", f"*/{pattern}"))


def unpack(payload: bytes) -> dict[str, Any] | None:
    """None unless it is a msgpack map with text for keys."""
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, msgpack.UnpackException):
        return None
    return message if isinstance(message, dict) and all(type(k) is str for k in message) else None


def as_json(value: Any) -> bytes:
    """Bytes become base64, and whatever else JSON lacks becomes text."""
    return msgspec.json.encode(value, enc_hook=repr)


@dataclass
class Tally:
    """One topic's traffic. `gaps` counts the messages that `seq` shows to be missing."""

    messages: int = 0
    gaps: int = 0
    malformed: int = 0
    _first: float = 0.0
    _last: float = 0.0
    _seq: int = 0

    @property
    def rate_hz(self) -> float:
        span = self._last - self._first
        return (self.messages - 1) / span if span > 0 else 0.0

    def add(self, payload: bytes) -> None:
        if (message := stamp(payload)) is None:
            self.malformed += 1
            return
        if self.messages:
            self.gaps += max(0, message.seq - self._seq - 1)
        else:
            self._first = message.t
        self.messages += 1
        self._last, self._seq = message.t, message.seq


def summary(tallies: Iterable[tuple[str, Tally]]) -> dict[str, dict[str, float]]:
    return {
        topic: {
            "messages": tally.messages,
            "rate_hz": round(tally.rate_hz, 1),
            "gaps": tally.gaps,
            "malformed": tally.malformed,
        }
        for topic, tally in sorted(tallies, key=lambda pair: pair[0])
    }
