"""Authorises outside clients' requests at a gateway. Only an operator's reach the supervisor."""

from collections import Counter, defaultdict
from typing import Final

from grouser.bus.codec import Inbox, Outbox, Send, encode
from grouser.bus.link.keys import Holder
from grouser.bus.link.listener import Request
from grouser.bus.link.port import Allowance, Drop
from grouser.bus.messages import Message, Order, Reason, Teleop
from grouser.bus.wording import Why

REQUEST_RATE: Final = 200
"""A second, for each key: teleop and three orders being resent, with room to spare."""

ABOUT: Final = b"gateway/about"
"""Send anything on this topic, and an `About` comes back on it."""

ABOUT_RATE: Final = 5


class About(Message):
    """`run` is the run's `run.json`. It is also sent, unasked, when the run has `ended`."""

    rover: str
    run: str
    ended: bool = False


class RequestRouter:
    """Passes callers' requests to the supervisor, and answers with `reply`. With `trusted`, the
    address is private to this user, and any caller is an operator."""

    def __init__(
        self,
        about: About,
        rovers: list[str],
        to_supervisor: Send,
        reply: Send,
        dropped: Counter[Drop],
        *,
        trusted: bool,
        keyed: bool,
    ) -> None:
        self._about = about
        self._to_supervisor = to_supervisor
        self._reply = reply
        self._dropped = dropped
        self._trusted = trusted
        self._keyed = keyed
        self._inbox = Inbox()
        for rover in rovers:
            self._inbox.expect(rover, Order)
            self._inbox.expect(rover, Teleop)
        self._outboxes = {rover: Outbox(rover, reply) for rover in rovers}
        self._allowances = defaultdict[Holder | None, Allowance](lambda: Allowance(REQUEST_RATE))
        self._abouts = Allowance(ABOUT_RATE)

    def take(self, now: float, request: Request) -> None:
        caller, topic, payload = request
        if not self._allowances[caller].spend(now):
            self._dropped["over_limit"] += 1
        elif topic == ABOUT:
            if self._abouts.spend(now):
                self.describe(now)
        elif not (read := self._inbox.read([(topic, payload)])):
            self._dropped["malformed"] += 1
        elif refusal := self._refusal(caller, message := read[0][2]):
            self._dropped["refused"] += 1
            if isinstance(message, Order):
                rover = topic.decode().partition("/")[0]
                ack = Why(Reason.NOT_AUTHORISED, refusal).ack(message.id)
                self._outboxes[rover].publish(ack, now)
        else:
            self._to_supervisor(topic, payload)

    def describe(self, now: float, *, ended: bool = False) -> None:
        about = self._about
        about.t, about.seq, about.ended = now, about.seq + 1, ended
        self._reply(ABOUT, encode(about))

    def _refusal(self, caller: Holder | None, message: Message) -> str:
        if self._trusted or (caller and caller.role == "operator"):
            return ""
        if self._keyed:
            return "only an operator's key may command a rover"
        if isinstance(message, Order) and message.action == "estop":
            return ""
        return "without keys its gateway takes only the emergency stop; see `grouser keys`"
