"""Messages about entrapment, the claw and rescues."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from grouser.bus.clock import LONG_AGO
from grouser.bus.messages.base import Message, Real, Vector, Waypoint, WithCause

Headway = Literal["moving", "stopped", "slipping", "entrapped"]
Spot = tuple[Real, Real]
Circle = tuple[Real, Real, Real]
"""x, y and radius."""

CasualtyPhase = Literal["backing_out", "lining_up", "calling", "coupled", "clearing", "gave_up"]
HelperPhase = Literal[
    "offering",
    "approaching",
    "docking",
    "backing_off",
    "towing",
    "bracing",
    "winching",
    "pushing",
    "escorting",
    "undocking",
    "leaving",
    "making_way",
]
RescuePhase = Literal["idle"] | CasualtyPhase | HelperPhase


class Entrapment(Message):
    """Whether the wheels are getting the rover anywhere, and the probability of each answer.
    `source` is what they are checked against; with `none` they are taken at their word."""

    state: Headway
    moving: Real
    stopped: Real
    slipping: Real
    entrapped: Real
    source: Literal["velocimeter", "fix", "gyro", "none"] = "none"


class Payload(Message):
    """CAN frames for a device that is not part of the drive train, for `drive` to send. `halt`
    stops the device, and is sent in their place without a permit."""

    frames: list[tuple[int, bytes]]
    halt: list[tuple[int, bytes]] = []


class Grip(Message):
    """What the claw is to do. `ring` is in the map's coordinates. Holding it, the arm is limp;
    or if `stiff`, a drawbar that can push as well as pull, raised by the angle `lift`."""

    action: Literal["stow", "reach", "hold", "release"] = "stow"
    ring: Vector | None = None
    stiff: bool = False
    lift: Real = 0.0
    winch: Literal["locked", "free", "haul"] = "locked"


class ClawState(Message):
    """`missed` is shut on nothing, and `jammed` is jaws that do not answer their motor. `aimed`
    means that the arm points at the ring. `tripwire` is its rolling average, from 0 to 1."""

    jaws: Literal["opening", "open", "closing", "holding", "missed", "jammed"]
    aimed: bool
    pan: Real
    tilt: Real
    tripwire: Real
    cable: Real
    tension: Real


class Call(Struct, frozen=True):
    """A rover's request for help. `lane` is the known way to it, from the rover outwards, and
    `track` is more ground that it has crossed. `ring` is the one that faces the lane, and `bumper`
    is the distance to its plate, or 0. `sense` is 1 if the lane is behind it and -1 if ahead.
    `reach` is its radius, and `span` how far it wants to be escorted."""

    id: int
    need: Literal["rescue", "escort"]
    at: Spot
    lane: Annotated[list[Spot], Meta(min_length=2, max_length=64)]
    sense: Literal[1, -1]
    track: Annotated[list[Spot], Meta(max_length=256)] = []
    ring: Vector | None = None
    bumper: Real = 0.0
    reach: Annotated[float, Meta(gt=0, le=100)] = 1.0
    span: Real = 0.0


class Rescue(WithCause):
    """One rover's part in the fleet's rescues.

    `partner` is the helper that a casualty has chosen, or the casualty that a helper works for.
    `stamp` is the sender's own clock, and `heard` is the partner's newest `stamp` that named the
    sender: a casualty's echo of it is the helper's lease. `ready` means that it may move now, and
    `pace` is the speed that a helper asks of its casualty, away from the helper. `offers` are the
    ways in which it is fit to help, `declined` the calls that it has tried and failed at, and
    `hazards` the places where it has itself been stuck. `blocked` means that another rover is in
    its way. If `reason` ends with advice, `cause` is the rest of it."""

    phase: RescuePhase
    pose: Waypoint
    stamp: Real
    partner: str = ""
    heard: Real = LONG_AGO
    ready: bool = False
    holding: bool = False
    pace: Real = 0.0
    call: Call | None = None
    offers: list[Literal["tow", "push"]] = []
    declined: Annotated[list[tuple[str, int]], Meta(max_length=64)] = []
    hazards: Annotated[list[Circle], Meta(max_length=64)] = []
    reason: str = ""
    blocked: bool = False
