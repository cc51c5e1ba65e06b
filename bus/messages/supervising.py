"""Messages of supervision: the permit to move, health, journals and status."""

from typing import Literal

from msgspec import Struct

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages.base import Message, Real, WithCode
from grouser.bus.messages.faults import Fault


class Permit(WithCode):
    """The rover may move `until` this time. `held` means that only an operator can restore it;
    `manual`, that an operator has taken the controls and not handed them back."""

    until: Real
    reason: str = ""
    estop: bool = False
    held: bool = False
    manual: bool = False


class Health(Message):
    """Sent by an actor's working loop. `life` counts its starts, from 0."""

    life: int
    malformed: int = 0
    gaps: int = 0

    @property
    def restart_count(self) -> int:
        return self.life


class Journal(Message):
    """What an actor did, for replay. A step is a time and the CRC-32 of the input handled, or
    -1 for a tick, -2 for being told to stop, or -3 for starting from `checkpoint`."""

    life: int
    steps: list[tuple[Real, int]]
    checkpoint: bytes | None = None
    last_seen: Real = LONG_AGO

    @property
    def restart_count(self) -> int:
        return self.life


class ActorStatus(Struct):
    rover: str
    name: str
    pid: int | None
    state: Literal["starting", "running", "restarting", "held", "stopped"]
    restarts: int
    last_failure: str = ""
    malformed: int = 0
    gaps: int = 0


class RoverStatus(Struct):
    """If `activity` ends with advice, `cause` is the rest of it."""

    name: str
    activity: str
    reached: int
    total: int
    estop: bool
    faults: list[Fault] = []
    code: str = ""
    cause: str = ""


class Status(Message):
    """Every actor, and what each rover is doing or why it is not moving."""

    actors: list[ActorStatus]
    rovers: list[RoverStatus]
    malformed: int = 0
