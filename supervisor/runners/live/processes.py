"""Starts, signals and monitors a live run's processes: the actors, their parent, the simulator."""

import signal
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec
import psutil
import structlog

from grouser.actors.host import STOP_GRACE
from grouser.bus.link.faults import LinkFaults, is_link
from grouser.common.files import write_atomically
from grouser.supervisor.core.injection import ProcessAction
from grouser.supervisor.mission.wiring import Slot, Start
from grouser.supervisor.runners.live.control_channel import CLOSED, Child, describe_exit

PING_PERIOD: Final = 0.25
MISSED_PINGS: Final = 8
"""Counted, not timed, so that a pause of the supervisor itself is not held against the parent."""

WARM_UP_PINGS: Final = 1200
MEMORY_PERIOD: Final = 0.5

_SIGNALS: Final = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "thaw": signal.SIGCONT}
_VISITS: Final = {
    "waiting": "is getting ready",
    "here": "joined the world",
    "lost": "fell silent",
    "gone": "left the world",
}

log = structlog.get_logger()


def link_faults_file(sockets: Path, rover: str) -> Path:
    """The gateway's port reads it, so a fault outlasts a restart."""
    return sockets / f"{rover}.link-faults.json"


class LiveProcesses:
    """`failure` is set when the run cannot go on. `simulator` is a module and its plan."""

    def __init__(self, actors_plan: Path, simulator: tuple[str, Path] | None) -> None:
        self._actors_plan = actors_plan
        self._parent = Child("warm_parent", actors_plan)
        self._simulator = Child(*simulator) if simulator else None
        self._parent_is_warm = False
        self._can_server: object = None
        self._epoch: float | None = None
        self._restart_counts: dict[str, int] = {}
        self._pids: dict[str, int] = {}
        self._memory: dict[str, float] = {}
        self._pinged_at = self._measured_at = 0.0
        self._unanswered = 0
        self._link_faults: dict[str, LinkFaults] = defaultdict(LinkFaults)
        self.visitors: dict[str, str] = {}
        """The state of each rover that has called a shared simulator."""
        self.failure = ""

    @property
    def ready(self) -> bool:
        return self._parent_is_warm and (self._simulator is None or self._can_server is not None)

    @property
    def channels(self) -> list[int]:
        return [child.channel.fileno() for child in (self._parent, self._simulator) if child]

    def begin(self, epoch: float) -> None:
        self._epoch = epoch
        if self._simulator:
            self._simulator.channel.send("go", epoch)

    def start(self, slot: Slot, start: Start) -> None:
        self._restart_counts[slot.address] = start.restart_count
        self._forget(slot.address)
        self._parent.channel.send("start", slot.address, start, self._epoch, self._can_server)

    def signal_process(self, address: str, action: ProcessAction) -> None:
        self._parent.channel.send("signal", address, int(_SIGNALS[action]))

    def set_fault(
        self, rover: str, component: str, mode: str, *, active: bool, size: float | None = None
    ) -> None:
        if is_link(component):
            faults = self._link_faults[rover]
            faults.set(component, mode, active=active, size=size)
            file = link_faults_file(self._actors_plan.parent, rover)
            write_atomically(file, msgspec.json.encode(faults.active))
        elif self._simulator:
            self._simulator.channel.send("fault", rover, component, mode, active, size)

    def pid(self, address: str) -> int | None:
        return self._pids.get(address)

    def memory_mb(self, address: str) -> float:
        return self._memory.get(address, 0.0)

    def poll(self, exited: Callable[[str, int, str], None]) -> None:
        """Reads the children's notes. `exited` gets an actor's address, restart count and cause."""
        for note in self._parent.channel.receive():
            self._unanswered = 0
            match note:
                case ["warm"]:
                    self._parent_is_warm = True
                case ["started", address, pid]:
                    self._pids[address] = pid
                case ["exited", address, restart_count, cause]:
                    if restart_count == self._restart_counts[address]:
                        self._forget(address)
                    exited(address, restart_count, cause)
                case [verb] if verb == CLOSED:
                    self._replace_parent(exited)
        for note in self._simulator.channel.receive() if self._simulator else []:
            if note[0] == "warm":
                self._can_server = note[1]
            elif note[0] == "visitor":
                self.visitors[note[1]] = note[2]
                log.info(_VISITS[note[2]], rover=note[1])
            elif note[0] == "failed":
                self.failure = note[1]
            elif self._simulator:
                ending = _ending(self._simulator)
                self.failure = self.failure or f"the simulator died ({ending})"
                self._simulator = None
        now = time.monotonic()
        if now - self._pinged_at > PING_PERIOD:
            self._pinged_at = now
            self._ping()
        if now - self._measured_at > MEMORY_PERIOD:
            self._measured_at = now
            for address, pid in self._pids.items():
                with suppress(psutil.Error):
                    self._memory[address] = psutil.Process(pid).memory_info().rss / 2**20

    def stop(self) -> None:
        """Actors in reverse order, then the simulator. Nothing is left running."""
        patience = (STOP_GRACE + 1.5) * len(self._restart_counts) + 1
        self._parent.end(patience if self._parent_is_warm else 0.0)
        if self._simulator:
            self._simulator.end(2.0 if self._can_server else 0.0)

    def _forget(self, address: str) -> None:
        self._pids.pop(address, None)
        self._memory.pop(address, None)

    def _ping(self) -> None:
        self._unanswered += 1
        if self._unanswered > (MISSED_PINGS if self._parent_is_warm else WARM_UP_PINGS):
            self._parent.process.kill()
        elif self._parent_is_warm:
            self._parent.channel.send("ping")

    def _replace_parent(self, exited: Callable[[str, int, str], None]) -> None:
        code = self._parent.process.wait()
        if code > 0 and not self._parent_is_warm:  # an error of its own, which would come again
            self.failure = f"the actors could not be loaded: their parent {describe_exit(code)}"
            return
        log.error("the actors' parent has died, and they with it", cause=_ending(self._parent))
        self._parent, self._parent_is_warm = Child("warm_parent", self._actors_plan), False
        for address, restart_count in self._restart_counts.items():
            self._forget(address)
            exited(address, restart_count, "its parent died")


def _ending(child: Child) -> str:
    child.end(1.0)
    return describe_exit(child.process.returncode)
