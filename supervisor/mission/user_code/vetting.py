"""Validates a user's actors and topics, before anything runs."""

import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import msgspec

from grouser.actors import catalog
from grouser.actors.base import Actor
from grouser.bus import messages as m
from grouser.bus import topics
from grouser.bus.schema import describe
from grouser.common.settings import Invalid
from grouser.supervisor.mission.user_code import loading, modules, records
from grouser.supervisor.mission.user_code.records import ActorEntry, TopicEntry

NAME: Final = re.compile(r"[a-z][a-z0-9_]{0,19}")
"""It is part of a method's name, or of a socket's path."""

OTHER_ACTOR_NAMES: Final = ("supervisor", "sim", "radio")
"""The last is what a gateway's socket is called."""

OTHER_TOPIC_NAMES: Final = re.compile(r"frames|peer_.*")
"""`on_frames` and `on_peer_<topic>` have their own meanings."""

NEVER_PUBLISHED: Final = (m.Truth, m.Order, m.Ack)
MAX_RATE: Final = 100
"""Hz. Lockstep's step is no finer."""

DECLARATIONS: Final = {
    "inputs": "on_",
    "optional_inputs": "on_",
    "fleet_inputs": "on_peer_",
    "outputs": "",
}
"""And how the name of the method begins that each entry needs."""


def vet(
    folder: Path,
    own_topics: Sequence[TopicEntry],
    rovers: Sequence[tuple[str, Sequence[ActorEntry]]],
) -> records.Own:
    """Imports what a mission names. Raises `Invalid`, with a key from the top of its file."""
    entries = [
        (("rover", index, "actor", k), rover, entry, listed[:k])
        for index, (rover, listed) in enumerate(rovers)
        for k, entry in enumerate(listed)
    ]
    paths = {("topic", k, "type"): entry.type for k, entry in enumerate(own_topics)}
    files: dict[str, str] = {}
    for key, path in [*paths.items(), *(((*key, "class"), e.kind) for key, _, e, _ in entries)]:
        with _under(*key):
            files |= modules.beside(folder.resolve(), path)
    modules.provide(files)
    vetted = []
    for index, topic in enumerate(own_topics):
        with _under("topic", index):
            vetted.append(_vet_topic(topic, own_topics[:index]))
    loading.adopt(own_topics)
    actors = []
    for place, rover, entry, earlier in entries:
        with _under(*place):
            actors.append(_vet_actor(rover, entry, earlier))
    return records.Own(tuple(actors), tuple(vetted), files)


@contextmanager
def _under(*key: str | int) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise Invalid(key + error.key, error.cause, error.fix) from None


def _require_name(name: str, *, taken: object) -> None:
    if not NAME.fullmatch(name):
        fix = "Use up to 20 small letters, digits and _, beginning with a letter."
        raise Invalid(("name",), f'"{name}" cannot be a name here', fix)
    if taken:
        raise Invalid(("name",), f'the name "{name}" is taken', "Choose another.")


def _vet_topic(entry: TopicEntry, earlier: Sequence[TopicEntry]) -> records.OwnTopic:
    taken = entry.name in [row.name for row in topics.TOPICS] + [each.name for each in earlier]
    _require_name(entry.name, taken=taken or OTHER_TOPIC_NAMES.fullmatch(entry.name))
    with _under("type"):
        kind = modules.resolve(entry.type)
        if not _is_a(kind, m.Message):
            fix = "Derive it from grouser.bus.messages.Message."
            raise Invalid((), f"{entry.type} is not a kind of Message", fix)
        used = {row.type: row.name for row in topics.TOPICS}
        used |= {modules.resolve(each.type): each.name for each in earlier}
        if kind in used:
            cause = f'{entry.type} is already the type of the topic "{used[kind]}"'
            raise Invalid((), cause, "Give each topic a class of its own; a subclass will do.")
        config = kind.__struct_config__
        if config.frozen or config.array_like or {"t", "seq"} - {*kind.__struct_encode_fields__}:
            cause = f"{entry.type} cannot be stamped and sent as a map with t and seq"
            raise Invalid((), cause, "Leave out frozen, array_like and rename.")
        try:
            msgspec.msgpack.Decoder(kind)
            return records.OwnTopic(entry, describe(kind).decode())
        except Exception as error:
            fix = "Use numbers, text, bytes, lists, dicts and msgspec Structs of those."
            raise Invalid((), f"{entry.type} cannot be a message ({error})", fix) from None


