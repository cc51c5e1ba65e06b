"""An in-memory network for a lockstep fleet: the same packets, in queues."""

from collections import Counter, defaultdict, deque
from typing import Final

from grouser.bus.link.faults import FaultyChannel, LinkFaults
from grouser.bus.link.port import Drop

QUEUE_LIMIT: Final = 2000


class InProcessNetwork:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.faults: dict[str, LinkFaults] = defaultdict(LinkFaults)
        self.waiting: dict[str, deque[tuple[str, bytes]]] = {}

    def port(self, rover: str, restart_count: int) -> "InProcessPort":
        return InProcessPort(self, rover, restart_count)


class InProcessPort:
    def __init__(self, network: InProcessNetwork, rover: str, restart_count: int) -> None:
        self.session = restart_count
        self.dropped: Counter[Drop] = Counter()
        self._rover = rover
        self._waiting = network.waiting
        self._waiting[rover] = deque(maxlen=QUEUE_LIMIT)
        faults, seed = network.faults[rover], f"{network.seed} {rover} {restart_count}"
        self._inward = FaultyChannel[bytes](faults, f"{seed} in")
        self._outward = FaultyChannel[bytes](faults, f"{seed} out")

    def send(self, now: float, peer: str, packet: bytes) -> None:
        self._transmit(now, [(peer, packet)])

    def receive(self, now: float) -> list[tuple[str, bytes]]:
        self._transmit(now, [])
        arrived = list(self._waiting[self._rover])
        self._waiting[self._rover].clear()
        return self._inward.carry(now, arrived)

    def close(self) -> None:
        self._waiting.pop(self._rover, None)

    def _transmit(self, now: float, packets: list[tuple[str, bytes]]) -> None:
        for peer, packet in self._outward.carry(now, packets):
            if (queue := self._waiting.get(peer)) is not None:
                queue.append((self._rover, packet))
