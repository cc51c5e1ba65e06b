"""The message that counts what outside programs have sent to a rover."""

from msgspec import Struct

from grouser.bus.messages.base import Message, Real


class Fed(Struct):
    """One topic: how many messages were passed on, and the `t` of the newest."""

    topic: str
    messages: int = 0
    newest: Real | None = None


class FeedState(Message):
    """Counted from the feed's start. A message is dropped for being `late`, `malformed`, or
    `over_limit` in size or rate; or `refused`, for its topic or its sender's key. `complaint` says
    what was wrong with the last."""

    topics: list[Fed]
    late: int = 0
    malformed: int = 0
    over_limit: int = 0
    refused: int = 0
    complaint: str = ""
