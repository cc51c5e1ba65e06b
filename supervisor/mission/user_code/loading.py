"""Imports a user's actors and topics, ready to run. Only this runs what a mission names."""

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any, get_type_hints

import msgspec
from msgspec import inspect as info

from grouser.actors.base import Actor, Context, Misuse
from grouser.bus import topics
from grouser.bus.messages import Message
from grouser.common.errors import BadInput, suggest
from grouser.common.settings import Invalid
from grouser.common.toml_file import Key
from grouser.supervisor.mission.user_code import modules
from grouser.supervisor.mission.user_code.records import ActorEntry, Own, TopicEntry
from grouser.supervisor.mission.wiring import Classes


def load(own: Own) -> Classes:
    """Imports the code, and puts its topics in the table. Raises `BadInput`."""
    modules.provide(own.modules)
    classes: dict[str, dict[str, type[Actor]]] = {}
    try:
        adopt(topic.entry for topic in own.topics)
        for actor in own.actors:
            classes.setdefault(actor.rover, {})[actor.entry.name] = hosted(actor.entry)
    except Invalid as error:
        raise BadInput("the mission's own code", error.cause, error.fix) from None
    return classes


def adopt(entries: Iterable[TopicEntry]) -> None:
    rows = [
        topics.Topic(e.name, modules.resolve(e.type), None, e.keep, shared=e.shared)
        for e in entries
    ]
    topics.adopt(rows)


def hosted(entry: ActorEntry) -> type[Actor]:
    """The user's class, given its settings and held to what it declares. Raises `Invalid`."""
    kind = modules.resolve(entry.kind)
    settings, name = _settings(kind, entry), kind.__name__

    def construct(self: Actor, context: Context) -> None:
        def publish(message: Message) -> None:
            if type(message) not in kind.outputs:
                cause = f"it published {type(message).__name__}, which is not among its outputs"
                raise Misuse(entry.kind, cause, f"Add that type to {name}.outputs.")
            context.publish(message)

        self.settings = copy.deepcopy(settings)  # in lockstep, its starts share one process
        try:
            kind.__init__(self, dataclasses.replace(context, publish=publish))
        except AttributeError:
            if "context" in vars(self):
                raise
        if "context" not in vars(self):
            fix = "First call super().__init__(context)."
            raise Misuse(entry.kind, "its __init__ does not begin with Actor's", fix)

    return type(name, (kind,), {"__init__": construct, "settings": settings})


def _settings(kind: type[Actor], entry: ActorEntry) -> Any:
    try:
        wanted = get_type_hints(kind)["settings"]
    except Exception as error:
        cause = f"{kind.__name__}'s annotations raised {modules.explain(error)}"
        raise Invalid((), cause, "Mend that.") from None
    try:
        _refuse_unknown_keys(("settings",), entry.settings, info.type_info(wanted))
        return msgspec.json.decode(msgspec.json.encode(entry.settings), type=wanted)  # as a replay
    except (msgspec.ValidationError, TypeError) as error:
        fix = f"Give what {kind.__name__}.settings is annotated with."
        raise Invalid(("settings",), f"they do not fit ({error})", fix) from None


def _refuse_unknown_keys(key: Key, given: Any, wanted: info.Type) -> None:
    """At any depth. msgspec would pass over them, and a misspelt setting would keep its default."""
    match wanted, given:
        case info.StructType(fields=fields) | info.DataclassType(fields=fields), dict():
            known = {field.encode_name: field.type for field in fields}
            for name, value in given.items():
                if name in known:
                    _refuse_unknown_keys((*key, name), value, known[name])
                elif name != getattr(wanted, "tag_field", None):
                    raise Invalid((*key, name), "unknown key", suggest(name, known))
        case info.DictType(value_type=each), dict():
            for name, value in given.items():
                _refuse_unknown_keys((*key, name), value, each)
        case info.CollectionType(item_type=each), list():
            for index, value in enumerate(given):
                _refuse_unknown_keys((*key, index), value, each)
        case info.UnionType(types=(one, info.NoneType()) | (info.NoneType(), one)), _:
            _refuse_unknown_keys(key, given, one)
