"""The emergency stop's latch on disk, which outlasts the run and a power cut."""

import hashlib
import os
from pathlib import Path

import structlog

from grouser.actors.base import Briefing
from grouser.bus.files import write_atomically

log = structlog.get_logger()


def identity(briefing: Briefing, mission_file: str) -> str:
    """What makes a rover the same one in a later run: its CAN bus, or if simulated, its mission."""
    can = briefing.rover.can
    bus = (can.interface, can.channel, can.options.get("host"), can.options.get("port"))
    facts = (mission_file, briefing.name) if briefing.rover.simulated else bus
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class Latch:
    """Set while its file exists. With no identity it lives in memory, as in lockstep."""

    def __init__(self, identity: str | None = None) -> None:
        self._path: Path | None = None
        self.cause = ""
        if identity is not None:
            state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
            self._path = state / "grouser" / f"estop-{identity}"
            if os.path.lexists(self._path):
                self.cause = "latched in an earlier run"

    def store(self) -> None:
        """Call it after the motors have been told: it waits for the disk."""
        if self._path is None or os.path.lexists(self._path) == bool(self.cause):
            return
        try:
            if self.cause:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self._path, f"{self.cause}\n".encode(), durable=True)
            else:
                self._path.unlink()
        except OSError as error:
            log.error(
                "the next run will not know of this emergency stop or reset", error=str(error)
            )
