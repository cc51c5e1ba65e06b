"""The live runner: the supervisor's loop, on real sockets and the monotonic clock."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Final

import msgspec
import structlog

from grouser.actors.base import Misuse
from grouser.bus.clock import RunClock
from grouser.bus.link.feed_socket import FeedPlan
from grouser.bus.link.radio import RadioPlan
from grouser.bus.messages import Links
from grouser.bus.sockets import Publisher, Subscriber, wait_for_any
from grouser.supervisor.core.supervisor import Supervisor
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.mission.wiring import SIMULATOR, SUPERVISOR, Slot
from grouser.supervisor.runners.live.actor_process import ActorPlan, RunPlan, misuse_note
from grouser.supervisor.runners.live.part import Part
from grouser.supervisor.runners.live.processes import LiveProcesses, link_faults_file
from grouser.supervisor.runners.live.shared_world import WorldPlan, facts_of
from grouser.supervisor.runners.live.sim_relay import RelayPlan
from grouser.supervisor.runners.live.standby import RoverStandby, WorldStandby
from grouser.supervisor.runners.live.systemd import ServiceManager
from grouser.supervisor.runs import runtime
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.latch import UNANSWERED, Latch, estop_note, identity, latch_file
from grouser.supervisor.runs.logs import log_to

WARMING_POLL: Final = 0.1

log = structlog.get_logger()


def claim_rovers(mission: Mission, stack: ExitStack) -> None:
    """Keeps every other run off this one's real motors."""
    runtime.runtime_folder()  # if that is unusable, say so before anything is made
    for briefing in mission.rovers:
        if address := (transport := briefing.rover.transport).address(briefing.rover):
            what = f"{briefing.name}'s {transport.title} bus, {address[1]}"
            stack.enter_context(runtime.claim(identity(briefing, mission.file), what))


def _warn_of_blindness(mission: Mission) -> None:
    for briefing in mission.rovers:
        rover = briefing.rover
        if "planner" in rover.actors and not (rover.simulated or rover.sensors.depth.rate):
            log.warning(
                "it is sent no scans, so it avoids only what is mapped", rover=briefing.name
            )


