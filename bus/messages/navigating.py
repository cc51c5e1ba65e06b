"""Messages of navigation: scans, plans, obstacles and progress."""

from typing import Literal

from grouser.bus.messages.base import Message, Real, Waypoint, WithCode
from grouser.bus.messages.moving import Motion


class Progress(WithCode):
    """How many of the mission's waypoints are reached, and where the rover is heading."""

    state: Literal["idle", "driving", "arrived", "gave_up"]
    reached: int
    total: int
    target: Waypoint | None = None
    distance: Real = 0.0
    goal_id: str = ""
    reason: str = ""
    errand_id: str = ""
    errand_state: Literal["", "driving", "arrived", "gave_up"] = ""


class Scan(Message):
    """A depth sensor's points in the rover's frame at time `t`: x, y and z of each in turn, as
    little-endian 32-bit floats."""

    points: bytes


class Plan(Message):
    """The route to the target, and the band that refines its next few metres."""

    route: list[Waypoint]
    band: list[Waypoint]


class Obstacles(Message):
    """What the prior map lacks: the centres of the barred cells that the rover has found, and
    for each thing that moves, its x, y, their rates and its radius."""

    cell: Real
    found: list[tuple[Real, Real]]
    moving: list[tuple[Real, Real, Real, Real, Real]]


class Errand(Message):
    """Sets the mission aside while it is repeated and has an `id`. The planner drives to `goal`, or
    passes `motion` on unchecked, or with neither holds still. With `known_ground_only` it keeps to
    its own track and to `safe_track` where it can."""

    id: str
    goal: Waypoint | None = None
    motion: Motion | None = None
    tolerance: tuple[Real, Real] | None = None
    known_ground_only: bool = False
    safe_track: list[tuple[Real, Real]] = []


class Hazards(Message):
    """Discs that routes are to avoid: x, y and radius."""

    places: list[tuple[Real, Real, Real]]
