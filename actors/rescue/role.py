"""The base class of the roles in a rescue, with their shared state and constants."""

import cmath
from dataclasses import dataclass, field
from typing import Final, Literal

import msgspec

from grouser.actors.rescue.lane import Lane, place
from grouser.actors.rescue.parameters import Parameters
from grouser.bus import messages as m
from grouser.bus.clock import LONG_AGO

LEASE: Final = 6.0
"""A helper may work this long after the newest of its stamps that the casualty has echoed."""

SILENCE, ECHO = 0.6, 1.5
"""Coupled rovers stop when the other has been silent for the first of these times, or has heard
nothing from this one for the second."""

PRESENT: Final = 4.5
"""A rover that has been heard within this time is still there. An idle one speaks each second."""

# Distances are in reaches of the casualty: the radius of the circle around it.
HAZARD: Final = 2.8
"""The radius that is marked. Nothing says how wide the rock is, and a wide one traps best."""
STAGING: Final = 5.5
"""Where a helper joins the lane: outside the hazard, with room to straighten up."""
RUN_UP: Final = 4.0
"""From where a helper tries again."""
OUT_OF_THE_WAY: Final = 8.5
"""Leaves the freed rover room to turn."""
HEADWAY: Final = 0.3
"""Less than this may be only the pose, wandering while the wheels spin."""
GAP, ABREAST = 2.6, 1.4
"""Between the middles of two rovers that do not touch: nose to tail, and side by side."""

PATIENCE: Final = 3.0
"""Seconds of trying without headway, beyond the time that making it should take."""

SETTLING: Final = 1.5
"""Seconds after pulling or pushing in which a helper's own wheels may still seem to be spinning."""

LEAVING_TIME: Final = 40.0
"""The most seconds that a rover spends on getting out of another's way."""

WORKING_PACE: Final = 0.6
"""The share of its top speed at which a rover follows a lane."""

COUPLED: Final = ("towing", "bracing", "winching", "pushing", "escorting")
"""The phases in which a helper and its casualty move only together."""

Way = Literal["tow", "push"]


class Memory(msgspec.Struct):
    """All of a coordinator's state, so that it can be restarted in any phase.

    `call` is its own or its casualty's, and `lane` is the one that it is using. `effort` counts
    the seconds in which it could move, since the phase began or it last bettered `best`. `asked`
    counts how often it has chosen each rover, for this call. `order` is the operator's last goto or
    resume, and `sent` means that it is still on its way to the operator's goal. `gripping` means
    that the jaws have not been seen open since they closed, and `pushed` that its helper pushes it.
    `blocked_pace` is the pace at which it found a rover in its way. It keeps looking that way.
    """

    phase: m.RescuePhase = "idle"
    since: float = 0.0
    effort: float = 0.0
    best: float | None = None
    partner: str = ""
    engaged_at: float = LONG_AGO
    call: m.Call | None = None
    lane: list[m.Spot] = []
    aside: m.Waypoint | None = None
    made_way: tuple[str, int] | None = None
    ways: list[Way] = []
    tries: int = 0
    braced: bool = False
    trouble: str = ""
    calls: int = 0
    asked: dict[str, int] = {}
    track: list[m.Spot] = []
    hazards: list[m.Circle] = []
    declined: list[tuple[str, int]] = []
    order: str | None = None
    sent: bool = False
    gripping: bool = False
    pushed: bool = False
    blocked_pace: float = 0.0


@dataclass
class Situation:
    """What the rover knows now. `ready` means that the arbiter is passing its motions on, and
    `able` that nothing lasting prevents that. `ready_at` is when it was last ready, or kept from
    that by an operator. `sense` is 1 if it last drove forwards. `resumed` means that an operator
    has just given a goto or a resume. `callers` are those of the `peers` that have a call."""

    pose: m.Pose
    now: float
    started_at: float
    ready: bool = False
    ready_at: float = LONG_AGO
    able: bool = False
    entrapped: bool = False
    sense: Literal[1, -1] = 1
    resumed: bool = False
    target: m.Waypoint | None = None
    errand: str = ""
    claw: m.ClawState | None = None
    peers: dict[str, m.Rescue] = field(default_factory=dict)
    callers: dict[str, m.Rescue] = field(default_factory=dict)
    heard_at: dict[str, float] = field(default_factory=dict)
    obstacles: list[m.Spot] = field(default_factory=list)

    def hear(self, name: str, word: m.Rescue, now: float) -> None:
        self.peers[name], self.heard_at[name] = word, now
        if word.call:
            self.callers[name] = word
        else:
            self.callers.pop(name, None)

    def is_present(self, name: str) -> bool:
        return self.now - self.heard_at[name] < PRESENT

    def present(self) -> dict[str, m.Rescue]:
        return {name: word for name, word in self.peers.items() if self.is_present(name)}

    def places(self, reach: float) -> dict[str, complex]:
        """Where the others are. A silent one counts if the planner sees something where it was."""
        last, present = {n: place(p.pose) for n, p in self.peers.items()}, self.present()
        return {
            name: at
            for name, at in last.items()
            if name in present or any(abs(place(cell) - at) < reach for cell in self.obstacles)
        }


