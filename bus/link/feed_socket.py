"""The `feed` actor's port in a live run: the socket that outside programs publish to."""

from pathlib import Path
from typing import Final

import msgspec
import zmq

from grouser.bus import topics
from grouser.bus.link.guard import Guard, key_of
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.link.screening import FeedValidator
from grouser.bus.messages import Message
from grouser.bus.sockets import MAX_MESSAGE_BYTES

QUEUE: Final = 8
"""Messages held from each sender. More wait at the sender's end, which bounds our memory."""

AT_ONCE: Final = 50
"""Messages read in a row, so that a flood leaves time to send health."""


class FeedPlan(msgspec.Struct):
    """`keys` is their folder, if they are used."""

    rover: str
    endpoint: str
    topics: tuple[str, ...]
    keys: str | None


class FeedSocket(FeedValidator):
    """Call `receive` whenever one of `sockets` can be read, and several times a second."""

    def __init__(self, plan: FeedPlan, epoch: float) -> None:
        super().__init__(plan.rover, (topics.BY_NAME[name].type for name in plan.topics), epoch)
        self._keyed = plan.keys is not None
        keys = (Keys(Path(plan.keys)), Holder("rover", plan.rover)) if plan.keys else None
        self._guard = guard = Guard(zmq.SUB, plan.endpoint, keys)
        guard.socket.set(zmq.RCVHWM, QUEUE)
        guard.socket.set(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        guard.socket.subscribe(b"")
        guard.bind()
        self.sockets = guard.sockets

    def receive(self, now: float) -> list[Message]:
        guard, admitted = self._guard, []
        self.attend(now)
        if self._keyed and (refused := guard.answer_handshakes(now)):
            self.drop("refused", "a sender's key is not on the list", refused)
        for _ in range(AT_ONCE):
            if not guard.socket.poll(0):
                break
            frames = guard.socket.recv_multipart(copy=False)
            sender = guard.holder(now, key_of(frames[0])) if self._keyed else None
            if self._keyed and not (sender and sender.role == "operator"):
                self.drop("refused", "only an operator's key may feed a rover")
            elif message := self.admit(now, [frame.bytes for frame in frames[:3]]):
                admitted.append(message)
        return admitted

    def close(self) -> None:
        self._guard.close()
