"""One actor's process: its sockets, its ports and its working loop."""

import signal
import time
from pathlib import Path
from pkgutil import resolve_name
from typing import Final

import msgspec
import structlog

from grouser.actors.base import Actor, Briefing, Misuse
from grouser.actors.checkpoint import BackgroundCheckpoint
from grouser.actors.host import Host, address, inbox_for
from grouser.bus.clock import Every, RunClock
from grouser.bus.link.feed_socket import FeedPlan, FeedSocket
from grouser.bus.link.radio import Radio, RadioPlan
from grouser.bus.recording.rolling import RollingWriter
from grouser.bus.sockets import Publisher, Subscriber, flush_and_close_all, wait_for_any
from grouser.common.files import write_atomically
from grouser.supervisor.mission.user_code.loading import load
from grouser.supervisor.mission.user_code.records import Own
from grouser.supervisor.mission.wiring import Start, kind_of, port_of

HANDSHAKE_TIMEOUT: Final = 0.5
"""A reader that is frozen, or has just died, is not waited for longer than this."""

TICK_OFFSET: Final = 0.005
"""Ticks fall between the simulator's steps. On them, each would race a step's sensor frames."""

GATHERING: Final = 0.02
"""The recorder lets messages gather this long. Woken by each, it would take the processor from the
actor that is to answer it."""

PART_BYTES: Final = 16 * 2**20
"""The recorder starts a new file after this much, because a file's index is held in memory."""

log = structlog.get_logger()


class ActorPlan(msgspec.Struct):
    name: str
    briefing: Briefing | None
    endpoint: str
    sources: list[str]
    checkpoint: str
    radio: RadioPlan | None = None
    feed: FeedPlan | None = None

    @property
    def address(self) -> str:
        return address(self.briefing, self.name)


class RunPlan(msgspec.Struct):
    """`recording_header` goes into the recording unread."""

    actors: list[ActorPlan]
    seed: int
    log: str
    recording: str
    recording_header: str
    sockets: str
    own: Own = Own()

    def kinds(self) -> dict[str, type[Actor]]:
        """Imports each actor's class, and gives them by address."""
        own, kinds = load(self.own), {}
        for plan in self.actors:
            rover, name = (plan.briefing.rover, plan.briefing.name) if plan.briefing else (None, "")
            kinds[plan.address] = kind_of(plan.name, rover, own.get(name, {}))
        return kinds


def misuse_note(sockets: Path) -> Path:
    """Where an actor leaves the place, cause and fix of a `Misuse`, as it exits."""
    return sockets / "misuse.note"


def run_actor(
    run: RunPlan,
    plan: ActorPlan,
    kind: type[Actor],
    start: Start,
    clock: RunClock,
    simulator: tuple[str, int] | None,
) -> int:
    """Returns the exit status. SIGTERM, which the caller has blocked, asks the actor to stop."""
    told_to_stop: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: told_to_stop.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    checkpoint = BackgroundCheckpoint(Path(plan.checkpoint))
    host = None
    try:
        publisher = Publisher(bind=plan.endpoint)
        port = recording = None
        if "port" in kind.needs and plan.briefing:
            rover, name = plan.briefing.rover, plan.briefing.name
            transport, device = port_of(plan.name, rover)
            server = simulator if rover.simulated else None
            port = resolve_name(transport.live)(rover, device, name, server)
        topics = inbox_for(kind, plan.briefing).topics
        if "recording" in kind.needs:
            topics, path = [b""], Path(run.recording)
            recording = RollingWriter(path, run.recording_header, PART_BYTES, durable=True)
        seed = f"{run.seed} {plan.address} {start.restart_count}"
        radio = Radio(plan.radio, seed) if plan.radio else None
        feed = FeedSocket(plan.feed, clock.epoch) if plan.feed else None
        subscriber = Subscriber(plan.address, topics, connect=plan.sources)
        publisher.await_readers(start.readers, HANDSHAKE_TIMEOUT)
        host = Host(
            kind,
            plan.name,
            plan.briefing,
            send=publisher.send,
            now=clock.now(),
            seed=run.seed,
            restart_count=start.restart_count,
            last_seen=start.last_seen,
            checkpoint=checkpoint,
            port=port,
            recording=recording,
            link=radio,
            feed=feed,
            tick_offset=TICK_OFFSET,
        )
        work(host, subscriber, publisher, clock, told_to_stop, radio, feed)
        if radio:
            radio.sign_off(clock.now())
    except Misuse as misuse:
        write_atomically(misuse_note(Path(run.sockets)), msgspec.json.encode(misuse.args))
        return 2
    except Exception:
        log.exception("actor crashed", actor=plan.address)
        return 1
    finally:
        if host is not None:
            host.send_journal(clock.now())
        flush_and_close_all()
        checkpoint.close()
    return 0


def work(
    host: Host,
    subscriber: Subscriber,
    publisher: Publisher,
    clock: RunClock,
    told_to_stop: list[int],
    radio: Radio | None = None,
    feed: FeedSocket | None = None,
) -> None:
    """The working loop. Inputs come before the tick, so a tick acts on the newest that there is."""
    tidying, gathers = Every(1.0), "recording" in host.actor.needs
    now = clock.now()
    while not host.done(now):
        if radio:
            wait_for_any([subscriber, *radio.sockets], host.due - now)
            radio.serve(clock.now())
        elif feed and wait_for_any(feed.sockets, host.due - now):
            host.tick(clock.now())
        elif gathers and not told_to_stop:
            time.sleep(GATHERING)
        batch = subscriber.receive(0 if radio or feed else host.due - now)
        now = clock.now()
        if batch:
            host.deliver(now, batch)
        if now >= host.due:
            host.step(now)
            if tidying.due(now):
                publisher.forget_readers()
        if told_to_stop:
            host.stop(now)
        now = clock.now()
