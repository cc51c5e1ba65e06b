"""The relay process, which takes the simulator's place when that belongs to another run.

It brings one rover's sensors and truth onto this run's bus, and their times onto its clock.
"""

import math
import secrets
import time
from collections import deque
from contextlib import suppress
from typing import Any, Final

import msgspec

from grouser.bus.clock import Every, RunClock
from grouser.bus.codec import UNDECODABLE, encode, stamp
from grouser.bus.link.client import LinkClient
from grouser.bus.link.echo import Echo
from grouser.bus.sockets import LINGER_MS, Publisher, flush_and_close_all, wait_for_any
from grouser.supervisor.runners.live import control_channel, shared_world
from grouser.supervisor.runners.live.control_channel import CLOSED, ControlChannel
from grouser.supervisor.runners.live.shared_world import Answer, Call, answer_topic

CALL_PERIOD: Final = 0.1
ECHOES_KEPT: Final = 20
"""The promptest of these is used, so that one slow call does not age the measurements."""

PATIENCE: Final = 180.0
"""Seconds to wait for the simulator to start, which the first time includes compiling."""

LATE: Final = 0.5
"""A measurement that was held up for more seconds than this is dropped."""


class RelayPlan(msgspec.Struct):
    """`simulator` is the endpoint to call, `can_host` serves CAN, and `endpoint` is to be bound."""

    rover: str
    simulator: str
    can_host: str
    endpoint: str
    facts: dict[str, str]


class RelayError(Exception):
    """The run cannot go on, for this reason."""


class Relay:
    def __init__(self, channel: ControlChannel, plan: RelayPlan) -> None:
        self._channel = channel
        self._plan = plan
        self._publisher = Publisher(bind=plan.endpoint)
        prefixes = [f"{plan.rover}/".encode(), answer_topic(plan.rover)]
        self._client = LinkClient(plan.simulator, prefixes, None, unguarded=True)
        self._call = Call(plan.rover, secrets.randbits(32), [], t=0.0, seq=0)
        self._clock: RunClock | None = None
        self._world: int | None = None
        self._echoes: deque[Echo] = deque(maxlen=ECHOES_KEPT)
        self._newest: dict[bytes, float] = {}
        self._end = math.inf

    def serve(self) -> None:
        calls = Every(CALL_PERIOD)
        while (now := time.monotonic()) < self._end:
            supervisor = [self._channel.fileno()] * (self._end == math.inf)
            wait_for_any([self._client.socket, *supervisor], calls.next - now)
            if self._take_notes() | calls.due(time.monotonic()):
                self._call.t = self._clock.now() if self._clock else 0.0
                self._client.send(shared_world.CALL, encode(self._call))
                self._publisher.forget_readers()
            for topic, payload in self._client.receive(0):
                with suppress(*UNDECODABLE):
                    if topic == answer_topic(self._plan.rover):
                        self._on_answer(msgspec.msgpack.decode(payload, type=Answer))
                    else:
                        self._pass_on(topic, payload)
            patience = PATIENCE if self._world is None else shared_world.ABSENT_AFTER
            if time.monotonic() - self._client.heard_at > patience:
                raise RelayError(f"the simulator has not answered for {patience:g} s")

    def leave(self) -> None:
        self._call.leaving = True
        self._client.send(shared_world.CALL, encode(self._call))
        self._client.socket.close(linger=LINGER_MS)
        self._publisher.close()

    def _take_notes(self) -> bool:
        notes = self._channel.receive() if self._end == math.inf else []
        for note in notes:
            match note:
                case ["go", epoch]:
                    self._clock = RunClock(epoch)
                case ["fault", _, component, mode, active, size]:
                    others = [f for f in self._call.faults if f[:2] != (component, mode)]
                    self._call.faults = others + [(component, mode, size)] * active
                case [verb]:
                    orphaned = verb == CLOSED and self._clock is not None
                    self._end = time.monotonic() + shared_world.AFTERMATH * orphaned
                    break
        return bool(notes)

    def _on_answer(self, answer: Answer) -> None:
        if answer.echo.session != self._call.session:
            return
        if answer.refusal:
            raise RelayError(f"the simulator refused: {answer.refusal}")
        facts = self._plan.facts
        if unlike := [key for key in facts if answer.facts.get(key) != facts[key]]:
            fix = "give every part the same mission, --seed and --set"
            raise RelayError(f"the simulator's mission differs in {', '.join(unlike)}; {fix}")
        if self._world is None:
            self._world = answer.world
            self._channel.send("warm", (self._plan.can_host, answer.can_port))
        elif answer.world != self._world:
            raise RelayError("the simulator was restarted")
        if answer.echo.sent > 0:  # before that, our clock had not started
            self._echoes.append(answer.echo)

    def _pass_on(self, topic: bytes, payload: bytes) -> None:
        if not (self._clock and self._echoes and (stamped := stamp(payload))):
            return
        now = self._clock.now()
        t = max(echo.earliest(stamped.t) for echo in self._echoes)
        if t >= max(0.0, now - LATE):
            t = self._newest[topic] = min(max(t, self._newest.get(topic, t)), now)
            message = msgspec.msgpack.decode(payload, type=dict[str, Any])
            for key, value in message.items():
                if key.endswith("_at") and isinstance(value, float):
                    message[key] = value + t - stamped.t
            self._publisher.send(topic, encode(message | {"t": t}))


def main() -> None:
    channel, plan = control_channel.join_supervisor()
    relay = Relay(channel, msgspec.msgpack.decode(plan, type=RelayPlan))
    control_channel.settle()
    try:
        relay.serve()
    except RelayError as error:
        channel.send("failed", str(error))
    relay.leave()
    flush_and_close_all()
