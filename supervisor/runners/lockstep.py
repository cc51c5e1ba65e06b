"""The lockstep runner: every actor in one process, on the simulator's clock.

The actors, the supervisor's logic, the encoded messages and the CAN frames are those of a live run.
The same seed gives the same recording.
"""

import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from operator import attrgetter
from pathlib import Path
from pkgutil import resolve_name
from typing import Final

import msgspec
import structlog

from grouser.actors.base import Misuse
from grouser.actors.checkpoint import HeldCheckpoint
from grouser.actors.host import Host, preload
from grouser.bus.clock import EPSILON
from grouser.bus.codec import Frames, Inbox, Outbox
from grouser.bus.link.faults import is_link
from grouser.bus.link.in_process import InProcessNetwork
from grouser.bus.messages import Message
from grouser.bus.recording.rolling import RollingWriter
from grouser.common.errors import BadInput
from grouser.hardware.sim.simulator import Simulator
from grouser.supervisor.core.injection import ProcessAction
from grouser.supervisor.core.supervisor import Supervisor
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.mission.wiring import SUPERVISOR, Slot, Start, port_of
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.latch import Latch
from grouser.supervisor.runs.logs import log_to

STEPS_PER_SECOND: Final = 100
STEP: Final = 1 / STEPS_PER_SECOND
QUEUE_LIMIT: Final = 2000
"""Messages that wait for a frozen actor; and for the recorder, as many for each rover."""
MAX_ROUNDS: Final = 1000
"""Of messages that cause messages, in one instant."""

log = structlog.get_logger()


def require_simulated(mission: Mission) -> None:
    for briefing in mission.rovers:
        if address := (transport := briefing.rover.transport).address(briefing.rover):
            cause = f'{briefing.name} is on the {transport.title} interface "{address[0]}"'
            fix = "Lockstep needs the simulator; run it live instead."
            raise BadInput(mission.file, cause, fix)
        if briefing.feed.names:
            cause = f"{briefing.name} is fed by outside programs, which lockstep cannot wait for"
            fix = f"Run it live, or simulate them with --set rover.{briefing.name}.feed={{}}."
            raise BadInput(mission.file, cause, fix)


@dataclass(eq=False, slots=True)
class _Process:
    """Stands in for an actor's process, or for the supervisor's. `rank` is the order of starting,
    and of delivery. The recorder has no `topics`: it gets them all, at the end of each step."""

    address: str
    rank: int
    queue: deque[Frames]
    restart_count: int = 0
    topics: frozenset[bytes] = frozenset()
    frozen: bool = False
    host: Host | None = None
    checkpoint: HeldCheckpoint | None = None


_BY_RANK: Final = attrgetter("rank")


class _NoRecording(RollingWriter):
    """The recorder still runs, so that a run with no folder keeps the timing of one that has."""

    def __init__(self) -> None:
        super().__init__(Path(), "")

    def record(self, now: float, batch: list[Frames]) -> None:
        pass


