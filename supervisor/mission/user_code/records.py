"""A mission's records of the user's own actors and topics. They are plain data: reading them
imports nothing, so anybody's recording can be opened."""

from typing import Any, Literal

from msgspec import Struct, field

from grouser.common.settings import Settings


class TopicEntry(Settings, frozen=True):
    """A `[[topic]]` table. `type` is such as `odometer:Trip`."""

    name: str
    type: str
    keep: Literal["newest", "all"] = "newest"
    shared: bool = False


class ActorEntry(Settings, frozen=True):
    """A `[[rover.actor]]` table."""

    name: str
    kind: str = field(name="class")
    settings: dict[str, Any] = {}


class OwnTopic(Struct, frozen=True):
    """`schema` is the type's JSON Schema, for recordings."""

    entry: TopicEntry
    schema: str


class OwnActor(Struct, frozen=True):
    """`reads` and `publishes` are the names of topics."""

    rover: str
    entry: ActorEntry
    reads: tuple[str, ...]
    publishes: tuple[str, ...]


class Own(Struct, frozen=True):
    """`modules` has the file of each that lay beside the mission; or for a bare folder, nothing."""

    actors: tuple[OwnActor, ...] = ()
    topics: tuple[OwnTopic, ...] = ()
    modules: dict[str, str] = {}

    def publishes(self, rover: str) -> set[str]:
        return {name for actor in self.actors if actor.rover == rover for name in actor.publishes}

    def only(self, actor: OwnActor) -> "Own":
        """What it takes to run that one."""
        used = (*actor.reads, *actor.publishes)
        return Own((actor,), tuple(t for t in self.topics if t.entry.name in used), self.modules)
