"""The `Actor` base class, and the `Briefing` and `Context` that each actor is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import msgspec
import numpy as np

from grouser.actors.checkpoint import Checkpoint
from grouser.bus.clock import LONG_AGO
from grouser.bus.codec import Frames, Send
from grouser.bus.link.port import LinkPort
from grouser.bus.link.screening import FeedPort
from grouser.bus.messages import Message, Waypoint
from grouser.bus.recording.rolling import RollingWriter
from grouser.bus.topics import BY_TYPE
from grouser.common.errors import BadInput
from grouser.common.settings import Settings
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import AnyPort
from grouser.hardware.world import World

__all__ = ["Actor", "Briefing", "Context"]


class Misuse(BadInput):
    """A user's actor has done what it did not declare. No restart mends that, so the run ends."""


class FeedRules(Settings, frozen=True):
    """What outside programs publish for a rover. It drives by itself only while each of `topics`
    has a message from the last `patience` seconds. With no `address`, the socket is a local one."""

    topics: tuple[str, ...] = ()
    optional_topics: tuple[str, ...] = ()
    patience: Annotated[float, msgspec.Meta(ge=0.3, le=600)] = 1.5
    address: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.topics, *self.optional_topics)


class Briefing(msgspec.Struct, frozen=True):
    """All that a rover is told of its mission: nothing of the world's truth, or of faults to come.

    `start` is x, y, z and yaw. `tolerance` is a distance and an angle. Angles are radians.
    `peers` are the other rovers of its fleet. `chart` is what it has a map of.
    """

    name: str
    rover: Rover
    start: tuple[float, float, float, float]
    waypoints: tuple[Waypoint, ...]
    tolerance: tuple[float, float]
    fast: bool
    peers: tuple[str, ...] = ()
    chart: World | None = World()
    feed: FeedRules = FeedRules()


@dataclass(frozen=True)
class Context:
    """`life` counts the actor's starts from 0, and `last_seen` is when its predecessor was last
    known to be working. A port is there only if the actor `needs` it."""

    briefing: Briefing | None
    life: int
    now: float
    rng: np.random.Generator
    log: Any
    publish: Callable[[Message], None]
    checkpoint: Checkpoint
    can: AnyPort | None = None
    """Whatever its transport. Read it as `port`."""
    tape: RollingWriter | None = None
    last_seen: float = LONG_AGO
    link: LinkPort | None = None
    send: Send | None = None
    """Comes with `link`: puts frames on the bus as they are."""
    feed: FeedPort | None = None

    @property
    def restart_count(self) -> int:
        return self.life

    @property
    def port(self) -> AnyPort:
        assert self.can is not None, "this actor needs no port"
        return self.can


class Actor:
    """Reacts to messages and ticks. It opens no socket, reads no clock and never sleeps, so the
    same class runs live, in lockstep and in replay.

    Each input is passed to the method `on_<topic>`. A mission is refused unless all of `inputs`
    have a source; `optional_inputs` need none. Each of `fleet_inputs`, a shared topic of the other
    rovers, is passed to `on_peer_<topic>(name, message)`. Its `t` is then on this rover's clock,
    and never later than the truth; any other time in it is still on the sender's.
    """

    inputs: ClassVar[tuple[type[Message], ...]] = ()
    optional_inputs: ClassVar[tuple[type[Message], ...]] = ()
    fleet_inputs: ClassVar[tuple[type[Message], ...]] = ()
    outputs: ClassVar[tuple[type[Message], ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()
    """Ports: `port`, `link`, `feed`, or `recording`, which brings every topic to `on_frames`."""
    rate_hz: ClassVar[float | None] = None
    settings: Any
    """For a user's actor: its table in the mission, as whatever type its class annotates here."""

    @classmethod
    def declared_for(cls, rover: Rover, name: str) -> dict[str, Any]:
        """For one of our actors: the declarations above that differ on this rover."""
        return {}

    @classmethod
    def preload(cls, briefing: Briefing) -> None:
        """Fills any cache that makes a start slow. Live, every start then inherits it."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.now = context.now
        """The run's clock. It stands still during each call."""
        self.log = context.log
        self.publish = context.publish
        self.checkpoint = context.checkpoint
        self.finished = False

    @property
    def briefing(self) -> Briefing:
        assert self.context.briefing is not None, "this actor belongs to no rover"
        return self.context.briefing

    def handler(self, kind: type[Message]) -> Callable[[Any], None]:
        """The method that is passed an input."""
        method: Callable[[Any], None] = getattr(self, f"on_{BY_TYPE[kind].name}")
        return method

    @property
    def tick_rate(self) -> float | None:
        """`rate_hz`, unless the rover's hardware sets the pace."""
        return self.rate_hz

    def tick(self, now: float) -> None:
        """Called `tick_rate` times a second."""

    def on_frames(self, batch: list[Frames]) -> None:
        """For an actor that needs the `recording` port."""

    def stop(self) -> None:
        """Asks it to end. It keeps running until it sets `finished`, or for about a second."""
        self.finished = True