def _vet_actor(rover: str, entry: ActorEntry, earlier: Sequence[ActorEntry]) -> records.OwnActor:
    taken = (*catalog.names(), *OTHER_ACTOR_NAMES, *(each.name for each in earlier))
    _require_name(entry.name, taken=entry.name in taken)
    with _under("class"):
        kind = modules.resolve(entry.kind)
        if not _is_a(kind, Actor):
            fix = "Derive it from grouser.actors.base.Actor."
            raise Invalid((), f"{entry.kind} is not a kind of Actor", fix)
        for declaration, prefix in DECLARATIONS.items():
            _vet_declaration(kind, declaration, prefix)
        _vet_methods(kind)
    loading.hosted(entry)
    reads = (*kind.inputs, *kind.optional_inputs, *kind.fleet_inputs)
    return records.OwnActor(rover, entry, _names(reads), _names(kind.outputs))


def _vet_declaration(kind: type[Actor], declaration: str, prefix: str) -> None:
    declared, what = getattr(kind, declaration), f"{kind.__name__}.{declaration}"
    if not (isinstance(declared, tuple | list) and all(_is_a(k, m.Message) for k in declared)):
        fix = "Write it like (Pose,), with the comma."
        raise Invalid((), f"{what} is not a tuple of message types", fix)
    for message in declared:
        if (row := topics.BY_TYPE.get(message)) is None:
            path = f"{message.__module__}:{message.__name__}"
            fix = f'Add a [[topic]] with a name, and type = "{path}".'
            raise Invalid((), f"{what} has {message.__name__}, which has no topic", fix)
        if row.scope != "rover" or message in (NEVER_PUBLISHED if not prefix else (m.Truth,)):
            raise Invalid((), f'{what} has the topic "{row.name}"', "No actor may have that.")
        if declaration == "fleet_inputs" and not row.shared:
            fix = "Use a [[topic]] that has shared = true."
            raise Invalid((), f'{what} has "{row.name}", which rovers do not share', fix)
        if prefix == "on_" and kind.handler is not Actor.handler:
            continue
        arguments = ["self", *["rover"] * (prefix == "on_peer_"), row.name]
        if prefix and not _takes(getattr(kind, prefix + row.name, None), arguments):
            cause = f"{what} has {message.__name__}, and no method takes it"
            raise Invalid((), cause, f"Add def {prefix}{row.name}({', '.join(arguments)}).")


def _vet_methods(kind: type[Actor]) -> None:
    name, rate = kind.__name__, kind.rate_hz
    if kind.needs:
        raise Invalid((), f"{name} asks for a port", "Remove `needs`; those are for our actors.")
    if not (rate is None or (isinstance(rate, int | float) and 0 < rate <= MAX_RATE)):
        raise Invalid((), f"{name}.rate_hz is {rate!r}", f"Give a number above 0, to {MAX_RATE}.")
    if kind.tick is not Actor.tick and rate is None and kind.tick_rate is Actor.tick_rate:
        raise Invalid((), f"{name}.tick would never be called", "Give the class a rate_hz.")
    for method, argument in (("__init__", "context"), ("tick", "now")):
        if not _takes(getattr(kind, method), ["self", argument]):
            cause = f"{name}.{method} has the wrong arguments"
            raise Invalid((), cause, f"Write def {method}(self, {argument}).")
    if not _takes(kind.preload, ["briefing"]):
        fix = "Write @classmethod above def preload(cls, briefing)."
        raise Invalid((), f"{name}.preload has the wrong arguments", fix)
    reads = (*kind.inputs, *kind.optional_inputs)
    for row in topics.BY_TYPE.values():
        if row.type not in reads and f"on_{row.name}" in vars(kind):
            fix = f"Add {row.type.__name__} to its inputs."
            raise Invalid((), f"{name}.on_{row.name} would never be called", fix)
    for message in set(kind.outputs) & set(reads):
        cause = f'{name} reads "{topics.BY_TYPE[message].name}", which it publishes itself'
        raise Invalid((), cause, "Give one of the two a topic of its own.")


def _takes(method: Any, arguments: list[str]) -> bool:
    try:
        inspect.signature(method).bind(*arguments)
    except TypeError:
        return False
    return not inspect.iscoroutinefunction(method)


def _is_a(kind: Any, base: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, base) and kind is not base


def _names(kinds: Sequence[type[m.Message]]) -> tuple[str, ...]:
    return tuple(topics.BY_TYPE[kind].name for kind in kinds)
