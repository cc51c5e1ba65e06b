"""Notices that an outside program, which a rover depends on, has gone quiet."""

from collections.abc import Sequence

from grouser.actors.base import FeedRules
from grouser.bus.messages import Fault, FeedState
from grouser.supervisor.mission.feed import MEASUREMENTS


class FeedMonitor:
    """It goes by the measurements' own times, so a feed that is itself dead counts as silence."""

    def __init__(self, feed: FeedRules) -> None:
        self._patience = feed.patience
        self._newest: dict[str, float | None] = dict.fromkeys(feed.topics)

    def on_feed(self, state: FeedState) -> None:
        for fed in state.topics:
            if fed.topic in self._newest and fed.newest is not None:
                self._newest[fed.topic] = fed.newest

    def lack(self, now: float, faults: Sequence[Fault] = ()) -> str:
        """Why the rover must not drive by itself, if it must not."""
        for fault in faults:
            if fault.component == MEASUREMENTS["fix"] and "fix" in self._newest:
                return f"the fixes from outside are faulty ({fault.mode}); `grouser clear` retries"
        for topic, newest in self._newest.items():
            if newest is None:
                return f"waiting for the first {topic} from outside"
            if now - newest > self._patience:
                return f"no {topic} from outside for over {self._patience:g} s"
        return ""
