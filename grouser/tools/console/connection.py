"""The console's sockets to one live run: on this host, or through a rover's gateway."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress

import msgspec

from grouser.bus.codec import Frames, Outbox
from grouser.bus.link.client import LinkClient
from grouser.bus.sockets import Publisher, Subscriber
from grouser.bus.topics import TOPICS
from grouser.common.errors import BadInput
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.runs.folder import RunFolder
from grouser.tools.console.situation import SHOWN


class Connection:
    """A radio is spared all but what the panels show, and the topics that someone is browsing."""

    def __init__(self, run: RunFolder, stack: ExitStack) -> None:
        self.run, info = run, run.info()
        if not info.rovers:
            raise BadInput(run.path, "that run has no rover", "Give a rover's run or its gateway.")
        try:
            self.mission = msgspec.json.decode(info.mission, type=Mission)
        except msgspec.DecodeError as error:
            fix = "It is damaged, or from a newer Grouser."
            raise BadInput(run.path, f"its mission cannot be read ({error})", fix) from None
        self.rovers = info.rovers
        self.remote = info.sockets is None
        self.ended = False
        self._browsed: set[str] = set()
        self._extra: Subscriber | LinkClient | None = None
        self.on_demand: list[str] = []
        """The topics that it may have, and that come only when they are asked for."""
        if self.remote:
            always = tuple(f"{r}/{name}" for r in self.rovers for name in (*SHOWN, "ack", "teleop"))
            every = [f"{r}/{t.name}" for r in self.rovers for t in TOPICS if t.scope == "rover"]
            every += [f"{r}/{t.entry.name}" for r in self.rovers for t in self.mission.own.topics]
            every += [f"{actor}/health" for actor in info.actors]
            self.on_demand = [topic for topic in every if topic not in always]
            self._reader, self._to_supervisor = run.converse(topic.encode() for topic in always)
        else:
            self._reader, self._to_supervisor = run.listen([b""]), Publisher(connect=info.door)
        stack.callback(self._close)
        self.outboxes = {rover: Outbox(rover, self._to_supervisor.send) for rover in self.rovers}

    def receive(self) -> list[Frames]:
        extra = self._extra.receive(0) if self._extra else []
        asked_for = [f for f in extra if f[0].decode(errors="replace") in self._browsed]
        usual = self._reader.receive(0)
        if self._browsed:  # ZeroMQ matches by prefix, so `r1/plan` also brings `r1/planner/health`
            usual = [f for f in usual if f[0].decode(errors="replace") not in self._browsed]
        return usual + asked_for

    def browse(self, topics: Iterable[str]) -> None:
        """They have a line of their own, so that orders do not queue behind them."""
        if (browsed := set(topics) & set(self.on_demand)) != self._browsed:
            if self._extra:
                self._extra.close()
            self._browsed = browsed
            self._extra = self.run.listen(t.encode() for t in browsed) if browsed else None

    def tidy(self) -> None:
        if isinstance(self._to_supervisor, Publisher):
            self._to_supervisor.forget_readers()
        with suppress(BadInput):  # its folder may have been moved
            self.ended = not self.run.in_progress()

    def _close(self) -> None:
        self.browse(())
        self._reader.close()
        self._to_supervisor.close()
