"""The replay runner: one actor fed from a recording, its output compared with what was recorded.

An actor's journal says which inputs it handled, in what order and when. So a live run, where that
order is down to chance, repeats as exactly as a lockstep one. No socket or CAN bus is opened.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final

import msgspec
import structlog
from msgspec.structs import replace

from grouser.actors import catalog, host
from grouser.actors.base import FeedRules
from grouser.actors.checkpoint import Checkpoint
from grouser.actors.host import Host
from grouser.bus import topics
from grouser.bus.codec import UNDECODABLE, Frames, stamp
from grouser.bus.messages import DriveFaults, Journal, PortTraffic
from grouser.bus.recording.file import Recording
from grouser.bus.traffic import unpack
from grouser.common.errors import BadInput, suggest
from grouser.supervisor.mission.loading import Mission, mission_of
from grouser.supervisor.mission.user_code import modules
from grouser.supervisor.mission.user_code.records import Own
from grouser.supervisor.mission.wiring import DIAGNOSTICS, Slot, port_of

LOOKAHEAD: Final = 3.0
"""The recorder hears each publisher separately, so a journal may come before what it refers to."""

MEMORY: Final = 30.0


@dataclass
class Difference:
    t: float
    topic: str
    seq: int
    key: str
    recorded: Any
    replayed: Any


@dataclass
class Comparison:
    """`notes` say where the recording did not allow a comparison; `crash` is the actor's error."""

    actor: str
    starts: int = 0
    compared: int = 0
    difference: Difference | None = None
    crash: str = ""
    notes: list[str] = field(default_factory=list)


class _Missing(Exception):
    """The recording lacks something that the actor used or sent."""


class _RecordedPort:
    """Stands in for an actor's port. It gives the packets of the recording, and sends nowhere."""

    def __init__(self) -> None:
        self.traffic: dict[float, Any] = {}
        self.fault = ""

    def poll(self, now: float) -> list[Any]:
        if (traffic := self.traffic.get(now)) is None:
            raise _Missing
        self.fault = traffic.fault
        return list(traffic.received)

    def send(self, now: float, frames: Sequence[Any]) -> int:
        """Takes as many frames as the real adapter did: fewer only if it was failing."""
        reports = [traffic for t, traffic in self.traffic.items() if now <= t][:2]
        if not any(traffic.fault or not traffic.received for traffic in reports):
            return len(frames)
        accepted = {frame for traffic in reports for frame in traffic.sent}
        return next((i for i, f in enumerate(frames) if (now, *f) not in accepted), len(frames))

    def close(self) -> None:
        pass


class _Rerun:
    def __init__(self, slot: Slot, seed: int) -> None:
        self._slot = slot
        self._seed = seed
        self._inputs = set(host.inbox_for(slot.kind, slot.briefing).topics)
        self._outputs = {topics.full_name(slot.rover, kind) for kind in slot.outputs}
        self._journal_topic = topics.full_name(slot.address, Journal)
        assert slot.briefing is not None
        rover = slot.briefing.rover
        self._traffic = port_of(slot.name, rover)[0].traffic
        scope = slot.address if self._traffic is PortTraffic else slot.rover
        self._traffic_topic = topics.full_name(scope, self._traffic)
        if "port" in slot.kind.needs:
            self._outputs.add(self._traffic_topic)
        if DIAGNOSTICS not in rover.actors:  # in release 0.1.0, `drive` then sent `faults` instead
            self._outputs.discard(topics.full_name(slot.rover, DriveFaults))
        self._by_checksum: dict[int, tuple[float, Frames]] = {}
        self._recorded: dict[tuple[bytes, int, float], tuple[float, bytes]] = {}
        self._journals: deque[tuple[float, Journal]] = deque()
        self._port = _RecordedPort()
        self._host: Host | None = None
        self._next_journal = (-1, -1)
        self._heard_to = self._now = 0.0
        self.result = Comparison(slot.address)

    def run(self, recording: Recording) -> None:
        for t, channel, payload in recording:
            self._take(t, channel.topic.encode(), payload)
            while self._journals and t - self._journals[0][0] > LOOKAHEAD:
                self._follow(self._journals.popleft()[1])
            if self.result.difference or self.result.crash:
                return
        for _, journal in self._journals:
            self._follow(journal)

    def _take(self, t: float, topic: bytes, payload: bytes) -> None:
        self._heard_to = t
        try:
            if topic in self._inputs:
                self._by_checksum[host.checksum(topic, payload)] = (t, (topic, payload))
            elif topic == self._journal_topic:
                self._journals.append((t, msgspec.msgpack.decode(payload, type=Journal)))
            elif topic in self._outputs and (message := stamp(payload)):
                self._recorded[topic, message.seq, message.t] = (t, payload)
                if topic == self._traffic_topic:
                    traffic = msgspec.msgpack.decode(payload, type=self._traffic)
                    self._port.traffic[message.t] = traffic
        except UNDECODABLE:
            pass

    def _follow(self, journal: Journal) -> None:
        if journal.seq and (journal.restart_count, journal.seq) != self._next_journal:
            self._lose_the_thread(journal.t, "a part of its journal")
        self._next_journal = (journal.restart_count, journal.seq + 1)
        for self._now, step in journal.steps:
            if self.result.difference or self.result.crash:
                return
            try:
                self._repeat(step, journal)
            except _Missing:
                self._lose_the_thread(self._now, "one of its messages")
            except Exception as error:
                self.result.crash = f"at {self._now:.3f} s, {type(error).__name__}: {error}"
        self._forget(journal.t)

    def _repeat(self, step: int, journal: Journal) -> None:
        slot, now = self._slot, self._now
        if step == host.START:
            self.result.starts += 1
            if self.result.starts == 1:
                host.preload(slot.kind, slot.briefing)
            self._port.fault = ""
            self._host = Host(
                slot.kind,
                slot.name,
                slot.briefing,
                send=self._compare,
                now=now,
                seed=self._seed,
                restart_count=journal.restart_count,
                last_seen=journal.last_seen,
                checkpoint=Checkpoint(None, journal.checkpoint),
                port=self._port,
            )
        elif self._host is None:
            return
        elif step == host.TICK:
            self._host.tick(now)
        elif step == host.STOP:
            self._host.stop(now)
        elif found := self._by_checksum.get(step):
            self._host.deliver(now, [found[1]])
        else:
            raise _Missing
        self._host.send_journal(now)

    def _compare(self, topic: bytes, payload: bytes) -> None:
        if topic not in self._outputs or self.result.difference:
            return
        message = stamp(payload)
        assert message is not None
        _, recorded = self._recorded.pop((topic, message.seq, message.t), (0.0, None))
        if recorded is None and self._now > self._heard_to - LOOKAHEAD / 10:
            return  # the recording ends here
        if recorded is None and self._skips(topic, message.seq):
            raise _Missing
        self.result.compared += 1
        if recorded != payload:
            replayed = unpack(payload) or {}
            found = next(_differences(unpack(recorded or b""), replayed, ""), None)
            if found:
                self.result.difference = Difference(self._now, topic.decode(), message.seq, *found)

    def _skips(self, topic: bytes, seq: int) -> bool:
        """Whether the actor did send a message of that number, and the recorder lost it."""
        began = self._host.actor.context.now if self._host else self._now
        unmatched = (n for each, n, t in self._recorded if each == topic and t >= began)
        return next(unmatched, seq) > seq

    def _lose_the_thread(self, t: float, what: str) -> None:
        if self._host is not None:
            note = f"at {t:.2f} s the recording lacks {what}; not compared until its next start"
            self.result.notes.append(note)
        self._host = None

    def _forget(self, t: float) -> None:
        """Also notices a recorded message that the rerun has passed without sending."""
        for (topic, seq, sent_at), (_, payload) in list(self._recorded.items()):
            if sent_at >= t - 1.0:
                break
            del self._recorded[topic, seq, sent_at]
            began = self._host.actor.context.now if self._host else None
            if began is not None and sent_at > began and not self.result.difference:
                unsent = Difference(sent_at, topic.decode(), seq, "", unpack(payload), None)
                self.result.difference = unsent
        for key in [key for key, (heard, _) in self._by_checksum.items() if heard < t - MEMORY]:
            del self._by_checksum[key]
        for sent_at in [sent_at for sent_at in self._port.traffic if sent_at < t]:
            del self._port.traffic[sent_at]


