"""Notices that an outside program, which a rover depends on, has gone quiet."""

from collections.abc import Sequence

from grouser.actors.base import FeedRules
from grouser.bus.messages import Fault, FeedState, Reason
from grouser.bus.wording import Why, why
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

    def lack(self, now: float, faults: Sequence[Fault] = ()) -> Why:
        """Why the rover must not drive by itself, if it must not."""
        for fault in faults:
            if fault.component == MEASUREMENTS["fix"] and "fix" in self._newest:
                return why(Reason.FEED_FAULTY, mode=fault.mode)
        for topic, newest in self._newest.items():
            if newest is None:
                return why(Reason.FEED_AWAITED, topic=topic)
            if now - newest > self._patience:
                return why(Reason.FEED_SILENT, topic=topic, seconds=self._patience)
        return Why()
