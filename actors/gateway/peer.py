"""The protocol with one other rover: its packet format, age check and rate limits."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Final

import msgspec

from grouser.bus.clock import EPSILON, LONG_AGO
from grouser.bus.codec import UNDECODABLE, encode
from grouser.bus.link.echo import Echo
from grouser.bus.link.port import MAX_PACKET_BYTES, Allowance, Drop
from grouser.bus.messages import Message

LATE: Final = 2.0
"""A message that may be older than this many seconds is dropped."""

HEARTBEAT: Final = 0.5
"""Seconds between packets when there is nothing to carry."""

MESSAGE_RATE: Final = 200
BYTE_RATE: Final = 256 * 1024
"""What one peer may send in a second. A packet counts as a message, besides those in it."""

Letter = tuple[str, bytes]
"""A topic's name, without the rover's, and the message as it was published."""


class Packet(Message, omit_defaults=True):
    """It does not name its sender: the port knows that."""

    session: int
    echo: Echo | None = None
    finished: bool = False
    letters: list[Letter] = []


_decode = msgspec.msgpack.Decoder(Packet).decode


class Peer:
    """`session` is our own. `decoders` are those of the shared topics, by name."""

    def __init__(
        self,
        session: int,
        decoders: Mapping[str, Callable[[bytes], Message]],
        dropped: Counter[Drop],
    ) -> None:
        self._session = session
        self._decoders = decoders
        self._dropped = dropped
        self._messages, self._bytes = Allowance(MESSAGE_RATE), Allowance(BYTE_RATE)
        self._echo: Echo | None = None
        self._seq = 0
        self.due = 0.0
        """When it is to be sent a packet, even an empty one."""
        self.waiting: list[Letter] = []
        """What is to go with that packet."""
        self.heard_at = LONG_AGO
        self.finished = False

    def write(self, now: float, letters: list[Letter], *, finished: bool) -> bytes:
        self.due = now + HEARTBEAT - EPSILON
        self._seq += 1
        return encode(Packet(self._session, self._echo, finished, letters, t=now, seq=self._seq))

    def read(self, now: float, raw: bytes) -> list[Message]:
        """The packet's messages that are valid and in time, with `t` on our own clock."""
        allowed = self._messages.spend(now) and self._bytes.spend(now, len(raw))
        if len(raw) > MAX_PACKET_BYTES or not allowed:
            return self._drop("over_limit")
        try:
            packet = _decode(raw)
        except UNDECODABLE:
            return self._drop("malformed")
        if packet.t < 0 or not 0 <= packet.session < 2**63:
            return self._drop("malformed")
        if self._echo is None or self._echo.session != packet.session:
            self.due = now  # it has just started, and can be believed only once it has an echo
        self._echo = Echo(packet.session, packet.t, now)
        echo = packet.echo
        if echo is None or echo.session != self._session:
            return self._drop("late", len(packet.letters))
        if not -EPSILON <= now - echo.earliest(packet.t) <= LATE:
            return self._drop("late", len(packet.letters))
        self.heard_at, self.finished = now, packet.finished
        if not self._messages.spend(now, len(packet.letters)):
            return self._drop("over_limit", len(packet.letters))
        messages = []
        for name, payload in packet.letters:
            try:
                message = self._decoders[name](payload)
            except (KeyError, *UNDECODABLE):
                self._drop("malformed")
                continue
            t = echo.earliest(min(message.t, packet.t))
            if message.t < 0 or message.seq < 0:
                self._drop("malformed")
            elif t < 0 or now - t > LATE:
                self._drop("late")
            else:
                message.t = min(t, now)
                messages.append(message)
        return messages

    def _drop(self, why: Drop, count: int = 1) -> list[Message]:
        self._dropped[why] += count
        return []
