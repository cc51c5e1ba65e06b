"""The `feed` actor: publishes outside programs' measurements, and counts those dropped."""

from typing import Final

from grouser.actors.base import Actor, Context
from grouser.bus.clock import LONG_AGO, Repeat
from grouser.bus.messages import Fed, FeedState
from grouser.bus.topics import BY_TYPE, period

COMPLAINT_PERIOD: Final = 10.0
"""What was dropped is logged no more often."""


class Feed(Actor):
    """It also publishes the topics that its rover is fed. It ticks whenever one comes."""

    outputs = (FeedState,)
    needs = ("feed",)
    rate_hz = 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.feed is not None
        self.port = context.feed
        self.fed = {name: Fed(name) for name in self.briefing.feed.names}
        self.news = Repeat(period(FeedState))
        self.complained_at, self.complained_of = LONG_AGO, 0

    def tick(self, now: float) -> None:
        port = self.port
        for message in port.receive(now):
            self.publish(message)
            fed = self.fed[BY_TYPE[type(message)].name]
            fed.messages, fed.newest = fed.messages + 1, message.t
        if self.news.due(now, [fed.newest is None for fed in self.fed.values()]):
            drops = port.dropped
            counts = drops["late"], drops["malformed"], drops["over_limit"], drops["refused"]
            self.publish(FeedState(list(self.fed.values()), *counts, port.complaint))
            new = sum(counts) - self.complained_of
            if new > 0 and now - self.complained_at >= COMPLAINT_PERIOD:
                self.log.warning("outside messages dropped", count=new, last=port.complaint)
                self.complained_at, self.complained_of = now, sum(counts)
