"""Each topic's JSON Schema, in the plain subset that Foxglove reads: no references, no unions.

That subset has no arrays of arrays, or free keys, either, so such fields are left undescribed.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any, Final

import msgspec
from msgspec import inspect

from grouser.bus import topics
from grouser.bus.codec import UNDECODABLE
from grouser.bus.messages import Message

Schema = dict[str, Any]

_SCALARS: Final[dict[type, str]] = {
    inspect.FloatType: "number",
    inspect.IntType: "integer",
    inspect.BoolType: "boolean",
    inspect.StrType: "string",
}


def schema_of(topic: str, run: str = "") -> tuple[str, bytes]:
    """The schema's name, and the schema. `run` is the run's description, which has those of a
    mission's own topics. A topic that nobody has described gets the common keys."""
    if own := _own_schemas(run).get(topic.rpartition("/")[2]):
        return own
    row = topics.lookup(topic)
    kind = row.type if row else Message
    return f"grouser.{kind.__name__}", describe(kind)


def describe(kind: type[Message]) -> bytes:
    """Raises `TypeError` if it has a field that no reader could decode."""
    return msgspec.json.encode(_describe(inspect.type_info(kind), ()))


@lru_cache(1)
def _own_schemas(run: str) -> dict[str, tuple[str, bytes]]:
    with suppress(*UNDECODABLE, LookupError, TypeError, AttributeError):  # anybody's recording
        own = [(t["entry"], t["schema"]) for t in msgspec.json.decode(run)["own"]["topics"]]
        return {e["name"]: (e["type"].replace(":", "."), schema.encode()) for e, schema in own}
    return {}


def _describe(kind: inspect.Type, within: tuple[type, ...]) -> Schema | None:
    match kind:
        case inspect.Metadata():
            return _describe(kind.type, within)
        case inspect.UnionType():
            return _alike([t for t in kind.types if not isinstance(t, inspect.NoneType)], within)
        case inspect.StructType() | inspect.DataclassType() if kind.cls not in within:
            fields = {f.encode_name: _describe(f.type, (*within, kind.cls)) for f in kind.fields}
            properties = {name: schema for name, schema in fields.items() if schema}
            description = " ".join((kind.cls.__doc__ or "").split())
            return {"type": "object", "description": description, "properties": properties}
        case inspect.CollectionType() | inspect.TupleType():
            members = kind.item_types if isinstance(kind, inspect.TupleType) else [kind.item_type]
            item = _alike(list(members), within)
            return {"type": "array", "items": item} if item and item["type"] != "array" else None
        case inspect.LiteralType() if all(isinstance(value, str) for value in kind.values):
            return {"type": "string", "enum": list(kind.values)}
        case inspect.BytesType():
            return {"type": "string", "contentEncoding": "base64"}
        case inspect.CustomType():
            raise TypeError(f"a field holds a {kind.cls.__name__}")
    return {"type": _SCALARS[type(kind)]} if type(kind) in _SCALARS else None


def _alike(kinds: list[inspect.Type], within: tuple[type, ...]) -> Schema | None:
    schemas = [_describe(kind, within) for kind in kinds]
    return schemas[0] if schemas and all(each == schemas[0] for each in schemas) else None