@dataclass
class RescueRequest:
    """What one step asks for. With neither a goal nor a motion, the rover holds still."""

    goal: m.Waypoint | None = None
    motion: m.Motion | None = None
    grip: m.Grip = field(default_factory=m.Grip)
    pace: float = 0.0
    waiting: str = ""
    blocked: bool = False


class Role:
    """A state machine. Each phase is a method, which returns the next phase or None to stay."""

    def __init__(self, rover: Parameters, memory: Memory, situation: Situation) -> None:
        self.name, self.rover, self.reach = rover.name, rover, rover.reach
        self.speed = WORKING_PACE * rover.speed
        self.memory, self.situation = memory, situation
        self.request = RescueRequest()

    def step(self) -> m.RescuePhase | None:
        self.request = RescueRequest()
        following: m.RescuePhase | None = self.overruled() or getattr(self, self.memory.phase)()
        return following

    @property
    def can_be_spared(self) -> bool:
        """Idle; or only waiting for an escort, since two that wait can cross together."""
        memory = self.memory
        waiting = memory.phase in ("lining_up", "calling") and self.call.need == "escort"
        return memory.phase == "idle" or (waiting and not memory.partner)

    def overruled(self) -> m.RescuePhase | None:
        """What ends any phase."""

    @property
    def call(self) -> m.Call:
        assert self.memory.call is not None
        return self.memory.call

    @property
    def lane(self) -> Lane:
        return Lane(self.memory.lane)

    @property
    def partner(self) -> m.Rescue | None:
        """The partner's newest word, if it names this rover in return."""
        word = self.situation.peers.get(self.memory.partner)
        return word if word and word.partner == self.name else None

    @property
    def elapsed(self) -> float:
        return self.situation.now - self.memory.since

    @property
    def stuck_itself(self) -> bool:
        return self.situation.entrapped and self.elapsed > SETTLING

    def may_pull_together(self) -> bool:
        """Whether each hears the other, and both can move. If not, it says why it waits."""
        name, partner = self.memory.partner, self.partner
        if not self.in_touch or partner is None:
            self.request.waiting = f"the link to {name} is lost"
        elif not partner.ready:
            self.request.waiting = f"{name} cannot move"
        elif partner.blocked and partner.call:
            self.request.waiting, self.request.blocked = f"a rover is in {name}'s way", True
        return not self.request.waiting

    @property
    def in_touch(self) -> bool:
        now, partner = self.situation.now, self.partner
        if partner is None or now - self.situation.heard_at[self.memory.partner] > SILENCE:
            return False
        return 0 <= now - partner.heard < ECHO

    def stalled(self, gained: float, speed: float | None = None) -> bool:
        """Whether a distance that should be growing has stopped."""
        memory, headway = self.memory, HEADWAY * self.call.reach
        if memory.best is None or gained > memory.best + headway:
            memory.best, memory.effort = gained, 0.0
        return memory.effort > PATIENCE + headway / (speed or self.speed)

    def drive(self, motion: m.Motion) -> None:
        """The planner does not check such a motion, so it waits here for any rover in the way."""
        pose = self.situation.pose
        going = cmath.rect(1 if motion.speed > 0 else -1, pose.yaw)
        for name, at in self.situation.places(self.reach).items():
            seen = (at - place(pose)) / going / self.reach
            if name != self.memory.partner and 0 < seen.real < GAP and abs(seen.imag) < ABREAST:
                self.request.waiting, self.request.blocked = f"{name} is in the way", True
                return
        self.request.motion = motion
