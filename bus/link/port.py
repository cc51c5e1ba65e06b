"""`LinkPort`, the gateway's interface to the network, and a token-bucket rate limiter."""

from collections import Counter
from typing import Final, Literal, Protocol

MAX_PACKET_BYTES: Final = 64 * 1024

Drop = Literal["late", "malformed", "over_limit", "refused"]


def from_peer(rover: str, peer: str) -> str:
    """The scope of a peer's shared topics, on a rover's own bus and clock."""
    return f"{rover}/from.{peer}"


class LinkPort(Protocol):
    """Packets may be lost, but keep their order. The port vouches for each one's sender."""

    session: int
    """Differs each time that a rover's port is opened."""
    dropped: Counter[Drop]

    def send(self, now: float, peer: str, packet: bytes) -> None: ...
    def receive(self, now: float) -> list[tuple[str, bytes]]: ...
    def close(self) -> None: ...


class Allowance:
    """A token bucket: `rate` a second, of which two seconds' worth can be saved up."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._left = self._most = 2 * rate
        self._counted_at = 0.0

    def spend(self, now: float, amount: float = 1.0) -> bool:
        self._left = min(self._left + (now - self._counted_at) * self._rate, self._most)
        self._counted_at = now
        if amount > self._left:
            return False
        self._left -= amount
        return True
