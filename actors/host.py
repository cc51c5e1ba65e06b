"""Runs one actor, the same way under every runner: it decodes, dispatches, ticks and journals."""

import zlib
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, Final

import numpy as np
import structlog
from msgspec.structs import replace

from grouser.actors.base import Actor, Briefing, Context
from grouser.actors.checkpoint import Checkpoint
from grouser.bus.clock import LONG_AGO, Every
from grouser.bus.codec import Frames, Inbox, Outbox, Send
from grouser.bus.link.port import LinkPort, from_peer
from grouser.bus.link.screening import FeedPort
from grouser.bus.messages import Health, Journal, Message, PortTraffic
from grouser.bus.recording.rolling import RollingWriter
from grouser.bus.topics import BY_TYPE, full_name, period
from grouser.hardware.spec.rover import Ranger
from grouser.hardware.spec.transports import AnyPort

TICK, STOP, START = -1, -2, -3
"""A journal's steps, other than inputs."""

STOP_GRACE: Final = 1.2


def address(briefing: Briefing | None, actor: str) -> str:
    """Such as `r1/drive`; or just `recorder`, for an actor that belongs to no rover."""
    return f"{briefing.name}/{actor}" if briefing else actor


def for_actors(briefing: Briefing) -> Briefing:
    """Without the keys of a rover's file that only the simulator may know."""
    rover = briefing.rover
    sensors = replace(rover.sensors, ranger=replace(rover.sensors.ranger, scale=Ranger().scale))
    return replace(briefing, rover=replace(rover, specimen=0, sensors=sensors))


def preload(kind: type[Actor], briefing: Briefing | None) -> None:
    if briefing is not None:
        kind.preload(for_actors(briefing))


def replayable(kind: type[Actor]) -> bool:
    """What comes through these ports is not recorded."""
    return not {"recording", "link", "feed"} & set(kind.needs)


def inbox_for(kind: type[Actor], briefing: Briefing | None) -> Inbox:
    inbox = Inbox()
    if briefing is not None:
        for message in (*kind.inputs, *kind.optional_inputs):
            inbox.expect(briefing.name, message, len(briefing.rover.wheels))
        for peer, message in product(briefing.peers, kind.fleet_inputs):
            inbox.expect(from_peer(briefing.name, peer), message)
    return inbox


def checksum(topic: bytes, payload: bytes) -> int:
    """Names an input in a journal."""
    return zlib.crc32(payload, _salt(topic))


def _salt(topic: bytes) -> int:
    """Two peers may send the same bytes, so their topics count."""
    return zlib.crc32(topic) if b"/from." in topic else 0


class Host:
    def __init__(
        self,
        kind: type[Actor],
        name: str,
        briefing: Briefing | None,
        *,
        send: Send,
        now: float,
        seed: int = 0,
        restart_count: int = 0,
        last_seen: float = LONG_AGO,
        checkpoint: Checkpoint | None = None,
        port: AnyPort | None = None,
        recording: RollingWriter | None = None,
        link: LinkPort | None = None,
        feed: FeedPort | None = None,
        tick_offset: float = 0.0,
    ) -> None:
        self.address = address(briefing, name)
        self.inbox = inbox_for(kind, briefing)
        self._restart_count = restart_count
        self._outbox = Outbox(briefing.name if briefing else name, send)
        self._about_self = Outbox(self.address, send)
        self._health = Every(period(Health))
        self._journalling = Every(period(Journal))
        self._steps: list[tuple[float, int]] = []
        self._stop_by = float("inf")
        self._takes_frames = recording is not None
        self._journalled = replayable(kind)
        checkpoint = checkpoint or Checkpoint(None)
        rng = np.random.default_rng([seed, zlib.crc32(self.address.encode()), restart_count])
        log = structlog.get_logger(actor=self.address)
        if self._journalled:
            first = Journal(restart_count, [(now, START)], checkpoint.content, last_seen)
            self._about_self.publish(first, now)
        context = Context(
            briefing and for_actors(briefing),
            restart_count,
            now,
            rng,
            log,
            self._publish,
            checkpoint,
            last_seen=last_seen,
            can=port,
            tape=recording,
            link=link,
            send=send if link else None,
            feed=feed,
        )
        self.actor = kind(context)
        rate = self.actor.tick_rate
        self._ticks = Every(1 / rate, tick_offset) if rate else None
        self._handlers: dict[bytes, Callable[[Any], None]] = {}
        if briefing is not None:
            for message in (*kind.inputs, *kind.optional_inputs):
                self._handlers[full_name(briefing.name, message)] = self.actor.handler(message)
            for peer, message in product(briefing.peers, kind.fleet_inputs):
                method = getattr(self.actor, f"on_peer_{BY_TYPE[message].name}")
                topic = full_name(from_peer(briefing.name, peer), message)
                self._handlers[topic] = partial(method, peer)
        self._salts = {topic: _salt(topic) for topic in self._handlers}
        self.due = now
        """When `step` next has something to do."""

    def deliver(self, now: float, batch: list[Frames]) -> None:
        self.actor.now = now
        if self._takes_frames:
            self.actor.on_frames(batch)
            return
        for topic, payload, message in self.inbox.read(batch):
            self._steps.append((now, zlib.crc32(payload, self._salts[topic])))
            self._handlers[topic](message)

    def step(self, now: float) -> None:
        """Does what is due. Health is sent from here, so it proves that the work is being done."""
        if self._ticks and self._ticks.due(now):
            self.tick(now)
        if self._health.due(now):
            health = Health(self._restart_count, self.inbox.malformed, self.inbox.gaps)
            self._about_self.publish(health, now)
            if self._journalling.due(now):
                self.send_journal(now)
        self.due = min(self._ticks.next, self._health.next) if self._ticks else self._health.next

    def tick(self, now: float) -> None:
        self._steps.append((now, TICK))
        self.actor.now = now
        self.actor.tick(now)

    def stop(self, now: float) -> None:
        """Asks the actor to end; asking again does nothing."""
        if self._stop_by == float("inf"):
            self._stop_by = now + STOP_GRACE
            self._steps.append((now, STOP))
            self.actor.now = now
            self.actor.stop()

    def done(self, now: float) -> bool:
        return self.actor.finished or now > self._stop_by

    def send_journal(self, now: float) -> None:
        """Also called last of all, so that a replay reaches the step that the actor died on."""
        steps, self._steps = self._steps, []
        if steps and self._journalled:
            self._about_self.publish(Journal(self._restart_count, steps), now)

    def release(self) -> None:
        """Lets go of the ports as a dying process does, finishing nothing."""
        context = self.actor.context
        if context.can is not None:
            context.can.close()
        if context.tape is not None:
            context.tape.abandon()
        if context.link is not None:
            context.link.close()

    def _publish(self, message: Message) -> None:
        outbox = self._about_self if type(message) is PortTraffic else self._outbox
        outbox.publish(message, self.actor.now)
