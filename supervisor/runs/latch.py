"""The emergency stop's latch on disk, which outlasts the run and a power cut."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Final

from grouser.common.files import write_atomically

if TYPE_CHECKING:
    from grouser.actors.base import Briefing

UNANSWERED: Final = "ordered while the supervisor was not answering"


def identity(briefing: "Briefing", mission_file: str) -> str:
    """What makes it the same rover in a later run: its bus, or if simulated, its mission."""
    facts = briefing.rover.transport.address(briefing.rover) or (mission_file, briefing.name)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def latch_file(identity: str) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state.absolute() / "grouser" / f"estop-{identity}"


def estop_note(sockets: Path, rover: str) -> Path:
    """A file that a paused supervisor finds as it wakes, before it renews any permit."""
    return sockets / f"{rover}.estop.note"


class Latch:
    """Set while its file exists. With no file it lives in memory, as in lockstep."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.cause = "latched in an earlier run" if path and os.path.lexists(path) else ""

    def store(self) -> str:
        """Returns what went wrong, if anything. It waits for the disk, so stop the motors first."""
        if self.path is None or os.path.lexists(self.path) == bool(self.cause):
            return ""
        try:
            if self.cause:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path, f"{self.cause}\n".encode(), durable=True)
            else:
                self.path.unlink()
        except OSError as error:
            return f"the next run will not know of this ({self.path}: {error.strerror})"
        return ""
