"""The message about a rover's links to the rest of its fleet."""

from msgspec import Struct

from grouser.bus.messages.base import Message, Real


class Traffic(Struct):
    """Counted from the gateway's start. Bytes are those of whole packets, before encryption."""

    packets: int = 0
    messages: int = 0
    bytes: int = 0


class PeerState(Struct):
    """`silence` is the seconds since it was last heard, if ever. `finished` is its last word on
    whether it has reached all its waypoints."""

    name: str
    silence: Real | None
    finished: bool


class Links(Message):
    """What the gateway has carried, and what it has dropped: for being `late`, `malformed`, or
    `over_limit` in size or rate; or `refused`, because the sender's key does not allow it."""

    peers: list[PeerState]
    sent: Traffic
    received: Traffic
    late: int = 0
    malformed: int = 0
    over_limit: int = 0
    refused: int = 0
