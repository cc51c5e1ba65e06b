"""Fault injection for a rover's radio link: packet loss, delay and partition."""

import random
from collections import defaultdict, deque
from typing import Final, Generic, TypeVar

from grouser.bus.clock import EPSILON
from grouser.common.component_name import ComponentName

LINK: Final = "link"
"""All of a rover's links; `link.r2` is the one to r2."""

MODES: Final = {"partition": 1.0, "loss": 0.2, "delay": 0.2}
"""Each with its default size: the share of packets lost, or the seconds added, in each direction.
The first is the default mode."""

MAX_HELD: Final = 20_000
"""Packets in one delayed stream: half a minute of a rover's whole bus."""

Item = TypeVar("Item")


def is_link(component: str) -> bool:
    return ComponentName.parse(component).kind == LINK


class LinkFaults:
    """Those in force on one rover."""

    def __init__(self) -> None:
        self.active: list[tuple[str, str, float]] = []

    def set(self, component: str, mode: str, *, active: bool, size: float | None = None) -> None:
        """Of two with the same component and mode, the earlier ends first."""
        if active:
            self.active.append((component, mode, MODES[mode] if size is None else size))
        elif same := [fault for fault in self.active if fault[:2] == (component, mode)]:
            self.active.remove(same[0])


class FaultyChannel(Generic[Item]):
    """One direction through a rover's radio. Each far end's packets keep their order."""

    def __init__(self, faults: LinkFaults, seed: str) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._held: dict[str, deque[tuple[float, Item]]] = defaultdict(deque)

    def carry(self, now: float, entering: list[tuple[str, Item]]) -> list[tuple[str, Item]]:
        """Takes packets, each with its far end's name, and returns those that are now through."""
        if not (self._faults.active or self._held):
            return entering
        for end, item in entering:
            due = now
            for component, mode, size in self._faults.active:
                if component not in (LINK, f"{LINK}.{end}"):
                    continue
                if mode == "delay":
                    due += size
                elif self._random.random() < size:
                    break
            else:
                if len(self._held[end]) < MAX_HELD:
                    self._held[end].append((due, item))
        through = []
        for end, queue in list(self._held.items()):
            while queue and queue[0][0] <= now + EPSILON:
                through.append((end, queue.popleft()[1]))
            if not queue:
                del self._held[end]
        return through