class Lockstep:
    """Call `run`; or from a test, `run_until`, `signal_process`, `send` and then `shut_down`.

    With no folder it is the same run, but nothing is written.
    """

    ready = True
    failure = ""

    def __init__(self, mission: Mission, folder: RunFolder | None) -> None:
        require_simulated(mission)
        self._mission = mission
        self._folder = folder
        self._steps = 0
        self.now = 0.0
        self._checkpoints: dict[str, bytes | None] = {}
        log_to(folder.log if folder else Path(os.devnull), lambda: self.now)
        self.listeners: list[Callable[[bytes, bytes], None]] = []
        """Each is called with every message, as an outside subscriber would get it."""
        self._processes: dict[str, _Process] = {}
        self._preloaded: set[str] = set()
        self._ranks = count()
        self._recorder: _Process | None = None
        self._routes: dict[bytes, list[_Process]] = {}
        self._unread: set[_Process] = set()
        self._deaths: list[tuple[str, int, str]] = []
        self._from_operators: list[Frames] = []
        ground, placed = mission.ground(), mission.placed()
        self.simulator = Simulator(mission.world, ground, placed, mission.seed, self._publish)
        self.network = InProcessNetwork(mission.seed)
        latches = {briefing.name: Latch() for briefing in mission.rovers}
        self.supervisor = Supervisor(mission, ground, self, self._publish, latches)
        self._subscribe(self._add(SUPERVISOR, QUEUE_LIMIT), self.supervisor.inbox)
        self._operators = {
            name: Outbox(name, lambda *frames: self._from_operators.append(frames))
            for name in latches
        }

    def run(self, interrupted: Callable[[], bool] = lambda: False) -> None:
        while not self.supervisor.ending:
            self.step()
            if interrupted():
                self.supervisor.end(self.now, "it was interrupted")
            elif self._steps % STEPS_PER_SECOND == 0 and self.needs_an_operator():
                self.supervisor.end(self.now, "only an operator could go on, and lockstep has none")
        self.shut_down()

    def run_until(self, condition: Callable[[], object], within: float) -> bool:
        """Steps until the condition holds, for at most `within` simulated seconds."""
        deadline = self.now + within - EPSILON
        while not condition() and self.now < deadline:
            self.step()
        return bool(condition())

    def shut_down(self) -> None:
        """Stops the motors, and then the actors in reverse order."""
        self.supervisor.end(self.now, "it was stopped")
        self.run_until(lambda: self.supervisor.at_rest(self.now), within=60)
        for address in reversed(self.supervisor.slots):
            if process := self._processes.get(address):
                self.signal_process(address, "thaw")
                while process.host and self._processes.get(address) is process:
                    process.host.stop(self.now)
                    if process.host.done(self.now):
                        process.host.send_journal(self.now)
                        self._remove(address)
                    self.step()

    def send(self, rover: str, message: Message) -> None:
        """Gives the supervisor an order or a teleop input, as an operator's program would."""
        self._operators[rover].publish(message, self.now)

    def needs_an_operator(self) -> bool:
        rovers = [each for each in self.supervisor.rovers.values() if not each.waypoints.finished]
        return bool(rovers) and all(rover.needs_an_operator() for rover in rovers)

    def step(self) -> None:
        now = self.now
        self.simulator.advance(now)
        self._settle(now)
        if self._running(SUPERVISOR):
            if self._from_operators:
                from_operators, self._from_operators = self._from_operators, []
                self.supervisor.deliver_from_operator(now, from_operators)
            while self._deaths:
                self.supervisor.exited(now, *self._deaths.pop(0))
            self.supervisor.step(now)
            self._settle(now)
        deadline = now + EPSILON
        for process in list(self._processes.values()):
            host = process.host
            if host and host.due <= deadline and not process.frozen:
                self._call(process, host.step, now)
                self._settle(now)
        if self._recorder:
            self._deliver(self._recorder, now)
        self._steps += 1
        self.now = self._steps / STEPS_PER_SECOND

    # What the supervisor asks of its runner.

    def start(self, slot: Slot, start: Start) -> None:
        folder, port, recording = self._folder, None, None
        if "port" in slot.kind.needs and slot.briefing:
            transport, device = port_of(slot.name, slot.briefing.rover)
            port = resolve_name(transport.lockstep)(self.simulator.rovers[slot.rover], device)
        if "recording" in slot.kind.needs:
            run = msgspec.json.encode(self._mission).decode()
            recording = RollingWriter(folder.recording, run) if folder else _NoRecording()
        queues = len(self._mission.rovers) if recording else 1
        process = self._add(slot.address, QUEUE_LIMIT * queues)
        path = folder.checkpoint(slot.address) if folder else None
        process.restart_count = start.restart_count
        process.checkpoint = HeldCheckpoint(path, self._checkpoints.get(slot.address))

        def construct() -> None:
            if slot.address not in self._preloaded:
                preload(slot.kind, slot.briefing)
                self._preloaded.add(slot.address)
            linked = "link" in slot.kind.needs
            process.host = Host(
                slot.kind,
                slot.name,
                slot.briefing,
                send=self._publish,
                now=self.now,
                seed=self._mission.seed,
                restart_count=start.restart_count,
                last_seen=start.last_seen,
                checkpoint=process.checkpoint,
                port=port,
                recording=recording,
                link=self.network.port(slot.rover, start.restart_count) if linked else None,
            )
            if recording:
                self._recorder = process
            else:
                self._subscribe(process, process.host.inbox)

        self._call(process, construct)

    def signal_process(self, address: str, action: ProcessAction) -> None:
        """Kills, freezes or thaws an actor, or the supervisor."""
        if address not in self._processes:
            return
        if action == "kill":
            self._die(address, "killed by SIGKILL")
        else:
            self._processes[address].frozen = action == "freeze"
            self._unread.add(self._processes[address])

    def set_fault(
        self, rover: str, component: str, mode: str, *, active: bool, size: float | None = None
    ) -> None:
        if is_link(component):
            self.network.faults[rover].set(component, mode, active=active, size=size)
        else:
            self.simulator.set_fault(rover, component, mode, active=active, size=size)

    def pid(self, address: str) -> None:
        return None

    def memory_mb(self, address: str) -> float:
        return 0.0

    def _add(self, address: str, queue_limit: int) -> _Process:
        process = _Process(address, next(self._ranks), deque(maxlen=queue_limit))
        self._processes[address] = process
        return process

    def _subscribe(self, process: _Process, inbox: Inbox) -> None:
        process.topics = frozenset(inbox.topics)
        for topic in process.topics:
            self._routes.setdefault(topic, []).append(process)

    def _running(self, address: str) -> bool:
        return address in self._processes and not self._processes[address].frozen

    def _publish(self, topic: bytes, payload: bytes) -> None:
        frames = topic, payload
        if readers := self._routes.get(topic):
            self._unread.update(readers)
            for process in readers:
                process.queue.append(frames)
        if self._recorder:
            self._recorder.queue.append(frames)
        for listener in self.listeners:
            listener(topic, payload)

    def _settle(self, now: float) -> None:
        """Delivers messages, and those that they cause, until none is left."""
        rounds = 0
        while self._unread:
            readers = sorted(self._unread, key=_BY_RANK)
            self._unread.clear()
            if (rounds := rounds + 1) > MAX_ROUNDS:
                cause = "it and another actor answer each other's messages without end"
                fix = "Have one of them publish from its tick."
                self.supervisor.refuse(now, Misuse(readers[-1].address, cause, fix))
                return
            for process in readers:
                self._deliver(process, now)

    def _deliver(self, process: _Process, now: float) -> None:
        if process.queue and not process.frozen:
            batch = list(process.queue)
            process.queue.clear()
            self._unread.discard(process)
            if process.host:
                self._call(process, process.host.deliver, now, batch)
            else:
                self.supervisor.deliver(now, batch)

    def _call(self, process: _Process, work: Callable[..., None], *arguments: object) -> None:
        """An actor that raises has crashed, as its process would have."""
        try:
            work(*arguments)
        except (Exception, SystemExit) as error:
            if isinstance(error, Misuse):
                self.supervisor.refuse(self.now, error)
            else:
                log.exception("actor crashed", actor=process.address)
            if process.host:
                process.host.send_journal(self.now)
            self._die(process.address, f"crashed with {type(error).__name__}")

    def _die(self, address: str, cause: str) -> None:
        self._deaths.append((address, self._processes[address].restart_count, cause))
        self._remove(address)

    def _remove(self, address: str) -> None:
        process = self._processes.pop(address)
        if process.host:
            process.host.release()
        if process.checkpoint:
            self._checkpoints[address] = process.checkpoint.close()
        for topic in process.topics:
            self._routes[topic].remove(process)
        if process is self._recorder:
            self._recorder = None
        process.host, process.frozen = None, True
