"""`report.json`: how a run ended, judged while it ran, so that it needs no recording."""

from pathlib import Path
from typing import Literal

import msgspec

from grouser.bus.messages import ActorStatus, Fault
from grouser.common.errors import BadInput
from grouser.common.files import write_atomically
from grouser.common.stored import TooNew, read_json


class Verdict(msgspec.Struct):
    """One waypoint, and how far from it the rover was when it declared that it had arrived."""

    x: float
    y: float
    heading_deg: float
    reached: bool = False
    t: float | None = None
    error: float | None = None
    heading_error_deg: float | None = None
    judged_by: Literal["truth", "estimate"] | None = None


class RoverOutcome(msgspec.Struct):
    """`last_activity` is what it was doing, or why it was not moving, as the run began to end."""

    name: str
    simulated: bool
    waypoints: list[Verdict]
    distance: float
    last_activity: str
    faults: list[Fault]


class Outcome(msgspec.Struct, kw_only=True):
    version: Literal[1] = 1
    mission: str
    mode: Literal["live", "lockstep"]
    seed: int
    success: bool
    ending: str
    duration: float
    rovers: list[RoverOutcome]
    actors: list[ActorStatus]

    def write(self, path: Path) -> None:
        write_atomically(path, msgspec.json.format(msgspec.json.encode(self)))

    @classmethod
    def read(cls, path: Path) -> "Outcome | None":
        """None if the run has left no readable one. One from a newer release is `BadInput`."""
        try:
            return read_json(path, cls, "a run's report")
        except TooNew:
            raise
        except BadInput:
            return None