def _differences(recorded: Any, replayed: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    """Keys that only the replay has are passed over: they were added after the recording."""
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for name, value in recorded.items():
            yield from _differences(value, replayed.get(name), f"{key}.{name}".lstrip("."))
    elif (
        isinstance(recorded, list) and isinstance(replayed, list) and len(recorded) == len(replayed)
    ):
        for index, pair in enumerate(zip(recorded, replayed, strict=True)):
            yield from _differences(*pair, f"{key}[{index}]")
    elif recorded != replayed:
        yield key, recorded, replayed


def _slot_of(mission: Mission, actor: str, code: Path | None) -> Slot:
    """Imports a user's code only if the actor is the user's, and then only what that one needs."""
    ours = {name for each in mission.rovers for name in each.rover.actors if catalog.entry(name)}
    own = {(a.rover, a.entry.name): a for a in mission.own.actors if a.entry.name not in ours}
    able = {
        host.address(briefing, name): (briefing, name)
        for briefing in mission.rovers
        for name in briefing.rover.actors
        if (briefing.name, name) in own
        or (name in ours and host.replayable(catalog.actor_class(name)))
    }
    chosen = [each for each, (_, name) in able.items() if actor in (each, name)]
    if len(chosen) != 1:
        cause = f'"{actor}" is not one actor of this run that can be replayed'
        raise BadInput("--actor", cause, suggest(actor, chosen or able))
    briefing, name = able[chosen[0]]
    needed = mission.own.only(own[briefing.name, name]) if name not in ours else Own()
    if code is not None:
        needed = replace(needed, modules=modules.moved(needed.modules, code))
    if lost := [file for file in needed.modules.values() if file and not Path(file).is_file()]:
        raise BadInput(lost[0], "no such file", "Give --code the folder that has it now.")
    rover = replace(briefing.rover, actors=[n for n in briefing.rover.actors if n in (*ours, name)])
    alone = replace(mission, rovers=(replace(briefing, rover=rover, feed=FeedRules()),), own=needed)
    slot = next(slot for slot in alone.slots() if slot.name == name)
    return dataclasses.replace(slot, briefing=briefing)


def rerun(recording: Recording, actor: str, code: Path | None = None) -> Comparison:
    """`actor` is an address such as `r1/fusion`, or a name that only one rover has. `code` is where
    the modules are now that lay beside the mission."""
    mission = mission_of(recording)
    slot = _slot_of(mission, actor, code)
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the run has its log
    replay = _Rerun(slot, mission.seed)
    replay.run(recording)
    if not replay.result.starts:
        cause = f"it begins after {slot.address} started, so that actor's state is unknown"
        raise BadInput(recording.path, cause, "Give the run's own bus.mcap.")
    return replay.result
