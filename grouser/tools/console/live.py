"""The console's data source for a live fleet. It also sends orders to the supervisors."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Final

from msgspec.structs import replace

from grouser.bus.clock import Every
from grouser.bus.messages import Ack, Message, Order, Permit
from grouser.common.errors import BadInput
from grouser.supervisor.operator import (
    ANSWER_TIMEOUT,
    ESTOP_NOTE_AFTER,
    RESEND_PERIOD,
    NoAnswer,
    Operator,
)
from grouser.supervisor.runs.folder import RunFolder
from grouser.tools.console.connection import Connection
from grouser.tools.console.history import History, decode
from grouser.tools.console.source import Source

POLL: Final = 0.02
CHORES_PERIOD: Final = 0.25
REMEMBERED: Final = 40.0
"""Seconds of every topic: a little more than a plot shows."""

BROWSED_FOR: Final = 2.0
"""A topic is fetched from a gateway until this long after a page last asked for it."""

DRIFT: Final = 2e-4
"""Two hosts' clocks part by less than this many seconds in each."""


class Lateness:
    """How much later a rover's news comes than it did at its promptest. It only marks data as
    stale: no command's age rests on it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._promptest = math.inf
        self._last = (0.0, 0.0)

    def observe(self, at: float, t: float) -> None:
        last_at, last_t = self._last
        allowed = math.inf if t < last_t else self._promptest + DRIFT * (at - last_at)  # a new run
        self._promptest, self._last = min(at - t, allowed), (at, t)
        self.seconds = at - t - self._promptest


class Live(Source):
    """One run, or the parts of a fleet. The history's time is this process's, from its start."""

    def __init__(self, runs: Sequence[RunFolder], stack: ExitStack) -> None:
        self._connections = [Connection(run, stack) for run in runs]
        self._of: dict[str, Connection] = {}
        first = self._connections[0].mission
        for each in self._connections:
            if twice := [rover for rover in each.rovers if rover in self._of]:
                raise BadInput(each.run.path, f"{twice[0]} is given twice", "Give each run once.")
            if (each.mission.name, each.mission.seed) != (first.name, first.seed):
                cause = f"it is not of the mission {first.name} with seed {first.seed}"
                raise BadInput(each.run.path, cause, "Give it a console of its own.")
            self._of |= dict.fromkeys(each.rovers, each)
        rovers = tuple(briefing for each in self._connections for briefing in each.mission.rovers)
        super().__init__(replace(first, rovers=rovers), History())
        for each in self._connections:
            if not each.remote:
                self.use_log(each.run.log, each.rovers)
            self.on_demand += each.on_demand
        self._began = time.monotonic()
        self._chores = Every(CHORES_PERIOD)
        self._lateness: dict[str, Lateness] = defaultdict(Lateness)
        self._browsed_at: dict[str, float] = {}
        self._acks: dict[str, Ack | None] = {}
        self._undelivered: dict[str, Order] = {}
        """Each remote rover's emergency stop, until it is acknowledged or a reset is given."""
        self.permits: dict[str, Permit] = {}

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

    def time(self, asked: float | None) -> float:
        self.poll()
        return self.now

    def lag(self, rover: str) -> float:
        return self._lateness[rover].seconds

    def status_topic(self, rover: str) -> str:
        return self._filed(self._of[rover], super().status_topic(rover))

    def browse(self, topics: Iterable[str]) -> None:
        self._browsed_at |= {topic: self.now for topic in topics if topic in self.on_demand}

    async def follow(self) -> None:
        while True:
            self.poll()
            await asyncio.sleep(POLL)

    def poll(self) -> None:
        now = self.now
        for each in self._connections:
            for topic, payload in each.receive():
                self.take(now, self._filed(each, topic.decode(errors="replace")), payload)
        if self._chores.due(now):
            self.history.forget(now - REMEMBERED)
            self.read_log()
            for each in self._connections:
                each.browse(t for t, at in self._browsed_at.items() if now - at < BROWSED_FOR)
                each.tidy()
            for rover, stop in self._undelivered.items():
                self.send(rover, stop)
            self.notice = self._notice()

    def take(self, at: float, topic: str, payload: bytes) -> None:
        super().take(at, topic, payload)
        rover, _, name = topic.partition("/")
        if name == "permit" and (permit := decode(payload, Permit)):
            self.permits[rover] = permit
            self._lateness[rover].observe(at, permit.t)
        elif name == "ack" and (ack := decode(payload, Ack)):
            if ack.id in self._acks:
                self._acks[ack.id] = ack
            elif (stop := self._undelivered.get(rover)) and stop.id == ack.id:
                del self._undelivered[rover]

    def send(self, rover: str, message: Message) -> None:
        """With the time that the browser gave it."""
        self._of[rover].outboxes[rover].publish(message, message.t)

    async def order(self, rover: str, order: Order) -> Ack:
        """Resends it, never any younger, until it is acknowledged. Raises `NoAnswer`; but an
        emergency stop goes on being sent."""
        connection = self._of[rover]
        if order.action == "reset":
            self._undelivered.pop(rover, None)
        can_insist = order.action == "estop" and not connection.remote
        deadline = self.now + (ESTOP_NOTE_AFTER if can_insist else ANSWER_TIMEOUT)
        self._acks[order.id] = None
        try:
            while self.now < deadline:
                self.send(rover, order)
                await asyncio.sleep(RESEND_PERIOD)
                if ack := self._acks[order.id]:
                    return ack
        finally:
            del self._acks[order.id]
        if not can_insist:
            if order.action == "estop":
                self._undelivered[rover] = order
            raise NoAnswer(remote=connection.remote)
        return await asyncio.to_thread(_insist_on_stopping, connection.run, rover)

    def _notice(self) -> str:
        notices = []
        if waiting := ", ".join(self._undelivered):
            notices.append(f"The emergency stop is still being sent to {waiting}, with no answer.")
        if ended := ", ".join(rover for rover, each in self._of.items() if each.ended):
            notices.append(f"The run of {ended} has ended. This is its last word.")
        return " ".join(notices)

    def _filed(self, connection: Connection, topic: str) -> str:
        """Each part of a fleet has a `supervisor/status`, so those go under its rover's name."""
        own = len(self._connections) == 1 or topic.partition("/")[0] in connection.rovers
        return topic if own else f"{connection.rovers[0]}/{topic}"


def _insist_on_stopping(run: RunFolder, rover: str) -> Ack:
    """As `grouser estop` does, which latches it for a supervisor that is not answering."""
    with Operator(run) as operator:
        return operator.order(rover, "estop")
