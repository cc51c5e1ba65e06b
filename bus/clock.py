"""The run's clock: seconds since the run began, untouched by changes to the time of day."""

import time
from typing import Final

LONG_AGO: Final = -1e9
"""The time of something that has not happened yet, so that its age is past any timeout."""

EPSILON: Final = 1e-6
"""Times closer than this are equal; periods do not add up exactly in floating point."""


class RunClock:
    """Processes on one host that are given the same `epoch` agree on the time."""

    def __init__(self, epoch: float | None = None) -> None:
        self.epoch = time.monotonic() if epoch is None else epoch

    def now(self) -> float:
        return time.monotonic() - self.epoch


class Every:
    """Says when periodic work is due. Missed periods are skipped, never made up in a burst."""

    def __init__(self, period: float, first: float = 0.0) -> None:
        self.period = period
        self.next = first

    def due(self, now: float) -> bool:
        late = now + EPSILON - self.next
        if late < 0:
            return False
        self.next += (late // self.period + 1) * self.period
        return True


class Repeat:
    """Says when to publish a piece of state: as soon as it changes, and periodically besides."""

    def __init__(self, period: float) -> None:
        self._every = Every(period)
        self._last: object = self

    def due(self, now: float, state: object) -> bool:
        changed, self._last = state != self._last, state
        return self._every.due(now) or changed
