"""A cache of the newest cyclic frame from each device, with its age."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages import CanFrame
from grouser.hardware.canbus.boards import PERIOD
from grouser.hardware.canbus.frame import Stream

STALE: Final = 0.2
"""Ten missed frames, which leaves 0.1 s of the safety chain's deadline to act in."""

MISSED_HEARTBEATS: Final = 3.5
"""A frame that is slower than the readings, and only tells a state, is stale after so many."""


class Source(NamedTuple):
    """`name` is the frame's, as the sender's maker has it."""

    sender: str
    name: str
    period: float


class Feedback:
    """Frames are kept as they come, and decoded only when asked for."""

    def __init__(self) -> None:
        self.data: dict[int, bytes] = {}
        self.seen: dict[int, float] = {}
        self.sources: dict[int, Source] = {}
        self._stale_after: dict[int, float] = {}  # for those that the rover cannot drive without
        self._readings: list[int] = []
        self._heartbeats: list[int] = []
        self._backlog = 0.0

    def expect(self, identifier: int, size: int, source: Source, *, essential: bool = True) -> None:
        self.data[identifier], self.seen[identifier] = bytes(size), LONG_AGO
        self.sources.setdefault(identifier, source)
        if essential and identifier not in self._stale_after:
            self._stale_after[identifier] = max(STALE, MISSED_HEARTBEATS * source.period)
            (self._heartbeats if source.period > PERIOD else self._readings).append(identifier)

    def read(self, frames: Sequence[CanFrame]) -> list[CanFrame]:
        """Returns those that it does not expect."""
        self._backlog = 0.0
        if len(frames) > 2 * len(self._readings):
            pacer = self._readings[-1]
            samples = sum(frame[1] == pacer for frame in frames)
            self._backlog = max(samples - 1, 0) * self.sources[pacer].period
        newest, seen, others = self.data, self.seen, []
        for t, identifier, data in frames:
            known = newest.get(identifier)
            if known is None:
                others.append((t, identifier, data))
            elif len(data) == len(known):
                newest[identifier], seen[identifier] = data, t
        return others

    def age(self, now: float) -> float:
        """Of the oldest essential reading, or of the oldest sample in a burst."""
        return max(now - min(map(self.seen.__getitem__, self._readings)), self._backlog)

    def fresh(self, now: float, identifier: int) -> bool:
        return now - self.seen[identifier] <= self._stale_after.get(identifier, STALE)

    def missing(self, now: float) -> list[int]:
        """The frames that the rover cannot drive without, and that have stopped coming."""
        seen = self.seen
        if now - min(map(seen.__getitem__, self._stale_after)) <= STALE:
            return []
        return [key for key, stale in self._stale_after.items() if now - seen[key] > stale]

    def traffic(self) -> list[Stream]:
        sources = self.sources.items()
        return [Stream(key, len(self.data[key]), 1 / source.period) for key, source in sources]