class Live:
    """Everything that it starts and binds is undone when `stack` closes."""

    def __init__(self, part: Part, folder: RunFolder, stack: ExitStack) -> None:
        self._part = part
        self._mission = mission = part.mission
        self._folder = folder
        self._clock: RunClock | None = None
        log_to(folder.log, lambda: self.now)
        self.sockets = stack.enter_context(runtime.socket_folder(folder.path))
        self._slots = slots = mission.slots()
        simulates = bool(mission.placed()) or part.only == SIMULATOR
        names = [SUPERVISOR, *[SIMULATOR] * simulates, *(slot.address for slot in slots)]
        self.publishers = {name: self._endpoint(name) for name in names}
        self.operator_endpoint = self._endpoint(f"{SUPERVISOR}/operator")
        linked = [slot.rover for slot in slots if "link" in slot.kind.needs]
        self.gateways = {rover: part.calling(rover, self.sockets) for rover in linked}

        self._publisher = Publisher(bind=self.publishers[SUPERVISOR])
        stack.callback(self._publisher.close)
        self._processes = LiveProcesses(self._plan_actors(), self._plan_simulator())
        stack.callback(self._processes.stop)
        self.latch_files = {b.name: latch_file(identity(b, mission.file)) for b in mission.rovers}
        latches = {name: Latch(path) for name, path in self.latch_files.items()}
        self.supervisor = Supervisor(
            mission, mission.ground(), self._processes, self._publisher.send, latches
        )
        self._estop_notes = {name: estop_note(self.sockets, name) for name in latches}
        self._stand_by()
        _warn_of_blindness(mission)
        sources = [self.publishers[name] for name in names[1:]]
        self._bus = Subscriber(SUPERVISOR, self.supervisor.inbox.topics, connect=sources)
        self._operator_endpoint = Subscriber(SUPERVISOR, [b""], bind=self.operator_endpoint)
        stack.callback(self._bus.close)
        stack.callback(self._operator_endpoint.close)

    @property
    def now(self) -> float:
        """The run's clock, which stays at 0 until the actors and the world are ready to start."""
        return self._clock.now() if self._clock else 0.0

    @property
    def failure(self) -> str:
        return self._processes.failure

    def run(self, interrupted: Callable[[], bool]) -> None:
        supervisor, manager = self.supervisor, ServiceManager()
        while not (self._processes.ready or interrupted() or self.failure):
            self._listen(WARMING_POLL)
            self._read_estop_notes()
            supervisor.announce(0.0)
        self._clock = RunClock()
        self._processes.begin(self._clock.epoch)
        while not supervisor.at_rest(self.now):
            if interrupted() or self.failure:
                supervisor.end(self.now, self.failure or "it was interrupted")
            self._listen(supervisor.due - self.now)
            now = self.now
            if now >= supervisor.due:
                self._read_estop_notes()
                supervisor.step(now)
                manager.report(now, supervisor)
                self._publisher.forget_readers()
        manager.report(self.now, supervisor)

    def _stand_by(self) -> None:
        part = self._part
        if part.only == SIMULATOR:
            self.supervisor.standby = WorldStandby(self._processes, len(part.whole.placed()))
        elif part.only:
            standby = RoverStandby(part.mission.rovers[0], part.whole.rovers)
            self.supervisor.standby = standby
            self.supervisor.follow(part.only, Links, standby.on_links)

    def _listen(self, timeout: float) -> None:
        """Only a step acts on the actors' news, so that wakes it only while one is starting."""
        supervisor, channels = self.supervisor, self._processes.channels
        starting = any(monitor.state == "starting" for monitor in supervisor.monitors.values())
        wait_for_any([self._operator_endpoint, *[self._bus] * starting, *channels], timeout)
        if self._bus.has_mail():
            batch, now = self._bus.receive(0), self.now
            for frames in batch:  # singly, or a short press of the button would be superseded
                supervisor.deliver(now, [frames])
        if self._operator_endpoint.has_mail():
            batch = self._operator_endpoint.receive(0)
            supervisor.deliver_from_operator(self.now, batch)
        self._processes.poll(self._exited)

    def _exited(self, address: str, restart_count: int, cause: str) -> None:
        if (note := misuse_note(self.sockets)).exists():
            self.supervisor.refuse(self.now, Misuse(*msgspec.json.decode(note.read_bytes())))
        self.supervisor.exited(self.now, address, restart_count, cause)

    def _read_estop_notes(self) -> None:
        for name, note in self._estop_notes.items():
            if os.access(note, os.F_OK):
                self.supervisor.rovers[name].issuer.latch_estop(UNANSWERED)
                note.unlink()

    def _endpoint(self, address: str) -> str:
        return f"ipc://{self.sockets / address.replace('/', '.')}"

    def _plan_actors(self) -> Path:
        mission, folder = self._mission, self._folder
        actors = [
            ActorPlan(
                slot.name,
                slot.briefing,
                self.publishers[slot.address],
                [self.publishers[source] for source in self._sources(slot)],
                str(folder.checkpoint(slot.address)),
                self._plan_radio(slot) if "link" in slot.kind.needs else None,
                self._plan_feed(slot) if "feed" in slot.kind.needs else None,
            )
            for slot in self._slots
        ]
        header = msgspec.json.encode(self._part.recorded).decode()
        paths = str(folder.log), str(folder.recording)
        plan = RunPlan(actors, mission.seed, *paths, header, str(self.sockets), mission.own)
        return self._write("actors", plan)

    def _sources(self, slot: Slot) -> list[str]:
        return [*slot.sources, *[SIMULATOR] * (self._part.only == SIMULATOR)]

    def _plan_radio(self, slot: Slot) -> RadioPlan:
        assert slot.briefing is not None
        part = self._part
        endpoint = part.listening(slot.rover, self.sockets)
        keys = str(part.keys.folder) if part.keys else None
        if slot.rover in part.addresses:
            log.info("listening", rover=slot.rover, on=endpoint, keys=keys or "none")
        return RadioPlan(
            slot.rover,
            endpoint,
            {peer: part.calling(peer, self.sockets) for peer in slot.briefing.peers},
            keys,
            list(self.publishers.values()),
            self.operator_endpoint,
            [briefing.name for briefing in self._mission.rovers],
            str(self.sockets / self._folder.description.name),
            str(link_faults_file(self.sockets, slot.rover)),
        )

    def _plan_feed(self, slot: Slot) -> FeedPlan:
        plan = self._part.feeds[slot.rover]
        facts = {"on": plan.endpoint, "topics": " ".join(plan.topics), "keys": plan.keys or "none"}
        log.info("listening for outside programs", rover=slot.rover, **facts)
        return plan

    def _plan_simulator(self) -> tuple[str, Path] | None:
        part, endpoint = self._part, self.publishers.get(SIMULATOR)
        if endpoint is None:
            return None
        if part.only is None or part.only == SIMULATOR:
            shared_on = part.listening(SIMULATOR, self.sockets) if part.only else None
            if shared_on and SIMULATOR in part.addresses:
                log.warning("the simulator is open to anyone who can reach it", on=shared_on)
            world = WorldPlan(part.whole, endpoint, part.can_server(), shared_on)
            return "sim_process", self._write("world", world)
        address = part.addresses.get(SIMULATOR)
        log.info("waiting for the run with --only sim", on=str(address or "this host"))
        far = part.calling(SIMULATOR, self.sockets), address.host if address else "127.0.0.1"
        relay = RelayPlan(part.only, *far, endpoint, facts_of(part.whole, part.only))
        return "sim_relay", self._write("world", relay)

    def _write(self, name: str, plan: object) -> Path:
        path = self.sockets / f"{name}.plan.msgpack"
        path.write_bytes(msgspec.msgpack.encode(plan))
        return path
